"""Baselines: the training labels are dealt out anew, and the held-out ones stay true."""

from dataclasses import dataclass

import numpy as np

from apneaflow.evaluate.params import ShuffleKind
from apneaflow.shared.arrays import Ints, Mask
from apneaflow.shared.errors import InputError
from apneaflow.shared.windows import UNLABELLED, Target


@dataclass(frozen=True, eq=False)
class Shuffle:
    """Its arrays run over the windows of all nights, laid end to end."""

    groups: Ints  # a label stays within its group

    @classmethod
    def of(cls, kind: ShuffleKind, target: Target, stages: Ints) -> "Shuffle":
        if kind == "labels":
            return cls(np.zeros_like(stages))
        if target == "stage":
            raise InputError(
                "Stages shuffled within each stage stay as they are. Set protocol.shuffle=labels."
            )
        if (stages == UNLABELLED).all():
            raise InputError(
                "No night has sleep stages to shuffle within. Fill in the cohort's 'stages' "
                "column, or set protocol.shuffle=labels."
            )
        return cls(stages)

    def apply(self, labels: Ints, among: Mask, seed: int) -> Ints:
        shuffled, rng = labels.copy(), np.random.default_rng(seed)
        for group in np.unique(self.groups[among]):
            rows = among & (self.groups == group)
            shuffled[rows] = rng.permutation(labels[rows])
        return shuffled
