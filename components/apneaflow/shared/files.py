"""Writes that either happen whole or leave what was there."""

import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def _scratch_beside(path: Path) -> Path:
    return path.with_name(f".{uuid.uuid4().hex[:12]}.partial")


def remove_leftovers(folder: Path) -> None:
    """The drafts that a killed process left in `folder`. Nothing else may be writing there."""
    for path in folder.glob(".*.partial"):
        remove(path)


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Give a path to make a file or folder at; it replaces `target` if the block succeeds."""
    target.parent.mkdir(parents=True, exist_ok=True)
    draft, retired = _scratch_beside(target), _scratch_beside(target)
    try:
        yield draft
        if draft.is_dir() and target.exists():
            target.rename(retired)
        draft.replace(target)
    finally:
        if retired.exists() and not target.exists():
            retired.rename(target)
        remove(draft)
        remove(retired)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="")


def json_text(value: Any) -> str:
    return json.dumps(value, indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def write_json(path: Path, value: Any) -> None:
    write_text(path, json_text(value))


def read_json(path: Path) -> Any:
    return json.loads(path.read_text(encoding="utf-8"))


def link_or_copy(source: str | Path, target: str | Path) -> None:
    """For files that are never changed in place."""
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)
