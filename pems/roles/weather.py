"""The units of a weather column, stated or told from its values, and the weather that a year may bring."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any, Literal

import numpy as np
import pandas as pd

from certification import Finding
from pems.base.arrays import Floats
from pems.base.humidity import SEA_LEVEL_HPA, specific_humidity
from pems.reading.units import exact_conversion, split_heading
from pems.roles.vocabulary import topics_of, words_of
from pems.settings.roles import WEATHER, Role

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
_WINTER = (11, 12, 1, 2, 3)
# The psychrometer's constant, per kelvin, as water for each kilogram of air.
_WET_BULB = 0.0004
# Outdoor air never holds this much water for long: it is a dew point of 30.5 °C.
_MOST_WATER = 0.028
_CUSTOMARY = re.compile(r"(?i)psi|in\W?(?:hg|h2o|wc)|scf|gpm|kpph|klb")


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

    def water(self, values: Floats, celsius: Any, millibars: Any = SEA_LEVEL_HPA) -> Any:
        """The specific humidity that a hygrometer's readings mean."""
        read = self.standard(values)
        if self.measure == "relative_humidity":
            return specific_humidity(celsius, read.clip(0.0, 100.0), millibars)
        if self.measure == "specific_humidity":
            return read
        cooled = _WET_BULB * (celsius - read) if self.measure == "wet_bulb" else 0.0
        return specific_humidity(read.clip(-60.0, 60.0), 100.0, millibars) - cooled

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
    return next(iter(_gauges(name, role, values, units)), None)


def weather_gauges(
    numbers: pd.DataFrame, roles: Mapping[str, Role], headings: Mapping[str, str], units: Mapping[str, str]
) -> dict[str, Gauge]:
    """Of all the weather columns together, since one alone may fit several units: 35 to 45 is °C or °F."""
    options = {n: own for n in numbers if (own := _gauges(headings[n], roles[n], numbers[n], units.get(n)))}
    said = [units.get(name) or split_heading(headings[name])[1] or "" for name in numbers]
    if options and _works_in_fahrenheit([*said, *(own[0].units for own in options.values() if _is_sure(own))]):
        options = {name: sorted(own, key=lambda gauge: gauge.units != "degF") for name, own in options.items()}
    for dry, wet in product(options, repeat=2):
        if (roles[dry], roles[wet]) == ("ambient_temperature", "ambient_humidity"):
            both = numbers[[dry, wet]].dropna().to_numpy(dtype=float).T
            if pair := next((own for own in product(options[dry], options[wet]) if _is_air(*own, *both)), None):
                options[dry], options[wet] = [pair[0]], [pair[1]]
    return {name: own[0] for name, own in options.items()}


def doubtful_units(frame: pd.DataFrame, gauges: Mapping[str, Gauge]) -> Iterator[Finding]:
    """A warning for each thermometer that was taken to show a heat wave, or a warm northern winter, in °C."""
    for name, gauge in gauges.items():
        if name in frame and (gauge.measure, gauge.units, gauge.stated) == ("temperature", "degC", False):
            own = frame[name]
            if own.quantile(0.98) > 35 or (own[own.index.month.isin(_WINTER)] > 20).sum() > own.count() / 2:
                message = (
                    f"{name} reads {own.min():.3g} to {own.max():.3g}, which was taken for °C but may be cold weather "
                    f"in °F. The model and the ranges depend on it: state degC or degF under [data] units."
                )
                yield Finding("weather_units_assumed", message)


def _is_sure(options: list[Gauge]) -> bool:
    return options[0].stated or options[0].units != "degC"


def _works_in_fahrenheit(units: list[str]) -> bool:
    """By the plant's other temperatures, or else by its pressures and flows."""
    scales = [change.scale for own in set(units) if own and (change := exact_conversion(own, "degC"))]
    return max(scales) < 1 if scales else any(map(_CUSTOMARY.search, units))


def _is_air(thermometer: Gauge, hygrometer: Gauge, dry: Floats, wet: Floats) -> bool:
    """Whether air can be so: not much over saturation, and no wetter than any on earth."""
    if not len(dry):
        return False
    celsius = thermometer.standard(dry).clip(-60, 60)
    water = hygrometer.water(wet, celsius)
    mixed = (
        hygrometer.units in _DEGREES
        and not (hygrometer.stated or thermometer.stated)
        and hygrometer.units != thermometer.units
    )
    return not mixed and np.mean(water > np.minimum(_MOST_WATER, 1.2 * specific_humidity(celsius, 100.0))) < 0.1


def _gauges(name: str, role: Role, values: pd.Series, units: str | None) -> list[Gauge]:
    """Each way to read the column that makes its values possible, the likeliest first."""
    if role not in WEATHER:
        return []
    known = values.to_numpy(dtype=float)
    known = known[np.isfinite(known) & (known != 0)]
    if not len(known):
        return []
    # A failed sensor may lie at its end stop for days, which must not decide the units.
    moving = known[np.diff(known, prepend=np.nan) != 0]
    ends = np.quantile(moving if len(moving) > 50 else known, [0.02, 0.98])
    units = units or split_heading(name)[1] or _units_in_name(name)
    winter = isinstance(values.index, pd.DatetimeIndex) and values.index.month.isin(_WINTER).all()
    hot = 38 if winter else _YEAR["temperature"][1]
    likely, unlikely = list[Gauge](), list[Gauge]()
    for measure in _measures(role, name, units):
        spellings, lowest, highest = _SCALES[measure]
        stated = _gauge(measure, units, stated=True) if units else None
        for gauge in [stated] if stated else filter(None, (_gauge(measure, own, stated=False) for own in spellings)):
            low, high = gauge.standard(ends)
            if lowest <= low and high <= highest:
                # Outdoor air is seldom this dry or this hot for long: such values are rather in g/kg, or in °F.
                rare = high < 25 if measure == "relative_humidity" else measure == "temperature" and high > hot
                (unlikely if rare and gauge.units != "degF" else likely).append(gauge)
        if stated:
            return [stated] if stated in (*likely, *unlikely) else []
    return likely + unlikely


def _measures(role: Role, name: str, units: str | None) -> tuple[Measure, ...]:
    topics = topics_of(name, units)
    if role == "ambient_temperature":
        return ("temperature",)
    if role == "ambient_pressure":
        return ("pressure",)
    if "wet" in topics:
        return ("wet_bulb",)
    if topics & {"dew", "temperature"}:
        return ("dew_point",)
    if any(re.fullmatch(r"rel.*|.*rh|pct|percent", word) for word in words_of(name)) or "%" in name:
        return ("relative_humidity",)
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
