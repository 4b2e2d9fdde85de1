"""The out-of-time error of any subset of columns, by a regression quick enough to try thousands of them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np

from pems.base.arrays import Floats

_FOLDS, _FIRST_FOLD, _LEVELS = 10, 0.25, 20
# Ridge penalties for each row, on the straight terms and on the bent ones.
LIGHT = (0.0005, 0.01)
# A short record is held back as if it were this many rows longer.
_PRIOR_ROWS = 200


def standardised(values: Floats) -> Floats:
    """By column. A missing value becomes the mean, which tells a regression nothing."""
    known = np.isfinite(values)
    rows = known.sum(axis=0).clip(1)
    centred = np.where(known, values - np.where(known, values, 0).sum(axis=0) / rows, 0)
    spread = np.sqrt((centred**2).sum(axis=0) / rows)
    return np.asarray(centred / np.where(spread > 0, spread, 1))


@dataclass(frozen=True)
class Design:
    """A regression's terms. Each `needs` some of the candidates, and is left out unless all of those are chosen."""

    terms: Floats
    needs: Sequence[frozenset[int]]
    straight: int

    @classmethod
    def of(
        cls, x: Floats, past: Sequence[Floats] = (), fixed: Floats | None = None, *, bends: bool, pairs: bool = False
    ) -> "Design":
        """Each candidate has a line and its `past`, perhaps two `bends`, and with `pairs` a product with each other.

        The `fixed` terms, such as fuels, are always there. The straight terms come first.
        """
        each, bounded = [frozenset([n]) for n in range(x.shape[1])], 1.5 * np.tanh(x / 1.5)
        fixed = x[:, :0] if fixed is None else fixed
        bent = [np.abs(bounded - knot) for knot in np.quantile(bounded, [0.25, 0.75], axis=0)] if bends else []
        # Without its own square, a column would seem to need a near copy to multiply itself by.
        bent += [bounded**2] if pairs else []
        both = list(combinations(range(x.shape[1]), 2)) if pairs else []
        terms = np.column_stack([fixed, x, *past, *bent, *(bounded[:, a] * bounded[:, b] for a, b in both)])
        lines = [frozenset[int]()] * (1 + fixed.shape[1]) + each * (1 + len(past))
        terms = np.column_stack([np.ones(len(x)), terms - terms.mean(axis=0)])
        return cls(terms, [*lines, *each * len(bent), *map(frozenset, both)], len(lines))


class SubsetErrors:
    """Ridge regression of `y`, with each of ten periods predicted from the rows before it."""

    def __init__(self, design: Design, y: Floats, penalties: tuple[float, float] = LIGHT) -> None:
        self._design, self._y, terms = design, y, design.terms
        edges = np.unique(np.linspace(_FIRST_FOLD * len(y), len(y), _FOLDS + 1).astype(int))
        self._folds = [(terms[start:stop].T.copy(), y[start:stop]) for start, stop in pairwise(edges)]
        penalty = np.diag([1e-9, *np.where(np.arange(1, terms.shape[1]) < design.straight, *penalties)])
        grams = np.cumsum([terms[a:b].T @ terms[a:b] for a, b in pairwise([0, *edges])], axis=0)
        self._grams = grams + penalty * (edges[:, None, None] + _PRIOR_ROWS)
        self._moments = np.array([terms[:start].T @ y[:start] for start in edges])

    def __call__(self, subset: Iterable[int]) -> float:
        """The geometric mean of the periods' mean absolute errors, with each period's own bias counted at half.

        A unit drifts by a few large steps, which some idle tag always seems to explain.
        """
        chosen = set(subset)
        used = np.flatnonzero([needed <= chosen for needed in self._design.needs])
        weights = np.linalg.solve(self._grams[:-1, used[:, None], used], self._moments[:-1, used, None])[..., 0]
        errors = (own @ terms[used] - y for own, (terms, y) in zip(weights, self._folds, strict=True))
        return float(np.exp(np.log([np.abs(own - own.mean() / 2).mean() + 1e-6 for own in errors]).mean()))

    def fitted(self) -> Floats:
        """What the regression on all candidates and all rows gives for each row."""
        return np.asarray(self._design.terms @ np.linalg.solve(self._grams[-1], self._moments[-1]))

    def fitted_without_drift(self) -> Floats:
        """The same, fitted beside a level for each period, which is then left out. Slow tags get less credit so."""
        terms, rows = self._design.terms, len(self._y)
        levels = np.eye(_LEVELS)[np.arange(rows) * _LEVELS // rows]
        levels -= levels.mean(axis=0)
        shared, own = terms.T @ levels, levels.T @ levels + 0.1 * rows / _LEVELS * np.eye(_LEVELS)
        gram = np.block([[self._grams[-1], shared], [shared.T, own]])
        return np.asarray(terms @ np.linalg.solve(gram, np.r_[self._moments[-1], self._y @ levels])[: terms.shape[1]])
