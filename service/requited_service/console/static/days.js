// What the policies earn over days, for the build's report and for a simulation alike.

import { html } from "./dom.js";
import { change, counted, fixed, percent } from "./format.js";
import { card, name, note, notice, table } from "./parts.js";
import { bar, daysPlot } from "./plots.js";
import { inColourOf, POLICIES, policyLabel } from "./policies.js";

export function daysCard({ policy: served, better_policy: better, report: { live } }) {
  const outcomes = POLICIES.filter(({ policy }) => policy in live.days.policies).map(({ policy }) => ({
    policy,
    ...live.days.policies[policy],
  }));
  const own = outcomes.find(({ policy }) => policy === served);
  const most = Math.max(...outcomes.map(({ matches }) => matches));
  const best = outcomes.find(({ matches }) => matches === most);
  const rows = outcomes.map(({ policy, matches, visitors_matched: matched }) => [
    policyLabel(policy),
    [
      html("strong", {}, fixed(matches)),
      own?.matches > 0 &&
        policy !== served &&
        html("small", { class: "gain" }, ` ${change(matches / own.matches)} on ${served}`),
      bar(0, matches / most, inColourOf(policy)),
    ],
    [percent(matched), bar(0, matched, inColourOf(policy))],
  ]);
  const figures = html(
    "div",
    {},
    html("div", { class: "outcomes" }, table("Over days", ["Policy", "Matches", "Visitors with one"], rows)),
    note(
      `${counted(live.days.users, "user")} come and go, and answer only whom their lists show, `,
      "simulated on the model's own estimates. ",
      !live.newest_period && "The log's times say nothing of visits, so everyone comes equally often.",
      live.period_days > 1 && `Visits are rare here, so each day stands for ${live.period_days}.`,
    ),
  );
  return card(
    `What each policy earns over ${best.by_day.length} days`,
    better &&
      notice(
        `Requests that name no policy get ${served}. If your users come back day after day, that is the `,
        `wrong choice: serve --policy ${better}.`,
      ),
    html("div", { class: "beside-plot" }, figures, daysPlot(outcomes)),
  );
}

export function attentionCard({ sides }) {
  const headings = ["Side", "Expected back", "Browse", "Cards a visit", "Price of a card", "Likes waiting"];
  const rows = sides.map((side) => [
    name(side.side),
    fixed(side.returning),
    percent(side.browsing),
    fixed(side.cards, 1),
    fixed(side.price, 3),
    fixed(side.waiting_likes),
  ]);
  return card(
    "Attention",
    table("Attention of each side", headings, rows),
    note("A price is the matches that a user's last card would earn. The dearer side is the scarce one."),
  );
}
