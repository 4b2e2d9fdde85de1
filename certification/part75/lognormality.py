"""75.41(b)(1): screening for lognormality."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from certification.comparing import above, at_least, at_most
from certification.part75.options import Limits
from certification.statistics import is_constant

# A hump counts as a mode if it rises this share of the highest one above the dip beside it.
_PROMINENCE = 0.1


@dataclass(frozen=True)
class Normality:
    """The three conditions of (b)(1)(iii), for one set of transformed values."""

    w: float
    p: float
    modes: int
    skewness: float
    quantile_r: float
    shapiro_wilk_met: bool
    histogram_met: bool
    quantile_plot_met: bool
    normal: bool


def log_transform(values: Sequence[float]) -> list[float] | None:
    """l = ln e (Eq. 11, 12), or None if any value is zero."""
    return [math.log(value) for value in values] if min(values) > 0 else None


def normal_quantiles(n: int) -> list[float]:
    """Where n ordered values of a standard normal distribution are expected, by Blom's positions."""
    from scipy import special  # slow to import, and predicting does without it

    return list(special.ndtri((np.arange(1, n + 1) - 0.375) / (n + 0.25)))


def normality(logs: Sequence[float] | None, limits: Limits) -> Normality | None:
    """(b)(1)(ii), (iii). None where the values have no logarithms or do not vary."""
    if logs is None or is_constant(logs):
        return None
    from scipy import stats  # slow to import, and PS-16 does without it

    scores = stats.zscore(logs)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*N > 5000")  # W is still exact, and it is W that decides then
        w, p = map(float, stats.shapiro(scores))
    modes, skewness = _modes(scores), float(stats.skew(scores))
    quantile_r = float(np.corrcoef(np.sort(scores), normal_quantiles(len(logs)))[0, 1])
    # Two dozen truly normal values seldom look it, so what chance explains does not count against them.
    by_chance = above(p, limits.shapiro_alpha)
    met = (
        by_chance or at_least(w, limits.shapiro_w),
        modes == 1 and (by_chance or at_most(abs(skewness), limits.skewness)),
        by_chance or at_least(quantile_r, limits.quantile_r),
    )
    return Normality(w, p, modes, skewness, quantile_r, *met, all(met))


def _modes(scores: np.ndarray) -> int:
    """The humps of the histogram once it is smoothed, so that the choice of bins does not decide."""
    from scipy import signal, stats

    density = stats.gaussian_kde(scores)(np.linspace(scores.min() - 2, scores.max() + 2, 200))
    return len(signal.find_peaks(density, prominence=_PROMINENCE * density.max())[0])
