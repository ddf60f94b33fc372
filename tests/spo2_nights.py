"""Nights of SpO2 with falls at known times."""

import numpy as np

from apneaflow.quality.masking import mask_faults
from apneaflow.quality.params import QualityParams
from apneaflow.shared.recording import Channel, Recording


def spo2_with_falls(depth_by_nadir_s, *, seconds=1800, rate_hz=1, level=96):
    """Each falls for 20 s, stays down for 10 s from its nadir on, and recovers in 10 s."""
    times_s = np.arange(int(seconds * rate_hz)) / rate_hz
    spo2 = np.full(len(times_s), float(level))
    for nadir_s, depth in depth_by_nadir_s.items():
        spo2 -= np.interp(times_s - nadir_s, (-20, 0, 10, 20), (0, depth, depth, 0))
    return spo2


def night_of(spo2, rate_hz=1):
    channel = Channel("SpO2", "spo2", rate_hz, "%", spo2)
    recording = Recording("night", len(spo2) / rate_hz, (channel,))
    return mask_faults(recording, ["spo2"], QualityParams())


def restless_spo2(seconds=4 * 3600):
    """Whole percent, with a fall about once a minute, at no fixed times."""
    rng = np.random.default_rng(0)
    nadirs_s = np.cumsum(rng.uniform(40, 90, seconds // 60))
    depths = rng.uniform(3, 7, len(nadirs_s))
    return np.round(
        spo2_with_falls(dict(zip(nadirs_s, depths, strict=True)), seconds=seconds, level=98)
    )
