import json
import re
import sys

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from apneaflow.featurize.store import open_features
from apneaflow.pipeline.dataset import read_dataset
from apneaflow.pipeline.stages import drift_report
from apneaflow.shared.errors import InputError
from apneaflow.shared.learning import TrainingNight, TrainingSet
from support import CHECKOUT, UP_TO_EVALUATE, command, edit_table, run_stages, simulated_cohort

torch = pytest.importorskip("torch")
timm = pytest.importorskip("timm")

METHOD = "eeg-spectrogram"
# Only windows with an event carry the planted band, so that is the label to learn.
EVENTS = {"target": "apnea", "min_event_s": 10}
LEARNING = {"epochs": 4, "images_per_class": 96}

SCORE_WITHOUT_TORCH = """
import sys

class NoTorch:
    def find_spec(self, name, *_):
        if name in ("torch", "torchvision", "timm", "ultralytics"):
            raise ImportError(name)

sys.meta_path.insert(0, NoTorch())
from apneaflow_flows.cli.main import main
main()
"""
WATCHED_TRAINING = """
import json, os, sys, tempfile

os.environ.pop("TORCHINDUCTOR_CACHE_DIR", None)
tempfile.gettempdir()  # Python tries the folder out with a file
seen = {"network": [], "written": []}

def watch(event, arguments):
    if event in ("socket.connect", "socket.sendto", "socket.getaddrinfo", "socket.gethostbyname"):
        seen["network"].append(repr(arguments))
        raise OSError("this test has no network")
    if event == "open" and isinstance(arguments[0], (str, os.PathLike)):
        if arguments[2] & (os.O_WRONLY | os.O_RDWR):
            seen["written"].append(os.path.abspath(arguments[0]))

sys.addaudithook(watch)
sys.path.insert(0, sys.argv[1])
from support import run_stages

run_stages(steps=("train", "evaluate"), **json.loads(sys.argv[2]))
print(json.dumps(seen))
"""


def split_cohort(folder, **params):
    """With a fixed split, the one model that is fitted both predicts and is saved."""
    cohort = simulated_cohort(folder, people=8, hours=0.5, inputs=("eeg",), **params)
    edit_table(cohort, lambda table: table.assign(split=["train"] * 4 + ["test"] * 4))
    return cohort


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    return split_cohort(tmp_path_factory.mktemp("cohort"))


@pytest.fixture(scope="module")
def run(tmp_path_factory, cohort):
    root = tmp_path_factory.mktemp("workspace")
    return lambda name, **own: run_stages(
        root, METHOD, name=name, cohorts=[cohort], protocol="official", **own
    )


@pytest.fixture(scope="module")
def yolov8(watched):
    return watched[0]


@pytest.fixture(scope="module")
def yolov5(run):
    # With fewer steps its batch norms have not settled, and it gives every image one answer.
    brief = {"epochs": 1, "images_per_class": 48, "batch_images": 4}
    return run("yolov5", model={"network": "yolov5", **brief})


@pytest.fixture(scope="module")
def resnet50(run, tmp_path_factory):
    weights = tmp_path_factory.mktemp("weights") / "resnet50.pth"
    torch.manual_seed(0)
    torch.save(timm.create_model("resnet50").state_dict(), weights)
    brief = {"epochs": 1, "images_per_class": 8, "batch_images": 4}
    return run("resnet50", model={"network": "resnet50", "weights": str(weights), **brief})


@pytest.fixture(scope="module")
def watched(tmp_path_factory, cohort):
    """YOLOv8 trained in a new process whose other folders start empty."""
    root = tmp_path_factory.mktemp("workspace")
    outside = tmp_path_factory.mktemp("outside")
    own = {
        "root": str(root),
        "method": METHOD,
        "cohorts": [str(cohort)],
        "protocol": "official",
        "windows": EVENTS,
        "model": LEARNING,
    }
    outcome = run_stages(steps=UP_TO_EVALUATE[:4], **own)
    places = ("HOME", "TMPDIR", "XDG_CONFIG_HOME", "XDG_CACHE_HOME", "YOLO_CONFIG_DIR")
    ended = command(
        *(sys.executable, "-B", "-c", WATCHED_TRAINING),
        *(CHECKOUT / "tests", json.dumps(own)),
        cwd=outside,
        env=dict.fromkeys(places, outside) | {"YOLO_OFFLINE": "0"},
    )
    return outcome, outside, ended


def test_it_learns_a_planted_effect(yolov8):
    assert yolov8.metrics["test_people_also_trained_on"] == 0
    assert yolov8.metrics["auc"] > 0.8


def test_it_fails_on_unrelated_labels(tmp_path):
    """The same fit, without the time that its export would take."""
    own = {"protocol": "official", "windows": EVENTS, "model": LEARNING}
    cohorts = [split_cohort(tmp_path / "cohort", unrelated_labels=True)]
    context = run_stages(tmp_path, METHOD, steps=UP_TO_EVALUATE[:4], cohorts=cohorts, **own).context
    nights = [
        TrainingNight(each.night.person, open_features(each.features), each.windows.labels)
        for each in read_dataset(context).examples
    ]
    data = TrainingSet(nights[:4], class_count=2, seed=0, threads=1, scratch=tmp_path)
    fitted = context.experiment.method.fit(data, context.experiment.model)
    labels = np.concatenate([night.labels for night in nights[4:]])
    predicted = np.concatenate([fitted.predict(night.features)[:, 1] for night in nights[4:]])
    assert roc_auc_score(labels, predicted) < 0.65


def test_ultralytics_is_silent_and_reaches_no_network(watched):
    ended = watched[2]
    assert ended.stderr == ""
    assert json.loads(ended.stdout)["network"] == []


def test_ultralytics_writes_in_the_workspace_only(watched):
    outcome, outside, ended = watched
    root, written = str(outcome.context.workspace.root), json.loads(ended.stdout)["written"]
    assert any(path.startswith(root) and path.endswith("settings.json") for path in written)
    strays = [path for path in written if not path.startswith(root) and path != "/dev/null"]
    assert strays == []
    # These two libraries make an empty folder when they are imported.
    left = [path.name for path in outside.rglob("*")]
    assert [name for name in left if not name.startswith(("matplotlib", "torchinductor_"))] == []
    assert [*outcome.context.workspace.root.rglob("*.pt")] == []


@pytest.mark.parametrize("network", ["yolov8", "yolov5", "resnet50"])
def test_score_gives_the_trained_networks_predictions_without_torch(
    request, network, cohort, tmp_path
):
    outcome = request.getfixturevalue(network)
    name, rows = next(iter(outcome.predictions.groupby("recording")))
    arguments = ("score", cohort.with_name(f"{name}.edf"), "--model", outcome.model, "--json")
    ended = command(sys.executable, "-c", SCORE_WITHOUT_TORCH, *arguments, cwd=tmp_path)
    (night,) = json.loads(ended.stdout)
    trained = rows.filter(like="probability").to_numpy()
    if night["target"] == "severity":
        scored = [[*window["probabilities"].values()] for window in night["windows"]]
        assert [*night["night_probabilities"].values()] == pytest.approx(
            trained.mean(axis=0), abs=1e-4
        )
    else:
        scored = [[window["probability"]] for window in night["windows"]]
    assert np.ptp(trained, axis=0).max() > 1e-3
    assert np.array(scored) == pytest.approx(trained, abs=1e-5)


def test_the_report_gives_the_parameter_count_and_the_time_an_image(yolov8):
    drift_report.run(yolov8.context)
    page = (yolov8.context.reports / "report.html").read_text()
    # The stock network has 2,719,288, with 1,281 for each of its 1,000 classes.
    assert f"{2_719_288 - 998 * 1281:,}" in page
    assert re.search(r"Time an image</h3>\d+\.\d ms", page)
    assert "time_an_image" not in (yolov8.model / "manifest.json").read_text()


def test_without_ultralytics_the_install_command_is_named(tmp_path, monkeypatch):
    experiment = run_stages(tmp_path, METHOD, steps=()).context.experiment
    monkeypatch.setitem(sys.modules, "ultralytics", None)
    with pytest.raises(InputError, match=r"needs ultralytics.*pip install 'apneaflow\[vision\]'"):
        experiment.require_extras()
