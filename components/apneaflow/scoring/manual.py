"""A scorer's own work: events to count, a reference to compare with, and marks of the lights."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from apneaflow.ahi.counting import Count
from apneaflow.formats.labels.table import LABEL_SHAPE
from apneaflow.formats.labels.times import onsets_s
from apneaflow.formats.options import ReadOptions
from apneaflow.formats.source import Source
from apneaflow.formats.table.reader import read_table
from apneaflow.segment.coverage import covered_s
from apneaflow.segment.labels import label_windows
from apneaflow.shared.annotations import Annotations, Event, EventKind, Span
from apneaflow.shared.arrays import Mask, runs
from apneaflow.shared.detections import Basis, DetectedEvent, Detections
from apneaflow.shared.errors import InputError, counted
from apneaflow.shared.night_score import (
    AFTER_LIGHTS_ON,
    BEFORE_LIGHTS_OFF,
    Agreement,
    Disagreement,
    NightScore,
    Reference,
)
from apneaflow.shared.prepared import Finding
from apneaflow.shared.recording import Recording
from apneaflow.shared.windows import UNLABELLED

if TYPE_CHECKING:
    from apneaflow.scoring.preparing import PreparedNight


@dataclass(frozen=True)
class Scoring:
    """A file of events or labels, on the night's time axis."""

    name: str
    annotations: Annotations
    # Of a file that apneaflow wrote: the onsets that it already gives to a person.
    by_person: frozenset[float] | None = None


def counted_scoring(path: Path, annotations: Annotations, options: ReadOptions) -> Scoring:
    with suppress(InputError):
        table = read_table(Source(path, options), LABEL_SHAPE)
        if table.find(["eventflowfall"]):
            makers, onsets = table.find(["madeby"]), onsets_s(table, None) if len(table) else None
            rows = zip(() if onsets is None else onsets.tolist(), makers or (), strict=False)
            own = frozenset(round(onset, 2) for onset, maker in rows if maker == "person")
            return Scoring(path.name, annotations, own)
    return Scoring(path.name, annotations)


def with_scorers_work(night: "PreparedNight", detect: Callable[[], Detections]) -> Detections:
    """The model's detections, or the scorer's in their place, less the time that is marked."""
    given = night.counting.events
    if (given or night.counting.reference) and night.saved.manifest.target != "apnea":
        raise InputError(
            f"{night.saved.name} predicts {night.saved.manifest.target}, not apnea, and cannot "
            "take a scorer's events. Choose another model."
        )
    if given is None:
        return with_marks(detect(), night.recording)
    if given.by_person is not None and (corrected := _corrected(detect(), given)):
        return with_marks(corrected, night.recording)
    events = tuple(DetectedEvent(*_times_and_kind(e)) for e in given.annotations.events or ())
    return as_a_scorers(Detections(events=events), night, given.name)


def as_a_scorers(found: Detections, night: "PreparedNight", file: str | None = None) -> Detections:
    """They count over all that was recorded, whatever the model makes of the signals."""
    seen = _seen_seconds(night, found.events or ())
    gaps = (Span(float(a), float(b - a), "not recorded", "model") for a, b in runs(~seen).tolist())
    basis = Basis(night.windows, seen, by_scorer=True, events_file=file)
    whole = replace(found, basis=basis, excluded=(*found.excluded, *gaps))
    return with_marks(whole, night.recording)


def with_marks(found: Detections, recording: Recording) -> Detections:
    marks, spans = recording.annotations, []
    if marks.lights_off_s:
        spans.append(Span(0.0, marks.lights_off_s, BEFORE_LIGHTS_OFF))
    if (on_s := marks.lights_on_s) is not None and on_s < recording.duration_s:
        spans.append(Span(on_s, recording.duration_s - on_s, AFTER_LIGHTS_ON))
    new = [span for span in (*spans, *marks.excluded) if span not in found.excluded]
    return replace(found, excluded=(*found.excluded, *new)) if new else found


def _times_and_kind(event: Event) -> tuple[float, float, EventKind]:
    return event.onset_s, event.duration_s, event.kind


def _corrected(found: Detections, given: Scoring) -> Detections | None:
    """A row that the model would write again is the model's. None if there is no such row."""

    def key(event: Event) -> tuple[float, float, str]:
        return round(event.onset_s, 2), round(event.duration_s, 2), event.kind

    models = {key(e): e for e in found.events or () if key(e)[0] not in (given.by_person or ())}
    rows = {key(event): event for event in given.annotations.events or ()}
    added = [DetectedEvent(*_times_and_kind(e)) for row, e in rows.items() if row not in models]
    if len(added) == len(rows) or found.basis is None or found.basis.judged is None:
        return None
    named = replace(found, basis=found.basis._replace(events_file=given.name))
    return with_persons_events(named, (*(models[row] for row in rows if row in models), *added))


def with_persons_events(found: Detections, events: Sequence[DetectedEvent]) -> Detections:
    """A model's detections with these events. A person's counts wherever it lies.

    The rest of the time that the model could not judge has been scored by nobody.
    """
    if found.basis is None or found.basis.judged is None:
        return replace(found, events=tuple(events), rejected=())
    marked = _seconds_of([e for e in events if e.made_by == "person"], len(found.basis.judged))
    apart = (e for e in found.rejected if not marked[_slice_of(e)].any())
    return replace(
        found,
        events=tuple(events),
        rejected=tuple(apart),
        excluded=tuple(part for span in found.excluded for part in _unmarked(span, marked)),
        basis=found.basis._replace(judged=found.basis.judged | marked),
    )


def _unmarked(span: Span, marked: Mask) -> list[Span]:
    own = marked[(first := int(span.onset_s)) : math.ceil(span.onset_s + span.duration_s)]
    if span.made_by == "person" or not own.any():
        return [span]
    parts = runs(~own).tolist()
    return [replace(span, onset_s=float(first + a), duration_s=float(b - a)) for a, b in parts]


def _slice_of(event: Event) -> slice:
    return slice(int(event.onset_s), int(event.onset_s + event.duration_s) + 1)


def _seconds_of(events: Sequence[Event], seconds: int) -> Mask:
    marked = np.zeros(seconds, dtype=bool)
    for event in events:
        marked[_slice_of(event)] = True
    return marked


def _seen_seconds(night: "PreparedNight", events: Sequence[Event]) -> Mask:
    """A gap in these signals is no gap in the study, if the scorer staged it or marks events."""
    recording = night.recording
    seconds = np.arange(math.ceil(recording.duration_s), dtype=float)
    missing = covered_s(recording.gaps, seconds, 1) > 0.5
    if any(missing[_slice_of(e)].all() for e in events if e.onset_s < len(missing)):
        return np.ones_like(missing)
    staged = [(s.start_s, s.start_s + s.duration_s) for s in night.stages or ()]
    return ~missing | (covered_s(staged, seconds, 1) > 0.5) if missing.any() else ~missing


def attributed(result: NightScore, night: "PreparedNight", count: Count) -> NightScore:
    """With whose events were counted, and how they agree with the reference."""
    basis = count.basis
    if (events := result.events) is not None:
        makers = {event.made_by for event in events}
        is_corrected = basis.events_file or "person" in makers
        by: Literal["model", "person", "both"] = "both" if is_corrected else "model"
        if basis.by_scorer and "model" not in makers:
            by, result = "person", replace(result, model_reason="It only prepared the signals.")
        result = replace(result, events_by=by, events_file=basis.events_file)
    if (given := night.counting.reference) is None:
        return result
    marked, ahi = given.annotations.events, None
    if marked is not None:
        seen = _seen_seconds(night, marked)
        seen &= count.allowed(len(seen))
        marked = tuple(e for e in marked if e.onset_s < len(seen) and seen[int(e.onset_s)])
        ahi = round(3600 * len(marked) / int(seen.sum()), 1) if seen.any() else None
    if marked is not None and events is not None:
        reference, found = _by_events(given.name, marked, events)
    else:
        reference, found = _by_windows(given, marked, result, night, count)
    scored, matched = reference.marked, reference.matched
    wholes = (found, scored, (found + scored) / 2)
    precision, recall, f1 = (round(matched / whole, 3) if whole else None for whole in wholes)
    return replace(result, agreement=Agreement(precision, recall, f1, ahi), reference=reference)


def _by_events(
    name: str, marked: tuple[Event, ...], events: Sequence[Event]
) -> tuple[Reference, int]:
    from apneaflow.evaluate.events import match_events

    pairs = dict(match_events(marked, events))
    taken = set(pairs.values())
    missed = [event for row, event in enumerate(marked) if row not in pairs]
    extra = [event for row, event in enumerate(events) if row not in taken]
    apart = _disagreements(missed, extra)
    return Reference(name, "events", len(marked), len(pairs), marked, apart), len(events)


def _by_windows(
    given: Scoring,
    marked: tuple[Event, ...] | None,
    result: NightScore,
    night: "PreparedNight",
    count: Count,
) -> tuple[Reference, int]:
    """Where either side times no events. Only windows that both have answered are compared."""
    windows = night.windows
    labels = label_windows(windows, given.annotations, None, night.saved.window_params).labels
    chances = np.array([window.probability for window in result.windows], dtype=float)
    allowed = runs(count.allowed(math.ceil(windows.start_s[-1] + windows.duration_s))).tolist()
    inside = covered_s(allowed, windows.start_s, windows.duration_s) >= windows.duration_s / 2
    both = inside & (labels != UNLABELLED) & ~np.isnan(chances)
    scored, found = both & (labels == 1), both & (chances > 0.5)

    def stretches(mask: Mask) -> tuple[Event, ...]:
        spans, starts_s = runs(mask).tolist(), windows.start_s.tolist()
        return tuple(Event(starts_s[a], (b - a) * windows.duration_s, "apnea") for a, b in spans)

    apart = _disagreements(stretches(scored & ~found), stretches(found & ~scored))
    shown = stretches(inside & (labels == 1)) if marked is None else marked
    counts = int(scored.sum()), int((scored & found).sum())
    return Reference(given.name, "windows", *counts, shown, apart), int(found.sum())


def _disagreements(missed: Sequence[Event], extra: Sequence[Event]) -> tuple[Disagreement, ...]:
    both = [Disagreement(e.onset_s, e.duration_s, "reference") for e in missed]
    both += [Disagreement(e.onset_s, e.duration_s, "scoring") for e in extra]
    return tuple(sorted(both, key=lambda each: each.onset_s))


def scoring_findings(result: NightScore, night: "PreparedNight", count: Count) -> Iterator[Finding]:
    if result.events is None:
        return
    if result.events_file and (given := night.counting.events):
        listed = given.annotations.events or ()
        # A few always begin just before an epoch of sleep.
        if (left := len(listed) - len(result.all_events)) > _USUAL_SHARE_LEFT * len(listed):
            values = {"left": left, "listed": counted(len(listed), "event")}
            yield Finding("events_not_counted", values | {"file": result.events_file})
    is_marked = night.recording.annotations.lights_off_s is not None or any(
        span.made_by == "person" and span.onset_s < _SET_UP_S[0] for span in result.excluded
    )
    if result.events_by != "person" and night.stages is None and not is_marked:
        yield from _set_up(result.events, count.seconds)


_USUAL_SHARE_LEFT = 0.1
_SET_UP_S = range(600, 3601, 600)
_FEWEST_EVENTS = 6
_TIMES_AS_OFTEN = 4
_LEAST_SHARE = 1 / 3
_BREATH_HOLD_S = 60


def _set_up(events: Sequence[Event], analysed: Mask) -> Iterator[Finding]:
    """Events that crowd into the start and then stop, or a lone very long apnea in it."""
    onsets = np.array([event.onset_s for event in events])
    best, end_s = 0.0, 0
    for first_s in _SET_UP_S:
        early, early_s = int((onsets < first_s).sum()), int(analysed[:first_s].sum())
        later_s, next_s = int(analysed[first_s:].sum()), int(analysed[first_s:][:3600].sum())
        if early < max(_FEWEST_EVENTS, _LEAST_SHARE * len(events)) or later_s < 2 * 3600:
            continue
        following = int((onsets < first_s + 3600).sum()) - early
        later = max((len(events) - early) / later_s, following / max(next_s, 1))
        if early / early_s >= _TIMES_AS_OFTEN * later and early - later * early_s > best:
            best, end_s = early - later * early_s, first_s
    *others, longest = sorted(events, key=lambda event: event.duration_s) or [Event(0, 0, "apnea")]
    second_s = others[-1].duration_s if others else 0
    if end_s:
        early, later_s = int((onsets < end_s).sum()), int(analysed[end_s:].sum())
        values = {"early": early, "events": len(events), "seconds": end_s}
        yield Finding("set_up", values | {"rest": 3600 * (len(events) - early) / later_s})
    elif (
        longest.kind in ("central", "apnea")
        and longest.onset_s < _SET_UP_S[2]
        and longest.duration_s >= max(_BREATH_HOLD_S, 2 * second_s)
    ):
        yield Finding("breath_hold", {"length": longest.duration_s, "seconds": longest.onset_s})
