// Lays lanes out over one time axis, and moves the part in view. It fetches nothing.

import { escaped, label, px, spanBox } from "./lanes.js";
import { endOf, overlaps } from "./events.js";

const GUTTER = 46;
const MARGIN = 4;
const TITLE_HEIGHT = 24;
const AXIS_HEIGHT = 22;
const OVERVIEW_HEIGHT = 26;
const PRINT_WIDTH = 780;
const PRINT_SQUEEZE = 0.85;
const SHORTEST_VIEW_S = 2;
const TICK_STEPS_S = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400];
const HATCH = `<defs><pattern id="hatch" width="5" height="5" patternUnits="userSpaceOnUse" patternTransform="rotate(45)">
  <rect width="5" height="5" fill="var(--paper)" opacity=".55"/><rect width="1.2" height="5" fill="var(--soft)"/></pattern></defs>`;

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const frame = (plot) => `<rect class="frame" width="${plot.width}" height="${plot.height}"/>`;

function heading({ title, unit, keys = [] }) {
  const marks = keys.map(([name, colour]) => `<tspan dx="9" fill="${colour}">■</tspan> ${escaped(name)}`);
  return `<text y="-6"><tspan class="title">${escaped(title)}</tspan>${unit ? `<tspan dx="5">${escaped(unit)}</tspan>` : ""}<tspan class="keys">${marks.join("")}</tspan></text>`;
}

// `root` has the class "timeline", and holds <svg class="lanes"> and maybe <svg class="overview">.
// `clock` is the start in seconds of the day, or null. It sends "view" whenever the view moves.
export class Timeline extends EventTarget {
  selected = null; // the event or span that is outlined
  tapped = null; // the time to zoom in on
  printing = false;

  constructor(root, { duration, clock = null, clockChange = null }, lanes) {
    super();
    Object.assign(this, { root, duration, clock, clockChange, lanes, view: { from: 0, to: duration } });
    this.svg = root.querySelector("svg.lanes");
    this.overview = root.querySelector("svg.overview");
  }

  get span() {
    return this.view.to - this.view.from;
  }

  get middle() {
    return (this.view.from + this.view.to) / 2;
  }

  // Where the reader looks: the last tap or the selected event, while that is in view.
  get focus() {
    const { view, tapped, selected } = this;
    if (tapped !== null && view.from <= tapped && tapped <= view.to) return tapped;
    return selected && overlaps(selected, view) ? selected.onset_s + selected.duration_s / 2 : this.middle;
  }

  get width() {
    return this.printing ? PRINT_WIDTH : this.root.clientWidth;
  }

  // Shows `span` seconds, with `time` at the share `at` of the width.
  show(span, time = this.focus, at = 0.5) {
    span = Math.min(Math.max(span, SHORTEST_VIEW_S), this.duration);
    const from = clamp(time - at * span, 0, this.duration - span);
    this.view = { from, to: from + span };
    this.dispatchEvent(new Event("view"));
    this.drawView();
  }

  move(share) {
    this.show(this.span, this.middle + share * this.span);
  }

  timeText(time, withSeconds = true) {
    const shift = this.clockChange && time >= this.clockChange.at_s ? this.clockChange.shift_s : 0;
    const total = Math.floor(time + (this.clock === null ? 0 : this.clock + shift) + 1e-6);
    const hours = Math.floor(total / 3600);
    const parts = [this.clock === null ? hours : hours % 24, Math.floor(total / 60) % 60, total % 60];
    return parts.slice(0, withSeconds ? 3 : 2).map((part) => String(part).padStart(2, "0")).join(":");
  }

  // Beyond a day, a time of day alone names several moments.
  momentText(time) {
    const dated = this.clock !== null && this.duration > 86400;
    return (dated ? `day ${Math.floor((time + this.clock) / 86400) + 1}, ` : "") + this.timeText(time);
  }

  plotOf({ from, to } = this.view, height = 0) {
    const width = Math.max(this.width - GUTTER - MARGIN, 1);
    return { from, to, width, height, x: (time) => (width * (time - from)) / (to - from) };
  }

  shareAt({ clientX }) {
    return clamp((clientX - this.svg.getBoundingClientRect().left - GUTTER) / this.plotOf().width, 0, 1);
  }

  timeAt(pointer) {
    return this.view.from + this.shareAt(pointer) * this.span;
  }

  laneAt({ clientY }) {
    let left = clientY - this.svg.getBoundingClientRect().top;
    return this.lanes.find((lane) => (left -= TITLE_HEIGHT + lane.height) < 0);
  }

  draw() {
    this.#drawOverview();
    this.drawView();
  }

  drawView() {
    this.#drawLanes();
    const plot = this.plotOf({ from: 0, to: this.duration }, OVERVIEW_HEIGHT);
    this.overview?.querySelector(".chosen")?.setAttribute("d", spanBox(plot, this.view.from, this.view.to, 0, plot.height));
    this.root.classList.toggle("whole", this.span >= this.duration);
  }

  // Marks the time between the two, and gives each lane's value at the second.
  markCursor(from, to = from) {
    const { x } = this.plotOf();
    const mark = this.svg.querySelector(".cursor");
    mark.setAttribute("x", x(Math.min(from, to)));
    mark.setAttribute("width", Math.max(Math.abs(x(to) - x(from)), 0.1));
    this.svg.querySelectorAll(".reading").forEach((text, i) => {
      text.textContent = (i ? "" : `${this.momentText(to)} · `) + this.lanes[i].read(to);
    });
  }

  #ticks(plot) {
    const step = TICK_STEPS_S.find((seconds) => plot.x(plot.from + seconds) >= 68) ?? 7 * 86400;
    const origin = this.clock ?? 0;
    const ticks = [];
    for (let time = Math.ceil((plot.from + origin) / step) * step - origin; time <= plot.to; time += step) {
      ticks.push({ x: plot.x(time), text: this.timeText(time, step < 60) });
    }
    return ticks;
  }

  #fill(svg, height, marks) {
    svg.setAttribute("viewBox", `${-GUTTER} 0 ${this.width} ${height}`);
    svg.innerHTML = marks;
  }

  #outline(plot, lane) {
    const { selected } = this;
    if (!selected || !(lane.withEvents || lane.events || lane.spans?.includes(selected))) return "";
    return `<path class="stepped" d="${spanBox(plot, selected.onset_s, endOf(selected) + 1e-3, 0, plot.height)}"/>`;
  }

  #drawLanes() {
    const { view, lanes, printing } = this;
    const axis = this.plotOf();
    const ticks = this.#ticks(axis);
    let [marks, top] = [HATCH, 0];
    // On paper the lanes share a sheet with the answer, so a waveform's mere outline gives way.
    for (const lane of lanes.filter((each) => !(printing && each.isOutline?.(view)))) {
      const plot = this.plotOf(view, lane.height * (printing ? PRINT_SQUEEZE : 1));
      const layer = (name) => lanes.map((each) => each[name]?.(plot, lane, lanes) ?? "").join("");
      top += TITLE_HEIGHT;
      marks += `<g class="lane ${lane.kind}" transform="translate(0 ${top})">${heading(lane)}
        <text class="reading" x="${plot.width}" y="-6" text-anchor="end"></text>
        <path class="grid" d="${ticks.map(({ x }) => `M${px(x)} 0V${plot.height}`).join("")}"/>
        ${frame(plot)}${layer("under")}${lane.draw(plot)}${layer("over")}${this.#outline(plot, lane)}</g>`;
      top += plot.height;
    }
    const times = ticks.filter(({ x }) => x < axis.width - 20).map(({ x, text }) => label(x, top + 17, text, "middle"));
    const cursor = `<rect class="cursor chosen" y="${TITLE_HEIGHT}" height="${Math.max(top - TITLE_HEIGHT, 0)}" width="0"/>`;
    this.#fill(this.svg, top + AXIS_HEIGHT, `${marks}<g class="times">${times.join("")}</g>${cursor}`);
  }

  #drawOverview() {
    if (!this.overview) return;
    const plot = { ...this.plotOf({ from: 0, to: this.duration }, OVERVIEW_HEIGHT), bare: true };
    const shown = this.lanes.find((lane) => !["stages", "position", "excluded"].includes(lane.kind));
    const marks = `${frame(plot)}${shown?.draw(plot) ?? ""}<path class="chosen"/>`;
    this.#fill(this.overview, OVERVIEW_HEIGHT + 2, `<g transform="translate(0 1)">${label(-5, 17, "night", "end")}${marks}</g>`);
  }
}
