import importlib.util

import numpy as np
import pytest

from apneaflow.learners.networks.lstm import (
    ForestOrLstmParams,
    LstmParams,
    fit_forest_or_lstm,
    fit_lstm,
)
from apneaflow.saved.graphs import GraphRunner
from apneaflow.shared.errors import InputError, RefusedError
from apneaflow.shared.windows import UNLABELLED, Features
from planted_tables import planted, training_set

SMALL = LstmParams(units=12, epochs=12, learning_rate=0.02)


def predict(fitted, values):
    return fitted.predict(Features({"table": values}))


@pytest.mark.parametrize("classes", [(0, 1), (0, 1, 2), (0, 2)])
def test_it_learns_and_its_graph_predicts_the_same(classes):
    values, labels = planted(400, 4, len(classes))
    values, labels, class_count = 1000 + 50 * values, np.array(classes)[labels], classes[-1] + 1
    fitted = fit_lstm(training_set(values[:300], labels[:300], class_count), SMALL)
    assert (predict(fitted, values[300:]).argmax(axis=1) == labels[300:]).mean() > 0.9

    values[0], values[1, 2], values[2, 0] = np.nan, np.inf, 1e30
    runner = GraphRunner(fitted.export(), class_count)
    for rows in (values, values[:1]):
        assert predict(fitted, rows).sum(axis=1) == pytest.approx(1)
        np.testing.assert_allclose(predict(runner, rows), predict(fitted, rows), atol=1e-4)


def test_unlabelled_windows_change_nothing():
    values, labels = planted(80, 4)
    labels[::2] = UNLABELLED
    wild = np.where(labels[:, None] == UNLABELLED, 1e6, values)
    one, other = (fit_lstm(training_set(table, labels), SMALL) for table in (values, wild))
    np.testing.assert_array_equal(predict(one, values), predict(other, values))


def test_training_that_diverges_is_refused():
    data = training_set(*planted(64, 40))
    with pytest.raises(RefusedError, match=r"lower model\.lstm\.learning_rate"):
        fit_lstm(data, LstmParams(epochs=5, learning_rate=1))


def test_only_the_lstm_needs_the_deep_extra(monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util,
        "find_spec",
        lambda name, *rest: None if name == "torch" else find(name, *rest),
    )
    data = training_set(*planted(40, 4))
    assert fit_forest_or_lstm(data, ForestOrLstmParams(forest={"trees": 3})).export()
    with pytest.raises(InputError, match=r"apneaflow\[deep\]"):
        fit_forest_or_lstm(data, ForestOrLstmParams(classifier="lstm"))
