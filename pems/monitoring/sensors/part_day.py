"""What an operator needs while a day can still be saved: a warning for each input, and its estimate."""

from collections.abc import Mapping
from datetime import timedelta

import numpy as np
import pandas as pd

import sensor_eval
from pems.base.arrays import Mask
from pems.modelfile import Model
from pems.monitoring.sensors.daily_check import evaluate
from pems.monitoring.sensors.healthy_days import as_keys
from pems.settings import Settings

# These say that the day is young, or what each row's own status says already.
_NO_WARNING = ["short_day", "too_little_data", "envelope"]


def warnings(
    model: Model,
    frame: pd.DataFrame,
    interval: timedelta,
    off: Mask,
    outside: Mapping[str, Mask],
    settings: Settings,
    open_faults: sensor_eval.OpenFaults | None,
) -> pd.DataFrame:
    """The inputs' rows of the last day's evaluation, each with its `warning`."""
    table = evaluate(model, frame, interval, off, outside, settings, open_faults).table
    table = table[(table["day"] == table["day"].max()) & table["sensor"].isin(model.inputs)].reset_index(drop=True)
    accused = table["status"].isin(["advisory", "defective"])
    warning = np.select([table["check"].isin(_NO_WARNING), table["voids_day"], accused], ["", "fault", "advisory"], "")
    return table.assign(warning=warning)


def estimates(model: Model, frame: pd.DataFrame, interval: timedelta, off: Mask) -> pd.DataFrame:
    """Each input's estimate in each row."""
    if frame.empty:
        return pd.DataFrame(columns=list(model.inputs), index=frame.index, dtype=float)
    return sensor_eval.estimates(model.sensor_submodel, as_keys(frame, model.envelope.conditions), interval, off=off)
