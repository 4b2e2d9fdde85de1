"""`substitute`: Part 75's missing-data values for a file of hours."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from certification import Finding
from certification.part75.missing_data import CLAUSES_WITHOUT_LOAD
from certification.units import canonical_pollutant, gas_named_in
from pems.base import clock
from pems.base.errors import InputError, Problems, count
from pems.base.results import Shown
from pems.monitoring.averages.substitutes import keys_lacking, substituted, substitution_findings
from pems.reading import Data, DataLike
from pems.reading.series import read_columns
from pems.settings import Settings
from pems.settings.limits import Substitution
from pems.settings.operation import columns_of, is_false

_OWN_COLUMNS = ("method", "availability", "quality_assured")


@dataclass(frozen=True)
class Substituted(Shown):
    """`hours` has a row for each one given: the value column filled, `method`, `availability` and `quality_assured`.

    `method` is `measured`, `unit_off`, or how the substitute was found. `availability` is the percentage of 75.32 in
    each substituted hour.
    """

    hours: pd.DataFrame
    findings: tuple[Finding, ...]


def substitute(
    hours: DataLike,
    settings: Settings | None = None,
    *,
    value: str,
    load: str | None = None,
    operating: str,
    max_load: float | None = None,
    maximum: float | None = None,
    valid: str | None = None,
    pollutant: str | None = None,
    minimum: float | None = None,
) -> Substituted:
    """Fill each operating hour that has no value, by the method that 40 CFR 75.31 to 75.36 give its gas.

    Args:
        hours: A row for each clock hour, from as early as there are records.
        settings: Only their reading options are used.
        value: The column to fill. An empty cell is a missing hour.
        load: For NOx and flow, the column of the unit's load.
        operating: When the unit runs, such as "op_time > 0". An hour in which that cannot be told counts as running.
        max_load: For those, the unit's maximum hourly load, in the units of `load`. It is divided into ten ranges.
        maximum: The maximum potential value, in the units of `value`.
        valid: When a value is quality-assured, such as "flag == Measured". Any other is replaced.
        pollutant: "NOx", "SO2", "CO2" or "O2", where the name of `value` does not say. Flow has the method for NOx.
        minimum: For O2, the minimum potential value, in place of `maximum`.

    Returns:
        The hours with their substitutes, and findings.
    """
    problems = Problems()
    for name, number in (("maximum load", max_load), ("maximum potential value", maximum)):
        if number is not None and not 0 < number < np.inf:
            problems.add(f"The {name} is {number:g}. Give a number above zero.")
    if value in _OWN_COLUMNS:
        problems.add(f"The result has a column {value!r} of its own. Rename the value column.")
    if minimum is not None and not 0 <= minimum <= 21:
        problems.add(f"The minimum potential O2 is {minimum:g}. Give a percentage from 0 to 21.")
    gas = canonical_pollutant(pollutant) if pollutant else gas_named_in(value)
    if gas not in (None, "NOx", *CLAUSES_WITHOUT_LOAD):
        problems.add(
            f"Part 75 has no method for missing {gas}. If the permit borrows that of NOx or SO2, name it with "
            "--pollutant."
        )
    problems.raise_any()
    stated = Substitution(load=load, max_load=max_load, maximum=maximum, minimum=minimum)
    if lacking := keys_lacking(stated, gas):
        flags = " and ".join(f"--{key.replace('_', '-')}" for key in lacking)
        why = " A missing O2 takes low values, down to its minimum potential one (75.36)." if gas == "O2" else ""
        raise InputError(f"The method for {gas or 'NOx and flow'} needs {flags}.{why}")
    reading = (settings or Settings()).data
    data = read_columns(hours, reading, numbers=[value, *filter(None, [load])], either=columns_of(operating, valid))
    frame, findings = data.frame, [*data.findings, *_checked_times(data)]
    running, given = ~is_false(operating, frame), frame[value].to_numpy(dtype=float)
    if valid:
        rejected = running & (is_false(valid, frame) | frame[columns_of(valid)[0]].isna().to_numpy())
        given = np.where(rejected, np.nan, given)
    loads = frame[load].to_numpy(dtype=float) if load else np.full(len(frame), np.nan)
    filled = substituted(frame.index, given, loads, running, stated, gas)
    findings += substitution_findings(value, filled, loads, gas)
    for code, column, numbers, most in (
        ("over_max_load", load, loads, max_load),
        ("over_maximum", value, given, maximum),
    ):
        if most and (over := int((running & (numbers > most)).sum())):
            message = f"{column} is over its stated maximum of {most:g} in {count(over, 'hour')}. Check the maximum."
            findings.append(Finding(code, message, "40 CFR 75.33(c)"))
    table = {
        value: filled["substitute"].where(filled["substitute"].notna(), given),
        "method": filled["method"],
        "availability": filled["availability"],
        "quality_assured": filled["method"] == "measured",
    }
    return Substituted(pd.DataFrame(table), tuple(findings))


def _checked_times(data: Data) -> list[Finding]:
    where, hours = data.sources[0].name if data.sources else "The data", clock.hours(data.frame.index)
    if hours.has_duplicates:
        raise InputError(
            f"{where} has several rows in the hour from {clock.show(hours[hours.duplicated()][0])}. Give each hour "
            "one row, as `pems predict --hourly` does, and state the time zone if the clock changes then."
        )
    if absent := (hours[-1] - hours[0]) // clock.HOUR + 1 - len(hours):
        message = (
            f"{where} has no row for {count(absent, 'hour')}, which were taken as hours with the unit off. "
            "If it ran in any, add a row with an empty value for each."
        )
        return [Finding("hours_absent", message, "40 CFR 75.32")]
    return []
