"""What people add to the plant database. It may be done while the service runs.

Every entry is first a `Draft`, whose effect can be shown, and is then recorded by `enter`. It has an author and a time,
is recorded once however often it is sent, and is ended by a withdrawal, which is an entry too.
"""

import json
from collections.abc import Callable
from contextlib import closing
from typing import Any, NamedTuple

from pems.base.errors import InputError, Problems, did_you_mean
from pems.base.files import PathLike
from pems.plant_db.entries import DOWNTIME_CAUSES, EXCESS_CAUSES, Record
from pems.plant_db.ledger import Ledger, Writing, compact
from pems.plant_db.logbook.comments import comment_end
from pems.plant_db.queries import Queries
from pems.plant_db.times import DAY, When

CORRECTIONS = ("invalid", "maintenance", "unit_off")
WITHDRAWABLE = ("comment", "correction", "spot_check", "alarm_acknowledged", "samples_withdrawn")
_LONGEST = {"text": 10_000, "author": 200}


class NotFound(InputError):
    """No alarm or entry has that id."""


class Queried(InputError):
    """An entry that looks mistaken, and is recorded only if its author confirms it."""


class Draft(NamedTuple):
    """An entry as it would be recorded. It needs confirming if it has `doubts`; `warnings` only inform."""

    kind: str
    at: int
    body: dict[str, Any]
    doubts: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


class Entered(NamedTuple):
    """A `repeated` entry was there already, under this `id`."""

    id: int
    repeated: bool = False


def enter(writing: Writing, draft: Draft, *, confirm: bool = False, key: str | None = None) -> Entered:
    """`key` is the sender's own name for this one entry, by which it is known again whatever has happened since."""
    queries = Queries(writing.connection)
    if earlier := _repeat_of(queries, draft, key):
        return Entered(earlier.seq, True)
    if draft.doubts and not confirm:
        raise Queried(*draft.doubts, "If that is meant, confirm it.")
    number = writing.record(draft.kind, draft.at, draft.body | ({"key": key} if key else {}))
    take_effect(writing, draft)
    return Entered(number)


def take_effect(writing: Writing, draft: Draft) -> None:
    """Brings the working lists into line with an entry that has just been recorded."""
    queries = Queries(writing.connection)
    kind, entry = entry_numbered(queries, draft.at) if draft.kind == "withdrawal" else (draft.kind, draft)
    if kind == "spot_check":
        writing.execute("UPDATE days SET pending = 1, changed = ? WHERE day >= ?", (writing.seq, entry.at))
    elif kind == "alarm_acknowledged":
        still = bool(queries.in_force(kind, entry.at, entry.at + 1))
        writing.execute("UPDATE alarms SET acknowledged = ? WHERE id = ?", (still, entry.at))


def _repeat_of(queries: Queries, draft: Draft, key: str | None) -> Record | None:
    """The same entry, in force. But to state it again after another has overruled it is a new entry."""
    body, alike = json.loads(compact(draft.body)), queries.records(draft.kind, draft.at, draft.at + 1)
    for record in reversed(alike):
        if {name: value for name, value in record.body.items() if name != "key"} == body:
            if key and record.body.get("key") == key:
                return record
            if not queries.of("withdrawal", record.seq) and not _is_overruled(queries, draft.kind, record):
                return record
    return None


def _is_overruled(queries: Queries, kind: str, entry: Record) -> bool:
    if kind == "spot_check":
        later = (r for r in queries.in_force(kind, entry.at, entry.at + 1) if r.body["sensor"] == entry.body["sensor"])
    elif kind == "comment" and entry.body["cause"]:
        overlapping = (r for r in queries.in_force(kind, entry.body["start"] + 1) if r.body["start"] < entry.at)
        later = (record for record in overlapping if record.body["cause"] not in (None, entry.body["cause"]))
    else:
        return False
    return any(record.seq > entry.seq for record in later)


def entry_numbered(queries: Queries, number: int) -> tuple[str, Record]:
    row = queries.execute("SELECT kind, at, recorded, body FROM records WHERE seq = ?", (number,)).fetchone()
    if not row or row[0] not in WITHDRAWABLE:
        raise NotFound(f"No entry {number} can be withdrawn. `pems db export --table entries` lists the entries.")
    return row[0], Record(number, row[1], row[2], json.loads(row[3]))


def period_of(queries: Queries, kind: str, entry: Record | Draft) -> tuple[int, int]:
    """The time that an entry is about."""
    plant = queries.clock
    if kind == "spot_check":
        if entry.body.get("time") is not None:
            return entry.body["time"], entry.body["time"] + 1
        return plant.day_start(entry.at), plant.day_start(entry.at + 1)
    if kind == "alarm_acknowledged":
        started, ended = queries.execute("SELECT started, ended FROM alarms WHERE id = ?", (entry.at,)).fetchone()
        return started, max(plant.now() if ended is None else ended, started + 1)
    if kind == "change_confirmed":
        return entry.at, entry.at + 1
    return entry.body["start"], comment_end(queries, Record(0, entry.at, 0, entry.body))


def comment_draft(
    queries: Queries,
    start: When,
    end: When,
    text: str,
    author: str,
    cause: str | None = None,
    output: str | None = None,
) -> Draft:
    problems = Problems()
    for name, given, choices in (
        ("cause", cause, [*EXCESS_CAUSES[:3], *DOWNTIME_CAUSES]),
        ("output", output, list(queries.outputs)),
    ):
        if given is not None and given not in choices:
            problems.add(f"There is no {name} {given[:60]!r}. {did_you_mean(given[:60], choices)}")
    first, stop = _period(queries, start, end, text, author, problems)
    body = {"start": first, "text": text, "author": author, "cause": cause, "output": output}
    return Draft("comment", stop, body, time_doubts(queries, first, stop))


def correction_draft(queries: Queries, kind: str, start: When, end: When, text: str, author: str) -> Draft:
    problems = Problems()
    if kind not in CORRECTIONS:
        problems.add(f"There is no correction {kind[:60]!r}. {did_you_mean(kind[:60], CORRECTIONS)}")
    first, stop = _period(queries, start, end, text, author, problems)
    if stop > queries.clock.now() + DAY:
        raise InputError(f"The period ends in the future ({end}). A correction states what has happened.")
    # That the unit was off bears on the audits that are due, whether or not the record had begun.
    doubts = () if kind == "unit_off" else time_doubts(queries, first, stop)
    return Draft("correction", stop, {"kind": kind, "start": first, "text": text, "author": author}, doubts)


def withdrawal_draft(queries: Queries, entry: int, text: str, author: str) -> Draft:
    check_words(text, author)
    kind, record = entry_numbered(queries, entry)
    # An acknowledgement and the comment that it made are one entry.
    entry = record.body.get("acknowledgement", entry)
    if (earlier := queries.of("withdrawal", entry)) and (earlier["text"], earlier["author"]) != (text, author):
        raise InputError(f"No {kind.replace('_', ' ')} {entry} is in force: {earlier['author']} has withdrawn it.")
    return Draft("withdrawal", entry, {"text": text, "author": author})


def time_doubts(queries: Queries, first: int, stop: int) -> tuple[str, ...]:
    plant = queries.clock
    if stop > plant.now() + 2 * DAY:
        return (f"The period ends on {plant.show(stop)}, which is in the future.",)
    if queries.span and stop <= queries.span[0]:
        return (f"That time lies before the record, which begins at {plant.show(queries.span[0])}.",)
    return ()


def add_comment(
    db: PathLike,
    start: When,
    end: When,
    text: str,
    author: str,
    *,
    cause: str | None = None,
    output: str | None = None,
    confirm: bool = False,
) -> int:
    """Append a comment on a period. The periodic report takes its causes from comments.

    Args:
        db: The plant database.
        start: The start of the period, on the plant clock unless it has an offset.
        end: The first moment after the period.
        text: What happened.
        author: Who says so.
        cause: One of `EXCESS_CAUSES` or `DOWNTIME_CAUSES` (40 CFR 60.7).
        output: The output that it concerns, if not all.
        confirm: Records it even if the period lies in the future, or before the record.

    Returns:
        The comment's id. If the same comment is in force already, that one's.
    """
    return enter_in(db, lambda queries: comment_draft(queries, start, end, text, author, cause, output), confirm).id


def add_correction(
    db: PathLike, kind: str, start: When, end: When, text: str, author: str, *, confirm: bool = False
) -> int:
    """Append a correction. The hours change, and the samples stay as recorded.

    Args:
        db: The plant database.
        kind: "invalid", "maintenance" or "unit_off".
        start: The start of the period, on the plant clock unless it has an offset.
        end: The first moment after the period.
        text: Why the period is corrected.
        author: Who says so.
        confirm: Records it even if the period lies before the record.

    Returns:
        The correction's id. If the same correction is in force already, that one's.
    """
    return enter_in(db, lambda queries: correction_draft(queries, kind, start, end, text, author), confirm).id


def withdraw_entry(db: PathLike, entry: int, text: str, author: str) -> int:
    """Append a record that ends the effect of a comment, correction, spot check or acknowledgement. Both stay.

    Args:
        db: The plant database.
        entry: The entry's id.
        text: Why it is withdrawn.
        author: Who says so.

    Returns:
        The new record's id.
    """

    def draft(queries: Queries) -> Draft:
        if entry_numbered(queries, entry)[0] == "samples_withdrawn":
            raise InputError("Only the service can put withdrawn samples back. Withdraw this entry in the page's Log.")
        return withdrawal_draft(queries, entry, text, author)

    return enter_in(db, draft).id


def withdraw_correction(db: PathLike, correction: int, text: str, author: str) -> int:
    """Append a record that ends a correction's effect, as `withdraw_entry` does.

    Args:
        db: The plant database.
        correction: The correction's id.
        text: Why it is withdrawn.
        author: Who says so.

    Returns:
        The new record's id.
    """
    return withdraw_entry(db, correction, text, author)


def enter_in(db: PathLike, draft: Callable[[Queries], Draft], confirm: bool = False) -> Entered:
    with closing(Ledger(db)) as ledger, ledger.writing() as writing:
        return enter(writing, draft(Queries(writing.connection)), confirm=confirm)


def check_words(text: str | None, author: str) -> None:
    problems = Problems()
    for name, words in (("text", text), ("author", author)):
        if words is not None and not words.strip():
            problems.add(f"The {name} is empty. Give one.")
        elif words and len(words) > _LONGEST[name]:
            problems.add(f"The {name} is longer than the {_LONGEST[name]:,} characters allowed. Shorten it.")
        elif words and words.encode(errors="replace").decode() != words:
            problems.add(f"The {name} is not valid Unicode. Check the encoding.")
    problems.raise_any()


def _period(queries: Queries, start: When, end: When, text: str, author: str, problems: Problems) -> tuple[int, int]:
    if not queries.of("clock", 0):
        problems.add("The database has no samples yet, and so no clock. Try again once it has.")
    with problems.gathering():
        check_words(text, author)
    with problems.gathering():
        period = queries.clock.period(start, end)
    problems.raise_any()
    return period
