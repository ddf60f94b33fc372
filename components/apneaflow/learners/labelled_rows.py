"""The labelled windows of a training set as one table, its class weights and its inner folds."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from apneaflow.shared.arrays import Floats, Ints, Mask
from apneaflow.shared.errors import InputError
from apneaflow.shared.learning import TrainingSet
from apneaflow.shared.params import Params
from apneaflow.shared.windows import UNLABELLED


class RowParams(Params):
    class_weights: bool = Field(
        default=False, description="Give every class the same total weight, however rare it is."
    )
    max_windows: int | None = Field(
        default=None, ge=10, description="Learn from a random sample this large; null takes all."
    )

    def at_most(self, windows: int) -> "RowParams":
        return self.model_copy(update={"max_windows": min(windows, self.max_windows or windows)})


@dataclass(frozen=True, eq=False)
class Rows:
    values: Floats
    labels: Ints  # an index into `classes`
    people: Ints
    weights: Floats  # their mean is 1
    classes: tuple[int, ...]  # those of the target that are present


def labelled_rows(data: TrainingSet, params: RowParams, array: str) -> Rows:
    targets = np.concatenate([night.labels for night in data.nights] or [np.array([UNLABELLED])])
    classes = np.setdiff1d(targets, [UNLABELLED])
    if len(classes) < 2:
        raise InputError(
            "The labelled training windows hold fewer than two classes. "
            "Check the cohort's labels and windows.target."
        )
    chosen = _sample(targets, classes, params, data.seed)
    lengths = [len(night.labels) for night in data.nights]
    by_night = zip(data.nights, np.split(chosen, np.cumsum(lengths)[:-1]), strict=True)
    values = [night.features.arrays[array][own] for night, own in by_night if own.any()]
    subjects = np.unique([night.person for night in data.nights], return_inverse=True)[1]
    labels = np.searchsorted(classes, targets[chosen])
    balancing = len(labels) / (len(classes) * np.bincount(labels))
    return Rows(
        values=np.concatenate(values, dtype=np.float32),
        labels=labels,
        people=np.repeat(subjects, lengths)[chosen],
        weights=balancing[labels] if params.class_weights else np.ones(len(labels)),
        classes=tuple(classes.tolist()),
    )


def inner_folds(rows: Rows, count: int, seed: int) -> Iterator[tuple[Mask, Mask]]:
    """(train, test) pairs that keep subjects whole. Those with one class to learn are left out."""
    several_subjects = len(np.unique(rows.people)) > 1
    fold = (
        _deal_subjects(rows, count, seed) if several_subjects else _cut_in_time(rows.labels, count)
    )
    for number in np.unique(fold):
        test = fold == number
        if len(np.unique(rows.labels[~test])) > 1:
            yield ~test, test


def _sample(targets: Ints, classes: Ints, params: RowParams, seed: int) -> Mask:
    labelled: Mask = targets != UNLABELLED
    if params.max_windows is None or labelled.sum() <= params.max_windows:
        return labelled
    random = np.random.default_rng(seed)
    turn = np.full(len(targets), np.inf)
    for label in classes:
        members = random.permutation(np.flatnonzero(targets == label))
        # Weights undo the classes' shares anyway, so then a rare class keeps all that it has.
        turn[members] = np.arange(len(members)) / (1 if params.class_weights else len(members))
    chosen = np.zeros_like(labelled)
    chosen[np.argsort(turn, kind="stable")[: params.max_windows]] = True
    return chosen


def _deal_subjects(rows: Rows, count: int, seed: int) -> Ints:
    """In the order of their mean label, which spreads each class over the folds."""
    subject = np.unique(rows.people, return_inverse=True)[1]
    mean_label = np.bincount(subject, rows.labels) / np.bincount(subject)
    order = np.lexsort([np.random.default_rng(seed).random(len(mean_label)), mean_label])
    return np.argsort(order)[subject] % count


def _cut_in_time(labels: Ints, count: int) -> Ints:
    """Each class in consecutive blocks, as neighbouring windows resemble each other."""
    fold = np.zeros(len(labels), dtype=int)
    for label in np.unique(labels):
        members = np.flatnonzero(labels == label)
        fold[members] = np.arange(len(members)) * count // len(members)
    return fold
