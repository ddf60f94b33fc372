"""Metrics of held-out predictions, for any weighting of the subjects.

Every metric follows from counts kept by subject, or from one sorting. A resampling of subjects is
then only a row of weights. The cost grows with the windows, not with the square of the subjects.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from apneaflow.ahi.counting import AhiEstimate
from apneaflow.shared.arrays import Floats, Ints, Mask
from apneaflow.shared.severity import MODERATE_AHI, SEVERITIES, severity_index


@dataclass(frozen=True, eq=False)
class HeldOut:
    """One row a held-out window. A declined window has NaN probabilities."""

    person: Ints
    label: Ints
    probabilities: Floats

    @property
    def answered(self) -> Mask:
        return ~np.isnan(self.probabilities[:, 0])

    @property
    def predicted(self) -> Ints:
        """Meaningful where answered."""
        return np.asarray(np.argmax(self.probabilities, axis=1))

    def where(self, rows: Mask | Ints) -> "HeldOut":
        return HeldOut(self.person[rows], self.label[rows], self.probabilities[rows])


class Tally:
    """With more than two classes, sensitivity, specificity, F1 and AUC are means over classes."""

    def __init__(self, held_out: HeldOut, *, declined_is_wrong: bool = False) -> None:
        subjects, subject = np.unique(held_out.person, return_inverse=True)
        classes = held_out.probabilities.shape[1]
        answered = HeldOut(subject, held_out.label, held_out.probabilities).where(held_out.answered)
        self.people = len(subjects)
        self._declined_is_wrong = declined_is_wrong
        self._labels = np.zeros((self.people, classes))
        np.add.at(self._labels, (subject, held_out.label), 1)
        self._confusion = np.zeros((self.people, classes, classes))
        np.add.at(self._confusion, (answered.person, answered.label, answered.predicted), 1)
        self._positives = [1] if classes == 2 else np.unique(answered.label).tolist()
        self._rankings = [_Ranking(answered, label) for label in self._positives]

    @property
    def confusion(self) -> Ints:
        """Rows are labels, columns predictions."""
        return np.asarray(self._confusion.sum(axis=0), dtype=int)

    def metrics(self) -> dict[str, float | None]:
        weighted = self._weighted(np.ones((1, self.people)))
        return {name: rounded(values[0]) for name, values in weighted.items()}

    def intervals(self, draws: int, confidence: float) -> dict[str, list[float | None] | None]:
        """Percentile intervals from a bootstrap over subjects. One subject gives none."""
        if self.people < 2:
            return dict.fromkeys(self.metrics())
        return {
            name: percentile_interval(values, confidence)
            for name, values in self._resampled(draws).items()
        }

    def interval_above(
        self, other: "Tally", metric: str, draws: int, confidence: float
    ) -> list[float | None] | None:
        """Of this metric minus that of a tally of the same subjects, drawn alike for both."""
        if self.people < 2:
            return None
        differences = self._resampled(draws)[metric] - other._resampled(draws)[metric]
        return percentile_interval(differences, confidence)

    def by_class(self) -> list[dict[str, float | None]]:
        confusion = self.confusion
        hits, actual, called = confusion.diagonal(), confusion.sum(axis=1), confusion.sum(axis=0)
        return [
            {
                "recall": rounded(_ratio(hits[label], actual[label])),
                "precision": rounded(_ratio(hits[label], called[label])),
                "f1": rounded(_ratio(2 * hits[label], actual[label] + called[label])),
            }
            for label in range(len(confusion))
        ]

    def _resampled(self, draws: int) -> dict[str, Floats]:
        """Each metric in each draw."""
        return self._weighted(resamplings(self.people, draws))

    def _weighted(self, weights: Floats) -> dict[str, Floats]:
        confusion = np.tensordot(weights, self._confusion, axes=1)
        hits = confusion.diagonal(axis1=1, axis2=2)
        actual, called = confusion.sum(axis=2), confusion.sum(axis=1)
        total, labels = actual.sum(axis=1), weights @ self._labels
        others = total[:, None] - actual
        counted = labels if self._declined_is_wrong else actual
        chance = (actual * called).sum(axis=1)
        agreement = hits.sum(axis=1) * total - chance
        label_spread = total**2 - (actual**2).sum(axis=1)
        call_spread = total**2 - (called**2).sum(axis=1)
        wins = np.zeros_like(actual)
        for label, ranking in zip(self._positives, self._rankings, strict=True):
            wins[:, label] = [ranking.wins(row) for row in weights]

        def class_mean(values: Floats) -> Floats:
            chosen = values[:, self._positives]
            return _ratio(np.nansum(chosen, axis=1), (~np.isnan(chosen)).sum(axis=1))

        return {
            "accuracy": _ratio(hits.sum(axis=1), counted.sum(axis=1)),
            "majority_accuracy": _ratio(counted.max(axis=1), counted.sum(axis=1)),
            "sensitivity": class_mean(_ratio(hits, actual)),
            "specificity": class_mean(_ratio(others - (called - hits), others)),
            "f1": class_mean(_ratio(2 * hits, actual + called)),
            "kappa": _ratio(agreement, total**2 - chance),
            # A model that always gives one answer has an MCC of 0 by convention.
            "mcc": _ratio(agreement, np.sqrt(label_spread * np.maximum(call_spread, 1))),
            "auc": class_mean(_ratio(wins, actual * others)),
            "coverage": _ratio(total, labels.sum(axis=1)),
        }


def resamplings(subjects: int, draws: int) -> Floats:
    """How often each subject is drawn, a row a draw."""
    return (
        np.random.default_rng(0).multinomial(subjects, np.full(subjects, 1 / subjects), draws) * 1.0
    )


def percentile_interval(values: Floats, confidence: float) -> list[float | None] | None:
    if np.isnan(values).all():
        return None
    tails = [(1 - confidence) / 2, (1 + confidence) / 2]
    return [rounded(limit) for limit in np.nanquantile(values, tails)]


def rounded(value: Any, digits: int = 6) -> float | None:
    """For JSON: a metric that is not defined is null."""
    return round(float(value), digits) if np.isfinite(value) else None


def _ratio(top: Any, bottom: Any) -> Floats:
    return np.asarray(top / np.where(bottom > 0, bottom, np.nan))


class _Ranking:
    """Where the windows of one class stand among those of the others."""

    def __init__(self, held_out: HeldOut, label: int) -> None:
        ranked = held_out.where(np.argsort(held_out.probabilities[:, label]))
        score, positive = ranked.probabilities[:, label], ranked.label == label
        self._positive_subjects = ranked.person[positive]
        self._negative_subjects = ranked.person[~positive]
        self._below = np.searchsorted(score[~positive], score[positive], side="left")
        self._not_above = np.searchsorted(score[~positive], score[positive], side="right")

    def wins(self, weights: Floats) -> float:
        """How often one of them outranks another class's window. A tie counts half."""
        lower = np.zeros(len(self._negative_subjects) + 1)
        np.cumsum(weights.take(self._negative_subjects), out=lower[1:])
        outranked = lower.take(self._below) + lower.take(self._not_above)
        return float((weights.take(self._positive_subjects) * outranked).sum()) / 2


def agreement(pairs: Sequence[tuple[float, AhiEstimate]]) -> dict[str, Any]:
    """`pairs` has a reference and an estimate a night."""
    reference = np.array([ahi for ahi, _ in pairs])
    estimate = np.array([each.ahi for _, each in pairs])
    low, high = np.array([each.interval for _, each in pairs]).T
    chance = np.array([each.moderate_probability for _, each in pairs], dtype=float)
    error = estimate - reference
    confusion = np.zeros((len(SEVERITIES),) * 2, dtype=int)
    for actual, estimated in zip(reference, estimate, strict=True):
        confusion[severity_index(actual), severity_index(estimated)] += 1
    varies = reference.std() > 0 and estimate.std() > 0
    return {
        "nights": len(pairs),
        "mean_absolute_error": rounded(np.abs(error).mean()),
        "bias": rounded(error.mean()),
        "error_sd": rounded(error.std()),
        "correlation": rounded(np.corrcoef(reference, estimate)[0, 1]) if varies else None,
        "interval_level": pairs[0][1].coverage,
        "interval_coverage": rounded(np.mean((low <= reference) & (reference <= high))),
        "median_interval_width": rounded(np.median(high - low)),
        "moderate_brier_score": rounded(np.mean((chance - (reference >= MODERATE_AHI)) ** 2)),
        "severity_accuracy": rounded(confusion.trace() / len(pairs)),
        "severity_confusion": confusion.tolist(),
    }
