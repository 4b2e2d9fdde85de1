"""Procedure 6, 5.2, 5.3.4 and 6: the four accuracy audits."""

from collections.abc import Sequence
from functools import partial
from typing import Unpack

from certification.cems.procedure6.limits import Procedure6Limits
from certification.cems.ps18.accuracy import (
    alternatives,
    reference_method_runs,
    relative_accuracy,
    usable_standard,
    which_alternative,
)
from certification.cems.ps18.calibration import Whole, errors_by_level
from certification.cems.ps18.gases import OF_SPAN, Injection, Level, Path, span_holds_the_standard
from certification.cems.results import (
    Comparison,
    Figures,
    Parts,
    beyond_rescue,
    broken,
    criterion,
    judged,
    no_more_than,
    percent_of,
)
from certification.cems.rows import Positive, Run
from certification.comparing import at_most
from certification.findings import Finding
from certification.statistics import mean


@judged
def relative_accuracy_test_audit(
    runs: Sequence[Run],
    limits: Procedure6Limits,
    *,
    standard: Positive | None = None,
    method_26a: bool = False,
    rm_in_mg: bool = False,
) -> Parts:
    """Relative accuracy test audit (RATA)."""
    accuracy = partial(relative_accuracy, standard=standard, limits=limits)
    rm = yield from reference_method_runs(runs, limits.runs, limits, method_26a, rm_in_mg, "PS-18 11.9.6", accuracy)
    if rm and standard:
        yield Figures(rm_percent=mean(rm) / standard * 100)
        if at_most(mean(rm) / standard * 100, limits.low_rata_percent):
            message = (
                f"The mean RM value is at or under {limits.low_rata_percent:g} % of the standard, so one of the next "
                f"{limits.low_rata_quarters:g} quarterly audits must be a CGA or a DSA."
            )
            yield Finding("gas_audit_needed", message, "Procedure 6, 5.2.1")


def raa_accuracy(mean_response: float, mean_rm: float) -> float | None:
    """Eq. 6-2: RA = (mean CEMS response − mean RM value) / mean RM value × 100."""
    return percent_of(mean_response - mean_rm, mean_rm)


@judged
def relative_accuracy_audit(
    runs: Sequence[Run],
    limits: Procedure6Limits,
    *,
    standard: Positive | None = None,
    not_ppm: bool = False,
    method_26a: bool = False,
    rm_in_mg: bool = False,
) -> Parts:
    """Relative accuracy audit (RAA): three runs."""
    accuracy = partial(_audit_accuracy, standard=standard, not_ppm=not_ppm, limits=limits)
    yield from reference_method_runs(
        runs, limits.raa_runs, limits, method_26a, rm_in_mg, "Procedure 6, 5.2.2", accuracy
    )


def _audit_accuracy(
    response: Sequence[float], rm: Sequence[float], standard: float | None, not_ppm: bool, limits: Procedure6Limits
) -> Parts:
    if not rm:
        yield broken("too_few_runs", "No run is used.", "Procedure 6, 5.2.2")
        return
    yield Figures(n=len(rm), mean_rm=mean(rm), mean_response=mean(response), raa=raa_accuracy(mean(response), mean(rm)))
    # 5.3.4.3 gives the alternative only to an audit in ppmv.
    error, in_ppm = abs(mean(response) - mean(rm)), None if not_ppm else standard
    bounds = limits.raa_percent, limits.raa_alternative_percent
    met = next(alternatives(error, mean(rm), None, *bounds, limits)).met
    in_ppm = yield from usable_standard(in_ppm, response, rm, met, limits)
    either = list(alternatives(error, mean(rm), in_ppm, *bounds, limits))
    yield from beyond_rescue(either, len(rm), limits.raa_runs)
    if met and any(not at_most(abs(x - y), mean(rm) * bounds[0] / 100) for x, y in zip(response, rm, strict=True)):
        message = "A run is beyond the limit, though the average is within it."
        yield Finding("measurement_beyond_limit", message, "Procedure 6, 5.3.4.3")
    yield criterion("Accuracy", "Procedure 6, 5.3.4.3", *either)
    if not not_ppm:
        yield from which_alternative(either, standard, "Procedure 6, 5.3.4.3")


@judged
def cylinder_gas_audit(
    gases: Sequence[Injection],
    limits: Procedure6Limits,
    *,
    span: Positive,
    system: Whole = "extractive",
    **path: Unpack[Path],
) -> Parts:
    """Cylinder gas audit (CGA): zero, mid and high gas, three times each."""
    each = limits.audit_injections
    needed: dict[Level, float] = {"zero": each, "mid": each, "high": each}

    def allowed(error: float) -> list[Comparison]:
        return [no_more_than(error, limits.cga_percent, OF_SPAN)]

    errors = yield from errors_by_level(gases, system, path, span, limits, needed, allowed, "Procedure 6, 5.2.3")
    for level, error in errors.items():
        yield criterion(f"Accuracy, {level} gas", "Procedure 6, 5.3.4.2", *allowed(error))


@judged
def dynamic_spiking_audit(
    gases: Sequence[Injection], limits: Procedure6Limits, *, span: Positive, standard: Positive | None = None
) -> Parts:
    """Dynamic spiking audit (DSA): zero gas, and three spikes at each of two levels."""
    needed: dict[Level, float] = {"zero": 1, "mid": limits.audit_injections, "high": limits.audit_injections}
    yield from span_holds_the_standard(span, standard) if standard else ()

    def allowed(error: float) -> list[Comparison]:
        either = [no_more_than(error, limits.dsa_percent, OF_SPAN)]
        if standard and at_most(standard, span):
            either.append(no_more_than(error * span / standard, limits.dsa_standard_percent, "% of the emission limit"))
        return either

    errors = yield from errors_by_level(gases, "spiking", {}, span, limits, needed, allowed, "Procedure 6, 5.2.4.1")
    for level, error in errors.items():
        either = allowed(error)
        yield criterion(f"Accuracy, {level} gas", "Procedure 6, 5.3.4.4", *either)
        if not standard and not either[0].met:
            message = "With --standard, the limit is the greater of the span's and the standard's."
            yield Finding("alternative_not_tried", message, "Procedure 6, 5.3.4.4", "note")
