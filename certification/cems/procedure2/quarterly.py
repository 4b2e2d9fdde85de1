"""Procedure 2, 10.3(2), 10.3(4), 10.4(3) and 10.4(4): the absolute correlation and sample volume audits."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Unpack

from certification.cems.procedure2.correlation import Stated, active_correlation
from certification.cems.procedure2.daily import Volume, sample_volume_error, within_full_scale
from certification.cems.procedure2.limits import Procedure2Limits, Text
from certification.cems.ps11.drift import LIVE_ZERO, ResponseRange, in_the_range
from certification.cems.ps11.models import Equation
from certification.cems.results import (
    Comparison,
    Figures,
    Line,
    Parts,
    between,
    beyond_rescue,
    broken,
    criterion,
    judged,
    no_less_than,
    no_more_than,
    percent_of,
    requirement,
)
from certification.cems.rows import (
    SAME_STANDARD,
    Positive,
    Row,
    at,
    by_standard,
    grouped,
    one_standard,
    scattered,
    standard_in_scale,
)
from certification.findings import Finding, OptionsError
from certification.statistics import mean

# Volumes further apart than this are not repeats of one measurement.
_LIKE_VOLUMES = 0.1


@dataclass(frozen=True, kw_only=True)
class Challenge(Row):
    reference: float
    response: float


@dataclass(frozen=True, kw_only=True)
class VolumeMeasurement(Volume):
    """`minutes` is the sampling period of a continuous monitor; a batch monitor has cycles instead."""

    minutes: Positive | None = None


def audit_point(percent_of_range: float, limits: Procedure2Limits) -> int | None:
    """10.3(2)(i): the audit points are at 0 to 20, 40 to 60 and 70 to 100 % of the measurement range."""
    ranges = {
        1: (0, limits.aca_point_1_to),
        2: (limits.aca_point_2_from, limits.aca_point_2_to),
        3: (limits.aca_point_3_from, 100),
    }
    return next((point for point, (low, high) in ranges.items() if between(percent_of_range, low, high).met), None)


def aca_accuracy(response: float, reference: float) -> float | None:
    """Eq. 2-1a: accuracy = |mean response − reference value| / reference value × 100."""
    return percent_of(abs(response - reference), reference)


def aca_accuracy_by_concentration(
    response: float, reference: float, equation: Equation, standard: float
) -> float | None:
    """Eq. 2-1b: accuracy = |PM at the mean response − PM at the reference value| / emission limit × 100."""
    measured, expected = equation.predict(response), equation.predict(reference)
    return None if measured is None or expected is None else percent_of(abs(measured - expected), standard)


@judged
def absolute_correlation_audit(
    challenges: Sequence[Challenge],
    limits: Procedure2Limits,
    *,
    range_high: float,
    range_low: float | None = None,
    standard: Positive | None = None,
    **stated: Unpack[Stated],
) -> Parts:
    """Absolute correlation audit (ACA). Eq. 2-1b also needs --standard and the correlation."""
    equation = None
    if stated and not standard:
        raise OptionsError(["Eq. 2-1b needs the emission limit as well as the correlation: give --standard."])
    if stated and standard:
        active = active_correlation(stated, standard, limits, with_range=False)
        equation = active.equation
        yield Figures(equation=equation)
        yield from active.findings
        values = [pm for row in challenges if (pm := equation.predict(row.reference)) is not None]
        covered = max(values, default=0) - min(values, default=0)
        by_value = all(
            any(comparison.met for comparison in _accuracies(rows, None, None, limits)[2])
            for rows in by_standard(challenges, lambda row: row.reference)
        )
        doubt = standard_in_scale(standard, covered, limits.standard_multiple, "Procedure 2, 12(2)", lambda _: by_value)
        if unfit := list(doubt):
            yield from unfit
            equation = None
    live_zero, lowest = range_high * LIVE_ZERO, min(row.reference for row in challenges)
    other_low = min(live_zero, lowest) if lowest >= live_zero * (1 - SAME_STANDARD) else 0
    yield from in_the_range(
        lambda found: _audit_points(challenges, found, equation, standard, limits), range_low, range_high, other_low
    )


def _accuracies(
    rows: Sequence[Challenge], equation: Equation | None, standard: float | None, limits: Procedure2Limits
) -> tuple[float | None, float | None, list[Comparison]]:
    """One standard's accuracy by Eq. 2-1a and by Eq. 2-1b, and those that exist beside their limits."""
    reference, response = mean([row.reference for row in rows]), mean([row.response for row in rows])
    by_value, by_pm = aca_accuracy(response, reference), None
    either = [no_more_than(by_value, limits.aca_percent, "% of the audit value")]
    if equation and standard:
        by_pm = aca_accuracy_by_concentration(response, reference, equation, standard)
        either.append(no_more_than(by_pm, limits.aca_standard_percent, "% of the emission limit"))
    return by_value, by_pm, [comparison for comparison in either if comparison.value is not None]


def _audit_points(
    challenges: Sequence[Challenge],
    measurement_range: ResponseRange,
    equation: Equation | None,
    standard: float | None,
    limits: Procedure2Limits,
) -> Parts:
    """10.3(2)(ii): three challenges with one standard at each audit point."""
    clause = "Procedure 2, 10.3(2)"
    points = grouped(challenges, lambda row: audit_point(measurement_range.percent(row.reference), limits))
    if None in points:
        message = f"{at(points[None])}: the reference value is in none of the three audit ranges."
        yield broken("outside_audit_ranges", message, clause)
    for rows in by_standard(challenges, lambda row: row.reference):
        if either := _accuracies(rows, equation, standard, limits)[2]:
            yield from beyond_rescue(either, len(rows), limits.aca_challenges)
    for point in (1, 2, 3):
        standards = by_standard(points.get(point, []), lambda row: row.reference)
        enough = no_less_than(len(points.get(point, [])), limits.aca_challenges)
        yield requirement(f"Challenges at audit point {point}", clause, enough)
        yield from one_standard(standards, f"the standard of audit point {point}", f"{clause}(ii)")
        for rows in standards:
            by_value, by_pm, either = _accuracies(rows, equation, standard, limits)
            reference = mean([row.reference for row in rows])
            yield Line(
                "points",
                point=point,
                reference=reference,
                mean_response=mean([row.response for row in rows]),
                of_audit_value_percent=by_value,
                of_standard_percent=by_pm,
            )
            if not either:
                remedy = "the correlation is undefined there" if equation else "give --standard and the correlation"
                message = f"Audit point {point} has no value above zero, so it needs Eq. 2-1b: {remedy}."
                yield broken("needs_correlation", message, "Procedure 2, 12(2)")
                continue
            name = f"Accuracy at audit point {point}" + f", standard of {reference:g}" * (len(standards) > 1)
            yield criterion(name, "Procedure 2, 10.4(3)", *either)
            if either[0].met and by_value is not None:
                most = reference * limits.aca_percent / 100
                yield from scattered(rows, lambda row: row.response - row.reference, most, "Procedure 2, 10.4(3)")
            elif not equation:
                message = (
                    "Eq. 2-1b may pass a point that Eq. 2-1a fails. To try it, give --standard and the correlation."
                )
                yield Finding("alternative_not_tried", message, "Procedure 2, 10.4(3)")


def sva_accuracy(reference: float, measured: float) -> float:
    """10.4(4), and the state text's Eq. 2-5: accuracy = (reference − measured volume) / reference volume × 100."""
    return (reference - measured) / reference * 100


@judged
def sample_volume_audit(
    measurements: Sequence[VolumeMeasurement],
    limits: Procedure2Limits,
    *,
    full_scale: Positive | None = None,
    text: Text = "federal",
) -> Parts:
    """Sample volume audit (SVA). The federal text needs --full-scale."""
    if text == "federal" and not full_scale:
        raise OptionsError(["The federal text uses Eq. 2-4: give the full-scale volume with --full-scale."])
    yield requirement("Measurements", "Procedure 2, 10.3(4)", no_less_than(len(measurements), limits.sva_measurements))
    if minutes := [row.minutes for row in measurements if row.minutes]:
        shortest = min(minutes) if len(minutes) == len(measurements) else None
        yield requirement("Shortest period", "Procedure 2, 10.3(4)", no_less_than(shortest, limits.sva_minutes, "min"))
    for row in measurements:
        of_full_scale = sample_volume_error(row.reference, row.response, full_scale) if full_scale else None
        accuracy = sva_accuracy(row.reference, row.response)
        yield Line("measurements", row=row.row, of_audit_value_percent=accuracy, of_full_scale_percent=of_full_scale)
    reference, measured = mean([row.reference for row in measurements]), mean([row.response for row in measurements])
    accuracy = sva_accuracy(reference, measured)
    yield Figures(mean_reference=reference, mean_response=measured, of_audit_value_percent=accuracy)
    of_audit_value = no_more_than(abs(accuracy), limits.sva_percent, "% of the audit value")
    yield criterion("Error of the average volume", "Procedure 2, 10.4(4)", of_audit_value)
    alike = by_standard(measurements, lambda row: row.reference, _LIKE_VOLUMES)
    for rows in (measurements, *alike):
        of_rows = sva_accuracy(mean([row.reference for row in rows]), mean([row.response for row in rows]))
        yield from beyond_rescue([no_more_than(abs(of_rows), limits.sva_percent)], len(rows), limits.sva_measurements)
    if text == "federal" and full_scale:
        yield from within_full_scale(measurements, full_scale)
        error = sample_volume_error(reference, measured, full_scale)
        by_equation = no_more_than(abs(error), limits.sva_full_scale_percent, "% of full scale")
        yield Figures(of_full_scale_percent=error)
        yield criterion("Error by Eq. 2-4", "Procedure 2, 12(4)", by_equation)
        if by_equation.met and not of_audit_value.met:
            message = (
                "Eq. 2-4, which divides by full scale, passes; the limit of 10.4(4), which is worded as a percentage "
                "of the audit value, does not. If your agency accepts Eq. 2-4 alone, override the second limit."
            )
            yield Finding("passes_by_full_scale", message, "Procedure 2, 10.4(4)")
    if of_audit_value.met:
        most, clause = limits.sva_percent, "Procedure 2, 10.4(4)"
        wide = list(scattered(measurements, lambda row: sva_accuracy(row.reference, row.response), most, clause))
        yield from wide
        # The average of unlike volumes is the largest one's, and says little of the others.
        yield from one_standard(alike, "the volume", "Procedure 2, 10.3(4)") if wide else ()
