"""The method on the stages, for a simulated lab whose scorers mark apneas and no hypopneas."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import apneaflow
from apneaflow.evaluate.protocols import is_holdout_subject
from apneaflow.featurize.store import open_features
from apneaflow.pipeline.dataset import read_dataset
from apneaflow.pipeline.gating import run_gate
from apneaflow.release.store import Releases
from apneaflow.reports.model_card import model_card
from apneaflow.reports.verdict import verdict_markdown
from apneaflow.saved.decoders import decoder_of
from apneaflow.saved.model_folder import read_manifest
from apneaflow.segment.params import WindowParams
from apneaflow.segment.seconds import SECOND_CLASSES
from apneaflow.shared.errors import InputError
from support import UP_TO_EVALUATE, edit_table, run_stages, unmarked_cohort

HOURS = 1.5
EXCLUDED = (600, 900)


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    return tmp_path_factory.mktemp("workspace")


@pytest.fixture(scope="module")
def cohort(root):
    """Without AHIs and without holdout subjects, as a lab's first signed nights may be."""
    cohort = unmarked_cohort(
        root / "lab", people=6, hours=HOURS, inputs=("airflow", "effort", "spo2")
    )
    gone = pd.DataFrame([{"onset_s": EXCLUDED[0], "duration_s": 300, "event": "excluded"}])
    for path in cohort.parent.glob("*_events.csv"):
        rows = pd.read_csv(path).set_axis(gone.columns, axis=1)
        pd.concat([rows[rows.event != "hypopnea"], gone]).to_csv(path, index=False)
    edit_table(cohort, lambda rows: rows.drop(columns="ahi"))
    assert not any(map(is_holdout_subject, pd.read_csv(cohort).subject))
    return cohort


def run(root, cohort, name, method="breathing-learned", **own):
    own = {"cohorts": [cohort], "quick": False, "protocol": {"folds": 2}} | own
    return run_stages(root, method, name=name, **own)


@pytest.fixture(scope="module")
def learned(root, cohort):
    model = {"trees": 40, "learning_rate": 0.2, "events_a_type": 8}
    return run(root, cohort, "learned", model=model, steps=(*UP_TO_EVALUATE, "drift-report"))


def by_events(cohort):
    """The nights' files, from the fewest events to the most."""
    rows = pd.read_csv(cohort)
    counts = [len(pd.read_csv(cohort.parent / name)) for name in rows.events]
    return [cohort.parent / name for _, name in sorted(zip(counts, rows.signals, strict=True))]


def codes(score):
    return {notice.code for notice in score.notices}


def test_it_learns_what_the_lab_marks_and_its_types(learned):
    events = learned.metrics["events"]
    assert events["f1"] > 0.8 > 2 * events["chance"]["f1"]
    assert "obstructive" in read_manifest(learned.model).findings["types_learned"]
    typed = [row[index] for index, row in enumerate(events["confusion"][:-1])]
    assert sum(typed) > 0.8 * events["matched"]
    assert learned.metrics["without"]["effort"]["events"]["f1"] > 0.7


def test_excluded_time_teaches_nothing(learned):
    examples = read_dataset(learned.context).examples
    for rows in decoder_of(learned.context.experiment.method).rows(examples, ""):
        assert (rows.labels[slice(*EXCLUDED)] == -1).all() and (rows.labels == 0).any()
    assert not learned.predictions.start_s.between(EXCLUDED[0], EXCLUDED[1] - 1).any()


def test_events_have_ids_and_evidence_and_can_be_corrected(learned, cohort):
    night = apneaflow.prepare(by_events(cohort)[-1], model=learned.model)
    found = night.model.detect(night)
    assert all(e.made_by == "model" and e.probability > 0.5 and e.effort for e in found.events)
    assert pd.Series([e.flow_fall for e in found.events]).median() > 0.8
    score = apneaflow.summarize(night, found)
    assert score.ahi == pytest.approx(len(found.events) / score.analysed_hours, abs=0.1)
    assert (score.ahi_interval_kind, score.ahi_interval_level) == ("held-out", None)
    assert "only 6 subjects" in score.ahi_stands_for and "unlike_training" not in codes(score)
    assert apneaflow.summarize(night, found.without(found.events[0].id)).ahi < score.ahi


def test_without_a_belt_apneas_have_no_type_and_the_night_is_unlike_its_own(learned, cohort):
    whole = apneaflow.read_recording(by_events(cohort)[-1])
    bare = replace(whole, channels=tuple(c for c in whole.channels if c.role != "effort"))
    full, score = (apneaflow.score(each, model=learned.model) for each in (whole, bare))
    assert score.ahi == pytest.approx(full.ahi, rel=0.2)
    assert {(event.kind, event.effort) for event in score.events} == {("apnea", None)}
    assert {"no_belt", "unlike_training"} <= codes(score)


def test_having_seen_no_normal_night_it_says_so_and_never_reassures(learned, cohort):
    night = apneaflow.prepare(by_events(cohort)[0], model=learned.model)
    found, manifest = night.model.detect(night), night.saved.manifest
    narrow = replace(manifest.ahi, half_width=0.3, has_seen_normal=True, has_seen_moderate=True)

    def scored(ahi):
        night.saved.manifest = manifest.model_copy(update={"ahi": ahi})
        return apneaflow.summarize(night, found), model_card(
            night.saved.manifest, "", learned.metrics
        )

    score, card = scored(narrow)
    assert score.screening == "unlikely" and "no normal night" not in card
    score, card = scored(replace(narrow, has_seen_normal=False))
    assert score.screening == "unclear" and "no_normal_night" in codes(score)
    assert "seen no normal night" in card and "By chance" in card


def test_calibrate_points_to_the_method():
    rule = apneaflow.load_model("breathing")
    with pytest.raises(InputError, match="--method breathing-learned"):
        read_manifest(rule.folder).ahi.unadapted(rule.name)


def test_without_a_holdout_set_the_folds_are_gated_against_the_shipped_rule(learned, tmp_path):
    releases = Releases(tmp_path / "line")
    verdict = run_gate(learned.context, releases, [])
    assert (verdict.reasons, verdict.people, verdict.shipped) == ((), 6, "breathing")
    (against,) = (each for each in verdict.comparisons if "shipped" in each.on)
    assert all(m.candidate > m.current for m in against.figures if m.name == "event_f1")
    assert "6 held-out subjects" in verdict_markdown(verdict)
    releases.switch(releases.add(learned.model, verdict, ""))
    again = run_gate(learned.context, releases, [])
    assert again.passed and again.shipped is None and "Too few are new" in " ".join(again.remarks)


def test_a_first_release_that_is_worse_than_the_shipped_rule_is_refused(root, cohort, tmp_path):
    timid = run(root, cohort, "timid", model={"trees": 15, "threshold": 0.72})
    reasons = run_gate(timid.context, Releases(tmp_path / "line"), []).reasons
    assert any("against the shipped breathing" in each for each in reasons)


def test_a_run_under_the_threshold_is_a_near_miss_and_rare_types_are_the_rules(learned):
    example = max(
        read_dataset(learned.context).examples, key=lambda each: len(each.annotations.events)
    )
    features = open_features(example.features)
    answers = np.zeros((len(features.candidates.judged), len(SECOND_CLASSES)))
    chance = np.full(len(answers), 0.01)
    rule_s = [
        (round(e.onset_s), round(e.onset_s + e.duration_s), e.kind)
        for e in features.candidates.counted()
    ]
    (first, second, *_) = (own for own in rule_s if own[2] == "obstructive")
    chance[slice(*first[:2])], chance[slice(*second[:2])] = 0.9, 0.4
    answers[:, :2] = np.column_stack([1 - chance, chance])

    def decoded(**kinds):
        own = answers.copy()
        for kind, share in kinds.items():
            own[:, SECOND_CLASSES.index(kind)] = share
        decoder = decoder_of(learned.context.experiment.method)
        return decoder.decode(features, own, example.windows, WindowParams())

    found = decoded()
    assert [e.kind for e in found.events] == ["obstructive"]
    (near,) = (e for e in found.rejected if e.probability > 0.25)
    assert abs(near.onset_s - second[0]) < 4
    assert len(found.rejected) == len(features.candidates.events) - 1
    assert decoded(obstructive=0.3, central=0.7).events[0].kind == "central"
    assert decoded(obstructive=0.3, hypopnea=0.7).events[0].kind == "hypopnea"
    assert decoded(central=0.7, hypopnea=0.3).events[0].kind == "obstructive"
