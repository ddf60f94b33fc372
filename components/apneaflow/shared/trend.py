"""A subject's nights by date, and one answer over them. `trend.json` holds these fields."""

from dataclasses import dataclass

from apneaflow.shared.night_score import Screening, Status

ADHERENT_HOURS = 4  # of use in a day, by the usual criterion


@dataclass(frozen=True, kw_only=True)
class TrendNight:
    recording: str
    date: str | None  # of the evening on which it began, as 2024-05-30
    status: Status
    reason: str | None
    on_therapy: bool
    ahi: float | None  # on therapy, the residual one
    ahi_interval: tuple[float, float] | None
    apnea_index: float | None
    analysed_hours: float
    low_oxygen: bool
    warnings: int  # how many its report has


@dataclass(frozen=True, kw_only=True)
class Answer:
    """Over the scored nights without therapy, or those on it. Means weigh nights by their hours."""

    nights: int  # those behind the index: with an AHI, or else with an apnea index
    analysed_hours: float
    ahi: float | None = None
    ahi_interval: tuple[float, float] | None = None
    model_interval: tuple[float, float] | None = None  # which more nights do not shrink
    scatter_interval: tuple[float, float] | None = None  # which they do
    ahi_interval_kind: str | None = None  # the weakest among the nights'
    lowest: float | None = None  # of the nights' AHIs
    highest: float | None = None
    nights_from_15: int = 0
    severity: str | None = None  # None on therapy
    severity_range: tuple[str, ...] = ()
    screening: Screening | None = None
    apnea_index: float | None = None  # where no night has an AHI


@dataclass(frozen=True, kw_only=True)
class UseDay:
    date: str
    hours_of_use: float
    ahi: float | None  # machine-scored


@dataclass(frozen=True, kw_only=True)
class MachineTrend:
    days: tuple[UseDay, ...]
    days_used: int
    days_from_4_hours: int
    mean_hours_of_use: float  # over all days
    ahi: float | None  # machine-scored, per hour of use


@dataclass(frozen=True, kw_only=True)
class Trend:
    subject: str | None
    off_therapy: Answer | None
    on_therapy: Answer | None
    machine: MachineTrend | None
    warnings: tuple[str, ...]
    nights: tuple[TrendNight, ...]
