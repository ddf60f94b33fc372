"""A mistake gives a short error that names its cause, and leaves earlier results whole."""

import shutil

import pytest

from apneaflow.shared.workspace import Workspace
from apneaflow_flows.versioning.dvc_bridge import open_pipeline
from support import command, edit_table, snapshot


@pytest.fixture
def fails(lab):
    def run_and_fail(*arguments, status=2, **env):
        before = snapshot(lab.model), snapshot(lab.reports)
        ended = lab.call("apneaflow", "run", "lab", "--jobs", "1", *arguments, status=status, **env)
        after = snapshot(lab.model), snapshot(lab.reports)
        for results in (before[1], after[1]):  # these describe the cohort that was just tried
            results.pop(lab.reports / "quality.html")
            results.pop(lab.reports / "quality-refused.html", None)
        assert after == before
        progress, message = ended.stderr.split("Error: ")
        expected = ("@lab: ", "Warning: ", "Prefect: using ")
        assert all(any(text in line for text in expected) for line in progress.splitlines())
        assert len(message.splitlines()) <= 5
        return message

    return run_and_fail


@pytest.fixture
def other(lab, tmp_path):
    """The arguments that point the experiment at a changed copy of its cohort."""

    def changed(change):
        cohort = shutil.copytree(lab.cohort.parent, tmp_path / "other") / "cohort.csv"
        edit_table(cohort, change)
        return "--cohort", cohort, "--method", "ecg-rhythm"

    return changed


def test_mistakes_in_the_call_stop_before_any_work(lab, fails, other):
    before = (lab.root / "params.yaml").read_bytes()
    assert "Did you mean 'trees'" in fails("--set", "model.tres=3")
    assert "Unknown method 'ecg'" in fails("--cohort", "simulated", "--method", "ecg")
    assert "Did you mean 'apnea-ecg'" in fails("--cohort", "apneaecg", "--method", "ecg-rhythm")
    assert "none.csv is missing" in fails("--cohort", "none.csv", "--method", "ecg-rhythm")
    assert "no experiment 'dem'. Did you mean 'demo'" in fails("dem")
    assert "gone.csv is missing" in fails(
        *other(lambda rows: rows.replace("sim003-1_beats.csv", "gone.csv"))
    )
    assert (lab.root / "params.yaml").read_bytes() == before


def test_a_cohort_of_one_class(fails, other, tmp_path):
    (tmp_path / "normal.csv").write_text("start_s,apnea\n0,0\n60,0\n120,0\n")
    arguments = other(lambda rows: rows.assign(events=tmp_path / "normal.csv"))
    assert "only one class" in fails(*arguments, status=1)


def test_one_person_under_subjects(fails, other):
    assert "at least two subjects" in fails(*other(lambda rows: rows.assign(subject="me")))


def test_a_duplicate_across_people_fails_validation(lab, fails, other):
    arguments = other(lambda rows: rows.replace("sim003-1_beats.csv", "sim002-1_beats.csv"))
    assert "sim003-1: duplicates another subject's signal" in fails(*arguments, status=1)
    assert "The cohort fails" in (lab.reports / "quality-refused.html").read_text()


def test_a_bad_checksum(fails, mirror, tmp_path):
    copy = tmp_path / "physionet" / "apnea-ecg"
    shutil.copytree(mirror / "physionet" / "apnea-ecg", copy, copy_function=shutil.copyfile)
    (copy / "1.0.0" / "a02.qrs").write_bytes(b"spoiled")
    message = fails("--cohort", "apnea-ecg", "--method", "ecg-rhythm", APNEAFLOW_MIRROR=tmp_path)
    assert "a02.qrs" in message and "checksum" in message


def test_a_configured_prefect_server_that_is_down(fails):
    arguments = ("--cohort", "simulated", "--method", "ecg-rhythm")
    assert "does not answer" in fails(*arguments, PREFECT_API_URL="http://127.0.0.1:9/api")


def test_a_second_run_at_once_is_refused(lab, fails):
    with open_pipeline(Workspace(lab.root)):
        assert "Another run" in fails()


def test_outside_a_workspace(tmp_path):
    assert "apneaflow init" in command("apneaflow", "run", cwd=tmp_path, status=2).stderr
