import subprocess
import sys

import edfio
import numpy as np
import pandas as pd
import pytest

import apneaflow
from apneaflow.acquire.simulation.cohort import write_simulated_cohort
from apneaflow.acquire.simulation.params import SimulationParams
from apneaflow.methods.ecg_wavelet import trainer
from apneaflow.shared.params import parse_params
from support import run_stages

SMALL = {"forest": {"trees": 30}, "lstm": {"units": 16, "epochs": 10, "learning_rate": 0.01}}
LOST_S = (590, 660)  # of the first night: the end of one minute, and all of the next


def planted_cohort(folder, unrelated):
    """The baseline heaves in each event, or with `unrelated` at random times."""
    params = SimulationParams(people=8, hours=1, unrelated_labels=unrelated)
    cohort = write_simulated_cohort(folder, inputs=["ecg"], params=params)
    random = np.random.default_rng(0)
    for night in pd.read_csv(cohort).itertuples():
        edf = edfio.read_edf(folder / night.signals, lazy_load_data=False)
        samples = edf.signals[0].data.copy()
        times = np.arange(len(samples)) / 100
        spans = pd.read_csv(folder / night.events)[["onset_s", "duration_s"]].to_numpy()
        if unrelated:
            spans = [(onset_s, 20) for onset_s in random.uniform(0, 3600, 15)]
        for onset_s, duration_s in spans:
            during = (onset_s <= times) & (times < onset_s + duration_s)
            samples[during] += 0.5 * np.sin(2 * np.pi * 0.3 * (times[during] - onset_s))
        if night.Index == 0:
            samples[100 * LOST_S[0] : 100 * LOST_S[1]] = 0
        edf.signals[0].update_data(samples, keep_physical_range=True)
        edf.write(folder / night.signals)
    return cohort


@pytest.fixture(scope="module")
def related(tmp_path_factory):
    return planted_cohort(tmp_path_factory.mktemp("related"), unrelated=False)


@pytest.fixture(scope="module")
def unrelated(tmp_path_factory):
    return planted_cohort(tmp_path_factory.mktemp("unrelated"), unrelated=True)


def run(cohort, classifier):
    model = {"classifier": classifier, **SMALL}
    root = cohort.parent / "workspace"
    return run_stages(root, "ecg-wavelet", cohorts=[cohort], model=model, protocol={"folds": 3})


@pytest.mark.parametrize("classifier", ["forest", "lstm"])
def test_it_learns_a_planted_effect_and_scores_a_night_with_it(related, classifier):
    outcome = run(related, classifier)
    assert outcome.metrics["auc"] > 0.9
    assert outcome.metrics["kappa"] > 0.7

    nights, rows = pd.read_csv(related), outcome.predictions
    declined = rows[rows.probability.isna()]
    assert declined[["recording", "start_s"]].to_numpy().tolist() == [[nights.recording[0], 600]]

    scored = apneaflow.score(related.parent / nights.signals[3], model=outcome.model)
    called = np.array([window.probability > 0.5 for window in scored.windows])
    assert (called == rows.label[rows.recording == nights.recording[3]]).mean() > 0.85


@pytest.mark.parametrize("classifier", ["forest", "lstm"])
def test_it_learns_nothing_from_unrelated_labels(unrelated, classifier):
    metrics = run(unrelated, classifier).metrics
    assert metrics["auc"] < 0.65
    assert metrics["kappa"] < 0.15


def test_the_papers_forest_stays_when_one_key_is_set():
    forest = parse_params(trainer().model_params, {"forest": {"class_weights": True}}).forest
    assert (forest.trees, forest.split_features) == (250, 2)


def test_the_declaration_loads_no_heavy_library():
    code = "import sys, apneaflow.methods.ecg_wavelet; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numba", "pywt", "scipy", "sklearn", "torch", "onnx"} & set(loaded)
