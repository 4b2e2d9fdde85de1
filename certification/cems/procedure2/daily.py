"""Procedure 2, 10.2, 10.4(1), 10.4(2) and 10.7: the daily checks and their out-of-control periods."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal

from certification.cems.control import Event, never_out_of_control, periods
from certification.cems.procedure2.limits import Procedure2Limits
from certification.cems.ps11.drift import (
    DriftCheck,
    ResponseRange,
    check_values,
    has_proper_values,
    in_the_range,
    possible_low_end,
)
from certification.cems.results import Line, Parts, broken, judged
from certification.cems.rows import Positive, Row, Timed, at, days_without_a_check, in_time_order
from certification.comparing import above
from certification.findings import Finding

Status = Literal["pass", "adjust", "fail", "invalid"]
SHOWS: dict[Status, Literal["in", "out"] | None] = {"pass": "in", "adjust": None, "fail": "out", "invalid": None}


@dataclass(frozen=True, kw_only=True)
class Volume(Row):
    reference: Positive
    response: float


@dataclass(frozen=True, kw_only=True)
class VolumeCheck(Volume, Timed):
    action: str | None = None


def drift(response: float, check_value: float, upscale_value: float) -> float:
    """Eq. 2-2 and 2-3: UD or ZD = |response − check value| / upscale check value × 100."""
    return abs(response - check_value) / upscale_value * 100


def sample_volume_error(reference: float, measured: float, full_scale: float) -> float:
    """Eq. 2-4: error = (reference volume − measured volume) / full scale × 100."""
    return (reference - measured) / full_scale * 100


def within_full_scale(volumes: Sequence[Volume], full_scale: float) -> Parts:
    if beyond := [volume for volume in volumes if above(volume.reference, full_scale)]:
        message = f"{at(beyond)}: the reference volume is above full scale. Give both in the same units."
        yield broken("beyond_full_scale", message, "Procedure 2, 12(4)")


def statuses(
    checks: Sequence[Timed],
    errors: Sequence[Sequence[float]],
    sound: Sequence[bool],
    adjust_at: float,
    one_day: float,
    days: float,
) -> Iterator[Status]:
    """10.4(1), (2): out of control above the lower limit for five consecutive daily periods, or once above the upper.

    Zero and upscale are counted apart. A day counts if any check on it exceeds, so adjusting each day does not
    start the count again; nor does a day with no sound check. A check that is not sound can fail, but not pass.
    """
    streaks: dict[int, set[date]] = {}
    today, checked = None, False
    for check, kinds, is_sound in zip(checks, errors, sound, strict=True):
        if check.time.date() != today:
            streaks = {kind: streak for kind, streak in streaks.items() if today in streak or not checked}
            today, checked = check.time.date(), False
        checked = checked or is_sound
        status: Status = "pass" if is_sound else "invalid"
        for kind, error in enumerate(kinds):
            if above(abs(error), adjust_at):
                streaks.setdefault(kind, set()).add(check.time.date())
                status = "fail" if len(streaks[kind]) >= days or status == "fail" else "adjust"
            if above(abs(error), one_day):
                status = "fail"
        yield status


@judged
def daily_drift(
    checks: Sequence[DriftCheck], limits: Procedure2Limits, *, range_high: float, range_low: float | None = None
) -> Parts:
    """Daily zero and upscale drift, with out-of-control periods."""
    checks, other_low = in_time_order(checks), possible_low_end(checks, range_high)
    yield from in_the_range(lambda stated: _daily_drift(checks, stated, limits), range_low, range_high, other_low)


def _daily_drift(checks: Sequence[DriftCheck], response_range: ResponseRange, limits: Procedure2Limits) -> Parts:
    yield from check_values(checks, response_range, limits)
    yield from days_without_a_check(checks, "Procedure 2, 10.2")
    by_values = {(check.zero_value, check.upscale_value): check for check in checks}
    proper = {values: has_proper_values(check, response_range, limits) for values, check in by_values.items()}
    sound = [proper[check.zero_value, check.upscale_value] for check in checks]
    drifts = [
        (
            drift(c.zero_response, c.zero_value, c.upscale_value),
            drift(c.upscale_response, c.upscale_value, c.upscale_value),
        )
        for c in checks
    ]
    bounds = limits.drift_percent, limits.drift_one_day_percent, limits.consecutive_days
    found = list(statuses(checks, drifts, sound, *bounds))
    of_range = [
        [d * c.upscale_value / (response_range.high - response_range.low) for d in pair]
        for c, pair in zip(checks, drifts, strict=True)
    ]
    if ("fail" in found) != ("fail" in statuses(checks, of_range, sound, *bounds)):
        message = (
            "Eq. 2-2 and 2-3 divide by the upscale check value in the state text; the federal ones are unchecked. "
            "Dividing by the response range, as PS-11 does, would change this verdict. Confirm which applies."
        )
        yield Finding("unchecked_limit", message, "Procedure 2, 12(3)")
    events = [Event(check.time, SHOWS[status], check.action) for check, status in zip(checks, found, strict=True)]
    yield from never_out_of_control(list(periods("drift", events)), "Procedure 2, 10.4(1)")
    for check, (zero, upscale), status in zip(checks, drifts, found, strict=True):
        yield Line("checks", time=check.time, zero_drift_percent=zero, upscale_drift_percent=upscale, status=status)


@judged
def daily_sample_volume(checks: Sequence[VolumeCheck], limits: Procedure2Limits, *, full_scale: Positive) -> Parts:
    """Daily sample volume check, with out-of-control periods."""
    checks = in_time_order(checks)
    yield from within_full_scale(checks, full_scale)
    yield from days_without_a_check(checks, "Procedure 2, 10.2(5)")
    errors = [[sample_volume_error(check.reference, check.response, full_scale)] for check in checks]
    least = full_scale * limits.volume_percent / 100
    if small := [check for check in checks if not above(check.reference, least)]:
        message = (
            f"{at(small)}: the reference volume is so small a part of full scale that a reading of zero would pass. "
            "Give both in the same units, and check at the normal sampling rate."
        )
        yield broken("volume_too_small", message, "Procedure 2, 7.3")
    sound = [above(check.reference, least) and not above(check.reference, full_scale) for check in checks]
    bounds = limits.volume_percent, limits.volume_one_day_percent, limits.consecutive_days
    found = list(statuses(checks, errors, sound, *bounds))
    events = [Event(check.time, SHOWS[status], check.action) for check, status in zip(checks, found, strict=True)]
    yield from never_out_of_control(list(periods("volume", events)), "Procedure 2, 10.4(2)")
    for check, (error,), status in zip(checks, errors, found, strict=True):
        yield Line("checks", time=check.time, error_percent=error, status=status)
