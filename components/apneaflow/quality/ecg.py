"""Faults of an ECG. It is usable wherever its beats stand out, whatever else it carries."""

import dataclasses

import numpy as np

from apneaflow.quality.hum import without_hum
from apneaflow.quality.params import QualityParams
from apneaflow.quality.qrs import QrsBand, bridged, chunks, qrs_band
from apneaflow.quality.seconds import Losses, lasting, lost, median_around
from apneaflow.quality.waveforms import Survey, clipped, flat
from apneaflow.shared.errors import InputError
from apneaflow.shared.recording import Channel

_MIN_RATE_HZ = 50
_VOTE_S = 9
_MIN_CLEAR_S = 10  # noise passes for an ECG now and then, but not for long
_HUM_WORTH_FILTERING = 0.2  # of a second's power


def examine_ecg(
    name: str, ecg: Channel, measured: Survey, params: QualityParams
) -> tuple[Losses, QrsBand]:
    if ecg.rate_hz < _MIN_RATE_HZ:
        raise InputError(
            f"{name}: the ECG '{ecg.label}' is sampled at {ecg.rate_hz:g} Hz, and beats need "
            f"{_MIN_RATE_HZ} Hz. Choose another channel with --channel ecg=LABEL."
        )
    band = qrs_band(ecg, len(measured.missing))
    unclear = median_around(band.contrast, _VOTE_S) < params.min_qrs_contrast
    losses: Losses = {
        "dropout": measured.missing,
        "flat": flat(measured),
        "hum": unclear & (measured.hum_share > params.max_hum_share),
        "clipped": clipped(measured, params),
    }
    losses["noise"] = ~lasting(~(unclear | lost(losses)), _MIN_CLEAR_S)
    return losses, band


def hum_filtered(ecg: Channel, measured: Survey) -> Channel:
    """The channel itself, unless it carries hum."""
    if not lasting(measured.hum_share > _HUM_WORTH_FILTERING, _VOTE_S).any():
        return ecg
    samples = np.empty_like(ecg.samples)
    for core, padded in chunks(len(samples), ecg.rate_hz):
        part = without_hum(bridged(ecg.samples[padded]), ecg.rate_hz)
        samples[core] = part[core.start - padded.start : core.stop - padded.start]
    return dataclasses.replace(ecg, samples=samples)
