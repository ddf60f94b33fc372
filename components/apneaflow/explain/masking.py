"""Critical-band masking (Barnes et al. 2022): noise in one narrow band at a time."""

from dataclasses import dataclass

import numpy as np

from apneaflow.explain.probe import Effect, Probe, by_mcc, mean_effect
from apneaflow.shared.arrays import Floats
from apneaflow.shared.workers import Progress

BAND_HZ = 1.5
SNRS_DB = (0, 10, 20)
_TOP_HZ = 60
_TRANSITION_HZ = 0.5


@dataclass(frozen=True)
class MaskedBand:
    centre_hz: float
    by_snr_db: dict[int, Effect]
    mean: Effect


def mask_bands(probe: Probe, rate_hz: float, progress: Progress) -> list[MaskedBand]:
    """The most harmful band first. The noise is scaled to each window's own RMS."""
    centres = BAND_HZ * np.arange(1, _TOP_HZ / BAND_HZ + 1)
    centres = centres[centres + BAND_HZ / 2 + _TRANSITION_HZ < rate_hz / 2]
    signal, bands = probe.values.astype(np.float32), list[MaskedBand]()
    for centre_hz in centres.tolist():
        progress("bands", len(bands), len(centres))
        noise = band_noise(signal.shape, centre_hz, rate_hz) * _rms(signal)
        effects = {
            snr: probe.effect(probe.predict(signal + noise * 10 ** (-snr / 20))) for snr in SNRS_DB
        }
        bands.append(MaskedBand(centre_hz, effects, mean_effect([*effects.values()])))
    return sorted(bands, key=lambda band: by_mcc(band.mean))


def band_filter(centre_hz: float, rate_hz: float) -> Floats:
    """Its length follows from the transition: the paper's 825 taps at 125 Hz."""
    from mne.filter import create_filter

    taps = create_filter(
        None,
        rate_hz,
        centre_hz - BAND_HZ / 2,
        centre_hz + BAND_HZ / 2,
        l_trans_bandwidth=_TRANSITION_HZ,
        h_trans_bandwidth=_TRANSITION_HZ,
        verbose="error",
    )
    return np.asarray(taps)


def band_noise(shape: tuple[int, ...], centre_hz: float, rate_hz: float) -> Floats:
    """Rows of (windows, samples), each with an RMS of 1."""
    from scipy.signal import fftconvolve

    taps = band_filter(centre_hz, rate_hz)
    white = np.random.default_rng(0).standard_normal((shape[0], shape[1] + len(taps) - 1))
    noise = fftconvolve(white, taps[None], mode="valid", axes=1)
    return np.asarray(noise / _rms(noise), dtype=np.float32)


def _rms(rows: Floats) -> Floats:
    return np.asarray(np.sqrt(np.mean(rows**2, axis=1, keepdims=True)))
