"""SOMNOmedics DOMINO: a text file for each signal or scoring, with a date and time on every row."""

import datetime
import operator
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from apneaflow.formats import limits
from apneaflow.formats.channels.loading import SignalFile
from apneaflow.formats.channels.roles import role_of
from apneaflow.formats.clock import DAY_S, Origin, origin_at, without_clock_change
from apneaflow.formats.labels.left_out import without_odd_rows
from apneaflow.formats.labels.table import label_text, table_labels
from apneaflow.formats.options import DateOrder
from apneaflow.formats.preamble import Preamble, read_preamble
from apneaflow.formats.raw_input import finite_number
from apneaflow.formats.samples.grid import Grid, grid_of
from apneaflow.formats.sniff import Head
from apneaflow.formats.source import Source, counted
from apneaflow.formats.table.columns import Column, Table
from apneaflow.formats.table.reader import read_text
from apneaflow.formats.table.stamps import calendars, parse_stamp
from apneaflow.formats.vendors.layout import VendorFormat
from apneaflow.shared.annotations import Annotations
from apneaflow.shared.arrays import Floats
from apneaflow.shared.recording import ChannelInfo

# The date and minute, the second, AM or PM, and the value. Commas are points by then.
_ROW = re.compile(
    r'^[ "]{0,4}([^:;\n]{1,30}:\d\d):([0-5]\d(?:\.\d{1,9})?)( ?[AP]M|)[ "]{0,4}(?:[;\t]|\.(?!\d))'
    r'[ "]{0,9}([^;"\t\n]{0,40})',
    re.M | re.A,
)
# Whole words of a file's name, as the rest may be a person's: Thornton is no thorax.
SIGNAL_WORD = re.compile(
    r"(air)?flow|fluss|flux|flujo|nasal|therm(istor)?|cannula|pressure|thor(ax|ac|acic)?|chest"
    r"|abd(o|om|omen|ominal)?|effort|sum|rips?|s[ap]o2|pulse?|pleth|e[cek]g|heart|rate",
    re.I,
)
_FILLED_LINE = re.compile(r"^[^\w\n]*+\w", re.M)
_BLOCK_CHARACTERS = 1 << 20
_ROUNDING_S = 0.002
_MOST_BAD_SHARE = 0.05


def is_signal(preamble: Preamble) -> bool:
    """Events and stages have a preamble too, but no sample rate."""
    return {"signaltype", "samplerate"} <= preamble.keys


def label_of(preamble: Preamble, path: Path) -> str:
    """The signal's type, unless the file's name says more, as which belt it is."""
    kind = preamble.signal.removesuffix("_Type")
    words = filter(SIGNAL_WORD.fullmatch, re.findall(r"[^\W_]+", path.stem))
    named = next(filter(role_of, words), None)
    role = role_of(kind, preamble.unit)
    if named and (role is None or role == role_of(named) == "effort"):
        return str(named)
    return kind or "signal"


def _is_signal_file(head: Head) -> bool:
    return is_signal(read_preamble(re.sub(r"\r+\n?", "\n", head.text).lstrip("\ufeff")))


def _signal(source: Source) -> SignalFile:
    path, options = source.path, source.options
    text = read_text(source, limits.MAX_TABLE_BYTES)
    preamble = read_preamble(text, options.date_order)
    seconds, values, date = read_rows(source, text, preamble)
    if preamble.length not in (None, len(seconds)):
        source.warn(
            f"holds {counted(len(seconds), 'row')}, and its header says {preamble.length:,}."
        )
        if not text.endswith("\n") and len(seconds) > 1:  # the last value may lack digits
            seconds, values = seconds[:-1], values[:-1]
    seconds, change = without_clock_change(source, seconds, date)
    grid = _grid(source, seconds, preamble.rate_hz)
    limits.check_duration(len(grid) / grid.rate_hz, path)
    label, start = label_of(preamble, path), origin_at(grid.first_s, date)
    return SignalFile(
        channels=(ChannelInfo(label, role_of(label, preamble.unit), grid.rate_hz, preamble.unit),),
        load=lambda _: (grid.place(values), []),
        duration_s=len(grid) / grid.rate_hz,
        stored_bytes=len(text),
        gaps=grid.gaps(),
        start_time=start.start_time,
        start_date=start.start_date,
        clock_change=change and replace(change, at_s=change.at_s - grid.first_s),
    )


def read_rows(
    source: Source, text: str, preamble: Preamble
) -> tuple[Floats, Floats, datetime.date | None]:
    """Each row's seconds since the midnight that begins the date, and its value."""
    minutes, blocks, lines = dict[str, int](), [], 0
    for block in _blocks(text, preamble.end):
        rows = _ROW.findall(block.replace(",", "."))
        lines += len(rows) if len(rows) == block.count("\n") else len(_FILLED_LINE.findall(block))
        if rows:
            minute, second, half, value = ([row[at] for row in rows] for at in range(4))
            keys = map(operator.add, minute, half)
            index = [minutes.setdefault(key, len(minutes)) for key in keys]
            blocks.append(np.array([index, _numbers(second), _numbers(value)]))
        limits.check_duration(30 * len(minutes), source.path)
    if not blocks:
        raise source.error("is a DOMINO signal with no rows like '14.03.2024 23:49:35,000; 94'.")
    indices, seconds, values = np.concatenate(blocks, axis=1)
    minute_s, date = _minute_starts(source, list(minutes), preamble)
    seconds = seconds + minute_s[indices.astype(int)]
    sound = ~np.isnan(seconds) & ~_is_stray(seconds)
    if bad := lines - int(sound.sum()):
        if bad > max(1, _MOST_BAD_SHARE * lines) or not sound.any():
            raise source.error(f"{bad:,} of its {lines:,} rows have no valid time.")
        source.warn(f"left out {counted(bad, 'row')} without a valid time.")
    if missing := int(np.isnan(values).sum()):
        source.warn(f"has no number in {counted(missing, 'row')}; those samples are missing.")
    return seconds[sound], values[sound], date


def _blocks(text: str, start: int) -> Iterator[str]:
    while start < len(text):
        end = text.find("\n", start + _BLOCK_CHARACTERS) + 1 or len(text)
        yield text[start:end]
        start = end


def _numbers(cells: list[str]) -> Floats:
    try:
        numbers = np.array(cells, float)
    except ValueError:
        numbers = np.array([finite_number(cell) for cell in cells])
    return np.where(np.abs(numbers) < 1e30, numbers, np.nan)


def _minute_starts(
    source: Source, minutes: list[str], preamble: Preamble
) -> tuple[Floats, datetime.date | None]:
    stamps = [parse_stamp(minute) for minute in minutes]
    seconds = np.array([stamp.seconds if stamp.seconds < DAY_S else np.nan for stamp in stamps])
    stated = preamble.start.start_date
    dates = {stamp.date for stamp in stamps}
    # Dates with points have the day first, whatever the preamble has.
    usual: DateOrder | None = "dmy" if any("." in date for date in dates) else None
    readings = calendars(dates, usual or source.options.date_order)
    if not readings:
        return seconds + DAY_S * np.cumsum(np.diff(seconds, prepend=0) < -DAY_S / 2), stated
    days = next((each for each in readings if stated in each.values()), readings[0])
    first = next(days[stamp.date] for stamp in stamps if stamp.date in days)
    later = [(days[stamp.date] - first).days if stamp.date in days else np.nan for stamp in stamps]
    return seconds + DAY_S * np.array(later), first


def _is_stray(seconds: Floats) -> np.typing.NDArray[np.bool_]:
    """Rows far from both their neighbours, as a wrong digit makes them."""
    far = np.abs(np.diff(seconds)) > 60
    if len(far) < 2:
        return np.zeros(len(seconds), bool)
    return np.asarray(np.r_[not far[1], far] & np.r_[far, not far[-2]])


def _grid(source: Source, seconds: Floats, rate_hz: float | None) -> Grid:
    if rate_hz is None:
        return grid_of(source, seconds)
    limits.check_rate(rate_hz, source.path)
    limits.check_duration(float(np.ptp(seconds)), source.path)
    rows, elapsed = np.arange(len(seconds)), seconds - seconds[0]
    for slots in (rows, np.rint(elapsed * rate_hz).astype(np.int64)):
        steps = np.diff(slots)
        is_even = np.all(steps > 0) and (not len(steps) or np.median(steps) == 1)
        if is_even and np.abs(elapsed - slots / rate_hz).max() <= _ROUNDING_S:
            if missing := slots[-1] + 1 - len(rows):
                source.warn(f"has no rows for {missing / rate_hz:,.6g} s; that time is missing.")
            return Grid(rate_hz, rows, slots, float(seconds[0]))
    grid = grid_of(source, seconds)
    if abs(grid.rate_hz / rate_hz - 1) > 0.01:
        source.warn(f"its header says {rate_hz:g} Hz; its times, which count, {grid.rate_hz:g} Hz.")
    return grid


# SOMNOmedics DOMINO's analysis exports: a file of events, or a sleep profile.

_CLOCK = r"(?:\d{1,4}[./-]\d\d?[./-]\d{1,4} )?\d\d?:\d\d:\d\d(?:[.,]\d{1,6})?(?: [AP]M)?"
# The number after an event's end is its length, rounded.
_EVENT = re.compile(rf"({_CLOCK}) ?- ?({_CLOCK}) ?;[^;]*;([^;]+)(?:;.*)?")
_EPOCH = re.compile(rf"({_CLOCK}) ?;([^;]*);*")
_TYPE = re.compile(r"^\W*Signal Type: *(\w*)", re.MULTILINE | re.IGNORECASE)


def _type_of(text: str) -> str:
    return stated[1].lower() if (stated := _TYPE.search(text[:8192])) else ""


def _is_scoring(head: Head) -> bool:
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
    found = table_labels(Table(source, columns, lines[kept]), origin)
    # Each file of events belongs to one signal, and so do its artefacts.
    return replace(found, excluded=tuple(s for s in found.excluded if s.reason != "artefact"))


LAYOUTS = (
    VendorFormat("a DOMINO signal", _is_signal_file, signals=_signal),
    VendorFormat("a DOMINO export of events or stages", _is_scoring, labels=_labels),
)
