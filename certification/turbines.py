"""40 CFR 60, Subparts GG and KKKK: a turbine's NOx at ISO conditions, and for each megawatt-hour."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

ISO_KELVIN, ISO_KILOPASCALS, ISO_HUMIDITY = 288.0, 101.3, 0.00633


def iso_factor(kelvin: ArrayLike, humidity: ArrayLike, kilopascals: ArrayLike) -> Floats:
    """60.335(b)(1): (Pr / Po)^0.5 · e^(19 (Ho − 0.00633)) · (288 / Ta)^1.53, with Ho in g of water per g of air.

    Po is the barometric pressure, which the rule accepts in place of the combustor's.

    >>> float(iso_factor(288, 0.00633, 101.3))
    1.0
    """
    pressure, temperature = np.divide(ISO_KILOPASCALS, kilopascals), np.divide(ISO_KELVIN, kelvin)
    factor: Floats = pressure**0.5 * np.exp(19 * np.subtract(humidity, ISO_HUMIDITY)) * temperature**1.53
    return factor


def per_megawatt_hour(rate: ArrayLike, heat_input: ArrayLike, megawatts: ArrayLike) -> Floats:
    """60.4350(f)(1): E = NOx · HI / P, from lb/mmBtu and mmBtu/h. An hour with no output has no such rate.

    >>> float(per_megawatt_hour(0.05, 1000, 100))
    0.5
    """
    return np.multiply(rate, heat_input) / np.where(np.greater(megawatts, 0), megawatts, np.nan)
