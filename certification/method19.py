"""EPA Method 19: from a dry concentration to an emission rate, and to a reference O2.

The equations and factors are from EPA's checking software and summaries, not the published text [second].
Every function takes numbers or arrays; a concentration is in ppm and a diluent in percent, both dry.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

O2_IN_AIR = 20.9
# lb/scf for 1 ppm. CO is not in the method's table: its molar mass over 385.3 scf a pound-mole.
POUNDS_PER_SCF = {"NOx": 1.194e-7, "SO2": 1.660e-7, "CO": 7.27e-8}
# Fd for O2 in dscf/mmBtu, and Fc for CO2 in scf/mmBtu.
F_FACTORS = {
    "natural gas": {"O2": 8710.0, "CO2": 1040.0},
    "propane": {"O2": 8710.0, "CO2": 1190.0},
    "butane": {"O2": 8710.0, "CO2": 1250.0},
    "oil": {"O2": 9190.0, "CO2": 1420.0},
    "bituminous": {"O2": 9780.0, "CO2": 1800.0},
    "anthracite": {"O2": 10100.0, "CO2": 1970.0},
    "subbituminous": {"O2": 9820.0, "CO2": 1840.0},
    "lignite": {"O2": 9860.0, "CO2": 1910.0},
    "petroleum coke": {"O2": 9830.0, "CO2": 1850.0},
    "bark": {"O2": 9600.0, "CO2": 1920.0},
    "wood": {"O2": 9240.0, "CO2": 1830.0},
}


def _positive(values: ArrayLike) -> Floats:
    """Stack gas that is all air has no emission rate."""
    return np.where(np.greater(values, 0), values, np.nan)


def rate_by_o2(ppm: ArrayLike, o2: ArrayLike, gas: str, fd: ArrayLike) -> Floats:
    """lb/mmBtu = K · ppm · Fd · 20.9 / (20.9 − O2).

    >>> round(float(rate_by_o2(30, 3, "NOx", 8710)), 4)
    0.0364
    """
    return POUNDS_PER_SCF[gas] * np.multiply(ppm, fd) * O2_IN_AIR / _positive(np.subtract(O2_IN_AIR, o2))


def rate_by_co2(ppm: ArrayLike, co2: ArrayLike, gas: str, fc: ArrayLike) -> Floats:
    """lb/mmBtu = K · ppm · Fc · 100 / CO2."""
    return POUNDS_PER_SCF[gas] * np.multiply(ppm, fc) * 100 / _positive(co2)


def at_reference_o2(concentration: ArrayLike, o2: ArrayLike, reference: float) -> Floats:
    """C · (20.9 − reference) / (20.9 − O2), in the concentration's own units."""
    return np.multiply(concentration, O2_IN_AIR - reference) / _positive(np.subtract(O2_IN_AIR, o2))


def mass_rate(ppm: ArrayLike, gas: str, dry_flow: ArrayLike) -> Floats:
    """lb/h = K · ppm · the stack's flow in dscf/h."""
    return POUNDS_PER_SCF[gas] * np.multiply(ppm, dry_flow)
