// For support: one user's facts and events, how many people each filter leaves them, and why one is not shown.

import { explain, fetchUser } from "./api.js";
import { html } from "./dom.js";
import { brief, fixed, moment, percent, sentence } from "./format.js";
import { lookUpView, userLink } from "./look-up.js";
import { card, facts, failure, name, note, notice, oppositeSide, table } from "./parts.js";

const RECENT_EVENTS = 20;
const REASONS = {
  inactive: "inactive, closed or unlisted",
  arm: "in another arm of the experiment",
  rule: "kept apart by a rule",
  blocked: "blocked, by either of the two",
  unmatched: "unmatched",
  success: "a success already",
  rated: "already liked or passed by the user",
  turned_down: "has passed on the user",
  not_discoverable: "not discoverable",
  oneself: "the user",
  frequency_cap: "shown too often lately",
};

export const showSupport = lookUpView("support", "See what is known of them, and whom they may see.", support);

const reason = (key) => sentence(REASONS[key] ?? key);

async function support(model, { user, side, other }, signal) {
  const [known, pair] = await Promise.all([
    fetchUser(user, side, signal).catch((error) => (error.status === 403 ? null : Promise.reject(error))),
    other && explain(user, side, other, signal).catch((error) => error),
  ]);
  return [
    html("h2", { class: "subject" }, name(user), known && html("small", {}, " of ", name(known.side))),
    pair && (pair instanceof Error ? failure(`${sentence(pair.message)}.`) : pairCard(model, pair)),
    known
      ? [html("div", { class: "halves" }, peopleCard(known), factsCard(known)), eventsCard(model, known)]
      : notice("A user's facts and events need the write key. Choose Forget key, and enter that one."),
  ];
}

function pairCard(model, { user_id: user, side, other, hidden_by: hiddenBy, forbidden_by: rule }) {
  const items = hiddenBy.map((key) => html("li", {}, reason(key), key === "rule" && [": ", html("code", {}, rule)]));
  return card(
    ["Is ", name(other), " shown to ", name(user), "?"],
    hiddenBy.length > 0
      ? [html("p", {}, html("strong", {}, "No.")), html("ul", {}, items)]
      : html("p", {}, html("strong", {}, "Yes."), " Nothing hides them, though others may rank higher."),
    html(
      "div",
      { class: "links" },
      userLink("support", { user: other, side: oppositeSide(model, side), other: user }, "Ask the reverse"),
    ),
  );
}

function peopleCard({ user_id: user, side, people_left: left, allowed_by_rule: byRule }) {
  const steps = Object.entries(left);
  const taken = steps.slice(1).map(([key, count], before) => ({ key, count, lost: steps[before][1] - count }));
  const rows = taken.filter(({ lost }) => lost > 0).map(({ key, count, lost }) => [reason(key), fixed(lost), fixed(count)]);
  const last = taken.find(({ count, lost }) => count === 0 && lost > 0);
  const rules = Object.entries(byRule).map(([rule, share]) => [html("code", {}, rule), percent(share)]);
  return card(
    "Whom they may see",
    last && notice(`Nobody is left. The last ${fixed(last.lost)} went here: ${REASONS[last.key] ?? last.key}.`),
    table("People left", ["Filter", "Hides", "Left"], [["Everyone", "", fixed(left.everyone)], ...rows]),
    rules.length > 0 && [
      table("Rules", ["Rule", "Allows"], rules),
      note("Each rule alone, among a sample of the active people."),
    ],
    html("div", { class: "links" }, userLink("lists", { user, side }, "Their lists")),
  );
}

function factsCard({ active, capacity, discoverable, boost, attributes, shown_to_others: isShown }) {
  const yesOrNo = (flag) => (flag ? "Yes" : "No");
  return card(
    "Facts",
    facts([
      ["Active", yesOrNo(active)],
      ["Capacity", brief(capacity)],
      ["Shown to others", isShown && !discoverable ? "Only to those whom they have liked" : yesOrNo(isShown)],
      ...(boost ? [["Boost", `${brief(boost.factor)}×, until ${moment(boost.until)}`]] : []),
      ...Object.entries(attributes).map(([attribute, value]) => [name(attribute), name(value)]),
    ]),
  );
}

function eventsCard(model, { user_id: user, side, events }) {
  const person = (id) =>
    id === user ? name(id) : userLink("support", { user: id, side: oppositeSide(model, side) }, name(id));
  const rows = events
    .slice(-RECENT_EVENTS)
    .reverse()
    .map(({ actor, action, target, timestamp }) => [
      timestamp ? moment(timestamp) : "No time",
      person(actor),
      action,
      person(target),
    ]);
  return card(
    "Recent events",
    rows.length > 0 && table("Recent events", ["When", "Actor", "Action", "Target"], rows),
    note(rows.length > 0 ? `The newest ${rows.length} of ${fixed(events.length)}.` : "There are none."),
  );
}
