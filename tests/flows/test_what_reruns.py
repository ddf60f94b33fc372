import json
import os
import re
import shutil
from importlib import metadata

import httpx
import pytest

from support import CHECKOUT, command, edit_table, simulated_cohort, snapshot

STAGES = ["acquire", "validate", "segment", "featurize", "train", "evaluate", "drift-report"]


def test_the_first_run_is_one_prefect_task_a_stage(lab):
    assert lab.first_run[0] == STAGES
    tasks = httpx.post(f"{lab.env['PREFECT_API_URL']}/task_runs/filter", json={}).json()
    ended = {task["name"] for task in tasks if task["state_type"] == "COMPLETED"}
    assert {f"{stage}@lab" for stage in STAGES[:-1]} <= ended  # the last record may be on its way


def test_only_our_own_lines_reach_the_user(lab):
    server, *stages = lab.first_run[1].splitlines()
    assert server.startswith("Prefect: using the server at")
    assert [line.split("@")[0] for line in stages] == STAGES


def test_a_run_with_nothing_to_do_needs_no_prefect_and_leaves_the_lock_file(lab):
    (lab.root / "README.md").write_text("Notes.")
    for path in lab.cohort.parent.iterdir():
        path.touch()
    before = (lab.root / "dvc.lock").read_bytes()
    ran, _ = lab.run(PREFECT_API_URL="http://127.0.0.1:9/api")
    assert ran == []
    assert (lab.root / "dvc.lock").read_bytes() == before


def test_a_dry_run_names_the_stages_and_changes_nothing(lab):
    before = [(lab.root / name).read_bytes() for name in ("dvc.lock", "params.yaml")]
    ended = lab.call("apneaflow", "run", "lab", "--dry-run", "--json", "--set", "model.trees=9")
    assert json.loads(ended.stdout)["would_run"] == [f"{stage}@lab" for stage in STAGES[4:]]
    assert [(lab.root / name).read_bytes() for name in ("dvc.lock", "params.yaml")] == before


def test_stages_keep_their_names_from_a_folder_within(lab):
    arguments = ("apneaflow", "run", "lab", "--dry-run", "--json", "--set", "model.trees=9")
    ended = command(*arguments, cwd=lab.cohort.parent)
    assert json.loads(ended.stdout)["would_run"][0] == "train@lab"


def test_a_model_parameter_reruns_train_onward(lab):
    assert lab.run("--set", "model.trees=20")[0] == STAGES[4:]


def test_an_added_or_changed_night_costs_that_nights_features(lab, tmp_path):
    larger = simulated_cohort(tmp_path, people=9, hours=1)
    shutil.copytree(larger.parent, lab.cohort.parent, dirs_exist_ok=True)
    ran, told = lab.run()
    assert ran == STAGES
    assert "(1 read)" in told and "1 of 9 nights computed" in told

    edit_table(lab.cohort.parent / "sim002-1_beats.csv", lambda beats: beats.drop(index=500))
    assert "1 of 9 nights computed" in lab.run()[1]


def test_a_suite_reruns_validate_and_reads_no_night(lab):
    suite = lab.root / "data" / "expectations" / "size.json"
    suite.parent.mkdir()
    enough = {"type": "expect_table_row_count_to_be_between", "kwargs": {"min_value": 5}}
    suite.write_text(json.dumps({"name": "size", "expectations": [enough]}))
    ran, told = lab.run()
    assert ran == ["validate", "drift-report"] and "(0 read)" in told
    history = snapshot(lab.root / "reports" / "gx")
    assert lab.run(PREFECT_API_URL="http://127.0.0.1:9/api")[0] == []
    assert snapshot(lab.root / "reports" / "gx") == history


@pytest.fixture
def upgrade(tmp_path):
    """A copy of the package that stands in for a newly installed version."""
    ignore = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(
        CHECKOUT / "components" / "apneaflow", tmp_path / "apneaflow", ignore=ignore
    )


@pytest.mark.parametrize(
    ("file", "first_stale"),
    [
        ("formats/vendors/wearables.py", "acquire"),
        ("featurize/heart/intervals.py", "featurize"),
        ("learners/tables/trees.py", "train"),
        ("evaluate/tables.py", "evaluate"),
        ("reports/templates/experiment.html", "drift-report"),
        ("scoring/summarizing.py", None),
        ("methods/oximetry.py", None),
    ],
)
def test_changed_code_makes_only_the_stages_that_run_it_stale(lab, upgrade, file, first_stale):
    with (upgrade / file).open("a") as source:
        source.write("\nCHANGED = True\n")
    ended = lab.call("apneaflow", "run", "lab", "--dry-run", "--json", PYTHONPATH=upgrade.parent)
    expected = STAGES[STAGES.index(first_stale) :] if first_stale else []
    assert json.loads(ended.stdout)["would_run"] == [f"{stage}@lab" for stage in expected]


@pytest.mark.parametrize(
    ("library", "suffix", "first_stale"),
    [("numpy", ".1", "acquire"), ("lightgbm", ".1", "train"), ("numpy", "+mkl", None)],
)
def test_a_library_makes_the_stages_that_run_it_stale(lab, tmp_path, library, suffix, first_stale):
    version = metadata.version(library) + suffix
    (tmp_path / f"{library}-{version}.dist-info").mkdir()
    (tmp_path / f"{library}-{version}.dist-info" / "METADATA").write_text(
        f"Name: {library}\nVersion: {version}\n"
    )
    path = os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])
    ended = lab.call("apneaflow", "run", "lab", "--dry-run", "--json", PYTHONPATH=path)
    expected = STAGES[STAGES.index(first_stale) :] if first_stale else []
    assert json.loads(ended.stdout)["would_run"] == [f"{stage}@lab" for stage in expected]


def test_a_features_code_reruns_featurize_onward(lab, upgrade):
    with (upgrade / "featurize" / "heart" / "rhythm.py").open("a") as source:
        source.write(
            "\n\n_earlier = rhythm_features\n\n\n"
            "def rhythm_features(*arguments):\n"
            "    found = _earlier(*arguments)\n"
            "    return Features({'table': found.arrays['table'][:, 99:]}, found.columns[99:])\n"
        )
    ran, told = lab.run(PYTHONPATH=upgrade.parent)
    assert ran == STAGES[3:]
    assert re.search(r"(\d) of \1 nights computed", told)
