"""What scorers marked in a night. All times are seconds from the recording's start."""

from dataclasses import dataclass
from typing import Literal

from apneaflow.shared.arrays import Floats

EventKind = Literal["obstructive", "central", "mixed", "apnea", "hypopnea"]
# Hypnograms of three and of two stages say only `nrem` and `sleep`.
Stage = Literal["wake", "n1", "n2", "n3", "rem", "nrem", "sleep"]
NREM_STAGES: tuple[Stage, ...] = ("n1", "n2", "n3", "nrem")
SLEEP_STAGES: tuple[Stage, ...] = (*NREM_STAGES, "rem", "sleep")
MadeBy = Literal["model", "person"]
# An apnea's kind, by what the belts show during it.
KIND_BY_EFFORT: dict[str | None, EventKind] = {
    "present": "obstructive",
    "absent": "central",
    "returns": "mixed",
    None: "apnea",
}


@dataclass(frozen=True)
class Event:
    """One respiratory event. The kind `apnea` means that its type was not given."""

    onset_s: float
    duration_s: float
    kind: EventKind


@dataclass(frozen=True)
class FoundEvent(Event):
    """An event that a model timed, with its evidence."""

    flow_fall: float | None = None  # the flow reduction, as a share of the breath excursion
    spo2_fall: float | None = None  # the desaturation, in points; None where none was measured
    effort: Literal["present", "absent", "returns"] | None = None  # None without a usable belt
    from_belts: bool = False  # they stood in for the airflow


@dataclass(frozen=True)
class Span:
    """A stretch of the night that is left out of every index."""

    onset_s: float
    duration_s: float
    reason: str = "artefact"
    made_by: MadeBy = "person"


@dataclass(frozen=True, eq=False)
class WindowLabels:
    """Labels of equal windows, in time order. They cannot be counted as events.

    Only scored windows are listed; a kind of None means scored as normal.
    """

    start_s: Floats
    duration_s: float
    kinds: tuple[EventKind | None, ...]


@dataclass(frozen=True)
class StageSpan:
    start_s: float
    duration_s: float
    stage: Stage


@dataclass(frozen=True, eq=False)
class Annotations:
    """None means not scored, which is not the same as scored and found empty."""

    events: tuple[Event, ...] | None = None
    window_labels: WindowLabels | None = None
    stages: tuple[StageSpan, ...] | None = None  # time outside the spans is unscored
    excluded: tuple[Span, ...] = ()
    lights_off_s: float | None = None
    lights_on_s: float | None = None
