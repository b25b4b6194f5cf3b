// The plots, drawn as SVG. A mark takes its colour from the nearest `data-series`.

import { html, svg } from "./dom.js";
import { brief, change, fixed, percent } from "./format.js";
import { inColourOf, policyLabel } from "./policies.js";

const [WIDTH, HEIGHT] = [380, 300];
const [LEFT, RIGHT, TOP, BOTTOM] = [58, 362, 10, 256];
const QUARTERS = [0, 0.25, 0.5, 0.75, 1];
const DAY = 86_400_000;
/** A handful of matches can give an interval that would flatten all else. */
const LARGEST_RATIO = 10;

/** A bar between two shares of its track, with a whisker of ± `error`. Its figure always stands beside it. */
export function bar(from, to, { error = 0, ...attributes } = {}) {
  const at = (share) => `${100 * Math.min(Math.max(share || 0, 0), 1)}%`;
  return svg(
    "svg",
    { class: "bar", "aria-hidden": true, ...attributes },
    svg("rect", { x: at(Math.min(from, to)), width: at(Math.abs(to - from)), height: "100%", rx: 2 }),
    error > 0 && svg("line", { x1: at(to - error), x2: at(to + error), y1: "50%", y2: "50%" }),
  );
}

/** `curves` have `policy` and `shares`: the cumulative exposure at even steps through the users. */
export function lorenzPlot(curves, people) {
  const x = { title: `Share of ${people}, least shown first`, ticks: QUARTERS, format: percent };
  const y = { title: "Share of all exposure", ticks: QUARTERS, format: percent };
  return plot("Lorenz curves of exposure", x, y, curves, (place) => {
    const line = (shares, attributes) => {
      const points = shares.map((share, step) => place(step / (shares.length - 1), share));
      return svg("polyline", { points: points.join(" "), ...attributes });
    };
    return [
      line([0, 1], { class: "equality" }),
      curves.map(({ policy, shares }) => line(shares, { class: "curve", ...inColourOf(policy) })).reverse(),
    ];
  });
}

/** `outcomes` have `policy` and `by_day`: the matches of each day. */
export function daysPlot(outcomes) {
  const totals = outcomes.map(({ by_day: byDay }) =>
    byDay.reduce((sums, matches) => [...sums, sums.at(-1) + matches], [0]),
  );
  const days = totals[0].length - 1;
  const x = { title: "Days", ticks: roundTicks(Math.max(days, 5) / 1.05), format: brief };
  const most = Math.max(...totals.map((sums) => sums.at(-1)));
  const y = { title: "Matches so far", ticks: roundTicks(most), format: brief };
  return plot("Matches over days", x, y, outcomes, (place) =>
    outcomes.map(({ policy }, number) => {
      const points = totals[number].map((total, day) => place(day, total)).join(" ");
      return svg("polyline", { class: "curve", points, ...inColourOf(policy) });
    }),
  );
}

/** `outcomes` have `policy`, `matches` and `gini_reactive`. */
export function tradeOffPlot(outcomes) {
  const most = Math.max(...outcomes.map((outcome) => outcome.matches));
  const x = { title: "Gini of the chosen: lower is more even", ticks: QUARTERS, format: brief };
  const y = { title: "Expected matches", ticks: roundTicks(most), format: brief };
  return plot("Matches against inequality", x, y, outcomes, (place) =>
    // Each ring is smaller than the last, so that policies with the same outcome all show.
    outcomes.map(({ policy, matches, gini_reactive: gini }, number) => {
      const [cx, cy] = place(gini, matches);
      const title = svg("title", {}, `${policy}: ${fixed(matches, 1)} matches, Gini ${fixed(gini, 3)}`);
      return svg("circle", { class: "ring", cx, cy, r: Math.max(12 - 2 * number, 2), ...inColourOf(policy) }, title);
    }),
  );
}

/** `rows` have a `day` and a `policy`, oldest first. */
export function byDayPlot(title, measure, rows, value) {
  const first = Date.parse(rows[0].day);
  const dayOf = (row) => (Date.parse(row.day) - first) / DAY;
  const date = (day) => new Date(first + day * DAY).toISOString().slice(5, 10);
  const x = { title: "Day", ticks: roundTicks(Math.max(dayOf(rows.at(-1)), 4) / 1.05), format: date };
  const y = { title: measure, ticks: roundTicks(Math.max(...rows.map(value))), format: brief };
  const series = [...new Set(rows.map(({ policy }) => policy))].map((policy) => ({ policy }));
  return plot(title, x, y, series, (place) =>
    series.map(({ policy }) => {
      const own = rows.filter((row) => row.policy === policy);
      const points = own.map((row) => place(dayOf(row), value(row)));
      // The line breaks at a day without a figure.
      const follows = (at) => at > 0 && dayOf(own[at]) === dayOf(own[at - 1]) + 1;
      const d = points.map((point, at) => `${follows(at) ? "L" : "M"}${point}`).join(" ");
      return svg(
        "g",
        inColourOf(policy),
        svg("path", { class: "curve", d, fill: "none" }),
        points.map(([cx, cy]) => svg("circle", { class: "ring", cx, cy, r: 3 })),
      );
    }),
  );
}

/** `arms` have `arm`, `policy` and a `lift` with its interval. */
export function liftPlot(arms) {
  const most = Math.min(Math.max(...arms.map(({ lift }) => 1 + lift.high), 1), LARGEST_RATIO);
  const x = { title: "", ticks: [0, arms.length + 1], format: () => "" };
  const y = { title: "", ticks: roundTicks(most), format: change };
  return plot("Lift, with its 95% interval", x, y, arms, (place) => {
    const line = (from, to, attributes) => svg("polyline", { points: `${from} ${to}`, ...attributes });
    return [
      line(place(0, 1), place(arms.length + 1, 1), { class: "equality" }),
      arms.map(({ arm, policy, lift }, number) => {
        const at = (share) => place(number + 1, Math.min(1 + share, y.ticks.at(-1)));
        const [cx, cy] = at(lift.estimate);
        return svg(
          "g",
          inColourOf(policy),
          line(at(lift.low), at(lift.high), { class: "interval" }),
          svg("circle", { class: "estimate", cx, cy, r: 6 }),
          svg("text", { x: cx, y: BOTTOM + 17 }, arm),
        );
      }),
    ];
  });
}

/** From 0 to past `most`, in at most five steps of 1, 2 or 5 times a power of ten. */
function roundTicks(most) {
  const least = (1.05 * most || 1) / 5;
  const power = 10 ** Math.floor(Math.log10(least));
  const step = [1, 2, 5, 10].map((factor) => factor * power).find((length) => length >= least);
  return Array.from({ length: Math.ceil((5 * least) / step) + 1 }, (_, number) => number * step);
}

function plot(title, x, y, series, draw) {
  const across = (value) => LEFT + ((RIGHT - LEFT) * value) / x.ticks.at(-1);
  const up = (value) => BOTTOM - ((BOTTOM - TOP) * value) / y.ticks.at(-1);
  const picture = svg(
    "svg",
    { class: "plot", viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": title },
    x.ticks.map((tick) => [
      svg("line", { x1: across(tick), x2: across(tick), y1: TOP, y2: BOTTOM }),
      svg("text", { x: across(tick), y: BOTTOM + 17 }, x.format(tick)),
    ]),
    y.ticks.map((tick) => [
      svg("line", { x1: LEFT, x2: RIGHT, y1: up(tick), y2: up(tick) }),
      svg("text", { class: "beside", x: LEFT - 7, y: up(tick) + 4 }, y.format(tick)),
    ]),
    svg("text", { x: (LEFT + RIGHT) / 2, y: HEIGHT - 6 }, x.title),
    svg("text", { transform: `translate(11 ${(TOP + BOTTOM) / 2}) rotate(-90)` }, y.title),
    draw((atX, atY) => [across(atX), up(atY)]),
  );
  const legend = html(
    "div",
    { class: "legend" },
    series.map(({ policy }) => policyLabel(policy)),
  );
  return html("figure", {}, html("figcaption", {}, title), picture, legend);
}
