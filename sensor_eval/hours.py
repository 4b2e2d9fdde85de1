"""Rows at any sampling rate, as hourly means on a grid of calendar days.

Averaging hides the lags between sensors, and makes one set of limits serve every sampling rate.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

HOUR = timedelta(hours=1)
MICROSECONDS_AN_HOUR = 3_600_000_000
# Without a running row for longer than this, the unit is taken to start afresh.
_BREAK_HOURS = 0.5
# The unit winds down for this long before a stop.
_SHUTDOWN_HOURS = 0.25
# A steady value is followed for no longer than this, so that a day depends on few before it.
RECENT_HOURS = 168


@dataclass(frozen=True)
class Rows:
    """The rows in which the unit may be running. `values` and `outside` have a line for each sensor.

    `days` are the calendar days that the data touch, counted from 1970; `day` is a position among them.
    `clock` is the time of day in hours, and `hour` its whole part.
    """

    days: Ints
    off_hours: Floats
    step_hours: float
    position: Ints
    time: Ints
    day: Ints
    clock: Floats
    hour: Ints
    values: Floats
    outside: Mask

    def count(self, rows: Mask) -> Ints:
        return np.bincount(self.day[rows], minlength=len(self.days))

    def hours(self, counts: Ints) -> Floats:
        return (counts.astype(float) * self.step_hours).round(9)

    @cached_property
    def running(self) -> Ints:
        return np.bincount(self.day, minlength=len(self.days))

    @cached_property
    def recent(self) -> Ints:
        """For each row, the position of the earliest that lies within RECENT_HOURS of it."""
        return np.searchsorted(self.time, self.time - RECENT_HOURS * MICROSECONDS_AN_HOUR, "right")

    @cached_property
    def _by_day(self) -> list[Ints]:
        return np.split(np.argsort(self.day, kind="stable"), self.running.cumsum()[:-1])

    def of(self, day: int) -> Ints:
        """The rows of one day."""
        return self._by_day[day]

    def _starts(self, steps: float) -> Mask:
        return np.diff(self.time, prepend=0) > max(_BREAK_HOURS, steps * self.step_hours) * MICROSECONDS_AN_HOUR

    def settled(self, startup_hours: float) -> Mask:
        """The rows past the startup that follows each stop or gap. A row of several hours is no startup."""
        since = (self.time - self.time[latest(self._starts(1.5))]) / MICROSECONDS_AN_HOUR
        return since >= (startup_hours if self.step_hours <= 1 else 0)

    def under_way(self, startup_hours: float) -> Mask:
        """The settled rows that are neither a part hour beside a stop nor in the run-down before one."""
        if self.step_hours > 1 or not len(self.time):
            return self.settled(startup_hours)
        # One lost row is no stop.
        starts = self._starts(2.5)
        ends_day = np.diff(self.day, append=-1) != 0
        # A day may not look into the next, so its last hour counts as a stop if the unit also started that day.
        cycling = (self.count(starts) > 0)[self.day] & (self.step_hours > _SHUTDOWN_HOURS)
        stops = np.where(ends_day, (self.hour < 23) | cycling, np.roll(starts, -1))
        end = len(stops) - 1 - latest((stops | ends_day)[::-1])[::-1]
        stopping = stops[end] & (self.time[end] - self.time < _SHUTDOWN_HOURS * MICROSECONDS_AN_HOUR)
        return self.settled(startup_hours) & ~starts & ~stopping

    def inside(self, sensor: int) -> Floats:
        """A sensor's values, with NaN for those outside the envelope."""
        beyond = self.outside[sensor]
        return np.where(beyond, np.nan, self.values[sensor]) if beyond.any() else self.values[sensor]


def latest(marked: Mask) -> Ints:
    """For each row, the position of the last marked one up to it, or of the first row."""
    return np.maximum.accumulate(np.where(marked, np.arange(len(marked)), 0))


def running_rows(
    data: pd.DataFrame,
    sensors: Sequence[str],
    interval: timedelta,
    off: Mask | None = None,
    outside: Mapping[str, Mask] | None = None,
) -> Rows:
    """A sensor that the data lack has no values."""
    off = np.zeros(len(data), dtype=bool) if off is None else off
    times = data.index.as_unit("us")
    day_number, since_midnight = np.divmod(times.tz_localize(None).asi8, 24 * MICROSECONDS_AN_HOUR)
    day, days = pd.factorize(day_number, sort=True)
    position = np.flatnonzero(~off)
    values = np.full((len(sensors), len(position)), np.nan)
    beyond = np.zeros(values.shape, dtype=bool)
    for line, name in enumerate(sensors):
        if name in data:
            values[line] = data[name].to_numpy(dtype=float)[position]
        if outside and name in outside and outside[name].any():
            beyond[line] = outside[name][position]
    values[np.isinf(values)] = np.nan
    step = interval / HOUR
    off_hours = (np.bincount(day[off], minlength=len(days)).astype(float) * step).round(9)
    clock = since_midnight[position] / MICROSECONDS_AN_HOUR
    when = times.asi8[position], day[position], clock, clock.astype(np.int64)
    return Rows(days, off_hours, step, position, *when, values, beyond)


@dataclass(frozen=True)
class Hours:
    """`means` is indexed by column, day and hour of the day. `weights` is the time, in hours, behind each hour.

    On a `brief` day the unit never got under way, and the hours are those of its starts and stops.
    """

    days: Ints
    means: Floats
    weights: Floats
    brief: Mask

    @cached_property
    def covered(self) -> Floats:
        """For each column and day, the hours that it has."""
        return (~np.isnan(self.means) * self.weights).sum(axis=2).round(9)

    @cached_property
    def day_means(self) -> Floats:
        return np.nansum(self.means * self.weights, axis=2) / np.where(self.covered > 0, self.covered, np.nan)

    def windows(self, length: int) -> Ints:
        """For each day, the positions of that many calendar days up to it; -1 for one that the data lack."""
        wanted = self.days[:, None] + np.arange(1 - length, 1)
        found = np.searchsorted(self.days, wanted)
        return np.where(self.days[found] == wanted, found, -1)


def hourly(rows: Rows, columns: Sequence[Floats], used: Mask) -> Hours:
    """An hour's means all cover the same rows. A column that has under half of the hour is left out of it."""
    slot, slots = rows.day * 24 + rows.hour, len(rows.days) * 24
    available = np.bincount(slot[used], minlength=slots)
    shared, present = used.copy(), np.ones((len(columns), slots), dtype=bool)
    for line, column in enumerate(columns):
        if (lacking := np.isnan(column) & used).any():
            present[line] = 2 * np.bincount(slot[lacking], minlength=slots) <= available
            shared &= ~(lacking & present[line][slot])
    # Rows that do not count go to a spare slot.
    slot = np.where(shared, slot, slots)
    counts = np.bincount(slot, minlength=slots + 1)[:-1]
    sums = np.array([np.bincount(slot, column, slots + 1)[:-1] for column in columns])
    means = np.where(present & (counts > 0), sums / np.maximum(counts, 1), np.nan)
    brief = np.zeros(len(rows.days), dtype=bool)
    return Hours(rows.days, means.reshape(len(columns), -1, 24), rows.hours(counts).reshape(-1, 24), brief)


def standard_hours(rows: Rows, columns: Sequence[Floats], used: Mask, centre: Floats, scale: Floats) -> Hours:
    hours = hourly(rows, columns, used)
    sensors = hours.means[: len(centre)]
    # The bound keeps the powers of an absurd reading finite.
    sensors[:] = ((sensors - centre[:, None, None]) / scale[:, None, None]).clip(-1e6, 1e6)
    return hours


def indicator_columns(data: pd.DataFrame, rows: Rows, indicators: Sequence[tuple[str, str]]) -> list[Floats]:
    columns = []
    for name, value in indicators:
        codes, seen = pd.factorize(data[name])
        # The last entry serves code -1, a missing value.
        columns.append(np.array([*(str(other) == value for other in seen), np.nan])[codes[rows.position]])
    return columns
