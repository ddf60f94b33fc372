"""Load the channels picked from a binary file. One bad channel does not stop the rest."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from apneaflow.formats import limits
from apneaflow.formats.channels.roles import Picks
from apneaflow.formats.channels.signal_file import SignalFile
from apneaflow.formats.channels.units import to_channel
from apneaflow.shared.arrays import Floats
from apneaflow.shared.errors import InputError
from apneaflow.shared.recording import Channel

_LEAST_LIVE_SHARE = 0.02
_TREND_HZ = 2  # a monitor's readings, not a waveform
_GLANCE_SAMPLES = 2000


def load_channels(
    file: SignalFile, pick: Callable[..., Picks], source: object
) -> tuple[Picks, tuple[Channel, ...], list[str]]:
    """`pick` is `pick_channels`, lacking only the channels and which of them are dead."""
    infos = list(file.channels)
    notes = []
    has_others = any(info.role and at not in file.unloadable for at, info in enumerate(infos))
    if has_others:
        for index, fault in file.unloadable.items():
            infos[index] = replace(infos[index], role=None, why="it cannot be read")
            cause = fault.removeprefix(f"{source}: ")
            notes.append(f"Channel '{infos[index].label}' was left out: {cause}")
    if any(info.role in ("spo2", "airflow") for info in infos):
        for index, info in enumerate(infos):
            if info.role == "ecg" and info.rate_hz <= _TREND_HZ:
                infos[index] = replace(info, role=None, why="it is too slow for an ECG")
                notes.append(f"Channel '{info.label}' is too slow for an ECG; it has no role.")
    loaded: dict[int, tuple[Channel, list[str]]] = {}
    dead: set[int] = set()
    while True:
        picks: Picks = pick(infos, dead=dead)
        # With a role it was asked for by name, or the file has nothing else.
        for index in picks.indices:
            if index in file.unloadable and (picks.available[index].role or not has_others):
                raise InputError(file.unloadable[index])
        indices = [index for index in picks.indices if index not in file.unloadable]
        count = file.duration_s * sum(infos[index].rate_hz for index in {*indices, *loaded})
        limits.check_samples(count, source, stored_bytes=file.stored_bytes)
        fresh = [index for index in indices if index not in loaded]
        for index in fresh:
            samples, load_warnings = file.load(index)
            channel, unit_warnings = to_channel(picks.available[index], samples)
            loaded[index] = channel, load_warnings + unit_warnings
        found = {i for i in fresh if i in picks.replaceable and _is_dead(loaded[i][0].samples)}
        if not found:
            break
        dead |= found
    notes += [f"Channel '{infos[index].label}' is flat or empty." for index in sorted(dead)]
    notes += [warning for index in indices for warning in loaded[index][1]]
    return picks, tuple(loaded[index][0] for index in indices), notes


def _is_dead(samples: Floats) -> bool:
    glance = samples[:: max(len(samples) // _GLANCE_SAMPLES, 1)]
    return not (_is_live(glance) or _is_live(samples))


def _is_live(samples: Floats) -> bool:
    has_values = np.count_nonzero(np.isfinite(samples)) > _LEAST_LIVE_SHARE * len(samples)
    return bool(has_values and np.nanmin(samples) < np.nanmax(samples))
