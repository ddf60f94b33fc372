"""Apneas and hypopneas by the AASM's adult rules, without arousals. Nothing here is fitted.

For an AHI, count the events that lie in `night.usable` (or in the windows cut from it) over that
same time: it leaves out where SpO2 was lost, and hypopneas with it. Apneas are listed there too.
Without `found.has_spo2` the events are apneas only, and there is no AHI.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from apneaflow.featurize.breathing.candidates import NUMBERS, Candidate, Reading, candidate
from apneaflow.featurize.breathing.cross_checks import (
    breathing_only,
    faint_seconds,
    shifted,
    spo2_clock_off_s,
)
from apneaflow.featurize.breathing.reductions import (
    Reduction,
    desaturations_after,
    find_reductions,
    with_shared,
)
from apneaflow.featurize.breathing.sensors import (
    Sensor,
    Traces,
    first_known,
    sensors_of,
    traces_of,
    unstable_seconds,
    without_lapses,
)
from apneaflow.featurize.oxygen.desaturations import (
    Desaturation,
    find_desaturations,
    spo2_each_second,
    without_blips,
)
from apneaflow.quality.excursion import GRID_HZ
from apneaflow.segment.coverage import covered_s
from apneaflow.shared.annotations import FoundEvent
from apneaflow.shared.arrays import Floats, Mask
from apneaflow.shared.params import Params
from apneaflow.shared.prepared import Finding, Needs, Prepared
from apneaflow.shared.windows import Candidates, Features, Windows


class BreathingParams(Params):
    hypopneas: Literal["3%", "4%"] = Field(
        default="3%", description="The desaturation that makes a flow reduction a hypopnea."
    )

    revision: Literal[1, 2] = Field(
        default=2,
        description="Of the rules. Models stored with 1 keep it: there a desaturation goes to one "
        "flow reduction alone, however deep its neighbour is.",
    )
    _old_meanings: ClassVar[Mapping[str, Any]] = {"revision": 1}

    @property
    def points(self) -> int:
        return int(self.hypopneas.rstrip("%"))


NEEDS: Needs = (
    ("airflow", "effort", "spo2"),
    ("airflow", "spo2"),
    ("effort", "spo2"),
    ("airflow", "effort"),
    ("airflow",),
    ("effort",),
)
CHANNELS_PER_ROLE = 3  # both diagnostic airflow sensors, and a split night's flow on therapy

LEAST_POINTS = 2  # a desaturation too small for a hypopnea is still evidence


@dataclass(frozen=True, eq=False)
class RuleResult:
    candidates: tuple[Candidate, ...]  # in time order; none overlaps another
    judged: Mask  # by second: some sensor showed whether the person breathed
    from_belts: Mask  # by second: the belts stood in for the airflow
    has_spo2: bool
    findings: tuple[Finding, ...]

    def events(self, reading: Reading = "standard") -> tuple[FoundEvent, ...]:
        """A stricter reading's events are among a looser one's."""
        return tuple(each.event for each in self.candidates if reading in each.readings)


@dataclass(frozen=True, eq=False)
class Sensed:
    """What a night's sensors show once they are checked against each other."""

    flows: list[Sensor]  # the preferred one first
    belts: list[Sensor]
    traces: Traces
    spo2: Floats  # by second, on the clock of the breathing; NaN where there is none
    desaturations: list[Desaturation]  # of 2 points or more
    judged: Mask  # by second: some sensor showed whether the subject breathed
    findings: tuple[Finding, ...]


def read_sensors(night: Prepared, params: BreathingParams) -> Sensed:
    spo2 = np.full(len(night.usable), np.nan)
    if "spo2" in night.usable_by_input:
        spo2 = spo2_each_second(night, decimals=1)
    desaturations = find_desaturations(spo2, LEAST_POINTS)
    unstable = unstable_seconds(desaturations, spo2)
    flows, belts = sensors_of(night, unstable)
    flows, ignoring = breathing_only(flows, belts, spo2, desaturations)
    findings = list[Finding]()
    if off_s := spo2_clock_off_s(_best(flows, belts), spo2, desaturations):
        findings.append(
            Finding(
                "spo2_clock",
                {"seconds": abs(off_s), "off_s": off_s, "side": "late" if off_s > 0 else "early"},
            )
        )
        spo2 = shifted(spo2, off_s)
        desaturations = find_desaturations(spo2, LEAST_POINTS)
        unstable = unstable_seconds(desaturations, spo2)
        flows, belts = sensors_of(night, unstable)
        flows, ignoring = breathing_only(flows, belts, spo2, desaturations)
    flows, belts = without_lapses(flows, belts, without_blips(spo2))
    traces = traces_of(night, flows, belts, unstable)
    judged = ~np.isnan(traces.for_hypopneas[::GRID_HZ])
    findings += _lasting("airflow_not_breathing", ignoring, 60)
    findings += _lasting("airflow_faint", faint_seconds(flows, belts), max(judged.sum() // 5, 1200))
    findings += _findings(night, traces, judged)
    return Sensed(flows, belts, traces, spo2, desaturations, judged, tuple(findings))


def detect(night: Prepared, params: BreathingParams, sensed: Sensed | None = None) -> RuleResult:
    sensed = sensed or read_sensors(night, params)
    traces, spo2, desaturations = sensed.traces, sensed.spo2, sensed.desaturations
    candidates = candidates_of(
        find_reductions(traces), traces, spo2, desaturations, params, has_spo2=night.has_spo2
    )
    from_belts = traces.from_belts[::GRID_HZ]
    return RuleResult(candidates, sensed.judged, from_belts, night.has_spo2, sensed.findings)


def candidates_of(
    reductions: list[Reduction],
    traces: Traces,
    spo2: Floats,
    desaturations: list[Desaturation],
    params: BreathingParams,
    *,
    has_spo2: bool,
) -> tuple[Candidate, ...]:
    """Each reduction with its evidence, whoever found it."""
    linked, lag_s = desaturations_after(reductions, traces, desaturations, spo2)
    if params.revision > 1:
        linked = with_shared(linked, reductions, traces, desaturations, spo2, lag_s)
    points = params.points if has_spo2 else None
    return tuple(
        candidate(
            reduction,
            traces,
            desaturation,
            points=points if desaturation or _seen(reduction, spo2, lag_s) else None,
            lag_s=lag_s,
        )
        for reduction, desaturation in zip(reductions, linked, strict=True)
    )


def _seen(reduction: Reduction, spo2: Floats, lag_s: float) -> bool:
    """Whether the oximeter was there to show a desaturation."""
    return bool(np.isnan(spo2[int(reduction.onset_s) : int(reduction.end_s + lag_s)]).mean() < 0.5)


def _best(flows: list[Sensor], belts: list[Sensor]) -> Floats:
    return first_known([sensor.size for sensor in (*flows, *belts)])


def _findings(night: Prepared, traces: Traces, judged: Mask) -> Iterator[Finding]:
    from_belts, no_belt = traces.from_belts[::GRID_HZ], np.isnan(traces.effort[::GRID_HZ])
    if not judged.any():
        yield Finding("no_breathing")
        return
    if from_belts[judged].all():
        yield Finding("no_airflow")
    else:
        yield from _lasting("airflow_failed", from_belts, 60)
    yield from _lasting("sensors_slipped", night.usable & ~judged, 60)
    if no_belt.all():
        yield Finding("no_belt")
    else:
        yield from _lasting("belts_failed", no_belt & judged, 300)
    if not night.has_spo2:
        yield Finding("too_little_spo2" if "spo2" in night.usable_by_input else "no_spo2")
    else:
        yield from _lasting("spo2_lost", judged & ~night.usable_by_input["spo2"], 300)


def _lasting(code: str, seconds: Mask, least_s: int) -> Iterator[Finding]:
    if seconds.sum() >= least_s:
        yield Finding(code, {"seconds": int(seconds.sum())})


# By the strictest reading that counts a candidate. These rank it; they are not fitted chances.
_PROBABILITY = {"strict": 0.9, "standard": 0.7, "loose": 0.3}
_BY_NO_READING = 0.1
_WINDOW_COLUMNS = ("candidate_s", "event_s")


def breathing_features(
    night: Prepared, windows: Windows, params: BreathingParams, sensed: Sensed | None = None
) -> Features:
    found = detect(night, params, sensed)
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
        findings=found.findings,
    )
    spans = (
        [(e.onset_s, e.onset_s + e.duration_s) for e in own] for own in (events, found.events())
    )
    seconds = [covered_s(own, windows.start_s, windows.duration_s) for own in spans]
    return Features({"table": np.column_stack(seconds)}, _WINDOW_COLUMNS, candidates)
