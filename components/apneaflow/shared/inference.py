"""Running an ONNX graph on a night's arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apneaflow.shared.arrays import Floats

_BATCH_VALUES = 2**20
_BATCH_IMAGES = 16  # a small stored image grows a thousandfold inside a vision network


def open_graph(onnx: bytes) -> Any:
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.log_severity_level = 4
    # Nights run side by side, and one thread gives the same sums everywhere.
    options.intra_op_num_threads = 1
    options.enable_cpu_mem_arena = False
    return onnxruntime.InferenceSession(onnx, options, providers=["CPUExecutionProvider"])


def run_graph(
    session: Any, given: Mapping[str, NDArray[Any]], output: str, *, whole_night: bool = False
) -> Floats:
    """The graph reads the arrays that its inputs are named after, in batches of windows."""
    arrays = {each.name: given[each.name] for each in session.get_inputs()}
    windows = len(next(iter(arrays.values())))
    values_a_window = sum(array[0].size for array in arrays.values())
    batch = windows if whole_night else max(_BATCH_VALUES // values_a_window, 1)
    if "image" in arrays and not whole_night:
        batch = min(batch, _BATCH_IMAGES)
    answers = []
    for start in range(0, windows, batch):
        feed = {
            name: np.ascontiguousarray(array[start : start + batch], dtype=np.float32)
            for name, array in arrays.items()
        }
        answers.append(session.run([output], feed)[0])
    return np.concatenate(answers)
