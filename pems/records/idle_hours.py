"""The clock hours in which the unit is known not to have run."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime, timedelta, tzinfo

import numpy as np
import pandas as pd

from certification.qa import Operation
from pems.base import clock
from pems.base.arrays import Mask, Micros
from pems.reading.times.zones import as_index

_HOUR = clock.HOUR // timedelta(microseconds=1)


def _none() -> Micros:
    return np.zeros(0, dtype=np.int64)


@dataclass(frozen=True)
class Seen:
    """The starts of clock hours, in microseconds, that records show as idle and as running."""

    idle: Micros = field(default_factory=_none)
    running: Micros = field(default_factory=_none)

    @classmethod
    def in_rows(cls, times: pd.DatetimeIndex, off: Mask) -> "Seen":
        """An hour is idle if no row in it may have run, and rows cover at least three quarters of it."""
        times = times.as_unit("us")
        step, hours = clock.usual_step(times) or timedelta(0), clock.hours(times).asi8
        stopped = times[off].unique()
        starts, rows = np.unique(clock.hours(stopped).asi8, return_counts=True)
        idle = starts[rows * (step / clock.HOUR) >= 0.75 - 1e-9]
        return cls(idle, np.unique(hours[~off]))

    @classmethod
    def in_hours(cls, hours: pd.DataFrame) -> "Seen":
        """From a table of hourly averages. An hour with no record says nothing."""
        starts, operating = hours.index.as_unit("us").asi8, hours["operating_minutes"].to_numpy()
        unrecorded = hours["unrecorded_minutes"].to_numpy()
        return cls(starts[(operating == unrecorded) & (unrecorded <= 15)], starts[operating > unrecorded])

    @classmethod
    def in_outages(cls, outages: Iterable[tuple[datetime, datetime]], zone: tzinfo | None) -> "Seen":
        """Only the hours that lie wholly within an outage."""
        hours = [_none()]
        for period in outages:
            times = pd.DatetimeIndex([clock.on_clock(time, zone) for time in period]).as_unit("us")
            first, last = clock.hours(times).asi8
            hours.append(np.arange(first if first == times.asi8[0] else first + _HOUR, last, _HOUR))
        return cls(np.concatenate(hours))

    def __or__(self, other: "Seen") -> "Seen":
        return Seen(np.union1d(self.idle, other.idle), np.union1d(self.running, other.running))

    def _surely_idle(self) -> Micros:
        """Data that show the unit running outweigh any record of an outage."""
        return np.setdiff1d(self.idle, self.running)

    def operation(self, zone: tzinfo | None) -> Operation:
        counts = clock.days(as_index(self._surely_idle(), zone)).value_counts()
        return Operation({day.date(): int(hours) for day, hours in counts.items()}, zone)

    def outages(self, zone: tzinfo | None) -> list[tuple[datetime, datetime]]:
        idle = self._surely_idle()
        stretches = np.split(idle, np.flatnonzero(np.diff(idle) > _HOUR) + 1) if len(idle) else []
        ends = [as_index(np.array([hours[0], hours[-1] + _HOUR]), zone) for hours in stretches]
        return [(clock.plain(start), clock.plain(end)) for start, end in ends]
