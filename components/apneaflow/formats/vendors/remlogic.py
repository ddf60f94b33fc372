"""The XML export of events and stages from Embla RemLogic, timed by the clock."""

import datetime
from dataclasses import replace

import numpy as np

from apneaflow.formats import limits
from apneaflow.formats.clock import Origin, Times, since_start
from apneaflow.formats.labels.from_marks import annotations_from_marks
from apneaflow.formats.labels.scoring_xml import has_root, parse_xml, sound_marks
from apneaflow.formats.marks import Mark
from apneaflow.formats.source import Source
from apneaflow.formats.vendors.layout import VendorFormat
from apneaflow.shared.annotations import Annotations


def _moment(text: str) -> datetime.datetime | None:
    try:
        return datetime.datetime.fromisoformat(text.strip()).replace(tzinfo=None)
    except ValueError:
        return None


def _labels(source: Source, origin: Origin | None) -> Annotations:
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


LAYOUTS = (
    VendorFormat("a RemLogic scoring", lambda head: has_root(head, "EventExport"), labels=_labels),
)
