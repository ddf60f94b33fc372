"""Declare a vendor's layout, and find the one that a file has.

To add one, put a module in this folder that ends in:

    LAYOUTS = (VendorFormat("an Acme event list", _is_acme, labels=_events),)

No list needs editing. `read_signals`, `read_beats` and `read_labels` ask every layout before
their general readers, so `matches` must be strict and cheap, and must never raise. EDF files and
WFDB headers are not offered, so reading them imports none of these modules. Any other file
imports them all: keep pandas and the like inside the readers.

Readers warn with `source.warn`, raise `source.error(...)`, and keep to `formats.limits`.
"""

import importlib
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from apneaflow.formats.channels.loading import SignalFile
from apneaflow.formats.clock import Origin
from apneaflow.formats.sniff import Head, container_of, head_of
from apneaflow.formats.source import Source
from apneaflow.shared.annotations import Annotations
from apneaflow.shared.arrays import Floats
from apneaflow.shared.errors import InputError


@dataclass(frozen=True)
class VendorFormat:
    name: str  # completes "FILE: is ...", such as "a Garmin FIT file"
    matches: Callable[[Head], bool]
    signals: Callable[[Source], SignalFile] | None = None
    # Strictly increasing seconds since the file's own start, and that start.
    beats: Callable[[Source], tuple[Floats, Origin]] | None = None
    # Seconds since the recording's origin; with None, since the file's own start.
    labels: Callable[[Source, Origin | None], Annotations] | None = None
    way_out: str = ""  # for a format that is known but not read: what to do instead

    def refusal(self, path: Path, wanted: str) -> InputError:
        """The error for a file of this layout that was given as something it does not hold."""
        if self.way_out:
            return InputError(f"{path}: is {self.name}, which is not read. {self.way_out}")
        use = "events or stages" if self.labels else "the recording"
        return InputError(f"{path}: is {self.name}, which holds no {wanted}. Give it as {use}.")


def layout_of(path: Path) -> VendorFormat | None:
    if container_of(path) in ("edf", "wfdb_header"):
        return None
    head = head_of(path)
    return next((layout for layout in known_layouts() if layout.matches(head)), None)


@cache
def known_layouts() -> tuple[VendorFormat, ...]:
    names = sorted(module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)]))
    modules = (importlib.import_module(f"{__package__}.{name}") for name in names)
    return tuple(layout for module in modules for layout in getattr(module, "LAYOUTS", ()))
