"""Nothing that is fitted may see a test person."""

import dataclasses
import json

import numpy as np
import pytest

from apneaflow.evaluate.protocols import is_holdout_subject
from apneaflow.learners.tables.trees import fit_trees
from apneaflow.methods import ecg_rhythm
from apneaflow.methods.registry import find_method
from apneaflow.shared.digest import value_digest
from apneaflow.shared.windows import UNLABELLED
from support import edit_table, run_stages, simulated_cohort

SEEN = []


def watched_fit(data, params):
    SEEN.append(data)
    return fit_trees(data, params)


def nosy_features(night, windows, params):
    SEEN.append((night.recording.annotations, windows.labels))
    return ecg_rhythm.rhythm_features(night, windows, params)


@pytest.fixture
def watching(monkeypatch):
    def watch(featurize=ecg_rhythm.rhythm_features, fit=fit_trees):
        inference = dataclasses.replace(ecg_rhythm.INFERENCE, featurize=featurize)
        trainer = dataclasses.replace(ecg_rhythm.trainer(), fit=fit)
        monkeypatch.setattr(ecg_rhythm, "INFERENCE", inference)
        monkeypatch.setattr(ecg_rhythm, "trainer", lambda: trainer)
        find_method.cache_clear()
        SEEN.clear()

    yield watch
    find_method.cache_clear()


def test_no_fit_is_handed_a_test_person_and_the_saved_model_no_gate_person(tmp_path, watching):
    watching(fit=watched_fit)
    cohort = simulated_cohort(tmp_path / "lab", people=10, nights_per_person=2, hours=0.6)
    outcome = run_stages(tmp_path, "ecg-rhythm", cohorts=[cohort])
    *folds, saved = ({night.person.split("/")[1] for night in data.nights} for data in SEEN)
    everyone = set(outcome.predictions.subject)
    for trained_on, (_, rows) in zip(folds, outcome.predictions.groupby("fold"), strict=True):
        assert trained_on == everyone - set(rows.subject)
    assert saved == {person for person in everyone if not is_holdout_subject(person)} != everyone
    manifest = json.loads((outcome.model / "manifest.json").read_text())
    assert set(manifest["data"]["people"]) == {value_digest(f"lab/{person}") for person in saved}
    assert max(map(len, manifest["drift_reference"].values())) == len(saved)


def test_features_are_computed_without_labels(tmp_path, watching):
    watching(featurize=nosy_features)
    run_stages(tmp_path, "ecg-rhythm", shared={"simulation": {"people": 4, "hours": 0.6}})
    assert len(SEEN) == 4
    for annotations, labels in SEEN:
        assert annotations.events is annotations.stages is None
        assert (labels == UNLABELLED).all()


def test_pooled_hides_the_test_labels_and_says_who_was_trained_on(tmp_path, watching):
    watching(fit=watched_fit)
    outcome = run_stages(
        tmp_path,
        "ecg-rhythm",
        shared={"simulation": {"people": 4, "hours": 1}},
        protocol={"name": "pooled", "test_fraction": 0.25},
    )
    labels = {night.person.split("/")[1]: night.labels for night in SEEN[0].nights}
    for row in outcome.predictions.itertuples():
        assert labels[row.subject][row.start_s // 60] == UNLABELLED
    assert outcome.metrics["test_people_also_trained_on"] == 4
    assert outcome.predictions.person_in_training.all()


def test_a_persons_labels_and_ahi_sway_nothing_in_their_own_fold(tmp_path):
    cohort = simulated_cohort(tmp_path / "lab", people=16, hours=0.7)

    def run():
        outcome = run_stages(tmp_path, "ecg-rhythm", cohorts=[cohort])
        setting = json.loads((outcome.context.work / "heldout" / "setting.json").read_text())
        return outcome.predictions, {t["subject"]: t["estimate"] for t in setting["trials"]}

    before, ahi_before = run()
    edit_table(cohort, lambda rows: rows.assign(ahi=rows.ahi.mask(rows.subject == "sim004", "140")))
    _, ahi_after = run()
    assert ahi_after["sim004"] == ahi_before["sim004"] is not None
    assert ahi_after != ahi_before

    edit_table(cohort.parent / "sim004-1_events.csv", lambda events: events[::3])
    after, _ = run()
    own_fold = before.fold == before.fold[before.subject == "sim004"].iloc[0]
    assert (after.label != before.label).any()
    assert np.array_equal(after.probability[own_fold], before.probability[own_fold])
    assert not np.array_equal(after.probability[~own_fold], before.probability[~own_fold])


def test_shuffled_labels_give_an_auc_near_a_half(tmp_path):
    cohort = simulated_cohort(tmp_path / "lab", people=12, hours=3)
    real = run_stages(tmp_path, "ecg-rhythm", cohorts=[cohort])
    rows = real.predictions
    assert real.metrics["auc"] > 0.9
    rows["apnea"] = np.random.default_rng(0).permutation(rows.label)
    for recording, night in rows.groupby("recording"):
        night[["start_s", "apnea"]].to_csv(cohort.parent / f"{recording}_events.csv", index=False)
    assert run_stages(tmp_path, "ecg-rhythm", cohorts=[cohort]).metrics["auc"] == pytest.approx(
        0.5, abs=0.05
    )
