"""When the rows of a table of labels begin, and how long they last."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from apneaflow.formats.clock import DAY_S, Origin, since_start
from apneaflow.formats.labels.hypnogram import EPOCH_S
from apneaflow.formats.labels.words import stage_of
from apneaflow.formats.table.clock_times import round_the_dial, written_lengths_s
from apneaflow.formats.table.columns import Column, Table, having
from apneaflow.formats.table.numbers import is_missing, parse_numbers
from apneaflow.formats.table.stamps import parse_stamp, parse_stamps
from apneaflow.formats.table.time_columns import (
    is_written,
    read_times,
    stated_unit_s,
    time_columns,
)
from apneaflow.formats.words import keys_for
from apneaflow.shared.arrays import Floats, Mask

ONSET_KEYS, END_KEYS, DURATION_KEYS = keys_for("onset"), keys_for("end"), keys_for("duration")

_SURELY_ENDS = 5  # so many lengths rise from row to row by chance in 1 file of 120
_SHORTEST_USUAL_S = 4
_ZONES = ("UTC", "GMT")  # under a header such as time_offset
_UNTIL_NEXT = ("...", "…")
_LUNA_TIME = re.compile(r"0\+(\d+:\d\d:[\d.]+)|e:(\d{1,6})")


def _onset_column(table: Table) -> Column | None:
    columns = [*having(table.columns, ONSET_KEYS), *time_columns(table)]
    # Seconds need no clock, so they go before a time of day.
    filled = (c for c in columns if c.first_filled() and not c.first_filled().startswith(_ZONES))
    return min(filled, key=is_written, default=None)


def onsets_s(table: Table, origin: Origin | None) -> Floats | None:
    column = _onset_column(table)
    return None if column is None else since_start(table.source, read_times(table, column), origin)


def durations_s(table: Table) -> Floats | None:
    if column := table.find(DURATION_KEYS):
        return stated_seconds(table, column)
    onset = _onset_column(table)
    if onset is None:
        return None
    ends = [c for c in having(table.columns, END_KEYS) if is_written(c) == is_written(onset)]
    return _seconds_between(table, onset, ends[0]) if ends else None


def stated_seconds(table: Table, column: Column) -> Floats:
    if is_written(column):
        stamps = parse_stamps(column)
        lacks_hours = not stamps.counts_minutes and column.first_filled().count(":") <= 1
        return stamps.seconds / 60 if lacks_hours else stamps.seconds  # 00:20 is 20 s
    numbers = parse_numbers(table, column)
    return numbers.values * (stated_unit_s(table, column, numbers.unit) or 1)


def _seconds_between(table: Table, onset: Column, end: Column) -> Floats:
    if is_written(onset):
        return np.round(written_lengths_s(table.source, onset, end), 6)
    starts = read_times(table, onset)
    lengths = read_times(table, replace(end, unit=end.unit or onset.unit)).seconds - starts.seconds
    return np.round(round_the_dial(lengths, DAY_S) if starts.by_clock else lengths, 6)


def runs_s(table: Table, lengths: Floats | None, is_gapless: bool) -> tuple[Floats, Floats] | None:
    """Each row's start and length, for a hypnogram whose rows follow one another with no onsets.

    An odd row is not left out: it would move all later ones.
    """
    source, column = table.source, table.find((*DURATION_KEYS, *END_KEYS))
    if column is None or not is_gapless or (lengths is None and is_written(column)):
        return None
    values = stated_seconds(table, column)
    if column.unit.lower().startswith("epoch"):
        values = values * (source.options.epoch_s or EPOCH_S)
    require_valid(table, values > 0, "duration")
    rises = np.diff(values, prepend=0) > 0
    if lengths is None:
        require_valid(table, rises, "end")
    elif len(values) < 2 or not rises.all():
        if np.median(values) < _SHORTEST_USUAL_S and not (column.unit or source.options.time_unit):
            raise source.error(
                "its stages would last only seconds; name the unit in the header, as in "
                "duration (epochs), or set the reading option time_unit."
            )
        return np.cumsum(values) - values, values
    elif len(values) < _SURELY_ENDS:
        raise source.error(
            "its durations rise from row to row, so they may be end times; if they are, "
            "name the column end_s, and if not, add a column start_s."
        )
    else:
        source.warn("its durations rise from row to row, so they were read as end times.")
    starts = np.concatenate([[0.0], values[:-1]])
    return starts, values - starts


def with_plain_times(table: Table, names: Column | None) -> Table:
    """Luna writes times as 0+01:30:00 or e:12, and an end as +14 or, until the next row, as ..."""
    onset, end = table.find(ONSET_KEYS), table.find(END_KEYS)
    if onset is None or end is None or table.find(DURATION_KEYS):
        return table
    rows = list(zip(onset, end, strict=True))
    is_relative = [b in _UNTIL_NEXT or (b[:1] == "+" and a[:1] != "+") for a, b in rows]
    if not any(is_relative) and not any(_LUNA_TIME.fullmatch(start) for start, _ in rows):
        return table
    epoch_s = table.source.options.epoch_s or EPOCH_S

    def in_seconds(cell: str, epochs_later: int) -> str:
        if (time := _LUNA_TIME.fullmatch(cell)) is None:
            return cell
        epochs = int(time[2] or 0) - 1 + epochs_later
        return str(parse_stamp(time[1]).seconds if time[1] else epochs * epoch_s)

    # An epoch with no end lasts that epoch.
    stops = [a if a[:2] == "e:" and is_missing(b) and b not in _UNTIL_NEXT else b for a, b in rows]
    starts = _holding(onset, (in_seconds(start, 0) for start, _ in rows))
    ends = _holding(
        end, ("" if r else in_seconds(b, 1) for b, r in zip(stops, is_relative, strict=True))
    )
    added = _holding(end, (b[1:] if r else "" for b, r in zip(stops, is_relative, strict=True)))
    lengths = parse_numbers(table, added).values
    if ends.first_filled():
        lengths = np.where(is_relative, lengths, _seconds_between(table, starts, ends))
    times = read_times(table, starts).seconds
    is_stage = np.array([stage_of(name) is not None for name in names or [""] * len(rows)])
    is_open = np.isin(stops, _UNTIL_NEXT)
    # An event in the middle of a stage does not end it.
    for own, among, last_s in ((is_stage, is_stage, epoch_s), (~is_stage, times == times, np.nan)):
        later, at = np.unique(times[among & ~np.isnan(times)]), own & is_open
        until_s = np.append(later, np.nan)[np.searchsorted(later, times[at], "right")] - times[at]
        lengths[at] = np.where(np.isnan(until_s), last_s, until_s)
    seconds = _holding(Column("duration", "s", "duration", ()), (f"{s:.6f}" for s in lengths))
    others = (
        starts if column is onset else column for column in table.columns if column is not end
    )
    return replace(table, columns=(*others, seconds))


def _holding(column: Column, cells: Iterable[str]) -> Column:
    return replace(column, blocks=("\n".join(cells),))


def require_valid(table: Table, is_sound: Mask, what: str) -> None:
    if not is_sound.all():
        raise table.source.error(f"line {table.lines[np.argmin(is_sound)]} has no valid {what}.")
