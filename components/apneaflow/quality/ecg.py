"""Faults and beats of an ECG. It is usable wherever its beats stand out, whatever else it has."""

import dataclasses
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

from apneaflow.quality.beats import bad_intervals, senseless
from apneaflow.quality.params import QualityParams
from apneaflow.quality.qrs import bridged, chunks, find_beats, qrs_band
from apneaflow.quality.seconds import (
    Losses,
    covering,
    lasting,
    lost,
    second_of,
    share_around,
    widened,
)
from apneaflow.quality.waveforms import Survey, clipped, flat, without_hum
from apneaflow.shared.arrays import Floats, Mask, median_around, runs
from apneaflow.shared.errors import InputError
from apneaflow.shared.recording import Channel

MIN_RATE_HZ = 50
_VOTE_S = 9
_MIN_CLEAR_S = 10  # noise passes for an ECG now and then, but not for long
_VOTE_BEATS = 91
_MAX_SENSELESS_SHARE = 0.36  # random times give about 0.55, atrial fibrillation up to 0.2
_HUM_WORTH_FILTERING = 0.2  # of a second's power

_BEATS = "beats_s"


def examine_ecg(
    name: str, ecg: Channel, measured: Survey, params: QualityParams
) -> tuple[Losses, Floats]:
    """The seconds lost, and the beat times found."""
    if ecg.rate_hz < MIN_RATE_HZ:
        raise InputError(
            f"{name}: the ECG '{ecg.label}' is sampled at {ecg.rate_hz:g} Hz, and beats need "
            f"{MIN_RATE_HZ} Hz. Choose another channel with --channel ecg=LABEL."
        )
    band = qrs_band(ecg, len(measured.missing))
    losses: Losses = {
        "dropout": measured.missing,
        "flat": flat(measured),
        "clipped": clipped(measured, params),
    }
    contrast = median_around(np.where(lost(losses), 0, band.contrast), _VOTE_S)
    unclear = ~lasting(contrast >= params.min_qrs_contrast, _MIN_CLEAR_S)
    beats_s = find_beats(band, ~(unclear | lost(losses)))
    # Sampled hum takes few values, and so looks clipped.
    humming = (unclear | losses["clipped"]) & (measured.hum_share > params.max_hum_share)
    noise = unclear | _erratic(beats_s, len(unclear), params)
    clear_beats_s = beats_s[~noise[second_of(beats_s, len(noise))]]
    return {"hum": humming, **losses, "noise": noise}, clear_beats_s


def _erratic(beats_s: Floats, seconds: int, params: QualityParams) -> Mask:
    """The crackle of a loose electrode stands out as beats do, but keeps no rhythm."""
    intervals = np.diff(beats_s)
    random = senseless(intervals, bad_intervals(intervals, params), params)
    share = share_around(random, _VOTE_BEATS)
    # The vote tips some beats inside such a stretch, so reach back to its edges.
    erratic = widened(share > _MAX_SENSELESS_SHARE, _VOTE_BEATS // 9)
    return covering(beats_s[runs(erratic)], seconds)


def hum_filtered(ecg: Channel, measured: Survey) -> Channel:
    """The channel itself, unless it carries hum."""
    if not lasting(measured.hum_share > _HUM_WORTH_FILTERING, _VOTE_S).any():
        return ecg
    samples = np.empty_like(ecg.samples)
    for core, padded in chunks(len(samples), ecg.rate_hz):
        part = without_hum(bridged(ecg.samples[padded]), ecg.rate_hz)
        samples[core] = part[core.start - padded.start : core.stop - padded.start]
    return dataclasses.replace(ecg, samples=samples)


@dataclass(eq=False)
class ExaminedEcgs:
    """The seconds lost and the beat times, by a lead's place among the night's ECG channels.

    They hold only for the same file, read and assessed with the same settings.
    """

    leads: dict[int, tuple[Losses, Floats]] = field(default_factory=dict)

    def save(self, folder: Path) -> None:
        for lead, (losses, beats_s) in self.leads.items():
            arrays: dict[str, Any] = {_BEATS: beats_s, **{str(k): v for k, v in losses.items()}}
            np.savez_compressed(folder / f"ecg-{lead}.npz", **arrays)

    @classmethod
    def load(cls, folder: Path) -> Self:
        """Empty where the folder holds none, or is missing."""
        examined = cls()
        for path in folder.glob("ecg-*.npz"):
            with np.load(path) as arrays:
                # In their stored order, which decides the kind that a lost second is given.
                losses = {kind: arrays[kind] for kind in arrays.files if kind != _BEATS}
                examined.leads[int(path.stem.removeprefix("ecg-"))] = losses, arrays[_BEATS]
        return examined
