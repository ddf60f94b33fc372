"""A Bayesian t-test of paired differences (Corani and Benavoli 2015)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from apneaflow.evaluate.metrics import rounded

Unit = Literal["folds", "people"]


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
    """Under a flat prior it is Student's t, whose densest interval is the central one.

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
