import shutil

import numpy as np
import pandas as pd
import pytest

from apneaflow.shared.errors import RefusedError
from support import (
    UP_TO_EVALUATE,
    apneaflow_json,
    command,
    edit_table,
    run_stages,
    simulated_cohort,
)


@pytest.fixture
def cohort(tmp_path):
    return simulated_cohort(tmp_path / "lab", people=8, hours=1)


def change_beats(cohort, night, change, source=None):
    times = pd.read_csv(cohort.parent / f"{source or night}_beats.csv").beat_time_s.to_numpy()
    pd.DataFrame({"beat_time_s": change(times)}).to_csv(
        cohort.parent / f"{night}_beats.csv", index=False
    )


def failures(found, expects):
    (outcome,) = [each for each in found["expectations"] if expects in each["expects"]]
    return [failure.split(":")[0] for failure in outcome["failures"]]


def test_bad_nights_are_set_aside_with_their_reasons(tmp_path, cohort):
    change_beats(cohort, "sim001-1", lambda times: times[times < 300])
    (cohort.parent / "sim002-1_beats.csv").write_bytes(bytes(range(256)))
    outcome = run_stages(tmp_path, "ecg-rhythm", cohorts=[cohort])
    short, garbled = outcome.done["validate"].warnings
    assert "sim001-1 is excluded: only 0.08 h is usable" in short
    assert "sim002-1 is excluded" in garbled and "sim002-1_beats.csv" in garbled
    assert (outcome.metrics["nights"], outcome.metrics["nights_set_aside"]) == (6, 2)


def test_the_thresholds_are_parameters_and_too_many_bad_nights_stop_the_run(tmp_path, cohort):
    with pytest.raises(RefusedError, match="100% of the nights are excluded"):
        run_stages(
            tmp_path, "ecg-rhythm", cohorts=[cohort], shared={"validate": {"min_usable_hours": 2}}
        )


def test_masked_minutes_are_flagged_and_long_gaps_keep_rows_without_a_prediction(tmp_path, cohort):
    def with_gaps(times):
        return times[~(((times > 600) & (times < 720)) | ((times > 1800) & (times < 2700)))]

    change_beats(cohort, "sim004-1", with_gaps)
    outcome = run_stages(tmp_path, "ecg-rhythm", cohorts=[cohort])
    rows = outcome.predictions.query("recording == 'sim004-1'")
    assert (rows.start_s[rows.masked == 1] // 60).tolist() == [10, 11, *range(30, 45)]
    assert (rows.start_s[rows.probability.isna()] // 60).tolist() == [*range(30, 45)]
    assert outcome.metrics["coverage"] == pytest.approx(1 - 15 / len(outcome.predictions), abs=1e-6)


def test_copies_are_found_by_their_signal(tmp_path, cohort):
    change_beats(cohort, "sim002-1", lambda times: times[:-400], source="sim001-1")
    change_beats(cohort, "sim004-1", lambda times: np.round(times[30:] - 20, 4), source="sim003-1")
    shutil.copy(cohort.parent / "sim005-1_beats.csv", cohort.parent / "sim006-1_beats.csv")
    edit_table(cohort, lambda rows: rows.replace({"subject": {"sim006": "sim005"}}))
    found = apneaflow_json("check", cohort, cwd=tmp_path, status=1)
    assert failures(found, "No two subjects") == ["sim001-1", "sim002-1"]
    assert failures(found, "at another time") == ["sim003-1", "sim004-1"]
    assert failures(found, "listed twice") == ["sim006-1"]


def test_check_names_faulty_rows_and_hostile_text_stays_text(tmp_path, cohort, open_page):
    hostile = {"sim001-1": "<script>x()</script>", "sim002-1": "=cmd|../a 'b'", "sim003-1": "007"}
    edit_table(
        cohort, lambda rows: rows.replace({"recording": hostile, "subject": {"sim004": "NA"}})
    )
    outcome = run_stages(
        tmp_path, "ecg-rhythm", cohorts=[cohort], steps=[*UP_TO_EVALUATE, "drift-report"]
    )
    written = (outcome.context.reports / "predictions.csv").read_text()
    assert ",'=cmd|../a 'b'," in written and ",007," in written and ",NA," in written
    for name in ("report.html", "quality.html"):
        assert hostile["sim001-1"] in open_page(outcome.context.reports / name).inner_text("main")

    (cohort.parent / "sim005-1_events.csv").unlink()
    ended = command("apneaflow", "check", cohort, cwd=tmp_path, status=1)
    assert "row 6 (sim005-1): the events file sim005-1_events.csv is missing" in ended.stdout


def test_check_shows_the_known_faults_of_the_real_cohorts(tmp_path, mirror, open_page):
    def check(name):
        return apneaflow_json("check", mirror / "cohorts" / name / "cohort.csv", cwd=tmp_path)

    ucddb = check("ucddb")
    assert {"ucddb006", "ucddb008"} <= set(failures(ucddb, "beat intervals are bad"))
    with_gaps = {f"ucddb{number:03}" for number in (3, 12, 13, 15, 21, 23)}
    assert with_gaps <= set(failures(ucddb, "beats: no time is dropped out"))
    assert len(failures(ucddb, "eeg: at most 60 s is not recorded")) >= 23
    assert failures(ucddb, "eeg: at most 60 s is flat") and failures(ucddb, "EEG's offset")
    assert open_page(ucddb["report"]).locator("svg.timeline").count() == 50

    assert failures(check("hugcdn"), "spo2: at most 60 s is dropped out")
    slpdb = check("slpdb-pressure")
    assert failures(slpdb, "scored for apnea") == ["slp41", "slp45"]
    assert not any(night["set_aside"] for night in slpdb["nights"] + ucddb["nights"])


def test_check_shows_the_gaps_of_a_discontinuous_edf(tmp_path, mirror):
    path = mirror / "cohorts" / "ucddb" / "ucddb002_eeg.edf"
    found = apneaflow_json("check", path, cwd=tmp_path)
    assert found["duration_s"] - sum(end - start for start, end in found["gaps"]) == 6240
    assert [(each["role"], each["rate_hz"]) for each in found["channels"]] == [("eeg", 128)]
    assert "6,240 s of signal" in command("apneaflow", "check", path, cwd=tmp_path).stdout


def test_check_reads_a_label_file_and_refuses_what_it_cannot_read(tmp_path):
    (tmp_path / "events.csv").write_text("onset_s;duration_s;kind\n12,5;20;Central Apnea\n")
    found = apneaflow_json("check", "events.csv", cwd=tmp_path)
    assert found["events"] == [{"onset_s": 12.5, "duration_s": 20, "kind": "central"}]
    assert "no such file" in apneaflow_json("check", "none.edf", cwd=tmp_path, status=2)["error"]


def test_ecg_rhythm_runs_across_the_real_cohorts(tmp_path, mirror):
    names = ["hugcdn", "slpdb-pressure", "ucddb"]
    cohorts = [mirror / "cohorts" / name / "cohort.csv" for name in names]
    metrics = run_stages(tmp_path, "ecg-rhythm", cohorts=cohorts, protocol="cohorts").metrics
    assert [metrics["by_cohort"][name]["people"] for name in names] == [61, 14, 25]
    assert metrics["nights_set_aside"] == 0
    assert all(own["auc"] > 0.65 for own in metrics["by_cohort"].values())
