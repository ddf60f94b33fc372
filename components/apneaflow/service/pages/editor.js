// The page of signals, and each edit that mouse or keys make on it. It sends "view" and "state".

import { KINDS, endOf, overlaps } from "../viewer/events.js";
import { listen } from "../viewer/gestures.js";
import { Timeline } from "../viewer/view.js";
import { NOT_REVIEWED, keyOf, outside, spanOf, stretchOf, touch } from "./draft.js";
import { chanceLane, leftOutLane, scoringLane, signalLane, stagesLane } from "./traces.js";

const LIGHTS = { lightsOff: "before lights off", lightsOn: "after lights on" };
export const LEAST_EVENT_S = 10; // by the AASM's rules
const [SHORTEST_PAGE_S, LONGEST_PAGE_S, LONGEST_EVENT_S, SHORTEST_MARK_S] = [10, 600, 600, 1];
const [GRIP_PX, SLACK_PX] = [6, 4];
const [TITLE_HEIGHT, AXIS_HEIGHT, LOWEST_LANE] = [24, 24, 40];

const tenth = (seconds) => Math.round(10 * seconds) / 10;
const holding = (marks, time) => marks.find((mark) => mark.onset_s <= time && time <= endOf(mark));

export class Editor extends Timeline {
  tool = "obstructive"; // what a drag marks: a kind of event, "artefact", or one of LIGHTS
  cursor = 0; // where the keys act; it follows the mouse
  anchor = null; // where a mark that is being made by keys began
  channel = 0; // whose gain the keys change
  showsAutomatic = false;
  hint = ""; // why the last action did nothing

  // `automatic` is null for a night that is scored blind.
  constructor(root, layout, automatic, draft) {
    super(root, { duration: layout.duration_s, clock: layout.clock_s, clockChange: layout.clock_change }, []);
    const models = new Set(automatic?.events.filter(({ made_by }) => made_by === "model").map(keyOf));
    this.isByPerson = (event) => !models.has(keyOf(event));
    Object.assign(this, { automatic, draft, signals: layout.channels.map(signalLane), leftOut: leftOutLane() });
    this.stages = layout.stages.length ? stagesLane(layout.stages) : null;
    this.chances = automatic?.apnea_probability && chanceLane(automatic.apnea_probability);
    this.scored = scoringLane("Events", this.isByPerson, true);
    this.first = Object.assign(scoringLane("Automatic scoring", this.isByPerson, false), { events: automatic?.events ?? [] });
    listen(this, { onTap: this.#tap, onSweep: this.#sweep, leaves: this.#grip });
    this.svg.addEventListener("pointermove", this.#hover);
    this.svg.addEventListener("dblclick", (event) => this.#markAt(event) === this.selected && this.isCandidate && this.take());
  }

  get isCandidate() {
    return this.scored.candidates.includes(this.selected);
  }

  get isOwn() {
    const { events, excluded } = this.draft.scoring;
    return events.includes(this.selected) || excluded.includes(this.selected);
  }

  get unreviewed() {
    const leftOut = this.leftOut.spans.filter(({ reason }) => reason !== NOT_REVIEWED);
    return outside([0, this.duration], [...this.draft.reviewed, ...leftOut.map(stretchOf)]);
  }

  // The lanes take the draft's marks. An automatic event that was deleted is a candidate again.
  refresh() {
    const { automatic, scored, leftOut, selected } = this;
    const { events, excluded, whole_night } = this.draft.scoring;
    const proposed = [...(automatic?.events ?? []), ...(automatic?.candidates ?? [])];
    scored.events = events;
    scored.candidates = proposed.filter((one) => !events.some((event) => touch(event, one))).sort((a, b) => a.onset_s - b.onset_s);
    const unusable = whole_night ? [] : (automatic?.excluded ?? []).filter(({ made_by }) => made_by === "model");
    leftOut.spans = [...excluded, ...unusable];
    this.selected = (selected && [...events, ...leftOut.spans, ...scored.candidates].find((mark) => keyOf(mark) === keyOf(selected))) ?? null;
    this.arrange();
  }

  // The signals share the height that the thin lanes leave.
  arrange() {
    const { stages, scored, chances, signals, leftOut } = this;
    if (chances) chances.height = 44;
    this.lanes = [stages, this.showsAutomatic && this.first, scored, chances, ...signals, leftOut].filter(Boolean);
    const taken = this.lanes.reduce((sum, lane) => sum + TITLE_HEIGHT + (signals.includes(lane) ? 0 : lane.height), AXIS_HEIGHT);
    const unit = (this.root.clientHeight - taken) / signals.reduce((sum, lane) => sum + lane.weight, 0);
    for (const lane of signals) lane.height = Math.floor(Math.max(unit * lane.weight, LOWEST_LANE));
    this.tell();
  }

  middleOf(lane) {
    return this.lanes.slice(0, this.lanes.indexOf(lane)).reduce((top, each) => top + TITLE_HEIGHT + each.height, TITLE_HEIGHT + lane.height / 2);
  }

  tell(hint = "") {
    this.hint = hint;
    this.drawView();
    this.dispatchEvent(new Event("state"));
  }

  drawView() {
    super.drawView();
    if (this.lanes.length) this.markCursor(this.anchor ?? this.cursor, this.cursor);
  }

  show(span, time, at) {
    const share = (this.cursor - this.view.from) / this.span;
    super.show(Math.min(Math.max(span, SHORTEST_PAGE_S), LONGEST_PAGE_S), time, at);
    if (share < 0 || share > 1 || this.cursor < this.view.from || this.cursor > this.view.to) this.cursor = this.view.from + (share >= 0 && share <= 1 ? share : 0.5) * this.span;
    // A key must not change what cannot be seen.
    if (this.selected && !overlaps(this.selected, this.view)) this.selected = null;
    this.tell();
  }

  showFrom(time, span = this.span) {
    this.show(span, time, 0);
  }

  select(mark) {
    if (mark && !(this.view.from <= mark.onset_s && Math.min(endOf(mark), mark.onset_s + this.span / 2) <= this.view.to)) this.show(this.span, mark.onset_s, 0.35);
    if (mark) this.cursor = mark.onset_s;
    this.selected = mark ?? null;
    this.tell();
  }

  step(marks, direction, name) {
    const from = this.selected?.onset_s ?? this.cursor - direction * 1e-3;
    const found = direction > 0 ? marks.find(({ onset_s }) => onset_s > from) : marks.findLast(({ onset_s }) => onset_s < from);
    if (found) this.select(found);
    else this.tell(`There is no ${direction > 0 ? "later" : "earlier"} ${name}.`);
  }

  showUnreviewed() {
    const gaps = this.unreviewed.flatMap((gap) => outside(gap, [[this.view.from, this.view.to]]));
    const gap = gaps.find(([from]) => from >= this.view.from) ?? gaps[0];
    if (gap) this.showFrom(gap[0]);
    else this.tell("You have looked at the whole night.");
  }

  moveCursor(seconds) {
    const time = Math.min(Math.max(Math.round(this.cursor + seconds), 0), this.duration);
    if (time < this.view.from || time > this.view.to) this.show(this.span, time);
    this.cursor = time;
    this.tell();
  }

  changeGain(factor, channel = this.channel) {
    const lane = this.signals[(this.channel = (channel + this.signals.length) % this.signals.length)];
    if (lane) lane.gain = factor ? Math.min(Math.max(lane.gain * factor, 1 / 16), 64) : 1;
    this.tell();
  }

  // From here on, the edits.

  // A kind finishes the mark that is being made, or retypes the selection, or becomes the tool.
  choose(tool) {
    if (this.anchor === null && this.selected?.kind && KINDS[tool]) return this.#replace(this.selected, { ...this.selected, kind: tool });
    this.tool = tool;
    if (this.anchor === null) this.tell();
    else this.beginOrFinish();
  }

  beginOrFinish() {
    const { anchor, cursor } = this;
    if (this.#isFrozen()) return;
    if (LIGHTS[this.tool]) this.tool = "obstructive";
    [this.anchor, this.selected] = [anchor === null ? cursor : null, null];
    if (anchor === null) this.tell();
    else this.#sweep(Math.min(anchor, cursor), Math.max(anchor, cursor));
  }

  cancel() {
    this.anchor = null;
    this.select(null);
  }

  take() {
    const { candidates } = this.scored;
    const inView = candidates.filter((event) => overlaps(event, this.view));
    const apart = (event) => Math.abs(event.onset_s + event.duration_s / 2 - this.cursor);
    const found = this.isCandidate ? this.selected : (holding(inView, this.cursor) ?? inView.sort((a, b) => apart(a) - apart(b))[0]);
    if (found) this.#replace(null, found);
    else this.tell("There is no candidate on this page.");
  }

  remove() {
    if (this.isOwn) this.#replace(this.selected, null);
    else this.tell("Select an event or excluded time first.");
  }

  setEdge(edge) {
    if (!this.isOwn) return this.tell("Select an event or excluded time first.");
    const stretch = stretchOf(this.selected).with(edge, this.cursor);
    this.#replace(this.selected, this.#stretched(this.selected, stretch));
  }

  markLights(which, time = this.cursor) {
    const { excluded } = this.draft.scoring;
    const [reason, isOff] = [LIGHTS[which], which === "lightsOff"];
    const span = spanOf(isOff ? [0, tenth(time)] : [tenth(time), this.duration], reason);
    const other = excluded.find((each) => each.reason === LIGHTS[isOff ? "lightsOn" : "lightsOff"]);
    if (other && touch(span, other)) return this.tell("Lights off must come before lights on.");
    this.#replace(excluded.find((each) => each.reason === reason), span);
  }

  travel(direction) {
    if (this.#isFrozen()) return;
    const mark = this.draft[direction]();
    if (mark && !overlaps(mark, this.view)) this.show(this.span, mark.onset_s, 0.35);
  }

  #isFrozen() {
    if (this.draft.isSigned) this.tell("This night is signed. Reopen it to make a new version.");
    return this.draft.isSigned;
  }

  #stretched(mark, [from, to]) {
    const onset_s = from === mark.onset_s ? from : Math.max(tenth(from), 0);
    return { ...mark, onset_s, duration_s: Number((Math.min(to === endOf(mark) ? to : tenth(to), this.duration) - onset_s).toFixed(3)) };
  }

  #replace(old, mark) {
    if (this.#isFrozen()) return;
    const name = (mark ?? old).kind ? "events" : "excluded";
    const others = this.draft.scoring[name].filter((each) => each !== old);
    if (mark?.duration_s < SHORTEST_MARK_S) return this.tell("A mark must end at least a second after it begins.");
    if (mark?.kind && mark.duration_s > LONGEST_EVENT_S) return this.tell("An event lasts 10 minutes at most.");
    const isMoved = mark && !(old && this.isOwn && `${stretchOf(old)}` === `${stretchOf(mark)}`);
    if (isMoved && mark.kind && others.some((each) => touch(each, mark) && !(old && touch(each, old)))) return this.tell("Two events cannot overlap: they would count twice.");
    const { onset_s, duration_s, kind, reason } = mark ?? {};
    this.selected = mark && (kind ? { onset_s, duration_s, kind } : { onset_s, duration_s, reason });
    this.draft.edit({ [name]: mark ? [...others, this.selected] : others });
    this.refresh();
  }

  #sweep = (from, to) => {
    if (LIGHTS[this.tool]) return this.#tap(to);
    const what = KINDS[this.tool] ? { kind: this.tool } : { reason: "artefact" };
    this.#replace(null, this.#stretched(what, [from, to]));
  };

  #tap = (time, pointer) => {
    [this.cursor, this.anchor] = [time, null];
    if (LIGHTS[this.tool]) {
      const which = this.tool;
      this.tool = "obstructive";
      return this.markLights(which);
    }
    const channel = this.signals.indexOf(this.laneAt(pointer));
    if (channel >= 0) this.channel = channel;
    this.selected = this.#markAt(pointer) ?? null;
    this.tell();
  };

  #markAt(pointer) {
    const [time, { scored, leftOut }] = [this.timeAt(pointer), this];
    return holding(this.laneAt(pointer) === leftOut ? leftOut.spans : [...scored.events, ...scored.candidates], time);
  }

  // An edge can be gripped in any lane; a whole mark only in its own, where a drag adds nothing.
  #gripAt(pointer) {
    if (this.draft.isSigned || LIGHTS[this.tool]) return null;
    const { events, excluded } = this.draft.scoring;
    const [time, lane] = [this.timeAt(pointer), this.laneAt(pointer)];
    const own = lane === this.leftOut ? excluded : events;
    const reach = (GRIP_PX * this.span) / this.plotOf().width;
    for (const mark of this.isOwn ? [this.selected, ...own] : own) {
      const edge = stretchOf(mark).findIndex((at) => Math.abs(at - time) <= Math.min(reach, mark.duration_s / 3));
      if (edge >= 0) return { mark, edges: [edge] };
    }
    const mark = [this.scored, this.leftOut].includes(lane) && holding(own, time);
    return mark && !Object.values(LIGHTS).includes(mark.reason) ? { mark, edges: [0, 1] } : null;
  }

  #hover = (pointer) => {
    this.cursor = this.timeAt(pointer);
    if (pointer.buttons) return;
    const edges = this.#gripAt(pointer)?.edges.length;
    this.root.classList.toggle("gripping", edges === 1);
    this.root.classList.toggle("moving", edges === 2);
    if (this.anchor !== null) this.markCursor(this.anchor, this.cursor);
  };

  #grip = (down) => {
    const grip = this.#gripAt(down);
    if (!grip) return false;
    const [began, dragging] = [this.timeAt(down), new AbortController()];
    const stretchAt = (pointer) => stretchOf(grip.mark).map((at, edge) => (grip.edges.includes(edge) ? at + this.timeAt(pointer) - began : at));
    const on = (name, handle) => this.svg.addEventListener(name, handle, { signal: dragging.signal });
    this.svg.setPointerCapture(down.pointerId);
    this.selected = grip.mark;
    this.tell();
    on("pointermove", (pointer) => this.markCursor(...stretchAt(pointer)));
    on("pointercancel", () => dragging.abort());
    on("pointerup", (up) => {
      dragging.abort();
      // Saving may have drawn the marks anew meanwhile, which keeps the selection.
      if (Math.abs(up.clientX - down.clientX) >= SLACK_PX && this.isOwn) this.#replace(this.selected, this.#stretched(grip.mark, stretchAt(up)));
    });
    return true;
  };
}
