import shutil

import pandas as pd
import pytest

import apneaflow
from apneaflow.formats.csv_out import write_csv
from apneaflow.shared.errors import InputError, RefusedError
from page_checks import assert_fits_everywhere
from support import apneaflow_json, command, edit_table, run_stages, simulated_cohort, snapshot

SIZE = {"people": 14, "hours": 1.5, "inputs": ("spo2",)}


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return simulated_cohort(tmp_path_factory.mktemp("home") / "home", **SIZE)


@pytest.fixture(scope="module")
def model(home):
    return run_stages(home.parents[1] / "work", "oximetry", cohorts=[home]).model


@pytest.fixture(scope="module")
def measured(tmp_path_factory, model):
    cohort = simulated_cohort(tmp_path_factory.mktemp("away") / "away", **SIZE, seed=1)
    edit_table(cohort, lambda rows: rows.assign(subject="p" + rows.subject))
    return cohort, apneaflow.assess(cohort, model=model)


@pytest.fixture
def lab(tmp_path, measured):
    """Makes a site with AHIs alone, which are so many times what the model reads."""
    cohort, found = measured
    shutil.copytree(cohort.parent, tmp_path / "lab")

    def make(times, people=None):
        rows = pd.read_csv(cohort)[["recording", "subject", "signals", "stages"]]
        rows["ahi"] = [times * (night["ahi"] + 0.5) for night in found.nights]
        rows["ward"] = ["east", "west"] * (len(rows) // 2)
        rows[:people].to_csv(path := tmp_path / "lab" / "cohort.csv", index=False)
        return path

    return make


def test_the_ahi_is_that_of_score(measured, model):
    cohort, found = measured
    row = apneaflow.read_cohort(cohort).nights[0]
    first = apneaflow.score(row.signals, model=model, stages=row.stages)
    night = found.nights[0]
    assert (night["ahi"], night["ahi_low"], night["ahi_high"]) == (first.ahi, *first.ahi_interval)
    assert found.metrics["auc"] > 0.8 and found.people_trained_on == []


def test_the_verdict_follows_the_evidence(lab, model, tmp_path, open_page):
    assert apneaflow.assess(lab(1, people=4), model=model).verdict == "cannot tell"
    good = apneaflow.assess(lab(1), model=model, by=["ward"], out=tmp_path)
    assert good.verdict == "holds"
    assert [(g["group"], g["ahi"]["nights"]) for g in good.metrics["subgroups"]] == [
        ("east", 7),
        ("west", 7),
    ]
    assert "Verdict: holds" in open_page(good.report).inner_text("main")
    assert_fits_everywhere(open_page(good.report))
    bad = apneaflow_json("assess", lab(3), "--model", model, "--jobs", 1, cwd=tmp_path, status=1)
    assert bad["verdict"] == "does not hold" and "AHI bias" in bad["reason"]


def test_nights_without_an_ahi_are_named_and_count(lab, model):
    cohort = lab(1)
    (cohort.parent / "broken.edf").write_bytes(b"0       broken")
    write_csv(cohort.parent / "short.csv", ["Time (s)", "SpO2"], enumerate([95, 96] * 300))
    files = ["broken.edf", *["short.csv"] * 7]
    edit_table(cohort, lambda rows: rows.assign(signals=[*files, *rows.signals[8:]]))
    found = apneaflow.assess(cohort, model=model)
    assert [night["status"] for night in found.nights[:2]] == ["error", "unscorable"]
    assert all(night["reason"] for night in found.nights[:8])
    assert found.reason == "Failed: nights scored." and found.metrics["ahi"]["nights"] == 6


def test_training_people_are_known_by_their_files_or_their_ids(home, model, measured, tmp_path):
    found = apneaflow.assess(home, model=model)
    trained = len(found.people_trained_on)
    assert 0 < trained == 14 - found.metrics["people"] and found.verdict != "holds"

    renamed = shutil.copytree(home.parent, tmp_path / "other") / "cohort.csv"
    edit_table(renamed, lambda rows: rows.assign(subject="x" + rows.subject))
    assert len(apneaflow.assess(renamed, model=model).people_trained_on) == trained

    later = shutil.copytree(measured[0].parent, tmp_path / "home") / "cohort.csv"
    edit_table(later, lambda rows: rows.assign(subject=rows.subject.str[1:]))
    assert apneaflow.assess(later, model=model).people_trained_on == found.people_trained_on


def test_labels_stay_with_a_device_that_started_late(measured, model, tmp_path):
    cohort = shutil.copytree(measured[0].parent, tmp_path / "late") / "cohort.csv"
    clock = pd.date_range("2020-01-01 23:10", periods=7200, freq="s").astype(str)
    for night in apneaflow.read_cohort(cohort).nights:
        (spo2,) = apneaflow.read_recording(night.signals).channels_of("spo2")
        rows = zip(clock, spo2.samples.tolist(), strict=False)
        write_csv(night.signals.with_suffix(".csv"), ["Time", "SpO2"], rows)
        edit_table(night.events, lambda rows: rows.assign(onset_s=rows.onset_s.astype(float) + 600))
        edit_table(night.stages, lambda rows: rows.assign(start_s=rows.start_s.astype(float) + 600))
    edit_table(
        cohort, lambda rows: rows.assign(start_time="23:00", signals=rows.signals.str[:-3] + "csv")
    )
    auc = apneaflow.assess(cohort, model=model).metrics["auc"]
    assert auc == pytest.approx(measured[1].metrics["auc"], abs=0.002)


def test_an_adapted_model_is_an_ordinary_one(lab, model, tmp_path):
    cohort, out = lab(2, people=5), tmp_path / "adapted"
    found = apneaflow_json(
        "calibrate", cohort, "--model", model, "--out", out, "--jobs", 1, cwd=tmp_path
    )
    assert found["helped"] and found["interval_kind"] == "site-estimated"
    written = snapshot(out)
    assert not any(b"sim00" in content for content in written.values())
    assert "from 5 subjects" in (out / "card.md").read_text()

    night = apneaflow.read_cohort(cohort).nights[0].signals
    before, after = (apneaflow.score(night, model=m, out=tmp_path / "r") for m in (model, out))
    assert after.ahi > before.ahi and after.windows == before.windows
    assert after.model == "trial-at-lab"

    apneaflow.calibrate(cohort, model=out, out=tmp_path / "again")
    again = tmp_path / "again" / "manifest.json"
    assert again.read_bytes() == written[out / "manifest.json"]
    assert (tmp_path / "again" / "card.md").read_text().count("## At this site") == 1

    checked = apneaflow.assess(lab(2), model=out)
    assert len(checked.people_adapted_on) == 5 and checked.metrics["people"] == 9
    command("apneaflow", "drift", cohort, "--model", out, "--jobs", 1, cwd=tmp_path)


def test_calibrate_warns_when_it_did_not_help(lab, model, tmp_path):
    cohort = lab(1, people=4)
    edit_table(cohort, lambda rows: rows.assign(ahi=rows.ahi.astype(float) - 0.5))
    found = apneaflow.calibrate(cohort, model=model, out=tmp_path / "adapted")
    assert not found.helped and any("did not help" in line for line in found.warnings)


def test_calibrate_refuses_and_loses_nothing(lab, model, tmp_path):
    with pytest.raises(RefusedError, match="takes 3 new subjects"):
        apneaflow.calibrate(lab(2, people=2), model=model, out=tmp_path / "adapted")
    assert not (tmp_path / "adapted").exists()
    cohort = lab(2, people=3)
    for _ in range(2):
        apneaflow.calibrate(cohort, model=model, out=tmp_path / "adapted")
    (tmp_path / "adapted" / "notes.txt").write_text("mine")
    other = shutil.copytree(model, tmp_path / "trained")
    kept = snapshot(tmp_path)
    for out in (model, other, cohort, cohort.parent, tmp_path / "adapted"):
        with pytest.raises(InputError, match="Name a new folder"):
            apneaflow.calibrate(cohort, model=model, out=out)
    assert snapshot(tmp_path) == kept


def test_a_cohort_without_references_or_the_column_is_an_error(lab, model):
    cohort = lab(1, people=2)
    with pytest.raises(InputError, match="Did you mean 'ward'"):
        apneaflow.assess(cohort, model=model, by=["wart"])
    edit_table(cohort, lambda rows: rows.drop(columns="ahi"))
    with pytest.raises(InputError, match="'ahi' or 'events'"):
        apneaflow.assess(cohort, model=model)
