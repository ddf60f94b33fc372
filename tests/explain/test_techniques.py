"""Each technique finds what was planted."""

from dataclasses import replace

import numpy as np
import pytest

from apneaflow.explain.explanation import explainable
from apneaflow.explain.masking import band_filter, band_noise
from apneaflow.explain.occlusion import occlude
from apneaflow.explain.permutation import shuffle_features
from apneaflow.explain.probe import Probe, predictor
from apneaflow.learners.tables.classifiers import ForestParams, fit_forest
from apneaflow.shared.errors import RefusedError
from apneaflow.shared.windows import Features
from apneaflow.shared.workers import silent
from planted_tables import planted, training_set


def forest_on(values, labels, array="table"):
    return fit_forest(
        training_set(values, labels, array=array), ForestParams(trees=30), array=array
    )


def test_the_noise_is_the_papers_and_stays_in_its_band():
    assert len(band_filter(1.5, 125)) == len(band_filter(60, 125)) == 825
    noise = band_noise((20, 3750), 21, 125)
    power, hertz = np.abs(np.fft.rfft(noise)) ** 2, np.fft.rfftfreq(3750, 1 / 125)
    assert power[:, np.abs(hertz - 21) <= 1.25].sum() / power.sum() > 0.98
    assert np.mean(noise**2, axis=1) == pytest.approx(1, abs=1e-4)


def test_permutation_finds_a_planted_feature():
    values, labels = planted(800, 9)
    values = np.roll(values[:, 1:], 5, axis=1)  # one telling column, at 5
    graphs = forest_on(values[:400], labels[:400]).export()
    probe = Probe(values[400:], labels[400:], predictor(graphs, 2, "table"))
    first, second, *_ = shuffle_features(probe, "abcdefgh", silent)
    assert first.name == "f" and first.effect.auc < 0.6 and second.effect.auc > 0.95


def test_occlusion_finds_a_planted_region():
    random = np.random.default_rng(0)
    labels, images = random.integers(2, size=400), random.normal(size=(400, 28, 21))
    images[:, 8:12, 15:18] += 2 * labels[:, None, None]
    forest = forest_on(images[:300].reshape(300, -1), labels[:300])

    def predict(values):
        return forest.predict(Features({"table": values.reshape(len(values), -1)}))

    no, yes = occlude(Probe(images[300:], labels[300:], predict), ("no", "yes"), silent)
    # The mean may look like either class, and it is then the other one that loses.
    assert np.argwhere(np.add(no.patches, yes.patches) > 0.1).tolist() == [[2, 5]]
    assert np.flatnonzero(np.add(no.strips, yes.strips) > 0.1).tolist() == [4, 5]


def test_only_graphs_that_judge_a_window_from_the_array_alone_are_explained():
    (table,), (other,) = (
        forest_on(*planted(100, 3), name).export() for name in ("table", "series")
    )
    graphs = [replace(table, whole_night=True), other, table]
    assert explainable(graphs, None) == ("table", [table])


def test_a_model_of_other_arrays_is_refused():
    graphs = forest_on(*planted(100, 3), array="moments").export()
    with pytest.raises(RefusedError, match="signal, image, table"):
        explainable(graphs, None)
