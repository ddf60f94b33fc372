"""Experiments in order of one metric, each paired with the first."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from apneaflow.evaluate.pairing import PairedDifference, paired_difference
from apneaflow.evaluate.params import EvaluateParams
from apneaflow.evaluate.predictions import Predictions
from apneaflow.evaluate.summary import summarize

RANKING_METRICS = ("auc", "accuracy", "sensitivity", "specificity", "f1", "kappa", "mcc")


@dataclass(frozen=True)
class Ranked:
    name: str
    metrics: dict[str, Any]
    against_first: PairedDifference | None


@dataclass(frozen=True)
class Ranking:
    metric: str
    experiments: list[Ranked]
    warnings: list[str]


def rank(experiments: Sequence[Predictions], metric: str, params: EvaluateParams) -> Ranking:
    """Simulated experiments come last, as their metrics say nothing of patients."""
    measured = [(each, summarize(each, params)) for each in experiments]
    measured.sort(key=lambda m: (m[1]["simulated"], m[1][metric] is None, -(m[1][metric] or 0)))
    first = measured[0][0]
    ranked = [
        Ranked(
            each.setting.experiment,
            metrics,
            None if each is first else paired_difference(each, first, metric, params),
        )
        for each, metrics in measured
    ]
    return Ranking(metric, ranked, [text for each, _ in measured for text in _unlike(each, first)])


def _unlike(one: Predictions, first: Predictions) -> Iterator[str]:
    ours, theirs = one.setting, first.setting
    both = f"{ours.experiment} and {theirs.experiment}"
    if ours.target != theirs.target:
        yield f"{both} predict different things ({ours.target}, {theirs.target})."
    if ours.protocol.name != theirs.protocol.name:
        yield (
            f"{both} have different protocols ({ours.protocol.name}, {theirs.protocol.name}), "
            "so their metrics cannot be compared."
        )
    elif not ours.protocol.splits_like(theirs.protocol):
        yield f"{both} have different folds, repeats or seeds in their protocols."
    if one.people != first.people:
        shared = len({*one.people} & {*first.people})
        yield (
            f"{both} were tested on different subjects ({len(one.people)} and "
            f"{len(first.people)}; {shared} in common)."
        )
    elif one.held_out.answered.sum() != first.held_out.answered.sum():
        yield f"{both} answer for different windows of those subjects."
