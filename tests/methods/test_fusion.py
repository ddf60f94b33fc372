"""The method `fusion`, and when `score` takes its shipped model."""

from dataclasses import replace

import numpy as np
import pytest

import apneaflow
from apneaflow.acquire.simulation.night import simulate_night
from apneaflow.acquire.simulation.params import SimulationParams
from quality.made_up import white
from support import run_stages, simulated_cohort

SECONDS = 4 * 3600


@pytest.fixture(scope="module")
def night():
    return simulate_night(3, inputs=("beats", "spo2"), params=SimulationParams(hours=4))


def losing(night, *, spo2=(0, 0), beats=(0, 0)):
    """Each signal is lost between these shares of the night."""

    def is_lost(times_s, shares):
        return (shares[0] * night.duration_s <= times_s) & (times_s < shares[1] * night.duration_s)

    (own,) = night.channels_of("spo2")
    samples = np.where(is_lost(np.arange(len(own.samples)) / own.rate_hz, spo2), 0, own.samples)
    beats_s = night.beats_s[~is_lost(night.beats_s, beats)]
    return replace(night, channels=(replace(own, samples=samples),), beats_s=beats_s)


def said(result):
    return {notice.code: notice.text for notice in result.notices}


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    folder = tmp_path_factory.mktemp("both")
    return simulated_cohort(folder, people=6, hours=1.5, inputs=("beats", "spo2"))


def test_with_one_input_removed_it_is_the_others_own_method(cohort, tmp_path):
    fusion, oximetry, rhythm = (
        run_stages(tmp_path, method, name=method, cohorts=[cohort], protocol={"folds": 2}).metrics
        for method in ("fusion", "oximetry", "ecg-rhythm")
    )
    assert fusion["auc"] > 0.9
    for removed, alone in (("beats", oximetry), ("spo2", rhythm)):
        assert fusion["without"][removed]["auc"] == pytest.approx(alone["auc"], abs=2e-4)
        assert fusion["without"][removed]["windows"] == alone["windows"]


def test_a_model_that_never_saw_spo2_does_not_read_it(night, tmp_path):
    beats_only = simulated_cohort(tmp_path / "beats", people=4, hours=1.5)
    trained = run_stages(tmp_path, "fusion", cohorts=[beats_only], protocol={"folds": 2})
    assert [*trained.metrics["without"]] == ["spo2"]
    result = apneaflow.score(losing(night, beats=(0, 0.8)), model=trained.model)
    assert result.status == "unscorable"


def test_both_signals_are_fused_without_a_warning(night):
    result = apneaflow.score(night)
    assert result.model == "fusion" and "both SpO2 and heartbeats" in result.model_reason
    assert not {"input_bridged", "input_absent"} & {*said(result)}
    assert result.ahi == pytest.approx(apneaflow.score(night, model="oximetry").ahi, rel=0.2)


@pytest.mark.parametrize(
    ("lost", "words"),
    [
        ({"beats": (0.25, 0.95)}, "heart rhythm could not be used for 2 h 48"),
        ({"spo2": (0.5, 0.8)}, "SpO2 could not be used for 1 h 12"),
        ({"spo2": (0, 0.6), "beats": (0.4, 1)}, "could not be used for 1 h 36"),
    ],
)
def test_a_failure_is_bridged_and_its_length_is_said(night, lost, words):
    result, whole = apneaflow.score(losing(night, **lost)), apneaflow.score(night)
    assert result.model == "fusion" and words in said(result)["input_bridged"]
    assert result.analysed_hours >= 3.1
    assert result.ahi_interval[0] < whole.ahi < result.ahi_interval[1]


def test_the_ahi_does_not_fall_with_the_spo2_and_its_interval_widens(night):
    whole, lost = (
        apneaflow.score(losing(night, spo2=(0, share)), model="fusion") for share in (0, 1)
    )
    assert whole.ahi > 10 and lost.ahi > whole.ahi / 2 and lost.screening != "unlikely"
    assert np.ptp(np.sqrt(lost.ahi_interval)) > np.ptp(np.sqrt(whole.ahi_interval)) + 1
    assert "no usable SpO2" in said(lost)["input_absent"]
    assert apneaflow.score(losing(night, spo2=(0, 0.9))).model == "ecg-rhythm-net"


@pytest.mark.parametrize(
    ("spread", "code"), [(0.18, "fibrillation_bridged"), (0.001, "rigid_rhythm_bridged")]
)
def test_a_rhythm_that_hides_apnea_is_not_used(night, spread, code):
    beats_s = np.cumsum(0.7 * np.exp(spread * white(22_000)))
    sick = replace(night, beats_s=beats_s[beats_s < SECONDS])
    asked, alone = (
        apneaflow.score(each, model="fusion") for each in (sick, replace(night, beats_s=None))
    )
    assert code in said(asked) and asked.ahi == pytest.approx(alone.ahi, abs=0.2)
    chosen = apneaflow.score(sick)
    assert chosen.model == "oximetry" and code in said(chosen)


def test_spo2_that_is_read_too_seldom_is_not_used(night):
    (own,) = night.channels_of("spo2")
    step = int(30 * own.rate_hz)
    slow = replace(night, channels=(replace(own, samples=np.repeat(own.samples[::step], step)),))
    asked = apneaflow.score(slow, model="fusion")
    assert "spo2_seldom_read" in said(asked)
    assert asked.windows == apneaflow.score(replace(night, channels=()), model="fusion").windows
    assert apneaflow.score(slow).model == "ecg-rhythm-net"


def test_a_calm_rhythm_does_not_talk_down_desaturations(mirror):
    """A patient's SpO2, beside a control's beats."""
    folder = mirror / "cohorts" / "hugcdn"
    for name in ("ND2", "ND7", "ND8"):
        files = {"source": folder / f"{name}.edf", "beats": folder / "C11_beats.csv"}
        fused, alone = (apneaflow.score(**files, model=model) for model in ("fusion", "oximetry"))
        assert alone.screening == "unlikely" or fused.screening != "unlikely"
