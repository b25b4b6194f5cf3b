// The API key. It lives in this tab's session storage and leaves only in a header.

const ITEM = "requited-key";

export const hasKey = () => sessionStorage.getItem(ITEM) !== null;

export const keepKey = (key) => sessionStorage.setItem(ITEM, key.trim());

export const forgetKey = () => sessionStorage.removeItem(ITEM);

export function keyHeader() {
  if (!hasKey()) return {};
  // A header holds bytes, and the service compares those of UTF-8.
  const bytes = new TextEncoder().encode(sessionStorage.getItem(ITEM));
  return { Authorization: `Bearer ${String.fromCharCode(...bytes)}` };
}
