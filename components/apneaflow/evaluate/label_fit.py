"""How closely a night's labels follow the held-out predictions, and whether they are shifted."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from apneaflow.evaluate.predictions import Predictions
from apneaflow.shared.arrays import Floats, Ints

NightKey = tuple[str, str]  # cohort and recording

REACH = 90  # steps either way, within which a shift is looked for
_TREND = 15  # steps
_BLOCK = 5  # steps; neighbours are too alike to count as evidence each

# The thresholds of a shift are in standard errors, unless their unit is named.
_FITS = 3.0
_FITS_BETTER = 3.0
_FIT_TOGETHER = 5.0
_FITS_BETTER_LIKE_OTHERS = 1.8
_LEANS = 3.5
_FITS_BETTER_IF_IT_LEANS = 1.5
_MANY_NIGHTS = 5
_SLIGHT = 3  # steps
_NEAR = 8  # steps: so small a shift, a model can learn
_HONEST_LEAN_VARIANCE = 1.6  # above 1, as subjects differ in how soon their body answers an event
_FEW_EVENTS = 0.15  # of the night


@dataclass(frozen=True, eq=False)
class Course:
    """One value a step, NaN where there is none. A positive lag means that the labels are late."""

    night: NightKey
    labels: Floats
    answers: Floats

    @cached_property
    def share(self) -> float:
        return float(np.nanmean(self.labels))

    @cached_property
    def changes(self) -> int:
        return int((np.abs(np.diff(self.labels)) > 0).sum())

    @cached_property
    def label_detail(self) -> Floats:
        return _detail(self.labels)

    @cached_property
    def answer_detail(self) -> Floats:
        return _detail(self.answers)

    @cached_property
    def correlations(self) -> Floats:
        """By lag, from -REACH to REACH."""
        return np.correlate(np.pad(self.label_detail, REACH), self.answer_detail, "valid")

    @cached_property
    def best_lag(self) -> int:
        return int(self.correlations.argmax()) - REACH if self.correlations.any() else 0

    def fit(self, lag: int = 0) -> Floats:
        """What each step adds to the correlation at that lag."""
        moved = np.pad(self.answer_detail, REACH)[REACH - lag :]
        return self.label_detail * moved[: len(self.labels)]

    def fit_to(self, other: "Course") -> Floats:
        """Of these labels to the other night's signal."""
        length = len(self.labels)
        return self.label_detail * np.pad(other.answer_detail, (0, length))[:length]

    @cached_property
    def lean(self) -> Floats:
        """The fit a little late, less that a little early. It shows shifts within the peak."""
        return np.asarray(np.mean([self.fit(lag) - self.fit(-lag) for lag in (1, 2, 3)], axis=0))


def evidence(*fits: Floats) -> float:
    """Their sum, in standard errors. A few events that coincide by chance cannot make it large."""
    blocks = np.concatenate([np.add.reduceat(fit, range(0, len(fit), _BLOCK)) for fit in fits])
    return float(blocks.sum() / (np.linalg.norm(blocks) or 1))


def courses_of(predictions: Predictions, step_s: float) -> list[Course]:
    """Of the nights with an answer. The folds and repeats that hold a night are averaged."""
    rows, parts = predictions.rows, dict[NightKey, list[Ints]]()
    usable = predictions.held_out.answered & ~rows.masked
    for trial, own in zip(predictions.setting.trials, predictions.rows_by_trial, strict=True):
        parts.setdefault((trial.cohort, trial.recording), []).append(own[usable[own]])
    courses = []
    for night in sorted(parts):
        if len(own := np.concatenate(parts[night])):
            steps = (rows.start_s[own] / step_s + 1e-6).astype(int)
            counts = np.bincount(steps)
            labels, answers = (
                np.bincount(steps, values) / np.where(counts, counts, np.nan)
                for values in (rows.label[own] > 0, 1 - rows.probabilities[own, 0])
            )
            courses.append(Course(night, labels, answers))
    return courses


def _detail(values: Floats) -> Floats:
    """Less the running mean, so that long runs of apnea do not fit at every lag; of length 1."""
    known = ~np.isnan(values)
    total, count = (
        np.convolve(np.pad(each, _TREND // 2), np.ones(_TREND), "valid")
        for each in (np.nan_to_num(values), known)
    )
    detail = np.nan_to_num(values - total / np.maximum(count, 1))
    length = np.linalg.norm(detail)
    return np.asarray(detail / length if length > 1e-6 else np.zeros_like(detail))


def shifts(courses: Sequence[Course]) -> dict[Course, int]:
    """Steps late, of each shifted night."""
    timed = [each for each in courses if evidence(each.fit(each.best_lag)) >= _FITS]
    near = [each for each in timed if abs(each.best_lag) <= _NEAR]
    found = {each: each.best_lag for each in timed if _is_shifted(each)}
    if _disagree(near):
        is_near, is_timed = set(near), set(timed)
        found = {each: lag for each, lag in found.items() if each not in is_near}
        found |= _smaller_camp(near, [each for each in courses if each not in is_timed])
    found |= _shifted_alike(courses)
    # Many nights that are shifted one way pull the model, and the sound ones seem a little off.
    pull = sum(np.sign(lag) for lag in found.values() if abs(lag) > _SLIGHT)
    if abs(pull) < _MANY_NIGHTS:
        return found
    return {each: lag for each, lag in found.items() if abs(lag) > _SLIGHT or lag * pull > 0}


def _shifted_alike(courses: Sequence[Course]) -> dict[Course, int]:
    """One export often shifts many nights. Together they show what is too faint in each."""
    unfit = [each for each in courses if each.changes and evidence(each.fit()) < _FITS]
    if not unfit:
        return {}
    lags = np.arange(-REACH, REACH + 1)
    together = np.sum([each.correlations * each.changes for each in unfit], axis=0)
    lag = int(lags[together.argmax()])
    if abs(lag) <= _SLIGHT or evidence(*(each.fit(lag) for each in unfit)) < _FIT_TOGETHER:
        return {}
    return {
        each: lag
        for each in unfit
        if min(evidence(each.fit(lag)), evidence(each.fit(lag) - each.fit()))
        >= _FITS_BETTER_LIKE_OTHERS
        and each.fit(lag).sum() >= each.correlations.max() / 2
    }


def _gain(course: Course) -> float:
    return evidence(course.fit(course.best_lag) - course.fit())


def _is_shifted(course: Course) -> bool:
    leans = evidence(course.lean) * np.sign(course.best_lag) >= _LEANS
    is_slight = abs(course.best_lag) <= _SLIGHT
    return _gain(course) >= (_FITS_BETTER_IF_IT_LEANS if is_slight and leans else _FITS_BETTER)


def _disagree(courses: Sequence[Course]) -> bool:
    """A model that learned from many shifted nights answers halfway between them and the others.

    No night then stands out, but some lean early and the rest late.
    """
    from scipy.special import chdtri

    if (freedom := len(courses) - 1) < 3:
        return False
    limit = _HONEST_LEAN_VARIANCE * max(chdtri(freedom, 0.001) / freedom, 1.8)
    return bool(np.var([evidence(each.lean) for each in courses], ddof=1) > limit)


def _smaller_camp(near: Sequence[Course], untimed: Sequence[Course]) -> dict[Course, int]:
    """Nights with too few events to be timed alone count together, for the camp nearest them."""
    ordered = sorted(near, key=lambda each: each.lean.sum())
    leans = np.array([each.lean.sum() for each in ordered])
    cut = _best_cut(leans)
    middle = (leans[:cut].mean() + leans[cut:].mean()) / 2
    quiet = [each for each in untimed if each.changes and each.share < _FEW_EVENTS]
    quiet_side = np.sign(sum(each.lean.sum() - middle for each in quiet))
    late_are_fewer = len(leans) - cut + quiet_side * len(quiet) <= cut
    early, late = ordered[:cut], ordered[cut:]
    gap = max(1, round(_centre(late) - _centre(early)))
    return dict.fromkeys(late, gap) if late_are_fewer else dict.fromkeys(early, -gap)


def _best_cut(values: Floats) -> int:
    """The length of the first of two parts that leave the least variance within them."""
    before = np.arange(1, len(values))
    sums = np.cumsum(values - values.mean())[:-1]
    return int(before[(sums**2 / (before * (len(values) - before))).argmax()])


def _centre(courses: Sequence[Course]) -> float:
    """The lag of their common peak."""
    lags = np.arange(-_NEAR, _NEAR + 1)
    mean = np.mean([each.correlations[REACH + lags] for each in courses], axis=0)
    return float(np.average(lags, weights=np.maximum(mean - mean.max() / 2, 1e-9)))
