"""The protocols: which windows each fold trains on and is tested on."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from apneaflow.evaluate.params import ProtocolParams
from apneaflow.shared.arrays import Ints, Mask
from apneaflow.shared.cohort import Night
from apneaflow.shared.digest import value_digest
from apneaflow.shared.errors import InputError
from apneaflow.shared.learning import FeaturizedNight
from apneaflow.shared.windows import UNLABELLED

_GATE_ONE_IN = 5


@dataclass(frozen=True, eq=False)
class Fold:
    """Masks over the windows of all nights, laid end to end."""

    train: Mask
    test: Mask
    repeat: int = 1


@dataclass(frozen=True, eq=False)
class Plan:
    folds: tuple[Fold, ...]
    saved: Mask  # what the saved model trains on
    notes: tuple[str, ...] = ()


def is_holdout_subject(subject: str) -> bool:
    """By the id alone, so that the holdout subjects stay the same as a cohort grows."""
    return int(value_digest(["gate", subject]), 16) % _GATE_ONE_IN == 0


def plan_folds(
    nights: Sequence[Night],
    groups: Sequence[str],
    labels: Sequence[Ints],
    params: ProtocolParams,
    *,
    subject_target: bool,
) -> Plan:
    """`groups` and `labels` have an entry a night. Only labelled windows are trained or tested on.

    A group is a subject id: equal ids in two cohorts may be one person, so they share a fold.
    """
    night_of = np.repeat(np.arange(len(nights)), [len(each) for each in labels])
    label = np.concatenate(labels)
    labelled = label != UNLABELLED

    cohort_of = np.unique([night.cohort for night in nights], return_inverse=True)[1][night_of]

    if params.name == "official":
        train, test = (_side(nights, side)[night_of] & labelled for side in ("train", "test"))
        return _official(train, test)
    if params.name == "cohorts":
        return Plan(tuple(_by_cohort(cohort_of, labelled)), labelled)
    if params.name == "pooled":
        return Plan(tuple(_pooled(label, params)), labelled)
    names, group_of = np.unique(groups, return_inverse=True)
    # Windows' labels take no part in the split, so no test label can sway what is trained on.
    strata = label if subject_target else cohort_of
    folds, notes = _by_subject(names.tolist(), group_of[night_of], strata, labelled, params)
    gate = group_of[[is_holdout_subject(night.subject) for night in nights]]
    saved = labelled & ~np.isin(group_of, gate)[night_of]
    if len(np.unique(label[saved])) < 2:
        saved = labelled
        notes.append(
            "Without the holdout set too little is left, so the saved model trains on everyone."
        )
    return Plan(tuple(folds), saved, tuple(notes))


def split_by_night(
    examples: Sequence[FeaturizedNight], chosen: Mask
) -> Iterator[tuple[FeaturizedNight, Mask]]:
    """The nights that have a chosen window, each with its part of the mask."""
    ends = np.cumsum([len(example.windows) for example in examples])
    for example, part in zip(examples, np.split(chosen, ends[:-1]), strict=True):
        if part.any():
            yield example, part


def _side(nights: Sequence[Night], side: str) -> Mask:
    return np.array([night.split == side for night in nights])


def _official(train: Mask, test: Mask) -> Plan:
    if not (train.any() and test.any()):
        raise InputError(
            "The protocol 'official' needs labelled nights on both sides of a published split. "
            "apnea-ecg has one; in a cohort.csv, add a 'split' column of train and test."
        )
    return Plan((Fold(train, test),), train)


def _by_cohort(cohort_of: Ints, labelled: Mask) -> Iterator[Fold]:
    cohorts = np.unique(cohort_of[labelled])
    if len(cohorts) < 2:
        raise InputError(
            "The protocol 'cohorts' needs at least two labelled cohorts: repeat --cohort."
        )
    for cohort in cohorts:
        yield Fold(labelled & (cohort_of != cohort), labelled & (cohort_of == cohort))


def _pooled(label: Ints, params: ProtocolParams) -> Iterator[Fold]:
    labelled = np.flatnonzero(label != UNLABELLED)
    for repeat in range(1, params.repeats + 1):
        order = np.random.default_rng([params.seed, repeat]).permutation(labelled)
        order = order[np.argsort(label[order], kind="stable")]
        for train, test in _deal(order, params):
            everything = np.arange(len(label))
            yield Fold(np.isin(everything, train), np.isin(everything, test), repeat)


def _by_subject(
    subjects: list[str], subject_of: Ints, strata: Ints, labelled: Mask, params: ProtocolParams
) -> tuple[list[Fold], list[str]]:
    present, first = np.unique(subject_of[labelled], return_index=True)
    if len(present) < 2:
        raise InputError(
            "The protocol 'subjects' needs at least two subjects with labels, and this cohort has "
            f"{len(present)}. Add subjects, or use --protocol pooled, which overstates accuracy."
        )
    notes, folds = [], []
    if params.test_fraction is None and len(present) < params.folds:
        notes.append(
            f"There are {len(present)} subjects, so {len(present)} folds, not {params.folds}."
        )
    for repeat in range(1, params.repeats + 1):
        lots = np.array([value_digest([params.seed, repeat, subjects[each]]) for each in present])
        for train, test in _deal(present[np.lexsort((lots, strata[labelled][first]))], params):
            trained, tested = (labelled & np.isin(subject_of, part) for part in (train, test))
            folds.append(Fold(trained, tested, repeat))
    return folds, notes


def _deal(order: Ints, params: ProtocolParams) -> Iterator[tuple[Ints, Ints]]:
    """Train and test parts that are spread evenly over `order`, and so over its strata."""
    if params.test_fraction is None:
        folds = min(params.folds, len(order))
        for fold in range(folds):
            held_out = np.arange(len(order)) % folds == fold
            yield order[~held_out], order[held_out]
        return
    rest, test = _take_evenly(order, params.test_fraction * len(order))
    if params.validation_fraction and len(rest) > 1:
        rest, _ = _take_evenly(rest, params.validation_fraction * len(order))
    yield rest, test


def _take_evenly(order: Ints, wanted: float) -> tuple[Ints, Ints]:
    count = min(max(round(wanted), 1), len(order) - 1)
    taken = ((np.arange(count) + 0.5) * len(order) / count).astype(int)
    return np.delete(order, taken), order[taken]
