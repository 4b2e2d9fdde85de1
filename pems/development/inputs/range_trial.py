"""How quickly a model goes wrong beyond an input's data: fit without one end of its range, and measure on that end."""

import numpy as np

from envelopes import Trial
from pems.base.arrays import Floats, Mask
from pems.development.inputs.subset_errors import Design, standardised

# The share of the range that a trial withholds, and how many widths of the data it can then speak for.
_TRIALS = ((0.5, 2.0), (0.25, 0.5))
_LEAST_ROWS, _LEAST_SHARE, _MOST_SHARE = 12, 0.03, 0.6
_MOST_PAIRED, _PERIODS = 12, 8
_STRAIGHT, _BENT = 0.001, 0.02


class RangeTrials:
    """Trials of one target by a ridge regression, which bends within the data and goes on straight beyond them.

    `x` has the inputs in their own units and in time order, and `fixed` any other terms, such as fuels.
    """

    def __init__(self, x: Floats, fixed: Floats, y: Floats) -> None:
        self._x, self._y = x, y.clip(*np.quantile(y, [0.002, 0.998]))
        self._mean = float(np.abs(self._y).mean()) or 1.0
        # Each period has a level of its own, so that the unit's drift is not taken for an effect of an input.
        periods = np.eye(_PERIODS)[np.arange(len(y)) * _PERIODS // len(y)]
        others = np.column_stack([fixed, periods])
        design = Design.of(standardised(x), (), others, bends=True, pairs=x.shape[1] <= _MOST_PAIRED)
        self._terms, self._first_line = design.terms, 1 + others.shape[1]
        sizes = np.where(np.arange(design.terms.shape[1]) < design.straight, _STRAIGHT, _BENT)
        self._penalty = np.diag(np.r_[1e-9, sizes[1:]])
        self._gram, self._moments = self._terms.T @ self._terms, self._terms.T @ self._y
        self._weights = self._fit(np.zeros(len(y), dtype=bool))
        self._errors = np.abs(self._terms @ self._weights - self._y)

    @property
    def usual_error(self) -> float:
        """The mean absolute error within the data, as a share of the mean reading."""
        return float(self._errors.mean() / self._mean)

    def _fit(self, without: Mask) -> Floats:
        terms = self._terms[without]
        gram = self._gram - terms.T @ terms + self._penalty * (~without).sum()
        return np.asarray(np.linalg.solve(gram, self._moments - terms.T @ self._y[without]))

    def at(self, column: int, target: str, *, high: bool) -> Trial | None:
        """None for an input that takes too few values to withhold an end of them."""
        outward = self._x[:, column] * (1 if high else -1)
        least = max(_LEAST_ROWS / len(outward), _LEAST_SHARE)
        if least >= _MOST_SHARE or len(np.unique(outward)) < 3:
            return None
        inner, outer = np.quantile(outward, [1 - _MOST_SHARE, 1 - least])
        trials = []
        for share, widths in _TRIALS:
            cut = float(np.clip(outward.max() - share * np.ptp(outward), inner, outer))
            # Where many rows rest at the end itself, the cut goes just inside them.
            cut = min(cut, float(outward[outward < outward.max()].max()))
            withheld = outward > cut
            if min(withheld.sum(), (~withheld).sum()) < _LEAST_ROWS // 2:
                continue
            blind, seen = (self._terms[withheld] @ weights for weights in (self._fit(withheld), self._weights))
            trials.append(
                Trial(
                    target=target,
                    farthest=widths * float(np.ptp(outward)),
                    cut=cut if high else -cut,
                    rows=int(withheld.sum()),
                    error=float(np.abs(blind - self._y[withheld]).mean() / self._mean),
                    error_seen=float(self._errors[withheld].mean() / self._mean),
                    usual_error=self.usual_error,
                    growth=float(np.abs(blind - seen).mean() / self._mean / (outward[withheld] - cut).mean()),
                    slope=float(self._weights[self._first_line + column] / self._x[:, column].std() / self._mean),
                )
            )
        # A bend in the middle of the range spoils the long trial, and says nothing against a short step beyond the end.
        return max(trials, key=lambda trial: trial.reach(), default=None)
