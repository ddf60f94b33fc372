"""The binary files of Viatom (Wellue) and Contec oximeters: a header, then SpO2 and pulse."""

import datetime
import re
import struct
import time

import numpy as np

from apneaflow.formats import limits
from apneaflow.formats.channels.loading import SignalFile
from apneaflow.formats.raw_input import Bytes, open_file, size_of
from apneaflow.formats.sniff import Head, head_of
from apneaflow.formats.source import Source
from apneaflow.formats.vendors.layout import VendorFormat
from apneaflow.shared.recording import ChannelInfo

# Version, the start in six fields, the file's size and its duration in seconds.
_VIATOM = struct.Struct("<HH5BII23x")
_VIATOM_VERSIONS = (3, 5, 6)
_VIATOM_SAMPLE_BYTES, _SHORT_SAMPLE_BYTES, _VIATOM_INVALID = 5, 3, 0xFF
_VIATOM_STEPS_S = (0.5, 10)
_FEWEST_CHANGES = 10
_RING_MARK, _RING_HEADER_BYTES = b"\x01\x03" + bytes(6), 10
_RING_TRAILER = struct.Struct("<8xIIB31x")  # the start, the samples, the seconds between them
_RING_NAME = re.compile(r"(?<!\d)(20\d\d)-?(\d\d)-?(\d\d)[ _]?(\d\d):?(\d\d):?(\d\d)(?!\d)")
_CONTEC_MARK = 856
_CONTEC = struct.Struct("<I1052x7I")  # the mark, the start in six fields, the samples


def _is_viatom(head: Head) -> bool:
    if len(head.data) < _VIATOM.size:
        return False
    version, year, month, day, *_ = _VIATOM.unpack_from(head.data)
    is_dated = 2000 <= year < 2100 and 1 <= month <= 12 and 1 <= day <= 31
    return bool(version in _VIATOM_VERSIONS and is_dated)


def _viatom(source: Source) -> SignalFile:
    head = head_of(source.path)
    version, *start, size, duration_s = _VIATOM.unpack_from(head.data)
    limits.check_duration(duration_s, source.path)
    width = _viatom_width(version, size - _VIATOM.size, duration_s)
    count = (size - _VIATOM.size) // width
    if count > 0 and not _VIATOM_STEPS_S[0] <= duration_s / count <= _VIATOM_STEPS_S[1]:
        raise source.error(
            f"its header gives {count:,} samples in {duration_s:,} s; it is damaged."
        )
    if count > 0 and _stores_twice(source, count, width, head.size - _VIATOM.size):
        count *= 2
    rows = _rows(source, _VIATOM.size, count, width)
    step_s = duration_s / count
    if count > (size - _VIATOM.size) // width and _is_in_pairs(rows):
        rows, step_s = rows[::2], 2 * step_s
    if width == _VIATOM_SAMPLE_BYTES:
        rows[rows[:, 2] == _VIATOM_INVALID, :2] = _VIATOM_INVALID
    return _oximetry(source, rows, step_s, start)


def _viatom_width(version: int, data_bytes: int, duration_s: int) -> int:
    """Version 6 drops two bytes of flags, unless its header only adds up with them."""
    keeps_flags = any(data_bytes * step_s == 5 * duration_s for step_s in (1, 2, 4))
    return _SHORT_SAMPLE_BYTES if version == 6 and not keeps_flags else _VIATOM_SAMPLE_BYTES


def _stores_twice(source: Source, count: int, width: int, data_bytes: int) -> bool:
    """Older models store each sample twice, and their header counts it once."""
    held = min(data_bytes // width, 2 * count)
    if held <= count:
        return False
    rows = _read_rows(source, _VIATOM.size, held, width)
    # A file that was cut has fewer rows, but still in pairs. Steady values are in pairs anyhow.
    is_steady = np.count_nonzero(np.diff(rows[:, :2], axis=0)) < _FEWEST_CHANGES
    return data_bytes == 2 * count * width or (_is_in_pairs(rows) and not is_steady)


def _is_in_pairs(rows: Bytes) -> bool:
    return np.array_equal(rows[:-1:2, :2], rows[1::2, :2])


def _is_o2ring_s(head: Head) -> bool:
    return head.data.startswith(_RING_MARK)


def _o2ring_s(source: Source) -> SignalFile:
    data_bytes = size_of(source.path) - _RING_HEADER_BYTES - _RING_TRAILER.size
    held = data_bytes // _SHORT_SAMPLE_BYTES
    limits.check_duration(held, source.path)
    if held <= 0:
        raise source.error("holds no samples, only a header.")
    with open_file(source.path) as file:
        file.seek(_RING_HEADER_BYTES + data_bytes)
        start_s, count, step_s = _RING_TRAILER.unpack(file.read(_RING_TRAILER.size))
    # Some firmware keeps something else in the count's upper half.
    if data_bytes % _SHORT_SAMPLE_BYTES or held not in (count, count & 0xFFFF):
        raise source.error(
            f"holds {held:,} samples, and does not end in a trailer that says so. It was cut "
            "short, or copied before the ring had saved the night: copy it again."
        )
    if step_s > _VIATOM_STEPS_S[1]:
        raise source.error(f"its trailer gives a sample every {step_s} s; it is damaged.")
    limits.check_duration(held * step_s, source.path)
    # Both are the ring's local time, and some trailers leave theirs out.
    if named := _RING_NAME.search(source.path.name):
        start = [int(field) for field in named.groups()]
    else:
        start = list(time.gmtime(start_s)[:6]) if start_s else [0] * 6
    rows = _read_rows(source, _RING_HEADER_BYTES, held, _SHORT_SAMPLE_BYTES)
    return _oximetry(source, rows, step_s or 1, start)


def _is_contec(head: Head) -> bool:
    if head.data[:4] != _CONTEC_MARK.to_bytes(4, "little"):
        return False
    has_year = head.size >= _CONTEC.size and 1990 <= _CONTEC.unpack_from(head.data)[1] < 2100
    return has_year or head.path.suffix.lower() == ".spo2"


def _contec(source: Source) -> SignalFile:
    head = head_of(source.path)
    if head.size < _CONTEC.size:
        raise source.error("ends inside its header. Copy it again.")
    _, *start, count = _CONTEC.unpack_from(head.data)
    limits.check_duration(count, source.path)
    if head.size - _CONTEC.size >= 3 * count > 0:
        raise source.error(
            "holds more than SpO2 and pulse for each second, in a layout that is not read. "
            "Export it as CSV from SpO2 Assistant."
        )
    return _oximetry(source, _rows(source, _CONTEC.size, count, 2), 1.0, start)


def _rows(source: Source, offset: int, count: int, width: int) -> Bytes:
    """The `count` rows that a header claims."""
    stored = size_of(source.path) - offset
    held = min(stored // width, count)
    if held <= 0:
        raise source.error("holds no samples, only a header.")
    if held < count - 1:
        raise source.error(
            f"its header claims {count:,} samples, but the file holds {held:,}. "
            "It was cut short or is damaged: copy it again."
        )
    if held < count:
        source.warn("its last sample is cut short, and was left out.")
    elif extra := stored - count * width:
        source.warn(f"{extra:,} trailing bytes after the last sample were ignored.")
    return _read_rows(source, offset, held, width)


def _read_rows(source: Source, offset: int, count: int, width: int) -> Bytes:
    with open_file(source.path) as file:
        file.seek(offset)
        return np.frombuffer(bytearray(file.read(count * width)), np.uint8).reshape(-1, width)


def _oximetry(source: Source, rows: Bytes, step_s: float, start: list[int]) -> SignalFile:
    year, month, day, hour, minute, second = start
    try:
        moment = datetime.datetime(year, month, day, hour, minute, second)
    except (ValueError, OverflowError):
        moment = None
        source.warn("the start in its header is invalid; it was left unknown.")
    return SignalFile(
        channels=(
            ChannelInfo("SpO2", "spo2", 1 / step_s, "%"),
            ChannelInfo("Pulse", "pulse_rate", 1 / step_s, "bpm"),
        ),
        load=lambda index: (rows[:, index].astype(np.float64), []),
        duration_s=round(len(rows) * step_s, 9),
        start_time=moment.time() if moment else None,
        start_date=moment.date() if moment else None,
    )


LAYOUTS = (
    VendorFormat("a Viatom or Wellue oximeter's file", _is_viatom, signals=_viatom),
    VendorFormat("a Wellue O2Ring S file", _is_o2ring_s, signals=_o2ring_s),
    VendorFormat("a Contec oximeter's file", _is_contec, signals=_contec),
)
