"""Out-of-time errors as figures."""

import numpy as np

from pems.base.arrays import Floats
from pems.modelfile.manifest import Score

_DIGITS = 8


def score(measured: Floats, predicted: Floats) -> Score:
    error = measured - predicted
    r = float(np.corrcoef(measured, predicted)[0, 1]) if np.ptp(measured) and np.ptp(predicted) else None
    return Score(len(error), float(np.abs(error).mean()), float(np.sqrt((error**2).mean())), float(error.mean()), r)


def decimals_for(values: Floats) -> int:
    return _DIGITS - 1 - int(np.floor(np.log10(np.abs(values).mean() or 1.0)))
