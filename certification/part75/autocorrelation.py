"""75.41(b)(2): screening for time dependency."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from certification.comparing import above
from certification.statistics import pearson

CRITICAL_Z = 1.96
# Keeps Z finite for a perfect ramp.
_LARGEST_RHO = 1 - 1e-15


@dataclass(frozen=True)
class Autocorrelation:
    """`rho` and `z` are None where the data cannot give them; such data are not autocorrelated."""

    pairs: int
    rho: float | None
    z: float | None
    autocorrelated: bool


def z_statistic(rho: float, pairs: int) -> float:
    """Z = ½ ln((1 + ρ) / (1 − ρ)) √(n − 3). Eq. 19."""
    return math.atanh(max(-_LARGEST_RHO, min(_LARGEST_RHO, rho))) * math.sqrt(pairs - 3)


def lag_pairs(values: Sequence[float]) -> tuple[list[float], list[float]]:
    """The original values x′ and their LAG1 values x″. NaN marks a gap: a pair across a gap is no pair."""
    pairs = [(a, b) for a, b in zip(values[1:], values, strict=False) if not math.isnan(a + b)]
    return [value for value, _ in pairs], [lagged for _, lagged in pairs]


def autocorrelation(values: Sequence[float]) -> Autocorrelation:
    """ρ of values in time order with their LAG1 values (Eq. 13), and its one-sided test (Eq. 19)."""
    original, lagged = lag_pairs(values)
    rho, pairs = pearson(original, lagged), len(original)
    z = z_statistic(rho, pairs) if rho is not None and pairs > 3 else None
    return Autocorrelation(pairs, rho, z, z is not None and above(z, CRITICAL_Z))
