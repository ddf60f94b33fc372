"""The one writer of CSV output."""

import csv
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from apneaflow.shared.files import replacing

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write UTF-8, whole or not at all. None and NaN become empty cells."""
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)


def without_guard(cell: str) -> str:
    """Take off the apostrophe that `write_csv` puts before a formula."""
    return re.sub(r"^'(?=[=+\-@])", "", cell)


def _cell(value: object) -> object:
    if not isinstance(value, str):
        return None if value != value else value
    # A leading apostrophe makes a spreadsheet show the text instead of running it.
    text = f"'{value}" if _FORMULA.match(value) and not _NUMBER.fullmatch(value) else value
    return text.replace("\r\n", "\n").replace("\r", "\n")  # csv leaves a lone \r unquoted
