"""Learn how healthy sensors relate to each other, and how far they stray in a day."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_FOLDS = 5
_RIDGE = 1e-4
_MOST_ROWS = 50_000
# A limit is this many times the out-of-time scatter of a day's mean residual.
_LIMIT_SIGMAS = 5
_SHORTEST_FROZEN_HOURS = 3.0


@dataclass(frozen=True)
class Submodel:
    """Row i of `weights` estimates sensor i from the quadratic terms of the others."""

    sensors: tuple[str, ...]
    centre: Floats
    scale: Floats
    weights: Floats
    limits: Floats
    frozen_hours: Floats

    def residuals(self, values: Floats) -> Floats:
        """Measured minus estimated, in each sensor's own units."""
        standard = (values - self.centre) / self.scale
        return (standard - _terms(standard) @ self.weights.T) * self.scale

    def to_plain(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        """JSON-ready settings and named arrays: all that needs storing."""
        arrays = {field.name: getattr(self, field.name) for field in fields(self) if field.name != "sensors"}
        return {"sensors": list(self.sensors)}, arrays

    @classmethod
    def from_plain(cls, settings: Mapping[str, Any], arrays: Mapping[str, Floats]) -> "Submodel":
        return cls(tuple(settings["sensors"]), **arrays)


def fit(healthy: pd.DataFrame, interval: timedelta) -> Submodel:
    """`healthy` has a column a sensor and complete rows of normal operation, indexed by time in order."""
    values = healthy.to_numpy(dtype=float)
    centre, scale = values.mean(axis=0), values.std(axis=0)
    scale[scale == 0] = 1
    every = -(-len(values) // _MOST_ROWS)
    standard = ((values - centre) / scale)[::every]
    days = healthy.index[::every].tz_localize(None).normalize()
    strays = []
    for block in np.array_split(np.arange(len(standard)), _FOLDS)[1:]:
        residuals = standard[block] - _terms(standard[block]) @ _weights(standard[: block[0]]).T
        strays.append(pd.DataFrame(residuals).groupby(days[block]).mean().to_numpy())
    scatter = np.sqrt((np.concatenate(strays) ** 2).mean(axis=0))
    longest = np.array([steady_rows(column).max() for column in values.T]) * (interval / timedelta(hours=1))
    return Submodel(
        tuple(healthy.columns),
        centre,
        scale,
        _weights(standard),
        np.maximum(_LIMIT_SIGMAS * scatter, 0.01) * scale,
        np.maximum(2 * longest, _SHORTEST_FROZEN_HOURS),
    )


def steady_rows(values: Floats) -> NDArray[np.int64]:
    """For each row, how many rows in a row have had its value, itself included."""
    position = np.arange(len(values))
    changed = np.r_[True, values[1:] != values[:-1]][: len(values)]
    return position - np.maximum.accumulate(np.where(changed, position, 0)) + 1


def _terms(standard: Floats) -> Floats:
    with_one = np.column_stack([np.ones(len(standard)), standard])
    first, second = np.triu_indices(with_one.shape[1])
    return with_one[:, first] * with_one[:, second]


def _weights(standard: Floats) -> Floats:
    terms = _terms(standard)
    gram, products = terms.T @ terms / len(terms), terms.T @ standard / len(terms)
    first, second = np.triu_indices(standard.shape[1] + 1)
    weights = np.zeros((standard.shape[1], len(first)))
    for sensor in range(standard.shape[1]):
        others = np.flatnonzero((first != sensor + 1) & (second != sensor + 1))
        penalised = gram[np.ix_(others, others)] + _RIDGE * np.eye(len(others))
        weights[sensor, others] = np.linalg.solve(penalised, products[others, sensor])
    return weights
