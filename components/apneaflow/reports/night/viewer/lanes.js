// One maker for each kind of lane. It takes the lane's look ({title, kind, unit, ...}) and its data.
// A lane has a `height`, `draw(plot)`, which gives SVG, and `read(time)`, which gives the value as
// text. A plot has `from`, `to`, `width`, `height` and `x(time)`; a `bare` one gets no labels.

import { evenSeries, extent, indicesIn, runsIn, timedSeries } from "./series.js";

const WAVEFORM_VIEW_S = 300;
export const BREATHING_VIEW_S = 900;
const BREATHING_SCALE_S = 120;
const BEAT_MARKS_VIEW_S = 120;

export const escaped = (text) => String(text).replace(/[&<>"]/g, (sign) => `&#${sign.charCodeAt(0)};`);
export const px = (value) => value.toFixed(1);
const percent = (share) => `${Math.round(100 * share)}%`;
const box = (left, top, right, bottom) => `M${px(left)} ${px(top)}H${px(right)}V${px(bottom)}H${px(left)}z`;
export const bars = (path, fill) => `<path class="bars" d="${path}" fill="${fill}"/>`;
const trace = (path, colour, width = 1, opacity = 1) =>
  `<path class="trace" d="${path}" stroke="${colour}" stroke-width="${width}" opacity="${opacity}"/>`;
export const label = (x, y, text, anchor = "start") =>
  `<text x="${px(x)}" y="${px(y)}" text-anchor="${anchor}">${escaped(text)}</text>`;

// Marks stay inside the plot, and the shortest span still shows.
export function spanBox(plot, from, to, top, bottom) {
  const [left, right] = [Math.max(plot.x(from), 0), Math.min(plot.x(to), plot.width)];
  return right > left ? box(left, top, Math.max(right, left + 1), bottom) : "";
}

function clipped(plot, marks) {
  return `<svg width="${plot.width}" height="${plot.height}">${marks}</svg>`;
}

// A value axis with round ends that holds [low, high].
function valueAxis(plot, [low, high], least = 0) {
  const spread = Math.max(high - low, least) || Math.abs(high) || 1;
  const power = 10 ** Math.floor(Math.log10(spread / 4));
  const step = [1, 2, 5, 10].find((factor) => factor * power >= spread / 4) * power;
  const first = Math.floor(low / step + 1e-9);
  const last = Math.max(Math.ceil(high / step - 1e-9), first + 1);
  const y = (value) => 1 + ((plot.height - 2) * (last - value / step)) / (last - first);
  let marks = "";
  for (let tick = first; tick <= last && !plot.bare; tick++) {
    const at = y(tick * step);
    marks += `<path class="grid" d="M0 ${px(at)}H${plot.width}"/>`;
    marks += label(-5, at + 4, Number((tick * step).toPrecision(6)), "end");
  }
  return { y, marks };
}

// Every point, joined; with room for them, dotted too.
function pointLine(plot, series, y, colour, dotted) {
  let [line, dots, joined] = ["", "", false];
  const [first, end] = indicesIn(series, plot);
  for (let i = first; i < end; i++) {
    const known = !Number.isNaN(series.values[i]);
    if (known) {
      const point = `${px(plot.x(series.timeOf(i)))} ${px(y(series.values[i]))}`;
      line += joined ? `L${point}` : `M${point}h0`;
      dots += `M${point}h0`;
    }
    joined = known;
  }
  return trace(line, colour, 1.1) + (dotted && end - first < plot.width / 6 ? trace(dots, colour, 4) : "");
}

// Where many points share a column, their range and their mean, so that no dip is lost.
function columnLine(plot, series, y, colour, withMean) {
  let [ranges, means, joined] = ["", "", false];
  const [first, end] = indicesIn(series, plot);
  const columnOf = (i) => Math.floor(plot.x(series.timeOf(i)));
  for (let i = first; i < end; ) {
    const column = columnOf(i);
    let [low, high, sum, count] = [Infinity, -Infinity, 0, 0];
    for (; i < end && columnOf(i) === column; i++) {
      const value = series.values[i];
      if (Number.isNaN(value)) continue;
      low = Math.min(low, value);
      high = Math.max(high, value);
      sum += value;
      count++;
    }
    if (count) {
      ranges += box(column, y(high) - 0.5, column + 1, y(low) + 0.5);
      means += `${joined ? "L" : "M"}${column + 0.5} ${px(y(sum / count))}`;
    }
    joined = count > 0 && i < end && columnOf(i) - column < 3;
  }
  const band = `<path d="${ranges}" fill="${colour}" opacity="${withMean ? 0.4 : 0.85}"/>`;
  return band + (withMean ? trace(means, colour, 0.9) : "");
}

function curve(plot, series, y, colour, isTrend) {
  const [first, end] = indicesIn(series, plot);
  const drawn = end - first > (isTrend ? 4 : 40) * plot.width ? columnLine : pointLine;
  return clipped(plot, drawn(plot, series, y, colour, isTrend));
}

const notice = (plot, text) => (plot.bare ? "" : label(plot.width / 2, plot.height / 2 + 4, text, "middle"));

// A few artefacts must not flatten the rest.
function usualRange(outline, view, share) {
  const seen = outline.values.subarray(...indicesIn(outline, view)).filter(Number.isFinite).sort();
  return seen.length ? [share, 1 - share].map((at) => seen[Math.floor(at * seen.length)]) : null;
}

function outlineBars(plot, outline, y, colour) {
  let path = "";
  const [first, end] = indicesIn(outline, plot);
  for (let i = first - (first % 2); i < end; i += 2) {
    const [low, high] = outline.values.subarray(i, i + 2);
    if (low <= high) path += spanBox(plot, outline.timeOf(i), outline.timeOf(i + 2), y(high) - 0.5, y(low) + 0.5);
  }
  return clipped(plot, bars(path, colour));
}

export function trendLane(lane, series) {
  const { colour, unit, limits, line } = lane;
  function draw(plot) {
    const found = extent(series, plot);
    if (!found) return notice(plot, "no usable signal");
    const held = limits ? [Math.min(found[0], limits[0]), Math.max(found[1], limits[1])] : found;
    const { y, marks } = valueAxis(plot, held, 8);
    const threshold = line && !plot.bare ? `<path class="threshold" d="M0 ${px(y(line))}H${plot.width}"/>` : "";
    return marks + threshold + curve(plot, series, y, colour, true);
  }
  function read(time) {
    const value = series.values[series.indexAt(time)];
    return Number.isFinite(value) ? `${Number(value.toFixed(1))} ${unit}` : "no value";
  }
  return { ...lane, height: 96, draw, read };
}

// `values` holds each window's probability of each class in turn.
export function probabilityLane(lane, values, isMasked) {
  const { classes, colours, start, step } = lane;
  const masked = evenSeries(isMasked, step, start);
  const row = (i) => values.subarray(i * classes.length, (i + 1) * classes.length);
  const two = classes.length === 2;

  function draw(plot) {
    const paths = classes.map(() => "");
    let hatched = "";
    const [first, end] = indicesIn(masked, plot);
    for (let i = first; i < end; i++) {
      const shares = row(i);
      if (Number.isNaN(shares[0])) continue;
      const [left, right] = [plot.x(masked.timeOf(i)), plot.x(masked.timeOf(i + 1))];
      const bar = (low, high) => box(left, plot.height * (1 - high), right, plot.height * (1 - low));
      if (two) paths[Number(shares[1] > shares[0])] += bar(0, Math.max(shares[1], 0.015));
      else shares.reduce((top, share, k) => ((paths[k] += bar(top - share, top)), top - share), 1);
      if (masked.values[i]) hatched += bar(0, 1);
    }
    const fills = two ? ["var(--quiet)", colours[1]] : colours;
    const marks = clipped(plot, paths.map((path, k) => bars(path, fills[k])).join("") + bars(hatched, "url(#hatch)"));
    if (plot.bare) return marks;
    const ticks = [0, 0.5, 1].map((share) => label(-5, plot.height * (1 - share) + 4, percent(share), "end"));
    return marks + ticks.join("") + (two ? `<path class="threshold" d="M0 ${plot.height / 2}H${plot.width}"/>` : "");
  }
  function read(time) {
    const i = masked.indexAt(time);
    const shares = row(i);
    if (i < 0 || !Number.isFinite(shares[0])) return "no prediction";
    const k = two ? 1 : shares.indexOf(Math.max(...shares));
    return `${two ? "" : `${classes[k]} `}${percent(shares[k])}${masked.values[i] ? ", signal unusable" : ""}`;
  }
  return { ...lane, height: 84, draw, read, keys: two ? [] : classes.map((name, k) => [name, colours[k]]) };
}

// Sleep stages or positions. The series holds indices of `names`.
export function levelsLane(lane, series) {
  const { names, otherwise = "not staged" } = lane;
  function draw(plot) {
    const y = (code) => (plot.height * (code + 0.5)) / names.length;
    let [line, rem, reached] = ["", "", null];
    for (const [code, from, to] of runsIn(series, plot)) {
      line += `${from === reached ? "L" : "M"}${px(plot.x(from))} ${px(y(code))}H${px(plot.x(to))}`;
      if (names[code] === "REM") rem += spanBox(plot, from, to, y(code) - 2.5, y(code) + 2.5);
      reached = to;
    }
    const ticks = names.map((name, code) => label(-5, y(code) + 4, name, "end"));
    return ticks.join("") + clipped(plot, trace(line, "var(--trace)") + bars(rem, "var(--trace)"));
  }
  return { ...lane, height: Math.max(13.2 * names.length, 28), draw, read: (time) => names[series.values[series.indexAt(time)]] ?? otherwise };
}

// Values from 0 to 1, as the sensor is not calibrated.
export function loudnessLane(lane, series) {
  const draw = (plot) => curve(plot, series, (value) => (plot.height - 1) * (1 - value), "var(--snoring)", true);
  function read(time) {
    const value = series.values[series.indexAt(time)];
    return Number.isFinite(value) ? `${percent(value)} of the loudest` : "no value";
  }
  return { ...lane, height: 32, draw, read };
}

// Coloured stretches. The series holds indices of `names`.
export function faultsLane(lane, series) {
  const { names, colours, otherwise = "usable" } = lane;
  function draw(plot) {
    const paths = names.map(() => "");
    for (const [code, from, to] of runsIn(series, plot)) paths[code] += spanBox(plot, from, to, 0, plot.height);
    return paths.map((path, code) => bars(path, colours[code])).join("") + (paths.some(Boolean) ? "" : notice(plot, "none"));
  }
  const keys = names.map((name, code) => [name, colours[code]]).filter((_, code) => series.values.includes(code));
  return { ...lane, height: 14, draw, keys, read: (time) => names[series.values[series.indexAt(time)]] ?? otherwise };
}

const sampleText = (value, unit) => (Number.isNaN(value) ? "no value" : `${Number(value.toPrecision(3))} ${unit}`);

// A signal has `samplesIn(view)`, which gives a series, `valueAt(time)`, and `outline`: an even
// series of the lowest and the highest value of each stretch in turn.
export function waveformLane(lane, { samplesIn, outline, valueAt }, beats) {
  const beatSeries = beats && timedSeries(beats, beats);
  const isOutline = ({ from, to }) => to - from > WAVEFORM_VIEW_S + 1e-6;

  function beatMarks(plot) {
    if (!beatSeries || plot.to - plot.from > BEAT_MARKS_VIEW_S) return "";
    const shown = beats.subarray(...indicesIn(beatSeries, plot)).filter((time) => time >= plot.from && time <= plot.to);
    return Array.from(shown, (time) => `<path class="beat" d="M${px(plot.x(time))} 7l-3 -6h6z" fill="var(--heart)"/>`).join("");
  }
  function drawOutline(plot) {
    const range = usualRange(outline, plot, 0.01);
    if (!range) return notice(plot, "no signal");
    const { y, marks } = valueAxis(plot, range);
    return marks + outlineBars(plot, outline, y, "var(--line)") + notice(plot, "Range only: zoom to 5 min for the waveform");
  }
  function draw(plot) {
    if (isOutline(plot)) return drawOutline(plot);
    const series = samplesIn(plot);
    const found = extent(series, plot);
    if (!found) return notice(plot, lane.every > 1 ? "not kept in this file, or no signal" : "no signal");
    const { y, marks } = valueAxis(plot, [found[0], found[1] + 0.08 * (found[1] - found[0])]);
    return marks + curve(plot, series, y, "var(--trace)", false) + beatMarks(plot);
  }
  return { ...lane, height: 124, draw, read: (time) => sampleText(valueAt(time), lane.unit), isOutline };
}

// It has no value axis, as the sensors are not calibrated.
export function breathingLane(lane, { samplesIn, outline, valueAt }) {
  const isOutline = ({ from, to }) => to - from > BREATHING_VIEW_S + 1e-6;
  function draw(plot) {
    // Scaled by the breaths around it too: by itself, the noise of an apnea would fill the lane.
    const around = { from: plot.from - BREATHING_SCALE_S, to: plot.to + BREATHING_SCALE_S };
    const [low, high] = usualRange(outline, around, 0.02) ?? [0, 0];
    const y = (value) => plot.height * (0.5 - (0.86 * (value - (low + high) / 2)) / (high - low || 1));
    if (isOutline(plot)) return outlineBars(plot, outline, y, "var(--quiet)");
    const series = samplesIn(plot);
    if (!extent(series, plot)) return notice(plot, lane.every > 1 ? "not kept in this file, or no signal" : "no usable signal");
    return curve(plot, series, y, "var(--trace)", false);
  }
  return { ...lane, height: 72, draw, read: (time) => sampleText(valueAt(time), lane.unit), isOutline };
}
