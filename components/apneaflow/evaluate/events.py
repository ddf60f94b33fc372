"""Timed events against a scorer's, matched one to one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, get_args

import numpy as np

from apneaflow.evaluate.metrics import percentile_interval, resamplings, rounded
from apneaflow.evaluate.params import EvaluateParams
from apneaflow.segment.events import in_scored_time
from apneaflow.shared.annotations import Annotations, Event, EventKind, StageSpan
from apneaflow.shared.arrays import Floats, Ints

MIN_OVERLAP = 0.2  # intersection over union
CHANCE_SHIFT_S = 600  # found events that are moved so far match only by chance
KINDS: tuple[EventKind, ...] = get_args(EventKind)

Confusion = tuple[tuple[int, ...], ...]


def match_events(scored: Sequence[Event], found: Sequence[Event]) -> list[tuple[int, int]]:
    """Pairs of indices into `scored` and `found`. Those that overlap most are paired first."""
    starts = np.array([event.onset_s for event in found], dtype=float)
    ends = starts + [event.duration_s for event in found]
    options = []
    for row, event in enumerate(scored):
        start, end = event.onset_s, event.onset_s + event.duration_s
        common = np.minimum(ends, end) - np.maximum(starts, start)
        for column in np.flatnonzero(common > 0).tolist():
            overlap = common[column] / (max(ends[column], end) - min(starts[column], start))
            if overlap >= MIN_OVERLAP - 1e-9:
                options.append((-overlap, row, column))
    pairs, taken = dict[int, int](), set[int]()
    for _, row, column in sorted(options):
        if row not in pairs and column not in taken:
            pairs[row] = column
            taken.add(column)
    return sorted(pairs.items())


def in_sleep(events: Sequence[Event], stages: Sequence[StageSpan]) -> list[Event]:
    """Those that begin in sleep."""
    asleep = sorted((s.start_s, s.start_s + s.duration_s) for s in stages if s.stage != "wake")
    starts, ends = np.array([(-np.inf, -np.inf), *asleep]).T
    return [e for e in events if e.onset_s < ends[np.searchsorted(starts, e.onset_s, "right") - 1]]


def event_confusion(scored: Sequence[Event], found: Sequence[Event]) -> Ints:
    """Rows are the scorer's `KINDS`, columns the found ones. The last of each is no event."""
    confusion = np.zeros((len(KINDS) + 1,) * 2, dtype=int)
    pairs = dict(match_events(scored, found))
    for row, event in enumerate(scored):
        column = KINDS.index(found[pairs[row]].kind) if row in pairs else -1
        confusion[KINDS.index(event.kind), column] += 1
    for column in set(range(len(found))) - set(pairs.values()):
        confusion[-1, KINDS.index(found[column].kind)] += 1
    return confusion


def night_confusion(scored: Annotations, found: Sequence[Event] | None) -> Confusion | None:
    """Where both timed events. Scorers mark none in wake, so with stages only sleep counts."""
    if scored.events is None or found is None:
        return None
    both = [_counted(own, scored) for own in (scored.events, found)]
    return tuple(map(tuple, event_confusion(*both).tolist()))


def chance_confusion(scored: Annotations, found: Sequence[Event] | None) -> Confusion | None:
    """With the found events moved later. Where events are dense, many match all the same."""
    moved = found and [
        replace(e, onset_s=e.onset_s + CHANCE_SHIFT_S) for e in _counted(found, scored)
    ]
    return night_confusion(scored, moved)


def _counted(events: Sequence[Event], scored: Annotations) -> list[Event]:
    kept = in_scored_time(events, scored)
    return in_sleep(kept, scored.stages) if scored.stages else kept


def event_metrics(
    nights: Sequence[tuple[str, Ints | Confusion]], params: EvaluateParams | None = None
) -> dict[str, Any]:
    """From each night's subject and `event_confusion`. Without `params`, no intervals."""
    subjects, subject = np.unique([name for name, _ in nights], return_inverse=True)
    confusions = np.array([confusion for _, confusion in nights])
    by_night = np.array([*map(_counts, confusions)])
    by_subject = np.zeros((len(subjects), 3))
    np.add.at(by_subject, subject, by_night)
    totals, each_f1 = by_night.sum(axis=0), _metrics(by_night)["f1"]
    metrics: dict[str, Any] = {
        "min_overlap": MIN_OVERLAP,
        "people": len(subjects),
        "nights": len(nights),
        **dict(zip(("matched", "scored", "found"), totals.tolist(), strict=True)),
        **{name: rounded(value) for name, value in _metrics(totals).items()},
        "mean_night_f1": None if np.isnan(each_f1).all() else rounded(np.nanmean(each_f1)),
        "kinds": [*KINDS, "none"],
        "confusion": confusions.sum(axis=0).tolist(),
    }
    if params:
        drawn = _metrics(resamplings(len(subjects), params.bootstrap_draws) @ by_subject)
        metrics["intervals"] = {
            name: percentile_interval(values, params.confidence) if len(subjects) > 1 else None
            for name, values in drawn.items()
        }
    return metrics


def chance_level(nights: Sequence[tuple[str, Confusion]]) -> dict[str, Any]:
    """From each night's subject and `chance_confusion`."""
    metrics = event_metrics(nights)
    names = ("precision", "recall", "f1", "mean_night_f1")
    return {"shift_s": CHANCE_SHIFT_S, **{name: metrics[name] for name in names}}


def _counts(confusion: Ints) -> tuple[int, int, int]:
    """Matched, scored and found. A pair is matched whatever its types."""
    return confusion[:-1, :-1].sum(), confusion[:-1].sum(), confusion[:, :-1].sum()


def _metrics(counts: Floats) -> dict[str, Floats]:
    matched, scored, found = counts.T
    wholes = {"precision": found, "recall": scored, "f1": (scored + found) / 2}
    return {name: matched / np.where(whole > 0, whole, np.nan) for name, whole in wholes.items()}
