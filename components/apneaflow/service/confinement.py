"""An upload reads only its own files, whatever paths its headers name."""

import os
import sys
import zoneinfo
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import FrameType
from typing import Any

from apneaflow.formats.companions import companion_files
from apneaflow.formats.identify import is_cohort_file
from apneaflow.formats.options import ReadOptions
from apneaflow.formats.sniff import container_of, head_of
from apneaflow.formats.wfdb.header import read_wfdb_header
from apneaflow.shared.errors import InputError

_OUTSIDE = "names a file outside the upload, which is not read."
_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_OPENING_EVENTS = {"open", "os.listdir", "os.scandir"}


def refuse_other_paths(path: Path, folder: Path, options: ReadOptions) -> None:
    """Raises if this file of the upload in `folder` is seen to name a path beyond it."""
    container = None
    with suppress(InputError):  # its reader will say what is wrong with it
        container = container_of(path)
    if container == "wfdb_header":
        read_wfdb_header(path)  # which refuses such names
    if container in ("text", "excel") and is_cohort_file(path, options):
        raise InputError(f"{path} lists a cohort. Send the files of one night, without it.")
    if container == "other" and _HDF5_MAGIC in head_of(path).data:
        # Its library opens linked files by itself, unseen by `reading_only`.
        raise InputError(f"{path}: is HDF5, which can link to other files. Export it as EDF.")
    if any(not _lies_in(other, folder) for other in companion_files(path)):
        raise InputError(f"{path}: {_OUTSIDE}")


@dataclass
class _Fence:
    folder: Path
    was_crossed: bool = False


_fence = ContextVar[_Fence | None]("fence", default=None)


@contextmanager
def reading_only(folder: Path) -> Iterator[None]:
    """Within the block, a reader that opens a file beyond `folder` is stopped.

    This holds for formats whose links only their library follows, as in EEGLAB and split FIF.
    """
    _install_hook()
    token = _fence.set(fence := _Fence(folder))
    try:
        yield
    finally:
        _fence.reset(token)
        if fence.was_crossed:  # also if the reader made something else of our error
            raise InputError(f"A file {_OUTSIDE}")


@cache
def _install_hook() -> None:
    sys.addaudithook(_watch)


def _watch(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in _OPENING_EVENTS or (fence := _fence.get()) is None:
        return
    if isinstance(arguments[0], int | None):  # a descriptor
        return
    path = Path(os.fsdecode(arguments[0]))
    if _lies_in(path, fence.folder) or not _asked_by_reader(sys._getframe(1)):
        return
    # A store that lies among the libraries must not open its other nights to an upload.
    if not any(_lies_in(path, own) and not _lies_in(fence.folder, own) for own in _libraries()):
        fence.was_crossed = True
        raise PermissionError(f"A file {_OUTSIDE}")


def _lies_in(path: Path, folder: Path) -> bool:
    return Path(os.path.abspath(path)).is_relative_to(folder)  # noqa: PTH100  Uploads hold no links.


def _asked_by_reader(frame: FrameType | None) -> bool:
    """Not by an import or a compiler that the reader set off."""
    while frame:
        module = frame.f_globals.get("__name__") or ""
        if module.startswith(("importlib", "_frozen_importlib", "numba")):
            return False
        if module.startswith("apneaflow.formats"):
            return True
        frame = frame.f_back
    return False


@cache
def _libraries() -> tuple[Path, ...]:
    """Where libraries keep their own data and settings."""
    import sysconfig

    installed = (sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
    settings = Path(os.path.expanduser("~"), ".mne")  # noqa: PTH111  Never raises.
    return (*map(Path, (*installed, *zoneinfo.TZPATH)), Path(__file__).parents[1], settings)
