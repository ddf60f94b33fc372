"""A file being read: its options, and what the user must be told about it."""

from dataclasses import dataclass, field
from pathlib import Path

from apneaflow.formats.options import ReadOptions
from apneaflow.shared.errors import InputError
from apneaflow.shared.errors import counted as counted


@dataclass(frozen=True)
class Source:
    """Messages never quote title rows or footers, as those may name the patient."""

    path: Path
    options: ReadOptions
    warnings: list[str] = field(default_factory=list)

    def warn(self, text: str) -> None:
        warning = f"{self.path.name}: {text}"
        if warning not in self.warnings:
            self.warnings.append(warning)

    def error(self, text: str) -> InputError:
        return InputError(f"{self.path}: {text}")


def quoted(cell: str) -> str:
    return repr(cell if len(cell) <= 40 else cell[:37] + "...")
