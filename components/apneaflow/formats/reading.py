"""Read a night: its signals, beats and labels, on one time axis."""

import datetime
import os
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, get_args

from apneaflow.formats.alignment import (
    delayed,
    fit_labels,
    origin_of,
    settle_start,
    warned,
    with_analysed_time,
)
from apneaflow.formats.clock import Origin
from apneaflow.formats.edf.annotations import read_edf_marks
from apneaflow.formats.options import ReadOptions
from apneaflow.formats.raw_input import unpacked_name
from apneaflow.formats.several.grouping import (
    files_beside,
    files_of_night,
    is_night_folder,
    names_of,
)
from apneaflow.formats.several.parts import is_card_summary, part_of, resmed_name
from apneaflow.formats.signals import read_signals
from apneaflow.formats.sniff import container_of
from apneaflow.formats.wfdb.annotations import read_wfdb_marks
from apneaflow.shared.annotations import Annotations
from apneaflow.shared.cohort import Night
from apneaflow.shared.errors import InputError, suggest
from apneaflow.shared.recording import Recording, Role

if TYPE_CHECKING:
    from mne.io import BaseRaw

FilePath = str | os.PathLike[str]


def read_recording(
    source: "FilePath | Sequence[FilePath] | BaseRaw | Recording",
    *,
    beats: FilePath | None = None,
    events: FilePath | None = None,
    stages: FilePath | None = None,
    start_time: datetime.time | str | None = None,
    roles: Collection[Role] | None = None,
    per_role: int = 1,
    options: ReadOptions | None = None,
) -> Recording:
    """Read a file of signals or beats, or an `mne.io.Raw`, with the files that go with it.

    A night in several files is given as their folder, or as a list.
    `start_time` is the clock time at which the study began, such as "23:10:00".
    Every channel is loaded unless `roles` names some; then up to `per_role` of each are.
    Raises `InputError` for what cannot be read; repairs are listed in `warnings`.
    """
    # Defaults need no validator, and building one is slow.
    options = options or ReadOptions.model_construct()
    _check_request(roles, per_role)
    signals = _read_source(source, roles, per_role, options)
    beats, events, stages = (Path(file) if file else None for file in (beats, events, stages))
    return _join(signals, beats, events, stages, _as_time(start_time), options)


def read_night(
    night: Night, *, roles: Collection[Role] | None, per_role: int = 1, options: ReadOptions
) -> Recording:
    """Read one row of a cohort."""
    if night.signals is not None:
        signals = _read_source(night.signal_files, roles, per_role, options)
    elif night.beats is not None:
        signals = Recording(night.recording, duration_s=0.0)
    else:
        raise InputError(f"Recording '{night.recording}' lists neither signals nor beats.")
    named = replace(signals, name=night.recording)
    return _join(named, night.beats, night.events, night.stages, night.start_time, options)


def _read_source(
    source: "FilePath | Sequence[FilePath] | BaseRaw | Recording",
    roles: Collection[Role] | None,
    per_role: int,
    options: ReadOptions,
) -> Recording:
    if isinstance(source, Recording):
        return source
    given = [source] if isinstance(source, str | os.PathLike) else source
    if not isinstance(given, Sequence):
        return read_signals(given, roles=roles, per_role=per_role, options=options)
    if others := [each for each in given if not isinstance(each, str | os.PathLike)]:
        raise InputError(f"A list takes the paths of a night's files, not {others[0]!r:.40}.")
    paths = [Path(path) for path in given]
    if not paths:
        raise InputError("The list of the night's files is empty.")
    if len(paths) == 1 and not is_night_folder(paths[0]):
        if is_card_summary(paths[0]):
            raise InputError(
                f"{paths[0]}: is a CPAP machine's summary of its days, and holds no night. "
                "Give the card's folder, with DATALOG in it."
            )
        part = part_of(paths[0]) if resmed_name(paths[0]) else None
        if not (part and part.holds == "signals" and part.signal in ("BRP", "PLD")):
            return read_signals(paths[0], roles=roles, per_role=per_role, options=options)
    from apneaflow.formats.several.joining import read_together

    listed = (files_of_night(path) if is_night_folder(path) else [path] for path in paths)
    files = list(dict.fromkeys(file for each in listed for file in each))
    name = unpacked_name(files[0]).stem if paths == files[:1] else names_of([files])[0]
    night = read_together(files, name, roles=roles, per_role=per_role, options=options)
    beside = (file for path in filter(is_night_folder, paths) for file in files_beside(path, files))
    alike = (file for file in beside if file.suffix == files[0].suffix)
    if left := [file.name for file in alike if not is_card_summary(file)]:
        return warned(night, f"Not taken as part of the night: {', '.join(left)}.")
    return night


def _check_request(roles: Collection[Role] | None, per_role: int) -> None:
    if isinstance(roles, str):
        raise InputError(f"roles takes a list, such as ['{roles}'].")
    for role in roles or ():
        if role not in get_args(Role):
            raise InputError(f"Unknown role '{role}'. {suggest(role, get_args(Role))}")
    if per_role < 1:
        raise InputError(f"per_role must be at least 1, not {per_role}.")


def _as_time(time: datetime.time | str | None) -> datetime.time | None:
    try:
        return datetime.time.fromisoformat(time) if isinstance(time, str) else time
    except ValueError:
        raise InputError(f"start_time '{time}' is not a clock time such as 23:10:00.") from None


def _join(
    signals: Recording,
    beats: Path | None,
    events: Path | None,
    stages: Path | None,
    start_time: datetime.time | None,
    options: ReadOptions,
) -> Recording:
    recording, study_s = settle_start(signals, start_time)

    def origin_for(path: Path) -> Origin:
        # A clock that was overruled in the signals is as wrong in the files that share it.
        # (A start that moved for a late device, by contrast, opened a gap.)
        is_overruled = recording.gaps == signals.gaps and recording.start_time != signals.start_time
        if is_overruled and signals.start_time and _own_start(path) == signals.start_time:
            return Origin(signals.start_time, signals.start_date)
        return origin_of(recording, study_s)

    if beats is not None:
        recording = _with_beats(recording, beats, origin_for(beats), study_s, options)
    scored = {}
    for path in dict.fromkeys(filter(None, (events, stages))):
        scored[path], warnings = _read_labels(path, origin_for(path), study_s, options)
        recording = warned(recording, *warnings)
    annotations = recording.annotations
    if events is not None:
        annotations = replace(scored[events], stages=scored[events].stages or annotations.stages)
    if stages is not None:
        annotations = replace(annotations, stages=scored[stages].stages)
        if not annotations.stages:
            recording = warned(recording, f"{stages.name} holds no sleep stages.")
    annotations = with_analysed_time(annotations, [*scored.values(), recording.annotations])
    return fit_labels(replace(recording, annotations=annotations))


def _own_start(path: Path) -> datetime.time | None:
    readers = {"edf": read_edf_marks, "wfdb_annotation": read_wfdb_marks}
    read_marks = readers.get(container_of(path))
    return read_marks(path).start_time if read_marks else None


def _with_beats(
    recording: Recording, path: Path, origin: Origin, study_s: float, options: ReadOptions
) -> Recording:
    from apneaflow.formats.beats.files import read_beats

    beats = read_beats(path, origin=origin, options=options)
    if recording.start_time is None:
        recording = replace(recording, start_time=beats.start_time, start_date=beats.start_date)
    beats_s = beats.times_s + study_s
    duration_s = float(beats_s.max(initial=recording.duration_s))
    return replace(warned(recording, *beats.warnings), beats_s=beats_s, duration_s=duration_s)


def _read_labels(
    path: Path, origin: Origin, study_s: float, options: ReadOptions
) -> tuple[Annotations, tuple[str, ...]]:
    from apneaflow.formats.labels.files import read_labels

    labels = read_labels(path, origin=origin, options=options)
    return delayed(labels.annotations, study_s), labels.warnings
