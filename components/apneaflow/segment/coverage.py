"""How much of each window a set of time spans covers."""

from collections.abc import Iterable

import numpy as np

from apneaflow.shared.arrays import Floats


def merge_spans(spans: Iterable[tuple[float, float]]) -> Floats:
    """Sorted (start, end) rows in which overlapping and touching spans are one."""
    merged: list[list[float]] = []
    for start, end in sorted(spans):
        if merged and start <= merged[-1][1]:
            merged[-1][1] = max(merged[-1][1], end)
        elif end > start:
            merged.append([start, end])
    return np.array(merged, dtype=float).reshape(-1, 2)


def covered_s(spans: Iterable[tuple[float, float]], start_s: Floats, length_s: float) -> Floats:
    merged = merge_spans(spans)
    if not len(merged):
        return np.zeros(len(start_s))
    lengths = merged[:, 1] - merged[:, 0]
    elapsed = np.column_stack([np.cumsum(lengths) - lengths, np.cumsum(lengths)]).ravel()
    before, after = np.interp([start_s, start_s + length_s], merged.ravel(), elapsed)
    return np.asarray(np.round(after - before, 6))


def longest_stretch_s(
    spans: Iterable[tuple[float, float]], start_s: Floats, length_s: float
) -> Floats:
    longest = np.zeros(len(start_s))
    for start, end in merge_spans(spans):
        touched = slice(*np.searchsorted(start_s, [start - length_s, end]))
        inside = np.minimum(end, start_s[touched] + length_s) - np.maximum(start, start_s[touched])
        longest[touched] = np.maximum(longest[touched], inside)
    return np.round(longest, 6)
