"""Boosted trees that say of each second whether a scorer would mark it, and as which kind."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import Field

from apneaflow.evaluate.events import match_events
from apneaflow.learners.tables.trees import FittedTrees, TreeParams, tree_settings
from apneaflow.segment.seconds import (
    EVENT,
    FIRST_KIND,
    NORMAL,
    SECOND_CLASSES,
    event_runs,
    in_event,
    logit,
    smoothed,
)
from apneaflow.shared.annotations import Event
from apneaflow.shared.arrays import Floats, Ints, Mask, runs
from apneaflow.shared.learning import Fitted, Graph, TrainingNight, TrainingSet
from apneaflow.shared.windows import UNLABELLED, Features

_STEP_S = 5  # neighbouring seconds say the same
_MOST_ROWS = 600_000
_INNER_FOLDS = 4
_BLOCK_S = 1800  # one subject's inner folds take turns of this length
_THRESHOLDS = np.geomspace(0.08, 0.6, 16)
# The inner folds' choice is drawn toward this threshold, which weighs as much as so many subjects.
_USUAL_THRESHOLD, _USUAL_SUBJECTS = 0.15, 3
# The share of the rows that are learned without a sensor's columns, so that it may be missing.
_HIDDEN = {"belt_": 0.15, "spo2_": 0.03}
# How a column may move the answer, by a part of its name. That keeps the trees from learning
# the quirks of a few subjects.
_DIRECTIONS = {"_level_": -1, "_desaturation": 1}
_BINNING = {"bin_construct_sample_cnt": 5000}
_KIND_TREES = 40
# A rare kind has few rows, which must be able to fill a leaf.
_KIND_SETTINGS = {"learning_rate": 0.15, "min_data_in_leaf": 10, "lambda_l2": 1.0}


class EventTreeParams(TreeParams):
    trees: int = Field(default=100, ge=1, le=10_000, description="Rounds of boosting.")
    learning_rate: float = Field(default=0.09, gt=0, le=1, description="Weight of each tree.")
    leaves: int = Field(default=8, ge=2, le=1024, description="Most leaves in a tree.")
    leaf_windows: int = Field(default=60, ge=1, description="Fewest sampled seconds in a leaf.")
    feature_share: float = Field(
        default=0.4, gt=0, le=1, description="Share of the features that each tree may use."
    )
    random_splits: bool = Field(default=False, description="Draw the trees' splits at random.")
    threshold: float | None = Field(
        default=None,
        gt=0,
        lt=1,
        description="The probability over which a second is part of an event. With null, inner "
        "folds of the training subjects choose it.",
    )
    events_a_type: int = Field(
        default=30,
        ge=1,
        description="A type is learned from this many events or more; the rule types the rest.",
    )


@dataclass(frozen=True, eq=False)
class FittedEventTrees:
    whether: FittedTrees  # moved so that its threshold lies at a half
    which: FittedTrees | None
    threshold: float

    @property
    def _parts(self) -> dict[str, FittedTrees]:
        return {"trees": self.whether, **({"types": self.which} if self.which else {})}

    def predict(self, features: Features) -> Floats:
        return np.asarray(np.mean([part.predict(features) for part in self._parts.values()], 0))

    def export(self) -> Sequence[Graph]:
        return [replace(part.export()[0], name=name) for name, part in self._parts.items()]

    def findings(self) -> Mapping[str, Any]:
        kinds = [SECOND_CLASSES[label] for label in self.which.classes] if self.which else []
        threshold = round(self.threshold, 3)
        return {**self.whether.findings(), "threshold": threshold, "types_learned": kinds}


@dataclass(frozen=True, eq=False)
class _Rows:
    table: Floats
    labels: Ints
    fold: Ints


def fit_event_trees(data: TrainingSet, params: EventTreeParams) -> Fitted:
    """The rows of `data` are seconds, labelled with `SECOND_CLASSES`."""
    folds = _inner_folds(data.nights)
    rows, columns = _sample(data, folds), data.nights[0].features.columns
    subjects = len({night.person for night in data.nights if in_event(night.labels).any()})
    threshold = params.threshold or _threshold(_out_of_fold(data, params, rows, folds), subjects)
    booster = _fit_whether(data, params, rows, np.ones(len(rows.labels), dtype=bool))
    _add_to_logit(booster, -float(logit(threshold)))
    whether = FittedTrees(booster, (NORMAL, EVENT), data.class_count, columns)
    return FittedEventTrees(whether, _fit_which(data, params, rows), threshold)


def _inner_folds(nights: Sequence[TrainingNight]) -> list[Ints]:
    """Of each second. Subjects stay whole, and those with most events are dealt out first.

    If one subject alone has events, its nights are cut in time.
    """
    marked = dict.fromkeys((night.person for night in nights), 0)
    for night in nights:
        marked[night.person] += int(in_event(night.labels).sum())
    order = sorted(marked, key=lambda subject: -marked[subject])
    is_alone = sum(map(bool, marked.values())) < 2
    return [
        (
            np.arange(len(night.labels), dtype=np.int32) // _BLOCK_S
            if is_alone and marked[night.person]
            else np.full(len(night.labels), order.index(night.person))
        ).astype(np.int16)
        % _INNER_FOLDS
        for night in nights
    ]


def _sample(data: TrainingSet, folds: Sequence[Ints]) -> _Rows:
    labelled = sum(int((night.labels != UNLABELLED).sum()) for night in data.nights)
    step = max(_STEP_S, -(-labelled // _MOST_ROWS))
    chosen = [np.flatnonzero(night.labels != UNLABELLED)[::step] for night in data.nights]
    nights = list(zip(data.nights, folds, chosen, strict=True))
    table = np.concatenate([night.features.arrays["table"][own] for night, _, own in nights])
    random, columns = np.random.default_rng(data.seed), data.nights[0].features.columns
    for sensor, share in _HIDDEN.items():
        its_own = np.array([name.startswith(sensor) for name in columns])
        table[np.ix_(random.random(len(table)) < share, its_own)] = np.nan
    labels = np.concatenate([night.labels[own] for night, _, own in nights])
    return _Rows(table, labels, np.concatenate([fold[own] for _, fold, own in nights]))


def _fit_whether(data: TrainingSet, params: EventTreeParams, rows: _Rows, chosen: Mask) -> Any:
    import lightgbm

    columns = data.nights[0].features.columns
    directions = [next((s for part, s in _DIRECTIONS.items() if part in c), 0) for c in columns]
    settings = tree_settings(params, 2, data) | _BINNING | {"monotone_constraints": directions}
    table = lightgbm.Dataset(rows.table[chosen], in_event(rows.labels[chosen]).astype(int))
    return lightgbm.train(settings, table, num_boost_round=params.trees)


def _fit_which(data: TrainingSet, params: EventTreeParams, rows: _Rows) -> FittedTrees | None:
    """Among the kinds of which the scorers gave enough, if there are two."""
    import lightgbm

    kinds = [
        label
        for label in range(FIRST_KIND, len(SECOND_CLASSES))
        if sum(len(runs(night.labels == label)) for night in data.nights) >= params.events_a_type
    ]
    if len(kinds) < 2:
        return None
    chosen = np.isin(rows.labels, kinds)
    settings = tree_settings(params, len(kinds), data) | _BINNING | _KIND_SETTINGS
    table = lightgbm.Dataset(rows.table[chosen], np.searchsorted(kinds, rows.labels[chosen]))
    booster = lightgbm.train(settings, table, num_boost_round=_KIND_TREES)
    return FittedTrees(booster, tuple(kinds), data.class_count, data.nights[0].features.columns)


def _out_of_fold(
    data: TrainingSet, params: EventTreeParams, rows: _Rows, folds: Sequence[Ints]
) -> Iterator[tuple[Ints, Floats]]:
    """A night's labels, and its logits by trees that did not learn from them."""
    for number in np.unique(rows.fold):
        data.progress(number / (_INNER_FOLDS + 1))
        if not in_event(rows.labels[rows.fold != number]).any():
            continue
        booster = _fit_whether(data, params, rows, rows.fold != number)
        for night, fold in zip(data.nights, folds, strict=True):
            if (own := fold == number).any():
                table = night.features.arrays["table"][own]
                logits = booster.predict(table, raw_score=True, num_threads=1)
                yield night.labels[own], smoothed(logits)


def _threshold(nights: Iterator[tuple[Ints, Floats]], subjects: int) -> float:
    """For the F1 by event, less the error of the nights' counts: the AHI is such a count."""
    counts = np.array([[_counts(*night, over) for over in _THRESHOLDS] for night in nights])
    if not counts.size or not counts[..., 1].any():
        return _USUAL_THRESHOLD
    matched, scored, found = counts.sum(axis=0).T
    miscounted = np.abs(counts[..., 2] - counts[..., 1]).sum(axis=0)
    merit = (2 * matched - miscounted / 2) / (scored + found)
    # A few subjects give a jagged curve, whose highest point is partly luck.
    best = _THRESHOLDS[np.argmax(smoothed(merit))]
    share = subjects / (subjects + _USUAL_SUBJECTS)
    return float(best**share * _USUAL_THRESHOLD ** (1 - share))


def _counts(labels: Ints, logits: Floats, threshold: float) -> tuple[int, int, int]:
    """Matched, scored and found events in the labelled time."""
    marked = event_runs(np.where(labels == UNLABELLED, -np.inf, logits - logit(threshold)))
    scored, found = (
        [Event(start, end - start, "apnea") for start, end in own.tolist()]
        for own in (runs(in_event(labels)), marked)
    )
    return len(match_events(scored, found)), len(scored), len(found)


def _add_to_logit(booster: Any, offset: float) -> None:
    """Every row ends in one leaf of the first tree."""
    for leaf in range(booster.dump_model(num_iteration=1)["tree_info"][0]["num_leaves"]):
        booster.set_leaf_output(0, leaf, booster.get_leaf_output(0, leaf) + offset)
