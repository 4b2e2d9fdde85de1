"""Withdrawing and superseding samples. They leave the record, but stay in the database and in its hash chain."""

import hashlib
import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from datetime import date, timedelta
from itertools import starmap
from typing import Any, Literal, NamedTuple

from pems.base.errors import InputError
from pems.base.files import PathLike
from pems.plant_db.ledger import SAMPLE_COLUMNS, Ledger, Writing, compact
from pems.plant_db.logbook.annotations import Draft, check_words
from pems.plant_db.queries import Queries
from pems.plant_db.times import When, date_of

# For a setup of format 1, which does not say how many days its monitor remembers. It is more than any did.
_LONGEST_MEMORY = timedelta(days=62)


class Reason(NamedTuple):
    """Why recorded samples are replaced, and who says so."""

    text: str
    author: str


class Withdrawn(NamedTuple):
    """The `id` of the record of a withdrawal, and how many `samples` it took out."""

    id: int
    samples: int


def withdraw_samples(db: PathLike, start: When, end: When, text: str, author: str) -> Withdrawn:
    """Take the samples of a period out of the record. The service may be running.

    Other values may then be sent for those times. The same values stay out, unless they are sent with `supersede`.

    Args:
        db: The plant database.
        start: The period's start, on the plant clock unless it has an offset.
        end: The period's end, which is not part of it.
        text: Why they are withdrawn.
        author: Who says so.

    Returns:
        The withdrawal's id and the number of samples. The days that rested on them are evaluated again.
    """
    with closing(Ledger(db)) as ledger, ledger.writing() as writing:
        return write_withdrawal(writing, start, end, Reason(text, author))


def write_withdrawal(writing: Writing, start: When, end: When, reason: Reason) -> Withdrawn:
    queries, query = Queries(writing.connection), "SELECT time FROM samples WHERE time >= ? AND time < ? ORDER BY time"
    first, stop = queries.clock.period(start, end)
    if times := [time for (time,) in writing.execute(query, (first, stop))]:
        return _withdrawn(writing, times, reason)
    for seq, _, _, body in reversed(queries.in_force("samples_withdrawn", first + 1, stop + 1)):
        if (body["text"], body["author"]) == reason:  # it was sent twice
            return Withdrawn(seq, body["count"])
    raise InputError(f"No sample is recorded from {start} up to {end}. The end is not part of the period.")


def withdrawal_draft(queries: Queries, start: When, end: When, text: str, author: str) -> Draft:
    """Enough of the record to show its effect."""
    check_words(text, author)
    first, stop = queries.clock.period(start, end)
    return Draft("samples_withdrawn", stop, {"start": first, "text": text, "author": author})


def withdraw_again(writing: Writing, amendment: Mapping[str, Any], end: int) -> None:
    """A restored backup may hold samples that this later record set aside. They keep their `seq` in a backup."""
    query = "SELECT time FROM samples WHERE seq BETWEEN ? AND ? AND time >= ? AND time < ?"
    runs = [(*run, amendment["start"], end) for run in amendment["samples"]]
    if times := sorted(time for run in runs for (time,) in writing.execute(query, run)):
        _withdrawn(writing, times, Reason(amendment["text"], amendment["author"]))
    if "digests" in amendment and len(times) < amendment["count"]:
        # The others came after the backup, and will be sent again.
        writing.record("samples_withdrawn", end, {**amendment, "count": amendment["count"] - len(times), "samples": []})


def withdrawn_before(writing: Writing, inputs: Mapping[int, str]) -> dict[int, Reason]:
    """Of samples with these times and inputs, as JSON, those that were withdrawn with the very same values."""
    found: dict[int, Reason] = {}
    for record in Queries(writing.connection).in_force("samples_withdrawn", min(inputs) + 1):
        if times := [time for time in inputs if record.body["start"] <= time < record.at]:
            digests, reason = (
                set(record.body.get("digests", "").split()),
                Reason(record.body["text"], record.body["author"]),
            )
            found |= {time: reason for time in times if _digest(time, inputs[time]) in digests}
    return found


def _digest(time: int, inputs: str) -> str:
    return hashlib.sha256(f"{time} {inputs}".encode()).hexdigest()[:12]


def _withdrawn(writing: Writing, times: Sequence[int], reason: Reason) -> Withdrawn:
    queries = Queries(writing.connection)
    plant, number = queries.clock, set_aside(writing, times, "samples_withdrawn", reason)
    memory = max(timedelta(seconds=s.body.get("memory", _LONGEST_MEMORY.total_seconds())) for s in queries.setups)
    reopen_days(writing, days := list(plant.days(times)), memory)
    for day in days:
        if not queries.as_first_given(plant.day_start(day), plant.day_start(day + 1), 1):
            writing.execute("DELETE FROM days WHERE day = ?", (day,))
            if evaluation := queries.of("evaluation", day):
                reopen_taken_back(writing, day, evaluation["sensors"])
                writing.record("evaluation", day, {"rows": 0, "setups": [], "sensors": []})
                writing.record("operation", day, {"idle": [], "running": [], "standing": ""})
                reopen_following(writing, day)
    return Withdrawn(number, len(times))


def set_aside(
    writing: Writing, times: Sequence[int], kind: Literal["samples_withdrawn", "samples_superseded"], reason: Reason
) -> int:
    """Moves the samples at these times, which are in order, to `former_samples`. Gives the id of the record of it."""
    check_words(reason.text, reason.author)
    chosen, listed = "FROM samples WHERE time IN (SELECT value FROM json_each(?))", compact(list(times))
    runs: list[list[int]] = []
    for (seq,) in writing.execute(f"SELECT seq {chosen} ORDER BY seq", (listed,)):
        if runs and runs[-1][1] == seq - 1:
            runs[-1][1] = seq
        else:
            runs.append([seq, seq])
    body = {"start": times[0], "count": len(times), "samples": runs, **reason._asdict()}
    if kind == "samples_withdrawn":
        # In the record itself, since that outlasts a restore.
        body["digests"] = " ".join(starmap(_digest, writing.execute(f"SELECT time, inputs {chosen}", (listed,))))
    number = writing.record(kind, times[-1] + 1, body)
    writing.execute(f"INSERT INTO former_samples SELECT {SAMPLE_COLUMNS}, ? {chosen}", (number, listed))
    writing.execute(f"DELETE {chosen}", (listed,))
    # What the daily evaluation said of a sample must not pass to the one that takes its place.
    queries, gone = Queries(writing.connection), set(times)
    for day in queries.clock.days(times):
        revised = queries.of("revision", day) or []
        if len(kept := [row for row in revised if row[0] not in gone]) < len(revised):
            writing.record("revision", day, kept)
    return number


def reopen_following(writing: Writing, day: int) -> None:
    """An open sensor fault reaches past the monitor's memory, by way of each next day that has samples."""
    following = "day = (SELECT min(day) FROM days WHERE day > ?) AND NOT pending"
    writing.execute(f"UPDATE days SET pending = 1, changed = ? WHERE {following}", (writing.seq, day))


def reopen_taken_back(writing: Writing, day: int, sensors: Iterable[Mapping[str, Any]]) -> None:
    """A fault that this day found, or no longer finds, may have begun on a day that is closed already."""
    if times := [time for row in sensors if (time := row.get("taken_back_to"))]:
        first = (date.fromisoformat(min(times)[:10]) - date_of(0)).days
        query = "UPDATE days SET pending = 1, changed = ? WHERE day >= ? AND day < ? AND NOT pending"
        writing.execute(query, (writing.seq, first, day))


def reopen_days(writing: Writing, days: Iterable[int], memory: timedelta) -> None:
    """These days' samples have changed. The evaluations of the days within `memory` after each rest on them too."""
    reach = math.ceil(memory / timedelta(days=1))
    for day in days:
        writing.execute("INSERT OR IGNORE INTO days VALUES (?, 0, 1)", (day,))
        query = "UPDATE days SET pending = 1, changed = ? WHERE day BETWEEN ? AND ?"
        writing.execute(query, (writing.seq, day, day + reach))
