"""Running a model's ONNX graphs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from apneaflow.shared.arrays import Floats
from apneaflow.shared.learning import Graph
from apneaflow.shared.windows import Features

_BATCH_VALUES = 2**22


class GraphRunner:
    def __init__(self, graphs: Sequence[Graph], class_count: int) -> None:
        self._parts = [(graph, _open_session(graph)) for graph in graphs]
        self._class_count = class_count

    def predict(self, features: Features) -> Floats:
        """Probabilities for one night, shape (windows, classes)."""
        total_weight = sum(graph.weight for graph, _ in self._parts)
        shares = []
        for graph, session in self._parts:
            answer = _run(session, features, graph.whole_night)
            share = np.zeros((len(answer), self._class_count))
            share[:, graph.classes] = answer * (graph.weight / total_weight)
            shares.append(share)
        return np.asarray(np.clip(np.sum(shares, axis=0), 0, 1))


def _open_session(graph: Graph) -> Any:
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.log_severity_level = 4
    # Nights run side by side, and one thread gives the same sums everywhere.
    options.intra_op_num_threads = 1
    options.enable_cpu_mem_arena = False
    return onnxruntime.InferenceSession(graph.onnx, options, providers=["CPUExecutionProvider"])


def _run(session: Any, features: Features, whole_night: bool) -> Floats:
    arrays = {each.name: features.arrays[each.name] for each in session.get_inputs()}
    windows = len(next(iter(arrays.values())))
    values_a_window = sum(array[0].size for array in arrays.values())
    batch = windows if whole_night else max(_BATCH_VALUES // values_a_window, 1)
    answers = []
    for start in range(0, windows, batch):
        feed = {
            name: np.ascontiguousarray(array[start : start + batch], dtype=np.float32)
            for name, array in arrays.items()
        }
        answers.append(session.run(["probabilities"], feed)[0])
    return np.concatenate(answers)
