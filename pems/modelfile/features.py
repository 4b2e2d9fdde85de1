"""The matrix that every graph takes: the inputs, their lags and means, then 0 or 1 for each allowed fuel or mode."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from envelopes import Envelope
from envelopes.definition import condition_keys
from pems.base import clock
from pems.base.arrays import Floats, Mask, Micros, Positions

# A DataFrame, or plain arrays by name, which cost far less for a single row.
Columns: TypeAlias = pd.DataFrame | Mapping[str, NDArray[Any]]
Spans = Mapping[str, tuple[timedelta, ...]]
MICROSECOND = timedelta(microseconds=1)
# Means are summed as whole numbers of this share of an input's range, so that no sum depends on where the data begin.
_GRAIN = 2.0**-36


@dataclass(frozen=True)
class Layout:
    """The inputs are the envelope's. `interval` is the time between rows of the development data.

    `lags` has how far back each input's earlier readings are, and `means` how long its trailing means are.
    """

    envelope: Envelope
    lags: Spans
    interval: timedelta
    means: Spans = field(default_factory=dict)

    @property
    def remembered(self) -> list[str]:
        """The input behind each lag, and then behind each mean."""
        return [name for spans in (self.lags, self.means) for name, own in spans.items() for _ in own]

    @property
    def sources(self) -> list[str]:
        """For each column, the input or condition that it comes from."""
        switches = (name for name, allowed in self.envelope.conditions.items() for _ in allowed)
        return [*self.envelope.ranges, *self.remembered, *switches]

    @property
    def names(self) -> list[str]:
        return [
            *self.envelope.ranges,
            *(f"{name} {clock.spell(lag)} earlier" for name, lags in self.lags.items() for lag in lags),
            *(f"{name} over the last {clock.spell(span)}" for name, spans in self.means.items() for span in spans),
            *(f"{name} = {value}" for name, values in self.envelope.conditions.items() for value in sorted(values)),
        ]

    @property
    def memory(self) -> timedelta:
        lagged = (lag + self.interval for lags in self.lags.values() for lag in lags)
        return max([*lagged, *(span for spans in self.means.values() for span in spans)], default=timedelta(0))

    def matrix(self, frame: Columns, past: Sequence[Floats] | None = None) -> Floats:
        """NaN wherever a value, or a condition, is missing. With no `past`, each row is taken as steady."""
        now = {name: np.asarray(frame[name], dtype=float) for name in self.envelope.ranges}
        columns = [*now.values(), *([now[name] for name in self.remembered] if past is None else past)]
        for name, allowed in self.envelope.conditions.items():
            codes, keys = condition_keys(frame[name])
            columns += [np.array([*(float(key == value) for key in keys), np.nan])[codes] for value in sorted(allowed)]
        return np.array(columns).T

    def past(self, frame: Columns, times: Micros) -> list[Floats]:
        """A column for each lag, and then for each mean."""
        history = History(frame, times, self.envelope, self.interval)
        return [
            *(history.earlier(name, lag) for name, lags in self.lags.items() for lag in lags),
            *(history.mean(name, span) for name, spans in self.means.items() for span in spans),
        ]


class History:
    """The inputs' earlier readings, for each row.

    A reading outside the envelope is never used, and the row's own value stands in for it. So a bad reading spoils no
    later value, and the first row after a gap or a stop has a value like any other. With `at`, results are given for
    the rows at those positions alone.
    """

    def __init__(
        self, frame: Columns, times: Micros, envelope: Envelope, interval: timedelta, at: Positions | None = None
    ) -> None:
        self._frame, self._times, self._ranges = frame, times, envelope.ranges
        self._at = slice(None) if at is None else at
        self._interval = interval // MICROSECOND
        self._readings: dict[str, tuple[Floats, Mask]] = {}
        self._totals: dict[str, list[NDArray[np.int64]]] = {}
        self._nearest: dict[timedelta, tuple[Positions, Mask]] = {}
        self._firsts: dict[timedelta, Positions] = {}

    def _read(self, name: str) -> tuple[Floats, Mask]:
        if name not in self._readings:
            now, limits = np.asarray(self._frame[name], dtype=float), self._ranges[name]
            self._readings[name] = now, (now >= limits.low) & (now <= limits.high)
        return self._readings[name]

    def _near(self, read_at: Micros, wanted: Micros) -> tuple[Positions, Mask]:
        after = np.minimum(read_at.searchsorted(wanted), len(read_at) - 1)
        before = np.maximum(after - 1, 0)
        nearest = np.where(wanted - read_at[before] <= read_at[after] - wanted, before, after)
        return nearest, 2 * np.abs(read_at[nearest] - wanted) <= self._interval

    def earlier(self, name: str, lag: timedelta) -> Floats:
        """The reading nearest to a lag before each row, within half an interval."""
        readings, sound = self._read(name)
        now, times = readings[self._at], self._times[self._at]
        if not sound.any():
            return now
        if lag not in self._nearest:
            self._nearest[lag] = self._near(self._times, times - lag // MICROSECOND)
        nearest, near = self._nearest[lag]
        values = np.where(near, readings[nearest], now)
        if len(spoiled := np.flatnonzero(near & ~sound[nearest])):
            nearest, near = self._near(self._times[sound], times[spoiled] - lag // MICROSECOND)
            values[spoiled] = np.where(near, readings[sound][nearest], now[spoiled])
        return values

    def mean(self, name: str, span: timedelta) -> Floats:
        """The mean of the row's own reading and the earlier ones that are less than `span` old, by half an interval."""
        (readings, sound), limits = self._read(name), self._ranges[name]
        now, grain = readings[self._at], (limits.high - limits.low) * _GRAIN or 1.0
        if name not in self._totals:
            grains = np.rint((np.where(sound, readings, limits.low) - limits.low) / grain).astype(np.int64)
            self._totals[name] = [np.concatenate([[0], own.cumsum()]) for own in (grains, sound, ~np.isnan(readings))]
        if span not in self._firsts:
            reach = max(span // MICROSECOND - self._interval // 2, 0)
            self._firsts[span] = self._times.searchsorted(self._times[self._at] - reach)
        grains, counted, present = (total[1:][self._at] - total[self._firsts[span]] for total in self._totals[name])
        with np.errstate(all="ignore"):
            return np.asarray(now + (grains * grain - counted * (now - limits.low)) / present)
