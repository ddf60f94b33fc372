"""Fit every fold of a plan, and the model to be saved."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from apneaflow.ahi.held_out import HeldOutNight
from apneaflow.evaluate.protocols import Fold, Plan, split_by_night
from apneaflow.featurize.store import open_features
from apneaflow.saved.decoders import Decoder, NightRows, decoder_of
from apneaflow.saved.manifest import EXPORT_TOLERANCE
from apneaflow.segment.events import as_analysed
from apneaflow.segment.params import WindowParams
from apneaflow.shared.arrays import Floats, Mask
from apneaflow.shared.errors import RefusedError
from apneaflow.shared.learning import FeaturizedNight
from apneaflow.shared.method import Method
from apneaflow.shared.params import Params
from apneaflow.shared.prepared import Input
from apneaflow.shared.windows import UNLABELLED
from apneaflow.train.fitting import FitJob, FitResult, StoredNight
from apneaflow.train.shuffling import Shuffle

# Nights as a model is shown them, such as without an input. One with nothing left is absent.
View = Mapping[FeaturizedNight, FeaturizedNight]


@dataclass(frozen=True, eq=False)
class CrossValidation:
    held_out: list[HeldOutNight]
    saved: FitResult
    notes: list[str]
    without: Mapping[Input, list[HeldOutNight]] = field(default_factory=dict)


def cross_validate(
    examples: Sequence[FeaturizedNight],
    plan: Plan,
    method: Method,
    params: Params,
    *,
    classes: Sequence[str],
    seed: int,
    cores: int,
    run: Callable[[Sequence[FitJob]], Sequence[FitResult]],
    shuffle: Shuffle | None = None,
    label_rule: WindowParams | None = None,
    without: Mapping[Input, View] | None = None,
) -> CrossValidation:
    """`without` has the nights with an input removed: each fold's model predicts those too."""
    rule, decoder = label_rule or WindowParams(), decoder_of(method)
    removed = without or {}
    views: list[View] = [{each: each for each in examples}, *removed.values()]

    def ended(results: Sequence[FitResult], saved: FitResult, notes: list[str]) -> CrossValidation:
        nights: list[list[HeldOutNight]] = [[] for _ in views]
        for index, fold in enumerate(plan.folds):
            answers = iter(results[index].probabilities) if results else None
            for own, view in zip(nights, views, strict=True):
                own += _held_out_nights(examples, view, fold, index + 1, answers, decoder, rule)
        return CrossValidation(nights[0], saved, notes, dict(zip(removed, nights[1:], strict=True)))

    if (fit := method.fit_for(params)) is None:
        return ended([], FitResult([]), [])
    rows = dict(zip(examples, decoder.rows(examples, method.name), strict=True))
    folds = list(plan.folds)
    # Under a published split the fold's model is the saved one, and needs no second fit.
    same = [np.array_equal(fold.train, plan.saved) for fold in folds]
    if not any(same):
        folds.append(Fold(plan.saved, np.zeros_like(plan.saved)))
    saved = same.index(True) if any(same) else len(folds) - 1
    jobs = [
        FitJob(
            fit=fit,
            params=params,
            nights=[*_training_nights(rows, fold.train, shuffle, seed)],
            to_predict=[
                view[each].features / rows[each].features.relative_to(each.features)
                for view in views
                for each, _ in split_by_night(examples, fold.test)
                if each in view
            ],
            class_count=decoder.class_count(classes),
            seed=seed,
            threads=max(cores // len(folds), 1),
            export=index == saved,
        )
        for index, fold in enumerate(folds)
    ]
    results = run(jobs)
    # Judged here, so that a stored fit does not depend on the manifest's code, nor on the AHI's.
    if not (error := results[saved].export_error) <= EXPORT_TOLERANCE:
        raise RefusedError(
            f"The exported model differs from the trained one by up to {error:.2g} "
            "in probability, so it was not saved."
        )
    notes = list(plan.notes)
    for number, job in enumerate(jobs[: len(plan.folds)], 1):
        present = decoder.window_classes(job.classes_present())
        if missing := [name for label, name in enumerate(classes) if label not in present]:
            notes.append(f"Fold {number} has no training window of: {', '.join(missing)}.")
    return ended(results, results[saved], notes)


def _training_nights(
    rows: Mapping[FeaturizedNight, NightRows], train: Mask, shuffle: Shuffle | None, seed: int
) -> Iterator[StoredNight]:
    firsts = np.cumsum([0, *(len(example.windows) for example in rows)])
    window = np.concatenate([own.window + firsts[i] for i, own in enumerate(rows.values())])
    usable = train & ~np.concatenate([example.windows.masked for example in rows])
    labels = np.where(
        usable[window], np.concatenate([own.labels for own in rows.values()]), UNLABELLED
    )
    if shuffle:
        labels = Shuffle(shuffle.groups[window]).apply(labels, labels != UNLABELLED, seed)
    by_night = np.split(labels, np.cumsum([len(own.labels) for own in rows.values()])[:-1])
    for example, own in zip(rows, by_night, strict=True):
        if (own != UNLABELLED).any():
            yield StoredNight(example.night.person, rows[example].features, own)


def _held_out_nights(
    examples: Sequence[FeaturizedNight],
    view: View,
    fold: Fold,
    number: int,
    answers: Iterator[Floats] | None,
    decoder: Decoder,
    rule: WindowParams,
) -> Iterator[HeldOutNight]:
    """Without `answers`, the candidates keep the probabilities of the method's own rule."""
    trained_on = {example.night.person for example, _ in split_by_night(examples, fold.train)}
    for example, chosen in split_by_night(examples, fold.test):
        if (shown := view.get(example)) is None:
            continue
        own = None if answers is None else next(answers)
        found = decoder.decode(open_features(shown.features), own, shown.windows, rule)
        found = as_analysed(found, example.read_annotations(), example.windows)
        seen = answers is not None and example.night.person in trained_on
        yield HeldOutNight(example, number, fold.repeat, chosen, found, seen)
