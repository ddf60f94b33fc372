"""Interpret annotations' text as events, labels per window, sleep stages and time to leave out."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import repeat

import numpy as np

from apneaflow.formats.labels.hypnogram import EPOCH_S, epoch_spans
from apneaflow.formats.labels.words import (
    edge_of,
    exclusion_of,
    is_unscored_stage,
    kind_of,
    lights_of,
    other_words,
    shows_breathing_was_scored,
    stage_of,
    stated_length,
    words_of,
)
from apneaflow.formats.marks import Mark
from apneaflow.formats.source import counted
from apneaflow.shared.annotations import (
    Annotations,
    Event,
    EventKind,
    Span,
    Stage,
    StageSpan,
    WindowLabels,
)
from apneaflow.shared.arrays import Floats

_MINUTE_S = 60.0
_NOTE_S = 3  # programs give a note a second or two, and no event is that short
_SHORTEST_APNEA_S = 10
_SHORTEST_DARK_S = 600
_SLPDB_STAGES: dict[str, Stage | None] = {
    "W": "wake", "1": "n1", "2": "n2", "3": "n3", "4": "n3", "R": "rem", "M": None, "MT": None,
}  # fmt: skip
# Apneas come first: an epoch that holds both an apnea and a hypopnea is labelled by the apnea.
_SLPDB_KINDS: dict[str, EventKind] = {
    "OA": "obstructive", "X": "obstructive", "CA": "central", "CAA": "central",
    "H": "hypopnea", "HA": "hypopnea",
}  # fmt: skip


def annotations_from_marks(
    marks: Sequence[Mark], warn: Callable[[str], None] = lambda _: None
) -> Annotations:
    """With no sign that breathing was scored, `events` is None rather than empty."""
    ordered = sorted(marks, key=lambda mark: mark.onset_s)
    if per_window := _apnea_ecg_minutes(ordered) or _slpdb_epochs(ordered):
        return per_window
    ordered = [mark for mark in with_lengths(ordered, warn) if mark and mark.text]
    events = tuple(
        Event(mark.onset_s, mark.duration_s, kind)
        for mark, kind in zip(ordered, event_kinds(ordered), strict=True)
        if kind and not _is_lone_letter(mark)
    )
    is_scored = events or any(
        shows_breathing_was_scored(mark.text) and not kind_of(mark.text) for mark in ordered
    )
    return replace(
        analysed_time(ordered),
        events=tuple(dict.fromkeys(events)) if is_scored else None,
        stages=_stage_spans(ordered) or None,
    )


def with_lengths(marks: Sequence[Mark], warn: Callable[[str], None]) -> list[Mark | None]:
    """Each mark with the length that its text or a closing mark gives; None for a closing mark."""
    timed: list[Mark | None] = list(marks)
    opened: dict[tuple[str, str], int] = {}
    lone = 0
    for at in sorted(range(len(marks)), key=lambda at: marks[at].onset_s):
        mark = marks[at]
        text, length_s = stated_length(mark.text)
        if length_s > 0:
            has_own = mark.duration_s >= _NOTE_S
            timed[at] = replace(
                mark, text=text, duration_s=mark.duration_s if has_own else length_s
            )
        elif not mark.duration_s >= _NOTE_S and (edge := edge_of(text)):
            name, opens = edge
            if not (kind_of(name) or exclusion_of(name)):
                continue
            first = opened.pop(key := (words_of(name), mark.channel), None)
            if opens:
                opened[key] = at
            elif first is not None:
                length_s = round(mark.onset_s - marks[first].onset_s, 6)
                timed[first], timed[at] = (
                    replace(marks[first], text=name, duration_s=length_s),
                    None,
                )
            elif kind_of(name):
                timed[at] = None
            lone += opens == (first is not None) and kind_of(name) is not None
    if lone := lone + sum(kind_of(name) is not None for name, _ in opened):
        warn(
            f"has {counted(lone, 'mark')} of an event's start or end without the other; "
            "a start counts as an event of 0 s, and an end was left out."
        )
    return timed


def event_kinds(marks: Sequence[Mark]) -> list[EventKind | None]:
    """As `kind_of`, and by the company that a name keeps."""
    kinds = [kind_of(mark.text) for mark in marks]
    named = [mark for mark, kind in zip(marks, kinds, strict=True) if kind]
    have_lengths = any(mark.duration_s >= _NOTE_S for mark in named)
    # MA is a mixed apnea beside OA and CA, and a microarousal if it is too short for an apnea.
    codes = {words_of(mark.text) for mark in named}
    lengths = [m.duration_s for m in named if words_of(m.text) == "ma" and m.duration_s > 0]
    is_arousal = lengths and np.median(lengths) < _SHORTEST_APNEA_S and not codes & {"oa", "ca"}

    def is_event(mark: Mark) -> bool:
        if mark.duration_s >= _NOTE_S:
            return not (is_arousal and words_of(mark.text) == "ma")
        return other_words(mark.text) < (1 if have_lengths else 3)

    return [kind if kind and is_event(m) else None for m, kind in zip(marks, kinds, strict=True)]


def analysed_time(marks: Sequence[Mark]) -> Annotations:
    """The first lights off, the last lights on, and the excluded or lit time between them."""
    switches, excluded = [], []
    for mark in marks:
        if state := lights_of(mark.text):
            switches.append((mark.onset_s, state))
            if state == "off" and mark.duration_s >= _SHORTEST_DARK_S:
                switches.append((mark.onset_s + mark.duration_s, "on"))
        elif mark.duration_s > 0 and (reason := exclusion_of(mark.text, mark.channel)):
            excluded.append(Span(mark.onset_s, mark.duration_s, reason))
    off_s = on_s = None
    for time_s, state in sorted(switches):
        if state == "on":
            on_s = time_s if on_s is None or off_s is None else on_s
            continue
        if off_s is None:
            off_s = time_s
        elif on_s is not None:
            excluded.append(Span(on_s, time_s - on_s, "lights on"))
        on_s = None
    spans = tuple(sorted(dict.fromkeys(excluded), key=lambda span: span.onset_s))
    return Annotations(lights_off_s=off_s, lights_on_s=on_s, excluded=spans)


def _is_lone_letter(mark: Mark) -> bool:
    """Without a duration, a short code is more likely a key press or a beat than an event."""
    return mark.duration_s == 0 and len(mark.text.strip()) < 3


def _stage_spans(marks: Sequence[Mark]) -> tuple[StageSpan, ...]:
    """A stage with no duration holds until the next, or for one epoch if it is the last."""
    named = {text: stage_of(text) for text in {mark.text for mark in marks}}
    # Beside finer stages, or now and then with no duration, "Sleep" is a technician's note.
    coarse = [mark for mark in marks if named[mark.text] in ("nrem", "sleep")]
    are_notes = len(coarse) < 10 and not any(mark.duration_s for mark in coarse)
    if are_notes or {"n1", "n2", "n3"} & set(named.values()):
        named |= {m.text: None for m in coarse if not 0 < m.duration_s <= EPOCH_S}
    staged = [
        mark
        for mark in marks
        if named[mark.text] or ("stage" in mark.text.lower() and is_unscored_stage(mark.text))
    ]
    onsets = np.array([mark.onset_s for mark in staged])
    until_next = np.diff(onsets, append=onsets[-1:] + EPOCH_S)
    # "R" also marks R waves, and a lone "awake" is a technician's note.
    if not any(mark.duration_s for mark in staged) and (
        len({named[mark.text] for mark in staged}) < 2 or np.median(until_next) < 10
    ):
        return ()
    durations = (mark.duration_s or rest for mark, rest in zip(staged, until_next, strict=True))
    return epoch_spans(onsets, durations, (named[mark.text] for mark in staged))


def _window_starts(marks: Sequence[Mark], length_s: float) -> Floats | None:
    """None unless the marks stand one a window. slpdb puts its first mark one sample late."""
    onsets = np.array([mark.onset_s for mark in marks])
    windows = np.rint(onsets / length_s)
    starts = np.where(np.abs(onsets - windows * length_s) < 0.1, windows * length_s, onsets)
    steps = np.diff(starts) / length_s
    fits = np.all((steps > 0.99) & (np.abs(steps - np.rint(steps)) < 0.01))
    return starts if len(marks) and fits else None


def _apnea_ecg_minutes(marks: Sequence[Mark]) -> Annotations | None:
    if any(mark.symbol not in ("A", "N") for mark in marks):
        return None
    starts = _window_starts(marks, _MINUTE_S)
    if starts is None:
        return None
    kinds: list[EventKind | None] = ["apnea" if mark.symbol == "A" else None for mark in marks]
    return Annotations(window_labels=WindowLabels(starts, _MINUTE_S, tuple(kinds)))


def _slpdb_epochs(marks: Sequence[Mark]) -> Annotations | None:
    codes = [mark.text.replace("\0", " ").split() for mark in marks if mark.symbol]
    if sum(bool(row) and row[0] in _SLPDB_STAGES for row in codes) <= 0.9 * len(marks):
        return None
    starts = _window_starts(marks, EPOCH_S)
    if starts is None or len(codes) != len(marks):
        return None
    stages = (_SLPDB_STAGES.get(row[0]) if row else None for row in codes)
    kinds = tuple(
        next((kind for code, kind in _SLPDB_KINDS.items() if code in row), None) for row in codes
    )
    return Annotations(
        window_labels=WindowLabels(starts, EPOCH_S, kinds) if any(kinds) else None,
        stages=epoch_spans(starts, repeat(EPOCH_S), stages),
    )
