"""The units of a weather column, stated or told from its values, and the weather that a year may bring."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from pems.base.arrays import Floats
from pems.reading.units import exact_conversion, split_heading
from pems.roles.vocabulary import topics_of, words_of
from pems.settings.roles import Role

Measure = Literal["temperature", "pressure", "relative_humidity", "dew_point", "wet_bulb", "specific_humidity"]

# For each measure: the units that it may be logged in, the likeliest first, and what is possible in the standard unit.
_DEGREES = ("degC", "degF", "K", "degR")
_SCALES: dict[Measure, tuple[tuple[str, ...], float, float]] = {
    "temperature": (_DEGREES, -55, 55),
    "dew_point": (_DEGREES, -60, 33),
    "wet_bulb": (_DEGREES, -55, 35),
    "pressure": (("mbar", "kPa", "Pa", "bar", "psia", "inHg", "mmHg", "inH2O", "MPa"), 740, 1090),
    "relative_humidity": (("fraction", "%"), 0, 110),
    "specific_humidity": (("kg/kg", "g/kg", "gr/lb"), 0, 0.04),
}
_TO_STANDARD = {
    "fraction": 100.0,
    "%": 1.0,
    "kg/kg": 1.0,
    "lb/lb": 1.0,
    "g/kg": 1e-3,
    "gr/lb": 1 / 7000,
    "g/m3": 1 / 1200,
}
# A temperate climate. An applicant with a harsher one states its range. A saturated probe reads a little over 100 %.
_YEAR: dict[Measure, tuple[float, float]] = {
    "temperature": (-25, 45),
    "dew_point": (-30, 28),
    "wet_bulb": (-25, 31),
    "relative_humidity": (1, 101),
    "specific_humidity": (0.0002, 0.025),
}
_PRESSURE_SWING = 0.04


@dataclass(frozen=True)
class Gauge:
    """What a weather column measures, and in which `units`.

    `scale` times a reading, plus `offset`, is in °C, mbar, percent of relative humidity or kg of water per kg of air.
    `stated` is False where the units were told from the values.
    """

    measure: Measure
    units: str
    scale: float
    offset: float
    stated: bool

    def standard(self, values: Floats) -> Floats:
        return values * self.scale + self.offset

    def over_a_year(self, usual: float) -> tuple[float, float]:
        """The range to expect in the column's own units. The barometer's lies about its `usual` reading."""
        if self.measure == "pressure":
            return usual * (1 - _PRESSURE_SWING), usual * (1 + _PRESSURE_SWING)
        low, high = _YEAR[self.measure]
        return (low - self.offset) / self.scale, (high - self.offset) / self.scale


def weather_gauge(name: str, role: Role, values: pd.Series, units: str | None = None) -> Gauge | None:
    """None for a column that is no weather, or whose values fit no unit of its role.

    >>> weather_gauge("Tamb", "ambient_temperature", pd.Series([41.0, 68.0, 77.0])).units
    'degF'
    """
    known = values.to_numpy(dtype=float)
    known = known[np.isfinite(known) & (known != 0)]
    if not len(known):
        return None
    ends = np.quantile(known, [0.02, 0.98])
    units = units or split_heading(name)[1] or _units_in_name(name)
    for measure in _measures(role, topics_of(name, units)):
        spellings, lowest, highest = _SCALES[measure]
        stated = _gauge(measure, units, stated=True) if units else None
        for gauge in [stated] if stated else filter(None, (_gauge(measure, own, stated=False) for own in spellings)):
            low, high = gauge.standard(ends)
            # Outdoor air is never this dry for long, so such values are grams per kilogram.
            too_dry = measure == "relative_humidity" and not stated and high < 25
            if lowest <= low and high <= highest and not too_dry:
                return gauge
    return None


def _measures(role: Role, topics: frozenset[str]) -> tuple[Measure, ...]:
    if role == "ambient_temperature":
        return ("temperature",)
    if role != "ambient_humidity":
        return ("pressure",) if role == "ambient_pressure" else ()
    if "wet" in topics:
        return ("wet_bulb",)
    if topics & {"dew", "temperature"}:
        return ("dew_point",)
    return ("specific_humidity",) if topics & {"specific", "ratio"} else ("relative_humidity", "specific_humidity")


def _units_in_name(name: str) -> str | None:
    """As in `Ambient_F`, `TambC` or `Humidity (g/kg)`."""
    last = "".join(words_of(name)[-1:])
    ratio = re.search(r"(?i)\b(k?g/kg|lb/lb|gr/lb|g/m3)\b", name)
    return ratio[1] if ratio else {"f": "degF", "c": "degC", "k": "K", "degf": "degF", "degc": "degC"}.get(last)


def _gauge(measure: Measure, units: str, *, stated: bool) -> Gauge | None:
    if measure in ("relative_humidity", "specific_humidity"):
        spelled = "%" if exact_conversion(units, "%") and units != "fraction" else units.lower().replace("³", "3")
        fits = spelled in _TO_STANDARD and ("/" in spelled) == (measure == "specific_humidity")
        return Gauge(measure, units, _TO_STANDARD[spelled], 0.0, stated) if fits else None
    wanted = ("mbar", "mbara") if measure == "pressure" else ("degC",)
    change = next(filter(None, (exact_conversion(units, own) for own in wanted)), None)
    return Gauge(measure, units, float(change.scale), float(change.offset), stated) if change else None
