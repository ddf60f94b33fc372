import numpy as np
import pytest

from apneaflow.ahi.counting import Count
from apneaflow.ahi.learned import CountedNight, fit_learned_count
from apneaflow.ahi.params import AhiParams
from apneaflow.segment.grid import cut_windows
from apneaflow.segment.params import WindowParams
from apneaflow.shared.annotations import Event, StageSpan
from apneaflow.shared.detections import Basis, Detections

HOUR = np.ones(3600, bool)


def count(events, by_rule=0, stages=None, **profile):
    own, rule = ([Event(30 * n, 15, "hypopnea") for n in range(k)] for k in (events, by_rule))
    basis = Basis(
        cut_windows(HOUR, WindowParams()),
        HOUR,
        profile={f"feature:{name}": value for name, value in profile.items()},
        by_rule=tuple(rule),
    )
    return Count(Detections(events=own, basis=basis), stages)


def fitted(subjects, seen=(2, 30), recorded=25):
    nights = [CountedNight(str(n), recorded, 25, 16) for n in range(subjects)]
    return fit_learned_count(nights, AhiParams(), ["lab"], seen)


def test_a_level_is_earned_with_nine_subjects_and_fewer_widen_the_range():
    estimates = [fitted(subjects).estimate(count(25)) for subjects in (2, 8, 9)]
    assert [each.coverage for each in estimates] == [None, None, 0.9]
    assert estimates[0].interval[1] > estimates[1].interval[1] > estimates[2].interval[1] == 36
    assert "only 2 subjects" in fitted(2).stands_for


def test_one_subjects_nights_earn_nothing():
    assert fit_learned_count([CountedNight("a", 9, 9, 9)] * 20, AhiParams()).people == 1


@pytest.mark.parametrize("subjects", [3, 12])
def test_the_interval_covers_new_subjects(subjects):
    random, covered = np.random.default_rng(0), []
    for _ in range(300):
        *errors, new = random.normal(0, 0.8, subjects + 1)
        nights = [CountedNight(str(n), *[(5 + e) ** 2] * 2, 25) for n, e in enumerate(errors)]
        covered.append(abs(new) <= fit_learned_count(nights, AhiParams()).half_width)
    assert np.mean(covered) > 0.86


def test_errors_in_wake_widen_only_the_count_over_recorded_time():
    own, asleep = fitted(9, recorded=49), [StageSpan(0, 3600, "n2")]
    assert own.estimate(count(25)).interval == (4, 64)
    assert own.estimate(count(25, stages=asleep)).interval == (16, 36)


def test_each_doubt_has_its_cause():
    def codes(own, night):
        return [each.code for each in own.doubts(night, {"feature:sensor": [0, 2]})]

    usual = count(3, by_rule=6, sensor=0.2)
    assert codes(fitted(5), usual) == []
    assert codes(fitted(4), usual) == ["few_subjects"]
    assert codes(fitted(5, seen=(8, 30)), usual) == ["no_normal_night"]
    assert codes(fitted(5, seen=(2, 8)), usual) == ["no_moderate_night"]
    assert codes(fitted(5), count(3, sensor=1)) == ["unlike_training"]
    assert codes(fitted(5), count(3, by_rule=12)) == ["rule_counts_more"]
