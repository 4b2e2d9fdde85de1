"""The 90 % interval: set from out-of-time errors, then widened for distance and for the coming year."""

from dataclasses import replace

import numpy as np
from sklearn.cluster import kmeans_plusplus

from pems.base.arrays import Floats
from pems.development.training.learners.kernel import half_whitening
from pems.development.training.learners.rows import standardising
from pems.modelfile.familiarity import Familiarity
from pems.modelfile.manifest import Interval

COVERAGE = 0.9
_DAY_HOURS, _YEAR_HOURS = 24, 8_760
# From a day ahead to a year ahead, errors are taken to grow by this share, and the unit to drift by this share of its
# level or by this many times the interval, whichever is less.
_GROWTH, _DRIFT, _MOST_DRIFT = 0.6, 0.12, 2.0
_LANDMARKS, _LANDMARK_ROWS, _FAMILIAR_SHARE = 32, 1_500, 0.8


def familiarity_of(x: Floats, relevance: Floats) -> Familiarity:
    """Each column counts by its `relevance`, so a new value of an idle input widens nothing."""
    x = x[:: -(-len(x) // _LANDMARK_ROWS)]
    centre, scale = standardising(x)
    axes, stretch = half_whitening((x - centre) * relevance / scale)
    projection = axes * stretch * (relevance / scale)[:, None]
    count = int(np.clip(len(x) // 8, 1, _LANDMARKS))
    landmarks, _ = kmeans_plusplus((x - centre) @ projection, count, random_state=0, n_local_trials=1)
    known = Familiarity(centre, projection, landmarks, np.zeros(1))
    return replace(known, radius=np.quantile(known.distances(x), [_FAMILIAR_SHARE]))


def calibrate(measured: Floats, predicted: Floats, widening: Floats | float = 1.0) -> Interval:
    """The interval that, times each row's `widening`, held nine in ten of these errors.

    It grows with the value as far as they did. It is symmetric, because the way that a unit drifted in the past says
    little of the way that it will drift next.
    """
    errors, typical = np.abs(measured - predicted) / widening, float(predicted.mean()) or 1.0
    level = min(1.0, COVERAGE * (1 + 1 / len(errors)))
    scored = {}
    for growth in np.linspace(0, 0.95, 6).tolist():
        shape = 1 - growth + growth * predicted / typical
        size = float(np.quantile(errors / shape, level, method="higher"))
        # Gneiting and Raftery's interval score: the width, and a penalty for each miss.
        cost = size * shape + (errors - size * shape).clip(0) / (1 - COVERAGE)
        scored[Interval(size * (1 - growth), size * growth / typical)] = float(cost.mean())
    return min(scored, key=scored.__getitem__)


def interval_for(measured: Floats, predicted: Floats, widening: Floats | float, step: float, ahead: float) -> Interval:
    """As `calibrate`, for the coming year, though these errors were made no more than so many hours `ahead`.

    The rows are `step` hours apart. Errors that do not last an hour are noise, and are no sign of more to come.
    """
    seen, level = calibrate(measured, predicted, widening), float(np.median(np.abs(measured)))
    signs, apart = np.sign(measured - predicted), int(np.clip(round(1 / step), 1, max(1, len(measured) // 10)))
    lasting = np.clip(5 * ((signs[apart:] * signs[:-apart]).mean() - len(signs) ** -0.5), 0, 1)
    # The variance of the drift grows with the logarithm of the time ahead.
    unseen = lasting * np.sqrt(np.clip(np.log(_YEAR_HOURS / ahead) / np.log(_YEAR_HOURS / _DAY_HOURS), 0, 1.25))
    half = seen.base + seen.share * level
    drift = min(_DRIFT * level / half, _MOST_DRIFT) if half else 0.0
    allowance = float(np.hypot(1 + _GROWTH * unseen, drift * unseen))
    # An analyser that logs in coarse steps may well read one step away.
    steps = np.diff(np.unique(measured))
    least = 1.05 * float(steps.min()) if 0 < len(steps) < len(measured) / 5 else 0.0
    base = seen.base * allowance + max(0.0, min(least, _DRIFT * 2 * level) - half * allowance)
    return Interval(base, seen.share * allowance, allowance)


def covered(interval: Interval, measured: Floats, predicted: Floats, widening: Floats | float = 1.0) -> float:
    return float((np.abs(measured - predicted) <= (interval.base + interval.share * predicted) * widening).mean())
