"""SpO2 as one value a second, and its desaturations as a sleep laboratory counts them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from apneaflow.quality.seconds import second_blocks
from apneaflow.shared.arrays import Floats, Ints, highest_of_windows, median_around, runs
from apneaflow.shared.prepared import Prepared

# A descent is measured from the highest value of the two minutes before it, so a drift is none.
BASELINE_S = 120
# More than the one point by which a steady reading flickers.
TURN_POINTS = 1.5
# A hole this short cannot hide an event, and must not cut one descent in two.
BRIDGE_S = 8
_BOTTOM_POINTS = 0.5


@dataclass(frozen=True, eq=False)
class Descents:
    nadir_s: Ints  # when each reaches its bottom
    depth: Floats  # in points of SpO2


def spo2_each_second(night: Prepared, *, decimals: int) -> Floats:
    """The median reading of each second, NaN where unusable. A slow device's reading is held."""
    channel, usable = night.recording.channels_of("spo2")[0], night.usable_by_input["spo2"]
    spo2 = np.full(len(usable), np.nan)
    for block, rows in second_blocks(channel.samples, channel.rate_hz, len(usable)):
        # A reading that was really taken: a mean would differ with the device's resolution.
        spo2[block] = np.sort(rows, axis=1)[:, rows.shape[1] // 2]
    return np.where(usable, np.round(spo2, decimals), np.nan)


def filled(spo2: Floats) -> Floats:
    """Straight lines across every hole; zeros if nothing is known."""
    known = np.flatnonzero(~np.isnan(spo2))
    if len(known) == 0:
        return np.zeros(len(spo2))
    return np.asarray(np.interp(np.arange(len(spo2)), known, spo2[known]))


def find_descents(spo2: Floats) -> Descents:
    """Each descent from a peak that is seen to turn up again, so none that ends in a dropout."""
    whole = filled(spo2)
    padded = np.pad(whole, (BASELINE_S, 0), mode="edge")
    baseline = highest_of_windows(padded, BASELINE_S + 1)
    nadirs, depths = [], []
    for start, end in unbroken_stretches(spo2):
        for peak, trough in start + descents(whole[start:end]):
            span = slice(peak, trough + 1)
            drop = np.minimum(baseline[span], whole[peak]) - whole[span]
            depths.append(drop.max())
            nadirs.append(peak + np.argmax(drop > depths[-1] - _BOTTOM_POINTS))
    return Descents(np.array(nadirs, dtype=int), np.array(depths))


def unbroken_stretches(spo2: Floats) -> Ints:
    """The [start, end) of the signal between holes too long to bridge."""
    unbroken = np.ones(len(spo2), dtype=bool)
    for start, end in runs(np.isnan(spo2)):
        unbroken[start:end] = end - start <= BRIDGE_S
    return runs(unbroken)


def descents(spo2: Floats) -> Ints:
    """(peak, trough) pairs. Wobbles under TURN_POINTS neither start nor end a descent."""
    # The inside of a plateau can be neither a peak nor a trough.
    is_edge = np.ones(len(spo2), bool)
    is_edge[1:-1] = (spo2[1:-1] != spo2[:-2]) | (spo2[1:-1] != spo2[2:])
    seconds = np.flatnonzero(is_edge)
    values = spo2[seconds].tolist()
    found = []
    peak, trough = 0, None
    for place, value in enumerate(values):
        if trough is None:
            if value >= values[peak]:
                peak = place
            elif values[peak] - value >= TURN_POINTS:
                trough = place
        elif value < values[trough]:
            trough = place
        elif value - values[trough] >= TURN_POINTS:
            found.append((peak, trough))
            peak, trough = place, None
    return np.asarray(seconds[np.array(found, dtype=int).reshape(-1, 2)])


MEDIAN_S = 5
LEAST_S = 5
_ROUNDING = 0.05
_RECOVERED_POINTS = 1


@dataclass(frozen=True)
class Desaturation:
    onset_s: int  # the last second at the baseline
    nadir_s: int  # the first second at the bottom
    end_s: int  # when it has recovered as far as it will, to within a point
    depth: float  # in points of SpO2


def without_blips(spo2: Floats) -> Floats:
    """A running median: a level must be held for 3 s to remain. Holes stay holes."""
    known = ~np.isnan(spo2)
    steady = spo2.copy()
    steady[known] = median_around(spo2[known], MEDIAN_S)
    return steady


def find_desaturations(spo2: Floats, points: float = 3) -> list[Desaturation]:
    """Descents that stay `points` under their baseline for LEAST_S, and are seen to turn up again.

    `spo2` has a value a second, NaN where unusable. The baseline is the level from which it
    starts, or the highest of the last two minutes if that is lower, so that a drift is none.
    """
    return desaturations_of_each(spo2, [points])[0]


def desaturations_of_each(spo2: Floats, depths: Sequence[float]) -> list[list[Desaturation]]:
    """`find_desaturations` for several numbers of points, in one pass."""
    steady, found = filled(without_blips(spo2)), [list[Desaturation]() for _ in depths]
    least = [points - _ROUNDING for points in depths]
    for start, end in unbroken_stretches(spo2).tolist():
        for index, each in _in_stretch(steady[start:end], start, least):
            found[index].append(each)
    return found


def _in_stretch(
    spo2: Floats, start_s: int, depths: Sequence[float]
) -> Iterator[tuple[int, Desaturation]]:
    padded = np.pad(spo2, (BASELINE_S, 0), mode="edge")
    recent_top = highest_of_windows(padded, BASELINE_S + 1)
    found = descents(spo2).tolist()
    next_peaks = [peak for peak, _ in found[1:]] + [len(spo2)]
    for (peak, trough), next_peak in zip(found, next_peaks, strict=False):
        if spo2[peak] - spo2[trough] < min(depths):
            continue
        span = slice(peak, trough + 1)
        drop = np.minimum(recent_top[span], spo2[peak]) - spo2[span]
        nadir, depth = peak + int(drop.argmax()), float(drop.max())
        baseline = spo2[nadir] + depth
        onset = peak + int((spo2[peak : nadir + 1] >= baseline - _ROUNDING).nonzero()[0][-1])
        recovery = spo2[trough : min(next_peak, trough + BASELINE_S) + 1]
        regained = min(recovery.max(), baseline) - _RECOVERED_POINTS
        recovered = (recovery >= regained) & (recovery > recovery[0])
        end = trough + (int(recovered.argmax()) if recovered.any() else len(recovery) - 1)
        each = Desaturation(start_s + onset, start_s + nadir, start_s + end, round(depth, 1))
        course = spo2[onset : end + 1]
        for index, points in enumerate(depths):
            if depth >= points and np.count_nonzero(course <= baseline - points) >= LEAST_S:
                yield index, each
