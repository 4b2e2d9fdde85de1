"""Spot checks that are entered in the database. They count under every model that reads their sensor."""

import math
from collections.abc import Iterable
from copy import copy
from datetime import datetime, timedelta

from pems.base.errors import InputError, did_you_mean
from pems.base.figures import figure, stated
from pems.monitoring import Monitor
from pems.plant_db.entries import Record
from pems.plant_db.logbook.annotations import Draft, check_words, time_doubts
from pems.plant_db.queries import Queries
from pems.plant_db.times import HOUR, PlantClock, When, date_of
from pems.settings.sensors import SpotCheck
from sensor_eval import SpotCheck as Compared

# The recorded values that a check's reading is held against lie this near to its time.
_NEAR = HOUR // 4


def spot_check_draft(
    queries: Queries,
    monitor: Monitor,
    day: When,
    sensor: str,
    reading: float,
    reference: float,
    tolerance: float,
    author: str,
    text: str = "",
) -> Draft:
    check_words(text or None, author)
    plant, sensors = queries.clock, monitor.model.sensor_submodel.sensors
    if sensor not in sensors:
        raise InputError(f"The model has no input or witness {sensor[:60]!r}. {did_you_mean(sensor[:60], sensors)}")
    if not all(map(math.isfinite, (reading, reference, tolerance))) or tolerance <= 0:
        raise InputError("The reading and the reference must be numbers, and the tolerance a number above 0.")
    number = plant.day(moment := plant.stated(day))
    if moment > plant.now() + _NEAR:
        raise InputError(f"The spot check is dated {plant.show(moment)}, which is in the future. Check the date.")
    timed = moment > plant.day_start(number)
    period = (moment - _NEAR, moment + _NEAR) if timed else (moment, plant.day_start(number + 1))
    figures = float(reading), float(reference), float(tolerance)
    passed = Compared(date_of(number), sensor, *figures).passed
    body = {"sensor": sensor, **dict(zip(("reading", "reference", "tolerance"), figures, strict=True))}
    body |= {"passed": passed, "text": text, "author": author} | ({"time": moment} if timed else {})
    recorded = [value for row in queries.inputs(*period)[1] if isinstance(value := row.get(sensor), float)]
    warnings = []
    if recorded and not min(recorded) - tolerance <= reading <= max(recorded) + tolerance:
        when = "around that time" if timed else "that day"
        warnings.append(
            f"{sensor} was recorded between {figure(min(recorded))} and {figure(max(recorded))} "
            f"{when}, and not at {stated(reading)}. Check the reading and its time."
        )
    return Draft("spot_check", number, body, time_doubts(queries, *period), tuple(warnings))


def as_stated(record: Record, plant: PlantClock) -> SpotCheck:
    """As `[sensors] spot_checks` would have it."""
    time, figures = record.body.get("time"), ("sensor", "reading", "reference", "tolerance")
    day = datetime(1970, 1, 1) + timedelta(days=record.at) if time is None else plant.time(time).replace(tzinfo=None)
    return SpotCheck.model_validate({"day": day} | {name: record.body[name] for name in figures})


def with_checks(monitor: Monitor, entered: Iterable[SpotCheck]) -> Monitor:
    """The same monitor, with the same assurance, and these checks after those of its settings."""
    if not (own := [check for check in entered if check.sensor in monitor.model.sensor_submodel.sensors]):
        return monitor
    sensors, changed = monitor.settings.sensors, copy(monitor)
    sensors = sensors.model_copy(update={"spot_checks": (*sensors.spot_checks, *own)})
    changed.settings = monitor.settings.model_copy(update={"sensors": sensors})
    return changed
