// The screen on which a night is scored: it joins the editor, the draft and the panel.

import { KINDS } from "../viewer/events.js";
import { PAGES, commandsOf, keyName, keyText, showKeys } from "./commands.js";
import { askForToken, button, byId, counted, dialog, fill, get, h, request, showTemplate, swatch, tag, tellOf } from "./common.js";
import { Draft, NOT_REVIEWED, outside, spanOf } from "./draft.js";
import { Editor } from "./editor.js";
import { showIndices, showReviewed, showSelection } from "./panel.js";
import { offerReopening, offerSigning, showHistory } from "./signing.js";
import { Overview, pageFetcher } from "./traces.js";

const LOOK_MS = 300; // a page that flies past under a held key has not been looked at
const RETRY_MS = 2000;
const FIRST_PAGE_S = 300;
const TOOLS = { obstructive: "Obstructive", central: "Central", mixed: "Mixed", hypopnea: "Hypopnea", artefact: "Artefact", lightsOff: "Lights off", lightsOn: "Lights on" };

export async function showNight(id, signal, reload) {
  const route = `/v1/nights/${id}`;
  fill(document.querySelector("main"), h("p.sheet.soft", "Opening the night…"));
  const [night, layout, scoring] = await Promise.all([get(route), get(`${route}/layout`), request("GET", `${route}/scoring`)]);
  const automatic = night.blind && night.state !== "signed" ? null : await get(`${route}/automatic`);
  signal.throwIfAborted();
  showTemplate("night");
  document.title = `${night.name} · apneaflow`;
  fill(byId("name"), night.name);
  fill(byId("about"), [night.subject, night.model, `version ${night.version}`].filter(Boolean).join(" · "), night.simulated && tag("simulated", "warn"), night.blind && tag("blind"));

  const draft = new Draft(id, scoring, signal);
  const editor = new Editor(byId("page"), layout, automatic, draft);
  const overview = new Overview(byId("whole"), editor, layout.stages);
  const on = (target, name, handle) => target.addEventListener(name, handle, { signal });

  function drawOverview() {
    const { scored, leftOut, unreviewed, chances, isByPerson } = editor;
    overview.draw({ events: scored.events, spans: leftOut.spans, unreviewed, chances, isByPerson });
    showReviewed(editor);
  }
  function showStatus() {
    showIndices(draft, automatic);
    showSaving(editor, reload);
  }
  function showEdit() {
    editor.refresh();
    drawOverview();
    showSaving(editor, reload);
  }
  on(draft, "change", showEdit);
  on(draft, "status", showStatus);
  on(editor, "view", () => (overview.markView(), sessionStorage.setItem(`view ${id}`, JSON.stringify([editor.view.from, editor.span]))));
  on(editor, "state", () => (showSelection(editor), showControls(editor)));
  listenToCommands(editor, on, {
    sign: () => (draft.isSigned ? offerReopening(draft, reload) : offerSigning(editor, reload).catch(tellOf)),
    history: () => showHistory(draft, automatic, night).catch(tellOf),
    report: () => draft.save().then(() => (automatic || draft.saved.indices.status === "scored" ? open(`${route}/report.pdf`) : editor.tell("There is no result to report yet."))),
    toggleAutomatic: () => (automatic ? ((editor.showsAutomatic = !editor.showsAutomatic), editor.arrange()) : editor.tell("The automatic scoring is hidden until the night is signed.")),
    toggleWhole: () => offerWholeNight(editor),
  });
  for (const name of ["pointerdown", "pointermove"]) {
    on(overview.svg, name, (event) => {
      if (name === "pointerdown") overview.svg.setPointerCapture(event.pointerId);
      if (overview.svg.hasPointerCapture(event.pointerId)) editor.show(editor.span, editor.shareAt(event) * editor.duration);
    });
  }
  const fetchPage = pageFetcher(route);
  followView(editor, fetchPage, on, signal);

  const [from, span] = JSON.parse(sessionStorage.getItem(`view ${id}`)) ?? [0, Number(localStorage.getItem("page") ?? FIRST_PAGE_S)];
  editor.refresh();
  editor.showFrom(from, span);
  showStatus();
  const resizing = new ResizeObserver(() => (editor.arrange(), drawOverview()));
  resizing.observe(byId("page"));
  signal.onabort = () => resizing.disconnect();

  const spo2 = layout.channels.findIndex(({ role }) => role === "spo2");
  if (spo2 >= 0) overview.spo2 = (await fetchPage({ from: 0, to: editor.duration }, "&role=spo2").catch(() => []))[spo2];
  if (!signal.aborted) drawOverview();
}

// One request at a time, for the latest view. A page counts as looked at once its signals show.
function followView(editor, fetchPage, on, signal) {
  let [isLoading, timer] = [false, 0];
  async function load() {
    clearTimeout(timer);
    if (isLoading || signal.aborted) return;
    const { view } = editor;
    isLoading = true;
    const page = await fetchPage(view).catch(() => null);
    isLoading = false;
    if (signal.aborted) return;
    page?.forEach((series, i) => editor.signals[i].hold(series, view));
    editor.drawView();
    if (editor.view !== view) return load();
    editor.root.ariaBusy = !page;
    if (!page) return (editor.tell("The signals of this page could not be fetched. Trying again…"), (timer = setTimeout(load, RETRY_MS)));
    if (editor.hint.includes("fetched")) editor.tell();
    timer = setTimeout(() => document.hidden || signal.aborted || editor.draft.lookAt([view.from, view.to]), LOOK_MS);
    if (view.to < editor.duration) fetchPage({ from: view.to, to: view.to + editor.span }).catch(() => null);
  }
  on(editor, "view", load);
  on(document, "visibilitychange", load);
}

function listenToCommands(editor, on, actions) {
  const groups = commandsOf(editor, { ...actions, keys: () => showKeys(groups) });
  const commands = Object.assign({}, ...Object.values(groups));
  fill(byId("lengths"), Object.entries(PAGES).map(([span, text]) => h("button", { "data-do": `page${span}` }, text)));
  fill(byId("tools"), Object.entries(TOOLS).map(([tool, text]) => h("button", { "data-do": tool, "data-tool": tool }, KINDS[tool] && swatch(tool), text)));
  for (const each of document.querySelectorAll("[data-do]")) {
    const [[key], text] = commands[each.dataset.do];
    each.title = `${text} (${keyText(key)})`;
  }
  fill(
    byId("gains"),
    editor.signals.map((lane, i) => {
      const change = (sign, word, factor) => h("button", { "aria-label": `${word} gain for ${lane.title}`, onclick: () => editor.changeGain(factor, i) }, sign);
      return h(lane.isTrend ? "div.trend" : "div", change("+", "More", Math.SQRT2), h("span", { hidden: lane.isTrend }), change("−", "Less", Math.SQRT1_2));
    }),
  );
  on(document.querySelector(".night"), "click", (event) => {
    const control = event.target.closest("button, input");
    if (event.detail) control?.blur(); // or Enter would press it again, where it should mark
    const { do: name, tool } = control?.dataset ?? {};
    if (name === "whole") event.preventDefault();
    if (tool) ((editor.tool = tool), editor.cancel());
    else if (name) commands[name][2]();
  });
  on(window, "keydown", (event) => {
    const presses = ["Enter", " "].includes(event.key) && event.target.matches("button, a, input");
    const found = Object.values(commands).find(([keys]) => keys.includes(keyName(event)));
    if (!found || presses || document.querySelector("dialog[open]")) return;
    event.preventDefault();
    found[2]();
  });
}

function showControls(editor) {
  const { draft, automatic } = editor;
  const control = (name) => document.querySelector(`[data-do="${name}"]`);
  for (const span of Object.keys(PAGES)) {
    const isShown = (control(`page${span}`).ariaPressed = Math.abs(editor.span - span) < 0.01);
    if (isShown) localStorage.setItem("page", span);
  }
  for (const each of byId("tools").children) Object.assign(each, { ariaPressed: !draft.isSigned && each.dataset.tool === editor.tool, disabled: draft.isSigned });
  control("undo").disabled = draft.isSigned || !draft.done.length;
  control("redo").disabled = draft.isSigned || !draft.undone.length;
  Object.assign(control("automatic"), { ariaPressed: editor.showsAutomatic, disabled: !automatic });
  Object.assign(control("whole"), { checked: draft.scoring.whole_night, disabled: draft.isSigned || !automatic || automatic.whole_night });
  fill(control("sign"), draft.isSigned ? "Reopen" : "Sign");
  editor.signals.forEach((lane, i) => {
    const box = byId("gains").children[i];
    box.style.top = `${editor.middleOf(lane)}px`;
    box.classList.toggle("chosen-gain", i === editor.channel);
    fill(box.children[1], lane.height > 56 && `×${Number(lane.gain.toPrecision(2))}`);
  });
}

function showSaving(editor, reload) {
  const { draft } = editor;
  const { problem, isDirty, saved } = draft;
  const isLost = problem && isDirty;
  byId("saving").className = isLost ? "bad" : draft.isSigned ? "good" : "soft";
  fill(byId("saving"), isLost ? "Not saved" : isDirty ? "Saving…" : draft.isSigned ? `Signed by ${saved.signed_by}` : saved.edited_at ? "Saved" : "No edits yet");
  function resolve(keepMine) {
    const clashing = draft.resolve(keepMine);
    showIndices(draft, editor.automatic);
    if (!clashing.length) return;
    const times = clashing.map(({ onset_s }) => editor.momentText(onset_s)).join(", ");
    dialog("You both changed the same events", h("p", `Their version stays of ${counted(clashing.length, "event")}, at ${times}.`), {}, { close: "Close" });
  }
  const kept = draft.isStored === false ? "Keep this page open." : "Your edits are kept in this browser.";
  const accounts = {
    passing: () => [`${problem.error.message} ${kept} They are sent as soon as that is possible.`, problem.error.status === 401 && button("Sign in", () => askForToken(true))],
    refused: () => [`${problem.error.message} Your last edits are not saved.`],
    signed: () => [`${saved.signed_by} signed this night before your last edits were saved. ${kept}`, button("Reopen and save them", () => offerReopening(draft, reload)), button("Drop my edits", () => (draft.drop(), reload()))],
    conflict: () => [`${saved.edited_by ?? "Somebody else"} changed this night while you worked on it. Nothing was overwritten.`, button("Keep both our edits", () => resolve(true), "main"), button("Drop my unsaved edits", () => resolve(false))],
  };
  const [text, ...buttons] = isLost ? accounts[problem.kind]() : [];
  // Left alone while it says the same, so that a click on its buttons is not lost.
  if (byId("problem").firstChild?.textContent !== text) fill(byId("problem"), h("span.grow", text), buttons);
  byId("problem").hidden = !isLost;
}

function offerWholeNight(editor) {
  const { draft, automatic } = editor;
  if (draft.isSigned || !automatic || automatic.whole_night) return;
  const others = draft.scoring.excluded.filter(({ reason }) => reason !== NOT_REVIEWED);
  if (draft.scoring.whole_night) return setTimeout(() => draft.edit({ whole_night: false, excluded: others }));
  const instead = automatic.times_events ? "also where the model could not judge the signals" : "in place of the model's estimate";
  const content = [
    h("p", `The AHI will be the count of the marked events, ${instead}. Every stretch without an event is then taken as normal breathing, and a model will learn it as that.`),
    h("p.soft", "Time counts only once you have looked at it."),
  ];
  const unseen = outside([0, editor.duration], draft.reviewed).map((gap) => spanOf(gap, NOT_REVIEWED));
  dialog("Score the whole night yourself?", content, { "Count my events": () => draft.edit({ whole_night: true, excluded: [...others, ...unseen] }) });
}
