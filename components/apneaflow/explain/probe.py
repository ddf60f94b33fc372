"""A model, the windows that it is explained on, and what a disturbance does to its answers."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apneaflow.evaluate.metrics import HeldOut, Tally, rounded
from apneaflow.saved.graphs import GraphRunner
from apneaflow.shared.arrays import Floats, Ints, Mask
from apneaflow.shared.inference import open_graph, run_graph
from apneaflow.shared.learning import FeaturizedNight, Graph
from apneaflow.shared.windows import UNLABELLED, Features

Predict = Callable[[NDArray[Any]], Floats]


@dataclass(frozen=True)
class Effect:
    """MCC and AUC are null where the windows are all of one class."""

    mcc: float | None
    auc: float | None
    shift: float  # the mean probability that moved from one class to another


@dataclass(frozen=True, eq=False)
class Probe:
    values: NDArray[Any]
    labels: Ints
    predict: Predict

    @cached_property
    def undisturbed(self) -> Floats:
        return self.predict(self.values)

    def effect(self, probabilities: Floats) -> Effect:
        metrics = Tally(HeldOut(np.zeros_like(self.labels), self.labels, probabilities)).metrics()
        moved = np.abs(probabilities - self.undisturbed).sum(axis=1).mean() / 2
        return Effect(metrics["mcc"], metrics["auc"], round(float(moved), 6))


def predictor(
    graphs: Sequence[Graph], class_count: int, array: str, encoder: bytes | None = None
) -> Predict:
    """For graphs that read `array` alone, or the encoder's view of it."""
    runner = GraphRunner(graphs, class_count)
    if encoder is None:
        return lambda values: runner.predict(Features({array: values}))
    session = open_graph(encoder)
    output = session.get_outputs()[0].name
    return lambda values: runner.predict(
        Features({output: run_graph(session, {array: values}, output)})
    )


def mean_effect(effects: Sequence[Effect]) -> Effect:
    mcc, auc, shift = np.array([[e.mcc, e.auc, e.shift] for e in effects], float).mean(axis=0)
    return Effect(rounded(mcc), rounded(auc), round(float(shift), 6))


def by_mcc(effect: Effect) -> tuple[float, float]:
    """Sorts the most harmful first."""
    return effect.mcc or 0, -effect.shift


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
