"""Writes a small ONNX graph, one operator after the other."""

from typing import Any

import numpy as np

_OPSETS = {"": 17, "ai.onnx.ml": 3}
_IR_VERSION = 8


class GraphBuilder:
    """A string names a tensor of the graph; any other operand becomes a constant."""

    def __init__(self) -> None:
        self._nodes: list[Any] = []
        self._constants: list[Any] = []

    def add(self, operator: str, *operands: Any, outputs: int = 1, **attributes: Any) -> str:
        """Returns the name of the operator's first output."""
        from onnx import helper

        inputs = [each if isinstance(each, str) else self._constant(each) for each in operands]
        names = [f"{operator}_{len(self._nodes)}_{index}" for index in range(outputs)]
        self._nodes.append(helper.make_node(operator, inputs, names, **attributes))
        return names[0]

    def embed(self, onnx: bytes, operand: str) -> str:
        """Another graph, of one input and one output, run on `operand`."""
        from onnx import compose, helper, load_model_from_string

        inner = compose.add_prefix(load_model_from_string(onnx), f"{operand}_").graph
        self._nodes += [helper.make_node("Identity", [operand], [inner.input[0].name]), *inner.node]
        self._constants += inner.initializer
        return str(inner.output[0].name)

    def cast(self, operand: Any, dtype: type[np.generic]) -> str:
        from onnx import helper

        return self.add("Cast", operand, to=helper.np_dtype_to_tensor_dtype(np.dtype(dtype)))

    def serialize(self, array: str, width: int, probabilities: str, class_count: int) -> bytes:
        from onnx import TensorProto, helper

        real = TensorProto.FLOAT
        graph = helper.make_graph(
            [*self._nodes, helper.make_node("Cast", [probabilities], ["probabilities"], to=real)],
            "classifier",
            [helper.make_tensor_value_info(array, real, ["windows", width])],
            [helper.make_tensor_value_info("probabilities", real, ["windows", class_count])],
            self._constants,
        )
        opsets = [helper.make_opsetid(domain, version) for domain, version in _OPSETS.items()]
        model = helper.make_model(graph, opset_imports=opsets, ir_version=_IR_VERSION)
        return bytes(model.SerializeToString())

    def _constant(self, value: Any) -> str:
        from onnx import numpy_helper

        name = f"constant_{len(self._constants)}"
        self._constants.append(numpy_helper.from_array(np.asarray(value), name))
        return name
