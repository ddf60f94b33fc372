"""Which windows a model is explained on."""

from collections.abc import Collection, Sequence

import numpy as np

from apneaflow.shared.arrays import Mask
from apneaflow.shared.learning import FeaturizedNight
from apneaflow.shared.windows import UNLABELLED


def usable_windows(examples: Sequence[FeaturizedNight], among: Collection[FeaturizedNight]) -> Mask:
    """Over the windows of all `examples`, laid end to end."""
    return np.concatenate(
        [
            (each.windows.labels != UNLABELLED)
            & ~(each.windows.masked | each.windows.declined)
            & (each in among)
            for each in examples
        ]
    )


def richest_nights(
    nights: Sequence[FeaturizedNight], class_count: int, a_class: int
) -> set[FeaturizedNight]:
    """For each class, the few nights with the most usable windows of it."""
    counts = np.array(
        [
            np.bincount(each.windows.labels[usable_windows([each], [each])], minlength=class_count)
            for each in nights
        ]
    )
    richest = np.argsort(-counts, axis=0, kind="stable")[:a_class]
    return {nights[int(index)] for index in richest.flat}


def draw_windows(examples: Sequence[FeaturizedNight], usable: Mask, most: int) -> Mask:
    """The classes take turns, so that a rare one is not lost in a small sample."""
    labels = np.concatenate([each.windows.labels for each in examples])
    order = np.random.default_rng(0).permutation(np.flatnonzero(usable))
    turn = np.zeros(len(order))
    for label in np.unique(labels[order]):
        own = labels[order] == label
        turn[own] = np.arange(own.sum())
    return np.isin(np.arange(len(usable)), order[np.argsort(turn, kind="stable")[:most]])
