"""Faults are found second by second. These are the tools for that grid."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from apneaflow.shared.arrays import Floats, Ints, Mask, runs
from apneaflow.shared.prepared import FaultKind

# The seconds lost to each kind of fault. Where kinds overlap, the first one names the fault.
Losses = dict[FaultKind, Mask]

_SAMPLES_A_BLOCK = 1 << 17


def second_blocks(samples: Floats, rate_hz: float, seconds: int) -> Iterator[tuple[slice, Floats]]:
    """A few seconds at a time, a row each. Seconds after the last sample are left out."""
    if len(samples) == 0:
        return
    width = min(math.ceil(rate_hz), len(samples))
    rows = sliding_window_view(samples, width)
    covered = min(seconds, math.ceil(len(samples) / rate_hz))
    step = max(1, _SAMPLES_A_BLOCK // width)
    for first in range(0, covered, step):
        block = slice(first, min(first + step, covered))
        starts = (np.arange(block.start, block.stop) * rate_hz).astype(np.intp)
        yield block, rows[np.minimum(starts, len(rows) - 1)]


def second_of(times_s: Floats, seconds: int) -> Ints:
    """The second that holds each time. A beat may stand at the very end."""
    return np.clip(times_s.astype(np.intp), 0, seconds - 1)


def covering(spans_s: Iterable[Iterable[float]], seconds: int) -> Mask:
    """The seconds that any (start, end) touches."""
    mask = np.zeros(seconds, dtype=bool)
    for start, end in spans_s:
        mask[max(0, math.floor(start)) : max(0, math.ceil(end))] = True
    return mask


def lasting(mask: Mask, at_least: int) -> Mask:
    """Only the stretches that are long enough."""
    spans = runs(mask)
    return covering(spans[spans[:, 1] - spans[:, 0] >= at_least], len(mask))


def share_around(mask: Mask, width: int) -> Floats:
    """The share of True in the window centred on each element, cut short at the ends."""
    total = np.concatenate(([0], np.cumsum(mask)))
    index = np.arange(len(mask))
    start, end = np.maximum(index - width // 2, 0), np.minimum(index + width // 2 + 1, len(mask))
    return np.asarray((total[end] - total[start]) / (end - start))


def widened(mask: Mask, by: int) -> Mask:
    return share_around(mask, 2 * by + 1) > 0


def lost(losses: Losses) -> Mask:
    return np.asarray(np.logical_or.reduce(list(losses.values())))


def median_or_zero(values: Floats) -> float:
    """Statistics stay finite when there is nothing to measure."""
    return float(np.median(values)) if len(values) else 0.0
