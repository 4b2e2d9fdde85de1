"""How much each input matters. Among dozens of slowly wandering tags, some always seem to explain a short record."""

import numpy as np
from sklearn.ensemble import ExtraTreesRegressor

from pems.base.arrays import Floats, Mask
from pems.development.training.learners.ridge import estimate
from pems.development.training.learners.rows import Sample, standardising, switches

_MANY = 12
_LEAST_KEPT, _TREE_ROWS = 8, 1_000


def relevance(sample: Sample, seed: int) -> tuple[Floats, Floats]:
    """Each column's weight, by its slope or its bend, with a mean square of one; and its slope alone.

    Among many columns trees must agree, since a line gives a step in one input to any other that wandered with it.
    """
    centre, scale = standardising(sample.x)
    z, width = (sample.x - centre) / scale, len(centre)
    fit = estimate(np.hstack([z, np.minimum(np.abs(z), 3)]) / np.sqrt(width), sample.y, sample.weights)
    slopes = fit.coefficients[:width] / np.sqrt(width)
    # The size of a standard normal value varies 0.6 times as much as the value does.
    sizes = np.hypot(fit.sizes[:width], 0.6 * fit.coefficients[width:]) * np.isfinite(scale)
    if width > _MANY:
        some = slice(None, None, -(-len(z) // _TREE_ROWS))
        trees = ExtraTreesRegressor(15, min_samples_leaf=3, max_features=0.6, random_state=seed)
        shares = trees.fit(z[some], sample.y[some]).feature_importances_
        sizes *= np.sqrt(np.where(switches(sample.x), np.maximum(shares, 1 / width), shares) + 1e-6)
    return np.asarray(sizes / (np.sqrt((sizes**2).mean()) or 1.0)), slopes / scale


def shortlist(x: Floats, weights: Floats) -> Mask:
    """The columns that trees may split on: every one of a few, or the most relevant of many and any switch."""
    if len(weights) <= _MANY:
        return np.ones(len(weights), dtype=bool)
    return np.asarray((weights >= min(np.sort(weights)[-_LEAST_KEPT], 0.5)) | switches(x))
