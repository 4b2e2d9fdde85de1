"""A small builder of ONNX graphs in double precision."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from onnx import (
    GraphProto,
    ModelProto,
    NodeProto,
    TensorProto,
    ValueInfoProto,
    compose,
    helper,
    numpy_helper,
    version_converter,
)

# Old, settled versions, which every maintained onnxruntime runs.
_OPSETS = {"": 17, "ai.onnx.ml": 3}
_IR_VERSION = 8
_OLDEST_OPSET = 13
FEATURES = "x"


class Graph:
    """Each method adds a node and gives the name of its result."""

    def __init__(self, width: int) -> None:
        self._width = width
        self._nodes: list[NodeProto] = []
        self._constants: list[TensorProto] = []
        self._opsets, self._ir_version = dict(_OPSETS), _IR_VERSION

    def op(self, kind: str, *inputs: str | ArrayLike, domain: str = "", **attributes: Any) -> str:
        names = [value if isinstance(value, str) else self._constant(value) for value in inputs]
        self._nodes.append(helper.make_node(kind, names, [f"v{len(self._nodes)}"], domain=domain, **attributes))
        return str(self._nodes[-1].output[0])

    def _constant(self, value: ArrayLike) -> str:
        self._constants.append(numpy_helper.from_array(np.asarray(value), f"c{len(self._constants)}"))
        return str(self._constants[-1].name)

    def columns(self, matrix: str, positions: ArrayLike) -> str:
        return self.op("Gather", matrix, np.asarray(positions, dtype=np.int64), axis=1)

    def embed(self, other: ModelProto, x: str, positions: list[int]) -> str:
        """Another model, fed this matrix whole, or else each input the column at its position."""
        versions = {"" if opset.domain == "ai.onnx" else opset.domain: opset.version for opset in other.opset_import}
        if all(node.domain not in ("", "ai.onnx") for node in other.graph.node):
            versions.pop("", None)
        elif versions[""] < _OLDEST_OPSET:
            other, versions[""] = version_converter.convert_version(other, _OLDEST_OPSET), _OLDEST_OPSET
        self._opsets, self._ir_version = self._opsets | versions, max(other.ir_version, _IR_VERSION)
        graph = compose.add_prefix_graph(other.graph, "own/")
        for value, position in zip(inputs_of(graph), positions or [-1], strict=True):
            kind = value.type.tensor_type
            given = x if position < 0 else self.columns(x, position if len(kind.shape.dim) == 1 else [position])
            self._nodes.append(helper.make_node("Cast", [given], [value.name], to=kind.elem_type))
        self._nodes += graph.node
        self._constants += graph.initializer
        result = self.op("Cast", graph.output[0].name, to=TensorProto.DOUBLE)
        return self.op("Reshape", result, np.array([-1, 1], dtype=np.int64))

    def to_bytes(self, result: str, width: int) -> bytes:
        def matrix(name: str, columns: int) -> Any:
            return helper.make_tensor_value_info(name, TensorProto.DOUBLE, ["rows", columns])

        nodes = [*self._nodes, helper.make_node("Identity", [result], ["y"])]
        graph = helper.make_graph(nodes, "pems", [matrix(FEATURES, self._width)], [matrix("y", width)], self._constants)
        opsets = [helper.make_opsetid(domain, version) for domain, version in self._opsets.items()]
        return bytes(helper.make_model(graph, opset_imports=opsets, ir_version=self._ir_version).SerializeToString())


def inputs_of(graph: GraphProto) -> list[ValueInfoProto]:
    constants = {tensor.name for tensor in graph.initializer}
    return [value for value in graph.input if value.name not in constants]
