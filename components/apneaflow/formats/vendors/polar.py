"""Polar's `.hrm` files: `[Params]`, other sections of settings, and the readings in `[HRData]`."""

import datetime
import re
from contextlib import suppress

import numpy as np

from apneaflow.formats import limits
from apneaflow.formats.beats.table import beat_times
from apneaflow.formats.channels.loading import SignalFile
from apneaflow.formats.clock import DAY_S, Origin, origin_at
from apneaflow.formats.sniff import Head
from apneaflow.formats.source import Source
from apneaflow.formats.table.columns import Column, Table, are_few
from apneaflow.formats.table.numbers import numbers_or_missing
from apneaflow.formats.table.reader import read_text, without_cut_row
from apneaflow.formats.table.stamps import parse_stamp
from apneaflow.formats.vendors.layout import VendorFormat
from apneaflow.shared.arrays import Floats
from apneaflow.shared.recording import ChannelInfo

# Two values of Interval are codes; any other is the seconds between heart rates.
_EVERY_BEAT, _LAPS_ONLY = "238", "204"
_PADDING = ' \t\r;,"'


def _setting(text: str, key: str) -> str:
    found = re.search(rf'(?:^|\r)"?{key} ?= ?([\d:.]{{1,12}})', text, re.M | re.I)
    return found[1] if found else ""


def _is_hrm(head: Head) -> bool:
    return "[params]" in head.text[:200].lower() and bool(_setting(head.text, "Interval"))


def _read(source: Source, label: str) -> tuple[Table, Origin, str]:
    text = read_text(source, limits.MAX_LIST_BYTES)
    lines = [line.strip(_PADDING) for line in text.split("\n")]
    names = {at: line.lower() for at, line in enumerate(lines) if re.fullmatch(r"\[\w+\]", line)}
    start = next((at for at, name in names.items() if name == "[hrdata]"), len(lines))
    end = next((at for at in names if at > start), len(lines))
    rows = [at for at in range(start + 1, end) if lines[at]]
    if len(rows) < 2:
        raise source.error("is a Polar HRM file with no readings under [HRData].")
    cells = [lines[at].split()[0] for at in rows]  # speed and the like may follow
    if not are_few(odd := sum(not re.fullmatch("[0-9]{1,6}", cell) for cell in cells), len(cells)):
        raise source.error(f"{odd:,} of its lines under [HRData] hold no reading.")
    column = Column(label, "", label.lower(), ("\n".join(cells),))
    table = Table(source, (column,), np.array(rows) + 1, ends_mid_line=rows[-1] == len(lines) - 1)
    return without_cut_row(table), _start(text), _setting(text, "Interval")


def _start(text: str) -> Origin:
    seconds, date = parse_stamp(_setting(text, "StartTime")).seconds, None
    with suppress(ValueError):
        date = datetime.date.fromisoformat(_setting(text, "Date"))
    return origin_at(seconds, date) if seconds < DAY_S else Origin()


def _beats(source: Source) -> tuple[Floats, Origin]:
    table, start, _ = _read(source, "RR")
    return beat_times(table).seconds, start


def _heart_rate(source: Source) -> SignalFile:
    table, start, interval = _read(source, "HR")
    if interval == _LAPS_ONLY or not interval.isdecimal() or not int(interval):
        raise source.error("is a Polar HRM file of neither beats nor evenly spaced heart rates.")
    rates = numbers_or_missing(table, table.columns[0]).values
    limits.check_duration(len(rates) * int(interval), source.path)
    return SignalFile(
        (ChannelInfo("HR", "pulse_rate", 1 / int(interval), "bpm"),),
        lambda _: (rates.copy(), []),
        float(len(rates) * int(interval)),
        start_time=start.start_time,
        start_date=start.start_date,
    )


LAYOUTS = (
    VendorFormat(
        "a Polar HRM file of RR intervals",
        lambda head: _is_hrm(head) and _setting(head.text, "Interval") == _EVERY_BEAT,
        beats=_beats,
    ),
    VendorFormat("a Polar HRM file of heart rates", _is_hrm, signals=_heart_rate),
)
