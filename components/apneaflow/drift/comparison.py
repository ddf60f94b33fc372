"""Whether two groups of subjects differ: a Kolmogorov-Smirnov test on each statistic.

The few named statistics share most of the false-alarm rate, so that the many features, which
share the rest as one family, cannot drown them.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import median
from typing import Literal

import numpy as np

from apneaflow.drift.params import DriftParams
from apneaflow.drift.profiles import Population

_NAMED_SHARE = 0.8
# Draws from a small reference flatter the test: 9 in 10 of them stand for 4 in 5 in truth.
_POWER, _DRAWS = 0.9, 200


@dataclass(frozen=True)
class Named:
    title: str
    lower: str = ""  # what a decrease may mean
    higher: str = ""


_SIGNALS = {"spo2": "SpO2", "beats": "beat", "pulse_rate": "pulse rate"}
_SIGNALS |= {name: name.upper() for name in ("ecg", "eeg", "ppg", "ptt")}
_OF_ANY_SIGNAL = {
    "usable_fraction": Named("usable share", lower="more of the signal is lost"),
    "rate_hz": Named("sampling rate (Hz)", "another device or export", "another device or export"),
    "median": Named("median"),
    "amplitude": Named("amplitude", "another gain or unit", "another gain or unit"),
    "sharpness": Named(
        "sharpness",
        "the signal is smoother, as when a device averages or filters more",
        "the signal is rougher, as with more noise or less averaging",
    ),
}
_NAMED = {
    "quality:spo2_baseline": Named(
        "SpO2 baseline (%)",
        "the oximeter reads lower, or the subjects have less oxygen",
        "the oximeter reads higher, or the subjects have more oxygen",
    ),
    "quality:spo2_swings_per_hour": Named("SpO2 swings per hour"),
    "quality:beats_median_heart_rate": Named("heart rate (bpm)"),
    "quality:beats_variability": Named("heart rate variability"),
    "quality:beats_irregularity": Named("share of irregular beats"),
    "quality:beats_bad_interval_fraction": Named(
        "share of bad beat intervals",
        "the beats were cleaned or found otherwise",
        "beats are missed or invented",
    ),
    "labelled:accuracy": Named(
        "accuracy", lower="the model does worse here, or the labels are off"
    ),
}


def named(statistic: str) -> Named | None:
    """None for a statistic of the family: a feature, or a finer statistic of quality."""
    kind, _, name = statistic.partition(":")
    if statistic in _NAMED:
        return _NAMED[statistic]
    if kind == "prediction":
        return Named(f"mean probability of {name}")
    for ending, own in _OF_ANY_SIGNAL.items():
        if kind == "quality" and (signal := name.removesuffix(f"_{ending}")) != name:
            return Named(f"{_SIGNALS.get(signal, signal)} {own.title}", own.lower, own.higher)
    return None


def title(statistic: str) -> str:
    return own.title if (own := named(statistic)) else statistic.replace(":", " ", 1)


@dataclass(frozen=True)
class Shift:
    figure: str
    p_value: float  # corrected: it is held against the whole false-alarm rate
    drifted: bool
    reference_median: float
    current_median: float
    named: bool
    could_miss: float | None  # of a named statistic: the shift that is found 4 times in 5


@dataclass(frozen=True)
class Comparison:
    verdict: Literal["drift", "no drift", "too few people"]
    reference_people: int
    current_people: int
    shifts: tuple[Shift, ...]  # the strongest first
    not_compared: tuple[str, ...]  # named statistics that one side lacks, or has too few of
    out_of_range: tuple[str, ...]  # named statistics whose new values all lie beyond the old


def thresholds(reference: Population, current: Population, params: DriftParams) -> dict[str, float]:
    """The statistics that can be tested, each with the p-value under which it has drifted."""
    shared = [name for name in reference if name in current]
    varied = [name for name in shared if len({*reference[name], *current[name]}) > 1]
    first, family = [n for n in varied if named(n)], [n for n in varied if not named(n)]
    share = _NAMED_SHARE if first and family else float(bool(first))
    limits = {name: params.false_alarm_rate * share / len(first) for name in first}
    limits |= {name: params.false_alarm_rate * (1 - share) / len(family) for name in family}
    return {
        name: limit
        for name, limit in limits.items()
        if _least_p_value(len(reference[name]), len(current[name])) < limit
    }


def compare_populations(
    reference: Population,
    current: Population,
    params: DriftParams,
    reported: Mapping[str, float] | None = None,
) -> Comparison:
    """`reported` holds the p-values that Evidently has given; SciPy gives the others."""
    from scipy.stats import ks_2samp

    limits, reported = thresholds(reference, current, params), reported or {}
    ranked = []
    for name, limit in limits.items():
        before, now = reference[name], current[name]
        p_value = reported[name] if name in reported else float(ks_2samp(before, now).pvalue)
        shift = Shift(
            figure=name,
            p_value=float(f"{min(p_value / limit * params.false_alarm_rate, 1):.3g}"),
            drifted=p_value <= limit,
            reference_median=median(before),
            current_median=median(now),
            named=bool(named(name)),
            could_miss=_detectable_shift(before, len(now), limit) if named(name) else None,
        )
        ranked.append((p_value / limit, name, shift))
    shifts = tuple(shift for *_, shift in sorted(ranked))
    drifted = any(shift.drifted for shift in shifts)
    first = [name for name in {**reference, **current} if named(name)]
    both = [name for name in first if name in reference and name in current]
    constant = [name for name in both if len({*reference[name], *current[name]}) == 1]
    return Comparison(
        verdict="drift" if drifted else "no drift" if shifts else "too few people",
        reference_people=max(map(len, reference.values()), default=0),
        current_people=max(map(len, current.values()), default=0),
        shifts=shifts,
        not_compared=tuple(name for name in first if name not in (*limits, *constant)),
        out_of_range=tuple(name for name in both if _apart(reference[name], current[name])),
    )


def _least_p_value(subjects: int, others: int) -> float:
    """That of two groups that do not overlap at all."""
    return 2 / math.comb(subjects + others, subjects)


def _apart(reference: Sequence[float], current: Sequence[float]) -> bool:
    return min(current) > max(reference) or max(current) < min(reference)


def _detectable_shift(reference: Sequence[float], subjects: int, limit: float) -> float:
    """Draws both groups from the reference, and finds how far the new one must move to fail."""
    known, rng = len(reference), np.random.default_rng(0)
    distance = min(math.sqrt(-math.log(limit / 2) / 2 * (1 / known + 1 / subjects)), 1)
    # The test fails once, for some j, the j-th new subject lies above this rank of the others.
    ranks = np.ceil((distance + np.arange(subjects) / subjects) * known).astype(int) - 1
    ranks = ranks[ranks < known]
    needed = []
    for values in (np.asarray(reference), -np.asarray(reference)):
        before, now = (np.sort(rng.choice(values, (_DRAWS, size))) for size in (known, subjects))
        needed.append(np.quantile((before[:, ranks] - now[:, : len(ranks)]).min(axis=1), _POWER))
    return float(f"{max(needed):.2g}")
