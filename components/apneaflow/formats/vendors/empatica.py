"""Empatica's `IBI.csv`: the start in Unix time, then each beat's time and the interval before it.

The wristband lists only the beats that it is sure of, so the intervals cannot be added up.
"""

import datetime
import re

import numpy as np

from apneaflow.formats import limits
from apneaflow.formats.beats.rr_intervals import USUAL_INTERVAL_S, unit_by_size, usual_size
from apneaflow.formats.clock import Origin
from apneaflow.formats.sniff import Head
from apneaflow.formats.source import Source, counted
from apneaflow.formats.table.body import split_body
from apneaflow.formats.table.columns import header_of
from apneaflow.formats.table.layout import Layout
from apneaflow.formats.table.numbers import numbers_or_missing
from apneaflow.formats.table.reader import read_text, without_cut_row
from apneaflow.formats.table.time_columns import require_times
from apneaflow.formats.vendors.layout import VendorFormat
from apneaflow.shared.arrays import Floats

_FIRST_LINE = re.compile(
    r'(?:^|\r)(?:\ufeff|ï»¿)? *"?([0-9]{9,10}(?:[.,][0-9]+)?)"? *([,;\t])[ "]*IBI\b', re.I | re.M
)


def _is_ibi(head: Head) -> bool:
    return _FIRST_LINE.search(head.text) is not None


def _beats(source: Source) -> tuple[Floats, Origin]:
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


LAYOUTS = (VendorFormat("an Empatica file of beats", _is_ibi, beats=_beats),)
