"""Made-up beat times with a planted apnea rhythm, for the models that work from beats."""

import numpy as np

from apneaflow.shared.prepared import Prepared
from apneaflow.shared.recording import Recording
from apneaflow.shared.windows import UNLABELLED, Windows


def planted_beats(apnea, seed=0):
    """Beats that swing with the breath, and every 45 s in the minutes marked in `apnea`."""
    rng = np.random.default_rng(seed)
    t = np.arange(0, 60 * len(apnea), 0.25)
    cycle = 0.1 * np.sin(2 * np.pi * t / 45) * np.repeat(apnea, 240)
    breath = 0.03 * np.sin(2 * np.pi * t * rng.uniform(0.2, 0.3))
    rate_hz = rng.uniform(0.9, 1.2) * np.exp(cycle + breath + rng.normal(0, 0.02, len(t)))
    count = np.cumsum(rate_hz) * 0.25
    return np.interp(np.arange(1, count[-1]), count, t)


def night_of(beats_s, minutes, start_s=0.0, window_s=60.0):
    recording = Recording("night", start_s + window_s * minutes, beats_s=beats_s)
    usable = np.ones(int(recording.duration_s), dtype=bool)
    none = np.zeros(minutes, dtype=bool)
    starts = start_s + window_s * np.arange(minutes)
    windows = Windows(starts, window_s, np.full(minutes, UNLABELLED), none, none)
    return Prepared(recording, {"beats": usable}, (), {}), windows
