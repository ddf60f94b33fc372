"""The method on the stages: as a rule, and with trees that learn a lab's way of scoring."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import apneaflow
from apneaflow.evaluate.predictions import Predictions
from apneaflow.formats.options import ReadOptions
from apneaflow.pipeline.explaining import explain_experiment
from apneaflow.pipeline.gating import run_gate
from apneaflow.pipeline.monitoring import find_drift
from apneaflow.quality.loading import NightLoader
from apneaflow.release.fitness import lost_ahi
from apneaflow.release.store import Releases
from apneaflow.reports.model_card import model_card
from apneaflow.reports.site import assessment_lines
from apneaflow.reports.verdict import verdict_markdown
from apneaflow.saved.model_folder import read_manifest
from apneaflow.scoring.preparing import Counting, PreparedNight
from apneaflow.scoring.saved_model import SavedModel, shipped_model
from apneaflow.segment.coverage import covered_s
from apneaflow.shared.cohort import Night
from apneaflow.shared.errors import InputError, RefusedError
from apneaflow.sites.opening import opened_cohort
from apneaflow_flows.cli.training.results import describe, result_of
from support import UP_TO_EVALUATE, edit_table, run_stages, simulated_cohort, unmarked_cohort

INPUTS = ("airflow", "effort", "spo2")
LEARN = {"learn": True, "trees": 40, "learning_rate": 0.2, "leaf_windows": 5}


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    return tmp_path_factory.mktemp("workspace")


@pytest.fixture(scope="module")
def cohort(root):
    """Of a lab whose scorers mark only the events of 25 s or more."""
    cohort = unmarked_cohort(root / "lab", people=11, hours=1.5, inputs=INPUTS)
    for path in cohort.parent.glob("*_events.csv"):
        edit_table(path, lambda rows: rows[rows.duration_s.astype(float) >= 25])
    edit_table(
        cohort,
        lambda rows: rows.assign(ahi=[*map(hourly, map((root / "lab").joinpath, rows.events))]),
    )
    return cohort


def hourly(events):
    return len(pd.read_csv(events)) / 1.5


def run(root, cohort, name, **own):
    own = {"cohorts": [cohort], "quick": False, "protocol": {"folds": 2}} | own
    return run_stages(root, "breathing", name=name, **own)


@pytest.fixture(scope="module")
def rule(root, cohort):
    return run(root, cohort, "rule")


@pytest.fixture(scope="module")
def learned(root, cohort):
    return run(root, cohort, "learned", model=LEARN, steps=(*UP_TO_EVALUATE, "drift-report"))


@pytest.fixture(scope="module")
def night(cohort):
    """That of the sickest person."""
    row = pd.read_csv(cohort).sort_values("ahi").iloc[-1]
    files = {name: cohort.parent / row[name] for name in ("signals", "stages")}
    model = shipped_model("breathing")
    listed = Night(cohort="lab", recording=row.recording, subject=row.subject, **files)
    return NightLoader.of(model.method, ReadOptions(), model.quality).load(listed)


def judge(model, signals, *, by_sleep, hypopneas=None):
    counting = Counting("given" if by_sleep else None, hypopneas)
    night = PreparedNight(model, signals, [*signals.usable_by_input], counting)
    return apneaflow.summarize(night, night.model.detect(night))


def test_by_default_nothing_is_fitted_and_nobody_is_known(rule):
    for manifest in (read_manifest(rule.model), shipped_model("breathing").manifest):
        assert manifest.graphs == manifest.data.people == manifest.data.signals == ()
    assert [path.name for path in rule.model.iterdir()] == ["manifest.json"]
    assert "Nothing is fitted" in rule.metrics["notes"][0]


def test_trees_learn_which_candidates_a_lab_counts(rule, learned):
    before, after = rule.metrics["events"], learned.metrics["events"]
    assert before["recall"] > 0.8 > before["precision"]
    assert after["intervals"]["f1"][0] > before["f1"]
    errors = [each.metrics["ahi"]["mean_absolute_error"] for each in (learned, rule)]
    assert errors[0] < errors[1] / 2
    importance = read_manifest(learned.model).findings["feature_importance"]
    assert max(importance, key=importance.get) == "duration_s"


def test_shuffled_labels_teach_nothing(root, cohort, learned):
    protocol = {"folds": 2, "shuffle": "labels"}
    baseline = run(root, cohort, "baseline", model=LEARN, protocol=protocol)
    assert baseline.metrics["events"]["f1"] < learned.metrics["events"]["f1"] / 2


def test_the_figures_by_event_reach_every_output(learned):
    f1, context = f"{learned.metrics['events']['f1']:.3f}", learned.context
    card = model_card(read_manifest(learned.model), "", learned.metrics)
    page = (context.reports / "report.html").read_text("utf-8")
    terminal = describe(result_of(context.workspace, "learned"))
    for text in (card, page.partition("<h2>Events")[2], terminal):
        assert f1 in text and "range cover" in text.lower()


def test_scoring_repeats_the_experiment(rule, night):
    score = judge(SavedModel(rule.model), night, by_sleep=False)
    trials = Predictions.load(rule.context.work / "heldout").setting.trials
    (own,) = (trial for trial in trials if trial.recording == score.recording)
    assert score.ahi == round(own.estimate.ahi, 1)
    rows = rule.predictions.query("recording == @score.recording")
    assert [window.probability for window in score.windows] == rows.probability.tolist()


@pytest.mark.parametrize("by_sleep", [False, True])
@pytest.mark.parametrize("which", ["rule", "learned"])
def test_windows_and_the_ahi_follow_from_the_events(request, which, night, by_sleep):
    score = judge(SavedModel(request.getfixturevalue(which).model), night, by_sleep=by_sleep)
    assert len(score.events) > 10
    assert score.ahi == pytest.approx(len(score.events) / score.analysed_hours, abs=0.1)
    assert (score.analysed_hours < 1.45) == by_sleep
    assert score.ahi_interval[0] <= score.ahi <= score.ahi_interval[1]
    assert (score.ahi_interval_kind, score.ahi_interval_level) == ("range", None)
    windows = [window for window in score.windows if not window.masked]
    spans = [(event.onset_s, event.onset_s + event.duration_s) for event in score.events]
    holds = covered_s(spans, np.array([window.start_s for window in windows]), 60) >= 5
    assert [window.probability > 0.5 for window in windows] == holds.tolist()


def test_the_hypopnea_rule_moves_the_rule_and_not_a_labs_model(learned, night):
    shallow = [
        replace(each, samples=96 + (each.samples - 96) / 2) if each.role == "spo2" else each
        for each in night.recording.channels
    ]
    night = replace(night, recording=replace(night.recording, channels=tuple(shallow)))

    def by(model, rule):
        return judge(model, night, by_sleep=False, hypopneas=rule)

    three, four = (by(shipped_model("breathing"), rule) for rule in (None, "4%"))
    assert (three.hypopneas, four.hypopneas) == ("3%", "4%")
    assert {event.id for event in four.events} < {event.id for event in three.events}
    own = by(SavedModel(learned.model), "4%")
    assert own.hypopneas is None and own.events == by(SavedModel(learned.model), None).events


@pytest.mark.parametrize("which", ["rule", "learned"])
def test_without_spo2_there_are_apneas_and_no_ahi(request, which, night):
    inputs = {name: night.usable_by_input[name] for name in ("airflow", "effort")}
    bare = replace(night, usable_by_input=inputs)
    score = judge(SavedModel(request.getfixturevalue(which).model), bare, by_sleep=False)
    assert (score.status, score.ahi, score.severity, score.hypopneas) == ("scored", *[None] * 3)
    assert score.events and all(event.kind != "hypopnea" for event in score.events)
    assert any("SpO2" in warning for warning in score.warnings)


def test_the_gate_releases_the_better_model_and_refuses_the_worse(root, rule, learned):
    releases = Releases(root / "line")
    verdict = run_gate(learned.context, releases, [])
    assert verdict.reasons == ()
    releases.switch(releases.add(learned.model, verdict, ""))
    verdict = run_gate(rule.context, releases, [])
    assert "the event_f1 dropped" in verdict.reasons[0]
    assert "F1 by event" in verdict_markdown(verdict)


def test_a_model_that_times_no_events_cannot_follow_one_that_does():
    timing, other = (shipped_model(name).manifest for name in ("breathing", "oximetry"))
    assert "times no events" in next(lost_ahi(other, timing))
    assert not [*lost_ahi(timing, other), *lost_ahi(timing, timing)]


def test_assess_gives_the_experiments_figures_by_event(rule, cohort, tmp_path):
    found = apneaflow.assess(cohort, model=rule.model, out=tmp_path)
    assert found.metrics["events"] == rule.metrics["events"]
    assert "AHI interval" not in [check["name"] for check in found.checks]
    assert any(line.startswith("By event") for line in assessment_lines(found.to_dict()))
    assert "<h2>Events" in (tmp_path / "lab-assessment.html").read_text("utf-8")


def test_drift_is_measured_on_new_nights(learned, tmp_path):
    context = learned.context
    new = simulated_cohort(tmp_path, people=2, hours=0.3, inputs=INPUTS, seed=5)
    params, options = context.experiment.shared, ReadOptions()
    with opened_cohort(str(new), context.workspace, (), params, options) as nights:
        finding = find_drift(
            SavedModel(learned.model),
            nights,
            workspace=context.workspace,
            options=options,
            params=params.drift,
            workers=context.workers,
        )
    assert finding.nights == 2
    assert {"feature:event_s", "prediction:apnea"} <= set(finding.current) & set(finding.reference)


def test_what_makes_no_sense_for_events_is_refused(root, cohort, rule, tmp_path):
    with pytest.raises(InputError, match="--method breathing-learned"):
        apneaflow.calibrate(cohort, model="breathing", out=tmp_path / "adapted")
    with pytest.raises(InputError, match="times events"):
        explain_experiment(rule.context)
    for cause, own in {
        "pooled": {"protocol": "pooled"},
        "target": {"windows": {"target": "stage"}},
        "no labels to shuffle": {"protocol": {"shuffle": "labels"}},
    }.items():
        with pytest.raises(InputError, match=cause):
            run(root, cohort, "senseless", **own)


def test_trees_cannot_learn_from_labelled_minutes(tmp_path, mirror):
    minutes = mirror / "cohorts" / "apnea-ecg-breathing" / "cohort.csv"
    with pytest.raises(RefusedError, match="learns from timed events"):
        run(tmp_path, minutes, "minutes", model=LEARN, recordings=["a01", "c02"])
