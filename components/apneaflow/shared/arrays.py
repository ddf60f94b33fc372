"""Array types, and the few tools on them that would otherwise cost SciPy's slow import."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]


def runs(mask: Mask) -> Ints:
    """The [start, end) index pairs of each stretch of True, shape (n, 2)."""
    padded = np.zeros(len(mask) + 2, dtype=bool)
    padded[1:-1] = mask
    edges: Ints = (padded[1:] != padded[:-1]).nonzero()[0]
    return edges.reshape(-1, 2)


def median_around(values: Floats, width: int) -> Floats:
    """The running median over an odd width."""
    if len(values) == 0:
        return values
    half = width // 2
    windows = sliding_window_view(np.pad(values, half, mode="reflect"), width)
    return np.sort(windows, axis=1)[:, half].copy()


def fast_fft_size(length: int) -> int:
    """At least `length`. The FFT is slow at lengths with large prime factors."""
    return min(odd << (-(-length // odd) - 1).bit_length() for odd in (1, 3, 5, 9, 15))


def highest_of_windows(values: Floats, width: int) -> Floats:
    """The maximum of values[0:width], values[1:1 + width] and so on."""
    covered = 1
    while covered < width:
        shift = min(covered, width - covered)
        values, covered = np.maximum(values[:-shift], values[shift:]), covered + shift
    return values


def quantiles(values: Floats, *shares: float) -> list[float]:
    """As `np.quantile` gives them, which takes 20 times as long on a short array."""
    places = np.multiply(shares, len(values) - 1)
    found: list[float] = np.interp(places, np.arange(len(values)), np.sort(values)).tolist()
    return found
