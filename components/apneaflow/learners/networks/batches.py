"""Which windows a network trains and validates on, and reading each batch of them from disk."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apneaflow.shared.arrays import Floats, Ints, Mask
from apneaflow.shared.learning import TrainingNight
from apneaflow.shared.windows import UNLABELLED


class Epochs:
    """Passes over `count` rows, each in a new order. The step alone decides a batch."""

    def __init__(self, count: int, batch_rows: int, seed: int) -> None:
        self.steps_each = math.ceil(count / batch_rows)
        self._count, self._seed = count, seed
        self._rewind()

    def rows_at(self, step: int) -> Ints:
        epoch, position = divmod(step, self.steps_each)
        if epoch < self._epoch:
            self._rewind()
        while self._epoch < epoch:
            self._batches = np.array_split(self._rng.permutation(self._count), self.steps_each)
            self._epoch += 1
        return self._batches[position]

    def _rewind(self) -> None:
        self._rng, self._epoch = np.random.default_rng(self._seed), -1


@dataclass(frozen=True, eq=False)
class WindowIndex:
    """Where some labelled windows are. Their arrays stay on disk until they are read."""

    nights: Sequence[TrainingNight]
    night: Ints  # this and the next two have a value a window
    row: Ints
    labels: Ints

    @classmethod
    def of(cls, nights: Sequence[TrainingNight]) -> "WindowIndex":
        rows = [np.flatnonzero(night.labels != UNLABELLED) for night in nights]
        labels = [night.labels[each] for night, each in zip(nights, rows, strict=True)]
        night = np.repeat(np.arange(len(nights)), [len(each) for each in rows])
        return cls(nights, night, np.concatenate(rows), np.concatenate(labels))

    def __len__(self) -> int:
        return len(self.row)

    def __getitem__(self, chosen: Ints | Mask | slice) -> "WindowIndex":
        return WindowIndex(self.nights, self.night[chosen], self.row[chosen], self.labels[chosen])

    @property
    def people(self) -> Ints:
        """A number for each window's subject."""
        return np.unique([each.person for each in self.nights], return_inverse=True)[1][self.night]

    def read(self, array: str) -> NDArray[Any]:
        by_night = [
            self.nights[night].features.arrays[array][self.row[self.night == night]]
            for night in np.unique(self.night)
        ]
        places = np.argsort(np.argsort(self.night, kind="stable"))
        return np.concatenate(by_night)[places]


def undersample_by_subject(labels: Ints, subjects: Ints, rng: np.random.Generator) -> Mask:
    """Of each subject, as many windows of every class as of their rarest. That may be none."""
    kept, classes = np.zeros(len(labels), dtype=bool), np.unique(labels)
    for subject in np.unique(subjects):
        own = np.flatnonzero(subjects == subject)
        by_class = [own[labels[own] == label] for label in classes]
        fewest = min(map(len, by_class))
        for rows in by_class:
            kept[rng.choice(rows, fewest, replace=False)] = True
    return kept


def class_weights(labels: Ints, class_count: int, power: float) -> Floats:
    """The inverse of each class's share, to `power`. The mean weight of a window is 1."""
    weights = np.maximum(np.bincount(labels, minlength=class_count), 1.0) ** -power
    return np.asarray(weights / weights[labels].mean())


def validation_subjects(
    labels: Ints, subjects: Ints, share: float, rng: np.random.Generator
) -> Mask:
    """The windows of about that share of the subjects. Training keeps most of every class."""
    everyone, totals = np.unique(subjects), np.bincount(labels)
    wanted, chosen = round(share * len(everyone)), list[int]()
    for subject in rng.permutation(everyone):
        if len(chosen) == wanted:
            break
        taken = np.bincount(labels[np.isin(subjects, [*chosen, subject])], minlength=len(totals))
        if (taken <= totals / 3).all():
            chosen.append(subject)
    return np.isin(subjects, chosen)
