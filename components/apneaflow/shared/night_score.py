"""What scoring a night gives."""

from dataclasses import asdict, dataclass, is_dataclass
from typing import Any, Literal

from apneaflow.shared.annotations import Event, EventKind, Span
from apneaflow.shared.detections import DetectedEvent
from apneaflow.shared.recording import MachineReport
from apneaflow.shared.windows import Target

Status = Literal["scored", "unscorable", "error"]
Screening = Literal["unlikely", "unclear", "likely"]

LEAST_STAGE_MINUTES = 30  # of REM and of NREM, for the two to be compared
LEAST_POSITION_MINUTES = 10  # for an index in that position
BEFORE_LIGHTS_OFF, AFTER_LIGHTS_ON = "before lights off", "after lights on"  # reasons of spans


@dataclass(frozen=True)
class Notice:
    code: str  # for programs: it stays when the wording changes
    text: str


@dataclass(frozen=True)
class WindowScore:
    start_s: float
    duration_s: float
    probabilities: tuple[float, ...] | None  # one a class; None where the model declines
    masked: bool  # its own signal is unusable: any probability rests on its neighbours

    @property
    def probability(self) -> float | None:
        """Of the second of two classes, such as apnea."""
        two = self.probabilities is not None and len(self.probabilities) == 2
        return self.probabilities[1] if two and self.probabilities else None


@dataclass(frozen=True)
class Oximetry:
    odi3: float  # desaturations of 3 points or more, per hour
    odi4: float
    minutes_under_90: float
    share_under_90: float
    nadir: float
    mean_spo2: float | None = None


@dataclass(frozen=True)
class Agreement:
    """With a reference. A share is None where there is nothing to take it of."""

    precision: float | None  # the share of the counted events that the reference has too
    recall: float | None
    f1: float | None
    reference_ahi: float | None  # None from labels of windows, which cannot be counted


@dataclass(frozen=True)
class Disagreement:
    onset_s: float
    duration_s: float
    only_in: Literal["reference", "scoring"]


@dataclass(frozen=True)
class Reference:
    """A scorer's events or labels, within the time that is not excluded or spent awake."""

    file: str
    unit: Literal["events", "windows"]  # windows, where either side times no events
    marked: int  # of those units
    matched: int
    events: tuple[Event, ...]  # a run of labelled windows is one, of the kind `apnea`
    disagreements: tuple[Disagreement, ...]


@dataclass(frozen=True, kw_only=True)
class Period:
    date: str | None  # of the start, as 2024-05-30
    start: str | None  # as 22:30:00
    end: str | None
    recording_minutes: float
    lights_off_s: float | None
    lights_on_s: float | None
    monitoring_minutes: float  # the analysed time


@dataclass(frozen=True)
class HeartRate:
    mean: float
    lowest: float
    highest: float
    source: Literal["beats", "pulse_rate"]


@dataclass(frozen=True)
class Sensor:
    role: str
    label: str | None  # None for heartbeats
    kind: str | None  # of an airflow, where the file tells it


@dataclass(frozen=True, kw_only=True)
class Sleep:
    """In minutes, between lights off and lights on. A stage that is not told apart is None."""

    total_minutes: float
    latency_minutes: float  # from lights off, or else from the first staged epoch
    rem_latency_minutes: float | None  # from sleep onset
    waso_minutes: float  # between the first and the last sleep
    final_wake_minutes: float  # after the last sleep
    wake_minutes: float
    n1_minutes: float | None
    n2_minutes: float | None
    n3_minutes: float | None
    nrem_minutes: float | None
    rem_minutes: float | None


@dataclass(frozen=True)
class Position:
    code: float | None  # as the device gives it
    name: str | None  # only as the user named it
    minutes: float  # analysed
    events: int | None  # None if none were timed
    per_hour: float | None  # None in too short a time


@dataclass(frozen=True)
class CheyneStokes:
    present: bool
    per_hour: float  # the events within its episodes
    minutes: float
    cycle_s: float | None  # the median


@dataclass(frozen=True)
class KindFigures:
    kind: EventKind
    count: int
    per_hour: float
    mean_s: float | None  # None without an event
    longest_s: float | None


@dataclass(frozen=True, kw_only=True)
class Study:
    """A sleep study's summary. An index counts events per hour of `analysed_hours`."""

    by_kind: tuple[KindFigures, ...]  # the kinds that this night's signals can tell
    apnea_index: float
    hypopnea_index: float | None  # None without SpO2
    central_index: float | None  # None without a belt, or if most apneas have no type
    longest_event: DetectedEvent | None
    hypoxic_burden: float | None  # %·min an hour
    # The rest need the stages by which sleep time is counted.
    sleep_minutes: float | None = None
    sleep_efficiency: float | None = None  # the share of the staged time
    rem_minutes: float | None = None  # analysed; None if the stages tell only wake from sleep
    nrem_minutes: float | None = None
    rem_index: float | None = None  # None without enough of both
    nrem_index: float | None = None
    # These need a position channel whose supine code is named.
    supine_minutes: float | None = None
    non_supine_minutes: float | None = None
    supine_index: float | None = None
    non_supine_index: float | None = None
    cheyne_stokes: CheyneStokes | None = None  # None where it cannot be judged


@dataclass(frozen=True)
class Therapy:
    """Positive airway pressure. The last three are a split night's."""

    start_s: float
    hours: float  # analysed on therapy
    residual_ahi: float | None
    hours_before: float | None = None
    ahi_before: float | None = None
    events: tuple[DetectedEvent, ...] = ()  # on therapy, which the night's AHI does not count


@dataclass(frozen=True, kw_only=True)
class NightScore:
    recording: str
    model: str | None = None
    model_reason: str | None = None  # why this model was taken
    status: Status
    reason: str | None = None  # why the night is not scored
    warnings: tuple[str, ...] = ()
    notices: tuple[Notice, ...] = ()  # each of the warnings, with its code
    low_oxygen: str | None = None  # the first of the warnings, where it is long or deep
    simulated: bool = False  # the night is, or those that the model learned from were
    quick: bool = False
    target: Target | None = None
    classes: tuple[str, ...] = ()
    analysed_hours: float = 0.0
    time_basis: Literal["sleep", "recorded"] | None = None  # what `analysed_hours` counts
    screening: Screening | None = None  # an AHI of 15 or more
    on_therapy: bool = False  # for any of the night
    therapy: Therapy | None = None
    ahi: float | None = None  # a residual one on therapy; of a split night, that before therapy
    flow_reduction_index: float | None = None  # those that were not counted, per hour
    ahi_stands_for: str | None = None  # the way of scoring, in plain words
    ahi_interval: tuple[float, float] | None = None
    ahi_interval_kind: str | None = None
    ahi_interval_level: float | None = None
    probability_ahi_15: float | None = None
    severity: str | None = None
    severity_range: tuple[str, ...] = ()  # the classes that the interval spans
    oximetry: Oximetry | None = None
    night_probabilities: dict[str, float] | None = None
    windows: tuple[WindowScore, ...] = ()
    events: tuple[DetectedEvent, ...] | None = None  # those counted; None if the model times none
    excluded: tuple[Span, ...] = ()  # left out of the indices, besides any time awake
    hypopneas: Literal["3%", "4%"] | None = None  # the rule by which they were counted
    stages_from: Literal["given", "file", "eeg"] | None = None  # where sleep time is counted
    study: Study | None = None  # None if the model times no events
    events_by: Literal["model", "person", "both"] | None = None  # both: the model's, corrected
    events_file: str | None = None  # from which they were taken
    agreement: Agreement | None = None
    reference: Reference | None = None
    subject: str | None = None  # of a cohort's night
    cohort_ahi: float | None = None  # the one that the cohort lists
    period: Period | None = None
    heart_rate: HeartRate | None = None
    sensors: tuple[Sensor, ...] = ()
    sleep: Sleep | None = None  # where sleep time is counted
    positions: tuple[Position, ...] = ()
    machine: MachineReport | None = None  # of a night from a CPAP card

    @property
    def all_events(self) -> tuple[DetectedEvent, ...]:
        """Those that the AHI counts, and those of a split night's part on therapy."""
        return (*(self.events or ()), *(self.therapy.events if self.therapy else ()))

    def to_dict(self) -> dict[str, Any]:
        """As `apneaflow score --json` prints it."""
        fields = {name: list(v) if isinstance(v, tuple) else v for name, v in vars(self).items()}
        return fields | {
            "therapy": self.therapy
            and asdict(self.therapy) | {"events": [*map(asdict, self.therapy.events)]},
            "notices": [*map(asdict, self.notices)],
            "excluded": [*map(asdict, self.excluded)],
            "oximetry": self.oximetry and asdict(self.oximetry),
            "events": None if self.events is None else [vars(e).copy() for e in self.events],
            "machine": self.machine and self.machine.to_dict(),
            **{name: _plain(getattr(self, name)) for name in _NESTED},
            "windows": [self._window_dict(window) for window in self.windows],
        }

    def _window_dict(self, window: WindowScore) -> dict[str, Any]:
        entry: dict[str, Any] = {"start_s": window.start_s, "duration_s": window.duration_s}
        if len(self.classes) == 2:
            entry["probability"] = window.probability
        else:
            found = window.probabilities
            entry["probabilities"] = found and dict(zip(self.classes, found, strict=True))
        return entry | {"masked": window.masked}


_NESTED = (
    "study", "agreement", "reference", "period", "heart_rate", "sensors", "sleep", "positions",
)  # fmt: skip


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return [*map(_plain, value)]
    return {k: _plain(v) for k, v in vars(value).items()} if is_dataclass(value) else value
