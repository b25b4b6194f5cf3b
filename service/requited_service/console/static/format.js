// Numbers and times as text. A figure that could not be measured is a dash.

const UNITS = [
  ["day", 86400],
  ["hour", 3600],
  ["minute", 60],
];

function formatted(value, options) {
  if (value == null) return "–";
  return value.toLocaleString("en", { signDisplay: "negative", ...options }).replace("-", "−");
}

export function fixed(value, digits = 0) {
  return formatted(value, { minimumFractionDigits: digits, maximumFractionDigits: digits });
}

export const brief = (value) => formatted(value, { maximumSignificantDigits: 3 });

export const percent = (share) => formatted(share, { style: "percent" });

export const change = (ratio) => formatted(ratio - 1, { style: "percent", signDisplay: "exceptZero" });

export const counted = (count, noun) => `${fixed(count)} ${noun}${count === 1 ? "" : "s"}`;

export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** From an ISO time in UTC, to the second. */
export const moment = (time) => `${time.slice(0, 10)} ${time.slice(11, 19)} UTC`;

export function age(seconds) {
  const [unit, length] = UNITS.find(([, length]) => seconds >= length) ?? [];
  return unit ? counted(Math.floor(seconds / length), unit) : "Under a minute";
}
