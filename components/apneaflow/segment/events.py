"""Timed events, as windows and sleep stages see them."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from apneaflow.segment.coverage import covered_s, merge_spans
from apneaflow.segment.params import WindowParams
from apneaflow.shared.annotations import Annotations, Event, Span, StageSpan
from apneaflow.shared.arrays import Floats, Mask
from apneaflow.shared.detections import DetectedEvent, Detections
from apneaflow.shared.windows import Windows

AnyEvent = TypeVar("AnyEvent", bound=Event)


def asleep_seconds(stages: Iterable[StageSpan], seconds: int) -> Mask:
    spans = [(s.start_s, s.start_s + s.duration_s) for s in stages if s.stage != "wake"]
    return covered_s(spans, np.arange(seconds, dtype=float), 1) > 0.5


def unscored_spans(scored: Annotations, end_s: float) -> tuple[Span, ...]:
    """What a scorer excluded, and the time before lights off and after lights on."""
    spans = list(scored.excluded)
    if scored.lights_off_s and scored.lights_off_s > 0:
        spans.append(Span(0.0, scored.lights_off_s, "lights on"))
    if scored.lights_on_s is not None and scored.lights_on_s < end_s:
        spans.append(Span(scored.lights_on_s, end_s - scored.lights_on_s, "lights on"))
    return tuple(spans)


def unscored_s(scored: Annotations, start_s: Floats, length_s: float) -> Floats:
    """How much of each window lies in `unscored_spans`."""
    spans = unscored_spans(scored, float(start_s.max(initial=0)) + length_s)
    return covered_s([(s.onset_s, s.onset_s + s.duration_s) for s in spans], start_s, length_s)


def unscored_seconds(scored: Annotations, seconds: int) -> Mask:
    return unscored_s(scored, np.arange(seconds, dtype=float), 1) > 0.5


def in_scored_time(events: Sequence[AnyEvent], scored: Annotations) -> list[AnyEvent]:
    """Those that begin outside `unscored_spans`."""
    spans = unscored_spans(scored, max((event.onset_s for event in events), default=0) + 1)
    return [
        event
        for event in events
        if not any(0 <= event.onset_s - span.onset_s < span.duration_s for span in spans)
    ]


def as_analysed(found: Detections, scored: Annotations, windows: Windows) -> Detections:
    """With the scorer's unscored time excluded, as it is from the scorer's own AHI."""
    spans = unscored_spans(scored, float(windows.start_s[-1]) + windows.duration_s)
    return replace(found, excluded=(*found.excluded, *spans)) if spans else found


def window_probabilities(
    events: Sequence[DetectedEvent], windows: Windows, rule: WindowParams
) -> Floats:
    """Of no apnea and of apnea. A window's is over a half just where the events that count would,
    as a scorer's, label it apnea.
    """
    held, apnea = defaultdict[int, list[tuple[float, float]]](list), np.zeros(len(windows))
    starts_s = windows.start_s.tolist()
    for event in sorted(events, key=certainty, reverse=True):
        end_s = event.onset_s + event.duration_s
        first = bisect_right(starts_s, event.onset_s - windows.duration_s)
        for row in range(first, bisect_left(starts_s, end_s)):
            if not apnea[row]:
                start_s = starts_s[row]
                held[row].append(
                    (max(event.onset_s, start_s), min(end_s, start_s + windows.duration_s))
                )
                lengths = [end - start for start, end in merge_spans(held[row]).tolist()] or [0]
                length_s = max(lengths) if rule.continuous_event else sum(lengths)
                apnea[row] = certainty(event) * (round(length_s, 6) >= rule.min_event_s)
    return np.column_stack([1 - apnea, apnea])


def certainty(event: DetectedEvent) -> float:
    return 1.0 if event.probability is None else event.probability
