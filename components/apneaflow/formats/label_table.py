"""Tables of events, of labels per window, and of sleep stages."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from apneaflow.formats.clock import Origin, since_start
from apneaflow.formats.hypnogram import EPOCH_S, epoch_spans, is_stage_cell, stages_of
from apneaflow.formats.label_words import kind_of, stage_of
from apneaflow.formats.mark_labels import annotations_from_marks
from apneaflow.formats.marks import Mark
from apneaflow.formats.sample_grid import time_order
from apneaflow.formats.table.columns import Column, Header, Table, having, key_of
from apneaflow.formats.table.layout import Shape, is_value
from apneaflow.formats.table.numbers import is_missing, parse_numbers
from apneaflow.formats.table.source import counted
from apneaflow.formats.table.stamps import DAY_S, parse_stamps
from apneaflow.formats.table.time_columns import (
    is_time,
    is_written,
    read_times,
    stated_unit_s,
    time_columns,
)
from apneaflow.shared.annotations import Annotations, Event, EventKind, WindowLabels
from apneaflow.shared.arrays import Floats, Mask

_ONSET = (
    "onset", "start", "begin", "onsettime", "starttime", "begintime", "eventstart", "eventonset",
    "windowstart", "epochstart", "onsetsample", "startsample", "beginn", "startzeit", "debut",
    "inicio", "from",
)  # fmt: skip
_END = (
    "end",
    "stop",
    "endtime",
    "stoptime",
    "eventend",
    "endsample",
    "ende",
    "fin",
    "offset",
    "to",
)
_DURATION = ("duration", "dur", "length", "eventduration", "dauer", "duree", "duracion", "duur")
_NAME = (
    "event", "eventtype", "eventname", "eventconcept", "kind", "type", "name", "annotation",
    "annotations", "description", "label", "trialtype", "class", "text", "ereignis", "typ",
    "evento", "tipo", "evenement",
)  # fmt: skip
_FLAG = ("apnea", "apnoea", "isapnea", "apnealabel", "apnoe", "apn")
_STAGE = ("stage", "stages", "sleepstage", "sleepstages", "hypnogram", "stadium", "schlafstadium")
_EPOCH = ("epoch", "epochs", "epochnumber", "epochno", "epochindex", "epoche", "minute", "window")
_YES = re.compile(r"1|true|yes|y|a|ja|oui|si|wahr|vrai")
_NO = re.compile(r"0|false|no|n|normal|none|noapnea|nonapnea|nein|non|falsch|faux")


def is_label_header(headers: Sequence[Header]) -> bool:
    has_time = having(headers, (*_ONSET, *_EPOCH)) or any(map(is_time, headers))
    has_labels = having(headers, (*_NAME, *_DURATION, *_END))
    return bool(having(headers, (*_FLAG, *_STAGE)) or (has_time and has_labels))


def _is_bare_row(cells: Sequence[str]) -> bool:
    if len(cells) == 1:
        return is_stage_cell(cells[0])
    return len(cells) <= 3 and is_value(cells[0]) and (len(cells) == 3 or is_stage_cell(cells[1]))


LABEL_SHAPE = Shape(
    is_label_header,
    "it needs columns such as onset_s,duration_s,event or start_s,apnea or start_s,stage",
    _is_bare_row,
)


def table_labels(table: Table, origin: Origin | None) -> Annotations:
    if not table.has_header:
        table = _named_by_position(table)
    flags, stage_column = table.find(_FLAG), table.find(_STAGE)
    names = _name_column(table)
    if not len(table):
        if flags or stage_column:
            raise table.source.error("has a header but no rows.")
        table.source.warn("lists no events; the night is taken as scored and free of them.")
        return Annotations(events=())
    if (
        names
        and not (flags or stage_column)
        and all(map(_is_flag, names))
        and _is_even(table, origin)
    ):
        flags, names = names, None
    elif names and not stage_column and sum(map(is_stage_cell, names)) > 0.9 * len(table):
        if not any(map(kind_of, names)):
            stage_column, names = names, None
    if flags is None and (stage_column is None or (names and any(map(kind_of, names)))):
        return _events(table, names, origin)
    return _epochs(table, flags, stage_column, origin)


def _named_by_position(table: Table) -> Table:
    keys = {1: ["stage"], 2: ["onset", "stage"], 3: ["onset", "duration", "event"]}
    names = keys.get(len(table.columns))
    if names is None:
        raise table.source.error(f"has no header; {LABEL_SHAPE.expected}.")
    if len(names) == 2 and np.all(np.diff(parse_numbers(table, table.columns[0]).values) == 1):
        names = ["epoch", "stage"]
    if len(names) > 1:
        table.source.warn(f"has no header; its columns were read as {', '.join(names)}.")
    columns = (replace(c, label=n, key=n) for c, n in zip(table.columns, names, strict=True))
    return replace(table, columns=tuple(columns))


def _name_column(table: Table) -> Column | None:
    """Of several, such as Type and Name, the one that tells the most kinds apart."""
    columns = [column for key in _NAME for column in having(table.columns, [key])]
    return max(columns, key=lambda c: len({kind_of(t) or stage_of(t) for t in c}), default=None)


def _flag_key(cell: str) -> str:
    try:
        return f"{float(cell.replace(',', '.').replace('−', '-')):g}"
    except ValueError:
        return key_of(cell)


def _is_flag(cell: str) -> bool:
    key = _flag_key(cell)
    return bool(is_missing(cell) or _YES.fullmatch(key) or _NO.fullmatch(key) or kind_of(cell))


def _is_even(table: Table, origin: Origin | None) -> bool:
    """Whether the rows are windows, some of them normal, rather than events."""
    names = _name_column(table) or ()
    if not any(_NO.fullmatch(_flag_key(cell)) for cell in names):
        return False
    onsets = _onsets(table, origin)
    steps = np.diff(np.unique(onsets)) if onsets is not None else np.ones(1)
    return len(steps) > 0 and bool(np.mean(np.isclose(steps, steps.min())) > 0.8)


def _onset_column(table: Table) -> Column | None:
    columns = [*having(table.columns, _ONSET), *time_columns(table)]
    # Seconds need no clock, so they go before a time of day.
    return min((c for c in columns if c.first_filled()), key=is_written, default=None)


def _onsets(table: Table, origin: Origin | None) -> Floats | None:
    column = _onset_column(table)
    return None if column is None else since_start(table.source, read_times(table, column), origin)


def _durations(table: Table) -> Floats | None:
    onset = _onset_column(table)
    if column := table.find(_DURATION):
        if is_written(column):
            stamps = parse_stamps(column)
            has_hours = stamps.counts_minutes or column.first_filled().count(":") > 1
            return stamps.seconds if has_hours else stamps.seconds / 60
        numbers = parse_numbers(table, column)
        return numbers.values * (stated_unit_s(table, column, numbers.unit) or 1)
    ends = [c for c in having(table.columns, _END) if onset and is_written(c) == is_written(onset)]
    if onset is None or not ends:
        return None
    if is_written(onset):
        return np.round((parse_stamps(ends[0]).seconds - parse_stamps(onset).seconds) % DAY_S, 6)
    start, end = (
        read_times(table, onset),
        read_times(table, replace(ends[0], unit=ends[0].unit or onset.unit)),
    )
    lengths = end.seconds - start.seconds
    return np.round(lengths % DAY_S if start.by_clock else lengths, 6)


def _require(table: Table, is_sound: Mask, what: str) -> None:
    if not is_sound.all():
        raise table.source.error(f"line {table.lines[np.argmin(is_sound)]} has no valid {what}.")


def _events(table: Table, names: Column | None, origin: Origin | None) -> Annotations:
    source = table.source
    onsets, durations = _onsets(table, origin), _durations(table)
    if onsets is None:
        raise source.error("has no column of onsets, such as onset_s.")
    texts = list(names) if names else ["apnea"] * len(table)
    if names is None:
        source.warn("does not name its events; each row was taken as an apnea of unknown type.")
    is_event = np.array([kind_of(text) is not None for text in texts])
    is_stage = np.array([stage_of(text) is not None for text in texts])
    if durations is None:
        if is_event.any():
            raise source.error("gives no duration or end of its events; add a column duration_s.")
        durations = np.zeros(len(table))
    _require(table, ~np.isnan(onsets) | ~(is_event | is_stage), "time")
    _require(table, (durations >= 0) | ~is_event, "duration")
    if is_event.any() and np.median(durations[is_event]) > 600:
        raise source.error(
            f"its events would last {np.median(durations[is_event]):,.0f} s; name the unit in "
            "the header, as in duration_ms, or set the reading option time_unit."
        )
    if others := int(np.sum(~is_event & ~is_stage)):
        source.warn(f"left out {counted(others, 'row')} with no apnea, hypopnea or stage.")
    rows = list(zip(onsets.tolist(), np.nan_to_num(durations).tolist(), texts, strict=True))
    found = annotations_from_marks([Mark(*row) for row in rows if not np.isnan(row[0])])
    events = [Event(onset, length, kind) for onset, length, text in rows if (kind := kind_of(text))]
    distinct = tuple(sorted(dict.fromkeys(events), key=lambda event: event.onset_s))
    if len(distinct) < len(events):
        source.warn(f"left out {counted(len(events) - len(distinct), 'repeated event')}.")
    return replace(found, events=distinct or found.events)


def _epochs(
    table: Table, flags: Column | None, stage_column: Column | None, origin: Origin | None
) -> Annotations:
    source = table.source
    starts = _onsets(table, origin)
    if starts is None:
        starts = _counted_starts(table, needs_length=flags is not None)
    _require(table, ~np.isnan(starts), "time")
    rows = time_order(source, starts)
    durations = _durations(table)
    if durations is not None:
        _require(table, durations > 0, "duration")
    starts, durations = starts[rows], None if durations is None else durations[rows]
    annotations = Annotations()
    if flags is not None:
        kinds = [_flag(table, flags, row, cell) for row, cell in enumerate(flags)]
        labels = _window_labels(table, starts, durations, [kinds[row] for row in rows])
        annotations = replace(annotations, window_labels=labels)
    if stage_column is not None:
        cells = list(stage_column)
        cells = [cells[row] for row in rows]
        if durations is None:
            durations = _stage_lengths(table, starts, cells)
        spans = epoch_spans(starts, durations, stages_of(source, cells))
        annotations = replace(annotations, stages=spans)
    return annotations


def _counted_starts(table: Table, *, needs_length: bool) -> Floats:
    source, counter = table.source, table.find(_EPOCH)
    length = 60.0 if counter and counter.key == "minute" else source.options.epoch_s
    if length is None and needs_length:
        raise source.error("has no start_s column; add one, or set the reading option epoch_s.")
    if counter is not None:
        numbers = parse_numbers(table, counter).values
        _require(table, ~np.isnan(numbers), "epoch number")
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
    if unscored := sum(not is_scored for is_scored, _ in flags):
        source.warn(f"{counted(unscored, 'window')} with no label stay unscored.")
    return WindowLabels(np.array(list(labels)), length, tuple(labels.values()))
