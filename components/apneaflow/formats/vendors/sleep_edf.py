"""EDF+ annotations turned into a WFDB file, as Sleep-EDF's .hyp: each note ends in its duration."""

import re

from apneaflow.formats.alignment import delayed
from apneaflow.formats.clock import Origin, own_start_offset_s
from apneaflow.formats.labels.from_marks import annotations_from_marks
from apneaflow.formats.marks import Mark
from apneaflow.formats.sniff import Head
from apneaflow.formats.source import Source
from apneaflow.formats.vendors.layout import VendorFormat
from apneaflow.formats.wfdb.annotations import read_wfdb_marks
from apneaflow.shared.annotations import Annotations

_NOTE = re.compile(r"(.*) duration: (\d+\.?\d*)")


def _matches(head: Head) -> bool:
    return head.data.startswith(b"\xfc## time resolution", 3) and b" duration: " in head.data


def _labels(source: Source, origin: Origin | None) -> Annotations:
    found = read_wfdb_marks(source.path)
    # The converter writes every time one sample late.
    late_s = next((mark.onset_s for mark in found.marks if 0 <= mark.onset_s < 0.1), 0.0)
    marks = [
        Mark(round(mark.onset_s - late_s, 6), float(note[2]), note[1])
        if (note := _NOTE.match(mark.text))
        else mark
        for mark in found.marks
    ]
    offset_s = own_start_offset_s(source, Origin(found.start_time, found.start_date), origin)
    return delayed(annotations_from_marks(marks), offset_s)


LAYOUTS = (VendorFormat("a Sleep-EDF hypnogram", _matches, labels=_labels),)
