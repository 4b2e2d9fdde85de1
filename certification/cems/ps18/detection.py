"""PS-18 11.1, 11.5 and 11.6: interference, the level of detection, and response time."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from typing import Literal, Unpack

from certification.cems.ps18.calibration import Whole
from certification.cems.ps18.gases import OF_SPAN, Injection, Path, measure, working
from certification.cems.ps18.limits import Ps18Limits
from certification.cems.results import (
    Comparison,
    Criterion,
    Figures,
    Line,
    Parts,
    between,
    broken,
    criterion,
    judged,
    no_less_than,
    no_more_than,
    requirement,
)
from certification.cems.rows import Kelvin, Positive, Row, Timing, grouped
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
    yield criterion("Total interference", "PS-18 13.5.1", *interference_allowed(total, percent, span, lod, limits))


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
    if response_time and len(times) == len(values) > 1:
        shortest = min((later - earlier).total_seconds() for earlier, later in pairwise(times))
        apart = no_less_than(shortest, limits.lod_response_times_apart * response_time, "s")
        yield requirement("Shortest time between measurements", "PS-18 11.5.4", apart)
    else:
        message = "That measurements are two response times apart is checked only with their times and --response-time."
        yield Finding("spacing_not_checked", message, "PS-18 11.5.4", "note")
    if len(values) < 2:
        return
    if is_constant(values):
        yield broken("no_variation", "The measurements are all the same. Record them to more places.", "PS-18 11.5.5")
    lod = level_of_detection(values, limits)
    yield Figures(mean_response=mean(values), sd=standard_deviation(values))
    if above(mean(values), lod * limits.lod_gas_multiple):
        message = f"The gas read over {limits.lod_gas_multiple:g} times this LOD. Check it against the estimated LOD."
        yield Finding("gas_too_strong", message, "PS-18 11.5.3.1")
    if path_length and cell_kelvin and stack_kelvin:
        yield Figures(lod_ppm_metres=lod)
        lod = at_the_site(lod, path_length, cell_kelvin, stack_kelvin, pressure_ratio or 1)
    yield Figures(lod=lod)
    yield detects_the_standard("Level of detection", lod, standard, limits)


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
    steps = []
    for step in dict.fromkeys(gas.step for gas, _ in measured):
        tries = [found for gas, found in measured if gas.step == step]
        enough = no_less_than(len(tries), limits.addition_measurements)
        yield requirement(f"Additions in step {step or 1}", "PS-18 11.5.6.1", enough)
        steps.append((mean([t.addition or 0 for t in tries]), mean([t.addition_response or 0 for t in tries]), step))
    if not steps:
        return
    steps.sort(key=lambda step: step[0])
    for addition, response, step in steps:
        yield Line(
            "steps", step=step or "1", addition=addition, addition_response=response, detected=at_least(response, lod)
        )
    for gas, found in measured:
        yield Line(
            "additions",
            row=gas.row,
            **working(gas, found),
            addition=found.addition,
            addition_response=found.addition_response,
        )
    first = between(steps[0][0] / lod, 0, limits.addition_lod_multiple, "× LOD")
    yield requirement("The least addition", "PS-18 11.5.6.1", first)
    # 11.5.6.5: the addition is raised until its response reaches the LOD, and then replaces the LOD.
    addition, response, _ = next((step for step in steps if at_least(step[1], lod)), steps[-1])
    yield criterion("Standard addition response", "PS-18 11.5.6.5", no_less_than(response, lod, "ppmv"))
    if at_least(response, lod):
        verified = at_least(steps[0][1], lod)
        # The rule gives A8, the response, for a path's SADL; the addition is taken where that is greater.
        sadl = max(addition, response) if system == "path" else addition
        yield Figures(lod_verified=verified, sadl=sadl, detection_level=lod if verified else sadl)
        yield detects_the_standard("Verified LOD" if verified else "SADL", lod if verified else sadl, standard, limits)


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
