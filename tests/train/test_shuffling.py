import dataclasses

import numpy as np
import pytest

from apneaflow.learners.tables.trees import fit_trees
from apneaflow.methods import ecg_rhythm
from apneaflow.methods.registry import find_method
from apneaflow.pipeline.listing import read_stages
from apneaflow.reports.wording import cautions
from apneaflow.shared.errors import InputError
from apneaflow.shared.windows import UNLABELLED
from apneaflow.train.shuffling import Shuffle
from support import run_stages

SEEN = []


def watched_fit(data, params):
    SEEN.append({night.person: night.labels for night in data.nights})
    return fit_trees(data, params)


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Gives the outcome, and the labels and stages that the first fold trained on."""
    watched = dataclasses.replace(ecg_rhythm.trainer(), fit=watched_fit)
    monkeypatch.setattr(ecg_rhythm, "trainer", lambda: watched)
    find_method.cache_clear()

    def run(shuffle):
        SEEN.clear()
        outcome = run_stages(
            tmp_path,
            "ecg-rhythm",
            shared={"simulation": {"people": 4, "hours": 1}},
            protocol={"folds": 2, "shuffle": shuffle},
            model={"trees": 5},
        )
        stages = read_stages(outcome.context)
        seen = [stages[int(person[-3:]) - 1] for person in SEEN[0]]
        return outcome, np.concatenate([*SEEN[0].values()]), np.concatenate(seen)

    yield run
    find_method.cache_clear()


def test_only_training_labels_are_shuffled_and_the_outputs_say_so(run):
    outcome, true_labels, stages = run(None)
    held_out_labels = outcome.predictions.label
    assert outcome.metrics["shuffled"] is None

    def by_stage(labels):
        return [int((labels[stages == stage] == 1).sum()) for stage in np.unique(stages)]

    for kind in ("labels", "within_stage"):
        outcome, labels, _ = run(kind)
        assert (labels != true_labels).any()
        assert sorted(labels) == sorted(true_labels)
        assert (by_stage(labels) == by_stage(true_labels)) == (kind == "within_stage")
        assert outcome.predictions.label.equals(held_out_labels)
        assert outcome.metrics["shuffled"] == kind
        assert any("SHUFFLED" in line for line in cautions(outcome.metrics))


def test_windows_outside_training_neither_give_nor_get_a_label():
    labels, among = np.arange(100), np.arange(100) % 2 == 0
    shuffled = Shuffle.of("labels", "apnea", np.zeros(100)).apply(labels, among, seed=0)
    assert (shuffled[~among] == labels[~among]).all()
    assert sorted(shuffled[among]) == labels[among].tolist() != shuffled[among].tolist()


@pytest.mark.parametrize(
    ("target", "stage", "message"),
    [("stage", 1, "stay as they are"), ("apnea", UNLABELLED, "'stages' column")],
)
def test_a_shuffle_within_stages_that_would_mislead_is_refused(target, stage, message):
    with pytest.raises(InputError, match=message):
        Shuffle.of("within_stage", target, np.full(10, stage))
