"""The commands of docs/serving.md, typed into a shell as they are written."""

import json
import shutil
import socket

import pytest

from apneaflow.formats.csv_out import write_csv
from apneaflow.release.store import Releases
from apneaflow.service.store.opening import open_store
from apneaflow.service.store.prediction_log import read_log
from manual.pages import commands
from promises.stored_work import STORED, unpack_workspace
from service.servers import release, serving, write_night
from support import CHECKOUT, command, running, wait_for


def test_from_a_release_to_a_service_and_its_backup(tmp_path):
    if not shutil.which("curl"):
        pytest.skip("needs curl")
    folder = unpack_workspace(STORED[-1], tmp_path / "home")
    release(Releases(folder / "data" / "releases" / "mine"), "oximetry")
    write_night(folder.parent / "night.edf", ("ecg", "spo2"), hours=2)
    stages = ["start_s", "duration_s", "stage"], [(0, 7200, "n2")]
    write_csv(folder.parent / "hypnogram.csv", *stages)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = str(probe.getsockname()[1])
    written = commands(CHECKOUT / "docs" / "serving.md")
    tokens, serve, health, score, *later = (line.replace("8000", port) for line in written)

    def typed(line):
        return command("bash", "-c", line, cwd=folder, env={"NO_PROXY": "*"}).stdout

    typed(tokens)
    log = tmp_path / "log"
    with running("bash", "-c", serve.replace("&", "--jobs 1"), cwd=folder, log=log):
        wait_for(lambda: "Serving" in log.read_text(), log)
        assert json.loads(typed(health))["model"] == "mine@1"
        typed(score)
        assert json.loads((folder / "night.json").read_text())["time_basis"] == "sleep"
        store = open_store(folder / "apneaflow-store")
        wait_for(lambda: len([*read_log(store)]) == 2, log)
        kept = json.loads(typed(score.replace("/v1/score > night.json", "/v1/nights")))
        said = "".join(map(typed, later))
    assert "ecg-rhythm-net in the shadow of mine@1" in said and "against mine@1" in said
    with serving(tmp_path, "--model", "oximetry", store=folder / "backup") as restored:
        assert restored.settled(kept["id"])["state"] == "scored"
