"""The lanes of a night's timeline, as viewer/packed.js reads them."""

import json
import math
from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import Any, get_args

import numpy as np

from apneaflow.formats.clock import seconds_of_day
from apneaflow.quality.beats import bad_intervals
from apneaflow.quality.params import QualityParams
from apneaflow.reports.night.machine import machine_lanes
from apneaflow.reports.night.packing import BREATHING_ROLES, pack, pack_waveform
from apneaflow.reports.night.wording import named
from apneaflow.shared.annotations import Event, EventKind, Stage
from apneaflow.shared.arrays import Floats
from apneaflow.shared.night_score import NightScore
from apneaflow.shared.prepared import FaultKind, Input, Prepared
from apneaflow.shared.recording import Channel, Recording, Role

Lane = dict[str, Any]

ROOM = 4_700_000  # characters, which keeps the page under 5 MB
FAULT_COLOURS = {kind: f"var(--{kind})" for kind in get_args(FaultKind)}
KIND_COLOURS = {kind: f"var(--{kind})" for kind in get_args(EventKind)}
_EFFORTS = (None, "present", "absent", "returns")
_STAGE_TITLES = {"file": "The file's sleep stages", "eeg": "Sleep stages, by YASA from the EEG"}
_CLASS_COLOURS = ("quiet", "obstructive", "blue", "mixed", "irregular", "hypopnea", "central")
_STAGES: tuple[Stage, ...] = ("wake", "rem", "n1", "n2", "n3")  # from the top of a hypnogram
_COARSE_STAGES: tuple[Stage, ...] = ("nrem", "sleep")
_POSSIBLE_INTERVAL_S = (0.25, 3.0)
_MOST_POSITIONS = 12
_NO_WAVEFORMS = (None, "position", "snoring")
_HEART = {"title": "Heart rate", "unit": "bpm", "colour": "var(--heart)"}
_TRENDS: dict[Role, Lane] = {
    "spo2": {
        "title": "SpO2",
        "unit": "%",
        "colour": "var(--blue)",
        "limits": [80, 100],
        "line": 90,
    },
    "pulse_rate": _HEART | {"title": "Pulse rate"},
    "ptt": {"title": "Pulse transit time", "unit": "ms", "colour": "var(--good)"},
}


def timeline(result: NightScore, night: Prepared, *, waveforms: bool = True) -> dict[str, Any]:
    recording = night.recording
    trends, stages = [*_trends(night), *_heart_rate(night)], [*_stages(result, recording)]
    body = [*_position(result, recording), *_snoring(recording)]
    # A study has many inputs, so those without a fault get no lane.
    faults = [
        _faults(night, name)
        for name, usable in night.usable_by_input.items()
        if night.lost_s(name) or (usable.any() and not result.study)
    ]
    if result.study:
        above = [*stages, _events(result), *_reference(result)]
        below = [*trends, *body, *faults]
    else:
        above = [*_probabilities(result), *_reference(result), *trends, *stages, *body, *faults]
        below = []
    above += machine_lanes(result.machine, recording.duration_s, KIND_COLOURS)
    (below if result.study else above).extend(_excluded(result))
    beats = None if recording.beats_s is None else pack(found_beats(night), 0.001)
    room = ROOM - len(json.dumps([above, below, beats]))
    channels = _shown_channels(result, recording) if waveforms else []
    lanes = [*above, *_waveforms(channels, room), *below]
    start = recording.start_time
    return {
        "duration": max(recording.duration_s, 1),
        "clock": None if start is None else seconds_of_day(start),
        "clockChange": recording.clock_change and vars(recording.clock_change),
        "beats": beats,
        "lanes": lanes,
        "disagreements": _disagreements(result),
    }


def class_colours(result: NightScore) -> dict[str, str]:
    pairs = zip(result.classes, cycle(_CLASS_COLOURS))
    return {name: f"var(--{colour})" for name, colour in pairs}


def _events(result: NightScore) -> Lane:
    kinds = [figures.kind for figures in result.study.by_kind] if result.study else []
    kinds = [*dict.fromkeys([*kinds, *(event.kind for event in result.all_events)])]
    lane = {"kind": "events", "title": "Events", "shades": True}
    return lane | _event_columns(result.all_events, kinds)


def _event_columns(events: Sequence[Event], kinds: Sequence[EventKind]) -> Lane:
    ordered = sorted(events, key=lambda event: event.onset_s)

    def column(name: str) -> list[Any]:
        return [getattr(event, name, None) for event in ordered]

    by_a_person = [getattr(event, "made_by", "model") == "person" for event in ordered]
    return {
        "kinds": kinds,
        "efforts": _EFFORTS,
        "columns": {
            "onset_s": pack(column("onset_s"), 0.01),
            "duration_s": pack([round(length, 1) for length in column("duration_s")], 0.1),
            "kind": pack([kinds.index(kind) for kind in column("kind")], 1),
            "flow_fall": pack(column("flow_fall"), 0.001),
            "spo2_fall": pack(column("spo2_fall"), 0.1),
            "effort": pack([_EFFORTS.index(effort) for effort in column("effort")], 1),
            "from_belts": pack(column("from_belts"), 1),
            "made_by": pack(by_a_person, 1),
        },
    }


def _reference(result: NightScore) -> Iterator[Lane]:
    if reference := result.reference:
        present = {event.kind for event in reference.events}
        kinds = [kind for kind in get_args(EventKind) if kind in present]
        lane = {"kind": "reference", "title": f"Reference: {reference.file}"}
        yield lane | _event_columns(reference.events, kinds)


def _disagreements(result: NightScore) -> list[dict[str, Any]]:
    found = result.reference.disagreements if result.reference else ()
    return [vars(each) for each in sorted(found, key=lambda each: each.onset_s)]


def _position(result: NightScore, recording: Recording) -> Iterator[Lane]:
    """A code is named only as the user named it."""
    for channel in recording.channels_of("position")[:1]:
        samples, lane = (
            np.round(channel.samples, 2),
            {"title": "Position", "step": 1 / channel.rate_hz},
        )
        codes = np.unique(samples[np.isfinite(samples)])
        if len(codes) > _MOST_POSITIONS:  # an angle
            look = {"kind": "trend", "unit": channel.unit, "colour": "var(--trace)"}
            yield lane | look | {"values": pack(samples, 0.1)}
        elif len(codes):
            given = {each.code: each.name for each in result.positions}
            names = [given.get(round(code, 2)) or f"code {code:g}" for code in codes.tolist()]
            levels = np.where(np.isfinite(samples), np.searchsorted(codes, samples), np.nan)
            look = {"kind": "position", "otherwise": "no value"}
            yield lane | look | {"names": names, "values": pack(levels, 1)}


def _snoring(recording: Recording) -> Iterator[Lane]:
    for channel in recording.channels_of("snoring")[:1]:
        if (known := channel.samples[np.isfinite(channel.samples)]).size:
            quiet, loud = known.min(), np.percentile(known, 99.9)  # a knock must not flatten it
            shares = np.minimum((channel.samples - quiet) / (loud - quiet or 1), 1)
            lane = {"kind": "snoring", "title": "Snoring sensor", "step": 1 / channel.rate_hz}
            yield lane | {"values": pack(shares, 0.01)}


def _excluded(result: NightScore) -> Iterator[Lane]:
    if result.excluded:
        yield {"kind": "excluded", "title": "Excluded", "spans": [*map(vars, result.excluded)]}


def _probabilities(result: NightScore) -> Iterator[Lane]:
    if not result.windows:
        return
    classes = [named(name) for name in result.classes]
    declined = (math.nan,) * len(classes)
    yield {
        "kind": "probability",
        "title": f"Probability of {classes[1] if len(classes) == 2 else 'each class'}",
        "classes": classes,
        "colours": list(class_colours(result).values()),
        "start": result.windows[0].start_s,
        "step": result.windows[0].duration_s,
        "values": pack([window.probabilities or declined for window in result.windows], 0.0001),
        "masked": pack([window.masked for window in result.windows], 1),
    }


def _trends(night: Prepared) -> Iterator[Lane]:
    for role, style in _TRENDS.items():
        if role == "pulse_rate" and len(found_beats(night)) > 1:
            continue
        for channel in night.recording.channels_of(role)[:1]:
            skip = max(1, round(channel.rate_hz))  # a trend needs a value a second
            values = pack(channel.samples[::skip], 0.1)
            lane = {"kind": "trend", "step": skip / channel.rate_hz, "values": values}
            yield style | lane | {"withEvents": role == "spo2"}


def found_beats(night: Prepared) -> Floats:
    """Also those in unusable time, which the model never saw."""
    beats_s = night.recording.beats_s if night.unmasked_beats_s is None else night.unmasked_beats_s
    return np.empty(0) if beats_s is None else beats_s


def heart_rates(night: Prepared) -> Floats:
    """From each of `found_beats` to the next. An irregular rhythm is shown, and a fault is not."""
    beats_s = found_beats(night)
    intervals = np.diff(beats_s)
    bad = bad_intervals(intervals, QualityParams())
    is_impossible = (intervals < _POSSIBLE_INTERVAL_S[0]) | (intervals > _POSSIBLE_INTERVAL_S[1])
    for fault in night.faults:
        if fault.input == "beats":
            own = slice(*np.searchsorted(beats_s, (fault.start_s, fault.end_s)))
            bad[own] = is_impossible[own] if fault.kind == "irregular" else True
    return np.where(bad, np.nan, 60 / intervals)


def _heart_rate(night: Prepared) -> Iterator[Lane]:
    if len(found_beats(night)) > 1:
        yield _HEART | {"kind": "heart", "bad": pack(np.isnan(heart_rates(night)), 1)}


def _levels(present: set[Stage]) -> list[Stage]:
    """A hypnogram of two or three stages shows no level that it could not have reached."""
    coarse = [stage for stage in _COARSE_STAGES if stage in present]
    if not coarse or present & {"n1", "n2", "n3"}:
        return [*_STAGES, *coarse]
    return ["wake", *coarse] if present <= {"wake", "sleep"} else ["wake", "rem", *coarse]


def _stages(result: NightScore, recording: Recording) -> Iterator[Lane]:
    if not recording.annotations.stages:
        return
    levels = _levels({span.stage for span in recording.annotations.stages})
    codes = np.full(math.ceil(recording.duration_s), np.nan)
    for span in recording.annotations.stages:
        start, end = (max(round(s), 0) for s in (span.start_s, span.start_s + span.duration_s))
        codes[start:end] = levels.index(span.stage)
    names = [named(stage) for stage in levels]
    yield {
        "kind": "stages",
        "title": _STAGE_TITLES.get(result.stages_from or "", "Given sleep stages"),
        "names": names,
        "values": pack(codes, 1),
    }


def _faults(night: Prepared, name: Input) -> Lane:
    kinds = get_args(FaultKind)
    codes = np.full(len(night.usable_by_input[name]), np.nan)
    for fault in night.faults:
        if fault.input == name:
            codes[int(fault.start_s) : math.ceil(fault.end_s)] = kinds.index(fault.kind)
    return {
        "kind": "faults",
        "title": f"Unusable {named(name)}",
        "names": kinds,
        "colours": [FAULT_COLOURS[kind] for kind in kinds],
        "values": pack(codes, 1),
    }


def _shown_channels(result: NightScore, recording: Recording) -> list[Channel]:
    channels = (
        [channel for role in BREATHING_ROLES for channel in recording.channels_of(role)]
        if result.study
        else recording.channels
    )
    return [c for c in channels if c.role not in (*_NO_WAVEFORMS, *_TRENDS) and c.samples.size]


def _waveforms(channels: Sequence[Channel], room: int) -> Iterator[Lane]:
    for channel in channels:
        packed = pack_waveform(channel, max(room // len(channels), 1))
        yield packed | {
            "kind": "breathing" if channel.role in BREATHING_ROLES else "waveform",
            "title": channel.label,
            "unit": channel.unit,
            "withBeats": channel.role == "ecg",
            "withEvents": channel.role in BREATHING_ROLES,
            "thinning": _thinning(channel, packed),
        }


def _thinning(channel: Channel, packed: Lane) -> str:
    steps, strip_s = [], packed["length"] / packed["rate"]
    if packed["rate"] < channel.rate_hz:
        steps.append(f"averaged from {channel.rate_hz:.4g} to {packed['rate']:.4g} Hz")
    if packed["every"] > 1:
        steps.append(f"cut to {strip_s:.0f} s of every {strip_s * packed['every']:.0f} s")
    return f"{channel.label} is {' and '.join(steps)}" if steps else ""
