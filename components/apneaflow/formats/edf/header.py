"""The header of an EDF or BDF file, and the bytes of its records.

The patient field is never decoded, and no message quotes a field that could hold it.
"""

import datetime
import io
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from apneaflow.formats import limits
from apneaflow.formats.raw_input import Bytes, decode_text, finite_number, open_file, size_of
from apneaflow.shared.errors import InputError

_BLOCK_BYTES = 256  # the fixed part, and as much again for each signal
_SIGNAL_FIELD_WIDTHS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
# Löwenstein's devices give each signal's bytes a sample in its reserved field.
_OWN_WIDTHS = {"#1": 1, "#2": 2}
_WINDOW_BYTES = 8 << 20
_RESMED_CHECKSUM = "Crc16"
_ANONYMOUS_DATE = datetime.date(1985, 1, 1)


@dataclass(frozen=True)
class EdfSignal:
    label: str
    transducer: str
    unit: str
    calibration: tuple[float, float] | None  # gain and offset; None if the range is unusable
    samples_per_record: int
    sample_bytes: int
    is_unsigned: bool  # only samples of one byte can be
    start_byte: int  # within a record
    stop_byte: int

    @property
    def is_annotations(self) -> bool:
        return self.label.lower() in ("edf annotations", "bdf annotations")


@dataclass(frozen=True)
class EdfHeader:
    path: Path
    signals: tuple[EdfSignal, ...]
    record_count: int
    record_s: float
    discontinuous: bool
    marks_ends: bool  # ResMed notes an event when it is over
    start_time: datetime.time | None
    start_date: datetime.date | None
    warnings: tuple[str, ...]

    @property
    def record_bytes(self) -> int:
        return self.signals[-1].stop_byte

    @property
    def annotation_signals(self) -> list[EdfSignal]:
        return [s for s in self.signals if s.is_annotations and s.samples_per_record]

    def read_bytes(self, signals: Iterable[EdfSignal]) -> dict[EdfSignal, Bytes]:
        """Each signal's bytes, one row a record, in one pass over the file.

        Only a window of the file is mapped at a time, so other signals never fill memory.
        """
        count, stride = self.record_count, self.record_bytes
        found = {s: np.empty((count, s.stop_byte - s.start_byte), np.uint8) for s in signals}
        step = max(_WINDOW_BYTES // stride, 1)
        with open_file(self.path) as file:
            for first in range(0, count if found else 0, step):
                offset = _BLOCK_BYTES * (len(self.signals) + 1) + first * stride
                window = _window(file, offset, min(step, count - first), stride)
                for signal, rows in found.items():
                    rows[first : first + step] = window[:, signal.start_byte : signal.stop_byte]
        return found


def _window(file: io.BufferedIOBase, offset: int, records: int, stride: int) -> Bytes:
    if isinstance(file, io.BufferedReader):
        return np.memmap(file, np.uint8, "r", offset, (records, stride))
    file.seek(offset)
    return np.frombuffer(file.read(records * stride), np.uint8).reshape(records, stride)


def read_edf_header(path: Path, *, is_calendar: bool = False) -> EdfHeader:
    """A calendar has a record for each day, and may span years."""
    with open_file(path) as file:
        fixed = file.read(_BLOCK_BYTES)
        if len(fixed) < _BLOCK_BYTES:
            raise InputError(f"{path}: the file ends inside its EDF header.")
        count = _whole_number(fixed[252:256], "number of signals", path, least=1)
        limits.check_channel_count(count, path)
        fields = file.read(_BLOCK_BYTES * count)
        data_bytes = size_of(path) - _BLOCK_BYTES * (count + 1)
    if data_bytes < 0:
        raise InputError(f"{path}: the file ends inside its EDF header of {count} signals.")

    sample_bytes = 3 if b"BIOSEMI" in fixed[:8] else 2
    record_s = _number(fixed[244:252])
    notes = []
    states_widths = _text(fields[-_SIGNAL_FIELD_WIDTHS[-1] :]) in _OWN_WIDTHS
    if fixed[:8].strip(b" \0") not in (b"0", b"\xffBIOSEMI") and not states_widths:
        notes.append("The version field of the header is invalid; the rest was read as usual.")
        if fixed.startswith((b"24BIT", b"BDF"), 192):
            sample_bytes = 3
    signals = _parse_signals(fields, count, sample_bytes, path)
    others = [signal for signal in signals if not signal.is_annotations]
    has_samples = bool(others)
    # EDF+ allows records of no length, in which each signal has one value and so no rate.
    if record_s == 0 and len(others) < count and all(s.samples_per_record <= 1 for s in others):
        has_samples = False
        signals = tuple(
            s if s.is_annotations else replace(s, samples_per_record=0) for s in signals
        )
        notes += [
            f"Channel '{signal.label}' has no sampling rate; it was left out."
            for signal in others
            if signal.label != _RESMED_CHECKSUM
        ]
    if not record_s >= 0 or (has_samples and record_s == 0):
        raise InputError(f"{path}: the record duration in its EDF header is not a positive number.")
    claimed = _whole_number(fixed[236:244], "number of records", path, least=-1)
    records, warnings = _count_records(claimed, data_bytes, signals[-1].stop_byte, path)
    limits.check_duration((1 if is_calendar else records) * record_s, path)
    note_bytes = sum(s.stop_byte - s.start_byte for s in signals if s.is_annotations)
    limits.check_annotation_bytes(records * note_bytes, limits.MAX_EDF_ANNOTATION_MB, path)
    start_time, start_date, clock_warnings = _parse_start(fixed)
    return EdfHeader(
        path=path,
        signals=signals,
        record_count=records,
        record_s=record_s,
        discontinuous=fixed[195:197] == b"+D",
        marks_ends=record_s == 0 and any(s.label == _RESMED_CHECKSUM for s in others),
        start_time=start_time,
        start_date=start_date,
        warnings=(*notes, *warnings, *clock_warnings),
    )


def _text(field: bytes) -> str:
    return re.sub(r"[\x00-\x1f\x7f]", " ", decode_text(field)).strip()


def _number(field: bytes) -> float:
    return finite_number(_text(field))


def _whole_number(field: bytes, name: str, path: Path, *, least: int) -> int:
    value = _number(field)
    if not (least <= value < 1e8 and value.is_integer()):
        raise InputError(f"{path}: the {name} in its EDF header is not valid; the file is damaged.")
    return int(value)


def _parse_signals(
    fields: bytes, count: int, sample_bytes: int, path: Path
) -> tuple[EdfSignal, ...]:
    table, start = [], 0
    for width in _SIGNAL_FIELD_WIDTHS:
        table.append([fields[at : at + width] for at in range(start, start + width * count, width)])
        start += width * count
    signals: list[EdfSignal] = []
    column = 0
    for label, transducer, unit, *ranges, _, length, reserved in zip(*table, strict=True):
        samples = _whole_number(
            length, f"record length of signal {len(signals) + 1}", path, least=0
        )
        width = _OWN_WIDTHS.get(_text(reserved), sample_bytes)
        signal = EdfSignal(
            label=_text(label),
            transducer=_text(transducer),
            # A Japanese recorder's micro sign, in Shift JIS.
            unit=_text(unit.replace(b"\x83\xca", b"u")),
            calibration=_calibration(*map(_number, ranges)),
            samples_per_record=samples,
            sample_bytes=width,
            is_unsigned=width == 1 and _number(ranges[2]) >= 0,
            start_byte=column,
            stop_byte=column + samples * width,
        )
        signals.append(signal)
        column = signal.stop_byte
    return tuple(signals)


def _calibration(
    physical_min: float, physical_max: float, digital_min: float, digital_max: float
) -> tuple[float, float] | None:
    if digital_min == digital_max:
        return None
    gain = (physical_max - physical_min) / (digital_max - digital_min)
    offset = physical_min - gain * digital_min
    return (gain, offset) if 0 < abs(gain) < 1e30 and abs(offset) < 1e30 else None


def _count_records(
    claimed: int, data_bytes: int, record_bytes: int, path: Path
) -> tuple[int, list[str]]:
    held = data_bytes // record_bytes if record_bytes else 0
    if claimed > held + 1:
        raise InputError(
            f"{path}: its header claims {claimed:,} records, but the file holds {held:,}. "
            "It was cut short or is damaged: copy or export it again."
        )
    if held == 0:
        raise InputError(f"{path}: holds no data records, only a header.")
    if claimed <= 0:
        return held, [f"The header gives no record count; the {held:,} whole records were read."]
    if claimed > held:
        return held, [f"The last record is cut short; the {held:,} whole records were read."]
    if extra := data_bytes - claimed * record_bytes:
        return claimed, [f"{extra:,} trailing bytes after the last record were ignored."]
    return claimed, []


def _parse_start(fixed: bytes) -> tuple[datetime.time | None, datetime.date | None, list[str]]:
    time: datetime.time | None = None
    date: datetime.date | None = None
    warnings = []
    try:
        hour, minute, second = map(int, re.findall(rb"\d+", fixed[176:184]))
        time = datetime.time(hour, minute, second)
    except ValueError:
        warnings.append("The start time in the header is invalid; it was left unknown.")
    try:
        day, month, year = map(int, re.findall(rb"\d+", fixed[168:176]))
        date = datetime.date(year + (1900 if year >= 85 else 2000), month, day)
    except ValueError:
        warnings.append("The start date in the header is invalid; it was left unknown.")
    if date == _ANONYMOUS_DATE:
        date = None
    if date is None and time == datetime.time(0):  # anonymised, not midnight
        time = None
    return time, date, warnings
