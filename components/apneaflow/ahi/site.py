"""A model's AHI, adapted to a site from a few of its subjects.

All is on square roots, where the errors of mild and severe nights are of like size. The adapted
root is the model's own, with a slope and an offset (stored as `stretch` and `lift`). The offset
stands for events that the site counts and the model does not see. It is bounded near zero, so a
night without events stays normal.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import ClassVar, Literal

import numpy as np

from apneaflow.ahi.calibration import Calibration
from apneaflow.ahi.counting import AhiEstimate, Count, WithoutDoubts, widened
from apneaflow.shared.arrays import Floats, Ints
from apneaflow.shared.method import Counted
from apneaflow.shared.severity import MODERATE_AHI

FEWEST_PEOPLE = 3

# What is believed before any local night is seen. Sites differ in slope and offset by these
# standard deviations, times one of the sizes. Within a site, the error is one of these shares of
# that which the model states. The local nights weigh each pairing by how well it explains them.
_SITES_DIFFER = np.array([0.2, 1.0])
_SIZES = (0.01, 0.5, 1.0, 2.0)
_NOISE_SHARES = (0.35, 0.5, 0.7, 1.0, 1.4)
_OWN_INTERVAL_WEIGHS = 3  # subjects
_LEAST_STRETCH = -0.8  # a higher count must stay a higher AHI
_LEAST_SPREAD = 0.1
_BEYOND = 0.5
_MOST_AT_THE_FOOT = 2.0  # the root of an AHI of 4


@dataclass(frozen=True)
class LocalNight:
    person: str
    own: AhiEstimate  # under the model's own calibration
    reference: float


@dataclass(frozen=True)
class SiteCalibration(WithoutDoubts):
    gives: ClassVar[tuple[str, ...]] = Calibration.gives

    base: Calibration
    kind: Literal["site-estimated", "site-conformal"]
    people: int
    stretch: float
    lift: float
    half_width: float
    seen_roots: tuple[float, float] | None = None  # the model's lowest and highest at the site

    @property
    def counts(self) -> Counted:
        return self.base.counts

    @property
    def coverage(self) -> float:
        return self.base.coverage

    @property
    def interval_words(self) -> str:
        if self.kind == "site-conformal":
            return (
                f"The {self.coverage:.0%} interval is conformal: it is measured on the errors of "
                f"these {self.people} subjects, each left out in turn."
            )
        return (
            f"The {self.coverage:.0%} interval is an estimate from only {self.people} subjects and "
            f"the model's own interval: measuring one takes {_subjects_to_measure(self.coverage)}."
        )

    @property
    def stands_for(self) -> str | None:
        return (
            f"This AHI is adapted to one site's scoring and devices, from {self.people} of its "
            f"subjects, and is valid only there. {self.interval_words}"
        )

    def estimate(self, count: Count) -> AhiEstimate | None:
        if (rate := count.rate(self.counts)) is None:
            return None
        own = self.base.of_rate(rate)
        return widened(self._guarded(self.adapted(own.ahi), own), rate.bridged)

    def _guarded(self, adapted: AhiEstimate, own: AhiEstimate) -> AhiEstimate:
        """Beyond the site's nights nothing shows that the adapted AHI is the better one."""
        if self.seen_roots is None:
            return adapted
        root, (lowest, highest) = math.sqrt(own.ahi), self.seen_roots
        if lowest - _BEYOND <= root <= highest + _BEYOND:
            return adapted
        ends = (*adapted.interval, *own.interval)
        return AhiEstimate(adapted.ahi, (min(ends), max(ends)), None, self.coverage, True)

    def labelled_ahi(self, count: Count, labels: Ints) -> float | None:
        return self.base.labelled_ahi(count, labels)

    def unadapted(self, model: str) -> Calibration:
        return self.base

    def adapted(self, own_ahi: float) -> AhiEstimate:
        root = np.sqrt([own_ahi])
        # Past the site's worst night the slope is 1 or more, or healthy subjects would flatten it.
        edge = np.minimum(root, self.seen_roots[1] if self.seen_roots else root)
        fitted = np.array([self.stretch, self.lift])
        centre = float(np.maximum(_centres(root, fitted), _centres(edge, fitted) + root - edge)[0])
        low, ahi, high = (max(centre + side * self.half_width, 0.0) ** 2 for side in (-1, 0, 1))
        error = NormalDist(centre, self.half_width / _normal_reach(self.coverage))
        # So few subjects cannot vouch for certainty.
        chance = ((1 - error.cdf(math.sqrt(MODERATE_AHI))) * self._weight + 0.5) / (
            self._weight + 1
        )
        return AhiEstimate(ahi, (low, high), chance, self.coverage)

    @property
    def _weight(self) -> int:
        return self.people + self.base.people


def adapt(base: Calibration, nights: Sequence[LocalNight]) -> SiteCalibration:
    """Each subject weighs one, however many nights they have. It takes two subjects."""
    from scipy.special import stdtrit

    subject = np.unique([night.person for night in nights], return_inverse=True)[1]
    count, weight = int(subject.max()) + 1, 1 / np.bincount(subject)[subject]
    own, high, reference = np.sqrt([(n.own.ahi, n.own.interval[1], n.reference) for n in nights]).T
    stated = max(float(np.median(high - own)) / _normal_reach(base.coverage), _LEAST_SPREAD)

    columns = np.column_stack([_terms(own), reference - own])
    products = np.zeros((count, 3, 3))
    np.add.at(products, subject, weight[:, None, None] * columns[:, :, None] * columns[:, None, :])
    whole = products.sum(axis=0, keepdims=True)
    slope, offset = _fit(whole, count, stated)[0]
    misses = np.abs(reference - _centres(own, _fit(whole - products, count - 1, stated)[subject]))

    measured = count >= _subjects_to_measure(base.coverage)
    if measured:
        order = np.argsort(misses)
        # The next subject counts as one more, with an error beyond all of these.
        rank = np.searchsorted(np.cumsum(weight[order]), base.coverage * (count + 1) - 1e-9)
        half_width = misses[order][min(rank, len(order) - 1)]
    else:
        freedom = count + _OWN_INTERVAL_WEIGHS
        variance = (weight @ misses**2 + _OWN_INTERVAL_WEIGHS * stated**2) / freedom
        half_width = stdtrit(freedom, (1 + base.coverage) / 2) * math.sqrt(variance)
    return SiteCalibration(
        base,
        "site-conformal" if measured else "site-estimated",
        count,
        round(float(slope), 6),
        round(float(offset), 6),
        round(float(max(half_width, _LEAST_SPREAD)), 6),
        (round(float(own.min()), 6), round(float(own.max()), 6)),
    )


def left_out(base: Calibration, nights: Sequence[LocalNight]) -> list[AhiEstimate]:
    """Each night under an adaptation that never saw its subject."""
    without = {
        subject: adapt(base, [night for night in nights if night.person != subject])
        for subject in {night.person for night in nights}
    }
    return [without[night.person].adapted(night.own.ahi) for night in nights]


def _subjects_to_measure(coverage: float) -> int:
    """With fewer, a conformal interval has no upper end."""
    return max(math.ceil(coverage / (1 - coverage) - 1e-9), 5)


def _normal_reach(coverage: float) -> float:
    return NormalDist().inv_cdf((1 + coverage) / 2)


def _terms(roots: Floats) -> Floats:
    return np.column_stack([roots, np.ones_like(roots)])


def _centres(roots: Floats, fitted: Floats) -> Floats:
    withheld = np.maximum(fitted[..., 1] - _MOST_AT_THE_FOOT, 0) / (1 + roots)
    return np.asarray(np.maximum(roots + (_terms(roots) * fitted).sum(axis=1) - withheld, 0))


def _fit(products: Floats, subjects: int, stated: float) -> Floats:
    """The posterior mean of slope and offset, for each matrix of summed products."""
    gram, cross, squares = products[:, :2, :2], products[:, :2, 2], products[:, 2, 2]
    fits, evidence = [], []
    for size in _SIZES:
        for share in _NOISE_SHARES:
            noise = (share * stated) ** 2
            penalty = noise / (size * _SITES_DIFFER) ** 2
            precision = gram + np.diag(penalty)
            fits.append(np.linalg.solve(precision, cross[..., None])[..., 0])
            unexplained = (squares - (fits[-1] * cross).sum(axis=1)) / noise
            freedom = np.log(np.linalg.det(precision) / penalty.prod())
            evidence.append(-(unexplained + freedom + subjects * math.log(noise)) / 2)
    belief = np.exp(evidence - np.max(evidence, axis=0))
    fitted = np.einsum("gs,gst->st", belief / belief.sum(axis=0), fits)
    return np.asarray(np.maximum(fitted, [_LEAST_STRETCH, -np.inf]))
