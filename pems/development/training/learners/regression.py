"""Linear and polynomial regression, with the coefficient table that a regulator reads."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations_with_replacement
from operator import mul

import numpy as np
from scipy.optimize import lsq_linear

from pems.base.arrays import Floats
from pems.base.errors import InputError
from pems.development.training.learners.rows import Rows, Scaled, switches
from pems.development.training.learners.tensor import beside, column
from pems.modelfile.manifest import Coefficient, Regression

_MOST_TERMS = 1_500
_MOST_CELLS = 30_000_000


@dataclass(frozen=True)
class Polynomial:
    """Each row of `terms` lists the factors of one term, by position after a leading column of ones."""

    centre: Floats
    scale: Floats
    terms: np.ndarray
    coefficients: Floats

    def design(self, x: Floats) -> Floats:
        with_one = beside(0 * column(x, [0]) + 1, (x - self.centre) / self.scale)
        product: Floats = reduce(mul, (column(with_one, factor) for factor in self.terms.T))
        return product

    def predict(self, x: Floats) -> Floats:
        return self.design(x) @ self.coefficients


def term_count(features: int, degree: int) -> int:
    return math.comb(features + degree, degree)


def _thinned(rows: int, terms: int, cells: int = _MOST_CELLS) -> slice:
    return slice(None, None, -(-rows * terms // cells))


def fit_polynomial(
    x: Floats, y: Floats, weights: Floats, degree: int, signs: Floats, *, quick: bool = False
) -> Polynomial:
    """Least squares. A term that repeats earlier ones is left out, so each coefficient has a meaning.

    So is an input whose coefficient could not have the sign that `signs` asks of it (degree 1 only).
    """
    if (size := term_count(x.shape[1], degree)) > _MOST_TERMS:
        raise InputError(
            f"A polynomial of degree {degree} in these inputs has {size:,} terms; the limit is {_MOST_TERMS:,}. Use "
            "fewer inputs."
        )
    rows = _thinned(len(x), size, max(8_000 * size, 20 * size**2) if quick else _MOST_CELLS)
    x, root = x[rows], np.sqrt(weights[rows])
    switch = switches(x)
    centre, scale = np.where(switch, 0, _short(x.mean(axis=0))), np.where(switch, 1, _short(x.std(axis=0)))
    scale[np.ptp(x, axis=0) == 0] = 1
    terms = np.array(list(combinations_with_replacement(range(x.shape[1] + 1), degree)))
    design, y = Polynomial(centre, scale, terms, np.zeros(0)).design(x) * root[:, None], y[rows] * root
    kept = np.array(_independent(design.T @ design))
    if signs.any():
        wanted = np.r_[0, signs][kept]
        bounds = np.where(wanted > 0, 0, -np.inf), np.where(wanted < 0, 0, np.inf)
        kept = kept[lsq_linear(design[:, kept], y, bounds, method="bvls").active_mask == 0]
    return Polynomial(centre, scale, terms[kept], np.linalg.lstsq(design[:, kept], y, rcond=None)[0].astype(float))


def _short(values: Floats) -> Floats:
    """Five digits, so that the printed equation is the exact one."""
    return np.array([float(f"{value:.5g}") for value in values])


def _independent(gram: Floats) -> list[int]:
    """The columns, taken in order, that the earlier ones cannot reproduce."""
    left, kept = gram.copy(), []
    for n in range(len(gram)):
        if left[n, n] > 1e-9 * gram[n, n]:
            kept.append(n)
            left[n:, n:] -= np.outer(left[n:, n], left[n, n:]) / left[n, n]
    return kept


def coefficient_table(equation: Scaled, learned: Rows, weights: Floats, names: Sequence[str]) -> Regression:
    """Standard errors are Newey-West's, since process data are autocorrelated and the plain ones far too small."""
    from statsmodels.regression.linear_model import WLS

    model, x, y = equation.model, learned.x, equation.scale.forward(learned.y)
    assert isinstance(model, Polynomial)
    rows = _thinned(len(x), len(model.terms))
    design = model.design(x[rows])
    with np.errstate(all="ignore"):
        fitted = WLS(y[rows], design, weights[rows]).fit(
            cov_type="HAC", cov_kwds={"maxlags": min(int(len(design) ** 0.5), 60)}
        )
        columns = np.column_stack([fitted.bse, fitted.tvalues, fitted.pvalues, fitted.conf_int()])
        r_squared = _finite(fitted.rsquared)
    coefficients = tuple(
        Coefficient(_term_name(term, names), float(estimate), *map(_finite, row))
        for term, estimate, row in zip(model.terms, model.coefficients, columns, strict=True)
    )
    centre, scale = (dict(zip(names, values.tolist(), strict=True)) for values in (model.centre, model.scale))
    return Regression(coefficients, centre, scale, r_squared, equation.scale.offset)


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _term_name(factors: Sequence[int], names: Sequence[str]) -> str:
    powers = Counter(names[factor - 1] for factor in factors if factor)
    return " × ".join(name + {1: "", 2: "²", 3: "³"}[power] for name, power in powers.items()) or "constant"
