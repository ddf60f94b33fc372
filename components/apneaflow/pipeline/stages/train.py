"""Fit each fold and the model to keep. Store that model and the held-out predictions."""

from collections.abc import Callable, Sequence
from importlib import metadata
from pathlib import Path

import numpy as np

from apneaflow.ahi.counting import Count
from apneaflow.ahi.held_out import HeldOutAhis, HeldOutNight, fit_estimator
from apneaflow.drift.profiles import Population, outcome_profile, population
from apneaflow.evaluate.events import Confusion, chance_confusion, night_confusion
from apneaflow.evaluate.predictions import EvaluatedNight, Predictions, Rows, Setting
from apneaflow.evaluate.protocols import split_by_night
from apneaflow.evaluate.summary import summarize
from apneaflow.featurize.store import WITHOUT, open_features
from apneaflow.pipeline.context import Context, Done
from apneaflow.pipeline.dataset import Dataset, read_dataset
from apneaflow.pipeline.encoders import stored_encoder
from apneaflow.pipeline.listing import read_listing, read_stages
from apneaflow.pipeline.stored_fits import StoredFits
from apneaflow.saved.manifest import Manifest, TrainingData, signal_digests
from apneaflow.saved.model_folder import write_encoder, write_graphs, write_manifest
from apneaflow.segment.labels import CLASSES
from apneaflow.shared.annotations import Annotations, Event
from apneaflow.shared.digest import value_digest
from apneaflow.shared.files import replacing
from apneaflow.train.cross_validation import cross_validate
from apneaflow.train.fitting import FitResult
from apneaflow.train.shuffling import Shuffle


def run(context: Context) -> Done:
    experiment, dataset = context.experiment, read_dataset(context)
    optional = experiment.method.optional.names if experiment.method.optional else ()
    result = cross_validate(
        dataset.examples,
        dataset.plan,
        experiment.method,
        experiment.model,
        classes=CLASSES[experiment.windows.target],
        seed=experiment.own.seed,
        cores=context.workers.count,
        run=StoredFits(context).run,
        shuffle=_shuffle(context),
        label_rule=experiment.windows,
        without={name: dataset.without(name, experiment.windows) for name in optional},
    )
    ahis = fit_estimator(
        experiment.method.ahi_counts if experiment.windows.target == "apnea" else None,
        result.held_out,
        [example for example, _ in split_by_night(dataset.examples, dataset.plan.saved)],
        experiment.shared.ahi,
        holds_subjects_out=experiment.own.protocol.name not in ("official", "pooled"),
        is_fitted=experiment.fit is not None,
    )
    notes = [*result.notes, *ahis.notes]
    predictions = _predictions(context, dataset, result.held_out, ahis, notes)
    with replacing(context.model) as model, replacing(context.work / "heldout") as held_out:
        predictions.save(held_out)
        for name, nights in result.without.items():
            if nights:
                rest = _predictions(context, dataset, nights, ahis.of(nights), ())
                rest.save(held_out / WITHOUT.format(name))
        _save_model(context, dataset, result.saved, predictions, ahis, model)
    folds = len(dataset.plan.folds)
    return Done(f"{folds} fold{'s' * (folds > 1)}, model saved", result.notes)


def _shuffle(context: Context) -> Shuffle | None:
    kind, target = context.experiment.own.protocol.shuffle, context.experiment.windows.target
    return Shuffle.of(kind, target, np.concatenate(read_stages(context))) if kind else None


def _predictions(
    context: Context,
    dataset: Dataset,
    held_out: Sequence[HeldOutNight],
    ahis: HeldOutAhis,
    notes: Sequence[str],
) -> Predictions:
    experiment = context.experiment
    trials = [
        EvaluatedNight(
            cohort=each.example.night.cohort,
            recording=each.example.night.recording,
            subject=each.example.night.subject,
            fold=each.fold,
            repeat=each.repeat,
            window_s=each.example.windows.duration_s,
            person_in_training=each.person_in_training,
            reference_ahi=each.example.night.ahi,
            estimate=estimate,
            events=_confusion(each, night_confusion),
            events_by_chance=_confusion(each, chance_confusion),
            counts_sleep=ahis.counts_sleep,
        )
        for each, estimate in zip(held_out, ahis.estimates, strict=True)
    ]
    setting = Setting(
        experiment=experiment.name,
        method=experiment.method.name,
        target=experiment.windows.target,
        classes=CLASSES[experiment.windows.target],
        protocol=experiment.own.protocol,
        simulated=any(example.night.simulated for example in dataset.examples),
        quick=experiment.own.quick,
        set_aside=dataset.accepted.set_aside,
        notes=(experiment.encoder.note, *notes) if experiment.encoder else tuple(notes),
        trials=tuple(trials),
    )
    stages = dict(zip(dataset.examples, read_stages(context), strict=True))
    rows = Rows(
        trial=np.repeat(np.arange(len(held_out)), [each.tested.sum() for each in held_out]),
        start_s=np.concatenate([each.example.windows.start_s[each.tested] for each in held_out]),
        label=np.concatenate([each.example.windows.labels[each.tested] for each in held_out]),
        stage=np.concatenate([stages[each.example][each.tested] for each in held_out]),
        masked=np.concatenate(
            [Count(each.detections).windows.masked[each.tested] for each in held_out]
        ),
        probabilities=np.concatenate([each.probabilities[each.tested] for each in held_out]),
    )
    return Predictions(setting, rows)


def _confusion(
    night: HeldOutNight, of: Callable[[Annotations, Sequence[Event]], Confusion | None]
) -> Confusion | None:
    found = night.detections.events
    return None if found is None else of(night.example.annotations, found)


def _save_model(
    context: Context,
    dataset: Dataset,
    fitted: FitResult,
    predictions: Predictions,
    ahis: HeldOutAhis,
    folder: Path,
) -> None:
    experiment, setting = context.experiment, predictions.setting
    sections = {
        "quality": experiment.shared.quality,
        "windows": experiment.windows,
        "features": experiment.features,
        "model": experiment.model,
        "protocol": experiment.own.protocol,
    }
    manifest = Manifest(
        apneaflow_version=metadata.version("apneaflow"),
        name=experiment.name,
        method=experiment.method.name,
        target=setting.target,
        classes=setting.classes,
        needs=dataset.needs_of(experiment.method) if fitted.graphs else experiment.method.needs,
        simulated=setting.simulated,
        quick=setting.quick,
        parameters={key: section.model_dump(mode="json") for key, section in sections.items()}
        | {"seed": experiment.own.seed},
        graphs=write_graphs(fitted.graphs, folder),
        encoder=write_encoder(stored_encoder(context), folder),
        export_error=fitted.export_error,
        feature_columns=open_features(dataset.examples[0].features).learned.columns,
        code_digest=value_digest([context.fingerprint(stage) for stage in ("featurize", "train")]),
        data=_training_data(context, dataset),
        metrics=summarize(predictions),
        findings=dict(fitted.findings),
        ahi=ahis.estimator,
        drift_reference={
            **dataset.population(dataset.plan.saved),
            **_outcomes(dataset, predictions),
        },
    )
    write_manifest(manifest, folder)


def _outcomes(dataset: Dataset, predictions: Predictions) -> Population:
    """Of held-out nights: on its own training nights a model looks better than on new ones."""
    rows, setting, subjects = (
        predictions.rows,
        predictions.setting,
        dataset.subjects(dataset.plan.saved),
    )
    chosen = (own[~rows.masked[own]] for own in predictions.rows_by_trial)
    return population(
        (trial.person, outcome_profile(rows.probabilities[own], rows.label[own], setting.classes))
        for trial, own in zip(setting.trials, chosen, strict=True)
        if trial.person in subjects
    )


def _training_data(context: Context, dataset: Dataset) -> TrainingData:
    learns = context.experiment.fit is not None
    used = dict(split_by_night(dataset.examples, dataset.plan.saved & learns))
    listed = [
        night.listed
        for night, example in zip(dataset.accepted.nights, dataset.examples, strict=True)
        if example in used
    ]
    learned, known = (
        {digest for each in nights for digest in signal_digests(each.digests)}
        for nights in (listed, read_listing(context).nights)
    )
    return TrainingData(
        cohorts=tuple(sorted({each.night.cohort for each in listed})),
        nights=len(listed),
        windows=sum(int((part & ~example.windows.masked).sum()) for example, part in used.items()),
        people=tuple(sorted({value_digest(each.night.person) for each in listed})),
        digests=tuple(sorted(value_digest(each.digests) for each in listed)),
        signals=tuple(sorted(learned)),
        other_signals=tuple(sorted(known - learned)),
    )
