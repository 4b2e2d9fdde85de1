"""PS-1 7, 12.1, 12.2, 12.7 and 12.8: attenuators, path lengths and wavelengths. Opacities are in percent."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, TypedDict, Unpack, get_args

from certification.cems.ps1.limits import Ps1Limits
from certification.cems.results import (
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
from certification.cems.rows import NotNegative, Opacity, OpacityLimit, Positive, Row, at, listed
from certification.comparing import at_most, below, equal
from certification.findings import Finding, OptionsError
from certification.statistics import mean

Level = Literal["low", "mid", "high"]
LEVELS: tuple[Level, ...] = get_args(Level)
OPACITY = "% opacity"
# 7.2(i): primary filters of 90, 70 and 50 % transmittance. Each stands for the opacities that are nearest to it.
NOMINAL_OPACITIES = (10, 30, 50)
SRM_FILTERS = 3
# Table 1-1, from 380 to 780 nm. The rule prints 710 nm as 720, and its factors sum to 100,045, not 100,000.
EYE_RESPONSE = dict(
    zip(
        range(380, 781, 10),
        (
            *(0, 0, 2, 9, 37, 122, 262, 443, 694, 1058, 1618, 2358, 3401, 4833, 6462, 7934, 9194, 9832, 9841, 9147),
            *(7992, 6627, 5316, 4176, 3153, 2190, 1443, 886, 504, 259, 134, 62, 29, 14, 6, 3, 2, 1, 1, 0, 0),
        ),
        strict=True,
    )
)


class Paths(TypedDict, total=False):
    """L1 and L2, in any one unit. With neither, they are equal."""

    monitor_path: Positive
    outlet_path: Positive


@dataclass(frozen=True, kw_only=True)
class Attenuator(Row):
    level: Level
    attenuator: Opacity


@dataclass(frozen=True, kw_only=True)
class Observed(Row):
    opacity: Opacity


@dataclass(frozen=True, kw_only=True)
class Scan(Row):
    """Percent transmittance at one wavelength: the blank, the tested filter two to four times, and the blank again."""

    wavelength: Positive
    blank_1: Positive
    filter_1: NotNegative
    filter_2: NotNegative
    filter_3: NotNegative | None = None
    filter_4: NotNegative | None = None
    blank_2: Positive


@dataclass(frozen=True, kw_only=True)
class Determination(Row):
    reference: Positive
    response: NotNegative


@dataclass(frozen=True, kw_only=True)
class FilterReading(Row):
    """A primary filter has its certified opacity as `reference`; a secondary attenuator has none."""

    name: str | None = None
    reference: Opacity | None
    response: Opacity


@dataclass(frozen=True, kw_only=True)
class SpectralResponse(Row):
    wavelength: Positive
    response: NotNegative


def path_ratio(paths: Paths) -> float:
    if len(paths) == 1:
        raise OptionsError(["Give both --monitor-path and --outlet-path, or neither where they are equal."])
    return paths["outlet_path"] / paths["monitor_path"] if paths else 1.0


def at_the_outlet(opacity: float, ratio: float) -> float:
    """Eq. 1-1 and 1-7: Op2 = 1 − (1 − Op1) ^ (L2 / L1), from the monitor's path L1 to the outlet's L2."""
    return opacity if ratio == 1 else 100 * (1 - (1 - min(opacity, 100) / 100) ** ratio)


def optical_density(opacity: float) -> float:
    """Eq. 1-8: OD2 = L2 / L1 × OD1, where OD = −log(1 − Op)."""
    return -math.log10(1 - opacity / 100) + 0.0


def attenuator_range(level: Level, standard: float, limits: Ps1Limits) -> tuple[float, float]:
    """8.1(3)(ii): the opacities at the outlet that ASTM D 6216 asks of an attenuator, by the opacity standard."""
    name = f"strict_{level}" if below(standard, limits.strict_standard_under) else level
    return getattr(limits, f"{name}_from"), getattr(limits, f"{name}_to")


def all_three_levels(rows: Sequence[Attenuator], clause: str) -> Parts:
    yield requirement("Levels (low, mid, high)", clause, no_less_than(len({row.level for row in rows}), len(LEVELS)))


@judged
def attenuator_values(
    rows: Sequence[Attenuator], limits: Ps1Limits, *, standard: OpacityLimit, **paths: Unpack[Paths]
) -> Parts:
    """Attenuator values corrected to the outlet, and the values to order for each level."""
    ratio = path_ratio(paths)
    yield from all_three_levels(rows, "PS-1 6.2")
    for row in rows:
        corrected, (low, high) = at_the_outlet(row.attenuator, ratio), attenuator_range(row.level, standard, limits)
        wanted = {"order_from": at_the_outlet(low, 1 / ratio), "order_to": at_the_outlet(high, 1 / ratio)}
        yield Line("attenuators", level=row.level, attenuator=row.attenuator, at_outlet=corrected, **wanted)
        yield criterion(
            f"The {row.level} attenuator at the outlet", "PS-1 8.1(3)(ii)", between(corrected, low, high, OPACITY)
        )


@judged
def path_length_conversion(
    rows: Sequence[Observed], limits: Ps1Limits, *, monitor_path: Positive, outlet_path: Positive
) -> Parts:
    """Opacity and optical density converted from the monitor's path length to the outlet's."""
    ratio = outlet_path / monitor_path
    yield Figures(path_ratio=ratio)
    yield requirement("Opacities converted", "PS-1 12.7", no_less_than(len(rows), 1))
    for row in rows:
        density = optical_density(row.opacity)
        outlet = at_the_outlet(row.opacity, ratio)
        yield Line(
            "opacities", opacity=row.opacity, density=density, at_outlet=outlet, density_at_outlet=ratio * density
        )
    yield Finding(
        "no_limit", "This is a conversion with no limit: a pass says only that it was made.", "PS-1 12.7", "note"
    )


def _filter_values(scan: Scan) -> list[float]:
    return [value for value in (scan.filter_1, scan.filter_2, scan.filter_3, scan.filter_4) if value is not None]


def corrected_transmittance(scan: Scan) -> float:
    """7.1(2)(iii): T = mean transmittance of the tested filter / mean transmittance of the blank."""
    return mean(_filter_values(scan)) / mean([scan.blank_1, scan.blank_2])


def luminous_transmittance(scans: Sequence[Scan]) -> float:
    """Eq. 1-2: LT = Σ (T × the weighting factor of Table 1-1) / Σ factors."""
    weighted = math.fsum(corrected_transmittance(scan) * EYE_RESPONSE[round(scan.wavelength)] for scan in scans)
    return weighted / sum(EYE_RESPONSE.values())


@judged
def primary_attenuator(scans: Sequence[Scan], limits: Ps1Limits) -> Parts:
    """Luminous transmittance of a primary attenuator, from its scan at 380 to 780 nm."""
    clause, scanned = "PS-1 7.1(2)(ii)", [scan.wavelength for scan in scans]
    weighted = [scan for scan in scans if scan.wavelength in EYE_RESPONSE]
    if others := [scan for scan in scans if scan.wavelength not in EYE_RESPONSE]:
        yield Finding("not_weighted", f"{at(others)}: Table 1-1 has no factor for this wavelength.", clause, "note")
    if wrong := [nm for nm in EYE_RESPONSE if scanned.count(nm) != 1]:
        yield broken("scan_incomplete", f"The scan needs one row at each 10 nm; see {listed(wrong)} nm.", clause)
        return
    if max(scan.blank_1 for scan in weighted) < 2:
        yield broken("not_percent", "The blank reads about 1, not 100. Give transmittance in percent.", clause)
    spread = max(max(_filter_values(scan)) - min(_filter_values(scan)) for scan in weighted)
    yield criterion(
        "Greatest difference between scans", clause, no_more_than(spread, limits.scan_percent, "% transmittance")
    )
    transmittance = luminous_transmittance(weighted) * 100
    yield requirement("The filter, against the blank", clause, no_more_than(transmittance, 100, "%"))
    yield Figures(luminous_transmittance_percent=transmittance, opacity=100 - transmittance)
    for scan in weighted:
        factor = EYE_RESPONSE[round(scan.wavelength)]
        yield Line(
            "scan",
            wavelength=round(scan.wavelength),
            transmittance_percent=corrected_transmittance(scan) * 100,
            factor=factor,
        )


def srm_difference(row: Determination) -> float:
    """7.1(2)(i): difference = (response − NIST's value) / NIST's value × 100."""
    return (row.response - row.reference) / row.reference * 100


@judged
def spectrophotometer_check(rows: Sequence[Determination], limits: Ps1Limits) -> Parts:
    """The spectrophotometer against NIST SRM 930D: three filters at five wavelengths."""
    clause, differences = "PS-1 7.1(2)(i)", [abs(srm_difference(row)) for row in rows]
    yield requirement("Determinations", clause, no_less_than(len(rows), limits.srm_determinations))
    different = no_less_than(len({row.reference for row in rows}), SRM_FILTERS)
    yield requirement("Different certified values", clause, different)
    for row in rows:
        yield Line(
            "determinations", reference=row.reference, response=row.response, difference_percent=srm_difference(row)
        )
    close = sum(at_most(difference, limits.srm_close_percent) for difference in differences)
    name = f"Differences within {limits.srm_close_percent:g} % ({close} of {len(rows)})"
    yield criterion(name, clause, no_less_than(close / len(rows) * 100, limits.srm_close_share_percent, "%"))
    yield criterion("Greatest difference", clause, no_more_than(max(differences), limits.srm_percent, "%"))


def slope_through_zero(primaries: Sequence[tuple[float, float]]) -> float:
    """7.2: slope = Σ (certified × reading) / Σ certified²; a secondary attenuator's opacity = its reading / slope."""
    return math.fsum(x * y for x, y in primaries) / math.fsum(x * x for x, _ in primaries)


@judged
def secondary_attenuators(rows: Sequence[FilterReading], limits: Ps1Limits) -> Parts:
    """Secondary attenuators, on a laboratory transmissometer calibrated with primary filters."""
    clause = "PS-1 7.2(i)"
    primaries = [(row.reference, row.response) for row in rows if row.reference is not None and row.reference > 1e-6]
    filters = len({min(NOMINAL_OPACITIES, key=lambda near: abs(near - certified)) for certified, _ in primaries})
    filters = len({certified for certified, _ in primaries}) if filters == len(NOMINAL_OPACITIES) else filters
    yield requirement(
        "Primary filters, near 10, 30 and 50 % opacity", clause, no_less_than(filters, max(limits.primary_filters, 1))
    )
    if not primaries:
        return
    slope = slope_through_zero(primaries)
    deviation = max(abs(reading - slope * certified) for certified, reading in primaries)
    criteria = (
        criterion("Slope", clause, between(slope, limits.slope_from, limits.slope_to)),
        criterion("Greatest deviation from the line", clause, no_more_than(deviation, limits.line_percent, OPACITY)),
    )
    yield Figures(slope=slope)
    yield from criteria
    if slope and filters >= limits.primary_filters and all(item.status == "pass" for item in criteria):
        for row in (row for row in rows if row.reference is None):
            yield Line(
                "attenuators", name=row.name or f"row {row.row}", response=row.response, opacity=row.response / slope
            )


def mean_response_wavelength(rows: Sequence[SpectralResponse]) -> float:
    """Eq. 1-9: L = Σ (wavelength × response) / Σ response."""
    return math.fsum(row.wavelength * row.response for row in rows) / math.fsum(row.response for row in rows)


@judged
def spectral_response(rows: Sequence[SpectralResponse], limits: Ps1Limits) -> Parts:
    """Mean response wavelength, in nm."""
    rows = sorted(rows, key=lambda row: row.wavelength)
    steps = [b.wavelength - a.wavelength for a, b in pairwise(rows)]
    if not steps or not min(steps) or not equal(min(steps), max(steps)) or not any(row.response for row in rows):
        yield broken("uneven_wavelengths", "Give a response, not all zero, at evenly spaced wavelengths.", "PS-1 12.8")
        return
    yield requirement("Interval", "PS-1 12.8", no_more_than(steps[0], limits.wavelength_step, "nm"))
    if max(rows[0].response, rows[-1].response) > max(row.response for row in rows) / 2:
        message = "The response is still above half its peak where the scan ends. Scan the whole curve."
        yield broken("curve_cut_off", message, "PS-1 12.8")
    wavelength = mean_response_wavelength(rows)
    yield Figures(mean_wavelength=wavelength, peak_wavelength=max(rows, key=lambda row: row.response).wavelength)
    yield criterion(
        "Mean response wavelength", "PS-1 13.1", between(wavelength, limits.wavelength_from, limits.wavelength_to, "nm")
    )
