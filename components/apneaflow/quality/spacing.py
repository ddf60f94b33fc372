"""How often SpO2 was really read, whatever rate its file has.

A steady SpO2 also stays the same for minutes. What gives a slow device away is that its
value changes only by the clock.
"""

from collections.abc import Mapping

import numpy as np

from apneaflow.shared.arrays import Floats

# Just under 8 and 15 s, since a device's clock is not exact.
SELDOM_S, TOO_SELDOM_S = 7.5, 14.5
ADVICE = "Export every reading, or use an oximeter that stores one at least every 4 s."
INTERVAL_FIGURE = "spo2_reading_interval_s"

_SHORTEST_SOUGHT_S = 6
_FEWEST_CHANGES = 20
_ON_TIME_SHARE, _LEAPING_SHARE = 0.8, 0.3
_INTERPOLATED_S = (*range(_SHORTEST_SOUGHT_S, 61), 90, 120, 180, 240, 300, 600)
# Among few periods, one phase can be much straighter than the others by chance.
_MANY_PERIODS, _STRAIGHTER, _STRAIGHTER_AMONG_FEW = 200, 0.5, 0.1


def reading_interval_s(spo2: Floats, rate_hz: float) -> float:
    """From a value a second, NaN for none. It is 1 for any faster device."""
    stated = max(1 / rate_hz, between_values_s(spo2))
    if stated >= TOO_SELDOM_S:
        return round(stated, 1)
    return round(max(stated, _held_s(spo2) or _interpolated_s(spo2)), 1)


def between_values_s(spo2: Floats) -> int:
    """More than 1 where a table leaves the cells between its readings empty."""
    known = np.flatnonzero(~np.isnan(spo2))
    return int(np.median(np.diff(known))) if len(known) > _FEWEST_CHANGES else 1


def seldom_read(statistics: Mapping[str, float]) -> str | None:
    """What to say of a night with these quality statistics, if anything."""
    interval_s = statistics.get(INTERVAL_FIGURE, 0)
    if interval_s < SELDOM_S:
        return None
    effect = (
        "That is too seldom to see desaturations, so it gives no AHI and no ODI."
        if interval_s >= TOO_SELDOM_S
        else "Short desaturations are missed, so indices from it may read low."
    )
    return f"The SpO2 has a new reading only about every {interval_s:.0f} s. {effect} {ADVICE}"


def _held_s(spo2: Floats) -> float:
    """The changes keep time; or, where the device keeps none, they are late and often large."""
    steps = np.abs(np.nan_to_num(np.diff(spo2)))
    changes = np.flatnonzero(steps > 0.05)
    waits = np.diff(changes)
    # A flicker between two values may keep time by itself.
    if len(waits) < _FEWEST_CHANGES or len(np.unique(spo2[changes])) <= 2:
        return 0.0
    short = np.quantile(waits, 0.1, method="lower")
    unit = float(waits[np.abs(waits - short) <= 1].mean())
    for period in unit / np.arange(1, unit // _SHORTEST_SOUGHT_S + 1):
        off_s = np.abs(waits - period * np.rint(waits / period))
        if np.mean(off_s <= 1.1) >= _ON_TIME_SHARE:
            return float(period)
    if short >= _SHORTEST_SOUGHT_S and np.mean(steps[changes] > 1.5) >= _LEAPING_SHARE:
        return float(np.median(waits[waits < 1.6 * short]))
    return 0.0


def _interpolated_s(spo2: Floats) -> float:
    """The period at one of whose phases the signal is far straighter than at the others."""
    if np.count_nonzero(np.nan_to_num(np.diff(spo2))) < 5 * _FEWEST_CHANGES:
        return 0.0
    known_s = np.count_nonzero(~np.isnan(spo2))
    bends = {
        period: bend
        for period in _INTERPOLATED_S
        if (count := known_s / period) > _FEWEST_CHANGES
        if (bend := _least_bend(spo2, period))
        < (_STRAIGHTER if count >= _MANY_PERIODS else _STRAIGHTER_AMONG_FEW)
    }
    # The period's divisors are as straight as it is.
    least = min(bends.values(), default=0)
    period = max((p for p, bend in bends.items() if bend < 2 * least + 0.05), default=0)
    return 0.0 if not period or _repeats_itself(spo2, period) else float(period)


def _repeats_itself(spo2: Floats, period: int) -> bool:
    """Desaturations like clockwork, as from a test signal, are straight at one phase too."""
    rises = np.nan_to_num(spo2[4:] - spo2[:-4])
    for cycle in period * np.arange(1, 9):
        cycles = rises[: len(rises) // cycle * cycle].reshape(-1, cycle)
        if cycles.mean(axis=0).var() > (0.1 + 3 / len(cycles)) * cycles.var():
            return True
    return False


def _least_bend(spo2: Floats, period: int) -> float:
    """The squared distance from the chord at the best phase, over that at the usual one."""
    count = (len(spo2) // period - 1) * period
    first, rise = spo2[:count], spo2[period : period + count] - spo2[:count]
    bend = np.zeros(count)
    for at in (period // 4, period // 2, period - period // 4):
        bend += np.square(spo2[at : at + count] - first - rise * (at / period))
    # Capped, so that one glitch does not decide.
    by_phase = np.nansum(np.minimum(bend, 12).reshape(-1, period), axis=0)
    return float((by_phase.min() + 1e-3) / (np.median(by_phase) + 1e-3))
