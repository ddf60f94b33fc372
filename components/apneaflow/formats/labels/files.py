"""Events, labels per window and sleep stages, from a file of any format."""

from dataclasses import dataclass, replace
from pathlib import Path

from apneaflow.formats import limits
from apneaflow.formats.alignment import delayed
from apneaflow.formats.clock import Origin, own_start_offset_s
from apneaflow.formats.edf.annotations import read_edf_marks
from apneaflow.formats.labels.from_marks import annotations_from_marks
from apneaflow.formats.labels.scoring_xml import read_scoring_xml
from apneaflow.formats.labels.table import LABEL_SHAPE, check_label_lines, table_labels
from apneaflow.formats.labels.ucddb_events import is_ucddb_event_list, ucddb_events
from apneaflow.formats.marks import Marks
from apneaflow.formats.options import ReadOptions
from apneaflow.formats.sniff import container_of
from apneaflow.formats.source import Source, counted
from apneaflow.formats.table.reader import read_sheets, table_in
from apneaflow.formats.vendors.layout import layout_of
from apneaflow.formats.wfdb.annotations import read_wfdb_marks
from apneaflow.shared.annotations import Annotations, Event, StageSpan


@dataclass(frozen=True, eq=False)
class Labels:
    annotations: Annotations
    warnings: tuple[str, ...] = ()


def read_labels(path: Path, *, origin: Origin | None, options: ReadOptions) -> Labels:
    """With `origin` None, as for a label file alone, clock times count from the first row."""
    source = Source(path, options)
    annotations = _from_start(source, _by_content(source, origin))
    limits.check_duration(_end_s(annotations), path)
    if annotations.events is None and annotations.window_labels is None and not annotations.stages:
        source.warn("holds no apneas, hypopneas or sleep stages; the night stays unlabelled.")
    return Labels(annotations, tuple(source.warnings))


def _by_content(source: Source, origin: Origin | None) -> Annotations:
    if layout := layout_of(source.path):
        if layout.labels is None:
            raise layout.refusal(source.path, "events or stages")
        return layout.labels(source, origin)
    container = container_of(source.path)
    if container == "edf":
        return _from_marks(source, read_edf_marks(source.path), origin)
    if container == "wfdb_annotation":
        annotations = _from_marks(source, read_wfdb_marks(source.path), origin)
        if annotations.stages and annotations.window_labels is None and not annotations.events:
            source.warn("has stages but not one apnea code; it is taken as unscored, not healthy.")
        return annotations
    if container == "xml":
        return read_scoring_xml(source)
    if container == "wfdb_header":
        raise source.error("is a WFDB header, which holds no labels; give the .apn or .st file.")
    sheets = read_sheets(source)
    for sheet in sheets:
        check_label_lines(source, sheet)
    if sheets and is_ucddb_event_list(sheets[0]):
        return ucddb_events(source, sheets[0], origin)
    return table_labels(table_in(source, sheets, LABEL_SHAPE), origin)


def _from_marks(source: Source, marks: Marks, origin: Origin | None) -> Annotations:
    for warning in marks.warnings:
        source.warn(warning)
    offset_s = own_start_offset_s(source, Origin(marks.start_time, marks.start_date), origin)
    return delayed(annotations_from_marks(marks.marks, source.warn), offset_s)


def _from_start(source: Source, annotations: Annotations) -> Annotations:
    """Cut off what lies before the recording's start."""
    events, labels, stages = annotations.events, annotations.window_labels, annotations.stages
    if events and (early := sum(event.onset_s < 0 for event in events)):
        source.warn(f"cut off {counted(early, 'event')} at the recording's start.")
        events = tuple(
            Event(max(e.onset_s, 0.0), e.duration_s + min(e.onset_s, 0), e.kind)
            for e in events
            if e.onset_s >= 0 or e.onset_s + e.duration_s > 0
        )
        if not events:
            raise source.error("all its events lie before the recording; check start_time.")
    if labels and (early := int((labels.start_s < 0).sum())):
        source.warn(f"left out {counted(early, 'window')} before the recording's start.")
        labels = replace(labels, start_s=labels.start_s[early:], kinds=labels.kinds[early:])
    if stages and stages[0].start_s < 0:
        source.warn("cut off the stages before the recording's start.")
        stages = tuple(
            StageSpan(max(s.start_s, 0.0), s.duration_s + min(s.start_s, 0), s.stage)
            for s in stages
            if s.start_s + s.duration_s > 0
        )
    excluded = tuple(
        replace(s, onset_s=max(s.onset_s, 0.0), duration_s=s.duration_s + min(s.onset_s, 0))
        for s in annotations.excluded
        if s.onset_s + s.duration_s > 0
    )
    return replace(
        annotations, events=events, window_labels=labels, stages=stages, excluded=excluded
    )


def _end_s(annotations: Annotations) -> float:
    labels = annotations.window_labels
    return max(
        0.0,
        *(event.onset_s + event.duration_s for event in annotations.events or ()),
        *(span.start_s + span.duration_s for span in annotations.stages or ()),
        float(labels.start_s.max(initial=0)) if labels else 0.0,
    )
