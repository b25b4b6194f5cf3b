// What real users did: the newest experiment, and each day's outcomes.

import { fetchExperiment, fetchExperiments, fetchOutcomes } from "./api.js";
import { html, show } from "./dom.js";
import { experimentCard } from "./experiment.js";
import { fixed, moment, percent, sentence } from "./format.js";
import { card, failure, note, table } from "./parts.js";
import { byDayPlot } from "./plots.js";
import { policyLabel } from "./policies.js";

const DAYS = 14;
const REFRESH_MILLISECONDS = 30_000;
const COUNTS = ["cards", "likes", "replies", "matches"];
const SHARES = ["Visitors with a match", "Gini of cards", "Likes predicted", "Real"];

const view = document.getElementById("outcomes-view");
let latest = null;
let refresh = null;

setInterval(() => !document.hidden && view.checkVisibility() && refresh?.(), REFRESH_MILLISECONDS);

export async function showOutcomes(_, query) {
  const asked = (latest = Symbol());
  refresh = () => showOutcomes(_, query);
  try {
    // Only the write key lists experiments. Without it, the newest is shown.
    const [outcomes, all] = await Promise.all([fetchOutcomes(DAYS), fetchExperiments().catch(() => [])]);
    const name = query.get("experiment") ?? outcomes.experiment;
    const report = name && (await fetchExperiment(name));
    if (asked === latest) show(view, report && experimentCard(report, all), dailyCard(outcomes));
  } catch (error) {
    if (asked === latest) show(view, failure(`${sentence(error.message)}.`));
  }
}

function dailyCard({ days, as_of: asOf, counting }) {
  const title = `The last ${DAYS} days`;
  const dated = note(`As of ${moment(asOf)}.`, counting && " Later events are still being counted.");
  if (!days.length)
    return card(title, dated, note("Nothing yet. Outcomes come from /feedback, and from recorded impressions."));
  const hasSuccesses = days.some((row) => row.successes > 0);
  const counts = hasSuccesses ? [...COUNTS, "successes"] : COUNTS;
  const rows = days
    .toSorted((one, other) => other.day.localeCompare(one.day))
    .map((row) => [
      row.day,
      policyLabel(row.policy),
      ...counts.map((count) => fixed(row[count])),
      percent(row.visitors_matched),
      fixed(row.gini, 2),
      percent(row.predicted_like_rate),
      percent(row.real_like_rate),
    ]);
  const sampled = days.filter((row) => row.real_like_rate > 0);
  return card(
    title,
    dated,
    html(
      "div",
      { class: "halves" },
      byDayPlot("Matches by day", "Matches", days, (row) => row.matches),
      hasSuccesses && byDayPlot("Successes by day", "Successes", days, (row) => row.successes),
      sampled.length > 0 &&
        byDayPlot(
          "Real likes against predicted",
          "Real ÷ predicted",
          sampled,
          (row) => row.real_like_rate / row.predicted_like_rate,
        ),
    ),
    table("Outcomes by day and policy", ["Day", "Policy", ...counts.map(sentence), ...SHARES], rows),
    note(
      "A rating counts for the policy that showed its card, and a match for that of its second like. ",
      hasSuccesses && "A success counts for the policy of the pair's match. ",
      "Days are in UTC. A real rate that moves away from the predicted one is drift.",
    ),
  );
}
