"""PS-18 11.7, 11.8 and appendix A: measurement error, calibration drift and dynamic spiking."""

from collections.abc import Callable, Generator, Sequence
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
    native_shift,
    working,
)
from certification.cems.ps18.limits import Ps18Limits
from certification.cems.results import (
    Comparison,
    Figures,
    Line,
    Part,
    Parts,
    beyond_rescue,
    broken,
    conclusive,
    criterion,
    judged,
    no_less_than,
    no_more_than,
    requirement,
)
from certification.cems.rows import (
    Positive,
    Timed,
    at,
    by_standard,
    days_without_a_check,
    in_time_order,
    listed,
    not_in_succession,
    one_standard,
    scattered,
    separate_days,
)
from certification.comparing import above
from certification.findings import Finding
from certification.statistics import mean, standard_deviation

Whole = Literal["extractive", "path"]
DRIFT_LEVELS: tuple[Level, ...] = ("zero", "mid")


@dataclass(frozen=True, kw_only=True)
class DailyInjection(Injection, Timed):
    action: str | None = None


@dataclass(frozen=True)
class Drift:
    """One daily check. A gas that is in no range of Table 4 has the level that it is nearest, and is not `sound`."""

    gas: DailyInjection
    level: Level
    percent: float
    sound: bool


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
    allowed: Callable[[float], Sequence[Comparison]],
    clause: str,
) -> Generator[Part, None, dict[Level, float]]:
    """Several injections of one gas at each level, never the same twice in succession. Returns each level's error.

    `allowed` puts an error, in percent of span, beside its limits. Of unlike gases at a level, the worst counts.
    """
    most = max(limit.high / limit.value for limit in allowed(1) if limit.high is not None and limit.value)
    placed = yield from measure_at_levels(gases, system, path, span, limits, list(needed), most)
    levels, measured = {id(gas): level for gas, level, _ in placed}, {id(gas): found for gas, _, found in placed}
    yield from not_in_succession(gases, lambda gas: levels.get(id(gas)) or id(gas), "gas", clause)
    errors: dict[Level, float] = {}
    for level in (*needed, None):
        injected = [gas for gas, at_level, _ in placed if at_level == level]
        least, standards = needed[level or "mid"], by_standard(injected, lambda gas: gas.reference)
        if level and least:
            yield requirement(f"Injections of {level} gas", clause, no_less_than(len(injected), least))
            yield from one_standard(standards, f"the {level} gas", clause)
        for same in standards:
            error = measurement_error([measured[id(gas)] for gas in same], span)
            yield from beyond_rescue(allowed(error), len(same), least)
            if level:
                errors[level] = max(error, errors.get(level, 0))
                yield Line("levels", level=level, n=len(same), error_percent=error)
            if least and any(limit.met for limit in allowed(error)):
                yield from scattered(same, lambda gas: measured[id(gas)].error / span * 100, most, clause)
    for gas, at_level, found in placed:
        yield Line("injections", row=gas.row, level=at_level, **working(gas, found))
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

    def allowed(error: float) -> list[Comparison]:
        return [no_more_than(error, limits.error_percent, OF_SPAN)]

    clause = "PS-18 11.7.3.3" if system == "path" else "PS-18 11.7.2.5"
    errors = yield from errors_by_level(gases, system, path, span, limits, needed, allowed, clause)
    for level, error in errors.items():
        if level != "zero":
            yield criterion(f"ME, {level} level", "PS-18 13.3", *allowed(error))
    yield from zero_leaves_out_the_stack(gases, system)
    if zeros := [
        calibration_drift(gas.response - native_concentration(gas), span) for gas in gases if gas.reference == 0
    ]:
        greatest = no_more_than(max(zeros), limits.drift_percent, OF_SPAN)
        yield from conclusive(criterion("Greatest zero drift", "PS-18 11.7.1", greatest))
    else:
        message = "The file has no zero gas. A zero drift check on the same day must also pass, and be reported."
        yield Finding("no_zero_check", message, "PS-18 11.7.1")


def calibration_drift(error: float, span: float) -> float:
    """Eq. 3B, 6B and A6: CD = |error| / span × 100. Eq. 7, for a path's zero: |this − the last| / span × 100."""
    return abs(error) / span * 100


def _through_the_stack(gas: Injection, system: System) -> bool:
    return system == "path" and gas.reference == 0 and native_concentration(gas) != 0


def zero_leaves_out_the_stack(gases: Sequence[Injection], system: System) -> Parts:
    """11.8.6.2: taking a native reading away from a zero check would take any offset of the zero with it."""
    if rows := [gas for gas in gases if _through_the_stack(gas, system)]:
        message = f"{at(rows)}: a zero check must leave out the stack path, so it has no native readings."
        yield broken("zero_through_stack", message, "PS-18 11.8.6.2")


def daily_drifts(
    gases: Sequence[DailyInjection], system: System, path: Path, span: float, limits: Ps18Limits, most: float
) -> Generator[Part, None, list[Drift]]:
    """Each check's drift, in time order.

    Eq. 7 starts from the zero gas's value, and takes as "the last" only a zero that was within `most`: otherwise a
    zero that jumped and stayed there would pass the next day.
    """
    drifts, last_zero = [], 0.0
    placed = yield from measure_at_levels(in_time_order(gases), system, path, span, limits, DRIFT_LEVELS, most)
    yield from zero_leaves_out_the_stack(gases, system)
    for gas, in_range, found in placed:
        level: Level = in_range or ("zero" if found.expected / span * 100 < limits.mid_gas_from / 2 else "mid")
        sound = found.sound and not _through_the_stack(gas, system)
        by_eq_7 = system == "path" and level == "zero"
        drift = calibration_drift(found.error - last_zero if by_eq_7 else found.error, span)
        status = "fail" if above(drift, most) else "pass" if sound else "invalid"
        last_zero = found.error if by_eq_7 and status == "pass" else last_zero
        if by_eq_7 and status == "pass" and above(calibration_drift(found.error, span), most):
            message = "Eq. 7 compares each zero with the last. By small steps, the zero is beyond the limit from 0."
            yield Finding("zero_has_crept", message, "PS-18 12.4.4")
        drifts.append(Drift(gas, level, drift, sound))
        yield Line("checks", time=gas.time, level=level, **working(gas, found), drift_percent=drift, status=status)
    return drifts


def both_levels(drifts: Sequence[Drift], clause: str) -> Generator[Part, None, list[DailyInjection]]:
    """Each day has a zero and a mid-level check. Returns the mid-level checks of the days that do."""
    zero, mid = ({drift.gas.time.date() for drift in drifts if drift.level == wanted} for wanted in DRIFT_LEVELS)
    if days := sorted(zero ^ mid):
        yield broken("one_level_only", f"Only one of the zero and mid-level checks is given on {listed(days)}.", clause)
    return [drift.gas for drift in drifts if drift.level == "mid" and drift.gas.time.date() in zero]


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
    days = no_less_than(separate_days(both, limits.drift_hours_apart), limits.drift_days)
    yield requirement("Days with a zero and a mid-level check of their own", "PS-18 11.8.5", days)
    yield from days_without_a_check(gases, "PS-18 11.8.5")
    for wanted in DRIFT_LEVELS:
        if found := [drift.percent for drift in drifts if drift.level == wanted]:
            greatest = no_more_than(max(found), limits.drift_percent, OF_SPAN)
            yield from conclusive(criterion(f"Greatest {wanted} drift", "PS-18 13.2", greatest))


def native_is_steady(gas: Injection, lod: float | None, limits: Ps18Limits) -> bool:
    """A 8.2.5: unspiked measurements should agree within 5.0 % or three times the level of detection."""
    allowed = abs(native_concentration(gas)) * limits.native_agreement_percent / 100
    return not above(native_shift(gas), max(allowed, lod * limits.native_agreement_lod_multiple if lod else 0))


@judged
def dynamic_spiking(
    gases: Sequence[Injection], limits: Ps18Limits, *, span: Positive, lod: Positive | None = None
) -> Parts:
    """Dynamic spiking (Table A1): each spike's dilution, response and error, against the drift limit."""
    measured = yield from measure(gases, "spiking", {}, span, limits, limits.drift_percent)
    spikes = [(gas, found) for gas, found in measured if gas.reference]
    yield requirement("Spikes", "PS-18 A 8.2", no_less_than(len(spikes), 1))
    for gas, found in spikes:
        added = {"addition": found.addition, "addition_response": found.addition_response}
        yield Line(
            "spikes", row=gas.row, **working(gas, found), **added, drift_percent=calibration_drift(found.error, span)
        )
    if errors := [found.error for _, found in spikes]:
        yield Figures(mean_error=mean(errors), sd_error=standard_deviation(errors) if len(errors) > 1 else None)
        greatest = no_more_than(calibration_drift(max(map(abs, errors)), span), limits.drift_percent, OF_SPAN)
        yield from conclusive(criterion("Greatest spike error", "PS-18 11.8.8.3, 13.2", greatest))
    if zeros := [calibration_drift(found.error, span) for gas, found in measured if not gas.reference]:
        yield criterion("Greatest zero drift", "PS-18 13.2", no_more_than(max(zeros), limits.drift_percent, OF_SPAN))
    if shifted := [gas for gas, _ in spikes if not native_is_steady(gas, lod, limits)]:
        message = f"{at(shifted)}: the native concentration shifted during the spike, which may bias it."
        yield Finding("native_shifted", message, "PS-18 A 8.2.5, 8.2.7")
