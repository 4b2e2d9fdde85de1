"""PS-1 8.1 and 13.3: the location, field audit tests and operational test period. Opacities are in percent."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from datetime import datetime
from itertools import pairwise
from typing import Unpack

from certification.cems.ps1.limits import Ps1Limits
from certification.cems.ps1.optics import (
    LEVELS,
    OPACITY,
    Attenuator,
    Paths,
    all_three_levels,
    at_the_outlet,
    attenuator_range,
    path_ratio,
)
from certification.cems.results import (
    Figures,
    Line,
    Parts,
    between,
    beyond_rescue,
    broken,
    conclusive,
    criterion,
    judged,
    less_than,
    more_than,
    no_less_than,
    no_more_than,
    percent_of,
    requirement,
)
from certification.cems.rows import (
    DriftReadings,
    NotNegative,
    Opacity,
    OpacityLimit,
    Positive,
    Row,
    Timing,
    at,
    by_standard,
    in_time_order,
    not_in_succession,
    one_standard,
)
from certification.comparing import above
from certification.findings import Finding
from certification.statistics import confidence_coefficient, is_constant, mean, standard_deviation


@dataclass(frozen=True, kw_only=True)
class Insertion(Attenuator):
    response: float


@dataclass(frozen=True, kw_only=True)
class Average(Insertion):
    """`minutes` is how long the attenuator stayed in."""

    minutes: Positive | None = None


@dataclass(frozen=True, kw_only=True)
class TwoLocations(Row):
    """One average opacity at the location that meets 8.1(2)(i) and (ii), and the `response` at the alternative."""

    time: datetime | None = None
    reference: Opacity
    response: Opacity


@dataclass(frozen=True)
class Error:
    n: int
    mean_diff: float
    sd_diff: float
    cc: float
    error: float


def error_of(differences: Sequence[float]) -> Error:
    """Eq. 1-3 to 1-6: Er = |mean difference| + |CC|, with CC = t · Sd / √n and Sd on n − 1."""
    n, sd = len(differences), standard_deviation(differences)
    cc = confidence_coefficient(sd, n)
    return Error(n, mean(differences), sd, cc, abs(mean(differences)) + abs(cc))


def three_attenuators(rows: Sequence[Attenuator], clause: str) -> Parts:
    """One attenuator for each level, and they rise from low to high."""
    values = [sorted({row.attenuator for row in rows if row.level == level}) for level in LEVELS]
    in_order = [value for of_level in values for value in of_level]
    if max(map(len, values)) > 1 or any(a >= b for a, b in pairwise(in_order)):
        message = "Each level needs one attenuator value of its own, rising from low to high. Correct the rows."
        yield broken("attenuators_mixed", message, clause)
    yield from in_percent(max(in_order), clause)


def in_percent(greatest: float, clause: str) -> Parts:
    """A spreadsheet holds 15 % as 0.15, and errors on that scale would pass any limit."""
    if greatest < 1:
        yield broken("not_percent", "Every opacity is under 1. Give them in percent: 15, not 0.15.", clause)


def dark_enough(rows: Sequence[Attenuator], ratio: float, limits: Ps1Limits, clause: str) -> Parts:
    """Whatever the standard, an attenuator is no lighter than its lowest range: a dead monitor would pass it."""
    for level, attenuator in {row.level: row.attenuator for row in rows}.items():
        least = no_less_than(at_the_outlet(attenuator, ratio), attenuator_range(level, 0, limits)[0], OPACITY)
        yield requirement(f"The {level} attenuator at the outlet", clause, least)


def location_difference(reference: float, alternative: float) -> float | None:
    """8.1(2)(iii): difference = |mean at the alternative − mean at the conforming location| / the latter × 100."""
    return percent_of(abs(alternative - reference), reference)


@judged
def alternative_location(rows: Sequence[TwoLocations], limits: Ps1Limits, *, period: Positive = 6) -> Parts:
    """Alternative location or light beam path, against one that meets the siting criteria."""
    clause = "PS-1 8.1(2)(iii)"
    reference, alternative = [row.reference for row in rows], [row.response for row in rows]
    yield from in_percent(max(*reference, *alternative), clause)
    yield requirement("Time compared", clause, no_less_than(len(rows) * float(period), limits.location_minutes, "min"))
    yield requirement("Pairs of averages", clause, no_less_than(len(rows), 2))
    if times := sorted(row.time for row in rows if row.time):
        steps = [(b - a).total_seconds() / 60 for a, b in pairwise(times)]
        shortest = min(steps) if steps and len(times) == len(rows) else None
        yield requirement("Shortest time between averages", clause, no_less_than(shortest, period, "min"))
    else:
        yield Finding("spacing_not_checked", f"With no times, each row is taken to cover {period:g} minutes.", clause)
    if is_constant(reference):
        yield Finding("no_variation", "The opacity never varies. Confirm that it covers normal operation.", clause)
    yield Figures(n=len(rows), mean_reference=mean(reference), mean_response=mean(alternative))
    difference = location_difference(mean(reference), mean(alternative))
    yield criterion("Difference of the means", clause, no_more_than(difference, limits.location_percent, "%"))
    greatest = max(abs(row.response - row.reference) for row in rows)
    yield criterion(
        "Greatest difference of two averages", clause, less_than(greatest, limits.location_opacity, OPACITY)
    )
    for row in rows:
        pair = {"reference": row.reference, "response": row.response, "difference": row.response - row.reference}
        yield Line("averages", row=row.row, time=row.time, **pair)


@judged
def calibration_error_check(
    rows: Sequence[Insertion], limits: Ps1Limits, *, standard: OpacityLimit | None = None, **paths: Unpack[Paths]
) -> Parts:
    """Calibration error check: five nonconsecutive readings of each of three attenuators."""
    clause, ratio = "PS-1 8.1(3)(ii)", path_ratio(paths)
    yield from three_attenuators(rows, clause)
    yield from not_in_succession(rows, lambda row: row.level, "attenuator", clause)
    for level in LEVELS:
        readings = [row for row in rows if row.level == level]
        yield requirement(
            f"Readings of the {level} attenuator", clause, no_less_than(len(readings), max(limits.readings, 2))
        )
        if len(readings) < 2:
            continue
        corrected = at_the_outlet(readings[0].attenuator, ratio)
        if standard:
            allowed = between(corrected, *attenuator_range(level, standard, limits), OPACITY)
            yield requirement(f"The {level} attenuator at the outlet", clause, allowed)
        found = error_of([row.response - at_the_outlet(row.attenuator, ratio) for row in readings])
        yield Line("levels", level=level, at_outlet=corrected, **asdict(found))
        error = no_more_than(found.error, limits.error_percent, OPACITY)
        yield from conclusive(
            criterion(f"Calibration error, {level}", "PS-1 13.3(2)", error), found.n >= limits.readings
        )
        yield from beyond_rescue([no_more_than(abs(found.mean_diff), limits.error_percent)], found.n, limits.readings)
    if not standard:
        yield from dark_enough(rows, ratio, limits, clause)
        yield Finding(
            "attenuators_not_checked", "With --standard, each attenuator's range is checked in full.", clause, "note"
        )


@judged
def response_time_check(timings: Sequence[Timing], limits: Ps1Limits) -> Parts:
    """System response time check: five insertions and removals, in seconds."""
    yield requirement("Insertions and removals", "PS-1 8.1(3)(iii)", no_less_than(len(timings), limits.readings))
    times = {"upscale": mean([row.upscale for row in timings]), "downscale": mean([row.downscale for row in timings])}
    yield Figures(**times)
    for name, seconds in times.items():
        quick = no_more_than(seconds, limits.response_seconds, "s")
        yield criterion(f"Mean {name} response time", "PS-1 13.3(3)", quick)
        yield from beyond_rescue([quick], len(timings), limits.readings)


@judged
def averaging_check(
    rows: Sequence[Average], limits: Ps1Limits, *, period: Positive = 6, **paths: Unpack[Paths]
) -> Parts:
    """Averaging period calculation and recording check."""
    clause, ratio = "PS-1 8.1(3)(iv)", path_ratio(paths)
    yield from all_three_levels(rows, clause)
    yield from three_attenuators(rows, clause)
    yield from dark_enough(rows, ratio, limits, clause)
    needed = 0.0
    if minutes := [row.minutes for row in rows if row.minutes]:
        needed = limits.averaging_periods * period + limits.averaging_extra_minutes
        shortest = min(minutes) if len(minutes) == len(rows) else None
        yield requirement("Shortest insertion", clause, no_less_than(shortest, needed, "min"))
    else:
        yield Finding("insertion_not_checked", "With a minutes column, each insertion's length is checked too.", clause)
    for row in rows:
        corrected = at_the_outlet(row.attenuator, ratio)
        yield Line(
            "levels", level=row.level, at_outlet=corrected, response=row.response, difference=row.response - corrected
        )
        off = no_more_than(abs(row.response - corrected), limits.averaging_percent, OPACITY)
        yield from conclusive(
            criterion(f"Recorded average, {row.level}", "PS-1 13.3(4)", off), (row.minutes or 0) >= needed
        )


def _hours(earlier: DriftReadings, later: DriftReadings) -> float:
    return (later.time - earlier.time).total_seconds() / 3600


@judged
def calibration_drift_test(
    checks: Sequence[DriftReadings], limits: Ps1Limits, *, operating_hours: NotNegative | None = None
) -> Parts:
    """Zero and upscale drift over the 168-hour operational test period."""
    clause, checks, interval = "PS-1 8.1(4)", in_time_order(checks), max(limits.drift_interval_hours, 1)
    needed = max(limits.test_hours / interval, 2)
    yield from in_percent(max(check.upscale_value for check in checks), clause)
    # A check value that follows the response would hide any drift, and a dead monitor would pass a faint upscale one.
    yield from one_standard(by_standard(checks, lambda check: check.zero_value), "the zero device", clause)
    yield from one_standard(by_standard(checks, lambda check: check.upscale_value), "the upscale device", clause)
    step = min(check.upscale_value - check.zero_value for check in checks)
    yield requirement("The upscale value, above the zero", clause, more_than(step, 2 * limits.drift_percent, OPACITY))
    if beyond := [check for check in checks if check.upscale_value > 100]:
        yield broken("not_percent", f"{at(beyond)}: an opacity cannot be above 100 %.", clause)
    slack = limits.drift_tolerance_hours
    if off := [b for a, b in pairwise(checks) if above(abs(_hours(a, b) - interval), slack)]:
        message = f"{at(off)}: not within {slack:g} hours of {interval:g} hours after the check before."
        yield broken("not_daily", message, clause)
    hours = _hours(checks[0], checks[-1]) + (0 if len(checks) > needed else interval)
    yield requirement("Length of the test period", clause, no_less_than(hours, limits.test_hours - slack, "h"))
    if len(checks) > needed:
        yield Finding("outset", f"{at(checks[:1])} is the outset of the period, not a drift.", clause, "note")
        checks = checks[1:]
    else:
        yield Finding(
            "no_outset", "The file has no check at the outset; each row is taken as ending an interval.", clause
        )
    yield requirement("Drift intervals", clause, no_less_than(len(checks), needed))
    if operating_hours is None:
        yield Finding("operation_not_checked", "With --operating-hours, the unit's operation is checked too.", clause)
    else:
        least = (limits.test_hours if hours <= limits.test_hours + slack else hours) * limits.operating_percent / 100
        yield requirement("Operation of the unit", clause, no_less_than(float(operating_hours), least, "h"))
        if above(operating_hours, hours + slack):
            message = f"The unit cannot have operated for {operating_hours:g} hours in a test of {hours:.0f}."
            yield broken("operation_too_long", message, clause)
    zero = [check.zero_value - check.zero_response for check in checks]
    upscale = [check.upscale_value - check.upscale_response for check in checks]
    for name, drifts in (("zero", zero), ("upscale", upscale)) if len(checks) > 1 else ():
        found = error_of(drifts)
        yield Line("levels", level=name, **asdict(found))
        error = no_more_than(found.error, limits.drift_percent, OPACITY)
        yield from conclusive(criterion(f"24-hour {name} drift error", "PS-1 13.3(6)", error), found.n >= needed)
        yield from beyond_rescue([no_more_than(abs(found.mean_diff), limits.drift_percent)], found.n, needed)
    for check, zd, cd in zip(checks, zero, upscale, strict=True):
        yield Line("checks", time=check.time, zero_drift=zd, upscale_drift=cd)
