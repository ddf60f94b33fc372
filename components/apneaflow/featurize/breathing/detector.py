"""Apneas and hypopneas by the AASM's adult rules, without arousals. Nothing here is fitted.

    Method(needs=NEEDS, channels_per_role=CHANNELS_PER_ROLE, feature_params=BreathingParams, ...)

    found = detect(night, BreathingParams(hypopneas="4%"))  # `night` is Prepared
    found.events()  # FoundEvents in time order; also events("strict") and events("loose")
    found.candidates  # a superset of all three: each has .event, .numbers and .readings

For an AHI, count the events that lie in `night.usable` (or in the windows cut from it) over that
same time: it leaves out where SpO2 was lost, and hypopneas with it. Apneas are listed there too.
Without `found.has_spo2` the events are apneas only, and there is no AHI.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from apneaflow.featurize.breathing.candidates import NUMBERS, Candidate, Reading, candidate
from apneaflow.featurize.breathing.reductions import Reduction, desaturations_after, find_reductions
from apneaflow.featurize.breathing.sensors import (
    Traces,
    sensors_of,
    traces_of,
    unstable_seconds,
    without_lapses,
)
from apneaflow.featurize.oxygen.desaturations import (
    find_desaturations,
    spo2_each_second,
    without_blips,
)
from apneaflow.quality.excursion import GRID_HZ
from apneaflow.segment.coverage import covered_s
from apneaflow.shared.annotations import FoundEvent
from apneaflow.shared.arrays import Floats, Mask
from apneaflow.shared.params import Params
from apneaflow.shared.prepared import Needs, Prepared
from apneaflow.shared.windows import Candidates, Features, Windows


class BreathingParams(Params):
    hypopneas: Literal["3%", "4%"] = Field(
        default="3%", description="The desaturation that makes a flow reduction a hypopnea."
    )

    @property
    def points(self) -> int:
        return int(self.hypopneas.rstrip("%"))


__all__ = ["CHANNELS_PER_ROLE", "NEEDS", "NUMBERS", "BreathingParams", "Detection", "detect"]

NEEDS: Needs = (
    ("airflow", "effort", "spo2"),
    ("airflow", "spo2"),
    ("effort", "spo2"),
    ("airflow", "effort"),
    ("airflow",),
    ("effort",),
)
CHANNELS_PER_ROLE = 2

_LEAST_POINTS = 2  # a fall too small for a hypopnea is still evidence


@dataclass(frozen=True, eq=False)
class Detection:
    candidates: tuple[Candidate, ...]  # in time order; none overlaps another
    judged: Mask  # by second: some sensor showed whether the person breathed
    from_belts: Mask  # by second: the belts stood in for the airflow
    has_spo2: bool
    warnings: tuple[str, ...]

    def events(self, reading: Reading = "standard") -> tuple[FoundEvent, ...]:
        """A stricter reading's events are among a looser one's."""
        return tuple(each.event for each in self.candidates if reading in each.readings)


def detect(night: Prepared, params: BreathingParams) -> Detection:
    spo2 = np.full(len(night.usable), np.nan)
    if "spo2" in night.usable_by_input:
        spo2 = spo2_each_second(night, decimals=1)
    desaturations = find_desaturations(spo2, _LEAST_POINTS)
    unstable = unstable_seconds(desaturations, spo2)
    flows, belts = without_lapses(*sensors_of(night, unstable), without_blips(spo2))
    traces = traces_of(night, flows, belts, unstable)
    reductions = find_reductions(traces)
    desaturations, lag_s = desaturations_after(reductions, traces, desaturations, spo2)
    points = params.points if night.has_spo2 else None
    candidates = tuple(
        candidate(
            reduction,
            traces,
            desaturation,
            points=points if desaturation or _seen(reduction, spo2, lag_s) else None,
            lag_s=lag_s,
        )
        for reduction, desaturation in zip(reductions, desaturations, strict=True)
    )
    judged = ~np.isnan(traces.for_hypopneas[::GRID_HZ])
    warnings = tuple(notices(night, traces, judged))
    return Detection(candidates, judged, traces.from_belts[::GRID_HZ], night.has_spo2, warnings)


def _seen(reduction: Reduction, spo2: Floats, lag_s: float) -> bool:
    """Whether the oximeter was there to show a desaturation."""
    return bool(np.isnan(spo2[int(reduction.onset_s) : int(reduction.end_s + lag_s)]).mean() < 0.5)


_WORTH_TELLING_S = 300


def notices(night: Prepared, traces: Traces, judged: Mask) -> Iterator[str]:
    from_belts, no_belt = traces.from_belts[::GRID_HZ], np.isnan(traces.effort[::GRID_HZ])
    if not judged.any():
        yield "Neither the airflow nor a belt shows any breathing."
        return
    less_sure = "Events found in the belts are less sure, and an apnea may be taken for a hypopnea."
    if from_belts[judged].all():
        yield f"There is no usable airflow, so the belts stood in for it. {less_sure}"
    elif from_belts.sum() >= 60:
        yield f"The airflow failed for {_minutes(from_belts)}, and the belts stood in. {less_sure}"
    if (lapsed := night.usable & ~judged).sum() >= 60:
        yield f"The sensors seem to have slipped for {_minutes(lapsed)}; no events are given there."
    if no_belt.all():
        yield "There is no usable belt, so apneas are given without their type."
    elif (no_belt & judged).sum() >= _WORTH_TELLING_S:
        yield f"No belt worked for {_minutes(no_belt & judged)}; apneas there have no type."
    if not night.has_spo2:
        why = "Too little of the SpO2 is usable" if "spo2" in night.usable_by_input else "No SpO2"
        yield f"{why}: apneas are given, but no hypopneas and no AHI."
    elif (no_spo2 := judged & ~night.usable_by_input["spo2"]).sum() >= _WORTH_TELLING_S:
        yield (
            f"The SpO2 was lost for {_minutes(no_spo2)}. Hypopneas cannot be scored there, "
            "so that time is left out of the AHI."
        )


def _minutes(seconds: Mask) -> str:
    return f"{seconds.sum() / 60:.0f} min"


# By the strictest reading that counts a candidate. These rank it; they are not fitted chances.
_PROBABILITY = {"strict": 0.9, "standard": 0.7, "loose": 0.3}
_BY_NO_READING = 0.1
_WINDOW_COLUMNS = ("candidate_s", "event_s")


def breathing_features(night: Prepared, windows: Windows, params: BreathingParams) -> Features:
    found = detect(night, params)
    # Without SpO2 no hypopnea can be scored, by trees as little as by the rule.
    kept = [each for each in found.candidates if found.has_spo2 or each.event.kind != "hypopnea"]
    events, columns = tuple(each.event for each in kept), (*NUMBERS, "rule")
    by_rule = np.array(
        [
            max((_PROBABILITY[reading] for reading in each.readings), default=_BY_NO_READING)
            for each in kept
        ]
    )
    numbers = np.array([[each.numbers[name] for name in NUMBERS] for each in kept])
    table = np.column_stack([numbers.reshape(-1, len(NUMBERS)), by_rule]).astype(np.float32)
    # A moment without SpO2 hides no hypopnea, so it is left out by the window, not by the second.
    window = np.searchsorted(windows.start_s[1:], np.arange(len(found.judged)), "right")
    candidates = Candidates(
        events=events,
        probability=by_rule,
        features=Features({"table": table}, columns),
        judged=found.judged & ~windows.masked[window],
        gives_ahi=found.has_spo2,
        warnings=found.warnings,
    )
    spans = (
        [(e.onset_s, e.onset_s + e.duration_s) for e in own] for own in (events, found.events())
    )
    seconds = [covered_s(own, windows.start_s, windows.duration_s) for own in spans]
    return Features({"table": np.column_stack(seconds)}, _WINDOW_COLUMNS, candidates)
