"""Faults and rhythm of a series of beat times."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from apneaflow.quality.character import beat_sharpness
from apneaflow.quality.params import QualityParams
from apneaflow.quality.seconds import (
    Losses,
    covering,
    median_or_zero,
    second_of,
    share_around,
)
from apneaflow.shared.arrays import Floats, Mask, median_around, runs

# A running median follows the swings of apnea, which last for several beats.
_NEIGHBOURS = 5
_MAX_DEVIATION = 0.3
_VOTE_S = 61
_PATTERN_BEATS = (2, 3, 4)  # bigeminy, trigeminy, quadrigeminy
_PATTERN_TOLERANCE = 0.1
_ZIGZAG = 0.12
_VARIABILITY_BEATS = 60

_BLOCK, _STEP = 64, 16  # in intervals
_SMOOTHING_BLOCKS = 9
_MATCH_S = 0.031  # the published 30 ms, clear of the steps of a 100 Hz clock
# A span lasts while its entropy is over the first, and counts if that ever passes the second.
_ENTROPY_TO_LAST, _ENTROPY_TO_COUNT = -1.5, -0.8
_LAGS = range(1, 9)
# As log ratios. Under the first the beats have a pattern; over the second they are noise.
_LEAST_SCATTER, _MOST_SCATTER = 0.06, 0.35


def assess_beats(
    beats_s: Floats, duration_s: float, seconds: int, params: QualityParams
) -> tuple[Losses, dict[str, float]]:
    """The rhythm is judged outside the masked stretches, so that noise is not an arrhythmia."""
    intervals = np.diff(beats_s)
    bad = bad_intervals(intervals, params)
    silent = _silent(beats_s, duration_s, seconds, params)
    interval_at = np.searchsorted(beats_s, np.arange(seconds) + 0.5)
    in_bad = np.concatenate(([False], senseless(intervals, bad, params), [False]))[interval_at]
    implausible = np.zeros(seconds, dtype=bool)
    implausible[~silent] = share_around(in_bad[~silent], _VOTE_S) > params.max_bad_interval_share
    possible = _possible(intervals, params)
    in_episode = np.zeros_like(possible)
    if params.mask_fibrillation:
        in_episode = _episodes(intervals, possible)
    irregular = np.concatenate(([False], in_episode, [False]))[interval_at]
    real = possible & ~implausible[second_of(beats_s[1:], seconds)]
    trusted = real & ~in_episode
    statistics = {
        "median_heart_rate": median_or_zero(60 / intervals[real]),
        "bad_interval_fraction": _share(bad),
        "irregularity": _irregularity(intervals[trusted]),
        "variability": _variability(intervals[trusted]),
        "sharpness": beat_sharpness(intervals[trusted & ~bad]),
    }
    return {"dropout": silent, "irregular": irregular, "implausible": implausible}, statistics


def _episodes(intervals: Floats, possible: Mask) -> Mask:
    """An impossible interval belongs to an episode that it interrupts."""
    found = np.concatenate(([False], fibrillating(intervals[possible]), [False]))
    seen = np.cumsum(possible)
    return np.asarray(found[seen] & (possible | found[seen + 1]))


def senseless(intervals: Floats, bad: Mask, params: QualityParams) -> Mask:
    """The bad intervals, but for those of a repeating pattern: such beats are ectopic, and real."""
    patterned = np.zeros(len(intervals), dtype=bool)
    for lag in _PATTERN_BEATS:
        repeats = np.abs(intervals[lag:] - intervals[:-lag]) < _PATTERN_TOLERANCE * intervals[lag:]
        patterned[lag:-lag] |= repeats[lag:] & repeats[:-lag]
    return bad & ~(patterned & _possible(intervals, params))


def _possible(intervals: Floats, params: QualityParams) -> Mask:
    shortest, longest = 60 / params.max_heart_rate_bpm, 60 / params.min_heart_rate_bpm
    return (intervals >= shortest) & (intervals <= longest)


def bad_intervals(intervals: Floats, params: QualityParams) -> Mask:
    usual = median_around(intervals, _NEIGHBOURS)
    return ~_possible(intervals, params) | (np.abs(intervals - usual) > _MAX_DEVIATION * usual)


def _silent(beats_s: Floats, duration_s: float, seconds: int, params: QualityParams) -> Mask:
    """The whole seconds inside each long stretch without a beat."""
    if len(beats_s) < 2:
        return np.ones(seconds, dtype=bool)
    starts = np.concatenate(([0.0], np.floor(beats_s) + 1))
    ends = np.concatenate((np.floor(beats_s), [seconds]))
    long = np.diff(beats_s, prepend=0.0, append=duration_s) > params.max_beat_gap_s
    return covering(zip(starts[long], ends[long], strict=True), seconds)


def _irregularity(intervals: Floats) -> float:
    """The share of intervals far longer, or far shorter, than both their neighbours.

    Apnea moves the heart rate as far, but in one direction for several beats.
    """
    steps = np.diff(np.log(intervals))
    up, down = steps > _ZIGZAG, steps < -_ZIGZAG
    return _share((up[:-1] & down[1:]) | (down[:-1] & up[1:]))


def _variability(intervals: Floats) -> float:
    """The usual coefficient of variation over about a minute. Near zero, the heart is paced."""
    width = max(1, min(_VARIABILITY_BEATS, len(intervals)))
    blocks = intervals[: len(intervals) // width * width].reshape(-1, width)
    return median_or_zero(blocks.std(axis=1) / blocks.mean(axis=1))


def _share(mask: Mask) -> float:
    return float(mask.mean()) if len(mask) else 0.0


def fibrillating(intervals: Floats) -> Mask:
    """Where the intervals are irregular without a pattern, as in atrial fibrillation.

    For each interval. All must be of a possible length.
    """
    if len(intervals) < _BLOCK:
        return np.zeros(len(intervals), dtype=bool)
    blocks = sliding_window_view(intervals.astype(np.float32), _BLOCK)[::_STEP]
    scatter = _scatter(np.log(blocks))
    patternless = (scatter > _LEAST_SCATTER) & (scatter < _MOST_SCATTER)
    entropy = np.full(len(blocks), -np.inf)
    entropy[patternless] = _entropy(blocks[patternless])
    entropy = median_around(entropy, _SMOOTHING_BLOCKS)
    found = np.zeros(len(blocks), dtype=bool)
    for start, end in runs(entropy > _ENTROPY_TO_LAST):
        found[start:end] = entropy[start:end].max() > _ENTROPY_TO_COUNT
    nearest_block = (np.arange(len(intervals)) - (_BLOCK - _STEP) // 2) // _STEP
    return np.asarray(found[np.clip(nearest_block, 0, len(blocks) - 1)])


def _scatter(logs: Floats) -> Floats:
    """How far an interval usually lies from an earlier one, at the lag that foretells it best.

    The swings of apnea are smooth, and breathing and bigeminy repeat. A median ignores lone beats.
    """
    by_lag = [_row_medians(np.abs(logs[:, lag:] - logs[:, :-lag])) for lag in _LAGS]
    return np.asarray(np.min(by_lag, axis=0))


def _row_medians(rows: Floats) -> Floats:
    """On short rows a sort is several times as fast as `np.median`."""
    ordered, width = np.sort(rows, axis=1), rows.shape[1]
    return np.asarray((ordered[:, (width - 1) // 2] + ordered[:, width // 2]) / 2)


def _entropy(blocks: Floats) -> Floats:
    """COSEn (Lake and Moorman 2011): how seldom two like intervals are followed by like ones."""
    pairs, followed = np.ones(len(blocks)), np.ones(len(blocks))  # from 1, to stay finite
    for lag in range(1, _BLOCK - 1):
        alike = np.abs(blocks[:, lag:] - blocks[:, :-lag]) < _MATCH_S
        pairs += alike[:, :-1].sum(axis=1)
        followed += (alike[:, :-1] & alike[:, 1:]).sum(axis=1)
    return np.asarray(np.log(pairs / followed * 2 * _MATCH_S / blocks.mean(axis=1)))
