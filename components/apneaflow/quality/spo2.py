"""Readings of SpO2 that no blood can give.

Oximeters hold a value and then catch up, so real desaturations fall in steps of over 10 points
and recover in still larger ones. The size of a step says little; its shape says more.
"""

import numpy as np

from apneaflow.quality.params import QualityParams
from apneaflow.quality.seconds import share_around, widened
from apneaflow.shared.arrays import Floats, Mask, median_around

_SLOWEST_SAMPLING_S = 4
_SPIKE_POINTS = 10
_EDGE_S, _EDGE_POINTS, _EDGE_CONTEXT_S = 8, 4, 31
_LONGEST_PLUNGE_S = 120
_ZIGZAG_POINTS, _ZIGZAGS_A_MINUTE, _VOTE_S = 1.5, 3, 181


def spurious(spo2: Floats, params: QualityParams) -> Mask:
    """Spikes, plunges, and dips beside a dropout, in a value a second with NaN for none."""
    known = ~np.isnan(spo2)
    values = spo2[known]
    spike = np.abs(values - median_around(values, 2 * _SLOWEST_SAMPLING_S + 1)) > _SPIKE_POINTS
    dip = median_around(values, _EDGE_CONTEXT_S) - values > _EDGE_POINTS
    found = _plunges(spo2, params.max_spo2_fall_percent)
    found[known] |= spike | (dip & widened(~known, _EDGE_S)[known])
    return found


def _plunges(spo2: Floats, max_fall: float) -> Mask:
    """From each sudden fall until half of it is made good. Among deep falls, it may be real."""
    found = np.zeros(len(spo2), dtype=bool)
    for start in np.flatnonzero(-np.diff(spo2) > max_fall) + 1:
        before = slice(max(0, start - _LONGEST_PLUNGE_S), start)
        if np.any(spo2[before][~found[before]] < spo2[start - 1] - max_fall / 2):
            continue
        span = slice(start, start + _LONGEST_PLUNGE_S)
        recovered = spo2[span] > (spo2[start - 1] + spo2[start]) / 2
        found[span] |= ~np.logical_or.accumulate(recovered)
    return found


def noisy(low: Floats, high: Floats) -> Mask:
    """Where the value zigzags faster than breathing can drive it."""
    steps = np.nan_to_num(np.diff(low))
    at = np.flatnonzero(steps)
    before, after = steps[at[:-1]], steps[at[1:]]
    zigzag = np.zeros(len(low), dtype=bool)
    zigzag[at[1:]] = (
        (before * after < 0)
        & (np.minimum(np.abs(before), np.abs(after)) > _ZIGZAG_POINTS)
        & (np.diff(at) <= _SLOWEST_SAMPLING_S)
    )
    restless = share_around(high - low > _ZIGZAG_POINTS, _VOTE_S) > 0.75
    return restless | (60 * share_around(zigzag, _VOTE_S) > _ZIGZAGS_A_MINUTE)
