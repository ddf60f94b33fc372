"""Fills a template of a folder `templates`. All text is escaped; nothing is fetched."""

import os
import re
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
    pass_eval_context,
    select_autoescape,
)
from jinja2.nodes import EvalContext
from markupsafe import Markup, escape

from apneaflow.reports import wording
from apneaflow.shared.errors import counted

# ES modules and style sheets that a server may send as they are.
VIEWER = Path(__file__).parent / "night" / "viewer"
COLOURS_CSS = Path(__file__).parent / "templates" / "colours.css"

_IMPORT = re.compile(r'^import .* from "\./(.+)";\n', re.MULTILINE)


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(values)


@cache
def viewer_script(name: str) -> Markup:
    """A module of the viewer after all that it imports, as one script: a page fetches nothing."""
    texts: dict[str, str] = {}

    def add(module: str) -> None:
        if module not in texts:
            text = (VIEWER / module).read_text(encoding="utf-8")
            for needed in _IMPORT.findall(text):
                add(needed)
            texts[module] = re.sub(r"(?m)^export ", "", _IMPORT.sub("", text))

    add(name)
    return Markup("\n".join(texts.values()))


@pass_eval_context
def _with_code(context: EvalContext, value: Any) -> Any:
    """Messages are written for a terminal, with commands and names in backticks."""
    if context.autoescape and type(value) is str and "`" in value:
        return Markup(re.sub(r"`([^`\n]+)`", r"<code>\1</code>", str(escape(value))))
    return value


@cache
def _environment() -> Environment:
    here = Path(__file__).parent
    rooms = PrefixLoader(
        {
            "night": FileSystemLoader(here / "night" / "templates"),
            "viewer": FileSystemLoader(VIEWER),
        }
    )
    environment = Environment(
        loader=ChoiceLoader([FileSystemLoader(here / "templates"), rooms]),
        autoescape=select_autoescape(disabled_extensions=["md"], default=True),
        bytecode_cache=_compiled_templates(here / "__pycache__"),
        finalize=_with_code,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals["wording"] = wording
    environment.globals["counted"] = counted
    return environment


def _compiled_templates(folder: Path) -> FileSystemBytecodeCache | None:
    """Beside Python's own bytecode. Compiling takes a tenth of the time of scoring a night."""
    return FileSystemBytecodeCache(str(folder), "%s.page") if os.access(folder, os.W_OK) else None
