"""A turbine's limits: in lb/MWh, at ISO conditions, and on its operating parameters (Subparts GG and KKKK)."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from certification import turbines
from certification.comparing import above, below
from envelopes import Envelope
from pems.base.arrays import Floats, Mask
from pems.base.errors import InputError, Problems, did_you_mean
from pems.base.figures import figure
from pems.base.humidity import specific_humidity
from pems.modelfile.manifest import Output
from pems.reading.units import conversion, exact_conversion
from pems.settings.limits import MASS_RATES, EmissionLimit, Iso, Parameter

# A column's mean in each hour, from its rows.
HourlyMean = Callable[[Floats], Floats]
# The weather in an hour of an ISO correction, with its units and the readings that are possible in them.
WEATHER = {"temperature": ("degC", -60, 60), "pressure": ("kPa", 50, 110), "humidity": ("kg/kg", 0, 0.05)}
_HUMIDITY_RATIOS = {"kg/kg": 1.0, "g/g": 1.0, "lb/lb": 1.0, "g/kg": 1e-3, "gr/lb": 1 / 7000}
_ZERO_CELSIUS = 273.15


def checked(
    name: str, limit: EmissionLimit, output: Output, units: Mapping[str, str], envelope: Envelope | None
) -> EmissionLimit:
    """The limit with each parameter's range, if its columns and their units can give what it needs."""
    problems = Problems()
    if limit.power and MASS_RATES.get(output.units) != ("lb", bool(limit.heat_input)):
        problems.add(
            f"limits.{name} is in lb/MWh, and its output is in {output.units}. It needs an output in lb/h and no "
            "heat_input, or one in lb/mmBtu and the heat_input. Add one under [derived]."
        )
    if limit.iso and (limit.power or output.units in MASS_RATES or output.pollutant not in (None, "NOx")):
        problems.add(f"limits.{name}: the ISO correction is for a concentration of NOx at 15 % O2. Leave out iso.")
    no_rows = pd.DataFrame(dict.fromkeys(limit.process_columns, np.empty(0)))
    with problems.gathering():
        factor_terms(name, limit, no_rows, units, lambda numbers: numbers, np.empty(0))
    parameters = []
    for parameter in limit.parameters:
        with problems.gathering():
            parameters.append(_with_range(name, parameter, envelope))
    problems.raise_any()
    return limit.model_copy(update={"parameters": tuple(parameters)}) if parameters else limit


def _with_range(name: str, parameter: Parameter, envelope: Envelope | None) -> Parameter:
    if parameter.low is not None or parameter.high is not None:
        return parameter
    if not envelope or not (known := envelope.ranges.get(parameter.name)):
        hint = did_you_mean(parameter.name, envelope.ranges) if envelope else ""
        raise InputError(
            f"limits.{name}: the model has no range for the parameter {parameter.name!r}. State its low or high. {hint}"
        )
    return Parameter(name=parameter.name, low=known.low, high=known.high)


def factor_terms(
    name: str, limit: EmissionLimit, rows: pd.DataFrame, units: Mapping[str, str], mean: HourlyMean, heat_input: Any
) -> dict[str, Any]:
    """`NAME_factor` turns an hour's value into the limit's units. 60.4350(e): each column is first made hourly."""

    def reading(column: str, wanted: str | None = None) -> Floats:
        numbers: Floats = pd.to_numeric(rows[column], errors="coerce").to_numpy(dtype=float)
        change = conversion(column, units.get(column), wanted, source="the data", user=f"limits.{name}")
        return np.asarray(change(numbers), dtype=float) if change else numbers

    if limit.power:
        megawatts = np.sum([mean(reading(column, "MW")) for column in limit.power], axis=0)
        factor = turbines.per_megawatt_hour(1.0, heat_input if limit.heat_input else 1.0, megawatts)
        return {f"{name}_power": megawatts, f"{name}_factor": factor}
    if not limit.iso:
        return {}
    if limit.iso.worst_case:
        return {f"{name}_factor": np.full(len(mean(np.zeros(len(rows)))), limit.iso.worst_case)}
    weather = {}
    for key, numbers in _weather(name, limit.iso, units, reading).items():
        _, low, high = WEATHER[key]
        weather[key] = mean(np.where((numbers >= low) & (numbers <= high), numbers, np.nan))
    factor = turbines.iso_factor(weather["temperature"] + _ZERO_CELSIUS, weather["humidity"], weather["pressure"])
    return {f"{name}_{key}": hourly for key, hourly in weather.items()} | {f"{name}_factor": factor}


def _weather(name: str, iso: Iso, units: Mapping[str, str], reading: Callable[..., Floats]) -> dict[str, Floats]:
    """The humidity may be relative, a ratio of masses, or a dew point."""
    if unstated := [column for column in iso.columns if not units.get(column)]:
        raise InputError(
            f"limits.{name}: the ISO correction needs the units of {' and '.join(unstated)}. State them under "
            f'[data.units], such as {unstated[0]} = "degF".'
        )
    temperature, humidity, pressure = iso.columns
    celsius, own = reading(temperature, "degC"), units[humidity]
    # A barometer is absolute, whether or not its units say so.
    kilopascals = reading(pressure, "kPa" if exact_conversion(units[pressure], "kPa") else "kPaa")
    with np.errstate(all="ignore"):
        if ratio := _HUMIDITY_RATIOS.get(own.lower().replace(" ", "")):
            water = reading(humidity) * ratio
        elif exact_conversion(own, "degC"):
            water = specific_humidity(reading(humidity, "degC"), 100, 10 * kilopascals)
        else:
            water = specific_humidity(celsius, reading(humidity, "%"), 10 * kilopascals)
    return {"temperature": celsius, "pressure": kilopascals, "humidity": water}


def is_outside(means: Floats, parameter: Parameter) -> Mask:
    """60.4380(c)(1), 60.334(j)(1)(iv)(A): a mean at the end of its range is inside."""
    outside = np.zeros(len(means), dtype=bool)
    for end, beyond, sign in ((parameter.low, below, -1), (parameter.high, above, 1)):
        for row in np.flatnonzero(sign * (means - end) > 0) if end is not None else ():
            outside[row] = beyond(means[row], end or 0.0)
    return outside


def outside_in_words(windows: pd.DataFrame, limit: EmissionLimit) -> str:
    """Each parameter that left its range in these rows of `rolling_average`, with its furthest mean."""
    words = []
    for parameter in limit.parameters:
        means = windows[f"mean_{parameter.name}"].to_numpy()
        means = means[is_outside(means, parameter)]
        if parameter.low is not None and (means < parameter.low).any():
            words.append(f"{parameter.name} averaged {figure(means.min())}, under {parameter.low:g}")
        if parameter.high is not None and (means > parameter.high).any():
            words.append(f"{parameter.name} averaged {figure(means.max())}, over {parameter.high:g}")
    return "; ".join(words)


def lacking_terms(hours: pd.DataFrame, name: str, limit: EmissionLimit) -> "pd.Series[str]":
    """60.4380(b)(2), (c)(2): what each operating hour lacks, besides its output, for this limit. Else it is empty."""
    said = pd.Series("", hours.index, dtype=object)
    running = hours.get(f"{name}_minutes", hours["operating_minutes"]) > 0
    needed = {f"{name}_factor": " or ".join(limit.factor_columns)} if limit.converts else {}
    needed |= {f"{name}_mean_{parameter.name}": parameter.name for parameter in limit.parameters}
    for column, what in needed.items():
        said[running & hours[column].isna()] = f"there is no valid hour of {what}"
    if limit.power:
        said[running & (hours[f"{name}_power"] <= 0)] = "the unit gave no power, so there is no rate in lb/MWh"
    return said
