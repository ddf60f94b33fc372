"""After a kill or a failed write, the next run needs no clean-up and gives the same result."""

import json
import re
import shutil
import signal
import sys

import pytest

from apneaflow.release.store import released_folder
from apneaflow.scoring.saved_model import SavedModel
from apneaflow.shared.workspace import Workspace
from support import snapshot

# The command line, killed just before the rename that ends a write, or just after DVC has
# emptied a file to rewrite it.
KILLED_AT = """
import os, signal, sys
from apneaflow_flows.cli.main import main

ending = sys.argv.pop(1)

def kill(event, arguments):
    path = str(arguments[event == "os.rename"]) if event in ("os.rename", "open") else ""
    if path.endswith(ending) and "apneaflow-undo" not in path:
        if event == "open":
            if not arguments[2] & os.O_TRUNC:
                return
            os.truncate(path, 0) if os.path.exists(path) else os.mknod(path)
        os.kill(os.getpid(), signal.SIGKILL)

sys.addaudithook(kill)
main()
"""
FULL_IN_TRAINING = """
import errno, os, sys
from apneaflow_flows.cli.main import main

def refuse(event, arguments):
    if event == "open" and "data/models" in str(arguments[0]) and arguments[2] & os.O_CREAT:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), arguments[0])

sys.addaudithook(refuse)
main()
"""
ENDS_OF_STAGES = {
    "acquire": "lab/cohort",
    "validate": "lab/validation.json",
    "segment": "lab/windows",
    "featurize": "lab/features",
    "train": "models/lab",
    "evaluate": "lab/metrics.json",
    "drift-report": "lab/report.html",
}


def results(lab):
    found = snapshot(lab.reports) | snapshot(lab.model) | snapshot(lab.root / "data/experiments")
    return found, (lab.root / "dvc.lock").read_text(), [*lab.root.glob("data/**/.*.partial")]


def current_release(lab):
    return SavedModel(released_folder(Workspace(lab.root), "lab")).name


def kill(lab, ending, *arguments):
    program = (sys.executable, "-c", KILLED_AT, ending, *arguments, "lab", "--jobs", "1")
    return lab.call(*program, status=-signal.SIGKILL).stderr


@pytest.fixture(scope="module")
def whole(clinic):
    """The results of a run that nothing disturbed, which are released."""
    clinic.run()
    clinic.call("apneaflow", "release", "lab", "--jobs", "1")
    return results(clinic)


def forget(lab):
    for folder in ("data/cache", "data/experiments", "data/models", "reports/lab"):
        shutil.rmtree(lab.root / folder)


def test_a_kill_in_each_stage(clinic, whole):
    forget(clinic)
    before = []
    for stage, ending in ENDS_OF_STAGES.items():
        assert re.findall(r"^(\S+)@lab: ", kill(clinic, ending, "run"), re.MULTILINE) == before
        assert current_release(clinic) == "lab@1"
        before = [stage]
    kill(clinic, "dvc.lock", "run")
    clinic.run()
    assert results(clinic) == whole


def test_a_failed_write(clinic, whole):
    forget(clinic)
    limited = "ulimit -f 64; exec apneaflow run lab --jobs 1"
    assert "Is the disk full" in clinic.call("bash", "-c", limited, status=2).stderr
    program = (sys.executable, "-c", FULL_IN_TRAINING, "run", "lab", "--jobs", "1")
    assert clinic.call(*program, status=2).stderr.endswith(": No space left on device\n")
    assert current_release(clinic) == "lab@1"
    (clinic.root / ".dvc" / "tmp" / "rwlock").write_text('{"wri')
    clinic.run()
    assert results(clinic) == whole


def test_a_kill_at_each_step_of_a_release(clinic, whole):
    clinic.run("--set", "model.trees=70")
    for ending in ("lab/v2", "v2.dvc", "lab/current.json"):
        kill(clinic, ending, "release")
        assert current_release(clinic) == "lab@1"
    clinic.call("apneaflow", "release", "lab", "--jobs", "1")
    assert current_release(clinic) == "lab@2"
    left = {path.name for path in (clinic.root / "data/releases/lab").iterdir()}
    assert left == {".gitignore", "current.json", "v1", "v1.dvc", "v2", "v2.dvc"}
    status = json.loads(clinic.call("dvc", "status", "--json").stdout)
    assert status == {"fingerprint@lab": ["always changed"]}
