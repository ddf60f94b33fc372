"""The RML scoring of Philips Alice and Sleepware: events, and the times at which stages change."""

import datetime
import math
from dataclasses import replace
from xml.etree.ElementTree import Element

from apneaflow.formats.alignment import delayed
from apneaflow.formats.clock import Origin, own_start_offset_s
from apneaflow.formats.labels.from_marks import annotations_from_marks
from apneaflow.formats.labels.hypnogram import EPOCH_S, epoch_spans
from apneaflow.formats.labels.scoring_xml import has_root, parse_xml, sound_marks
from apneaflow.formats.labels.words import stage_of
from apneaflow.formats.marks import Mark
from apneaflow.formats.raw_input import finite_number
from apneaflow.formats.source import Source
from apneaflow.formats.vendors.layout import VendorFormat
from apneaflow.shared.annotations import Annotations, StageSpan


def _labels(source: Source, origin: Origin | None) -> Annotations:
    root = parse_xml(source)
    if len(root.findall(".//sessions/session")) > 1:
        source.warn("holds several sessions; its times were counted from the first one's start.")
    events = sound_marks(source, [_mark(e) for e in root.findall(".//scoringdata/events/event")])
    stages = _stages(source, root, max((e.onset_s + e.duration_s for e in events), default=0))
    lights = (
        Mark(finite_number(root.findtext(f".//session/lights{state}", "")), 0, f"Lights {state}")
        for state in ("off", "on")
    )
    events += [mark for mark in lights if mark.onset_s > 0]
    found = replace(annotations_from_marks(events), stages=stages or None)
    return delayed(found, own_start_offset_s(source, _start(root), origin))


def _mark(element: Element) -> Mark:
    start, duration = element.get("Start", ""), element.get("Duration", "0")
    return Mark(finite_number(start), finite_number(duration), element.get("Type", ""))


def _start(root: Element) -> Origin:
    try:
        moment = datetime.datetime.fromisoformat(root.findtext(".//session/recordingstart", ""))
    except ValueError:
        return Origin()
    return Origin(moment.time(), moment.date())


def _staging(root: Element, scorer: str) -> list[Mark]:
    """A file keeps a list for each set of rules; those not in use hold no stage."""
    lists = sorted(root.findall(f".//{scorer}/*"), key=lambda rules: "aasm" not in rules.tag)
    changes = ([_mark(stage) for stage in rules.findall("stage")] for rules in lists)
    return next((marks for marks in changes if any(stage_of(m.text) for m in marks)), [])


def _stages(source: Source, root: Element, last_event_s: float) -> tuple[StageSpan, ...]:
    changes = _staging(root, "userstaging")
    if not changes and (changes := _staging(root, "machinestaging")):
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


LAYOUTS = (
    VendorFormat("an Alice scoring", lambda head: has_root(head, "PatientStudy"), labels=_labels),
)
