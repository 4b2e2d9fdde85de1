"""Kernel ridge regression with a linear trend, fitted together with the unit's slow drift.

Emissions at the same sensor readings wander over months, with tuning, fouling and the analyser. A model that ignores
this mistakes it for an effect of whichever input moved at the time, and is centred on the past.
"""

from dataclasses import dataclass, replace

import numpy as np
from sklearn.cluster import kmeans_plusplus

from pems.base.arrays import Floats, Mask
from pems.development.training.learners.relevance import relevance
from pems.development.training.learners.ridge import DRIFT, KNOWN, TEMPER, Estimate, estimate
from pems.development.training.learners.rows import LONG_HOURS, QUARTER_HOURS, Fitted, Rows, Sample, standardising
from pems.development.training.learners.tensor import beside

_HALF_LIFE_HOURS = 4_000.0
_CENTRES = 120
# The kernel's width, in units of the usual distance between two rows.
_WIDTH, _LINE = 1.5, 0.3
_LEVEL_STEPS, _SLOPE_STEPS, _DRIFTING_SLOPES = 48, 12, 12
# How freely the slopes drift, beside the level.
_SLOPE_DRIFT = 4.5
_DRIFT_MEMORY_HOURS = 3_000.0
_LONG_TEMPER = 0.2


@dataclass(frozen=True)
class Kernel:
    """z = (x − centre) @ projection; the value is a line in z plus `weights` / (1 + |z − each centre|²)."""

    centre: Floats
    projection: Floats
    centres: Floats
    weights: Floats
    slopes: Floats
    constant: float

    def predict(self, x: Floats) -> Floats:
        z = (x - self.centre) @ self.projection
        return _likeness(z, self.centres) @ self.weights + z @ self.slopes + self.constant


@dataclass(frozen=True)
class KernelFit:
    """A kernel model, and what the other families take from it.

    `drift` is the level in each equal step of the record's `hours`, less the level expected over the next quarter.
    `noise` is the penalty that suits a coefficient of unit size, for each row that is learned from.
    """

    model: Fitted
    drift: Floats
    hours: float
    noise: float
    relevance: Floats
    estimate: Estimate

    def drift_at(self, ages: Floats) -> Floats:
        return _at_ages(self.drift, ages, self.hours)


def _at_ages(steps: Floats, ages: Floats, hours: float) -> Floats:
    return np.asarray(steps[((1 - ages / hours) * len(steps)).astype(int).clip(0, len(steps) - 1)])


def _likeness(z: Floats, centres: Floats) -> Floats:
    """1 / (1 + |z − centre|²), by one product of matrices and no exponential, so it predicts quickly."""
    lengths = (z * z) @ np.ones((centres.shape[1], 1))
    distances = np.vstack([-2 * centres.T, np.ones(len(centres)), 1 + (centres**2).sum(axis=1)])
    likeness: Floats = 1 / (beside(z, lengths, 0 * lengths + 1) @ distances)
    return likeness


def _drift_basis(hours: float, steps: int) -> Floats:
    """A quantity that forgets its past (Ornstein-Uhlenbeck), in each step, less its mean over the next quarter.

    So the rest of the fit is the model expected for that quarter, and these terms are dropped from it.
    """
    times = (np.arange(steps) + 0.5) * hours / steps
    basis = np.linalg.cholesky(np.exp(-np.abs(times[:, None] - times) / _DRIFT_MEMORY_HOURS) + 1e-9 * np.eye(steps))
    kept = np.exp(-(hours - times[-1] + np.linspace(0, QUARTER_HOURS, 20)) / _DRIFT_MEMORY_HOURS).mean()
    return basis - kept * basis[-1]


def half_whitening(centred: Floats) -> tuple[Floats, Floats]:
    """The principal axes, and a stretch for each that leaves the rows a spread of one.

    It goes halfway to whitening, so that six sensors that all follow load do not outvote one that does not.
    """
    variances, axes = np.linalg.eigh(centred.T @ centred / len(centred))
    stretch = (variances.clip(0) + 0.02) ** -0.25
    return axes, stretch / np.sqrt(float(variances.clip(0) @ stretch**2) or 1.0)


def fit_kernel(rows: Rows, *, drifting: bool, most: int, seed: int) -> KernelFit:
    """The rows have the target as it is learned. Inputs count by their relevance."""
    sample = rows.sample(most, _HALF_LIFE_HOURS if drifting else None, seed)
    return _fit(sample, *relevance(sample, seed), sample.x[:, :0], rows.hours, drifting, seed)


def fit_even_kernel(rows: Rows, used: Mask, *, drifting: bool, most: int, seed: int) -> KernelFit:
    """The columns that are `used` all count alike.

    Any columns beyond those that `used` speaks of are terms whose coefficients are expected to be about one in size.
    They come last in the estimate, and are no part of the model.
    """
    sample = rows.sample(most, _HALF_LIFE_HOURS if drifting else None, seed)
    x, terms = np.hsplit(sample.x, [len(used)])
    return _fit(replace(sample, x=x), used.astype(float), np.zeros(len(used)), terms, rows.hours, drifting, seed)


def _fit(
    sample: Sample, weights: Floats, line: Floats, terms: Floats, hours: float, drifting: bool, seed: int
) -> KernelFit:
    centre, scale = standardising(sample.x)
    axes, stretch = half_whitening((sample.x - centre) * weights / scale)
    stretch /= _WIDTH * np.sqrt(2)
    # The best straight line is one more direction: emissions often turn on a small difference, such as excess air.
    line = line * _LINE / (float(((sample.x - centre) @ line).std()) or 1.0)
    projection = np.column_stack([line, axes * stretch * (weights / scale)[:, None]])
    z, trend = (sample.x - centre) @ projection, np.r_[1.0, 1 / (stretch * np.sqrt(len(centre)))]
    spread = z[:: -(-len(z) // 1_500)]
    centres, _ = kmeans_plusplus(spread, int(np.clip(len(z) // 3, 1, _CENTRES)), random_state=seed, n_local_trials=1)
    # Nyström's features, on which a plain ridge penalty is the kernel's own.
    sizes, turns = np.linalg.eigh(_likeness(centres, centres))
    nystrom = turns[:, sizes > 1e-8] / np.sqrt(sizes[sizes > 1e-8])
    levels, tilts = (_drift_basis(hours, n) if drifting else np.zeros((1, 0)) for n in (_LEVEL_STEPS, _SLOPE_STEPS))
    tilted = z[:, -_DRIFTING_SLOPES:, None] * _at_ages(tilts, sample.ages, hours)[:, None]
    parts = [
        z * trend,
        _likeness(z, centres) @ nystrom,
        _at_ages(levels, sample.ages, hours),
        _SLOPE_DRIFT * tilted.reshape(len(z), -1),
        terms,
    ]
    widths = [part.shape[1] for part in parts]
    # A long record's slow errors are fitted as drift, so its slow changes need less discounting.
    temper = _LONG_TEMPER if drifting and hours >= LONG_HOURS else TEMPER
    groups = np.repeat([0, 1, DRIFT, DRIFT, KNOWN], widths)
    fit = estimate(np.hstack(parts), sample.y, sample.weights, groups, temper)
    slopes, curved, level, *_ = np.split(fit.coefficients, np.cumsum(widths[:-1]))
    model = Kernel(centre, projection, centres, nystrom @ curved, slopes * trend, fit.constant)
    return KernelFit(model, levels @ level, hours, fit.noise / len(z), weights, fit)
