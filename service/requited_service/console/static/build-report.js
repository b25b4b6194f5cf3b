// How well the model fits, and how it was built.

import { html } from "./dom.js";
import { brief, counted, fixed, percent, sentence } from "./format.js";
import { card, facts, name, note, table } from "./parts.js";

const SOURCES = { log: "a log of events", embeddings: "embeddings", preferences: "preference tables" };
const MEASURES = { auc: "AUC", log_loss: "Log loss", calibration_error: "Calibration error" };

export function qualityCard({ fit, source }) {
  const title = "Quality on held-out likes";
  if (!fit)
    return card(title, note(`This model comes from ${SOURCES[source]}, so there is no fit to measure.`));
  const rows = fit.directions.map(({ side, held_out, likes_only, model, biases_only }) => [
    [name(side), html("small", { class: "below" }, counted(held_out, "pair"), likes_only && ", likes only")],
    ...Object.keys(MEASURES).map((measure) => [
      html("strong", {}, fixed(model[measure], 3)),
      html("small", { class: "below" }, `biases ${fixed(biases_only[measure], 3)}`),
    ]),
  ]);
  return card(
    title,
    table(title, ["Likes by", ...Object.values(MEASURES)], rows),
    note(
      "Under each figure is that of biases alone: how choosy one user is, and how liked the other. ",
      "A model that has learnt tastes has the higher AUC and the lower log loss.",
    ),
  );
}

export function profilesCard({ kept, attributes, uninformative, newcomers }) {
  return card(
    "What profiles add",
    !kept && note("They did not help on held-out data, so the model does not use them."),
    newcomers && [
      html("div", { class: "halves" }, newcomersTable(newcomers), attributesTable(attributes)),
      note(
        `Measured on ${counted(newcomers.pairs, "rating")} by or of ${counted(newcomers.users, "user")} `,
        "who were held out of a fit whole. An attribute saves the log loss that taking it as average would add.",
      ),
    ],
    uninformative.length > 0 && note("Nothing to learn from in ", name(uninformative.join(", ")), "."),
  );
}

function newcomersTable({ with_profile, without_profile }) {
  const figures = (quality) => Object.keys(MEASURES).map((measure) => fixed(quality[measure], 3));
  const rows = [
    ["With a profile", ...figures(with_profile)],
    ["Without", ...figures(without_profile)],
  ];
  return table("Newcomers", ["Newcomers", ...Object.values(MEASURES)], rows);
}

function attributesTable(attributes) {
  const rows = attributes.map((one) => [
    [name(one.name), html("small", { class: "below" }, one.type, one.likeness && ", in similarity")],
    fixed(one.gain, 4),
  ]);
  return table("Attributes", ["Attribute", "Log loss saved"], rows);
}

export function rulesCard({ sides, excluded }) {
  const counts = sides.map(({ side, median_allowed, fewer_than_10, with_nobody }) => [
    name(side),
    fixed(median_allowed),
    fixed(fewer_than_10),
    fixed(with_nobody),
  ]);
  const rules = Object.entries(excluded).map(([rule, share]) => [name(rule), percent(share)]);
  return card(
    "Who may meet whom",
    html(
      "div",
      { class: "halves" },
      table("People allowed", ["Users", "May meet, median", "With fewer than 10", "With nobody"], counts),
      table("Rules", ["Rule", "Pairs it excludes"], rules),
    ),
  );
}

export function buildCard({ source, counts, fit, solver, lists, stages }) {
  const seconds = stages.reduce((sum, stage) => sum + stage.seconds, 0);
  const megabytes = Math.max(0, ...stages.map((stage) => stage.peak_megabytes));
  const approximate = lists.filter(({ recall }) => recall !== null);
  return card(
    "The build",
    facts([
      ["Source", sentence(SOURCES[source])],
      ...Object.entries(counts)
        .filter(([, count]) => count > 0)
        .map(([kind, count]) => [sentence(kind.replaceAll("_", " ")), fixed(count)]),
      ...(fit ? [["Fit", describeFit(fit)]] : []),
      [
        "Solver",
        `${solver.method}, ${counted(solver.iterations, "sweep")}, residual ${solver.residual.toExponential(1)}`,
      ],
      ...approximate.map(({ side, recall }) => [
        ["Lists for ", name(side)],
        `recall at 10 of ${percent(recall)}`,
      ]),
      ["Cost", `${fixed(seconds, 1)} s, ${fixed(megabytes)} MB at the peak`],
    ]),
  );
}

function describeFit({ chosen, trials }) {
  const settings = Object.entries(chosen.settings).map(([setting, value]) => `, ${setting} ${brief(value)}`);
  return `${chosen.engine}${settings.join("")}; best of ${trials.length}`;
}

export function examinationCard({ examination, measured_examination: { measured, assumed } }) {
  const places = [1, 2, 3, 5, 10, 20].filter((place) => place <= measured.length);
  const row = (label, curve) => [label, ...places.map((place) => fixed(curve[place - 1], 2))];
  const rows = [row("Measured", measured), row(`Assumed (${examination})`, assumed)];
  return card(
    "How attention falls down a list",
    table("Attention at each position", ["Position", ...places.map(String)], rows),
    note("From the recorded lists, against the first position."),
  );
}
