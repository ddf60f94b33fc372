"""A support vector machine, one class against one.

A class scores the margin of its worst duel. One that wins every duel thus scores highest, as it
would in a vote; where none does, the narrowest loser wins. The probabilities are a softmax of
the scores, which keeps their order, and whose sharpness is fitted on inner folds.
"""

import itertools
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, field_validator

from apneaflow.learners.graph_builder import GraphBuilder
from apneaflow.learners.labelled_rows import RowParams, Rows, inner_folds
from apneaflow.learners.tables.preparation import (
    STEPS_PER_SD,
    Scaling,
    fit_scaling,
    squared_norms,
    write_products,
)
from apneaflow.shared.arrays import Floats, Ints, Mask

KernelName = Literal["linear", "rbf", "polynomial"]

_SHARPNESSES = np.geomspace(0.05, 10, 60)
_ABSENT_MARGIN = 1e6  # by which a class without training windows loses its duels
_MAX_ITERATIONS = 200_000  # with a large C on classes that overlap, libsvm can run for hours


@dataclass(frozen=True)
class Kernel:
    name: KernelName
    gamma: float
    degree: int

    def between(self, steps: Floats, stored: Floats) -> Floats:
        """Computed in place, since the matrix of a training set is large."""
        matrix = steps @ stored.T
        if self.name == "rbf":
            matrix *= 2
            matrix -= squared_norms(steps)[:, None]
            matrix -= squared_norms(stored)
        matrix *= self.gamma
        if self.name == "rbf":
            np.exp(matrix, out=matrix)
        elif self.name == "polynomial":
            matrix += 1
            matrix **= self.degree
        return matrix

    def write(self, graph: GraphBuilder, steps: str, stored: Floats) -> str:
        matrix = write_products(graph, steps, stored)
        if self.name == "rbf":
            own_norms = graph.add("ReduceSumSquare", steps, axes=[1])
            matrix = graph.add("Sub", graph.add("Add", matrix, matrix), own_norms)
            matrix = graph.add("Sub", matrix, squared_norms(stored))
        # As a scalar, onnxruntime would fold gamma into the product and round it to float32.
        matrix = graph.add("Mul", matrix, np.full(len(stored), self.gamma))
        if self.name == "rbf":
            return graph.add("Exp", matrix)
        if self.name == "polynomial":
            return graph.add("Pow", graph.add("Add", matrix, 1.0), float(self.degree))
        return matrix


class SvmParams(RowParams):
    kernel: KernelName = Field(default="rbf", description="The SVM's kernel.")
    degree: int = Field(default=3, ge=2, le=5, description="The polynomial kernel's degree.")
    c: tuple[Annotated[float, Field(gt=0, le=1e6)], ...] = Field(
        default=(1.0,),
        min_length=1,
        description="The cost C of a margin error, or a list from which inner folds choose.",
    )
    inner_folds: int = Field(
        default=3, ge=2, le=20, description="Folds that choose C and calibrate the probabilities."
    )
    svm_windows: int = Field(
        default=8000, ge=10, description="Most windows for an SVM; memory grows with the square."
    )

    @field_validator("c", mode="before")
    @classmethod
    def _one_or_several(cls, given: Any) -> Any:
        return given if isinstance(given, list | tuple) else [given]


@dataclass(frozen=True, eq=False)
class Duels:
    coefficients: Floats  # shape (support windows, classes, opponents)
    intercepts: Floats  # shape (classes, opponents)
    support: Ints  # which training windows
    converged: bool

    def scores(self, kernel_rows: Floats) -> Floats:
        # Unlike a matrix product, einsum gives the same sums on any number of threads.
        margins = np.einsum("ws,sco->wco", kernel_rows, self.coefficients) + self.intercepts
        return np.asarray(margins.min(axis=2))


@dataclass(frozen=True, eq=False)
class Svm:
    scaling: Scaling
    kernel: Kernel
    stored: Floats
    duels: Duels
    c: float
    sharpness: float

    def probabilities(self, values: Floats) -> Floats:
        from scipy.special import softmax

        scores = self.duels.scores(self.kernel.between(self.scaling.apply(values), self.stored))
        return np.asarray(softmax(scores * self.sharpness, axis=1))

    def write(self, graph: GraphBuilder, values: str) -> str:
        kernel_rows = self.kernel.write(graph, self.scaling.write(graph, values), self.stored)
        flat = graph.add(
            "MatMul", kernel_rows, self.duels.coefficients.reshape(len(self.stored), -1)
        )
        sums = graph.add("Reshape", flat, [-1, *self.duels.intercepts.shape])
        margins = graph.add("Add", sums, self.duels.intercepts)
        scores = graph.add("ReduceMin", margins, axes=[2], keepdims=0)
        return graph.add("Softmax", graph.add("Mul", scores, self.sharpness), axis=1)

    def findings(self) -> Mapping[str, Any]:
        found = {"svm_c": self.c, "support_vectors": len(self.stored)}
        if self.duels.converged:
            return found
        return {**found, "svm_solver": "stopped before it converged; a smaller C is quicker"}


def learn_svm(rows: Rows, params: SvmParams, seed: int) -> Svm:
    scaling = fit_scaling(rows.values)
    steps = scaling.apply(rows.values)
    # Products are averaged over the features, so that a C means the same at any width.
    gamma = 1 / (max(int(np.count_nonzero(scaling.factors)), 1) * STEPS_PER_SD**2)
    kernel = Kernel(params.kernel, gamma, params.degree)
    # One matrix serves every C and fold; libsvm's own kernels are slow on wide rows.
    gram = kernel.between(steps, steps)
    folds = list(inner_folds(rows, params.inner_folds, seed))
    c, sharpness = _tune(gram, rows, folds, sorted(params.c))
    duels = _fit_duels(gram, rows, np.ones(len(steps), dtype=bool), c)
    return Svm(scaling, kernel, steps[duels.support], duels, c, sharpness)


def _tune(
    gram: Floats, rows: Rows, folds: Sequence[tuple[Mask, Mask]], costs: Sequence[float]
) -> tuple[float, float]:
    """The C with the fewest weighted errors on held-out windows, and its sharpness."""
    folds = [(train, test & np.isin(rows.labels, rows.labels[train])) for train, test in folds]
    if not any(test.any() for _, test in folds):
        return costs[len(costs) // 2], 1.0
    tested = np.concatenate([np.flatnonzero(test) for _, test in folds])
    labels, weights = rows.labels[tested], rows.weights[tested]
    scores = [
        np.concatenate([_held_out_scores(gram, rows, train, test, c) for train, test in folds])
        for c in costs
    ]
    best = int(np.argmin([weights[each.argmax(axis=1) != labels].sum() for each in scores]))
    return costs[best], _likeliest_sharpness(scores[best], labels, weights)


def _held_out_scores(gram: Floats, rows: Rows, train: Mask, test: Mask, c: float) -> Floats:
    duels = _fit_duels(gram, rows, train, c)
    return duels.scores(gram[np.ix_(test, duels.support)])


def _likeliest_sharpness(scores: Floats, labels: Ints, weights: Floats) -> float:
    from scipy.special import log_softmax

    own = np.arange(len(labels)), labels
    fits = [(weights * log_softmax(scores * each, axis=1)[own]).sum() for each in _SHARPNESSES]
    return float(_SHARPNESSES[np.argmax(fits)])


def _fit_duels(gram: Floats, rows: Rows, train: Mask, c: float) -> Duels:
    count = len(rows.classes)
    coefficients = np.zeros((len(gram), count, count))
    present = np.unique(rows.labels[train])
    intercepts = np.full((count, count), -_ABSENT_MARGIN)
    intercepts[present] = _ABSENT_MARGIN
    converged = True
    for first, second in itertools.combinations(present, 2):
        members = np.flatnonzero(train & np.isin(rows.labels, [first, second]))
        machine = _fit_pair(gram, members, rows.labels[members] == first, rows.weights[members], c)
        for own, other, sign in ((first, second, 1), (second, first, -1)):
            coefficients[members[machine.support_], own, other] = sign * machine.dual_coef_[0]
            intercepts[own, other] = sign * machine.intercept_[0]
        converged &= machine.fit_status_ == 0
    support = np.flatnonzero(coefficients.any(axis=(1, 2)))
    opponents = ~np.eye(count, dtype=bool)
    return Duels(
        coefficients[support][:, opponents].reshape(-1, count, count - 1),
        intercepts[opponents].reshape(count, count - 1),
        support,
        converged,
    )


def _fit_pair(gram: Floats, members: Ints, wins: Mask, weights: Floats, c: float) -> Any:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.svm import SVC

    own_gram = gram if len(members) == len(gram) else gram[np.ix_(members, members)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the findings tell of it
        return SVC(C=c, kernel="precomputed", max_iter=_MAX_ITERATIONS).fit(own_gram, wins, weights)
