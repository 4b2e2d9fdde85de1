"""The log: every entry that a person made, in the database or in the QA history, with its withdrawal."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from pems.base.errors import count
from pems.base.figures import stated
from pems.plant_db.alarms import read_alarm
from pems.plant_db.entries import Record
from pems.plant_db.logbook.annotations import WITHDRAWABLE, period_of
from pems.plant_db.queries import AMENDMENTS, Queries
from pems.plant_db.times import NEVER, PlantClock, utc

_CORRECTIONS = {"invalid": "Values are invalid", "maintenance": "Maintenance or QA", "unit_off": "The unit was off"}
_KINDS = {"alarm_acknowledged": "acknowledgement"}


@dataclass(frozen=True)
class LogEntry:
    """It is about [start, end), and was made at `recorded`; all times are on the plant clock.

    `what` says what it states, and `text` has its author's own words. An entry of the QA history has its `number`
    there, and no `id`.
    """

    id: int | None
    kind: str
    start: datetime
    end: datetime
    what: str
    text: str
    author: str | None
    recorded: datetime | None
    cause: str | None = None
    verdict: str | None = None
    number: int | None = None
    withdrawable: bool = False
    withdrawn: datetime | None = None
    withdrawn_by: str | None = None
    withdrawn_because: str | None = None


def read_log(queries: Queries, first: int = -NEVER, stop: int = NEVER, *, strays: bool = False) -> list[LogEntry]:
    """The entries about [first, stop), in the order of their times.

    With `strays`, also those made in that period about a time outside the record, which no other period would show.
    """
    plant, found = queries.clock, list(_of_history(queries, first, stop))
    begins = queries.span[0] if queries.span else NEVER
    for kind, record in _candidates(queries, first, stop, strays):
        start, end = period_of(queries, kind, record)
        stray = strays and (end <= begins or start > plant.now()) and first <= plant.micros(utc(record.recorded)) < stop
        if stray or (start < stop and end > first):
            found.append(_entry(queries, kind, record, start, end))
    return sorted(found, key=lambda entry: (plant.micros(entry.start), entry.id or 0))


def _candidates(queries: Queries, first: int, stop: int, strays: bool) -> Iterator[tuple[str, Record]]:
    for kind in ("comment", "correction", "change_confirmed", *AMENDMENTS):
        own = queries.records(kind, -NEVER if strays else first)
        yield from ((kind, record) for record in own if "acknowledgement" not in record.body)
    yield from (("spot_check", record) for record in queries.records("spot_check"))
    query = "SELECT id FROM alarms WHERE (ended IS NULL OR ended >= ?) AND started < ?"
    alarms = {alarm for (alarm,) in queries.execute(query, (first, stop))}
    for record in queries.records("alarm_acknowledged", min(alarms), max(alarms) + 1) if alarms else ():
        if record.at in alarms:
            yield "alarm_acknowledged", record


def _entry(queries: Queries, kind: str, record: Record, start: int, end: int) -> LogEntry:
    plant, body, by = queries.clock, record.body, queries.latest("withdrawal", record.seq, record.seq + 1)
    return LogEntry(
        *(record.seq, _KINDS.get(kind, kind), plant.time(start), plant.time(end), _what(queries, kind, record)),
        *(body.get("text") or body.get("comment") or "", body["author"], plant.recorded(record.recorded)),
        cause=body.get("cause"),
        verdict=("pass" if body["passed"] else "fail") if kind == "spot_check" else None,
        withdrawable=kind in WITHDRAWABLE and not by,
        withdrawn=plant.recorded(by.recorded) if by else None,
        withdrawn_by=by.body["author"] if by else None,
        withdrawn_because=by.body["text"] if by else None,
    )


def _what(queries: Queries, kind: str, record: Record) -> str:
    body = record.body
    if kind == "spot_check":
        reading, reference, tolerance = (stated(body[name]) for name in ("reading", "reference", "tolerance"))
        return f"{body['sensor']} read {reading} against {reference}, with a tolerance of {tolerance}"
    if kind == "alarm_acknowledged":
        return read_alarm(queries, record.at).message.removesuffix(".")
    if kind in AMENDMENTS:
        return f"{count(body['count'], 'sample')} {kind.removeprefix('samples_')}"
    if kind == "comment":
        return f"On {body['output']}" if body["output"] else ""
    return _CORRECTIONS[body["kind"]] if kind == "correction" else "The change of model or settings was made then"


def _of_history(queries: Queries, first: int, stop: int) -> Iterator[LogEntry]:
    return (of_digest(queries.clock, own) for own in queries.qa.body if own["start"] < stop and own["end"] >= first)


def of_digest(plant: PlantClock, entry: dict[str, Any]) -> LogEntry:
    by = entry["withdrawn"] or {}

    def when(text: str | None) -> datetime | None:
        return plant.time(plant.stated(text)) if text else None

    return LogEntry(
        *(None, entry["kind"], plant.time(entry["start"]), plant.time(entry["end"]), entry["text"]),
        *(entry["note"] or "", entry.get("author"), when(entry["recorded"])),
        verdict=entry["verdict"],
        number=entry["number"],
        withdrawn=when(by.get("recorded")),
        withdrawn_by=by.get("author"),
        withdrawn_because=by.get("text"),
    )
