"""A chosen period, for the page and as files. The work depends on its length, and not on the database's."""

import tempfile
from collections.abc import Callable
from datetime import UTC
from pathlib import Path
from typing import Any

from pems.base.errors import InputError
from pems.base.json_values import to_plain
from pems.compliance.periodic.period import PeriodLike
from pems.compliance.periodic.summary import downtime_of, hours_for_downtime
from pems.plant_db import alarms, hour_table, hours
from pems.plant_db.logbook.comments import read_comments
from pems.plant_db.logbook.log import read_log
from pems.plant_db.queries import Queries
from pems.plant_db.times import DAY, HOUR, SECOND, PlantClock
from pems.runtime.alarms.early_warnings import EarlyWarnings
from pems.runtime.service import Service
from pems.runtime.web import trends
from pems.runtime.web.overview import limit_rows
from pems.settings import Settings

# It is given the database, the settings, the period and the file to write. Reports lie above the service.
# If it has a method `write(result, path)` too, the service also offers an hour's explanation as a file.
ReportWriter = Callable[[Path, Settings, PeriodLike | None, Path], object]
_MOST_DAYS = 3700
_MOST_DAYS_BY_SAMPLE = 2
_MOST_SAMPLES_ESTIMATED = 600_000
_MOST_ALARMS, _MOST_ENTRIES = 300, 1000


def period(queries: Queries, start: str, end: str) -> tuple[int, int]:
    first, stop = queries.clock.period(start, end)
    if stop - first > _MOST_DAYS * DAY:
        raise InputError("The period is over ten years long. Choose a shorter one.")
    return first, stop


def hours_view(service: Service, start: str, end: str) -> dict[str, Any]:
    """The table of hours, its periods of downtime, and for a day or two the samples as well."""
    with service.database.reading() as queries:
        plant, (first, stop) = queries.clock, period(queries, start, end)
        (begin, finish), outputs = hour_table.judged(queries, first, stop), queries.outputs
        view: dict[str, Any] = {
            "outputs": outputs,
            "limits": limit_rows(hours.limits_of(queries)),
            "availability": {},
            "hours": None,
        }
        view |= {"trend": None, "record_begins": plant.text(begin) if queries.span and begin > first else None}
        if stop - first <= _MOST_DAYS_BY_SAMPLE * DAY + HOUR:
            view["trend"] = trends.sample_trend(queries, first, stop, list(outputs))
        if begin >= finish:
            return view
        averages = hour_table.read_table(queries, first, stop, service.database.remembered)
        comments = read_comments(queries, first, stop)
    return view | {
        "hours": trends.hour_trend(plant, averages, begin, finish),
        "availability": to_plain(averages.availability),
        "downtime": to_plain(
            {name: downtime_of(hours_for_downtime(averages, name), name) for name in averages.availability}
        ),
        "excess_periods": len(averages.excess),
        "short_periods": len(averages.short),
        "comments": [(plant.micros(c.start) / SECOND, plant.micros(c.end) / SECOND, c.text) for c in comments],
    }


def sensors_view(service: Service, warnings: EarlyWarnings, start: str, end: str) -> dict[str, Any]:
    with service.database.reading() as queries:
        plant, (first, stop) = queries.clock, period(queries, start, end)
        query = "SELECT count(*) FROM (SELECT 1 FROM samples WHERE time >= ? AND time < ? LIMIT ?)"
        if queries.execute(query, (first, stop, _MOST_SAMPLES_ESTIMATED)).fetchone()[0] == _MOST_SAMPLES_ESTIMATED:
            raise InputError(
                f"Inputs are drawn for up to {_MOST_SAMPLES_ESTIMATED:,} samples at once. Choose a shorter period."
            )
        if queries.span and first <= queries.span[1] and stop > queries.span[0]:
            first, stop = max(first, queries.span[0]), min(stop, queries.span[1] + SECOND)
        return {
            "evaluations": trends.sensor_grid(
                queries, range(plant.day(first), plant.day(stop - 1) + 1), warnings.sensors
            ),
            "trend": trends.input_trend(queries, service.setups, first, stop),
        }


def log_view(service: Service, start: str, end: str) -> dict[str, Any]:
    with service.database.reading() as queries:
        plant, (first, stop) = queries.clock, period(queries, start, end)
        query = "SELECT id FROM alarms WHERE (ended IS NULL OR ended > ?) AND started < ? ORDER BY started DESC LIMIT ?"
        found = queries.execute(query, (first, stop, _MOST_ALARMS + 1)).fetchall()
        listed = [alarms.read_alarm(queries, row[0]) for row in found[:_MOST_ALARMS]]
        counts = {record.seq: record.body["count"] for record in queries.amendments(first, stop)}
        entries = read_log(queries, first, stop, strays=True)
    seen = {
        alarm.id: plant.recorded(PlantClock(UTC).micros(alarm.acknowledged)) for alarm in listed if alarm.acknowledged
    }
    amended = [to_plain(entry) | {"count": counts[entry.id]} for entry in entries if entry.id in counts]
    listed_by_kind = {
        name: getattr(service.database, name)(start, end) for name in ("comments", "corrections", "spot_checks")
    }
    listed_by_kind["amendments"] = amended
    more = listed_by_kind | {"more_alarms": len(found) > _MOST_ALARMS, "more_entries": len(entries) > _MOST_ENTRIES}
    shown = [to_plain(alarm) | {"acknowledged": seen.get(alarm.id)} for alarm in listed]
    return to_plain({"entries": entries[::-1][:_MOST_ENTRIES], "alarms": shown} | more)


def written(suffix: str, write: Callable[[Path], object]) -> bytes:
    """The content of the file that `write` makes."""
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder) / f"download.{suffix}")
        return path.read_bytes()
