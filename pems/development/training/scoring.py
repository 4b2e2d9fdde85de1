"""Out-of-time errors as figures, and as an interval."""

import numpy as np

from pems.base.arrays import Floats
from pems.modelfile.manifest import Interval, Score

COVERAGE = 0.9
_DIGITS = 8


def score(measured: Floats, predicted: Floats) -> Score:
    error = measured - predicted
    r = float(np.corrcoef(measured, predicted)[0, 1]) if np.ptp(measured) and np.ptp(predicted) else None
    return Score(len(error), float(np.abs(error).mean()), float(np.sqrt((error**2).mean())), float(error.mean()), r)


def calibrate(measured: Floats, predicted: Floats) -> Interval:
    """The interval that held nine in ten of these errors, growing with the value as far as they did.

    It is symmetric, because the way that a unit drifted in the past says little of the way that it will drift next.
    """
    errors, typical = np.abs(measured - predicted), float(predicted.mean()) or 1.0
    level = min(1.0, COVERAGE * (1 + 1 / len(errors)))
    scored = {}
    for growth in np.linspace(0, 0.95, 6).tolist():
        shape = 1 - growth + growth * predicted / typical
        size = float(np.quantile(errors / shape, level, method="higher"))
        # Gneiting and Raftery's interval score: the width, and a penalty for each miss.
        cost = size * shape + (errors - size * shape).clip(0) / (1 - COVERAGE)
        scored[Interval(size * (1 - growth), size * growth / typical)] = float(cost.mean())
    return min(scored, key=scored.__getitem__)


def covered(interval: Interval, measured: Floats, predicted: Floats) -> float:
    return float((np.abs(measured - predicted) <= interval.base + interval.share * predicted).mean())


def decimals_for(values: Floats) -> int:
    return _DIGITS - 1 - int(np.floor(np.log10(np.abs(values).mean() or 1.0)))
