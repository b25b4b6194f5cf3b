// Calls to the service. Addresses are relative, so the console also works under a proxy's prefix.

import { keyHeader } from "./key.js";

export class ServiceError extends Error {
  constructor(detail, status) {
    super(detail);
    this.status = status;
  }
}

export async function fetchModel() {
  return (await call("model")).json();
}

export async function checkReady() {
  await call("readyz");
}

export async function fetchOutcomes(days) {
  return (await call(`outcomes?days=${days}`)).json();
}

export async function fetchExperiments() {
  return (await call("experiments")).json();
}

export async function fetchExperiment(name) {
  return (await call(`experiments/${encodeURIComponent(name)}`)).json();
}

export async function recommend(user, query, signal) {
  const response = await call("recommend", { body: { user_ids: [user], record: false, ...query }, signal });
  const { results, errors } = await response.json();
  if (results.length === 0) throw new ServiceError(Object.values(errors)[0]);
  return results[0];
}

export async function explain(user, side, other, signal) {
  return (await call(aboutUser("explain", user, side, { other }), { signal })).json();
}

export async function fetchUser(user, side, signal) {
  return (await call(aboutUser("users", user, side, { history: true }), { signal })).json();
}

export async function simulate(settings, onProgress, signal) {
  const response = await call("simulate", { body: settings, accept: "application/x-ndjson", signal });
  for await (const line of lines(response)) {
    const event = JSON.parse(line);
    if ("results" in event) return event;
    if ("detail" in event) throw new ServiceError(event.detail);
    onProgress(event.progress);
  }
  throw new ServiceError("the connection was lost before the simulation ended");
}

function aboutUser(route, user, side, more) {
  // Browsers resolve these two as steps in a path, however they are escaped.
  if (user === "." || user === "..")
    throw new ServiceError(`a browser cannot put the id "${user}" in a path`);
  return `${route}/${encodeURIComponent(user)}?${new URLSearchParams({ ...(side && { side }), ...more })}`;
}

async function call(path, { body, accept = "application/json", signal } = {}) {
  const headers = { Accept: accept, ...(body && { "Content-Type": "application/json" }), ...keyHeader() };
  const request = {
    method: body ? "POST" : "GET",
    body: JSON.stringify(body),
    headers,
    signal,
    cache: "no-store",
  };
  const response = await fetch(path, request).catch(() => {
    throw new ServiceError("the service cannot be reached");
  });
  if (response.ok) return response;
  // A proxy's own error page is not JSON.
  const { detail = `the service answered ${response.status}` } = await response.json().catch(() => ({}));
  throw new ServiceError(detail, response.status);
}

/** Ends early if the connection breaks. */
async function* lines(response) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let unfinished = "";
  for (;;) {
    const { value, done } = await reader.read().catch(() => ({ done: true }));
    if (done) return;
    const parts = (unfinished + value).split("\n");
    unfinished = parts.pop();
    yield* parts;
  }
}
