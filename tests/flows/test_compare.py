import json

import numpy as np
import pytest

from support import apneaflow_json, command, run_stages, simulated_cohort

EXPERIMENTS = {
    "shuffled": {"protocol": {"folds": 3, "shuffle": "labels"}},
    "real": {"protocol": {"folds": 3}},
    "pooled": {"protocol": {"name": "pooled", "folds": 2}},
    "fewer": {"protocol": {"folds": 3}, "recordings": [f"sim00{n}-1" for n in (2, 3, 4, 6)]},
}


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    return tmp_path_factory.mktemp("workspace")


@pytest.fixture(scope="module")
def outcomes(root):
    command("apneaflow", "init", root, cwd=root)
    cohort = simulated_cohort(root / "lab", people=6, hours=1)
    common = {"cohorts": [str(cohort)], "method": "ecg-rhythm", "model": {"trees": 10}}
    experiments = {name: common | own for name, own in EXPERIMENTS.items()}
    listed = {"experiments": experiments | {"unrun": common}}
    (root / "params.yaml").write_text(json.dumps(listed))
    return {name: run_stages(root, name=name, **own) for name, own in experiments.items()}


def test_it_ranks_and_pairs_by_person_and_by_fold(root, outcomes):
    found = apneaflow_json("compare", "shuffled", "real", "--metric", "accuracy", cwd=root)
    first, second = found["experiments"]
    assert (first["name"], first["against_first"], found["warnings"]) == ("real", None, [])
    assert [each["metrics"]["shuffled"] for each in (first, second)] == [None, "labels"]

    real, shuffled = (outcomes[name].predictions for name in ("real", "shuffled"))
    gain = (shuffled.predicted == shuffled.label) * 1 - (real.predicted == real.label)
    paired = second["against_first"]
    assert paired["difference"] == pytest.approx(gain.mean(), abs=1e-5)
    by_person = gain.groupby("lab/" + real.subject).mean().to_dict()
    assert paired["by_person"] == pytest.approx(by_person, abs=1e-5)

    by_fold, bayesian = gain.groupby(real.fold).mean(), paired["bayesian"]
    reach = 4.302653 * by_fold.std() * np.sqrt(1 / 3 + 1 / 2)  # Student's t with 2 degrees
    assert (bayesian["over"], bayesian["count"]) == ("folds", 3)
    assert bayesian["highest_density_interval"] == pytest.approx(
        [by_fold.mean() - reach, by_fold.mean() + reach], abs=1e-4
    )
    assert bayesian["probability_above_zero"] < 0.5


@pytest.mark.parametrize(
    ("other", "warning", "people"),
    [("pooled", "different protocols", 6), ("fewer", "different subjects", 4)],
)
def test_it_warns_of_what_differs(root, outcomes, other, warning, people):
    ended = command("apneaflow", "compare", "real", other, "--json", cwd=root)
    paired = json.loads(ended.stdout)["experiments"][1]["against_first"]
    assert warning in ended.stderr
    assert (paired["people"], paired["bayesian"]["over"]) == (people, "people")


def test_the_table_and_the_page_mark_a_baseline(root, outcomes, open_page):
    ended = command("apneaflow", "compare", cwd=root)
    page = open_page(root / "reports" / "compare.html")
    for text in (ended.stdout, page.inner_text("main")):
        assert "shuffled (simulated, quick, shuffled)" in text
        assert "95% HDI" in text
        assert "unrun" not in text
    assert "SHUFFLED baseline" in page.inner_text("main")
    assert page.locator("figure svg").count() == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["real", "unrun"], "apneaflow run unrun"),
        (["reel"], "Did you mean 'real'?"),
        (["--metric", "mmc"], "Did you mean 'mcc'?"),
    ],
)
def test_a_wrong_call_says_what_to_do(root, outcomes, arguments, message):
    assert message in command("apneaflow", "compare", *arguments, cwd=root, status=2).stderr


def test_a_workspace_without_experiments_says_how_to_define_one(tmp_path):
    command("apneaflow", "init", tmp_path, cwd=tmp_path)
    (tmp_path / "params.yaml").write_text("experiments: {}")
    assert "apneaflow run NAME" in command("apneaflow", "compare", cwd=tmp_path, status=2).stderr
