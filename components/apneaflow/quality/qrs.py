"""The band of an ECG in which beats stand out, and the beats in it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from apneaflow.quality.hum import hum_frequencies, without_hum
from apneaflow.quality.seconds import median_around, second_blocks, second_of
from apneaflow.shared.arrays import Floats, Ints, Mask
from apneaflow.shared.recording import Channel

_WORKING_RATE_HZ = 100  # or up to twice that, so that the rate changes by a whole factor
_HIGH_PASS_HZ, _PASS_HZ, _STOP_HZ = 5.0, 24.0, 39.0  # 60 Hz hum folds to 40 Hz at 100 Hz
_STOP_DB = 60
_CHUNK_S, _MARGIN_S = 600, 10
_HEIGHT_S = 11
_MAX_HEIGHT, _MIN_HEIGHT = 1.5, 0.25  # of the usual height of the beats around
_SEARCH_S = 0.08
_REFRACTORY_S = 0.2
# sleepecg reads and writes past its buffers when a signal is only a few seconds long.
_MIN_DETECTOR_S = 30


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
    """The same band at every sampling rate, so that beat times do not depend on the rate."""
    from scipy import signal

    up = math.ceil(_WORKING_RATE_HZ / ecg.rate_hz)
    down = max(1, int(ecg.rate_hz // _WORKING_RATE_HZ))
    rate_hz = ecg.rate_hz * up / down
    taps, beta = signal.kaiserord(_STOP_DB, (_STOP_HZ - _PASS_HZ) / (ecg.rate_hz * up / 2))
    low_pass = signal.firwin(
        taps | 1, (_PASS_HZ + _STOP_HZ) / 2, window=("kaiser", beta), fs=ecg.rate_hz * up
    )
    high_pass = signal.butter(2, _HIGH_PASS_HZ, "highpass", fs=rate_hz, output="sos")
    hum_passes = any(at < _STOP_HZ for at in hum_frequencies(ecg.rate_hz))
    band = np.empty(math.ceil(len(ecg.samples) * up / down), dtype=np.float32)
    for core, padded in chunks(len(ecg.samples), ecg.rate_hz, down):
        part = bridged(ecg.samples[padded])
        part = part - part[0]
        if hum_passes:
            part = without_hum(part, ecg.rate_hz)
        first, stop = core.start * up // down, math.ceil(core.stop * up / down)
        # resample_poly would skip the filter where the rate stays the same.
        if up == down:
            part = signal.oaconvolve(part, low_pass, mode="same")
        else:
            part = signal.resample_poly(part, up, down, window=low_pass)
        part = signal.sosfiltfilt(high_pass, part, padlen=0)
        band[first:stop] = part[first - padded.start * up // down :][: stop - first]
    return band, rate_hz


def find_beats(band: QrsBand, usable: Mask) -> Floats:
    """Beat times in the usable seconds."""
    gain = np.divide(1, band.height, out=np.zeros(len(usable)), where=usable & (band.height > 0))
    found = [np.empty(0, dtype=np.intp)]
    for core, padded in chunks(len(band.samples), band.rate_hz):
        second = second_of(np.arange(padded.start, padded.stop) / band.rate_hz, len(usable))
        peaks = _detect(band.samples[padded] * gain[second], band.rate_hz) + padded.start
        found.append(peaks[(peaks >= core.start) & (peaks < core.stop)])
    times_s = _between_samples(band.samples, np.concatenate(found)) / band.rate_hz
    return np.asarray(times_s[np.diff(times_s, prepend=-np.inf) > _REFRACTORY_S])


def _detect(levelled: Floats, rate_hz: float) -> Ints:
    """The R peaks of a signal whose usual beat is 1 high."""
    from sleepecg import detect_heartbeats

    live = np.flatnonzero(np.abs(levelled) > _MIN_HEIGHT)
    if len(live) == 0:
        return live
    start = max(0, live[0] - round(rate_hz / 2))
    # One tall artefact would lift the detector's thresholds over the beats that follow.
    part = np.clip(levelled[start:], -_MAX_HEIGHT, _MAX_HEIGHT)
    part = np.pad(part, (0, round(_MIN_DETECTOR_S * rate_hz)))
    near = start + detect_heartbeats(part, rate_hz)
    reach = round(_SEARCH_S * rate_hz)
    near = near[near < len(levelled)]
    around = np.clip(near[:, None] + np.arange(-reach, reach + 1), 0, len(levelled) - 1)
    peaks = around[np.arange(len(near)), levelled[around].argmax(axis=1)]
    # In a pause, the detector lowers its thresholds until it finds something.
    return np.asarray(peaks[np.abs(levelled[around]).max(axis=1) > _MIN_HEIGHT])


def _between_samples(samples: Floats, peaks: Ints) -> Floats:
    """The top of the parabola through each peak and its two neighbours."""
    peaks = peaks[(peaks > 0) & (peaks < len(samples) - 1)]
    before, top, after = samples[peaks - 1], samples[peaks], samples[peaks + 1]
    bend = before - 2 * top + after
    shift = np.divide(before - after, 2 * bend, out=np.zeros(len(peaks)), where=bend < 0)
    return np.asarray(peaks + np.clip(shift, -0.5, 0.5))
