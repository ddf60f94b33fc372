"""The commands of the README and the guides, typed into a shell as they are written."""

import shutil
import socket
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from apneaflow.acquire.simulation.night import simulate_night
from apneaflow.acquire.simulation.params import SimulationParams
from apneaflow.formats.csv_out import write_csv
from manual.example_method import install_example_method
from manual.pages import PAGES, README, blocks, commands
from support import (
    CHECKOUT,
    command,
    running,
    simulated_cohort,
    unmarked_cohort,
    wait_for,
)

DOCS = CHECKOUT / "docs"
# They make and enter this very environment. flows/test_first_run.py does what `make run` does.
SET_UP = ("make run", "make test", ". .venv/bin/activate")
# Programs that go on until they are stopped, and what each says once it is up.
SERVERS = {
    "dask scheduler": "Scheduler at",
    "dask worker": "Registered to",
    "apneaflow schedule": "Serving",
}
FEWER = {"apneaflow tune mine": "apneaflow tune mine --trials 2"}
# What shows that a page's commands did their work, from the folder that they end in.
BEFORE_TRAINING = {
    "scoring.md": "results/summary.csv",
    "formats/cohort-file.md": "reports/*-quality.html",
}
AFTER_TRAINING = {
    "evaluation.md": "reports/compare.html",
    "tune-and-explain.md": "reports/mine/explain.html",
    "releases.md": "data/releases/mine/v2/release.json",
    "cluster.md": "reports/mine/report.html",
    "adding-a-method.md": "reports/swing/report.html",
}
# Followed by the tests of what they describe.
ELSEWHERE = ("serving.md", "manual-scoring.md", "data-quality.md", "monitoring.md")


def follow(page, folder, env):
    """Returns the folder that the page's commands end in."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        changes = FEWER | {"8786": str(probe.getsockname()[1])}
    with ExitStack() as servers:
        for number, line in enumerate(each for each in commands(page) if each not in SET_UP):
            for written, meant in changes.items():
                line = line.replace(written, meant)
            if ready := SERVERS.get(" ".join(line.split()[:2])):
                log, program = folder.parent / f"{number}.log", ("bash", "-c", line.rstrip("&"))
                server = servers.enter_context(running(*program, cwd=folder, log=log, env=env))
                await_text(ready, log, server)
            else:
                said = command("bash", "-c", f"{line} && echo && pwd", cwd=folder, env=env).stdout
                folder = Path(said.splitlines()[-1])
    return folder


def await_text(text, log, server):
    wait_for(lambda: text in log.read_text() or server.poll() is not None, log)
    assert text in log.read_text()


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """The files that the manual takes its reader to have."""
    folder, inputs = tmp_path_factory.mktemp("files"), ("beats", "spo2")
    unmarked_cohort(folder / "nights", people=13, hours=1.25, inputs=inputs)
    simulated_cohort(folder / "new", people=2, hours=1.25, inputs=inputs, seed=1)
    simulated_cohort(folder, people=3, hours=2, inputs=("ecg", "spo2"), seed=2)
    shutil.copy(folder / "sim003-1.edf", folder / "night.edf")
    shutil.copy(folder / "sim003-1_stages.csv", folder / "hypnogram.csv")
    (spo2,) = simulate_night(2, inputs=["spo2"], params=SimulationParams(hours=2, seed=2)).channels
    write_csv(folder / "oximeter.csv", ["Time (s)", "SpO2"], enumerate(spo2.samples.tolist()))
    return folder


@pytest.fixture(scope="module")
def env(tmp_path_factory, prefect_env):
    return prefect_env | {"PYTHONPATH": install_example_method(tmp_path_factory.mktemp("site"))}


@pytest.fixture(scope="module")
def trained(tmp_path_factory, files, env):
    folder = shutil.copytree(files, tmp_path_factory.mktemp("trained") / "home")
    return follow(DOCS / "training.md", folder, env)


def test_every_page_with_commands_is_followed():
    followed = {"training.md", "formats.md", *BEFORE_TRAINING, *AFTER_TRAINING, *ELSEWHERE}
    followed.add("new-site.md")  # by sites/test_real_cohorts.py
    others = [page for page in PAGES if page.parent.name != "methods"]  # see test_method_pages.py
    assert {page.relative_to(DOCS).as_posix() for page in others if commands(page)} == followed


def test_the_readme(tmp_path, env):
    page = follow(README, tmp_path, env) / "apneaflow-scores" / "example.html"
    assert "Model: first." in page.read_text() and "SIMULATED" in page.read_text()


def test_training(trained):
    assert (trained / "apneaflow-scores" / "night.html").is_file()
    assert any((trained.parent / "store").iterdir())


@pytest.mark.parametrize(("page", "result"), BEFORE_TRAINING.items())
def test_a_page_that_needs_no_workspace(tmp_path, files, env, page, result):
    folder = shutil.copytree(files, tmp_path / "home")
    assert any(follow(DOCS / page, folder, env).glob(result))


@pytest.mark.parametrize(("page", "result"), AFTER_TRAINING.items())
def test_a_page_that_goes_on_from_training(tmp_path, trained, env, page, result):
    folder = shutil.copytree(trained.parent, tmp_path / "home") / trained.name
    assert any(follow(DOCS / page, folder, env).glob(result))


def test_the_formats_page_shows_what_check_prints(tmp_path):
    simulated_cohort(tmp_path, people=1, hours=1, inputs=("ecg", "spo2"))
    (tmp_path / "sim001-1.edf").rename(tmp_path / "night.edf")
    (line,), (shown,) = commands(DOCS / "formats.md"), blocks(DOCS / "formats.md", "text")
    assert command("bash", "-c", line, cwd=tmp_path).stdout == shown


def test_the_python_page(tmp_path, files):
    script, steps = blocks(DOCS / "python.md", "python")
    folder = shutil.copytree(files, tmp_path / "home")
    assert command(sys.executable, "-c", script, cwd=folder).stdout.startswith("scored ")
    assert (folder / "results" / "night.html").is_file()
    simulated_cohort(tmp_path, people=3, hours=1.5, inputs=("airflow", "effort", "spo2"))
    (tmp_path / "sim003-1.edf").rename(tmp_path / "night.edf")
    before, after = map(float, command(sys.executable, "-c", steps, cwd=tmp_path).stdout.split())
    assert 0 < before != after
