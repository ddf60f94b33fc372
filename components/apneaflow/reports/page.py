"""Fills a template of a folder `templates`. All text is escaped; nothing is fetched."""

import os
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import (
    ChoiceLoader,
    Environment,
    FileSystemBytecodeCache,
    FileSystemLoader,
    PrefixLoader,
    StrictUndefined,
    select_autoescape,
)

from apneaflow.reports import wording
from apneaflow.shared.errors import counted


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(values)


@cache
def _environment() -> Environment:
    here = Path(__file__).parent
    rooms = PrefixLoader({"night": FileSystemLoader(here / "night" / "templates")})
    environment = Environment(
        loader=ChoiceLoader([FileSystemLoader(here / "templates"), rooms]),
        autoescape=select_autoescape(disabled_extensions=["md"], default=True),
        bytecode_cache=_compiled_templates(here / "__pycache__"),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals["wording"] = wording
    environment.globals["counted"] = counted
    return environment


def _compiled_templates(folder: Path) -> FileSystemBytecodeCache | None:
    """Beside Python's own bytecode. Compiling takes a tenth of the time of scoring a night."""
    return FileSystemBytecodeCache(str(folder)) if os.access(folder, os.W_OK) else None
