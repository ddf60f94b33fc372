"""An EEG channel whose spectrum follows the stage, with one band that marks events."""

from collections.abc import Mapping

import numpy as np
from numpy.random import Generator

from apneaflow.acquire.simulation import courses
from apneaflow.acquire.simulation.sleep import Sleep
from apneaflow.shared.annotations import EventKind, Stage
from apneaflow.shared.arrays import Floats

EEG_HZ = 128

_Band = tuple[float, float]

# Root mean square, in microvolts.
_RHYTHMS: Mapping[_Band, Mapping[Stage, float]] = {
    (0.5, 4): {"wake": 8, "n1": 12, "n2": 20, "n3": 45, "rem": 11},
    (4, 8): {"wake": 5, "n1": 10, "n2": 10, "n3": 11, "rem": 13},
    (8, 12): {"wake": 16, "n1": 6, "n2": 5, "n3": 4, "rem": 4},
    (12, 16): {"wake": 4, "n1": 3, "n2": 8, "n3": 4, "rem": 2},
    (16, 40): {"wake": 7, "n1": 4, "n2": 3, "n3": 2, "rem": 4.5},
}
_EVENT_UV: Mapping[EventKind, float] = {
    "obstructive": 28, "central": 11, "mixed": 22, "hypopnea": 17,
}  # fmt: skip


def eeg_uv(sleep: Sleep, event_band_hz: _Band, traits: Generator, rng: Generator) -> Floats:
    envelopes = [
        (band, traits.uniform(0.85, 1.15) * courses.by_stage(sleep, levels))
        for band, levels in _RHYTHMS.items()
    ]
    envelopes.append((event_band_hz, courses.during_events(sleep, _EVENT_UV)))
    samples: Floats = rng.standard_normal(sleep.duration_s * EEG_HZ)
    for band, envelope in envelopes:
        noise = _band_noise(rng, len(samples), band)
        samples += np.repeat(envelope, EEG_HZ // courses.COURSE_HZ) * noise
    return samples


def _band_noise(rng: Generator, length: int, band: _Band) -> Floats:
    low, high = (round(edge_hz * length / EEG_HZ) for edge_hz in band)
    spectrum = np.zeros(length // 2 + 1, dtype=np.complex64)
    spectrum[low:high] = rng.standard_normal(2 * (high - low), np.float32).view(np.complex64)
    noise = np.fft.irfft(spectrum, length)
    return np.asarray(noise / noise.std())
