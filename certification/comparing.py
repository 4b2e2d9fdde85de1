"""Comparing and rounding so that floating-point noise never decides a verdict."""

import math
from decimal import ROUND_HALF_UP, Context, Decimal

# Far above the error of summing a few dozen doubles, far below any instrument's resolution.
_NOISE = 1e-10


def equal(a: float, b: float, scale: float = 0.0) -> bool:
    """`scale` is the size of the values that a and b were computed from, where that is larger."""
    return math.isclose(a, b, rel_tol=_NOISE, abs_tol=_NOISE * abs(scale))


def at_most(value: float, limit: float, scale: float = 0.0) -> bool:
    """
    >>> at_most(0.1 + 0.2, 0.3)
    True
    """
    return value <= limit or equal(value, limit, scale)


def at_least(value: float, limit: float) -> bool:
    return at_most(limit, value)


def above(value: float, limit: float, scale: float = 0.0) -> bool:
    return value > limit and not equal(value, limit, scale)


def below(value: float, limit: float) -> bool:
    return above(limit, value)


def rounded(value: float, places: int) -> float:
    """Round half away from zero, as a regulator's calculator does.

    >>> rounded(1.0465, 3), rounded(-2.5, 0)
    (1.047, -3.0)
    """
    if not math.isfinite(value):
        return value
    decimal = Decimal(f"{value:.13g}")
    return float(decimal.quantize(Decimal(1).scaleb(-places), ROUND_HALF_UP, Context(prec=400))) + 0.0


def places_apart(value: float, limit: float, least: int) -> int:
    """The decimal places, `least` or more, at which a value that misses a limit no longer looks equal to it.

    >>> places_apart(10.004, 10, 2), places_apart(12.5, 10, 2)
    (3, 2)
    """
    return next((n for n in range(least, least + 10) if rounded(value, n) != rounded(limit, n)), least)


def shown_apart(value: float, limit: float, least: int) -> str:
    """
    >>> shown_apart(0.79996, 0.8, 4)
    '0.79996'
    """
    places = places_apart(value, limit, least)
    return f"{rounded(value, places):.{places}f}"
