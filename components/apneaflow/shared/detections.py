"""What a model found in a night, or a person made of that: the input of `summarize`."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, Self, get_args

from apneaflow.shared.annotations import Event, EventKind, FoundEvent, MadeBy, Span
from apneaflow.shared.arrays import Floats, Mask
from apneaflow.shared.errors import InputError, suggest
from apneaflow.shared.prepared import Finding
from apneaflow.shared.windows import Windows

Hypopneas = Literal["3%", "4%"]

_KINDS = get_args(EventKind)


@dataclass(frozen=True, kw_only=True)
class DetectedEvent(FoundEvent):
    """A timed event. `DetectedEvent(onset_s, duration_s, kind)` is one that a person made."""

    id: str = ""  # given by `Detections`, and kept through every change
    made_by: MadeBy = "person"
    probability: float | None = None  # a model's; a person's event always counts


class Basis(NamedTuple):
    """What else a model saw in the night. No correction changes it."""

    windows: Windows
    judged: Mask | None = None  # by second, where it timed events; else its usable windows
    gives_ahi: bool = True
    desaturations: Floats | None = None  # in each window, for an AHI that counts them
    hypopneas: Hypopneas | None = None  # the rule that it counted them by
    findings: tuple[Finding, ...] = ()
    profile: Mapping[str, float] = {}  # the night's statistics, on which drift is measured
    by_scorer: bool = False  # no model saw the night: `judged` is all that was recorded
    events_file: str | None = None  # from which the events were taken
    by_rule: tuple[Event, ...] = ()  # beside a model that learned its own: the fixed rule's events


@dataclass(frozen=True, eq=False, kw_only=True)
class Detections:
    """The windows' probabilities, the excluded spans and any timed events of one night.

    Get one from `Model.detect`, or build one from a scorer's events. It never changes: each
    method gives a corrected copy. Time in which the model could not judge the signals is listed
    in `excluded`, and stays out of the AHI even if its span is taken off that list.
    """

    probabilities: Floats | None = field(default=None, repr=False)  # window, class; NaN if none
    events: tuple[DetectedEvent, ...] | None = None  # None where nobody timed any
    rejected: tuple[DetectedEvent, ...] = ()  # the model's candidates that it did not count
    excluded: tuple[Span, ...] = ()
    basis: Basis | None = field(default=None, repr=False)  # for apneaflow's own use

    def __post_init__(self) -> None:
        taken: set[str] = set()
        if self.events is not None:
            object.__setattr__(self, "events", tuple(_identified(self.events, taken)))
        object.__setattr__(self, "rejected", tuple(_identified(self.rejected, taken)))
        object.__setattr__(self, "excluded", tuple(self.excluded))
        for span in self.excluded:
            _require_times(span, "An excluded span")

    def adding(self, onset_s: float, duration_s: float, kind: EventKind) -> Self:
        """With a person's event, in place of any rejected candidate under it."""
        return self._with(DetectedEvent(onset_s, duration_s, kind), self.events or ())

    def changing(
        self,
        id: str,
        *,
        onset_s: float | None = None,
        duration_s: float | None = None,
        kind: EventKind | None = None,
    ) -> Self:
        """With this event, or this rejected candidate, as a person scored it.

        An event that is moved loses the model's evidence, which was measured elsewhere.
        """
        old = self._find(id, [*(self.events or ()), *self.rejected])
        onset_s = old.onset_s if onset_s is None else onset_s
        duration_s = old.duration_s if duration_s is None else duration_s
        if (onset_s, duration_s) != (old.onset_s, old.duration_s):
            old = DetectedEvent(onset_s, duration_s, old.kind, id=id)
        new = replace(old, kind=kind or old.kind, made_by="person", probability=None)
        return self._with(new, [event for event in self.events or () if event.id != id])

    def without(self, *ids: str) -> Self:
        """Without the events of these ids."""
        gone = {self._find(id, self.events or ()).id for id in ids}
        return replace(
            self, events=self.events and tuple(e for e in self.events if e.id not in gone)
        )

    def excluding(self, onset_s: float, duration_s: float, reason: str = "artefact") -> Self:
        """With this time, and the events that begin in it, left out of every index."""
        return replace(self, excluded=(*self.excluded, Span(onset_s, duration_s, reason)))

    def _with(self, new: DetectedEvent, others: Iterable[DetectedEvent]) -> Self:
        apart = (
            each
            for each in self.rejected
            if each.id != new.id
            if not -each.duration_s < each.onset_s - new.onset_s < new.duration_s
        )
        return replace(self, events=(*others, new), rejected=tuple(apart))

    @staticmethod
    def _find(id: str, events: Iterable[DetectedEvent]) -> DetectedEvent:
        if found := next((event for event in events if event.id == id), None):
            return found
        raise InputError(f"No event has the id {id!r}.")


def _identified(events: Iterable[Event], taken: set[str]) -> Iterator[DetectedEvent]:
    """In time order. A new id is the maker's initial and the onset in milliseconds."""
    given = [e if isinstance(e, DetectedEvent) else DetectedEvent(**vars(e)) for e in events]
    held = {event.id for event in given}
    for event in given:
        _require_times(event, "An event")
        if event.kind not in _KINDS:
            raise InputError(f"Unknown kind of event '{event.kind}'. {suggest(event.kind, _KINDS)}")
    for event in sorted(given, key=lambda event: event.onset_s):
        if event.id in taken:
            raise InputError(f"Two events have the id {event.id!r}.")
        name = event.id or event_id(event.made_by, event.onset_s)
        while not event.id and (name in taken or name in held):
            name += "+"
        taken.add(name)
        yield event if event.id else replace(event, id=name)


def event_id(made_by: MadeBy, onset_s: float) -> str:
    return f"{made_by[0]}{round(1000 * onset_s)}"


def _require_times(each: Event | Span, what: str) -> None:
    if not (0 <= each.onset_s < math.inf and 0 <= each.duration_s < math.inf):
        raise InputError(
            f"{what} needs an onset and a duration of 0 s or more, "
            f"not {each.onset_s} and {each.duration_s}."
        )
