"""`score` as a user has it after installing: no workspace, no torch, the shipped models."""

import json
import shutil
import sys

import edfio
import numpy as np
import pandas as pd
import pytest
from scipy.signal import resample_poly

import apneaflow
from apneaflow.acquire.simulation.night import simulate_night
from apneaflow.acquire.simulation.params import SimulationParams
from apneaflow.saved.model_folder import read_manifest
from apneaflow.scoring.saved_model import SHIPPED
from support import apneaflow_json, command

WITHOUT_TRAINING_LIBRARIES = """
import sys

class Absent:
    def find_spec(self, name, *_):
        if name in ("torch", "prefect", "dvc", "lightgbm", "evidently", "great_expectations"):
            raise ImportError(name)

sys.meta_path.insert(0, Absent())
from apneaflow_flows.cli.main import main
main()
"""
SECONDS = 2 * 3600


def write_edf(path, **signals):
    """Each signal is (samples, rate, unit)."""
    edfio.Edf(
        [
            edfio.EdfSignal(np.asarray(samples, float), rate, label=label, physical_dimension=unit)
            for label, (samples, rate, unit) in signals.items()
        ]
    ).write(path)
    return path


@pytest.fixture(scope="module")
def simulated():
    night = simulate_night(3, inputs=("ecg", "spo2"), params=SimulationParams(hours=2))
    return {
        label: (channel.samples, channel.rate_hz, channel.unit)
        for label, role in (("ECG", "ecg"), ("SpO2", "spo2"))
        for channel in night.channels_of(role)
    }


def test_they_fit_in_ten_megabytes_and_each_has_a_card():
    assert sum(path.stat().st_size for path in SHIPPED.rglob("*")) < 10_000_000
    for name in ("ecg-rhythm-net", "oximetry", "fusion"):
        manifest = read_manifest(apneaflow.load_model(name).folder)
        assert not (manifest.simulated or manifest.quick)
        card = (SHIPPED / name / "card.md").read_text("utf-8")
        assert f"{manifest.metrics['auc']:.3f}" in card
        assert all(word in card for word in (*manifest.data.cohorts, "Children", "Central"))
        assert manifest.ahi.stands_for in card and "shallow 3%" in manifest.ahi.stands_for
        assert all(f"**{cohort}**: " in card for cohort in manifest.data.cohorts)


def test_most_healthy_strangers_are_called_normal(mirror):
    files = sorted((mirror / "cohorts" / "rhythm").glob("nsrdb-*_beats.csv"))
    severities = [apneaflow.score(path).severity for path in files]
    assert severities.count("normal") > len(files) / 2
    assert set(severities) <= {"normal", "mild"}


def test_an_ecg_is_scored_without_any_training_library(simulated, tmp_path):
    night = write_edf(tmp_path / "night.edf", ECG=simulated["ECG"])
    program = (sys.executable, "-c", WITHOUT_TRAINING_LIBRARIES, "score", night, "--json")
    (found,) = json.loads(command(*program, cwd=tmp_path).stdout)
    assert (found["model"], found["ahi_interval_kind"]) == ("ecg-rhythm-net", "conformal")
    assert found["ahi_interval"][0] <= found["ahi"] <= found["ahi_interval"][1]
    assert 0 < found["probability_ahi_15"] < 1
    assert (found["time_basis"], len(found["windows"])) == ("recorded", 120)
    written = {path.name for path in (tmp_path / "apneaflow-scores").iterdir()}
    assert written == {"night.html", "night.windows.csv", "night.annotations.edf"}


def test_both_signals_are_used_unless_the_spo2_is_unusable(simulated, tmp_path):
    both = apneaflow.score(write_edf(tmp_path / "both.edf", **simulated))
    assert (both.model, both.ahi_interval_kind) == ("fusion", "indirect")
    assert "both SpO2 and heartbeats" in both.model_reason
    assert both.oximetry.odi3 >= both.oximetry.odi4 > 0

    samples, rate, unit = simulated["SpO2"]
    lost = np.where(np.arange(len(samples)) > 600 * rate, 0, samples)
    found = apneaflow.score(
        write_edf(tmp_path / "lost.edf", ECG=simulated["ECG"], SpO2=(lost, rate, unit))
    )
    assert (found.model, found.status, found.oximetry) == ("ecg-rhythm-net", "scored", None)
    assert "SpO2 could not be scored" in found.warnings[-1]


def test_with_stages_only_sleep_counts(simulated, tmp_path):
    night = write_edf(tmp_path / "night.edf", SpO2=simulated["SpO2"])
    stages = tmp_path / "stages.csv"
    stages.write_text("start_s,duration_s,stage\n0,1800,W\n1800,5400,N2\n")
    found = apneaflow.score(night, stages=stages)
    assert (found.time_basis, found.analysed_hours) == ("sleep", 1.5)
    assert found.ahi != apneaflow.score(night).ahi


def spoiled_nights(simulated):
    (ecg, rate, unit), (spo2, spo2_rate, _) = simulated["ECG"], simulated["SpO2"]
    random, times = np.random.default_rng(0), np.arange(256 * SECONDS) / 256
    early = np.arange(len(ecg)) < 1200 * rate
    return {
        "noise": {"ECG": (random.normal(size=len(times)), 256, unit)},
        "hum": {
            "ECG": (np.sin(100 * np.pi * times) + random.normal(0, 0.02, len(times)), 256, unit)
        },
        "lead-off": {"ECG": (np.where(early, ecg, random.normal(0, 0.002, len(ecg))), rate, unit)},
        "short": {"ECG": (ecg[: int(180 * rate)], rate, unit)},
        "probe-off": {"SpO2": (np.where(np.arange(len(spo2)) < 1200, spo2, 0), spo2_rate, "%")},
        "short-spo2": {"SpO2": (spo2[: int(180 * spo2_rate)], spo2_rate, "%")},
        "spo2-noise": {"SpO2": (random.uniform(70, 100, SECONDS), 1, "%")},
    }


def test_noise_hum_a_lost_sensor_and_three_minutes_get_no_ahi(simulated, tmp_path):
    spoiled = spoiled_nights(simulated)
    files = [write_edf(tmp_path / f"{name}.edf", **signals) for name, signals in spoiled.items()]
    found = apneaflow_json("score", *files, "--jobs", 1, cwd=tmp_path, status=1)
    assert {n["recording"]: (n["status"], n["ahi"]) for n in found} == dict.fromkeys(
        spoiled, ("unscorable", None)
    )
    reasons = {night["recording"]: night["reason"] for night in found}
    assert "mains hum" in reasons["hum"] and "3 minutes" in reasons["short"]


@pytest.mark.parametrize(("spread", "cause"), [(0.25, "irregular"), (0.0005, "pacemaker")])
def test_a_rhythm_that_hides_apnea_is_refused(tmp_path, spread, cause):
    intervals = 0.8 * np.exp(np.random.default_rng(0).normal(0, 1.2 * spread, 20_000))
    pd.DataFrame({"beat_time_s": intervals.cumsum()}).to_csv(tmp_path / "rr.csv", index=False)
    found = apneaflow.score(tmp_path / "rr.csv")
    assert (found.status, found.ahi) == ("unscorable", None)
    assert cause in found.reason


def test_one_bad_file_does_not_stop_a_folder(simulated, tmp_path):
    (tmp_path / "nights").mkdir()
    good = write_edf(tmp_path / "nights" / "good.edf", SpO2=simulated["SpO2"])
    good.with_name("cut.edf").write_bytes(good.read_bytes()[:100])
    shutil.copy(good, good.with_name("summary.edf"))
    found = apneaflow_json("score", "nights", "--out", "out", cwd=tmp_path, status=2)
    assert [night["status"] for night in found] == ["error", "scored", "scored"]
    summary = pd.read_csv(tmp_path / "out" / "summary.csv")
    assert summary.ahi[1:].tolist() == [found[1]["ahi"]] * 2
    assert all((tmp_path / "out" / page).is_file() for page in summary.report[1:])


def test_a_real_ecg_gives_one_ahi_in_every_form(mirror, tmp_path):
    record = mirror / "recordings" / "ecg" / "a01"
    ecg = apneaflow.read_recording(record).channels[0].samples.astype(float)
    forms = {
        "inverted": (-ecg, 100, "mV"),
        "microvolts": (1000 * ecg, 100, "uV"),
        "200": (resample_poly(ecg, 2, 1), 200, "mV"),
        "256": (resample_poly(ecg, 64, 25), 256, "mV"),
    }
    files = [write_edf(tmp_path / f"{name}.edf", ECG=form) for name, form in forms.items()]
    raw = apneaflow.score(record)
    others = [apneaflow.score(path).ahi for path in (record.with_suffix(".qrs"), *files)]
    print(raw.ahi, others)
    assert raw.severity == "severe"
    assert others == pytest.approx([raw.ahi] * len(others), rel=0.05)


@pytest.mark.parametrize("name", ["ucddb020", "ucddb027"])
def test_a_home_oximeters_coarser_export_gives_the_same_ahi(mirror, tmp_path, name):
    export = mirror / "recordings" / "oximetry" / f"{name}.csv"
    table, ahi, coarse = pd.read_csv(export), apneaflow.score(export).ahi, []
    for form in (table.round(), table[::4], table[2::4].round()):
        form.to_csv(tmp_path / "home.csv", index=False)
        coarse.append(apneaflow.score(tmp_path / "home.csv").ahi)
    print(ahi, coarse)
    assert ahi > 0
    assert coarse == pytest.approx([ahi] * 3, rel=0.1)


def test_a_real_nights_report_opens_offline_and_is_small(mirror, tmp_path, open_page):
    found = apneaflow.score(mirror / "recordings" / "ecg" / "a01", out=tmp_path)
    assert (tmp_path / "a01.html").stat().st_size < 5_000_000
    assert f"{found.ahi:.1f}" in open_page(tmp_path / "a01.html").inner_text("main")
