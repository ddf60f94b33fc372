"""Timed notes as a binary file holds them, before their text is interpreted."""

import datetime
from dataclasses import dataclass


@dataclass(frozen=True)
class Mark:
    onset_s: float
    duration_s: float  # 0 where the file gives none
    text: str
    symbol: str = ""  # the annotation code of a WFDB file
    channel: str = ""  # the signal that it stands on, where the file says


@dataclass(frozen=True)
class Marks:
    """Onsets count from the file's own start."""

    marks: tuple[Mark, ...]
    start_time: datetime.time | None = None
    start_date: datetime.date | None = None
    warnings: tuple[str, ...] = ()
