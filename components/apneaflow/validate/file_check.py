"""What `apneaflow check` finds in a recording, a label file or a cohort, as JSON values."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any, get_args

from apneaflow.formats.channels.evidence import advice_on_unused, unused_breathing
from apneaflow.formats.channels.roles import why_second_best
from apneaflow.formats.cohort_file import list_nights
from apneaflow.formats.labels.files import read_labels
from apneaflow.formats.options import ReadOptions
from apneaflow.formats.reading import read_recording
from apneaflow.quality.loading import NightLoader, inputs_present
from apneaflow.quality.masking import mask_faults
from apneaflow.quality.params import QualityParams
from apneaflow.quality.spacing import seldom_read
from apneaflow.shared.annotations import Annotations
from apneaflow.shared.errors import InputError
from apneaflow.shared.prepared import Input
from apneaflow.shared.recording import ChannelInfo, Machine, Recording, Role
from apneaflow.shared.workers import Workers
from apneaflow.validate.inspection import inspect_night
from apneaflow.validate.params import ValidateParams
from apneaflow.validate.suite import SuiteRun
from apneaflow.validate.user_suites import UserSuite
from apneaflow.validate.validation import Validation, further_of, validate_cohort

_PAIRED: tuple[Role, ...] = ("airflow", "effort")


def check_recording(
    path: Path | Sequence[Path],
    options: ReadOptions,
    quality: QualityParams,
    *,
    events: Path | None = None,
    stages: Path | None = None,
) -> dict[str, Any]:
    read = partial(read_recording, path, events=events, stages=stages)
    recording = _as_scored(read, options)
    gap_s = sum(end - start for start, end in recording.gaps)
    by_input, warnings = {}, list(recording.warnings)
    for name in inputs_present(recording):
        try:
            by_input[name] = _quality_of(recording, name, quality)
        except InputError as error:
            warnings.append(str(error))
    if "airflow" not in by_input and (unused := unused_breathing(recording, options, read)):
        warnings.append(advice_on_unused(unused))
    spo2_statistics = by_input.get("spo2", {}).get("figures", {})
    if seldom := seldom_read({f"spo2_{name}": value for name, value in spo2_statistics.items()}):
        warnings.append(seldom)
    return {
        "kind": "recording",
        "start_time": recording.start_time and recording.start_time.isoformat(),
        "duration_s": recording.duration_s,
        "signal_s": recording.duration_s - gap_s,
        "channels": [_channel(info, recording) for info in recording.available],
        "gaps": [list(gap) for gap in recording.gaps],
        "beats": None if recording.beats_s is None else len(recording.beats_s),
        **_labels(recording.annotations),
        "machine": recording.machine and _machine(recording.machine),
        "quality": by_input,
        "warnings": list(dict.fromkeys(warnings)),
    }


def _machine(machine: Machine) -> dict[str, Any]:
    events = None if machine.events is None else [*map(asdict, machine.events)]
    return {"maker": machine.maker, "hours_of_use": machine.hours_of_use, "events": events}


def check_labels(path: Path, options: ReadOptions) -> dict[str, Any]:
    labels = read_labels(path, origin=None, options=options)
    found = _labels(labels.annotations)
    ends = [event["onset_s"] + event["duration_s"] for event in found["events"]]
    ends += [span["start_s"] + span["duration_s"] for span in found["stages"] + found["windows"]]
    return {
        "kind": "labels",
        "duration_s": max(ends, default=0.0),
        "channels": [],
        "gaps": [],
        **found,
        "warnings": list(labels.warnings),
    }


def check_cohort(
    path: Path,
    options: ReadOptions,
    quality: QualityParams,
    limits: ValidateParams,
    workers: Workers,
    suites: Sequence[UserSuite] = (),
    keep: Callable[[str, list[SuiteRun]], None] | None = None,
) -> tuple[str, Validation, list[str]]:
    """The cohort's name, the validation of its sound rows, and what is wrong with the others."""
    cohort, problems = list_nights(path, options=options)
    jobs = [partial(inspect_night, night, NightLoader(options, quality)) for night in cohort.nights]
    validation = Validation(nights=(), outcomes=(), warnings=cohort.warnings)
    if jobs:
        validation = validate_cohort(
            cohort.nights,
            workers.run(jobs),
            limits,
            cohort.warnings,
            suites=suites,
            further=further_of(cohort),
            keep=partial(keep, cohort.name) if keep else None,
        )
    return cohort.name, validation, [str(problem) for problem in problems]


def _as_scored(read: Callable[..., Recording], options: ReadOptions) -> Recording:
    """One channel of each role, but both airflow sensors and both belts."""
    recording = read(roles=get_args(Role), options=options)
    held = Counter(info.role for info in recording.available)
    if all(held[role] < 2 for role in _PAIRED):
        return recording
    paired = read(roles=_PAIRED, per_role=2, options=options)
    taken = [
        channel
        for role in _PAIRED
        for place, channel in enumerate(paired.channels_of(role))
        if place == 0 or not why_second_best(channel)
    ]
    available = (
        own if own.role in _PAIRED else other
        for own, other in zip(paired.available, recording.available, strict=True)
    )
    outdated = tuple(f"{held[role]} channels could be {role};" for role in _PAIRED)
    return replace(
        recording,
        channels=(*(each for each in recording.channels if each.role not in _PAIRED), *taken),
        available=tuple(available),
        warnings=(*(w for w in recording.warnings if not w.startswith(outdated)), *paired.warnings),
    )


def _channel(info: ChannelInfo, recording: Recording) -> dict[str, Any]:
    taken = [channel.label for channel in recording.channels_of(info.role)] if info.role else []
    why = info.why
    if taken and info.label not in taken:
        why += f"; {why_second_best(info) or f'{taken[0]!r} comes first'}"
    return asdict(info) | {"taken": info.label in taken, "why": why}


def _quality_of(recording: Recording, name: Input, params: QualityParams) -> dict[str, Any]:
    night = mask_faults(recording, [name], params)
    statistics = {key.removeprefix(f"{name}_"): value for key, value in night.figures.items()}
    return {
        "usable_s": int(night.usable.sum()),
        "lost_s": dict(night.lost_s(name)),
        "figures": statistics,
    }


def _labels(annotations: Annotations) -> dict[str, Any]:
    scored = annotations.window_labels
    windows = zip(scored.start_s.tolist(), scored.kinds, strict=True) if scored else ()
    return {
        "events": [asdict(event) for event in annotations.events or ()],
        "windows": [
            {"start_s": start_s, "duration_s": scored and scored.duration_s, "kind": kind}
            for start_s, kind in windows
        ],
        "stages": [asdict(span) for span in annotations.stages or ()],
    }
