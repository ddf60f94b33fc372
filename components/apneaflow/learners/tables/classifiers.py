"""A forest, k-NN and an SVM on any array with one row of numbers a window.

`columns` restricts a classifier to some columns; its graph still takes the whole array.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, Protocol

import numpy as np
from pydantic import Field

from apneaflow.learners.graph_builder import GraphBuilder
from apneaflow.learners.labelled_rows import RowParams, Rows, labelled_rows
from apneaflow.learners.tables.forest import ForestParams, learn_forest
from apneaflow.learners.tables.knn import KnnParams, learn_knn
from apneaflow.learners.tables.preparation import Imputation, fit_imputation
from apneaflow.learners.tables.svm import SvmParams, learn_svm
from apneaflow.shared.arrays import Floats, Ints
from apneaflow.shared.learning import Fitted, Graph, TrainingSet
from apneaflow.shared.params import Params
from apneaflow.shared.windows import Features

__all__ = [
    "ForestParams",
    "KnnParams",
    "SvmParams",
    "fit_classifier",
    "fit_forest",
    "fit_knn",
    "fit_svm",
]


class Classifier(Protocol):
    def probabilities(self, values: Floats) -> Floats:
        """Of the classes that it learned, for rows without NaN."""

    def write(self, graph: GraphBuilder, values: str) -> str:
        """The same, as operators."""

    def findings(self) -> Mapping[str, Any]: ...


@dataclass(frozen=True, eq=False)
class FittedClassifier:
    name: str
    array: str
    width: int
    imputation: Imputation
    classifier: Classifier
    classes: tuple[int, ...]
    class_count: int
    windows_learned: int

    def predict(self, features: Features) -> Floats:
        values = self.imputation.apply(features.arrays[self.array])
        probabilities = np.zeros((len(values), self.class_count))
        if len(values):
            probabilities[:, self.classes] = self.classifier.probabilities(values)
        return probabilities

    def export(self) -> Sequence[Graph]:
        graph = GraphBuilder()
        answer = self.classifier.write(graph, self.imputation.write(graph, self.array))
        onnx = graph.serialize(self.array, self.width, answer, len(self.classes))
        return [Graph(self.name, onnx, self.classes)]

    def findings(self) -> Mapping[str, Any]:
        return {"windows_learned_from": self.windows_learned, **self.classifier.findings()}


def fit_forest(
    data: TrainingSet, params: ForestParams, *, array: str = "table", columns: Ints | None = None
) -> Fitted:
    def learn(rows: Rows) -> Classifier:
        return learn_forest(rows, params, data.seed, data.threads)

    return fit_classifier("forest", learn, data, params, array, columns)


def fit_knn(
    data: TrainingSet, params: KnnParams, *, array: str = "table", columns: Ints | None = None
) -> Fitted:
    return fit_classifier("knn", lambda rows: learn_knn(rows, params), data, params, array, columns)


def fit_svm(
    data: TrainingSet, params: SvmParams, *, array: str = "table", columns: Ints | None = None
) -> Fitted:
    sample = params.at_most(params.svm_windows)
    return fit_classifier(
        "svm", lambda rows: learn_svm(rows, params, data.seed), data, sample, array, columns
    )


def fit_classifier(
    name: str,
    learn: Callable[[Rows], Classifier],
    data: TrainingSet,
    params: RowParams,
    array: str = "table",
    columns: Ints | None = None,
) -> Fitted:
    """`learn` is given the labelled rows, with their missing values filled in."""
    rows = labelled_rows(data, params, array)
    count, width = rows.values.shape
    imputation = fit_imputation(rows.values, np.arange(width) if columns is None else columns)
    classifier = learn(replace(rows, values=imputation.apply(rows.values)))
    return FittedClassifier(
        name, array, width, imputation, classifier, rows.classes, data.class_count, count
    )


class SearchedSvmParams(SvmParams):
    c: tuple[Annotated[float, Field(gt=0, le=1e6)], ...] = Field(
        default=(1e-3, 1e-2, 0.1, 1.0, 10.0, 100.0, 1e3),
        min_length=1,
        description=SvmParams.model_fields["c"].description,
    )


class EmbeddingModelParams(Params):
    classifier: Literal["svm", "knn"] = Field(default="svm", description="Which one is fitted.")
    svm: SearchedSvmParams = Field(default_factory=SearchedSvmParams, description="The SVM.")
    knn: KnnParams = Field(default_factory=KnnParams, description="The k-NN.")


def fit_on_embedding(data: TrainingSet, params: EmbeddingModelParams) -> Fitted:
    if params.classifier == "knn":
        return fit_knn(data, params.knn, array="embedding")
    return fit_svm(data, params.svm, array="embedding")
