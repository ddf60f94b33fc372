"""A night cut into windows, and what a model reads of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from apneaflow.shared.annotations import FoundEvent
from apneaflow.shared.arrays import Floats, Ints, Mask
from apneaflow.shared.prepared import Finding

Target = Literal["apnea", "event_type", "stage", "severity", "diagnosis"]

UNLABELLED = -1


@dataclass(frozen=True, eq=False)
class Windows:
    """Equal windows that follow each other without a hole, through gaps too."""

    start_s: Floats
    duration_s: float
    labels: Ints  # an index into the target's classes, or UNLABELLED
    masked: Mask  # too little usable signal: never learned from, and flagged when predicted
    declined: Mask  # gets no prediction

    def __len__(self) -> int:
        return len(self.start_s)


@dataclass(frozen=True, eq=False)
class Features:
    """Named arrays whose first axis is the window: a table, series, images.

    The array `table` has one column for each of `columns`; drift is measured on those.
    """

    arrays: Mapping[str, NDArray[Any]]
    columns: tuple[str, ...] = field(default=())
    candidates: "Candidates | None" = None  # of a method that times events
    seconds: "Features | None" = None  # with a row a second, where its learner reads those

    @property
    def learned(self) -> "Features":
        """Those that a learner and its graphs read."""
        return self.seconds or (self.candidates.features if self.candidates else self)


@dataclass(frozen=True, eq=False, kw_only=True)
class Candidates:
    """Stretches that may be events, in time order and without overlap.

    One counts when its probability is over a half; in the stricter reading over three quarters,
    and in the looser one over a quarter.
    """

    events: tuple[FoundEvent, ...]
    probability: Floats  # by the method's own rule. A fitted model puts its own in this place
    features: Features  # with a row a candidate: what a learner reads
    judged: Mask  # a value a second: the time whose events are counted
    gives_ahi: bool = True  # not where a whole kind of event could not be looked for
    warnings: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = ()  # warnings that apneaflow has words for

    def counted(self, over: float = 0.5) -> tuple[FoundEvent, ...]:
        return tuple(compress(self.events, (self.probability > over) & self.begin_in(self.judged)))

    def begin_in(self, seconds: Mask) -> Mask:
        return np.take(seconds, np.array([event.onset_s for event in self.events], dtype=int))

    def within(self, seconds: Mask) -> "Candidates":
        """With only these seconds counted, such as those of sleep."""
        probability = np.where(self.begin_in(seconds), self.probability, 0)
        return replace(self, probability=probability, judged=self.judged & seconds)
