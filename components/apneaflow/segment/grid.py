"""Where a night's windows lie, and which of them have usable signal."""

import math

import numpy as np

from apneaflow.segment.coverage import covered_s
from apneaflow.segment.params import WindowParams
from apneaflow.shared.annotations import WindowLabels
from apneaflow.shared.arrays import Floats, Mask, runs
from apneaflow.shared.windows import UNLABELLED, Windows


def cut_windows(usable: Mask, params: WindowParams, scored: WindowLabels | None = None) -> Windows:
    """Unlabelled windows over `usable`, which has a value a second.

    With `scored`, they lie on the scorer's grid and cover all of it, also past the signal's end.
    """
    start_s: Floats
    if params.length_s is None:
        start_s, length_s = np.zeros(1), float(max(len(usable), 1))
    else:
        length_s = float(params.length_s)
        start_s = _starts(len(usable), length_s, scored)
    usable_s = covered_s(map(tuple, runs(usable)), start_s, length_s)
    masked = usable_s < params.min_usable_share * length_s
    return Windows(
        start_s=start_s,
        duration_s=length_s,
        labels=np.full(len(start_s), UNLABELLED, dtype=np.int8),
        masked=masked,
        declined=_long_spans(masked, params.max_unusable_s / length_s),
    )


def _starts(duration_s: float, length_s: float, scored: WindowLabels | None) -> Floats:
    offset_s, end_s = 0.0, duration_s
    if scored is not None and len(scored.start_s):
        offset_s = float(scored.start_s[0] % scored.duration_s)
        end_s = max(duration_s, float(scored.start_s[-1]) + scored.duration_s)
    return offset_s + length_s * np.arange(max(math.floor((end_s - offset_s) / length_s + 1e-9), 1))


def _long_spans(masked: Mask, max_windows: float) -> Mask:
    declined = np.zeros_like(masked)
    for start, end in runs(masked):
        # With no usable neighbour there is nothing to predict from.
        declined[start:end] = end - start > max_windows or end - start == len(masked)
    return declined
