"""Two experiments compared on the people whom both held out."""

from dataclasses import dataclass

import numpy as np

from apneaflow.evaluate.metrics import Tally, percentile_interval, rounded
from apneaflow.evaluate.params import EvaluateParams
from apneaflow.evaluate.predictions import Predictions


@dataclass(frozen=True)
class PairedDifference:
    """Of one experiment minus the other."""

    people: int
    difference: float | None
    interval: list[float | None] | None  # from resampling the people, the same for both
    by_person: dict[str, float]  # of those for whom the metric is defined


def paired_difference(
    one: Predictions, other: Predictions, metric: str, params: EvaluateParams
) -> PairedDifference | None:
    """None where they share no person, or predict different things."""
    people = sorted({*one.people} & {*other.people})
    if not people or one.setting.classes != other.setting.classes:
        return None

    def tallies(chosen: list[str]) -> tuple[Tally, Tally]:
        return _tally(one, chosen), _tally(other, chosen)

    ours, theirs = tallies(people)
    draws = params.bootstrap_draws
    resampled = ours.resampled(draws)[metric] - theirs.resampled(draws)[metric]
    by_person = {person: _difference(*tallies([person]), metric) for person in people}
    return PairedDifference(
        people=len(people),
        difference=_difference(ours, theirs, metric),
        interval=percentile_interval(resampled, params.confidence) if len(people) > 1 else None,
        by_person={person: value for person, value in by_person.items() if value is not None},
    )


def _tally(predictions: Predictions, people: list[str]) -> Tally:
    chosen = np.searchsorted(predictions.people, people)
    return predictions.tally(np.isin(predictions.held_out.person, chosen))


def _difference(ours: Tally, theirs: Tally, metric: str) -> float | None:
    one, other = ours.figures()[metric], theirs.figures()[metric]
    return None if one is None or other is None else rounded(one - other)
