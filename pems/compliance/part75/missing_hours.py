"""`substitute`: Part 75's missing-data values for a file of hours."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from certification import Finding
from pems.base import clock
from pems.base.errors import InputError, Problems, count
from pems.base.results import Shown
from pems.monitoring.averages.substitutes import substituted, substitution_findings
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
    load: str,
    operating: str,
    max_load: float,
    maximum: float,
    valid: str | None = None,
) -> Substituted:
    """Fill each operating hour that has no value, by 40 CFR 75.31 to 75.33(c).

    Args:
        hours: A row for each clock hour, from as early as there are records.
        settings: Only their reading options are used.
        value: The column to fill. An empty cell is a missing hour.
        load: The column of the unit's load.
        operating: When the unit runs, such as "op_time > 0". An hour in which that cannot be told counts as running.
        max_load: The unit's maximum hourly load, in the units of `load`. It is divided into ten ranges.
        maximum: The maximum potential value, in the units of `value`.
        valid: When a value is quality-assured, such as "flag == Measured". Any other is replaced.

    Returns:
        The hours with their substitutes, and findings.
    """
    problems = Problems()
    for name, number in (("maximum load", max_load), ("maximum potential value", maximum)):
        if not 0 < number < np.inf:
            problems.add(f"The {name} is {number:g}. Give a number above zero.")
    if value in _OWN_COLUMNS:
        problems.add(f"The result has a column {value!r} of its own. Rename the value column.")
    problems.raise_any()
    reading = (settings or Settings()).data
    data = read_columns(hours, reading, numbers=[value, load], either=columns_of(operating, valid))
    frame, findings = data.frame, [*data.findings, *_checked_times(data)]
    running, given = ~is_false(operating, frame), frame[value].to_numpy(dtype=float)
    if valid:
        rejected = running & (is_false(valid, frame) | frame[columns_of(valid)[0]].isna().to_numpy())
        given = np.where(rejected, np.nan, given)
    loads = frame[load].to_numpy(dtype=float)
    stated = Substitution(load=load, max_load=max_load, maximum=maximum)
    filled = substituted(frame.index, given, loads, running, stated)
    findings += substitution_findings(value, filled, loads)
    for code, name, numbers, most in (
        ("over_max_load", load, loads, max_load),
        ("over_maximum", value, given, maximum),
    ):
        if over := int((running & (numbers > most)).sum()):
            message = f"{name} is over its stated maximum of {most:g} in {count(over, 'hour')}. Check the maximum."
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
