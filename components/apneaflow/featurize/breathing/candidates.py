"""A flow reduction with its evidence, and the readings of the rules that count it or not."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from apneaflow.featurize.breathing import reductions
from apneaflow.featurize.breathing.reductions import Reduction, depth_held, longest_pause
from apneaflow.featurize.breathing.sensors import Traces
from apneaflow.featurize.oxygen.desaturations import Desaturation
from apneaflow.quality.excursion import GRID_HZ
from apneaflow.shared.annotations import KIND_BY_EFFORT, FoundEvent
from apneaflow.shared.arrays import Floats

Effort = Literal["present", "absent", "returns"]

# As for the airflow in an apnea. Efforts against a closed airway can be small.
_STILL = 0.1
_EDGE_S = 1.5  # belts and airflow are out of step by a part of a breath


def effort_in(size: Floats, breath_s: float) -> Effort | None:
    """`size` is the excursion of the belt that moves most, while the airflow is down."""
    edge = min(round(_EDGE_S * GRID_HZ), len(size) // 4)
    size = size[edge : len(size) - edge]
    if np.isnan(size).mean() > 0.5:
        return None
    moving = size[~np.isnan(size)] > _STILL
    breath = round(breath_s * GRID_HZ)
    if moving.sum() < min(breath, len(moving)) / 2:
        return "absent"
    # The moment that best parts stillness before from effort after.
    gain = np.cumsum(np.where(moving, -1, 1))
    turn = int(gain.argmax()) + 1
    if gain[turn - 1] <= breath:
        return "present"
    return "returns" if moving[turn:].sum() >= breath / 2 else "absent"


Reading = Literal["strict", "standard", "loose"]

# The keys of `Candidate.numbers`, in order. Each is finite: 0 stands for what was not measured.
NUMBERS = (
    "duration_s",
    "flow_fall",
    "mean_flow_fall",
    "pause_s",
    "flow_before",
    "flow_after",
    "spo2_fall",
    "nadir_off_s",
    "effort",
    "from_belts",
)

_BESIDE_S = 10
_MOVEMENT = 2  # belts that swing so many times their usual breath show a body that turns
_ROUNDING = 0.05


@dataclass(frozen=True)
class _Rule:
    least_s: float
    hypopnea_reduction: float
    apnea_reduction: float


# Two seconds and a few points of flow either way: about what two scorers' eyes differ by.
_RULES: Mapping[Reading, _Rule] = {
    "strict": _Rule(12, 0.4, 0.95),
    "standard": _Rule(reductions.LEAST_S, 1 - reductions.HYPOPNEA, 1 - reductions.APNEA),
    "loose": _Rule(reductions.BRIEF_S, 1 - reductions.SLIGHT, 0.85),
}


@dataclass(frozen=True)
class Candidate:
    event: FoundEvent  # an apnea by the standard rule, or else a hypopnea
    numbers: Mapping[str, float]  # see NUMBERS
    readings: frozenset[Reading]  # those that count it


def candidate(
    reduction: Reduction,
    traces: Traces,
    desaturation: Desaturation | None,
    *,
    points: int | None,
    lag_s: float,
) -> Candidate:
    """`points` is the desaturation that a hypopnea needs; None where there is no SpO2 to tell."""
    flow, apnea_flow = reduction.of(traces.for_hypopneas), reduction.of(traces.for_apneas)
    pause = longest_pause(reduction, traces.for_apneas)
    is_apnea = pause.duration_s >= reductions.LEAST_S
    effort_size = (pause if is_apnea else reduction).of(traces.effort)
    effort = effort_in(effort_size, traces.breath_s)
    depth = desaturation.depth if desaturation else 0.0
    event = FoundEvent(
        onset_s=reduction.onset_s,
        duration_s=reduction.duration_s,
        kind=KIND_BY_EFFORT[effort] if is_apnea else "hypopnea",
        flow_fall=round(depth_held(apnea_flow if is_apnea else flow, reductions.LEAST_S), 3),
        spo2_fall=None if points is None else depth or None,
        effort=effort,
        from_belts=bool(traces.from_belts[reduction.start : reduction.end].mean() > 0.5),
    )
    is_moving = not is_apnea and _mean(effort_size) > _MOVEMENT
    desaturates = points is not None and depth >= points - _ROUNDING
    may_count = not is_moving and (points is not None or is_apnea)
    either_flow, least_size = np.fmin(flow, apnea_flow), apnea_flow.min()
    readings = frozenset(
        reading
        for reading, rule in _RULES.items()
        if may_count and reduction.duration_s >= rule.least_s
        if (desaturates and depth_held(either_flow, rule.least_s) >= rule.hypopnea_reduction)
        or (
            1 - least_size >= rule.apnea_reduction
            and depth_held(apnea_flow, rule.least_s) >= rule.apnea_reduction
        )
    )
    beside = _BESIDE_S * GRID_HZ
    values = (
        reduction.duration_s,
        event.flow_fall or 0.0,
        1 - _mean(flow),
        pause.duration_s,
        _mean(traces.for_hypopneas[max(0, reduction.start - beside) : reduction.start]),
        _mean(traces.for_hypopneas[reduction.end : reduction.end + beside]),
        depth,
        desaturation.nadir_s - reduction.end_s - lag_s if desaturation else 0.0,
        _mean(effort_size),
        float(event.from_belts),
    )
    return Candidate(event, dict(zip(NUMBERS, values, strict=True)), readings)


def _mean(values: Floats) -> float:
    if math.isnan(total := float(values.sum())):
        values = values[~np.isnan(values)]
        total = float(values.sum())
    return total / len(values) if len(values) else 0.0
