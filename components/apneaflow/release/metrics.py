"""The metrics that the gate judges: ranking, calibration, decisions and the AHI."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from apneaflow.evaluate.events import Confusion, event_metrics
from apneaflow.evaluate.metrics import HeldOut, Tally, rounded
from apneaflow.evaluate.tables import calibration_curve
from apneaflow.release.params import ReleaseParams
from apneaflow.release.verdict import Comparison, MetricPair
from apneaflow.shared.arrays import Floats, Ints

Metrics = Mapping[str, float | None]
CALIBRATION_ERROR, AHI_ERROR, EVENT_F1 = "calibration_error", "ahi_error", "event_f1"
_ERRORS = {CALIBRATION_ERROR: "calibration error", AHI_ERROR: "mean AHI error"}


@dataclass(frozen=True, eq=False)
class HoldoutNight:
    """A model's answers for the labelled windows of a holdout subject's night."""

    person: str
    signals_digest: str
    labels: Ints
    probabilities: Floats  # NaN where declined
    ahi: float | None
    reference_ahi: float | None
    groups: tuple[str, ...]  # its subgroups
    events: Confusion | None = None
    counts_sleep: bool = False  # its AHI does, if it has stages


def tally_of(nights: Sequence[HoldoutNight]) -> Tally:
    return Tally(_held_out(nights))


def holdout_metrics(nights: Sequence[HoldoutNight]) -> Metrics:
    held_out, misses = _held_out(nights), dict[str, list[float]]()
    for night in nights:
        if night.ahi is not None and night.reference_ahi is not None:
            misses.setdefault(night.person, []).append(abs(night.ahi - night.reference_ahi))
    timed = [(night.person, night.events) for night in nights if night.events]
    return {
        **Tally(held_out).metrics(),
        CALIBRATION_ERROR: _calibration_error(held_out.where(held_out.answered)),
        AHI_ERROR: rounded(np.mean([*map(np.mean, misses.values())])) if misses else None,
        EVENT_F1: event_metrics(timed)["f1"] if timed else None,
    }


def margins(params: ReleaseParams) -> dict[str, float]:
    """The metrics that are judged, and how far each may worsen."""
    return {
        "auc": params.margin,
        "kappa": max(params.decision_margin, params.margin),
        "sensitivity": max(2 * params.decision_margin, params.margin),
        "specificity": max(2 * params.decision_margin, params.margin),
        CALIBRATION_ERROR: max(params.calibration_margin, params.margin),
        AHI_ERROR: params.ahi_margin,
        EVENT_F1: max(params.decision_margin, params.margin),
        "coverage": params.margin,
        params.metric: params.margin,
    }


def side_by_side(new: Metrics, old: Metrics, params: ReleaseParams) -> tuple[MetricPair, ...]:
    return tuple(
        MetricPair(name=name, candidate=value, current=old.get(name))
        for name in margins(params)
        if (value := new.get(name)) is not None
    )


def regressions(comparison: Comparison, allowed: Mapping[str, float]) -> list[str]:
    """One reason that names each metric that worsened by more than is allowed, or none."""
    worse = "; ".join(_worse(comparison, allowed))
    return [f"It is worse on {comparison.title}: {worse}."] if worse else []


def _worse(comparison: Comparison, allowed: Mapping[str, float]) -> Iterator[str]:
    for metric in comparison.figures:
        if metric.current is None or metric.name not in allowed:
            continue
        sign, moved = (-1, "rose") if metric.name in _ERRORS else (1, "dropped")
        if round(sign * (metric.current - metric.candidate), 6) > allowed[metric.name]:
            form = ".1f" if metric.name == AHI_ERROR else ".3f"
            yield (
                f"the {_ERRORS.get(metric.name, metric.name)} {moved} from {metric.current:{form}} "
                f"to {metric.candidate:{form}}, more than the margin of {allowed[metric.name]:g}"
            )


def _held_out(nights: Sequence[HoldoutNight]) -> HeldOut:
    subject = np.unique([night.person for night in nights], return_inverse=True)[1]
    return HeldOut(
        np.repeat(subject, [len(night.labels) for night in nights]),
        np.concatenate([night.labels for night in nights]),
        np.concatenate([night.probabilities for night in nights]),
    )


def _calibration_error(answered: HeldOut) -> float | None:
    """How far a probability lies from the share that is observed at it, on average."""
    points = [
        point
        for label in range(1, answered.probabilities.shape[1])
        for point in calibration_curve(answered.label == label, answered.probabilities[:, label])
    ]
    if not points:
        return None
    said, observed, windows = np.array(points).T
    return rounded(np.average(np.abs(said - observed), weights=windows))
