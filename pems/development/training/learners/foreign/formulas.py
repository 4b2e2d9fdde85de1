"""The single steps that skl2onnx lacks, or converts too roughly for a tree that follows them.

Each function takes the fitted step and its input. The arithmetic is in scikit-learn's order, to round as it does.
"""

from collections.abc import Callable
from functools import reduce
from operator import mul
from typing import Any

import numpy as np
from scipy.interpolate import CubicHermiteSpline, PPoly
from scipy.stats import norm

from pems.development.training.learners.tensor import (
    Unfreezable,
    beside,
    interpolated,
    piece_of,
    piecewise,
    side_by_side,
)

Formula = Callable[[Any, Any], Any]
# QuantileTransformer holds its results this far from 0 and 1.
_QUANTILE_BOUND = 1e-7
_NORMAL_GRID = np.linspace(-5.3, 5.3, 4_096)


def _each_column(step: Any, x: Any, formula: Callable[[Any, int], Any]) -> Any:
    return side_by_side([formula(x.columns(number), number) for number in range(step.n_features_in_)])


def _centre_and_scale(step: Any) -> tuple[Any, Any]:
    centre = step.mean_ if getattr(step, "with_mean", False) else getattr(step, "center_", None)
    return 0.0 if centre is None else centre, 1.0 if step.scale_ is None else step.scale_


def _scaled(step: Any, x: Any) -> Any:
    centre, scale = _centre_and_scale(step)
    scaled = (x - centre) / scale
    return scaled.clip(-1, 1) if getattr(step, "clip", False) else scaled


def _unscaled(step: Any, x: Any) -> Any:
    centre, scale = _centre_and_scale(step)
    return x * scale + centre


def _min_max(step: Any, x: Any) -> Any:
    scaled = x * step.scale_ + step.min_
    return scaled.clip(*step.feature_range) if step.clip else scaled


def _traced(function: Any, keywords: dict[str, Any] | None, x: Any) -> Any:
    try:
        result = function(x, **keywords or {}) if function else x
        if type(result) is not type(x):
            raise TypeError("its result does not follow from its argument")
    except Exception as error:  # the user's own code
        raise Unfreezable(
            f"its function {getattr(function, '__name__', function)} is more than arithmetic on the whole array "
            f"({error!s:.150}). Use operators and NumPy's log, exp, sqrt and the like, with a ColumnTransformer to "
            "pick columns, or state the term under [model.features]"
        ) from None
    return result


def _box_cox(x: Any, power: float) -> Any:
    return np.log(x) if abs(power) < 1e-9 else (x**power - 1) / power


def _box_cox_undone(x: Any, power: float) -> Any:
    return np.exp(x) if abs(power) < 1e-9 else (x * power + 1) ** (1 / power)


def _powered(step: Any, x: Any) -> Any:
    def column(own: Any, number: int) -> Any:
        power = step.lambdas_[number]
        if step.method == "box-cox":
            return _box_cox(own, power)
        return (own >= 0).choose(_box_cox(1 + own, power), -_box_cox(1 - own, 2 - power))

    powered = _each_column(step, x, column)
    return _scaled(step._scaler, powered) if step.standardize else powered


def _unpowered(step: Any, x: Any) -> Any:
    def column(own: Any, number: int) -> Any:
        power = step.lambdas_[number]
        if step.method == "box-cox":
            return _box_cox_undone(own, power)
        return (own >= 0).choose(_box_cox_undone(own, power) - 1, 1 - _box_cox_undone(-own, 2 - power))

    return _each_column(step, _unscaled(step._scaler, x) if step.standardize else x, column)


def _ranked(step: Any, x: Any) -> Any:
    normal, ranks = step.output_distribution == "normal", step.references_

    def column(own: Any, number: int) -> Any:
        knots = step.quantiles_[:, number]
        rank = 0.5 * (interpolated(own, knots, ranks) - interpolated(-own, -knots[::-1], -ranks[::-1]))
        if normal:
            lowest, highest = own - _QUANTILE_BOUND < knots[0], own + _QUANTILE_BOUND > knots[-1]
            return lowest.choose(0, highest.choose(1, rank))
        return (own <= knots[0]).choose(0, (own >= knots[-1]).choose(1, rank))

    ranked = _each_column(step, x, column)
    if not normal:
        return ranked
    # ONNX has no normal distribution in double precision, so a fine table stands in for it.
    bound = _QUANTILE_BOUND - np.spacing(1)
    quantile = CubicHermiteSpline(norm.cdf(_NORMAL_GRID), _NORMAL_GRID, 1 / norm.pdf(_NORMAL_GRID))
    return piecewise(ranked.clip(bound, 1 - bound), quantile)


def _unranked(step: Any, x: Any) -> Any:
    if step.output_distribution == "normal":
        cumulative = CubicHermiteSpline(_NORMAL_GRID, norm.cdf(_NORMAL_GRID), norm.pdf(_NORMAL_GRID))
        x = piecewise(x.clip(_NORMAL_GRID[0], _NORMAL_GRID[-1]), cumulative)
        x = (x < _QUANTILE_BOUND).choose(0, (x > 1 - _QUANTILE_BOUND).choose(1, x))
    return _each_column(step, x, lambda own, number: interpolated(own, step.references_, step.quantiles_[:, number]))


def _splines(step: Any, x: Any) -> Any:
    def column(own: Any, number: int) -> Any:
        spline = step.bsplines_[number]
        knots = np.unique(spline.t[spline.k : len(spline.t) - spline.k])
        low, high, count = knots[0], knots[-1], spline.c.shape[1]
        if low == high:
            raise Unfreezable(f"its column {number + 1} is constant. Leave that input out")
        orders = range(spline.k, -1, -1)
        taylor = [spline(knots[:-1], nu=order) / np.prod(np.arange(1.0, order + 1)) for order in orders]
        at = own if step.extrapolation == "continue" else own.clip(low, high)
        at = low + (own - low) % (high - low) if step.extrapolation == "periodic" else at
        basis = piecewise(at, PPoly(np.array(taylor), knots)).shaped(count)
        if step.extrapolation == "linear":
            basis = basis + (own - at) * (own < low).choose(spline(low, nu=1), spline(high, nu=1))
        if step.extrapolation == "error":
            basis = (abs(own - at) > 0).choose(np.nan, basis)
        return basis if step.include_bias else basis.columns(range(count - 1))

    return _each_column(step, x, column)


def _polynomial(step: Any, x: Any) -> Any:
    """Each term is a product of as many columns as the highest degree, of which the spare ones are 1."""
    width, degree = step.n_features_in_, max(1, step.powers_.sum(axis=1).max())
    factors = np.full((len(step.powers_), degree), width)
    for term, powers in zip(factors, step.powers_, strict=True):
        term[: powers.sum()] = np.repeat(np.arange(width), powers)[::-1]
    padded = beside(x, 0 * x.columns(0) + 1)
    return reduce(mul, map(padded.columns, factors.T))


def _binned(step: Any, x: Any) -> Any:
    def column(own: Any, number: int) -> Any:
        starts = step.bin_edges_[number][:-1]
        position = piece_of(own, starts)
        return position if step.encode == "ordinal" else position.pick_from(np.eye(len(starts))).shaped(len(starts))

    return _each_column(step, x, column)


def _one_hot(step: Any, x: Any) -> Any:
    def column(own: Any, number: int) -> Any:
        dropped = None if step.drop_idx_ is None else step.drop_idx_[number]
        kept = [value for position, value in enumerate(step.categories_[number]) if position != dropped]
        return own.op("Equal", kept).double()

    return _each_column(step, x, column)


def _imputed(step: Any, x: Any) -> Any:
    return x.op("Equal", x).choose(x, step.statistics_)


def _kernel_ridge(step: Any, x: Any) -> Any:
    known, gamma = np.asarray(step.X_fit_), 1 / step.n_features_in_ if step.gamma is None else step.gamma
    weights = np.reshape(step.dual_coef_, (-1, 1))
    if step.kernel == "linear":
        return x @ (known.T @ weights)
    if step.kernel in ("poly", "polynomial"):
        return (x @ known.T * gamma + step.coef0) ** step.degree @ weights
    if step.kernel != "rbf":
        raise Unfreezable(f"its kernel is {step.kernel!r:.40}. Use rbf, poly or linear")
    distances = (x * x) @ np.ones((known.shape[1], 1)) - 2 * (x @ known.T) + (known**2).sum(axis=1)
    return np.exp(-gamma * distances) @ weights


def _linear(step: Any, x: Any) -> Any:
    return x @ np.reshape(step.coef_, (-1, 1)) + step.intercept_


_SCALERS = ("StandardScaler", "RobustScaler", "MaxAbsScaler")
# By the name of the step's class or of one of its bases, so that nothing need be imported to be known.
FORWARD: dict[str, Formula] = {
    **dict.fromkeys(_SCALERS, _scaled),
    "MinMaxScaler": _min_max,
    "FunctionTransformer": lambda step, x: _traced(step.func, step.kw_args, x),
    "PowerTransformer": _powered,
    "QuantileTransformer": _ranked,
    "SplineTransformer": _splines,
    "PolynomialFeatures": _polynomial,
    "KBinsDiscretizer": _binned,
    "OneHotEncoder": _one_hot,
    "SimpleImputer": _imputed,
    "SelectorMixin": lambda step, x: x.columns(step.get_support(indices=True)),
    "KernelRidge": _kernel_ridge,
    "LinearModel": _linear,
    "IsotonicRegression": lambda step, x: interpolated(x, step.X_thresholds_, step.y_thresholds_),
}
INVERSE: dict[str, Formula] = {
    **dict.fromkeys(_SCALERS, _unscaled),
    "MinMaxScaler": lambda step, x: (x - step.min_) / step.scale_,
    "FunctionTransformer": lambda step, x: _traced(step.inverse_func, step.inv_kw_args, x),
    "PowerTransformer": _unpowered,
    "QuantileTransformer": _unranked,
}
