"""A new model's estimator, and each held-out night's AHI under one that never saw its subject."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from apneaflow.ahi.calibration import Calibration, RatedNight, fit_calibration, subjects_needed
from apneaflow.ahi.counting import AhiEstimate, Count, Estimator, EventCount
from apneaflow.ahi.params import AhiParams
from apneaflow.shared.arrays import Floats, Mask
from apneaflow.shared.detections import Detections
from apneaflow.shared.learning import FeaturizedNight
from apneaflow.shared.method import Counted


@dataclass(frozen=True, eq=False)
class HeldOutNight:
    example: FeaturizedNight
    fold: int  # from 1, running on through repeats
    repeat: int
    tested: Mask
    detections: Detections  # by this fold's model
    person_in_training: bool

    @property
    def probabilities(self) -> Floats:
        """Of every window; NaN where declined."""
        return np.asarray(self.detections.probabilities)


@dataclass(frozen=True)
class HeldOutAhis:
    estimator: Calibration | EventCount | None  # for the saved model
    estimates: Sequence[AhiEstimate | None]  # over the recorded time, as without a hypnogram
    notes: Sequence[str] = ()
    by_fold: Mapping[int, Estimator | None] = field(default_factory=dict)  # without its subjects

    def estimate(self, night: HeldOutNight) -> AhiEstimate | None:
        """For other detections in a held-out night, as when an input is removed."""
        own = self.by_fold.get(night.fold)
        return own.estimate(Count(night.detections)) if own else None


def fit_estimator(
    counts: Counted | None,
    nights: Sequence[HeldOutNight],
    saved_subjects: Collection[str],
    params: AhiParams,
    *,
    holds_subjects_out: bool,
    is_fitted: bool,
) -> HeldOutAhis:
    """`saved_subjects` are those whom the saved model may learn from."""
    if counts is None:
        return HeldOutAhis(None, [None] * len(nights))
    if counts == "events":
        return _counted(nights, is_fitted)
    if not holds_subjects_out:
        why = "The model gives no AHI: that needs a protocol that holds subjects out."
        return HeldOutAhis(None, [None] * len(nights), [why])
    return _calibrated(counts, nights, saved_subjects, params)


def _counted(nights: Sequence[HeldOutNight], is_fitted: bool) -> HeldOutAhis:
    cohorts = ", ".join(sorted({each.example.night.cohort for each in nights}))
    taught = f"This AHI counts events as the model learned from the scorers of {cohorts}."
    estimator = EventCount("range", stands_for=taught if is_fitted else None)
    rule = "Nothing is fitted: a fixed rule scored every night, whatever its fold."
    estimates = [estimator.estimate(Count(each.detections)) for each in nights]
    by_fold = {each.fold: estimator for each in nights}
    return HeldOutAhis(estimator, estimates, [] if is_fitted else [rule], by_fold)


def _calibrated(
    counts: Counted, nights: Sequence[HeldOutNight], saved: Collection[str], params: AhiParams
) -> HeldOutAhis:
    rated = [(each.fold, _rated(each, counts)) for each in nights]
    by_fold = {}
    for fold in {each.fold for each in nights}:
        tested = {night.person for own, night in rated if night and own == fold}
        others = [night for _, night in rated if night and night.person not in tested]
        by_fold[fold] = fit_calibration(others, counts, params)
    estimates = [
        own.of_rate(night.rate) if night and (own := by_fold[fold]) else None
        for fold, night in rated
    ]
    calibration = fit_calibration([n for _, n in rated if n and n.person in saved], counts, params)
    lacking = (
        f"The model gives no AHI: that needs {subjects_needed(params)} subjects with an 'ahi' in "
        "the cohort, besides the holdout set."
    )
    return HeldOutAhis(calibration, estimates, [] if calibration else [lacking], by_fold)


def _rated(each: HeldOutNight, counts: Counted) -> RatedNight | None:
    count, night = Count(each.detections), each.example.night
    if (rate := count.rate(counts)) is None:
        return None
    by_labels = count.labelled_rate(counts, each.example.windows.labels)
    return RatedNight(night.person, rate, by_labels, night.ahi, night.cohort)
