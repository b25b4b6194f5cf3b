// The current model: its age and size, and what each policy is expected to earn.

import { buildCard, examinationCard, profilesCard, qualityCard, rulesCard } from "./build-report.js";
import { attentionCard, daysCard } from "./days.js";
import { html, show } from "./dom.js";
import { age, brief, counted, fixed, sentence } from "./format.js";
import { outcomeTable } from "./outcomes.js";
import { card, name, note, notice, oppositeSide } from "./parts.js";
import { lorenzPlot } from "./plots.js";
import { POLICIES } from "./policies.js";

const view = document.getElementById("model-view");
const ageText = new Text();
/** A nightly build has then been missed twice. */
const STALE_SECONDS = 2.5 * 86_400;
const stale = html("div", {});

export function showModel(model) {
  const { report } = model;
  // A snapshot published from Python need not carry a build's report.
  const built = "solver" in report;
  show(
    view,
    stale,
    tiles(model),
    built
      ? [
          report.warnings.map((warning) => notice(sentence(warning))),
          report.live && [daysCard(model), attentionCard(report.live)],
          report.simulations.length > 0 && policiesCard(model),
          report.measured_examination && examinationCard(report),
          report.rules && rulesCard(report.rules),
          report.fit?.profiles && profilesCard(report.fit.profiles),
          html("div", { class: "halves" }, qualityCard(report), buildCard(report)),
          report.hints.map((hint) => note(sentence(hint), ".")),
        ]
      : notice("This snapshot has no build report."),
  );
}

export function showAge(model) {
  ageText.data = age(model.age_seconds);
  stale.hidden = model.age_seconds < STALE_SECONDS;
  const text = `This model is ${ageText.data} old. Check that the scheduled build runs, and is not held back.`;
  if (!stale.hidden && stale.textContent !== text) show(stale, notice(text));
}

function tiles(model) {
  const tile = (label, value, detail) =>
    html(
      "div",
      { class: "card" },
      html("dt", {}, label),
      html("dd", {}, value),
      html("dd", { class: "note" }, detail),
    );
  const attributes = (side) =>
    side.attributes.length ? `With ${side.attributes.join(", ")}` : "No attributes";
  return html(
    "dl",
    { class: "tiles" },
    tile("Age of the model", ageText, model.name),
    model.sides.map((side) => tile(name(side.name), counted(side.users, "user"), attributes(side))),
    tile("Equilibrium", `β = ${brief(model.beta)}`, `${counted(model.d, "coordinate")} each way`),
  );
}

function policiesCard({ sides, report }) {
  const body = html("div", { class: "beside-plot" });
  const choose = (simulation) => {
    const chosen = oppositeSide({ sides }, simulation.proactive);
    show(body, comparison(simulation, chosen));
  };
  const choices = report.simulations.map((simulation, number) => {
    const radio = {
      type: "radio",
      name: "choosers",
      checked: number ? null : "",
      change: () => choose(simulation),
    };
    return html("label", {}, html("input", radio), name(simulation.proactive));
  });
  choose(report.simulations[0]);
  const toggle = html(
    "fieldset",
    { class: "toggle", "aria-label": "Choosing side" },
    "Lists shown to",
    choices,
  );
  return card("What each policy earns in one round", choices.length > 1 && toggle, body);
}

function comparison(simulation, chosen) {
  const outcomes = POLICIES.filter(({ policy }) => policy in simulation.policies).map(({ policy }) => ({
    policy,
    ...simulation.policies[policy],
  }));
  const figures = outcomeTable(outcomes, [
    { heading: "Gini, exposure", share: ({ exposure }) => exposure.gini },
  ]);
  const caption = note(
    [`${fixed(simulation.proactive_users)} of `, name(simulation.proactive)],
    [` choose among ${fixed(simulation.reactive_users)} of `, name(chosen)],
    ", simulated on the model's own estimates, not on what users did. ",
    "A Gini of 0 is an even share for everyone, as on the dotted line; 1 is everything for one user.",
  );
  const curves = outcomes.map(({ policy, exposure }) => ({ policy, shares: exposure.lorenz }));
  return [html("div", {}, figures, caption), lorenzPlot(curves, chosen)];
}
