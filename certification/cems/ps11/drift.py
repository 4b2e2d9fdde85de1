"""PS-11 8.5 and 13.1: the 7-day drift test."""

from collections.abc import Sequence
from dataclasses import dataclass

from certification.cems.ps11.limits import CorrelationLimits, Ps11Limits
from certification.cems.results import Line, Parts, between, criterion, judged, no_less_than, no_more_than, requirement
from certification.cems.rows import DriftReadings, days_without_a_check, in_time_order
from certification.findings import OptionsError

OF_RANGE = "% of range"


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


def drift(response: float, check_value: float, response_range: ResponseRange) -> float:
    """Eq. 11-1 and 11-2: drift = |response − check value| / response range × 100."""
    return abs(response - check_value) / (response_range.high - response_range.low) * 100


def check_values(checks: Sequence[DriftCheck], response_range: ResponseRange, limits: CorrelationLimits) -> Parts:
    """The zero check value is no greater than 20 % of the response range, and the upscale one 50 to 100 %."""
    zero = response_range.percent(max(check.zero_value for check in checks))
    yield requirement("Zero check value", "Procedure 2, 7.1", no_more_than(zero, limits.zero_value_to, OF_RANGE))
    upscale = [response_range.percent(check.upscale_value) for check in checks]
    for value in sorted({min(upscale), max(upscale)}):
        allowed = between(value, limits.upscale_value_from, limits.upscale_value_to, OF_RANGE)
        yield requirement("Upscale check value", "Procedure 2, 7.2", allowed)


@judged
def seven_day_drift_test(
    checks: Sequence[DriftCheck], limits: Ps11Limits, *, range_high: float, range_low: float = 0
) -> Parts:
    """7-day zero and upscale drift test."""
    response_range, checks = ResponseRange(range_low, range_high), in_time_order(checks)
    days = len({check.time.date() for check in checks})
    yield requirement("Days with a check", "PS-11 8.5", no_less_than(days, limits.drift_days))
    yield from days_without_a_check(checks, "PS-11 8.5")
    yield from check_values(checks, response_range, limits)
    zero = [drift(check.zero_response, check.zero_value, response_range) for check in checks]
    upscale = [drift(check.upscale_response, check.upscale_value, response_range) for check in checks]
    for check, zd, ud in zip(checks, zero, upscale, strict=True):
        yield Line("checks", time=check.time, zero_drift_percent=zd, upscale_drift_percent=ud)
    for name, drifts in (("zero", zero), ("upscale", upscale)):
        yield criterion(
            f"Greatest {name} drift", "PS-11 13.1", no_more_than(max(drifts), limits.drift_percent, OF_RANGE)
        )
