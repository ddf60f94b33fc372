"""The ROC and calibration curves of one class against the others."""

import numpy as np

from apneaflow.shared.arrays import Floats, Mask

_ROC_POINTS = 200
_CALIBRATION_BINS = 10


def roc_curve(positive: Mask, probability: Floats) -> list[tuple[float, float]]:
    """(false positive rate, true positive rate); empty where a side has no window."""
    if positive.all() or not positive.any():
        return []
    cuts = np.unique(np.quantile(probability, np.linspace(0, 1, _ROC_POINTS), method="nearest"))
    rates = [
        1 - np.searchsorted(np.sort(side), cuts[::-1]) / len(side)
        for side in (probability[~positive], probability[positive])
    ]
    return [(0.0, 0.0), *zip(*np.round(rates, 5).tolist(), strict=True)]


def calibration_curve(positive: Mask, probability: Floats) -> list[tuple[float, float, int]]:
    """(mean probability, observed share, windows) of each bin that has windows."""
    bins = np.minimum((probability * _CALIBRATION_BINS).astype(int), _CALIBRATION_BINS - 1)
    return [
        (
            round(float(probability[inside].mean()), 5),
            round(float(positive[inside].mean()), 5),
            int(inside.sum()),
        )
        for inside in (bins == each for each in np.unique(bins))
    ]
