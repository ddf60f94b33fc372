"""A column of written times as one rising axis, across midnight and changes of the clock."""

import datetime
import re

import numpy as np

from apneaflow.formats.clock import DAY_S, Times, without_clock_change
from apneaflow.formats.source import Source
from apneaflow.formats.table.columns import Column, Table
from apneaflow.formats.table.stamps import Stamps, calendars, parse_stamps
from apneaflow.shared.arrays import Floats, Mask

_HOUR_S = 3600
_SAYS_ELAPSED = re.compile("elapsed|since|offset|relative|duration")
_SAYS_CLOCK = re.compile("clock|ofday|uhrzeit|local")
_MAX_DATE_SPELLINGS = 1000
_FIRST_ROW_S = 5  # a column that begins this soon after 00:00:00 counts from the start


def written_times(table: Table, column: Column, date_column: Column | None) -> Times:
    stamps = parse_stamps(column)
    seconds, source = stamps.seconds, table.source
    if np.isnan(seconds).all():
        return Times(seconds)
    if _minutes_by_option(source, column, stamps):
        return Times(seconds / 60)
    if stamps.counts_minutes:
        return Times(_unwrapped(seconds, _HOUR_S) if np.nanmax(seconds) < _HOUR_S else seconds)
    dated = _days(table, column, stamps) or (
        _days(table, date_column, parse_stamps(date_column)) if date_column else None
    )
    if not stamps.has_meridiem and _is_elapsed(source, column, seconds, is_dated=bool(dated)):
        if _lacks_a_field(column, stamps) and not source.options.time_unit:
            source.warn(
                "times such as 01:30 were read as hours and minutes; "
                "for minutes and seconds, set the reading option time_unit=s."
            )
        return Times(seconds)
    if not stamps.has_meridiem and _is_twelve_hour(seconds):
        source.warn("its times have no AM or PM; they were read as one night.")
        seconds = (_unwrapped(seconds % (DAY_S / 2), DAY_S / 2) + DAY_S / 2) % DAY_S
    days, date = dated or (np.zeros(len(seconds)), None)
    seconds = np.where(_is_date_alone(stamps), 0.0, seconds)  # midnight, to some programs
    # Some devices write the day on which the night began in every row.
    seconds = seconds + days * DAY_S if np.any(days > 0) else _unwrapped(seconds + days, DAY_S)
    may_be_elapsed = not (
        dated
        or stamps.has_meridiem
        or source.options.times
        or _SAYS_CLOCK.search(column.key)
        or np.nanmax(seconds) > 18 * _HOUR_S
    )
    # Keep the first row's clock when summer time begins or ends during the night.
    absolute = seconds - stamps.zone_s
    if np.isnan(absolute).all():
        seconds, change = without_clock_change(source, seconds, date)
        return Times(seconds, True, date, may_be_elapsed, change)
    in_first_zone = absolute + stamps.zone_s[np.nanargmin(absolute)]
    seconds = np.where(np.isnan(stamps.zone_s), seconds, in_first_zone)
    return Times(seconds, True, date, may_be_elapsed, is_zoned=True)


def written_lengths_s(source: Source, start: Column, end: Column) -> Floats:
    """From each row's start to its end; negative where the end comes first."""
    starts, ends = parse_stamps(start), parse_stamps(end)
    lengths = ends.seconds - starts.seconds
    if _minutes_by_option(source, start, starts):
        return lengths / 60
    both = np.concatenate([starts.seconds, ends.seconds])
    if starts.counts_minutes:
        return lengths if np.any(both >= _HOUR_S) else round_the_dial(lengths, _HOUR_S)
    is_twelve_hour = not starts.has_meridiem and _is_twelve_hour(both)
    return round_the_dial(lengths, DAY_S / 2 if is_twelve_hour else DAY_S)


def round_the_dial(lengths: Floats, period: float) -> Floats:
    """A clock may go round between start and end, but nearly a whole turn is a slip of the pen."""
    forward = lengths % period
    return np.where(forward > 0.75 * period, forward - period, forward)


def _lacks_a_field(column: Column, stamps: Stamps) -> bool:
    return column.first_filled().count(":") == 1 and not any(stamps.dates)


def _minutes_by_option(source: Source, column: Column, stamps: Stamps) -> bool:
    """Whether 01:30, parsed as hours and minutes, is meant as minutes and seconds."""
    is_open = _lacks_a_field(column, stamps) and not stamps.counts_minutes
    return is_open and source.options.time_unit == "s"


def _is_date_alone(stamps: Stamps) -> Mask:
    untimed = np.isnan(stamps.seconds)
    dates = [index for index in np.unique(stamps.date_index[~untimed]) if stamps.dates[index]]
    return np.asarray(untimed & np.isin(stamps.date_index, dates))


def _is_elapsed(source: Source, column: Column, seconds: Floats, *, is_dated: bool) -> bool:
    if source.options.times and not is_dated:
        return source.options.times == "elapsed"
    if is_dated or _SAYS_CLOCK.search(column.key):
        return False
    if _SAYS_ELAPSED.search(column.key + column.unit.lower()):
        return True
    past_a_day = np.mean(seconds > DAY_S) > 0.01
    starts_at_zero = np.nanmin(_unwrapped(seconds, DAY_S)) < _FIRST_ROW_S
    return bool(starts_at_zero or (past_a_day and np.nanmin(seconds) < DAY_S / 2))


def _is_twelve_hour(seconds: Floats) -> bool:
    hours = set(np.unique(seconds[~np.isnan(seconds)] // _HOUR_S))
    return {12, 1} <= hours < set(range(1, 13))


def _days(
    table: Table, column: Column, stamps: Stamps
) -> tuple[Floats, datetime.date | None] | None:
    """Each row's day, counted from the earliest, and that day's date if it is certain."""
    timed = ~np.isnan(stamps.seconds)
    used = np.unique(stamps.date_index[timed] if timed.any() else stamps.date_index)
    texts = [stamps.dates[index] for index in used if stamps.dates[index]]
    if not texts:
        return None
    source = table.source
    readings = calendars(texts[:_MAX_DATE_SPELLINGS], source.options.date_order)
    # A night may run on into a month whose name is not known.
    unknown = [i for i in used if re.search(r"[^\W\d]{3}.*\d{4}", stamps.dates[i])]
    unknown = [i for i in unknown if readings and stamps.dates[i] not in readings[0]]
    if not readings or np.isin(stamps.date_index, unknown).sum() > 2:
        if not readings and np.mean(stamps.date_index == stamps.dates.index(texts[0])) < 0.01:
            return None
        source.warn(
            "its dates could not be read, so only the times of day were used"
            + ("; check the reading option date_order." if source.options.date_order else ".")
        )
        return np.zeros(len(table)), None
    calendar, first = readings[0], min(readings[0].values())
    if len(readings) > 1:
        source.warn(
            "its dates can be read in more than one way, so only their order was used; "
            "set the reading option date_order=dmy, mdy or ymd."
        )
    days = np.array([(calendar[t] - first).days if t in calendar else np.nan for t in stamps.dates])
    by_row = days[stamps.date_index]
    if "" in stamps.dates:  # the date is written only where it changes
        written = stamps.date_index != stamps.dates.index("")
        by_row = by_row[np.maximum.accumulate(np.where(written, np.arange(len(written)), 0))]
    return by_row, first if len(readings) == 1 else None


def _unwrapped(seconds: Floats, period: float) -> Floats:
    """Add a period wherever the clock has gone round."""
    known = ~np.isnan(seconds)
    if not known.any():
        return seconds
    followed = np.unwrap(seconds[known], period=period)
    steps = np.diff(followed)
    in_order = max(np.sum(steps >= 0), np.sum(steps <= 0)) >= 0.99 * len(steps)
    if in_order and len(steps) > 100 and np.ptp(followed) > 0.9 * period:
        result = seconds.copy()
        result[known] = followed - followed.min() // period * period
        return result
    # In any row order, the night begins after the longest stretch of the dial with no rows.
    dial = np.unique(seconds[known])
    start = dial[np.argmax(np.diff(dial, prepend=dial[-1] - period))]
    return np.where(seconds < start, seconds + period, seconds)
