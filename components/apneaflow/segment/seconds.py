"""A scorer's marks as a label a second, and a model's answers for seconds as runs."""

from collections.abc import Iterator
from typing import get_args

import numpy as np

from apneaflow.segment.coverage import covered_s
from apneaflow.segment.events import asleep_seconds, unscored_seconds
from apneaflow.shared.annotations import Annotations, EventKind
from apneaflow.shared.arrays import Floats, Ints, Mask, runs
from apneaflow.shared.windows import UNLABELLED

KINDS: tuple[EventKind, ...] = get_args(EventKind)
# A second is labelled normal, or with its event's kind. An answer has the same columns: the
# first two say whether there is an event, and those of the kinds which one it would be.
SECOND_CLASSES = ("normal", "event", *KINDS)
NORMAL, EVENT, FIRST_KIND = 0, 1, 2

LEAST_RUN_S = 7  # a run is the sure middle of an event, and so shorter than its 10 s
_SMOOTHING_S = 5
_PARTING_DIP = 1.0  # in logits
_SUREST = 1e-6


def second_labels(scored: Annotations, seconds: int) -> Ints:
    """A window that is labelled apnea does not say which seconds were: only normal ones teach."""
    labels, starts_s = np.full(seconds, UNLABELLED, dtype=np.int8), np.arange(seconds, dtype=float)
    if scored.events is not None:
        labels[:] = NORMAL
        for event in scored.events:
            own = slice(max(round(event.onset_s), 0), round(event.onset_s + event.duration_s))
            labels[own] = FIRST_KIND + KINDS.index(event.kind)
        if scored.stages:  # in wake a scorer marks nothing, however it looks
            labels[~asleep_seconds(scored.stages, seconds)] = UNLABELLED
    elif marked := scored.window_labels:
        normal = zip(marked.start_s, marked.kinds, strict=True)
        spans = [(start, start + marked.duration_s) for start, kind in normal if kind is None]
        labels[covered_s(spans, starts_s, 1) > 0.5] = NORMAL
    labels[unscored_seconds(scored, seconds)] = UNLABELLED
    return labels


def in_event(labels: Ints) -> Mask:
    return labels >= FIRST_KIND


def logit(probability: Floats | float) -> Floats:
    bounded = np.clip(probability, _SUREST, 1 - _SUREST)
    return np.asarray(np.log(bounded / (1 - bounded)))


def smoothed(logits: Floats) -> Floats:
    padded = np.pad(logits, _SMOOTHING_S // 2, mode="edge")
    return np.convolve(padded, np.full(_SMOOTHING_S, 1 / _SMOOTHING_S), "valid")


def event_runs(logits: Floats) -> Ints:
    """The [start, end) of each run of positive logits that is long enough for an event."""
    found = runs(logits > 0)
    found = found[found[:, 1] - found[:, 0] >= LEAST_RUN_S]
    parts = [part for start, end in found.tolist() for part in _parted(logits, start, end)]
    return np.array(parts, dtype=int).reshape(-1, 2)


def _parted(logits: Floats, start: int, end: int) -> Iterator[tuple[int, int]]:
    """A breath or two between events lowers the answer, but not always under the threshold."""
    pending = [(start, end)]
    while pending:
        start, end = pending.pop()
        own = logits[start:end]
        rim = np.minimum(np.maximum.accumulate(own), np.maximum.accumulate(own[::-1])[::-1])
        dips = (rim - own)[LEAST_RUN_S:-LEAST_RUN_S]
        if len(dips) and dips.max() > _PARTING_DIP:
            cut = start + LEAST_RUN_S + int(dips.argmax())
            pending += [(cut + 1, end), (start, cut)]
        else:
            yield start, end
