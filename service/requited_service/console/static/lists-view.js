// One user's lists under each policy.

import { explain, recommend } from "./api.js";
import { html } from "./dom.js";
import { listColumns } from "./list-columns.js";
import { lookUpView, userLink } from "./look-up.js";
import { name, notice, oppositeSide } from "./parts.js";
import { POLICIES, policyNamed } from "./policies.js";

/** Each entry takes a request for its explanation. */
const LONGEST = 100;
const NEWCOMER_NOTES = {
  cold_start: "The model has no history for this id on this side, so these are a newcomer's lists.",
  fold_in: "These lists come from the ratings that this user has made since the build.",
};

export const showLists = lookUpView("lists", "See whom each policy shows them, and why.", lists);

async function lists(model, { user, side: askedSide, k = 10 }, signal) {
  const ask = (more) => recommend(user, { side: askedSide, k: Math.min(k, LONGEST), ...more }, signal);
  // A request without a policy shows which one the user is served.
  const [served, ...found] = await Promise.all([ask({ k: 1 }), ...POLICIES.map(({ policy }) => ask({ policy }))]);
  const { side, source } = found[0];
  const people = new Set(found.flatMap(({ items }) => items.map(({ id }) => id)));
  // A list is still worth showing when one of its entries cannot be explained.
  const explained = [...people].map(async (id) => [
    id,
    await explain(user, side, id, signal).catch((error) => error),
  ]);
  return [
    html("h2", { class: "subject" }, "Lists for ", name(user), html("small", {}, " of ", name(side))),
    source in NEWCOMER_NOTES && notice(NEWCOMER_NOTES[source]),
    !policyNamed(served.policy) &&
      notice("This user's arm, ", name(served.arm), ", gets the platform's own ranking, and none of these."),
    people.size === 0 && notice("Nobody is left to show. ", userLink("support", { user, side }, "See why.")),
    listColumns(found, new Map(await Promise.all(explained)), oppositeSide(model, side), served),
  ];
}
