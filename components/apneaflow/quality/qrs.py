"""The band of an ECG in which beats stand out, and the beats in it."""

import importlib.util
import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, lru_cache
from importlib.machinery import PathFinder
from types import ModuleType

import numpy as np

from apneaflow.quality.seconds import second_blocks, second_of
from apneaflow.quality.waveforms import notch_gain
from apneaflow.shared.arrays import Floats, Ints, Mask, fast_fft_size, median_around
from apneaflow.shared.recording import Channel

_WORKING_RATE_HZ = 100
_HIGH_PASS_HZ, _STOP_HZ, _FADE_SHARE = 5.0, 39.0, 0.4
_CHUNK_S, _MARGIN_S = 600, 10
_HEIGHT_S = 11
_MAX_HEIGHT, _MIN_HEIGHT = 1.5, 0.25  # of the usual height of the beats around
_REFRACTORY_S, _T_WAVE_S = 0.2, 0.45
# sleepecg reads and writes past its buffers when a signal is only a few seconds long.
_PADDING_S = 30

_BAND_HZ = np.array([5.0, 30.0])
_SLOPE = np.array([-1.0, -2.0, 0.0, 2.0, 1.0])
_INTEGRATION_S = 0.15


@dataclass(frozen=True, eq=False)
class QrsBand:
    samples: Floats  # turned so that the R waves point up
    rate_hz: float
    height: Floats  # for each second, that of the beats around it
    contrast: Floats  # for each second, its peaks over its background


def chunks(length: int, rate_hz: float, multiple: int = 1) -> Iterator[tuple[slice, slice]]:
    """Consecutive parts of a signal, each also with margins in which a filter can settle."""
    size, margin = (math.ceil(s * rate_hz / multiple) * multiple for s in (_CHUNK_S, _MARGIN_S))
    for start in range(0, length, size):
        stop = min(start + size, length)
        yield slice(start, stop), slice(max(start - margin, 0), min(stop + margin, length))


def bridged(samples: Floats) -> Floats:
    """Straight lines across missing samples, so that a filter sees no step."""
    known = np.isfinite(samples)
    if known.all():
        return samples
    if not known.any():
        return np.zeros_like(samples)
    return np.asarray(np.interp(np.arange(len(samples)), np.flatnonzero(known), samples[known]))


def qrs_band(ecg: Channel, seconds: int) -> QrsBand:
    samples, rate_hz = _filtered(ecg)
    up, down, background = np.zeros((3, seconds))
    for block, rows in second_blocks(samples, rate_hz, seconds):
        up[block], down[block] = rows.max(axis=1), -rows.min(axis=1)
        background[block] = np.sort(np.abs(rows), axis=1)[:, rows.shape[1] // 2]
    peak = np.maximum(up, down)
    peak[1:] = np.maximum(peak[1:], peak[:-1])  # at a slow rate, not every second has a beat
    contrast = np.divide(peak, background, out=np.zeros(seconds), where=background > 0)
    if np.dot(np.sign(up - down), np.minimum(contrast, 20) ** 2) < 0:  # clear seconds decide
        np.negative(samples, out=samples)
    return QrsBand(samples, rate_hz, median_around(peak, _HEIGHT_S), contrast)


def _filtered(ecg: Channel) -> tuple[Floats, float]:
    """The same band and rate from every ECG, so that beat times do not depend on its rate."""
    ratio = Fraction(_WORKING_RATE_HZ / ecg.rate_hz).limit_denominator(math.ceil(ecg.rate_hz))
    up, down = ratio.numerator, ratio.denominator
    steps = fast_fft_size(math.ceil((_CHUNK_S + 4 * _MARGIN_S) * ecg.rate_hz / down))
    bins = steps * min(up, down) // 2 + 1
    gain = _gain(np.arange(bins) * ecg.rate_hz / (steps * down), ecg.rate_hz).astype(np.float32)
    band = np.empty(math.ceil(len(ecg.samples) * ratio), dtype=np.float32)
    for core, padded in chunks(len(ecg.samples), ecg.rate_hz, down):
        part = bridged(ecg.samples[padded])
        # With both ends at zero, the padding of the transform adds no step.
        part = part - np.linspace(part[0], part[-1], len(part), dtype=part.dtype)
        part = np.fft.irfft(np.fft.rfft(part, steps * down)[:bins] * gain, steps * up)
        first, stop = int(core.start * ratio), math.ceil(core.stop * ratio)
        band[first:stop] = part[first - int(padded.start * ratio) :][: stop - first]
    return band, ecg.rate_hz * up / down


def _gain(hz: Floats, recorded_at_hz: float) -> Floats:
    """A smooth pass band without delay, notched where hum folds into it."""
    stop_hz = min(_STOP_HZ, recorded_at_hz / 2)
    fade = np.clip((stop_hz - hz) / (_FADE_SHARE * stop_hz), 0, 1)
    gain = np.sin(np.pi / 2 * fade) ** 2 * hz**4 / (hz**4 + _HIGH_PASS_HZ**4)
    return np.asarray(gain * notch_gain(hz, recorded_at_hz))


def find_beats(band: QrsBand, usable: Mask) -> Floats:
    """Beat times in the usable seconds."""
    gain = np.divide(1, band.height, out=np.zeros(len(usable)), where=usable & (band.height > 0))
    found = [np.empty(0, dtype=np.intp)]
    for core, padded in chunks(len(band.samples), band.rate_hz):
        second = second_of(np.arange(padded.start, padded.stop) / band.rate_hz, len(usable))
        peaks = _detect(band.samples[padded] * gain[second], band.rate_hz) + padded.start
        found.append(peaks[(peaks >= core.start) & (peaks < core.stop)])
    peaks, edge = np.concatenate(found), _REFRACTORY_S * band.rate_hz
    peaks = peaks[(peaks > edge) & (peaks < len(band.samples) - edge)]  # filters ring at the ends
    times_s = _between_samples(band.samples, peaks) / band.rate_hz
    return np.asarray(times_s[np.diff(times_s, prepend=-np.inf) > _REFRACTORY_S])


def _detect(levelled: Floats, rate_hz: float) -> Ints:
    """The R peaks of a signal whose usual beat is 1 high."""
    live = np.flatnonzero(np.abs(levelled) > _MIN_HEIGHT)
    if len(live) == 0:
        return live
    start = max(0, live[0] - round(rate_hz / 2))
    # One tall artefact would lift the detector's thresholds over the beats that follow.
    part = np.clip(levelled[start:], -_MAX_HEIGHT, _MAX_HEIGHT)
    part = np.pad(part, (0, round(_PADDING_S * rate_hz)))
    near = start + detect_beats(part, rate_hz)
    return _tallest_nearby(levelled, near[near < len(levelled)], rate_hz)


def _tallest_nearby(levelled: Floats, near: Ints, rate_hz: float) -> Ints:
    """Mend the detector's guesses.

    When a beat is late, it lowers its thresholds until it finds something. That may be a ripple,
    a T wave, or a P wave whose refractory time then hides the beat itself.
    """
    reach = round(_REFRACTORY_S * rate_hz)
    for _ in range(2):  # the first move may end on the flank of a beat
        around = np.clip(near[:, None] + np.arange(-reach, reach + 1), 0, len(levelled) - 1)
        place = levelled[around].argmax(axis=1)
        near = around[np.arange(len(near)), place]
    size = np.abs(levelled[around]).max(axis=1)  # an ectopic beat may point down
    real = (size > _MIN_HEIGHT) & (place > 0) & (place < 2 * reach)
    peaks, first = np.unique(near[real], return_index=True)
    size = size[real][first]
    t_wave = (np.diff(peaks) < _T_WAVE_S * rate_hz) & (size[1:] < size[:-1] / 2)
    return np.delete(peaks, np.flatnonzero(t_wave) + 1)


def _between_samples(samples: Floats, peaks: Ints) -> Floats:
    """The top of the parabola through each peak and its two neighbours."""
    before, top, after = samples[peaks - 1], samples[peaks], samples[peaks + 1]
    bend = before - 2 * top + after
    shift = np.divide(before - after, 2 * bend, out=np.zeros(len(peaks)), where=bend < 0)
    return np.asarray(peaks + np.clip(shift, -0.5, 0.5))


def detect_beats(ecg: Floats, rate_hz: float) -> Ints:
    """Pan and Tompkins' guesses. The signal must end in a second of zeros, or more.

    This is SleepECG's detector, without the second that importing SleepECG takes: its package loads
    scipy.stats, numba and requests. The detector is two functions of its C extension, so that is
    loaded alone. They are private: tests compare this function with the public
    `detect_heartbeats`, which also stands in where they are absent.
    """
    kernels = _kernels()
    if kernels is None:
        from sleepecg.heartbeats import detect_heartbeats

        return np.asarray(detect_heartbeats(ecg, rate_hz))
    # The first seconds set the thresholds, so a flat start is left out.
    first = int(np.argmax(ecg != ecg[0])) if ecg[1] == ecg[0] else 0
    size = fast_fft_size(len(ecg))
    spectrum = np.fft.rfft(ecg[first:], size) * _band_pass(size, rate_hz)
    filtered = np.fft.irfft(spectrum, size)[: len(ecg) - first]
    slope = np.correlate(filtered, _SLOPE, mode="same")
    energy = kernels._squared_moving_integration(slope, int(_INTEGRATION_S * rate_hz))
    return first + np.flatnonzero(kernels._thresholding(filtered, energy, rate_hz))


@cache
def _kernels() -> ModuleType | None:
    package = importlib.util.find_spec("sleepecg")
    folders = package.submodule_search_locations if package else []
    spec = PathFinder.find_spec("sleepecg._heartbeat_detection", folders)
    if spec is None or spec.loader is None:
        return None
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module if {"_squared_moving_integration", "_thresholding"} <= {*dir(module)} else None


@lru_cache(maxsize=4)
def _band_pass(size: int, rate_hz: float) -> Floats:
    """The gain of a second-order Butterworth filter that is run forwards and backwards."""
    low, high = np.tan(np.pi * _BAND_HZ / rate_hz)
    warped = np.tan(np.pi * np.fft.rfftfreq(size))
    inside = np.square(np.square(warped * (high - low)))
    return np.asarray(inside / (inside + np.square(np.square(warped**2 - low * high))))
