import os
import random
from dataclasses import replace

import numpy as np
import pytest

from apneaflow.learners.images.batches import ImageBatches
from apneaflow.learners.images.classifier import FittedImageClassifier, fit_image_classifier
from apneaflow.learners.images.params import ImageModelParams
from apneaflow.shared.errors import InputError, RefusedError
from apneaflow.shared.learning import TrainingNight, TrainingSet
from apneaflow.shared.windows import UNLABELLED, Features

torch = pytest.importorskip("torch")
pytest.importorskip("timm")

TINY = {"side_px": 32, "epochs": 3, "images_per_class": 4, "batch_images": 4}


class KilledError(Exception):
    pass


@pytest.fixture
def data(tmp_path):
    """An image's first point is its row. Rows from 24 on are held out."""
    images = np.random.default_rng(0).integers(1, 256, (30, 12, 10), dtype=np.uint8)
    images[:, 0, 0] = np.arange(30)
    labels = np.repeat([0, 2, UNLABELLED], [18, 6, 6])
    night = TrainingNight("person", Features({"image": images}), labels)
    return TrainingSet([night], class_count=3, seed=0, threads=1, scratch=tmp_path)


@pytest.fixture
def yolo_classifier(tmp_path):
    from apneaflow.learners.images.yolo_confinement import confined_ultralytics

    with confined_ultralytics(tmp_path):
        from apneaflow.learners.images.yolo_trainer import yolo_classifier

        yield lambda classes=4, **params: yolo_classifier(ImageModelParams(**params), classes)


def rows_of_epoch(batches, epoch):
    steps = range(epoch * batches.steps_each, (epoch + 1) * batches.steps_each)
    images, labels = map(np.concatenate, zip(*map(batches.at, steps), strict=True))
    assert (labels == np.where(images[:, 0, 0] < 18, 0, 2)).all()
    return images[:, 0, 0].tolist()


def test_epochs_are_balanced_drawn_anew_and_hold_no_held_out_window(data):
    batches = ImageBatches(data, ImageModelParams(batch_images=5))
    epochs = [rows_of_epoch(batches, epoch) for epoch in range(20)]
    assert all(sorted(rows)[6:] == [*range(18, 24)] and len(set(rows)) == 12 for rows in epochs)
    assert set(np.ravel(epochs)) == set(range(24))


def test_a_small_class_is_repeated_evenly(data):
    rows = rows_of_epoch(ImageBatches(data, ImageModelParams(images_per_class=18)), 0)
    assert np.bincount(rows).tolist() == [1] * 18 + [3] * 6


def test_the_picture_is_the_viridis_image_with_frequency_upwards(data):
    from apneaflow.featurize.spectrogram import viridis_image
    from apneaflow.learners.images.vision_network import Picture

    levels = data.nights[0].features.arrays["image"][:1]
    painted = Picture(64)(torch.tensor(levels).float())[0].numpy()
    assert 255 * painted == pytest.approx(viridis_image(levels[0], (0, 255), 64), abs=2)


def test_ultralytics_trains_on_the_pictures_unchanged(data):
    seen, params = [], ImageModelParams(**TINY | {"epochs": 1})

    def note(module, given):
        if type(module).__name__ == "ClassificationModel":
            seen.append(given[0]["img"] if isinstance(given[0], dict) else None)

    with torch.nn.modules.module.register_module_forward_pre_hook(note):
        picture = fit_image_classifier(data, params).network[0]
    batches = ImageBatches(data, params)
    expected = [picture(torch.tensor(batches.at(step)[0]).float()) for step in range(2)]
    torch.testing.assert_close([each for each in seen if each is not None], expected)


def test_a_killed_yolo_resumes_to_the_same_weights(data, tmp_path):
    def kill(share):
        if share > 0.7:
            raise KilledError

    params, shares = ImageModelParams(**TINY), []
    whole = fit_image_classifier(replace(data, scratch=tmp_path / "whole"), params)
    with pytest.raises(KilledError):
        fit_image_classifier(replace(data, progress=kill), params)
    resumed = fit_image_classifier(replace(data, progress=shares.append), params)
    assert shares == [5 / 6, 1]
    states = resumed.network.state_dict(), whole.network.state_dict()
    torch.testing.assert_close(*states, rtol=0, atol=0)


def test_yolo_leaves_the_process_as_it_was(data, capfd):
    def state():
        seeds = random.getstate(), torch.get_rng_state().tolist()
        return dict(os.environ), torch.get_num_threads(), np.get_printoptions(), seeds

    before, params = state(), ImageModelParams(**TINY | {"epochs": 1, "images_per_class": 2})
    fit_image_classifier(replace(data, threads=2), params)
    assert state() == before
    assert capfd.readouterr() == ("", "")


def test_blank_images_are_predicted_as_any_other(data):
    from apneaflow.learners.images.vision_network import Picture
    from apneaflow.learners.networks.torch_network import run_network

    network = torch.nn.Sequential(Picture(32), torch.nn.Flatten(), torch.nn.Linear(3 * 32**2, 3))
    fitted = FittedImageClassifier(network, ImageModelParams(**TINY), 3, (12, 10), 4)
    images = data.nights[0].features.arrays["image"][:6].copy()
    images[[1, 4, 5]] = 0
    predicted = fitted.predict(Features({"image": images}))
    assert predicted == pytest.approx(run_network(fitted.network, images), abs=1e-5)
    assert np.abs(predicted[0] - predicted[1]).max() > 1e-3


def test_the_stock_yolov8_has_the_papers_parameter_count(yolo_classifier):
    assert sum(each.numel() for each in yolo_classifier(1000).parameters()) == 2_719_288


def test_yolov8_starts_from_a_checkpoint_of_other_classes(yolo_classifier, tmp_path):
    from ultralytics.data.augment import classify_transforms

    source, path = yolo_classifier(1000).half(), tmp_path / "o'brien.pt"
    source.transforms = classify_transforms()
    torch.save({"model": source, "ema": None, "train_args": {}}, path)
    started = yolo_classifier(weights=str(path))
    torch.testing.assert_close(
        started.model[:-1].state_dict(), source.float().model[:-1].state_dict()
    )
    with pytest.raises(InputError, match=r"does not fit model\.network.*yolov5su\.pt"):
        yolo_classifier(network="yolov5", weights=str(path))


def test_yolov5_starts_from_its_detector(yolo_classifier, tmp_path):
    from ultralytics.nn.tasks import DetectionModel

    source, path = DetectionModel("yolov5s.yaml", verbose=False), tmp_path / "yolov5su.pt"
    torch.save({"model": source}, path)
    started = yolo_classifier(network="yolov5", weights=str(path))
    torch.testing.assert_close(started.model[:10].state_dict(), source.model[:10].state_dict())


def test_missing_and_damaged_weights_are_refused(yolo_classifier, tmp_path):
    path = tmp_path / "yolov8n-cls.pt"
    with pytest.raises(InputError, match="there is no file"):
        yolo_classifier(weights=str(path))
    path.write_text("<html>")
    with pytest.raises(InputError, match="is not a checkpoint"):
        yolo_classifier(weights=str(path))


def test_resnet_without_its_download_names_the_way_out(data, tmp_path, monkeypatch):
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path))
    with pytest.raises(InputError, match=r"cannot be downloaded.*model\.weights=PATH"):
        fit_image_classifier(data, ImageModelParams(network="resnet50", **TINY))


def test_a_training_that_diverges_is_refused(data, yolo_classifier, tmp_path):
    state = yolo_classifier().state_dict()
    state["model.0.conv.weight"].fill_(torch.inf)
    torch.save(state, tmp_path / "overflowed.pt")
    params = ImageModelParams(**TINY, weights=str(tmp_path / "overflowed.pt"))
    with pytest.raises(RefusedError, match=r"lower model\.learning_rate"):
        fit_image_classifier(data, params)
