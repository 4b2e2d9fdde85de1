"""PS-18 12.3, 12.4 and appendix A: one injection of reference gas, in each of the three ways to make it.

`extractive` floods the probe, `spiking` adds a little gas to the sample, and `path` puts a cell in the beam.
"""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypedDict, TypeVar

from certification.cems.ps18.limits import Ps18Limits
from certification.cems.results import Criterion, between, broken, more_than, no_more_than, requirement
from certification.cems.rows import Kelvin, NotNegative, Positive, Row, at
from certification.comparing import above
from certification.findings import Finding, OptionsError
from certification.statistics import mean

System = Literal["extractive", "spiking", "path"]
Level = Literal["zero", "low", "mid", "high"]
OF_SPAN = "% of span"


@dataclass(frozen=True, kw_only=True)
class Injection(Row):
    """`reference` is the gas's certified value, and 0 for zero gas."""

    reference: NotNegative
    response: float
    native_before: float | None = None
    native_after: float | None = None
    spike_flow: Positive | None = None
    probe_flow: Positive | None = None
    tracer_gas: Positive | None = None
    tracer_spiked: Positive | None = None
    tracer_native: NotNegative | None = None
    cell_kelvin: Kelvin | None = None
    stack_kelvin: Kelvin | None = None
    cell_pressure: Positive | None = None
    stack_pressure: Positive | None = None


class Path(TypedDict, total=False):
    """An integrated-path monitor's lengths, in any one unit, and its line strength factor."""

    cell_length: Positive
    path_length: Positive
    lsf: Positive


@dataclass(frozen=True)
class Measured:
    """An injection in ppmv. `expected` decides its level; `error` is the response less what it should be.

    One that is not `sound` broke a rule of procedure: it can show that the monitor fails, but never that it passes.
    """

    expected: float
    error: float
    native: float | None = None
    dilution: float | None = None
    addition: float | None = None
    addition_response: float | None = None
    sound: bool = True


G = TypeVar("G", bound=Injection)
_NATIVE = ("native_before", "native_after")
_SPIKING = ("spike_flow", "probe_flow", "tracer_gas", "tracer_spiked", "tracer_native")
_CELL = ("cell_kelvin", "stack_kelvin", "cell_pressure", "stack_pressure")


def native_concentration(gas: Injection) -> float:
    """Eq. 5: MNb = (native before + native after) / 2."""
    return mean([value for value in (gas.native_before, gas.native_after) if value is not None] or [0])


def equivalent_concentration(gas: Injection, path: Path) -> float:
    """Eq. 4: Ceff = C × (cell length / path length) × (stack T / cell T) × LSF, × (cell P / stack P) if given."""
    temperatures = (gas.stack_kelvin or 1) / (gas.cell_kelvin or 1)
    pressures = (gas.cell_pressure or 1) / (gas.stack_pressure or 1)
    return gas.reference * path["cell_length"] / path["path_length"] * temperatures * pressures * path["lsf"]


def dilution_factor(gas: Injection) -> float | None:
    """Eq. A1 to A3: DF = spike flow / probe flow; or of a tracer, (spiked − native) / (in the spike gas − native)."""
    if gas.spike_flow and gas.probe_flow:
        return gas.spike_flow / gas.probe_flow
    native = gas.tracer_native or 0
    if gas.tracer_gas and gas.tracer_spiked and min(gas.tracer_gas, gas.tracer_spiked) > native:
        return (gas.tracer_spiked - native) / (gas.tracer_gas - native)
    return None


def flooded(gas: Injection) -> Measured:
    """Eq. 3A and 3B: error = response − C, for an extractive CEMS."""
    return Measured(gas.reference, gas.response - gas.reference)


def spiked(gas: Injection) -> Measured:
    """Eq. A4, A5 and A7: SAR = response − (1 − DF) × native; ESA = DF × (C − native); DSE = response − native − ESA."""
    native, dilution = native_concentration(gas), dilution_factor(gas) or 0
    addition = dilution * (gas.reference - native)
    response = gas.response - (1 - dilution) * native
    return Measured(native + addition, gas.response - native - addition, native, dilution, addition, response)


def in_the_path(gas: Injection, path: Path) -> Measured:
    """Eq. A8, 6A and 6B: SAR = response − MNb; error = SAR − Ceff, for an integrated-path CEMS."""
    native, addition = native_concentration(gas), equivalent_concentration(gas, path)
    return Measured(addition, gas.response - native - addition, native, None, addition, gas.response - native)


def level_of(expected: float, span: float, limits: Ps18Limits, levels: Sequence[Level]) -> Level | None:
    """Table 4: low-level gas is 20 to 30 % of span, mid-level 50 to 60 %, and high-level 80 to 100 %."""
    for level in levels:
        ends = (0, 0) if level == "zero" else (getattr(limits, f"{level}_gas_{end}") for end in ("from", "to"))
        low, high = ends
        if between(expected / span * 100, low, high).met:
            return level
    return None


def native_shift(gas: Injection) -> float:
    return 0 if gas.native_before is None or gas.native_after is None else abs(gas.native_after - gas.native_before)


def _worked_out(gas: Injection, system: System, path: Path) -> Measured | None:
    """None where too much is missing to say what the response should have been."""
    has_native = gas.native_before is not None or gas.native_after is not None
    if system == "path":
        complete = gas.reference == 0 or (has_native and gas.cell_kelvin and gas.stack_kelvin)
        return in_the_path(gas, path) if complete else None
    if system == "spiking" and gas.reference > 0:
        return spiked(gas) if has_native and dilution_factor(gas) else None
    return None if gas.reference and (dilution_factor(gas) or gas.cell_kelvin) else flooded(gas)


def _faults(gas: Injection, system: System) -> Iterator[str]:
    def given(*names: str) -> list[str]:
        return [name for name in names if getattr(gas, name) is not None]

    others = {"extractive": (*_NATIVE, *_SPIKING, *_CELL), "spiking": _CELL, "path": _SPIKING}[system]
    if stray := given(*others):
        yield f"--system {system} does not use {', '.join(stray)}. Correct --system, or remove those columns"
    if gas.reference == 0 or system == "extractive":
        return
    needed = _NATIVE if system == "spiking" else (*_NATIVE, "cell_kelvin", "stack_kelvin")
    if missing := [name for name in needed if not given(name)]:
        yield f"--system {system} needs {' and '.join(missing)}"
    if system == "path" and len(given("cell_pressure", "stack_pressure")) == 1:
        yield "give both cell_pressure and stack_pressure, or neither"
    if system == "spiking" and dilution_factor(gas) is None:
        yield "a spike needs spike_flow and probe_flow, or tracer_gas and tracer_spiked above any tracer_native"


def _spike_rules(
    measured: Sequence[tuple[Injection, Measured]], span: float, limits: Ps18Limits, least_spike: float
) -> Iterator[Criterion]:
    if not (spikes := [found for _, found in measured if found.dilution is not None]):
        return
    flow = no_more_than(max(found.dilution or 0 for found in spikes) * 100, limits.spike_flow_percent, "%")
    yield requirement("Greatest share of spike gas in the flow", "PS-18 A 8.2.2", flow)
    total = no_more_than(max(found.expected for found in spikes) / span * 100, limits.spiked_span_percent, OF_SPAN)
    yield requirement("Greatest spiked concentration", "PS-18 A 8.1.3", total)
    added = more_than(min(found.addition or 0 for found in spikes) / span * 100, least_spike, OF_SPAN)
    yield requirement("Least that a spike adds to the native HCl", "PS-18 A 8.1.1", added)
    shift = max(native_shift(gas) for gas, found in measured if found.dilution is not None) / span * 100
    steady = no_more_than(shift, limits.native_shift_percent, OF_SPAN)
    yield requirement("Greatest shift of the native HCl during a spike", "PS-18 A 8.2.7", steady)


def measure(
    gases: Sequence[G], system: System, path: Path, span: float, limits: Ps18Limits, least_spike: float = 0
) -> Generator[Criterion | Finding, None, list[tuple[G, Measured]]]:
    """Yields what the procedure requires of the injections, and returns those that can be worked out.

    `least_spike` is the error that the test allows, in percent of span. A dead monitor would pass a smaller spike.
    """
    flags = {name: f"--{name.replace('_', '-')}" for name in Path.__annotations__}
    if system == "path" and (missing := [flag for name, flag in flags.items() if name not in path]):
        raise OptionsError([f"--system path needs {', '.join(missing)}."])
    if system != "path" and path:
        raise OptionsError(
            [f"{', '.join(flags[name] for name in path)}: only for an integrated path. Add --system path."]
        )
    faults: dict[str, list[G]] = {}
    measured = []
    for gas in gases:
        for fault in (flaws := list(_faults(gas, system))):
            faults.setdefault(fault.replace("_", " "), []).append(gas)
        if found := _worked_out(gas, system, path):
            rules = _spike_rules([(gas, found)], span, limits, least_spike)
            measured.append((gas, replace(found, sound=not flaws and all(rule.status == "pass" for rule in rules))))
    for fault, rows in faults.items():
        yield broken("incomplete_injection", f"{at(rows)}: {fault}.", "PS-18 11.7")
    yield from _spike_rules(measured, span, limits, least_spike)
    if any(gas.cell_pressure for gas, _ in measured):
        message = "11.7.3.4 corrects for pressure, and Eq. 4 as printed in 2015 does not; that term is unchecked."
        yield Finding("unchecked_equation", message, "PS-18 12.4.1", "note")
    return measured


def measure_at_levels(
    gases: Sequence[G],
    system: System,
    path: Path,
    span: float,
    limits: Ps18Limits,
    levels: Sequence[Level],
    least_spike: float,
) -> Generator[Criterion | Finding, None, list[tuple[G, Level | None, Measured]]]:
    """As `measure`, for a test whose gases must each be in a range of Table 4. One that is not has no level."""
    placed, outside = [], []
    for gas, found in (yield from measure(gases, system, path, span, limits, least_spike)):
        level = level_of(found.expected, span, limits, levels)
        placed.append((gas, level, found if level else replace(found, sound=False)))
        outside += [] if level else [(gas, found.expected / span * 100)]
    if outside:
        message = (
            f"{at(gas for gas, _ in outside)}: the gas ({outside[0][1]:.4g} % of span in the first) is at none of this "
            f"test's levels: {', '.join(levels)}. Check --span, and write zero gas as 0."
        )
        yield broken("gas_outside_range", message, "PS-18 Table 4")
    return placed


def span_holds_the_standard(span: float, standard: float) -> Iterator[Finding]:
    """3.21: the span is about twice the emission limit, so a limit above it is in other units."""
    if above(standard, span):
        message = f"The emission limit, {standard:g}, is above the span of {span:g} ppmv. Give both in ppmv."
        yield broken("standard_out_of_scale", message, "PS-18 3.21")
    elif above(span, 2 * standard + 10):
        message = f"The span is far more than twice the emission limit. Confirm that the permit sets it at {span:g}."
        yield Finding("span_is_wide", message, "PS-18 3.21")


def working(gas: Injection, found: Measured) -> dict[str, object]:
    """The cells of an injection's line in a table of results."""
    return {
        "reference": gas.reference,
        "native": found.native,
        "dilution": found.dilution,
        "expected": found.expected,
        "response": gas.response,
        "error": found.error,
    }
