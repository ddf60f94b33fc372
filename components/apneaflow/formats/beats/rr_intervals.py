"""RR intervals: their unit, their fit to a clock, and the beat times that they add up to."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from apneaflow.formats.clock import Times
from apneaflow.formats.samples.grid import time_order
from apneaflow.formats.source import Source, counted
from apneaflow.formats.table.columns import SECONDS_IN, Column, Table, key_of
from apneaflow.formats.table.numbers import numbers_or_missing
from apneaflow.formats.table.time_columns import require_times
from apneaflow.shared.arrays import Floats, Ints, Mask

USUAL_INTERVAL_S = (0.25, 2.5)

_LOST_S = 2.0  # a smaller lag of the intervals behind the clock is delivery delay, not lost beats


def usual_size(values: Floats) -> float:
    positive = values[values > 0]
    return float(np.median(positive)) if len(positive) else 0.0


def unit_by_size(interval: float) -> float | None:
    """Seconds in the unit, s or ms, that makes this a heartbeat's interval."""
    low, high = USUAL_INTERVAL_S
    return next((unit for unit in (1.0, 1e-3) if low <= interval * unit <= high), None)


def usual_interval_s(values: Floats) -> float | None:
    """None for what cannot be intervals: a waveform, stage numbers, SpO2 as a fraction."""
    usual = usual_size(values)
    unit_s = unit_by_size(usual)
    if unit_s is None or np.mean((values > usual / 3) & (values < usual * 3)) < 0.9:
        return None
    is_coarse = np.allclose(values * 100, np.rint(values * 100), equal_nan=True)
    if unit_s == 1 and (
        not np.any(values % 1 > 0) or (is_coarse and usual > 0.85 and np.nanmax(values) <= 1)
    ):
        return None
    return usual * unit_s


def beats_from_intervals(table: Table, column: Column, stamps: Times | None) -> Times:
    source = table.source
    intervals = _intervals_s(table, column)
    if stamps is not None:
        require_times(table, stamps.seconds)
        rows = time_order(source, stamps.seconds)
        kept, factor = fit_to_clock(source, intervals[rows], stamps.seconds[rows])
        rows = rows[kept]
        intervals, stamps = intervals[rows] * factor, replace(stamps, seconds=stamps.seconds[rows])
    elif np.any(np.diff(table.lines - table.dropped_before()) > 1):
        source.warn("has lines with no interval between its rows; they were taken to last no time.")
    known = intervals > 0
    if not known.all():
        source.warn(f"has {counted(int(np.sum(~known)), 'row')} with no interval and so no beat.")
    # Without a clock, the usual interval keeps the later beats near their true times.
    filler = usual_size(intervals) if stamps is None else 0
    dropped_s = table.dropped_before() * filler if stamps is None else 0
    ends = (np.cumsum(np.where(known, intervals, filler)) + dropped_s)[known]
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
    by_size = unit_by_size(usual_size(numbers.values))
    stated = SECONDS_IN.get(source.options.rr_unit or key_of(numbers.unit))
    if source.options.rr_unit and stated:
        return numbers.values * stated
    if by_size == 1e-3 and "1024" in numbers.unit:
        return numbers.values * by_size * BLUETOOTH_TICK
    if by_size is None:
        raise source.error(
            f"its RR intervals are about {usual_size(numbers.values):g}, "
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


BLUETOOTH_TICK = 1000 / 1024  # straps send intervals in 1/1024 s, and some apps call that ms

_DELAY_S = 2.0  # by which a stamp may come late
_DRIFT = 0.01  # more than any two clocks differ by
_STRETCH_BEATS = 600


def fit_to_clock(source: Source, intervals: Floats, stamps: Floats) -> tuple[Mask, float]:
    """The rows to keep, and a factor for their intervals. The stamps are in order."""
    every = np.ones(len(stamps), bool)
    ticks = np.diff(np.unique(stamps))
    if len(ticks) < 2:
        return every, 1.0
    late_s = _DELAY_S + float(np.median(ticks))
    intervals = np.where(intervals > 0, intervals, 0)
    pace = _pace(intervals, stamps, late_s)
    for kept in _readings(intervals, stamps, copies=round(1 / max(pace, 0.1))):
        if factor := _factor(intervals[kept], stamps[kept], late_s, is_whole=bool(kept.all())):
            if not kept.all():
                rows = counted(int(np.sum(~kept)), "row")
                source.warn(f"its clock shows that beats are repeated; left out {rows}.")
            if factor != 1:
                source.warn("its clock shows that the intervals count 1/1024 s; they were read so.")
            return kept, factor
    total_s, span_s = intervals[1:].sum(), stamps[-1] - stamps[0]
    spans = f"its intervals add up to {total_s:,.0f} s, but its clock spans {span_s:,.0f} s"
    if pace < 1 - _DRIFT or total_s > 1.25 * span_s:
        raise source.error(
            f"{spans}. Set the reading option time_unit or rr_unit, "
            "or remove the time column if it is the one that is wrong."
        )
    source.warn(f"{spans}; the intervals were followed.")
    return every, 1.0


def _pace(intervals: Floats, stamps: Floats, late_s: float) -> float:
    """Seconds on the clock to a second of intervals, in the stretches where no beat is lost."""
    length = min(max(len(stamps) // 4, 1), _STRETCH_BEATS)
    ends = np.cumsum(intervals)
    by_clock, by_sum = stamps[length:] - stamps[:-length], ends[length:] - ends[:-length]
    lags = by_clock - by_sum
    usual = np.abs(lags - np.quantile(lags, 0.5, method="lower")) <= late_s
    return float(by_clock[usual].sum() / max(by_sum[usual].sum(), 1e-9))


def _factor(intervals: Floats, stamps: Floats, late_s: float, *, is_whole: bool) -> float | None:
    """What makes the intervals keep time. Beats may be lost, but not by leaving rows out."""
    total_s, pace = intervals[1:].sum(), _pace(intervals, stamps, late_s)
    outruns = pace < 1 - _DRIFT and (1 - pace) * total_s > late_s
    if outruns and abs(pace - BLUETOOTH_TICK) > _DRIFT:
        return None
    factor = BLUETOOTH_TICK if outruns else 1.0
    is_over = total_s * factor > (stamps[-1] - stamps[0]) * (1 + _DRIFT / 5) + late_s
    return None if is_over or (not is_whole and pace > 1 + 2 * _DRIFT) else factor


def _readings(intervals: Floats, stamps: Floats, copies: int) -> Iterator[Mask]:
    """All rows; then without copies, though two true beats may share a stamp and a length."""
    yield np.ones(len(stamps), bool)
    order = np.lexsort((intervals, stamps))
    ranks = np.empty(len(order), int)
    ranks[order] = _ranks_in_runs((np.diff(stamps[order]) != 0) | (np.diff(intervals[order]) != 0))
    if copies > 1:
        yield ranks % copies == 0
        yield _ranks_in_runs(np.diff(intervals) != 0) % copies == 0  # each copy stamped anew
    yield ranks == 0


def _ranks_in_runs(changes: Mask) -> Ints:
    places = np.arange(len(changes) + 1)
    return np.asarray(places - np.maximum.accumulate(np.where([True, *changes], places, 0)))
