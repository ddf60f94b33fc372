"""A newcomer's first commands."""

import re
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from importlib import metadata
from importlib.util import find_spec

from apneaflow.pipeline.params_file import ParamsFile
from support import apneaflow_json, command, read_predictions, snapshot


def test_with_no_data_in_reach_a_bare_run_says_so_and_runs_the_demo(tmp_path, open_page):
    command("apneaflow", "init", "work", cwd=tmp_path)
    ended = command("apneaflow", "run", "--quick", cwd=tmp_path / "work")  # on its own server
    first, server, *others = ended.stderr.splitlines()
    assert "Prefect: using a server of its own" in server
    assert "apnea-ecg cannot be reached" in first
    assert all("@demo: " in line for line in others)
    assert "SIMULATED" in ended.stdout and "QUICK" in ended.stdout
    assert list(ParamsFile(tmp_path / "work" / "params.yaml").parse()[1]) == ["demo"]
    reports = tmp_path / "work" / "reports" / "demo"
    assert "SIMULATED" in open_page(reports / "quality.html").inner_text("main")
    page = open_page(reports / "report.html")
    assert "SIMULATED" in page.inner_text("main")
    assert re.search(r"Accuracy +(\S+)", ended.stdout)[1] in page.inner_text(".cards")
    assert page.locator("h2").all_inner_texts() == [
        *("Metrics", "Confusion by sleep stage", "AHI", "Label audit", "Each subject"),
        *("Data quality", "Drift", "The saved model"),
    ]
    assert page.locator("figure svg").count() == 5


def test_a_host_that_refuses_is_named_and_the_demo_does_not_run(tmp_path):
    class Refusing(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_error(403)

    command("apneaflow", "init", ".", cwd=tmp_path)
    with HTTPServer(("127.0.0.1", 0), Refusing) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        env = {"APNEAFLOW_PHYSIONET": f"http://127.0.0.1:{server.server_port}"}
        told = command("apneaflow", "run", cwd=tmp_path, env=env, status=2).stderr
        server.shutdown()
    assert "403" in told and not (tmp_path / "reports" / "demo").exists()


def test_a_bare_run_trains_on_apnea_ecg_and_its_model_scores_a_raw_ecg(
    tmp_path, mirror, prefect_env
):
    command("apneaflow", "init", ".", cwd=tmp_path)
    env = prefect_env | {"APNEAFLOW_MIRROR": mirror}
    found = apneaflow_json("run", "--quick", cwd=tmp_path, env=env)
    official, by_person = (each["metrics"] for each in found["experiments"])
    assert (official["windows"], official["nights"], official["nights_set_aside"]) == (
        17_268,
        35,
        0,
    )
    assert (by_person["nights"], by_person["people"]) == (70, 31)
    assert official["test_people_also_trained_on"] > by_person["test_people_also_trained_on"] == 0
    assert official["accuracy"] > 0.88 and by_person["accuracy"] > 0.84

    rows = read_predictions(tmp_path / "reports" / "apnea-ecg-official")
    assert round((rows.label == rows.predicted).mean(), 6) == official["accuracy"]
    assert rows.predicted.isna().any()
    assert rows.iloc[1, :6].tolist() == ["apnea-ecg", "x01", rows.subject[0], 1, 60, 60]
    folds = (
        read_predictions(tmp_path / "reports" / "apnea-ecg-subjects")
        .groupby("recording")
        .fold.first()
    )
    assert (folds.x22, folds.x33, folds.c05) == (folds.x35, folds.x34, folds.c06)

    ecg = mirror / "recordings" / "ecg" / "a01"
    (night,) = apneaflow_json("score", ecg, "--model", "apnea-ecg-subjects", cwd=tmp_path)
    assert len(night["windows"]) == 261
    assert sum(window["probability"] > 0.5 for window in night["windows"]) > 220


def test_a_new_workspace_has_no_stage_that_never_ran_and_pins_what_ci_installs(tmp_path):
    command("apneaflow", "init", ".", "--git", "--workflows", cwd=tmp_path)
    before = (tmp_path / "params.yaml").read_text()
    assert command("dvc", "status", "--json", cwd=tmp_path).stdout.strip() == "{}"
    assert "train@demo" in apneaflow_json("run", "demo", "--dry-run", cwd=tmp_path)["would_run"]
    assert (tmp_path / "params.yaml").read_text() == before
    own, *pins = (tmp_path / "requirements.txt").read_text().splitlines()
    assert {f"{name}=={metadata.version(name)}" for name in ("numpy", "dvc", "prefect")} < {*pins}
    assert ("deep" in own) == all(map(find_spec, ("torch", "optuna", "onnxscript")))


def test_git_takes_no_nights_scores_from_a_workspace(tmp_path):
    command("apneaflow", "init", ".", "--git", cwd=tmp_path)
    command("apneaflow", "score", "--example", cwd=tmp_path)
    assert (tmp_path / "apneaflow-scores" / "example.html").is_file()
    added = command("git", "add", "--all", "--dry-run", cwd=tmp_path).stdout
    assert "params.yaml" in added and "example" not in added


def test_init_twice_changes_nothing_and_leaves_other_pipelines_alone(tmp_path):
    command("apneaflow", "init", "work", cwd=tmp_path)
    (tmp_path / "work" / "params.yaml").write_text("experiments: {}\n")
    before = snapshot(tmp_path)
    assert apneaflow_json("init", "work", cwd=tmp_path)["added"] == []
    assert snapshot(tmp_path) == before
    assert "analytics = false" in (tmp_path / "work" / ".dvc" / "config").read_text().lower()
    (tmp_path / "dvc.yaml").write_text("stages: {}\n")
    assert "another pipeline" in command("apneaflow", "init", ".", cwd=tmp_path, status=2).stderr
