"""Results go to standard output; progress and warnings to standard error."""

import json
import re
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from apneaflow.reports.wording import aligned

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def show(text: str = "") -> None:
    print(_printable(text, sys.stdout.encoding))


def show_table(rows: Sequence[Sequence[str]]) -> None:
    show("\n".join(aligned(rows)))


def say(text: str) -> None:
    print(_printable(text, sys.stderr.encoding), file=sys.stderr)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        say(f"Warning: {warning}")


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


def short_path(path: Path) -> str:
    here = Path.cwd()
    return str(path.relative_to(here) if path.is_relative_to(here) else path)


def _printable(text: str, encoding: str | None) -> str:
    """Labels and ids come from files, and must not steer the terminal."""
    encoding = encoding or "utf-8"
    return _CONTROL.sub("?", text).encode(encoding, errors="replace").decode(encoding)
