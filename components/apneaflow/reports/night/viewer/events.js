// The lanes of timed events and of excluded time, which also shade other lanes. Events and spans
// have the fields of `score --json`. Replace a lane's `events` or `spans`, and draw again.

import { bars, escaped, label, px, spanBox } from "./lanes.js";

const SHADED_VIEW_S = 3600;
const EVENT_ROW_HEIGHT = 12;
const LETTER_WIDTH = 6;
const EFFORTS = { present: "effort goes on", absent: "no effort", returns: "no effort at first, then it returns" };

export const KINDS = {
  obstructive: { name: "Obstructive apnea", short: "obstr." },
  central: { name: "Central apnea", short: "central" },
  mixed: { name: "Mixed apnea", short: "mixed" },
  apnea: { name: "Apnea", short: "apnea" },
  hypopnea: { name: "Hypopnea", short: "hypop." },
};

export const endOf = (span) => span.onset_s + span.duration_s;
export const overlaps = (span, { from, to }) => endOf(span) >= from && span.onset_s < to;
const holding = (spans, time) => spans.find((span) => span.onset_s <= time && time < endOf(span));
// An event without a length, as a machine marks it, still shows.
const boxOf = (plot, span, top = 0, bottom = plot.height) =>
  spanBox(plot, span.onset_s, span.onset_s + Math.max(span.duration_s, 1e-3), top, bottom);

// Rounded as the tables are: to a tenth, and then a half goes to the even second.
export function lengthText({ duration_s }) {
  const tenths = Number(duration_s.toFixed(1));
  return `${tenths % 1 === 0.5 ? 2 * Math.round(tenths / 2) : Math.round(tenths)} s`;
}

function evidenceOf(event) {
  const { flow_fall: flow, spo2_fall: spo2 } = event;
  const points = spo2 == null ? null : Number(spo2.toFixed(1));
  const facts = [
    // Rounded down, so that a hypopnea does not seem to reach an apnea's 90%.
    flow != null && `flow reduction ${Math.floor(100 * flow + 1e-6)}%${event.from_belts ? " (in the belts, which stood in for the airflow)" : ""}`,
    points !== null && `desaturation ${points} point${points === 1 ? "" : "s"}`,
  ];
  if (event.made_by === "person") return ["scored by a person", ...facts, EFFORTS[event.effort]].filter(Boolean);
  return [facts[0], facts[1] || "no desaturation measured", EFFORTS[event.effort] ?? "no usable belt"].filter(Boolean);
}

// As HTML. What was not measured is left out, and never given as 0.
export function describe(event, facts = evidenceOf(event)) {
  const key = `<svg class="key" viewBox="0 0 1 1"><rect width="1" height="1" fill="var(--${escaped(event.kind)})"/></svg>`;
  return `${key}<b>${KINDS[event.kind].name}, ${lengthText(event)}</b>: ${facts.join(", ")}.`;
}

// A row for each of `kinds`. With `shades`, it colours the lanes that are `withEvents`.
export function eventsLane(look, events) {
  const rows = (look.kinds ?? Object.keys(KINDS)).map((kind) => ({
    name: KINDS[kind].short,
    colour: `var(--${kind})`,
    holds: (event) => event.kind === kind,
  }));
  if (events.some((event) => event.from_belts)) rows.push({ name: "belts", colour: "var(--trace)", holds: (event) => event.from_belts });
  const lane = { ...look, events, height: Math.max(EVENT_ROW_HEIGHT * rows.length, 20) };
  const inView = (plot) => lane.events.filter((event) => overlaps(event, plot));

  lane.draw = (plot) => {
    const [shown, height] = [inView(plot), plot.height / rows.length];
    const marks = rows.map(({ name, colour, holds }, row) => {
      const boxes = shown.filter(holds).map((event) => boxOf(plot, event, row * height + 0.5, (row + 1) * height - 0.5));
      return bars(boxes.join(""), colour) + (plot.bare ? "" : label(-3, (row + 0.5) * height + 4, name, "end"));
    });
    return marks.join("");
  };
  const shaded = (plot, other) => (look.shades && other.withEvents && plot.to - plot.from <= SHADED_VIEW_S ? inView(plot) : []);
  lane.under = (plot, other) =>
    shaded(plot, other).map((event) => `<path class="event" d="${boxOf(plot, event)}" fill="var(--${escaped(event.kind)})"/>`).join("");
  // On the first shaded lane, the longest name that fits its event.
  lane.over = (plot, other, lanes) => {
    if (other !== lanes.find((each) => each.withEvents)) return "";
    const texts = shaded(plot, other).map((event) => {
      const [left, right] = [Math.max(plot.x(event.onset_s), 0), Math.min(plot.x(endOf(event)), plot.width)];
      const [{ name, short }, length] = [KINDS[event.kind], lengthText(event)];
      const text = [`${name} ${length}`, `${short} ${length}`, length].find((each) => each.length * LETTER_WIDTH < right - left);
      return text ? `<text class="event-name" x="${px(left + 3)}" y="12">${text}</text>` : "";
    });
    return texts.join("");
  };
  lane.at = (time) => holding(lane.events, time);
  lane.read = (time) => KINDS[lane.at(time)?.kind]?.name ?? "no event";
  return lane;
}

export function excludedLane(look, spans) {
  const lane = { ...look, spans, height: 14 };
  const path = (plot) => lane.spans.filter((span) => overlaps(span, plot)).map((span) => boxOf(plot, span)).join("");
  lane.draw = (plot) => bars(path(plot), "var(--soft)") + bars(path(plot), "url(#hatch)");
  lane.under = (plot, other) => (other === lane ? "" : `<path class="left-out" d="${path(plot)}"/>`);
  lane.at = (time) => holding(lane.spans, time);
  lane.read = (time) => lane.at(time)?.reason ?? "not excluded";
  return lane;
}
