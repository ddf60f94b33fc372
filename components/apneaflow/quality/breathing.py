"""A breathing sensor that came off or died: it shows no breaths for longer than any apnea."""

import numpy as np

from apneaflow.quality.excursion import (
    FAST_RATES,
    GRID_HZ,
    SPECTRUM_S,
    USUAL_RATES,
    breaths_in,
    each_second,
    highest_around,
    on_grid,
    spectra,
    without_drift,
)
from apneaflow.quality.seconds import lasting
from apneaflow.quality.waveforms import LONGEST_APNEA_S
from apneaflow.shared.arrays import Floats, Mask, quantiles, runs
from apneaflow.shared.recording import Channel

# A cannula's signal varies tenfold with posture, so only the faintest is lost by its size alone.
_FAINT = 0.05
# Under each of these shares of the night's largest breaths, a stretch must show a rhythm.
_QUIET = (1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2)
_KNOCK_S = 3
_STEADY, _STEP, _BESIDE_S, _LONG_S = 3.0, 0.3, 120, 1200
_LEAST_PEAK, _CHANCE_PEAK = 0.15, 4.0  # in log power; the second shrinks with more spectra


def silent(channel: Channel, lost: Mask) -> Mask:
    """Beyond the seconds that are already `lost`."""
    grid = np.where(np.repeat(lost, GRID_HZ), np.nan, on_grid(channel, len(lost)))
    excursion = np.nan_to_num(each_second(breaths_in(without_drift(grid)).excursion))
    if not excursion.any():
        return ~lost
    largest = highest_around(excursion, LONGEST_APNEA_S // 4)[excursion > 0]
    usual, top = np.quantile(largest, (0.5, 0.9))
    found = _under(excursion, _FAINT * usual)
    shapes = spectra(grid)
    for level in (*(share * top for share in _QUIET), np.inf):
        for start, end in runs(_under(excursion, level)):
            first, last = -(-2 * start // SPECTRUM_S), 2 * end // SPECTRUM_S - 1
            if _could_be_noise(excursion, start, end) and not any(
                _has_rhythm(shapes[first:last, rates]) for rates in (USUAL_RATES, FAST_RATES)
            ):
                found[start:end] = True
    # Neither a sliver of fault beside another fault, nor a sliver of signal between two.
    found = lasting(found & ~lost, _KNOCK_S + 1)
    return ~lost & ~lasting(~(found | lost), _KNOCK_S + 1)


def _under(excursion: Floats, level: float) -> Mask:
    """For longer than an apnea. A knock on a loose sensor is no breath."""
    return lasting(~lasting(excursion > level, _KNOCK_S + 1), LONGEST_APNEA_S)


def _could_be_noise(excursion: Floats, start: int, end: int) -> bool:
    """Gasps between apneas have little rhythm too. Noise is steady, and a short spell is a step."""
    inside = excursion[start:end]
    if not inside.any():
        return True
    low, high = quantiles(inside[inside > 0], 0.25, 0.9)
    beside = excursion[max(0, start - _BESIDE_S) : start], excursion[end : end + _BESIDE_S]
    is_step = any(high < _STEP * quantiles(side, 0.75)[0] for side in beside if len(side))
    is_long = end - start >= min(_LONG_S, len(excursion))
    return bool(high < _STEADY * low and (is_step or is_long))


def _has_rhythm(shapes: Floats) -> bool:
    """Breathing makes a peak in the spectrum. Noise is level, and drift only falls."""
    shapes = shapes[shapes.any(axis=1)]
    if not len(shapes):
        return False
    power = np.log(shapes.mean(axis=0) + 1e-12)
    foot = np.maximum(np.minimum.accumulate(power), np.minimum.accumulate(power[::-1])[::-1])
    return bool((power - foot).max() > _LEAST_PEAK + _CHANCE_PEAK / np.sqrt(len(shapes)))
