"""Rows of any interval as clock hours, with the columns of `certification.part75.Hour`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from certification import Finding
from pems.base import clock
from pems.base.arrays import Mask
from pems.base.errors import InputError, count
from pems.monitoring.averages import Correction, hourly_averages
from pems.reading import Data


@dataclass(frozen=True)
class Hours:
    """`frame` has a row for each clock hour of which anything is recorded, and whichever columns are known."""

    frame: pd.DataFrame
    findings: tuple[Finding, ...]
    paths: tuple[str, ...]


def paths_of(data: Data) -> tuple[str, ...]:
    return tuple(source.path for source in data.sources if source.path)


def one_row_a_time(data: Data) -> Data:
    """A row that is repeated whole counts once; anything else would count an hour twice."""
    name, frame = data.sources[0].name if data.sources else "The data", data.frame
    if data.interval and data.interval > clock.HOUR:
        raise InputError(
            f"{name} has a row every {clock.spell(data.interval)}. 75.41 compares hourly averages: give a row for "
            "each hour, or more often."
        )
    if not frame.index.has_duplicates:
        return data
    copies = frame.reset_index().duplicated().to_numpy()
    if (frame := frame[~copies]).index.has_duplicates:
        first = clock.show(frame.index[frame.index.duplicated()][0])
        raise InputError(
            f"{name} gives different values for {first}. Give each time one row; if the clocks went back then, state "
            "the plant's zone with --timezone."
        )
    note = Finding("copies_merged", f"{count(int(copies.sum()), 'repeated row')} counted once.", severity="note")
    return replace(data, frame=frame, findings=(*(f for f in data.findings if f.code != "repeated_times"), note))


def averaged(
    values: pd.Series,
    status: np.ndarray,
    interval: timedelta | None,
    corrections: Iterable[Correction] = (),
    **diluted: Any,
) -> pd.DataFrame:
    """The valid hourly `value` by 60.13(h)(2), and whether the unit was `operating`, in hours that have any row."""
    table = pd.DataFrame({"value": values, "value_low": values, "status": status})
    hours = hourly_averages(table, interval, corrections=corrections, **diluted)
    hours = hours[hours.index.isin(clock.hours(table.index))]
    return pd.DataFrame({"value": hours["value"], "operating": hours["value_status"] != "unit_off"})


def measured(
    values: pd.Series, off: Mask, interval: timedelta | None, corrections: Iterable[Correction] = ()
) -> pd.DataFrame:
    return averaged(values, np.where(off, "unit_off", "ok"), interval, corrections)


def described(frame: pd.DataFrame, off: Mask, columns: Mapping[str, str]) -> dict[str, pd.Series]:
    """Each hour's mean load, and the level and fuel that it mostly had while the unit ran."""
    running, found = frame[~off], {}
    hours = clock.hours(running.index)
    if "load" in columns:
        found["load"] = running[columns["load"]].groupby(hours).mean()
    for role in columns.keys() & {"level", "fuel"}:
        words = pd.DataFrame({"hour": hours, role: running[columns[role]].to_numpy(dtype=object)})
        usual = words.value_counts(sort=False).sort_values(ascending=False, kind="stable").reset_index()
        found[role] = usual.drop_duplicates("hour").set_index("hour")[role]
    return found
