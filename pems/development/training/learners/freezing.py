"""Freezing a fitted model as an ONNX graph, and checking that the two agree."""

from typing import Any

import numpy as np

from pems.base.arrays import Floats
from pems.development.training.learners.graph import FEATURES, Graph
from pems.development.training.learners.rows import Fitted
from pems.development.training.learners.tensor import Tensor, upright
from pems.development.training.learners.terms import Terms
from pems.modelfile.graphs import open_graph, run_graph

_PARITY = 1e-5


class Unfaithful(RuntimeError):
    """The frozen graph gives other numbers than the model that it was made from."""


def graph_of(model: Fitted, terms: Terms) -> bytes:
    graph = Graph(len(terms.names))
    x: Any = Tensor(graph, FEATURES)
    return graph.to_bytes(upright(model.predict(terms.extended(x))).name, 1)


def values_of(graph: bytes, terms: Terms, x: Floats) -> Floats:
    """`x` has the terms' columns too, which the graph computes for itself."""
    return run_graph(open_graph(graph), x[:, : len(terms.names)])[:, 0].clip(0)


def frozen(model: Fitted, terms: Terms, x: Floats, parity: float = _PARITY) -> bytes:
    """One row in a thousand may differ, since rounding can take a value across a tree's threshold."""
    graph, sample = graph_of(model, terms), x[:: max(1, len(x) // 3_000)]
    expected, given = model.predict(sample).clip(0), values_of(graph, terms, sample)
    if given.shape != expected.shape or np.isclose(given, expected, parity, parity * expected.mean()).mean() < 0.999:
        raise Unfaithful("the frozen graph does not reproduce the trained model")
    return graph
