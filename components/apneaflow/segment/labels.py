"""The label rule of each target. What was not scored stays unlabelled."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import get_args

import numpy as np

from apneaflow.segment.coverage import covered_s, longest_stretch_s
from apneaflow.segment.events import in_scored_time, unscored_s
from apneaflow.segment.params import WindowParams
from apneaflow.shared.annotations import (
    NREM_STAGES,
    SLEEP_STAGES,
    Annotations,
    EventKind,
    Stage,
    StageSpan,
)
from apneaflow.shared.arrays import Floats, Ints, Mask
from apneaflow.shared.errors import InputError
from apneaflow.shared.severity import MILD_AHI, MODERATE_AHI, SEVERITIES, severity_index
from apneaflow.shared.windows import UNLABELLED, Target, Windows

CLASSES: Mapping[Target, tuple[str, ...]] = {
    "apnea": ("normal", "apnea"),
    "event_type": ("normal", "obstructive", "central"),
    "stage": ("wake", "nrem", "rem"),
    "severity": SEVERITIES,
    "diagnosis": ("healthy", "patient"),
}
PERSON_TARGETS: tuple[Target, ...] = ("severity", "diagnosis")

_STAGES_BY_CLASS: tuple[tuple[Stage, ...], ...] = (("wake",), NREM_STAGES, ("rem",))
_ANY_EVENT: tuple[EventKind, ...] = get_args(EventKind)
_SLACK_S = 1.0  # scorers' times are often a sample off the grid


def label_windows(
    windows: Windows, annotations: Annotations, ahi: float | None, params: WindowParams
) -> Windows:
    if params.target in PERSON_TARGETS:
        labels = np.full(len(windows), _person_label(ahi, params.target))
    elif params.target == "stage":
        labels = stage_labels(windows, annotations.stages or ())
    else:
        labels = _event_labels(windows, annotations, params)
    left_out_s = unscored_s(annotations, windows.start_s, windows.duration_s)
    labels[left_out_s > windows.duration_s / 2] = UNLABELLED
    return replace(windows, labels=labels.astype(np.int8))


def stage_labels(windows: Windows, stages: Iterable[StageSpan]) -> Ints:
    """The class of `stage` that fills more than half of each window."""
    labels = np.full(len(windows), UNLABELLED)
    for label, members in enumerate(_STAGES_BY_CLASS):
        labels[_staged_s(windows, stages, members) > windows.duration_s / 2] = label
    return labels


def asleep_s(windows: Windows, stages: Iterable[StageSpan]) -> Floats:
    return _staged_s(windows, stages, SLEEP_STAGES)


def _staged_s(windows: Windows, stages: Iterable[StageSpan], wanted: Collection[Stage]) -> Floats:
    spans = [(s.start_s, s.start_s + s.duration_s) for s in stages if s.stage in wanted]
    return covered_s(spans, windows.start_s, windows.duration_s)


def _person_label(ahi: float | None, target: Target) -> int:
    if ahi is None:
        return UNLABELLED
    if target == "severity":
        return severity_index(ahi)
    return UNLABELLED if MILD_AHI <= ahi < MODERATE_AHI else int(ahi >= MODERATE_AHI)


def _event_labels(windows: Windows, annotations: Annotations, params: WindowParams) -> Ints:
    def holds(kinds: Collection[EventKind]) -> Mask:
        return _holds(windows, annotations, kinds, params)

    normal = _scored(windows, annotations)
    # So much excluded time could hide the event that would label the window.
    normal &= unscored_s(annotations, windows.start_s, windows.duration_s) < params.min_event_s
    if params.normal_from_sleep_only:
        normal &= asleep_s(windows, annotations.stages or ()) > windows.duration_s / 2
    labels = np.where(normal, 0, UNLABELLED)
    if params.target == "apnea":
        labels[holds(_ANY_EVENT)] = 1
        return labels
    labels[holds(_ANY_EVENT)] = UNLABELLED
    for label, kind in enumerate(("obstructive", "central"), start=1):
        same = [each for each in _ANY_EVENT if each == kind]
        labels[holds(same) & ~holds(set(_ANY_EVENT) - set(same))] = label
    return labels


def _scored(windows: Windows, annotations: Annotations) -> Mask:
    scored = annotations.window_labels
    if annotations.events is not None or scored is None:
        return np.full(len(windows), annotations.events is not None)
    if scored.duration_s > windows.duration_s + _SLACK_S:
        raise InputError(
            f"labels of {scored.duration_s:g} s windows cannot label "
            f"{windows.duration_s:g} s windows. Give timed events, or set windows.length_s."
        )
    spans = [(start, start + scored.duration_s) for start in scored.start_s]
    return covered_s(spans, windows.start_s, windows.duration_s) >= windows.duration_s - _SLACK_S


def _holds(
    windows: Windows, annotations: Annotations, kinds: Collection[EventKind], params: WindowParams
) -> Mask:
    if annotations.events is not None:
        events = in_scored_time(annotations.events, annotations)
        spans = [(e.onset_s, e.onset_s + e.duration_s) for e in events if e.kind in kinds]
        measure = longest_stretch_s if params.continuous_event else covered_s
        return measure(spans, windows.start_s, windows.duration_s) >= params.min_event_s
    scored = annotations.window_labels
    if scored is None:
        return np.zeros(len(windows), dtype=bool)
    marked = zip(scored.start_s, scored.kinds, strict=True)
    spans = [(start, start + scored.duration_s) for start, kind in marked if kind in kinds]
    return covered_s(spans, windows.start_s, windows.duration_s) > scored.duration_s / 2
