"""Really trained models, on simulated nights with an effect in one EEG band."""

import numpy as np
import pytest

from apneaflow.evaluate.protocols import is_gate_person
from apneaflow.pipeline.explaining import explain_experiment
from apneaflow.pipeline.study import read_study
from apneaflow.reports.explanation import explanation_page
from apneaflow.reports.explanation_wording import explanation_cautions
from support import UP_TO_EVALUATE, run_stages

pytest.importorskip("torch")

UP_TO_TRAIN = UP_TO_EVALUATE[:-1]
BAND_HZ = LOW_HZ, HIGH_HZ = (32, 36)
ONE_SPLIT = {"test_fraction": 0.2}
SMALL_CNN = {
    **{"filters_1": 4, "filters_2": 4, "filters_3": 4, "taps_2": 5, "taps_3": 5},
    **{"dense_units": 8, "epochs": 15, "learning_rate": 0.005, "validation_share": 0},
}


@pytest.fixture(scope="module")
def cnn(tmp_path_factory):
    shared = {"simulation": {"people": 8, "hours": 1, "eeg_event_band_hz": BAND_HZ}}
    own = {"model": SMALL_CNN, "protocol": ONE_SPLIT, "steps": UP_TO_TRAIN}
    context = run_stages(tmp_path_factory.mktemp("cnn"), "eeg-cnn", shared=shared, **own).context
    return context, *explain_experiment(context, 40)


def test_masking_points_to_the_planted_band(cnn):
    _, found, _ = cnn
    assert found.undisturbed.mcc > 0.7
    assert sorted(band.centre_hz for band in found.masking) == [1.5 * n for n in range(1, 41)]
    assert LOW_HZ <= found.masking[0].centre_hz <= HIGH_HZ
    assert found.masking[0].by_snr_db[0].mcc < 0.3


def test_lesioning_points_to_the_planted_band(cnn):
    _, found, _ = cnn
    first, *_, last = found.lesioning.kernels
    assert first.effect.shift > last.effect.shift
    assert LOW_HZ <= first.peak_hz <= HIGH_HZ


def test_the_page_tells_of_people_whom_the_model_has_not_seen(cnn, tmp_path, open_page):
    context, found, probe = cnn
    gate = [each for each in read_study(context).examples if is_gate_person(each.night.subject)]
    unseen = np.concatenate([np.load(each.features / "signal.npy") for each in gate])
    assert {row.tobytes() for row in probe.values} <= {row.tobytes() for row in unseen}
    (tmp_path / "page.html").write_text(explanation_page(found, probe))
    page = open_page(tmp_path / "page.html")
    assert page.locator("svg").count() == 4
    for words in ("SIMULATED", "QUICK", "20 normal, 20 apnea", "whom it was not trained on"):
        assert words in page.inner_text("main")


def test_a_model_that_has_seen_everyone_says_so(tmp_path):
    own = {"model": {"trees": 5}, "protocol": {"name": "pooled", **ONE_SPLIT}, "steps": UP_TO_TRAIN}
    shared = {"simulation": {"people": 3, "hours": 1}}
    found, _ = explain_experiment(run_stages(tmp_path, "oximetry", shared=shared, **own).context)
    assert found.people_trained_on == found.people == 3
    assert "trained on every person here" in " ".join(explanation_cautions(found))
