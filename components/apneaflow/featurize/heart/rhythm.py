"""A table of heart-rhythm features a window, from beat times alone.

An apnea slows the heart and flattens its swing with the breath; the arousal that ends it brings a
surge and deep breaths. This repeats every 25 to 90 s. All is measured on log intervals, so
amplitudes are relative to the subject's own heart rate.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field

from apneaflow.featurize.heart.intervals import RATE_HZ, IntervalSeries, interval_series
from apneaflow.featurize.spans import Bands, Spans, delayed, neighbour_mean
from apneaflow.shared.arrays import Floats
from apneaflow.shared.errors import InputError
from apneaflow.shared.params import Params
from apneaflow.shared.prepared import Prepared
from apneaflow.shared.windows import Features, Windows

BAND_EDGES_HZ = (0.003, 0.008, 0.013, 0.02, 0.03, 0.045, 0.07, 0.11, 0.16, 0.23, 0.31, 0.45)
CYCLE_HZ = (0.01, 0.06)
BREATH_HZ = (0.14, 0.45)
# What rounding beat times to 10 ms adds to a band, so that finer devices look no different.
POWER_FLOOR = 2e-6

Columns = Iterator[tuple[str, Floats]]

FRAME = 32 * RATE_HZ
HOP = 5 * RATE_HZ
FFT_SIZE = 48 * RATE_HZ
BINS = slice(6, 24)  # 7.5 to 29 breaths a minute
BIN_FLOOR = 2e-5
HABIT_WINDOWS = 15


class RhythmFeatureParams(Params):
    bridge_s: float = Field(
        default=6.0,
        ge=2.5,
        le=30,
        description="Longest hole between sound beats that is bridged; longer ones are missing.",
    )
    context_windows: int = Field(
        default=10,
        ge=1,
        le=120,
        description="Windows either side over which the slow features are smoothed.",
    )
    baseline_windows: int = Field(
        default=90,
        ge=3,
        le=600,
        description="Windows either side that give the subject's own level of each slow feature.",
    )


def rhythm_features(night: Prepared, windows: Windows, params: RhythmFeatureParams) -> Features:
    """One row a window. A feature with too few beats under it is NaN."""
    return rhythm_table(night_series(night, windows, params), windows, params)


def night_series(night: Prepared, windows: Windows, params: RhythmFeatureParams) -> IntervalSeries:
    beats_s = night.recording.beats_s
    if beats_s is None:
        raise InputError(f"{night.recording.name}: has no beat times; give an ECG or --beats")
    start_s = float(windows.start_s[0]) if len(windows) else 0.0
    end_s = start_s + max(len(windows), 1) * windows.duration_s
    return interval_series(beats_s, start_s, end_s, bridge_s=params.bridge_s)


def rhythm_table(series: IntervalSeries, windows: Windows, params: RhythmFeatureParams) -> Features:
    centres = (windows.start_s + windows.duration_s / 2 - series.start_s) * RATE_HZ
    spans = Spans(centres, RATE_HZ, series.known)
    bands = Bands(series.log_rr, RATE_HZ)
    cycle = bands.between(*CYCLE_HZ)
    depth = breath_depth(bands)
    depth_cycle = Bands(depth, RATE_HZ).between(*CYCLE_HZ)
    smooth = bands.between(0.004, 0.14)
    slow = dict(
        [
            *_spectrum(bands, spans),
            *_periodicity("rate", cycle, spans),
            *_periodicity("depth", depth_cycle, spans),
            *_coupling(cycle, depth_cycle, spans),
            *_asymmetry(smooth, spans),
            *_breath_regularity(bands.between(*BREATH_HZ), spans),
        ]
    )
    columns = dict(_minute(series.log_rr, bands, depth, spans)) | slow
    for name, values in slow.items():
        columns[f"{name}_context"] = neighbour_mean(values, params.context_windows)
        baseline = neighbour_mean(values, params.baseline_windows)
        columns[f"{name}_against_baseline"] = neighbour_mean(values, 2) - baseline
    columns.update(_extremes(smooth, depth, spans))
    columns.update(breathing_columns(series, bands, windows, params.context_windows))
    table = np.column_stack(list(columns.values())).astype(np.float32)
    return Features({"table": table}, tuple(columns))


def breath_depth(bands: Bands) -> Floats:
    """The log amplitude of the rhythm's swing with each breath, over about 5 s."""
    kernel = np.hanning(13)
    power = np.convolve(np.square(bands.between(*BREATH_HZ)), kernel / kernel.sum())
    return _log_power(power[6:-6]) / 2


def _spectrum(bands: Bands, spans: Spans) -> Columns:
    powers = {
        f"{1000 * low:.0f}_{1000 * high:.0f}mhz": spans.mean(bands.between(low, high) ** 2, 150)
        for low, high in pairwise(BAND_EDGES_HZ)
    }
    total = _log_power(np.sum(list(powers.values()), axis=0))
    yield "power", total
    for band, power in powers.items():
        yield f"share_{band}", _log_power(power) - total


def _periodicity(name: str, cycle: Floats, spans: Spans) -> Columns:
    power = spans.mean(cycle**2, 180)
    yield f"{name}_cycle_power", _log_power(power)
    yield f"{name}_cycle_skew", spans.mean(cycle * cycle**2, 180) / (power + POWER_FLOOR) ** 1.5
    yield f"{name}_cycle_peakedness", spans.mean(np.abs(cycle), 180) / np.sqrt(power + POWER_FLOOR)
    lags_s = (12, 18, 24, 30, 36, 43, 50, 58, 68, 80)
    echoes = np.array([_correlation(cycle, cycle, lag, spans, 240) for lag in lags_s])
    for index in (0, 1, 3, 5, 7):
        yield f"{name}_echo_{lags_s[index]}s", echoes[index]
    yield f"{name}_echo_highest", echoes[2:].max(axis=0)
    yield f"{name}_echo_lowest", echoes.min(axis=0)


def _coupling(cycle: Floats, depth_cycle: Floats, spans: Spans) -> Columns:
    """Whether deep breaths come before, with or after a surge."""
    for lag_s in (-16, -8, 0, 8, 16):
        name = f"coupling_{'lead' if lag_s < 0 else 'lag'}_{abs(lag_s)}s"
        yield name, _correlation(cycle, depth_cycle, lag_s, spans, 180)


def _asymmetry(smooth: Floats, spans: Spans) -> Columns:
    """Whether the heart speeds up faster than it slows down."""
    for lag_s in (2, 6, 14):
        step = delayed(smooth, -lag_s * RATE_HZ // 2) - delayed(smooth, lag_s * RATE_HZ // 2)
        power = spans.mean(step**2, 180) + POWER_FLOOR
        yield f"step_{lag_s}s_skew", spans.mean(step * step**2, 180) / power**1.5
        yield f"step_{lag_s}s_peakedness", spans.mean(np.abs(step), 180) / np.sqrt(power)


def _breath_regularity(breath: Floats, spans: Spans) -> Columns:
    echoes = np.array([_correlation(breath, breath, lag, spans, 90) for lag in (3, 4, 5, 6, 7, 8)])
    yield "breath_echo_highest", echoes.max(axis=0)
    yield "breath_echo_late", np.abs(echoes[3:]).mean(axis=0)


def _minute(log_rr: Floats, bands: Bands, depth: Floats, spans: Spans) -> Columns:
    """The window itself against its surroundings, to place an event in the right minute."""
    yield "known_share", spans.known_share(60)
    for name, values in (("log_rr", log_rr), ("depth", depth)):
        level, around = spans.mean(values, 60), spans.mean(values, 240)
        yield name, level
        yield f"{name}_against_context", level - neighbour_mean(level, 20)
        for shift_s in range(-45, 61, 15):
            yield (
                f"{name}_at_{30 + shift_s}s".replace("-", "minus"),
                (spans.mean(values, 15, shift_s) - around),
            )
    for name, edges in (("cycle", CYCLE_HZ), ("reflex", (0.06, 0.14)), ("breath", BREATH_HZ)):
        power = bands.between(*edges) ** 2
        level = _log_power(spans.mean(power, 60))
        yield f"{name}_power", level
        yield f"{name}_power_against_context", level - neighbour_mean(level, 20)
        yield f"{name}_power_before", _log_power(spans.mean(power, 60, -60)) - level
        yield f"{name}_power_after", _log_power(spans.mean(power, 60, 60)) - level


def _extremes(smooth: Floats, depth: Floats, spans: Spans) -> Columns:
    """The largest single swings, which show an event that stands alone."""
    usual = neighbour_mean(spans.mean(np.abs(smooth), 60), 30) + np.sqrt(POWER_FLOOR)
    step = delayed(smooth, -4 * RATE_HZ) - delayed(smooth, 4 * RATE_HZ)
    depth_swing = Bands(depth, RATE_HZ).between(0.004, 0.1)
    swings = (("swing", smooth, usual), ("step", step, usual), ("depth", depth_swing, 1.0))
    for name, values, scale in swings:
        for when, shift_s in (("early", -30), ("within", 0), ("late", 20), ("after", 60)):
            yield f"{name}_highest_{when}", spans.highest(values, 60, shift_s) / scale
            yield f"{name}_lowest_{when}", -spans.highest(-values, 60, shift_s) / scale


def _correlation(a: Floats, b: Floats, lag_s: int, spans: Spans, width_s: float) -> Floats:
    half = lag_s * RATE_HZ // 2
    a, b = delayed(a, half), delayed(b, -half)
    power = (spans.mean(a**2, width_s) + POWER_FLOOR) * (spans.mean(b**2, width_s) + POWER_FLOOR)
    return np.asarray(spans.mean(a * b, width_s) / np.sqrt(power))


def _log_power(power: Floats) -> Floats:
    return np.asarray(np.log(power + POWER_FLOOR))


def breathing_columns(
    series: IntervalSeries, bands: Bands, windows: Windows, context_windows: int
) -> Iterator[tuple[str, Floats]]:
    """Quiet sleep has one narrow peak that stays put; apneas smear and move it."""
    frames_hz = RATE_HZ / HOP
    centres = (windows.start_s + windows.duration_s / 2 - series.start_s) * frames_hz
    power = _spectrogram(bands.between(0.1, 0.6))
    known = series.known.take(np.arange(len(power)) * HOP + HOP // 2, mode="clip")
    spans = Spans(centres, frames_hz, known)
    share = power / power.sum(axis=1, keepdims=True)
    habit = _habit(share, spans, windows.duration_s * frames_hz)
    earlier = share[np.maximum(np.arange(len(share)) - 3, 0)]
    measures = {
        "entropy": -(share * np.log(share)).sum(axis=1),
        "change": np.abs(share - earlier).sum(axis=1),
        "hz": (share * np.fft.rfftfreq(FFT_SIZE, 1 / RATE_HZ)[BINS]).sum(axis=1),
        "habit_share": np.log((share * habit).sum(axis=1)),
        "habit_power": np.log((power * habit).sum(axis=1)),
    }
    for measure, values in measures.items():
        name, level, around = f"breath_{measure}", spans.mean(values, 60), spans.mean(values, 150)
        yield name, level
        yield f"{name}_around", around
        yield f"{name}_context", neighbour_mean(level, context_windows)
        yield f"{name}_against_context", level - neighbour_mean(level, 3 * context_windows)
        yield f"{name}_early", spans.mean(values, 30, -25) - around
        yield f"{name}_late", spans.mean(values, 30, 25) - around
        yield f"{name}_spread", np.sqrt(np.abs(spans.mean(values**2, 150) - around**2))


def _spectrogram(swing: Floats) -> Floats:
    """Frame i is centred on the i-th hop."""
    margin = (FRAME - HOP) // 2
    frames = sliding_window_view(np.pad(swing, (margin, margin + HOP - 1)), FRAME)[::HOP]
    spectra = np.fft.rfft(frames * np.hanning(FRAME), FFT_SIZE)[:, BINS]
    return np.asarray(np.abs(spectra) ** 2 + BIN_FLOOR)


def _habit(share: Floats, spans: Spans, frames_a_window: float) -> Floats:
    """For each frame, weights on the rates at which the subject breathes around that time."""
    habit = np.column_stack([neighbour_mean(spans.mean(b**2, 60), HABIT_WINDOWS) for b in share.T])
    habit = np.nan_to_num(habit / habit.sum(axis=1, keepdims=True), nan=1 / share.shape[1])
    if len(habit) == 0:
        return share
    window = (np.arange(len(share)) / frames_a_window).astype(int)
    return np.asarray(habit.take(window, axis=0, mode="clip"))
