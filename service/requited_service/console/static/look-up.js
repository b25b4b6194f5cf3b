// A form about one user. The address holds the question, so links and the back button work.

import { html, show } from "./dom.js";
import { sentence } from "./format.js";
import { card, failure, name, note, sideOptions } from "./parts.js";

export function userLink(view, fields, ...children) {
  return html("a", { href: `#${view}?${new URLSearchParams(fields)}` }, children);
}

/** Gives the view. `answer` takes the model, the form's fields and a signal, and gives what to show. */
export function lookUpView(view, invitation, answer) {
  const [form, output] = [`${view}-form`, view].map((id) => document.getElementById(id));
  const fields = form.elements;
  let lookUp = new AbortController();
  let question = {};
  let sideIsLeftOver = false;

  // With the last user's side, an id of the other side would be taken for a newcomer.
  fields.user.addEventListener("input", () => sideIsLeftOver && (fields.side.value = ""));
  fields.side.addEventListener("change", () => (sideIsLeftOver = false));
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    const address = `#${view}?${new URLSearchParams(new FormData(form))}`;
    // The same question again may have a new answer, after feedback.
    if (location.hash === address) dispatchEvent(new Event("hashchange"));
    else location.hash = address;
  });

  return async (model, query, isNewQuestion) => {
    const side = fields.side.value;
    show(fields.side, new Option("Find it from the id", ""), sideOptions(model));
    fields.side.value = side;
    // A new model must not wipe what is being typed.
    if (isNewQuestion) {
      for (const field of form.querySelectorAll("[name]")) {
        field.value = query.get(field.name) ?? field.defaultValue ?? "";
      }
      question = Object.fromEntries([...new FormData(form)].filter(([, value]) => value !== ""));
      // An input drops the line breaks of an id, and a select a side that it lacks.
      for (const [field, value] of query) if (value && field in question) question[field] = value;
      sideIsLeftOver = true;
    }
    lookUp.abort();
    const { signal } = (lookUp = new AbortController());
    output.ariaBusy = "true";
    const pending = question.user ? answer(model, question, signal) : examples(view, invitation, model);
    const content = await pending.catch((error) => refusal(view, model, question, error));
    if (signal.aborted) return;
    show(output, content);
    output.ariaBusy = null;
  };
}

function refusal(view, model, question, { message }) {
  const link = (side) => userLink(view, { ...question, side: side.name }, "Show as ", name(side.name));
  const needsSide = !question.side && message.includes("give side");
  return failure(`${sentence(message)}.`, needsSide && html("div", { class: "links" }, model.sides.map(link)));
}

async function examples(view, invitation, { sides }) {
  const rows = sides.map((side) => {
    const links = side.examples.map((user) => userLink(view, { user, side: side.name }, name(user)));
    return html("div", { class: "links" }, html("span", {}, name(side.name)), links);
  });
  return card("Pick a user", note(invitation, " Enter an id above, or try one of these."), rows);
}
