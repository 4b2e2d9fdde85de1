"""Ridge regression that sets its own penalties, and allows for errors that persist.

A plant's errors last for hours or weeks, so least squares credits any tag that happened to wander with them. Here the
rows are split into contrasts between neighbours, between neighbouring pairs, and so on (Haar's wavelets). Each time
scale counts according to its own noise, so an input earns its coefficient chiefly by the changes that it explains.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from pems.base.arrays import Floats, Positions
from pems.development.training.learners.rows import Sample, standardising

_ROUNDS = 4
# Errors count as at most this many standard deviations: an upset that the sensors did not see must not bend the fit.
_WILD = 2.0
# Halfway to weighting each time scale by its noise. Sensor noise and lags spoil the quickest changes.
TEMPER = 0.5
DRIFT, KNOWN = -1, -2


@dataclass(frozen=True)
class Estimate:
    """`noise` is the variance that independent errors would need to leave as much doubt as these do."""

    coefficients: Floats
    constant: float
    covariance: Floats
    noise: float

    @property
    def sizes(self) -> Floats:
        """The coefficients' expected sizes, doubt included."""
        return np.sqrt(self.coefficients**2 + self.covariance.diagonal())


@dataclass(frozen=True)
class Line:
    centre: Floats
    slopes: Floats
    constant: float

    def predict(self, x: Floats) -> Floats:
        return (x - self.centre) @ self.slopes + self.constant


def contrasts(values: Floats, weights: Floats) -> list[Floats]:
    """For each time scale, quickest first, the differences between neighbouring blocks of rows.

    Their squares add up to the weighted sum of squares about the mean.
    """
    scales = []
    while len(values) > 1:
        paired = len(values) // 2 * 2
        first, second = weights[0:paired:2, None], weights[1:paired:2, None]
        change = values[1:paired:2] - values[0:paired:2]
        share = second / (first + second)
        scales.append(change * np.sqrt(first * share))
        values = np.concatenate([values[0:paired:2] + share * change, values[paired:]])
        weights = np.concatenate([(first + second)[:, 0], weights[paired:]])
    return scales


def estimate(
    design: Floats, y: Floats, weights: Floats, groups: Positions | None = None, temper: float = TEMPER
) -> Estimate:
    """The rows are in time order. Columns of one group share a penalty, which the data set (MacKay, 1992).

    A column in the group DRIFT is taken to matter at least as much as the noise, and one in the group KNOWN has a
    coefficient of about one in size. With no groups each column has a penalty of its own, so that the idle ones fade.
    """
    sparse, groups = groups is None, np.arange(design.shape[1]) if groups is None else groups
    scales = contrasts(design, weights)
    grams, counts = np.array([own.T @ own for own in scales]), np.array([len(own) for own in scales])
    free, drift = groups >= 0, groups == DRIFT
    noises, priors, calmed = 0.2 * 1.3 ** np.arange(len(scales)), np.where(drift, 0.2, 1.0), y
    for _ in range(_ROUNDS + 1):
        covariance = _inverse(np.tensordot(1 / noises, grams, 1) + np.diag(1 / priors))
        targets = contrasts(calmed[:, None], weights)
        coefficients = covariance @ sum(t[:, 0] @ s / v for s, t, v in zip(scales, targets, noises, strict=True))
        errors = y - design @ coefficients
        constant = _median(errors, weights)
        errors -= constant
        spread = 1.48 * float(np.median(np.abs(errors))) + 1e-3
        tame = errors.clip(-_WILD * spread, _WILD * spread)
        calmed, spent = y - errors + tame, np.tensordot(grams, covariance) / noises
        noise = float(spent @ noises / spent.sum()) if spent.sum() > 0 else 1.0
        noises = _noises([float((c**2).sum()) for c in contrasts(tame[:, None], weights)], counts, spent, temper)
        squares, settled = coefficients[free] ** 2, (1 - covariance.diagonal() / priors)[free]
        # A little belief is kept in the last penalty, or in a middling one, so that no group vanishes by chance.
        belief, believed, own = 0.3 if sparse else 1.0, priors if sparse else 0.5, groups[free]
        learned = np.bincount(own, squares)[own] + belief * believed
        priors[free] = learned / (np.bincount(own, settled)[own] + belief) + 1e-12
        priors[drift] = max(spread**2, 3 * float((coefficients[drift] ** 2).sum()) / max(1, int(drift.sum())))
    return Estimate(coefficients, constant, covariance, noise)


def _median(values: Floats, weights: Floats) -> float:
    order = values.argsort(kind="stable")
    return float(values[order[weights[order].cumsum().searchsorted(weights.sum() / 2)]])


def _inverse(matrix: Floats) -> Floats:
    """Of a positive definite matrix, which rounding may have left just short of it."""
    factor, _ = lapack.dpotrf(matrix + np.diag(1e-11 * matrix.diagonal()), lower=True)
    lower = np.tril(lapack.dpotri(factor, lower=True)[0])
    return np.asarray(lower + np.tril(lower, -1).T)


def _noises(squares: list[float], counts: Positions, spent: Floats, temper: float) -> Floats:
    """A slow scale has few contrasts, and the fit may have spent them all, so it leans on the scale before."""
    noises, previous = [], 0.0
    for total, left in zip(squares, (counts - spent).clip(0.1), strict=True):
        previous = max(previous, (total + 4.5 * previous) / (left + 3 * bool(previous)), 1e-6)
        noises.append(previous)
    anchor = noises[max(0, int((counts >= 4).sum()) - 1)]
    return anchor * (np.array(noises) / anchor) ** temper


def fit_line(sample: Sample) -> Line:
    """Halfway between a penalty for each input and one for all: the first alone stakes too much on a few."""
    centre, scale = standardising(sample.x)
    scale = scale * np.sqrt(len(centre))
    z, alike = (sample.x - centre) / scale, np.zeros(len(centre), dtype=np.intp)
    first, second = (estimate(z, sample.y, sample.weights, groups) for groups in (None, alike))
    return Line(centre, (first.coefficients + second.coefficients) / 2 / scale, (first.constant + second.constant) / 2)


def fit_ridge(sample: Sample) -> Line:
    """The textbook kind, with one penalty, set by generalised cross-validation."""
    scale = standardising(sample.x)[1]
    centre, level = (np.average(values, axis=0, weights=sample.weights) for values in (sample.x, sample.y))
    root = np.sqrt(sample.weights)
    z, y = (sample.x - centre) / scale * root[:, None], (sample.y - level) * root
    sizes, axes = np.linalg.eigh(z.T @ z)
    moments, shrunk = axes.T @ (z.T @ y), 1 / (sizes.clip(0) + np.logspace(-2, 4, 13)[:, None])
    squares = y @ y - (shrunk * (2 - sizes * shrunk)) @ moments**2
    best = (squares / (len(y) - 1 - shrunk @ sizes).clip(1e-3) ** 2).argmin()
    return Line(centre, axes @ (shrunk[best] * moments) / scale, float(level))
