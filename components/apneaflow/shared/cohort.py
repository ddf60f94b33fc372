"""A cohort: where each night's files are, and whose night it is."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

# A further column: the model whose scoring a person corrected into the night's labels.
PROPOSED_BY = "proposed_by"
BLIND = "blind"  # in that column: the person saw no model's scoring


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
    more_signals: tuple[Path, ...] = ()  # where `signals` is the first of several files

    @property
    def signal_files(self) -> tuple[Path, ...]:
        return (self.signals, *self.more_signals) if self.signals else ()

    def files_of(self, column: str) -> tuple[Path, ...]:
        path = getattr(self, column)
        return self.signal_files if column == "signals" else (path,) if path else ()

    @property
    def person(self) -> str:
        """Subject ids are only unique within a cohort."""
        return f"{self.cohort}/{self.subject}"


@dataclass(frozen=True)
class Cohort:
    name: str
    nights: tuple[Night, ...]
    warnings: tuple[str, ...] = ()
    # The further columns, such as age: by name, then by recording; a missing cell is absent.
    # They may hold patients' details, so they are no part of a `Night`, which is stored.
    columns: Mapping[str, Mapping[str, str]] = field(default_factory=dict, repr=False)
