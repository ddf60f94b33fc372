"""What a night's SpO2 says by itself: the ODI, T90, low oxygen and the hypoxic burden.

The burden follows Azarbarzin et al. 2019, Eur Heart J 40:1149, with the search window of
Sutherland et al. 2022, doi:10.1093/sleep/zsac179.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from apneaflow.featurize.oxygen.desaturations import (
    Desaturation,
    desaturations_of_each,
    filled,
    find_desaturations,
    spo2_each_second,
    unbroken_stretches,
    without_blips,
)
from apneaflow.quality.seconds import widened
from apneaflow.quality.spacing import INTERVAL_FIGURE, between_values_s
from apneaflow.reports.night.wording import span
from apneaflow.shared.annotations import Event
from apneaflow.shared.arrays import Floats, Mask, runs
from apneaflow.shared.night_score import Oximetry
from apneaflow.shared.prepared import Finding, Input, Prepared

_LOW_PERCENT = 90
LIMITS = ((90, 1800), (85, 600), (80, 120), (70, 30))  # (percent, seconds in all under it)
_FEWEST_READINGS = 3
# (seconds from a dropout, points under the night's level). A true desaturation may end in one.
_AFTER_DROPOUT, _BEFORE_DROPOUT = ((900, 10), (30, 3)), ((30, 10),)
# The share of a recovery in its fastest 4 s: 0.5 or more in real nights, less if averaged for 16 s.
_RISE_S, _AVERAGED_SHARE, _FEWEST_RECOVERIES = 4, 0.45, 10
_SELDOM_FAST = 0.15  # of the recoveries gain 2 points in that time; in real nights over a quarter
_UNSURE_S = 90


class Oxygen:
    """Worked out once a night, however often its detections are corrected."""

    def __init__(self, night: Prepared) -> None:
        self._night = night

    @cached_property
    def spo2(self) -> Floats:
        """A value a second, NaN where there is none."""
        if "spo2" not in self._night.usable_by_input:
            return np.full(len(self._night.usable), np.nan)
        # Tenths undo a file's scaling, which can store 90 as 89.999.
        return spo2_each_second(self._night, decimals=1)

    @cached_property
    def settled(self) -> Floats:
        """Less the false lows at the edges of dropouts."""
        return _settled(self.spo2)

    @cached_property
    def is_averaged(self) -> bool:
        """Breathing restores the oxygen within seconds. An oximeter that averages cannot follow."""
        rises, depths = self._recoveries(self._desaturations[0], 3)
        if len(rises) >= _FEWEST_RECOVERIES:
            return bool(np.median(rises / depths) < _AVERAGED_SHARE)
        # Longer averaging leaves only shallow desaturations.
        rises, _ = self._recoveries(find_desaturations(self.spo2, 2), 2)
        return len(rises) >= _FEWEST_RECOVERIES and bool(np.mean(rises > 1.9) < _SELDOM_FAST)

    def _recoveries(self, found: Sequence[Desaturation], points: int) -> Floats:
        """Of each one of so many points, without a hole: its fastest rise, and its whole rise."""
        courses = (self.spo2[max(each.nadir_s - 1, 0) : each.end_s + 2 * _RISE_S] for each in found)
        whole = (own for own in courses if len(own) > _RISE_S and np.ptp(own) > points - 0.05)
        pairs = [((own[_RISE_S:] - own[:-_RISE_S]).max(), np.ptp(own)) for own in whole]
        return np.array(pairs).reshape(-1, 2).T

    @cached_property
    def _far_from_dropouts(self) -> Mask:
        return ~widened(np.isnan(self.spo2), _UNSURE_S)

    def _nadir(self, spo2: Floats, counted: Mask) -> float:
        """A low beside a dropout that the rest of the night never reaches is no nadir."""
        known = counted & ~np.isnan(spo2)
        sure = known & self._far_from_dropouts
        return float(spo2[sure if 2 * sure.sum() > known.sum() else known].min())

    @cached_property
    def _desaturations(self) -> list[list[Desaturation]]:
        """Of 3 points, and of 4."""
        return desaturations_of_each(self.spo2, (3, 4))

    def summary(self, counted: Mask) -> Oximetry | None:
        """Over the usable seconds of `counted`, if there are any."""
        readings = self.spo2[counted & ~np.isnan(self.spo2)]
        if len(readings) == 0:
            return None
        spo2 = self.settled if np.isfinite(self.settled[counted]).any() else self.spo2
        hours, low = len(readings) / 3600, spo2[counted & ~np.isnan(spo2)] < _LOW_PERCENT
        odi3, odi4 = (
            round(int(counted[[each.nadir_s for each in own]].sum()) / hours, 1)
            for own in self._desaturations
        )
        return Oximetry(
            odi3=odi3,
            odi4=odi4,
            minutes_under_90=round(int(low.sum()) / 60, 1),
            share_under_90=round(float(low.mean()), 4),
            nadir=self._nadir(spo2, counted),
        )

    @cached_property
    def low(self) -> Finding | None:
        """Over the whole recording, and also where SpO2 is read too seldom to show apnea."""
        night = self._night
        if (
            "spo2" not in night.usable_by_input
            or np.isnan(spo2 := _settled(_readings(night))).all()
        ):
            return None
        sure, least_s = (
            without_blips(spo2),
            _FEWEST_READINGS * night.figures[INTERVAL_FIGURE],
        )
        passed = [
            limit for limit, seconds in LIMITS if np.sum(sure < limit) >= max(seconds, least_s)
        ]
        if not passed:
            return None
        times = " and ".join(
            f"under {limit}% for {span(int(np.sum(spo2 < limit)))}"
            for limit in dict.fromkeys((LIMITS[0][0], passed[-1]))
        )
        if (nadir := self._nadir(spo2, np.ones(len(spo2), bool))) >= passed[-1]:
            nadir = float(np.nanmin(spo2))
        return Finding("low_oxygen", {"times": times, "nadir": nadir})


def _readings(night: Prepared) -> Floats:
    """A value a second. A reading stands for the empty cells beside it."""
    # Faults are blank already; only readings too seldom for a model are let back in.
    everywhere: dict[Input, Mask] = {"spo2": np.ones_like(night.usable_by_input["spo2"])}
    spo2 = spo2_each_second(replace(night, usable_by_input=everywhere), decimals=1)
    whole, step_s = filled(spo2), between_values_s(spo2)
    for start, end in runs(np.isnan(spo2)):
        if end - start < step_s:
            spo2[start:end] = whole[start:end]
    return spo2


def _settled(spo2: Floats) -> Floats:
    """Beside a dropout a sensor often reads far too low, until it is near the night's level."""
    if np.isnan(spo2).all():
        return spo2
    settled, usual = spo2.copy(), np.nanmedian(spo2)
    for start, end in unbroken_stretches(spo2).tolist():
        for step, rules in ((1, _AFTER_DROPOUT), (-1, _BEFORE_DROPOUT * (end < len(spo2)))):
            for seconds, points in rules:
                is_near = spo2[start:end][::step][:seconds] > usual - points
                settled[start:end][::step][:seconds][~np.logical_or.accumulate(is_near)] = np.nan
    return settled


_BASELINE_S = 100
_LATEST_S = 90
_SMOOTHING_S = 9
_PEAK_SHARE = 0.75  # of the rise from the nadir, so that a ripple is not taken for the peak
_LEAST_DEPTH = 0.25  # points; a flatter average shows no window
_USUAL_WINDOW_S = (-5, 45)
_LEAST_SHARE = 0.5  # of the analysed time, with SpO2


def hypoxic_burden(events: Sequence[Event], spo2: Floats, analysed: Mask) -> float | None:
    """In %·min an hour of analysed time with SpO2. `spo2` has a value a second, or NaN."""
    seconds = int((analysed & ~np.isnan(spo2)).sum())
    if seconds <= _LEAST_SHARE * analysed.sum():
        return None
    if not events:
        return 0.0
    ends = np.sort([min(round(event.onset_s + event.duration_s), len(spo2)) for event in events])
    padded = np.pad(spo2, (_BASELINE_S, _LATEST_S + 1), constant_values=np.nan)
    offsets = np.arange(-_BASELINE_S, _LATEST_S + 1)
    around = padded[ends[:, None] + offsets + _BASELINE_S]
    mean_s = sum(event.duration_s for event in events) / len(events)
    spacing_s = np.diff(ends).mean() if len(ends) > 1 else _LATEST_S
    searched = np.flatnonzero((offsets >= -mean_s) & (offsets <= spacing_s))
    dip = _between_peaks(_average(around)[searched])
    window = searched[dip] if dip else np.arange(*_USUAL_WINDOW_S) + _BASELINE_S

    baselines = np.fmax.reduce(around[:, offsets <= 0], axis=1)
    lost = np.fmax(baselines[:, None] - around[:, window], 0)
    # Where two windows overlap, a second belongs to the earlier event.
    _, once = np.unique(ends[:, None] + offsets[window], return_index=True)
    return round(float(lost.ravel()[once].sum()) / 60 / (seconds / 3600), 1)


def _average(around: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        mean = filled(np.nansum(around, axis=0) / (~np.isnan(around)).sum(axis=0))
    padded = np.pad(mean, _SMOOTHING_S // 2, mode="edge")
    return np.round(np.convolve(padded, np.ones(_SMOOTHING_S) / _SMOOTHING_S, "valid"), 6)


def _between_peaks(curve: Floats) -> slice | None:
    """From the peak before the nadir to the peak after it."""
    # An end of the curve can lie lower, in a neighbouring event's desaturation.
    inner = curve[1:-1]
    troughs = np.flatnonzero((inner < curve[:-2]) & (inner <= curve[2:])) + 1
    nadir = int(troughs[curve[troughs].argmin()] if len(troughs) else curve.argmin())
    first, last = nadir - _to_peak(curve[nadir::-1]), nadir + _to_peak(curve[nadir:])
    has_nadir = min(curve[first], curve[last]) - curve[nadir] >= _LEAST_DEPTH
    return slice(first, last + 1) if has_nadir else None


def _to_peak(from_nadir: Floats) -> int:
    rise = from_nadir - from_nadir[0]
    stops_rising = np.diff(rise, append=-np.inf) <= 0
    return int(np.argmax(stops_rising & (rise >= _PEAK_SHARE * rise.max())))
