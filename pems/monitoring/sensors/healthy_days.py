"""The last days of the development data, kept in the model so that the alert test can always be run."""

from collections.abc import Collection, Mapping, Sequence
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from envelopes.definition import condition_keys
from pems.base import clock

DAYS = 6
_MOST_VALUES = 120_000


def as_keys(frame: pd.DataFrame, conditions: Collection[str]) -> pd.DataFrame:
    """Fuels and modes spelt as the envelope spells them."""
    keyed = {}
    for name in conditions:
        codes, spelt = condition_keys(frame[name])
        recoded, keys = pd.factorize(np.array(spelt, dtype=object))
        keyed[name] = pd.Categorical.from_codes(np.append(recoded, -1)[codes], keys)
    return frame.assign(**keyed) if keyed else frame


def thinned(frame: pd.DataFrame, conditions: Collection[str], interval: timedelta) -> tuple[pd.DataFrame, timedelta]:
    """The same rows if they are few enough to test many times over, or else their hourly means."""
    if frame.size <= _MOST_VALUES or interval >= clock.HOUR:
        return frame, interval
    hours = frame.groupby(clock.hours(frame.index))
    means = hours.agg({name: "first" if name in conditions else "mean" for name in frame.columns})
    return means[hours.size() * interval >= clock.HOUR / 2], clock.HOUR


def stored_days(
    healthy: pd.DataFrame, sensors: Sequence[str], conditions: Sequence[str], interval: timedelta
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    days = clock.days(healthy.index)
    rows, interval = thinned(healthy[days >= days.unique()[-DAYS:][0]], conditions, interval)
    arrays = {
        "healthy_time": rows.index.tz_localize(None).as_unit("us").asi8,
        "healthy_values": rows[list(sensors)].to_numpy(dtype=float),
    }
    words = {}
    for number, name in enumerate(conditions):
        codes, seen = pd.factorize(rows[name])
        arrays[f"healthy_condition-{number}"], words[name] = codes.astype(np.int16), list(map(str, seen))
    return {"step_seconds": interval.total_seconds(), "conditions": words}, arrays


def restored_days(plain: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> tuple[pd.DataFrame, timedelta]:
    times = pd.DatetimeIndex(arrays["healthy_time"].astype("datetime64[us]"))
    rows = pd.DataFrame(arrays["healthy_values"], index=times, columns=plain["sensors"])
    for number, (name, words) in enumerate(plain["healthy_days"]["conditions"].items()):
        rows[name] = pd.Categorical.from_codes(arrays[f"healthy_condition-{number}"], words)
    return rows.sort_index(kind="stable"), timedelta(seconds=plain["healthy_days"]["step_seconds"])
