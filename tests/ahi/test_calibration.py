from dataclasses import replace

import numpy as np
import pytest

from apneaflow.ahi.calibration import RatedNight, fit_calibration
from apneaflow.ahi.counting import Count, Rate
from apneaflow.ahi.params import AhiParams
from apneaflow.segment.grid import cut_windows
from apneaflow.segment.params import WindowParams
from apneaflow.shared.annotations import StageSpan
from apneaflow.shared.detections import Basis, Detections


def people(count, rng):
    """The error grows with the model's doubt."""
    for person in range(count):
        rate = Rate(rng.uniform(0, 7.5) ** 2, rng.uniform(0, 0.8), 7)
        root = 1.1 * np.sqrt(rate.per_hour) + rng.normal() * (0.3 + 1.5 * rate.doubt)
        yield RatedNight(str(person), rate, rate, max(root, 0) ** 2)


def test_the_interval_holds_nine_in_ten_new_people_and_the_probability_is_calibrated():
    rng, held, chances, moderate = np.random.default_rng(0), [], [], []
    for _ in range(40):
        calibration = fit_calibration([*people(40, rng)], "minutes", AhiParams())
        for night in people(100, rng):
            estimate = calibration.of_rate(night.rate)
            held.append(estimate.interval[0] <= night.ahi <= estimate.interval[1])
            chances.append(estimate.moderate_probability)
            moderate.append(night.ahi >= 15)
    assert 0.88 < np.mean(held) < 0.95
    chances, moderate = np.array(chances), np.array(moderate)
    for low, high in ((0, 0.2), (0.2, 0.5), (0.5, 0.8), (0.8, 1)):
        inside = (chances > low) & (chances <= high)
        assert moderate[inside].mean() == pytest.approx(chances[inside].mean(), abs=0.06)


def test_the_interval_adapts_to_the_night():
    calibration = fit_calibration([*people(200, np.random.default_rng(0))], "minutes", AhiParams())
    sure, unsure = (
        np.ptp(calibration.of_rate(Rate(20, doubt, 7)).interval) for doubt in (0.1, 0.7)
    )
    assert unsure > 1.5 * sure


def test_many_nights_of_one_person_count_as_one_person():
    nights = [*people(20, np.random.default_rng(0))]
    once, often = (
        fit_calibration(n, "minutes", AhiParams()) for n in (nights, nights + nights[:1] * 30)
    )
    assert often.people == 20
    assert (*often.line, often.half_width) == pytest.approx((*once.line, once.half_width), abs=1e-4)


def test_too_few_people_give_no_ahi():
    assert (
        fit_calibration([*people(8, np.random.default_rng(0))] * 5, "minutes", AhiParams()) is None
    )


def test_without_reference_ahis_only_falls_give_one_and_it_is_indirect():
    nights = [RatedNight(str(n), Rate(16, 0.2, 7), Rate(25, 0, 7), None) for n in range(12)]
    assert fit_calibration(nights, "minutes", AhiParams()) is None
    calibration = fit_calibration(nights, "falls", AhiParams(label_error=0.75))
    estimate = calibration.of_rate(Rate(36, 0.2, 7))
    assert (calibration.kind, estimate.ahi, estimate.moderate_probability) == ("indirect", 36, None)
    assert np.sqrt(estimate.interval) == pytest.approx(
        6 + 1.6449 * 1.25 * np.array([-1, 1]), abs=1e-3
    )


def test_masked_and_waking_windows_count_neither_as_events_nor_as_time():
    windows = cut_windows(np.repeat([True, True, False, True], 60), WindowParams())
    apnea, asleep = np.array([1, 0.5, 1, 1]), [StageSpan(0, 180, "n2"), StageSpan(180, 60, "wake")]
    basis = Basis(windows, desaturations=np.array([2, 2, 9, 9]))
    count = Count(Detections(probabilities=np.c_[1 - apnea, apnea], basis=basis), asleep)
    assert count.rate("minutes").per_hour == pytest.approx(45)
    assert count.rate("falls").per_hour == pytest.approx(90)


def clinic(count, rng, cohort=""):
    """The model counts about 5 in a healthy night, and misses much of a few mild ones."""
    for person in range(count):
        ahi = 1.0 if person % 3 == 0 else rng.uniform(5, 70)
        seen = 0.1 if person % 6 == 1 else 0.7
        rate = Rate(4 + seen * ahi + rng.normal(0, 0.7), 0.3, 7)
        yield RatedNight(f"{cohort}/{person}", rate, Rate(ahi, 0, 7), ahi, cohort)


def test_a_few_missed_patients_do_not_make_the_healthy_mild():
    calibration = fit_calibration([*clinic(90, np.random.default_rng(0))], "minutes", AhiParams())
    assert calibration.of_rate(Rate(5, 0.3, 7)).ahi < 5
    assert calibration.of_rate(Rate(39, 0.3, 7)).ahi == pytest.approx(50, abs=3)


def test_healthy_people_without_an_ahi_lower_the_foot_and_cannot_flatten_the_line():
    rng = np.random.default_rng(0)
    patients = [
        RatedNight(f"patient {n}", Rate(rate, 0.3, 7), None, rate + 3 + rng.normal(0, 4))
        for n, rate in enumerate(rng.uniform(20, 50, 20))
    ]
    healthy = [
        RatedNight(f"healthy {n}", Rate(rate, 0.3, 7), Rate(1, 0, 7), None)
        for n, rate in enumerate(rng.uniform(2, 9, 1000))
    ]
    unwell = [replace(night, labelled_rate=Rate(20, 0, 7)) for night in healthy]
    alone, helped, unhelped = (
        fit_calibration(patients + more, "minutes", AhiParams()) for more in ([], healthy, unwell)
    )
    assert helped.of_rate(Rate(6, 0.3, 7)).ahi < 5 < alone.of_rate(Rate(6, 0.3, 7)).ahi
    assert helped.of_rate(Rate(40, 0.3, 7)).ahi == pytest.approx(43, abs=3)
    assert (helped.people, len(helped.errors), unhelped) == (20, 20, alone)


def test_a_large_cohort_takes_no_more_fits_and_keeps_its_probabilities(monkeypatch):
    fits, solve = [], np.linalg.lstsq
    monkeypatch.setattr(np.linalg, "lstsq", lambda *a, **k: fits.append(1) or solve(*a, **k))
    rng = np.random.default_rng(0)
    fit_calibration([*people(20, rng)], "minutes", AhiParams())
    of_twenty = len(fits)
    calibration = fit_calibration([*people(2000, rng)], "minutes", AhiParams())
    assert (len(fits), len(calibration.errors)) == (2 * of_twenty, 200)
    new = [*people(2000, rng)]
    chances = [calibration.of_rate(night.rate).moderate_probability for night in new]
    assert np.mean(chances) == pytest.approx(np.mean([n.ahi >= 15 for n in new]), abs=0.03)


def site(name, count, ahi):
    rate = Rate(16, 0.2, 7)
    return [RatedNight(f"{name}/{n}", rate, rate, ahi, name) for n in range(count)]


def test_a_few_people_of_each_site_widen_the_interval_and_each_site_weighs_one():
    params, without = AhiParams(label_error=1), site("a", 12, None)
    calibration = fit_calibration(without + site("b", 8, 16) + site("c", 2, 36), "falls", params)
    assert (calibration.kind, calibration.sites) == ("indirect", 2)
    assert calibration.of_rate(Rate(25, 0.2, 7)).ahi == 25
    assert calibration.spread[0] == pytest.approx(np.sqrt(1 + (0 + 2**2) / 2))
    assert fit_calibration(without + site("b", 9, 16), "falls", params).kind == "conformal"


def test_twelve_people_give_an_ahi():
    for counts in ("minutes", "falls"):
        calibration = fit_calibration([*clinic(12, np.random.default_rng(0))], counts, AhiParams())
        assert (calibration.kind, calibration.people) == ("conformal", 12)
