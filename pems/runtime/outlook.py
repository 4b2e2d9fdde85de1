"""How the unit stands: its latest hours, the quarter's downtime and the forecast. Each is kept until it can change."""

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Any, TypeVar

import pandas as pd

from pems.base.errors import InputError
from pems.compliance.periodic.sources import with_outages
from pems.compliance.periodic.summary import SUMMARY_DOWNTIME_PERCENT
from pems.monitoring.averages import Averages, availability, summarise
from pems.plant_db import hours
from pems.plant_db.entries import Sample
from pems.plant_db.queries import Queries
from pems.plant_db.times import DAY, HOUR, MICROSECOND
from pems.records.history import load_history
from pems.runtime.forecast import Forecast, forecast
from pems.runtime.service import Service

T = TypeVar("T")
_MONTH, _QUARTER = 30 * DAY, 92 * DAY


def latest_sample(queries: Queries) -> Sample | None:
    """One whose time is well in the future does not hide the present."""
    query = "SELECT max(time) FROM samples WHERE time <= ?"
    if not queries.span:
        return None
    time = queries.execute(query, (queries.clock.now() + HOUR // 12,)).fetchone()[0] or queries.span[1]
    return queries.samples(time, time + 1)[0]


@dataclass(frozen=True)
class Downtime:
    """In hours of operating time, as the periodic report counts them.

    `hours_left` may still be lost with the quarter ending at the threshold, if the unit runs until then.
    """

    operating_hours: float
    downtime_hours: float
    percent: float | None
    by_status: dict[str, float]
    hours_left: float


@dataclass(frozen=True)
class Quarter:
    """From the calendar quarter's `start`, or the first sample's hour, to the `end` of the last whole hour."""

    start: datetime
    end: datetime
    outputs: dict[str, Downtime]
    most_percent: float = SUMMARY_DOWNTIME_PERCENT


class Outlook:
    """It reads a fixed span of days, however many years are recorded."""

    def __init__(self, service: Service) -> None:
        self._service, self._lock = service, threading.RLock()
        self._kept: dict[str, tuple[object, Any]] = {}

    def kept(self, name: str, basis: object, make: Callable[[], T]) -> T:
        """What `make` gave for this name, unless the basis has changed since."""
        with self._lock:
            if name not in self._kept or self._kept[name][0] != basis:
                self._kept[name] = basis, make()
            return self._kept[name][1]

    def hour_under_way(self, queries: Queries, latest: Sample) -> int:
        """Its start. It cannot be valid yet, and is no outage."""
        plant, interval = queries.clock, self._service.setups.current.interval // MICROSECOND
        return plant.hour_start(latest.time + min(interval, HOUR))

    def end_of_hours(self, queries: Queries, latest: Sample) -> int:
        """Time without samples is downtime too, so the hours run to the present, unless the record ended long ago."""
        plant, stop = queries.clock, self.hour_under_way(queries, latest)
        return max(stop, plant.hour_start(plant.now() - HOUR // 4)) if plant.now() - latest.time < _QUARTER else stop

    @staticmethod
    def basis(queries: Queries, stop: int) -> object:
        """It changes with anything that can change an hour before `stop`, and not with a later sample."""
        plant, day = queries.clock, queries.clock.day(stop)
        today = "SELECT max(seq) FROM samples WHERE time >= ? AND time < ?"
        last_today = queries.execute(today, (plant.day_start(day), stop)).fetchone()
        return stop, last_record(queries), queries.pending(stop=day), last_today

    def month(self, queries: Queries, latest: Sample) -> Averages:
        """The last 30 days of whole hours."""
        return self._whole_hours(queries, self.hour_under_way(queries, latest))[1]

    def forecast(self, queries: Queries, latest: Sample) -> Forecast:
        start = self.hour_under_way(queries, latest)
        basis = queries.execute("SELECT seq FROM head").fetchone(), latest.time

        def make() -> Forecast:
            return forecast(queries, latest, start, self._whole_hours(queries, start)[0], hours.permit_of(queries))

        return self.kept("forecast", basis, make)

    def quarter(self, queries: Queries, latest: Sample) -> Quarter:
        stop = self.end_of_hours(queries, latest)
        return self.kept("quarter", self.basis(queries, stop), lambda: self._quarter(queries, stop))

    def _whole_hours(self, queries: Queries, stop: int) -> tuple[pd.DataFrame, Averages]:
        def make() -> tuple[pd.DataFrame, Averages]:
            permit, first = hours.permit_of(queries), min(max(stop - _MONTH, _first_hour(queries)), stop - HOUR)
            table = hours.window_hours(queries, first, stop, dict(permit.limits), self._service.database.remembered)
            table = table[table.index.asi8 >= _first_hour(queries)]
            return table, summarise(table, permit, queries.clock.time(first))

        return self.kept("hours", self.basis(queries, stop), make)

    def _quarter(self, queries: Queries, stop: int) -> Quarter:
        plant, monitor = queries.clock, self._service.monitor
        today = plant.time(stop)
        months = 12 * today.year + (today.month - 1) // 3 * 3
        begins, ends = (plant.micros(datetime(month // 12, month % 12 + 1, 1)) for month in (months, months + 3))
        first = min(max(begins, _first_hour(queries)), stop)
        table = hours.read_hours(queries, first, stop + HOUR, self._service.database.remembered).iloc[:-1]
        if history := monitor.settings.qa.history:
            with suppress(InputError):  # a history that cannot be read has its own alarm
                table = with_outages(table, monitor.model.outputs, load_history(history).standing)
        outputs = {}
        for name in monitor.model.outputs:
            own = availability(table, name)
            ran, lost = own.operating_minutes / 60, {status: m / 60 for status, m in own.downtime_minutes.items()}
            down = sum(lost.values())
            left = SUMMARY_DOWNTIME_PERCENT / 100 * (ran + (ends - stop) / HOUR) - down
            outputs[name] = Downtime(ran, down, 100 * down / ran if ran else None, lost, left)
        return Quarter(plant.time(first), today, outputs)


def last_record(queries: Queries) -> int:
    return queries.execute("SELECT max(seq) FROM records").fetchone()[0]


def _first_hour(queries: Queries) -> int:
    return queries.clock.hour_start(queries.span[0] if queries.span else 0)
