"""The matrix that every graph takes: the inputs, their lagged values, then 0 or 1 for each allowed fuel or mode."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from envelopes import Envelope
from envelopes.definition import condition_keys
from pems.base import clock
from pems.base.arrays import Floats, Micros

# A DataFrame, or plain arrays by name, which cost far less for a single row.
Columns: TypeAlias = pd.DataFrame | Mapping[str, NDArray[Any]]
Past = Callable[[str, timedelta], Floats]
MICROSECOND = timedelta(microseconds=1)


@dataclass(frozen=True)
class Layout:
    """The inputs are the envelope's. `interval` is the time between rows of the development data."""

    envelope: Envelope
    lags: Mapping[str, tuple[timedelta, ...]]
    interval: timedelta

    @property
    def sources(self) -> list[str]:
        """For each column, the input or condition that it comes from."""
        lagged = (name for name, lags in self.lags.items() for _ in lags)
        switches = (name for name, allowed in self.envelope.conditions.items() for _ in allowed)
        return [*self.envelope.ranges, *lagged, *switches]

    @property
    def names(self) -> list[str]:
        return [
            *self.envelope.ranges,
            *(f"{name} {clock.spell(lag)} earlier" for name, lags in self.lags.items() for lag in lags),
            *(f"{name} = {value}" for name, values in self.envelope.conditions.items() for value in sorted(values)),
        ]

    @property
    def memory(self) -> timedelta:
        return max((lag + self.interval for lags in self.lags.values() for lag in lags), default=timedelta(0))

    def matrix(self, frame: Columns, past: Past | None = None) -> Floats:
        """NaN wherever a value, or a condition, is missing. With no `past`, each row is taken as steady."""
        now = {name: np.asarray(frame[name], dtype=float) for name in self.envelope.ranges}
        columns = list(now.values())
        columns += [past(name, lag) if past else now[name] for name, lags in self.lags.items() for lag in lags]
        for name, allowed in self.envelope.conditions.items():
            codes, keys = condition_keys(frame[name])
            columns += [np.array([*(float(key == value) for key in keys), np.nan])[codes] for value in sorted(allowed)]
        return np.array(columns).T

    def past(self, frame: Columns, times: Micros) -> Past:
        """An input's reading nearest to a lag before each row, within half an interval.

        Where there is none inside the envelope, as after a gap or a stop, the row's own value stands in.
        """

        def earlier(name: str, lag: timedelta) -> Floats:
            now, limits = np.asarray(frame[name], dtype=float), self.envelope.ranges[name]
            sound = (now >= limits.low) & (now <= limits.high)
            if not sound.any():
                return now
            read_at, wanted = times[sound], times - lag // MICROSECOND
            after = read_at.searchsorted(wanted).clip(max=len(read_at) - 1)
            before = (after - 1).clip(0)
            nearest = np.where(wanted - read_at[before] <= read_at[after] - wanted, before, after)
            near = 2 * np.abs(read_at[nearest] - wanted) <= self.interval // MICROSECOND
            return np.where(near, now[sound][nearest], now)

        return earlier
