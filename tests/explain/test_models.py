"""Really trained models, on simulated nights with an effect in one EEG band."""

import numpy as np
import pytest
from onnx import TensorProto, helper

from apneaflow.evaluate.protocols import is_holdout_subject
from apneaflow.pipeline.dataset import read_dataset
from apneaflow.pipeline.explaining import explain_experiment
from apneaflow.reports.explanation import explanation_cautions, explanation_page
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
    gate = [
        each for each in read_dataset(context).examples if is_holdout_subject(each.night.subject)
    ]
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
    assert "trained on every subject here" in " ".join(explanation_cautions(found))


def test_an_encoders_images_are_computed_again_and_give_the_stored_answers(tmp_path, monkeypatch):
    monkeypatch.setattr("apneaflow.featurize.backbone._timm_graph", row_means)
    own = {"model": {"svm": {"c": 1}}, "protocol": ONE_SPLIT, "steps": UP_TO_TRAIN}
    shared = {"simulation": {"people": 5, "hours": 0.5}}
    context = run_stages(tmp_path, "ptt-spectrogram", shared=shared, **own).context
    found, probe = explain_experiment(context, 6)
    stored = np.concatenate(
        [np.load(path) for path in context.work.glob("features/*/embedding.npy")]
    )
    for row in probe.values.mean(axis=(1, 3)):
        assert np.abs(stored - row).max(axis=1).min() < 0.01
    assert found.occlusion.rows_hz == (2, 0) and np.any(found.occlusion.maps[0].strips)
    assert explanation_page(found, probe).count("<svg") == 3 * len(found.occlusion.maps)


def row_means(name, side_px, weights):
    """An encoder that needs no download, and next to no time."""
    image = helper.make_tensor_value_info("image", TensorProto.FLOAT, ["n", 3, side_px, side_px])
    means = helper.make_tensor_value_info("embedding", TensorProto.FLOAT, ["n", side_px])
    node = helper.make_node("ReduceMean", ["image"], ["embedding"], axes=[1, 3], keepdims=0)
    graph, opsets = helper.make_graph([node], name, [image], [means]), [helper.make_opsetid("", 17)]
    return helper.make_model(graph, opset_imports=opsets, ir_version=8).SerializeToString()
