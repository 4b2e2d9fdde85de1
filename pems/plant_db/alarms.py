"""Alarms: one for each event, raised, cleared and acknowledged by appended records."""

import json
import logging
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from pems.base.errors import InputError
from pems.plant_db.annotations import check_words, write_comment
from pems.plant_db.ledger import Writing, compact
from pems.plant_db.queries import Queries
from pems.plant_db.times import NEVER, utc

log = logging.getLogger("pems.serve")
# Its start and end, and what is wrong during it, if anything.
Span = tuple[int, int, str | None]


class NotFound(InputError):
    """No alarm has that id."""


@dataclass(frozen=True)
class Alarm:
    """`started` and `ended` are the event's, on the plant clock. `raised` is when the service found it."""

    id: int
    kind: str
    subject: str | None
    message: str
    started: datetime
    ended: datetime | None
    raised: datetime
    acknowledged: datetime | None
    acknowledged_by: str | None
    comment: str | None


def read_alarms(queries: Queries, *, only_open: bool = False, before: int = NEVER, limit: int = -1) -> list[Alarm]:
    """Newest first. An alarm is open until it has both ended and been acknowledged."""
    which = "AND (ended IS NULL OR NOT acknowledged)" if only_open else ""
    rows = queries.execute(f"SELECT id FROM alarms WHERE id < ? {which} ORDER BY id DESC LIMIT ?", (before, limit))
    return [read_alarm(queries, row[0]) for row in rows.fetchall()]


def read_alarm(queries: Queries, alarm: int) -> Alarm:
    query = "SELECT at, recorded, body FROM records WHERE seq = ? AND kind = 'alarm'"
    if not (row := queries.execute(query, (alarm,)).fetchone()):
        raise NotFound(f"There is no alarm {alarm}.")
    body, cleared = json.loads(row[2]), queries.of("alarm_cleared", alarm)
    seen = queries.latest("alarm_acknowledged", alarm, alarm + 1)
    kind, _, subject = body["key"].partition(":")
    times = queries.clock.time(row[0]), cleared and queries.clock.time(cleared["ended"]), utc(row[1])
    by = (utc(seen.recorded), seen.body["author"], seen.body["comment"]) if seen else (None, None, None)
    return Alarm(alarm, kind, subject or None, body["message"], *times, *by)


def active(queries: Queries | Writing) -> dict[str, tuple[int, int]]:
    """The id and start of each alarm that has not ended, by its key: `kind` or `kind:subject`."""
    rows = queries.execute("SELECT key, id, started FROM alarms INDEXED BY alarms_active WHERE ended IS NULL")
    return {key: (alarm, started) for key, alarm, started in rows}


def notice(event: str, alarm: Alarm, site: Mapping[str, Any]) -> str:
    """What the webhook is sent."""
    where = {"facility": site.get("facility"), "unit": site.get("unit")}
    text = f"{', '.join(filter(None, where.values())) or 'PEMS'}: alarm {event}: {alarm.message}"
    return compact({"event": event, "alarm": alarm, **where, "text": text})


class Alarms:
    """Each change is part of the caller's transaction, and is told only once that is durable."""

    def __init__(self, notify: Callable[[], object] | None) -> None:
        self._notify = notify

    def set(self, writing: Writing, key: str, message: str | None, time: int) -> None:
        """For a state: raises the alarm if there is a message, and clears it if not."""
        known = active(writing).get(key)
        if message and not known:
            self.begin(writing, key, message, time)
        elif known and not message:
            self.end(writing, known[0], max(time, known[1]))

    def begin(self, writing: Writing, key: str, message: str, started: int, *, tell: bool = True) -> int:
        alarm = writing.record("alarm", started, {"key": key, "message": message})
        writing.execute("INSERT INTO alarms VALUES (?, ?, ?, NULL, 0)", (alarm, key, started))
        if tell:
            self._tell(writing, "raised", alarm)
        return alarm

    def end(self, writing: Writing, alarm: int, ended: int) -> None:
        writing.record("alarm_cleared", alarm, {"ended": ended})
        writing.execute("UPDATE alarms SET ended = ? WHERE id = ?", (ended, alarm))
        self._tell(writing, "cleared", alarm)

    def past(self, writing: Writing, key: str, message: str, started: int, ended: int) -> None:
        """An event that is over. Nothing happens if an alarm has told of it."""
        if not _told(writing, key, started, ended):
            self.end(writing, self.begin(writing, key, message, started), ended)

    def follow(self, writing: Writing, key: str, spans: Iterable[Span]) -> None:
        """Spans in time order, which may have been followed before: no event gets a second alarm."""
        known = active(writing).get(key)
        for start, end, message in spans:
            if not message:
                if known and known[1] <= start:
                    self.end(writing, known[0], start)
                    known = None
            elif _told(writing, key, end, NEVER):
                self.past(writing, key, message, start, end)
            elif not _told(writing, key, start, end):
                known = self.begin(writing, key, message, start), start

    def acknowledge(self, writing: Writing, alarm: int, author: str, comment: str | None, cause: str | None) -> None:
        """A comment also goes on the alarm's period, where the periodic report finds it."""
        queries = Queries(writing.connection)
        found = read_alarm(queries, alarm)
        check_words(comment, author)
        if cause and not comment:
            raise InputError("A cause needs a comment. Say what happened.")
        if found.acknowledged and comment in (None, found.comment):
            return
        if comment and queries.span:
            plant = queries.clock
            start = plant.micros(found.started)
            end = plant.micros(found.ended) if found.ended else min(queries.span[1], plant.now())
            write_comment(writing, found.started, plant.time(max(end, start + 1)), comment, author, cause, None)
        writing.record("alarm_acknowledged", alarm, {"author": author, "comment": comment})
        writing.execute("UPDATE alarms SET acknowledged = 1 WHERE id = ?", (alarm,))
        self._tell(writing, "acknowledged", alarm)

    def _tell(self, writing: Writing, event: str, number: int) -> None:
        queries = Queries(writing.connection)
        alarm = read_alarm(queries, number)
        level = logging.WARNING if event == "raised" else logging.INFO
        writing.once_durable.append(lambda: log.log(level, "Alarm %d %s: %s", number, event, alarm.message))
        if self._notify:
            writing.execute(
                "INSERT INTO outbox VALUES (?, ?)", (writing.seq, notice(event, alarm, queries.setups[-1].body["site"]))
            )
            writing.once_durable.append(self._notify)


def _told(writing: Writing, key: str, start: int, end: int) -> bool:
    """Whether an alarm overlaps [start, end). Those of one key do not overlap each other."""
    query = "SELECT ended FROM alarms WHERE key = ? AND started < ? ORDER BY started DESC, id DESC LIMIT 1"
    row = writing.execute(query, (key, end)).fetchone()
    return bool(row) and (row[0] is None or row[0] > start)
