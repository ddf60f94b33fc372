"""Heart beats, ECG, pulse and oxygen saturation.

`traits` draws what stays the same in all of a subject's nights; `rng` draws the rest.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from apneaflow.acquire.simulation import courses
from apneaflow.acquire.simulation.courses import COURSE_HZ
from apneaflow.acquire.simulation.sleep import Sleep, slow_noise
from apneaflow.shared.arrays import Floats

WAVE_HZ = 100
SPO2_HZ = 1

# P, Q, R, S and T: seconds from the R peak, width in seconds, height in mV.
_ECG_WAVES = (
    (-0.17, 0.022, 0.12), (-0.035, 0.01, -0.1), (0.0, 0.012, 1.0), (0.035, 0.011, -0.22),
    (0.25, 0.045, 0.28),
)  # fmt: skip


def beat_times(sleep: Sleep, traits: Generator, rng: Generator) -> Floats:
    """The heart slows during an event and surges after it."""
    rest_bpm, breath_hz = traits.uniform(52, 74), traits.uniform(0.2, 0.3)
    sinus_depth, response = traits.uniform(0.02, 0.05), traits.uniform(0.7, 1.3)
    during = courses.during_events(sleep)
    length = len(during)
    breaths = np.cumsum(breath_hz * (1 + 0.08 * slow_noise(rng, length, 80))) / COURSE_HZ
    unrest = courses.by_stage(sleep, {"wake": 2, "n1": 1.3, "n2": 1, "n3": 0.6, "rem": 1.7})
    log_rate = (
        courses.by_stage(sleep, {"wake": 0.1, "n1": 0.03, "n2": 0, "n3": -0.03, "rem": 0.05})
        + sinus_depth * (1 - 0.7 * during) * np.sin(2 * np.pi * breaths)
        + 0.03 * slow_noise(rng, length, 300 * COURSE_HZ)
        + 0.015 * unrest * slow_noise(rng, length, 20 * COURSE_HZ)
        + 0.012 * unrest * slow_noise(rng, length, 4 * COURSE_HZ)
        + 0.015 * rng.standard_normal(length)
        + response * (0.17 * courses.arousals(sleep) - 0.06 * during)
    )
    beats_so_far = np.cumsum(rest_bpm / 60 * np.exp(log_rate)) / COURSE_HZ
    whole_beats = np.arange(1, beats_so_far[-1])
    return np.round(np.interp(whole_beats, beats_so_far, courses.times(sleep)), 3)


def ecg_mv(sleep: Sleep, beats_s: Floats, traits: Generator, rng: Generator) -> Floats:
    """The R wave swells during an event."""
    heights = traits.uniform(0.8, 1.3) * traits.uniform(0.85, 1.15, len(_ECG_WAVES))

    def complex_at(lag_s: Floats) -> Floats:
        waves = [mv * _bell(lag_s - centre_s, width_s) for centre_s, width_s, mv in _ECG_WAVES]
        return np.asarray((heights[:, None] * waves).sum(axis=0))

    sizes = 1 + 0.2 * courses.at(courses.during_events(sleep), beats_s)
    sizes = sizes + 0.03 * rng.standard_normal(len(beats_s))
    clean = _repeat_at(beats_s, sizes, complex_at, sleep)
    wander = 0.06 * slow_noise(rng, len(clean), 3 * WAVE_HZ)
    return clean + wander + 0.015 * rng.standard_normal(len(clean))


def transit_ms(sleep: Sleep, traits: Generator, rng: Generator) -> Floats:
    """From the R peak to the pulse's steepest upstroke: up in an event, down after it."""
    during = courses.during_events(sleep)
    drift = 4 * slow_noise(rng, len(during), 200 * COURSE_HZ)
    swing = 10 * during - 22 * courses.arousals(sleep)
    jitter = 1.5 * slow_noise(rng, len(during), 8)
    return np.asarray(traits.uniform(200, 280) + drift + swing + jitter)


def ppg(sleep: Sleep, beats_s: Floats, transit: Floats, rng: Generator) -> Floats:
    def pulse_at(lag_s: Floats) -> Floats:
        # A bell is steepest one width before its peak, which puts that point at lag 0.
        systolic = _bell(lag_s - 0.05, np.where(lag_s < 0.05, 0.05, 0.11))
        return systolic + 0.3 * _bell(lag_s - 0.33, 0.07)

    arrivals_s = beats_s + courses.at(transit, beats_s) / 1000
    sizes = 1 - 0.3 * courses.at(courses.arousals(sleep), beats_s)
    clean = _repeat_at(arrivals_s, sizes, pulse_at, sleep)
    wander = 0.05 * slow_noise(rng, len(clean), 4 * WAVE_HZ)
    return clean + wander + 0.002 * rng.standard_normal(len(clean))


def spo2_percent(sleep: Sleep, traits: Generator, rng: Generator) -> Floats:
    """Whole percents, lowest some 15 s after an event ends."""
    baseline, depth = traits.uniform(94.5, 98), traits.uniform(5.5, 9)
    desaturations = courses.after_events(sleep, peak_s=traits.uniform(10, 20), rise_s=26, fall_s=14)
    level = baseline - depth * courses.at(desaturations, courses.times(sleep, SPO2_HZ))
    noise = 0.4 * slow_noise(rng, len(level), 120) + 0.3 * slow_noise(rng, len(level), 6)
    return np.asarray(np.minimum(np.round(level + noise), 100))


def _bell(offset: Floats, width: Floats | float) -> Floats:
    return np.exp(-0.5 * (offset / width) ** 2)


def _repeat_at(
    centres_s: Floats, sizes: Floats, shape: Callable[[Floats], Floats], sleep: Sleep
) -> Floats:
    """The sum of one scaled `shape` around each centre, which need not fall on a sample."""
    length = sleep.duration_s * WAVE_HZ
    reach = np.arange(round(-0.3 * WAVE_HZ), round(0.6 * WAVE_HZ))
    where = np.round(centres_s * WAVE_HZ).astype(int)[:, None] + reach
    lags_s = np.arange(-0.32, 0.62, 0.0005)
    values = sizes[:, None] * np.interp(where / WAVE_HZ - centres_s[:, None], lags_s, shape(lags_s))
    inside = (where >= 0) & (where < length)
    return np.asarray(np.bincount(where[inside], values[inside], length), dtype=np.float64)
