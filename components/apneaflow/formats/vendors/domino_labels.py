"""SOMNOmedics DOMINO's analysis exports: a file of events, or a sleep profile."""

import re

import numpy as np

from apneaflow.formats.clock import Origin
from apneaflow.formats.labels.left_out import without_odd_rows
from apneaflow.formats.labels.table import label_text, table_labels
from apneaflow.formats.preamble import read_preamble
from apneaflow.formats.sniff import Head
from apneaflow.formats.source import Source
from apneaflow.formats.table.columns import Column, Table
from apneaflow.formats.vendors.layout import VendorFormat
from apneaflow.shared.annotations import Annotations

_CLOCK = r"(?:\d{1,4}[./-]\d\d?[./-]\d{1,4} )?\d\d?:\d\d:\d\d(?:[.,]\d{1,6})?(?: [AP]M)?"
# The number after an event's end is its length, rounded.
_EVENT = re.compile(rf"({_CLOCK}) ?- ?({_CLOCK}) ?;[^;]*;([^;]+)(?:;.*)?")
_EPOCH = re.compile(rf"({_CLOCK}) ?;([^;]*);*")
_TYPE = re.compile(r"^\W*Signal Type: *(\w*)", re.MULTILINE | re.IGNORECASE)


def _type_of(text: str) -> str:
    return stated[1].lower() if (stated := _TYPE.search(text[:8192])) else ""


def _matches(head: Head) -> bool:
    text = "\n".join(head.text.lstrip("\ufeff").splitlines())
    preamble = read_preamble(text)
    is_track = _type_of(text) in ("impuls", "discret") or "schlafprofil" in preamble.signal.lower()
    return is_track and bool(preamble.keys & {"signalid", "starttime"})


def _labels(source: Source, origin: Origin | None) -> Annotations:
    text = label_text(source)
    preamble = read_preamble(text, source.options.date_order)
    has_events = _type_of(text) == "impuls"
    row, keys = (_EVENT, ("end", "event")) if has_events else (_EPOCH, ("stage",))
    numbered = enumerate(text[preamble.end :].split("\n"), preamble.lines + 1)
    rows = {number: row.fullmatch(line.strip()) for number, line in numbered if line.strip()}
    if not rows and not (has_events and "flow" in preamble.signal.lower()):
        raise source.error("is a DOMINO export with no rows.")
    lines = np.array(list(rows), int)
    is_sound = np.array([cells is not None for cells in rows.values()], bool)
    kept = without_odd_rows(Table(source, (), lines), is_sound, f"time or {keys[-1]}")
    columns = tuple(
        Column(key, "", key, ("\n".join(cells[group] for cells in rows.values() if cells),))
        for group, key in enumerate(("clocktime", *keys), 1)
    )
    if origin is None and preamble.start.start_time is not None:
        origin = Origin(preamble.start.start_time)
    return table_labels(Table(source, columns, lines[kept]), origin)


LAYOUTS = (VendorFormat("a DOMINO export of events or stages", _matches, labels=_labels),)
