"""Small signals whose truth is known."""

import numpy as np

from apneaflow.quality.masking import mask_faults
from apneaflow.quality.params import QualityParams
from apneaflow.shared.recording import Channel, Recording

PARAMS = QualityParams()


def channel(role, samples, rate_hz):
    return Channel(role.upper(), role, rate_hz, "", np.asarray(samples, dtype=np.float32))


def assess_signal(role, samples, rate_hz, inputs=None, **fields):
    channels = (channel(role, samples, rate_hz),)
    recording = Recording("night", len(samples) / rate_hz, channels, **fields)
    return mask_faults(recording, inputs or [role], PARAMS)


def assess_ecg(samples, rate_hz, **fields):
    return assess_signal("ecg", samples, rate_hz, ["beats"], **fields)


def assess_beats(beats_s):
    return mask_faults(Recording("night", beats_s[-1], beats_s=beats_s), ["beats"], PARAMS)


def spans(prepared):
    return [(fault.kind, fault.start_s, fault.end_s) for fault in prepared.faults]


def apneic_beats(duration_s):
    """The heart rate slows for 40 s and then leaps, between 48 and 100 a minute."""
    times = [0.5]
    while times[-1] < duration_s - 2:
        times.append(times[-1] + np.interp(times[-1] % 50, [0, 40, 44, 50], [0.7, 1.25, 0.6, 0.7]))
    return np.array(times)


def ecg(beats_s, duration_s, rate_hz):
    time = np.arange(round(duration_s * rate_hz)) / rate_hz
    since = time - beats_s[np.searchsorted((beats_s[1:] + beats_s[:-1]) / 2 + 0.1, time)]
    waves = [(-0.16, 0.025, 0.12), (0, 0.012, 1), (0.035, 0.012, -0.2), (0.26, 0.05, 0.3)]
    shape = sum(height * np.exp(-0.5 * ((since - at) / width) ** 2) for at, width, height in waves)
    return shape + 0.2 * np.sin(time) + white(len(time)) * 0.01


def white(count):
    return np.random.default_rng(0).normal(size=count)


def coloured(count, rate_hz, gain):
    hz = np.fft.rfftfreq(count, 1 / rate_hz)
    noise = np.fft.irfft(np.fft.rfft(white(count)) * gain(hz), count)
    return noise / noise.std()


def sine(hz, count, rate_hz):
    return np.sin(2 * np.pi * hz * np.arange(count) / rate_hz + 1)


def distances(times_s, to_s):
    """From each time to the nearest of the others."""
    return to_s[np.searchsorted((to_s[1:] + to_s[:-1]) / 2, times_s)] - times_s
