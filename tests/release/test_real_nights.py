"""The gate on hugcdn: its first 40 nights are released, and the other 21 arrive."""

import numpy as np
import pytest

from apneaflow.pipeline.gating import run_gate
from apneaflow.release.params import ReleaseParams
from apneaflow.release.store import Releases
from apneaflow.reports.verdict import verdict_lines, verdict_markdown
from spoiling import fill_labels, hugcdn_copy, recordings_of, shift_labels, swap_files
from support import edit_table, run_stages

STEPS = ("acquire", "validate", "segment", "featurize", "train")
SMALL = {"trees": 60, "learning_rate": 0.15}


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    return tmp_path_factory.mktemp("workspace")


@pytest.fixture
def cohort(root, mirror):
    return hugcdn_copy(mirror, root / "hugcdn")


def train(root, name="candidate", **own):
    own = {"quick": False, "model": SMALL, "cohorts": ["hugcdn"]} | own
    return run_stages(root, "oximetry", name=name, steps=STEPS, **own).context


def released_from(context, folder):
    releases = Releases(folder / "line")
    verdict = run_gate(context, releases, [])
    assert verdict.reasons == ()
    releases.switch(releases.add(context.model, verdict, ""))
    return releases


@pytest.fixture(scope="module")
def released(root, mirror):
    hugcdn_copy(mirror, root / "hugcdn", first=40)
    return released_from(train(root, "first"), root)


def named(verdict):
    return {line.split()[0] for line in verdict.doubted_labels}


def test_more_clean_people_are_released_and_compared_on_both_kinds(root, released, cohort):
    verdict = run_gate(train(root), released, [])
    assert verdict.reasons == ()
    assert [(each.on, each.people) for each in verdict.comparisons] == [
        ("the gate people", 18),
        ("accepted labels", 12),
        ("new labels", 6),
        ("all folds against line@1", 61),
    ]


def test_a_model_that_never_says_apnea_is_refused(root, released, cohort, tmp_path):
    mute = train(root, recordings=recordings_of(cohort)[:40], model={"trees": 10})
    first, *others = run_gate(mute, Releases(tmp_path / "empty"), []).reasons
    assert all("against the shipped" in reason for reason in others)
    assert "do not beat guessing" in first and "sensitivity of 0%" in first
    reasons = " ".join(run_gate(mute, released, []).reasons)
    assert "kappa dropped" in reasons and "calibration error rose" in reasons


def test_a_timid_model_that_ranks_well_is_refused(root, released, cohort):
    timid = train(root, recordings=recordings_of(cohort)[:40], model={"trees": 20})
    verdict = run_gate(timid, released, [], ReleaseParams(margin=0.05))
    assert "sensitivity dropped" in verdict.reasons[0] and "auc" not in verdict.reasons[0]


def test_empty_labels_are_named_and_their_harm_is_seen_even_if_accepted(root, released, cohort):
    emptied = ["D17", "D19", "D20", "D21", "D24"]
    fill_labels(cohort, emptied)
    candidate = train(root)
    assert named(run_gate(candidate, released, [])) == {*emptied}
    accepted = run_gate(candidate, released, [], ReleaseParams(accept_labels=emptied))
    assert accepted.doubted_labels == ()
    assert any("worse on all folds" in reason for reason in accepted.reasons)


def test_late_labels_are_refused_though_the_new_gate_people_share_them(root, released, cohort):
    new = recordings_of(cohort)[40:]
    shift_labels(cohort, new, 2)
    verdict = run_gate(train(root), released, [])
    assert verdict.difference > 0 and not verdict.passed
    assert len(named(verdict)) >= 11 and named(verdict) <= {*new}


def test_swapped_files_hold_a_release_until_left_out_or_accepted(root, released, cohort):
    swap_files(cohort, "D19", "D25")
    candidate = train(root)
    verdict = run_gate(candidate, released, [])
    assert named(verdict) == {"D19", "D25"} and not verdict.passed
    assert not run_gate(candidate, released, [], ReleaseParams(accept_labels="D19")).passed
    assert run_gate(candidate, released, [], ReleaseParams(accept_labels=["D19", "D25"])).passed
    edit_table(cohort, lambda rows: rows[~rows["recording"].isin(["D19", "D25"])])
    assert run_gate(train(root), released, []).passed


def test_the_verdict_is_split_by_the_chosen_columns(root, released, cohort):
    def described(rows):
        site = ["south" if number >= 52 else "north" for number in range(len(rows))]
        return rows.assign(site=site, ward="Florence")

    edit_table(cohort, described)
    verdict = run_gate(train(root, shared={"evaluate": {"by": ["site"]}}), released, [])
    lines = "\n".join(verdict_lines(verdict))
    assert "site north, 15 of the holdout subjects: AUC 0.9" in lines and "a change of" in lines
    assert "site south, 3 of the holdout subjects: too few subjects to judge." in lines
    assert "Florence" not in verdict_markdown(verdict) + verdict.model_dump_json()


def test_honest_retrainings_are_released(root, cohort, tmp_path):
    ids, passed = recordings_of(cohort), []
    for draw in (10, 11):
        order = np.random.default_rng(draw).permutation(ids).tolist()
        releases = released_from(train(root, recordings=order[:30]), tmp_path / str(draw))
        for seed, people in enumerate((30, 38, 46, 54, 61), start=1):
            candidate = train(root, recordings=order[:people], seed=seed, protocol={"seed": seed})
            verdict = run_gate(candidate, releases, [])
            passed.append(verdict.passed)
            if verdict.passed:
                releases.switch(releases.add(candidate.model, verdict, ""))
    assert sum(passed) >= 9
