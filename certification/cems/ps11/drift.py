"""PS-11 8.5 and 13.1: the 7-day drift test."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from certification.cems.ps11.limits import CorrelationLimits, Ps11Limits
from certification.cems.results import (
    Line,
    Parts,
    between,
    broken,
    conclusive,
    criterion,
    judged,
    no_less_than,
    no_more_than,
    requirement,
    result_of,
)
from certification.cems.rows import (
    SAME_STANDARD,
    DriftReadings,
    at,
    by_standard,
    days_without_a_check,
    in_time_order,
    one_standard,
    separate_days,
)
from certification.comparing import above
from certification.findings import Finding, OptionsError

OF_RANGE = "% of range"
# Signals such as 4 to 20 mA and 1 to 5 V begin at a fifth of their top.
LIVE_ZERO = 1 / 5


@dataclass(frozen=True, kw_only=True)
class DriftCheck(DriftReadings):
    action: str | None = None


@dataclass(frozen=True)
class ResponseRange:
    """The monitor's output from least to greatest, such as 4 to 20 mA."""

    low: float
    high: float

    def __post_init__(self) -> None:
        if self.high - self.low < 1e-12:
            raise OptionsError([f"--range-high ({self.high:g}) must be above --range-low ({self.low:g})."])

    def percent(self, response: float) -> float:
        return (response - self.low) / (self.high - self.low) * 100


def in_the_range(test: Callable[[ResponseRange], Parts], low: float | None, high: float, other_low: float) -> Parts:
    """The test in the stated range. An unstated low end is 0, unless the verdict would differ with `other_low`."""
    parts = list(test(ResponseRange(low or 0, high)))
    yield from parts
    if low or not 0 < other_low < high:
        return
    found, other = result_of(parts).verdict, result_of(test(ResponseRange(other_low, high))).verdict
    if found not in (other, "fail"):
        message = f"The verdict turns on whether the response range begins at 0 or at {other_low:g}."
        if low is None:
            yield broken("range_not_stated", f"{message} Give --range-low.", "Procedure 2, 7.2")
        else:
            yield Finding("rests_on_range", f"{message} Confirm that it begins at 0.", "Procedure 2, 7.2")


def possible_low_end(checks: Sequence[DriftCheck], high: float) -> float:
    """The range may begin at the zero check value."""
    return min(*(check.zero_value for check in checks), high * LIVE_ZERO)


def drift(response: float, check_value: float, response_range: ResponseRange) -> float:
    """Eq. 11-1 and 11-2: drift = |response − check value| / response range × 100."""
    return abs(response - check_value) / (response_range.high - response_range.low) * 100


def _under_the_range(check: DriftCheck, response_range: ResponseRange) -> bool:
    return response_range.percent(check.zero_value) < -100 * SAME_STANDARD


def has_proper_values(check: DriftCheck, response_range: ResponseRange, limits: CorrelationLimits) -> bool:
    return result_of(check_values([check], response_range, limits)).verdict == "pass"


def check_values(checks: Sequence[DriftCheck], response_range: ResponseRange, limits: CorrelationLimits) -> Parts:
    """The zero check value is no greater than 20 % of the response range, and the upscale one 50 to 100 %."""
    zero = response_range.percent(max(check.zero_value for check in checks))
    yield requirement("Zero check value", "Procedure 2, 7.1", no_more_than(zero, limits.zero_value_to, OF_RANGE))
    if under := [check for check in checks if _under_the_range(check, response_range)]:
        message = f"{at(under)}: the zero check value is under the response range. Give both in the same units."
        yield broken("outside_range", message, "Procedure 2, 7.1")
    upscale = [response_range.percent(check.upscale_value) for check in checks]
    for value in sorted({min(upscale), max(upscale)}):
        allowed = between(value, limits.upscale_value_from, limits.upscale_value_to, OF_RANGE)
        yield requirement("Upscale check value", "Procedure 2, 7.2", allowed)


@judged
def seven_day_drift_test(
    checks: Sequence[DriftCheck], limits: Ps11Limits, *, range_high: float, range_low: float | None = None
) -> Parts:
    """7-day zero and upscale drift test."""
    checks, other_low = in_time_order(checks), possible_low_end(checks, range_high)
    yield from in_the_range(lambda stated: _seven_days(checks, stated, limits), range_low, range_high, other_low)


def _seven_days(checks: Sequence[DriftCheck], response_range: ResponseRange, limits: Ps11Limits) -> Parts:
    days = separate_days(checks, limits.drift_hours_apart)
    # A check value that follows the response would hide any drift.
    yield from one_standard(by_standard(checks, lambda check: check.zero_value), "the zero check", "PS-11 8.5")
    yield from one_standard(by_standard(checks, lambda check: check.upscale_value), "the upscale check", "PS-11 8.5")
    yield requirement("Days with a check of their own", "PS-11 8.5", no_less_than(days, limits.drift_days))
    yield from days_without_a_check(checks, "PS-11 8.5")
    yield from check_values(checks, response_range, limits)
    zero = [drift(check.zero_response, check.zero_value, response_range) for check in checks]
    upscale = [drift(check.upscale_response, check.upscale_value, response_range) for check in checks]
    for check, zd, ud in zip(checks, zero, upscale, strict=True):
        yield Line("checks", time=check.time, zero_drift_percent=zd, upscale_drift_percent=ud)
    for name, drifts in (("zero", zero), ("upscale", upscale)):
        greatest = no_more_than(max(drifts), limits.drift_percent, OF_RANGE)
        beyond = (check for check, own in zip(checks, drifts, strict=True) if above(own, limits.drift_percent))
        sound = any(has_proper_values(check, response_range, limits) for check in beyond)
        yield from conclusive(criterion(f"Greatest {name} drift", "PS-11 13.1", greatest), sound)
