"""From a night's rate to an AHI, its interval, and the chance that it is 15 or more."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import ClassVar, Literal

import numpy as np

from apneaflow.ahi.counting import AhiEstimate, Count, Rate, WithoutDoubts, widened
from apneaflow.ahi.params import AhiParams
from apneaflow.shared.arrays import Floats, Ints
from apneaflow.shared.method import Counted
from apneaflow.shared.severity import MODERATE_AHI

_MIN_SPREAD = 0.5
_MOST_ERRORS = 200
_HEALTHY_MINUTES = 5.0  # of scored apnea, per hour. So few hold about one event each
# Healthy subjects without an AHI weigh at most this share of those with one. More flatten the line.
_HEALTHY_WEIGHT = 0.5


@dataclass(frozen=True)
class RatedNight:
    """A night as a model saw it that was not trained on its subject."""

    person: str
    rate: Rate
    labelled_rate: Rate | None  # the same count, from the scorers' labels
    ahi: float | None
    cohort: str = ""


@dataclass(frozen=True)
class Calibration(WithoutDoubts):
    gives: ClassVar[tuple[str, ...]] = ("AHI",)

    counts: Counted
    kind: Literal["conformal", "indirect"]
    coverage: float
    people: int
    power: float  # the rate and the AHI are raised to it; all below is on that scale
    line: tuple[float, ...]  # the AHI, from `_line_terms`
    spread: tuple[float, ...]  # the size of its error, from `_spread_terms`
    half_width: float  # in spreads
    errors: tuple[tuple[float, float], ...] = ()  # (signed error in spreads, weight in subjects)
    stands_for: str | None = None  # for the night's report: the way of scoring behind this AHI
    sites: int = 0  # the cohorts whose AHIs widen an indirect interval for a new site

    def estimate(self, count: Count) -> AhiEstimate | None:
        return self.of_rate(rate) if (rate := count.rate(self.counts)) else None

    def labelled_ahi(self, count: Count, labels: Ints) -> float | None:
        """Desaturations are events; apnea minutes are not."""
        rate = count.labelled_rate(self.counts, labels) if self.counts == "falls" else None
        return rate.per_hour if rate else None

    def unadapted(self, model: str) -> "Calibration":
        return self

    def of_rate(self, rate: Rate) -> AhiEstimate:
        centre = max(float(np.dot(self.line, _line_terms(rate, self.power))), 0.0)
        spread = max(float(np.dot(self.spread, _spread_terms(rate))), _MIN_SPREAD)
        low, ahi, high = (
            max(centre + side * self.half_width * spread, 0.0) ** (1 / self.power)
            for side in (-1, 0, 1)
        )
        chance = self._chance_above(centre, spread)
        return widened(AhiEstimate(ahi, (low, high), chance, self.coverage), rate.bridged)

    def _chance_above(self, centre: float, spread: float) -> float | None:
        if not self.errors:
            return None
        needed = (MODERATE_AHI**self.power - centre) / spread
        above = sum(weight for error, weight in self.errors if error >= needed)
        return (above + 0.5) / (self.people + 1)


def fit_calibration(
    nights: Sequence[RatedNight], counts: Counted, params: AhiParams
) -> Calibration | None:
    """Conformal where enough subjects have an AHI. Desaturations, being events, can do without."""
    known = [night for night in nights if night.ahi is not None]
    needed = subjects_needed(params)
    labelled = [night for night in nights if night.labelled_rate is not None]
    # Sites score desaturations so differently that a line through a few subjects of each fits none.
    is_thin = all(_subject_count(own) < needed for own in _by_cohort(known))
    if counts == "falls" and is_thin and _subject_count(labelled) >= needed:
        return _indirect(labelled, params)
    if _subject_count(known) < needed:
        return None
    healthy = _healthy(nights) if counts == "minutes" else []
    return _conformal(known, healthy, counts, params.coverage)


def subjects_needed(params: AhiParams) -> int:
    """With fewer, a conformal interval has no upper end."""
    return max(math.ceil(params.coverage / (1 - params.coverage) - 1e-9), 5)


def _line_terms(rate: Rate, power: float = 1) -> tuple[float, ...]:
    return (1.0, rate.per_hour**power)


def _spread_terms(rate: Rate) -> tuple[float, ...]:
    """The error grows with how much of the count is in doubt."""
    return (1.0, rate.per_hour * rate.doubt)


def _healthy(nights: Sequence[RatedNight]) -> list[RatedNight]:
    """Subjects without an AHI whose scorers found next to nothing. Their minutes stand for one."""
    with_ahi = {night.person for night in nights if night.ahi is not None}
    return [
        replace(night, ahi=night.labelled_rate.per_hour)
        for night in nights
        if night.person not in with_ahi
        and night.labelled_rate
        and night.labelled_rate.per_hour < _HEALTHY_MINUTES
    ]


def _conformal(
    known: Sequence[RatedNight], healthy: Sequence[RatedNight], counts: Counted, coverage: float
) -> Calibration:
    """Each subject's errors are measured under a line and a spread fitted without them.

    The line is the median's: a few nights far above it would lift a mean's over every healthy one.
    `healthy` helps to fit its intercept, and has no part in the interval.
    """
    count, weight, subjects = _subject_count(known), _weights(known), _numbers(known)
    share = min(_HEALTHY_WEIGHT * count / max(_subject_count(healthy), 1), 1)
    nights = [*known, *healthy]
    points = (
        np.array([_line_terms(night.rate) for night in nights]),
        np.array([night.ahi or 0.0 for night in nights]),
        np.append(weight, share * _weights(healthy)),
    )
    guesses = left_out(median_line, *points, np.append(subjects, _numbers(healthy)))
    misses = (points[1] - np.maximum(guesses, 0))[: len(known)]
    sizes = np.array([_spread_terms(night.rate) for night in known]), np.abs(misses), weight
    errors = misses / np.maximum(left_out(least_squares, *sizes, subjects), _MIN_SPREAD)
    # The next subject counts as one more, with an error beyond all of these.
    (half_width,) = _ranked(np.abs(errors), weight, np.array([coverage * (count + 1)]))
    return Calibration(
        counts=counts,
        kind="conformal",
        coverage=coverage,
        people=count,
        power=1.0,
        line=_stored(median_line(*points)),
        spread=_stored(least_squares(*sizes)),
        half_width=round(float(half_width), 6),
        errors=_thinned(errors, weight),
    )


def _ranked(values: Floats, weight: Floats, ranks: Floats) -> Floats:
    """The values at which the weight, summed from the lowest, reaches each rank."""
    order = np.argsort(values)
    places = np.searchsorted(np.cumsum(weight[order]), ranks - 1e-9)
    return values[order][np.minimum(places, len(order) - 1)]


def _thinned(errors: Floats, weight: Floats) -> tuple[tuple[float, float], ...]:
    """Every estimate reads them all, so a large cohort keeps only their quantiles."""
    if len(errors) > _MOST_ERRORS:
        each = np.full(_MOST_ERRORS, weight.sum() / _MOST_ERRORS)
        errors, weight = _ranked(errors, weight, np.cumsum(each) - each / 2), each
    return tuple(sorted(zip(_stored(errors), _stored(weight), strict=True)))


def _indirect(nights: Sequence[RatedNight], params: AhiParams) -> Calibration:
    """The count stands as it is. The errors of the model, of labels and of a new site add up.

    With few subjects a site's error cannot be told from theirs, so all of it counts as the site's.
    """
    labelled = [night.labelled_rate.per_hour for night in nights if night.labelled_rate]
    model_error = _root_error(nights, labelled)
    site_errors = [
        _root_error(own, [night.ahi or 0.0 for night in own])
        for own in _by_cohort([night for night in nights if night.ahi is not None])
    ]
    site_error = math.hypot(*site_errors) / math.sqrt(max(len(site_errors), 1))
    return Calibration(
        counts="falls",
        kind="indirect",
        coverage=params.coverage,
        people=_subject_count(nights),
        power=0.5,  # errors of mild and severe nights are of like size on square roots
        line=(0.0, 1.0),
        spread=(round(math.hypot(model_error, params.label_error, site_error), 6), 0.0),
        half_width=round(NormalDist().inv_cdf((1 + params.coverage) / 2), 6),
        sites=len(site_errors),
    )


def _root_error(nights: Sequence[RatedNight], references: Sequence[float]) -> float:
    misses = np.sqrt([night.rate.per_hour for night in nights]) - np.sqrt(references)
    return math.sqrt(np.average(np.square(misses), weights=_weights(nights)))


def _by_cohort(nights: Sequence[RatedNight]) -> list[list[RatedNight]]:
    cohorts = defaultdict[str, list[RatedNight]](list)
    for night in nights:
        cohorts[night.cohort].append(night)
    return list(cohorts.values())


def _subject_count(nights: Sequence[RatedNight]) -> int:
    return len({night.person for night in nights})


def _numbers(nights: Sequence[RatedNight]) -> Ints:
    return np.unique([night.person for night in nights], return_inverse=True)[1]


def _weights(nights: Sequence[RatedNight]) -> Floats:
    """Each subject weighs one, however many nights they have."""
    own_nights = Counter(night.person for night in nights)
    return np.array([1 / own_nights[night.person] for night in nights])


def _stored(values: Floats) -> tuple[float, ...]:
    return tuple(np.round(values, 6).tolist())


LineFit = Callable[[Floats, Floats, Floats], Floats]  # terms, target, weight

_MOST_FOLDS = 10
_ROUNDS = 50
_SMALL_MISS = 1.0  # events per hour. Smaller ones count by their squares, which steadies the line


def least_squares(terms: Floats, target: Floats, weight: Floats) -> Floats:
    scale = np.sqrt(weight)
    return np.linalg.lstsq(terms * scale[:, None], target * scale, rcond=None)[0]


def median_line(terms: Floats, target: Floats, weight: Floats) -> Floats:
    """Least absolute error, by reweighting: a linear program's cost grows faster than the rows."""
    line = least_squares(terms, target, weight)
    for _ in range(_ROUNDS):
        misses = np.maximum(np.abs(target - terms @ line), _SMALL_MISS)
        line = least_squares(terms, target, weight / misses)
    return line


def left_out(fit: LineFit, terms: Floats, target: Floats, weight: Floats, subjects: Ints) -> Floats:
    """Each row's guess, from a line without its fold of subjects. `subjects` counts up from 0."""
    folds, guesses = subjects % _MOST_FOLDS, np.empty(len(target))
    for fold in np.unique(folds):
        own = folds == fold
        guesses[own] = terms[own] @ fit(terms[~own], target[~own], weight[~own])
    return guesses
