"""Names the nights whose labels do not fit their signal, from the held-out predictions.

A poor fit alone may be the model's fault. So a finding needs a better fit elsewhere, or a misfit
far beyond what the model shows on the other nights.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from apneaflow.evaluate.label_fit import Course, NightKey, courses_of, evidence, shifts
from apneaflow.evaluate.predictions import Predictions
from apneaflow.evaluate.subgroups import cells_of, has_column
from apneaflow.shared.cohort import BLIND, PROPOSED_BY
from apneaflow.shared.errors import counted

Kind = Literal["shifted", "swapped", "empty"]

# In standard errors.
_FITS = 2.5
_FITS_ANOTHER = 4.0
_FIT_EACH_OTHER = 3.5
# In shares of the night.
_HARDLY_ANY = 0.01
_MANY = 0.15
_CLOSE_LEVELS = 0.3
_MOST = 0.6
# In correlations.
_UNRELATED = 0.1
_CLOSE = 0.3

_FEWEST_PEERS = 6
_NIGHTS_AT_ONCE = 256
_BUSY = 20  # changes of label in a night


@dataclass(frozen=True)
class Finding:
    cohort: str
    recording: str
    kind: Kind
    message: str  # a sentence, which may name another recording
    minutes_late: float | None = None  # of a shift; negative if early

    def __str__(self) -> str:
        return f"{self.recording} ({self.cohort}): {self.message}"


@dataclass(frozen=True)
class Audit:
    nights: int  # held out; the audit sees no others
    findings: tuple[Finding, ...]
    unjudged: tuple[NightKey, ...]  # neither found at fault, nor seen to fit


def audit_labels(predictions: Predictions) -> Audit:
    """Only labels of events can be judged, and only by a model that was trained on true ones."""
    setting = predictions.setting
    nights = sorted({(trial.cohort, trial.recording) for trial in setting.trials})
    if setting.target not in ("apnea", "event_type") or setting.protocol.shuffle:
        return Audit(len(nights), (), tuple(nights))
    step_s = max(60.0, *(trial.window_s for trial in setting.trials))
    courses = courses_of(predictions, step_s)
    found = {each: _shifted(each, lag * step_s / 60) for each, lag in shifts(courses).items()}
    unfit = [each for each in courses if each not in found and evidence(each.fit()) < _FITS]
    found |= dict(_swaps(unfit, courses))
    peers = [each for each in courses if each not in found and not _is_empty(each)]
    levels, follows_closely = _Levels.of(peers), _follows_closely(peers)
    fitting = {*courses} - {*unfit}
    blank = [each for each in unfit if levels and _is_empty(each) and levels.refutes(each)]
    if levels and len(blank) > 1 and levels.reach < _CLOSE_LEVELS:
        # The fault is there, so less evidence will do for more of it.
        levels = replace(levels, reach=levels.reach * 2 / 3)
    for each in (each for each in unfit if each not in found):
        if finding := _misfit(each, levels, follows_closely):
            found[each] = finding
        elif levels and levels.confirms_few_events(each):
            fitting.add(each)
    judged = {each.night for each in (*fitting, *found)}
    return Audit(
        len(nights),
        tuple(found[each] for each in courses if each in found),
        tuple(night for night in nights if night not in judged),
    )


def _shifted(course: Course, minutes: float) -> Finding:
    message = (
        f"The labels are about {abs(minutes):g} minute{'s' * (abs(minutes) != 1)} "
        f"{'late' if minutes > 0 else 'early'} for the signal, compared with most nights. "
        "Check the start times of the scoring and of the recording."
    )
    return Finding(*course.night, "shifted", message, minutes)


def _swaps(unfit: Sequence[Course], courses: Sequence[Course]) -> Iterator[tuple[Course, Finding]]:
    def swapped(course: Course, text: str) -> tuple[Course, Finding]:
        return course, Finding(*course.night, "swapped", f"{text} Check whose files they are.")

    suspects = set(unfit)
    for one, other in _best_signals([each for each in unfit if each.changes], courses):
        there, back = one.fit_to(other), other.fit_to(one)
        gain = evidence(there - one.fit(), back - other.fit())
        if other in suspects and min(gain, evidence(there, back)) >= _FIT_EACH_OTHER:
            for each, partner in ((one, other), (other, one)):
                yield swapped(each, f"The files seem swapped with those of {partner.night[1]}.")
        elif min(evidence(there), evidence(there - one.fit()) + 1) >= _FITS_ANOTHER:
            yield swapped(one, f"The labels fit the signal of {other.night[1]}, not their own.")


def _best_signals(
    labelled: Sequence[Course], courses: Sequence[Course]
) -> Iterator[tuple[Course, Course]]:
    """Each with the night that its labels fit best. That may be any, so all pairs are tried."""
    longest = max((len(each.labels) for each in courses), default=0)
    answers = np.array([np.pad(c.answer_detail, (0, longest - len(c.labels))) for c in courses])
    for first in range(0, len(labelled), _NIGHTS_AT_ONCE):
        some = labelled[first : first + _NIGHTS_AT_ONCE]
        labels = np.array([np.pad(c.label_detail, (0, longest - len(c.labels))) for c in some])
        yield from zip(some, (courses[i] for i in (labels @ answers.T).argmax(axis=1)), strict=True)


def _is_empty(course: Course) -> bool:
    return min(course.share, 1 - course.share) < _HARDLY_ANY


def _follows_closely(peers: Sequence[Course]) -> bool:
    fits = [each.fit().sum() for each in peers if each.changes >= _BUSY and each.share >= _MANY]
    return len(fits) >= _FEWEST_PEERS and bool(np.quantile(fits, 0.25) >= _CLOSE)


@dataclass(frozen=True)
class _Levels:
    """The share of a night that is labelled apnea, as a line in the model's mean answer."""

    slope: float
    intercept: float
    reach: float  # of honest nights from the line

    @classmethod
    def of(cls, peers: Sequence[Course]) -> "_Levels | None":
        from scipy.special import stdtrit

        pairs = np.array([(np.nanmean(each.answers), each.share) for each in peers]).reshape(-1, 2)
        answered, labelled = pairs[np.abs(pairs[:, 0] - pairs[:, 1]) < _MOST].T
        if (count := len(answered)) < _FEWEST_PEERS or answered.std() < 1e-6:
            return None
        slope, intercept = np.polyfit(answered, labelled, 1)
        spread = np.std(labelled - slope * answered - intercept, ddof=2) * np.sqrt(1 + 2 / count)
        return cls(slope, intercept, spread * stdtrit(count - 2, 0.997)) if slope > 0 else None

    def expected(self, course: Course) -> float:
        return float(np.clip(self.slope * np.nanmean(course.answers) + self.intercept, 0, 1))

    def refutes(self, course: Course) -> bool:
        least = _MOST
        if _is_empty(course):
            # A loose model, as from beats, takes a few healthy subjects for patients.
            looseness = max(self.reach - _CLOSE_LEVELS, 0) if course.share < _MOST else 0
            least = np.clip(self.reach + 2 * looseness, _MANY, _MOST)
        return abs(self.expected(course) - course.share) > max(self.reach, least)

    def confirms_few_events(self, course: Course) -> bool:
        return max(course.share, self.expected(course)) < _MANY and self.reach < _MOST


def _misfit(course: Course, levels: _Levels | None, follows_closely: bool) -> Finding | None:
    if levels and levels.refutes(course):
        told = (
            f"The labels mark {course.share:.0%} of the night as apnea, and the signal suggests "
            f"about {levels.expected(course):.0%}. Check"
        )
        if _is_empty(course):
            return Finding(*course.night, "empty", f"{told} that its scoring was exported.")
        return Finding(*course.night, "swapped", f"{told} whose files they are.")
    busy = course.changes >= _BUSY and course.share >= _MANY
    if follows_closely and busy and course.fit().sum() < _UNRELATED and _misses_long_runs(course):
        message = (
            "The labels do not follow the signal, as those of the other nights do. "
            "Check whose files they are, and their start times."
        )
        return Finding(*course.night, "swapped", message)
    return None


def _misses_long_runs(course: Course) -> bool:
    """Of a signal in which the model finds events: where it finds none, it may just be blind."""
    known = ~np.isnan(course.labels)
    labels, answers = course.labels[known], course.answers[known]
    return bool(answers.std() > _MANY and np.corrcoef(labels, answers)[0, 1] < _CLOSE)


def leaning_notes(columns: Mapping[str, Mapping[Any, str]], nights: int) -> list[str]:
    """From a cohort's further columns: the models whose scoring was corrected into its labels."""
    cells = cells_of(columns, PROPOSED_BY) if has_column(columns, PROPOSED_BY) else {}
    proposers = Counter(cells.values())
    blind = proposers.pop(BLIND, 0)
    if not proposers:
        return []
    named = ", ".join(f"{name} ({count})" for name, count in proposers.most_common())
    return [
        f"The labels of {proposers.total()} of {counted(nights, 'night')} began as the automatic "
        f"scoring of {named}. Corrections lean toward the model that proposed them, so they "
        f"flatter it and models like it. Nights that were scored blind: {blind}."
    ]
