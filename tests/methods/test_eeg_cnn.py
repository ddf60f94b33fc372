import importlib.util
import sys

import numpy as np
import pandas as pd
import pytest

from apneaflow.pipeline.params import parse_workspace
from apneaflow.shared.errors import InputError
from support import command, run_stages, simulated_cohort

pytest.importorskip("torch")

SMALL = {"filters_1": 4, "filters_2": 4, "filters_3": 4, "taps_2": 15, "taps_3": 65}
SMALL |= {"dense_units": 16, "batch_windows": 16, "learning_rate": 0.005, "epochs": 5}

SCORE_WITHOUT_TORCH = """
import sys

class NoTorch:
    def find_spec(self, name, *_):
        if name == "torch":
            raise ModuleNotFoundError(name)

sys.meta_path.insert(0, NoTorch())
from apneaflow_flows.cli.main import main
main()
"""


@pytest.fixture(scope="module")
def cohorts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cohorts")
    return [
        simulated_cohort(folder / name, people=4, hours=0.75, inputs=["eeg"], seed=seed)
        for seed, name in enumerate(("north", "south"))
    ]


@pytest.fixture(scope="module")
def run(tmp_path_factory, cohorts):
    root = tmp_path_factory.mktemp("workspace")

    def run(name, **own):
        settings = {"cohorts": cohorts, "protocol": {"name": "cohorts"}, "model": SMALL, **own}
        return run_stages(root, "eeg-cnn", name=name, **settings)

    return run


@pytest.fixture(scope="module")
def detector(run):
    return run("detector")


def test_it_learns_the_planted_band_in_one_cohort_and_finds_it_in_another(detector):
    metrics = detector.metrics
    assert (metrics["folds"], metrics["shuffled"], metrics["quick"]) == (2, None, True)
    assert [metrics["by_cohort"][name]["auc"] > 0.9 for name in ("north", "south")] == [True] * 2


def test_it_fails_on_shuffled_labels(run, detector):
    baseline = run("baseline", protocol={"name": "cohorts", "shuffle": "labels"})
    assert baseline.metrics["mcc"] < 0.2
    assert detector.metrics["mcc"] > 0.6


def test_the_metrics_have_the_confusion_by_stage(detector):
    by_stage = detector.metrics["confusion_by_stage"]
    assert [*by_stage] == ["wake", "nrem", "rem"]
    assert np.sum([*by_stage.values()], axis=0).tolist() == detector.metrics["confusion"]
    assert by_stage["wake"][1] == [0, 0]  # simulated events fall in sleep


def test_its_model_scores_a_night_without_torch_as_the_network_did(run, cohorts, tmp_path):
    listed = pd.read_csv(cohorts[0]).assign(split=["test", "train", "train", "train"])
    listed.to_csv(cohorts[0].with_name("split.csv"), index=False)
    # Under a published split, the saved model is the one that made the held-out predictions.
    outcome = run("split", cohorts=[cohorts[0].with_name("split.csv")], protocol="official")
    night = cohorts[0].parent / listed.signals[0]
    score = ("score", night, "--model", outcome.model, "--out", tmp_path)
    command(sys.executable, "-c", SCORE_WITHOUT_TORCH, *score, cwd=tmp_path)
    (windows,) = tmp_path.glob("*.windows.csv")
    scored, trained = pd.read_csv(windows).probability, outcome.predictions.probability
    assert trained.std() > 0.01
    np.testing.assert_allclose(scored, trained, atol=1e-4)


def test_it_learns_sleep_stages(run):
    metrics = run("stager", windows={"target": "stage"}).metrics
    assert metrics["kappa"] > 0.6
    confusion = np.array(metrics["confusion"])
    right = confusion[0, 0] + confusion[1:, 1:].sum()
    assert metrics["wake_or_sleep"]["accuracy"] == pytest.approx(right / confusion.sum(), abs=1e-6)


def test_training_without_the_extra_names_the_install_command(monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name: None if name == "torch" else find(name)
    )
    values = {"experiments": {"cnn": {"cohorts": ["simulated"], "method": "eeg-cnn"}}}
    with pytest.raises(InputError, match=r"pip install 'apneaflow\[deep\]'"):
        parse_workspace(values)[1]["cnn"].require_extras()
