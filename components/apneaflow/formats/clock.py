"""One time origin: from a file's own times to seconds since the recording's start."""

import datetime
from dataclasses import dataclass, replace

import numpy as np

from apneaflow.formats.source import Source, counted
from apneaflow.shared.arrays import Floats
from apneaflow.shared.recording import ClockChange

DAY_S = 86_400

_HOUR_S = 3600
_LONGEST_NIGHT_S = 16 * 3600
_BELIEVABLE_LAG_S = 6 * 3600


@dataclass(frozen=True)
class Origin:
    """When a recording starts, as far as that is known."""

    start_time: datetime.time | None = None
    start_date: datetime.date | None = None
    clock_change: ClockChange | None = None


@dataclass(frozen=True, eq=False)
class Times:
    """Row times: since the start, or, by the clock, since the midnight before the first."""

    seconds: Floats  # NaN where a row has no time
    by_clock: bool = False
    date: datetime.date | None = None  # the day that follows that midnight
    may_be_elapsed: bool = False  # written like 01:30:00, with nothing to say which is meant
    change: ClockChange | None = None  # a jump that was taken out, on the axis of `seconds`
    is_zoned: bool = False  # each row gave its offset from UTC

    @property
    def first_s(self) -> float:
        return float(np.nanmin(self.seconds))

    def since_own_start(self) -> Floats:
        """Clock times count from the earliest row, which `origin` dates."""
        return np.round(self.seconds - self.first_s, 6) if self.by_clock else self.seconds

    def origin(self) -> Origin:
        """The moment of the earliest row."""
        if not self.by_clock:
            return Origin()
        change = self.change and replace(self.change, at_s=self.change.at_s - self.first_s)
        return replace(origin_at(self.first_s, self.date), clock_change=change)


def origin_at(seconds: float, date: datetime.date | None = None) -> Origin:
    midnight = datetime.datetime.combine(date or datetime.date(2000, 1, 1), datetime.time())
    moment = midnight + datetime.timedelta(seconds=seconds)
    return Origin(moment.time(), moment.date() if date else None)


def seconds_of_day(time: datetime.time) -> float:
    return time.hour * 3600 + time.minute * 60 + time.second + time.microsecond / 1e6


def _offset_s(source: Source, other: Origin, origin: Origin) -> float:
    """How long after `origin` another file starts; 0 unless both have a time of day."""
    if other.start_time is None or origin.start_time is None:
        return 0.0
    apart = seconds_of_day(other.start_time) - seconds_of_day(origin.start_time)
    if other.start_date and origin.start_date:
        dated = apart + (other.start_date - origin.start_date).days * DAY_S
        if -DAY_S / 2 < dated < _LONGEST_NIGHT_S:
            return dated
        # Anonymising often changes the date of one file only.
        source.warn("its date is not the recording's, so it was aligned by the time of day alone.")
    earliest = _LONGEST_NIGHT_S - DAY_S
    return (apart - earliest) % DAY_S + earliest


def since_start(source: Source, times: Times, origin: Origin | None) -> Floats:
    """Seconds since the recording's start. With no origin at all, since the first row."""
    if not times.by_clock or np.isnan(times.seconds).all():
        return times.seconds
    since_first = times.seconds - times.first_s
    if origin is None:
        source.warn("holds clock times and no start is known, so times count from its first row.")
        return since_first
    if origin.start_time is None:
        raise source.error(
            "holds clock times, but the recording does not say when it starts; "
            "give its start_time in the cohort file"
            + (", or set the reading option times=elapsed." if times.may_be_elapsed else ".")
        )
    offset = _offset_s(source, times.origin(), origin)
    if times.may_be_elapsed and abs(offset) >= 1 and abs(offset - times.first_s) >= 1:
        source.warn(
            "its times were read as times of day; if they count from the recording's start, "
            "set the reading option times=elapsed."
        )
    seconds = since_first + offset
    if origin.clock_change and not times.change:
        seconds = _across(source, seconds, origin.clock_change, is_steady=times.is_zoned)
    return np.round(seconds, 6)


def without_clock_change(
    source: Source, seconds: Floats, date: datetime.date | None
) -> tuple[Floats, ClockChange | None]:
    """Evenly spaced rows keep the first one's clock when summer time begins or ends."""
    steps = np.diff(seconds)
    if len(steps) < 100 or not 0 <= (step := float(np.median(np.nan_to_num(steps)))) <= 30:
        return seconds, None
    slack = max(2.0, 2 * step)
    jumps = np.flatnonzero(np.abs(np.abs(steps) - _HOUR_S) <= slack)
    after = seconds[jumps + 1]
    changes = jumps[(after % _HOUR_S <= slack) & (after % DAY_S < 4.5 * _HOUR_S)]
    if len(changes) != 1:
        return seconds, None
    row = int(changes[0])
    if steps[row] > 0 and not _may_begin_summer_time(date, seconds[row]):
        return seconds, None  # an hour with no rows
    source.warn("its clock jumps by one hour on the hour; this was read as summer time changing.")
    shift_s = float(np.sign(steps[row]) * _HOUR_S)
    change = ClockChange(float(seconds[row + 1] // _HOUR_S * _HOUR_S - shift_s), shift_s)
    return np.asarray(seconds - (np.arange(len(seconds)) > row) * shift_s), change


def _may_begin_summer_time(date: datetime.date | None, seconds: float) -> bool:
    if date is None:
        return False
    day = date + datetime.timedelta(days=seconds // DAY_S)
    return day.isoweekday() == 7 and day.month in (3, 9, 10)


def _across(source: Source, seconds: Floats, change: ClockChange, *, is_steady: bool) -> Floats:
    """Events are too few to show a change of the clock, so they follow the recording's."""
    edges = sorted((change.at_s, change.at_s + change.shift_s))
    is_later, in_hour = seconds >= edges[1], (seconds >= edges[0]) & (seconds < edges[1])
    if is_steady:
        return seconds - change.shift_s * bool(np.nanmin(seconds) >= edges[1])
    # In spring that hour does not exist. In autumn it comes twice, and the times go back once.
    rows = np.flatnonzero(in_hour)
    back = np.flatnonzero(np.diff(seconds[rows]) < 0)
    if change.shift_s < 0 and len(back) == 1:
        is_later[rows[back[0] + 1 :]] = True
    elif len(rows) and (change.shift_s > 0 or _is_unbroken(seconds[rows])):
        return seconds  # its clock was not changed
    elif len(rows):
        source.warn(
            f"has {counted(len(rows), 'row')} in the hour that came twice as summer time ended; "
            "they were taken as in the first, and may be an hour early."
        )
    if is_later.any():
        source.warn("summer time changed during the recording; its later times were moved with it.")
    return np.asarray(seconds - is_later * change.shift_s)


def _is_unbroken(seconds: Floats) -> bool:
    """Whether the rows fill an hour once, as a hypnogram's do."""
    steps = np.diff(np.unique(seconds))
    return bool(steps.sum() > _HOUR_S - 90 and steps.max() <= 31 and min(np.diff(seconds)) >= 0)


def own_start_offset_s(source: Source, own: Origin, origin: Origin | None) -> float:
    """What to add to the times of a file that states its own start, within believable limits."""
    if origin is None or own.start_time is None or origin.start_time is None:
        return 0.0
    if abs(seconds_of_day(own.start_time) - seconds_of_day(origin.start_time)) < 1:
        return 0.0
    offset = _offset_s(source, own, origin)
    clocks = (
        f"starts at {own.start_time:%H:%M:%S} and the recording at {origin.start_time:%H:%M:%S}"
    )
    # Midnight is what programs write when they do not know the time.
    if datetime.time(0) in (own.start_time, origin.start_time) or abs(offset) > _BELIEVABLE_LAG_S:
        source.warn(f"{clocks}; one clock was taken as wrong, and the two as starting together.")
        return 0.0
    source.warn(f"{clocks}; its times were moved by {offset:+.0f} s.")
    return offset
