"""Freezing an estimator step by step. Each is checked against the original, so a refusal names the one at fault."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, TypeVar

import numpy as np
import onnx
import pandas as pd
from scipy import sparse
from sklearn.utils import _safe_indexing

from pems.base.arrays import Floats
from pems.development.training.learners.foreign import formulas, trees
from pems.development.training.learners.graph import FEATURES, Graph
from pems.development.training.learners.tensor import Tensor, Unfreezable, side_by_side
from pems.modelfile.graphs import open_graph, run_graph

T = TypeVar("T")
Conversion = Callable[[Tensor], Any]
_OPSETS = {"": 17, "ai.onnx.ml": 3}
# XGBoost sums in single precision, as do many of skl2onnx's converters throughout.
_OWN_PARITY, _SKL2ONNX_PARITY = 1e-4, 1e-3
_TREES: dict[str, Callable[[Any], Conversion]] = {
    "DecisionTreeRegressor": trees.of_forest,
    "ForestRegressor": trees.of_forest,
    "GradientBoostingRegressor": trees.of_gradient_boosting,
    "HistGradientBoostingRegressor": trees.of_histogram_boosting,
    "XGBModel": trees.of_xgboost,
    "LGBMModel": trees.of_lightgbm,
}


class StepRefused(Exception):
    """The message names the step and the cause."""


def freeze(step: Any, x: Tensor, rows: Any, method: str = "predict") -> Any:
    """What the step's `method` gives for x. `rows` is a sample of what it is given: a table, or a matrix."""
    if step is None or isinstance(step, str):
        return x
    if compound := _known(step, _COMPOUNDS):
        return compound(step, x, rows, method)
    if (inner := getattr(step, "best_estimator_", None)) is not None:
        return freeze(inner, x, rows, method)
    causes = []
    try:
        for conversion, exact in _conversions(step, method, _dense(rows).shape[1]):
            if not (cause := _fault(conversion, exact, getattr(step, method), rows)):
                return conversion(x)
            causes.append(cause)
    except Unfreezable as error:
        causes = [str(error)]
    raise StepRefused(f"{type(step).__name__} cannot be frozen: {causes[-1]}")


def _known(step: Any, table: Mapping[str, T]) -> T | None:
    return next((table[kind.__name__] for kind in type(step).__mro__ if kind.__name__ in table), None)


def _dense(values: Any) -> Floats:
    matrix = np.asarray(values.toarray() if sparse.issparse(values) else values, dtype=float)
    return matrix.reshape(len(matrix), -1)


def _conversions(step: Any, method: str, width: int) -> Iterator[tuple[Conversion, bool]]:
    """The ways to try, each with whether it is our own and so must agree on every row."""
    inverse = method == "inverse_transform"
    if formula := _known(step, formulas.INVERSE if inverse else formulas.FORWARD):
        yield partial(formula, step), True
    elif inverse:
        raise Unfreezable("its inverse is not known. Use a scaler, a power or quantile transformer, or a function")
    elif reader := _known(step, _TREES):
        yield reader(step), True
    else:
        from skl2onnx.common.data_types import DoubleTensorType, FloatTensorType

        for kind in (DoubleTensorType, FloatTensorType):
            yield partial(_by_skl2onnx, step, method, kind([None, width])), False


def _by_skl2onnx(step: Any, method: str, kind: Any, x: Tensor) -> Any:
    from skl2onnx import convert_sklearn
    from skl2onnx.common.exceptions import MissingConverter, MissingShapeCalculator

    try:
        model = convert_sklearn(step, "own", [("x", kind)], target_opset=_OPSETS)
    except (MissingConverter, MissingShapeCalculator):
        raise Unfreezable(
            "neither this package nor skl2onnx has a converter for it, and a model file holds no Python code. "
            "Use another step, or register a converter with skl2onnx.update_registered_converter"
        ) from None
    # It declares the oldest versions that would do, which are too old for the rest of the graph.
    for opset in model.opset_import:
        opset.version = _OPSETS.get(opset.domain, opset.version)
    # Two steps may share an input, so the names are set apart by a node of this one's own.
    own = x.op("Identity").name
    result = x.graph.embed(onnx.compose.add_prefix(model, f"{own}/"), own, [])
    rows_of_x = x.graph.op("Shape", own, end=1)
    shape = x.graph.op("Concat", rows_of_x, np.array([-1], dtype=np.int64), axis=0)
    return Tensor(x.graph, x.graph.op("Reshape", result, shape))


def _fault(conversion: Conversion, exact: bool, original: Callable[[Any], Any], rows: Any) -> str | None:
    """Why the conversion will not do, if it will not."""
    if isinstance(conversion, trees.Forest):
        more = np.concatenate([_dense(rows), conversion.rows_at_thresholds(_dense(rows))])
        rows = pd.DataFrame(more, columns=rows.columns) if isinstance(rows, pd.DataFrame) else _like(rows, more)
    matrix, expected = _dense(rows), _dense(original(rows))
    try:
        graph = Graph(matrix.shape[1])
        result = conversion(Tensor(graph, FEATURES))
        given = run_graph(open_graph(graph.to_bytes(result.name, expected.shape[1])), matrix)
    except Unfreezable:
        raise
    except Exception as error:  # converters raise all kinds
        return f"its conversion to ONNX fails ({' '.join(str(error).split()):.200}). Use another step"
    if given.shape != expected.shape:
        return f"it gives {expected.shape[1]} columns, and its ONNX form {given.shape[-1]}. Use its plainer options"
    parity, finite = _OWN_PARITY if exact else _SKL2ONNX_PARITY, np.isfinite(expected)
    size = np.where(finite, np.abs(expected), 0).mean(axis=0)
    size[size == 0] = 1e-8
    differ = ~np.isclose(given / size, expected / size, parity, parity, equal_nan=True).all(axis=1)
    if differ.mean() <= (0 if exact else 0.001):
        return None
    remedy = "Give it a dense matrix: it may read a sparse one's zeros as missing" if sparse.issparse(rows) else ""
    return (
        f"its ONNX form differs from it on {differ.sum():,} of {len(differ):,} rows, by up to "
        f"{np.nan_to_num(np.abs(given - expected)[differ], nan=np.inf).max():.3g}. "
        + (remedy or "Scale its inputs, or use its plainer options or another step")
    )


def _like(rows: Any, matrix: Floats) -> Any:
    return sparse.csr_matrix(matrix) if sparse.issparse(rows) else matrix


def _pipeline(pipeline: Any, x: Tensor, rows: Any, method: str) -> Any:
    steps = [step for _, step in pipeline.steps if step is not None and not isinstance(step, str)]
    inverse = method == "inverse_transform"
    *earlier, last = steps[::-1] if inverse else steps or [None]
    passing = method if inverse else "transform"
    for step in earlier:
        x, rows = freeze(step, x, rows, passing), getattr(step, passing)(rows)
    return freeze(last, x, rows, method)


def _weighted(joiner: Any, parts: Mapping[str, Any]) -> Any:
    weights = joiner.transformer_weights or {}
    return side_by_side([part * weights[name] if name in weights else part for name, part in parts.items()])


def _by_columns(joiner: Any, x: Tensor, rows: Any, method: str) -> Any:
    numbers = pd.DataFrame([range(rows.shape[1])], columns=getattr(rows, "columns", None))
    parts = {}
    for name, step, columns in joiner.transformers_:
        if step != "drop" and len(positions := np.ravel(_safe_indexing(numbers, columns, axis=1))):
            parts[name] = freeze(step, x.columns(positions), _safe_indexing(rows, columns, axis=1), method)
    return _weighted(joiner, parts)


def _union(joiner: Any, x: Tensor, rows: Any, method: str) -> Any:
    steps = {name: step for name, step in joiner.transformer_list if step != "drop"}
    return _weighted(joiner, {name: freeze(step, x, rows, method) for name, step in steps.items()})


def _transformed_target(outer: Any, x: Tensor, rows: Any, method: str) -> Any:
    inner = outer.regressor_
    return freeze(outer.transformer_, freeze(inner, x, rows), _dense(inner.predict(rows)), "inverse_transform")


def _members(ensemble: Any, x: Tensor, rows: Any) -> Any:
    return side_by_side([freeze(member, x, rows) for member in ensemble.estimators_])


def _voting(ensemble: Any, x: Tensor, rows: Any, method: str) -> Any:
    stated = np.ones(len(ensemble.estimators)) if ensemble.weights is None else np.array(ensemble.weights, dtype=float)
    weights = stated[[member != "drop" for _, member in ensemble.estimators]]
    return _members(ensemble, x, rows) @ (weights / weights.sum())[:, None]


def _stacking(ensemble: Any, x: Tensor, rows: Any, method: str) -> Any:
    members = _members(ensemble, x, rows)
    seen = side_by_side([members, x]) if ensemble.passthrough else members
    return freeze(ensemble.final_estimator_, seen, ensemble.transform(rows))


def _bagging(ensemble: Any, x: Tensor, rows: Any, method: str) -> Any:
    members = zip(ensemble.estimators_, ensemble.estimators_features_, strict=True)
    parts = [freeze(member, x.columns(used), _dense(rows)[:, used]) for member, used in members]
    return side_by_side(parts) @ np.full((len(parts), 1), 1 / len(parts))


def _ada_boost(ensemble: Any, x: Tensor, rows: Any, method: str) -> Any:
    """The weighted median: the least of the values that have half the weight at or below them."""
    count = len(ensemble.estimators_)
    values, weights = _members(ensemble, x, _dense(rows)), ensemble.estimator_weights_[:count]
    below = (values.shaped(1, count) <= values.shaped(count, 1)).double() @ weights
    return (below >= weights.sum() / 2).choose(values, np.inf).op("ReduceMin", axes=[1])


_COMPOUNDS: dict[str, Callable[[Any, Tensor, Any, str], Any]] = {
    "Pipeline": _pipeline,
    "ColumnTransformer": _by_columns,
    "FeatureUnion": _union,
    "TransformedTargetRegressor": _transformed_target,
    "VotingRegressor": _voting,
    "StackingRegressor": _stacking,
    "BaggingRegressor": _bagging,
    "AdaBoostRegressor": _ada_boost,
    "RANSACRegressor": lambda outer, x, rows, method: freeze(outer.estimator_, x, _dense(rows)),
}
