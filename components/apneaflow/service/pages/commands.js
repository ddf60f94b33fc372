// Everything that a scorer can do, with its keys. Buttons and the sheet of keys come from here.

import { KINDS } from "../viewer/events.js";
import { dialog, h } from "./common.js";

export const PAGES = { 30: "30 s", 60: "1 min", 120: "2 min", 300: "5 min", 600: "10 min" };
const KIND_KEYS = { obstructive: "O", central: "C", mixed: "M", hypopnea: "H", apnea: "A" };
const SHOWN = { ArrowLeft: "←", ArrowRight: "→", ArrowUp: "↑", ArrowDown: "↓", Escape: "Esc", " ": "Space" };

// By heading, then by name: [keys, what it does, action]. `night` has the actions of the screen.
export function commandsOf(editor, night) {
  const { scored, leftOut } = editor;
  const spans = () => leftOut.spans.toSorted((a, b) => a.onset_s - b.onset_s);
  const pages = Object.entries(PAGES).map(([span, text], i) => [`page${span}`, [[`${i + 1}`], `Pages of ${text}`, () => editor.show(Number(span), editor.selected ? editor.focus : editor.view.from, editor.selected ? 0.5 : 0)]]);
  const kinds = Object.entries(KIND_KEYS).map(([kind, key]) => [kind, [[key], kind === "apnea" ? "Apnea of no type" : KINDS[kind].name, () => editor.choose(kind)]]);
  return {
    "Move through the night": {
      forward: [["ArrowRight", "PageDown"], "Next page", () => editor.move(1)],
      back: [["ArrowLeft", "PageUp"], "Previous page", () => editor.move(-1)],
      halfForward: [["Shift+ArrowRight"], "Half a page on", () => editor.move(0.5)],
      halfBack: [["Shift+ArrowLeft"], "Half a page back", () => editor.move(-0.5)],
      start: [["Home"], "Start of the night", () => editor.showFrom(0)],
      end: [["End"], "End of the night", () => editor.showFrom(editor.duration)],
      unreviewed: [["U"], "Next stretch not looked at", () => editor.showUnreviewed()],
      ...Object.fromEntries(pages),
    },
    Select: {
      next: [["N"], "Next event", () => editor.step(scored.events, 1, "event")],
      previous: [["P"], "Previous event", () => editor.step(scored.events, -1, "event")],
      nextCandidate: [["Shift+N"], "Next candidate", () => editor.step(scored.candidates, 1, "candidate")],
      previousCandidate: [["Shift+P"], "Previous candidate", () => editor.step(scored.candidates, -1, "candidate")],
      nextSpan: [["E"], "Next excluded time", () => editor.step(spans(), 1, "excluded time")],
      previousSpan: [["Shift+E"], "Previous excluded time", () => editor.step(spans(), -1, "excluded time")],
      cancel: [["Escape"], "Select nothing", () => editor.cancel()],
    },
    Signals: {
      above: [["ArrowUp"], "Choose the channel above", () => editor.changeGain(1, editor.channel - 1)],
      below: [["ArrowDown"], "Choose the channel below", () => editor.changeGain(1, editor.channel + 1)],
      louder: [["+", "="], "More gain", () => editor.changeGain(Math.SQRT2)],
      softer: [["-"], "Less gain", () => editor.changeGain(Math.SQRT1_2)],
      usual: [["0"], "Usual gain", () => editor.changeGain(0)],
      automatic: [["V"], "Show the automatic scoring", night.toggleAutomatic],
    },
    "Mark, at the cursor": {
      right: [["L"], "Cursor 1 s on", () => editor.moveCursor(1)],
      left: [["J"], "Cursor 1 s back", () => editor.moveCursor(-1)],
      farRight: [["Shift+L"], "Cursor 10 s on", () => editor.moveCursor(10)],
      farLeft: [["Shift+J"], "Cursor 10 s back", () => editor.moveCursor(-10)],
      mark: [["Enter", " "], "Begin a mark, or finish it", () => editor.beginOrFinish()],
      setStart: [["[", ","], "The selection starts here", () => editor.setEdge(0)],
      setEnd: [["]", "."], "The selection ends here", () => editor.setEdge(1)],
      lightsOff: [["F"], "Lights off", () => editor.markLights("lightsOff")],
      lightsOn: [["Shift+F"], "Lights on", () => editor.markLights("lightsOn")],
    },
    "Type of the selection, or of the next mark": {
      ...Object.fromEntries(kinds),
      artefact: [["X"], "Artefact", () => editor.choose("artefact")],
    },
    Edit: {
      take: [["T"], "Take the nearest candidate", () => editor.take()],
      remove: [["Delete", "Backspace"], "Delete the selection", () => editor.remove()],
      undo: [["Ctrl+Z"], "Undo", () => editor.travel("undo")],
      redo: [["Ctrl+Y", "Ctrl+Shift+Z"], "Redo", () => editor.travel("redo")],
      whole: [["Shift+W"], "Score the whole night yourself", night.toggleWhole],
    },
    "The night": {
      sign: [["S"], "Sign, or reopen", night.sign],
      history: [["Y"], "History", night.history],
      report: [["R"], "PDF report", night.report],
      worklist: [["W"], "Back to the worklist", () => (location.hash = "#/")],
      keys: [["?"], "These keys", night.keys],
    },
  };
}

// Shift is named only where it does not already make the sign, as it does for "?".
export function keyName({ key, shiftKey, ctrlKey, metaKey, altKey }) {
  const isSign = key.length === 1 && key.toLowerCase() === key.toUpperCase();
  if (altKey && !isSign) return "";
  return `${(ctrlKey && !altKey) || metaKey ? "Ctrl+" : ""}${shiftKey && !isSign ? "Shift+" : ""}${key.length === 1 ? key.toUpperCase() : key}`;
}

export const keyText = (name) => name.replace(/Arrow\w+|Escape|^ $/, (key) => SHOWN[key]);

export function showKeys(groups) {
  const row = ([keys, text]) => h("tr", h("td", text), h("td.number", keys.map((key) => [" ", h("kbd", keyText(key))])));
  const sections = Object.entries(groups).map(([title, commands]) => h("section", h("h2", title), h("table", Object.values(commands).map(row))));
  const mouse = "With the mouse: drag over the signals to mark, drag an edge to move it, click to select, and double-click a candidate to take it. The cursor follows the mouse.";
  const sheet = dialog("Keys", [h("p.soft", { tabIndex: -1, autofocus: true }, mouse), h("div.keys-sheet", sections)], {}, { close: "Close", look: "broad" });
  sheet.querySelector("p").style.outline = "none";
}
