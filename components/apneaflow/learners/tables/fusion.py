"""Three sets of boosted trees: on SpO2, on the beats, and on both. Each window weighs their logits.

A window that has one signal gets just the answer of that signal's own trees, so the loss of the
other costs nothing but its help.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from apneaflow.learners.graph_builder import GraphBuilder
from apneaflow.learners.tables.trees import OximetryTreeParams, TreeParams, fit_trees
from apneaflow.shared.arrays import Floats, Ints
from apneaflow.shared.errors import InputError
from apneaflow.shared.learning import Fitted, Graph, TrainingNight, TrainingSet
from apneaflow.shared.params import Params
from apneaflow.shared.windows import UNLABELLED, Features

# The prefixes of the columns that each set of trees reads. It learns where `trust_NAME` is over 0.
_READS = {"spo2": ("spo2_",), "beats": ("beats_",), "both": ("spo2_", "beats_")}
_MIXED_BY = ("trust_both", "trust_beats_alone")
_LEAST_PROBABILITY = 1e-6


class FusionParams(Params):
    beats_weight: float = Field(
        default=0.2, ge=0, lt=1, description="Weight of the beats' trees where both signals work."
    )
    both_share: float = Field(
        default=0.5,
        ge=0,
        le=1,
        description="Share of the remaining weight for the trees on both, not those on SpO2.",
    )
    spo2: OximetryTreeParams = Field(default=OximetryTreeParams(), description="Trees on SpO2.")
    beats: TreeParams = Field(default=TreeParams(), description="Trees on the heart rhythm.")
    both: OximetryTreeParams = Field(default=OximetryTreeParams(), description="Trees on both.")


@dataclass(frozen=True, eq=False)
class _Part:
    trees: Fitted
    columns: Ints
    # Its weight in a window with both signals, with SpO2 alone, and with the beats alone.
    weights: Floats


@dataclass(frozen=True, eq=False)
class FittedFusion:
    parts: Mapping[str, _Part]
    columns: tuple[str, ...]
    class_count: int

    def predict(self, features: Features) -> Floats:
        table = np.asarray(features.arrays["table"])
        both, alone = (table[:, self.columns.index(name)] for name in _MIXED_BY)
        cases = np.column_stack([both, (1 - both) * (1 - alone), (1 - both) * alone])
        logits = np.zeros((len(table), self.class_count))
        for part in self.parts.values():
            own = part.trees.predict(Features({"table": table[:, part.columns]}))
            logits += (cases @ part.weights)[:, None] * np.log(np.maximum(own, _LEAST_PROBABILITY))
        return np.asarray(np.exp(logits) / np.exp(logits).sum(axis=1, keepdims=True))

    def export(self) -> Sequence[Graph]:
        graph, one = GraphBuilder(), np.float32(1)
        both, alone = (
            graph.add("Gather", "table", [self.columns.index(name)], axis=1) for name in _MIXED_BY
        )
        single = graph.add("Sub", one, both)
        of_beats = graph.add("Mul", single, alone)
        cases = graph.add("Concat", both, graph.add("Sub", single, of_beats), of_beats, axis=1)
        logits = []
        for part in self.parts.values():
            (trees,) = part.trees.export()
            known = graph.embed(trees.onnx, graph.add("Gather", "table", part.columns, axis=1))
            every = np.eye(self.class_count, dtype=np.float32)[list(trees.classes)]
            own = graph.add(
                "Max", graph.add("MatMul", known, every), np.float32(_LEAST_PROBABILITY)
            )
            weight = graph.add("MatMul", cases, part.weights[:, None].astype(np.float32))
            logits.append(graph.add("Mul", weight, graph.add("Log", own)))
        mixed = graph.add("Softmax", graph.add("Sum", *logits), axis=1)
        onnx = graph.serialize("table", len(self.columns), mixed, self.class_count)
        return [Graph("trees", onnx, tuple(range(self.class_count)))]

    def findings(self) -> Mapping[str, Any]:
        """Those of the trees that read the most."""
        return [*self.parts.values()][-1].trees.findings()


def fit_fusion(data: TrainingSet, params: FusionParams) -> Fitted:
    """Trees whose signal shows fewer than two classes in the training windows are left out."""
    names = data.nights[0].features.columns
    trees = {"spo2": params.spo2, "beats": params.beats, "both": params.both}
    fitted: dict[str, tuple[Fitted, Ints]] = {}
    for index, (name, prefixes) in enumerate(_READS.items()):
        columns = np.flatnonzero([column.startswith(prefixes) for column in names])
        nights = [_reading(night, columns, names.index(f"trust_{name}")) for night in data.nights]
        labels = np.concatenate([night.labels for night in nights])
        if len(np.unique(labels[labels != UNLABELLED])) > 1:
            own = replace(data.part(index, len(_READS)), nights=nights)
            fitted[name] = fit_trees(own, trees[name]), columns
    if not fitted:
        raise InputError("Neither the SpO2 nor the beats are usable in windows of two classes.")
    weights = _weights(params, [*fitted])
    parts = {name: _Part(*own, weights[name]) for name, own in fitted.items()}
    return FittedFusion(parts, names, data.class_count)


def _weights(params: FusionParams, present: Sequence[str]) -> Mapping[str, Floats]:
    if len(present) == 1:
        return {present[0]: np.ones(3)}
    of_both = (1 - params.beats_weight) * params.both_share * ("both" in present)
    return {
        "spo2": np.array([1 - params.beats_weight - of_both, 1, 0]),
        "beats": np.array([params.beats_weight, 0, 1]),
        "both": np.array([of_both, 0, 0]),
    }


def _reading(night: TrainingNight, columns: Ints, trust: int) -> TrainingNight:
    whole = night.features
    labels = np.where(whole.arrays["table"][:, trust] > 0, night.labels, UNLABELLED)
    names = tuple(whole.columns[index] for index in columns)
    return TrainingNight(night.person, Features(_Columns(whole, columns), names), labels)


@dataclass(frozen=True, eq=False)
class _Columns(Mapping[str, NDArray[Any]]):
    """Some of a stored table, read when asked for, so that a cohort need not fit in memory."""

    whole: Features
    chosen: Ints

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.whole.arrays[name][:, self.chosen]

    def __iter__(self) -> Iterator[str]:
        yield "table"

    def __len__(self) -> int:
        return 1
