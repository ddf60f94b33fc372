import numpy as np
import pytest
from scipy.optimize import approx_fprime

from apneaflow.learners.labelled_rows import labelled_rows
from apneaflow.learners.tables.nca import (
    NcaObjective,
    NcaParams,
    SelectedParams,
    fit_selected,
    select_features,
)
from apneaflow.saved.graphs import GraphRunner
from apneaflow.shared.windows import UNLABELLED, Features
from planted_tables import planted, training_set

pytestmark = pytest.mark.filterwarnings("error")


def test_it_finds_planted_features_among_noise():
    values, labels = planted(300, 20, 3, effect=2)
    found = select_features(training_set(values, labels, 3, people=5), NcaParams())
    assert found.weights[:2].min() > 2 * found.weights[2:].max()
    assert {0, 1} <= set(found.kept)
    assert len(found.kept) <= 8
    assert 0 < found.penalty <= 15 / 300


def test_it_finds_two_features_that_tell_nothing_alone():
    values = planted(300, 10, effect=0)[0]
    labels = (values[:, 3] * values[:, 7] > 0).astype(int)
    weights = select_features(training_set(values, labels), NcaParams()).weights
    assert weights[[3, 7]].min() > 2 * np.delete(weights, [3, 7]).max()


def test_the_penalty_bounds_the_weights_of_heavy_tailed_features():
    values, labels = planted(300, 10, effect=1)
    values = np.exp(3 * values)
    params = NcaParams(nca_lambdas=2, nca_top_lambda=1)
    # People who each hold one class leave no inner fold, so the penalty is not searched.
    order = np.r_[np.flatnonzero(labels == 0)[:120], np.flatnonzero(labels == 1)[:120]]
    found = select_features(training_set(values[order], labels[order], people=2), params)
    # Weights of 0 cost about 0.5, the chance of picking the other class.
    assert 0 < found.penalty * np.sum(found.weights**2) < 0.5


def test_the_loss_and_its_gradient_follow_the_definition():
    data = training_set(*planted(30, 4, 3, effect=1), 3)
    rows = labelled_rows(data, NcaParams(class_weights=True), "table")

    def loss(squares):
        picks = np.exp(-np.abs(rows.values[:, None] - rows.values) @ squares) * rows.weights
        np.fill_diagonal(picks, 0)
        wrong = (picks * (rows.labels[:, None] != rows.labels)).sum(axis=1) / picks.sum(axis=1)
        return np.average(wrong, weights=rows.weights) + 0.01 * squares.sum()

    squares = np.array([0.5, 2, 1, 0.1])
    value, gradient = NcaObjective(rows)(squares, 0.01)
    assert value == pytest.approx(loss(squares), abs=1e-5)
    assert gradient == pytest.approx(approx_fprime(squares, loss), abs=1e-5)


def test_copies_constants_and_unlabelled_windows_get_no_weight():
    values, labels = planted(120, 5)
    values[:, 2], values[:, 3], values[:, 4] = values[:, 0], 7, np.nan
    labels[::3] = UNLABELLED
    values[::3] *= np.arange(1, 6)
    weights = select_features(training_set(values, labels), NcaParams()).weights
    assert (weights > 0).tolist() == [True, True, False, False, False]


def test_with_no_weight_at_all_every_feature_is_kept():
    found = select_features(training_set(np.ones((20, 3)), np.arange(20) % 2), NcaParams())
    assert found.kept.tolist() == [0, 1, 2]


@pytest.mark.parametrize("labels", [[0, 2], [0] * 9 + [2], [0, 2] * 10 + [1]])
def test_a_class_may_have_one_window(labels):
    values = np.c_[labels, planted(len(labels), 2)[0]]
    assert 0 in select_features(training_set(values, np.array(labels), 3, 2), NcaParams()).kept


@pytest.mark.parametrize("classifier", ["forest", "knn", "svm"])
def test_the_classifier_and_its_graph_read_the_selected_features_only(classifier):
    values, labels = planted(200, 8)
    params = SelectedParams(classifier=classifier, trees=10, nca_windows=100)
    fitted = fit_selected(training_set(values[:, ::-1], labels), params)
    found = fitted.findings()
    assert (found["nca_windows"], found["windows_learned_from"]) == (100, 200)
    dropped = [name not in found["selected_features"] for name in found["nca_weights"]]
    assert any(dropped)
    (graph,) = fitted.export()
    assert graph.name == classifier
    spoiled = Features({"table": np.where(dropped, 99, values[:, ::-1])})
    expected = fitted.predict(Features({"table": values[:, ::-1]}))
    assert GraphRunner([graph], 2).predict(spoiled) == pytest.approx(expected, abs=1e-5)
