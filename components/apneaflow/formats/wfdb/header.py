"""The header of a WFDB record. Its comments describe the patient and are never kept."""

import datetime
import re
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from apneaflow.formats import limits
from apneaflow.formats.raw_input import decode_text, file_errors, open_file
from apneaflow.shared.errors import InputError

_NO_FILE = "~"
_DEFAULT_RATE_HZ = 250.0
_DEFAULT_GAIN = 200.0
_FORMAT = re.compile(r"(\d{1,3})(?:x(\d{1,6}))?(?::(\d{1,9}))?(?:\+(\d{1,12}))?")
_GAIN = re.compile(r"([^(/]+)(?:\((-?\d{1,10})\))?(?:/(.*))?")


@dataclass(frozen=True)
class WfdbSignal:
    file: Path | None
    format: int
    samples_per_frame: int
    skew: int  # in frames
    byte_offset: int
    gain: float
    baseline: int
    unit: str
    initial_value: int
    checksum: int
    label: str


@dataclass(frozen=True)
class WfdbSegment:
    header: Path | None  # None is a gap
    frames: int


@dataclass(frozen=True)
class WfdbHeader:
    path: Path
    frame_rate_hz: float
    frames: int  # 0 where the header does not say
    signals: tuple[WfdbSignal, ...]
    segments: tuple[WfdbSegment, ...]
    start_time: datetime.time | None
    start_date: datetime.date | None

    @property
    def signal_files(self) -> tuple[Path, ...]:
        return tuple(dict.fromkeys(signal.file for signal in self.signals if signal.file))


def header_beside(path: Path) -> Path:
    """Where the header of a signal or annotation file is, or should be."""
    return _any_case(path.parent / f"{path.stem}.hea")


def header_named_by(path: Path) -> Path | None:
    """The header of the record that `path` names by a signal file, or without an ending."""
    if not path.exists():
        header = _any_case(path.parent / f"{path.name}.hea")
        return header if header.is_file() else None
    candidates = [header_beside(path)]
    if path.suffix.lower() == ".dat" and not candidates[0].is_file():
        candidates = sorted(path.parent.glob("*.[hH][eE][aA]"))
    for header in candidates:
        if header.is_file() and any(
            line.split()[0].lower() == path.name.lower() for line in _lines(header)[1:]
        ):
            return header
    return None


def read_wfdb_header(path: Path) -> WfdbHeader:
    first, *rest = _lines(path) or [""]
    try:
        name, count_text, rate, frames, time, date = _padded(first.split(), 6)
        _, is_segmented, segment_count = name.partition("/")
        limits.check_channel_count(int(count_text), path)
        count = int(segment_count if is_segmented else count_text)
        if count > limits.MAX_SEGMENTS:
            raise InputError(
                f"{path}: has {count:,} segments; the limit is {limits.MAX_SEGMENTS:,}."
            )
        if not 0 <= count <= len(rest):
            raise InputError(f"{path}: announces {count} lines of signals, but has {len(rest)}.")
        lines = rest[:count]
        header = WfdbHeader(
            path=path,
            frame_rate_hz=float(rate.partition("/")[0] or _DEFAULT_RATE_HZ),
            frames=_frames(frames),
            signals=() if is_segmented else tuple(_signal(line, path) for line in lines),
            segments=tuple(_segment(line, path) for line in lines) if is_segmented else (),
            start_time=_time(time),
            start_date=_date(date),
        )
    except ValueError:
        raise InputError(f"{path}: is not a valid WFDB header; a field is damaged.") from None
    limits.check_rate(header.frame_rate_hz, path)
    limits.check_duration(header.frames / header.frame_rate_hz, path)
    return header


def _any_case(path: Path) -> Path:
    """Records that passed through Windows or a CD often changed their letter case."""
    spellings = (path.name, path.stem + path.suffix.upper(), path.name.upper(), path.name.lower())
    with file_errors(path):
        return next((path.parent / n for n in spellings if (path.parent / n).exists()), path)


def _lines(path: Path) -> list[str]:
    with open_file(path) as file:
        raw = file.read(limits.MAX_WFDB_HEADER_BYTES + 1)
    if len(raw) > limits.MAX_WFDB_HEADER_BYTES:
        raise InputError(f"{path}: is too large to be a WFDB header.")
    lines = (decode_text(line).lstrip("\ufeff").strip() for line in raw.splitlines())
    return [line for line in lines if line and not line.startswith("#")]


def _padded(fields: list[str], count: int) -> list[str]:
    return (fields + [""] * count)[:count]


def _frames(text: str) -> int:
    if not re.fullmatch(r"\d{0,18}", text):
        raise ValueError(text)
    return int(text or 0)


def _integer(text: str) -> int:
    value = int(text or 0)
    if abs(value) > 1 << 32:
        raise ValueError(text)
    return value


def _named_file(name: str, header: Path, ending: str = "") -> Path | None:
    if name == _NO_FILE:
        return None
    parts = PurePosixPath(name.replace("\\", "/"))
    if parts.is_absolute() or ".." in parts.parts or not name.isprintable():
        raise InputError(f"{header}: names a file outside its own folder, which is not read.")
    return _any_case(header.parent / f"{parts}{ending}")


def _signal(line: str, header: Path) -> WfdbSignal:
    name, layout, scale, _, zero, initial, checksum, _, label = _padded(line.split(maxsplit=8), 9)
    storage, calibration = _FORMAT.fullmatch(layout), _GAIN.fullmatch(scale or "0")
    if storage is None or calibration is None:
        raise ValueError(line)
    gain = float(calibration[1]) or _DEFAULT_GAIN
    if not 1e-30 < abs(gain) < 1e30:
        raise ValueError(line)
    return WfdbSignal(
        file=_named_file(name, header),
        format=int(storage[1]),
        samples_per_frame=int(storage[2] or 1) or 1,
        skew=int(storage[3] or 0),
        byte_offset=int(storage[4] or 0),
        gain=gain,
        baseline=_integer(calibration[2] or zero),
        unit=calibration[3] or "",
        initial_value=_integer(initial or zero),
        checksum=_integer(checksum),
        label=label,
    )


def _segment(line: str, header: Path) -> WfdbSegment:
    name, frames = line.split()[:2]
    return WfdbSegment(_named_file(name, header, ".hea"), _frames(frames))


def _time(text: str) -> datetime.time | None:
    for pattern in ("%H:%M:%S", "%H:%M:%S.%f", "%M:%S", "%M:%S.%f"):
        if moment := _moment(text, pattern):
            return moment.time()
    return None


def _date(text: str) -> datetime.date | None:
    moment = _moment(text, "%d/%m/%Y")
    return moment.date() if moment else None


def _moment(text: str, pattern: str) -> datetime.datetime | None:
    try:
        return datetime.datetime.strptime(text, pattern) if text else None
    except ValueError:
        return None
