// The timeline of a night's report: its buttons and keys, on the data that the page holds.

import { describe, lengthText } from "./events.js";
import { unpackLanes } from "./packed.js";
import { Timeline } from "./view.js";
import { listen } from "./gestures.js";
import { stepper } from "./stepper.js";

const element = (id) => document.getElementById(id);
const night = JSON.parse(element("night").textContent);
const timeline = new Timeline(element("timeline"), night, await unpackLanes(night));
const laneOf = (kind) => timeline.lanes.find((lane) => lane.kind === kind);
const events = laneOf("events")?.events ?? [];
const reference = laneOf("reference")?.events ?? [];
const hint = element("evidence")?.innerHTML;

function stops() {
  const chosen = element("stepped")?.value;
  return chosen === "disagreements" ? night.disagreements : events.filter(({ kind }) => !chosen || kind === chosen);
}

function account(stop) {
  if (reference.includes(stop)) return describe(stop, ["in the reference"]);
  if (!stop.only_in) return describe(stop);
  const isTheirs = stop.only_in === "reference";
  const event = (isTheirs ? reference : events).find(({ onset_s }) => Math.abs(onset_s - stop.onset_s) < 0.02);
  const isWhole = event && Math.abs(event.duration_s - stop.duration_s) < 0.1;
  const what = isWhole ? account(event).replace(": in the reference", "") : `apnea for ${lengthText(stop)}.`;
  return `<b>Only in ${isTheirs ? "the reference" : "this scoring"}:</b> ${what}`;
}

function tell(stop) {
  if (!element("evidence")) return;
  if (!stop) return (element("evidence").innerHTML = hint);
  const among = [stops(), events, reference].find((all) => all.includes(stop));
  const stage = laneOf("stages")?.read(stop.onset_s + stop.duration_s / 2);
  const facts = [among && `${among.indexOf(stop) + 1} of ${among.length}`, timeline.momentText(stop.onset_s), stage];
  element("evidence").innerHTML = `${account(stop)} <span class="soft">${facts.filter(Boolean).join(" · ")}</span>`;
}

const steps = stepper(timeline, stops, tell);

// Ten seconds that hold the waveform, also where the file keeps only some strips of it.
function showStrip() {
  const thinned = timeline.lanes.find((lane) => lane.every > 1);
  if (!thinned) return timeline.show(10);
  const period = (thinned.every * thinned.length) / thinned.rate;
  timeline.show(10, Math.floor(timeline.focus / period) * period, 0);
}

const ACTIONS = {
  whole: () => timeline.show(night.duration),
  hour: () => timeline.show(3600),
  minutes: () => timeline.show(300),
  strip: showStrip,
  breaths: () => timeline.show(30),
  closer: () => timeline.show(timeline.span / 2),
  wider: () => timeline.show(timeline.span * 2),
  earlier: () => timeline.move(-0.5),
  later: () => timeline.move(0.5),
  next: steps.next,
  previous: steps.previous,
  longest: () => steps.stepTo(stops().toSorted((a, b) => b.duration_s - a.duration_s)[0]),
};
const KEYS = { "+": "closer", "=": "closer", "-": "wider", 0: "whole", n: "next", p: "previous" };
const ARROWS = { ArrowLeft: "earlier", ArrowRight: "later" }; // elsewhere they belong to the page

function pressKey(event) {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  const takesArrows = timeline.root.contains(event.target) && !event.target.matches("select");
  const action = KEYS[event.key] ?? (takesArrows && ARROWS[event.key]);
  if (!action) return;
  event.preventDefault();
  ACTIONS[action]();
}

// From afar a finger covers many events, so there a tap only says where to zoom in.
function tap(time, pointer) {
  const lane = timeline.laneAt(pointer);
  const found = (lane?.events ? lane : laneOf("events"))?.at(time);
  if (found && (pointer.pointerType === "mouse" || timeline.span <= 3600)) steps.stepTo(found);
  else steps.clear();
}

function showRange() {
  element("range").textContent = `${timeline.momentText(timeline.view.from)} to ${timeline.momentText(timeline.view.to)}`;
}

function setPrinting(on) {
  timeline.printing = on;
  timeline.draw();
}

listen(timeline, { onTap: tap });
timeline.addEventListener("view", showRange);
for (const button of document.querySelectorAll("[data-action]")) button.onclick = ACTIONS[button.dataset.action];
element("stepped")?.addEventListener("change", () => steps.stepTo(stops()[0]));
addEventListener("keydown", pressKey);
addEventListener("resize", () => timeline.draw());
addEventListener("beforeprint", () => setPrinting(true));
addEventListener("afterprint", () => setPrinting(false));
showRange();
timeline.draw();
