"""Tables of beat times or RR intervals."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from apneaflow.formats import limits
from apneaflow.formats.clock import Times
from apneaflow.formats.sample_grid import time_order
from apneaflow.formats.table.columns import SECONDS_IN, Column, Header, Table, key_of
from apneaflow.formats.table.numbers import numbers_or_missing, parse_numbers
from apneaflow.formats.table.source import Source, counted
from apneaflow.formats.table.time_columns import (
    is_written,
    read_times,
    require_times,
    row_times,
    stated_unit_s,
    time_columns,
)
from apneaflow.shared.arrays import Floats

_BEAT_TIME = re.compile(
    r"((heart)?beats?|r?peaks?|qrs|rwaves?)(times?|timestamps?|onsets?|samples?|s)?|rtimes?"
)
_INTERVAL = re.compile(r"(rri?|ibi|nni?|ppi?|interbeat)(interval+s?|ms|s)?|intervals?|duration")
_ROW_NUMBERS = ("beat", "beats", "peak", "index", "")
_USUAL_INTERVAL_S = (0.25, 2.5)
_LOST_S = 2.0  # a smaller lag of the intervals behind the clock is delivery delay, not lost beats
_NEITHER = "holds neither beat times nor RR intervals"


def has_beat_column(headers: Sequence[Header]) -> bool:
    return any(_BEAT_TIME.fullmatch(h.key) or _INTERVAL.fullmatch(h.key) for h in headers)


def holds_beats(table: Table) -> bool:
    times = time_columns(table)
    only_times = times and all(c in times or c.key in _ROW_NUMBERS for c in table.columns)
    return bool(
        _beat_column(table) or _interval_column(table) or (only_times and not _is_even(table))
    )


def beat_times(table: Table) -> Times:
    """Strictly increasing times of at least two beats."""
    source = table.source
    if len(table) < 2:
        raise source.error("holds fewer than two beats.")
    if not table.has_header:
        times = _without_header(table)
    elif column := _beat_column(table):
        times = _from_times(table, column)
    elif column := _interval_column(table):
        stamps = time_columns(table)
        times = _from_intervals(table, column, row_times(table, stamps) if stamps else None)
    elif len(table.columns) == 1 or (time_columns(table) and not _is_even(table)):
        times = _from_times(table, (time_columns(table) or table.columns)[0])
    else:
        raise source.error(f"{_NEITHER}; name the column beat_time_s or rr_ms.")
    return _checked(source, times)


def _beat_column(table: Table) -> Column | None:
    columns = [c for c in table.columns if _BEAT_TIME.fullmatch(c.key) and c.unit != "min"]
    # Beside other columns, a bare "beat" numbers the rows.
    if len(table.columns) > 1:
        columns = [c for c in columns if c.unit or c.key not in _ROW_NUMBERS]
    return min(columns, key=lambda column: "sample" in column.key, default=None)


def _interval_column(table: Table) -> Column | None:
    for column in table.columns:
        is_duration = column.key == "duration"  # Polar Flow's name, in a table of little else
        if _INTERVAL.fullmatch(column.key) and not (is_duration and _has_labels(table)):
            usual = _usual(parse_numbers(table, column).values)
            if _unit_by_size(usual) or len(table.columns) == 1:  # else RR is the breathing rate
                return column
    return None


def _has_labels(table: Table) -> bool:
    return any(column.key not in ("duration", "offline") for column in table.columns)


def _is_even(table: Table) -> bool:
    steps = np.diff(np.sort(row_times(table, time_columns(table)).seconds))
    return bool(np.isclose(steps, _usual(steps), rtol=1e-3).sum() >= 0.9 * len(steps))


def _usual(values: Floats) -> float:
    positive = values[values > 0]
    return float(np.median(positive)) if len(positive) else 0.0


def _unit_by_size(interval: float) -> float | None:
    low, high = _USUAL_INTERVAL_S
    return next((unit for unit in (1.0, 1e-3) if low <= interval * unit <= high), None)


def _without_header(table: Table) -> Times:
    source, first = table.source, table.columns[0]
    values = parse_numbers(table, table.columns[-1]).values
    if len(table.columns) == 1 and (is_written(first) or _are_times(values)):
        source.warn("has no header; its numbers were read as beat times.")
        return _from_times(table, first)
    if len(table.columns) <= 2 and (interval_s := _usual_interval_s(values)):
        stamps = _time_values(table, first) if len(table.columns) == 2 else None
        if stamps is None or 0.5 < _usual(np.diff(np.sort(stamps.seconds))) / interval_s < 2:
            source.warn("has no header; its numbers were read as RR intervals.")
            return _from_intervals(table, table.columns[-1], stamps)
    raise source.error(
        f"has no header and {_NEITHER}; add a first line that names the columns, "
        "such as Time,SpO2,Pulse or rr_ms."
    )


def _usual_interval_s(values: Floats) -> float | None:
    """None for what cannot be intervals: a waveform, stage numbers, SpO2 as a fraction."""
    usual = _usual(values)
    unit_s = _unit_by_size(usual)
    if unit_s is None or np.mean((values > usual / 3) & (values < usual * 3)) < 0.9:
        return None
    is_coarse = np.allclose(values * 100, np.rint(values * 100), equal_nan=True)
    if unit_s == 1 and (
        not np.any(values % 1 > 0) or (is_coarse and usual > 0.85 and np.nanmax(values) <= 1)
    ):
        return None
    return usual * unit_s


def _are_times(values: Floats) -> bool:
    """Beat times rise and never repeat; intervals go up and down around one size."""
    steps = np.diff(values)
    spacing = _usual(np.diff(np.sort(values)))
    one_way = max(np.mean(steps > 0), np.mean(steps < 0)) > 0.9
    spans_the_night = spacing * len(values) > _usual(values) and np.nanmin(values) >= 0
    is_distinct = len(np.unique(values)) > 0.99 * len(values)
    return bool(is_distinct and spacing > 0.2 and (one_way or spans_the_night))


def _time_values(table: Table, column: Column) -> Times:
    """Where no unit is stated, only one of s and ms gives a human heart rate."""
    times = read_times(table, column)
    if times.by_clock or is_written(column) or stated_unit_s(table, column, column.unit):
        return times
    if _unit_by_size(_usual(np.diff(np.sort(times.seconds)))) != 1e-3:
        return times
    if rate_hz := table.source.options.sample_rate:
        return Times(times.seconds / rate_hz)
    table.source.warn(
        "its times have no unit and were read as ms; "
        "if they count samples, set the reading option sample_rate."
    )
    return Times(times.seconds / 1000)


def _from_times(table: Table, column: Column) -> Times:
    times = _time_values(table, column)
    require_times(table, times.seconds)
    seconds = times.seconds[time_order(table.source, times.seconds)]
    rate_hz = table.source.options.sample_rate
    if rate_hz and _usual(np.diff(seconds)) > _USUAL_INTERVAL_S[1]:
        seconds = seconds / rate_hz
    return replace(times, seconds=seconds)


def _from_intervals(table: Table, column: Column, stamps: Times | None) -> Times:
    source = table.source
    intervals = _intervals_s(table, column)
    if stamps is not None:
        require_times(table, stamps.seconds)
        rows = time_order(source, stamps.seconds)
        intervals, stamps = intervals[rows], replace(stamps, seconds=stamps.seconds[rows])
    elif np.any(np.diff(table.lines) > 1):
        source.warn("has lines with no interval between its rows; they were taken to last no time.")
    known = intervals > 0
    if not known.all():
        source.warn(f"has {counted(int(np.sum(~known)), 'row')} with no interval and so no beat.")
    # Without a clock, the usual interval keeps the later beats near their true times.
    filler = _usual(intervals) if stamps is None else 0
    ends = np.cumsum(np.where(known, intervals, filler))[known]
    if offline := table.find(["offline"]):  # Polar Flow: time passed, but no beat was seen
        lost = np.array([cell.lower() in ("true", "1") for cell in offline])
        if stamps is None and lost.any():
            source.warn(f"left out {counted(int(lost.sum()), 'beat')} marked offline.")
            ends = ends[~lost[known]]
    if stamps is None or not known.any():
        return Times(np.round(np.concatenate([[0.0], ends]), 6))
    beats = _by_the_clock(source, ends, stamps.seconds[known], intervals[known][0])
    opening = beats[0] - intervals[known][0]
    if not stamps.by_clock and opening > -1e-3:
        beats = np.concatenate([[max(opening, 0)], beats])
    return replace(stamps, seconds=np.round(beats, 6))


def _intervals_s(table: Table, column: Column) -> Floats:
    numbers, source = numbers_or_missing(table, column), table.source
    by_size = _unit_by_size(_usual(numbers.values))
    stated = SECONDS_IN.get(source.options.rr_unit or key_of(numbers.unit))
    if source.options.rr_unit and stated:
        return numbers.values * stated
    if by_size is None:
        raise source.error(
            f"its RR intervals are about {_usual(numbers.values):g}, "
            "which is no heartbeat in either s or ms."
        )
    if stated not in (None, by_size):
        source.warn(
            f"its header says {numbers.unit}, but the intervals are the size of "
            f"{'s' if by_size == 1 else 'ms'} and were read so."
        )
    return numbers.values * by_size


def _by_the_clock(source: Source, ends: Floats, stamps: Floats, first_s: float) -> Floats:
    """Intervals time the beats exactly, but only the stamps show where beats were lost."""
    if len(ends) < 2 or np.mean(np.abs(np.diff(stamps) - np.diff(ends)) < 0.003) > 0.9:
        return stamps
    # A stamp may come late but never early, so only a lag that never shrinks again is a loss.
    lasting_lag = np.minimum.accumulate((stamps - ends)[::-1])[::-1]
    shifts, shift, losses = np.empty(len(ends)), stamps[0] - first_s, 0
    for row, lag in enumerate(lasting_lag.tolist()):
        if lag - shift > _LOST_S:
            shift, losses = lag, losses + 1
        shifts[row] = shift
    if losses:
        source.warn(f"its clock shows lost beats in {counted(losses, 'place')}; those are gaps.")
    return ends + shifts


def _checked(source: Source, times: Times) -> Times:
    seconds = times.seconds
    is_new = np.diff(seconds, prepend=-np.inf) > 0
    if not is_new.all():
        source.warn(f"left out {counted(int(np.sum(~is_new)), 'repeated beat')}.")
    if not times.by_clock and np.any(seconds < 0):
        source.warn(f"left out {counted(int(np.sum(seconds < 0)), 'beat')} before time 0.")
        is_new &= seconds >= 0
    seconds = seconds[is_new]
    if len(seconds) < 2:
        raise source.error("holds fewer than two beats.")
    usual = _usual(np.diff(seconds))
    if _unit_by_size(usual) != 1:
        raise source.error(
            f"its beats would be {usual:.3g} s apart; set the reading option time_unit or "
            "rr_unit, or sample_rate if the numbers count samples."
        )
    limits.check_duration(seconds[-1] - (seconds[0] if times.by_clock else 0), source.path)
    return replace(times, seconds=seconds)
