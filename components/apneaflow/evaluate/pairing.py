"""Two experiments compared on the subjects whom both held out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from apneaflow.evaluate.metrics import Tally, rounded
from apneaflow.evaluate.params import EvaluateParams
from apneaflow.evaluate.predictions import Predictions, Setting

Unit = Literal["folds", "people"]

_FEWEST_FOLDS = 3


@dataclass(frozen=True)
class Posterior:
    """Of the mean difference."""

    over: Unit
    count: int
    mean: float | None
    highest_density_interval: list[float | None]
    probability_above_zero: float | None


def posterior(
    differences: Sequence[float], over: Unit, mass: float, test_to_train: float = 0.0
) -> Posterior | None:
    """A Bayesian t-test of paired differences (Corani and Benavoli 2015).

    Under a flat prior it is Student's t, whose densest interval is the central one.

    Folds share training windows, so they agree more than new data would. `test_to_train`, the
    ratio of the sizes of a fold's parts, widens the posterior for that.
    """
    from scipy.special import stdtr, stdtrit

    count = len(differences)
    if count < 2:
        return None
    mean = float(np.mean(differences))
    scale = np.std(differences, ddof=1) * np.sqrt(1 / count + test_to_train)
    reach = scale * stdtrit(count - 1, (1 + mass) / 2)
    above_zero = stdtr(count - 1, mean / scale) if scale else (1 + np.sign(mean)) / 2
    interval = [rounded(mean - reach), rounded(mean + reach)]
    return Posterior(over, count, rounded(mean), interval, rounded(above_zero))


@dataclass(frozen=True)
class PairedDifference:
    """Of one experiment minus the other."""

    people: int
    difference: float | None
    interval: list[float | None] | None  # from resampling the subjects, the same for both
    by_person: dict[str, float]  # of those for whom the metric is defined
    bayesian: Posterior | None  # over the folds where both have the same, else over `by_person`


def paired_difference(
    one: Predictions, other: Predictions, metric: str, params: EvaluateParams
) -> PairedDifference | None:
    """None where they share no subject, or predict different things."""
    subjects = sorted({*one.people} & {*other.people})
    if not subjects or one.setting.classes != other.setting.classes:
        return None

    difference, interval = paired_gain(
        _tally(one, subjects), _tally(other, subjects), metric, params
    )
    each = {
        subject: _difference(
            one.tally(one.rows_of[subject]), other.tally(other.rows_of[subject]), metric
        )
        for subject in subjects
    }
    by_subject = {subject: value for subject, value in each.items() if value is not None}
    return PairedDifference(
        people=len(subjects),
        difference=difference,
        interval=interval,
        by_person=by_subject,
        bayesian=_over_folds(one, other, metric, params.confidence)
        or posterior([*by_subject.values()], "people", params.confidence),
    )


def paired_gain(
    ours: Tally, theirs: Tally, metric: str, params: EvaluateParams
) -> tuple[float | None, list[float | None] | None]:
    """Our metric minus theirs on the same subjects, and its interval."""
    interval = ours.interval_above(theirs, metric, params.bootstrap_draws, params.confidence)
    return _difference(ours, theirs, metric), interval


def _over_folds(one: Predictions, other: Predictions, metric: str, mass: float) -> Posterior | None:
    protocol, nights = one.setting.protocol, _nights_by_fold(one.setting)
    if not protocol.splits_like(other.setting.protocol) or nights != _nights_by_fold(other.setting):
        return None
    folds = sorted({fold for fold, *_ in nights})
    each = (_difference(_fold_tally(one, fold), _fold_tally(other, fold), metric) for fold in folds)
    differences = [value for value in each if value is not None]
    if len(differences) < _FEWEST_FOLDS:
        return None
    tested = protocol.test_fraction or protocol.repeats / len(folds)
    trained = 1 - tested - protocol.validation_fraction
    return posterior(differences, "folds", mass, tested / trained)


def _nights_by_fold(setting: Setting) -> set[tuple[int, str, str]]:
    return {(trial.fold, trial.cohort, trial.recording) for trial in setting.trials}


def _fold_tally(predictions: Predictions, fold: int) -> Tally:
    folds = np.array([trial.fold for trial in predictions.setting.trials])
    return predictions.tally(folds[predictions.rows.trial] == fold)


def _tally(predictions: Predictions, subjects: list[str]) -> Tally:
    chosen = np.searchsorted(predictions.people, subjects)
    return predictions.tally(np.isin(predictions.held_out.person, chosen))


def _difference(ours: Tally, theirs: Tally, metric: str) -> float | None:
    one, other = ours.metrics()[metric], theirs.metrics()[metric]
    return None if one is None or other is None else rounded(one - other)
