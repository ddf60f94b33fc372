import numpy as np
import pytest

from apneaflow.evaluate.params import ProtocolParams
from apneaflow.evaluate.protocols import is_holdout_subject, plan_folds
from apneaflow.shared.cohort import Night
from apneaflow.shared.errors import InputError

WINDOWS = 10
LABELS = np.array([0, 0, 0, 0, 0, 0, 1, 1, 1, 1])


def cohort(people=20, name="a"):
    return [Night(name, f"{name}{p}-{n}", f"{name}{p}") for p in range(people) for n in range(2)]


def plan(nights, labels=None, groups=None, subject_target=False, **protocol):
    return plan_folds(
        nights,
        groups or [night.subject for night in nights],
        labels or [LABELS] * len(nights),
        ProtocolParams(**protocol),
        subject_target=subject_target,
    )


def people_in(nights, mask):
    return {nights[index].subject for index in np.flatnonzero(mask) // WINDOWS}


def test_subjects_tests_everyone_once_a_repeat_and_never_splits_a_person():
    nights = cohort()
    folds = plan(nights, repeats=2).folds
    assert [fold.repeat for fold in folds] == [1] * 5 + [2] * 5
    assert (sum(fold.test.astype(int) for fold in folds) == 2).all()
    assert not np.array_equal(folds[0].test, folds[5].test)
    for fold in folds:
        assert not people_in(nights, fold.train) & people_in(nights, fold.test)
        assert (fold.train | fold.test).all()


def test_gate_people_stay_out_of_the_saved_model_as_the_cohort_grows():
    left_out = [people_in(cohort(n), ~plan(cohort(n)).saved) for n in (40, 400)]
    assert left_out[0] and left_out[0] <= left_out[1]
    assert all(map(is_holdout_subject, left_out[1]))
    assert 60 < len(left_out[1]) < 100


def test_people_linked_by_one_recording_share_a_fold():
    nights = cohort()
    groups = ["a0" if night.subject in ("a3", "a7") else night.subject for night in nights]
    for fold in plan(nights, groups=groups, repeats=5).folds:
        assert len({"a0", "a3", "a7"} & people_in(nights, fold.test)) in (0, 3)


def test_labels_of_the_person_are_spread_over_the_folds():
    nights = cohort()
    labels = [np.full(WINDOWS, int(night.subject[1:]) // 5) for night in nights]
    for fold in plan(nights, labels, subject_target=True).folds:
        assert set(np.concatenate(labels)[fold.test]) == {0, 1, 2, 3}


def test_pooled_fractions_are_stratified():
    (fold,) = plan(cohort(), name="pooled", test_fraction=0.15, validation_fraction=0.15).folds
    assert (fold.train.mean(), fold.test.mean()) == (0.7, 0.15)
    assert not (fold.train & fold.test).any()
    assert np.tile(LABELS, 40)[fold.test].mean() == pytest.approx(0.4)


def test_cohorts_leaves_each_out_in_turn():
    nights = cohort(3, "a") + cohort(2, "b")
    first, second = plan(nights, name="cohorts").folds
    assert people_in(nights, first.test) == people_in(nights, second.train) == {"a0", "a1", "a2"}


def test_unlabelled_windows_are_in_no_fold():
    nights = cohort(3)
    found = plan(nights, [np.full(WINDOWS, -1)] * 2 + [LABELS] * 4)
    assert len(found.folds) == 2
    assert "2 folds, not 5" in found.notes[0]
    assert all("a0" not in people_in(nights, fold.train | fold.test) for fold in found.folds)


@pytest.mark.parametrize(
    ("people", "name", "cause"),
    [
        (1, "subjects", "at least two subjects"),
        (5, "official", "'split'"),
        (5, "cohorts", "two labelled"),
    ],
)
def test_a_protocol_that_the_cohort_cannot_meet_is_named(people, name, cause):
    with pytest.raises(InputError, match=cause):
        plan(cohort(people), name=name)
