// An experiment's report.

import { html } from "./dom.js";
import { change, fixed, moment, percent, sentence } from "./format.js";
import { card, name, note, notice, table } from "./parts.js";
import { liftPlot } from "./plots.js";
import { policyLabel } from "./policies.js";

const HEADINGS = ["Arm", "Policy", "Share", "Users", "Likes", "Matches", "Matches a user"];

/** `all` are the experiments to link to. */
export function experimentCard(report, all) {
  // By the lift, since JavaScript puts names that are numbers first.
  const arms = Object.entries(report.arms)
    .map(([arm, outcome]) => ({ arm, ...outcome }))
    .sort((one, other) => Boolean(one.lift) - Boolean(other.lift));
  const [control, ...others] = arms;
  const hasSuccesses = arms.some(({ successes }) => successes > 0);
  const rows = arms.map(({ arm, policy, share, users, likes, matches, successes }) => [
    name(arm),
    policyLabel(policy),
    percent(share),
    ...[users, likes, matches].map((count) => fixed(count)),
    fixed(users ? (2 * matches) / users : null, 2),
    ...(hasSuccesses ? [fixed(successes)] : []),
  ]);
  const measured = others.filter(({ lift }) => lift.low != null);
  const state = report.stopped ? `Stopped on ${report.stopped.slice(0, 10)}` : "Running";
  const links = all
    .filter((other) => other.name !== report.name)
    .map((other) => [" ", html("a", { href: `#outcomes?experiment=${other.name}` }, other.name)]);
  const figures = html(
    "div",
    {},
    others.map((arm) => [
      verdict("matches", arm.lift, arm, control),
      hasSuccesses && verdict("successes", arm.success_lift, arm, control),
    ]),
    table("Outcome of each arm", hasSuccesses ? [...HEADINGS, "Successes"] : HEADINGS, rows),
    note("A match counts for both of its people, so matches a user are twice the matches, divided by the users."),
    note(
      `Split by ${report.split}. Started on ${report.started.slice(0, 10)}. ${state}. `,
      `As of ${moment(report.as_of)}.`,
    ),
    links.length > 0 && note("Other experiments:", links),
  );
  return card(
    `Experiment ${report.name}`,
    report.warnings.map((warning) => notice(`${sentence(warning)}.`)),
    html("div", { class: "beside-plot" }, figures, measured.length > 0 && liftPlot(measured)),
  );
}

function verdict(what, { estimate, low, high }, { arm }, control) {
  const against = [` ${what} a user in `, name(arm), " against ", name(control.arm)];
  if (estimate == null) {
    const cause = ["The control, ", name(control.arm), `, has no ${what} yet`];
    return html("p", { class: "verdict" }, cause, ", so ", name(arm), " cannot be compared with it.");
  }
  const interval = low != null && ` (95% interval ${change(1 + low)} to ${change(1 + high)})`;
  return html("p", { class: "verdict" }, html("strong", {}, change(1 + estimate)), against, interval);
}
