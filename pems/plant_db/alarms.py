"""Alarms: one for each event, raised, cleared and acknowledged by appended records."""

import json
import logging
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

from pems.base.errors import InputError
from pems.plant_db.entries import DOWNTIME_CAUSES, EXCESS_CAUSES
from pems.plant_db.ledger import Writing, compact
from pems.plant_db.logbook.annotations import Draft, NotFound, check_words, comment_draft, enter
from pems.plant_db.logbook.comments import UNTIL_CLEARED
from pems.plant_db.queries import Queries
from pems.plant_db.times import HOUR, NEVER, utc
from pems.settings.service import PRIORITIES, Priority

log = logging.getLogger("pems.serve")
# Its start and end, and what is wrong during it, if anything.
Span = tuple[int, int, str | None]
# What raises each kind, as the manual lists it. High: a limit is or seems exceeded, or data are being lost.
KINDS: dict[Priority, dict[str, str]] = {
    "high": {
        "limit_exceeded": "A window ends over its limit, provisional or not. A total is told as soon as it passes.",
        "limit_in_doubt": "A window has too few valid hours to be judged, and its indicative figure is over the limit.",
        "sensor_warning": "The day so far shows a fault that would void data.",
        "sensor_fault": "A day's evaluation finds a sensor defective, or voids data. It ends with a sound day.",
        "missing_input": "A sample lacks an input.",
        "uncertified": "A sample has no passing certificate in force.",
        "inputs_stale": "All or most inputs have stopped moving together, as behind a hung gateway.",
        "units_differ": "A source's units cannot be converted to the model's.",
        "namespaces_changed": "An OPC UA server's namespaces have changed their order.",
        "no_data": "No sample has come for `silent_after`.",
        "source_lost": "A server or a device cannot be read.",
        "storage_failed": "A write to the database failed.",
        "sample_refused": "A polled sample could not be recorded.",
        "clock_stepped_back": "Samples are refused as a second stream in recorded time. A live one ends it.",
        "known_answers": "The model fails its daily known-answer check. Values are `uncertified`, and no day closes.",
        "history_unreadable": "The QA history cannot be read. Values are `uncertified`, and no day closes.",
        "change_unconfirmed": "After a restore, it is not known when the model changed.",
        "audit_failed": "An audit in the QA history failed. It ends when a later one passes.",
        "qa_overdue": "A test in the QA history is past its date.",
    },
    "medium": {
        "limit_forecast": "A limit will be exceeded if the unit carries on as it is.",
        "audit_trend": "The audits and readings point to a failed audit. It ends with better ones, or a new model.",
        "too_few_valid_hours": "A window cannot be judged. The alarm gives its indicative figure, if it has one.",
        "out_of_envelope": "A sample is outside the envelope. For late samples this is told when their day closes.",
        "output_failed": "A result cannot be written to the control system.",
        "reload_failed": "Changed files cannot be used.",
        "task_failed": "The service's own work failed.",
        "service_down": "The service was stopped for over five minutes.",
        "long_gap": "A sample lies long after the one before.",
        "restored": "The database is a restored backup.",
        "clock_jump": "This computer's clock jumped.",
        "disk_low": "Less than `least_free_mb` is left on the disk.",
    },
    "low": {
        "sensor_advisory": "A sensor disagrees with the others, by too little to matter to the emissions.",
        "qa_due": "A test is within `[qa] notice` of its date.",
        "units_converted": "An input is converted to the model's units.",
        "history_filled": "A gap was filled from the server's history.",
    },
}
_PRIORITY = {kind: priority for priority, kinds in KINDS.items() for kind in kinds}
# The status of the hours that each kind tells of. A cause that is given for such an alarm goes to no other hours.
_STATUS_TOLD = {
    **dict.fromkeys(("sensor_fault", "sensor_warning", "sensor_advisory", "inputs_stale"), "sensor_fault"),
    **dict.fromkeys(("uncertified", "audit_failed", "qa_overdue", "known_answers"), "uncertified"),
    "out_of_envelope": "out_of_envelope",
    "missing_input": "missing_input",
}
_OF_EXCESS = ("limit_exceeded", "limit_forecast")
# An alarm's time that lies further ahead than this came from a wrong clock.
_MOST_AHEAD = HOUR
_REPEAT_WITHIN = HOUR


class Note(NamedTuple):
    """Who acknowledges an alarm, and what they say. Unless they `replace` them, causes entered earlier stay."""

    author: str
    comment: str | None = None
    cause: str | None = None
    replace: bool = True


@dataclass(frozen=True)
class Alarm:
    """`started` and `ended` are the event's, on the plant clock. `raised` is when the service found it.

    Alarms of one kind and subject make a `group`. A `repeat` began within an hour of the end of the group's last.
    If several people acknowledged it, `acknowledged` is the first time, and `comment` has a line for each note.
    """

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
    repeat: bool = False
    priority: Priority = field(init=False)
    group: str = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "priority", _PRIORITY.get(self.kind, "medium"))
        object.__setattr__(self, "group", f"{self.kind}:{self.subject}" if self.subject else self.kind)


@dataclass(frozen=True)
class AlarmGroup:
    """`count` alarms `since` a time, of which `waiting` are not acknowledged. `through` is their highest id.

    `latest` is the active one, if there is one.
    """

    group: str
    priority: Priority
    active: bool
    count: int
    waiting: int
    since: datetime
    through: int
    latest: Alarm

    @classmethod
    def of(cls, alarm: Alarm) -> "AlarmGroup":
        """For the alarm that could not be recorded, and so cannot be acknowledged."""
        return cls(alarm.group, alarm.priority, not alarm.ended, 1, 0, alarm.started, alarm.id, alarm)


def alarm_groups(queries: Queries, *, after: int | None = None) -> list[AlarmGroup]:
    """Of the open alarms, or else of all with an id above `after`. The most urgent come first."""
    which = "INDEXED BY alarms_open WHERE ended IS NULL OR NOT acknowledged" if after is None else "WHERE id > ?"
    rows = queries.execute(
        "SELECT count(*), sum(NOT acknowledged), min(started), max(id), max(CASE WHEN ended IS NULL THEN id END) "
        f"FROM alarms {which} GROUP BY +key",
        () if after is None else (after,),
    )
    groups = []
    for count, waiting, since, through, going_on in rows.fetchall():
        latest = read_alarm(queries, going_on or through)
        figures = bool(going_on), count, waiting, queries.clock.time(since), through
        groups.append(AlarmGroup(latest.group, latest.priority, *figures, latest))
    return sorted(groups, key=lambda g: (not g.active, PRIORITIES.index(g.priority), not g.waiting, -g.through))


def unacknowledged(queries: Queries, through: int, groups: Collection[str] | None = None) -> list[int]:
    """The ids up to `through`, in these groups or in all."""
    query = "SELECT id, key FROM alarms WHERE (ended IS NULL OR NOT acknowledged) AND NOT acknowledged AND id <= ?"
    return [alarm for alarm, key in queries.execute(query, (through,)) if groups is None or key in groups]


def latest_of(queries: Queries, through: int, groups: Iterable[str]) -> list[int]:
    """Each of these groups' highest id up to `through`."""
    query = "SELECT max(id) FROM alarms WHERE key = ? AND id <= ?"
    return [alarm for key in groups if (alarm := queries.execute(query, (key, through)).fetchone()[0])]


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
    seen = queries.in_force("alarm_acknowledged", alarm, alarm + 1)
    kind, _, subject = body["key"].partition(":")
    times = queries.clock.time(row[0]), queries.clock.time(cleared["ended"]) if cleared else None, utc(row[1])
    at = utc(seen[0].recorded) if seen else None
    by = ", ".join(dict.fromkeys(record.body["author"] for record in seen)) or None
    comment = "\n".join(dict.fromkeys(filter(None, (record.body["comment"] for record in seen)))) or None
    return Alarm(alarm, kind, subject or None, body["message"], *times, at, by, comment, body.get("repeat", False))


def note_draft(queries: Queries, alarm: int, note: Note) -> Draft | None:
    """The comment that an acknowledgement puts on the whole of its alarm's event, for the periodic report."""
    found, plant = read_alarm(queries, alarm), queries.clock
    check_words(note.comment, note.author)
    if note.cause and not note.comment:
        raise InputError("A cause needs a comment. Say what happened.")
    if found.kind in _OF_EXCESS and note.cause in set(DOWNTIME_CAUSES) - set(EXCESS_CAUSES):
        raise InputError(
            f"{note.cause} is a cause of downtime. That of an excess is one of {', '.join(EXCESS_CAUSES)}."
        )
    if not note.comment or not queries.span:
        return None
    start = plant.micros(found.started)
    end = max(plant.micros(found.ended) if found.ended else min(queries.span[1], plant.now()), start + 1)
    body = comment_draft(queries, found.started, plant.time(end), note.comment, note.author, note.cause).body
    body |= {"status": _STATUS_TOLD.get(found.kind), "replaces": note.replace}
    if found.ended:
        return Draft("comment", end, body)
    return Draft("comment", UNTIL_CLEARED, body | {"alarm": found.group, "until": end})


def active(queries: Queries | Writing) -> dict[str, tuple[int, int]]:
    """The id and start of each alarm that has not ended, by its key: `kind` or `kind:subject`."""
    rows = queries.execute("SELECT key, id, started FROM alarms INDEXED BY alarms_active WHERE ended IS NULL")
    return {key: (alarm, started) for key, alarm, started in rows}


def subjects(keys: Iterable[str], kind: str) -> list[str]:
    return [key.partition(":")[2] for key in keys if key.startswith(f"{kind}:")]


def site_name(site: Mapping[str, Any]) -> str:
    return ", ".join(filter(None, (site.get("facility"), site.get("unit")))) or "PEMS"


def notice(event: str, alarm: Alarm, site: Mapping[str, Any]) -> str:
    """What the webhook is sent."""
    where = {"facility": site.get("facility"), "unit": site.get("unit")}
    return compact(
        {"event": event, "alarm": alarm, **where, "text": f"{site_name(site)}: alarm {event}: {alarm.message}"}
    )


class Alarms:
    """Each change is part of the caller's transaction, and `tell` hears of it within that transaction."""

    def __init__(
        self, notify: Callable[[], object] | None = None, *, tell: Callable[[Writing, str, Alarm], object] | None = None
    ) -> None:
        self._notify, self._listener = notify, tell

    def set(self, writing: Writing, key: str, message: str | None, time: int) -> None:
        """For a state: raises the alarm if there is a message, and clears it if not."""
        known = active(writing).get(key)
        if message and not known:
            self.begin(writing, key, message, time)
        elif known and not message:
            self.end(writing, known[0], max(time, known[1]))

    def begin(self, writing: Writing, key: str, message: str, started: int, *, tell: bool = True) -> int:
        repeat = _told(writing, key, started - _REPEAT_WITHIN, started + 1)
        alarm = writing.record(
            "alarm", started, {"key": key, "message": message} | ({"repeat": True} if repeat else {})
        )
        writing.execute("INSERT INTO alarms VALUES (?, ?, ?, NULL, 0)", (alarm, key, started))
        if tell:
            self._tell(writing, "raised", alarm)
        return alarm

    def end(self, writing: Writing, alarm: int, ended: int) -> None:
        writing.record("alarm_cleared", alarm, {"ended": ended})
        writing.execute("UPDATE alarms SET ended = ? WHERE id = ?", (ended, alarm))
        self._tell(writing, "cleared", alarm)

    def past(
        self, writing: Writing, key: str, message: str, started: int, ended: int, *, any_subject: bool = False
    ) -> None:
        """An event that is over. Nothing happens if an alarm has told of it: one with this key, or of `any_subject`."""
        keys = _keys_of(writing, key.partition(":")[0]) if any_subject else [key]
        if not any(_told(writing, each, started, ended) for each in keys):
            self.end(writing, self.begin(writing, key, message, started), ended)

    def bring_back(self, writing: Writing) -> None:
        """After a wrong clock: ends the alarms that begin in the future, and ends now those that end there."""
        now = Queries(writing.connection).clock.now()
        query = "SELECT id, started FROM alarms WHERE iif(started > ?1, ended IS NULL, ended > ?1)"
        for alarm, started in writing.execute(query, (now + _MOST_AHEAD,)).fetchall():
            self.end(writing, alarm, max(now, started))

    def follow(self, writing: Writing, key: str, spans: Iterable[Span]) -> None:
        """Spans in time order, which may have been followed before: no event gets a second alarm.

        A run of spans with a message is one event. But an alarm that has ended tells of no span after its end.
        """
        known = active(writing).get(key)
        if known and known[1] > _horizon(writing):
            self.end(writing, *known)
            known = None
        untold: tuple[str, int, int] | None = None
        for start, end, message in spans:
            if message and not _told(writing, key, start, end):
                untold = (*untold[:2], end) if untold else (message, start, end)
                continue
            if untold:
                known, untold = self._event(writing, key, *untold) or known, None
            if not message and known and known[1] < end:
                self.end(writing, known[0], max(start, known[1]))
                known = None
        if untold:
            self._event(writing, key, *untold)

    def _event(self, writing: Writing, key: str, message: str, start: int, end: int) -> tuple[int, int] | None:
        """It stays active, and its id and start are given, unless a later alarm shows it to be over."""
        if _told(writing, key, end, NEVER):
            self.past(writing, key, message, start, end)
            return None
        return self.begin(writing, key, message, start), start

    def acknowledge(self, writing: Writing, alarm: int, note: Note) -> bool:
        """Gives whether that was news. A second person's note is kept beside the first."""
        queries = Queries(writing.connection)
        comment, waiting = (
            note_draft(queries, alarm, note),
            not queries.in_force("alarm_acknowledged", alarm, alarm + 1),
        )
        if not waiting and not note.comment:
            return False
        body = {"author": note.author, "comment": note.comment} | ({"cause": note.cause} if note.cause else {})
        if (entered := enter(writing, Draft("alarm_acknowledged", alarm, body))).repeated:
            return False
        if comment:
            writing.record("comment", comment.at, comment.body | {"acknowledgement": entered.id})
        self._tell(writing, "acknowledged", alarm)
        return True

    def _tell(self, writing: Writing, event: str, number: int) -> None:
        queries = Queries(writing.connection)
        alarm = read_alarm(queries, number)
        level = logging.WARNING if event == "raised" else logging.INFO
        writing.once_durable.append(lambda: log.log(level, "Alarm %d %s: %s", number, event, alarm.message))
        if self._listener:
            self._listener(writing, event, alarm)
        if self._notify:
            writing.execute(
                "INSERT INTO outbox VALUES (?, ?)", (writing.seq, notice(event, alarm, queries.setups[-1].body["site"]))
            )
            writing.once_durable.append(self._notify)


def _horizon(writing: Writing) -> int:
    return Queries(writing.connection).clock.now() + _MOST_AHEAD


def _told(writing: Writing, key: str, start: int, end: int) -> bool:
    """Whether an alarm overlaps [start, end). Those of one key do not overlap each other.

    A time in the future tells of nothing, or a clock that was wrong for a moment would silence the key until then.
    """
    horizon = _horizon(writing)
    query = "SELECT started, ended FROM alarms WHERE key = ? AND started < ? ORDER BY started DESC, id DESC LIMIT 1"
    row = writing.execute(query, (key, min(end, max(horizon, start + 1)))).fetchone()
    return bool(row) and (row[1] is None or (row[1] if row[1] <= horizon else row[0] + 1) > start)


def _keys_of(writing: Writing, kind: str) -> Iterator[str]:
    """By steps through the index, however many alarms there are."""
    yield kind
    key, query = f"{kind}:", "SELECT min(key) FROM alarms WHERE key > ? AND key < ?"
    while key := writing.execute(query, (key, f"{kind};")).fetchone()[0]:
        yield key
