"""AHIs of held-out nights, each under a calibration that never saw its person."""

from collections.abc import Sequence

import numpy as np

from apneaflow.ahi.calibration import AhiEstimate, RatedNight, fit_calibration
from apneaflow.ahi.params import AhiParams
from apneaflow.ahi.rate import night_rate
from apneaflow.featurize.store import open_features
from apneaflow.shared.arrays import Floats
from apneaflow.shared.learning import FeaturizedNight
from apneaflow.shared.method import Counted
from apneaflow.shared.windows import UNLABELLED


def rate_night(example: FeaturizedNight, probability: Floats, counts: Counted) -> RatedNight | None:
    """Over the recorded time, as for a user who has no hypnogram."""
    windows, features = example.windows, open_features(example.features)
    rate = night_rate(counts, probability, features, windows, np.ones(len(windows)))
    labelled = (windows.labels != UNLABELLED).astype(float)
    by_labels = night_rate(counts, windows.labels.astype(float), features, windows, labelled)
    night = example.night
    return RatedNight(night.person, rate, by_labels, night.ahi, night.cohort) if rate else None


def estimate_by_fold(
    nights: Sequence[RatedNight | None], folds: Sequence[int], counts: Counted, params: AhiParams
) -> list[AhiEstimate | None]:
    calibrations = {}
    for fold in set(folds):
        tested = {n.person for n, own in zip(nights, folds, strict=True) if n and own == fold}
        others = [night for night in nights if night and night.person not in tested]
        calibrations[fold] = fit_calibration(others, counts, params)
    return [
        calibration.estimate(night.rate) if night and (calibration := calibrations[fold]) else None
        for night, fold in zip(nights, folds, strict=True)
    ]
