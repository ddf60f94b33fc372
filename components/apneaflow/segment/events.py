"""Timed events, as windows and sleep stages see them."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from apneaflow.segment.coverage import covered_s, merge_spans
from apneaflow.segment.params import WindowParams
from apneaflow.shared.annotations import StageSpan
from apneaflow.shared.arrays import Floats, Mask
from apneaflow.shared.detections import DetectedEvent
from apneaflow.shared.windows import Windows


def asleep_seconds(stages: Iterable[StageSpan], seconds: int) -> Mask:
    spans = [(s.start_s, s.start_s + s.duration_s) for s in stages if s.stage != "wake"]
    return covered_s(spans, np.arange(seconds, dtype=float), 1) > 0.5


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
