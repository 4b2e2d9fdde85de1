"""A matrix in an ONNX graph that takes NumPy's arithmetic, so that a formula is frozen by running it once."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import ArrayLike
from onnx import TensorProto
from scipy.interpolate import PPoly

from pems.base.arrays import Floats
from pems.development.training.learners.graph import Graph

_GRID = 2.0**12
_OPERATORS = {
    "add": "Add",
    "subtract": "Sub",
    "multiply": "Mul",
    "divide": "Div",
    "power": "Pow",
    "matmul": "MatMul",
    "negative": "Neg",
    "absolute": "Abs",
    "fabs": "Abs",
    "sign": "Sign",
    "rint": "Round",
    "sqrt": "Sqrt",
    "exp": "Exp",
    "log": "Log",
    "sin": "Sin",
    "tanh": "Tanh",
    "maximum": "Max",
    "minimum": "Min",
    "less": "Less",
    "less_equal": "LessOrEqual",
    "greater": "Greater",
    "greater_equal": "GreaterOrEqual",
}
_FORMULAS: dict[str, Callable[..., Any]] = {
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "cbrt": lambda x: np.sign(x) * abs(x) ** (1 / 3),
    "log1p": lambda x: np.log(1 + x),
    "log2": lambda x: np.log(x) / math.log(2),
    "log10": lambda x: np.log(x) / math.log(10),
    "expm1": lambda x: np.exp(x) - 1,
    "exp2": lambda x: 2**x,
    "exp10": lambda x: 10**x,
    "expit": lambda x: 1 / (1 + np.exp(-x)),
    "logit": lambda x: np.log(x / (1 - x)),
    "cos": lambda x: np.sin(x + math.pi / 2),
    "sinh": lambda x: (np.exp(x) - np.exp(-x)) / 2,
    "arcsinh": lambda x: np.sign(x) * np.log(abs(x) + np.sqrt(x * x + 1)),
    "remainder": lambda x, y: (x.op("Mod", y, fmod=1) + y).op("Mod", y, fmod=1),
}


class Unfreezable(Exception):
    """The message says why, in words that complete "this step cannot be frozen:", and then what to do."""


class Tensor(NDArrayOperatorsMixin):
    """Rows of doubles, known by their name in `graph`."""

    def __init__(self, graph: Graph, name: str) -> None:
        self.graph, self.name = graph, name

    def op(self, kind: str, *others: Any, **attributes: Any) -> Any:
        return Tensor(self.graph, self.graph.op(kind, self.name, *map(_operand, others), **attributes))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        if method == "__call__" and ufunc.__name__ in _FORMULAS:
            return _FORMULAS[ufunc.__name__](*inputs)
        if method != "__call__" or ufunc.__name__ not in _OPERATORS:
            raise TypeError(f"numpy.{ufunc.__name__} has no counterpart in ONNX")
        return Tensor(self.graph, self.graph.op(_OPERATORS[ufunc.__name__], *map(_operand, inputs)))

    def __array__(self, *_: Any, **__: Any) -> Any:
        raise TypeError("it needs the values themselves")

    def columns(self, positions: ArrayLike) -> Any:
        return Tensor(self.graph, self.graph.columns(self.name, np.ravel(positions)))

    def clip(self, low: Any = None, high: Any = None, **_: Any) -> Any:
        raised: Any = self if low is None else np.maximum(self, low)
        return raised if high is None else np.minimum(raised, high)

    def double(self) -> Any:
        return self.op("Cast", to=TensorProto.DOUBLE)

    def shaped(self, *shape: int) -> Any:
        """With this shape after the rows."""
        return Tensor(self.graph, self.graph.op("Reshape", self.name, np.array([-1, *shape], dtype=np.int64)))

    def choose(self, where_true: Any, where_false: Any) -> Any:
        return self.op("Where", where_true, where_false)

    def pick_from(self, table: Floats) -> Any:
        """The table's entries at these positions."""
        positions = self.op("Cast", to=TensorProto.INT64).name
        return Tensor(self.graph, self.graph.op("Gather", np.asarray(table, dtype=float), positions))


def _operand(value: Any) -> Any:
    return value.name if isinstance(value, Tensor) else np.asarray(value, dtype=float)


def side_by_side(parts: Sequence[Tensor]) -> Any:
    return parts[0].op("Concat", *parts[1:], axis=1)


def beside(*matrices: Any) -> Any:
    """This and the next two take arrays or tensors alike."""
    return side_by_side(matrices) if isinstance(matrices[0], Tensor) else np.hstack(matrices)


def upright(values: Any) -> Any:
    return values.shaped(1) if isinstance(values, Tensor) else values[:, None]


def column(x: Any, position: ArrayLike) -> Any:
    """A value for each row, or for several positions a matrix."""
    return Tensor(x.graph, x.graph.columns(x.name, position)) if isinstance(x, Tensor) else x[:, position]


def on_grid(values: Any) -> Any:
    """For what a tree will compare: a threshold can equal a training value, whose last bit depends on the processor."""
    return np.rint(values * _GRID) / _GRID


def piece_of(x: Any, starts: Floats) -> Any:
    """The position of the last of the sorted `starts` that is not above x, or else 0: a binary search."""
    depth = max(1, math.ceil(math.log2(len(starts))))
    padded = np.concatenate([starts, np.full(2**depth - len(starts), np.inf)])
    position = (x > np.inf).double()
    for step in 2 ** np.arange(depth)[::-1]:
        # Each step can reach only every so many of the starts.
        reached = (position / (2 * step)).pick_from(padded[step :: 2 * step])
        position = position + (reached <= x).double() * step
    return position


def piecewise(x: Any, curve: PPoly) -> Any:
    """The curve at each value, its outer pieces carried on. If it gives vectors, they make a third axis."""
    piece = piece_of(x, curve.x[:-1])
    offset = x - piece.pick_from(curve.x[:-1])
    offset = offset.shaped(1, 1) if curve.c.ndim == 3 else offset
    total = piece.pick_from(curve.c[0])
    for coefficients in curve.c[1:]:
        total = total * offset + piece.pick_from(coefficients)
    return total


def interpolated(x: Any, knots: Floats, values: Floats) -> Any:
    """As `numpy.interp`, which at a repeated knot takes the last value."""
    widths = np.diff(knots)
    slopes = np.append(np.diff(values) / np.where(widths > 0, widths, np.inf), 0.0)
    curve = PPoly.construct_fast(np.array([slopes, values]), np.append(knots, np.inf))
    return (x < knots[0]).choose(values[0], piecewise(x, curve))
