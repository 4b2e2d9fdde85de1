"""75.41(b)(2)(iii) to (vi): adjusting the variance of autocorrelated data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from certification.comparing import below
from certification.part75.autocorrelation import autocorrelation, lag_pairs
from certification.statistics import is_constant, mean, standard_deviation, variance


@dataclass(frozen=True)
class Autoregression:
    """Eq. 13 to 19, and the AR(1) model x′ = intercept + slope · x″ fitted by least squares.

    `p` is the level of significance of ρ, one-sided.
    """

    mean_original: float
    mean_lagged: float
    sd_original: float
    sd_lagged: float
    covariance: float
    rho: float
    z: float
    p: float
    intercept: float
    slope: float
    slope_error: float
    residual_sd: float


@dataclass(frozen=True)
class TimeDependency:
    """`vif` is None unless the values are autocorrelated; `variance_adjusted` is then the variance itself."""

    n: int
    pairs: int
    model: Autoregression | None
    autocorrelated: bool
    variance: float
    vif: float | None
    variance_adjusted: float


def variance_inflation_factor(rho: float, n: int) -> float:
    """VIF = 1 / [1 − 2ρ/((n−1)(1−ρ)) + 2ρ(1−ρⁿ)/(n(n−1)(1−ρ)²)]. Eq. 21.

    The bracket is summed term by term, since the printed form loses every digit as ρ nears 1.

    >>> round(variance_inflation_factor(0.5, 3), 6)
    1.714286
    """
    return n * (n - 1) / (2 * math.fsum((n - lag) * (1 - rho**lag) for lag in range(1, n)))


def mean_inflation(rho: float, n: int) -> float:
    """(1+ρ)/(1−ρ) − 2ρ(1−ρⁿ)/(n(1−ρ)²), the bracket of Eq. 22, summed likewise."""
    return 1 + 2 / n * math.fsum((n - lag) * rho**lag for lag in range(1, n))


def adjusted_standard_error(sd: float, rho: float, n: int) -> float:
    """√[(1+ρ)/(1−ρ) − 2ρ(1−ρⁿ)/(n(1−ρ)²)] · √VIF · Sd/√n. Eq. 22."""
    return math.sqrt(mean_inflation(rho, n) * variance_inflation_factor(rho, n)) * sd / math.sqrt(n)


def time_dependency(series: Sequence[float]) -> TimeDependency:
    """Screens hourly values, in which NaN marks a gap, and gives S²adj = VIF × S² (Eq. 20)."""
    values = [value for value in series if not math.isnan(value)]
    n, s2, found = len(values), 0.0 if is_constant(values) else variance(values), autocorrelation(series)
    if found.rho is None or found.z is None:
        return TimeDependency(n, found.pairs, None, False, s2, None, s2)
    # At ρ = 1, a pure drift, the factor is infinite and would excuse anything.
    vif = variance_inflation_factor(found.rho, n) if found.autocorrelated and below(found.rho, 1) else None
    model = _autoregression(*lag_pairs(series), found.rho, found.z)
    return TimeDependency(n, found.pairs, model, found.autocorrelated, s2, vif, s2 * (vif or 1))


def _autoregression(original: Sequence[float], lagged: Sequence[float], rho: float, z: float) -> Autoregression:
    pairs, sd_original, sd_lagged = len(original), standard_deviation(original), standard_deviation(lagged)
    slope = rho * sd_original / sd_lagged
    residual_sd = sd_original * math.sqrt((1 - rho**2) * (pairs - 1) / (pairs - 2))
    return Autoregression(
        mean_original=mean(original),
        mean_lagged=mean(lagged),
        sd_original=sd_original,
        sd_lagged=sd_lagged,
        covariance=rho * sd_original * sd_lagged,
        rho=rho,
        z=z,
        p=math.erfc(z / math.sqrt(2)) / 2,
        intercept=mean(original) - slope * mean(lagged),
        slope=slope,
        slope_error=residual_sd / (sd_lagged * math.sqrt(pairs - 1)),
        residual_sd=residual_sd,
    )
