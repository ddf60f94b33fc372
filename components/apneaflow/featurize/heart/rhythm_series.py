"""The heart rhythm as series that a network reads, beside the table of features."""

from enum import IntEnum

import numpy as np

from apneaflow.featurize.heart.intervals import RATE_HZ, IntervalSeries
from apneaflow.featurize.heart.rhythm import (
    RhythmFeatureParams,
    breath_depth,
    night_series,
    rhythm_table,
)
from apneaflow.featurize.spans import Bands, Spans, neighbour_mean
from apneaflow.shared.arrays import Floats
from apneaflow.shared.errors import InputError
from apneaflow.shared.prepared import Prepared
from apneaflow.shared.windows import Features, Windows

# The network gives one answer a frame, and a window's answer is the mean over its frames.
FRAME_S = 15
FRAME_SAMPLES = 30

SLOW_HZ = (0.004, 0.13)
FAST_HZ = (0.13, 1.0)
SCALE_WINDOWS = 15
# A paced heart has no swing to scale by: keep rounding noise from being blown up.
SCALE_FLOOR = 0.002
# Typical values, which only centre the channels.
SLOW_SCALE, FAST_SCALE = 0.03, 0.015


class RhythmChannel(IntEnum):
    SLOW = 0  # swings of the log interval that are slower than breathing, over their size nearby
    FAST = 1  # the same at the rate of breathing
    DEPTH = 2  # the log amplitude of FAST
    SLOW_SIZE = 3  # the log of that size nearby
    FAST_SIZE = 4
    INTERVAL = 5  # the log interval itself
    KNOWN = 6  # 1; in a gap, this and every other channel is 0


def rhythm_features_and_series(
    night: Prepared, windows: Windows, params: RhythmFeatureParams
) -> Features:
    """The table, and `series` of shape (windows, samples, channels): 0 where nothing is known."""
    if windows.duration_s % FRAME_S:
        raise InputError(
            f"windows of {windows.duration_s:g} s do not suit the rhythm network; "
            f"make them a multiple of {FRAME_S} s"
        )
    intervals = night_series(night, windows, params)
    table = rhythm_table(intervals, windows, params)
    series = _channels(intervals, int(windows.duration_s * RATE_HZ))[: len(windows)]
    return Features({**table.arrays, "series": series}, table.columns)


def _channels(intervals: IntervalSeries, samples_a_window: int) -> Floats:
    """Swings are divided by their size nearby, and that size is a channel of its own.

    So subjects look alike, yet a night of apnea throughout does not look like a calm one.
    """
    samples = np.arange(len(intervals.log_rr))
    centres = samples[samples_a_window // 2 :: samples_a_window].astype(float)
    spans = Spans(centres, RATE_HZ, intervals.known)

    def size_nearby(swing: Floats) -> Floats:
        size = neighbour_mean(spans.mean(np.abs(swing), 60), SCALE_WINDOWS)
        return np.asarray(
            np.interp(samples, centres, np.nan_to_num(size, nan=SLOW_SCALE)) + SCALE_FLOOR
        )

    bands = Bands(intervals.log_rr, RATE_HZ)
    slow, fast = bands.between(*SLOW_HZ), bands.between(*FAST_HZ)
    slow_size, fast_size = size_nearby(slow), size_nearby(fast)
    series = np.empty((len(samples), len(RhythmChannel)), dtype=np.float32)
    series[:, RhythmChannel.SLOW] = slow / slow_size
    series[:, RhythmChannel.FAST] = fast / fast_size
    series[:, RhythmChannel.DEPTH] = breath_depth(bands) - np.log(fast_size)
    series[:, RhythmChannel.SLOW_SIZE] = np.log(slow_size / SLOW_SCALE)
    series[:, RhythmChannel.FAST_SIZE] = np.log(fast_size / FAST_SCALE)
    series[:, RhythmChannel.INTERVAL] = 4 * intervals.log_rr
    series[:, RhythmChannel.KNOWN] = 1
    series[~intervals.known] = 0
    return series.reshape(-1, samples_a_window, len(RhythmChannel))
