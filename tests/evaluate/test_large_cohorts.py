"""The short cuts that large cohorts need give what the plain ways give."""

import numpy as np

from apneaflow.evaluate.label_audit import _swaps
from apneaflow.evaluate.label_fit import Course, _best_cut


def test_swapped_nights_are_paired_however_many_and_far_apart():
    rng = np.random.default_rng(0)
    labels = [np.repeat(rng.random(rng.integers(110, 120)) < 0.4, 4) * 1.0 for _ in range(300)]
    courses = [
        Course(("lab", str(number)), own, np.resize(labels[299 - number], len(own)))
        for number, own in enumerate(labels)
    ]
    found = dict(_swaps(courses, courses))
    for number, course in enumerate(courses):
        assert f"swapped with those of {299 - number}." in found[course].message


def test_the_best_cut_leaves_the_least_variance():
    rng = np.random.default_rng(0)
    for count in range(2, 60):
        values = np.sort(rng.normal(size=count) + 3 * (rng.random(count) < 0.3))
        within = [
            values[:at].var() * at + values[at:].var() * (count - at) for at in range(1, count)
        ]
        assert _best_cut(values) == 1 + np.argmin(within)
