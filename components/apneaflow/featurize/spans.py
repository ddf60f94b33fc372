"""Filters and running means for slow series with holes, such as heart rate or SpO2."""

import numpy as np

from apneaflow.shared.arrays import Floats, Ints, Mask, fast_fft_size

# A mean over less than this share of its span says too little, and is NaN.
LEAST_KNOWN = 0.25
EDGE_S = 600


class Bands:
    """Zero-phase band-pass filters over one series, which must hold no NaN."""

    def __init__(self, values: Floats, rate_hz: float) -> None:
        # Mirrored ends keep the morning from wrapping round into the evening.
        self._edge, self._length = int(EDGE_S * rate_hz), len(values)
        padded = np.pad(values - values.mean(), self._edge, mode="reflect")
        self._size = fast_fft_size(len(padded))
        self._spectrum = np.fft.rfft(padded, self._size)
        self._hz = np.fft.rfftfreq(self._size, 1 / rate_hz)

    def between(self, low_hz: float, high_hz: float) -> Floats:
        gain = self._low_pass(high_hz) - self._low_pass(low_hz)
        filtered = np.fft.irfft(self._spectrum * gain, self._size)
        return filtered[self._edge : self._edge + self._length]

    def _low_pass(self, hz: float) -> Floats:
        return np.asarray(1 / (1 + np.square(np.square(np.square(self._hz / hz)))))


class Spans:
    """Means of a series' known samples around `centres`, which count samples from its start."""

    def __init__(self, centres: Floats, rate_hz: float, known: Mask) -> None:
        self._centres, self._rate_hz, self._known = centres, rate_hz, known
        self._known_before = np.concatenate([[0], np.cumsum(known)])

    def mean(self, values: Floats, width_s: float, shift_s: float = 0) -> Floats:
        first, last = self._bounds(width_s, shift_s)
        running = np.zeros(len(values) + 1)
        np.cumsum(np.where(self._known, values, 0), out=running[1:])
        count = self._known_before[last] - self._known_before[first]
        enough = count >= max(1, LEAST_KNOWN * width_s * self._rate_hz)
        return np.where(enough, (running[last] - running[first]) / np.maximum(count, 1), np.nan)

    def highest(self, values: Floats, width_s: float, shift_s: float = 0) -> Floats:
        first, last = self._bounds(width_s, shift_s)
        known = np.append(np.where(self._known, values, np.nan), np.nan)
        highest = np.fmax.reduceat(known, np.column_stack([first, last]).ravel())[::2]
        return np.where(last > first, highest, np.nan)

    def known_share(self, width_s: float) -> Floats:
        first, last = self._known_before[self._bounds(width_s, 0)]
        return np.asarray((last - first) / (width_s * self._rate_hz))

    def _bounds(self, width_s: float, shift_s: float) -> Ints:
        reach = (shift_s + np.array([[-width_s], [width_s]]) / 2) * self._rate_hz
        return np.asarray(np.clip(np.rint(self._centres + reach), 0, len(self._known)), dtype=int)


def neighbour_mean(values: Floats, reach: int) -> Floats:
    """A triangular mean over `reach` windows either side. It skips NaN."""
    if len(values) == 0:
        return values
    kernel = np.bartlett(2 * reach + 3)[1:-1]
    known = ~np.isnan(values)
    total = np.convolve(np.where(known, values, 0), kernel)[reach : reach + len(values)]
    weight = np.convolve(known, kernel)[reach : reach + len(values)]
    return np.asarray(total / np.where(weight > 0, weight, np.nan))


def delayed(values: Floats, samples: int) -> Floats:
    """The series `samples` later (earlier if negative), holding its end values."""
    reach = abs(samples)
    return np.pad(values, reach, mode="edge")[reach - samples :][: len(values)]
