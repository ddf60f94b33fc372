"""Tables with one row an epoch: labels per window, sleep stages, or both."""

import re
from dataclasses import replace

import numpy as np

from apneaflow.formats.alignment import UntimedStages
from apneaflow.formats.clock import Origin
from apneaflow.formats.labels.from_marks import analysed_time
from apneaflow.formats.labels.hypnogram import EPOCH_S, epoch_spans, is_stage_cell, stages_of
from apneaflow.formats.labels.left_out import warn_of_others, without_odd_rows
from apneaflow.formats.labels.times import durations_s, onsets_s, require_valid, runs_s
from apneaflow.formats.labels.words import kind_of, lights_of
from apneaflow.formats.marks import Mark
from apneaflow.formats.samples.grid import time_order
from apneaflow.formats.source import counted
from apneaflow.formats.table.columns import Column, Table, key_of
from apneaflow.formats.table.numbers import is_missing, parse_numbers
from apneaflow.shared.annotations import Annotations, EventKind, WindowLabels
from apneaflow.shared.arrays import Floats

EPOCH_KEYS = (
    "epoch", "epochs", "epochnumber", "epochno", "epochindex", "epoche", "minute", "window",
)  # fmt: skip
_YES = re.compile(r"1|true|yes|y|a|ja|oui|si|wahr|vrai")
_NO = re.compile(r"0|false|no|n|normal|none|noapnea|nonapnea|nein|non|falsch|faux")


def epoch_labels(
    table: Table, flags: Column | None, stage_column: Column | None, origin: Origin | None
) -> Annotations:
    source = table.source
    starts, durations = onsets_s(table, origin), durations_s(table)
    is_untimed = starts is None and durations is None and not source.options.epoch_s
    if starts is None and flags is None and (runs := runs_s(table, durations, _counts_rows(table))):
        (starts, durations), is_untimed = runs, False
    if starts is None:
        starts = _counted_starts(table, needs_length=flags is not None)
    kept, annotations = np.ones(len(table), bool), Annotations()
    if flags is None and stage_column is not None and not is_untimed:
        notes = zip(starts.tolist(), stage_column, strict=True)
        annotations = analysed_time([Mark(at, 0, text) for at, text in notes if not np.isnan(at)])
        kept = np.array([lights_of(cell) is None for cell in stage_column])
        if lit := int((~kept).sum()):
            source.warn(
                f"left out {counted(lit, 'row')} from the stages, and took "
                f"{'it' if lit == 1 else 'them'} as Lights off or Lights on."
            )
        if durations is not None:
            is_stage = (durations > 0) | np.array([is_stage_cell(cell) for cell in stage_column])
            warn_of_others(table, stage_column, kept & ~is_stage)
            kept &= is_stage
    kept &= without_odd_rows(table, ~np.isnan(starts), "time", kept)
    if durations is not None:
        kept &= without_odd_rows(table, durations > 0, "duration", kept)
    if not kept.any():
        raise source.error("has no row with a time and a duration.")
    rows = np.flatnonzero(kept)[time_order(source, starts[kept])]
    starts, durations = starts[rows], None if durations is None else durations[rows]
    if flags is not None:
        kinds = [_flag(table, flags, row, cell) for row, cell in enumerate(flags)]
        if hypopneas := table.find(["hypopnea", "hypopnoea"]):
            marked = (_flag(table, hypopneas, row, cell)[1] for row, cell in enumerate(hypopneas))
            kinds = [
                (True, "hypopnea") if hypopnea and not flag[1] else flag
                for flag, hypopnea in zip(kinds, marked, strict=True)
            ]
        labels = _window_labels(table, starts, durations, [kinds[row] for row in rows])
        annotations = replace(annotations, window_labels=labels)
    if stage_column is not None:
        cells = list(stage_column)
        cells = [cells[row] for row in rows]
        if durations is None:
            durations = _stage_lengths(table, starts, cells)
        spans = epoch_spans(starts, durations, stages_of(source, cells, stage_column.key))
        if is_untimed and not table.find(["minute"]):
            spans = UntimedStages(spans, source.path, round(starts[-1] / EPOCH_S) + 1)
        annotations = replace(annotations, stages=spans)
    return annotations


def _counts_rows(table: Table) -> bool:
    """False if a column of epoch numbers skips some, and so says where each row begins."""
    counter = table.find(EPOCH_KEYS)
    return counter is None or bool(np.all(np.diff(parse_numbers(table, counter).values) == 1))


def _counted_starts(table: Table, *, needs_length: bool) -> Floats:
    source, counter = table.source, table.find(EPOCH_KEYS)
    length = 60.0 if counter and counter.key == "minute" else source.options.epoch_s
    if length is None and needs_length:
        raise source.error("has no start_s column; add one, or set the reading option epoch_s.")
    if counter is not None:
        numbers = parse_numbers(table, counter).values
        require_valid(table, ~np.isnan(numbers), "epoch number")
        return (numbers - min(numbers.min(), 1)) * (length or EPOCH_S)
    if np.any(np.diff(table.lines) > 1):
        source.warn("has empty lines between its rows; they were not counted as epochs.")
    return np.arange(len(table)) * (length or EPOCH_S)


def _step_s(table: Table, starts: Floats) -> float | None:
    steps, counts = np.unique(np.round(np.diff(np.unique(starts)), 3), return_counts=True)
    return table.source.options.epoch_s or (float(steps[np.argmax(counts)]) if len(steps) else None)


def _stage_lengths(table: Table, starts: Floats, cells: list[str]) -> Floats:
    """One epoch each, unless the table lists only the changes of stage."""
    lists_changes = len(cells) > 1 and all(map(str.__ne__, cells, cells[1:]))
    if lists_changes and len(set(np.diff(starts).round(3))) > 1:
        return np.diff(starts, append=starts[-1] + (table.source.options.epoch_s or EPOCH_S))
    return np.full(len(starts), _step_s(table, starts) or EPOCH_S)


def _flag_key(cell: str) -> str:
    try:
        return f"{float(cell.replace(',', '.').replace('−', '-')):g}"
    except ValueError:
        return key_of(cell)


def _flag(table: Table, column: Column, row: int, cell: str) -> tuple[bool, EventKind | None]:
    """Whether the window was scored, and its label."""
    key = _flag_key(cell)
    if _NO.fullmatch(key):
        return True, None
    if is_missing(cell) or key == "-1":
        return False, None
    if kind := "apnea" if _YES.fullmatch(key) else kind_of(cell):
        return True, kind
    raise table.source.error(f"{table.cite(column, row)} is neither 0 nor 1.")


def _window_labels(
    table: Table,
    starts: Floats,
    durations: Floats | None,
    flags: list[tuple[bool, EventKind | None]],
) -> WindowLabels:
    source = table.source
    length = _step_s(table, starts) if durations is None else float(np.median(durations))
    if length is None:
        raise source.error("has one window only; set the reading option epoch_s to its length.")
    labels: dict[float, EventKind | None] = {}
    for start, (is_scored, kind) in zip(starts.tolist(), flags, strict=True):
        if is_scored and labels.setdefault(start, kind) != kind:
            raise source.error(f"gives the window at {start:g} s two different labels.")
    if np.any(np.diff(list(labels)) < length - 0.01) or (
        durations is not None and np.ptp(durations[:-1] if len(durations) > 1 else durations) > 0.01
    ):
        raise source.error(
            "its windows overlap or differ in length; list events as onset_s,duration_s,event."
        )
    if not labels:
        raise source.error("has no label in any of its windows.")
    if unscored := sum(not is_scored for is_scored, _ in flags):
        source.warn(f"{counted(unscored, 'window')} with no label stay unscored.")
    return WindowLabels(np.array(list(labels)), length, tuple(labels.values()))


def labels_windows(table: Table, column: Column, origin: Origin | None) -> bool:
    """Whether a column of names labels even windows, some of them normal, rather than events."""
    keys = {cell: _flag_key(cell) for cell in set(column) if not is_missing(cell)}
    others = [cell for cell, key in keys.items() if not _NO.fullmatch(key)]
    has_normal = len(others) < len(keys) or (column.key == "label" and set(keys.values()) == {"1"})
    if not has_normal or not all(_YES.fullmatch(keys[c]) or kind_of(c) for c in others):
        return False
    starts = onsets_s(table, origin)
    steps = np.ones(1) if starts is None else np.diff(np.unique(starts))
    return len(steps) > 0 and bool(np.mean(np.isclose(steps, steps.min())) > 0.8)
