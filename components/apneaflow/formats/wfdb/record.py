"""The signals of a WFDB record, whole or in segments."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from apneaflow.formats import limits
from apneaflow.formats.channels.loading import SignalFile
from apneaflow.formats.channels.roles import describe, distinct_labels
from apneaflow.formats.wfdb.header import WfdbHeader, WfdbSignal, read_wfdb_header
from apneaflow.formats.wfdb.samples import DIFFERENCE_FORMAT, SampleFile
from apneaflow.shared.arrays import Floats
from apneaflow.shared.errors import InputError
from apneaflow.shared.recording import ChannelInfo

# Records that join the files of two devices overstate the shorter one by a few seconds.
_TOLERATED_SHORTFALL = 0.001


def open_wfdb(path: Path) -> SignalFile:
    header = read_wfdb_header(path)
    return _open_segments(header) if header.segments else _open_record(header)


def _open_record(header: WfdbHeader) -> SignalFile:
    channels = _describe(header)
    too_fast = limits.rate_faults([channel.rate_hz for channel in channels], header.path)
    files = {
        path: SampleFile(path, [signal for signal in header.signals if signal.file == path])
        for path in header.signal_files
    }
    held = {path: file.count_frames() for path, file in files.items() if path.is_file()}
    absent = [path for path in files if path not in held]
    if absent and not held and not header.frames:
        raise _missing_file(header, absent[0])
    frames = header.frames or min(held.values(), default=0)
    if files and not frames:
        raise InputError(f"{header.path}: its signal files hold no samples.")
    limits.check_duration(frames / header.frame_rate_hz, header.path)
    warnings = [f"The signal file {path.name} is missing." for path in absent]
    faults = {path: str(_missing_file(header, path)) for path in absent}
    for path, count in held.items():
        try:
            warnings += _check_length(header, path, count, frames)
        except InputError as error:
            faults[path] = str(error)
            if len(faults) == len(files):
                raise

    def load(index: int) -> tuple[Floats, list[str]]:
        signal = header.signals[index]
        samples = np.full(frames * signal.samples_per_frame, np.nan)
        if signal.file is None:
            return samples, []
        position = sum(other.file == signal.file for other in header.signals[:index])
        checksum = _fill(samples, signal, files[signal.file], position, held[signal.file])
        is_checkable = signal.checksum and not signal.skew and held[signal.file] == header.frames
        if is_checkable and (checksum - signal.checksum) % 65536:
            return samples, [f"Channel '{channels[index].label}' fails the header's checksum."]
        return samples, []

    return SignalFile(
        channels=channels,
        load=load,
        duration_s=frames / header.frame_rate_hz,
        stored_bytes=sum(path.stat().st_size for path in held),
        unloadable=too_fast
        | {
            index: faults[signal.file]
            for index, signal in enumerate(header.signals)
            if signal.file and signal.file in faults
        },
        start_time=header.start_time,
        start_date=header.start_date,
        warnings=tuple(warnings),
    )


def _missing_file(header: WfdbHeader, path: Path) -> InputError:
    if path.with_name(f"{path.name}.gz").is_file():
        return InputError(f"{header.path}: its signal file {path.name} is gzipped. Unpack it.")
    return InputError(f"{header.path}: its signal file {path.name} is missing. Put it beside it.")


def _describe(header: WfdbHeader) -> tuple[ChannelInfo, ...]:
    channels = []
    labels = distinct_labels(signal.label for signal in header.signals)
    for signal, label in zip(header.signals, labels, strict=True):
        rate_hz = header.frame_rate_hz * signal.samples_per_frame
        info = describe(label, rate_hz, signal.unit)
        # The standard's default of millivolts says nothing about, say, an SpO2 channel.
        is_in_mv = not signal.unit and info.role in (None, "ecg", "eeg")
        channels.append(replace(info, unit="mV") if is_in_mv else info)
    return tuple(channels)


def _check_length(header: WfdbHeader, path: Path, held: int, frames: int) -> list[str]:
    if frames - held > max(1, _TOLERATED_SHORTFALL * frames):
        raise InputError(
            f"{header.path}: claims {frames:,} samples a signal, but {path.name} holds {held:,}. "
            "It was cut short or is damaged: copy it again."
        )
    if held < frames:
        return [f"{path.name} ends {frames - held:,} samples early; they are missing."]
    return []


def _fill(samples: Floats, signal: WfdbSignal, file: SampleFile, position: int, held: int) -> int:
    """Write the physical values into `samples`; returns the sum of the stored ones."""
    frames = min(held, len(samples) // signal.samples_per_frame + signal.skew)
    place = -signal.skew * signal.samples_per_frame
    level, checksum = signal.initial_value, 0
    for block in file.blocks(position, frames):
        if signal.format == DIFFERENCE_FORMAT:
            block = level + np.cumsum(block, dtype=np.int64)
            level = int(block[-1])
        checksum += int(block.sum(dtype=np.int64))
        kept = block[max(-place, 0) :]
        stretch = samples[max(place, 0) :][: len(kept)]
        np.subtract(kept, signal.baseline, out=stretch, dtype=np.float64)
        stretch /= signal.gain
        if signal.format != DIFFERENCE_FORMAT:
            stretch[kept == file.missing_code] = np.nan
        place += len(block)
    return checksum


def _open_segments(header: WfdbHeader) -> SignalFile:
    rate_hz = header.frame_rate_hz
    lengths = {segment.header: segment.frames for segment in header.segments}
    if any(s.header and s.frames != lengths[s.header] for s in header.segments):
        raise InputError(f"{header.path}: lists the same segment with two lengths.")
    limits.check_duration(sum(s.frames for s in header.segments) / rate_hz, header.path)
    parts: list[tuple[float, SignalFile]] = []
    opened: dict[Path, SignalFile] = {}  # a record may repeat a segment
    gaps = []
    frame = 0
    for segment in header.segments:
        if segment.header is None:
            gaps.append((frame / rate_hz, (frame + segment.frames) / rate_hz))
        elif segment.frames:  # a segment without frames only lists the signals
            if segment.header not in opened:
                opened[segment.header] = _open_segment(header, segment.header, segment.frames)
            parts.append((frame / rate_hz, opened[segment.header]))
        frame += segment.frames
    if sum(len(part.channels) for _, part in parts) > limits.MAX_SEGMENT_SIGNALS:
        raise InputError(
            f"{header.path}: its segments hold more signals than the limit of "
            f"{limits.MAX_SEGMENT_SIGNALS:,}. Read them one by one."
        )
    channels, changing = _shared_channels(header, list(opened.values()))
    # For each channel, where it is found: a segment's start, the segment, and its index there.
    by_label: dict[str, list[tuple[float, SignalFile, int]]] = {c.label: [] for c in channels}
    for start_s, part in parts:
        for position, channel in enumerate(part.channels):
            by_label[channel.label].append((start_s, part, position))
    sources = list(by_label.values())

    def load(index: int) -> tuple[Floats, list[str]]:
        samples = np.full(round(frame / rate_hz * channels[index].rate_hz), np.nan)
        warnings = []
        for start_s, part, position in sources[index]:
            piece, notes = part.load(position)
            samples[round(start_s * channels[index].rate_hz) :][: len(piece)] = piece
            warnings += notes
        return samples, warnings

    return SignalFile(
        channels=channels,
        load=load,
        duration_s=frame / rate_hz,
        stored_bytes=sum(part.stored_bytes or 0 for part in opened.values()),
        unloadable={
            index: changing[c.label] for index, c in enumerate(channels) if c.label in changing
        }
        | {
            index: part.unloadable[position]
            for index, places in enumerate(sources)
            for _, part, position in places
            if position in part.unloadable
        },
        gaps=tuple(gaps),
        start_time=header.start_time,
        start_date=header.start_date,
        warnings=tuple(warning for part in opened.values() for warning in part.warnings),
    )


def _open_segment(header: WfdbHeader, path: Path, frames: int) -> SignalFile:
    inner = read_wfdb_header(path)
    if inner.segments or inner.frame_rate_hz != header.frame_rate_hz:
        raise InputError(f"{path}: does not fit as a segment of {header.path}.")
    return _open_record(replace(inner, frames=frames))


def _shared_channels(
    header: WfdbHeader, parts: list[SignalFile]
) -> tuple[tuple[ChannelInfo, ...], dict[str, str]]:
    """The channels, and by label the error of each that cannot be joined."""
    changing = {}
    channels: dict[str, ChannelInfo] = {}
    for channel in (channel for part in parts for channel in part.channels):
        first = channels.setdefault(channel.label, channel)
        if (first.rate_hz, first.unit) != (channel.rate_hz, channel.unit):
            changing[channel.label] = (
                f"{header.path}: '{channel.label}' changes its rate or unit between segments. "
                "Read the segments one by one."
            )
    limits.check_channel_count(len(channels), header.path)
    return tuple(channels.values()), changing
