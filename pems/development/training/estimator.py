"""The default learner as a scikit-learn estimator."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data
from threadpoolctl import threadpool_limits

from pems.base import clock
from pems.base.arrays import Floats
from pems.development.training.learners.basis import FINAL_ROWS, Recipe
from pems.development.training.learners.families import FAMILIES
from pems.development.training.learners.prior import Prior
from pems.development.training.learners.rows import Rows
from pems.development.training.selection import choose, constant_errors, fold_edges
from pems.settings import Settings, updated
from pems.settings.model import Family

_LEAST_ROWS = 10


class Regressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """The learner that `pems.train` uses, for `cross_val_score`, pipelines and searches.

    Rows must be in time order, so split them with `TimeSeriesSplit`. Each row stands alone: there is no screening, no
    physical prior, no search for lags, no envelope and no model file.

    Args:
        family: The model family, as under `[model]` in the settings. With `"auto"`, validation chooses.
        interval: The time between rows, such as `"1min"`. It tells how much drift the record can hold.
        log_target: Whether to fit the logarithm of the target. With None, validation decides.
        drift: Whether to allow for slow drift. With None, it is allowed for from 1,000 hours.
        random_state: The seed.

    Attributes:
        family_: The family that was fitted.
        validation_errors_: Each candidate's mean absolute error, over periods predicted from the rows before them.
    """

    def __init__(
        self,
        family: Family = "auto",
        *,
        interval: str = "1h",
        log_target: bool | None = None,
        drift: bool | None = None,
        random_state: int | None = 0,
    ) -> None:
        self.family, self.interval, self.random_state = family, interval, random_state
        self.log_target, self.drift = log_target, drift

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Choose a model and fit it.

        Args:
            X: A row of inputs for each reading, oldest first, with none missing.
            y: The readings.
        """
        x, readings = validate_data(self, X, y, dtype=np.float64, y_numeric=True, ensure_min_samples=_LEAST_ROWS)
        model = {"family": self.family, "log_target": self.log_target, "drift": self.drift, "seed": self.random_state}
        settings = updated(Settings(), {"model": model, "data": {"interval": self.interval}})
        # The learner takes its target for a concentration, which is never far below zero.
        self._floor = 2 * min(float(readings.min()), 0.0)
        step = (settings.data.interval or clock.HOUR) / clock.HOUR
        rows = Rows(x, readings.astype(float) - self._floor, np.zeros(len(x), dtype=np.intp), step)
        recipe = Recipe.usual(settings.model, np.zeros(x.shape[1]), Prior(), rows)
        with threadpool_limits(1):
            choice = choose("the target", rows, fold_edges(rows)[:-1], recipe)
            self._fitted = FAMILIES[choice.family].fit(choice.recipe.on(rows, FINAL_ROWS))
        self.family_ = choice.family
        errors = {"constant": constant_errors(rows.y, fold_edges(rows)[:-1])} | choice.errors
        self.validation_errors_ = {name: float(own.mean()) for name, own in errors.items()}
        return self

    def predict(self, X: Any) -> Floats:
        """The value for each row of `X`, in the units of `y`."""
        check_is_fitted(self)
        return self._fitted.predict(validate_data(self, X, dtype=np.float64, reset=False)).clip(0) + self._floor
