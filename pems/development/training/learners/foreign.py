"""Users' own models: a scikit-learn regressor, which is trained here, or an ONNX model, which was trained elsewhere."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import pandas as pd
from sklearn.base import BaseEstimator, clone, is_regressor
from sklearn.ensemble import HistGradientBoostingRegressor

from pems.base.arrays import Floats
from pems.base.errors import InputError, some
from pems.base.files import read_bytes
from pems.base.names import find
from pems.development.training.learners.boosting import Trees
from pems.development.training.learners.freezing import frozen
from pems.development.training.learners.graph import FEATURES, Graph, inputs_of
from pems.development.training.learners.rows import Rows
from pems.development.training.learners.terms import Terms
from pems.modelfile.archive import LARGEST, Damaged
from pems.modelfile.graphs import open_graph, run_graph

# Most converters work in single precision.
_PARITY = 1e-3


@dataclass(frozen=True)
class OwnGraph:
    """`positions` has the column for each of the model's inputs, and is empty if it takes one matrix."""

    model: onnx.ModelProto
    positions: list[int]

    def predict(self, x: Floats) -> Floats:
        graph = Graph(x.shape[1])
        return run_graph(open_graph(graph.to_bytes(self.freeze(graph, FEATURES), 1)), x)[:, 0]

    def freeze(self, graph: Graph, x: str) -> str:
        return graph.embed(self.model, x, self.positions)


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


@dataclass(frozen=True)
class OwnRegressor:
    """`converted` is set once a conversion has been found that agrees with it."""

    fitted: Any
    names: Sequence[str]
    converted: Trees | OwnGraph | None = None

    def predict(self, x: Floats) -> Floats:
        return np.asarray(self.fitted.predict(pd.DataFrame(x, columns=self.names)), dtype=float).ravel()

    def freeze(self, graph: Graph, x: str) -> str:
        assert self.converted is not None
        return self.converted.freeze(graph, x)


def fit_regressor(regressor: Any, rows: Rows, names: Sequence[str], seed: int) -> OwnRegressor:
    """A copy is fitted, with `seed` for any random state that it leaves open."""
    if not isinstance(regressor, BaseEstimator) or not is_regressor(regressor):
        raise InputError(f"{regressor!r:.80} is not a scikit-learn regressor. Give one, such as Ridge().")
    own = clone(regressor)
    own.set_params(
        **{key: seed for key, value in own.get_params().items() if key.endswith("random_state") and value is None}
    )
    return OwnRegressor(own.fit(pd.DataFrame(rows.x, columns=names), rows.y), names)


def frozen_regressor(regressor: OwnRegressor, terms: Terms, x: Floats) -> bytes:
    causes = []
    for convert in _conversions(regressor):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return frozen(replace(regressor, converted=convert()), terms, x, _PARITY)
        except Exception as error:  # converters raise all kinds
            causes.append(str(error).partition("\n")[0][:200])
    raise InputError(
        f"{type(regressor.fitted).__name__} cannot be frozen as ONNX: {causes[0]}. Use steps that skl2onnx converts, "
        "or export the model yourself and name the file with --onnx."
    )


def _conversions(regressor: OwnRegressor) -> Iterator[Any]:
    """Double precision first. A pipeline that picks columns by name needs a tensor for each."""
    from skl2onnx import convert_sklearn
    from skl2onnx.common.data_types import DoubleTensorType, FloatTensorType

    fitted, names = regressor.fitted, list(regressor.names)
    if isinstance(fitted, HistGradientBoostingRegressor):
        yield lambda: Trees(fitted)
    for kind in (DoubleTensorType, FloatTensorType):
        by_name = [(name, kind([None, 1])) for name in names]
        for types, positions in (([("x", kind([None, len(names)]))], []), (by_name, list(range(len(names))))):
            yield lambda types=types, positions=positions: OwnGraph(
                convert_sklearn(fitted, "own", types, target_opset={"": 17, "ai.onnx.ml": 3}), positions
            )
