import dataclasses
import json
import shutil

import pandas as pd
import pytest

from apneaflow.ahi.counting import AhiEstimate
from apneaflow.evaluate.predictions import EvaluatedNight
from apneaflow.evaluate.protocols import is_holdout_subject
from apneaflow.pipeline.gating import run_gate
from apneaflow.pipeline.listing import read_accepted, read_windows
from apneaflow.release.gate import ahi_no_better_than_guessing
from apneaflow.release.store import Releases
from apneaflow.shared.digest import value_digest
from apneaflow.shared.errors import RefusedError
from support import edit_table, run_stages, unmarked_cohort

STEPS = ("acquire", "validate", "segment", "featurize", "train")


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    root = tmp_path_factory.mktemp("workspace")
    unmarked_cohort(root / "clinic", people=12, hours=1.5)
    return root


def train(root, name, cohort="clinic", **own):
    own = {"quick": False, "model": {"trees": 60}, "protocol": {"folds": 2}} | own
    return run_stages(root, "ecg-rhythm", name=name, steps=STEPS, cohorts=[cohort], **own).context


@pytest.fixture(scope="module")
def good(root):
    return train(root, "good")


@pytest.fixture
def empty(tmp_path):
    return Releases(tmp_path / "line")


@pytest.fixture
def released(good, empty):
    empty.switch(empty.add(good.model, run_gate(good, empty, []), "A card."))
    return empty


def with_limits(context, **limits):
    shared = context.experiment.shared
    shared = shared.model_copy(update={"release": shared.release.model_copy(update=limits)})
    return dataclasses.replace(
        context, experiment=dataclasses.replace(context.experiment, shared=shared)
    )


def test_a_first_release_needs_the_floor(good, empty):
    verdict = run_gate(good, empty, [])
    assert (verdict.passed, verdict.people, verdict.difference) == (True, 3, None)
    assert verdict.candidate_interval[0] <= verdict.candidate <= verdict.candidate_interval[1]
    (reason,) = run_gate(with_limits(good, floor=verdict.candidate + 1e-4), empty, []).reasons
    assert "under the floor" in reason


def test_a_worse_model_is_refused_unless_the_limits_allow_it(root, released):
    worse = train(root, "worse", model={"trees": 1, "leaves": 2})
    verdict = run_gate(with_limits(worse, floor=0), released, [])
    assert any("auc dropped" in each and "margin of 0.01" in each for each in verdict.reasons)
    assert verdict.difference == pytest.approx(verdict.candidate - verdict.current, abs=1e-6)
    assert (
        verdict.difference_interval[0] <= verdict.difference <= verdict.difference_interval[1] < 0
    )
    loose = with_limits(worse, floor=0, margin=1, min_kappa=0, ahi_margin=100)
    assert run_gate(loose, released, []).reasons == ()


def test_an_ahi_that_was_learned_from_a_wrong_column_is_refused(root, released):
    def trained_with(name, change):
        folder = shutil.copytree(root / "clinic", root / name)
        edit_table(folder / "cohort.csv", change)
        return train(root, name, name)

    def others_mistyped(rows):
        ahi = rows["ahi"].astype(float)
        return rows.assign(ahi=ahi.where(rows["subject"].map(is_holdout_subject), ahi / 10))

    mistyped = run_gate(trained_with("mistyped", others_mistyped), released, [])
    assert mistyped.difference == 0 and "mean AHI error rose" in mistyped.reasons[0]
    without = trained_with("without", lambda rows: rows.drop(columns="ahi"))
    assert "It gives no AHI" in run_gate(without, released, []).reasons[0]


def test_an_ahi_must_beat_telling_everyone_the_mean():
    def trials(said):
        return [
            EvaluatedNight(
                "c", str(ahi), str(ahi), 1, 1, 60, False, ahi, AhiEstimate(said(ahi), (0, 99), 0)
            )
            for ahi in range(0, 60, 5)
        ]

    assert [*ahi_no_better_than_guessing(trials(lambda ahi: ahi + 8))] == []
    (reason,) = ahi_no_better_than_guessing(trials(lambda ahi: 57 - ahi))
    assert "does not beat guessing" in reason


def test_labels_that_are_all_inverted_do_not_fool_the_gate(root, good, released, empty):
    folder = shutil.copytree(root / "clinic", root / "inverted")
    for night, windows in zip(read_accepted(good).nights, read_windows(good), strict=True):
        labels = pd.DataFrame({"start_s": windows.start_s, "apnea": 1 - windows.labels})
        labels.to_csv(folder / night.listed.night.events, index=False)
    verdict = run_gate(train(root, "inverted", "inverted"), released, [])
    assert verdict.difference > 0.5
    assert any("labels have changed" in reason for reason in verdict.reasons)


@pytest.mark.parametrize(
    ("own", "cause"),
    [
        ({"quick": True}, "--quick"),
        ({"cohort": "simulated", "shared": {"simulation": {"people": 4, "hours": 1}}}, "simulated"),
        ({"protocol": {"name": "pooled", "folds": 2}}, "no by-person result"),
        ({"windows": {"length_s": 120}}, "under another name"),
        ({"recordings": ["sim001-1", "sim002-1", "sim003-1"]}, "needs a holdout set"),
    ],
)
def test_unfit_candidates_are_refused_for_their_reason(root, released, own, cause):
    reasons = run_gate(train(root, "unfit", **own), released, []).reasons
    assert any(cause in reason for reason in reasons)


def test_a_stale_candidate_and_one_that_failed_validation(root, empty):
    folder = shutil.copytree(root / "clinic", root / "doubled")
    context = train(root, "doubled", "doubled")
    (reason,) = run_gate(context, empty, ["train@doubled"]).reasons
    assert "stale, from train@doubled on" in reason
    edit_table(
        folder / "cohort.csv", lambda t: t.replace("sim003-1_beats.csv", "sim002-1_beats.csv")
    )
    with pytest.raises(RefusedError):
        train(root, "doubled", "doubled")
    assert "failed validation" in run_gate(context, empty, ["validate@doubled"]).reasons[0]


def edit_manifest(folder, change):
    manifest = json.loads((folder / "manifest.json").read_text())
    change(manifest)
    (folder / "manifest.json").write_text(json.dumps(manifest))


def test_an_export_that_does_not_match(root, empty):
    context = train(root, "spoiled")
    edit_manifest(context.model, lambda manifest: manifest.update(export_error=0.1))
    assert "export does not match" in run_gate(context, empty, []).reasons[0]
    next(context.model.glob("*.onnx")).write_bytes(b"another graph")
    assert "checksum" in run_gate(context, empty, []).reasons[0]


def test_a_gate_person_whom_the_current_release_trained_on_is_left_out(root, good, empty):
    other = train(root, "other")
    seen = value_digest("clinic/sim007")
    edit_manifest(other.model, lambda manifest: manifest["data"]["people"].append(seen))
    empty.switch(empty.add(other.model, run_gate(good, empty, []), ""))
    verdict = run_gate(good, empty, [])
    assert (verdict.people, verdict.difference) == (2, 0)


def test_a_training_night_under_a_new_id_with_corrected_labels_is_not_unseen(root, good, released):
    shutil.copytree(root / "clinic", root / "again")
    edit_table(root / "again" / "sim003-1_events.csv", lambda rows: rows[1:])
    holdout = next(name for n in range(99) if is_holdout_subject(name := f"new{n}"))
    edit_table(root / "again" / "cohort.csv", lambda rows: rows.replace({"sim003": holdout}))
    renamed = run_gate(train(root, "renamed", "again"), released, [])
    assert renamed.people == run_gate(good, released, []).people
