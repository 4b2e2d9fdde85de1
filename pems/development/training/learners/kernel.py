"""Kernel ridge regression with a linear trend, fitted together with the unit's slow drift.

Emissions at the same sensor readings wander over months, with tuning, fouling and the analyser. A model that ignores
this mistakes it for an effect of whichever input moved at the time, and is centred on the past.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from sklearn.cluster import kmeans_plusplus

from pems.base.arrays import Floats, Positions
from pems.development.training.learners.graph import Graph
from pems.development.training.learners.rows import QUARTER_HOURS, Rows, standardising

_HALF_LIFE_HOURS = 4_000.0
_CENTRES = 160
_LEVEL_STEPS, _SLOPE_STEPS, _DRIFTING_SLOPES = 48, 12, 12
# How freely these terms may move, beside the kernel and the level.
_TREND, _CONSTANT, _SLOPE_DRIFT = 1.5, 30.0, 3.0
_DRIFT_MEMORY_HOURS = 3_000.0
# Errors persist for about this long, so this many hours count as one observation against a penalty.
_ERROR_HOURS = 10.0
_REWEIGHTINGS = 2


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
        blocks = (((block - self.centre) @ self.projection) for block in np.array_split(x, -(-len(x) // 4_096)))
        return (
            np.concatenate([_likeness(z, self.centres) @ self.weights + z @ self.slopes for z in blocks])
            + self.constant
        )

    def freeze(self, graph: Graph, x: str) -> str:
        z = graph.op("MatMul", graph.op("Sub", x, self.centre), self.projection)
        lengths = graph.op("MatMul", graph.op("Mul", z, z), np.ones((len(self.slopes), 1)))
        extended = graph.with_constant(graph.op("Concat", z, lengths, axis=1), 1.0)
        likeness = graph.op("Reciprocal", graph.op("MatMul", extended, _distance_matrix(self.centres)))
        trend = graph.op("MatMul", extended, np.r_[self.slopes, 0, self.constant][:, None])
        return graph.op("Add", graph.op("MatMul", likeness, self.weights[:, None]), trend)


@dataclass(frozen=True)
class KernelFit:
    """`drift` is the level in each equal step of the rows, less the level expected over the next quarter.

    `ridge` is the penalty, on rows that are weighted to add up to their hours.
    """

    model: Kernel
    drift: Floats
    ridge: float

    def drift_at(self, positions: Positions, rows: int) -> Floats:
        return self.drift[positions * len(self.drift) // rows]


def _distance_matrix(centres: Floats) -> Floats:
    """[z, |z|², 1] times this is 1 + |z − centre|². The kernel needs no exponential, so it predicts quickly."""
    return np.vstack([-2 * centres.T, np.ones(len(centres)), 1 + (centres**2).sum(axis=1)])


def _likeness(z: Floats, centres: Floats) -> Floats:
    return 1 / (np.column_stack([z, (z**2).sum(axis=1), np.ones(len(z))]) @ _distance_matrix(centres))


def _projection(x: Floats) -> tuple[Floats, Floats]:
    """Halfway to whitening, so that six sensors that all follow load do not outvote one that does not."""
    centre, scale = standardising(x)
    z = (x - centre) / scale
    variances, axes = np.linalg.eigh(z.T @ z / len(z))
    stretch = (variances.clip(0) + 0.02) ** -0.25
    total = float(variances.clip(0) @ stretch**2) or 1.0
    return centre, axes * stretch / scale[:, None] / np.sqrt(2 * total)


def _drift_basis(hours: float, steps: int) -> Floats:
    """A quantity that forgets its past (Ornstein-Uhlenbeck), in each step, less its mean over the next quarter.

    So the rest of the fit is the model expected for that quarter, and these terms are dropped from it.
    """
    times = (np.arange(steps) + 0.5) * hours / steps
    basis = np.linalg.cholesky(np.exp(-np.abs(times[:, None] - times) / _DRIFT_MEMORY_HOURS) + 1e-9 * np.eye(steps))
    kept = np.exp(-(hours - times[-1] + np.linspace(0, QUARTER_HOURS, 20)) / _DRIFT_MEMORY_HOURS).mean()
    return basis - kept * basis[-1]


def fit_kernels(
    rows: Rows, y: Floats, *, drifting: bool, stiffness: Sequence[float], most: int, seed: int
) -> list[KernelFit]:
    """A fit for each `stiffness`: a multiple of the penalty that the noise in the data calls for."""
    half_life = _HALF_LIFE_HOURS if drifting else None
    positions, weights = rows.sample(most, half_life, seed)
    x, y, weights = rows.x[positions], y[positions], weights * rows.evidence(half_life) / len(weights)
    centre, projection = _projection(x)
    z = (x - centre) @ projection
    spread = z[:: -(-len(z) // 2_000)]
    centres, _ = kmeans_plusplus(spread, min(_CENTRES, len(spread) // 2), random_state=seed, n_local_trials=1)
    # Nyström's features, on which a plain ridge penalty is the kernel's own.
    sizes, axes = np.linalg.eigh(_likeness(centres, centres))
    nystrom = axes[:, sizes > 1e-8] / np.sqrt(sizes[sizes > 1e-8])
    levels, tilts = (
        _drift_basis(rows.hours, n) if drifting else np.zeros((1, 0)) for n in (_LEVEL_STEPS, _SLOPE_STEPS)
    )
    tilted = z[:, -_DRIFTING_SLOPES:, None] * tilts[positions * len(tilts) // len(rows), None]
    parts = [
        _likeness(z, centres) @ nystrom,
        _TREND * z,
        np.full((len(z), 1), _CONSTANT),
        levels[positions * len(levels) // len(rows)],
        _SLOPE_DRIFT * tilted.reshape(len(z), -1),
    ]
    design, cuts = np.hstack(parts), np.cumsum([part.shape[1] for part in parts[:-1]])

    def equations(weights: Floats) -> tuple[Floats, Floats]:
        weighted = design * np.sqrt(weights)[:, None]
        return weighted.T @ weighted, (weights * y) @ design

    def solved(gram: Floats, moments: Floats, ridge: float) -> Floats:
        # The drift is taken to be about as large as the noise.
        penalty = np.where(np.arange(len(gram)) < cuts[2], ridge, _ERROR_HOURS)
        return cho_solve(cho_factor(gram + np.diag(penalty)), moments)

    system, ridge = equations(weights), 0.1
    for _ in range(_REWEIGHTINGS):
        # Huber's weights, close to absolute error: an upset that the sensors did not see must not bend the fit.
        errors = np.abs(y - design @ solved(*system, ridge))
        usual = max(float(np.median(errors)), 1e-3)
        ridge = _ERROR_HOURS * (2 * usual) ** 2
        system = equations(weights * usual / np.maximum(errors, usual))
    fits = []
    for factor in stiffness:
        curved, slopes, constant, level, _ = np.split(solved(*system, ridge * factor), cuts)
        model = Kernel(centre, projection, centres, nystrom @ curved, _TREND * slopes, _CONSTANT * constant.item())
        fits.append(KernelFit(model, levels @ level, ridge * factor))
    return fits
