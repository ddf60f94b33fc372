"""Whom a search sees, and when it reuses earlier fits."""

from dataclasses import replace

import numpy as np
import pytest

from apneaflow.evaluate.protocols import is_holdout_subject, split_by_night
from apneaflow.methods.registry import find_method
from apneaflow.pipeline.dataset import read_dataset
from apneaflow.pipeline.tuning import tune_experiment
from apneaflow.reports.tuning import tuning_cautions
from apneaflow.shared.errors import InputError, RefusedError
from apneaflow.shared.method import Between, SearchSpace
from apneaflow.train.fitting import FitJob
from apneaflow.tune.search import SearchSettings, space_of
from support import UP_TO_EVALUATE, edit_table, run_stages, simulated_cohort

pytest.importorskip("optuna")

SMALL = {"trees": 5}


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    path = simulated_cohort(tmp_path_factory.mktemp("nights"), people=10, hours=1, inputs=["spo2"])
    edit_table(path, lambda table: table.assign(split=["train"] * 7 + ["test"] * 3))
    return path


@pytest.fixture
def featurized(cohort, tmp_path):
    def prepare(model=SMALL, **own):
        steps = UP_TO_EVALUATE[:4]
        return run_stages(
            tmp_path, "oximetry", cohorts=[cohort], steps=steps, model=model, **own
        ).context

    return prepare


@pytest.fixture
def jobs(monkeypatch):
    """Every fit that really runs."""
    seen, fit = [], FitJob.__call__
    monkeypatch.setattr(FitJob, "__call__", lambda job, *more: seen.append(job) or fit(job, *more))
    return seen


def tune(context, trials=2, folds=2, on_trial=lambda attempt: None):
    settings = SearchSettings(trials=trials, folds=folds, metric="auc")
    return tune_experiment(context, settings, on_trial)


def nights_seen(jobs):
    for job in jobs:
        learned = {night.features for night in job.nights}
        assert not learned & set(job.to_predict)
    return {path for job in jobs for path in (*(n.features for n in job.nights), *job.to_predict)}


def test_the_gate_people_are_never_seen_and_the_overlap_is_told(featurized, jobs):
    context = featurized()
    tuning, examples = tune(context), read_dataset(context).examples
    others = [each for each in examples if not is_holdout_subject(each.night.subject)]
    assert 0 < len(others) < 10
    assert nights_seen(jobs) == {each.features for each in others}
    assert tuning.people == sorted(each.night.person for each in others)
    assert (
        f"{len(others)} of the 10 subjects whom trial is tested on" in tuning_cautions(tuning)[-1]
    )


@pytest.mark.parametrize("protocol", ["official", {"name": "subjects", "test_fraction": 0.3}])
def test_the_test_side_of_a_fixed_split_is_never_seen(featurized, jobs, protocol):
    context = featurized(protocol=protocol)
    tuning, study = tune(context, folds=1), read_dataset(context)
    test = {each.features for each, _ in split_by_night(study.examples, study.plan.folds[0].test)}
    assert len(test) == 3 and nights_seen(jobs) and not test & nights_seen(jobs)
    assert tuning.test_people_tuned_on == 0
    assert not any("were tuned on" in line for line in tuning_cautions(tuning))


def test_the_test_windows_of_a_pooled_hold_out_sway_nothing(featurized):
    context = featurized(protocol={"name": "pooled", "test_fraction": 0.3})
    first, test = tune(context), read_dataset(context).plan.folds[0].test
    ends = np.cumsum(np.load(context.work / "windows" / "counts.npy"))[:-1]
    for example, held_out in zip(read_dataset(context).examples, np.split(test, ends), strict=True):
        table = np.load(example.features / "table.npy")
        table[held_out] = 99
        np.save(example.features / "table.npy", table)
    second = tune(context)
    assert second.fits_reused == 0 and second.trials == first.trials


def test_a_stopped_search_resumes_to_the_same_result(featurized, jobs, tmp_path):
    def stop(attempt):
        if attempt.number == 2:
            raise KeyboardInterrupt

    context = featurized()
    with pytest.raises(KeyboardInterrupt):
        tune(context, trials=4, on_trial=stop)
    before = len(jobs)
    resumed = tune(context, trials=4)
    assert (resumed.fits_reused, resumed.fits_run) == (before, len(jobs) - before)
    (context.workspace.cache / "fits").rename(tmp_path / "forgotten")
    whole = tune(context, trials=4)
    assert whole.fits_run == before + resumed.fits_run and whole.trials == resumed.trials


def test_other_data_or_parameters_reuse_nothing(featurized):
    assert tune(featurized()).fits_run > 0
    assert tune(featurized()).fits_run == 0
    assert tune(featurized(model={**SMALL, "feature_share": 0.5})).fits_reused == 0
    assert tune(featurized(features={"context_windows": 2})).fits_reused == 0


def test_the_best_trial_beats_poor_parameters(featurized):
    tuning = tune(featurized(model={**SMALL, "leaf_windows": 10_000}), trials=8)
    assert tuning.current_score < 0.6 < 0.8 < tuning.best.scores[-1]


def test_without_a_resource_the_rounds_learn_from_more_and_more_windows(featurized, jobs):
    context = featurized()
    method = replace(context.experiment.method, search=SearchSpace({"leaves": Between(20, 30)}))
    tune(replace(context, experiment=replace(context.experiment, method=method)), trials=1, folds=1)
    whole, *rounds = (sum((night.labels >= 0).sum() for night in job.nights) for job in jobs)
    assert np.divide(rounds, whole) == pytest.approx([1 / 9, 1 / 3, 1], abs=0.06)


def test_too_few_people_are_refused(featurized):
    nights = read_dataset(featurized()).examples
    sides = {is_holdout_subject(each.night.subject): each.night.recording for each in nights}
    with pytest.raises(RefusedError, match=r"at least two training subjects, and this .* has 1"):
        tune(featurized(recordings=[*sides.values()]))


@pytest.mark.parametrize(
    ("space", "message"),
    [
        (None, "declares no `search`"),
        (SearchSpace({"leafs": Between(2, 9)}), "searches 'leafs'"),
        (SearchSpace({"leaves": Between(2, 9)}, resource="learning_rate"), "a whole number"),
    ],
)
def test_a_faulty_declaration_is_named(space, message):
    method = replace(find_method("oximetry"), search=space)
    with pytest.raises(InputError, match=message):
        space_of(method, method.model_params())
