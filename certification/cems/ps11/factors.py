"""PS-11 Table 1, computed, so that it reaches beyond the printed 3 to 60 degrees of freedom."""

import math

from scipy import special

from certification.comparing import rounded
from certification.statistics import t_value

COVERAGE, CONFIDENCE = 0.75, 0.95


def t_factor(df: int) -> float:
    """Student's t, for a two-sided 95 % interval."""
    return t_value(df + 1)


def v_factor(df: int) -> float:
    """v = √(df / χ²), with the 5 % point of χ²."""
    return math.sqrt(df / float(special.chdtri(df, CONFIDENCE)))


def u_factor(df: int) -> float:
    """The half width, in standard deviations, that covers 75 % about a centre 1/√n′ off the mean (Wallis, 1951).

    The table's row for df has n′ = df + 2.
    """
    return math.sqrt(float(special.chndtrix(COVERAGE, 1, 1 / (df + 2))))


def k_factor(df: int) -> float:
    """Eq. 11-12 and 11-30: kT = u · v, to three places as Table 1 prints it.

    >>> k_factor(13)
    1.766
    """
    return rounded(u_factor(df) * v_factor(df), 3)
