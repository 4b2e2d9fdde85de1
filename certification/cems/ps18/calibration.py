"""PS-18 11.7, 11.8 and appendix A: measurement error, calibration drift and dynamic spiking."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Literal, Unpack

from certification.cems.ps18.gases import (
    OF_SPAN,
    Injection,
    Level,
    Measured,
    Path,
    System,
    measure,
    measure_at_levels,
    native_concentration,
    working,
)
from certification.cems.ps18.limits import Ps18Limits
from certification.cems.results import (
    Figures,
    Line,
    Part,
    Parts,
    broken,
    criterion,
    judged,
    no_less_than,
    no_more_than,
    requirement,
)
from certification.cems.rows import Positive, Timed, at, days_without_a_check, in_time_order, listed, not_in_succession
from certification.comparing import above
from certification.findings import Finding
from certification.statistics import mean, standard_deviation

Whole = Literal["extractive", "path"]
DRIFT_LEVELS: tuple[Level, ...] = ("zero", "mid")


@dataclass(frozen=True, kw_only=True)
class DailyInjection(Injection, Timed):
    action: str | None = None


def measurement_error(measured: Sequence[Measured], span: float) -> float:
    """Eq. 3A: ME = |mean error| / span × 100. Eq. 6A and 6-3, in the path or by spiking: mean |error| / span × 100."""
    errors = [found.error for found in measured]
    flooded = all(found.native is None for found in measured)
    return (abs(mean(errors)) if flooded else mean([abs(error) for error in errors])) / span * 100


def errors_by_level(
    gases: Sequence[Injection],
    system: System,
    path: Path,
    span: float,
    limits: Ps18Limits,
    needed: dict[Level, float],
    clause: str,
) -> Generator[Part, None, dict[Level, float]]:
    """Several injections at each level, never the same gas twice in succession. Returns each level's error."""
    placed = yield from measure_at_levels(gases, system, path, span, limits, list(needed))
    levels = {id(gas): level for gas, level, _ in placed}
    yield from not_in_succession(gases, lambda gas: levels.get(id(gas), id(gas)), "gas", clause)
    errors = {}
    for level, least in needed.items():
        measured = [found for _, at_level, found in placed if at_level == level]
        if least:
            yield requirement(f"Injections of {level} gas", clause, no_less_than(len(measured), least))
        if measured:
            errors[level] = measurement_error(measured, span)
            yield Line("levels", level=level, n=len(measured), error_percent=errors[level])
    for gas, level, found in placed:
        yield Line("injections", row=gas.row, level=level, **working(gas, found))
    return errors


@judged
def measurement_error_test(
    gases: Sequence[Injection],
    limits: Ps18Limits,
    *,
    span: Positive,
    system: Whole = "extractive",
    **path: Unpack[Path],
) -> Parts:
    """Measurement error (ME) test at three levels."""
    each = limits.error_measurements
    needed: dict[Level, float] = {"zero": 0, "low": each, "mid": each, "high": each}
    errors = yield from errors_by_level(gases, system, path, span, limits, needed, "PS-18 11.7")
    for level, error in errors.items():
        if level != "zero":
            yield criterion(f"ME, {level} level", "PS-18 13.3", no_more_than(error, limits.error_percent, OF_SPAN))
    if zeros := [
        calibration_drift(gas.response - native_concentration(gas), span) for gas in gases if gas.reference == 0
    ]:
        yield criterion("Greatest zero drift", "PS-18 11.7.1", no_more_than(max(zeros), limits.drift_percent, OF_SPAN))
    else:
        message = "The file has no zero gas. A zero drift check on the same day must also pass, and be reported."
        yield Finding("no_zero_check", message, "PS-18 11.7.1")


def calibration_drift(error: float, span: float) -> float:
    """Eq. 3B, 6B and A6: CD = |error| / span × 100. Eq. 7, for a path's zero: |this − the last| / span × 100."""
    return abs(error) / span * 100


def daily_drifts(
    gases: Sequence[DailyInjection], system: System, path: Path, span: float, limits: Ps18Limits, most: float
) -> Generator[Part, None, list[tuple[DailyInjection, Level, float]]]:
    """Each check's drift, in time order.

    Eq. 7 starts from the zero gas's value, and takes as "the last" only a zero that was within `most`: otherwise a
    zero that jumped and stayed there would pass the next day.
    """
    drifts, last_zero = [], 0.0
    for gas, level, found in (
        yield from measure_at_levels(in_time_order(gases), system, path, span, limits, DRIFT_LEVELS)
    ):
        by_eq_7 = system == "path" and level == "zero"
        drift = calibration_drift(found.error - last_zero if by_eq_7 else found.error, span)
        status = "fail" if above(drift, most) else "pass"
        last_zero = found.error if by_eq_7 and status == "pass" else last_zero
        if by_eq_7 and status == "pass" and above(calibration_drift(found.error, span), most):
            message = "Eq. 7 compares each zero with the last. By small steps, the zero is beyond the limit from 0."
            yield Finding("zero_has_crept", message, "PS-18 12.4.4")
        drifts.append((gas, level, drift))
        yield Line("checks", time=gas.time, level=level, **working(gas, found), drift_percent=drift, status=status)
    return drifts


def both_levels(drifts: Sequence[tuple[DailyInjection, Level, float]], clause: str) -> Generator[Part, None, int]:
    """Each day has a zero and a mid-level check. Returns how many days do."""
    zero, mid = ({gas.time.date() for gas, level, _ in drifts if level == wanted} for wanted in DRIFT_LEVELS)
    if days := sorted(zero ^ mid):
        yield broken("one_level_only", f"Only one of the zero and mid-level checks is given on {listed(days)}.", clause)
    return len(zero & mid)


@judged
def seven_day_drift_test(
    gases: Sequence[DailyInjection],
    limits: Ps18Limits,
    *,
    span: Positive,
    system: System = "extractive",
    **path: Unpack[Path],
) -> Parts:
    """7-day calibration drift (CD) test."""
    drifts = yield from daily_drifts(gases, system, path, span, limits, limits.drift_percent)
    both = yield from both_levels(drifts, "PS-18 11.8.3")
    yield requirement("Days with a zero and a mid-level check", "PS-18 11.8.5", no_less_than(both, limits.drift_days))
    yield from days_without_a_check(gases, "PS-18 11.8.5")
    for wanted in DRIFT_LEVELS:
        if found := [drift for _, level, drift in drifts if level == wanted]:
            yield criterion(
                f"Greatest {wanted} drift", "PS-18 13.2", no_more_than(max(found), limits.drift_percent, OF_SPAN)
            )


def native_is_steady(gas: Injection, lod: float | None, limits: Ps18Limits) -> bool:
    """A 8.2.5: unspiked measurements should agree within 5.0 % or three times the level of detection."""
    before, after = gas.native_before or 0, gas.native_after or 0
    allowed = abs(before + after) / 2 * limits.native_agreement_percent / 100
    return not above(abs(before - after), max(allowed, lod * limits.native_agreement_lod_multiple if lod else 0))


@judged
def dynamic_spiking(
    gases: Sequence[Injection], limits: Ps18Limits, *, span: Positive, lod: Positive | None = None
) -> Parts:
    """Dynamic spiking (Table A1): each spike's dilution, response and error, against the drift limit."""
    spikes = [(gas, found) for gas, found in (yield from measure(gases, "spiking", {}, span, limits)) if gas.reference]
    yield requirement("Spikes", "PS-18 A 8.2", no_less_than(len(spikes), 1))
    for gas, found in spikes:
        added = {"addition": found.addition, "addition_response": found.addition_response}
        yield Line(
            "spikes", row=gas.row, **working(gas, found), **added, drift_percent=calibration_drift(found.error, span)
        )
    if errors := [found.error for _, found in spikes]:
        yield Figures(mean_error=mean(errors), sd_error=standard_deviation(errors) if len(errors) > 1 else None)
        greatest = calibration_drift(max(map(abs, errors)), span)
        yield criterion(
            "Greatest spike error", "PS-18 11.8.8.3, 13.2", no_more_than(greatest, limits.drift_percent, OF_SPAN)
        )
    if shifted := [gas for gas, _ in spikes if not native_is_steady(gas, lod, limits)]:
        message = f"{at(shifted)}: the native concentration shifted during the spike, which may bias it."
        yield Finding("native_shifted", message, "PS-18 A 8.2.5, 8.2.7")
