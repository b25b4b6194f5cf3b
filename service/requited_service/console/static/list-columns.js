// One user's lists side by side. Each entry opens into its explanation.

import { html } from "./dom.js";
import { fixed, percent, sentence } from "./format.js";
import { userLink } from "./look-up.js";
import { facts, name, note } from "./parts.js";
import { bar } from "./plots.js";
import { inColourOf, policyLabel, policyNamed } from "./policies.js";

const TERMS = {
  like: "Like",
  liked_back: "Liked back",
  other_congestion: "Their congestion",
  user_congestion: "Own congestion",
  spread: "Spread",
};

const MOST_ATTRIBUTES = 4;
/** A longer id takes a line of its own. */
const SHORT_ID = 8;

/**
 * `explanations` maps each listed id to its explanation, or to the error that came in its place.
 * `served` is the answer to a request that names no policy.
 */
export function listColumns(lists, explanations, otherSide, served) {
  const columns = lists.map((list) => column(list, explanations, otherSide, served));
  const hasLongIds = [...explanations.keys()].some((id) => id.length > SHORT_ID);
  const marking = { pointerover: markPerson, pointerleave: markPerson, focusin: markPerson };
  return [
    html("div", { class: hasLongIds ? "columns long-ids" : "columns", ...marking }, columns),
    note(
      "Like is the chance that the user likes the person, and back the chance of the reverse. ",
      "Under live they are its own, as of now. ",
      "Open an entry for its worth under live, or else the terms of its tu score. Congestion is lower for someone in more demand.",
    ),
  ];
}

function column({ policy, items }, explanations, otherSide, served) {
  const headings = ["#", "Person", "Like", "Back"].map((text) => html("span", {}, text));
  const entries = items.map((item) => entry(item, policy, explanations.get(item.id), otherSide));
  return html(
    "section",
    { class: "card", ...inColourOf(policy), "aria-label": policy },
    html("h3", {}, policyLabel(policy), policy === served.policy && badge("served", served.arm && [": arm ", name(served.arm)])),
    note(policyNamed(policy).summary),
    items.length > 0
      ? [html("div", { class: "entry heading" }, headings), html("ol", {}, entries)]
      : note("Nobody."),
  );
}

const badge = (...children) => html("small", { class: "badge" }, children);

function entry({ id, score, boosted }, policy, explanation, otherSide) {
  const { followsPrices, hasOwnScore } = policyNamed(policy);
  const chances = (followsPrices && explanation.live) || explanation;
  const chance = (share) => html("span", { class: "chance" }, percent(share), bar(0, share));
  const summary = html(
    "summary",
    { class: "entry" },
    html("span", { class: "person" }, name(id)),
    chance(chances.p_like),
    chances.admirer ? html("span", { class: "chance" }, "Yes", bar(0, 1)) : chance(chances.p_liked_back),
    boosted && badge("boosted"),
  );
  const details = html(
    "div",
    { class: "explanation" },
    explanation instanceof Error
      ? note(`No explanation: ${explanation.message}.`)
      : (followsPrices ? liveTerms : terms)(explanation),
    hasOwnScore && facts([[`${sentence(policy)} score`, fixed(score, 3)]]),
    userLink("lists", { user: id, side: otherSide }, "Their lists"),
  );
  return html("li", { "data-person": id }, html("details", {}, summary, details));
}

function terms(explanation) {
  const widest = Math.max(...Object.keys(TERMS).map((term) => Math.abs(explanation[term])));
  const rows = Object.entries(TERMS).map(([term, label]) => {
    const value = explanation[term];
    const extent = bar(0.5, 0.5 + value / (2 * widest), { "data-sign": Math.sign(value) });
    return [label, [extent, html("span", {}, fixed(value, 2))]];
  });
  const sum = ["Sum: the tu score", html("strong", {}, fixed(explanation.score, 2))];
  return [facts([...rows, sum]), explanation.attributes.length > 0 && strongest(explanation.attributes)];
}

function liveTerms({ live }) {
  const parts = live.admirer
    ? [["Has liked the user", "yes"]]
    : [
        ["Comes back soon", percent(live.returning)],
        ["Price of their attention", fixed(live.price, 3)],
        ["Asking first", fixed(live.asking, 3)],
        ["Learning about them", fixed(live.learning, 3)],
      ];
  if (live.p_success != null) parts.push(["A match succeeds", percent(live.p_success)]);
  const total = ["Expected matches", html("strong", {}, fixed(live.worth, 3))];
  return facts([["Need for a match", fixed(live.need, 2)], ...parts, total]);
}

function strongest(attributes) {
  const rows = attributes.slice(0, MOST_ATTRIBUTES).map((one) => {
    const label = [one.of === "user" ? "Own " : "Their ", name(one.name)];
    return [label, fixed(one.like + one.liked_back, 2)];
  });
  return [note("Against an average profile:"), facts(rows)];
}

/** Shows where else the person under the pointer or the focus is listed. */
function markPerson({ target, currentTarget }) {
  const person = target.closest("[data-person]")?.dataset.person;
  for (const item of currentTarget.querySelectorAll("[data-person]")) {
    item.classList.toggle("marked", item.dataset.person === person);
  }
}
