"""Alarms that come while something can still be done: a limit ahead, and a sensor that will cost the day."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

from pems.base import clock
from pems.base.figures import figure, stated
from pems.plant_db import alarms, hours
from pems.plant_db.times import HOUR, MICROSECOND
from pems.runtime.alarms.triggers import advice
from pems.runtime.day_evaluation import open_faults
from pems.runtime.forecast import LimitForecast
from pems.runtime.outlook import Outlook, latest_sample
from pems.runtime.recorded_data import recorded_data
from pems.runtime.service import Service
from pems.settings.limits import EmissionLimit

_SENSOR_STEP = HOUR // 4


class EarlyWarnings:
    """`sensors` is the day last looked at, and its evaluation so far."""

    def __init__(self, service: Service, outlook: Outlook) -> None:
        self._service, self._outlook = service, outlook
        self._clear_since: dict[str, int] = {}
        self._sensors_checked: object = None
        self.sensors: tuple[int, list[dict[str, Any]]] | None = None

    def check_limits(self) -> None:
        """A warning ends once the limit has been out of sight for `clear_after`, or is exceeded."""
        service, messages = self._service, {}
        with service.database.reading() as queries:
            if not (latest := latest_sample(queries)):
                return
            limits = hours.limits_of(queries)
            for name, ahead in self._outlook.forecast(queries, latest).limits.items() if limits else ():
                if ahead.exceeded_at:
                    messages[name] = _limit_message(ahead, ahead.exceeded_at, limits[name], queries.outputs)
        with service.writing() as writing:
            active = alarms.active(writing)
            for name in dict.fromkeys([*messages, *alarms.subjects(active, "limit_forecast")]):
                key, moot = f"limit_forecast:{name}", f"limit_exceeded:{name}" in active or "no_data" in active
                if name in messages and not moot:
                    self._clear_since.pop(key, None)
                    service.alarms.set(writing, key, messages[name], latest.time)
                    continue
                since = self._clear_since[key] = min(self._clear_since.get(key, latest.time), latest.time)
                if moot or name not in limits or latest.time - since >= service.settings.clear_after // MICROSECOND:
                    service.alarms.set(writing, key, None, self._clear_since.pop(key))

    def check_sensors(self) -> None:
        """Once in each quarter of an hour that has samples, and after a spot check or any other new setup."""
        service, setup = self._service, self._service.setups.current
        with service.database.reading() as queries:
            if not (latest := latest_sample(queries)):
                return
            day = queries.clock.day(latest.time)
            still_open = bool(queries.pending(day, day + 1))
            if (basis := (latest.time // _SENSOR_STEP, setup, still_open)) == self._sensors_checked:
                return
            start, rows = queries.clock.day_start(day), []
            if still_open:
                data = recorded_data(queries, setup, start, latest.time + 1, every_row=False)
                earlier = open_faults(queries, service.setups, setup, day)
                rows = setup.monitor.sensor_warnings(data, earlier).to_dict("records")
        with service.writing() as writing:
            active = alarms.active(writing)
            for key, message in _sensor_messages(rows, active, start):
                service.alarms.set(writing, key, message, latest.time)
        self.sensors, self._sensors_checked = (day, rows), basis


def _limit_message(ahead: LimitForecast, at: datetime, limit: EmissionLimit, outputs: dict[str, Any]) -> str:
    units = outputs[limit.output or ""]["units"]
    what, when = f"The {limit.measure} of {limit.output}", clock.show(at.replace(tzinfo=None))
    value = "" if limit.cases else f" of {stated(limit.value)} {limit.total or units}"
    message = f"{what} is set to be over its limit{value} at {when}."
    if ahead.allowed is None or ahead.allowed <= 0 or not ahead.allowed_until:
        return message
    until = "then" if ahead.allowed_until == at else clock.show(ahead.allowed_until.replace(tzinfo=None))
    return f"{message} To avoid that, hold {limit.output} under {figure(ahead.allowed)} {units} until {until}."


def _sensor_messages(
    rows: list[dict[str, Any]], active: dict[str, tuple[int, int]], day_start: int
) -> Iterator[tuple[str, str | None]]:
    """An advisory is ended by a sound day, when that closes. A sensor with a fault's alarm needs no warning."""
    by_name = {row["sensor"]: row for row in rows}
    for name in dict.fromkeys([*by_name, *alarms.subjects(active, "sensor_warning")]):
        row, key = by_name.get(name), f"sensor_warning:{name}"
        if not row or f"sensor_fault:{name}" in active:
            yield key, None
        elif row["warning"] == "fault":
            yield (
                key,
                (
                    f"The sensor {name} is set to void today's data ({row['check']}): {row['detail']}. "
                    "Check it now, and record a spot check or the repair."
                ),
            )
        elif row["status"] != "not_evaluated" or (key in active and active[key][1] < day_start):
            yield key, None
        if row and row["warning"] == "advisory":
            yield f"sensor_advisory:{name}", advice(row)
