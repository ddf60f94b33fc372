"""Permutation importance: one column at a time is shuffled between the windows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from apneaflow.explain.probe import Effect, Probe, mean_effect
from apneaflow.shared.workers import Progress

SHUFFLES = 3


@dataclass(frozen=True)
class ShuffledFeature:
    name: str
    effect: Effect  # the mean over the shuffles


def shuffle_features(
    probe: Probe, columns: Sequence[str], progress: Progress
) -> list[ShuffledFeature]:
    """The feature that leaves the lowest AUC first."""
    random, features = np.random.default_rng(0), []
    orders = [random.permutation(len(probe.values)) for _ in range(SHUFFLES)]
    for index, name in enumerate(columns):
        progress("features", index, len(columns))
        table, effects = probe.values.copy(), []
        for order in orders:
            table[:, index] = probe.values[order, index]
            effects.append(probe.effect(probe.predict(table)))
        features.append(ShuffledFeature(name, mean_effect(effects)))
    return sorted(features, key=lambda each: (each.effect.auc or 0, -each.effect.shift))
