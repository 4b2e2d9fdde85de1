"""Emission units, and what a ppm threshold is in each."""

import re

PPM = "ppm"
LB_PER_MMBTU = "lb/mmBtu"
PERCENT = "percent"

# Litres a mole: mg/Nm3 is at 0 °C, mg/dscm at 20 °C.
MOLAR_VOLUME = {"mg/Nm3": 22.414, "mg/dscm": 24.055}
# Grams a mole; NOx counts as NO2.
MOLAR_MASS = {"NOx": 46.01, "CO": 28.01, "SO2": 64.07}
DILUENTS = ("O2", "CO2")

_SPELLINGS = {
    PPM: ("ppm", "ppmv", "ppmvd", "ppmd", "ppmdv"),
    LB_PER_MMBTU: ("lb/mmbtu", "lbs/mmbtu"),
    PERCENT: ("percent", "%", "pct", "vol%", "%vol"),
    "mg/Nm3": ("mg/nm3", "mg/nm³"),
    "mg/dscm": ("mg/dscm",),
}
_CORRECTION = re.compile(r"[\s,(]*(?:@|at|corr\w*\.? to)\s*\d+(?:\.\d+)?\s*%?\s*C?O[2₂]\)?\s*$", re.IGNORECASE)


def canonical_units(units: str) -> str:
    """Our spelling of a known unit; any other comes back as written.

    >>> canonical_units("LBS/mm Btu")
    'lb/mmBtu'
    """
    key = units.lower().replace(" ", "")
    return next((name for name, spellings in _SPELLINGS.items() if key in spellings), units.strip())


def base_units(units: str) -> str:
    """The units without their correction to a diluent, which changes no limit (PS-16 3.6).

    >>> base_units("ppmvd @ 15% O2"), base_units("lb/h")
    ('ppm', 'lb/h')
    """
    return canonical_units(_CORRECTION.sub("", units))


def correction_in(units: str) -> float | None:
    """The percentage of diluent to which the units are corrected, where they say.

    >>> correction_in("ppmvd @ 15% O2"), correction_in("ppm")
    (15.0, None)
    """
    stated = _CORRECTION.search(units)
    return float(re.findall(r"\d+(?:\.\d+)?", stated[0])[0]) if stated else None


def basis_of(units: str) -> tuple[float, str] | None:
    """The percentage and the diluent to which the units are corrected, where they say.

    >>> basis_of("ppm at 12 % CO2")
    (12.0, 'CO2')
    """
    stated, percent = _CORRECTION.search(units), correction_in(units)
    if not stated or percent is None:
        return None
    return percent, "CO2" if re.search("CO[2₂]", stated[0], re.IGNORECASE) else "O2"


def canonical_pollutant(name: str) -> str:
    key = name.strip().upper()
    return next((gas for gas in (*MOLAR_MASS, *DILUENTS) if gas.upper() == key), name.strip())


def gas_named_in(tag: str) -> str | None:
    """The gas that a column's name begins with or holds as a word.

    >>> gas_named_in("Stack_NOX_ppm"), gas_named_in("CO @15% O2"), gas_named_in("Cooling")
    ('NOx', 'CO', None)
    """
    gases = [canonical_pollutant(word) for word in re.split(r"[^A-Za-z0-9]+", tag)]
    return next((gas for gas in gases if gas in MOLAR_MASS or gas in DILUENTS), None)


def one_ppm(units: str, pollutant: str | None) -> float | None:
    """1 ppm in these units, or None where they are not a pollutant concentration.

    >>> round(one_ppm("mg/Nm3", "NOx"), 4)
    2.0527
    """
    units = base_units(units)
    if units == PPM:
        return 1.0
    if units in MOLAR_VOLUME and pollutant in MOLAR_MASS:
        return MOLAR_MASS[pollutant] / MOLAR_VOLUME[units]
    return None
