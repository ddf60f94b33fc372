"""Tables of events, of labels per window, and of sleep stages."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from apneaflow.formats import limits
from apneaflow.formats.clock import Origin
from apneaflow.formats.labels.epoch_table import EPOCH_KEYS, epoch_labels, labels_windows
from apneaflow.formats.labels.from_marks import annotations_from_marks, event_kinds, with_lengths
from apneaflow.formats.labels.hypnogram import BIDS_STAGE_KEYS, WSC_STAGE_KEY, is_stage_cell
from apneaflow.formats.labels.left_out import warn_of_others, without_odd_rows
from apneaflow.formats.labels.times import (
    DURATION_KEYS,
    END_KEYS,
    ONSET_KEYS,
    durations_s,
    onsets_s,
    with_plain_times,
)
from apneaflow.formats.labels.words import (
    exclusion_of,
    is_sequel_or_note,
    is_unscored_stage,
    kind_of,
    lights_of,
    stage_of,
)
from apneaflow.formats.marks import Mark
from apneaflow.formats.source import Source, counted
from apneaflow.formats.table.columns import Column, Header, Table, having
from apneaflow.formats.table.layout import Shape, is_value
from apneaflow.formats.table.numbers import parse_numbers
from apneaflow.formats.table.reader import read_text
from apneaflow.formats.table.time_columns import is_time
from apneaflow.formats.words import keys_for, plain
from apneaflow.shared.annotations import Annotations, Event

_NAME = keys_for("event")
_FLAG = ("apnea", "apnoea", "isapnea", "apnealabel", "apnoe", "apn")
_STAGE = (*keys_for("stage"), *BIDS_STAGE_KEYS, WSC_STAGE_KEY, "defaultstagingset")
_CHANNEL = ("channel", "channels", "ch", "signal", "input", "location", "linkedchannel", "kanal")
_LUNA_KEYS = ("class", "instance", "channel", "start", "stop", "meta")
_BY_POSITION = {
    1: ("stage",),
    2: ("onset", "stage"),
    3: ("onset", "duration", "event"),
}
_LUNA_BY_WIDTH = {
    3: ("class", "start", "stop"),
    4: ("class", "instance", "start", "stop"),
    6: _LUNA_KEYS,
}
_LUNA_START = re.compile(r"(0\+|e:)?\d[\d.,:/ -]*")


def is_label_header(headers: Sequence[Header]) -> bool:
    has_time = having(headers, (*ONSET_KEYS, *EPOCH_KEYS)) or any(map(is_time, headers))
    has_labels = having(headers, (*_NAME, *DURATION_KEYS, *END_KEYS))
    has_stages = any(header.key.endswith("stagingset") for header in headers)
    return bool(having(headers, (*_FLAG, *_STAGE)) or has_stages or (has_time and has_labels))


def _is_bare_row(cells: Sequence[str]) -> bool:
    if len(cells) == 1:
        return is_stage_cell(cells[0])
    if not is_value(cells[0]):
        return _is_luna_row(cells)
    if len(cells) == 2:  # a stage, or a line of a log such as "22:04:41  LIGHTS OUT"
        return is_stage_cell(cells[1]) or (":" in cells[0] and cells[1].lstrip("* ")[:2].isalpha())
    return len(cells) == 3


def _is_luna_row(cells: Sequence[str]) -> bool:
    keys = _LUNA_BY_WIDTH.get(len(cells))
    if keys is None or not _LUNA_START.fullmatch(cells[keys.index("start")]):
        return False
    stop = cells[keys.index("stop")]
    is_known = len(cells) == len(_LUNA_KEYS) or kind_of(cells[0]) or stage_of(cells[0])
    return bool(is_known and (stop in (".", "...", "…") or _LUNA_START.fullmatch(stop.lstrip("+"))))


LABEL_SHAPE = Shape(
    is_label_header,
    "it needs columns such as onset_s,duration_s,event or start_s,apnea or start_s,stage",
    _is_bare_row,
    long_rows="leave_out",
)


def label_text(source: Source) -> str:
    """For the readers of vendors' layouts."""
    text = read_text(source, limits.MAX_LIST_BYTES)
    check_label_lines(source, text)
    return text


def check_label_lines(source: Source, text: str) -> None:
    if text.count("\n") > limits.MAX_LABEL_LINES:
        raise source.error(
            f"has more lines than the limit of {limits.MAX_LABEL_LINES:,} for labels."
        )


def table_labels(table: Table, origin: Origin | None) -> Annotations:
    if not table.has_header:
        table = _named_by_position(table)
    flags, stage_column = table.find(_FLAG), table.find(_STAGE)
    stage_column = stage_column or next((c for c in table.columns if "stagingset" in c.key), None)
    names = _name_column(table)
    if not (names or flags or stage_column):
        names = _names_by_content(table)
    if not len(table):
        if flags or stage_column:
            raise table.source.error("has a header but no rows.")
        table.source.warn("lists no events; the night is taken as scored and free of them.")
        return Annotations(events=())
    table = with_plain_times(table, names or stage_column)
    if names and not (flags or stage_column):
        if labels_windows(table, names, origin):
            flags = names
        elif _names_stages(names):
            stage_column = names
    elif names and not flags and _lists_events(table, names):
        stage_column = None  # it gives the stage in which each event lay, not a hypnogram
    if flags is None and stage_column is None:
        return _events(table, names, origin)
    return epoch_labels(table, flags, stage_column, origin)


def _lists_events(table: Table, names: Column) -> bool:
    if not names.first_filled():
        return False
    return any(map(kind_of, names)) or table.find(DURATION_KEYS) is not None


def _names_stages(names: Column) -> bool:
    cells = list(names)
    is_stage = is_stage_cell if names.key in ("label", "class") else stage_of
    has_others = any(kind_of(c) or exclusion_of(c) == "excluded" for c in cells)
    return sum(bool(is_stage(c)) for c in cells) > 0.9 * len(cells) and not has_others


def _named_by_position(table: Table) -> Table:
    is_luna = len(table.columns) > 2 and not is_value(table.columns[0].first_filled())
    names: Sequence[str] | None = (_LUNA_BY_WIDTH if is_luna else _BY_POSITION).get(
        len(table.columns)
    )
    if names is None:
        raise table.source.error(f"has no header; {LABEL_SHAPE.expected}.")
    is_staged = (
        len(names) == 3
        and all(
            len(cell) < 3 and is_stage_cell(cell)
            for column in table.columns[1:]
            for cell in column
            if cell
        )
        and any(cell in ("0", "1", "2") for cell in table.columns[1])
    )
    if (
        (len(names) == 2 or is_staged)
        and len(table) > 1
        and np.mean(np.abs(np.diff(parse_numbers(table, table.columns[0]).values)) == 1) > 0.5
    ):
        names = ["epoch", "stage", "unused"][: len(names)]
    elif len(names) > 1 and not is_luna and _is_log(list(table.columns[1])):
        names = ["onset", "event", "unused"][: len(names)]
    if len(names) > 1:
        table.source.warn(f"has no header; its columns were read as {', '.join(names)}.")
    columns = (replace(c, label=n, key=n) for c, n in zip(table.columns, names, strict=True))
    return replace(table, columns=tuple(columns))


def _is_log(cells: list[str]) -> bool:
    """Whether events and notes stand among the stages."""
    others = [cell for cell in cells if not (is_stage_cell(cell) or is_unscored_stage(cell))]
    has_events = any(len(cell) > 2 and kind_of(cell) for cell in others)
    return has_events or (len(others) > len(cells) / 10 and any(map(stage_of, cells)))


def _name_column(table: Table) -> Column | None:
    """Of several, such as Event and Type, each row's most telling cell."""
    columns = [column for key in _NAME for column in having(table.columns, [key])]
    if not columns:
        return None
    if instances := table.find(["instance"]):  # Luna may give an apnea's type there
        pairs = zip(columns[0], instances, strict=True)
        typed = (f"{name}: {own}" if kind_of(name) == "apnea" else name for name, own in pairs)
        columns[0] = replace(columns[0], blocks=("\n".join(typed),))
    if len(columns) < 2:
        return columns[0]
    places = [[each.key for each in table.columns].index(column.key) for column in columns]
    names = (_most_telling(cells, places) for cells in zip(*columns, strict=True))
    return replace(columns[0], blocks=("\n".join(names),))


def _most_telling(cells: Sequence[str], places: Sequence[int]) -> str:
    best = max(cells, key=_how_telling)
    if kind_of(best):
        # "Arousal" and then "Apnea" is an arousal with its cause; "MA" may be "Microarousal".
        for cell, place in zip(cells, places, strict=True):
            is_first = place < places[cells.index(best)]
            if is_sequel_or_note(cell) and (is_first or best.upper() == "MA"):
                return cell
    return best


def _names_by_content(table: Table) -> Column | None:
    """Under an unknown header, the one column that holds words for events or stages."""
    columns = [
        column
        for column in table.columns
        if any(len(cell) > 1 and (kind_of(cell) or stage_of(cell)) for cell in set(column))
    ]
    if len(columns) != 1:
        return None
    table.source.warn("no header says which column names the rows; it was told by its words.")
    return columns[0]


def _kind_in_file_name(table: Table) -> str:
    """Rows without a name are apneas only in a file such as night1_apneas.csv."""
    words = plain(table.source.path.stem).split()
    words = [word for word in words if not word.isdigit() and word not in ("events", "list")]
    kind = kind_of(" ".join(words[-2:])) if words and kind_of(words[-1]) else None
    if kind is None:
        raise table.source.error(
            "does not say what its rows are; add a column event, with names such as "
            "Obstructive apnea, or a column stage."
        )
    table.source.warn(f"does not name its events; by the file's name they were taken as '{kind}'.")
    return kind


def _how_telling(cell: str) -> tuple[bool, ...]:
    kind = kind_of(cell)
    # "Obstructive" beside "Hypopnea" is no apnea.
    return kind == "hypopnea", kind not in (None, "apnea"), bool(kind or stage_of(cell)), bool(cell)


def _events(table: Table, names: Column | None, origin: Origin | None) -> Annotations:
    source = table.source
    onsets, durations = onsets_s(table, origin), durations_s(table)
    if onsets is None:
        raise source.error("has no column of onsets, such as onset_s.")
    texts = list(names) if names else [_kind_in_file_name(table)] * len(table)
    lengths = np.full(len(table), np.nan) if durations is None else durations
    if origin and origin.clock_change:  # an event's end may lie after the change
        shift_s = origin.clock_change.shift_s
        lengths = np.where(np.abs(lengths - shift_s - 150) < 150, lengths - shift_s, lengths)
    channels = table.find(_CHANNEL) or [""] * len(table)
    rows = zip(onsets.tolist(), lengths.tolist(), texts, channels, strict=True)
    timed = with_lengths([Mark(*row[:3], channel=row[3]) for row in rows], source.warn)
    marks = [mark or Mark(np.nan, np.nan, "") for mark in timed]
    kinds, lengths = event_kinds(marks), np.array([mark.duration_s for mark in marks])
    is_event = np.array([kind is not None for kind in kinds])
    is_stage = np.array([stage_of(mark.text) is not None for mark in marks])
    if durations is None and is_event.any() and np.isnan(lengths[is_event]).all():
        raise source.error("gives no duration or end of its events; add a column duration_s.")
    durations = lengths
    is_excluded = np.array([exclusion_of(mark.text, mark.channel) is not None for mark in marks])
    is_used = np.array([mark is None or lights_of(mark.text) is not None for mark in timed])
    is_other = ~(is_event | is_stage | is_used | (is_excluded & (durations > 0)))
    # Apart, so that sound stages do not make up for events that are all lost.
    kept = without_odd_rows(table, ~np.isnan(onsets), "time", is_event)
    kept &= without_odd_rows(table, ~np.isnan(onsets), "time", is_stage)
    kept &= without_odd_rows(table, durations >= 0, "duration", is_event & kept)
    is_event &= kept
    onsets = np.where(kept, onsets, np.nan)
    if is_event.any() and np.median(durations[is_event]) > 600:
        raise source.error(
            f"its events would last {np.median(durations[is_event]):,.0f} s; name the unit in "
            "the header, as in duration_ms, or set the reading option time_unit."
        )
    if names:
        warn_of_others(table, names, is_other)
    events = [
        Event(mark.onset_s, mark.duration_s, kind)
        for mark, kind, is_kept in zip(marks, kinds, kept, strict=True)
        if kind and is_kept
    ]
    usable = ~np.isnan(onsets) & (is_event | np.array([not kind_of(m.text) for m in marks]))
    found = annotations_from_marks(
        [replace(m, duration_s=float(np.nan_to_num(m.duration_s))) for m in compress(marks, usable)]
    )
    if reasons := table.find(["reason"]):
        given = {
            m.onset_s: why for m, why in compress(zip(marks, reasons, strict=True), is_excluded)
        }
        spans = (replace(s, reason=given.get(s.onset_s) or s.reason) for s in found.excluded)
        found = replace(found, excluded=tuple(spans))
    distinct = tuple(sorted(dict.fromkeys(events), key=lambda event: event.onset_s))
    if len(distinct) < len(events):
        source.warn(f"left out {counted(len(events) - len(distinct), 'repeated event')}.")
    if table.find(["madeby"]) and is_excluded.all():  # our own file, of a night without events
        return replace(found, events=distinct)
    return replace(found, events=distinct or found.events)
