"""A small builder of ONNX graphs in double precision."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from onnx import NodeProto, TensorProto, helper, numpy_helper

# Old, settled versions, which every maintained onnxruntime runs.
_OPSETS = {"": 17, "ai.onnx.ml": 3}
_IR_VERSION = 8
FEATURES = "x"


class Graph:
    """Each method adds a node and gives the name of its result."""

    def __init__(self, width: int) -> None:
        self._width = width
        self._nodes: list[NodeProto] = []
        self._constants: list[TensorProto] = []

    def op(self, kind: str, *inputs: str | ArrayLike, domain: str = "", **attributes: Any) -> str:
        names = [value if isinstance(value, str) else self._constant(value) for value in inputs]
        self._nodes.append(helper.make_node(kind, names, [f"v{len(self._nodes)}"], domain=domain, **attributes))
        return str(self._nodes[-1].output[0])

    def _constant(self, value: ArrayLike) -> str:
        self._constants.append(numpy_helper.from_array(np.asarray(value), f"c{len(self._constants)}"))
        return str(self._constants[-1].name)

    def columns(self, matrix: str, positions: ArrayLike) -> str:
        return self.op("Gather", matrix, np.asarray(positions, dtype=np.int64), axis=1)

    def standardised(self, matrix: str, centre: ArrayLike, scale: ArrayLike) -> str:
        return self.op("Div", self.op("Sub", matrix, centre), scale)

    def to_bytes(self, result: str, width: int) -> bytes:
        def matrix(name: str, columns: int) -> Any:
            return helper.make_tensor_value_info(name, TensorProto.DOUBLE, ["rows", columns])

        nodes = [*self._nodes, helper.make_node("Identity", [result], ["y"])]
        graph = helper.make_graph(nodes, "pems", [matrix(FEATURES, self._width)], [matrix("y", width)], self._constants)
        opsets = [helper.make_opsetid(domain, version) for domain, version in _OPSETS.items()]
        return bytes(helper.make_model(graph, opset_imports=opsets, ir_version=_IR_VERSION).SerializeToString())
