"""`apneaflow tune`: search an experiment's hyperparameters on its featurized nights."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from apneaflow.ahi.held_out import HeldOutNight
from apneaflow.evaluate.metrics import HeldOut, Tally
from apneaflow.evaluate.protocols import Fold, Plan
from apneaflow.pipeline.context import Context
from apneaflow.pipeline.dataset import Dataset, read_dataset
from apneaflow.pipeline.stored_fits import StoredFits
from apneaflow.segment.labels import CLASSES, PERSON_TARGETS
from apneaflow.shared.errors import InputError, RefusedError
from apneaflow.shared.method import Choice, SearchSpace
from apneaflow.train.cross_validation import cross_validate
from apneaflow.tune.dotted import dotted
from apneaflow.tune.inner_folds import inner_folds, thinned, tunable_windows
from apneaflow.tune.search import Attempt, SearchSettings, Tuning, rationed, search, space_of


def tune_experiment(
    context: Context, settings: SearchSettings, on_trial: Callable[[Attempt], None]
) -> Tuning:
    experiment, dataset = context.experiment, read_dataset(context)
    space, seed = space_of(experiment.method, experiment.model), experiment.own.seed
    if experiment.own.protocol.shuffle:
        raise InputError(f"{experiment.name} is a baseline on shuffled labels: nothing to tune.")
    if experiment.fit is None:
        raise InputError(f"As {experiment.name} is set, it fits nothing: there is nothing to tune.")
    groups = [night.group for night in dataset.accepted.nights]
    tunable = tunable_windows(dataset.examples, groups, dataset.plan, experiment.own.protocol)
    folds = inner_folds(
        dataset.examples,
        groups,
        tunable,
        count=settings.folds,
        seed=seed,
        subject_target=experiment.windows.target in PERSON_TARGETS,
    )
    fits = StoredFits(context)
    objective = _Objective(context, dataset, space, folds, settings.metric, fits)
    current_score, attempts = objective({}, 1.0), []
    for attempt in search(space.ranges, objective, trials=settings.trials, seed=seed):
        attempts.append(attempt)
        on_trial(attempt)
    better = [a for a in attempts if a.state == "complete" and a.scores[-1] > current_score]
    tuned_on = dataset.subjects(tunable)
    tested = dataset.subjects(np.logical_or.reduce([fold.test for fold in dataset.plan.folds]))
    current, reused = dotted(experiment.model.model_dump(mode="json")), fits.was_stored.values()
    return Tuning(
        experiment=experiment.name,
        method=experiment.method.name,
        simulated=any(example.night.simulated for example in dataset.examples),
        quick=experiment.own.quick,
        settings=settings,
        resource=space.resource,
        people=sorted(tuned_on),
        test_people=len(tested),
        test_people_tuned_on=len(tested & tuned_on),
        fits_run=len(reused) - sum(reused),
        fits_reused=sum(reused),
        current_values={key: current[key] for key in space.ranges},
        current_score=current_score,
        best=max(better, key=lambda attempt: attempt.scores[-1], default=None),
        trials=attempts,
    )


@dataclass(frozen=True, eq=False)
class _Objective:
    context: Context
    dataset: Dataset
    space: SearchSpace
    folds: Sequence[Fold]
    metric: str
    fits: StoredFits

    def __call__(self, values: Mapping[str, Choice], share: float) -> float:
        experiment = self.context.experiment
        params, window_share = rationed(self.space, experiment.model, values, share)
        folds = thinned(self.folds, window_share, experiment.own.seed)
        result = cross_validate(
            self.dataset.examples,
            # No model is kept: naming a fold's as the saved one spares a fit, and none is exported.
            Plan(folds, saved=folds[0].train),
            experiment.method,
            params,
            classes=CLASSES[experiment.windows.target],
            seed=experiment.own.seed,
            cores=self.context.workers.count,
            run=lambda jobs: self.fits.run([replace(job, export=False) for job in jobs]),
            label_rule=experiment.windows,
        )
        return _score(result.held_out, self.metric)


def _score(nights: Sequence[HeldOutNight], metric: str) -> float:
    rows = [night.tested & ~night.example.windows.declined for night in nights]
    pairs = list(zip(nights, rows, strict=True))
    labels = np.concatenate([night.example.windows.labels[own] for night, own in pairs])
    probabilities = np.concatenate([night.probabilities[own] for night, own in pairs])
    if np.isnan(probabilities).any():
        raise RefusedError(
            "A fit gave no probabilities: it diverged, or had nothing to learn from."
        )
    score = Tally(HeldOut(np.zeros_like(labels), labels, probabilities)).metrics()[metric]
    if score is None:
        raise RefusedError(
            f"The subjects of the inner folds have too few classes for the metric '{metric}'. "
            "Add subjects, or raise --folds."
        )
    return score
