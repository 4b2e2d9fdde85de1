"""PS-18 11.2 to 11.4: an integrated-path monitor's beam intensity, temperature and pressure."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from certification.cems.ps18.limits import Ps18Limits
from certification.cems.results import (
    Comparison,
    Figures,
    Line,
    Parts,
    broken,
    criterion,
    judged,
    no_more_than,
    percent_of,
)
from certification.cems.rows import Positive, Row, at

PressureUnits = Literal["kPa", "inH2O", "inHg", "mmHg", "mbar", "psi"]
_COLDEST_KELVIN = 230
KILOPASCALS = {"kPa": 1, "inHg": 3.386389, "mmHg": 0.1333224, "mbar": 0.1, "psi": 6.894757}


@dataclass(frozen=True, kw_only=True)
class Attenuation(Row):
    """The beam's intensity and the response to a high-level gas, without and with attenuation."""

    full_intensity: Positive
    attenuated_intensity: Positive
    full_response: Positive
    attenuated_response: float


@dataclass(frozen=True, kw_only=True)
class Verification(Row):
    reference: float
    response: float


def percent_difference(row: Attenuation) -> float:
    """11.2.4: difference = (attenuated response − full response) / full response × 100."""
    return (row.attenuated_response - row.full_response) / row.full_response * 100


@judged
def beam_intensity_test(rows: Sequence[Attenuation], limits: Ps18Limits) -> Parts:
    """Beam intensity test, and the least intensity at which the monitor may then operate."""
    if clear := [row for row in rows if row.attenuated_intensity >= row.full_intensity]:
        yield broken(
            "not_attenuated", f"{at(clear)}: the attenuated intensity is not under the full one.", "PS-18 11.2.2"
        )
    least, all_passed = None, True
    for row in sorted(rows, key=lambda row: (-row.attenuated_intensity, -abs(percent_difference(row)))):
        difference = no_more_than(abs(percent_difference(row)), limits.beam_percent, "%")
        attenuation = 100 - row.attenuated_intensity / row.full_intensity * 100
        yield Line(
            "attenuations", row=row.row, attenuation_percent=attenuation, difference_percent=percent_difference(row)
        )
        yield criterion(f"Difference at an intensity of {row.attenuated_intensity:g}", "PS-18 13.6", difference)
        # 11.2.5: an intensity is established only if every brighter one passed too.
        all_passed = all_passed and difference.met
        least = row.attenuated_intensity if all_passed else least
    yield Figures(least_intensity=least)


def less_restrictive(row: Verification, percent: float, absolute: float, units: str) -> tuple[Comparison, Comparison]:
    """13.7 and 13.8: |measured − reference|, as it is or as a percentage of the reference: the less restrictive."""
    difference = abs(row.response - row.reference)
    return no_more_than(percent_of(difference, abs(row.reference)), percent, "%"), no_more_than(
        difference, absolute, units
    )


@judged
def temperature_verification(
    rows: Sequence[Verification], limits: Ps18Limits, *, units: Literal["C", "F", "K"]
) -> Parts:
    """Temperature measurement verification; also Procedure 6's yearly audit."""
    if cold := [row for row in rows if units == "K" and row.reference < _COLDEST_KELVIN]:
        yield broken("not_kelvin", f"{at(cold)}: too cold for a stack in kelvins. Correct --units.", "PS-18 11.3")
    absolute = limits.temperature_fahrenheit if units == "F" else limits.temperature_celsius
    for row in rows:
        either = less_restrictive(row, limits.temperature_percent, absolute, units if units == "K" else f"°{units}")
        yield criterion(f"Difference at {row.reference:g} {either[1].units}", "PS-18 13.7", *either)


@judged
def pressure_verification(rows: Sequence[Verification], limits: Ps18Limits, *, units: PressureUnits) -> Parts:
    """Pressure measurement verification; also Procedure 6's yearly audit."""
    absolute = limits.pressure_inches_of_water if units == "inH2O" else limits.pressure_kpa / KILOPASCALS[units]
    for row in rows:
        either = less_restrictive(row, limits.pressure_percent, absolute, units)
        yield criterion(f"Difference at {row.reference:g} {units}", "PS-18 13.8", *either)
