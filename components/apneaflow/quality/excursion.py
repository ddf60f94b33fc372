"""How far each breath swings, from any breathing sensor: any rate, unit or polarity."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from apneaflow.shared.arrays import Floats, highest_of_windows, runs
from apneaflow.shared.recording import Channel

GRID_HZ = 4
_LOBES = 6  # of the interpolating sinc
_SMOOTHING = np.array([1, 3, 4, 3, 1]) / 12  # passes breaths, and stops heartbeats and snores
_DRIFT_S = 9
_BREATH_RANGE_S = (3.0, 8.0)
SPECTRUM_S = 32
_BINS = np.arange(2, 25)
RATES_HZ = _BINS / SPECTRUM_S  # from 4 to 45 breaths a minute
USUAL_RATES, FAST_RATES = slice(0, 14), slice(8, None)  # up to 28; and from 19
_ROWS_A_BLOCK = 2048


@dataclass(frozen=True, eq=False)
class Breaths:
    """GRID_HZ values a second, NaN where the sensor gave none."""

    wave: Floats  # without its drift
    excursion: Floats
    breath_s: float  # the night's usual length of one


def breaths_of(channel: Channel, seconds: int) -> Breaths:
    grid = on_grid(channel, seconds)
    breaths = breaths_in(without_drift(grid))
    if 2 * breaths.breath_s <= _DRIFT_S:
        return breaths
    # A median over less than two slow breaths would swing with them.
    return breaths_in(without_drift(grid, 2 * breaths.breath_s))


def breaths_in(wave: Floats) -> Breaths:
    """A moment is as quiet as the quietest breath's length that holds it, so edges stay sharp."""
    known = np.nan_to_num(wave)
    breath_s = _usual_breath_s(known)
    half = math.ceil(breath_s * GRID_HZ / 2)
    swing = highest_around(known, half) + highest_around(-known, half)
    excursion = -highest_around(-swing, half)
    return Breaths(wave, np.where(np.isnan(wave), np.nan, excursion), breath_s)


def on_grid(channel: Channel, seconds: int) -> Floats:
    samples, rate_hz = channel.samples, channel.rate_hz
    grid = np.full(seconds * GRID_HZ, np.nan)
    resampled = _averaged if rate_hz >= GRID_HZ else _interpolated
    for start, end in runs(np.isfinite(samples)).tolist():
        first = math.ceil(start / rate_hz * GRID_HZ)
        last = min(math.ceil(end / rate_hz * GRID_HZ), len(grid))
        if first < last:
            at = np.arange(first, last) * (rate_hz / GRID_HZ) - start
            grid[first:last] = resampled(samples[start:end], at)
    return grid


def _averaged(samples: Floats, at: Floats) -> Floats:
    starts = np.clip(at.astype(np.intp), 0, len(samples) - 1)
    counts = np.maximum(np.diff(starts, append=len(samples)), 1)
    return np.asarray(np.add.reduceat(samples, starts, dtype=float) / counts)


def _interpolated(samples: Floats, at: Floats) -> Floats:
    """At 1 Hz a straight line would miss a breath's peaks by up to 30%, the fall of a hypopnea."""
    whole = at.astype(np.intp)
    steps = 64
    offsets = np.arange(1 - _LOBES, _LOBES + 1)
    distance = np.arange(steps) / steps - offsets[:, None]
    weights = np.sinc(distance) * np.sinc(distance / _LOBES)
    weights /= weights.sum(axis=0)
    phase = ((at - whole) * steps).astype(np.intp)
    values = np.zeros(len(at))
    for offset, weight in zip(offsets, weights, strict=True):
        values += samples.take(whole + offset, mode="clip") * weight[phase]
    return values


def without_drift(grid: Floats, over_s: float = _DRIFT_S) -> Floats:
    """Less a running median: a linear filter would ring from a gasp into the apnea beside it."""
    missing = np.isnan(grid)
    if missing.all():
        return grid
    index = np.arange(len(grid))
    whole = np.interp(index, index[~missing], grid[~missing])
    smooth = np.convolve(np.pad(whole, len(_SMOOTHING) // 2, mode="edge"), _SMOOTHING, "valid")
    width = 2 * round(over_s * GRID_HZ / 2) + 1
    drift = quantile_of_windows(np.pad(smooth, width // 2, mode="reflect"), width, 0.5, GRID_HZ)
    return np.where(missing, np.nan, smooth - np.interp(index, index[::GRID_HZ], drift))


def quantile_of_windows(values: Floats, width: int, quantile: float | Floats, step: int) -> Floats:
    """Of values[0:width], values[step:step + width] and so on. A column a quantile, of several."""
    windows = sliding_window_view(values, width)[::step]
    rank = np.round(np.multiply(quantile, width - 1)).astype(int)
    return np.concatenate(
        [
            np.sort(windows[first : first + _ROWS_A_BLOCK], axis=1)[:, rank].copy()
            for first in range(0, len(windows), _ROWS_A_BLOCK)
        ]
    )


def highest_around(values: Floats, half: int) -> Floats:
    """The running maximum from `half` before to `half` after."""
    return highest_of_windows(np.pad(values, half, mode="edge"), 2 * half + 1)


def each_second(values: Floats) -> Floats:
    return np.asarray(values.reshape(-1, GRID_HZ).mean(axis=1))


def spectra(wave: Floats) -> Floats:
    """A row for each SPECTRUM_S, half overlapping: its power at RATES_HZ, as shares, or 0."""
    width = SPECTRUM_S * GRID_HZ
    known = np.pad(wave, (0, max(0, width - len(wave))), constant_values=np.nan)
    rows = sliding_window_view(known, width)[:: width // 2]
    rows = np.nan_to_num(rows - rows.mean(axis=1, keepdims=True)) * np.hanning(width)
    power = np.abs(np.fft.rfft(rows)[:, _BINS]) ** 2
    total = power[:, USUAL_RATES].sum(axis=1, keepdims=True)
    return np.asarray(power / np.where(total > 0, total, np.inf))


def _usual_breath_s(wave: Floats) -> float:
    """Weighted by the rate, or the slow swell of one event after another would win."""
    power = spectra(wave).sum(axis=0) * RATES_HZ
    return float(np.clip(1 / RATES_HZ[power.argmax()], *_BREATH_RANGE_S))
