"""What is counted in a night, and the one interface through which every kind of AHI answers."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Literal, Protocol

import numpy as np

from apneaflow.segment.coverage import covered_s
from apneaflow.segment.events import AnyEvent, asleep_seconds, certainty, window_probabilities
from apneaflow.segment.params import WindowParams
from apneaflow.shared.annotations import StageSpan
from apneaflow.shared.arrays import Floats, Ints, Mask
from apneaflow.shared.detections import DetectedEvent, Detections
from apneaflow.shared.errors import InputError
from apneaflow.shared.method import Counted
from apneaflow.shared.prepared import Finding
from apneaflow.shared.windows import UNLABELLED

if TYPE_CHECKING:
    from apneaflow.ahi.calibration import Calibration

STRICTER, LOOSER = 0.75, 0.25  # the probabilities over which those readings count a candidate
_FALLS_PER_APNEA_MINUTE = 1.2  # about what patients have, in minutes that are scored as apnea
_BRIDGED_REACH = 1.5  # what a night without any SpO2 adds to each end of the interval, on roots


@dataclass(frozen=True)
class AhiEstimate:
    ahi: float
    interval: tuple[float, float]
    moderate_probability: float | None  # that the AHI is 15 or more
    coverage: float | None = None  # the interval's level; None for a range, which promises none
    extrapolates: bool = False  # an adapted AHI, beyond the nights that it was adapted on


@dataclass(frozen=True)
class Rate:
    per_hour: float  # apnea minutes, or respiratory desaturations
    doubt: float  # 0 when the model is sure of every window, 1 when each is a toss-up
    hours: float
    bridged: float = 0.0  # the share of them in which desaturations could not be counted


def widened(estimate: AhiEstimate, bridged: float) -> AhiEstimate:
    """For the share of a night in which apnea minutes stood in for desaturations."""
    if not bridged:
        return estimate
    low, high = np.sqrt(estimate.interval) + bridged * np.array([-1, 1]) * _BRIDGED_REACH
    return replace(
        estimate,
        interval=(float(max(low, 0) ** 2), float(high**2)),
        moderate_probability=estimate.moderate_probability if bridged < 0.1 else None,
    )


class Count:
    """A night's detections within the time that its AHI counts.

    That is the time that could be judged, less what a person excluded; with `stages`, its sleep.
    """

    def __init__(self, detections: Detections, stages: Sequence[StageSpan] | None = None) -> None:
        if detections.basis is None:
            raise ValueError("detections are counted on the windows of their night")
        self.detections, self.basis, self._stages = detections, detections.basis, stages
        self.windows, self.is_of_sleep = detections.basis.windows, stages is not None
        self._excluded = [
            (span.onset_s, span.onset_s + span.duration_s)
            for span in detections.excluded
            if span.made_by == "person"
        ]

    def without(self, start_s: float, end_s: float) -> "Count":
        return Count(self.detections.excluding(start_s, end_s - start_s), self._stages)

    def of(self, detections: Detections) -> "Count":
        """Another model's detections, in the same time."""
        return Count(replace(detections, excluded=self.detections.excluded), self._stages)

    @cached_property
    def share(self) -> Floats:
        """How much of each window counts."""
        windows, length_s = self.windows, self.windows.duration_s
        share = np.where(windows.masked, 0.0, 1.0)
        if self._stages is None:
            return share * (1 - covered_s(self._excluded, windows.start_s, length_s) / length_s)
        asleep = [(s.start_s, s.start_s + s.duration_s) for s in self._stages if s.stage != "wake"]
        either_s = covered_s([*asleep, *self._excluded], windows.start_s, length_s)
        return share * (either_s - covered_s(self._excluded, windows.start_s, length_s)) / length_s

    def allowed(self, seconds: int) -> Mask:
        """By second, whatever the signals are like: not excluded by a person, nor spent awake."""
        kept = covered_s(self._excluded, np.arange(seconds, dtype=float), 1) <= 0.5
        return kept if self._stages is None else kept & asleep_seconds(self._stages, seconds)

    def in_usable_windows(self, seconds: int) -> Mask:
        starts_s = self.windows.start_s[~self.windows.masked]
        spans = zip(starts_s, starts_s + self.windows.duration_s, strict=True)
        return covered_s(spans, np.arange(seconds, dtype=float), 1) > 0.5

    @cached_property
    def seconds(self) -> Mask:
        """Those whose events are counted."""
        if (judged := self.basis.judged) is None:
            judged = self.in_usable_windows(int(self.windows.start_s[-1] + self.windows.duration_s))
        return judged & self.allowed(len(judged))

    @property
    def hours(self) -> float:
        if self.detections.events is None:
            return float(self.share.sum() * self.windows.duration_s / 3600)
        return float(self.seconds.sum() / 3600)

    @cached_property
    def events(self) -> tuple[DetectedEvent, ...] | None:
        found = self.detections.events
        return None if found is None else begin_in(found, self.seconds)

    def events_over(self, probability: float) -> int:
        candidates = (*(self.events or ()), *begin_in(self.detections.rejected, self.seconds))
        return sum(certainty(event) > probability for event in candidates)

    def probabilities(self, rule: WindowParams) -> Floats | None:
        """Of the windows. Where events are timed they follow from those, corrections included."""
        if (events := self.detections.events) is None:
            return self.detections.probabilities
        kept = begin_in((*events, *self.detections.rejected), self.allowed(len(self.seconds)))
        found = np.round(window_probabilities(kept, self.windows, rule), 6)
        return np.where(self.windows.declined[:, None], np.nan, found)

    def rate(self, counts: Counted) -> Rate | None:
        found = self.detections.probabilities
        return None if found is None else self._rate(counts, found[:, 1], self.share)

    def labelled_rate(self, counts: Counted, labels: Ints) -> Rate | None:
        """The same count, with a scorer's labels in place of the probabilities."""
        return self._rate(counts, labels.astype(float), self.share * (labels != UNLABELLED))

    def _rate(self, counts: Counted, probability: Floats, share: Floats) -> Rate | None:
        weight = np.where(np.isnan(probability), 0.0, share)
        if not weight.any():
            return None
        probability, length_s = np.nan_to_num(probability), self.windows.duration_s
        events = np.asarray(self.basis.desaturations) if counts == "falls" else length_s / 60
        bridged = np.broadcast_to(np.isnan(events), weight.shape)
        events = np.where(bridged, _FALLS_PER_APNEA_MINUTE * length_s / 60, events)
        hours = float(weight.sum() * length_s / 3600)
        return Rate(
            per_hour=float(np.sum(weight * probability * events) / hours),
            doubt=float(np.average(4 * probability * (1 - probability), weights=weight)),
            hours=hours,
            bridged=float(np.average(bridged, weights=weight)),
        )


def begin_in(events: Iterable[AnyEvent], seconds: Mask) -> tuple[AnyEvent, ...]:
    return tuple(e for e in events if e.onset_s < len(seconds) and seconds[int(e.onset_s)])


class Estimator(Protocol):
    """A kind of AHI: counted, conformal, indirect or adapted to a site."""

    gives: ClassVar[tuple[str, ...]]  # what its user gets, which a later release must not lose

    @property
    def kind(self) -> str: ...
    @property
    def coverage(self) -> float | None: ...
    @property
    def stands_for(self) -> str | None: ...

    def estimate(self, count: Count) -> AhiEstimate | None: ...

    def labelled_ahi(self, count: Count, labels: Ints) -> float | None:
        """The AHI that a scorer's labels of the windows amount to, if they amount to one."""

    def unadapted(self, model: str) -> "Calibration":
        """What `calibrate` starts from. Raises `InputError` where there is nothing to adapt."""

    def limits(self) -> Iterable[Finding]:
        """What its training left out, for its card."""

    def doubts(self, count: Count, known: Mapping[str, Sequence[float]]) -> Iterable[Finding]:
        """Why this night's AHI must not reassure. `known` has the training subjects' profiles."""


class WithoutDoubts:
    """For an estimator whose interval says all that is known against it."""

    def limits(self) -> Iterable[Finding]:
        return ()

    def doubts(self, count: Count, known: Mapping[str, Sequence[float]]) -> Iterable[Finding]:
        return ()


@dataclass(frozen=True)
class EventCount(WithoutDoubts):
    """Timed events per hour. Its range shows how far a stricter or looser reading moves that."""

    gives: ClassVar[tuple[str, ...]] = ("AHI", "timed events")

    kind: Literal["range"]
    counts: Literal["events"] = "events"
    coverage: None = None
    stands_for: str | None = None

    def estimate(self, count: Count) -> AhiEstimate | None:
        if count.events is None or not (count.basis.gives_ahi and (hours := count.hours)):
            return None
        ahi = len(count.events) / hours
        low, high = (count.events_over(over) / hours for over in (STRICTER, LOOSER))
        return AhiEstimate(ahi, (min(low, ahi), max(high, ahi)), None)

    def labelled_ahi(self, count: Count, labels: Ints) -> None:
        return None

    def unadapted(self, model: str) -> "Calibration":
        raise InputError(
            f"{model} counts timed events, and an adapted AHI would no longer be their count. "
            "To follow your scorers, train a model on their events: apneaflow run NAME "
            "--cohort COHORT --method breathing-learned"
        )


def estimator_for(count: Count, own: Estimator | None) -> Estimator | None:
    """The model's `own`; but events that a person timed for a model that times none are counted."""
    if count.events is None or (own and "timed events" in own.gives):
        return own
    return EventCount("range")
