"""The 60.13 hours that a model would keep if it were certified, and what each of the others was lost to."""

from datetime import timedelta

import numpy as np
import pandas as pd

import envelopes
from pems.base import clock
from pems.base.arrays import Mask
from pems.modelfile import Model
from pems.monitoring.averages import hourly_averages
from pems.monitoring.monitor import Monitored

NEEDED = 0.95  # 40 CFR 60.7(d) and 75.42
# The cause, where no one input is to blame.
NO_RECORD, NO_INPUT = "(no record)", "(no single input)"
CAUSES = {
    "no_data": "no record",
    "missing_input": "input missing",
    "out_of_envelope": "outside the envelope",
    "sensor_fault": "sensor check",
}
Lost = dict[str, dict[str, int]]


def operating_hours(model: Model, frame: pd.DataFrame, monitored: Monitored, interval: timedelta) -> pd.DataFrame:
    """A row for each operating hour of `frame`, which `monitored` is the result for.

    `status` is the hour's, with `ok` for `uncertified`. A lost hour has one `cause`, the input that took most of its
    rows. `causes` has each status and input that stood in its way, and `alone` says that there was only one.
    """
    values = monitored.values.copy()
    for name in ("status", *(f"{output}_status" for output in model.outputs)):
        if name in values:
            values[name] = values[name].where(values[name] != "uncertified", "ok")
    hours = hourly_averages(values, interval)
    table = pd.DataFrame({"status": hours["status"].astype(str), "cause": ""})
    table.loc[table["status"] != "ok", "cause"] = NO_INPUT
    table.loc[table["status"] == "no_data", "cause"] = NO_RECORD
    running, status = (values["status"] != "unit_off").to_numpy(), table["status"].to_numpy()
    # A row that is longer than an hour stands for each hour that it covers.
    row_hours = hours.index.get_indexer(clock.hours(frame.index))
    source = np.where(interval > clock.HOUR, row_hours[row_hours.searchsorted(np.arange(len(hours)), "right") - 1], -1)
    source = np.where(source < 0, np.arange(len(hours)), source)
    most, causes = np.zeros(len(hours)), [frozenset[tuple[str, str]]()] * len(hours)
    for (kind, name), rows in _causes(model, frame, monitored).items():
        taken = np.bincount(row_hours[rows & running], minlength=len(hours))[source]
        greater = (status == kind) & (taken > most)
        table.loc[greater, "cause"], most[greater] = name, taken[greater]
        for hour in np.flatnonzero((taken > 0) & (status != "ok")):
            causes[hour] |= {(kind, name)}
    table["causes"] = [
        own or frozenset({main}) for own, main in zip(causes, zip(status, table["cause"], strict=True), strict=True)
    ]
    table["alone"] = table["causes"].map(len) == 1
    return table[status != "unit_off"]


def _causes(model: Model, frame: pd.DataFrame, monitored: Monitored) -> dict[tuple[str, str], Mask]:
    causes = {("missing_input", name): frame[name].isna().to_numpy() for name in model.required_columns}
    causes |= {("out_of_envelope", name): rows for name, rows in envelopes.outside(model.envelope, frame).items()}
    voiding = monitored.sensors[monitored.sensors["voids_day"]]
    named = voiding[voiding["status"] == "defective"].drop_duplicates("day")
    blamed = dict.fromkeys(voiding["day"], NO_INPUT) | dict(zip(named["day"], named["sensor"], strict=True))
    days = clock.days(frame.index)
    for name in dict.fromkeys(blamed.values()):
        causes["sensor_fault", name] = days.isin(pd.DatetimeIndex([day for day in blamed if blamed[day] == name]))
    return causes


def by_cause(hours: pd.DataFrame) -> Lost:
    """The lost hours by status and then by input, the most first."""
    lost: Lost = {}
    for (status, cause), number in hours[hours["status"] != "ok"].value_counts(["status", "cause"]).items():
        lost.setdefault(status, {})[cause] = int(number)
    return lost
