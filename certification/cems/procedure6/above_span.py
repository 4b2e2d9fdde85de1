"""Procedure 6, 4.1.5: the response check for data above span, and normalising them."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import groupby, pairwise

from certification.cems.procedure6.limits import Procedure6Limits
from certification.cems.results import Line, Parts, between, broken, criterion, judged, no_more_than, requirement
from certification.cems.rows import Positive, Timed, at, in_time_order
from certification.comparing import above
from certification.findings import Finding, OptionsError

HOUR = timedelta(hours=1)


@dataclass(frozen=True, kw_only=True)
class Hour(Timed):
    """An hourly average, stamped with the hour's start. It is empty where the hour has no data."""

    concentration: float | None


@dataclass(frozen=True, kw_only=True)
class ResponseCheck(Timed):
    reference: Positive
    response: Positive


def _between(checks: Sequence[ResponseCheck], start: datetime, end: datetime) -> Sequence[ResponseCheck]:
    return checks[bisect_left(checks, start, key=lambda c: c.time) : bisect_right(checks, end, key=lambda c: c.time)]


def with_missed_hours(
    hours: Sequence[Hour], checks: Sequence[ResponseCheck], span: float
) -> Iterator[tuple[Hour, bool]]:
    """4.1.5.3: an hour lost to a check while emissions are above span is the average of the hours on each side."""
    values = {hour.time: hour.concentration for hour in hours}
    absent = [Hour(time=a.time + HOUR, concentration=None) for a, b in pairwise(hours) if b.time - a.time == 2 * HOUR]
    for hour in sorted([*hours, *absent], key=lambda hour: hour.time):
        before, after = values.get(hour.time - HOUR), values.get(hour.time + HOUR)
        checked = _between(checks, hour.time, hour.time + HOUR)
        if (
            hour.concentration is None
            and checked
            and before is not None
            and after is not None
            and above(max(before, after), span)
        ):
            yield replace(hour, concentration=(before + after) / 2), True
        elif hour.time in values:
            yield hour, False


def _stretches(hours: Sequence[Hour], level: float) -> Iterator[list[Hour]]:
    """Each unbroken run of hourly averages above a level."""
    over = [hour for hour in hours if hour.concentration is not None and above(hour.concentration, level)]
    for _, run in groupby(enumerate(over), key=lambda pair: pair[1].time - pair[0] * HOUR):
        yield [hour for _, hour in run]


def above_span_periods(hours: Sequence[Hour], span: float, limits: Procedure6Limits) -> Iterator[list[Hour]]:
    """4.1.5.1: a period above span needs a check if two consecutive hourly averages exceed 150 % of span."""
    trigger, least = span * limits.above_span_percent / 100, limits.above_span_hours
    for period in _stretches(hours, min(span, trigger)):
        if any(len(stretch) >= least for stretch in _stretches(period, trigger)):
            yield period


def response_error(check: ResponseCheck) -> float:
    """4.1.5.2: the check succeeds if |measured − certified| / certified × 100 is within 20 %."""
    return abs(check.response - check.reference) / check.reference * 100


def normalised(concentration: float, check: ResponseCheck) -> float:
    """Eq. 6-1: normalised result = certified gas value / measured gas value × measured stack gas result."""
    return check.reference / check.response * concentration


@judged
def above_span_check(
    hours: Sequence[Hour],
    limits: Procedure6Limits,
    *,
    span: Positive,
    checks: Sequence[ResponseCheck] = (),
    full_scale: Positive | None = None,
) -> Parts:
    """Above-span response check, and hourly averages normalised where it fails."""
    hours, checks = in_time_order(hours), in_time_order(checks)
    if len({row.time.tzinfo is None for row in (*hours, *checks)}) > 1:
        raise OptionsError(["The times in one file have a time zone and those in the other do not. Give --timezone."])
    failed = []
    for check in checks:
        error = no_more_than(response_error(check), limits.check_percent, "% of the gas")
        failed += [] if error.met else [check]
        yield Line(
            "checks", time=check.time, reference=check.reference, response=check.response, error_percent=error.value
        )
        yield criterion(f"Response check of {check.time:%Y-%m-%d %H:%M}", "Procedure 6, 4.1.5.2", error)
    if uneven := [b for a, b in pairwise(hours) if b.time == a.time or (b.time - a.time) % HOUR]:
        yield broken(
            "not_hourly",
            f"{at(uneven)}: not a whole hour after the row before. Give hourly averages.",
            "Procedure 6, 4.1.5",
        )
        return
    if all(hour.concentration is None for hour in hours):
        yield broken("no_data", "No hour has a concentration, so there is nothing to judge.", "Procedure 6, 4.1.5")
    if full_scale and checks:
        highest_gas = no_more_than(max(check.reference for check in checks), full_scale, "ppmv")
        yield requirement("Highest gas, against full scale", "Procedure 6, 4.1.5.1.3", highest_gas)
    completed, window = list(with_missed_hours(hours, checks, span)), limits.check_within_hours * HOUR
    high = [hour for hour, _ in completed if above(hour.concentration or 0, span * limits.above_span_percent / 100)]
    known = {hour.time for hour, _ in completed if hour.concentration is not None}
    if lost := [b for a, b in pairwise(high) if b.time - a.time == 2 * HOUR and a.time + HOUR not in known]:
        message = f"{at(lost)}: the hour before has no data and lies between two high hours. It may call for a check."
        yield Finding("hour_missing", message, "Procedure 6, 4.1.5.1")
    unchecked = 0
    for period in above_span_periods([hour for hour, _ in completed], span, limits):
        start, end, highest = period[0].time, period[-1].time + HOUR, max(hour.concentration or 0 for hour in period)
        suitable = [
            check
            for check in _between(checks, start - window, end + window)
            if between(check.reference / highest * 100, limits.check_gas_from, limits.check_gas_to).met
        ]
        unchecked += not suitable
        checked, status = (suitable[0].time, "pass") if suitable else (None, "fail")
        yield Line("periods", start=start, end=end, highest=highest, checked=checked, status=status)
    yield criterion("Periods above span with no suitable check", "Procedure 6, 4.1.5.1", no_more_than(unchecked, 0))
    changed = 0
    for hour, filled in completed:
        reported, basis = hour.concentration, "filled" if filled else None
        near = [
            check
            for check in _between(failed, hour.time - window, hour.time + HOUR + window)
            if _overlaps(hour, check, window)
        ]
        if reported is not None and near and above(reported, span):
            reported = normalised(reported, min(near, key=lambda check: abs(check.time - hour.time - HOUR / 2)))
            basis, changed = "filled and normalised" if filled else "normalised", changed + 1
        yield Line(
            "hours", time=hour.time, measured=None if filled else hour.concentration, reported=reported, basis=basis
        )
    if changed:
        message = f"A check was not successful, so {changed} hourly averages above span are normalised for reporting."
        yield Finding("normalised", message, "Procedure 6, 4.1.5.4")


def _overlaps(hour: Hour, check: ResponseCheck, window: timedelta) -> bool:
    return hour.time < check.time + window and hour.time + HOUR > check.time - window
