"""One AHI over several nights of one subject.

Two errors make its interval. The model's error is taken to be the same on each of a subject's
nights, so it stays as wide as on one night. Only the night-to-night scatter shrinks.
"""

import math
from dataclasses import dataclass

import numpy as np

from apneaflow.shared.arrays import Floats

SCATTER_LEVEL = 0.9
# A few nights can agree by chance. So an assumed scatter, of this many times the root of the AHI
# (a standard deviation of 6 at an AHI of 15), counts as much as that of so many more nights.
ASSUMED_SCATTER, ASSUMED_NIGHTS = 1.5, 3


@dataclass(frozen=True)
class MeanAhi:
    ahi: float
    interval: tuple[float, float]  # of both errors
    model_interval: tuple[float, float]  # what would be left after endless nights
    scatter_interval: tuple[float, float]  # of the nights' scatter alone


def mean_ahi(ahi: Floats, low: Floats, high: Floats, hours: Floats) -> MeanAhi:
    """Of nights in time order, each with its own interval. A night weighs by its hours."""
    mean, own_low, own_high = (float(np.average(v, weights=hours)) for v in (ahi, low, high))
    scatter = _scatter_margin(ahi - mean, hours / hours.sum(), mean)

    def around(below: float, above: float) -> tuple[float, float]:
        return round(max(mean - below, 0), 1), round(mean + above, 1)

    below, above = mean - own_low, own_high - mean
    return MeanAhi(
        round(mean, 1),
        around(math.hypot(below, scatter), math.hypot(above, scatter)),
        around(below, above),
        around(scatter, scatter),
    )


def _scatter_margin(deviations: Floats, weights: Floats, mean: float) -> float:
    from scipy.special import stdtrit

    nights, seen = 1 / float(weights @ weights), float(weights @ deviations**2)
    assumed = ASSUMED_SCATTER**2 * (mean + 1)
    variance = (nights * seen + ASSUMED_NIGHTS * assumed) / (nights - 1 + ASSUMED_NIGHTS)
    # Nights that resemble the night before, as in a drift, tell less than as many apart.
    lagged, squares = float(deviations[1:] @ deviations[:-1]), float(deviations @ deviations)
    alike = max(lagged / squares, 0.0) if squares else 0.0
    independent = max(nights * (1 - alike) / (1 + alike), 1)
    quantile = stdtrit(independent - 1 + ASSUMED_NIGHTS, (1 + SCATTER_LEVEL) / 2)
    return float(quantile * math.sqrt(variance / independent))
