// Follows the current model, asks for a key when the service does, and shows the view that the address names.

import { checkReady, fetchModel } from "./api.js";
import { show } from "./dom.js";
import { sentence } from "./format.js";
import { forgetKey, hasKey, keepKey } from "./key.js";
import { showLists } from "./lists-view.js";
import { showAge, showModel } from "./model-view.js";
import { showOutcomes } from "./outcomes-view.js";
import { failure, notice } from "./parts.js";
import { showSimulation } from "./simulate-view.js";
import { showSupport } from "./support-view.js";

const POLL_MILLISECONDS = 5000;
const VIEWS = new Map([
  ["model", showModel],
  ["lists", showLists],
  ["support", showSupport],
  ["outcomes", showOutcomes],
  ["simulate", showSimulation],
]);

const element = (id) => document.getElementById(id);
let model = null;

function route(isNewQuestion) {
  const [wanted, query] = location.hash.slice(1).split("?");
  const view = VIEWS.has(wanted) ? wanted : "model";
  // Only a synthetic market needs no model.
  const available = model !== null || view === "simulate";
  for (const other of VIEWS.keys()) {
    element(`${other}-view`).hidden = !(other === view && available);
    document.querySelector(`nav [href="#${other}"]`).ariaCurrent = other === view ? "page" : null;
  }
  document.title = `${sentence(view)} · Requited`;
  if (available) VIEWS.get(view)(model, new URLSearchParams(query), isNewQuestion);
}

async function refresh() {
  const [previous, opening] = [model, element("views").hidden];
  let trouble = null;
  try {
    model = await fetchModel();
  } catch (error) {
    if (error.status === 401) return askForKey();
    trouble = error;
  }
  setLocked(false);
  if (opening || model?.name !== previous?.name || model?.policy !== previous?.policy) route(opening || !previous);
  if (model) showAge(model);
  // The model is described even while the event store is down.
  trouble ??= await checkReady().catch((error) => error);
  if (trouble) showTrouble(trouble);
  else show(element("service-status"));
}

function showTrouble(error) {
  const [status, text] = [element("service-status"), `${sentence(error.message)}.`];
  // The same alert put up again would be read out at every poll.
  if (status.textContent !== text) show(status, (error.status === 503 ? notice : failure)(text));
}

function askForKey() {
  show(element("key-failure"), hasKey() && failure("The service does not accept that key."));
  forgetKey();
  setLocked(true);
  element("key").focus();
}

function setLocked(locked) {
  element("key-form").hidden = !locked;
  element("views").hidden = locked;
  element("forget-key").hidden = !hasKey();
}

element("key-form").addEventListener("submit", (event) => {
  event.preventDefault();
  keepKey(element("key").value);
  event.target.reset();
  refresh();
});
element("forget-key").addEventListener("click", () => {
  forgetKey();
  location.reload(); // drops the data on the page too
});
addEventListener("hashchange", () => element("views").hidden || route(true));
setInterval(() => !document.hidden && element("key-form").hidden && refresh(), POLL_MILLISECONDS);
refresh();
