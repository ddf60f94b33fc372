// A series has `values` (NaN where missing), `timeOf(i)` and `indexAt(time)`. Times are seconds.

export function evenSeries(values, step, start = 0) {
  return { values, timeOf: (i) => start + i * step, indexAt: (time) => Math.floor((time - start) / step) };
}

export function timedSeries(values, times) {
  function indexAt(time) {
    let [low, high] = [0, times.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (times[middle] <= time) low = middle + 1;
      else high = middle;
    }
    return low - 1;
  }
  return { values, timeOf: (i) => times[i], indexAt };
}

// The indices in view, and one more on each side so that a line reaches the edges.
export function indicesIn(series, { from, to }) {
  return [Math.max(series.indexAt(from), 0), Math.min(series.indexAt(to) + 2, series.values.length)];
}

export function extent(series, view) {
  let [low, high] = [Infinity, -Infinity];
  const [first, end] = indicesIn(series, view);
  for (let i = first; i < end; i++) {
    if (series.values[i] < low) low = series.values[i];
    if (series.values[i] > high) high = series.values[i];
  }
  return low <= high ? [low, high] : null;
}

// Stretches of one code, as [code, from, to].
export function runsIn(series, view) {
  const runs = [];
  const [first, end] = indicesIn(series, view);
  for (let i = first; i < end; i++) {
    const code = series.values[i];
    if (i > first && code === series.values[i - 1]) runs.at(-1)[2] = series.timeOf(i + 1);
    else if (!Number.isNaN(code)) runs.push([code, series.timeOf(i), series.timeOf(i + 1)]);
  }
  return runs;
}
