"""Compare held-out people with training people, and write the experiment's report."""

from dataclasses import asdict

from apneaflow.drift.comparison import Comparison, compare_populations
from apneaflow.evaluate.predictions import Predictions
from apneaflow.evaluate.protocols import split_by_night
from apneaflow.pipeline.context import Context, Done
from apneaflow.pipeline.study import read_study
from apneaflow.reports.experiment import experiment_page
from apneaflow.shared.files import read_json, write_json, write_text
from apneaflow.train.model_folder import read_manifest
from apneaflow.validate.validation import Validation


def run(context: Context) -> Done:
    drift = _compare_folds(context)
    page = experiment_page(
        metrics=read_json(context.reports / "metrics.json"),
        predictions=Predictions.load(context.work / "heldout"),
        manifest=read_manifest(context.model),
        validation=Validation.model_validate_json((context.work / "validation.json").read_bytes()),
        drift=drift,
    )
    write_json(context.reports / "drift.json", {name: asdict(each) for name, each in drift.items()})
    write_text(context.reports / "report.html", page)
    return Done(", ".join(f"{name}: {comparison.verdict}" for name, comparison in drift.items()))


def _compare_folds(context: Context) -> dict[str, Comparison]:
    """Each held-out cohort; of random folds only the first, since they are all drawn alike."""
    study, experiment = read_study(context), context.experiment
    folds = study.plan.folds
    if experiment.own.protocol.name == "cohorts":
        named = {next(split_by_night(study.examples, f.test))[0].night.cohort: f for f in folds}
    else:
        named = {"fold 1" if len(folds) > 1 else "test set": folds[0]}
    return {
        name: compare_populations(
            study.population(fold.train), study.population(fold.test), experiment.shared.drift
        )
        for name, fold in named.items()
    }
