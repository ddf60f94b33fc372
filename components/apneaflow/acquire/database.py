"""What has to be known of a PhysioNet database to turn it into a cohort."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from apneaflow.acquire.selection import Row
from apneaflow.shared.prepared import Input


@dataclass(frozen=True)
class Database:
    """Files are given by what follows the recording's id in their name."""

    slug: str
    inputs: tuple[Input, ...]  # those that every night has
    recording_pattern: str
    endings: Mapping[str, str]  # by column of cohort.csv
    # From the fetched `tables` and all ids: by recording, the cells that name no file.
    describe: Callable[[list[Path], list[str]], Mapping[str, Row]]
    tables: tuple[str, ...] = ()
    companions: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # by column
    unscored: tuple[str, ...] = ()  # recordings whose events were not scored
    pinned: Mapping[str, str] = field(default_factory=dict)

    def file_cells(self, recording: str, inputs: tuple[Input, ...]) -> Row:
        wanted = {
            "signals": any(need != "beats" for need in inputs),
            "beats": "beats" in inputs,
            "events": recording not in self.unscored,
        }
        return {
            column: recording + ending
            for column, ending in self.endings.items()
            if wanted.get(column, True)
        }

    def files(self, recording: str, inputs: tuple[Input, ...]) -> list[str]:
        """Samples come first, since they are what a partial mirror lacks."""
        names = []
        for column, name in self.file_cells(recording, inputs).items():
            names += [*(recording + ending for ending in self.companions.get(column, ())), name]
        return list(dict.fromkeys(names))
