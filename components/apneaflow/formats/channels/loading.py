"""A file of signals: load the channels picked from it, and let their samples correct the choice.

One bad channel does not stop the rest.
"""

import datetime
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from apneaflow.formats import limits
from apneaflow.formats.channels import evidence, vocabulary
from apneaflow.formats.channels.roles import (
    Picks,
    why_second_best,
    with_sensor,
    without_role,
)
from apneaflow.formats.channels.units import PRESSURE_UNITS, ratio_of, standard_unit, to_channel
from apneaflow.formats.marks import Mark
from apneaflow.shared.arrays import Floats
from apneaflow.shared.errors import InputError
from apneaflow.shared.recording import INPUT_ROLES, Channel, ChannelInfo, ClockChange

_TREND_HZ = 2  # a monitor's readings, not a waveform
_MOST_PRESSURES = 4


@dataclass(frozen=True, eq=False)
class SignalFile:
    channels: tuple[ChannelInfo, ...]
    # A channel's samples by its index, in the file's unit, and warnings about them.
    load: Callable[[int], tuple[Floats, list[str]]]
    duration_s: float
    stored_bytes: int | None = None
    unloadable: Mapping[int, str] = field(default_factory=dict)  # the error, by channel index
    gaps: tuple[tuple[float, float], ...] = ()
    marks: tuple[Mark, ...] = ()
    start_time: datetime.time | None = None
    start_date: datetime.date | None = None
    warnings: tuple[str, ...] = ()
    clock_change: ClockChange | None = None


def load_channels(
    file: SignalFile, pick: Callable[..., Picks], source: object
) -> tuple[Picks, tuple[Channel, ...], list[str]]:
    """`pick` is `pick_channels`, lacking only the channels and which of them are dead."""
    infos, notes = list(file.channels), list[str]()
    sound = [info for at, info in enumerate(infos) if at not in file.unloadable]
    has_others = any(info.role in INPUT_ROLES for info in sound)
    if has_others:
        for index, fault in file.unloadable.items():
            infos[index] = without_role(infos[index], "it cannot be read")
            cause = fault.removeprefix(f"{source}: ")
            notes.append(f"Channel '{infos[index].label}' was left out: {cause}")
    if any(info.role in ("spo2", "airflow") for info in infos):
        for index, info in enumerate(infos):
            if info.role == "ecg" and info.rate_hz <= _TREND_HZ:
                infos[index] = without_role(info, "it is too slow for an ECG")
                notes.append(f"Channel '{info.label}' is too slow for an ECG; it has no role.")

    touched: set[int] = set()

    def allow(*indices: int) -> None:
        touched.update(indices)
        count = file.duration_s * sum(infos[index].rate_hz for index in touched)
        limits.check_samples(count, source, stored_bytes=file.stored_bytes)

    def samples_of(index: int) -> Floats:
        if index in file.unloadable:
            return np.zeros(0)
        allow(index)
        return file.load(index)[0]

    _settle_pressures(infos, samples_of)
    picks = pick(infos)
    if any(picks.available[index].role == "airflow" for index in picks.indices):
        _tell_airflows_apart(infos, picks.available, samples_of)
    mastoid_samples = cache(samples_of)
    loaded: dict[int, tuple[list[Channel], list[str]]] = {}
    dead: dict[int, str] = {}
    while True:
        picks = pick(infos, dead=dead)
        # With a role it was asked for by name, or the file has nothing else.
        for index in picks.indices:
            if index in file.unloadable and (picks.available[index].role or not has_others):
                raise InputError(file.unloadable[index])
        indices = [index for index in picks.indices if index not in file.unloadable]
        allow(*indices)
        fresh = [index for index in indices if index not in loaded]
        for index in fresh:
            samples, load_warnings = file.load(index)
            channels, warnings = to_channels(picks, index, samples, mastoid_samples)
            loaded[index] = channels, load_warnings + warnings
        faults = {index: _fault(loaded[index][0][-1]) for index in picks.replaceable & {*fresh}}
        if not any(faults.values()):
            break
        dead |= {index: fault for index, fault in faults.items() if fault}
    # The inputs of therapy lie idle in any diagnostic night.
    failed = [index for index in sorted(dead) if picks.available[index].role in INPUT_ROLES]
    notes += [f"Channel '{infos[index].label}' {dead[index]}." for index in failed]
    notes += [warning for index in indices for warning in loaded[index][1]]
    available = tuple(
        replace(info, why=f"{info.why}, but it {dead[index]}") if index in dead else info
        for index, info in enumerate(picks.available)
    )
    taken = tuple(channel for index in indices for channel in loaded[index][0])
    return replace(picks, available=available), taken, notes


def to_channels(
    picks: Picks, index: int, samples: Floats, samples_of: Callable[[int], Floats]
) -> tuple[list[Channel], list[str]]:
    """As `to_channel`, but an EEG is referenced to the first of its mastoids that works.

    Against the amplifier's own reference, an EEG is full of ECG and is staged wrongly.
    Where the whole file is read, the derivation is added before the stored channel.
    """
    info, channels, notes = picks.available[index], [], []
    mastoids = picks.mastoids.get(index, ())
    for at in mastoids if mastoids and not evidence.is_dead(samples) else ():
        mastoid = picks.available[at]
        ratio = ratio_of(mastoid.unit, info.unit, "eeg")
        reference = samples_of(at) if ratio and mastoid.rate_hz == info.rate_hz else np.zeros(0)
        if not ratio or len(reference) != len(samples) or evidence.is_dead(reference):
            notes.append(f"The mastoid '{mastoid.label}' is flat, or has another rate or unit.")
            continue
        if picks.is_whole:
            why = f"it is '{info.label}' referenced to its mastoid"
            added = replace(info, label=f"{info.label}-{mastoid.label}", why=why)
            channels.append(to_channel(added, samples - ratio * reference)[0])
        else:
            samples = samples - ratio * reference
            notes.append(f"Channel '{info.label}' was referenced to the mastoid '{mastoid.label}'.")
        break
    channel, unit_warnings = to_channel(info, samples)
    return [*channels, channel], notes + unit_warnings


def _settle_pressures(infos: list[ChannelInfo], samples_of: Callable[[int], Floats]) -> None:
    """Only its samples tell whether a mere `Pressure` is a cannula's or a PAP device's."""
    vague = [
        index
        for index, info in enumerate(infos)
        if info.why == vocabulary.UNKNOWN and vocabulary.says(vocabulary.BARE_PRESSURE, info.label)
    ]
    for index in vague[:_MOST_PRESSURES]:
        info, samples = infos[index], samples_of(index)
        to_cmh2o = ratio_of(info.unit or "cmH2O", "cmH2O", "mask_pressure")
        if to_cmh2o and evidence.holds_therapy_pressure(samples * to_cmh2o, info.rate_hz):
            # Without a unit, the level may be an amplifier's offset: its neighbours decide.
            if standard_unit(info.unit) in PRESSURE_UNITS:
                why = "a pressure that stays at the level of therapy"
                infos[index] = replace(info, role="mask_pressure", why=why)
        elif evidence.swings_about_zero(samples) and evidence.looks_like_breathing(
            samples, info.rate_hz
        ):
            infos[index] = with_sensor(info, "pressure", "as it is a pressure that shows breaths")


def _tell_airflows_apart(
    infos: list[ChannelInfo], settled: Sequence[ChannelInfo], samples_of: Callable[[int], Floats]
) -> None:
    """Where the file has two airflows and does not say which is which."""
    direct = [
        at
        for at, info in enumerate(settled)
        if info.role == "airflow" and not why_second_best(info)
    ]
    if len(direct) != 2 or any(settled[index].sensor for index in direct):
        return
    first, second = (to_channel(settled[index], samples_of(index))[0] for index in direct)
    if deeper := evidence.falls_deeper(first, second):
        cannula, thermistor = direct if deeper is first else reversed(direct)
        why = "as it falls {} than '{}' in flow reductions".format
        further, less = why("further", infos[thermistor].label), why("less", infos[cannula].label)
        infos[cannula] = with_sensor(infos[cannula], "pressure", further)
        infos[thermistor] = with_sensor(infos[thermistor], "thermal", less)


def _fault(channel: Channel) -> str | None:
    """Why another channel of its role should be tried."""
    if channel.role == "mask_pressure":  # a steady one is flat
        is_on = evidence.holds_therapy_pressure(channel.samples, channel.rate_hz)
        return None if is_on else "holds no pressure of therapy"
    if evidence.is_dead(channel.samples):
        return "is flat or empty"
    is_breathing = channel.role in ("airflow", "effort")
    if is_breathing and evidence.has_no_breaths(channel.samples, channel.rate_hz):
        return "shows no breaths"
    return None
