"""What a CPAP machine says of a night. It is no person's scoring, so nothing trains on it."""

import datetime
from dataclasses import dataclass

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
