"""What a model counts in a night, an hour: the figure that the AHI is calibrated on."""

from dataclasses import dataclass

import numpy as np

from apneaflow.shared.arrays import Floats
from apneaflow.shared.method import Counted
from apneaflow.shared.windows import Features, Windows


@dataclass(frozen=True)
class Rate:
    per_hour: float  # apnea minutes, or respiratory falls in SpO2
    doubt: float  # 0 when the model is sure of every window, 1 when each is a toss-up
    hours: float


def night_rate(
    counts: Counted, probability: Floats, features: Features, windows: Windows, share: Floats
) -> Rate | None:
    """`share` is how much of each window counts, such as its sleep. Masked ones never do."""
    weight = np.where(windows.masked | np.isnan(probability), 0.0, share)
    if not weight.any():
        return None
    probability = np.nan_to_num(probability)
    events = features.arrays["falls"].ravel() if counts == "falls" else windows.duration_s / 60
    hours = float(weight.sum() * windows.duration_s / 3600)
    return Rate(
        per_hour=float(np.sum(weight * probability * events) / hours),
        doubt=float(np.average(4 * probability * (1 - probability), weights=weight)),
        hours=hours,
    )
