"""Read the signals of a file of any format."""

import re
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from apneaflow.formats.channels.loading import SignalFile, load_channels
from apneaflow.formats.channels.roles import Picks, pick_channels
from apneaflow.formats.edf.signals import open_edf
from apneaflow.formats.labels.from_marks import annotations_from_marks
from apneaflow.formats.mne_raw import is_mne_file, name_of_raw, open_mne_file, open_raw
from apneaflow.formats.options import ReadOptions
from apneaflow.formats.raw_input import unpacked_name
from apneaflow.formats.sniff import container_of
from apneaflow.formats.source import Source
from apneaflow.formats.vendors.layout import layout_of
from apneaflow.formats.wfdb.header import header_beside, header_named_by
from apneaflow.formats.wfdb.record import open_wfdb
from apneaflow.formats.words import pattern_for, plain
from apneaflow.shared.errors import InputError
from apneaflow.shared.recording import SIMULATED_MARK, Recording, Role

if TYPE_CHECKING:
    from mne.io import BaseRaw

_SPARSE_HZ = 0.2  # events lie further apart than an oximeter's samples


def read_signals(
    source: "Path | BaseRaw", *, roles: Collection[Role] | None, per_role: int, options: ReadOptions
) -> Recording:
    """Load up to `per_role` channels of each of `roles`; with None, every channel.

    A role that the file lacks is no error. A file of beats gives a recording of beats alone.
    """
    pick = partial(pick_channels, roles=roles, per_role=per_role, options=options)
    if not isinstance(source, Path):
        name = name_of_raw(source)
        file = open_raw(source, name)
        return _load(file, pick, name, name)
    path = header_named_by(source) or source
    # Some of MNE's formats are folders, and some have a header of text.
    container = "other" if is_mne_file(path) and path.is_dir() else container_of(path)
    if layout := None if path.is_dir() else layout_of(path):
        if layout.way_out:
            raise layout.refusal(path, "signals")
        if layout.signals is None:
            if layout.beats is None:
                raise _only_labels(path, options)
            return _beats_alone(path, options)
        opened = Source(path, options)
        file = layout.signals(opened)
        file = replace(file, warnings=(*opened.warnings, *file.warnings))
    elif container == "edf":
        file = open_edf(path, lambda channels: pick(channels, source=path).indices)
    elif container == "wfdb_header":
        file = open_wfdb(path)
    elif is_mne_file(path):
        file = open_mne_file(path)
    elif container in ("text", "excel"):
        return _table(path, roles, per_role, options)
    elif container == "wfdb_annotation":
        return _beats_alone(path, options)
    elif container == "xml":
        raise _only_labels(path, options)
    else:
        raise _unknown_format(path)
    return _load(file, pick, unpacked_name(path).stem, path)


def _load(file: SignalFile, pick: Callable[..., Picks], name: str, source: object) -> Recording:
    picks, channels, warnings = load_channels(file, partial(pick, source=source), source)
    scored = annotations_from_marks(file.marks, lambda fault: warnings.append(f"The file {fault}"))
    return Recording(
        name=name,
        duration_s=file.duration_s,
        channels=channels,
        available=picks.available,
        annotations=scored,
        gaps=file.gaps,
        start_time=file.start_time,
        start_date=file.start_date,
        clock_change=file.clock_change,
        warnings=tuple(dict.fromkeys((*file.warnings, *picks.warnings, *warnings))),
        simulated=any(mark.text == SIMULATED_MARK for mark in file.marks),
    )


def _table(
    path: Path, roles: Collection[Role] | None, per_role: int, options: ReadOptions
) -> Recording:
    from apneaflow.formats.labels.recognise import is_label_table
    from apneaflow.formats.samples.table import read_sample_table

    try:
        recording = read_sample_table(path, roles=roles, per_role=per_role, options=options)
    except InputError as error:
        if is_label_table(path, options):
            raise _only_labels(path, options) from None
        if unpacked_name(path).suffix.lower() not in {".edf", ".bdf"}:
            raise
        raise InputError(f"{error} It was read as a table, as it has no EDF header.") from None
    lasts = f"{pattern_for('duration')}|{pattern_for('end')}"
    has_lengths = any(
        channel.rate_hz <= _SPARSE_HZ and re.search(lasts, plain(channel.label))
        for channel in recording.available
    )
    if has_lengths and is_label_table(path, options):
        raise _only_labels(path, options)
    return recording


def _only_labels(path: Path, options: ReadOptions) -> InputError:
    """The label reader's own error, if it has one: "give it as events" would then fail."""
    from apneaflow.formats.cohort_file import has_cohort_header
    from apneaflow.formats.labels.files import read_labels

    with suppress(InputError):
        if container_of(path) != "xml" and has_cohort_header(path, options):
            return InputError(f"{path}: lists a cohort, and holds no signals. Give a night's file.")
    try:
        read_labels(path, origin=None, options=options)
    except InputError as error:
        return error
    return InputError(f"{path}: holds labels, not signals; give it as events or stages.")


def _beats_alone(path: Path, options: ReadOptions) -> Recording:
    from apneaflow.formats.beats.files import read_beats

    beats = read_beats(path, origin=None, options=options)
    return Recording(
        name=unpacked_name(path).stem,
        duration_s=float(beats.times_s[-1]),
        beats_s=beats.times_s,
        start_time=beats.start_time,
        start_date=beats.start_date,
        warnings=beats.warnings,
    )


def _unknown_format(path: Path) -> InputError:
    if path.suffix.lower() == ".dat":
        return InputError(
            f"{path}: no WFDB header lists this file. Put {header_beside(path).name} beside it."
        )
    return InputError(
        f"{path}: is damaged, or in no known format. "
        "Give EDF, BDF, WFDB, a table (CSV, text or Excel) or a file that MNE reads."
    )
