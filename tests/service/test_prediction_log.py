"""The prediction log, and the commands that read it: `shadow` and `drift`."""

import json
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest

import apneaflow
from apneaflow.formats.csv_out import write_csv
from apneaflow.formats.options import ReadOptions
from apneaflow.scoring.replay import replay
from apneaflow.scoring.saved_model import SHIPPED
from apneaflow.service.store.opening import open_store
from apneaflow.service.store.prediction_log import read_log
from apneaflow.shared.cohort import Night
from service.servers import serving, write_night
from support import apneaflow_json, command, wait_for


def log_of(server):
    return list(read_log(open_store(server.store)))


@pytest.fixture(scope="module")
def shadowed(tmp_path_factory):
    """`oximetry` with `breathing` in its shadow, after four nights, of which one came twice."""
    folder = tmp_path_factory.mktemp("shadowed")
    nights = [write_night(folder / f"jane-doe-{n}.edf", number=n) for n in range(3)]
    nights.append(write_night(folder / "jane-doe-spo2.edf", ("spo2",)))
    with serving(folder, "--model", "oximetry", "--shadow", "breathing") as server:
        answers = [server.send("/v1/score", each, subject="Jane Doe") for each in nights]
        kept = server.settled(server.keep(nights[2], subject="Jane Doe"))
        wait_for(lambda: len(log_of(server)) == 10, server.log)
        yield server, nights, answers, kept


def test_the_caller_never_sees_the_shadow(shadowed):
    _, nights, answers, kept = shadowed
    alone = json.loads(json.dumps(apneaflow.score(nights[2], model="oximetry").to_dict()))
    assert answers[2].json() == kept["result"] == alone


def test_the_comparison_is_that_of_scoring_with_each_model(shadowed):
    server, nights, answers, kept = shadowed
    served = np.array([answer.json()["ahi"] for answer in answers[:3]])
    shadow = np.array([apneaflow.score(night, model="breathing").ahi for night in nights[:3]])
    (found,) = apneaflow_json("shadow", cwd=server.store.parent)["comparisons"]
    assert (found["served"], found["shadow"], found["simulated"]) == ("oximetry", "breathing", True)
    assert (found["nights"], found["both"], found["only_served"]) == (4, 3, 1)
    assert found["mean_difference"] == pytest.approx(np.mean(shadow - served))
    assert found["limits_of_agreement"] is None
    ids = [answer.headers["x-request-id"] for answer in answers[:2]] + [kept["id"]]
    assert found["largest"][0]["id"] == ids[np.argmax(abs(shadow - served))]
    said = command("apneaflow", "shadow", server.store, cwd=server.store.parent).stdout
    assert "too few nights" in said and "not accuracy" in said


def test_the_log_has_the_statistics_of_a_cohorts_night_and_no_name(shadowed):
    server, nights, answers, _ = shadowed
    line = log_of(server)[0]
    night = Night(cohort="c", recording="r", subject="s", signals=nights[0])
    assert line.profile == pytest.approx(replay(SHIPPED / "oximetry", night, ReadOptions()).profile)
    assert (line.model, line.result["ahi"]) == ("oximetry", answers[0].json()["ahi"])
    with closing(sqlite3.connect(server.store / "store.sqlite")) as database:
        everything = str(database.execute("SELECT * FROM predictions").fetchall())
    assert "jane" not in everything.lower()


def test_only_the_kept_night_leaves_its_signals(shadowed):
    server, _, _, kept = shadowed
    wait_for(lambda: len([*server.store.rglob("*.edf")]) == 1)
    assert kept["id"] in next(server.store.rglob("*.edf")).parts


def test_a_store_without_a_challenger_says_so(server, night):
    server.score(night)
    assert "--shadow" in command("apneaflow", "shadow", cwd=server.store.parent, status=2).stderr


def test_drift_from_the_log_is_the_drift_of_the_same_files(tmp_path, mirror):
    """Of three nights of the model's own cohort, and of eight from an oximeter that smooths."""
    cohort = apneaflow.read_cohort(mirror / "cohorts" / "hugcdn" / "cohort.csv").nights
    files = [shutil.copy(night.signals, tmp_path) for night in cohort[:3]]
    for night in cohort[3:11]:
        (spo2,) = apneaflow.read_recording(night.signals, roles=["spo2"]).channels
        smooth = np.convolve(spo2.samples[:14400], np.ones(16) / 16, "valid").round()
        files.append(tmp_path / f"smooth-{night.recording}.csv")
        write_csv(files[-1], ["Time (s)", "SpO2"], enumerate(smooth.tolist()))
    rows = [(number, number, file) for number, file in enumerate(files)]
    write_csv(tmp_path / "cohort.csv", ["recording", "subject", "signals"], rows)
    with serving(tmp_path) as server:
        for number, _, file in [*rows, rows[-1]]:
            server.score(tmp_path / file, subject=str(number))

    logged = apneaflow_json("drift", server.store, cwd=tmp_path, status=1)
    read = apneaflow_json("drift", "cohort.csv", "--model", "oximetry", cwd=tmp_path, status=1)
    assert (logged["verdict"], logged["nights"]) == ("drift", 8)
    assert logged["nights_trained_on"] + logged["nights_known"] == 3
    own = ("cohort", "report", "evidently_report")
    assert logged | dict.fromkeys(own) == read | dict.fromkeys(own)
    later = command(
        "apneaflow", "drift", server.store, "--since=2999-01-01", cwd=tmp_path, status=2
    )
    assert "holds no night since 2999-01-01" in later.stderr
