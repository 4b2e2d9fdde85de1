"""40 CFR 75.31 to 75.33: the value to report for an operating hour that has no quality-assured NOx value."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from certification.comparing import at_least

LOOKBACK_HOURS = 2160
AVAILABILITY_HOURS = 8760
THREE_YEARS = 26280
LOAD_RANGES = 10
# 75.33(c)(1), (2): the least availability, the longest gap that takes the mean, and the percentile for a longer one.
_TIERS = ((95, 24, 90), (90, 8, 95))
_LEAST_FOR_MAXIMUM = 80

Values = NDArray[np.float64]


@dataclass(frozen=True)
class Substitute:
    """`position` is among the operating hours. `final` is False while the hour after the gap could still change it."""

    position: int
    value: float
    method: str
    availability: float
    final: bool


def load_range(load: Values, max_load: float) -> Values:
    """Appendix C, Table C-1: 1 is up to 10 % of the maximum load, and 10 is over 90 %. An unknown load has none.

    >>> load_range(np.array([0, 30, 30.1, 400, np.nan]), 300).tolist()
    [1.0, 1.0, 2.0, 10.0, nan]
    """
    return np.ceil((LOAD_RANGES * load / max_load).round(9)).clip(1, LOAD_RANGES)


def percent_available(clock_hours: Values, valid: NDArray[np.bool_]) -> Values:
    """75.32, Equations 8 and 9, in each operating hour: over the last 8,760 of them, and at most three years.

    The first quality-assured hour stands for the initial certification.
    """
    after = np.arange(1, len(valid) + 1)
    first = np.maximum(after - AVAILABILITY_HOURS, clock_hours.searchsorted(clock_hours - THREE_YEARS, side="right"))
    first = np.maximum(first, np.minimum(valid.argmax() if valid.any() else len(valid), after - 1))
    so_far = np.append(0, valid.cumsum())
    return 100 * (so_far[after] - so_far[first]) / (after - first)


def substitutes(
    clock_hours: Values, values: Values, loads: Values, max_load: float, maximum_potential: float
) -> Iterator[Substitute]:
    """One for each NaN in `values`. The arrays have the operating hours in order; `clock_hours` counts from any time.

    An hour whose load is unknown takes the greatest value that any load range with data would give it.
    """
    valid, ranges = ~np.isnan(values), load_range(loads, max_load)
    assured, missing = np.flatnonzero(valid), np.flatnonzero(~valid)
    available = percent_available(clock_hours, valid)
    for gap in np.split(missing, np.flatnonzero(np.diff(missing) > 1) + 1) if len(missing) else ():
        earlier, start, ended = assured[: assured.searchsorted(gap[0])], clock_hours[gap[0]], gap[-1] + 1 < len(values)
        neighbours = values[[*earlier[-1:], *[gap[-1] + 1] * int(ended)]]
        # 75.33(a)
        standard = len(earlier) >= LOOKBACK_HOURS or bool(
            len(earlier) and start - clock_hours[earlier[0]] >= THREE_YEARS
        )
        looked_back = earlier[-LOOKBACK_HOURS:]
        looked_back = looked_back[clock_hours[looked_back] >= start - THREE_YEARS]
        numbers = np.unique(ranges[looked_back][~np.isnan(ranges[looked_back])]).tolist()
        by_range = {number: values[looked_back[ranges[looked_back] == number]] for number in numbers}
        for position in gap.tolist():
            percent, choices = float(available[position]), []
            for number in by_range if math.isnan(ranges[position]) else [ranges[position]]:
                own, higher = by_range.get(number), next((by_range[n] for n in by_range if n > number), None)
                choice = _standard(own, higher, len(gap), percent, neighbours) if standard else _initial(own, higher)
                choices.append(choice or (maximum_potential, "maximum_potential"))
            value, method = max(choices, default=(maximum_potential, "maximum_potential"))
            yield Substitute(position, float(value), method, percent, bool(ended or not standard))


def _initial(own: Values | None, higher: Values | None) -> tuple[float, str] | None:
    """75.31(c): the mean of the hour's load range so far, or else that of the next higher range with data."""
    if own is not None:
        return own.mean(), "initial_mean"
    return None if higher is None else (higher.mean(), "initial_higher_range")


def _standard(
    own: Values | None, higher: Values | None, gap_hours: int, percent: float, neighbours: Values
) -> tuple[float, str] | None:
    """75.33(c). None calls for the maximum potential value."""
    if not at_least(percent, _LEAST_FOR_MAXIMUM):
        return None
    if own is None:
        return None if higher is None else (higher.max(), "higher_range_maximum")
    for least, longest, rank in _TIERS:
        if at_least(percent, least):
            if gap_hours <= longest:
                return own.mean(), "mean"
            # A percentile is one of the recorded values, never one between them.
            ranked = float(np.percentile(own, rank, method="inverted_cdf"))
            around = neighbours.mean()
            return (around, "hours_before_and_after") if around > ranked else (ranked, f"percentile_{rank}")
    return own.max(), "maximum"
