"""The annotation signals of EDF+ and BDF+: marks, and the time at which each record starts."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from apneaflow.formats import limits
from apneaflow.formats.alignment import clock_after
from apneaflow.formats.edf_header import EdfHeader, EdfSignal, read_edf_header
from apneaflow.formats.marks import Mark, Marks, decode_text
from apneaflow.shared.arrays import Floats
from apneaflow.shared.errors import InputError

_SEPARATOR = b"\x14"
_SECONDS = rb"(?:\d+\.?\d*|\.\d+)"
_TIMING = re.compile(rb"([+-]" + _SECONDS + rb")(?:\x15(" + _SECONDS + rb")?)?\x14")
_ROUNDING_S = 0.01


@dataclass(frozen=True, eq=False)
class EdfTimeline:
    marks: Marks
    record_onsets_s: Floats


def read_edf_marks(path: Path) -> Marks:
    return read_timeline(read_edf_header(path)).marks


def read_timeline(header: EdfHeader) -> EdfTimeline:
    signals = [signal for signal in header.signals if signal.is_annotations]
    onsets, warnings = _record_onsets(header, signals)
    # The header's clock has whole seconds; the first record adds the fraction.
    origin_s = float(onsets[0]) if onsets[0] < 1 else 0.0
    marks: list[Mark] = []
    damaged = 0
    for signal in signals:
        for entry in _entries(header, signal):
            parsed = _parse_entry(entry, origin_s)
            damaged += parsed is None
            marks += parsed or ()
    if damaged:
        warnings.append(f"{damaged:,} damaged annotations were skipped.")
    marks.sort(key=lambda mark: mark.onset_s)
    limits.check_duration(
        max((abs(m.onset_s) + m.duration_s for m in marks), default=0), header.path
    )
    start_time, start_date = clock_after(header.start_time, header.start_date, origin_s)
    found = Marks(tuple(marks), start_time, start_date, (*header.warnings, *warnings))
    return EdfTimeline(found, onsets - origin_s)


def _record_onsets(header: EdfHeader, signals: list[EdfSignal]) -> tuple[Floats, list[str]]:
    even = np.arange(header.record_count) * header.record_s
    if len(signals) == len(header.signals):  # without samples, record times place nothing
        first = _stamps(header, signals[0], [0])[0]
        return even + (first if 0 < first < 1 else 0), []
    if not signals:
        if header.discontinuous:
            raise InputError(f"{header.path}: is marked EDF+D, but gives no times for its records.")
        return even, []
    if not header.discontinuous:
        first, last = _stamps(header, signals[0], [0, header.record_count - 1])
        if abs(first) < 1 and abs(last - first - even[-1]) < _ROUNDING_S:
            return even + first, []

    onsets = _stamps(header, signals[0], range(header.record_count))
    # Clocks jitter, but a record cannot start well inside the one before it.
    in_order = np.isfinite(onsets)
    in_order[1:] &= np.diff(onsets) > 0.9 * header.record_s
    if in_order.all():
        limits.check_duration(np.abs(onsets).max() + header.record_s, header.path)
        mislabelled = (
            "The file is marked continuous, but its records are not; their times were kept."
        )
        return onsets, [] if header.discontinuous else [mislabelled]
    if header.discontinuous:
        raise InputError(
            f"{header.path}: record {np.argmin(in_order) + 1:,} has no start time, or starts "
            "before the last one ends. The file is damaged: export it again."
        )
    return even, ["The records' own times are damaged; they were taken as continuous."]


def _stamps(header: EdfHeader, signal: EdfSignal, records: Iterable[int]) -> Floats:
    """The start time that each of the records gives itself, or NaN."""
    stamps = []
    for raw in header.read_records(signal, records):
        timing = _TIMING.match(raw)
        stamps.append(float(timing[1]) if timing and len(timing[1]) < 100 else np.nan)
    return np.array(stamps)


def _entries(header: EdfHeader, signal: EdfSignal) -> list[bytes]:
    """The time-stamped lists of the records that hold more than their own start time."""
    entries: list[bytes] = []
    for _, block in header.read_columns(signal):
        is_separator = block == _SEPARATOR[0]
        has_text = (is_separator[:, :-1] & ~is_separator[:, 1:] & (block[:, 1:] != 0)).any(axis=1)
        for row in block[has_text]:
            entries += re.findall(rb"[^\0]+", row.tobytes())
    return entries


def _parse_entry(entry: bytes, origin_s: float) -> list[Mark] | None:
    timing = _TIMING.match(entry)
    if timing is None:
        return None if entry.strip() else []
    onset_s, duration_s = round(float(timing[1]) - origin_s, 9), float(timing[2] or 0)
    texts = (decode_text(raw).strip() for raw in entry[timing.end() :].split(_SEPARATOR))
    return [Mark(onset_s, duration_s, text) for text in texts if text]
