import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from apneaflow.featurize.heart.rhythm import RhythmFeatureParams
from apneaflow.featurize.heart.rhythm_series import RhythmChannel, rhythm_features_and_series
from apneaflow.learners.networks.rhythm_crops import disguise, draw_crop, night_chances
from apneaflow.learners.networks.rhythm_net import RhythmNetParams, fit_rhythm_net
from apneaflow.learners.tables.trees import TreeParams
from apneaflow.saved.graphs import GraphRunner
from apneaflow.shared.learning import TrainingNight, TrainingSet
from apneaflow.shared.windows import UNLABELLED, Features
from beat_nights import night_of, planted_beats

pytest.importorskip("torch")

# The trees get next to no say, so that the network is what is tested.
PARAMS = RhythmNetParams(
    networks=1,
    steps=60,
    crops=4,
    crop_minutes=24,
    width=8,
    tree_share=0.01,
    trees=TreeParams(trees=10),
)


def night(seed, minutes=120):
    labels = np.random.default_rng(seed).integers(2, size=minutes // 4).repeat(4)
    prepared, windows = night_of(planted_beats(labels, seed), minutes)
    features = rhythm_features_and_series(prepared, windows, RhythmFeatureParams())
    return TrainingNight(str(seed), features, labels)


def fit(nights, seed=0, **changes):
    return fit_rhythm_net(TrainingSet(nights, 2, seed, 1), PARAMS.model_copy(update=changes))


def separation(fitted, new):
    """How much likelier it finds apnea in the minutes that have it: 1 is perfect, 0 is chance."""
    apnea = fitted.predict(new.features)[:, 1]
    return apnea[new.labels == 1].mean() - apnea[new.labels == 0].mean()


@pytest.fixture(scope="module")
def nights():
    return [night(seed) for seed in range(4)]


def test_it_learns_a_planted_rhythm(nights):
    assert separation(fit(nights), night(9, 400)) > 0.8


def test_it_learns_nothing_from_shuffled_labels(nights):
    rng = np.random.default_rng(0)
    shuffled = [replace(each, labels=rng.permutation(each.labels)) for each in nights]
    assert abs(separation(fit(shuffled), night(9, 400))) < 0.15


def test_the_seed_decides_the_fit(nights):
    first, again, other = (fit(nights, s, steps=3).predict(nights[0].features) for s in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert np.abs(first - other).max() > 1e-3


def test_the_export_agrees_from_one_minute_to_three_days(nights, capfd):
    fitted = fit(nights, networks=2, steps=20, tree_share=0.3)
    graphs = fitted.export()
    runner = GraphRunner(graphs, 2)
    for minutes in (1, 2, 7, 61, 72 * 60):
        arrays = nights[0].features.arrays.items()
        features = Features({k: v.take(range(minutes), axis=0, mode="wrap") for k, v in arrays})
        np.testing.assert_allclose(runner.predict(features), fitted.predict(features), atol=1e-5)
    assert not any(b"rhythm_layers.py" in graph.onnx for graph in graphs)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("minutes", [3, 200])
def test_a_stretched_crop_keeps_each_label_on_its_own_samples(minutes):
    rng = np.random.default_rng(0)
    labels = rng.integers(2, size=minutes)
    series = np.broadcast_to(labels[:, None, None], (minutes, 120, 7)).astype(np.float32)
    marked = TrainingNight("0", Features({"series": series}), labels)
    for _ in range(50):
        crop = draw_crop(marked, 96, 0.3, rng)
        seen = crop.shares @ crop.series[:, 0].reshape(96, -1).mean(axis=1)
        labelled = crop.labels != UNLABELLED
        assert labelled.sum() >= min(minutes, 15)
        np.testing.assert_allclose(seen[labelled], crop.labels[labelled], atol=0.2)


def test_a_disguise_leaves_gaps_empty():
    series = np.ones((600, len(RhythmChannel)), dtype=np.float32)
    series[100:200] = 0
    altered = disguise(series, np.random.default_rng(0))
    assert not altered[100:200].any()
    assert not np.allclose(altered, series)


def test_people_with_many_nights_count_less_than_their_windows(nights):
    unlabelled = replace(nights[2], labels=np.full(120, UNLABELLED))
    chances = night_chances([nights[0]] * 4 + [nights[1], unlabelled])
    np.testing.assert_allclose([chances[:4].sum(), *chances[4:]], [2 / 3, 1 / 3, 0])


def test_the_parameters_import_no_heavy_library():
    code = (
        "import sys, apneaflow.learners.networks.rhythm_net;"
        "import apneaflow.featurize.heart.rhythm_series;"
        "sys.exit(bool({'torch', 'lightgbm', 'scipy'} & set(sys.modules)))"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
