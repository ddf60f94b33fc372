"""Noxturnal's lists of events, known in any language by their row of units."""

import re
from dataclasses import replace

from apneaflow.formats.clock import Origin
from apneaflow.formats.labels.table import LABEL_SHAPE, label_text, table_labels
from apneaflow.formats.sniff import Head
from apneaflow.formats.source import Source
from apneaflow.formats.table.columns import Table, header_of
from apneaflow.formats.table.layout import split_line
from apneaflow.formats.table.reader import table_in
from apneaflow.formats.vendors.layout import VendorFormat
from apneaflow.formats.words import keys_for
from apneaflow.shared.annotations import Annotations

_TOP = re.compile(r"([^\n]{1,2000})\n\[\]([,;\t])\[\]\2\[\]\2\[s\]")
_COLUMNS = ("onset", "end", "event", "duration")


def _matches(head: Head) -> bool:
    text = "\n".join(head.text.lstrip("\ufeff").splitlines())
    return _TOP.match(text) is not None


def _labels(source: Source, origin: Origin | None) -> Annotations:
    text = label_text(source)
    header, _, body = text.partition("\n")
    separator = next((mark for mark in ";\t" if mark in body[:4]), ",")
    cells = split_line(header, separator)
    keys = {header_of(cell).key for cell in cells}
    if not all(keys.intersection(keys_for(column)) for column in ("onset", "event", "duration")):
        source.warn("its header is not known; it was read as start, end, event and duration.")
        cells[: len(_COLUMNS)] = _COLUMNS
    shape = replace(LABEL_SHAPE, long_rows="cut")
    table = table_in(source, [f"{separator.join(cells)}\n{body}"], shape)
    return table_labels(_with_decimals(table), origin)


def _with_decimals(table: Table) -> Table:
    """Between commas, a duration of 12,5 spills into the unnamed column after it."""
    if table.separator != "," or len(table.columns) != 5 or table.columns[4].label:
        return table
    *others, whole, spilled = table.columns
    cells = (
        f"{a}.{b}" if a.isdecimal() and b.isdecimal() else a
        for a, b in zip(whole, spilled, strict=True)
    )
    return replace(table, columns=(*others, replace(whole, blocks=("\n".join(cells),))))


LAYOUTS = (VendorFormat("a Noxturnal list of events", _matches, labels=_labels),)
