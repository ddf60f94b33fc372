"""A sleep study's summary of a night's timed events."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import get_args

import numpy as np

from apneaflow.scoring.oxygen import hypoxic_burden
from apneaflow.shared.annotations import (
    NREM_STAGES,
    SLEEP_STAGES,
    Event,
    EventKind,
    Span,
    Stage,
    StageSpan,
)
from apneaflow.shared.arrays import Floats, Ints, Mask
from apneaflow.shared.night_score import (
    AFTER_LIGHTS_ON,
    BEFORE_LIGHTS_OFF,
    LEAST_STAGE_MINUTES,
    KindFigures,
    NightScore,
    Sleep,
    Study,
)
from apneaflow.shared.prepared import Prepared

_TYPES: tuple[EventKind, ...] = ("obstructive", "central", "mixed")
_STAGES: tuple[Stage, ...] = get_args(Stage)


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
        codes = stage_seconds(night.recording.annotations.stages, len(analysed))
        study = _with_sleep(study, codes[in_bed(result.excluded, len(codes))])
        study = _with_rem(study, events, codes, analysed, hours)
    return study


def _kind_figures(kind: EventKind, events: Sequence[Event], hours: float) -> KindFigures:
    lengths = [event.duration_s for event in events if event.kind == kind]
    if not lengths:
        return KindFigures(kind, 0, 0.0, None, None)
    figures = (len(lengths) / hours, sum(lengths) / len(lengths), max(lengths))
    return KindFigures(kind, len(lengths), *(round(figure, 1) for figure in figures))


def stage_seconds(stages: Iterable[StageSpan], seconds: int) -> Ints:
    """Each second's index into the stages, or -1."""
    codes = np.full(seconds, -1, dtype=np.int8)
    for span in stages:
        start, end = (max(round(s), 0) for s in (span.start_s, span.start_s + span.duration_s))
        codes[start:end] = _STAGES.index(span.stage)
    return codes


def _is(codes: Ints, *stages: Stage) -> Mask:
    return np.array([stage in stages for stage in (*_STAGES, None)])[codes]


def in_bed(excluded: Iterable[Span], seconds: int) -> Mask:
    """From lights off to lights on. An artefact does not end the time in bed, or the sleep."""
    bed = np.ones(seconds, dtype=bool)
    for span in excluded:
        if span.reason in (BEFORE_LIGHTS_OFF, AFTER_LIGHTS_ON):
            bed[round(span.onset_s) : math.ceil(span.onset_s + span.duration_s)] = False
    return bed


def _tells_rem(codes: Ints) -> bool:
    # A hypnogram of wake and sleep alone gives all its sleep one stage.
    named = [stage for stage in SLEEP_STAGES if _STAGES.index(stage) in codes]
    return len(named) > 1 and "sleep" not in named


def sleep_of(codes: Ints, bed: Mask, lights_off_s: float | None) -> Sleep | None:
    """None without any sleep."""
    tells_rem, codes = _tells_rem(codes), np.where(bed, codes, -1)
    asleep, wake, rem = _is(codes, *SLEEP_STAGES), _is(codes, "wake"), _is(codes, "rem")
    if not asleep.any():
        return None
    first, last = np.flatnonzero(asleep)[[0, -1]].tolist()
    start_s = int(np.argmax(codes >= 0)) if lights_off_s is None else lights_off_s
    tells_depth = tells_rem and not _is(codes, "nrem").any()

    def minutes(seconds: Mask) -> float:
        return round(int(seconds.sum()) / 60, 1)

    n1, n2, n3 = (minutes(_is(codes, each)) if tells_depth else None for each in NREM_STAGES[:3])
    return Sleep(
        total_minutes=minutes(asleep),
        latency_minutes=round(max(first - start_s, 0) / 60, 1),
        rem_latency_minutes=round((int(rem.argmax()) - first) / 60, 1) if rem.any() else None,
        waso_minutes=minutes(wake[first:last]),
        final_wake_minutes=minutes(wake[last:]),
        wake_minutes=minutes(wake),
        n1_minutes=n1,
        n2_minutes=n2,
        n3_minutes=n3,
        nrem_minutes=minutes(_is(codes, *NREM_STAGES)) if tells_rem else None,
        rem_minutes=minutes(rem) if tells_rem else None,
    )


def _with_sleep(study: Study, codes: Ints) -> Study:
    asleep, awake = int(_is(codes, *SLEEP_STAGES).sum()), int(_is(codes, "wake").sum())
    efficiency = round(asleep / max(asleep + awake, 1), 3)
    return replace(study, sleep_minutes=round(asleep / 60, 1), sleep_efficiency=efficiency)


def _with_rem(
    study: Study, events: Sequence[Event], codes: Ints, analysed: Mask, hours: float
) -> Study:
    if not (_tells_rem(codes) and analysed.any()):
        return study
    rem, nrem = _is(codes, "rem"), _is(codes, *NREM_STAGES)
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
