"""One row of summary statistics for each subject, since the nights of one subject are alike."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from apneaflow.shared.arrays import Floats, Ints, Mask
from apneaflow.shared.windows import UNLABELLED, Features

Profile = Mapping[str, float]
# For each statistic, the values of the subjects who have it.
Population = Mapping[str, list[float]]


def night_profile(quality: Mapping[str, float], features: Features, chosen: Mask) -> Profile:
    """The quality statistics, and the mean of each feature over the chosen windows."""
    profile = {f"quality:{name}": value for name, value in quality.items()}
    if features.columns:
        table = np.asarray(features.arrays["table"][chosen], dtype=float)
        known = np.isfinite(table)
        totals, counts = np.where(known, table, 0).sum(axis=0), known.sum(axis=0)
        for name, total, count in zip(features.columns, totals, counts, strict=True):
            if count:
                profile[f"feature:{name}"] = float(total / count)
    return profile


def outcome_profile(probabilities: Floats, labels: Ints, classes: Sequence[str]) -> Profile:
    """The mean probability of each class but the first, and the accuracy where there are labels."""
    answered = ~np.isnan(probabilities[:, 0])
    if not answered.any():
        return {}
    means = probabilities[answered].mean(axis=0).tolist()
    profile = {
        f"prediction:{name}": mean for name, mean in zip(classes[1:], means[1:], strict=True)
    }
    if (judged := answered & (labels != UNLABELLED)).any():
        right = probabilities[judged].argmax(axis=1) == labels[judged]
        profile["labelled:accuracy"] = float(right.mean())
    return profile


def population(profiles: Iterable[tuple[str, Profile]]) -> Population:
    """From (subject, night's profile) pairs. Values are sorted, so no row tells of one subject."""
    values: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for subject, profile in profiles:
        for name, value in profile.items():
            values[name][subject].append(value)
    return {
        name: sorted(float(f"{np.mean(nights):.5g}") for nights in subjects.values())
        for name, subjects in values.items()
    }
