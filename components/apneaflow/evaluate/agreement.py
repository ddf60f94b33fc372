"""How estimated AHIs of held-out people agree with their references."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from apneaflow.ahi.calibration import AhiEstimate
from apneaflow.evaluate.metrics import rounded
from apneaflow.shared.severity import MODERATE_AHI, SEVERITIES, severity_index


def agreement(pairs: Sequence[tuple[float, AhiEstimate]]) -> dict[str, Any]:
    """`pairs` has a reference and an estimate a night."""
    reference = np.array([ahi for ahi, _ in pairs])
    estimate = np.array([each.ahi for _, each in pairs])
    low, high = np.array([each.interval for _, each in pairs]).T
    chance = np.array([each.moderate_probability for _, each in pairs], dtype=float)
    error = estimate - reference
    confusion = np.zeros((len(SEVERITIES),) * 2, dtype=int)
    for actual, estimated in zip(reference, estimate, strict=True):
        confusion[severity_index(actual), severity_index(estimated)] += 1
    varies = reference.std() > 0 and estimate.std() > 0
    return {
        "nights": len(pairs),
        "mean_absolute_error": rounded(np.abs(error).mean()),
        "bias": rounded(error.mean()),
        "error_sd": rounded(error.std()),
        "correlation": rounded(np.corrcoef(reference, estimate)[0, 1]) if varies else None,
        "interval_coverage": rounded(np.mean((low <= reference) & (reference <= high))),
        "median_interval_width": rounded(np.median(high - low)),
        "moderate_brier_score": rounded(np.mean((chance - (reference >= MODERATE_AHI)) ** 2)),
        "severity_accuracy": rounded(confusion.trace() / len(pairs)),
        "severity_confusion": confusion.tolist(),
    }
