"""Neighbourhood component feature selection (Yang, Wang and Zuo 2012), before a classifier.

The distance between two windows is the sum of w² |difference| over their standard scores. Each
window picks a neighbour with a chance that falls as exp(-distance). The weights minimise the
chance of picking another class, plus lambda times the sum of w².
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from pydantic import Field

from apneaflow.learners.labelled_rows import RowParams, Rows, inner_folds, labelled_rows
from apneaflow.learners.tables.classifiers import (
    ForestParams,
    KnnParams,
    SvmParams,
    fit_forest,
    fit_knn,
    fit_svm,
)
from apneaflow.learners.tables.preparation import STEPS_PER_SD, fit_imputation, fit_scaling
from apneaflow.shared.arrays import Floats, Ints, Mask
from apneaflow.shared.learning import Fitted, Graph, TrainingSet
from apneaflow.shared.windows import Features

_FARTHEST = 40.0  # beyond the nearest; smaller chances would be slow subnormal numbers
_SOLVER = {"maxiter": 60, "ftol": 1e-4}


class NcaParams(RowParams):
    nca_windows: int = Field(
        default=600,
        ge=10,
        le=5000,
        description="NCA sees a random sample this large; time and memory grow with the square.",
    )
    nca_lambdas: int = Field(
        default=16, ge=2, le=100, description="Evenly spaced values of lambda to try, from 0."
    )
    nca_top_lambda: float = Field(
        default=15.0, gt=0, description="The largest lambda, times the windows that NCA sees."
    )
    nca_folds: int = Field(default=5, ge=2, le=20, description="Inner folds that choose lambda.")
    nca_threshold: float = Field(
        default=0.02, ge=0, lt=1, description="Keep weights above this share of the largest."
    )


@dataclass(frozen=True, eq=False)
class Selection:
    weights: Floats
    kept: Ints
    penalty: float  # lambda
    windows_seen: int


def select_features(data: TrainingSet, params: NcaParams) -> Selection:
    from threadpoolctl import threadpool_limits

    rows = labelled_rows(data, params.at_most(params.nca_windows), "table")
    count, width = rows.values.shape
    filled = fit_imputation(rows.values, np.arange(width)).apply(rows.values)
    scores = (fit_scaling(filled).apply(filled) / STEPS_PER_SD).astype(np.float32)
    distinct = _distinct_columns(scores)
    rows = replace(rows, values=scores[:, distinct])
    penalties = np.linspace(0, params.nca_top_lambda / count, params.nca_lambdas)
    weights, best = np.zeros(width), 0
    if len(distinct):
        with threadpool_limits(1):  # the same sums, and so the same features, on any core count
            best = _best_penalty(
                rows, penalties, list(inner_folds(rows, params.nca_folds, data.seed))
            )
            *_, squares = _solutions(rows, penalties[: best + 1])
        weights[distinct] = np.sqrt(squares)
    kept = np.flatnonzero(weights > params.nca_threshold * weights.max())
    # Where no feature earns a weight, there is no ground for dropping one.
    return Selection(weights, kept if len(kept) else np.arange(width), penalties[best], count)


def _distinct_columns(scores: Floats) -> Ints:
    """Those that vary and repeat no earlier one."""
    firsts = np.sort(np.unique(scores, axis=1, return_index=True)[1])
    return firsts[scores[:, firsts].any(axis=0)]


def _best_penalty(rows: Rows, penalties: Floats, folds: Sequence[tuple[Mask, Mask]]) -> int:
    """The index of the largest among those with the fewest weighted errors on held-out windows."""
    if not folds:
        return len(penalties) // 2
    errors = np.zeros(len(penalties))
    for train, test in folds:
        known, unseen = _part(rows, train), _part(rows, test)
        differences = np.abs(unseen.values[:, None] - known.values)
        ballots = np.eye(len(rows.classes))[known.labels] * known.weights[:, None]
        for index, squares in enumerate(_solutions(known, penalties)):
            votes = _closeness(differences @ squares) @ ballots
            errors[index] += unseen.weights[votes.argmax(axis=1) != unseen.labels].sum()
    return int(np.flatnonzero(np.isclose(errors, errors.min()))[-1])


def _part(rows: Rows, chosen: Mask) -> Rows:
    values, labels, subjects = rows.values[chosen], rows.labels[chosen], rows.people[chosen]
    return Rows(values, labels, subjects, rows.weights[chosen], rows.classes)


def _solutions(rows: Rows, penalties: Floats) -> Iterator[Floats]:
    """The squared weights for each penalty, each search starting where the last one ended.

    Searching the squares, bounded at 0, lets a weight reach 0 exactly and leave it again.
    """
    from scipy.optimize import minimize

    objective = NcaObjective(rows)
    squares = np.ones(rows.values.shape[1])
    bounds = [(0, None)] * len(squares)
    for penalty in penalties:
        # Without a penalty the weights grow so large that the next search would stall there.
        if squares.sum() > len(squares):
            squares = squares / squares.mean()
        squares = minimize(
            objective, squares, (penalty,), "L-BFGS-B", jac=True, bounds=bounds, options=_SOLVER
        ).x
        yield squares.astype(np.float32)


class NcaObjective:
    """The loss and its gradient, as functions of the squared weights."""

    def __init__(self, rows: Rows) -> None:
        first, second = np.triu_indices(len(rows.labels), k=1)
        self._differences = np.array([np.abs(each[first] - each[second]) for each in rows.values.T])
        self._same_class = (rows.labels[:, None] == rows.labels).astype(np.float32)
        self._shares = (rows.weights / rows.weights.sum()).astype(np.float32)

    def __call__(self, squares: Floats, penalty: float) -> tuple[float, Floats]:
        from scipy.spatial.distance import squareform

        distances = squareform(squares.astype(np.float32) @ self._differences)
        np.fill_diagonal(distances, np.inf)
        picks = _closeness(distances) * self._shares
        picks /= picks.sum(axis=1, keepdims=True)
        right = np.einsum("ij,ij->i", picks, self._same_class)
        slopes = picks * (self._same_class - right[:, None]) * self._shares[:, None]
        gradient = self._differences @ squareform(slopes + slopes.T, checks=False)
        loss = 1 - right.astype(float) @ self._shares + penalty * squares.sum()
        return float(loss), gradient.astype(float) + penalty


def _closeness(distances: Floats) -> Floats:
    """exp(-distance), relative to each row's nearest."""
    return np.asarray(np.exp(np.maximum(distances.min(axis=1)[:, None] - distances, -_FARTHEST)))


class SelectedParams(NcaParams, SvmParams, KnnParams, ForestParams):
    classifier: Literal["forest", "knn", "svm"] = Field(
        default="forest", description="What learns from the selected features."
    )
    trees: int = Field(default=85, ge=1, le=10_000, description="Trees in the forest.")
    class_weights: bool = Field(
        default=True, description="Give every class the same total weight, in NCA too."
    )


@dataclass(frozen=True, eq=False)
class FittedSelected:
    classifier: Fitted
    selection: Selection
    columns: tuple[str, ...]

    def predict(self, features: Features) -> Floats:
        return self.classifier.predict(features)

    def export(self) -> Sequence[Graph]:
        return self.classifier.export()

    def findings(self) -> Mapping[str, Any]:
        weights = zip(self.columns, self.selection.weights.round(4).tolist(), strict=True)
        return {
            "nca_weights": dict(weights),
            "nca_lambda": round(float(self.selection.penalty), 6),
            "nca_windows": self.selection.windows_seen,
            "selected_features": ", ".join(self.columns[index] for index in self.selection.kept),
            **self.classifier.findings(),
        }


def fit_selected(data: TrainingSet, params: SelectedParams) -> Fitted:
    selection = select_features(data, params)
    fit: Any = {"forest": fit_forest, "knn": fit_knn, "svm": fit_svm}[params.classifier]
    classifier = fit(data, params, columns=selection.kept)
    return FittedSelected(classifier, selection, data.nights[0].features.columns)
