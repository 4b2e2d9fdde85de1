"""40 CFR 75.31 to 75.36: the value to report for an operating hour that has no quality-assured value."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from certification.comparing import at_least

LOOKBACK_HOURS = 2160
# 75.33(b), 75.35, 75.36: these gases follow the hours around the gap, whatever the load, and look back less far.
CLAUSES_WITHOUT_LOAD = {"SO2": "40 CFR 75.33(b)", "CO2": "40 CFR 75.35", "O2": "40 CFR 75.36"}
SHORT_LOOKBACK_HOURS = 720
AVAILABILITY_HOURS = 8760
THREE_YEARS = 26280
LOAD_RANGES = 10
# 75.33(b), (c): the least availability, the longest gap that takes the mean, and the percentile for a longer one.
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


@dataclass(frozen=True)
class _Gap:
    """Positions of the missing hours, and of the quality-assured ones that they look back on and lie between."""

    missing: list[int]
    looked_back: NDArray[np.intp]
    neighbours: list[int]
    standard: bool
    ended: bool


def _gaps(clock_hours: Values, valid: NDArray[np.bool_], lookback: int) -> Iterator[_Gap]:
    """75.33(a): the standard procedure begins after `lookback` quality-assured hours, or after three years."""
    assured, missing = np.flatnonzero(valid), np.flatnonzero(~valid)
    for gap in np.split(missing, np.flatnonzero(np.diff(missing) > 1) + 1) if len(missing) else ():
        earlier, start, ended = assured[: assured.searchsorted(gap[0])], clock_hours[gap[0]], gap[-1] + 1 < len(valid)
        standard = len(earlier) >= lookback or bool(len(earlier) and start - clock_hours[earlier[0]] >= THREE_YEARS)
        looked_back = earlier[-lookback:]
        looked_back = looked_back[clock_hours[looked_back] >= start - THREE_YEARS]
        yield _Gap(gap.tolist(), looked_back, [*earlier[-1:], *[gap[-1] + 1] * int(ended)], standard, bool(ended))


def substitutes(
    clock_hours: Values, values: Values, loads: Values, max_load: float, maximum_potential: float
) -> Iterator[Substitute]:
    """NOx and flow, by 75.31(c) and 75.33(c): one for each NaN in `values`.

    The arrays have the operating hours in order; `clock_hours` counts from any time. An hour whose load is unknown
    takes the greatest value that any load range with data would give it.
    """
    valid, ranges = ~np.isnan(values), load_range(loads, max_load)
    available = percent_available(clock_hours, valid)
    for gap in _gaps(clock_hours, valid, LOOKBACK_HOURS):
        back, neighbours = gap.looked_back, values[gap.neighbours]
        numbers = np.unique(ranges[back][~np.isnan(ranges[back])]).tolist()
        by_range = {number: values[back[ranges[back] == number]] for number in numbers}
        for position in gap.missing:
            percent, choices = float(available[position]), []
            for number in by_range if math.isnan(ranges[position]) else [ranges[position]]:
                own, higher = by_range.get(number), next((by_range[n] for n in by_range if n > number), None)
                if gap.standard:
                    choice = _standard(own, higher, len(gap.missing), percent, neighbours)
                else:
                    choice = _initial(own, higher)
                choices.append(choice or (maximum_potential, "maximum_potential"))
            value, method = max(choices, default=(maximum_potential, "maximum_potential"))
            yield Substitute(position, float(value), method, percent, gap.ended or not gap.standard)


def substitutes_without_load(clock_hours: Values, values: Values, gas: str, potential: float) -> Iterator[Substitute]:
    """SO2, CO2 and O2, by 75.31(b) and 75.33(b). For O2 less is worse, so `potential` is its minimum (75.36(d))."""
    valid, low = ~np.isnan(values), gas == "O2"
    available, worst = percent_available(clock_hours, valid), "minimum" if low else "maximum"
    for gap in _gaps(clock_hours, valid, SHORT_LOOKBACK_HOURS):
        earlier = values[gap.looked_back]
        for position in gap.missing:
            percent = float(available[position])
            tier = next((tier for tier in _TIERS if at_least(percent, tier[0])), None)
            if not len(earlier) or (gap.standard and not at_least(percent, _LEAST_FOR_MAXIMUM)):
                value, method = potential, f"{worst}_potential"
            elif not gap.standard:
                value, method = values[gap.neighbours].mean(), "initial_hours_before_and_after"
            elif not tier:
                value, method = earlier.min() if low else earlier.max(), worst
            else:
                value, method = values[gap.neighbours].mean(), "hours_before_and_after"
                rank = 100 - tier[2] if low else tier[2]
                ranked = _percentile(earlier, rank) if len(gap.missing) > tier[1] else None
                if ranked is not None and (ranked <= value if low else ranked >= value):
                    value, method = ranked, f"percentile_{rank}"
            yield Substitute(position, float(value), method, percent, gap.ended)


def _percentile(values: Values, rank: int) -> float:
    """One of the recorded values, never one between them."""
    return float(np.percentile(values, rank, method="inverted_cdf"))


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
            ranked, around = _percentile(own, rank), neighbours.mean()
            return (around, "hours_before_and_after") if around > ranked else (ranked, f"percentile_{rank}")
    return own.max(), "maximum"
