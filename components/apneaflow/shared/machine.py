"""What a CPAP machine says of a night. It is no person's scoring, so nothing trains on it."""

import datetime
from dataclasses import asdict, dataclass
from typing import Any

from apneaflow.shared.annotations import Event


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
