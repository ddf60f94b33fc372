"""The time axis of a table of samples: when each row was taken, on an even grid."""

from dataclasses import dataclass, replace

import numpy as np

from apneaflow.formats import limits
from apneaflow.formats.channels.roles import role_of
from apneaflow.formats.clock import Origin, Times, origin_at
from apneaflow.formats.options import ReadOptions
from apneaflow.formats.source import Source, counted
from apneaflow.formats.table.columns import Column, Table, key_of
from apneaflow.formats.table.numbers import numbers_or_missing, parse_numbers
from apneaflow.formats.table.time_columns import (
    is_written,
    require_times,
    row_times,
    stated_unit_s,
    time_columns,
)
from apneaflow.shared.arrays import Floats, Ints, runs

COUNTER_KEYS = ("sample", "samples", "samplenumber", "sampleno", "sampleindex", "index")


@dataclass(frozen=True, eq=False)
class Grid:
    rate_hz: float
    rows: Ints  # the rows that are used, in time order
    slots: Ints  # the sample that each of them gives
    first_s: float  # the time of sample 0, on the table's own axis

    def __len__(self) -> int:
        return int(self.slots[-1]) + 1

    def place(self, values: Floats) -> Floats:
        samples = np.full(len(self), np.nan)
        samples[self.slots] = values[self.rows]
        return samples

    def gaps(self) -> tuple[tuple[float, float], ...]:
        steps = np.diff(self.slots, prepend=-1)
        ends = self.slots[steps > 1]
        edges = np.column_stack([ends - steps[steps > 1] + 1, ends]) / self.rate_hz
        return tuple((start, end) for start, end in edges.tolist())


def time_order(source: Source, seconds: Floats) -> Ints:
    """The rows that have a time, earliest first."""
    rows = np.flatnonzero(~np.isnan(seconds))
    steps = np.diff(seconds[rows])
    if not np.any(steps < 0):
        return rows
    source.warn("its rows were not in time order; they were sorted.")
    if np.sum(steps < 0) > np.sum(steps > 0):
        rows = rows[::-1]  # so that rows with one time come out in the right order too
    return rows[np.argsort(seconds[rows], kind="stable")]


def grid_of(source: Source, seconds: Floats) -> Grid:
    rows = time_order(source, seconds)
    times = seconds[rows]
    limits.check_duration(times[-1] - times[0], source.path)
    if times[-1] == times[0]:
        if source.options.sample_rate is None:
            raise source.error("has one time only; set the reading option sample_rate.")
        return Grid(source.options.sample_rate, rows, np.arange(len(rows)), times[0])
    times = _spread_shared_times(source, times)
    rate_hz = _rate_hz(times)
    limits.check_rate(rate_hz, source.path)
    slots = _slots(source, (times - times[0]) * rate_hz, rate_hz)
    is_first = np.diff(slots, prepend=-1) > 0
    if not is_first.all():
        source.warn(f"left out {counted(int(np.sum(~is_first)), 'row')} with a repeated time.")
    grid = Grid(rate_hz, rows[is_first], slots[is_first], float(times[0]))
    if missing := len(grid) - len(grid.rows):
        source.warn(f"has no rows for {missing / rate_hz:,.6g} s; that time is missing.")
    return grid


def _spread_shared_times(source: Source, times: Floats) -> Floats:
    """A clock coarser than the samples gives several rows one time."""
    stamps, starts, counts = np.unique(times, return_index=True, return_counts=True)
    if len(stamps) > 0.7 * len(times):
        return times
    source.warn("several rows share each time; they were spread evenly.")
    tick = np.median(np.diff(stamps))
    usual = np.median(counts[1:-1]) if len(counts) > 2 else counts.max()
    shares = np.where(counts >= usual - 1, counts, usual).astype(float)
    shares[[0, -1]] = np.maximum(counts[[0, -1]], usual)
    ranks = np.arange(len(times)) - np.repeat(starts, counts).astype(float)
    ranks[: counts[0]] += shares[0] - counts[0]  # the first tick was already under way
    return np.sort(times + ranks * tick / np.repeat(shares, counts))


def _rate_hz(times: Floats) -> float:
    steps = np.diff(times)
    usual, short = np.quantile(steps[steps > 0], [0.5, 0.1], method="lower")
    if np.mean(_off_grid(steps, short) < 0.01) > 0.99:  # even if most rows are missing
        usual = short
    even = (steps > 0.4 * usual) & (steps < 1.6 * usual)
    # Rounded or unsteady times, as opposed to a few repeated or missing rows.
    if np.mean((steps < 0.4 * usual) | (_off_grid(steps, usual) > 0.3)) > 0.05:
        even = steps < 2.5 * usual
    stretches = runs(even)
    rate = float(1 / steps[even].mean())
    # Take the round rate if the times' own precision allows it.
    doubt = max(float(steps[even].std()) * 3 * len(stretches) ** 0.5 / steps[even].sum(), 1e-7)
    rounded = [round(rate), 1 / max(round(1 / rate), 1), round(rate, 1)]
    return float(next((near for near in rounded if abs(near / rate - 1) <= doubt), rate))


def _off_grid(steps: Floats, step: float) -> Floats:
    return np.asarray(np.abs(steps / step - np.rint(steps / step)))


def _slots(source: Source, positions: Floats, rate_hz: float) -> Ints:
    nearest = np.rint(positions).astype(np.int64)
    if np.mean(np.diff(nearest) == 0) <= 0.001 + 2 / len(nearest):
        return nearest
    # With unsteady stamps, rows are consecutive samples until a clear break.
    slack = max(2.5, 0.25 * rate_hz)
    steps = np.diff(positions)
    counted_on = np.cumsum([0, *np.where(steps > slack, np.rint(steps), 1)]).astype(np.int64)
    if np.abs(counted_on - positions).max() <= slack:
        source.warn(f"its times are unsteady; the rows were taken as {rate_hz:.6g} a second.")
        return counted_on
    return nearest


def asked_keys(options: ReadOptions) -> set[str]:
    return {key_of(label) for label in options.channels.values()}


def time_axis(table: Table) -> tuple[Grid, Origin]:
    source, rate_hz = table.source, table.source.options.sample_rate
    if columns := time_columns(table):
        times = row_times(table, columns)
        if not times.by_clock:
            times = Times(times.seconds * _unstated_unit_s(table, columns[0], times.seconds))
        require_times(table, times.seconds)
        grid = grid_of(source, times.seconds)
        if rate_hz and abs(grid.rate_hz / rate_hz - 1) > 0.01:
            source.warn(f"its times give {grid.rate_hz:g} Hz, so sample_rate was not used.")
        if times.by_clock:
            start = origin_at(grid.first_s, times.date)
            return grid, replace(start, clock_change=times.origin().clock_change)
        return _from_zero(source, grid), Origin()
    if rate_hz is None:
        raise source.error(
            "has no time column; name one 'time', or set the reading option sample_rate."
        )
    counter = table.find(key for key in COUNTER_KEYS if key not in asked_keys(source.options))
    numbers = numbers_or_missing(table, counter).values if counter else _row_numbers(table)
    require_times(table, numbers)
    return grid_of(source, numbers / rate_hz), Origin()


def _unstated_unit_s(table: Table, column: Column, values: Floats) -> float:
    """Bare numbers are seconds, unless the signals cannot have been sampled so slowly."""
    steps = np.diff(np.unique(values[~np.isnan(values)]))
    if not len(steps) or is_written(column) or stated_unit_s(table, column, column.unit):
        return 1
    source, step = table.source, np.median(steps)
    has_waveform = any(
        role_of(other.label, other.unit) in ("ecg", "eeg", "ppg") for other in table.columns
    ) and not _spo2_changes_often(table)
    if step == 1 and source.options.sample_rate:
        return 1 / source.options.sample_rate
    if step == 1 and has_waveform:
        raise source.error(
            f"'{column.label}' counts in ones, which may be samples or ms; "
            "set the reading option sample_rate or time_unit."
        )
    if step >= 100 or (step > 1 and has_waveform):
        source.warn("its times have no unit and were read as ms; if not, set the option time_unit.")
        return 1e-3
    return 1


def _spo2_changes_often(table: Table) -> bool:
    """Beside a true waveform, whole percents stay the same for 50 rows or more."""
    spo2 = next((c for c in table.columns if role_of(c.label, c.unit) == "spo2"), None)
    values = parse_numbers(table, spo2).values if spo2 else np.zeros(0)
    values = values[~np.isnan(values)]
    return not np.any(values % 1) and bool(np.count_nonzero(np.diff(values)) > len(table) / 25)


def _row_numbers(table: Table) -> Floats:
    # In a single column, an empty line is a missing sample.
    rows = np.arange(len(table)) + table.dropped_before()
    return (table.lines if len(table.columns) == 1 else rows).astype(float)


def _from_zero(source: Source, grid: Grid) -> Grid:
    """Seconds count from the recording's start in every file, so a late first row is a gap."""
    lead = round(grid.first_s * grid.rate_hz)
    if lead in (0, 1):  # counting from one is no gap
        return grid
    if 0 < lead <= len(grid) and grid.first_s < 12 * 3600:
        source.warn(f"its first row is at {grid.first_s:g} s; the time before it is missing.")
        return replace(grid, slots=grid.slots + lead, first_s=0.0)
    source.warn(f"its first row is at {grid.first_s:g} s; times now count from that row.")
    return grid
