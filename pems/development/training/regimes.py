"""Changes of regime: lasting steps in a column that the inputs do not explain."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from pems.base import clock
from pems.base.arrays import Floats
from pems.development.training.learners.kernel import fit_even_kernel
from pems.development.training.learners.rows import Rows, Scale
from pems.modelfile.manifest import Change

_MOST_ROWS = 40_000
_LEAST_BLOCKS, _MOST_BLOCKS, _LEAST_BLOCK_HOURS = 20, 240, 12
_MOST_CHANGES = 8
# A step must be this many times the scatter on its two sides, and large enough to matter.
_CLEAR = 2.0
_TARGET_SHARE, _INPUT_SHARE = 0.05, 0.1


def target_changes(name: str, times: pd.DatetimeIndex, rows: Rows) -> list[Change]:
    """Against a model of the first third alone: one of the whole record would explain a change by whatever moved.

    Only rows within that third's ranges count, or a new season would pass for a change in the unit.
    """
    if rows.hours < _LEAST_BLOCKS * _LEAST_BLOCK_HOURS:
        return []
    early, every = rows.before(len(rows) // 3), slice(None, None, max(1, len(rows) // _MOST_ROWS))
    scale, x, y = Scale.of(early.y, log=True), rows.x[every], rows.y[every]
    every_input = np.ones(x.shape[1], dtype=bool)
    fit = fit_even_kernel(replace(early, y=scale.forward(early.y)), every_input, drifting=False, most=4_000, seed=0)
    known = ((x >= early.x.min(axis=0)) & (x <= early.x.max(axis=0))).all(axis=1)
    residual, least = y - scale.back(fit.model.predict(x)), _TARGET_SHARE * float(np.abs(y).mean())
    return list(_changes(name, times[every][known], residual[known], rows.hours * known.mean(), least))


def input_changes(
    development: pd.DataFrame, inputs: Sequence[str], weather: Sequence[str], hours: float
) -> list[Change]:
    """Each input against a straight line in the others. The weather needs no explaining."""
    rows = development.iloc[:: max(1, len(development) // _MOST_ROWS)]
    varying = [name for name in inputs if rows[name].min() < rows[name].max()]
    x = rows[varying].to_numpy(dtype=float)
    z = (x - x.mean(axis=0)) / x.std(axis=0)
    precision = np.linalg.inv(z.T @ z / len(z) + 1e-6 * np.eye(len(varying)))
    residuals = z @ precision / precision.diagonal() * x.std(axis=0)
    return [
        change
        for name, residual, spread in zip(varying, residuals.T, x.std(axis=0), strict=True)
        if name not in weather
        for change in _changes(name, rows.index, residual, hours, _INPUT_SHARE * spread)
    ]


def _changes(name: str, times: pd.DatetimeIndex, residual: Floats, hours: float, least: float) -> Iterator[Change]:
    blocks = int(min(_MOST_BLOCKS, hours / _LEAST_BLOCK_HOURS, len(residual) / 2))
    if blocks < _LEAST_BLOCKS:
        return
    starts = np.linspace(0, len(residual), blocks + 1).astype(int)
    levels = np.array([np.median(residual[a:b]) for a, b in pairwise(starts)])
    for block, size in steps(levels, least):
        yield Change(name, clock.plain(times[starts[block]]), size)


def steps(levels: Floats, least: float) -> list[tuple[int, float]]:
    """Each step's position and size: the best splits are made, then the unconvincing ones undone."""
    shortest, cuts = max(6, len(levels) // 20), [0, len(levels)]
    for _ in range(_MOST_CHANGES):
        splits = [_best_split(levels, a, b, shortest) for a, b in pairwise(cuts) if b - a >= 2 * shortest]
        if splits:
            cuts = sorted([*cuts, max(splits)[1]])
    while len(cuts) > 2:
        sides = list(pairwise(levels[a:b] for a, b in pairwise(cuts)))
        sizes = np.array([after.mean() - before.mean() for before, after in sides])
        scatter = np.array([np.r_[before - before.mean(), after - after.mean()].std() for before, after in sides])
        strength = np.abs(sizes) / np.maximum(_CLEAR * scatter, least or np.inf)
        if strength.min() >= 1:
            return list(zip(cuts[1:-1], sizes.tolist(), strict=True))
        del cuts[1 + int(strength.argmin())]
    return []


def _best_split(levels: Floats, start: int, stop: int, shortest: int) -> tuple[float, int]:
    """The fall in squared error, and where."""
    own = levels[start:stop]
    left = np.arange(shortest, len(own) - shortest + 1)
    gains = (own - own.mean()).cumsum()[left - 1] ** 2 * len(own) / (left * (len(own) - left))
    return float(gains.max()), start + int(left[gains.argmax()])
