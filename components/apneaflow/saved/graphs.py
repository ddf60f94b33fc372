"""Running a model's ONNX graphs."""

from collections.abc import Sequence

import numpy as np

from apneaflow.shared.arrays import Floats
from apneaflow.shared.inference import open_graph, run_graph
from apneaflow.shared.learning import Graph
from apneaflow.shared.windows import Features


class GraphRunner:
    def __init__(self, graphs: Sequence[Graph], class_count: int) -> None:
        self._parts = [(graph, open_graph(graph.onnx)) for graph in graphs]
        self._class_count = class_count

    def predict(self, features: Features) -> Floats:
        """Probabilities for one night, shape (windows, classes)."""
        if not len(next(iter(features.arrays.values()))):
            return np.zeros((0, self._class_count))
        total_weight = sum(graph.weight for graph, _ in self._parts)
        shares = []
        for graph, session in self._parts:
            answer = run_graph(
                session, features.arrays, "probabilities", whole_night=graph.whole_night
            )
            share = np.zeros((len(answer), self._class_count))
            share[:, graph.classes] = answer * (graph.weight / total_weight)
            shares.append(share)
        return np.asarray(np.clip(np.sum(shares, axis=0), 0, 1))
