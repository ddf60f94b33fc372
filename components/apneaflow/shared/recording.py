"""A night as it was read: roles, units and one time origin are already settled."""

import datetime
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Literal, get_args

from apneaflow.shared.annotations import Annotations, Event
from apneaflow.shared.arrays import Floats


@dataclass(frozen=True)
class Percentiles:
    median: float
    p95: float


@dataclass(frozen=True)
class Machine:
    """Times are seconds from the recording's start."""

    maker: str
    date: datetime.date  # the night runs from this day's noon to the next
    sessions: tuple[tuple[float, float], ...]  # when it was running, as (start_s, end_s)
    # Machine-scored, with their true onsets; None where the card lacks them. A hypopnea may have
    # no duration, and then stands at its end.
    events: tuple[Event, ...] | None = None
    pressure_cmh2o: Percentiles | None = None  # at the mask
    leak_l_min: Percentiles | None = None

    @property
    def hours_of_use(self) -> float:
        return sum(end - start for start, end in self.sessions) / 3600


@dataclass(frozen=True)
class MachineDay:
    """The machine's own summary of a day, from noon to noon. None where it has no figure."""

    date: datetime.date
    hours_of_use: float
    ahi: float | None = None
    central_index: float | None = None
    pressure_cmh2o: Percentiles | None = None
    leak_l_min: Percentiles | None = None


@dataclass(frozen=True, kw_only=True)
class MachineReport:
    """The machine's side of a scored night. An index counts events per hour of use."""

    maker: str
    date: str  # of the day on whose noon the night began, as 2024-05-30
    sessions: int
    hours_of_use: float
    pressure_cmh2o: Percentiles | None
    leak_l_min: Percentiles | None
    # The rest is machine-scored, and None where the card lacks the machine's events.
    events: tuple[Event, ...] | None = None
    ahi: float | None = None
    apnea_index: float | None = None
    central_index: float | None = None
    shared_apneas: int | None = None  # that the model found too; None if it timed no events

    def to_dict(self) -> dict[str, Any]:
        events = None if self.events is None else [*map(asdict, self.events)]
        return asdict(self) | {"events": events}


# What a method can read. `pressure` is blood pressure.
InputRole = Literal[
    "eeg", "ecg", "spo2", "pulse_rate", "ppg", "pressure", "ptt", "airflow", "effort"
]
# The others describe the night. `mask_pressure` and `leak` are those of a PAP device.
Role = Literal[InputRole, "snoring", "position", "mask_pressure", "leak"]
INPUT_ROLES: tuple[InputRole, ...] = get_args(InputRole)

# What measured an airflow: a thermistor, a nasal cannula, a PAP device, or the belts or a sum.
AirflowSensor = Literal["thermal", "pressure", "pap", "derived"]

# Channels of these roles are converted to these units; other channels keep their own.
UNITS: Mapping[Role, str] = {
    "eeg": "uV",
    "ecg": "mV",
    "spo2": "%",
    "pulse_rate": "bpm",
    "pressure": "mmHg",
    "ptt": "ms",
    "mask_pressure": "cmH2O",
}

# The annotation by which a file says that it is simulated.
SIMULATED_MARK = "SIMULATED by apneaflow: not a patient"


@dataclass(frozen=True, eq=False)
class ChannelInfo:
    label: str
    role: Role | None
    rate_hz: float
    unit: str
    sensor: AirflowSensor | None = field(default=None, kw_only=True)  # None where nothing says
    why: str = field(default="", kw_only=True)  # the evidence for its role, or against one


@dataclass(frozen=True, eq=False)
class Channel(ChannelInfo):
    """Sample i lies i / rate_hz seconds after the start. Gaps and dropouts are NaN."""

    samples: Floats = field(repr=False)


@dataclass(frozen=True)
class ClockChange:
    """Summer time began or ended: `at_s` after the start, the clock jumped by `shift_s`."""

    at_s: float
    shift_s: float


@dataclass(frozen=True, eq=False)
class Recording:
    """It holds nothing that identifies the patient."""

    name: str
    duration_s: float  # from the start to the last sample or beat, gaps included
    channels: tuple[Channel, ...] = ()  # those loaded; within a role, the preferred one first
    available: tuple[ChannelInfo, ...] = ()  # every channel of the file, in its order
    beats_s: Floats | None = field(default=None, repr=False)  # strictly increasing
    annotations: Annotations = field(default_factory=Annotations)
    gaps: tuple[tuple[float, float], ...] = ()  # time with no records, as (start_s, end_s)
    start_time: datetime.time | None = None
    start_date: datetime.date | None = None
    warnings: tuple[str, ...] = ()
    simulated: bool = False  # its file says so
    machine: Machine | None = None  # of a night from a CPAP card
    clock_change: ClockChange | None = None  # times count on evenly across it

    def channels_of(self, role: Role) -> tuple[Channel, ...]:
        return tuple(channel for channel in self.channels if channel.role == role)
