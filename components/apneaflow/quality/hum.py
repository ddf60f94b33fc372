"""Mains hum: where it lands at a sampling rate, how strong it is, and its removal."""

import numpy as np

from apneaflow.shared.arrays import Floats

_MAINS_HZ = (50.0, 60.0)
_MIN_ALIAS_HZ = 3.5  # slower hum cannot be told from a pulse or a breath
_MIN_SAMPLES = 16  # fewer in a second fit a sine by chance
_NOTCH_WIDTH_HZ = 1.5


def hum_frequencies(rate_hz: float) -> list[float]:
    """Where the mains appear, folded below half the sampling rate."""
    aliases = {abs(mains - rate_hz * round(mains / rate_hz)) for mains in _MAINS_HZ}
    return sorted(alias for alias in aliases if alias >= _MIN_ALIAS_HZ)


def hum_power(rows: Floats, rate_hz: float) -> Floats:
    """The mean power at the mains frequencies in each row of centred samples."""
    frequencies, width = hum_frequencies(rate_hz), rows.shape[1]
    if not frequencies or width < _MIN_SAMPLES:
        return np.zeros(len(rows))
    phase = 2 * np.pi * np.outer(np.arange(width) / rate_hz, frequencies)
    # At half the sampling rate the sine vanishes, so keep only the directions that exist.
    basis, strength, _ = np.linalg.svd(np.hstack([np.cos(phase), np.sin(phase)]), False)
    basis = basis[:, strength > 1e-6].astype(rows.dtype)
    return np.asarray(np.square(rows @ basis).sum(axis=1) / width)


def notch_gain(hz: Floats, rate_hz: float) -> Floats:
    """0 at the mains frequencies, and 1 a few hertz away."""
    distance = (hz[:, None] - np.array(hum_frequencies(rate_hz))) / _NOTCH_WIDTH_HZ
    return np.asarray(np.prod(1 - np.exp(-(distance**2)), axis=1))


def without_hum(samples: Floats, rate_hz: float) -> Floats:
    """Finite samples, notched at the mains frequencies without delay."""
    gain = notch_gain(np.fft.rfftfreq(len(samples), 1 / rate_hz), rate_hz)
    return np.fft.irfft(np.fft.rfft(samples) * gain, len(samples))
