import json
import shutil
import sys

import numpy as np
import pytest

from apneaflow.featurize.backbone import backbone_encoder
from apneaflow.featurize.backbone_params import SMALL_BACKBONE, BackboneParams
from apneaflow.pipeline.versions.fingerprints import changed_fingerprints
from apneaflow.scoring.saved_model import find_model
from apneaflow.shared.errors import InputError
from apneaflow.shared.inference import open_graph, run_graph
from support import command, edit_table, run_stages, simulated_cohort

torch = pytest.importorskip("torch")
models = pytest.importorskip("torchvision.models")

METHOD = "ptt-spectrogram"
NIGHT = {"length_s": None, "target": "diagnosis"}
SCORE_WITHOUT_TORCH = """
import json, sys

class NoTorch:
    def find_spec(self, name, *_):
        if name in ("torch", "torchvision", "timm", "huggingface_hub"):
            raise ImportError(name)

sys.meta_path.insert(0, NoTorch())
import apneaflow
from apneaflow.quality.masking import mask_faults
from apneaflow.scoring.saved_model import find_model
from apneaflow.segment.grid import cut_windows

model = find_model(sys.argv[1])
night = mask_faults(apneaflow.read_recording(sys.argv[2]), ["ptt"], model.quality)
probabilities = model.detect(night, cut_windows(night.usable, model.window_params)).probabilities
print(json.dumps(probabilities[:, 1].tolist()))
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Experiments in one workspace, so that they share the encoder and the features."""
    hub = pytest.importorskip("huggingface_hub")
    if not isinstance(hub.try_to_load_from_cache(SMALL_BACKBONE, "model.safetensors"), str):
        pytest.skip(f"needs the backbone: hf download {SMALL_BACKBONE} model.safetensors")
    root = tmp_path_factory.mktemp("workspace")

    def run_one(name, *, unrelated=False, **own):
        simulation = {"people": 8, "hours": 0.5, "unrelated_labels": unrelated}
        return run_stages(root, METHOD, name=name, shared={"simulation": simulation}, **own)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
        yield run_one


def test_it_learns_a_planted_effect_and_names_its_backbone(run):
    metrics = run("planted").metrics
    assert metrics["auc"] > 0.8
    assert SMALL_BACKBONE in metrics["notes"][0]


def test_it_fails_on_unrelated_labels(run):
    assert run("unrelated", unrelated=True).metrics["auc"] < 0.65


@pytest.fixture(scope="module")
def split(tmp_path_factory):
    """Under a published split, the model that made the predictions is the saved one."""
    cohort = simulated_cohort(tmp_path_factory.mktemp("split"), hours=0.5, inputs=("ptt",))
    sides = {"split": ["test"] * 2 + ["train"] * 6, "ahi": [1, 40] * 4}
    edit_table(cohort, lambda rows: rows.assign(**sides))
    return cohort


@pytest.mark.parametrize("classifier", ["svm", "knn"])
@pytest.mark.parametrize("windows", [{}, NIGHT], ids=["minute", "night"])
def test_the_folder_predicts_as_the_trained_object_without_torch(run, split, classifier, windows):
    own = {"cohorts": [split], "model": {"classifier": classifier}, "windows": windows}
    outcome = run("saved", protocol="official", **own)
    name, rows = next(iter(outcome.predictions.groupby("recording")))
    signals = split.with_name(f"{name}.edf")
    arguments = ("-c", SCORE_WITHOUT_TORCH, outcome.model, signals)
    scored = np.array(json.loads(command(sys.executable, *arguments, cwd=outcome.model).stdout))
    assert (outcome.model / f"{classifier}.onnx").is_file()
    assert len(scored) == (1 if windows else 30)
    held_out = (rows.start_s // 60).astype(int)
    assert scored[held_out] == pytest.approx(rows.probability.to_numpy(), abs=1e-5)


def test_a_changed_encoder_is_refused(run, tmp_path):
    folder = shutil.copytree(run("night", windows=NIGHT).model, tmp_path / "model")
    (folder / "encoder.onnx").write_bytes(b"other")
    with pytest.raises(InputError, match=r"encoder\.onnx is missing or does not match"):
        find_model(folder)


@pytest.mark.parametrize(("name", "dense"), [("alexnet", (1, 4)), ("vgg16", (0, 3))])
def test_fc6_and_fc7_equal_torchvisions_own(tmp_path, name, dense):
    from apneaflow.featurize.backbone_networks import torchvision_backbone

    torch.manual_seed(0)
    network, weights, seen = models.get_model(name).eval(), tmp_path / "weights.pth", []
    torch.save(network.state_dict(), weights)
    for index in dense:
        network.classifier[index].register_forward_hook(lambda *call: seen.append(call[2].clone()))
    params = BackboneParams(backbone=name, layer="fc7", weights=str(weights))
    side_px = params.side_px
    image = torch.randint(256, (1, 3, side_px, side_px), dtype=torch.uint8)
    scale = models.get_model_weights(name).DEFAULT.transforms(
        crop_size=side_px, resize_size=side_px
    )
    with torch.no_grad():
        network(scale(image))
        for layer, expected in zip(("fc6", "fc7"), seen, strict=True):
            ours = torchvision_backbone(name, layer, weights).eval()(image.float())
            torch.testing.assert_close(ours, expected)
    if name == "alexnet":  # VGG-16 is too large to export in a quick test
        graph = open_graph(backbone_encoder(params).build(weights))
        exported = run_graph(graph, {"image": image.numpy()}, "embedding")
        assert exported == pytest.approx(seen[1].numpy(), abs=1e-6)
    weights.unlink()


def test_weights_that_cannot_be_downloaded_name_the_ways_out(tmp_path, monkeypatch, capfd):
    monkeypatch.setenv("TORCH_HOME", str(tmp_path))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    published = models.VGG16_Weights.IMAGENET1K_V1.value
    monkeypatch.setattr(published, "url", "http://127.0.0.1:9/vgg16-00000000.pth")
    with pytest.raises(InputError, match=rf"features\.weights=PATH.*{SMALL_BACKBONE}"):
        backbone_encoder(BackboneParams()).build(None)
    assert capfd.readouterr() == ("", "")


def test_wrong_weights_are_refused(tmp_path):
    build, weights = backbone_encoder(BackboneParams()).build, tmp_path / "weights.pth"
    with pytest.raises(InputError, match="there is no file"):
        build(weights)
    weights.write_text("<html>")
    with pytest.raises(InputError, match="not a PyTorch state dict"):
        build(weights)
    torch.save({"features.0.bias": torch.zeros(64)}, weights)
    with pytest.raises(InputError, match="does not hold the weights"):
        build(weights)
    with pytest.raises(InputError, match="no pretrained model"):
        backbone_encoder(BackboneParams(backbone="timm/resnet18.none")).build(None)


def test_other_weights_under_the_same_name_make_the_features_stale(tmp_path):
    (tmp_path / "weights.pth").write_bytes(b"first")
    own = {"features": {"weights": "weights.pth"}, "quick": False}
    context = run_stages(tmp_path, METHOD, steps=(), **own).context
    assert not changed_fingerprints(context.workspace, context.experiment)
    (tmp_path / "weights.pth").write_bytes(b"second")
    changed = changed_fingerprints(context.workspace, context.experiment)
    assert [path.stem for path in changed] == ["featurize"]
