"""A user's ONNX model, which was trained elsewhere."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import onnx

from pems.base.arrays import Floats
from pems.base.errors import InputError, some
from pems.base.files import read_bytes
from pems.base.names import find
from pems.development.training.learners.graph import FEATURES, Graph, inputs_of
from pems.development.training.learners.tensor import Tensor
from pems.modelfile.archive import LARGEST, Damaged
from pems.modelfile.graphs import open_graph, run_graph


@dataclass(frozen=True)
class OwnGraph:
    """`positions` has the column for each of the model's inputs, and is empty if it takes one matrix."""

    model: onnx.ModelProto
    positions: list[int]

    def predict(self, x: Floats) -> Any:
        if isinstance(x, Tensor):
            return Tensor(x.graph, x.graph.embed(self.model, x.name, self.positions))
        graph = Graph(x.shape[1])
        return run_graph(open_graph(graph.to_bytes(graph.embed(self.model, FEATURES, self.positions), 1)), x)[:, 0]


def load_onnx(path: Path, names: Sequence[str], x: Floats) -> OwnGraph:
    """The model takes one matrix with the columns in order, or a tensor for each, by name."""
    content, columns = read_bytes(path, LARGEST // 2), some(names, 30)
    try:
        open_graph(content)
        model = onnx.load_model_from_string(content)
        given = [value.name for value in inputs_of(model.graph)]
        found = [find(name, names) for name in given]
        if len(given) > 1 and None in found:
            raise InputError(f"{path} takes {some(given, 30)}, but the inputs are {columns}. Make the names agree.")
        own = OwnGraph(model, [names.index(name) for name in found if name and len(given) > 1])
        values = own.predict(sample := x[:: max(1, len(x) // 3_000)])
    except InputError:
        raise
    except Exception as error:  # onnxruntime's and protobuf's errors share no other base
        cause = error if isinstance(error, Damaged) else f"it does not run ({error!s:.300})"
        raise InputError(
            f"{path} cannot be used: {cause}. Give a self-contained ONNX model that takes any number of rows of these "
            f"{len(names)} columns: {columns}."
        ) from None
    if len(values) != len(sample) or not np.isfinite(values).all():
        raise InputError(f"{path} does not give one finite number for each row. Export a model of one target.")
    return own
