"""The statistics that the performance specifications share."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from certification.comparing import equal, rounded


def _special() -> Any:
    """It has the same quantiles as scipy.stats and imports in a third of the time; predicting needs neither."""
    from scipy import special

    return special


def mean(values: Sequence[float]) -> float:
    return math.fsum(values) / len(values)


def variance(values: Sequence[float]) -> float:
    """S² = Σ(e − mean)² / (n − 1). PS-16 Eq. 16-6."""
    centre = mean(values)
    return math.fsum((value - centre) ** 2 for value in values) / (len(values) - 1)


def standard_deviation(values: Sequence[float]) -> float:
    """PS-16 Eq. 16-2, in the form that loses no digits."""
    return math.sqrt(variance(values))


def t_value(n: int) -> float:
    """t(0.025) for n data points, to three places as PS-16 Table 16-1 prints it.

    >>> t_value(9)
    2.306
    """
    return rounded(float(_special().stdtrit(n - 1, 0.975)), 3)


def critical_f(n: int) -> float:
    """The 95 % point of F with n − 1 and n − 1 degrees of freedom. PS-16 Table 16-2.

    >>> round(critical_f(9), 3)
    3.438
    """
    return float(_special().fdtri(n - 1, n - 1, 0.95))


def confidence_coefficient(sd: float, n: int) -> float:
    """cc = t·Sd / √n. PS-16 Eq. 16-3."""
    return t_value(n) * sd / math.sqrt(n)


def greatest_standard_deviation(sd: float, freedom: int) -> float:
    """The upper 99 % confidence limit of a standard deviation measured with these degrees of freedom.

    >>> round(greatest_standard_deviation(1.0, 24), 3)
    1.487
    """
    return sd * math.sqrt(freedom / float(_special().chdtri(freedom, 0.99)))


def is_constant(values: Sequence[float]) -> bool:
    return equal(min(values), max(values))


def pearson(x: Sequence[float], y: Sequence[float]) -> float | None:
    """Pearson's r (PS-16 Eq. 16-8), or None where either series does not vary."""
    if len(x) < 2 or is_constant(x) or is_constant(y):
        return None
    mean_x, mean_y = mean(x), mean(y)
    covariance = math.fsum((a - mean_x) * (b - mean_y) for a, b in zip(x, y, strict=True)) / (len(x) - 1)
    spread = standard_deviation(x) * standard_deviation(y)
    return max(-1.0, min(1.0, covariance / spread)) if spread else None


@dataclass(frozen=True)
class Differences:
    """The figures behind a relative accuracy. d = reference method − monitor."""

    n: int
    mean_rm: float
    mean_pems: float
    mean_diff: float
    sd_diff: float
    t: float
    cc: float


def differences(rm: Sequence[float], monitor: Sequence[float]) -> Differences:
    """PS-16 Eq. 16-1 to 16-3, for two or more pairs."""
    d = [reference - monitored for reference, monitored in zip(rm, monitor, strict=True)]
    n, sd = len(d), standard_deviation(d)
    return Differences(n, mean(rm), mean(monitor), mean(d), sd, t_value(n), confidence_coefficient(sd, n))


def relative_accuracy(d: Differences, denominator: float) -> float | None:
    """RA = (|d̄| + |cc|) / denominator × 100 (PS-16 Eq. 16-4), or None without a positive denominator."""
    return (abs(d.mean_diff) + abs(d.cc)) / denominator * 100 if denominator > 0 else None
