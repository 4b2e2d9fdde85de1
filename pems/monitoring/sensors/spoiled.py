"""Rows that a bad reading spoils, though it lies inside its range and the daily check has not voided them."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from pems.base import clock
from pems.base.arrays import Floats, Mask, Micros
from pems.modelfile import Model
from pems.modelfile.features import Columns
from pems.monitoring.sensors.emissions import floors_of

# A range that ends within this share of its width below 0 ends at the sensor's own zero, unlike one of temperature.
_NEAR_ZERO = 0.05


def dead_at_zero(model: Model) -> list[str]:
    """The inputs whose range was widened to take in 0, which the development data never showed and a dead sensor gives.

    The daily check needs hours to see that, and compares nothing during a start.
    """
    envelope = model.envelope
    return [
        name
        for name, own in envelope.ranges.items()
        if name in envelope.evidence
        if -_NEAR_ZERO * (own.high - own.low) <= own.low <= 0 < envelope.evidence[name].minimum
    ]


def zeros(names: list[str], inputs: Columns, off: Mask) -> dict[str, Mask]:
    """The operating rows in which each of these inputs reads exactly 0, if there are any."""
    return {name: rows for name in names if (rows := (np.asarray(inputs[name]) == 0) & ~off).any()}


def void_readings(table: pd.DataFrame, times: pd.DatetimeIndex, void: Mask) -> dict[str, Mask]:
    """For each sensor that a day's evaluation holds to account, the void rows of those days."""
    voiding = table[table["voids_day"] & ~table["check"].isin(["short_day", "too_little_data"])]
    if voiding.empty:
        return {}
    days = clock.days(times)
    return {str(name): void & days.isin(pd.DatetimeIndex(own["day"])) for name, own in voiding.groupby("sensor")}


def after_faults(
    model: Model, inputs: pd.DataFrame, times: Micros, raw: Mapping[str, Floats], bad: Mapping[str, Mask], open_: Mask
) -> Iterator[tuple[str, Mask]]:
    """Each input with the rows, among the `open_`, that its `bad` earlier readings move by more than the budget.

    A model with lags or means goes on using a sensor's readings for a while after it has been mended.
    """
    budget, memory = model.sensor_submodel.design.budget, model.memory // clock.MICROSECOND
    for name in (name for name in bad if model.manifest.lags.get(name) or model.manifest.means.get(name)):
        following = open_ & _within(times, times[bad[name]], memory)
        if not following.any():
            continue
        needed = _within(-times, -times[following][::-1], memory)
        sound = inputs[needed].copy()
        sound.loc[bad[name][needed], name] = np.nan
        without, moved = model.raw_values(sound, times[needed]), np.zeros(len(times), dtype=bool)
        for (output, values), floor in zip(without.items(), floors_of(model), strict=True):
            moved[needed] |= np.abs(raw[output][needed, 0] - values[:, 0]) > budget * np.maximum(values[:, 0], floor)
        yield name, moved & following


def _within(times: Micros, events: Micros, span: int) -> Mask:
    """The times that come no more than `span` after one of the `events`, which are in order."""
    return np.asarray(events.searchsorted(times, "right") > events.searchsorted(times - span))
