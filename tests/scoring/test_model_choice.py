"""Which shipped model scores a night that has airflow, and the rule for hypopneas."""

from dataclasses import replace

import numpy as np
import pytest

import apneaflow
from apneaflow.acquire.simulation.cohort import write_simulated_edf
from apneaflow.acquire.simulation.night import simulate_night
from apneaflow.acquire.simulation.params import SimulationParams
from apneaflow.scoring import scorer
from apneaflow.scoring.saved_model import shipped_model
from support import apneaflow_json, command

ALL = ("airflow", "effort", "spo2", "ecg")


@pytest.fixture(scope="module")
def night():
    return simulate_night(2, inputs=ALL, params=SimulationParams(hours=1.5))


@pytest.fixture
def write(night, tmp_path):
    def written(*roles, dead=(), change=list):
        channels = change(
            replace(c, samples=np.zeros_like(c.samples)) if c.role in dead else c
            for c in night.channels
            if c.role in roles
        )
        write_simulated_edf(path := tmp_path / "night.edf", replace(night, channels=channels))
        return path

    return written


def scored(path):
    return scorer.score_night(scorer.Request(source=path, options=apneaflow.ReadOptions()))


def test_airflow_is_preferred_and_the_ecg_stays_unread(write):
    found = scored(write(*ALL))
    assert (found.result.model, found.result.hypopneas) == ("breathing", "3%")
    assert found.result.ahi and found.result.events and found.result.study
    roles = sorted(channel.role for channel in found.night.recording.channels)
    assert roles == ["airflow", "effort", "effort", "spo2"]
    asked = apneaflow.score(write(*ALL), model="breathing")
    assert asked.heart_rate.source == "beats"  # for a report, it is read for that alone
    unread = {"heart_rate": None, "sensors": found.result.sensors}
    assert replace(asked, model_reason=found.result.model_reason, **unread) == found.result


@pytest.mark.parametrize(
    ("dead", "model", "why"),
    [
        (("airflow",), "breathing", "signals of breathing"),
        (("airflow", "effort"), "fusion", "so the SpO2 with the heart rhythm was."),
        (("airflow", "effort", "spo2"), "ecg-rhythm-net", "The breathing and the SpO2 could not"),
    ],
)
def test_it_falls_back_and_says_why(write, dead, model, why):
    result = apneaflow.score(path := write(*ALL, dead=dead))
    assert (result.model, result.status) == (model, "scored")
    assert why in result.model_reason
    assert result.ahi == apneaflow.score(path, model=model).ahi


def test_with_every_signal_dead_each_cause_is_given(write):
    result = apneaflow.score(write(*ALL, dead=ALL))
    assert (result.status, result.ahi) == ("unscorable", None)
    assert all(name in result.reason for name in ("Breathing: ", "SpO2: ", "Heart rhythm: "))


def test_two_belts_come_before_spo2_and_one_does_not(write):
    def one_belt(channels):
        return list({channel.role: channel for channel in channels}.values())

    assert apneaflow.score(write("effort", "spo2")).model == "breathing"
    assert apneaflow.score(write("effort", "spo2", change=one_belt)).model == "oximetry"
    refused = apneaflow.score(write("effort", "ecg", dead=("ecg",), change=one_belt))
    assert (refused.model, refused.status) == ("ecg-rhythm-net", "unscorable")
    assert apneaflow.score(write("effort", change=one_belt)).model == "breathing"


def test_a_spare_oximeter_costs_the_fall_back_nothing(write):
    def with_spare(channels):
        channels = list(channels)
        (spo2,) = (channel for channel in channels if channel.role == "spo2")
        return [*channels, replace(spo2, label="SpO2 2", samples=np.zeros_like(spo2.samples))]

    result = apneaflow.score(write("airflow", "spo2", dead=("airflow",), change=with_spare))
    assert (result.model, result.status) == ("oximetry", "scored")


def test_without_spo2_the_apneas_come_with_the_estimate_from_the_beats(write):
    result = apneaflow.score(path := write("airflow", "effort", "ecg"))
    assert (result.model, result.ahi) == ("breathing", None) and result.events
    estimate = apneaflow.score(path, model="ecg-rhythm-net").ahi
    assert any(f"ecg-rhythm-net estimates one of {estimate:.1f}" in w for w in result.warnings)


def test_the_beats_are_assessed_by_their_own_models_limits(write, monkeypatch):
    strict = shipped_model("oximetry").quality.model_copy(update={"min_heart_rate_bpm": 200})
    monkeypatch.setattr(shipped_model("oximetry"), "quality", strict)
    result = apneaflow.score(write("spo2", "ecg", dead=("spo2",)))
    assert (result.model, result.status) == ("ecg-rhythm-net", "scored")


def test_the_rule_of_4_counts_fewer_hypopneas(write, tmp_path):
    path = write("airflow", "spo2")
    (four,) = apneaflow_json("score", path, "--hypopneas", "4", cwd=tmp_path)
    three = apneaflow.score(path, hypopneas="3%")
    assert (three.hypopneas, four["hypopneas"]) == ("3%", "4%")
    assert four["ahi"] == apneaflow.score(path, hypopneas=4).ahi < three.ahi
    assert not any("no effect" in text for text in three.warnings)


def test_a_rule_that_is_unknown_or_has_no_effect_is_named(write, tmp_path):
    path = write("spo2")
    assert any("4% had no effect" in w for w in apneaflow.score(path, hypopneas="4%").warnings)
    refused = command("apneaflow", "score", path, "--hypopneas=5%", cwd=tmp_path, status=2)
    assert "3% or 4%, not '5%'" in refused.stderr


def test_a_file_with_nothing_to_score_names_airflow(tmp_path):
    (path := tmp_path / "night.csv").write_text("time,temperature\n0,36\n1,36\n2,36\n")
    with pytest.raises(apneaflow.InputError, match="has no airflow, SpO2, ECG or beat times"):
        apneaflow.score(path)
