"""Score one night: open it, take the model that suits its signals, and take the three steps."""

import datetime
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

from apneaflow.formats.options import ReadOptions
from apneaflow.formats.reading import FilePath
from apneaflow.quality.ecg import MIN_RATE_HZ
from apneaflow.quality.loading import inputs_present, roles_to_load
from apneaflow.quality.optional import unused_rhythm_findings
from apneaflow.reports.night.notices import notice
from apneaflow.scoring.files.folders import is_bids_night, is_table
from apneaflow.scoring.guards import MIN_HOURS, MIN_USABLE_SHARE, usable_share
from apneaflow.scoring.night_file import DESCRIBING, NightFile, Source
from apneaflow.scoring.preparing import SHOWN_BESIDE, Counting, PreparedNight, prepare_for
from apneaflow.scoring.saved_model import SavedModel, shipped_model
from apneaflow.scoring.sleep_time import AUTO, find_stages, has_sleep, suggestion
from apneaflow.scoring.summarizing import summarize
from apneaflow.shared.cohort import Night
from apneaflow.shared.detections import Detections, Hypopneas
from apneaflow.shared.errors import InputError
from apneaflow.shared.night_score import NightScore
from apneaflow.shared.prepared import Finding, Input, Needs, Prepared
from apneaflow.shared.recording import Recording
from apneaflow.shared.severity import MODERATE_AHI

# In order of preference: airflow defines an apnea, and SpO2 tells it better than the rhythm does.
_SHIPPED_FOR: Mapping[Input, str] = {
    "airflow": "breathing",
    "spo2": "oximetry",
    "beats": "ecg-rhythm-net",
}
_NAMES: Mapping[Input, str] = {"airflow": "breathing", "spo2": "SpO2", "beats": "heart rhythm"}
_FUSED = "fusion"  # takes the place of `oximetry` where the heartbeats can be used too
_LEAST_BEATS_SHARE = 0.1
_RULES: Mapping[str, Hypopneas] = {"3": "3%", "4": "4%"}


@dataclass(frozen=True, eq=False)
class Scored:
    """Without a night, where it could not be read."""

    result: NightScore
    prepared: PreparedNight | None = None
    detections: Detections | None = None

    @property
    def night(self) -> Prepared | None:
        return self.prepared.signals if self.prepared else None

    @property
    def model(self) -> SavedModel | None:
        return self.prepared.saved if self.prepared else None


def hypopnea_rule(given: str | int | None) -> Hypopneas | None:
    if given is None:
        return None
    if rule := _RULES.get(str(given).removesuffix("%").strip()):
        return rule
    raise InputError(f"Hypopneas are counted by a desaturation of 3% or 4%, not '{given}'.")


def shipped_needs() -> Needs:
    """What the shipped models read, in the order in which they are taken."""
    return tuple(
        own for name in _SHIPPED_FOR.values() for own in shipped_model(name).manifest.needs
    )


@dataclass(frozen=True, kw_only=True)
class Request:
    """What to score. Without `model`, the shipped one that suits the signals is taken."""

    source: Source
    model: SavedModel | None = None
    beats: FilePath | None = None
    stages: FilePath | None = None  # it may be the string "auto"; a `Path` of that name is a file
    options: ReadOptions
    hypopneas: Hypopneas | None = None
    suggests_stages: bool = False  # it is for a reader, who gets the report's other items too
    events: FilePath | None = None
    reference: FilePath | None = None
    positions: Mapping[float, str] = field(default_factory=dict)
    start_time: datetime.time | None = None
    of_cohort: bool = False

    def of_row(self, night: Night) -> "Request":
        """For the signals, beats and start time of a cohort's night."""
        request = replace(self, beats=night.beats, start_time=night.start_time)
        if night.signals is not None:
            return replace(
                request, source=night.signal_files if night.more_signals else night.signals
            )
        options = self.options.model_copy(update={"channels": {}})
        return replace(request, source=Recording(night.recording, 0.0), options=options)


def prepare_night(request: Request) -> PreparedNight:
    if request.model is None:  # only scoring shows whether a model can score it
        return _by_signals(*_opened(request))[0]
    night = prepare_for(request.model, *_opened(request))
    night.model_reason = "It was asked for."
    return night


def score_night(request: Request) -> Scored:
    return _scored(prepare_night(request)) if request.model else _by_signals(*_opened(request))[1]


def _scored(night: PreparedNight) -> Scored:
    detections = night.model.detect(night)
    return Scored(summarize(night, detections), night, detections)


def _opened(request: Request) -> tuple[NightFile, Counting]:
    model, stages, options = request.model, request.stages, request.options
    hypnogram = None if stages == AUTO else stages
    # A table is slow to read twice; of another file, an ECG is loaded only if it is needed.
    needs = model.manifest.needs if model else (("beats",),) if is_table(request.source) else ()
    roles = roles_to_load(needs, has_beats=request.beats is not None)
    file = NightFile(
        request.source,
        {*roles, *SHOWN_BESIDE, *options.channels, *(DESCRIBING * request.suggests_stages)},
        model.method.channels_per_role if model else 1,
        options,
        beats=request.beats,
        stages=hypnogram,
        events=request.events,
        start_time=request.start_time,
    )
    events, reference = file.scorings(
        request.events, request.reference, of_cohort=request.of_cohort
    )
    if hypnogram is not None and not file.recording.annotations.stages:
        raise InputError(f"{hypnogram} holds no sleep stages that lie within the recording.")
    if model is None:
        _usable_signals(file)  # before the slow staging of an EEG
    if stages is None and has_sleep(file.recording) and is_bids_night(request.source):
        stages = AUTO
    stages_from = find_stages(file) if stages == AUTO else None if stages is None else "given"
    advice = suggestion(file.recording) if request.suggests_stages and stages is None else None
    return file, Counting(
        stages_from,
        request.hypopneas,
        advice,
        events=events,
        reference=reference,
        positions=request.positions,
        describes=request.suggests_stages,
    )


def _usable_signals(file: NightFile) -> list[Input]:
    recording = file.recording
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
    advice = file.advice_on_unused() or (
        "Name one with --channel airflow=LABEL, --channel spo2=LABEL or --channel ecg=LABEL, "
        "or give --beats."
    )
    raise InputError(
        f"{recording.name} has no airflow, SpO2, ECG or beat times. Channels: {labels}. {advice}"
    )


def _by_signals(file: NightFile, counting: Counting) -> tuple[PreparedNight, Scored]:
    usable = _usable_signals(file)
    attempts, failed = _attempts(file, usable, counting), dict[str, Scored]()
    for name, scored in attempts:
        if scored.result.status != "scored" or (night := scored.prepared) is None:
            failed[_NAMES[name]] = scored
            continue
        result = scored.result
        if failed:
            values = {"failed": " and the ".join(failed), "taken": _signal(name, scored)}
            night.of_choice.append(Finding("weaker_model", values | {"causes": _causes(failed)}))
            night.model_reason = notice(night.of_choice[-1]).text
        if (name != "airflow" or not file.has("airflow")) and (text := file.advice_on_unused()):
            night.of_choice.append(Finding("unused_breathing", {"text": text}))
        if result.ahi is None:
            night.of_choice += _other_estimate(attempts)
        if night.of_choice and scored.detections:
            result = summarize(night, scored.detections)
        return night, replace(scored, result=result)
    causes = " ".join(filter(None, (_causes(failed), file.advice_on_unused())))
    first = next((each for each in failed.values() if each.prepared), None)
    if first is None or first.prepared is None:
        raise InputError(causes)
    night = first.prepared
    night.findings.insert(0, Finding("no_signal_scorable", {"causes": causes}, True))
    return night, replace(first, result=replace(first.result, reason=causes))


def _causes(failed: Mapping[str, Scored]) -> str:
    causes = {name[0].upper() + name[1:]: str(each.result.reason) for name, each in failed.items()}
    if len(distinct := set(causes.values())) == 1:
        return distinct.pop()
    return " ".join(f"{name}: {cause}" for name, cause in causes.items())


def _attempts(
    file: NightFile, usable: Sequence[Input], counting: Counting
) -> Iterator[tuple[Input, Scored]]:
    @cache
    def attempt(model: str, *beside: Input) -> Scored:
        """A signal that cannot be read does not keep the next from being scored."""
        try:
            night = prepare_for(shipped_model(model), file, counting, beside)
            night.model_reason = _why(usable, model)
            return _scored(night)
        except InputError as error:
            name = file.recording.name
            return Scored(NightScore(recording=name, status="error", reason=str(error)))

    for name in usable:
        is_fused = name == "spo2" and "beats" in usable
        yield name, _with_beats(attempt) if is_fused else attempt(_SHIPPED_FOR[name])


def _with_beats(attempt: Callable[..., Scored]) -> Scored:
    """The attempt on SpO2, in a night that has heartbeats too.

    With SpO2 in under half of the night, the model of the beats knows its error better. But it
    must not overrule an hour or more of desaturations.
    """
    fused = attempt(_FUSED)
    if (night := fused.prepared) is None:
        return attempt(_SHIPPED_FOR["spo2"], "beats")
    masks = night.own.usable_by_input
    shares = {n: usable_share(replace(night.own, usable_by_input={n: masks[n]})) for n in masks}
    spo2, beats = shares.get("spo2", 0), shares.get("beats", 0)
    if fused.result.ahi is not None and beats >= _LEAST_BEATS_SHARE and spo2:
        if spo2 >= MIN_USABLE_SHARE:
            return fused
        if masks["spo2"].sum() >= 3600 * MIN_HOURS:
            by_beats = attempt(_SHIPPED_FOR["beats"]).result.ahi
            if by_beats is None or by_beats < MODERATE_AHI <= fused.result.ahi:
                return fused
    alone = attempt(_SHIPPED_FOR["spo2"], "beats")
    if alone.prepared and "beats" in masks:
        alone.prepared.of_choice += unused_rhythm_findings(night.own)
    return alone


def _signal(name: Input, scored: Scored) -> str:
    return "SpO2 with the heart rhythm" if scored.result.model == _FUSED else _NAMES[name]


def _why(usable: Sequence[Input], model: str) -> str:
    if usable[0] == "airflow":
        return "The night has signals of breathing, which define an apnea."
    if model == _FUSED:
        return "The night has both SpO2 and heartbeats, which tell apnea best together."
    if "spo2" in usable and "beats" in usable:
        return "The night has both SpO2 and heartbeats, but too few of the beats can be used."
    return (
        "The night has SpO2." if usable[0] == "spo2" else "The night has heartbeats, but no SpO2."
    )


def _other_estimate(attempts: Iterator[tuple[Input, Scored]]) -> Iterator[Finding]:
    """Apneas that were seen are worth more than an estimate, but the user came for an AHI."""
    for name, scored in attempts:
        if (other := scored.result).ahi is not None and other.ahi_interval:
            low, high = other.ahi_interval
            values = {"signal": _signal(name, scored), "model": other.model, "ahi": other.ahi}
            yield Finding("other_estimate", values | {"low": low, "high": high})
            return
