"""The GitHub workflows: their form, and their own commands run in a scratch repository."""

import json
import shutil
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from ruamel.yaml import YAML

from apneaflow_flows.versioning.revisions import BASELINE
from support import CHECKOUT, command, edit_table, environment

WORKFLOWS = sorted((CHECKOUT / ".github" / "workflows").iterdir())
SET_UP = ".github/actions/set-up/action.yml"
RETRAIN = ".github/workflows/retrain.yml"
NEVER_RUN = (
    "{cohorts: [simulated], method: oximetry, recordings: [], seed: 0, quick: false, read: {}, "
    "protocol: {}, windows: {}, features: {}, model: {}}"
)


def test_they_follow_githubs_schema():
    check = ("check-jsonschema", "--builtin-schema")
    assert len(WORKFLOWS) == 4
    command(*check, "vendor.github-workflows", *WORKFLOWS, cwd=CHECKOUT)
    command(*check, "vendor.github-actions", SET_UP, cwd=CHECKOUT)


def test_zizmor_finds_nothing_serious():
    options = ("--offline", "--pedantic", "--min-severity", "medium", "--format", "json")
    assert json.loads(command("zizmor", *options, ".github", cwd=CHECKOUT).stdout) == []


class Job:
    """A fresh clone, as a runner has."""

    def __init__(self, origin, folder, env):
        command("git", "clone", origin, folder / "clone", cwd=folder)
        self.root, self.summary = folder / "clone", folder / "summary.md"
        self.env = env | {"RUNNER_TEMP": folder, "GITHUB_STEP_SUMMARY": self.summary}

    def step(self, file, name, status=0, **env):
        content = YAML().load(self.root / file)
        jobs = content["jobs"].values() if "jobs" in content else [content["runs"]]
        (script,) = [step["run"] for job in jobs for step in job["steps"] if step["name"] == name]
        shell = ("bash", "-eo", "pipefail", "-c", script)
        return command(*shell, cwd=self.root, status=status, env=self.env | env)

    def change(self, file, old, new):
        path = self.root / file
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))
        command("git", "commit", "--all", "--message", "A change", cwd=self.root)

    def review(self, status=0):
        self.step(SET_UP, "Pull")
        self.step(".github/workflows/review.yml", "Review", status, BASE="origin/HEAD")
        return self.summary.read_text()


@pytest.fixture(scope="module")
def origin(clinic, tmp_path_factory):
    """A repository whose nights, results and first release are in a DVC remote."""
    folder = tmp_path_factory.mktemp("hosted")
    (clinic.root / "README.md").write_text("Our models.")
    clinic.call("dvc", "remote", "add", "--default", "store", folder / "store")
    clinic.call("dvc", "add", clinic.cohort.parent)
    clinic.call("apneaflow", "retrain", "--jobs", "1")
    clinic.call("dvc", "push")
    clinic.call("git", "add", "--all")
    clinic.call("git", "commit", "--message", "First release")
    clinic.call("git", "clone", "--bare", ".", folder / "origin.git")
    return folder / "origin.git"


@pytest.fixture
def job(origin, tmp_path, prefect_env):
    # One process: starting more would take longer than these few nights do.
    return Job(origin, tmp_path, prefect_env | {"LOKY_MAX_CPU_COUNT": 1})


def test_a_docs_change_reruns_nothing(job):
    job.change("README.md", "Our", "The")
    review = job.review()
    assert "### lab: passes" in review and "Reran: nothing." in review
    assert "paired by subject: +0.000" in review


def test_a_parameter_change_reruns_train_onward(job):
    job.change("params.yaml", "trees: 60", "trees: 80")
    review = job.review()
    assert "Reran: train, evaluate, drift-report." in review
    assert "all folds against the base" in review


def test_a_regression_fails_the_job(job):
    job.change("params.yaml", "trees: 60", "trees: 1, leaves: 2")
    review = job.review(status=1)
    assert "against the base: the auc dropped" in review and "lab is refused" in review


def test_a_change_cannot_loosen_its_own_gate(job):
    job.change("params.yaml", "trees: 60", "trees: 12")
    job.change("params.yaml", "experiments:", "release: {margin: 0.5, floor: 0}\nexperiments:")
    review = job.review(status=1)
    assert "This change sets release.margin from 0.01 to 0.5" in review
    assert "the floor is 0.75" in review


def test_a_base_whose_metrics_cannot_be_read_fails_the_review(job, tmp_path):
    job.step(SET_UP, "Pull")
    lock = YAML().load(job.root / "dvc.lock")["stages"]["evaluate@lab"]["outs"]
    (digest,) = [each["md5"] for each in lock if each["path"].endswith("metrics.json")]
    (job.root / ".dvc" / "cache" / "files" / "md5" / digest[:2] / digest[2:]).unlink()
    command("dvc", "remote", "modify", "--local", "store", "url", tmp_path / "gone", cwd=job.root)
    job.step(".github/workflows/review.yml", "Review", 1, BASE="origin/HEAD")
    assert "The base's dvc.lock lists its metrics" in job.summary.read_text()


def test_a_team_that_approves_by_hand(job):
    job.step(SET_UP, "Pull")
    job.change("params.yaml", "trees: 60", "trees: 80")
    job.change("params.yaml", "experiments:", "release: {automatic: false}\nexperiments:")
    page, releases = job.root / "reports/lab/new-nights.html", job.root / "data/releases/lab"
    command("apneaflow", "run", "lab", cwd=job.root, env=job.env)
    page.write_text("An old page.")
    told = command("apneaflow", "retrain", cwd=job.root, env=job.env).stderr
    assert "awaits your approval" in told and not (releases / "v2").exists()
    assert "drift@lab" in told and page.read_text() != "An old page."

    approved = command("apneaflow", "release", "lab", cwd=job.root).stdout.splitlines()
    assert approved[-1].strip() == "Released as lab@2."
    assert all(line.strip() in told for line in approved[:-1])
    head = command("git", "rev-parse", "HEAD", cwd=job.root).stdout.strip()
    assert json.loads((releases / "v2" / "release.json").read_text())["git_commit"] == head


def test_a_remote_that_refuses_fails_the_set_up_and_a_new_experiment_does_not(job):
    class Refusing(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_error(403)

        do_HEAD = do_GET

    job.change("params.yaml", "experiments:\n", f"experiments:\n  new: {NEVER_RUN}\n")
    with HTTPServer(("127.0.0.1", 0), Refusing) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        config = f"""['remote "store"']\n    url = http://127.0.0.1:{server.server_port}"""
        assert "did not give all" in job.step(SET_UP, "Pull", 1, DVC_CONFIG=config).stdout
        server.shutdown()
    job.step(SET_UP, "Pull")


def test_without_a_remote_the_baseline_in_git_is_the_base_and_nothing_is_retrained(job):
    job.step(SET_UP, "Pull")
    metrics = json.loads((job.root / "reports/lab/metrics.json").read_text())
    (job.root / BASELINE).write_text(json.dumps({"lab": metrics | {"auc": metrics["auc"] + 0.02}}))
    for line in (
        "dvc remote remove store",
        "git rm --cached dvc.lock",
        f"git add {BASELINE} .dvc/config",
        "git commit --message=Baseline",
    ):
        command(*line.split(), cwd=job.root)
    job.step(".github/workflows/review.yml", "Review", 1, BASE="HEAD")
    assert "against the base: the auc dropped" in job.summary.read_text()
    assert "Nothing is retrained" in job.step(RETRAIN, "Retrain").stdout
    job.step(RETRAIN, "Store")


def test_this_repository_has_a_base_for_its_default_experiments():
    baseline = json.loads((CHECKOUT / BASELINE).read_text())
    assert [*baseline] == YAML().load(CHECKOUT / "params.yaml")["default"]
    assert all(each["auc"] > 0.9 and not each["simulated"] for each in baseline.values())


def test_retraining_stores_its_release_though_the_branch_moved_or_is_protected(
    origin, tmp_path, prefect_env
):
    origin = shutil.copytree(origin, tmp_path / "origin.git")
    env = prefect_env | {"LOKY_MAX_CPU_COUNT": 1, "GITHUB_REF_NAME": "main"}
    for name in ("job", "colleague", "bin"):
        (tmp_path / name).mkdir()
    job, colleague = (Job(origin, tmp_path / name, env) for name in ("job", "colleague"))
    job.step(SET_UP, "Pull")
    edit_table(job.root / "my nights" / "cohort.csv", lambda rows: rows.drop(index=0))
    command("dvc", "add", "my nights", cwd=job.root)
    command("git", "commit", "--all", "--message", "Withdraw a night", cwd=job.root)
    job.step(RETRAIN, "Retrain")
    colleague.change("README.md", "Our", "The")
    command("git", "push", cwd=colleague.root)

    # The first try meets a protected branch. `gh` would call GitHub, so a stand-in notes its call.
    protection, gh = origin / "hooks" / "update", tmp_path / "bin" / "gh"
    protection.write_text('#!/bin/sh\ncase "$1" in refs/heads/retrain-*) ;; *) exit 1 ;; esac\n')
    gh.write_text('#!/bin/sh\necho "gh $*"\n')
    for script in (protection, gh):
        script.chmod(0o755)
    told = job.step(RETRAIN, "Store", PATH=f"{gh.parent}:{environment()['PATH']}").stdout
    branches = command("git", "branch", "--format=%(refname:short)", cwd=origin).stdout.split()
    (proposed,) = [each for each in branches if each.startswith("retrain-")]
    assert f"gh pr create --head {proposed}" in told

    protection.unlink()
    command("git", "reset", "--hard", f"origin/{proposed}", cwd=job.root)
    command("git", "reset", "--soft", "HEAD~", cwd=job.root)
    job.step(RETRAIN, "Store")

    (tmp_path / "next").mkdir()
    later = Job(origin, tmp_path / "next", job.env)
    later.step(SET_UP, "Pull")
    newest = json.loads(command("apneaflow", "models", "--json", cwd=later.root).stdout)[0]
    assert (newest["version"], newest["status"], newest["problem"]) == (2, "current", None)
