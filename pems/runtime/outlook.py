"""How the unit stands: its latest hours, the quarter's downtime and the forecast. Each is kept until it can change."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Any, TypeVar

import pandas as pd

from pems.compliance.periodic.summary import SUMMARY_DOWNTIME_PERCENT, downtime_of, hours_for_downtime
from pems.monitoring.averages import Averages, availability
from pems.plant_db import hours
from pems.plant_db.entries import Sample
from pems.plant_db.hour_table import hour_under_way, judged, read_table
from pems.plant_db.queries import Queries
from pems.plant_db.times import DAY, HOUR, NEVER
from pems.runtime.forecast import Forecast, forecast
from pems.runtime.service import Service

T = TypeVar("T")
_MONTH = 30 * DAY


def latest_sample(queries: Queries) -> Sample | None:
    return None if (time := queries.latest_time) is None else queries.samples(time, time + 1)[0]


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
    by_cause: dict[str, float]
    valid_hours: int
    availability: float | None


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

    @staticmethod
    def basis(queries: Queries, stop: int) -> object:
        """It changes with anything that can change an hour before `stop`, and not with a later sample."""
        plant, day = queries.clock, queries.clock.day(stop)
        today = "SELECT max(seq) FROM samples WHERE time >= ? AND time < ?"
        last_today = queries.execute(today, (plant.day_start(day), stop)).fetchone()
        return stop, last_record(queries), queries.pending(stop=day), last_today

    def month(self, queries: Queries) -> Averages:
        """The table's last 30 days."""
        stop, remembered = end_of_hours(queries), self._service.database.remembered
        return self.kept(
            "month", self.basis(queries, stop), lambda: read_table(queries, stop - _MONTH, stop, remembered)
        )

    def forecast(self, queries: Queries, latest: Sample) -> Forecast:
        start = hour_under_way(queries, latest.time)
        basis = queries.execute("SELECT seq FROM head").fetchone(), latest.time

        def make() -> Forecast:
            return forecast(queries, latest, start, self._earlier_hours(queries, start), hours.permit_of(queries))

        return self.kept("forecast", basis, make)

    def quarter(self, queries: Queries) -> Quarter:
        stop = end_of_hours(queries)
        return self.kept("quarter", self.basis(queries, stop), lambda: self._quarter(queries, stop))

    def _earlier_hours(self, queries: Queries, stop: int) -> pd.DataFrame:
        """Those before `stop` that the limits' windows reach."""

        def make() -> pd.DataFrame:
            first = min(max(stop - _MONTH, _first_hour(queries)), stop - HOUR)
            table = hours.window_hours(
                queries, first, stop, hours.limits_of(queries), self._service.database.remembered
            )
            return table[table.index.asi8 >= _first_hour(queries)]

        return self.kept("hours", self.basis(queries, stop), make)

    def _quarter(self, queries: Queries, stop: int) -> Quarter:
        plant, monitor = queries.clock, self._service.monitor
        today = plant.time(stop)
        months = 12 * today.year + (today.month - 1) // 3 * 3
        begins, ends = (plant.micros(datetime(month // 12, month % 12 + 1, 1)) for month in (months, months + 3))
        first = min(max(begins, _first_hour(queries)), stop)
        limits = hours.limits_of(queries)
        limits = limits if any(limit.parameters for limit in limits.values()) else {}
        averages = read_table(queries, first, stop, self._service.database.remembered, limits)
        outputs = {}
        for name in monitor.model.outputs:
            table, valid = hours_for_downtime(averages, name), averages.availability[name]
            own = availability(table, name)
            ran, lost = own.operating_minutes / 60, {status: m / 60 for status, m in own.downtime_minutes.items()}
            down = sum(lost.values())
            left = SUMMARY_DOWNTIME_PERCENT / 100 * (ran + (ends - stop) / HOUR) - down
            outputs[name] = Downtime(
                ran,
                down,
                100 * down / ran if ran else None,
                lost,
                left,
                downtime_of(table, name).by_cause,
                valid.valid_hours,
                valid.percent,
            )
        return Quarter(plant.time(first), today, outputs)


def end_of_hours(queries: Queries) -> int:
    """Where the views of the present end. An archive has none, and they end with its last whole hour."""
    end, under_way = judged(queries)[1], hour_under_way(queries, queries.latest_time or 0)
    return end if end == judged(queries, stop=NEVER - 1)[1] else under_way


def last_record(queries: Queries) -> int:
    return queries.execute("SELECT max(seq) FROM records").fetchone()[0]


def _first_hour(queries: Queries) -> int:
    return queries.clock.hour_start(queries.span[0] if queries.span else 0)
