"""Which seconds of a night can be trusted, and why the others cannot."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import get_args

import numpy as np

from apneaflow.quality.beats import assess_beats
from apneaflow.quality.breathing import silent
from apneaflow.quality.character import spo2_character, waveform_character
from apneaflow.quality.ecg import ExaminedEcgs, examine_ecg, hum_filtered
from apneaflow.quality.params import QualityParams
from apneaflow.quality.seconds import Losses, covering, lost, median_or_zero, second_of
from apneaflow.quality.spacing import TOO_SELDOM_S, reading_interval_s
from apneaflow.quality.trends import each_second, trend_losses
from apneaflow.quality.waveforms import dc_offset, survey, waveform_losses
from apneaflow.shared.arrays import Floats, Mask, runs
from apneaflow.shared.errors import InputError
from apneaflow.shared.prepared import BREATHING, Fault, FaultKind, Input, Prepared
from apneaflow.shared.recording import Channel, Recording, Role


@dataclass(frozen=True, eq=False)
class _Findings:
    losses: Sequence[Losses]
    figures: dict[str, float] = field(default_factory=dict)


def mask_faults(
    recording: Recording,
    inputs: Sequence[Input],
    params: QualityParams,
    examined: ExaminedEcgs | None = None,
) -> Prepared:
    """Mask each input where it is unusable; detect beats if they are needed and not given.

    An ECG that `examined` holds is not examined again, and one that it lacks is added to it.
    """
    examined = examined or ExaminedEcgs()
    for name in inputs:
        _require(recording, name)
    seconds = max(1, math.ceil(recording.duration_s))
    gaps = covering(recording.gaps, seconds)
    usable_by_input: dict[Input, Mask] = {}
    faults: list[Fault] = []
    figures: dict[str, float] = {}
    pools = params.pool_breathing and any(name in BREATHING for name in inputs)
    if pools:
        recording = _with_one_spo2(recording)
    unmasked_beats_s = None
    # Beats come first, so that they are detected in an ECG that is not yet masked.
    for name in sorted(dict.fromkeys(inputs), key=lambda name: name != "beats"):
        if name == "beats":
            recording, findings = _examine_beats(recording, seconds, params, examined)
            unmasked_beats_s = recording.beats_s
        elif pools and name in BREATHING:
            recording, findings = _examine_pooled(recording, name, seconds, params)
        else:
            recording, findings = _examine_role(recording, name, seconds, params, examined)
        losses = _one_kind_a_second(findings.losses, gaps)
        recording = _masked(recording, name, ~lost(losses))
        # Seldom readings are true, and are kept to be shown, but no model may use them.
        is_too_seldom = findings.figures.get("reading_interval_s", 0) >= TOO_SELDOM_S
        usable = usable_by_input[name] = ~(lost(losses) | is_too_seldom)
        faults += _faults(name, losses)
        shares = {f"{kind}_fraction": float(mask.mean()) for kind, mask in losses.items()}
        own = {"usable_fraction": float(usable.mean()), **shares, **findings.figures}
        figures |= {f"{name}_{figure}": value for figure, value in own.items()}
    faults.sort(key=lambda fault: fault.start_s)
    return Prepared(recording, usable_by_input, tuple(faults), figures, pools, unmasked_beats_s)


def _with_one_spo2(recording: Recording) -> Recording:
    """Two belts are loaded with two of every role, and a spare oximeter must cost no time."""
    spare = recording.channels_of("spo2")[1:]
    channels = tuple(channel for channel in recording.channels if channel not in spare)
    return dataclasses.replace(recording, channels=channels)


def _require(recording: Recording, name: Input) -> None:
    role: Role = "ecg" if name == "beats" else name
    if recording.channels_of(role) or (name == "beats" and recording.beats_s is not None):
        return
    labels = ", ".join(f"'{c.label}'" for c in recording.available or recording.channels)
    absent = "no beat times and no ecg channel" if name == "beats" else f"no {role} channel"
    raise InputError(
        f"{recording.name}: {absent}. Channels present: {labels or 'none'}. "
        f"Name one with --channel {role}=LABEL."
    )


def _examine_beats(
    recording: Recording, seconds: int, params: QualityParams, examined: ExaminedEcgs
) -> tuple[Recording, _Findings]:
    beats_s, of_source = recording.beats_s, []
    if beats_s is None:
        if 0 not in examined.leads:
            ecg = recording.channels_of("ecg")[0]
            examined.leads[0] = examine_ecg(recording.name, ecg, survey(ecg, seconds), params)
        ecg_losses, beats_s = examined.leads[0]
        of_source = [ecg_losses]
    losses, figures = assess_beats(beats_s, recording.duration_s, seconds, params)
    return dataclasses.replace(recording, beats_s=beats_s), _Findings([*of_source, losses], figures)


def _examine_role(
    recording: Recording, role: Role, seconds: int, params: QualityParams, examined: ExaminedEcgs
) -> tuple[Recording, _Findings]:
    """The figures that describe a signal are those of the role's preferred channel."""
    channels, found = list(recording.channels), list[_Findings]()
    for index, channel in enumerate(channels):
        if channel.role == role:
            channels[index], findings = _examine_channel(
                recording.name, channel, len(found), seconds, params, examined
            )
            found.append(findings)
    losses = [losses for findings in found for losses in findings.losses]
    recording = dataclasses.replace(recording, channels=tuple(channels))
    rate_hz = float(recording.channels_of(role)[0].rate_hz)
    return recording, _Findings(losses, found[0].figures | {"rate_hz": rate_hz})


def _examine_pooled(
    recording: Recording, role: Role, seconds: int, params: QualityParams
) -> tuple[Recording, _Findings]:
    """Each sensor is masked by its own faults, and the role loses only what all of them lose."""
    channels, found = list(recording.channels), []
    for index, channel in enumerate(channels):
        if channel.role == role:
            losses = waveform_losses(channel, survey(channel, seconds), params)
            losses["flat"] = losses["flat"] | silent(channel, lost(losses))
            channels[index] = dataclasses.replace(channel, samples=_blanked(channel, ~lost(losses)))
            found.append((channel, losses))
    by_all = np.logical_and.reduce([lost(losses) for _, losses in found])
    first, losses = found[0]
    figures = waveform_character(first, ~lost(losses)) | {"rate_hz": float(first.rate_hz)}
    shared = {kind: mask & by_all for kind, mask in losses.items()}
    return dataclasses.replace(recording, channels=tuple(channels)), _Findings([shared], figures)


def _examine_channel(
    name: str,
    channel: Channel,
    lead: int,
    seconds: int,
    params: QualityParams,
    examined: ExaminedEcgs,
) -> tuple[Channel, _Findings]:
    if channel.role in ("spo2", "pulse_rate", "ptt"):
        low, high = each_second(channel, seconds)
        losses = trend_losses(channel, low, high, params)
        figures = {"median": median_or_zero(low[~lost(losses)])}
        if channel.role == "spo2":
            figures |= spo2_character(np.where(lost(losses), np.nan, low))
            figures["reading_interval_s"] = reading_interval_s(low, channel.rate_hz)
        return channel, _Findings([losses], figures)
    measured = survey(channel, seconds)
    if channel.role == "ecg":
        if lead not in examined.leads:
            examined.leads[lead] = examine_ecg(name, channel, measured, params)
        losses, _ = examined.leads[lead]
        channel = hum_filtered(channel, measured)
    else:
        losses = waveform_losses(channel, measured, params)
    figures = {"dc_offset": dc_offset(measured)} if channel.role == "eeg" else {}
    return channel, _Findings([losses], figures | waveform_character(channel, ~lost(losses)))


def _one_kind_a_second(all_losses: Sequence[Losses], gaps: Mask) -> Losses:
    """Every kind is listed, and a lost second goes to the first that claims it."""
    taken = np.zeros_like(gaps)
    merged: Losses = {kind: taken.copy() for kind in get_args(FaultKind)}
    for losses in all_losses:
        for kind, mask in losses.items():
            merged[kind] |= mask & ~taken
            taken |= mask
    # A gap only explains a dropout: beats from another file run on through the signal's gaps.
    return merged | {"gap": merged["dropout"] & gaps, "dropout": merged["dropout"] & ~gaps}


def _faults(name: Input, losses: Losses) -> list[Fault]:
    return [
        Fault(name, kind, float(start), float(end))
        for kind, mask in losses.items()
        for start, end in runs(mask)
    ]


def _masked(recording: Recording, name: Input, usable: Mask) -> Recording:
    if name == "beats" and recording.beats_s is not None:
        kept = recording.beats_s[usable[second_of(recording.beats_s, len(usable))]]
        return dataclasses.replace(recording, beats_s=kept)
    channels = tuple(
        dataclasses.replace(channel, samples=_blanked(channel, usable))
        if channel.role == name
        else channel
        for channel in recording.channels
    )
    return dataclasses.replace(recording, channels=channels)


def _blanked(channel: Channel, usable: Mask) -> Floats:
    if usable.all():
        return channel.samples
    samples = channel.samples.copy()
    for start, end in np.ceil(runs(~usable) * channel.rate_hz).astype(np.intp):
        samples[start:end] = np.nan
    return samples
