"""Find a table's time columns and read them, whether numbers or written times."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from apneaflow.formats.clock import DAY_S, Times
from apneaflow.formats.source import counted
from apneaflow.formats.table.clock_times import written_times
from apneaflow.formats.table.columns import SECONDS_IN, Column, Header, Table, key_of
from apneaflow.formats.table.numbers import parse_numbers
from apneaflow.formats.table.stamps import DATE_KEYS, EXCEL_DAYS, excel_date, parse_stamp
from apneaflow.formats.words import keys_for
from apneaflow.shared.arrays import Floats

_TIME = re.compile(
    r"(phone|sensor|local|clock|elapsed|relative|unix|epoch|utc|sample|record(ing)?|date(and)?|start)?"
    r"time(stamp|ofday|elapsed|offset|utc|local)?s?(hhmmss|utc)?"
    r"|t|ts|elapsed|clock|sincestart|secs?|seconds?|ms|millis|milliseconds|minutes"
    r"|(datum)?(uhr)?zeit(stempel)?|dateheure|fechay?hora|" + "|".join(keys_for("time"))
)
_PARTS = ("year", "month", "day", "hour", "minute", "second")
_COMPACT_BLOCK = re.compile(r"(?:(?:20\d{6}[T ]?)?[0-2]\d[0-5]\d[0-5]\d(?:\n|\Z))++")
_UNIX_YEARS_S = (6e8, 4.2e9)  # 1989 to 2103
_UNIX_DAY_ZERO = datetime.date(1970, 1, 1)


def is_time(header: Header) -> bool:
    return bool(_TIME.fullmatch(header.key)) or header.key in (*DATE_KEYS, *_PARTS)


def is_written(column: Column) -> bool:
    """Whether it holds times such as 23:49:35, as opposed to numbers."""
    cells = islice(filter(None, column), 9)
    stamps = [parse_stamp(cell, is_date=column.key in DATE_KEYS) for cell in cells]
    return sum(not np.isnan(stamp.seconds) for stamp in stamps) > len(stamps) / 2


def time_columns(table: Table) -> list[Column]:
    """Those that give each row's moment; a column of dates alone does not."""
    parts = [column for key in _PARTS if (column := table.find([key]))]
    if [part.key for part in parts[-3:]] == list(_PARTS[3:]):
        return [_joined(parts)]
    columns = [_with_colons(column) for column in table.columns if _gives_moments(column)]
    return columns or [c for c in table.columns if ":" in c.first_filled() and is_written(c)][:1]


def _gives_moments(column: Column) -> bool:
    if _TIME.fullmatch(column.key):
        return bool(column.first_filled())
    is_serial = re.fullmatch(r"\d{5}[.,]\d+|\d{10,}", column.first_filled()) is not None
    return column.key in DATE_KEYS and (is_serial or is_written(column))


def _with_colons(column: Column) -> Column:
    """235930 and 20240301235930. A count of seconds would soon have 60 in the last places."""
    is_compact = all(map(_COMPACT_BLOCK.fullmatch, column.blocks))
    if not is_compact or (len(column.first_filled()) == 6 and column.blocks[0].count("\n") < 100):
        return column
    spelled = (re.sub(r"T?(\d\d)(\d\d)(\d\d)$", r" \1:\2:\3", b, flags=re.M) for b in column.blocks)
    return replace(column, blocks=tuple(spelled))


def _joined(parts: Sequence[Column]) -> Column:
    rows = zip(*parts, strict=True)
    text = "\n".join(f"{'-'.join(row[:-3])} {':'.join(row[-3:])}" for row in rows)
    return Column("time", "", "clock", (text,))


def row_times(table: Table, columns: Sequence[Column]) -> Times:
    """A device's counter is steadier than its clock, which then gives only the start."""
    written = [column for column in columns if is_written(column)]
    counters = [column for column in columns if column not in written]
    if not counters or not written:
        return read_times(table, (counters or written)[0])
    counter = min(counters, key=lambda column: ("sensor" in column.key, not column.unit))
    top = replace(
        table,
        columns=tuple(replace(c, blocks=c.blocks[:1]) for c in table.columns),
        lines=table.lines[: counter.blocks[0].count("\n") + 1],
    )
    clock = read_times(top, replace(written[0], blocks=written[0].blocks[:1]))
    values = parse_numbers(table, counter).values
    paired = ~np.isnan(clock.seconds + values[: len(top)])
    if paired.sum() > 1 and (span := np.ptp(values[: len(top)][paired])) > 0:
        ratio = np.ptp(clock.seconds[paired]) / span
        for unit_s in set(SECONDS_IN.values()):
            if 0.8 < ratio / unit_s < 1.25:
                row = np.nanargmin(np.where(paired, clock.seconds, np.nan))
                seconds = (values - values[row]) * unit_s + clock.seconds[row]
                return replace(clock, seconds=seconds)
    return read_times(table, written[0])


def read_times(table: Table, column: Column) -> Times:
    if is_written(column):
        return written_times(table, column, table.find(DATE_KEYS))
    numbers = parse_numbers(table, column)
    values = numbers.values
    if np.isnan(values).all():
        return Times(values)
    if not table.source.options.time_unit and (moments := _moments(table, values, numbers.unit)):
        return moments
    return Times(values * (stated_unit_s(table, column, numbers.unit) or 1.0))


def stated_unit_s(table: Table, column: Column, unit: str) -> float | None:
    """The seconds in one step of the column, if its header or the options say."""
    if unit.lower() in ("sample", "samples") or column.key.endswith(("sample", "samples")):
        if table.source.options.sample_rate is None:
            raise table.source.error(
                f"'{column.label}' counts samples; set the reading option sample_rate."
            )
        return 1 / table.source.options.sample_rate
    names = (key_of(unit), column.key, table.source.options.time_unit)
    return next((SECONDS_IN[name] for name in names if name in SECONDS_IN), None)


def _moments(table: Table, values: Floats, unit: str) -> Times | None:
    """Unix times and Excel's day numbers, which no count of seconds in a night resembles."""
    known = values[~np.isnan(values)]
    middle = float(np.median(known))
    for per_second in (1, 1e3, 1e6, 1e9):
        is_unix = _UNIX_YEARS_S[0] < middle / per_second < _UNIX_YEARS_S[1]
        if is_unix and np.quantile(known, 0.05) > 0.99 * middle:
            table.source.warn("holds Unix times; their time of day is in UTC, not local time.")
            day = int(middle / per_second // DAY_S) - 1
            seconds = np.round(values / per_second - day * DAY_S, 6)
            return Times(seconds, True, _UNIX_DAY_ZERO + datetime.timedelta(days=day))
    if key_of(unit) in SECONDS_IN or np.ptp(np.quantile(known, [0.02, 0.98])) > 4:
        return None
    is_fine = np.mean(np.abs(known * 1e4 - np.rint(known * 1e4)) > 1e-3) > 0.5
    in_seconds = np.abs(known * DAY_S - np.rint(known * DAY_S)) < 0.1
    if is_fine and EXCEL_DAYS[0] < middle < EXCEL_DAYS[1]:
        day = int(middle) - 1
    elif is_fine and 0 <= middle < 2 and in_seconds.all() and len(np.unique(known)) > 2:
        day = 0
        values = np.where(values < 0.5, values + (known.max() > 0.75), values)
    else:
        return None
    table.source.warn("its times were read as Excel day numbers.")
    seconds = np.round((values - day) * DAY_S, 0 if in_seconds.all() else 3)
    return Times(seconds, bool(np.nanmin(seconds)), excel_date(day) if day else None)


def require_times(table: Table, seconds: Floats) -> None:
    """For measurements: a few rows may lack their time, at the cost of those rows."""
    untimed = np.flatnonzero(np.isnan(seconds))
    if len(untimed) == len(table) or len(untimed) > 2 + len(table) / 10:
        raise table.source.error(
            f"no time can be read in {counted(len(untimed), 'row')}, "
            f"first line {table.lines[untimed[0]]}."
        )
    if len(untimed):
        table.source.warn(
            f"left out {counted(len(untimed), 'row')} with no readable time, "
            f"first line {table.lines[untimed[0]]}."
        )
