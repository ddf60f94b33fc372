"""Whether two groups of people differ: Evidently's Kolmogorov-Smirnov test on each figure."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median
from typing import Literal

from apneaflow.drift.params import DriftParams
from apneaflow.drift.profiles import Population


@dataclass(frozen=True)
class Shift:
    figure: str
    p_value: float  # times the number of figures tested (Bonferroni)
    drifted: bool
    reference_median: float
    current_median: float


@dataclass(frozen=True)
class Comparison:
    verdict: Literal["drift", "no drift", "too few people"]
    reference_people: int
    current_people: int
    shifts: tuple[Shift, ...]  # the strongest first


def compare_populations(
    reference: Population, current: Population, params: DriftParams
) -> Comparison:
    sizes = [max(map(len, group.values()), default=0) for group in (reference, current)]
    figures = [
        name
        for name in reference
        if name in current and len({*reference[name], *current[name]}) > 1
    ]
    # Two groups that do not overlap at all give the least p-value that their sizes allow.
    least_p_value = 2 / math.comb(sum(sizes), sizes[0])
    if least_p_value * max(len(figures), 1) > params.false_alarm_rate:
        return Comparison("too few people", sizes[0], sizes[1], ())
    shifts = [
        Shift(
            figure=name,
            p_value=float(f"{min(p_value * len(figures), 1):.3g}"),
            drifted=p_value * len(figures) <= params.false_alarm_rate,
            reference_median=median(reference[name]),
            current_median=median(current[name]),
        )
        for p_value, name in sorted(
            zip(_p_values(reference, current, figures), figures, strict=True)
        )
    ]
    drifted = any(shift.drifted for shift in shifts)
    return Comparison("drift" if drifted else "no drift", sizes[0], sizes[1], tuple(shifts))


def _p_values(reference: Population, current: Population, figures: Sequence[str]) -> list[float]:
    """The test alone: Evidently's `Report` also draws two plots a figure, at 0.1 s each."""
    import pandas as pd
    from evidently.legacy.calculations.stattests import ks_stat_test
    from evidently.legacy.core import ColumnType

    samples = [(pd.Series(reference[name]), pd.Series(current[name])) for name in figures]
    return [float(ks_stat_test(*pair, ColumnType.Numerical, None).drift_score) for pair in samples]
