"""PS-18 11.1, 11.5 and 11.6: interference, the level of detection, and response time."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from typing import Literal, Unpack

from certification.cems.ps18.calibration import Whole, native_is_steady
from certification.cems.ps18.gases import OF_SPAN, Injection, Measured, Path, measure, span_holds_the_standard, working
from certification.cems.ps18.limits import Ps18Limits
from certification.cems.results import (
    Comparison,
    Criterion,
    Figures,
    Line,
    Parts,
    between,
    broken,
    conclusive,
    criterion,
    judged,
    more_than,
    no_less_than,
    no_more_than,
    requirement,
    result_of,
)
from certification.cems.rows import Kelvin, Positive, Row, Timing, at, by_standard, grouped
from certification.comparing import above, at_least, at_most, below
from certification.findings import Finding, OptionsError
from certification.statistics import is_constant, mean, standard_deviation

# Table 1, with the other names that each gas goes by. Ammonia is for an extractive CEMS only.
INTERFERENTS = {
    "CO2": "co2|carbon dioxide",
    "CO": "co|carbon monoxide",
    "CH2O": "ch2o|hcho|h2co|formaldehyde",
    "CH4": "ch4|methane",
    "NH3": "nh3|ammonia",
    "NO2": "no2|nitrogen dioxide",
    "SO2": "so2|sul(?:f|ph)ur dioxide",
    "O2": "o2|oxygen",
    "H2O": "h2o|water|moisture",
}
# Additions this close are one size: each moves a little with the flows and the native HCl.
_LIKE_ADDITIONS = 0.2


@dataclass(frozen=True, kw_only=True)
class Interference(Row):
    """The response to HCl alone, and with the gas or mixture that `gas` names."""

    gas: str
    baseline: Positive
    response: float


@dataclass(frozen=True, kw_only=True)
class Reading(Row):
    time: datetime | None = None
    response: float


@dataclass(frozen=True, kw_only=True)
class Addition(Injection):
    """Rows of one `step` are one try at one size of addition."""

    step: str | None = None


@dataclass(frozen=True, kw_only=True)
class ProcedureTiming(Timing):
    procedure: Literal["me", "lod", "sa"] = "me"


def gases_in(name: str) -> tuple[str, ...]:
    """
    >>> gases_in("15% CO₂ + methane")
    ('CO2', 'CH4')
    """
    plain = unicodedata.normalize("NFKC", name).casefold()
    return tuple(
        gas for gas, names in INTERFERENTS.items() if re.search(rf"(?<![a-z0-9])(?:{names})(?![a-z0-9])", plain)
    )


def mean_difference(replicates: Sequence[Interference]) -> float:
    """Eq. 1 and 2: ΔMC = mean |baseline − response with the gas|; I = Σ ΔMC / baseline × 100, over the gases."""
    return mean([abs(row.baseline - row.response) for row in replicates])


def interference_allowed(
    total: float, percent: float, span: float, lod: float | None, limits: Ps18Limits
) -> Iterator[Comparison]:
    """13.5.1: 2.5 % of span, 3.0 % of the HCl concentration, six times the LOD, or a ppmv figure for a low span."""
    yield no_more_than(total / span * 100, limits.interference_span_percent, OF_SPAN)
    yield no_more_than(percent, limits.interference_percent, "% of the HCl concentration")
    if lod:
        yield no_more_than(total / lod, limits.interference_lod_multiple, "× LOD")
    if below(span, limits.interference_middle_span_from):
        yield no_more_than(total, limits.interference_low_span_ppm, "ppmv")
    elif at_most(span, limits.interference_middle_span_to):
        yield no_more_than(total, limits.interference_middle_span_ppm, "ppmv")


def proper_baseline(rows: Sequence[Interference], span: float, lod: float | None, limits: Ps18Limits) -> Parts:
    """11.1.4: the HCl is at about five times the LOD. Against a stronger gas, any interference looks small."""
    clause, baselines = "PS-18 11.1.4", [row.baseline for row in rows]
    yield requirement("Highest HCl baseline", clause, no_more_than(max(baselines) / span * 100, 100, OF_SPAN))
    if not lod:
        yield Finding("baseline_not_checked", "With --lod, the strength of the HCl is checked too.", clause)
        return
    # 13.1 holds the LOD to a fifth of the emission limit, which lies within the span.
    yield requirement("The stated LOD", "PS-18 13.1", no_more_than(lod / span * 100, limits.lod_percent, OF_SPAN))
    for name, value in (("Weakest", min(baselines)), ("Strongest", max(baselines))):
        allowed = between(value / lod, limits.interference_gas_from, limits.interference_gas_to, "× LOD")
        yield requirement(f"{name} HCl baseline, against the LOD", clause, allowed)


@judged
def interference_test(
    rows: Sequence[Interference],
    limits: Ps18Limits,
    *,
    span: Positive,
    lod: Positive | None = None,
    system: Whole = "extractive",
) -> Parts:
    """Interference test, with each gas of Table 1 in triplicate."""
    total = percent = 0.0
    for replicates in grouped(rows, lambda row: gases_in(row.gas) or row.gas.casefold()).values():
        name, difference = replicates[0].gas, mean_difference(replicates)
        share = difference / mean([row.baseline for row in replicates]) * 100
        total, percent = total + difference, percent + share
        yield requirement(
            f"Injections of {name}", "PS-18 11.1.6", no_less_than(len(replicates), limits.interference_replicates)
        )
        yield Line("gases", gas=name, mean_difference=difference, interference_percent=share)
    tested = {gas for row in rows for gas in gases_in(row.gas)} | ({"NH3"} if system == "path" else set())
    if missing := [gas for gas in INTERFERENTS if gas not in tested]:
        message = f"These gases of Table 1 were not tested: {', '.join(missing)}. Write a mixture like CO2 + CO."
        yield broken("gas_not_tested", message, "PS-18 11.1.5")
    yield Figures(total_interference=total, interference_percent=percent)
    yield from (baseline := list(proper_baseline(rows, span, lod, limits)))
    of_span, of_gas, *others = interference_allowed(total, percent, span, lod, limits)
    # A gas that was not tested could only add to the total.
    judgement = criterion("Total interference", "PS-18 13.5.1", of_span, of_gas, *others)
    yield from conclusive(judgement, result_of(baseline).verdict == "pass")
    if not lod and of_gas.met and not any(comparison.met for comparison in (of_span, *others)):
        message = "The test passes only as a share of the HCl, which must be about five times the LOD. Give --lod."
        yield broken("lod_not_stated", message, "PS-18 11.1.4")


def level_of_detection(measurements: Sequence[float], limits: Ps18Limits) -> float:
    """11.5.5: LOD = 3 × the standard deviation of the measurements."""
    return limits.lod_deviations * standard_deviation(measurements)


def at_the_site(
    ppm_metres: float, path_length: float, cell_kelvin: float, stack_kelvin: float, pressures: float
) -> float:
    """11.5.5.2: in the path, LOD in ppmv = LOD in ppm·m / path length × (stack T / cell T) × (cell P / stack P)."""
    return ppm_metres / path_length * stack_kelvin / cell_kelvin * pressures


def detects_the_standard(name: str, level: float | None, standard: float, limits: Ps18Limits) -> Criterion:
    """13.1: neither the LOD nor the SADL may be greater than 20 % of the emission limit."""
    percent = None if level is None else level / standard * 100
    return criterion(name, "PS-18 13.1", no_more_than(percent, limits.lod_percent, "% of the emission limit"))


@judged
def detection_limit_test(
    readings: Sequence[Reading],
    limits: Ps18Limits,
    *,
    standard: Positive,
    response_time: Positive | None = None,
    system: Whole = "extractive",
    path_length: Positive | None = None,
    cell_kelvin: Kelvin | None = None,
    stack_kelvin: Kelvin | None = None,
    pressure_ratio: Positive | None = None,
) -> Parts:
    """Level of detection (LOD) in a controlled environment. In the path, responses are in ppm·m."""
    if system == "path" and not (path_length and cell_kelvin and stack_kelvin):
        raise OptionsError(["--system path needs --path-length (in metres), --cell-kelvin and --stack-kelvin."])
    if system != "path" and (path_length or cell_kelvin or stack_kelvin or pressure_ratio):
        raise OptionsError(
            ["The path's length, temperatures and pressure are for an integrated path. Add --system path."]
        )
    values = [reading.response for reading in readings]
    yield requirement("Measurements", "PS-18 11.5.4", no_less_than(len(values), max(limits.lod_measurements, 2)))
    times = sorted(reading.time for reading in readings if reading.time)
    shortest = min(((later - earlier).total_seconds() for earlier, later in pairwise(times)), default=None)
    if response_time and times:
        known = shortest if len(times) == len(values) else None
        apart = no_less_than(known, limits.lod_response_times_apart * response_time, "s")
        yield requirement("Shortest time between measurements", "PS-18 11.5.4", apart)
    else:
        message = "That measurements are two response times apart is checked only with their times and --response-time."
        yield Finding("spacing_not_checked", message, "PS-18 11.5.4")
    if len(values) < 2:
        return
    if is_constant(values):
        yield broken("no_variation", "The measurements are all the same. Record them to more places.", "PS-18 11.5.5")
    lod = level_of_detection(values, limits)
    yield Figures(mean_response=mean(values), sd=standard_deviation(values))
    if above(mean(values), lod * limits.lod_gas_multiple):
        message = f"The gas read over {limits.lod_gas_multiple:g} times this LOD. Check it against the estimated LOD."
        yield Finding("gas_too_strong", message, "PS-18 11.5.3.1")
    gas = mean(values)
    if path_length and cell_kelvin and stack_kelvin:
        yield Figures(lod_ppm_metres=lod)
        gas = at_the_site(gas, path_length, cell_kelvin, stack_kelvin, pressure_ratio or 1)
        lod = at_the_site(lod, path_length, cell_kelvin, stack_kelvin, pressure_ratio or 1)
    yield Figures(lod=lod)
    yield (detects := detects_the_standard("Level of detection", lod, standard, limits))
    if detects.status == "pass":
        # No estimate of the LOD can be above its limit; and a monitor that sees no gas shows no noise worth having.
        strongest = standard * limits.lod_percent / 100 * limits.lod_gas_multiple
        seen = between(gas, lod / max(limits.lod_deviations, 1), strongest, "ppmv")
        yield requirement("Mean response to the HCl", "PS-18 11.5.3", seen)


@dataclass(frozen=True)
class Step:
    """The means of the additions of one size. `rise` is the response less the native reading."""

    name: str
    addition: float
    response: float
    rise: float
    seen_percent: float
    greatest: float

    @classmethod
    def of(cls, name: str, tries: Sequence[Measured], lod: float) -> "Step":
        additions = [found.addition or 0 for found in tries]
        rises = [found.error + addition for found, addition in zip(tries, additions, strict=True)]
        seen = sum(at_least(rise, lod / 2) for rise in rises) / len(rises) * 100
        response = mean([found.addition_response or 0 for found in tries])
        return cls(name, mean(additions), response, mean(rises), seen, max(additions))


def detection(step: Step, lod: float) -> tuple[Criterion, ...]:
    """11.5.6.3 and 11.5.6.5: an addition is detected if its response, and the rise above the native HCl, reach the LOD.

    Eq. A4 credits a spike with the native HCl that it dilutes, so a monitor that never moves can reach the LOD by it.
    """
    return (
        criterion("Standard addition response", "PS-18 11.5.6.5", no_less_than(step.response, lod, "ppmv")),
        criterion("Mean rise above the native HCl", "PS-18 11.5.6.3", no_less_than(step.rise, lod, "ppmv")),
        criterion("Additions with a rise of half the LOD", "PS-18 11.5.6.3", more_than(step.seen_percent, 50, "%")),
    )


def _detected(step: Step, lod: float) -> bool:
    return all(item.status == "pass" for item in detection(step, lod))


@judged
def standard_addition_test(
    gases: Sequence[Addition],
    limits: Ps18Limits,
    *,
    lod: Positive,
    standard: Positive,
    span: Positive,
    system: Literal["spiking", "path"] = "spiking",
    **path: Unpack[Path],
) -> Parts:
    """Standard addition: the LOD verified in the field, or the detection level (SADL) that replaces it."""
    measured = [(gas, found) for gas, found in (yield from measure(gases, system, path, span, limits)) if gas.reference]
    yield requirement("Additions", "PS-18 11.5.6", no_less_than(len(measured), 1))
    yield from span_holds_the_standard(span, standard)
    if shifted := [gas for gas, _ in measured if not native_is_steady(gas, lod, limits)]:
        message = f"{at(shifted)}: the native HCl shifted by more than the addition. Repeat it when the HCl is steady."
        yield broken("native_shifted", message, "PS-18 A 8.2.7")
    steps, of = [], {id(gas): found for gas, found in measured}
    for name, tries in grouped((gas for gas, _ in measured), lambda gas: gas.step or "1").items():
        enough = no_less_than(len(tries), limits.addition_measurements)
        yield requirement(f"Additions in step {name}", "PS-18 11.5.6.1", enough)
        if len(by_standard(tries, lambda gas: of[id(gas)].addition or 0, _LIKE_ADDITIONS)) > 1:
            message = f"{at(tries)}: the additions differ in size. Make three of each, and number each size's step."
            yield broken("standards_mixed", message, "PS-18 11.5.6.1")
        steps.append(Step.of(name, [of[id(gas)] for gas in tries], lod))
    if not steps:
        return
    steps.sort(key=lambda step: step.addition)
    for step in steps:
        found_of_step = {"addition": step.addition, "addition_response": step.response, "rise": step.rise}
        yield Line("steps", step=step.name, **found_of_step, detected=_detected(step, lod))
    for gas, found in measured:
        yield Line(
            "additions",
            row=gas.row,
            **working(gas, found),
            addition=found.addition,
            addition_response=found.addition_response,
        )
    first = between(steps[0].greatest / lod, 0, limits.addition_lod_multiple, "× LOD")
    yield requirement("The least addition", "PS-18 11.5.6.1", first)
    # 11.5.6.5: the addition is raised until its response reaches the LOD, and then replaces the LOD.
    step = next((step for step in steps if _detected(step, lod)), steps[-1])
    yield from detection(step, lod)
    if _detected(step, lod):
        verified = step is steps[0]
        # The rule gives A8, the response, for a path's SADL; the addition is taken where that is greater.
        sadl = max(step.addition, step.response) if system == "path" else step.addition
        yield Figures(lod_verified=verified, sadl=sadl, detection_level=lod if verified else sadl)
        yield detects_the_standard("Verified LOD" if verified else "SADL", lod if verified else sadl, standard, limits)
        if above(step.rise, 2 * step.addition + lod):
            message = "The response rose by far more than was added. Check the gas, the flows and the calibration."
            yield Finding("response_too_large", message, "PS-18 A 8.2.7")


def response_time(timings: Sequence[Timing]) -> tuple[float, float, float]:
    """11.6.5: RT is the greater of the mean upscale and the mean downscale time."""
    upscale, downscale = mean([row.upscale for row in timings]), mean([row.downscale for row in timings])
    return upscale, downscale, max(upscale, downscale)


@judged
def response_time_test(timings: Sequence[ProcedureTiming], limits: Ps18Limits) -> Parts:
    """Response time (RT), in seconds, for the ME, LOD and standard addition procedures."""
    procedures = grouped(timings, lambda row: row.procedure.upper())
    for name, rows in procedures.items():
        yield requirement(
            f"Sets of data for the {name}-RT", "PS-18 11.6.5", no_less_than(len(rows), limits.response_time_sets)
        )
        upscale, downscale, seconds = response_time(rows)
        yield Line("procedures", procedure=name, upscale=upscale, downscale=downscale, response_time=seconds)
        if limits.response_seconds < float("inf"):
            yield criterion(f"{name}-RT", "Site limit", no_more_than(seconds, limits.response_seconds, "s"))
    if missing := [name for name in ("ME", "LOD", "SA") if name not in procedures]:
        yield Finding(
            "response_time_missing", f"Still to be determined: the RT for {', '.join(missing)}.", "PS-18 11.6"
        )
    if limits.response_seconds == float("inf"):
        message = "PS-18 sets no limit on response time, so a pass says only that the procedure was followed."
        yield Finding("no_limit", message, "PS-18 11.6", "note")
