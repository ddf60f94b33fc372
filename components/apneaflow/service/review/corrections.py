"""A person's scoring as `Detections`, and how far it lies from the automatic one."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from statistics import fmean
from typing import Any

from apneaflow.evaluate.events import match_events
from apneaflow.scoring.manual import as_a_scorers, with_persons_events
from apneaflow.scoring.preparing import PreparedNight
from apneaflow.scoring.summarizing import summarize
from apneaflow.service.review.schemas import (
    LONGEST_EVENT_S,
    NOT_REVIEWED,
    Automatic,
    Changes,
    Exclusion,
    Indices,
    MarkedEvent,
    ModelCorrections,
    Probabilities,
    Scoring,
)
from apneaflow.shared.annotations import Event, Span
from apneaflow.shared.detections import DetectedEvent, Detections
from apneaflow.shared.errors import InputError, counted
from apneaflow.shared.night_score import NightScore, Notice
from apneaflow.shared.severity import severity_of

_SHORTEST_EVENT_S = 0.1  # a file may give an event no length


def automatic_of(night: PreparedNight, found: Detections, result: NightScore) -> Automatic:
    own, windows = night.saved.manifest.ahi, result.windows
    chances = None
    if found.events is None and windows and result.target == "apnea":
        values = [window.probability for window in windows]
        chances = Probabilities(
            start_s=windows[0].start_s, step_s=windows[0].duration_s, values=values
        )
    return Automatic(
        times_events=found.events is not None or bool(own and "timed events" in own.gives),
        whole_night=bool(found.basis and found.basis.by_scorer),
        events=[
            replace(e, duration_s=min(max(e.duration_s, _SHORTEST_EVENT_S), LONGEST_EVENT_S))
            for e in found.events or ()
            if e.onset_s < night.recording.duration_s
        ],
        candidates=list(found.rejected),
        excluded=[span for span in found.excluded if span.duration_s],
        apnea_probability=chances,
        indices=indices_of(result),
    )


def indices_of(result: NightScore) -> Indices:
    oximetry, kinds = result.oximetry, result.study.by_kind if result.study else ()
    return Indices(
        status=result.status,
        reason=result.reason,
        ahi=result.ahi,
        ahi_interval=result.ahi_interval,
        is_estimate=result.ahi is not None and result.events is None,
        severity=result.severity,
        analysed_hours=result.analysed_hours,
        time_basis=result.time_basis,
        events=None if result.events is None else len(result.events),
        per_hour={each.kind: each.per_hour for each in kinds},
        odi3=oximetry.odi3 if oximetry else None,
        minutes_under_90=oximetry.minutes_under_90 if oximetry else None,
        notices=result.notices,
    )


def first_scoring(automatic: Automatic, duration_s: float, *, blind: bool) -> Scoring:
    """What a person starts from. Blind, time counts only once they have looked at it."""
    marks = [
        Exclusion.model_construct(onset_s=s.onset_s, duration_s=s.duration_s, reason=s.reason)
        for s in automatic.excluded
        if s.made_by == "person"
    ]
    if blind:
        unseen = Exclusion(onset_s=0, duration_s=duration_s, reason=NOT_REVIEWED)
        return Scoring(events=[], excluded=[*marks, unseen], whole_night=True)
    events = [MarkedEvent(**vars(event)) for event in automatic.events]
    return Scoring(events=events, excluded=marks, whole_night=automatic.whole_night)


def settled(
    given: Scoring, automatic: Automatic, duration_s: float, *, was_whole: bool, blind: bool
) -> Scoring:
    """In time order, without repeats, and with each event's true maker."""
    marks: list[MarkedEvent | Exclusion] = [*given.events, *given.excluded]
    if late := next((each for each in marks if each.onset_s >= duration_s), None):
        raise InputError(
            f"A mark begins at {late.onset_s:g} s, but the recording ends at {duration_s:g} s."
        )
    makers = {} if blind else {_key(event): event.made_by for event in automatic.events}
    distinct = {_key(event): event for event in given.events}
    for key, event in distinct.items():
        event.made_by = makers.get(key, "person")
    for span in given.excluded:
        span.duration_s = min(span.duration_s, duration_s - span.onset_s)
        span.reason = span.reason or "artefact"
    whole = given.whole_night
    if whole is None:  # as `score --events` takes a file in which no event is the model's
        had_some = bool(makers) or automatic.indices.status != "scored"
        times = {key[:2] for key in makers}
        replaces = had_some and bool(distinct) and times.isdisjoint(key[:2] for key in distinct)
        whole = was_whole or (automatic.times_events and replaces)
    return Scoring.model_construct(
        events=[distinct[key] for key in sorted(distinct)],
        excluded=sorted(given.excluded, key=lambda span: span.onset_s),
        whole_night=whole or blind or automatic.whole_night,
    )


def _key(event: Event | MarkedEvent) -> tuple[float, float, str]:
    return round(event.onset_s, 2), round(event.duration_s, 2), event.kind


def summarized(
    night: PreparedNight, found: Detections, automatic: Automatic, scoring: Scoring
) -> tuple[NightScore, Detections]:
    """Events on a night whose AHI is an estimate are notes, until the whole night is scored.

    Counted, the first of them would turn a severe night into one of 0.1 events per hour.
    """
    spans = [Span(span.onset_s, span.duration_s, span.reason) for span in scoring.excluded]
    events = tuple(_with_evidence(scoring.events, automatic))
    if scoring.whole_night:
        found = as_a_scorers(Detections(events=events), night)
    elif found.events is not None:
        found = with_persons_events(replace(found, rejected=tuple(automatic.candidates)), events)
    unusable = (span for span in found.excluded if span.made_by == "model")
    found = replace(found, excluded=(*unusable, *spans))
    result = summarize(night, found)
    if found.events is None and events:
        text = (
            f"A person marked {counted(len(events), 'event')} without scoring the whole night. "
            "No index counts them."
        )
        notices = (Notice("events_only_noted", text), *result.notices)
        result = replace(result, notices=notices, warnings=(text, *result.warnings))
    if result.events_by == "model" and len(events) < len(automatic.events):
        result = replace(result, events_by="both")
    return result, found


def _with_evidence(marked: Iterable[MarkedEvent], automatic: Automatic) -> Iterator[DetectedEvent]:
    """What the model measured holds for as long as an event keeps its edges."""
    measured = {_key(event)[:2]: event for event in (*automatic.candidates, *automatic.events)}
    for each in marked:
        own = measured.pop(_key(each)[:2], None)
        if own is None:
            yield DetectedEvent(each.onset_s, each.duration_s, each.kind)
        elif each.made_by == "model" and own.kind == each.kind:
            yield own
        else:
            yield replace(own, kind=each.kind, made_by="person", probability=None)


def changes_of(automatic: Automatic, scoring: Scoring, signed: Indices) -> Changes:
    def counting(events: Iterable[Event | MarkedEvent]) -> list[Event]:
        return [
            Event(e.onset_s, e.duration_s, e.kind)
            for e in events
            if not any(0 <= e.onset_s - s.onset_s < s.duration_s for s in scoring.excluded)
        ]

    ahis = Changes(
        automatic_ahi=None if automatic.whole_night else automatic.indices.ahi,
        signed_ahi=None if signed.is_estimate else signed.ahi,
    )
    if not automatic.times_events or automatic.whole_night:
        return ahis
    before, after = counting(automatic.events), counting(scoring.events)
    pairs = list(match_events(after, before))
    kept = sum(_key(after[own]) == _key(before[models]) for own, models in pairs)
    counts = {"deleted": len(before) - len(pairs), "added": len(after) - len(pairs)}
    return ahis.model_copy(update=counts | {"kept": kept, "adjusted": len(pairs) - kept})


def by_model(signed: Iterable[Any], in_service: Collection[str]) -> list[ModelCorrections]:
    """From `signed_changes`. Blind nights stand apart, as only they do not lean to the model."""
    groups: dict[tuple[str, bool], list[Changes]] = defaultdict(list)
    groups.update({(name, False): [] for name in in_service})
    for row in signed:
        groups[row.model, bool(row.blind)].append(Changes.model_validate(row.changes))
    return [
        _summed(nights, model=name, blind=blind, in_service=name in in_service)
        for (name, blind), nights in groups.items()
    ]


def _summed(nights: Sequence[Changes], **about: Any) -> ModelCorrections:
    both = [
        (night.automatic_ahi, night.signed_ahi)
        for night in nights
        if night.automatic_ahi is not None and night.signed_ahi is not None
    ]
    moves = [after - before for before, after in both]
    for name in ("kept", "adjusted", "deleted", "added"):
        about[name] = sum(getattr(night, name) for night in nights)
    return ModelCorrections(
        **about,
        nights=len(nights),
        compared_nights=len(both),
        mean_ahi_change=round(fmean(moves), 1) if moves else None,
        mean_absolute_ahi_change=round(fmean(map(abs, moves)), 1) if moves else None,
        severity_changed=sum(severity_of(before) != severity_of(after) for before, after in both),
    )
