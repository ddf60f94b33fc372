"""Events and stages as sleep programs export them."""

import datetime
import math
import re
from dataclasses import replace
from xml.etree.ElementTree import Element

import numpy as np

from apneaflow.formats import limits
from apneaflow.formats.alignment import delayed
from apneaflow.formats.clock import Origin, Times, own_start_offset_s, since_start
from apneaflow.formats.labels.from_marks import annotations_from_marks
from apneaflow.formats.labels.hypnogram import EPOCH_S, epoch_spans
from apneaflow.formats.labels.scoring_xml import has_root, parse_xml, sound_marks
from apneaflow.formats.labels.table import LABEL_SHAPE, label_text, table_labels
from apneaflow.formats.labels.words import stage_of
from apneaflow.formats.marks import Mark
from apneaflow.formats.raw_input import finite_number
from apneaflow.formats.sniff import Head
from apneaflow.formats.source import Source
from apneaflow.formats.table.columns import Table, header_of
from apneaflow.formats.table.layout import split_line
from apneaflow.formats.table.reader import table_in
from apneaflow.formats.vendors.layout import VendorFormat
from apneaflow.formats.wfdb.annotations import read_wfdb_marks
from apneaflow.formats.words import keys_for
from apneaflow.shared.annotations import Annotations, StageSpan

# The RML of Philips Alice and Sleepware: events, and the times at which stages change.


def _alice(source: Source, origin: Origin | None) -> Annotations:
    root = parse_xml(source)
    if len(root.findall(".//sessions/session")) > 1:
        source.warn("holds several sessions; its times were counted from the first one's start.")
    events = sound_marks(
        source, [_alice_mark(e) for e in root.findall(".//scoringdata/events/event")]
    )
    stages = _alice_stages(source, root, max((e.onset_s + e.duration_s for e in events), default=0))
    lights = (
        Mark(finite_number(root.findtext(f".//session/lights{state}", "")), 0, f"Lights {state}")
        for state in ("off", "on")
    )
    events += [mark for mark in lights if mark.onset_s > 0]
    found = replace(annotations_from_marks(events), stages=stages or None)
    return delayed(found, own_start_offset_s(source, _alice_start(root), origin))


def _alice_mark(element: Element) -> Mark:
    start, duration = element.get("Start", ""), element.get("Duration", "0")
    return Mark(finite_number(start), finite_number(duration), element.get("Type", ""))


def _alice_start(root: Element) -> Origin:
    try:
        moment = datetime.datetime.fromisoformat(root.findtext(".//session/recordingstart", ""))
    except ValueError:
        return Origin()
    return Origin(moment.time(), moment.date())


def _alice_staging(root: Element, scorer: str) -> list[Mark]:
    """A file keeps a list for each set of rules; those not in use hold no stage."""
    lists = sorted(root.findall(f".//{scorer}/*"), key=lambda rules: "aasm" not in rules.tag)
    changes = ([_alice_mark(stage) for stage in rules.findall("stage")] for rules in lists)
    return next((marks for marks in changes if any(stage_of(m.text) for m in marks)), [])


def _alice_stages(source: Source, root: Element, last_event_s: float) -> tuple[StageSpan, ...]:
    changes = _alice_staging(root, "userstaging")
    if not changes and (changes := _alice_staging(root, "machinestaging")):
        source.warn("holds no stages by a person; the program's own were taken.")
    if not changes:
        return ()
    if any(math.isnan(change.onset_s) for change in changes):
        raise source.error("has a Stage without a valid Start.")
    changes.sort(key=lambda change: change.onset_s)
    starts = [change.onset_s for change in changes]
    end_s = finite_number(root.findtext(".//session/duration", ""))
    if not end_s >= starts[-1]:
        end_s = max(starts[-1] + EPOCH_S, last_event_s)
        source.warn(f"does not say when its last stage ends; {end_s:,.0f} s was taken.")
    lengths = (end - start for start, end in zip(starts, [*starts[1:], end_s], strict=True))
    return epoch_spans(starts, lengths, (stage_of(change.text) for change in changes))


# The XML export of events and stages from Embla RemLogic, timed by the clock.


def _moment(text: str) -> datetime.datetime | None:
    try:
        return datetime.datetime.fromisoformat(text.strip()).replace(tzinfo=None)
    except ValueError:
        return None


def _remlogic(source: Source, origin: Origin | None) -> Annotations:
    events = parse_xml(source).findall(".//events/event")
    starts = [_moment(event.findtext("starttime", "")) for event in events]
    first = min(filter(None, starts), default=datetime.datetime.min)
    midnight = datetime.datetime.combine(first, datetime.time())
    marks = []
    for event, start in zip(events, starts, strict=True):
        stop = _moment(event.findtext("stoptime", ""))
        onset_s = (start - midnight).total_seconds() if start else np.nan
        duration_s = (stop - start).total_seconds() if start and stop else np.nan
        name, place = event.findtext("type", "").strip(), event.findtext("location", "")
        marks.append(Mark(onset_s, duration_s, name, channel=place))
    marks = sound_marks(source, marks)
    seconds = np.array([mark.onset_s for mark in marks])
    limits.check_duration(np.ptp(seconds) if marks else 0, source.path)
    onsets_s = since_start(source, Times(seconds, by_clock=True, date=first.date()), origin)
    return annotations_from_marks(
        [replace(mark, onset_s=at) for mark, at in zip(marks, onsets_s.tolist(), strict=True)]
    )


# Noxturnal's lists of events, known in any language by their row of units.

_NOX_TOP = re.compile(r"([^\n]{1,2000})\n\[\]([,;\t])\[\]\2\[\]\2\[s\]")
_NOX_COLUMNS = ("onset", "end", "event", "duration")


def _is_noxturnal(head: Head) -> bool:
    text = "\n".join(head.text.lstrip("\ufeff").splitlines())
    return _NOX_TOP.match(text) is not None


def _noxturnal(source: Source, origin: Origin | None) -> Annotations:
    text = label_text(source)
    header, _, body = text.partition("\n")
    separator = next((mark for mark in ";\t" if mark in body[:4]), ",")
    cells = split_line(header, separator)
    keys = {header_of(cell).key for cell in cells}
    if not all(keys.intersection(keys_for(column)) for column in ("onset", "event", "duration")):
        source.warn("its header is not known; it was read as start, end, event and duration.")
        cells[: len(_NOX_COLUMNS)] = _NOX_COLUMNS
    shape = replace(LABEL_SHAPE, long_rows="cut")
    table = table_in(source, [f"{separator.join(cells)}\n{body}"], shape)
    return table_labels(_with_decimals(table), origin)


def _with_decimals(table: Table) -> Table:
    """Between commas, a duration of 12,5 spills into the unnamed column after it."""
    if table.separator != "," or len(table.columns) != 5 or table.columns[4].label:
        return table
    *others, whole, spilled = table.columns
    cells = (
        f"{a}.{b}" if a.isdecimal() and b.isdecimal() else a
        for a, b in zip(whole, spilled, strict=True)
    )
    return replace(table, columns=(*others, replace(whole, blocks=("\n".join(cells),))))


# EDF+ annotations turned into a WFDB file, as Sleep-EDF's .hyp: each note ends in its duration.

_SLEEP_EDF_NOTE = re.compile(r"(.*) duration: (\d+\.?\d*)")


def _is_sleep_edf(head: Head) -> bool:
    return head.data.startswith(b"\xfc## time resolution", 3) and b" duration: " in head.data


def _sleep_edf(source: Source, origin: Origin | None) -> Annotations:
    found = read_wfdb_marks(source.path)
    # The converter writes every time one sample late.
    late_s = next((mark.onset_s for mark in found.marks if 0 <= mark.onset_s < 0.1), 0.0)
    marks = [
        Mark(round(mark.onset_s - late_s, 6), float(note[2]), note[1])
        if (note := _SLEEP_EDF_NOTE.match(mark.text))
        else mark
        for mark in found.marks
    ]
    offset_s = own_start_offset_s(source, Origin(found.start_time, found.start_date), origin)
    return delayed(annotations_from_marks(marks), offset_s)


# Visbrain's hypnograms: starred settings, then each stage with the time at which it ends.

_VISBRAIN_TOTAL = re.compile(r'^"?\*Duration_sec"?([\t ,;]).*', re.IGNORECASE | re.MULTILINE)


def _is_visbrain(head: Head) -> bool:
    text = "\n".join(head.text.lstrip("\ufeff").splitlines())
    return _VISBRAIN_TOTAL.search(text) is not None


def _visbrain(source: Source, origin: Origin | None) -> Annotations:
    text = label_text(source)
    headed = _VISBRAIN_TOTAL.sub(r"stage\1end", text, count=1)
    bare = re.sub(r'^"?\*.*', "", headed, flags=re.MULTILINE)
    return table_labels(table_in(source, [bare], replace(LABEL_SHAPE, is_bare_row=None)), origin)


LAYOUTS = (
    VendorFormat("an Alice scoring", lambda head: has_root(head, "PatientStudy"), labels=_alice),
    VendorFormat(
        "a RemLogic scoring", lambda head: has_root(head, "EventExport"), labels=_remlogic
    ),
    VendorFormat("a Noxturnal list of events", _is_noxturnal, labels=_noxturnal),
    VendorFormat("a Sleep-EDF hypnogram", _is_sleep_edf, labels=_sleep_edf),
    VendorFormat("a Visbrain hypnogram", _is_visbrain, labels=_visbrain),
)
