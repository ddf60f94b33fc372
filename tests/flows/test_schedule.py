"""A team leaves it running: on a real Prefect server, with its scheduler."""

import itertools
import json
import re
import shutil
from contextlib import ExitStack, suppress
from datetime import datetime

import httpx
import psutil
import pytest

from apneaflow.shared.workspace import Workspace
from apneaflow_flows.versioning.dvc_bridge import open_pipeline
from support import edit_table, running, unmarked_cohort, wait_for
from webhook import listening

EVERY_TEN_SECONDS = "* * * * * */10"
ARTIFACTS = ("quality", "drift", "metrics", "gate")


class Server:
    def __init__(self, log):
        self.log = log
        self.address = wait_for(lambda: re.search(r"UI: (\S+)", log.read_text()), log)[1]

    def list(self, kind):
        return httpx.post(f"{self.address}/api/{kind}/filter", json={}, timeout=60).json()

    def runs(self, state):
        wanted = {"flow_runs": {"state": {"name": {"any_": [state]}}}}
        return httpx.post(f"{self.address}/api/flow_runs/filter", json=wanted, timeout=60).json()

    def told(self, text):
        return wait_for(lambda: text in self.log.read_text(), self.log)


def alive(processes, command=""):
    found = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            running = process.is_running() and process.status() != psutil.STATUS_ZOMBIE
            if running and command in " ".join(process.cmdline()):
                found.append(process)
    return found


def swap_in(lab, cohort):
    """The list changes last and at once, as a run may start at any moment."""
    for path in cohort.parent.iterdir():
        if not lab.cohort.with_name(path.name).exists():
            shutil.copy(path, lab.cohort.parent)
    shutil.copyfile(cohort, lab.cohort.with_suffix(".new")).replace(lab.cohort)


def test_from_new_nights_to_a_release_a_refusal_and_a_rollback(clinic, tmp_path):
    def ask(*arguments, **options):
        return json.loads(clinic.call("apneaflow", *arguments, "--json", **options).stdout)

    def predictions():
        night = clinic.cohort.with_name("sim007-1_beats.csv")
        (scored,) = ask("score", night, "--model", "lab", "--out", tmp_path)
        return scored["model"], scored["windows"]

    assert "stale" in ask("release", "lab", status=1)["reasons"][0]
    clinic.run()
    assert ask("release", "lab", "--jobs", "1")["version"] == 1
    first = predictions()

    log, env = tmp_path / "schedule.log", {"PREFECT_RUNNER_POLL_FREQUENCY": 2}
    arguments = ("schedule", "--cron", EVERY_TEN_SECONDS, "--port", "0", "--jobs", "2")
    arguments += ("--retries", "10", "--retry-delay", "3")
    more = unmarked_cohort(tmp_path / "more", people=16, hours=1.5)
    swap_in(clinic, more)
    with (
        listening() as hook,
        ExitStack() as lock,
        running(
            "apneaflow", *arguments, "--notify", hook.url, cwd=clinic.root, log=log, env=env
        ) as schedule,
    ):

        def processes(command=""):
            return alive(psutil.Process(schedule.pid).children(recursive=True), command)

        lock.enter_context(open_pipeline(Workspace(clinic.root)))
        server = Server(log)
        server.told("The workspace is in use.")
        lock.close()
        workers = wait_for(lambda: processes("LokyProcess"), log)
        server.told("Released as lab@2.")
        assert "featurize@lab: 2 of 16 nights computed" in log.read_text()
        wait_for(lambda: server.runs("Completed"), log)
        assert not alive(workers)
        second = predictions()

        edit_table(more, lambda rows: rows.assign(events=[*rows.events[1:], rows.events[0]]))
        swap_in(clinic, more)
        server.told("gate@lab: lab is refused")
        (refused, *_) = wait_for(lambda: server.runs("Failed"), log)
        assert "The gate refused lab" in refused["state"]["message"]
        assert hook.events().count("refusal") == 1 and "failure" not in hook.events()
        assert server.runs("Skipped")

        ended = sorted(
            (datetime.fromisoformat(run["start_time"]), datetime.fromisoformat(run["end_time"]))
            for run in server.runs("Completed") + server.runs("Failed")
        )
        assert all(one[1] <= later[0] for one, later in itertools.pairwise(ended))
        tasks = {task["name"] for task in server.list("task_runs")}
        assert {f"{step}@lab" for step in ("acquire", "drift", "train", "gate")} <= tasks
        shown = [(each["key"], each["data"]) for each in server.list("artifacts") if each["key"]]
        assert {key for key, _ in shown} == {f"{kind}-lab" for kind in ARTIFACTS}
        assert any("paired by subject" in text and "Released as lab@2" in text for _, text in shown)
        assert "<script" in httpx.get(server.address, follow_redirects=True).text
        stored = [server.list(kind) for kind in ("deployments", "flow_runs", "logs")]
        assert hook.secret not in str(stored) + log.read_text()

        def kill_the_run():  # again and again, as one may be caught when it has just ended
            for run in processes("spawn_main"):
                with suppress(psutil.NoSuchProcess):
                    run.kill()

        wait_for(lambda: "failure" in hook.events() or kill_the_run(), log)
        assert "sim0" not in str(hook.heard)

        swap_in(clinic, unmarked_cohort(tmp_path / "more again", people=18, hours=1.5))
        server.told("acquire@lab: 18 nights")
        wait_for(lambda: processes("LokyProcess"), log)
        left, trained = processes(), log.read_text().count("train@lab:")
        schedule.kill()
        wait_for(lambda: not alive(left), log)
        assert log.read_text().count("train@lab:") == trained
    assert "Traceback" not in log.read_text()

    assert (first[0], second[0]) == ("lab@1", "lab@2") and first[1] != second[1]
    assert predictions() == second
    assert ask("rollback") == {"name": "lab", "previous": 2, "current": 1}
    assert predictions() == first
    listed = [(row["name"], row["version"], row["status"]) for row in ask("models")]
    assert listed[:2] == [("lab", 2, "withdrawn"), ("lab", 1, "current")]
    card = (clinic.root / "data/releases/lab/v2/card.md").read_text()
    assert "## Limits" in card and "Against lab@1" in card

    swap_in(clinic, unmarked_cohort(tmp_path / "mended", people=16, hours=1.5))
    (again,) = ask("retrain", "--jobs", "1")
    assert "train@lab" in again["ran"] and again["gate"] is None
    assert predictions() == first


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--cron", "nightly"), "no cron schedule"),
        (("--timezone", "Mars"), "no time zone"),
        (("--notify", "slack-webhook/nobody"), "cannot be loaded"),
    ],
)
def test_a_bad_schedule(clinic, arguments, cause):
    assert cause in clinic.call("apneaflow", "schedule", *arguments, status=2).stderr
