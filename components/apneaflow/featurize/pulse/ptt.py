"""The pulse transit time, and for each window a spectrogram image of it.

It runs from the R wave to the steepest upstroke of the pulse that follows.
"""

import math
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from apneaflow.featurize.backbone_params import BackboneParams
from apneaflow.featurize.spectrogram import RangeDb, power_db, viridis_image
from apneaflow.shared.arrays import Floats, median_around
from apneaflow.shared.errors import InputError
from apneaflow.shared.prepared import Prepared
from apneaflow.shared.recording import Channel
from apneaflow.shared.windows import Features, Windows

_COLUMNS = ("transit_median_ms", "transit_sd_ms")

_DELAYS_S = (0.05, 0.8)  # an oximeter's own filters can add some tenths of a second
_REACH_S = 0.12  # around the night's usual delay; well short of the next pulse
_SMOOTHING_S = 0.015
_MIN_RATE_HZ = 20
_TEMPLATE_BEATS = 2000
_NEIGHBOURS = 7
_MAX_JUMP_MS = 40.0
_MAX_BRIDGE_S = 5.0


class PttFeatureParams(BackboneParams):
    context_s: float = Field(
        default=300.0,
        ge=30,
        le=3600,
        description="The time that an image shows; a longer window is shown whole.",
    )
    rate_hz: float = Field(
        default=4.0, ge=0.5, le=50, description="The rate that the transit time is resampled to."
    )
    window_samples: int = Field(default=48, ge=4, le=4096, description="The Hamming window.")
    overlap_samples: int = Field(default=8, ge=0, lt=4096, description="Shared by two frames.")
    fft_points: int = Field(default=256, ge=4, le=4096, description="The length of the FFT.")
    range_db: RangeDb = Field(
        default=(-20.0, 40.0), description="The ends of the colour scale, in dB over 1 ms²/Hz."
    )

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if not self.overlap_samples < self.window_samples <= self.fft_points:
            raise ValueError("window_samples must exceed overlap_samples, and fit in fft_points")
        if self.window_samples > self.context_s * self.rate_hz:
            raise ValueError("window_samples must fit in context_s")
        return self


def ptt_features(night: Prepared, windows: Windows, params: PttFeatureParams) -> Features:
    """`image` is for the backbone. `table` is only for the drift test."""
    series = transit_series(night, params.rate_hz)
    if np.isnan(series).all() and not windows.declined.all():
        raise InputError(
            f"{night.recording.name}: no pulse follows the beats, so there is no transit time. "
            "Check the pulse channel, and that it shares a clock with the beats."
        )
    images = np.zeros((len(windows), 3, params.side_px, params.side_px), dtype=np.uint8)
    table = np.full((len(windows), len(_COLUMNS)), np.nan, dtype=np.float32)
    length = round(max(params.context_s, windows.duration_s) * params.rate_hz)
    starts = np.round((windows.start_s + windows.duration_s / 2) * params.rate_hz - length / 2)
    for index in np.flatnonzero(~windows.declined):
        (span,) = rows_from(series, starts[[index]], length)
        if len(known := span[np.isfinite(span)]):
            table[index] = np.median(known), known.std()
            # The level differs from subject to subject, and its leakage would drown the swings.
            span -= np.median(known)
        images[index] = viridis_image(_power(span, params), params.range_db, params.side_px)
    return Features({"image": images, "table": table}, _COLUMNS)


def _power(span: Floats, params: PttFeatureParams) -> Floats:
    return power_db(
        span,
        params.rate_hz,
        window=params.window_samples,
        overlap=params.overlap_samples,
        fft=params.fft_points,
    )


def transit_series(night: Prepared, rate_hz: float) -> Floats:
    """In ms, from the night's start, and NaN where it is not known."""
    recording = night.recording
    role = next(name for name in night.usable_by_input if name != "beats")
    channel = recording.channels_of(role)[0]
    times_s: Floats
    if role == "ptt":
        times_s, values = np.arange(len(channel.samples)) / channel.rate_hz, channel.samples
    else:
        if channel.rate_hz < _MIN_RATE_HZ:
            raise InputError(
                f"{recording.name}: '{channel.label}' has {channel.rate_hz:g} samples a second, "
                f"and a transit time needs a pulse wave of {_MIN_RATE_HZ} or more. "
                f"Name one with --channel {role}=LABEL."
            )
        assert recording.beats_s is not None
        times_s, values = recording.beats_s, transit_times_ms(recording.beats_s, channel)
    known = np.isfinite(values)
    length = math.ceil(recording.duration_s * rate_hz)
    return _resampled(times_s[known], values[known], rate_hz, length)


def transit_times_ms(beats_s: Floats, pulse: Channel) -> Floats:
    """One value a beat; NaN where no upstroke is found, or it is far off its neighbours'."""
    from scipy.ndimage import gaussian_filter1d

    rate_hz = pulse.rate_hz
    slope = gaussian_filter1d(pulse.samples, max(_SMOOTHING_S * rate_hz, 1), order=1)
    beats = np.round(beats_s * rate_hz)
    usual = _usual_upstroke(slope, beats, rate_hz)
    if usual is None:
        return np.full(len(beats_s), np.nan)
    (delay, sign), reach = usual, round(_REACH_S * rate_hz)
    starts = beats + delay - reach
    upstrokes = starts + _peak_positions(sign * rows_from(slope, starts, 2 * reach + 1))
    return _without_strays(1000 * (upstrokes / rate_hz - beats_s))


def _usual_upstroke(slope: Floats, beats: Floats, rate_hz: float) -> tuple[int, float] | None:
    """Its delay in samples, and its sign: a pulse rises faster than it falls, even upside down."""
    first, last = (round(delay_s * rate_hz) for delay_s in _DELAYS_S)
    covered = beats[beats < len(slope)]
    rows = rows_from(
        slope, covered[:: len(covered) // _TEMPLATE_BEATS + 1] + first, last - first + 1
    )
    rows = rows[np.isfinite(rows).all(axis=1)]
    if not len(rows):
        return None
    template = np.median(rows, axis=0)
    steepest = int(np.abs(template).argmax())
    return first + steepest, float(np.sign(template[steepest]))


def rows_from(values: Floats, starts: Floats, width: int) -> Floats:
    """A row of `width` values from each start; NaN beyond the ends."""
    at = starts.astype(np.intp)[:, None] + np.arange(width)
    return np.where((at >= 0) & (at < len(values)), values.take(at, mode="clip"), np.nan)


def _peak_positions(rows: Floats) -> Floats:
    """By a parabola through the top three samples: the swings are only a sample or two wide."""
    top = rows.argmax(axis=1)
    inner = np.clip(top, 1, rows.shape[1] - 2)
    before, at, after = (rows[np.arange(len(rows)), inner + step] for step in (-1, 0, 1))
    found = (top == inner) & (at > 0) & np.isfinite(rows).all(axis=1)
    curvature = np.where(found, (before - at) + (after - at), np.nan)
    return np.asarray(top + (before - after) / (2 * curvature))


def _without_strays(transit_ms: Floats) -> Floats:
    known = np.flatnonzero(np.isfinite(transit_ms))
    jumps = np.abs(transit_ms[known] - median_around(transit_ms[known], _NEIGHBOURS))
    transit_ms[known[jumps > _MAX_JUMP_MS]] = np.nan
    return transit_ms


def _resampled(times_s: Floats, values: Floats, rate_hz: float, length: int) -> Floats:
    """Values that share a step are averaged, and only short holes are bridged."""
    if not len(values):
        return np.full(length, np.nan)
    step = np.round(times_s * rate_hz).astype(np.intp)
    counts = np.bincount(step)
    times_s, values = (
        np.bincount(step, each)[counts > 0] / counts[counts > 0] for each in (times_s, values)
    )
    grid_s = np.arange(length) / rate_hz
    hole_s = np.diff(times_s, prepend=-np.inf, append=np.inf)[np.searchsorted(times_s, grid_s)]
    return np.where(hole_s <= _MAX_BRIDGE_S, np.interp(grid_s, times_s, values), np.nan)
