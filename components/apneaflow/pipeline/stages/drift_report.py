"""Compare held-out subjects with training subjects, and write the experiment's report."""

from dataclasses import asdict

from apneaflow.drift.comparison import Comparison, compare_populations
from apneaflow.evaluate.predictions import Predictions
from apneaflow.evaluate.protocols import split_by_night
from apneaflow.featurize.store import open_features
from apneaflow.learners.images.timing import seconds_an_image
from apneaflow.pipeline.context import Context, Done
from apneaflow.pipeline.dataset import Dataset, read_dataset
from apneaflow.reports.experiment import experiment_page
from apneaflow.saved.manifest import Manifest
from apneaflow.saved.model_folder import read_graphs, read_manifest
from apneaflow.shared.files import read_json, write_json, write_text
from apneaflow.validate.validation import Validation


def run(context: Context) -> Done:
    dataset = read_dataset(context)
    drift = _compare_folds(context, dataset)
    page = experiment_page(
        metrics=read_json(context.reports / "metrics.json"),
        predictions=Predictions.load(context.work / "heldout"),
        manifest=_with_timing(read_manifest(context.model), context, dataset),
        validation=Validation.model_validate_json((context.work / "validation.json").read_bytes()),
        drift=drift,
        leak_check=read_json(context.work / "fingerprints" / "drift-report.json")["leak_check"],
    )
    write_json(context.reports / "drift.json", {name: asdict(each) for name, each in drift.items()})
    write_text(context.reports / "report.html", page)
    return Done(", ".join(f"{name}: {comparison.verdict}" for name, comparison in drift.items()))


def _with_timing(manifest: Manifest, context: Context, dataset: Dataset) -> Manifest:
    """A timing differs from run to run, so it stands on the page and not in the model."""
    arrays = open_features(dataset.examples[0].features).arrays
    if "image" not in [*arrays]:
        return manifest
    seconds = seconds_an_image(read_graphs(manifest, context.model), arrays)
    timing = f"{1000 * seconds:.1f} ms on one core of the machine that wrote this page."
    return manifest.model_copy(update={"findings": {**manifest.findings, "time_an_image": timing}})


def _compare_folds(context: Context, dataset: Dataset) -> dict[str, Comparison]:
    """Each held-out cohort; of random folds only the first, since they are all drawn alike."""
    experiment, folds = context.experiment, dataset.plan.folds
    if experiment.own.protocol.name == "cohorts":
        named = {next(split_by_night(dataset.examples, f.test))[0].night.cohort: f for f in folds}
    else:
        named = {"fold 1" if len(folds) > 1 else "test set": folds[0]}
    return {
        name: compare_populations(
            dataset.population(fold.train), dataset.population(fold.test), experiment.shared.drift
        )
        for name, fold in named.items()
    }
