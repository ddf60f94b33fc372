// Makes lanes of what timeline.py packed. The lanes themselves know nothing of this format.

import { evenSeries, timedSeries } from "./series.js";
import { breathingLane, faultsLane, levelsLane, loudnessLane, probabilityLane, trendLane, waveformLane } from "./lanes.js";
import { eventsLane, excludedLane } from "./events.js";

const MISSING = -(2 ** 30);
const LEVELS = 254;

async function inflate(text) {
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

async function unpack({ packed, resolution }) {
  const bytes = await inflate(packed);
  const count = bytes.length / 4;
  const values = new Float64Array(count);
  for (let i = 0, whole = 0; i < count; i++) {
    const step = bytes[i] | (bytes[count + i] << 8) | (bytes[2 * count + i] << 16) | (bytes[3 * count + i] << 24);
    whole = (whole + step) | 0;
    values[i] = whole === MISSING ? NaN : whole * resolution;
  }
  return values;
}

async function unpackWaveform({ levels: packedLevels, ranges: packedRanges, rate, length, every }) {
  const levels = await inflate(packedLevels);
  const ranges = new Float32Array((await inflate(packedRanges)).buffer);
  for (let i = 0; i < levels.length; i++) if (i % length) levels[i] += levels[i - 1];

  function sample(index) {
    const strip = Math.floor(index / length) / every;
    const level = Number.isInteger(strip) ? levels[strip * length + (index % length)] : undefined;
    if (!(level <= LEVELS)) return NaN;
    return ranges[2 * strip] + ((ranges[2 * strip + 1] - ranges[2 * strip]) * level) / LEVELS;
  }
  function samplesIn({ from, to }) {
    const first = Math.floor(from * rate);
    const values = Float32Array.from({ length: Math.ceil((to - from) * rate) + 2 }, (_, i) => sample(first + i));
    return evenSeries(values, 1 / rate, first / rate);
  }
  // Each strip's lowest and highest value in turn, which outlines the signal from afar.
  const outline = evenSeries(ranges, (every * length) / rate / 2);
  return { samplesIn, outline, valueAt: (time) => sample(Math.round(time * rate)) };
}

// Columns become events, with the fields of `score --json`.
async function unpackEvents({ kinds, efforts, columns }) {
  const pairs = await Promise.all(Object.entries(columns).map(async ([name, values]) => [name, await unpack(values)]));
  return Array.from(pairs[0][1], (_, i) => {
    const row = Object.fromEntries(pairs.map(([name, values]) => [name, Number.isNaN(values[i]) ? null : values[i]]));
    return { ...row, kind: kinds[row.kind], effort: efforts[row.effort] ?? null, made_by: row.made_by ? "person" : "model" };
  });
}

async function heartRates(lane, beats) {
  const bad = await unpack(lane.bad);
  const rates = beats.map((beat, i) => (bad[i] === 0 ? Math.round(60 / (beats[i + 1] - beat)) : NaN));
  return timedSeries(rates, beats);
}

const valuesOf = async (lane) => evenSeries(await unpack(lane.values), lane.step ?? 1);

const MAKERS = {
  probability: async (lane) => probabilityLane(lane, await unpack(lane.values), await unpack(lane.masked)),
  trend: async (lane) => trendLane(lane, await valuesOf(lane)),
  heart: async (lane, beats) => trendLane(lane, await heartRates(lane, beats)),
  stages: async (lane) => levelsLane(lane, await valuesOf(lane)),
  position: async (lane) => levelsLane(lane, await valuesOf(lane)),
  snoring: async (lane) => loudnessLane(lane, await valuesOf(lane)),
  faults: async (lane) => faultsLane(lane, await valuesOf(lane)),
  waveform: async (lane, beats) => waveformLane(lane, await unpackWaveform(lane), lane.withBeats && beats),
  breathing: async (lane) => breathingLane(lane, await unpackWaveform(lane)),
  events: async (lane) => eventsLane(lane, await unpackEvents(lane)),
  reference: async (lane) => eventsLane(lane, await unpackEvents(lane)),
  excluded: async (lane) => excludedLane(lane, lane.spans),
};

export async function unpackLanes(night) {
  const beats = night.beats && (await unpack(night.beats));
  return Promise.all(night.lanes.map((lane) => MAKERS[lane.kind](lane, beats)));
}
