"""A relation estimates one sensor from a few others. All is in standard deviations of the development data."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from sensor_eval.hours import Floats, Ints


@dataclass(frozen=True)
class Relation:
    """`sensor` and `predictors` are positions among the submodel's columns.

    The first line of `weights` gives the estimate. Each other line gives its change when one part of the
    development data is left out, scaled so that their squares sum to its variance (the jackknife).
    `noise` has the standard deviations of the parts of a healthy residual: that of a single hour, one for each time
    constant, and one that never changes. `critical` has the test's value for each kind of stretch, and `least` is
    the smallest error that it reports. `transient` is the range of a healthy residual in starts and stops.
    """

    sensor: int
    predictors: tuple[int, ...]
    degree: int
    weights: Floats
    usual_variance: float
    noise: Floats
    critical: Floats
    least: float = 0.0
    transient: tuple[float, float] = (0.0, 0.0)

    def terms(self, columns: Floats) -> Floats:
        """`columns` has a line for each of the submodel's columns."""
        return terms(columns[list(self.predictors)], self.degree)

    def estimate(self, columns: Floats) -> Floats:
        return np.tensordot(self.weights[0], self.terms(columns), 1)

    @property
    def error(self) -> float:
        """The usual error of one hour's estimate."""
        return float(np.linalg.norm(self.noise[:-1]))


@cache
def factors(predictors: int, degree: int) -> tuple[Ints, Ints]:
    """Each term is the product of two factors: 0 stands for the constant, and n for the nth predictor."""
    first, second = np.triu_indices(predictors + 1)
    return (first, second) if degree == 2 else (first[: predictors + 1], second[: predictors + 1])


def terms(predictors: Floats, degree: int) -> Floats:
    with_one = np.concatenate([np.ones((1, *predictors.shape[1:])), predictors])
    if degree == 1:
        return with_one
    return np.concatenate([with_one[line] * with_one[line:] for line in range(len(with_one))])
