"""Faults of sampled waves: EEG, PPG, pressure, airflow and effort, and the plain ones of ECG."""

from dataclasses import dataclass, fields

import numpy as np

from apneaflow.quality.params import QualityParams
from apneaflow.quality.seconds import (
    Losses,
    lasting,
    median_or_zero,
    second_blocks,
    share_around,
)
from apneaflow.shared.arrays import Floats, Mask
from apneaflow.shared.recording import Channel

_FLAT_SPREAD = 0.01  # of the night's usual spread
_FLAT_S = 2
LONGEST_APNEA_S = 180
_RAIL_TOLERANCE = 0.01  # of the night's range
_WHITE_ROUGHNESS = 0.8
_MIN_NOISE_RATE_HZ = 8
_VOTE_S = 11
_EEG_ARTEFACT_SPREAD = 15  # times the usual; slow waves reach about 5
_PRESSURE_MMHG = (10, 300)

_MAINS_HZ = (50.0, 60.0)
_MIN_ALIAS_HZ = 3.5  # slower hum cannot be told from a pulse or a breath
_MIN_SAMPLES = 16  # fewer in a second fit a sine by chance
_NOTCH_WIDTH_HZ = 1.5


@dataclass(frozen=True, eq=False)
class Survey:
    """A value for each second; NaN where a sample is missing."""

    low: Floats
    high: Floats
    mean: Floats
    spread: Floats
    hum_share: Floats
    roughness: Floats  # 0 for a smooth wave, 1 for white noise
    share_at_low: Floats
    share_at_high: Floats

    @property
    def missing(self) -> Mask:
        return ~np.isfinite(self.spread)

    @property
    def usual_spread(self) -> float:
        return median_or_zero(self.spread[self.high > self.low])


def survey(channel: Channel, seconds: int) -> Survey:
    columns = np.full((len(fields(Survey)), seconds), np.nan)
    with np.errstate(all="ignore"):  # missing and constant seconds give NaN, as they should
        for block, rows in second_blocks(channel.samples, channel.rate_hz, seconds):
            columns[:, block] = _measure(rows, channel.rate_hz)
    columns[:, ~np.isfinite(Survey(*columns).spread)] = np.nan
    return Survey(*columns)


def _measure(rows: Floats, rate_hz: float) -> tuple[Floats, ...]:
    width = rows.shape[1]
    low, high, mean = rows.min(axis=1), rows.max(axis=1), rows.mean(axis=1)
    centred = rows - mean[:, None]
    power = np.einsum("ij,ij->i", centred, centred) / width
    lagged = np.einsum("ij,ij->i", centred[:, 1:], centred[:, :-1]) / width
    return (
        low,
        high,
        mean,
        np.sqrt(power),
        hum_power(centred, rate_hz) / power,
        1 - lagged / power,
        np.count_nonzero(rows == low[:, None], axis=1) / width,
        np.count_nonzero(rows == high[:, None], axis=1) / width,
    )


def flat(measured: Survey) -> Mask:
    still = (measured.high == measured.low) | (
        measured.spread < _FLAT_SPREAD * measured.usual_spread
    )
    return lasting(still, _FLAT_S)


def clipped(measured: Survey, params: QualityParams) -> Mask:
    """The night's extremes stand for the amplifier's limits, which headers often misstate."""
    if measured.missing.all():
        return np.zeros_like(measured.missing)
    floor, ceiling = np.nanmin(measured.low), np.nanmax(measured.high)
    tolerance = _RAIL_TOLERANCE * (ceiling - floor)
    share = measured.share_at_low * (measured.low <= floor + tolerance)
    share += measured.share_at_high * (measured.high >= ceiling - tolerance)
    return np.asarray(share > params.max_clipped_share)


def waveform_losses(channel: Channel, measured: Survey, params: QualityParams) -> Losses:
    losses: Losses = {"dropout": measured.missing}
    if channel.role in ("airflow", "effort"):
        return losses | _breathing_losses(channel, measured, params)
    return losses | {
        "flat": flat(measured),
        "hum": _mostly(measured.hum_share > params.max_hum_share),
        "clipped": clipped(measured, params),
        "noise": _white(channel, measured),
        "implausible": _implausible(channel, measured),
    }


def _breathing_losses(channel: Channel, measured: Survey, params: QualityParams) -> Losses:
    """An apnea leaves only the sensor's own hum and noise, so a fault must outlast any apnea."""
    unchanged = np.diff(measured.mean, prepend=measured.mean[0]) == 0
    suspect: Losses = {
        "flat": unchanged & (measured.high == measured.low),
        "hum": _mostly(measured.hum_share > params.max_hum_share),
        "clipped": _mostly(clipped(measured, params)),
        "noise": _white(channel, measured),
    }
    return {kind: lasting(mask, LONGEST_APNEA_S) for kind, mask in suspect.items()}


def _mostly(mask: Mask) -> Mask:
    return share_around(mask, _VOTE_S) > 0.5


def _white(channel: Channel, measured: Survey) -> Mask:
    if channel.rate_hz < _MIN_NOISE_RATE_HZ:
        return np.zeros_like(measured.missing)
    # Hum is rough too, but leaves the wave beneath it whole.
    return _mostly((measured.roughness > _WHITE_ROUGHNESS) & (measured.hum_share < 0.3))


def _implausible(channel: Channel, measured: Survey) -> Mask:
    if channel.role == "pressure":
        return (measured.mean < _PRESSURE_MMHG[0]) | (measured.high > _PRESSURE_MMHG[1])
    if channel.role == "eeg":  # judged against the night itself, as it may be uncalibrated
        return measured.spread > _EEG_ARTEFACT_SPREAD * measured.usual_spread
    return np.zeros_like(measured.missing)


def dc_offset(measured: Survey) -> float:
    """The distance of the baseline from zero, in units of the usual spread."""
    offset = abs(median_or_zero(measured.mean[~measured.missing]))
    return offset / measured.usual_spread if measured.usual_spread else 0.0


def hum_frequencies(rate_hz: float) -> list[float]:
    """Where the mains appear, folded below half the sampling rate."""
    aliases = {abs(mains - rate_hz * round(mains / rate_hz)) for mains in _MAINS_HZ}
    return sorted(alias for alias in aliases if alias >= _MIN_ALIAS_HZ)


def hum_power(rows: Floats, rate_hz: float) -> Floats:
    """The mean power at the mains frequencies in each row of centred samples."""
    frequencies, width = hum_frequencies(rate_hz), rows.shape[1]
    if not frequencies or width < _MIN_SAMPLES:
        return np.zeros(len(rows))
    phase = 2 * np.pi * np.outer(np.arange(width) / rate_hz, frequencies)
    # At half the sampling rate the sine vanishes, so keep only the directions that exist.
    basis, strength, _ = np.linalg.svd(np.hstack([np.cos(phase), np.sin(phase)]), False)
    basis = basis[:, strength > 1e-6].astype(rows.dtype)
    return np.asarray(np.square(rows @ basis).sum(axis=1) / width)


def notch_gain(hz: Floats, rate_hz: float) -> Floats:
    """0 at the mains frequencies, and 1 a few hertz away."""
    distance = (hz[:, None] - np.array(hum_frequencies(rate_hz))) / _NOTCH_WIDTH_HZ
    return np.asarray(np.prod(1 - np.exp(-(distance**2)), axis=1))


def without_hum(samples: Floats, rate_hz: float) -> Floats:
    """Finite samples, notched at the mains frequencies without delay."""
    gain = notch_gain(np.fft.rfftfreq(len(samples), 1 / rate_hz), rate_hz)
    return np.fft.irfft(np.fft.rfft(samples) * gain, len(samples))
