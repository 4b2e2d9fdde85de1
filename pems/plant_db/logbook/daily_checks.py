"""Each day's checks, as the service recorded them: the model's known answers, and the sensor evaluation."""

from dataclasses import dataclass
from datetime import date, datetime

from pems.plant_db.database import Database
from pems.plant_db.times import HOUR, When, date_of, utc


@dataclass(frozen=True)
class DailyCheck:
    """One day with samples. Times are on the plant clock.

    `known_answers` is `passed`, `failed` if any check of the day failed, or `not_made`. `checks` has the time and the
    result of each that was made on the day itself. With none, `passed` says that the model passed later, just before
    it computed the day's final values. `sensors` is the gravest status of any sensor, or `pending`. `hours_to_issue`
    is the time from the day's end to its first evaluation.
    """

    day: date
    operated: bool
    known_answers: str
    checks: tuple[tuple[datetime, bool], ...]
    sensors: str
    defective: str
    hours_to_issue: float | None


def daily_checks(database: Database, start: When | None = None, end: When | None = None) -> list[DailyCheck]:
    """Of the days that overlap [start, end)."""
    with database.reading() as queries:
        plant, (first, stop) = queries.clock, queries.clock.period(start, end)
        days = (first if start is None else plant.day(first), stop if end is None else plant.day(stop - 1) + 1)
        records, pending = queries.records("evaluation", *days), queries.pending(*days)
        running = {record.at: bool(record.body["running"]) for record in queries.records("operation", *days)}
        made: dict[int, list[tuple[datetime, bool]]] = {}
        for record in queries.records("known_answers"):
            at = plant.micros(utc(record.at))
            made.setdefault(plant.day(at), []).append((plant.time(at), record.body["passed"]))
    latest = {record.at: record.body for record in records}
    issued = {record.at: plant.micros(utc(record.recorded)) for record in reversed(records)}
    found = []
    for day in sorted({*pending, *(day for day, body in latest.items() if body["rows"])}):
        body, checks = latest.get(day, {}), tuple(made.get(day, ()))
        results = [passed for _, passed in checks] + [True] * bool(body.get("known_answers"))
        statuses = {row["sensor"]: row["status"] for row in body.get("sensors", ())}
        gravest = next((s for s in ("defective", "not_evaluated", "advisory", "ok") if s in statuses.values()), None)
        found.append(
            DailyCheck(
                day=date_of(day),
                operated=running.get(day, True),
                known_answers="not_made" if not results else "passed" if all(results) else "failed",
                checks=checks,
                sensors="pending" if day in pending else gravest or "not_evaluated",
                defective=", ".join(name for name, status in statuses.items() if status == "defective"),
                hours_to_issue=round((issued[day] - plant.day_start(day + 1)) / HOUR, 2) if day in issued else None,
            )
        )
    return found
