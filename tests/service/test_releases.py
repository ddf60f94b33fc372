"""`--model NAME` follows the current release."""

import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import apneaflow
from apneaflow.release.store import Releases
from apneaflow.service.following import Follower
from apneaflow.service.store.opening import open_store
from apneaflow.shared.errors import InputError
from promises.stored_work import STORED, unpack_workspace
from service.servers import release, serving
from support import command, wait_for


@pytest.fixture
def workspace(tmp_path, monkeypatch):
    monkeypatch.chdir(root := unpack_workspace(STORED[-1], tmp_path))
    return root


@pytest.fixture
def store(tmp_path):
    return open_store(tmp_path / "store", create=True)


def cut_graph(folder):
    graph = next(folder.glob("*.onnx"))
    graph.chmod(0o644)
    graph.write_bytes(graph.read_bytes()[:100])


def test_releases_rollbacks_and_damage_under_load_fail_no_request(workspace, night):
    releases = Releases(workspace / "data" / "releases" / "line")
    release(releases, "oximetry")
    answers, done = [], threading.Event()
    with serving(workspace, "--model", "line") as server, ThreadPoolExecutor(2) as threads:

        def load():
            while not done.wait(0.3) and len(answers) < 500:
                answers.append(server.score(night))

        def in_service():
            answers.append(answer := server.score(night))
            return answer["model"]

        callers = [threads.submit(load) for _ in range(2)]
        try:
            assert in_service() == "line@1"
            release(releases, "breathing")
            assert in_service() == server.get("/healthz")["model"] == "line@2"
            command("apneaflow", "rollback", "line", cwd=workspace)
            assert in_service() == "line@1"

            release(releases, "oximetry", damage=cut_graph)
            assert in_service() == "line@1"
            health = server.get("/healthz")
            assert (health["status"], health["model"]) == ("degraded", "line@1")
            assert "line@3" in health["problems"][0] and str(workspace) not in str(health)
            assert server.metric("apneaflow_model_damaged") == 1

            release(releases, "breathing")
            wait_for(lambda: server.get("/healthz")["status"] == "ok")
            assert in_service() == "line@4"
            assert server.metric("apneaflow_model_info") == 1
            assert server.metric("apneaflow_model_info", model="line@4") == 1
        finally:
            done.set()
        for caller in callers:
            caller.result()
    for name, ahi in {(answer["model"], answer["ahi"]) for answer in answers}:
        assert apneaflow.score(night, model=name).ahi == ahi


@pytest.mark.parametrize(
    "damage",
    [
        cut_graph,
        shutil.rmtree,
        lambda folder: (folder / "release.json").unlink(),
        lambda folder: (folder / "manifest.json").unlink(),
    ],
)
def test_a_damaged_release_leaves_the_one_before_also_at_a_start(tmp_path, store, damage):
    releases = Releases(tmp_path / "line")
    release(releases, "oximetry")
    running = Follower(str(releases.root), store)
    release(releases, "oximetry", damage=damage)
    for follower in (running, Follower(str(releases.root), store)):
        assert follower.current().name == "line@1" and "line@2" in follower.problem


def test_a_shipped_name_is_taken_over_by_its_release_and_never_falls_back(workspace, store):
    follower = Follower("breathing", store)
    assert follower.current().name == "breathing"
    release(releases := Releases(workspace / "data" / "releases" / "breathing"), "oximetry")
    assert follower.current().name == "breathing@1"
    shutil.rmtree(releases.root)
    model = follower.current()
    assert follower.problem and apneaflow.load_model(model.folder).name == "breathing@1"


def test_it_does_not_start_without_a_sound_model(tmp_path, store):
    release(releases := Releases(tmp_path / "line"), "oximetry", damage=cut_graph)
    for reference in (str(releases.root), "absent", str(tmp_path)):
        with pytest.raises(InputError):
            Follower(reference, store)


def test_load_model_opens_the_folder_of_a_name_outside_any_workspace(tmp_path):
    releases = Releases(tmp_path / "line")
    release(releases, "oximetry")
    release(releases, "breathing")
    assert apneaflow.load_model(releases.root).name == "line@2"
    assert apneaflow.load_model(f"{releases.root}@1").method == "oximetry"
    with pytest.raises(InputError, match="no version 3"):
        apneaflow.load_model(f"{releases.root}@3")
