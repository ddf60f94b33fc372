"""A night as a method with optional inputs sees it, and what its reader is told of their loss."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from apneaflow.quality.seconds import covering, second_of
from apneaflow.shared.arrays import Floats, Mask, median_around, runs
from apneaflow.shared.prepared import (
    POOLED_BREATHING,
    Fault,
    FaultKind,
    Finding,
    Input,
    OptionalInputs,
    Prepared,
)

# The share of intervals that stand out from both neighbours. Sinus rhythm stays under 0.10.
IRREGULAR, TOO_IRREGULAR = 0.15, 0.25
# The spread of the intervals within a minute, over their mean. Sleepers lie above 0.015.
RIGID, TOO_RIGID = 0.01, 0.003

_BLOCK_BEATS, _RIGID_BLOCKS = 60, 21  # a sleeper's own rhythm is seldom so even for so long
_SHORTEST_LOSS_S, _LEAST_TOLD_S = 30, 60
_NAMES = {"beats": "heart rhythm", "spo2": "SpO2", "ecg": "ECG", "eeg": "EEG", "ppg": "PPG"}


def bridged_inputs(optional: OptionalInputs | None) -> tuple[Input, ...]:
    """Those whose loss leaves the time usable. Breathing's detector speaks for its own sensors."""
    if optional is None or optional == POOLED_BREATHING:
        return ()
    return (*optional.one_of, *optional.extra)


def with_optional(night: Prepared, optional: OptionalInputs | None) -> Prepared:
    """Where a method can do without the beats, a rhythm that would mislead it is masked too."""
    if optional in (None, POOLED_BREATHING):  # `quality.pool_breathing` has settled that
        return night
    night = replace(night, optional=optional)
    beats_s, usable = night.recording.beats_s, night.usable_by_input.get("beats")
    if "beats" not in bridged_inputs(optional) or beats_s is None or usable is None:
        return night
    kind: FaultKind = "irregular" if night.figures["beats_irregularity"] > IRREGULAR else "flat"
    is_all = kind == "irregular" or night.figures["beats_variability"] < RIGID
    doubted = usable if is_all else usable & _rigid(beats_s, len(usable))
    kept = usable & ~doubted
    figures = {
        **night.figures,
        "beats_usable_fraction": float(kept.mean()),
        "beats_rigid_fraction": float(doubted.mean()) if kind == "flat" else 0.0,
    }
    if not kept.any():
        del figures["beats_median_heart_rate"]  # validation would exclude the night for it
    faults = [*night.faults, *(Fault("beats", kind, *map(float, run)) for run in runs(doubted))]
    return replace(
        night,
        recording=replace(night.recording, beats_s=beats_s[kept[second_of(beats_s, len(kept))]]),
        usable_by_input={**night.usable_by_input, "beats": kept},
        faults=tuple(sorted(faults, key=lambda fault: fault.start_s)),
        figures=figures,
    )


def _rigid(beats_s: Floats, seconds: int) -> Mask:
    """A pacemaker may take over for only a part of the night."""
    count = (len(beats_s) - 1) // _BLOCK_BEATS
    if count < 1:
        return np.zeros(seconds, dtype=bool)
    blocks = np.diff(beats_s)[: count * _BLOCK_BEATS].reshape(count, _BLOCK_BEATS)
    spread = median_around(blocks.std(axis=1) / blocks.mean(axis=1), _RIGID_BLOCKS)
    return covering(map(tuple, beats_s[_BLOCK_BEATS * runs(spread < RIGID)]), seconds)


def without(night: Prepared, name: Input) -> Prepared:
    """The night as if it had been recorded without this input."""
    recording = night.recording
    return replace(
        night,
        recording=replace(
            recording,
            channels=tuple(channel for channel in recording.channels if channel.role != name),
            beats_s=None if name == "beats" else recording.beats_s,
        ),
        usable_by_input={key: mask for key, mask in night.usable_by_input.items() if key != name},
        faults=tuple(fault for fault in night.faults if fault.input != name),
        figures={k: value for k, value in night.figures.items() if not k.startswith(f"{name}_")},
    )


def bridging_findings(night: Prepared) -> Iterator[Finding]:
    """Which optional inputs failed, and for how long. The night must have usable time."""
    usable, masks = night.usable, night.usable_by_input
    for name in bridged_inputs(night.optional):
        if name == "beats" and name in masks:
            yield from unused_rhythm_findings(night)
        rest = [_NAMES.get(key, key) for key, mask in masks.items() if key != name and mask.any()]
        values = {"lost": _NAMES.get(name, name), "rest": " and the ".join(rest)}
        if name not in masks or not masks[name].any():
            yield Finding("input_absent", values)
            continue
        lengths_s = np.diff(runs(usable & ~masks[name]))
        # Scattered seconds are filled in by the features, unless there are many of them.
        is_scattered = lengths_s[lengths_s >= _SHORTEST_LOSS_S].sum() < _LEAST_TOLD_S
        if not is_scattered or lengths_s.sum() > 0.1 * usable.sum():
            yield Finding("input_bridged", values | {"seconds": int(lengths_s.sum())})


def unused_rhythm_findings(night: Prepared) -> Iterator[Finding]:
    """Of a night with optional beats."""
    if irregular_s := night.lost_s("beats")["irregular"]:
        yield Finding("fibrillation_bridged", {"seconds": irregular_s})
    if rigid_s := round(night.figures["beats_rigid_fraction"] * len(night.usable)):
        yield Finding("rigid_rhythm_bridged", {"seconds": rigid_s})
