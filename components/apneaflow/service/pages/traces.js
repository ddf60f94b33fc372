// The lanes of a night's page and of its overview, and the fetching of the signals in view.

import { KINDS, endOf, eventsLane, excludedLane, lengthText, overlaps } from "../viewer/events.js";
import { bars, breathingLane, escaped, label, levelsLane, probabilityLane, px, spanBox, trendLane } from "../viewer/lanes.js";
import { evenSeries, extent } from "../viewer/series.js";
import { get } from "./common.js";

const KEPT_PAGES = 24;
const STAGES = { wake: "Wake", rem: "REM", n1: "N1", n2: "N2", n3: "N3", nrem: "NREM", sleep: "Sleep" };
const TRENDS = {
  spo2: { colour: "var(--blue)", line: 90, range: 15 },
  pulse_rate: { colour: "var(--heart)", range: 30 },
  ptt: { colour: "var(--good)", range: 60 },
  position: { colour: "var(--trace)", range: 4 },
};
const HEADROOM = 1.3; // of a lane, over the usual excursion
const SCALE_S = 300; // that each of a channel's `excursions` stands for
const LETTER_WIDTH = 6.4;

function seriesOf({ start_s, step_s, values }) {
  const bytes = Uint8Array.from(atob(values), (letter) => letter.charCodeAt(0));
  return evenSeries(new Float32Array(bytes.buffer), step_s, start_s);
}

// Gives a function from a view to its series, one a channel. The last pages are kept.
export function pageFetcher(route) {
  const pages = new Map();
  return ({ from, to }, more = "") => {
    const query = `start_s=${from.toFixed(2)}&duration_s=${(to - from).toFixed(2)}${more}`;
    if (!pages.has(query)) {
      pages.set(query, get(`${route}/signals?${query}`).then(({ channels }) => channels.map(seriesOf)));
      pages.get(query).catch(() => pages.delete(query));
      if (pages.size > KEPT_PAGES) pages.delete(pages.keys().next().value);
    }
    return pages.get(query);
  };
}

// The scale is that of the minutes around: scaled by itself, an apnea would look like breathing.
export function signalLane({ label: title, role, unit, excursion, excursions }) {
  const [series, trend, limits] = [evenSeries([], 1), TRENDS[role], Float64Array.of(0, 1)];
  const valueAt = (time) => series.values[series.indexAt(time)] ?? NaN;
  const look = { kind: "signal", title, unit, withEvents: role !== "position" };
  const lane = trend
    ? trendLane({ ...look, ...trend, limits }, series)
    : breathingLane(look, { samplesIn: () => series, valueAt, outline: evenSeries(limits, 1e9) });
  const { draw } = lane;
  let [middle, held] = [0, null];
  return Object.assign(lane, {
    gain: 1,
    isTrend: Boolean(trend),
    weight: { airflow: 1.3, position: 0.5, snoring: 0.6 }[role] ?? 1,
    hold(page, view) {
      const known = Object.assign(series, page).values.filter(Number.isFinite).sort();
      const at = (share) => known[Math.floor(share * known.length)] ?? 0;
      [middle, held] = [(at(0.05) + at(0.95)) / 2, view];
    },
    draw(plot) {
      if (!held || held.to <= plot.from || plot.to <= held.from) return "";
      const usual = excursions[Math.floor((plot.from + plot.to) / 2 / SCALE_S)] ?? excursion;
      const range = (trend?.range ?? HEADROOM * usual) / lane.gain;
      const top = role === "spo2" ? (lane.gain > 1 ? (extent(series, plot)?.[1] ?? 100) : 100) : middle + range / 2;
      limits.set([top - range, top]);
      return draw(plot);
    },
  });
}

function caption(plot, mark, texts) {
  const [left, right] = [Math.max(plot.x(mark.onset_s), 0), Math.min(plot.x(endOf(mark)), plot.width)];
  const text = texts.find((each) => each.length * LETTER_WIDTH < right - left - 4);
  return text ? `<text class="mark" x="${px(left + 4)}" y="${plot.height / 2 + 4}">${escaped(text)}</text>` : "";
}

// A model's event is a tinted box, a person's has a bar on top and a pencil, a candidate is dashed.
export function scoringLane(title, isByPerson, shades) {
  const lane = Object.assign(eventsLane({ kind: "events", title, shades }, []), { height: 26, candidates: [] });
  const inView = (events, plot) => events.filter((event) => overlaps(event, plot));
  const box = (plot, event, bottom = plot.height - 2) => spanBox(plot, event.onset_s, endOf(event), 2, bottom);
  const paint = ({ kind }) => `fill="var(--${kind})" stroke="var(--${kind})"`;
  function drawEvent(plot, event) {
    const [{ name, short }, pencil] = [KINDS[event.kind], isByPerson(event) ? "✎ " : ""];
    const texts = [`${name} ${lengthText(event)}`, `${short} ${lengthText(event)}`, short, name[0]].map((text) => pencil + text);
    const bar = pencil && bars(box(plot, event, 6), "var(--ink)");
    return `<path d="${box(plot, event)}" ${paint(event)} fill-opacity=".35"/>${bar}${caption(plot, event, texts)}`;
  }
  lane.draw = (plot) =>
    inView(lane.candidates, plot).map((event) => `<path class="candidate" d="${box(plot, event)}" ${paint(event)}/>`).join("") +
    inView(lane.events, plot).map((event) => drawEvent(plot, event)).join("");
  lane.over = () => "";
  return lane;
}

export function leftOutLane() {
  const lane = Object.assign(excludedLane({ kind: "excluded", title: "Excluded" }, []), { height: 18 });
  const drawn = (plot, span) =>
    `<path d="${spanBox(plot, span.onset_s, endOf(span), 0, plot.height)}" fill="var(--quiet)" opacity=".45"/>` +
    caption(plot, span, [span.made_by === "model" ? span.reason : `✎ ${span.reason}`]);
  lane.draw = (plot) => lane.spans.filter((span) => overlaps(span, plot)).map((span) => drawn(plot, span)).join("");
  return lane;
}

export function stagesLane(stages) {
  const spans = stages.map(([onset_s, duration_s, stage]) => ({ onset_s, duration_s, name: STAGES[stage] }));
  const drawn = (plot, span) =>
    `<path d="${spanBox(plot, span.onset_s, endOf(span), 0, plot.height)}" stroke="var(--line)" fill="var(--${{ Wake: "mild", REM: "normal" }[span.name] ?? "wash"})"/>` +
    caption(plot, span, [span.name, span.name[0]]);
  return {
    kind: "stages",
    title: "Sleep stage",
    height: 18,
    draw: (plot) => spans.filter((span) => overlaps(span, plot)).map((span) => drawn(plot, span)).join(""),
    read: (time) => spans.find((span) => span.onset_s <= time && time < endOf(span))?.name ?? "not staged",
  };
}

export function chanceLane({ start_s, step_s, values }) {
  const look = { kind: "probability", title: "Probability of apnea", classes: ["normal", "apnea"], colours: [null, "var(--obstructive)"], start: start_s, step: step_s };
  return probabilityLane(look, Float64Array.from(values.flatMap((p) => (p === null ? [NaN, NaN] : [1 - p, p]))), values.map(() => 0));
}

function hypnogramOf(stages, duration) {
  const present = new Set(stages.map((span) => span[2]));
  const names = Object.keys(STAGES).filter((name) => present.has(name));
  const codes = new Float32Array(Math.ceil(duration)).fill(NaN);
  for (const [start, length, stage] of stages) codes.fill(names.indexOf(stage), Math.max(Math.round(start), 0), Math.round(start + length));
  return { ...levelsLane({ names: names.map((name) => STAGES[name]) }, evenSeries(codes, 1)), height: 10.5 * Math.max(names.length, 2) };
}

// The whole night in thin rows: stages, events, SpO2, and what has been looked at.
export class Overview {
  spo2 = null;

  constructor(svg, timeline, stages) {
    Object.assign(this, { svg, timeline, hypnogram: stages.length ? hypnogramOf(stages, timeline.duration) : null });
  }

  draw({ events, spans, unreviewed, chances, isByPerson }) {
    const { timeline, hypnogram, spo2 } = this;
    const boxes = (plot, marks, top = 0) => marks.map((mark) => spanBox(plot, mark.onset_s, endOf(mark), top, plot.height)).join("");
    const ofKind = (plot, kind) =>
      [true, false].map((own) => bars(boxes(plot, events.filter((e) => e.kind === kind && isByPerson(e) === own), own ? 0 : 6), `var(--${kind})`)).join("");
    const rows = [
      hypnogram && ["", hypnogram.height, hypnogram.draw],
      ["events", 20, (plot) => (chances?.draw(plot) ?? "") + Object.keys(KINDS).map((kind) => ofKind(plot, kind)).join("")],
      spo2 && ["SpO2", 32, trendLane({ ...TRENDS.spo2, limits: [88, 100] }, spo2).draw],
      ["seen", 7, (plot) => bars(spanBox(plot, 0, plot.to, 0, 7), "var(--good)") + bars(unreviewed.map(([a, b]) => spanBox(plot, a, b, 0, 7)).join(""), "var(--line)")],
    ].filter(Boolean);
    let [marks, top] = ["", 2];
    for (const [name, height, draw] of rows) {
      marks += `<g transform="translate(0 ${top})">${label(-5, height / 2 + 4, name, "end")}${draw(this.#plot(height))}</g>`;
      top += height + 4;
    }
    const whole = this.#plot((this.height = top));
    const gutter = timeline.svg.viewBox.baseVal.x;
    this.svg.setAttribute("viewBox", `${gutter} 0 ${timeline.width} ${top + 2}`);
    this.svg.innerHTML = `<path class="left-out" d="${boxes(whole, spans)}"/>${marks}<rect class="frame" width="${whole.width}" height="${top}"/><path class="chosen"/>`;
    this.markView();
  }

  markView() {
    const { view } = this.timeline;
    this.svg.querySelector(".chosen")?.setAttribute("d", spanBox(this.#plot(this.height), view.from, view.to, 0, this.height));
  }

  #plot(height) {
    return { ...this.timeline.plotOf({ from: 0, to: this.timeline.duration }, height), bare: true };
  }
}
