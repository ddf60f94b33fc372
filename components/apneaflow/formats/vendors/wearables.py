"""The beats of chest straps and wristbands."""

import datetime
import re
from contextlib import suppress

import numpy as np

from apneaflow.formats import limits
from apneaflow.formats.beats.rr_intervals import USUAL_INTERVAL_S, unit_by_size, usual_size
from apneaflow.formats.beats.table import beat_times
from apneaflow.formats.channels.loading import SignalFile
from apneaflow.formats.clock import DAY_S, Origin, origin_at
from apneaflow.formats.sniff import Head
from apneaflow.formats.source import Source, counted
from apneaflow.formats.table.body import split_body
from apneaflow.formats.table.columns import Column, Table, are_few, header_of
from apneaflow.formats.table.layout import Layout
from apneaflow.formats.table.numbers import numbers_or_missing
from apneaflow.formats.table.reader import read_text, without_cut_row
from apneaflow.formats.table.stamps import parse_stamp
from apneaflow.formats.table.time_columns import require_times
from apneaflow.formats.vendors.layout import VendorFormat
from apneaflow.shared.arrays import Floats
from apneaflow.shared.recording import ChannelInfo

# Polar's `.hrm` files: `[Params]`, other sections of settings, and the readings in `[HRData]`.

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


def _polar_beats(source: Source) -> tuple[Floats, Origin]:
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


# Empatica's `IBI.csv`: the start in Unix time, then each beat's time and the interval before it.
# The wristband lists only the beats that it is sure of, so the intervals cannot be added up.

_FIRST_LINE = re.compile(
    r'(?:^|\r)(?:\ufeff|ï»¿)? *"?([0-9]{9,10}(?:[.,][0-9]+)?)"? *([,;\t])[ "]*IBI\b', re.I | re.M
)


def _is_ibi(head: Head) -> bool:
    return _FIRST_LINE.search(head.text) is not None


def _empatica_beats(source: Source) -> tuple[Floats, Origin]:
    text = read_text(source, limits.MAX_LIST_BYTES)
    first = _FIRST_LINE.search(text)
    if first is None:
        raise source.error("its first line does not give the start; check the option encoding.")
    headers = (header_of("time"), header_of("IBI"))
    layout = Layout(first[2], headers, 0, body_line=text.count("\n", 0, first.end()) + 1)
    table = without_cut_row(split_body(source, text, layout, "leave_out"))
    if not len(table):
        raise source.error("is an Empatica file with no beats in it.")
    times, intervals = (numbers_or_missing(table, column).values for column in table.columns)
    require_times(table, np.where(times >= 0, times, np.nan))
    if unit_by_size(usual_size(intervals)) != 1:
        raise source.error("its intervals are not those of heartbeats in seconds.")
    ends, rows = np.unique(times[times >= 0], return_index=True)
    limits.check_duration(ends[-1], source.path)
    # An interval that does not reach back to the row before opens with a beat of its own.
    openings = ends - intervals[times >= 0][rows]
    before = np.concatenate([[-USUAL_INTERVAL_S[0]], ends[:-1]])
    is_new = (openings >= before + USUAL_INTERVAL_S[0]) & (openings < ends)
    if skips := int(is_new[1:].sum()):
        source.warn(f"its times show skipped beats in {counted(skips, 'place')}; those are gaps.")
    source.warn("its start is a Unix time; that time of day is in UTC, not local time.")
    start = datetime.datetime.fromtimestamp(float(first[1].replace(",", ".")), datetime.UTC)
    beats_s = np.unique(np.round(np.concatenate([ends, openings[is_new]]), 6))
    return beats_s, Origin(start.time(), start.date())


LAYOUTS = (
    VendorFormat(
        "a Polar HRM file of RR intervals",
        lambda head: _is_hrm(head) and _setting(head.text, "Interval") == _EVERY_BEAT,
        beats=_polar_beats,
    ),
    VendorFormat("a Polar HRM file of heart rates", _is_hrm, signals=_heart_rate),
    VendorFormat("an Empatica file of beats", _is_ibi, beats=_empatica_beats),
)
