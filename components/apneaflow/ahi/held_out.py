"""A new model's estimator, and each held-out night's AHI under one that never saw its subject."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from apneaflow.ahi.calibration import Calibration, RatedNight, fit_calibration, subjects_needed
from apneaflow.ahi.counting import AhiEstimate, Count, Estimator, EventCount
from apneaflow.ahi.learned import CountedNight, LearnedCount, fit_learned_count
from apneaflow.ahi.params import AhiParams
from apneaflow.segment.events import as_analysed
from apneaflow.shared.arrays import Floats, Mask
from apneaflow.shared.detections import Basis, DetectedEvent, Detections
from apneaflow.shared.errors import RefusedError
from apneaflow.shared.learning import FeaturizedNight
from apneaflow.shared.method import Counted
from apneaflow.shared.severity import MILD_AHI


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

    def count(self, of_sleep: bool) -> Count:
        """A night without stages has only its recorded time."""
        stages = self.example.annotations.stages if of_sleep else None
        return Count(self.detections, stages or None)


@dataclass(frozen=True)
class HeldOutAhis:
    estimator: Calibration | LearnedCount | EventCount | None  # for the saved model
    estimates: Sequence[AhiEstimate | None]  # over the recorded time, as without a hypnogram
    notes: Sequence[str] = ()
    by_fold: Mapping[int, Estimator | None] = field(default_factory=dict)  # without its subjects
    counts_sleep: bool = False  # of a night with stages, in place of its recorded time

    def of(self, nights: Sequence[HeldOutNight]) -> "HeldOutAhis":
        return replace(self, estimates=[*map(self.estimate, nights)])

    def estimate(self, night: HeldOutNight) -> AhiEstimate | None:
        """For other detections in a held-out night, as when an input is removed."""
        own = self.by_fold.get(night.fold)
        return own.estimate(night.count(self.counts_sleep)) if own else None


def fit_estimator(
    counts: Counted | None,
    nights: Sequence[HeldOutNight],
    saved: Sequence[FeaturizedNight],
    params: AhiParams,
    *,
    holds_subjects_out: bool,
    is_fitted: bool,
) -> HeldOutAhis:
    """`saved` are the nights that the saved model may learn from."""
    if counts is None:
        return HeldOutAhis(None, [None] * len(nights))
    if counts == "events":
        return _counted(nights, is_fitted)
    if counts == "runs":
        return _learned(nights, saved, params)
    if not holds_subjects_out:
        why = "The model gives no AHI: that needs a protocol that holds subjects out."
        return HeldOutAhis(None, [None] * len(nights), [why])
    return _calibrated(counts, nights, {each.night.person for each in saved}, params)


def _counted(nights: Sequence[HeldOutNight], is_fitted: bool) -> HeldOutAhis:
    cohorts = ", ".join(sorted({each.example.night.cohort for each in nights}))
    taught = f"This AHI counts events as the model learned from the scorers of {cohorts}."
    estimator = EventCount("range", stands_for=taught if is_fitted else None)
    rule = "Nothing is fitted: a fixed rule scored every night, whatever its fold."
    estimates = [estimator.estimate(Count(each.detections)) for each in nights]
    by_fold = {each.fold: estimator for each in nights}
    return HeldOutAhis(estimator, estimates, [] if is_fitted else [rule], by_fold)


def _learned(
    nights: Sequence[HeldOutNight], saved: Sequence[FeaturizedNight], params: AhiParams
) -> HeldOutAhis:
    """It learns from sleep alone, so its count is set against the scorers' over the same time."""
    plain = EventCount("range")
    references = {each: _reference_ahi(each) for each in {*saved, *(n.example for n in nights)}}
    counted = [
        (each.fold, CountedNight(each.example.night.person, own.ahi, asleep.ahi, reference))
        for each in nights
        if (own := plain.estimate(Count(each.detections))) and not each.person_in_training
        if (asleep := plain.estimate(each.count(of_sleep=True)))
        if (reference := references[each.example]) is not None
    ]
    by_fold: dict[int, Estimator] = {}
    for fold in {each.fold for each in nights}:
        tested = {night.subject for own, night in counted if own == fold}
        others = [night for _, night in counted if night.subject not in tested]
        by_fold[fold] = fit_learned_count(others, params) or plain
    subjects = {each.night.person for each in saved}
    # Under a published split, none of the saved model's own subjects was ever held out.
    behind = [n for _, n in counted if n.subject in subjects] or [n for _, n in counted]
    seen_ahis = [ahi for each in saved if (ahi := references[each]) is not None]
    cohorts = sorted({each.night.cohort for each in saved})
    estimator = fit_learned_count(behind, params, cohorts, seen_ahis)
    estimates = [by_fold[each.fold].estimate(each.count(of_sleep=True)) for each in nights]
    if estimator is None:
        raise RefusedError(
            "No held-out subject has both an AHI by the model and one by the scorers, so the "
            "error of its AHI is unknown. That takes nights with airflow or a belt, and SpO2."
        )
    notes = []
    if any(night.ahi != night.ahi_asleep for _, night in counted):
        error = np.mean([abs(night.ahi - night.reference) for _, night in counted])
        notes.append(
            "A held-out night with stages is counted over its sleep. Over the recorded time, as "
            f"without a hypnogram, the AHI's mean error is {error:.1f}/h."
        )
    return HeldOutAhis(estimator, estimates, notes, by_fold, counts_sleep=True)


def _reference_ahi(example: FeaturizedNight) -> float | None:
    """The cohort's; else the count of the scorer's events, or of a healthy night's minutes."""
    if example.night.ahi is not None:
        return example.night.ahi
    scored, windows = example.annotations, example.windows
    if scored.events is None:
        labels = windows.labels[windows.labels >= 0]
        per_hour = float(labels.mean() * 3600 / windows.duration_s) if len(labels) else MILD_AHI
        return per_hour if per_hour < MILD_AHI else None
    events = [DetectedEvent(e.onset_s, e.duration_s, e.kind) for e in scored.events]
    found = Detections(events=tuple(e for e in events if e.onset_s >= 0), basis=Basis(windows))
    count = Count(as_analysed(found, scored, windows), scored.stages or None)
    return len(count.events or ()) / count.hours if count.hours else None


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
