"""Where the hour and each limit's average will stand if the unit carries on as it is. docs/alarms.md has the method."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from statistics import fmean
from typing import Any

import numpy as np
import pandas as pd

from pems.base import clock
from pems.monitoring.averages import rolling_average
from pems.plant_db.entries import Sample
from pems.plant_db.hours import day_hours
from pems.plant_db.queries import Queries
from pems.plant_db.times import HOUR, SECOND
from pems.settings.limits import EmissionLimit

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
    """`average` is that of the next window to close, at `end`, if the output holds at `level`.

    `exceeded_at` is the end of the first window within the horizon that would be over the limit. `allowed` is the
    level from now on that would bring that window just to the limit; at 0 or less it cannot be saved.
    """

    level: float | None
    end: datetime
    average: float | None
    exceeds: bool
    exceeded_at: datetime | None = None
    allowed: float | None = None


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


def forecast(
    queries: Queries, latest: Sample, start: int, earlier: pd.DataFrame, limits: Mapping[str, EmissionLimit]
) -> Forecast:
    """`start` is that of the hour under way, and `earlier` has the hours before it that the windows reach."""
    plant, course = queries.clock, _Course(queries, latest, start)
    hour = course.hour({})
    outputs = {
        name: HourForecast(course.so_far(name), _number(hour[name].iloc[0]), str(hour[f"{name}_status"].iloc[0]))
        for name in course.levels
    }
    ahead = {name: _limit_forecast(course, earlier, hour, limit) for name, limit in limits.items()}
    found = {name: own for name, own in ahead.items() if own}
    return Forecast(plant.time(latest.time), Hour(plant.time(start), outputs), found)


class _Course:
    """The hour under way, finished with samples like the last ten minutes'."""

    def __init__(self, queries: Queries, latest: Sample, start: int) -> None:
        self._queries, self._start, self.off = queries, start, latest.status == "unit_off"
        self._samples = samples = queries.samples(min(start, latest.time - HOUR), latest.time + 1)
        recent = [] if self.off else [sample for sample in samples if sample.time > latest.time - _RECENT]
        self.levels = {name: _valid_mean(recent, name) for name in queries.outputs if name in latest.predictions}
        # One good point in a quadrant is enough, so a status that comes and goes costs nothing.
        self._like = next((sample for sample in reversed(recent) if sample.status == "ok"), latest)
        steps = np.diff([sample.time for sample in samples[-_STEPS_SEEN:]])
        step = max(int(np.median(steps) if len(steps) else SECOND * queries.setups[-1].body["interval"]), SECOND)
        self._times = range(latest.time + min(step, HOUR), start + HOUR, step)

    def so_far(self, output: str) -> float | None:
        return _valid_mean([sample for sample in self._samples if sample.time >= self._start], output)

    def hour(self, levels: Mapping[str, float]) -> pd.DataFrame:
        """Its row of the table of hours, with these outputs at other levels from now on."""
        plant, start = self._queries.clock, self._start
        values = {name: level for name, level in (self.levels | dict(levels)).items() if level is not None}
        assumed = self._like._replace(predictions=self._like.predictions | values)
        samples = [*self._samples, *(assumed._replace(time=time) for time in self._times)]
        day = plant.day(start)
        hours = day_hours(self._queries, day, samples, self._queries.corrections(start, start + HOUR))
        row = (start - plant.day_start(day)) // HOUR
        return pd.DataFrame({name: [of[row]] for name, of in hours.items()}, index=plant.index(np.array([start])))


def _limit_forecast(
    course: _Course, earlier: pd.DataFrame, hour: pd.DataFrame, limit: EmissionLimit
) -> LimitForecast | None:
    output, span = limit.output or "", limit.length * limit.step // clock.HOUR
    if output not in course.levels or course.off:
        return None
    level, horizon = course.levels[output], min(span, _SHORT_HORIZON)
    if span >= _DAY and level is not None:
        known = np.append(earlier[output].to_numpy(dtype=float), hour[output].to_numpy(dtype=float))
        last = known[~np.isnan(known)][-min(span // 6, _DAY) :]
        level, horizon = float(last.mean()) if len(last) else level, min(span // 4, _LONG_HORIZON)

    def windows(this_hour: pd.DataFrame, later: float | None) -> pd.DataFrame:
        # A day more than the horizon finishes whatever day or block is under way.
        times = this_hour.index[0] + pd.to_timedelta(np.arange(horizon + _DAY + 1), "h")
        ahead = this_hour.iloc[np.zeros(len(times), dtype=int)].set_axis(times.as_unit("us"))
        after = np.arange(len(times)) > 0
        ahead.loc[after, [output, "operating_minutes"]] = math.nan if later is None else later, 60.0
        ahead.loc[after, f"{output}_status"] = hour[f"{output}_status"].iloc[0] if later is None else "ok"
        table = rolling_average(pd.concat([earlier, ahead]) if len(earlier) else ahead, limit)
        table = table[table["end"] > times[0]]
        return table[(table["end"] <= times[horizon]) | (np.arange(len(table)) == 0)]

    if not len(table := windows(hour, level)):
        return None
    first = table.iloc[0]
    soonest = level, clock.plain(first["end"]), _number(first["average"]), bool(first["exceeds"])
    if not len(over := table.index[table["exceeds"]]):
        return LimitForecast(*soonest)
    # An average rises in a straight line with the level, so two levels give the one that meets the limit.
    low, high = (windows(course.hour({output: x}), x)["average"].get(over[0], math.nan) for x in (0.0, limit.value))
    allowed = limit.value * (limit.value - low) / (high - low) if high > low else None
    return LimitForecast(*soonest, clock.plain(table["end"][over[0]]), allowed)


def _valid_mean(samples: Sequence[Sample], output: str) -> float | None:
    valid = (s for s in samples if s.predictions.get(f"{output}_status", s.status) == "ok" and not s.correction)
    values = [value for sample in valid if (value := sample.predictions.get(output)) is not None]
    return fmean(values) if values else None


def _number(value: Any) -> float | None:
    return None if pd.isna(value) else float(value)
