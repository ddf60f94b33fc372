"""A night as it was read: roles, units and one time origin are already settled."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, get_args

from apneaflow.shared.annotations import Annotations
from apneaflow.shared.arrays import Floats
from apneaflow.shared.machine import Machine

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
