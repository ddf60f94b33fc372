"""Whose windows a search may see, and the folds by subject that it is judged on."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from apneaflow.evaluate.params import ProtocolParams
from apneaflow.evaluate.protocols import Fold, Plan, is_holdout_subject, plan_folds, split_by_night
from apneaflow.shared.arrays import Mask
from apneaflow.shared.errors import RefusedError
from apneaflow.shared.learning import FeaturizedNight
from apneaflow.shared.windows import UNLABELLED


def tunable_windows(
    examples: Sequence[FeaturizedNight], groups: Sequence[str], plan: Plan, protocol: ProtocolParams
) -> Mask:
    """The training side of a fixed split, or all that is cross-validated, less the holdout set."""
    trained = [fold.train for fold in plan.folds]
    fixed = protocol.name == "official" or protocol.test_fraction is not None
    tunable: Mask = np.logical_and.reduce(trained) if fixed else np.logical_or.reduce(trained)
    if protocol.name != "subjects":
        return tunable
    # Not `plan.saved`, which takes the holdout set in when too little is left without it.
    gate = np.asarray(groups)[[is_holdout_subject(example.night.subject) for example in examples]]
    lengths = [len(example.windows) for example in examples]
    return tunable & ~np.repeat(np.isin(groups, gate), lengths)


def inner_folds(
    examples: Sequence[FeaturizedNight],
    groups: Sequence[str],
    tunable: Mask,
    *,
    count: int,
    seed: int,
    subject_target: bool,
) -> tuple[Fold, ...]:
    """A count of one holds out a third of the subjects once."""
    parts = dict(split_by_night(examples, tunable))
    subjects = {group for group, example in zip(groups, examples, strict=True) if example in parts}
    if len(subjects) < 2:
        raise RefusedError(
            f"Tuning needs at least two training subjects, and this experiment has {len(subjects)} "
            "besides those kept for testing. Add subjects."
        )
    labels = [
        np.where(parts.get(each, False), each.windows.labels, UNLABELLED) for each in examples
    ]
    split = ProtocolParams(folds=max(count, 2), test_fraction=1 / 3 if count == 1 else None)
    return plan_folds(
        [example.night for example in examples],
        groups,
        labels,
        split.model_copy(update={"seed": seed}),
        subject_target=subject_target,
    ).folds


def thinned(folds: Sequence[Fold], share: float, seed: int) -> tuple[Fold, ...]:
    """With a share of the training windows. A larger share holds those of a smaller one."""
    kept = np.random.default_rng(seed).random(len(folds[0].train)) < share
    return tuple(replace(fold, train=fold.train & kept) for fold in folds)
