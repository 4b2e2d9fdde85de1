"""The weather that a site may see in a year (PS-16 6.1.4), for a record that does not show it all."""

import re

import pandas as pd

from pems.base import names

_HUMIDITY = re.compile(r"^(ah|rh)$|humid|\brh\b")
_PRESSURE = re.compile(r"^ap$|baro|press")
# A temperate climate, in °C. An applicant with a harsher one states its range.
_COLDEST, _HOTTEST = -25.0, 45.0
_PRESSURE_SWING = 0.04


def usual_weather(name: str, values: pd.Series, units: str | None) -> tuple[float, float] | None:
    """The range of an ambient input in a temperate climate; None if its kind or its scale cannot be told."""
    said, low, high = " ".join(names.words(name)), float(values.min()), float(values.max())
    if _HUMIDITY.search(said):
        # A saturated probe reads a little over 100 %.
        return (1.0, 102.0) if low >= 0 and 30 < high <= 105 else None
    if _PRESSURE.search(said):
        middle = float(values.median())
        absolute = high - low < 2 * _PRESSURE_SWING * middle
        return (middle * (1 - _PRESSURE_SWING), middle * (1 + _PRESSURE_SWING)) if absolute else None
    if high - low < 3 or not re.search(r"^(at|oat)$|temp|\bt\b|dew|bulb|^(amb\w*|outdoor|outside)$", said):
        return None
    if 200 < low < high < 340:
        return _COLDEST + 273, _HOTTEST + 273
    if high > 130:
        return None
    fahrenheit = high > 52 or bool(re.search(r"f$|fahr", (units or said.rpartition(" ")[2]).casefold()))
    return (1.8 * _COLDEST + 32, 1.8 * _HOTTEST + 32) if fahrenheit else (_COLDEST, _HOTTEST)
