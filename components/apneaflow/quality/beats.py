"""Faults and rhythm of a series of beat times."""

import numpy as np

from apneaflow.quality.params import QualityParams
from apneaflow.quality.seconds import (
    Losses,
    covering,
    median_around,
    median_or_zero,
    share_around,
)
from apneaflow.shared.arrays import Floats, Mask

# A running median follows the swings of apnea, which last for several beats.
_NEIGHBOURS = 5
_MAX_DEVIATION = 0.3
_VOTE_S = 61


def assess_beats(
    beats_s: Floats, duration_s: float, seconds: int, params: QualityParams
) -> tuple[Losses, dict[str, float]]:
    """The figures count masked stretches too: an arrhythmia must not hide behind the mask."""
    intervals = np.diff(beats_s)
    possible = (intervals >= 60 / params.max_heart_rate_bpm) & (
        intervals <= 60 / params.min_heart_rate_bpm
    )
    usual = median_around(intervals, _NEIGHBOURS)
    bad = ~possible | (np.abs(intervals - usual) > _MAX_DEVIATION * usual)
    silent = _silent(beats_s, duration_s, seconds, params)
    interval_at = np.searchsorted(beats_s, np.arange(seconds) + 0.5)
    in_bad = np.concatenate(([False], bad, [False]))[interval_at]
    implausible = np.zeros(seconds, dtype=bool)
    implausible[~silent] = share_around(in_bad[~silent], _VOTE_S) > params.max_bad_interval_share
    figures = {
        "median_heart_rate": median_or_zero(60 / intervals[possible]),
        "bad_interval_fraction": float(bad.mean()) if len(bad) else 0.0,
        "irregularity": _irregularity(intervals[possible]),
        "variability": _variability(intervals[possible]),
    }
    return {"dropout": silent, "implausible": implausible}, figures


def _silent(beats_s: Floats, duration_s: float, seconds: int, params: QualityParams) -> Mask:
    """The whole seconds inside each long stretch without a beat."""
    if len(beats_s) < 2:
        return np.ones(seconds, dtype=bool)
    starts = np.concatenate(([0.0], np.floor(beats_s) + 1))
    ends = np.concatenate((np.floor(beats_s), [seconds]))
    long = np.diff(beats_s, prepend=0.0, append=duration_s) > params.max_beat_gap_s
    return covering(zip(starts[long], ends[long], strict=True), seconds)


def _irregularity(intervals: Floats) -> float:
    return median_or_zero(np.abs(np.diff(np.log(intervals))))


def _variability(intervals: Floats) -> float:
    blocks = intervals[: len(intervals) // 60 * 60].reshape(-1, 60)
    return median_or_zero(blocks.std(axis=1) / blocks.mean(axis=1))
