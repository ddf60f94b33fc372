"""A table of SpO2 features a window, and the falls in each.

Every device is first brought to the coarsest common one: whole percent, and too smooth for it to
matter whether it read once a second or once in four.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from pydantic import Field

from apneaflow.featurize.oxygen.desaturations import (
    Descents,
    filled,
    find_descents,
    spo2_each_second,
)
from apneaflow.featurize.spans import Bands, Spans, delayed, neighbour_mean
from apneaflow.shared.arrays import Floats
from apneaflow.shared.params import Params
from apneaflow.shared.prepared import Prepared
from apneaflow.shared.windows import Features, Windows

BAND_EDGES_HZ = (0.003, 0.008, 0.014, 0.022, 0.035, 0.06)
CYCLE_HZ = (0.008, 0.06)
# The scoring rules ask for 3 points. Smoothing shaves a brief fall, so the count rises from none
# at 2 points to a whole one at 3. A steeper rise would let the device change a mild night's AHI.
COUNTED_POINTS = (2.0, 3.0)

Columns = Iterator[tuple[str, Floats]]


class OximetryFeatureParams(Params):
    smoothing_s: float = Field(
        default=2.5, ge=0.5, le=10, description="Standard deviation of the Gaussian smoothing."
    )
    fall_delay_s: float = Field(
        default=0.0,
        ge=0,
        le=60,
        description="Time from an event's label to the bottom of its fall: 0 where scorers mark "
        "the minute of the fall, as in HuGCDN; about 25 where they mark the breathing.",
    )
    context_windows: int = Field(
        default=10,
        ge=1,
        le=120,
        description="Windows either side over which the main features are smoothed.",
    )
    baseline_windows: int = Field(
        default=90,
        ge=3,
        le=600,
        description="Windows either side that give the person's own level of those features.",
    )


def oximetry_features(night: Prepared, windows: Windows, params: OximetryFeatureParams) -> Features:
    """One row a window. A feature with too little signal under it is NaN."""
    spo2 = _smoothed(spo2_each_second(night, decimals=0), params.smoothing_s)
    falls = find_descents(spo2)
    spans = Spans(windows.start_s + windows.duration_s / 2, 1, ~np.isnan(spo2))
    whole = filled(spo2)
    bands = Bands(whole, 1)
    main = dict([*_swings(whole, spans), *_fall_rates(falls, len(spo2), spans)])
    columns = main | dict([*_course(whole, spans), *_cycles(bands, spans)])
    for name, values in main.items():
        columns.update(_surroundings(name, values, params))
    arrays = {
        "table": np.column_stack(list(columns.values())).astype(np.float32),
        "falls": _falls_by_window(falls, windows, params.fall_delay_s).astype(np.float32),
    }
    return Features(arrays, tuple(columns))


def _smoothed(spo2: Floats, deviation_s: float) -> Floats:
    """Holes stay holes, and pull on nothing beside them."""
    reach = int(np.ceil(3 * deviation_s))
    kernel = np.exp(-0.5 * np.square(np.arange(-reach, reach + 1) / deviation_s))
    known = ~np.isnan(spo2)
    total = np.convolve(np.where(known, spo2, 0), kernel)[reach:-reach]
    return np.asarray(total / np.where(known, np.convolve(known, kernel)[reach:-reach], np.nan))


def _falls_by_window(falls: Descents, windows: Windows, delay_s: float) -> Floats:
    edges_s = np.append(windows.start_s, windows.start_s[-1:] + windows.duration_s)
    counts = np.interp(falls.depth, COUNTED_POINTS, (0, 1))
    return np.asarray(np.histogram(falls.nadir_s - delay_s, edges_s, weights=counts)[0])


def _surroundings(name: str, values: Floats, params: OximetryFeatureParams) -> Columns:
    """A feature over the next minutes, the next hours and the whole night."""
    near, baseline = neighbour_mean(values, 2), neighbour_mean(values, params.baseline_windows)
    known = values[~np.isnan(values)]
    yield f"{name}_near", near
    yield f"{name}_before", delayed(near, 3)
    yield f"{name}_after", delayed(near, -3)
    yield f"{name}_context", neighbour_mean(values, params.context_windows)
    yield f"{name}_baseline", baseline
    yield f"{name}_against_baseline", (values + 0.1) / (baseline + 0.1)
    yield f"{name}_night", np.full(len(values), known.mean() if len(known) else np.nan)


def _steps(spo2: Floats) -> Floats:
    """The change over 12 s, which spans several readings of the slowest device."""
    return delayed(spo2, -6) - delayed(spo2, 6)


def _swings(spo2: Floats, spans: Spans) -> Columns:
    """How far and how fast the value moves in the minute."""
    step = _steps(spo2)
    yield "range", spans.highest(spo2, 70) + spans.highest(-spo2, 70)
    yield "movement", spans.mean(np.abs(step), 60)
    yield "fastest_fall", np.maximum(spans.highest(-step, 60, -10), 0)
    yield "fastest_rise", np.maximum(spans.highest(step, 60, 10), 0)


def _fall_rates(falls: Descents, seconds: int, spans: Spans) -> Columns:
    """Falls a minute by their depth, and the points lost in them."""
    sizes = {
        "falls_2": np.interp(falls.depth, (1.5, 2.5), (0, 1)),
        "falls_3": np.interp(falls.depth, (2.2, 3.2), (0, 1)),
        "falls_4": np.interp(falls.depth, (3.2, 4.2), (0, 1)),
        "fall_points": falls.depth,
    }
    for name, size in sizes.items():
        yield name, 60 * spans.mean(np.bincount(falls.nadir_s, size, seconds).astype(float), 60)


def _course(spo2: Floats, spans: Spans) -> Columns:
    """The shape around the minute. It reaches further ahead, since a fall lags its event."""
    level, top = spans.mean(spo2, 300), spans.highest(spo2, 240)
    step = _steps(spo2)
    for shift_s in range(-60, 91, 15):
        yield f"level_at_{shift_s}s", spans.mean(spo2, 15, shift_s) - level
    for shift_s in range(-90, 121, 30):
        yield f"fall_at_{shift_s}s", spans.highest(-step, 30, shift_s)
        yield f"rise_at_{shift_s}s", spans.highest(step, 30, shift_s)
    for shift_s in (-60, -30, 0, 15, 30, 60):
        lowest = -spans.highest(-spo2, 60, shift_s)
        before, after = (spans.highest(spo2, 60, shift_s + side) for side in (-40, 40))
        yield f"dip_at_{shift_s}s", np.minimum(before, after) - lowest
        yield f"range_at_{shift_s}s", spans.highest(spo2, 60, shift_s) - lowest
        yield f"under_top_at_{shift_s}s", top - lowest
    own = spans.mean(spo2, 7200)
    yield "lowest_against_own", -spans.highest(-spo2, 60) - own
    yield "highest_against_own", spans.highest(spo2, 60) - own
    yield "level_against_own", level - own
    yield "level_against_half_hour", level - spans.mean(spo2, 1800)
    yield "trend", spans.mean(spo2, 180, 120) - spans.mean(spo2, 180, -120)


def _cycles(bands: Bands, spans: Spans) -> Columns:
    """Events repeat every 25 to 90 s."""
    for low_hz, high_hz in pairwise(BAND_EDGES_HZ):
        power = np.square(bands.between(low_hz, high_hz))
        for width_s in (60, 300):
            yield f"power_{low_hz}hz_{width_s}s", np.log(spans.mean(power, width_s) + 0.01)
    cycle = bands.between(*CYCLE_HZ)
    power = spans.mean(np.square(cycle), 300) + 0.05
    for lag_s in (16, 24, 32, 44, 60, 80):
        product = delayed(cycle, lag_s // 2) * delayed(cycle, -lag_s // 2)
        yield f"repeat_{lag_s}s", spans.mean(product, 300) / power
    slope = delayed(cycle, -2) - delayed(cycle, 2)
    # Saturation falls slowly and recovers fast.
    skew = spans.mean(slope * np.square(slope), 300)
    yield "asymmetry", skew / (spans.mean(np.square(slope), 300) + 0.05) ** 1.5
