import numpy as np
import pytest

from apneaflow.evaluate.pairing import posterior

DIFFERENCES = [0.12, -0.03, 0.2, 0.07, 0.15, 0.02]


def test_the_interval_is_the_densest_part_of_the_posterior_on_a_grid():
    mean, sd = np.meshgrid(np.linspace(-1, 1, 4001), np.geomspace(0.01, 5, 300))
    squares = sum((value - mean) ** 2 for value in DIFFERENCES)
    density = (sd ** -len(DIFFERENCES) * np.exp(-squares / (2 * sd**2))).sum(axis=0)
    density /= density.sum()
    densest = np.argsort(-density)
    inside = mean[0, densest[np.cumsum(density[densest]) <= 0.95]]

    found = posterior(DIFFERENCES, "people", 0.95)
    assert found.highest_density_interval == pytest.approx([inside.min(), inside.max()], abs=2e-3)
    assert found.probability_above_zero == pytest.approx(density[mean[0] > 0].sum(), abs=2e-3)


@pytest.mark.parametrize(("value", "probability"), [(0.0, 0.5), (0.25, 1.0), (-0.25, 0.0)])
def test_equal_differences_leave_no_doubt_about_their_mean(value, probability):
    found = posterior([value] * 4, "folds", 0.95, 1 / 3)
    assert found.highest_density_interval == [value, value]
    assert found.probability_above_zero == probability


def test_one_difference_gives_nothing():
    assert posterior([0.3], "people", 0.95) is None
