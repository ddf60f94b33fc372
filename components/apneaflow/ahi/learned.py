"""The AHI of a model that learned a lab's events: their count, within its held-out errors."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, NoReturn

import numpy as np

from apneaflow.ahi.calibration import subjects_needed
from apneaflow.ahi.counting import AhiEstimate, Count, EventCount, begin_in
from apneaflow.ahi.params import AhiParams
from apneaflow.shared.arrays import Ints
from apneaflow.shared.errors import InputError, counted
from apneaflow.shared.prepared import Finding
from apneaflow.shared.severity import MILD_AHI, MODERATE_AHI

_LEAST_HALF_WIDTH = 0.3  # of the AHI's square root: what chance alone does to one night's count
_FEWEST_TO_REASSURE = 5
_UNLIKE = 0.75  # from the nearest training subject, on scales where 1 is a difference that matters
_MORE_BY_RULE = 1.5  # times the model's count, and MILD_AHI more


@dataclass(frozen=True)
class CountedNight:
    """A night as a model counted it that was not trained on its subject."""

    subject: str
    ahi: float  # over the recorded time
    ahi_asleep: float  # over its sleep, if it has stages
    reference: float


@dataclass(frozen=True)
class LearnedCount:
    gives: ClassVar[tuple[str, ...]] = EventCount.gives

    kind: Literal["held-out"]
    cohorts: tuple[str, ...]  # whose scorers it follows
    people: int  # whose errors the interval rests on
    people_for_a_level: int
    coverage: float | None  # None with fewer than those
    # Of the AHI's square root. Events that are found in wake widen the first alone.
    half_width: float
    half_width_asleep: float
    has_seen_normal: bool
    has_seen_moderate: bool
    counts: Literal["runs"] = "runs"

    @property
    def interval_words(self) -> str:
        subjects = counted(self.people, "subject")
        if self.coverage:
            return (
                f"The {self.coverage:.0%} interval is conformal: it is measured on the errors of "
                f"{subjects}, each held out in turn."
            )
        return (
            f"Its range rests on the errors of only {subjects}, each held out in turn, and is "
            f"widened for that. It has no coverage level: that takes {self.people_for_a_level}."
        )

    @property
    def stands_for(self) -> str:
        return (
            "This AHI counts events as the model learned from the scorers of "
            f"{', '.join(self.cohorts)}. {self.interval_words}"
        )

    def estimate(self, count: Count) -> AhiEstimate | None:
        if (own := EventCount("range").estimate(count)) is None:
            return None
        reach = self.half_width_asleep if count.is_of_sleep else self.half_width
        low, high = (max(math.sqrt(own.ahi) + side * reach, 0.0) ** 2 for side in (-1, 1))
        return AhiEstimate(own.ahi, (low, high), None, self.coverage)

    def labelled_ahi(self, count: Count, labels: Ints) -> None:
        return None

    def unadapted(self, model: str) -> NoReturn:
        raise InputError(
            f"{model} counts timed events, and an adapted AHI would no longer be their count. "
            "To follow your scorers, train it again with their nights in its cohort."
        )

    def limits(self) -> Iterator[Finding]:
        """Those that hold for every night."""
        if not self.has_seen_normal:
            yield Finding("no_normal_night")
        if not self.has_seen_moderate:
            yield Finding("no_moderate_night")
        if self.people < _FEWEST_TO_REASSURE:
            values = {"subjects": counted(self.people, "subject"), "least": _FEWEST_TO_REASSURE}
            yield Finding("few_subjects", values)

    def doubts(self, count: Count, known: Mapping[str, Sequence[float]]) -> Iterator[Finding]:
        yield from self.limits()
        unlike = [
            name.removeprefix("feature:").replace("_", " ")
            for name, value in count.basis.profile.items()
            if name.startswith("feature:") and known.get(name)
            if min(abs(value - each) for each in known[name]) > _UNLIKE
        ]
        if unlike:
            yield Finding("unlike_training", {"traits": ", ".join(unlike)})
        if count.events is not None and (hours := count.hours):
            own = len(count.events) / hours
            by_rule = len(begin_in(count.basis.by_rule, count.seconds)) / hours
            if by_rule > max(_MORE_BY_RULE * own, own + MILD_AHI):
                yield Finding("rule_counts_more", {"by_rule": by_rule})


def fit_learned_count(
    nights: Sequence[CountedNight],
    params: AhiParams,
    cohorts: Sequence[str] = (),
    seen_ahis: Sequence[float] = (),
) -> LearnedCount | None:
    """A subject counts once, with their largest error. None without any subject.

    `cohorts` and `seen_ahis` are those of the nights that the model learned from.
    """
    if not nights:
        return None
    subjects, needed = len({night.subject for night in nights}), subjects_needed(params)
    return LearnedCount(
        kind="held-out",
        cohorts=tuple(cohorts),
        people=subjects,
        people_for_a_level=needed,
        coverage=params.coverage if subjects >= needed else None,
        half_width=_half_width(nights, [night.ahi for night in nights], params),
        half_width_asleep=_half_width(nights, [night.ahi_asleep for night in nights], params),
        has_seen_normal=any(ahi < MILD_AHI for ahi in seen_ahis),
        has_seen_moderate=any(ahi >= MODERATE_AHI for ahi in seen_ahis),
    )


def _half_width(nights: Sequence[CountedNight], ahis: Sequence[float], params: AhiParams) -> float:
    """Conformal with enough subjects; else Student's, and no less than the largest error."""
    errors: dict[str, float] = {}
    for night, ahi in zip(nights, ahis, strict=True):
        error = abs(math.sqrt(ahi) - math.sqrt(night.reference))
        errors[night.subject] = max(error, errors.get(night.subject, _LEAST_HALF_WIDTH))
    ranked = sorted(errors.values())
    if len(ranked) >= subjects_needed(params):
        return round(ranked[math.ceil(params.coverage * (len(ranked) + 1) - 1e-9) - 1], 4)
    from scipy.stats import t

    reach = t.ppf((1 + params.coverage) / 2, len(ranked)) * np.sqrt(np.mean(np.square(ranked)))
    return round(max(ranked[-1], float(reach)), 4)
