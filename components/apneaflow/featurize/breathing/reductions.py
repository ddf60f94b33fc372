"""The flow reductions of a night, and the desaturation that each one caused."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from apneaflow.featurize.breathing.sensors import Traces
from apneaflow.featurize.oxygen.desaturations import Desaturation, filled, without_blips
from apneaflow.quality.excursion import GRID_HZ
from apneaflow.shared.arrays import Floats, Mask, highest_of_windows, quantiles, runs

# The AASM's: what is left of the excursion, and for how long.
HYPOPNEA, APNEA, LEAST_S = 0.7, 0.1, 10
# What a candidate needs.
SLIGHT, BRIEF_S = 0.8, 8
_RESUMED, _WEAKEST_BREATH = 2, 0.25


@dataclass(frozen=True)
class Reduction:
    """From `start` to `end` on the grid."""

    start: int
    end: int

    @property
    def onset_s(self) -> float:
        return self.start / GRID_HZ

    @property
    def end_s(self) -> float:
        return self.end / GRID_HZ

    @property
    def duration_s(self) -> float:
        return (self.end - self.start) / GRID_HZ

    def of(self, trace: Floats) -> Floats:
        return trace[self.start : self.end]


def find_reductions(traces: Traces) -> list[Reduction]:
    """In time order; none overlaps another. A slight one counts where it holds no clear one."""
    size = np.where(traces.for_apneas <= APNEA, traces.for_apneas, traces.for_hypopneas)
    breath = round(traces.breath_s * GRID_HZ)
    reductions: list[Reduction] = []
    for slight in _stretches(size <= SLIGHT, BRIEF_S):
        if np.isnan(size[max(0, slight.start - 1) : slight.end + 1]).any():
            continue  # a sensor on its way out, for all that can be seen
        clear = _stretches(slight.of(size) <= HYPOPNEA, BRIEF_S, slight.start)
        for whole in _to_recovery(clear, slight, breath) if clear else [slight]:
            reductions += [_trimmed(reduction, size, breath) for reduction in _parted(whole, size)]
    return [reduction for reduction in reductions if reduction.duration_s >= BRIEF_S]


def depth_held(size: Floats, seconds: float) -> float:
    """The largest reduction that holds for so long, or all through a shorter stretch."""
    width = min(round(seconds * GRID_HZ), len(size))
    return max(1 - float(highest_of_windows(size, width).min()), 0)


def is_clear(reduction: Reduction, traces: Traces) -> bool:
    """Whether it is long and deep enough for a hypopnea."""
    size = np.fmin(reduction.of(traces.for_hypopneas), reduction.of(traces.for_apneas))
    return reduction.duration_s >= LEAST_S and depth_held(size, LEAST_S) >= 1 - HYPOPNEA


def longest_pause(reduction: Reduction, size: Floats) -> Reduction:
    """Where the excursion is as low as in an apnea; empty if it never has."""
    pauses = _stretches(reduction.of(size) <= APNEA, 0, reduction.start)
    return max(
        pauses,
        key=lambda pause: pause.duration_s,
        default=Reduction(reduction.start, reduction.start),
    )


def _stretches(mask: Mask, least_s: float, offset: int = 0) -> list[Reduction]:
    spans, least = runs(mask).tolist(), least_s * GRID_HZ
    return [Reduction(offset + start, offset + end) for start, end in spans if end - start >= least]


def _to_recovery(clear: list[Reduction], slight: Reduction, breath: int) -> list[Reduction]:
    """An event lasts until a breath is near the baseline again, so it may take in one more."""
    halfway = [(first.end + second.start) // 2 for first, second in pairwise(clear)]
    bounds = pairwise([slight.start, *halfway, slight.end])
    return [
        Reduction(max(reduction.start - breath, first), min(reduction.end + breath, last))
        for reduction, (first, last) in zip(clear, bounds, strict=True)
    ]


def _parted(reduction: Reduction, size: Floats) -> list[Reduction]:
    """Breaths that are twice the size of those before and after part two events.

    They need not reach the baseline: a sleeper who gasps does so through the mouth.
    """
    inside, least = reduction.of(size), LEAST_S * GRID_HZ
    if len(inside) <= 2 * least:
        return [reduction]
    means = np.convolve(inside, np.ones(least), "valid") / least
    before = np.minimum.accumulate(means)[: -least - 1]
    after = np.minimum.accumulate(means[::-1])[::-1][least + 1 :]
    crests = inside[least:-least]
    crests = np.where(crests > _RESUMED * np.maximum(before, after), crests, 0)
    if crests.max() <= _WEAKEST_BREATH:
        return [reduction]
    crest = least + int(crests.argmax())
    low = np.flatnonzero(inside <= HYPOPNEA * inside[crest])
    end, start = int(low[low < crest][-1]) + 1, int(low[low > crest][0])
    first, second = (
        Reduction(reduction.start, reduction.start + end),
        Reduction(reduction.start + start, reduction.end),
    )
    return [*_parted(first, size), *_parted(second, size)]


def _trimmed(reduction: Reduction, size: Floats, breath: int) -> Reduction:
    """To the breaths that are clearly reduced: nearer to the reduction's floor than to its rim.

    A full breath takes half its length to swing past the rim, so that half is never a part of it.
    """
    inside = reduction.of(size)
    floor = min(1 - depth_held(inside, LEAST_S), quantiles(inside, 0.5)[0])
    deep = np.flatnonzero(inside <= (floor + SLIGHT) / 2)
    if not len(deep):
        return reduction
    early, late = int(deep[0]), len(inside) - 1 - int(deep[-1])
    if len(inside) - early - late < LEAST_S * GRID_HZ:
        early, late = min(early, breath // 2), min(late, breath // 2)
    return Reduction(reduction.start + early, reduction.end - late)


# From the end of an event to the lowest SpO2: the blood's way to the finger, and the averaging.
_USUAL_LAG_S, _LAG_RANGE_S = 20.0, (0, 60)
_LAG_SPREAD_S, _MOST_OFF_S = 10, 25
_FEWEST_FOR_A_LAG = 20
_DEEP = 2 / 3


def desaturations_after(
    reductions: Sequence[Reduction],
    traces: Traces,
    desaturations: Sequence[Desaturation],
    spo2: Floats,
) -> tuple[list[Desaturation | None], float]:
    """The desaturation of each reduction, and the oximeter's lag in seconds."""
    lost_s = np.array(
        [np.maximum(1 - reduction.of(traces.for_hypopneas), 0).sum() for reduction in reductions]
    )
    lost_s = lost_s / GRID_HZ
    lag_s = _oximeter_lag_s(reductions, lost_s, desaturations)
    links = _linked(
        reductions,
        lost_s,
        np.array([is_clear(reduction, traces) for reduction in reductions]),
        desaturations,
        lag_s,
    )
    steady = filled(without_blips(spo2))
    return [
        _since_onset(links[index], reduction.onset_s + lag_s / 2, steady)
        if index in links
        else None
        for index, reduction in enumerate(reductions)
    ], lag_s


def with_shared(
    linked: Sequence[Desaturation | None],
    reductions: Sequence[Reduction],
    traces: Traces,
    desaturations: Sequence[Desaturation],
    spo2: Floats,
    lag_s: float,
) -> list[Desaturation | None]:
    """Each reduction also gets a desaturation that came while its own blood reached the finger.

    In a train of events one descent has several causes, and its nadir may lie as near to one
    neighbour as to the other. So a deep reduction shares a desaturation that another has taken.
    """
    steady, shared = filled(without_blips(spo2)), list(linked)
    nadirs_s = [each.nadir_s for each in desaturations]
    taken = {each.nadir_s: index for index, each in enumerate(linked) if each}
    sizes = np.fmin(traces.for_hypopneas, traces.for_apneas)
    for index, reduction in enumerate(reductions):
        last_s = int(reduction.end_s + lag_s + _MOST_OFF_S)
        for each in desaturations[bisect_left(nadirs_s, reduction.onset_s) :]:
            if each.onset_s >= last_s:
                break
            is_free = taken.get(each.nadir_s, index) == index
            known = shared[index]
            if known and known.depth >= each.depth:
                continue
            if is_free or depth_held(reduction.of(sizes), BRIEF_S) >= _DEEP:
                seen = replace(each, nadir_s=min(each.nadir_s, last_s))
                own = _since_onset(seen, reduction.onset_s, steady)
                if own.depth > (known.depth if known else 0):
                    shared[index] = own
                    taken.setdefault(each.nadir_s, index)
    return shared


def _oximeter_lag_s(
    reductions: Sequence[Reduction], lost_s: Floats, desaturations: Sequence[Desaturation]
) -> float:
    """The night's own: the delay at which most lost breathing is followed by a nadir."""
    if min(len(reductions), len(desaturations)) < _FEWEST_FOR_A_LAG:
        return _USUAL_LAG_S
    nadirs_s = np.array([desaturation.nadir_s for desaturation in desaturations])
    lags_s = np.arange(*_LAG_RANGE_S)
    expected_s = np.array([reduction.end_s for reduction in reductions]) + lags_s[:, None]
    later = np.clip(np.searchsorted(nadirs_s, expected_s), 1, len(nadirs_s) - 1)
    off_s = np.minimum(abs(nadirs_s[later] - expected_s), abs(nadirs_s[later - 1] - expected_s))
    return float(lags_s[np.argmax(_closeness(off_s) @ lost_s)])


def _linked(
    reductions: Sequence[Reduction],
    lost_s: Floats,
    clear: Mask,
    desaturations: Sequence[Desaturation],
    lag_s: float,
) -> dict[int, Desaturation]:
    """By the reduction's index. Each desaturation goes to one: a large one, that ends a lag
    before its nadir.

    `lost_s` is the breathing that each reduction lost, in seconds of full breathing. One that is
    `clear`, as it meets the rule for the airflow, comes before any that does not.
    """
    ends_s = np.array([reduction.end_s for reduction in reductions])
    onsets_s = np.array([reduction.onset_s for reduction in reductions])
    links: dict[int, Desaturation] = {}
    for desaturation in sorted(desaturations, key=lambda desaturation: -desaturation.depth):
        due_s = desaturation.nadir_s - lag_s
        first = int(np.searchsorted(ends_s, due_s - _MOST_OFF_S))
        last = int(np.searchsorted(onsets_s, min(due_s + _LAG_SPREAD_S, desaturation.nadir_s)))
        free = [index for index in range(first, last) if index not in links]
        free = [index for index in free if clear[index]] or free
        if free:
            off_s = np.minimum(abs(ends_s[free] - due_s), _MOST_OFF_S)
            links[free[int(np.argmax(lost_s[free] * _closeness(off_s)))]] = desaturation
    return links


def _since_onset(desaturation: Desaturation, first_s: float, spo2: Floats) -> Desaturation:
    """What was lost before a reduction's first blood could reach the finger is not its doing."""
    onset_s = min(max(desaturation.onset_s, int(first_s)), desaturation.nadir_s)
    depth = float(spo2[onset_s : desaturation.nadir_s + 1].max() - spo2[desaturation.nadir_s])
    depth = round(min(depth, desaturation.depth), 1)
    return Desaturation(onset_s, desaturation.nadir_s, desaturation.end_s, depth)


def _closeness(off_s: Floats) -> Floats:
    return np.asarray(np.exp(-0.5 * (off_s / _LAG_SPREAD_S) ** 2))
