// What stands beside the signals: the indices, the selection, and what has been looked at.

import { KINDS, describe, endOf } from "../viewer/events.js";
import { byId, decimal, fill, h, lengthOf, swatch, tag } from "./common.js";
import { NOT_REVIEWED, keyOf, stretchOf } from "./draft.js";
import { LEAST_EVENT_S } from "./editor.js";

const caution = (text) => h("p.caution", text);
const doing = (name, ...text) => h("button", { "data-do": name }, text);
export const total = (stretches) => stretches.reduce((sum, [from, to]) => sum + to - from, 0);

function basisOf({ saved: { indices }, scoring }) {
  if (indices.ahi === null && scoring.excluded.some(({ reason }) => reason === NOT_REVIEWED)) return "The AHI shows once you have looked at enough of the night.";
  if (indices.ahi === null) return indices.reason ?? "These signals give no AHI.";
  if (indices.is_estimate) return `The AHI is the model's estimate, likely between ${indices.ahi_interval.map(decimal).join(" and ")}. Excluded time changes it. Events that you add are notes, unless you score the whole night.`;
  return `Events per hour of ${indices.time_basis === "sleep" ? "sleep" : "analysed recording"}${scoring.whole_night ? ", in the time that is not excluded" : ""}.`;
}

export function showIndices(draft, automatic) {
  const both = [draft.saved.indices, automatic?.indices];
  const row = (name, valueOf, look = "") => h(`tr.${look}`, h("th", name), both.map((indices) => h("td.number", (indices && valueOf(indices)) ?? "–")));
  const kinds = Object.keys(KINDS).filter((kind) => both.some((indices) => kind in (indices?.per_hour ?? {})));
  fill(
    byId("indices"),
    h("tr", h("td"), h("th.number", draft.isSigned ? "Signed" : draft.problem && draft.isDirty ? "Last saved" : "Now"), h("th.number", automatic ? "Automatic" : "Hidden")),
    row(["AHI", both[0].is_estimate && h("small", " estimate")], ({ ahi }) => decimal(ahi), "first"),
    row("Severity", ({ severity }) => severity && tag(severity, severity)),
    kinds.map((kind) => row([swatch(kind), KINDS[kind].name.split(" ")[0]], ({ per_hour }) => decimal(per_hour[kind]))),
    row("Events counted", ({ events }) => events),
    row("Hours analysed", ({ analysed_hours }) => analysed_hours.toFixed(2)),
    both.some((indices) => indices?.odi3 != null) && [row("ODI 3%", ({ odi3 }) => decimal(odi3)), row("Min. under 90%", (indices) => decimal(indices.minutes_under_90))],
  );
  fill(byId("basis"), basisOf(draft));
  const { notices } = draft.saved.indices;
  fill(byId("notices"), notices.length > 0 && h("h2", "Notices"), notices.map(({ text }) => caution(text.replaceAll("`", ""))));
}

function whyNotCounted(editor, { onset_s }) {
  const { scoring, saved } = editor.draft;
  const span = scoring.excluded.find((each) => each.onset_s <= onset_s && onset_s < endOf(each));
  if (span) return `It begins in excluded time (${span.reason}), so it is not counted.`;
  const stage = saved.indices.time_basis === "sleep" && editor.stages?.read(onset_s);
  return ["Wake", "not staged"].includes(stage) && "It begins outside sleep, so it is not counted.";
}

function aboutEvent(editor, event) {
  const { automatic, isCandidate } = editor;
  const measured = [...(automatic?.events ?? []), ...(automatic?.candidates ?? [])].find((each) => keyOf({ ...each, kind: event.kind }) === keyOf(event));
  const made_by = !isCandidate && editor.isByPerson(event) ? "person" : "model";
  // `describe` writes only numbers and its own words.
  const account = h("p", { innerHTML: describe({ ...measured, ...event, made_by }) });
  const retype = Object.entries(KINDS).filter(([kind]) => ![event.kind, "apnea"].includes(kind));
  return [
    account,
    h("p.soft", isCandidate ? "A candidate, which is not counted" : made_by === "model" ? "The model's event" : "A person's event", ` · ${editor.momentText(event.onset_s)}`),
    !isCandidate && [whyNotCounted(editor, event), event.duration_s < LEAST_EVENT_S && "It is shorter than the 10 s that the AASM's rules ask for."].filter(Boolean).map(caution),
    !editor.draft.isSigned && h("div.bar", isCandidate ? doing("take", "Take") : doing("remove", "Delete"), retype.map(([kind, { name }]) => doing(kind, swatch(kind), name.split(" ")[0]))),
  ];
}

function aboutSelection(editor) {
  const { selected, anchor, draft } = editor;
  if (anchor !== null) return h("p", `Marking from ${editor.momentText(anchor)}. Move the cursor with J and L, then press Enter or a type's key.`);
  if (editor.tool.startsWith("lights")) return h("p", `Click where the lights went ${editor.tool === "lightsOff" ? "off" : "on"}.`);
  if (selected?.kind) return aboutEvent(editor, selected);
  if (!selected) return h("p.soft", draft.isSigned ? "Click an event to see its evidence." : "Drag over the signals to add an event, or click one to change it. Dashed boxes are candidates that the model rejected, and ✎ marks a person's work.");
  return [
    h("p", h("b", `Excluded, ${lengthOf(selected.duration_s)}`), `: ${selected.reason}.`),
    h("p.soft", stretchOf(selected).map((time) => editor.momentText(time)).join(" to ")),
    editor.isOwn ? !draft.isSigned && h("div.bar", doing("remove", "Delete")) : h("p.soft", "The model could not judge this time. It counts if you score the whole night yourself."),
  ];
}

export const showSelection = (editor) => fill(byId("selection"), editor.hint && caution(editor.hint), aboutSelection(editor));

export function showReviewed(editor) {
  const share = 1 - total(editor.unreviewed) / editor.duration;
  byId("reviewed").value = share;
  fill(byId("share"), `${Math.floor(100 * share + 1e-6)}%`);
}
