"""Where the hour and each limit's average will stand if the unit carries on as it is. docs/alarms.md has the method."""

import math
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from statistics import fmean
from typing import Any

import numpy as np
import pandas as pd

from pems.base import clock
from pems.monitoring.averages import Permit, rolling_average
from pems.plant_db.entries import Sample
from pems.plant_db.hours import correction_of, values_table
from pems.plant_db.process_data import process_table
from pems.plant_db.queries import Queries
from pems.plant_db.times import HOUR, MICROSECOND, SECOND

_RECENT, _STEPS_SEEN = 600 * SECOND, 10
# In hours. A limit on a day or more moves slowly, so it is followed further, from a steadier level.
_SHORT_HORIZON, _LONG_HORIZON, _DAY = 4, 168, 24


@dataclass(frozen=True)
class HourForecast:
    """One output in the hour under way: its mean `so_far`, and the `average` and `status` that the hour is set for."""

    so_far: float | None
    average: float | None
    status: str


@dataclass(frozen=True)
class LimitForecast:
    """The next window to close, at `end`, if the output holds at `level`: its `average` (or total) and own `limit`.

    It is `short` if it will have too few valid hours. `exceeded_at` is when the limit would first be exceeded, if
    that is within the horizon. `allowed` is the level that would bring that window just to its limit, if held from
    now to `allowed_until`; at 0 or less the window cannot be saved.
    """

    level: float | None
    end: datetime
    average: float | None
    limit: float
    exceeds: bool
    short: bool
    exceeded_at: datetime | None = None
    allowed: float | None = None
    allowed_until: datetime | None = None


@dataclass(frozen=True)
class Hour:
    start: datetime
    outputs: dict[str, HourForecast]


@dataclass(frozen=True)
class Forecast:
    """As of the sample at `timestamp`. It is never recorded or reported."""

    timestamp: datetime
    hour: Hour
    limits: dict[str, LimitForecast]


def forecast(queries: Queries, latest: Sample, start: int, earlier: pd.DataFrame, permit: Permit) -> Forecast:
    """`start` is that of the hour under way, and `earlier` has the hours before it that the windows reach."""
    plant, course = queries.clock, _Course(queries, latest, start, permit)
    hour = course.hours.iloc[0]
    outputs = {
        name: HourForecast(course.so_far(name), _number(hour[name]), str(hour[f"{name}_status"]))
        for name in course.levels
    }
    running = [name for name, limit in permit.limits.items() if limit.output in course.levels and not course.off]
    ahead = {name: own for name in running if (own := _Windows(course, earlier, name).forecast())}
    return Forecast(plant.time(latest.time), Hour(plant.time(start), outputs), ahead)


class _Course:
    """The hour under way and the next, filled with values like the last ten minutes' and the latest process data.

    `hours` runs on until any excused startup is over, so that its last row stands for every later hour.
    """

    def __init__(self, queries: Queries, latest: Sample, start: int, permit: Permit) -> None:
        plant, self._start, self.permit, self.off = queries.clock, start, permit, latest.status == "unit_off"
        startup = max((limit.exclude_startup for limit in permit.limits.values()), default=timedelta(0)) // MICROSECOND
        first, stop = min(start, latest.time - HOUR) - startup, start + (2 + math.ceil(startup / HOUR)) * HOUR
        self._samples = samples = queries.samples(first, latest.time + 1)
        recent = [] if self.off else [sample for sample in samples if sample.time > latest.time - _RECENT]
        self.levels = {name: _valid_mean(recent, name) for name in queries.outputs if name in latest.predictions}

        expected = round(SECOND * queries.setups[-1].body["interval"])
        steps = np.diff([sample.time for sample in samples[-_STEPS_SEEN:]])
        step = max(int(np.median(steps)) if len(steps) else expected, SECOND)
        assumed = np.arange(latest.time + min(step, HOUR), stop, step)
        index = plant.index(np.append([sample.time for sample in samples], assumed))

        def continued(table: pd.DataFrame, like: int) -> pd.DataFrame:
            return table.iloc[np.append(np.arange(len(table)), np.full(len(assumed), like))].set_axis(index)

        # One good point in a quadrant is enough, so a status that comes and goes costs nothing.
        like = next((-n for n, sample in enumerate(reversed(recent), 1) if sample.status == "ok"), -1)
        self._values = continued(values_table(samples, plant, permit.outputs), like)
        self._process = pd.DataFrame(index=index)
        if permit.process_columns:
            self._process = continued(process_table(queries, first, latest.time + 1, permit), like)
        self._interval = min(step, expected) * MICROSECOND
        self._corrections = [correction_of(record, plant) for record in queries.corrections(start, stop)]
        self._period = {"start": plant.time(start), "end": plant.time(stop)}
        self.hours = self.hours_at({})

    def so_far(self, output: str) -> float | None:
        return _valid_mean([sample for sample in self._samples if sample.time >= self._start], output)

    def hours_at(self, levels: Mapping[str, float]) -> pd.DataFrame:
        """With these outputs at other levels from now on."""
        recorded = np.arange(len(self._values)) < len(self._samples)
        held = {name: level for name, level in (self.levels | dict(levels)).items() if level is not None}
        values = self._values.assign(**{name: self._values[name].where(recorded, held[name]) for name in held})
        return self.permit.hours(values, self._process, self._interval, self._corrections, **self._period)


class _Windows:
    """One limit's coming windows, by the calculation that will judge them."""

    def __init__(self, course: _Course, earlier: pd.DataFrame, name: str) -> None:
        self._course, self._earlier, self._name = course, earlier, name
        self._limit = limit = course.permit.limits[name]
        self._output, self._start = limit.output or "", course.hours.index[0]
        span = limit.length * limit.step // clock.HOUR
        self._level, self._horizon = course.levels[self._output], min(span, _SHORT_HORIZON)
        if span >= _DAY and self._level is not None:
            known = np.concatenate([self._own_values(earlier), self._own_values(course.hours)[:1]])
            last = known[~np.isnan(known)][-min(span // 6, _DAY) :]
            self._level = float(last.mean()) if len(last) else self._level
            self._horizon = min(span // 4, _LONG_HORIZON)
        # So many hours finish whatever day, month or block is under way at the horizon.
        self._reach = self._horizon + (span if limit.block else limit.step // clock.HOUR) + 1

    def _own_values(self, hours: pd.DataFrame) -> Any:
        """Without what the limit excuses."""
        return hours.get(f"{self._name}_value", hours[self._output]).to_numpy(dtype=float)

    def _table(self, first_hours: pd.DataFrame, level: float | None, length: int) -> pd.DataFrame:
        """The windows that end in the next `length` hours, with the output at `level` after the hour under way."""
        rows = np.arange(length)
        ahead = first_hours.iloc[rows.clip(max=len(first_hours) - 1)]
        ahead = ahead.set_axis((self._start + pd.to_timedelta(rows, "h")).as_unit("us"))
        for column in {self._output, f"{self._name}_value"} & set(ahead) if level is not None else ():
            ahead[column] = ahead[column].where((rows == 0) | ahead[column].isna(), level)
        hours = pd.concat([self._earlier, ahead]) if len(self._earlier) else ahead
        table = rolling_average(hours, self._limit, self._name)
        return table[table["end"] > self._start]

    def forecast(self) -> LimitForecast | None:
        hours, horizon = self._course.hours, self._start + self._horizon * clock.HOUR
        if not len(table := self._table(hours, self._level, self._reach)):
            return None
        next_one = table.iloc[0]
        figures = _number(next_one["average"]), float(next_one["limit"]), bool(next_one["exceeds"])
        found = LimitForecast(self._level, clock.plain(next_one["end"]), *figures, bool(next_one["short"]))
        if not len(over := table[table["exceeds"]]):
            return found
        window = over.iloc[0]
        at = self._total_passed() if self._limit.total else window["end"]
        if at > horizon and (self._limit.total or window.name != next_one.name):
            return found
        return replace(
            found, exceeded_at=clock.plain(at), allowed=self._allowed(window), allowed_until=clock.plain(window["end"])
        )

    def _total_passed(self) -> pd.Timestamp:
        """A total is exceeded in the hour when it passes its limit, and not only at its window's end."""

        def passed(length: int) -> bool:
            return bool(self._table(self._course.hours, self._level, length)["exceeds"].any())

        length = bisect_left(range(self._horizon + 1), True, 1, key=passed)
        return self._start + length * clock.HOUR

    def _allowed(self, window: "pd.Series[Any]") -> float | None:
        """A window rises in a straight line with the level, so two levels give the one that meets the limit."""
        if window.get("outside"):  # no level of the output brings a parameter back
            return None
        level = self._level or 1.0
        low, high = (
            self._table(self._course.hours_at({self._output: x}), x, self._reach)["average"].get(window.name, math.nan)
            for x in (0.0, level)
        )
        return float(level * (window["limit"] - low) / (high - low)) if high > low else None


def _valid_mean(samples: Sequence[Sample], output: str) -> float | None:
    valid = (s for s in samples if s.predictions.get(f"{output}_status", s.status) == "ok" and not s.correction)
    values = [value for sample in valid if (value := sample.predictions.get(output)) is not None]
    return fmean(values) if values else None


def _number(value: Any) -> float | None:
    return None if pd.isna(value) else float(value)
