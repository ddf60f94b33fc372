"""EDF, EDF+ and BDF signals, each at its own rate, with the gaps between records kept."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from apneaflow.formats import limits
from apneaflow.formats.channels.loading import SignalFile
from apneaflow.formats.channels.roles import describe, distinct_labels, without_role
from apneaflow.formats.edf.annotations import parse_timeline
from apneaflow.formats.edf.header import EdfHeader, EdfSignal, read_edf_header
from apneaflow.formats.raw_input import Bytes, int24
from apneaflow.shared.arrays import Floats
from apneaflow.shared.recording import ChannelInfo

_BLOCK_SAMPLES = 1 << 16  # small enough to be scaled within the processor's cache


def open_edf(path: Path, choose: Callable[[Sequence[ChannelInfo]], Sequence[int]]) -> SignalFile:
    """The channels that `choose` names are fetched with the annotations, in one pass.

    Any other takes a second pass over the file, which doubles the time.
    """
    header = read_edf_header(path)
    signals = [s for s in header.signals if s.samples_per_record and not s.is_annotations]
    channels, warnings = _describe(header, signals)
    unloadable = limits.rate_faults([channel.rate_hz for channel in channels], path)
    chosen = [signals[index] for index in choose(channels)]
    limits.check_samples(header.record_count * sum(s.samples_per_record for s in chosen), path)
    stored = header.read_bytes([*header.annotation_signals, *chosen])
    timeline = parse_timeline(header, stored)
    marks = timeline.marks
    if channels:
        onsets_s = timeline.record_onsets_s
        duration_s = float(onsets_s[-1]) + header.record_s
        gaps = _gaps(onsets_s, header.record_s, max(channel.rate_hz for channel in channels))
    else:
        duration_s = max([0.0, *(mark.onset_s + mark.duration_s for mark in marks.marks)])
        gaps = ()

    def load(index: int) -> tuple[Floats, list[str]]:
        signal = signals[index]
        rows = stored.pop(signal) if signal in stored else header.read_bytes([signal])[signal]
        return _samples(header, signal, rows, timeline.record_onsets_s), []

    return SignalFile(
        channels=channels,
        load=load,
        duration_s=round(duration_s, 9),
        stored_bytes=header.record_count * header.record_bytes,
        unloadable=unloadable,
        gaps=gaps,
        marks=marks.marks,
        start_time=marks.start_time,
        start_date=marks.start_date,
        warnings=(*marks.warnings, *warnings),
    )


def _describe(
    header: EdfHeader, signals: list[EdfSignal]
) -> tuple[tuple[ChannelInfo, ...], list[str]]:
    channels, warnings = [], []
    for signal, label in zip(signals, distinct_labels(s.label for s in signals), strict=True):
        rate_hz = signal.samples_per_record / header.record_s
        info = describe(label, rate_hz, signal.unit, signal.transducer)
        if label != signal.label:
            warnings.append(f"A channel with an empty or repeated label is called '{label}'.")
        if signal.calibration is None:
            info = without_role(info, "its range in the header is invalid")
            warnings.append(
                f"Channel '{label}' has an invalid range in the header; it is unusable."
            )
        channels.append(info)
    return tuple(channels), warnings


def _gaps(onsets_s: Floats, record_s: float, rate_hz: float) -> tuple[tuple[float, float], ...]:
    """Pauses too short to hold a sample are rounding in the file's times."""
    ends_s = np.concatenate([[0], onsets_s[:-1] + record_s])
    paused = (onsets_s - ends_s) * rate_hz > 0.5
    starts, stops = ends_s[paused].round(9).tolist(), onsets_s[paused].round(9).tolist()
    return tuple(zip(starts, stops, strict=True))


def _samples(header: EdfHeader, signal: EdfSignal, stored: Bytes, onsets_s: Floats) -> Floats:
    length = signal.samples_per_record
    # Rounding half up, not to even, keeps neighbouring records the same distance apart.
    starts = np.floor(onsets_s * (length / header.record_s) + 0.5 + 1e-6).astype(np.int64)
    total = int(starts[-1]) + length
    if signal.calibration is None:
        return np.full(total, np.nan)
    gain, offset = signal.calibration
    stored_as = "u1" if signal.is_unsigned else f"<i{signal.sample_bytes}"
    is_unbroken = starts[0] == 0 and (np.diff(starts) == length).all()
    samples = np.empty(total) if is_unbroken else np.full(total, np.nan)
    # Blocks of records that follow each other without a pause.
    is_first = np.diff(starts, prepend=starts[0]) != length
    is_first[:: max(_BLOCK_SAMPLES // length, 1)] = True
    for begin, end in pairwise([*np.flatnonzero(is_first).tolist(), len(starts)]):
        block = stored[begin:end]
        digital = (int24(block) if signal.sample_bytes == 3 else block.view(stored_as)).ravel()
        stretch = samples[starts[begin] : starts[begin] + len(digital)]
        np.multiply(digital, gain, out=stretch)
        stretch += offset
    return samples
