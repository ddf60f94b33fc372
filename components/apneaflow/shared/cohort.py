"""A cohort: where each night's files are, and whose night it is."""

import datetime
from dataclasses import dataclass
from pathlib import Path
from typing import Literal


@dataclass(frozen=True)
class Night:
    """One row of a cohort.csv."""

    cohort: str
    recording: str
    subject: str
    signals: Path | None = None
    beats: Path | None = None
    events: Path | None = None
    stages: Path | None = None
    start_time: datetime.time | None = None
    ahi: float | None = None
    split: Literal["train", "test"] | None = None  # its side in the `official` protocol
    simulated: bool = False

    @property
    def person(self) -> str:
        """Subject ids are only unique within a cohort."""
        return f"{self.cohort}/{self.subject}"


@dataclass(frozen=True)
class Cohort:
    name: str
    nights: tuple[Night, ...]
    warnings: tuple[str, ...] = ()
