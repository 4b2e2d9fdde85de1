"""The daily sensor evaluation, as the monitor applies it to rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import sensor_eval
from certification import Finding
from pems import clock
from pems.modelfile import Model
from pems.operation import Mask
from pems.settings import Settings


@dataclass(frozen=True)
class Checked:
    """`table` has a row for each day and sensor; the rest has one for each row of data.

    `fault` is a position in `reasons`, or -1 where the sensors vouch for the row. `inputs` is what to
    predict from. `reconciled` names the inputs replaced in each row, and is None unless that is approved.
    """

    table: pd.DataFrame
    fault: NDArray[np.intp]
    reasons: Sequence[str]
    inputs: pd.DataFrame
    reconciled: pd.Categorical | None = None
    findings: tuple[Finding, ...] = ()


def days_remembered(model: Model) -> int:
    """A day's evaluation depends on that day, on at most this many before it, and on none after."""
    return 1


def witnesses(model: Model) -> list[str]:
    """Columns that help the checks where the data have them."""
    return [name for name in model.sensor_submodel.sensors if name not in model.inputs]


def check_sensors(
    model: Model, frame: pd.DataFrame, interval: timedelta, off: Mask, outside: Mapping[str, Mask], settings: Settings
) -> Checked:
    """The evaluation is of a whole day, so a fault costs the whole day."""
    table = sensor_eval.evaluate(model.sensor_submodel, frame, interval, off=off, outside=outside)
    by_day: dict[pd.Timestamp, dict[str, None]] = {}
    for row in table[table["voids_day"]].itertuples():
        what = f"{row.sensor} is defective ({row.check})" if row.status == "defective" else "sensors not evaluated"
        by_day.setdefault(pd.Timestamp(row.day), {})[f"{what}: {row.detail}"] = None
    fault = pd.DatetimeIndex(list(by_day)).as_unit("us").get_indexer(clock.days(frame.index))
    return Checked(table, fault, ["; ".join(texts) for texts in by_day.values()], frame)
