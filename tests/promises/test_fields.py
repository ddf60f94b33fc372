"""The fields of every JSON answer and file, and the columns of every CSV file."""

import csv
import dataclasses
import json

import numpy as np
import pytest

import apneaflow
from apneaflow.acquire.simulation.night import simulate_night
from apneaflow.acquire.simulation.params import SimulationParams
from apneaflow.explain.lesioning import LesionedKernel, Lesioning
from apneaflow.explain.masking import MaskedBand
from apneaflow.explain.occlusion import Occlusion, OcclusionMap
from apneaflow.shared.recording import Channel
from formats.card_writer import EVENING, write_machine_events, write_ring, write_session
from promises.ledger import assert_kept
from promises.stored_work import STORED, unpack_workspace
from support import apneaflow_json, command, run_stages, simulated_cohort

# The keys of these objects are data, such as the names of classes.
KEYED_BY_DATA = {
    *("by_class", "by_cohort", "by_person", "confusion_by_stage", "night_probabilities"),
    *("probabilities", "quality", "lost_s", "figures", "values", "current_values", "unread"),
    "drift.json",
}


def fields(value, path):
    if isinstance(value, list):
        return {line for each in value for line in fields(each, f"{path}[]")}
    if not isinstance(value, dict):
        return set()
    is_data = path in KEYED_BY_DATA or path.rpartition(".")[2] in KEYED_BY_DATA
    found = set()
    for key, inner in value.items():
        own = f"{path}.{'*' if is_data else key}"
        found |= {own, *fields(inner, own)}
    return found


def file_fields(*paths):
    found = set()
    for path in paths:
        name = path.name.removeprefix("night.")
        if path.suffix == ".json":
            found |= fields(json.loads(path.read_text()), name)
        elif path.suffix == ".csv":
            found |= {
                f"{name}: {column}" for column in next(csv.reader(path.read_text().splitlines()))
            }
    return found


@pytest.fixture
def ask(tmp_path, prefect_env):
    """Gives the fields of a command's answer, in a workspace that has releases."""
    workspace = unpack_workspace(STORED[-1], tmp_path)

    def answer(*arguments, status=0, without=()):
        found = apneaflow_json(*arguments, cwd=workspace, env=prefect_env, status=status)
        lines = fields(found, f"{arguments[0]} --json")
        return {line for line in lines if not any(part in line for part in without)}

    answer.workspace = workspace
    return answer


def test_scoring_and_checking(ask):
    night, beats = STORED[-1] / "night.edf", STORED[-1] / "beats.csv"
    (ask.workspace / "minutes.csv").write_text("start_s,apnea\n0,1\n60,0\n")
    labels = ("--events=nights/sim003-1_events.csv", "--stages=nights/sim003-1_stages.csv")
    offered = ask("score", night, beats) | ask("score", night, "--model=none", status=2)
    offered |= file_fields(*(ask.workspace / "apneaflow-scores").glob("[ns]*"))
    offered |= ask("check", night, *labels) | ask("check", "minutes.csv")
    assert_kept("fields-of-scoring.txt", offered | ask("check", "nights/cohort.csv"))


def test_a_scorers_work_and_the_reports_items(tmp_path):
    simulated = simulate_night(
        2, inputs=("airflow", "effort", "spo2", "beats"), params=SimulationParams(hours=2.5)
    )
    position = Channel("Position", "position", 1, "", np.ones(9000))
    night = dataclasses.replace(simulated, channels=(*simulated.channels, position))
    (events := tmp_path / "scorer.csv").write_text("onset_s,duration_s,event\n5000,20,Apnea\n")
    found = apneaflow.score(night, reference=events, stages="auto", out=tmp_path).to_dict()
    own = ("agreement", "reference", "period", "heart_rate", "sensors", "sleep", "positions")
    own_fields = {name: found[name] for name in own} | {
        "study": {"cheyne_stokes": found["study"]["cheyne_stokes"]}
    }
    (tmp_path / f"{night.name}.events.csv").rename(written := tmp_path / "night.events.csv")
    assert_kept(
        "fields-of-studies.txt", fields([own_fields], "score --json") | file_fields(written)
    )


def test_training_and_releasing(ask):
    pytest.importorskip("optuna")
    workspace = ask.workspace
    simulated_cohort(workspace / "new", people=12, hours=1.1, seed=1, unrelated_labels=True)
    offered = ask("init", ".") | ask("run", "lab", "--dry-run")
    other = ("other", "--cohort=nights/cohort.csv", "--method=ecg-rhythm", "--quick")
    offered |= ask("run", *other, without=[".metrics."])  # they are metrics.json
    offered |= ask("compare", "lab", "other", without=[".metrics."])
    offered |= ask("release", "other", status=1)
    offered |= ask("drift", "new/cohort.csv", status=1) | ask("rollback") | ask("models")
    for line in (
        "git init",
        "git add params.yaml",
        "git commit --message=Start",
        "dvc config core.no_scm false",
    ):
        command(*line.split(), cwd=workspace)
    params = workspace / "params.yaml"
    params.write_text(params.read_text().replace("trees: 40\n", "trees: 50\n"))
    offered |= ask("retrain", "lab") | ask("review", "lab") | ask("explain", "lab", "--windows=50")
    offered |= ask("tune", "lab", "--trials=2", "--folds=1")
    offered |= file_fields(*workspace.glob("reports/lab/*"), *workspace.glob("reports/other/*"))
    assert_kept("fields-of-training.txt", offered)


def test_a_cpap_machines_record(tmp_path):
    write_session(tmp_path)
    write_machine_events(tmp_path, [(30, 12, "Central Apnea")])
    machine = apneaflow.score(tmp_path).to_dict()["machine"]
    checked = apneaflow_json("check", ".", cwd=tmp_path)["machine"]
    offered = fields(machine, "score --json[].machine") | fields(checked, "check --json.machine")
    assert_kept("fields-of-machines.txt", offered)


def test_a_trend(tmp_path):
    write_session(tmp_path / "nights", minutes=70)
    falls = range(100, 4000, 100)
    write_ring(
        tmp_path / "nights" / "ring.csv", EVENING.replace(year=2023), minutes=70, falls=falls
    )
    apneaflow_json("score", "nights", "--trend", "--jobs=1", "--out=.", cwd=tmp_path)
    assert_kept("fields-of-trends.txt", file_fields(tmp_path / "trend.json"))


def test_explanations_of_networks():
    """`explain --json` prints these as they are; tests/explain trains the networks."""
    kinds = (MaskedBand, Lesioning, LesionedKernel, Occlusion, OcclusionMap)
    offered = {
        f"{kind.__name__}.{each.name}" for kind in kinds for each in dataclasses.fields(kind)
    }
    assert_kept("fields-of-explanations.txt", offered)


def test_other_targets_and_several_cohorts(tmp_path):
    cohorts = [
        simulated_cohort(tmp_path / f"site-{n}", people=4, hours=1.1, seed=n) for n in (0, 1)
    ]
    offered = set()
    for target in ("event_type", "stage", "severity", "diagnosis"):
        own = {"cohorts": cohorts, "protocol": "cohorts", "windows": {"target": target}}
        trained = run_stages(tmp_path, "ecg-rhythm", name=target, model={"trees": 2}, **own)
        night = apneaflow.score(STORED[-1] / "beats.csv", model=trained.model)
        offered |= fields([night.to_dict()], "score --json")
        offered |= file_fields(*trained.context.reports.iterdir())
    assert_kept("fields-of-other-targets.txt", offered)
