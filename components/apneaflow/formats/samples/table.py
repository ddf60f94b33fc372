"""Tables of samples, such as the exports of oximeters and chest straps."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from apneaflow.formats import limits
from apneaflow.formats.beats.table import beat_times, has_beat_column, holds_beats
from apneaflow.formats.channels.loading import to_channels
from apneaflow.formats.channels.roles import (
    distinct_labels,
    pick_channels,
    without_role,
)
from apneaflow.formats.labels.table import is_label_header
from apneaflow.formats.options import ReadOptions
from apneaflow.formats.raw_input import size_of, unpacked_name
from apneaflow.formats.samples.grid import COUNTER_KEYS, Grid, asked_keys, time_axis
from apneaflow.formats.samples.unknown_words import (
    RING_WIDTHS,
    column_role,
    ring_roles,
    role_by_file_name,
    without_title,
)
from apneaflow.formats.source import Source
from apneaflow.formats.table.columns import Column, Header, Table, key_of
from apneaflow.formats.table.layout import Shape, find_layout
from apneaflow.formats.table.numbers import is_missing, numbers_or_missing
from apneaflow.formats.table.reader import read_sheets, table_in, without_cut_row
from apneaflow.formats.table.time_columns import is_time
from apneaflow.shared.arrays import Floats
from apneaflow.shared.errors import InputError
from apneaflow.shared.recording import INPUT_ROLES, ChannelInfo, Recording, Role

_NOT_CHANNELS = {"", "session", "samplerate", "timezone", "unnamed0", *COUNTER_KEYS}
_NUMBER_START = re.compile(r"['(+−-]?[.,]?\d")


def read_sample_table(
    path: Path, *, roles: Collection[Role] | None, per_role: int, options: ReadOptions
) -> Recording:
    """With `roles` None every channel is loaded. A table of beats gives beats alone."""
    source = Source(path, options)
    table = without_title(without_cut_row(_table_of(source)))
    if not len(table):
        raise source.error("has a header but no rows.")
    if not table.has_header or (not _has_waveform_or_spo2(table) and holds_beats(table)):
        return _beats_alone(table)
    columns = {c: _role(c) for c in _channel_columns(table)} | ring_roles(table)
    columns |= role_by_file_name(table, columns)
    if not any(columns.values()) and is_label_header(table.columns):
        raise source.error("holds labels, not signals; give it as events or stages.")
    if not columns:
        counter = table.find(["sample", "samples"])
        way_out = (
            f" If '{counter.label}' is one, name it: --channel ecg={counter.label}."
            if counter
            else ""
        )
        raise source.error(f"has no column of samples.{way_out}")
    limits.check_channel_count(len(columns), path)
    grid, origin = time_axis(table)
    return replace(
        _load(table, columns, grid, roles, per_role),
        start_time=origin.start_time,
        start_date=origin.start_date,
        clock_change=origin.clock_change,
    )


def _table_of(source: Source) -> Table:
    shape = Shape(
        partial(_is_header, options=source.options),
        "it needs a header that names a time column and signals, such as Time,SpO2,Pulse",
        long_rows="leave_out",
    )
    sheets = read_sheets(source, limits.MAX_TABLE_BYTES)
    try:
        return table_in(source, sheets, shape)
    except InputError:
        ring = replace(shape, is_header=lambda cells: len(cells) in RING_WIDTHS, is_bare_row=None)
        if any(find_layout(s, shape) for s in sheets) or not find_layout(sheets[0], ring):
            raise
        table = table_in(source, sheets, ring)
        if not ring_roles(table):
            raise
    # With no known word in it, the line may be a title, so none of it is kept.
    names = ["time", *(f"column {number}" for number in range(2, len(table.columns) + 1))]
    columns = (
        Column(n, "", key_of(n), c.blocks) for n, c in zip(names, table.columns, strict=True)
    )
    return replace(table, columns=tuple(columns))


def _role(header: Header) -> Role | None:
    if header.key == "beats" and header.unit == "min":  # Masimo's "Beats / min"
        return "pulse_rate"
    return column_role(header)


def _is_header(headers: Sequence[Header], options: ReadOptions) -> bool:
    asked_for = asked_keys(options)
    return (
        has_beat_column(headers)
        or is_label_header(headers)
        or any(
            is_time(h) or _role(h) or h.key in asked_for or h.key in COUNTER_KEYS for h in headers
        )
    )


def _has_waveform_or_spo2(table: Table) -> bool:
    return any(_role(column) not in (None, "pulse_rate") for column in table.columns)


def _beats_alone(table: Table) -> Recording:
    times = beat_times(table)
    beats_s, origin = times.since_own_start(), times.origin()
    return Recording(
        name=unpacked_name(table.source.path).stem,
        duration_s=float(beats_s[-1]),
        beats_s=beats_s,
        start_time=origin.start_time,
        start_date=origin.start_date,
        warnings=tuple(table.source.warnings),
    )


def _channel_columns(table: Table) -> list[Column]:
    others = _NOT_CHANNELS - asked_keys(table.source.options)
    named = [c for c in table.columns if c.key not in others and not is_time(c)]
    return [column for column in named if _holds_numbers(column)]


def _holds_numbers(column: Column) -> bool:
    cells = list(islice((cell for cell in column if not is_missing(cell)), 20))
    numbers = sum(bool(_NUMBER_START.match(cell)) and ":" not in cell for cell in cells)
    return numbers > len(cells) / 2 or _role(column) is not None


def _load(
    table: Table,
    found: Mapping[Column, Role | None],
    grid: Grid,
    roles: Collection[Role] | None,
    per_role: int,
) -> Recording:
    source, columns = table.source, list(found)
    infos = [
        _info(label, column, found[column], grid.rate_hz)
        for label, column in zip(distinct_labels(c.label for c in columns), columns, strict=True)
    ]
    picks = pick_channels(
        infos,
        roles=roles,
        per_role=per_role,
        options=_with_bare_labels(source.options, columns),
        source=source.path,
    )
    limits.check_duration(len(grid) / grid.rate_hz, source.path)
    limits.check_samples(
        len(grid) * len(picks.indices), source.path, stored_bytes=size_of(source.path)
    )
    channels, available, warnings = [], list(picks.available), list(picks.warnings)

    def samples_of(index: int) -> Floats:
        return grid.place(numbers_or_missing(table, columns[index]).values)

    for index in picks.indices:
        info = picks.available[index]
        try:
            numbers = numbers_or_missing(table, columns[index])
        except InputError as error:
            if not _is_spare(info, [picks.available[i] for i in picks.indices], source.options):
                raise
            cause = str(error).removeprefix(f"{source.path}: ")
            source.warn(f"left out the column '{info.label}': {cause}")
            available[index] = without_role(info, "it cannot be read")
            continue
        samples, stride = _at_own_rate(grid.place(numbers.values))
        available[index] = replace(
            info, unit=info.unit or numbers.unit, rate_hz=info.rate_hz / stride
        )
        own, notes = to_channels(
            replace(picks, available=tuple(available)), index, samples, samples_of
        )
        channels += own
        warnings += notes
    return Recording(
        name=unpacked_name(source.path).stem,
        duration_s=len(grid) / grid.rate_hz,
        channels=tuple(channels),
        available=tuple(available),
        gaps=grid.gaps(),
        warnings=(*source.warnings, *warnings),
    )


def _is_spare(info: ChannelInfo, loaded: Sequence[ChannelInfo], options: ReadOptions) -> bool:
    """Whether the night can be scored without it."""
    if info.role in options.channels:
        return False
    better = {None: ("spo2", "airflow", "ecg"), "spo2": (), "airflow": ()}
    role = info.role if info.role in INPUT_ROLES else None
    return any(other.role in better.get(role, ("spo2", "airflow")) for other in loaded)


def _at_own_rate(samples: Floats) -> tuple[Floats, int]:
    """Beside a waveform, a slow signal such as SpO2 fills only every so many rows."""
    filled = np.flatnonzero(~np.isnan(samples))
    if not 5 < len(filled) <= (len(samples) + 1) / 2:
        return samples, 1
    steps = np.diff(filled)
    stride, usual = int(np.gcd.reduce(steps)), int(np.quantile(steps, 0.5, method="lower"))
    slip = max(1, usual // 10)
    if stride == usual or np.mean(np.abs(steps - usual) <= slip) < 0.8:
        return samples[filled[0] % stride :: stride], stride
    # The device's clock slips against the rows', so each sample takes the nearest reading.
    places = np.arange(filled[0] % usual, len(samples), usual)
    nearest = filled[np.searchsorted((filled[1:] + filled[:-1]) / 2, places)]
    return np.where(np.abs(nearest - places) <= (usual + slip) / 2, samples[nearest], np.nan), usual


def _info(label: str, column: Column, role: Role | None, rate_hz: float) -> ChannelInfo:
    if column.key == "resp" and rate_hz <= 1:  # among a monitor's numbers, the breathing rate
        role = None
    return ChannelInfo(label, role, rate_hz, "bpm" if column.key == "beats" else column.unit)


def _with_bare_labels(options: ReadOptions, columns: list[Column]) -> ReadOptions:
    """A channel may be asked for with its unit, as the header spells it."""
    labels = {key_of(column.label + column.unit): column.label for column in columns if column.unit}
    channels = {role: labels.get(key_of(label), label) for role, label in options.channels.items()}
    return options.model_copy(update={"channels": channels})
