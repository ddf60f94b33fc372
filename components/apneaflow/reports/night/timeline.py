"""The lanes of a night's timeline, as templates/lanes.js draws them."""

import json
import math
from collections.abc import Iterator, Sequence
from typing import Any, get_args

import numpy as np

from apneaflow.formats.clock import seconds_of_day
from apneaflow.quality.beats import bad_intervals
from apneaflow.quality.params import QualityParams
from apneaflow.reports.night.machine import machine_lanes
from apneaflow.reports.night.packing import BREATHING_ROLES, pack, pack_waveform
from apneaflow.reports.night.study_wording import KIND_NAMES
from apneaflow.reports.night.wording import named
from apneaflow.shared.annotations import EventKind, Stage
from apneaflow.shared.night_score import NightScore
from apneaflow.shared.prepared import FaultKind, Input, Prepared
from apneaflow.shared.recording import Channel, Recording, Role

Lane = dict[str, Any]

ROOM = 4_700_000  # characters, which keeps the page under 5 MB
FAULT_COLOURS: dict[FaultKind, str] = {
    "gap": "#aab2bb",
    "dropout": "#b3261e",
    "flat": "#1c2530",
    "clipped": "#7b4fa3",
    "hum": "#1f6fb2",
    "noise": "#8a6d1d",
    "implausible": "#ee8a1d",
    "irregular": "#d6589f",
}
KIND_COLOURS: dict[EventKind, str] = {
    "obstructive": "#d55e00",
    "central": "#7b4fa3",
    "mixed": "#009e73",
    "apnea": "#5a6673",
    "hypopnea": "#e0a100",
}
_EFFORTS = {
    None: "no usable belt",
    "present": "effort goes on",
    "absent": "no effort",
    "returns": "no effort at first, then it returns",
}
_STAGE_TITLES = {"file": "The file's sleep stages", "eeg": "Sleep stages, by YASA from the EEG"}
_CLASS_COLOURS = ("#c5d3df", "#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_STAGES: tuple[Stage, ...] = ("wake", "rem", "n1", "n2", "n3")  # from the top of a hypnogram
_COARSE_STAGES: tuple[Stage, ...] = ("nrem", "sleep")
_HEART = {"title": "Heart rate", "unit": "bpm", "colour": "#a3304f"}
_TRENDS: dict[Role, Lane] = {
    "spo2": {"title": "SpO2", "unit": "%", "colour": "#1f6fb2", "limits": [80, 100], "line": 90},
    "pulse_rate": _HEART | {"title": "Pulse rate"},
    "ptt": {"title": "Pulse transit time", "unit": "ms", "colour": "#1e7a46"},
}


def timeline(result: NightScore, night: Prepared) -> dict[str, Any]:
    recording = night.recording
    trends, stages = [*_trends(recording), *_heart_rate(recording)], [*_stages(result, recording)]
    # A study has many inputs, so those without a fault get no lane.
    faults = [
        _faults(night, name)
        for name, usable in night.usable_by_input.items()
        if night.lost_s(name) or (usable.any() and not result.study)
    ]
    if result.study:
        above, below = [*stages, _events(result)], [*trends, *faults]
    else:
        above, below = [*_probabilities(result), *trends, *stages, *faults], []
    above += machine_lanes(result.machine, recording.duration_s, KIND_COLOURS)
    beats = None if recording.beats_s is None else pack(recording.beats_s, 0.001)
    room = ROOM - len(json.dumps([above, below, beats]))
    lanes = [*above, *_waveforms(_shown_channels(result, recording), room), *below]
    start = recording.start_time
    return {
        "duration": max(recording.duration_s, 1),
        "clock": None if start is None else seconds_of_day(start),
        "beats": beats,
        "lanes": lanes,
    }


def class_colours(result: NightScore) -> dict[str, str]:
    return {name: _CLASS_COLOURS[i % len(_CLASS_COLOURS)] for i, name in enumerate(result.classes)}


def _events(result: NightScore) -> Lane:
    kinds = [figures.kind for figures in result.study.by_kind] if result.study else []
    events = sorted(result.events or (), key=lambda event: event.onset_s)
    return {
        "kind": "events",
        "title": "Events",
        "names": [KIND_NAMES[kind] for kind in kinds],
        "colours": [KIND_COLOURS[kind] for kind in kinds],
        "efforts": list(_EFFORTS.values()),
        "columns": {
            "from": pack([event.onset_s for event in events], 0.01),
            "length": pack([event.duration_s for event in events], 0.01),
            "kind": pack([kinds.index(event.kind) for event in events], 1),
            "flowFall": pack(np.array([event.flow_fall for event in events], dtype=float), 0.001),
            "spo2Fall": pack(np.array([event.spo2_fall for event in events], dtype=float), 0.1),
            "effort": pack([list(_EFFORTS).index(event.effort) for event in events], 1),
            "fromBelts": pack([event.from_belts for event in events], 1),
        },
    }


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


def _trends(recording: Recording) -> Iterator[Lane]:
    for role, style in _TRENDS.items():
        if role == "pulse_rate" and _has_beats(recording):
            continue
        for channel in recording.channels_of(role)[:1]:
            skip = max(1, round(channel.rate_hz))  # a trend needs a value a second
            values = pack(channel.samples[::skip], 0.1)
            lane = {"kind": "trend", "step": skip / channel.rate_hz, "values": values}
            yield style | lane | {"withEvents": role == "spo2"}


def _has_beats(recording: Recording) -> bool:
    return recording.beats_s is not None and len(recording.beats_s) > 1


def _heart_rate(recording: Recording) -> Iterator[Lane]:
    if recording.beats_s is not None and _has_beats(recording):
        bad = bad_intervals(np.diff(recording.beats_s), QualityParams())
        yield _HEART | {"kind": "heart", "bad": pack(bad, 1)}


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
    return [c for c in channels if c.role and c.role not in _TRENDS and c.samples.size]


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
