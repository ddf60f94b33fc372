import numpy as np
import pytest
from sklearn import metrics as sk

from apneaflow.evaluate.metrics import HeldOut, Tally
from apneaflow.evaluate.tables import calibration_curve, roc_curve


def made_up(classes, seed=0, people=12, rows=900):
    rng = np.random.default_rng(seed)
    label = rng.integers(classes, size=rows)
    scores = rng.integers(1, 6, (rows, classes)) + 2.0 * np.eye(classes)[label]  # with ties
    return HeldOut(rng.integers(people, size=rows), label, scores / scores.sum(1, keepdims=True))


@pytest.mark.parametrize("classes", [2, 4])
def test_figures_equal_scikit_learns(classes):
    held_out = made_up(classes)
    label, predicted = held_out.label, held_out.predicted
    average = "binary" if classes == 2 else "macro"
    scores = held_out.probabilities[:, 1] if classes == 2 else held_out.probabilities
    sides = [1] if classes == 2 else range(classes)
    assert Tally(held_out).metrics() == pytest.approx(
        {
            "accuracy": sk.accuracy_score(label, predicted),
            "majority_accuracy": np.bincount(label).max() / len(label),
            "sensitivity": sk.recall_score(label, predicted, average=average),
            "specificity": np.mean([sk.recall_score(label != k, predicted != k) for k in sides]),
            "f1": sk.f1_score(label, predicted, average=average),
            "kappa": sk.cohen_kappa_score(label, predicted),
            "mcc": sk.matthews_corrcoef(label, predicted),
            "auc": sk.roc_auc_score(label, scores, multi_class="ovr"),
            "coverage": 1,
        },
        abs=1e-6,
    )


def test_declined_windows_lower_coverage_and_count_as_wrong_only_when_asked():
    probabilities = np.array([[1, 0], [0, 1], [0, 1], [np.nan, np.nan]])
    held_out = HeldOut(np.arange(4), np.array([0, 1, 1, 1]), probabilities)
    assert Tally(held_out).metrics()["coverage"] == 0.75
    assert Tally(held_out).metrics()["accuracy"] == 1
    assert Tally(held_out, declined_is_wrong=True).metrics()["accuracy"] == 0.75


def test_intervals_equal_those_of_really_resampling_people():
    held_out, rng = made_up(2), np.random.default_rng(1)
    aucs = []
    for _ in range(600):
        rows = np.concatenate([np.flatnonzero(held_out.person == p) for p in rng.choice(12, 12)])
        aucs.append(sk.roc_auc_score(held_out.label[rows], held_out.probabilities[rows, 1]))
    found = Tally(held_out).intervals(4000, 0.9)["auc"]
    assert found == pytest.approx(np.quantile(aucs, [0.05, 0.95]), abs=0.004)


def test_more_windows_of_the_same_people_do_not_narrow_the_interval():
    once = made_up(2)
    tenfold = once.where(np.tile(np.arange(len(once.label)), 10))
    assert Tally(tenfold).intervals(500, 0.95) == Tally(once).intervals(500, 0.95)


def test_one_person_has_no_interval_and_one_class_no_auc():
    tally = Tally(HeldOut(np.zeros(3, int), np.zeros(3, int), np.array([[0.9, 0.1]] * 3)))
    assert set(tally.intervals(100, 0.95).values()) == {None}
    assert (tally.metrics()["accuracy"], tally.metrics()["auc"]) == (1, None)


def test_curves():
    held_out = made_up(2)
    positive, probability = held_out.label == 1, held_out.probabilities[:, 1]
    area = sk.auc(*zip(*roc_curve(positive, probability), strict=True))
    assert area == pytest.approx(sk.roc_auc_score(positive, probability), abs=0.002)
    found = calibration_curve(np.array([False, True, True]), np.array([0.02, 0.04, 1.0]))
    assert found == [(0.03, 0.5, 2), (1.0, 1.0, 1)]
