"""A sleep study's summary of a night's timed events."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from apneaflow.scoring.oxygen import hypoxic_burden
from apneaflow.segment.coverage import covered_s
from apneaflow.shared.annotations import NREM_STAGES, SLEEP_STAGES, Event, EventKind, Stage
from apneaflow.shared.arrays import Floats, Mask
from apneaflow.shared.night_score import LEAST_STAGE_MINUTES, KindFigures, NightScore, Study
from apneaflow.shared.prepared import Prepared

_TYPES: tuple[EventKind, ...] = ("obstructive", "central", "mixed")


def study_of(result: NightScore, night: Prepared, analysed: Mask, spo2: Floats) -> Study | None:
    """None without timed events. `analysed` and `spo2` have a value a second."""
    events, hours = result.events, result.analysed_hours
    if events is None or not hours:
        return None
    apneas = [event for event in events if event.kind != "hypopnea"]
    untyped = sum(event.kind == "apnea" for event in apneas)
    has_types = untyped < len(apneas) if apneas else bool(night.recording.channels_of("effort"))
    kinds: list[EventKind] = [*_TYPES] if has_types else []
    if untyped or not has_types:
        kinds.append("apnea")
    if result.ahi is not None or len(apneas) < len(events):
        kinds.append("hypopnea")
    by_kind = tuple(_kind_figures(kind, events, hours) for kind in kinds)
    index = {figures.kind: figures.per_hour for figures in by_kind}
    study = Study(
        by_kind=by_kind,
        apnea_index=round(len(apneas) / hours, 1),
        hypopnea_index=index.get("hypopnea"),
        central_index=index.get("central") if 2 * untyped <= len(apneas) else None,
        longest_event=max(events, key=lambda event: event.duration_s, default=None),
        hypoxic_burden=hypoxic_burden(events, spo2, analysed) if "hypopnea" in kinds else None,
    )
    if result.time_basis == "sleep" and night.recording.annotations.stages:
        study = _with_rem(_with_sleep(study, night), events, night, analysed, hours)
    return study


def _kind_figures(kind: EventKind, events: Sequence[Event], hours: float) -> KindFigures:
    lengths = [event.duration_s for event in events if event.kind == kind]
    if not lengths:
        return KindFigures(kind, 0, 0.0, None, None)
    figures = (len(lengths) / hours, sum(lengths) / len(lengths), max(lengths))
    return KindFigures(kind, len(lengths), *(round(figure, 1) for figure in figures))


def _seconds_in(stages: Collection[Stage], night: Prepared) -> Mask:
    own = (span for span in night.recording.annotations.stages or () if span.stage in stages)
    spans = [(span.start_s, span.start_s + span.duration_s) for span in own]
    return covered_s(spans, np.arange(len(night.usable), dtype=float), 1) > 0.5


def _with_sleep(study: Study, night: Prepared) -> Study:
    asleep, awake = (
        int(_seconds_in(SLEEP_STAGES, night).sum()),
        int(_seconds_in(["wake"], night).sum()),
    )
    efficiency = round(asleep / max(asleep + awake, 1), 3)
    return replace(study, sleep_minutes=round(asleep / 60, 1), sleep_efficiency=efficiency)


def _with_rem(
    study: Study, events: Sequence[Event], night: Prepared, analysed: Mask, hours: float
) -> Study:
    # A hypnogram of wake and sleep alone gives all its sleep one stage.
    named = {span.stage for span in night.recording.annotations.stages or ()} - {"wake"}
    if len(named) < 2 or "sleep" in named or not analysed.any():
        return study
    rem, nrem = _seconds_in(["rem"], night), _seconds_in(NREM_STAGES, night)
    rem_hours = hours * float(rem[analysed].mean())
    rem_minutes, nrem_minutes = round(60 * rem_hours, 1), round(60 * (hours - rem_hours), 1)
    study = replace(study, rem_minutes=rem_minutes, nrem_minutes=nrem_minutes)
    if min(rem_minutes, nrem_minutes) < LEAST_STAGE_MINUTES:
        return study
    spans = (slice(int(event.onset_s), int(event.onset_s + event.duration_s)) for event in events)
    in_rem = sum(bool(rem[span].sum() > nrem[span].sum()) for span in spans)
    return replace(
        study,
        rem_index=round(in_rem / rem_hours, 1),
        nrem_index=round((len(events) - in_rem) / (hours - rem_hours), 1),
    )
