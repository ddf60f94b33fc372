import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from apneaflow.ahi.rate import night_rate
from apneaflow.formats.cohort_file import read_cohort
from apneaflow.formats.options import ReadOptions
from apneaflow.formats.reading import read_recording
from apneaflow.methods.oximetry import METHOD
from apneaflow.quality.loading import load_night
from apneaflow.quality.params import QualityParams
from apneaflow.segment.grid import cut_windows
from apneaflow.segment.labels import label_windows
from apneaflow.segment.params import WindowParams
from apneaflow.shared.learning import TrainingNight, TrainingSet
from apneaflow.shared.windows import UNLABELLED
from spo2_nights import night_of
from support import run_stages


def simulated_auc(root, **simulation):
    shared = {"simulation": {"people": 10, "hours": 2, **simulation}}
    rows = run_stages(root, "oximetry", shared=shared).predictions.dropna(subset="probability")
    return roc_auc_score(rows.label, rows.probability)


def test_it_learns_a_planted_effect(tmp_path):
    assert simulated_auc(tmp_path) > 0.9


def test_it_learns_nothing_from_unrelated_labels(tmp_path):
    assert simulated_auc(tmp_path, unrelated_labels=True) < 0.65


def training_night(listed):
    night = load_night(
        listed, METHOD.needs, per_role=1, options=ReadOptions(), quality=QualityParams()
    )
    scored, params = night.recording.annotations, WindowParams()
    windows = cut_windows(night.usable, params, scored.window_labels)
    labels = label_windows(windows, scored, None, params).labels
    features = METHOD.featurize(night, windows, METHOD.feature_params())
    usable_labels = np.where(windows.masked, UNLABELLED, labels)
    return TrainingNight(listed.cohort, listed.person, features, usable_labels)


@pytest.fixture(scope="module")
def fitted(mirror):
    """On every second person of HuGCDN, the half on which the method was designed."""
    nights = read_cohort(mirror / "cohorts/hugcdn/cohort.csv").nights
    half = sorted(nights, key=lambda night: night.subject)[::2]
    data = TrainingSet([training_night(night) for night in half], class_count=2, seed=0, threads=1)
    return METHOD.fit(data, METHOD.model_params())


def ahi_of(fitted, spo2, rate_hz):
    night = night_of(spo2, rate_hz)
    windows = cut_windows(night.usable, WindowParams())
    features = METHOD.featurize(night, windows, METHOD.feature_params())
    probability = fitted.predict(features)[:, 1]
    return night_rate("falls", probability, features, windows, np.ones(len(windows))).per_hour


@pytest.mark.parametrize("name", ["ucddb020", "ucddb027"])
def test_a_home_device_gives_a_real_night_the_same_ahi(fitted, mirror, name):
    channel = read_recording(mirror / f"recordings/oximetry/{name}.csv").channels_of("spo2")[0]
    spo2, step = channel.samples, round(4 * channel.rate_hz)
    ahi = ahi_of(fitted, spo2, channel.rate_hz)
    coarse = [ahi_of(fitted, whole, channel.rate_hz) for whole in (spo2.round(), (spo2 + 0.5) // 1)]
    coarse += [ahi_of(fitted, spo2[first::step], 0.25) for first in range(step)]
    assert ahi > 0
    assert coarse == pytest.approx([ahi] * len(coarse), rel=0.1)
