"""Visbrain's hypnograms: starred settings, then each stage with the time at which it ends."""

import re
from dataclasses import replace

from apneaflow.formats.clock import Origin
from apneaflow.formats.labels.table import LABEL_SHAPE, label_text, table_labels
from apneaflow.formats.sniff import Head
from apneaflow.formats.source import Source
from apneaflow.formats.table.reader import table_in
from apneaflow.formats.vendors.layout import VendorFormat
from apneaflow.shared.annotations import Annotations

_TOTAL = re.compile(r'^"?\*Duration_sec"?([\t ,;]).*', re.IGNORECASE | re.MULTILINE)


def _matches(head: Head) -> bool:
    text = "\n".join(head.text.lstrip("\ufeff").splitlines())
    return _TOTAL.search(text) is not None


def _labels(source: Source, origin: Origin | None) -> Annotations:
    text = label_text(source)
    headed = _TOTAL.sub(r"stage\1end", text, count=1)
    bare = re.sub(r'^"?\*.*', "", headed, flags=re.MULTILINE)
    return table_labels(table_in(source, [bare], replace(LABEL_SHAPE, is_bare_row=None)), origin)


LAYOUTS = (VendorFormat("a Visbrain hypnogram", _matches, labels=_labels),)
