// How much the scorers had to change of each model's work.

import { decimal, fill, get, h, swatch, tag } from "./common.js";

const OUTCOMES = { kept: "usable", adjusted: "hypopnea", deleted: "dropout", added: "blue" };
const share = (part, whole) => (whole ? `${Math.round((100 * part) / whole)}%` : "");
const number = (main, below) => h("td.number", main, h("div.soft", below));
const capital = (word) => word[0].toUpperCase() + word.slice(1);

function row(model) {
  const proposed = model.kept + model.adjusted + model.deleted;
  const [change, hasEvents] = [model.mean_ahi_change, proposed + model.added > 0];
  const parts = Object.entries(OUTCOMES).map(([name, colour]) => h("i", { style: { flex: model[name], background: `var(--${colour})` } }));
  const ofEvents = (name) => (name === "added" ? `${share(model.added, model.added + model.kept + model.adjusted)} of signed` : share(model[name], proposed));
  return h(
    "tr",
    h("td", h("b", model.model), " ", model.in_service && tag("in service", "normal"), model.blind && tag("scored blind")),
    number(model.nights),
    h("td", hasEvents ? h("div.shares", parts) : h("span.soft", model.nights ? "No events to compare" : "No night is signed yet")),
    Object.keys(OUTCOMES).map((name) => (hasEvents ? number(model[name].toLocaleString("en"), ofEvents(name)) : number("–"))),
    number(change === null ? "–" : `${change > 0 ? "+" : ""}${decimal(change)}`, change !== null && `${decimal(model.mean_absolute_ahi_change)} absolute`),
    number(model.compared_nights ? `${model.severity_changed} of ${model.compared_nights}` : "–"),
  );
}

export async function showCorrections(signal) {
  const models = await get("/v1/corrections");
  signal.throwIfAborted();
  document.title = "Corrections · apneaflow";
  const heads = [
    [h("th", "Model"), h("th.number", "Signed nights"), h("th", "Events")],
    Object.entries(OUTCOMES).map(([name, colour]) => h("th.number", swatch(colour), capital(name))),
    [h("th.number", "Mean change of AHI"), h("th.number", "Severity changed")],
  ];
  fill(
    document.querySelector("main"),
    h(
      "section.sheet",
      h("div.bar", h("h1", "Corrections")),
      h("p", "How much scorers changed of each model's automatic scoring before they signed it. An adjusted event got other edges or another type. Time that a scorer excluded is left out."),
      models.length ? h("div.wide", h("table", h("thead", h("tr", heads)), h("tbody", models.map(row)))) : h("div.empty", h("b", "No night is signed yet"), h("p.soft", "Each signed night counts here for the model that scored it.")),
      h("p.soft", "Scorers tend to leave what they are shown, so few corrections do not prove a model right. Nights that were scored blind do not lean that way, and have a row of their own, in which edges seldom agree exactly."),
    ),
  );
}
