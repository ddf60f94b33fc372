"""Score one night: read it, and pick the model by its signals."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from apneaflow.formats.options import ReadOptions
from apneaflow.formats.reading import FilePath, read_recording
from apneaflow.quality.ecg import MIN_RATE_HZ
from apneaflow.quality.loading import choose_inputs, inputs_present, roles_to_load
from apneaflow.quality.masking import mask_faults
from apneaflow.quality.spacing import seldom_read
from apneaflow.scoring.folders import is_table
from apneaflow.scoring.judging import judge
from apneaflow.scoring.night_file import NightFile
from apneaflow.scoring.oxygen import low_oxygen, summarize_oximetry
from apneaflow.scoring.saved_model import SavedModel, shipped_model
from apneaflow.scoring.sleep_time import AUTO, StagesFrom, find_stages, suggestion
from apneaflow.scoring.study import with_study
from apneaflow.segment.coverage import covered_s
from apneaflow.shared.errors import InputError
from apneaflow.shared.night_score import NightScore
from apneaflow.shared.prepared import Input, Prepared
from apneaflow.shared.recording import Recording, Role

if TYPE_CHECKING:
    from mne.io import BaseRaw

Hypopneas = Literal["3%", "4%"]

# In order of preference: airflow defines an apnea, and SpO2 tells it better than the rhythm does.
_SHIPPED_FOR: Mapping[Input, str] = {
    "airflow": "breathing",
    "spo2": "oximetry",
    "beats": "ecg-rhythm-net",
}
_NAMES: Mapping[Input, str] = {"airflow": "breathing", "spo2": "SpO2", "beats": "heart rhythm"}
_SHOWN_BESIDE: tuple[Role, ...] = ("spo2", "pulse_rate")
_RULES: Mapping[str, Hypopneas] = {"3": "3%", "4": "4%"}


@dataclass(frozen=True, eq=False)
class Scored:
    result: NightScore
    night: Prepared | None = None
    model: SavedModel | None = None


@dataclass(frozen=True)
class _Counting:
    stages_from: StagesFrom | None
    hypopneas: Hypopneas | None


def hypopnea_rule(given: str | int | None) -> Hypopneas | None:
    if given is None:
        return None
    if rule := _RULES.get(str(given).removesuffix("%").strip()):
        return rule
    raise InputError(f"Hypopneas are counted by a fall in SpO2 of 3% or 4%, not '{given}'.")


def score_night(
    source: "FilePath | BaseRaw",
    model: SavedModel | None,
    *,
    beats: FilePath | None,
    stages: FilePath | None,
    options: ReadOptions,
    hypopneas: Hypopneas | None = None,
    suggests_stages: bool = False,
) -> Scored:
    """`stages` may be the string "auto"; a `Path` of that name is a file."""
    hypnogram = None if stages == AUTO else stages
    # A table is slow to read twice; of another file, an ECG is loaded only if it is needed.
    needs = model.manifest.needs if model else (("beats",),) if is_table(source) else ()
    recording = read_recording(
        source,
        beats=beats,
        stages=hypnogram,
        roles={
            *roles_to_load(needs, has_beats=beats is not None),
            *_SHOWN_BESIDE,
            *options.channels,
        },
        per_role=model.method.channels_per_role if model else 1,
        options=options,
    )
    if hypnogram is not None and not recording.annotations.stages:
        raise InputError(f"{hypnogram} holds no sleep stages that lie within the recording.")
    file = NightFile(source, recording, options)
    usable = [] if model else _usable_signals(recording)
    stages_from = find_stages(file) if stages == AUTO else None if stages is None else "given"
    counting = _Counting(stages_from, hypopneas)
    if model:
        scored = _changed(_by_model(model, file, counting), model_reason="It was asked for.")
    else:
        scored = _by_signals(file, usable, counting)
    result = scored.result
    if hypopneas and result.status == "scored" and result.hypopneas is None:
        text = f"The rule of {hypopneas} had no effect: {result.model} counted no hypopneas."
        scored = _warned(scored, text)
    if suggests_stages and stages is None and (result.ahi is not None or result.events):
        scored = _warned(scored, suggestion(recording))
    return scored


def _usable_signals(recording: Recording) -> list[Input]:
    present = set(inputs_present(recording))
    belts = sum(channel.role == "effort" for channel in recording.available)
    usable = [name for name in _SHIPPED_FOR if name in present]
    # One belt alone, as of a chest strap or a monitor, goes on moving in an obstructive apnea.
    if "airflow" not in present and belts >= (2 if usable else 1):
        usable.insert(0, "airflow")
    rates = [channel.rate_hz for channel in recording.available if channel.role == "ecg"]
    if len(usable) > 1 and recording.beats_s is None and rates and max(rates) < MIN_RATE_HZ:
        usable.remove("beats")  # a monitor's heart rate, under the name of its lead
    if usable:
        return usable
    labels = ", ".join(f"'{channel.label}'" for channel in recording.available) or "none"
    raise InputError(
        f"{recording.name} has no airflow, SpO2, ECG or beat times. Channels: {labels}. "
        "Name one with --channel airflow=LABEL, --channel spo2=LABEL or --channel ecg=LABEL, "
        "or give --beats."
    )


def _by_signals(file: NightFile, usable: Sequence[Input], counting: _Counting) -> Scored:
    attempts, failed = _attempts(file, usable, counting), dict[str, Scored]()
    for name, scored in attempts:
        if scored.result.status != "scored":
            failed[_NAMES[name]] = scored
            continue
        if failed:
            why = f"The {' and the '.join(failed)} could not be scored, so the {_NAMES[name]} was."
            scored = _warned(scored, why := f"{why} {_causes(failed)}")
        else:
            why = _why(usable)
        if scored.result.ahi is None:
            scored = _warned(scored, _other_estimate(attempts))
        return _changed(scored, model_reason=why)
    first = next((each for each in failed.values() if each.night), None)
    reason = _causes(failed)
    if first is None:
        raise InputError(reason)
    return _changed(first, model_reason=_why(usable), reason=reason)


def _causes(failed: Mapping[str, Scored]) -> str:
    causes = {name[0].upper() + name[1:]: str(each.result.reason) for name, each in failed.items()}
    if len(distinct := set(causes.values())) == 1:
        return distinct.pop()
    return " ".join(f"{name}: {cause}" for name, cause in causes.items())


def _attempts(
    file: NightFile, usable: Sequence[Input], counting: _Counting
) -> Iterator[tuple[Input, Scored]]:
    """A signal that cannot be read does not keep the next from being scored."""
    for name in usable:
        model = shipped_model(_SHIPPED_FOR[name])
        beside: list[Input] = ["beats"] if name == "spo2" and "beats" in usable else []
        try:
            scored = _by_model(model, file, counting, beside)
        except InputError as error:
            failure = NightScore(recording=file.recording.name, status="error", reason=str(error))
            scored = Scored(failure)
        yield name, scored


def _why(usable: Sequence[Input]) -> str:
    if usable[0] == "airflow":
        return "The night has signals of breathing, which define an apnea."
    if "spo2" in usable and "beats" in usable:
        return "The night has both SpO2 and heartbeats, and SpO2 tells apnea better."
    return (
        "The night has SpO2." if usable[0] == "spo2" else "The night has heartbeats, but no SpO2."
    )


def _other_estimate(attempts: Iterator[tuple[Input, Scored]]) -> str | None:
    """Apneas that were seen are worth more than an estimate, but the user came for an AHI."""
    for name, scored in attempts:
        if (other := scored.result).ahi is not None and other.ahi_interval:
            low, high = other.ahi_interval
            return (
                f"The breathing gives no AHI here. From the {_NAMES[name]}, {other.model} "
                f"estimates one of {other.ahi:.1f} ({low:.1f} to {high:.1f}); "
                f"--model {other.model} gives that report."
            )
    return None


def _changed(scored: Scored, **fields: Any) -> Scored:
    return replace(scored, result=replace(scored.result, **fields))


def _warned(scored: Scored, text: str | None) -> Scored:
    return _changed(scored, warnings=(*scored.result.warnings, text)) if text else scored


def _by_model(
    model: SavedModel, file: NightFile, counting: _Counting, beside: Sequence[Input] = ()
) -> Scored:
    """Under the model's own limits of quality."""
    needs, has_beats = model.manifest.needs, file.recording.beats_s is not None
    inputs = choose_inputs(needs, file.recording) or needs[0]
    roles = roles_to_load(((*inputs, *beside),), has_beats=has_beats)
    try:
        recording = file.load(roles, model.method.channels_per_role)
        shown = [role for role in _SHOWN_BESIDE if recording.channels_of(role)]
        night = mask_faults(recording, [*inputs, *beside, *shown], model.quality)
    except InputError as error:
        if not beside:
            raise
        return _warned(_by_model(model, file, counting), f"The heart rhythm is not shown. {error}")
    return _judged(model, night, inputs, counting)


def _judged(
    model: SavedModel, night: Prepared, inputs: Sequence[Input], counting: _Counting
) -> Scored:
    """The model sees its own inputs only; the report shows all."""
    own = replace(
        night,
        usable_by_input={name: night.usable_by_input[name] for name in inputs},
        faults=tuple(fault for fault in night.faults if fault.input in inputs),
    )
    by_sleep = counting.stages_from is not None
    result = judge(model, own, by_sleep=by_sleep, hypopneas=counting.hypopneas)
    result = replace(result, stages_from=counting.stages_from)
    spo2 = night.usable_by_input.get("spo2")
    if (
        result.status == "scored"
        and spo2 is not None
        and spo2.mean() >= min(own.usable.mean(), 0.5)
    ):
        stages = night.recording.annotations.stages or ()
        asleep = [(s.start_s, s.start_s + s.duration_s) for s in stages if s.stage != "wake"]
        seconds = np.arange(len(spo2), dtype=float)
        counted = covered_s(asleep, seconds, 1) > 0.5 if by_sleep else np.ones_like(spo2)
        result = replace(result, oximetry=summarize_oximetry(night, counted))
        if "spo2" not in inputs and (seldom := seldom_read(night.figures)):
            result = replace(result, warnings=(*result.warnings, seldom))
    if low := low_oxygen(night):
        result = replace(result, low_oxygen=low, warnings=(low, *result.warnings))
    return Scored(with_study(result, night), night, model)
