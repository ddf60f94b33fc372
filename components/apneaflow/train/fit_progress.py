"""How far a fit has come, kept in a file: a worker process writes it, and the parent reads it."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(eq=False)
class ProgressFile:
    """The file's length is the percentage done, so that a reader never meets half a number."""

    path: Path
    _written: int = 0

    def write(self, share: float) -> None:
        percent = int(100 * share)
        if percent > self._written:
            with self.path.open("ab") as file:
                file.truncate(percent)
            self._written = percent

    def read(self) -> float:
        try:
            return self.path.stat().st_size / 100
        except OSError:
            return 0.0
