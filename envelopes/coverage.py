"""Joint coverage: inputs that are each in range, but in a combination that the development data never showed.

PS-16 defines the envelope input by input, so this only warns.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.float64]
_LANDMARKS = 128
_MOST_ROWS = 20_000
_BLOCK = 4_096
# Two sensors that agree more closely than this share of their spread are not held to more.
_LEAST_SPREAD = 0.05
_MARGIN = 1.5


@dataclass(frozen=True, eq=False)
class Coverage:
    """Landmarks among the development rows, every one of which lies well within `radius` of a landmark.

    Distances are Mahalanobis distances, taken after `(row − centre) @ whitening`, so a broken relation between two
    inputs counts for much even where each is ordinary.
    """

    inputs: tuple[str, ...]
    centre: Floats
    whitening: Floats
    landmarks: Floats
    radius: float


def derive_coverage(development: pd.DataFrame, inputs: Iterable[str]) -> Coverage:
    """Each landmark is the row farthest from those before it, so rare states get their own."""
    inputs = tuple(inputs)
    rows = development[list(inputs)].to_numpy(dtype=float)
    if not len(rows := rows[np.isfinite(rows).all(axis=1)]):
        raise ValueError("The development data have no row with every input.")
    centre, scale = rows.mean(axis=0), np.where(np.ptp(rows, axis=0) > 0, rows.std(axis=0), 1.0)
    standard = (rows - centre) / scale
    variances, axes = np.linalg.eigh(standard.T @ standard / len(rows))
    whitening = axes / np.sqrt(variances.clip(0) + _LEAST_SPREAD**2) / scale[:, None]
    points = (rows - centre) @ whitening
    landmarks = _farthest_first(points[:: -(-len(points) // _MOST_ROWS)], points[:1])
    # Rows that thinning skipped may be farther than any that it kept.
    skipped = points[np.argsort(nearest_distances(points, landmarks), kind="stable")[-_MOST_ROWS // 10 :]]
    landmarks = _farthest_first(skipped, landmarks, _LANDMARKS // 8)
    radius = _MARGIN * max(float(nearest_distances(points, landmarks).max()), 0.25)
    return Coverage(inputs, centre, whitening, landmarks, radius)


def _farthest_first(points: Floats, first: Floats, more: int = _LANDMARKS - 1) -> Floats:
    # Few rows would each be a landmark, and leave no measure of how far apart ordinary rows lie.
    chosen, nearest, lengths = list(first), nearest_distances(points, first) ** 2, (points**2).sum(axis=1)
    for _ in range(min(more, len(points) // 40)):
        chosen.append(point := points[nearest.argmax()])
        nearest = np.minimum(nearest, lengths - 2 * points @ point + point @ point)
    return np.array(chosen)


def nearest_distances(points: NDArray[Any], landmarks: NDArray[Any]) -> Floats:
    """To the nearest landmark."""
    squares, lengths, doubled = np.einsum("ij,ij->i", points, points), (landmarks**2).sum(axis=1), -2 * landmarks
    for start in range(0, len(points), _BLOCK):
        products = doubled @ points[start : start + _BLOCK].T
        products += lengths[:, None]
        squares[start : start + _BLOCK] += products.min(axis=0)
    return np.sqrt(squares.clip(0))


def _points(coverage: Coverage, data: pd.DataFrame) -> Floats:
    return (data[list(coverage.inputs)].to_numpy(dtype=float) - coverage.centre) @ coverage.whitening


def unfamiliar(coverage: Coverage, data: pd.DataFrame) -> NDArray[np.bool_]:
    """The rows that are far from all the development data. A row with a missing value is not among them.

    >>> load = np.linspace(20, 100, 400)
    >>> coverage = derive_coverage(pd.DataFrame({"fuel": load, "air": 9 * load}), ["fuel", "air"])
    >>> unfamiliar(coverage, pd.DataFrame({"fuel": [95, 95], "air": [850, 200]})).tolist()
    [False, True]
    """
    far = np.zeros(len(data), dtype=bool)
    with np.errstate(all="ignore"):
        for start in range(0, len(data), 16 * _BLOCK):
            points = _points(coverage, data.iloc[start : start + 16 * _BLOCK])
            distances = nearest_distances(points.astype(np.float32), coverage.landmarks.astype(np.float32))
            far[start : start + len(points)] = distances > coverage.radius
    return far


def at_odds(coverage: Coverage, data: pd.DataFrame) -> list[str]:
    """The two inputs that do most to make these rows unfamiliar: those that would bring them nearest if set free."""
    points = _points(coverage, data.iloc[:: max(1, len(data) // 200)])
    gaps = points[:, None] - coverage.landmarks
    directions = coverage.whitening / np.linalg.norm(coverage.whitening, axis=1, keepdims=True)
    left = ((gaps**2).sum(axis=2, keepdims=True) - (gaps @ directions.T) ** 2).min(axis=1)
    return [coverage.inputs[position] for position in np.argsort(left.mean(axis=0), kind="stable")[:2]]
