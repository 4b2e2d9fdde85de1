"""Finding any record of the plant database that was changed, removed or slipped in."""

import hashlib
import heapq
import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import chain, islice
from operator import itemgetter
from typing import Any

from certification import Finding
from certification.findings import Verdict
from pems.base import progress
from pems.base.errors import InputError
from pems.base.files import PathLike
from pems.base.results import Shown
from pems.plant_db.ledger import RECORD_COLUMNS, SAMPLE_COLUMNS, link
from pems.plant_db.queries import Queries, snapshot
from pems.plant_db.schema import FIRST_HASH, Damaged, connect
from pems.plant_db.times import NEVER, date_of

_MOST_FINDINGS = 100


@dataclass(frozen=True)
class Verified(Shown):
    """`head` is the hash of all that is recorded. Keep it elsewhere, and give it to a later check."""

    verdict: Verdict
    findings: tuple[Finding, ...]
    samples: int = 0
    records: int = 0
    head: str | None = None


def verify_database(path: PathLike, head: str | None = None) -> Verified:
    """Recompute every hash. With the `head` of an earlier day, also show that all recorded by then is unchanged.

    Without one, a person who rewrote every later hash, or put back an old copy, cannot be found out.
    """
    if head is not None and not re.fullmatch(r"[0-9a-fA-F]{64}", head):
        raise InputError(f"{head[:80]!r} is not a head hash, which has 64 hexadecimal digits.")
    try:
        with closing(connect(path)) as connection, snapshot(connection) as queries:
            checks = chain(
                _file(queries),
                _chain(queries, head),
                _former(queries),
                _stored_files(queries),
                _days(queries),
                _alarms(queries),
            )
            findings = _gathered(checks)
            counts = [queries.execute(f"SELECT count(*) FROM {name}").fetchone()[0] for name in ("samples", "records")]
            last = queries.execute("SELECT lower(hex(hash)) FROM head").fetchone()
    except (Damaged, sqlite3.DatabaseError) as error:
        return Verified("fail", (_unreadable(error),))
    return Verified("fail" if findings else "pass", findings, counts[0], counts[1], last and last[0])


def _gathered(checks: Iterator[Finding]) -> tuple[Finding, ...]:
    findings = []
    try:
        for finding in islice(checks, _MOST_FINDINGS):
            findings.append(finding)
    except (sqlite3.DatabaseError, ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
        findings.append(_unreadable(error))
    if len(findings) == _MOST_FINDINGS:
        findings.append(Finding("more_findings", f"The check stopped at {_MOST_FINDINGS} findings.", severity="note"))
    return tuple(findings)


def _fault(code: str, message: str) -> Finding:
    return Finding(code, message, severity="error")


def _unreadable(error: Exception) -> Finding:
    return _fault("database_damaged", f"The database cannot be read through: {str(error)[:300]}")


def _file(queries: Queries) -> Iterator[Finding]:
    progress.report("Checking the file")
    for (problem,) in queries.execute("PRAGMA integrity_check(5)").fetchall():
        if problem != "ok":
            yield _fault("database_damaged", f"SQLite finds the file damaged: {problem}")


def _chain(queries: Queries, earlier_head: str | None) -> Iterator[Finding]:
    heads = queries.execute("SELECT seq, hash FROM head").fetchall()
    rows = heapq.merge(
        queries.execute(f"SELECT {SAMPLE_COLUMNS} FROM samples ORDER BY seq"),
        queries.execute(f"SELECT {SAMPLE_COLUMNS} FROM former_samples ORDER BY seq"),
        queries.execute(f"SELECT {RECORD_COLUMNS} FROM records ORDER BY seq"),
        key=itemgetter(0),
    )
    sought = bytes.fromhex(earlier_head) if earlier_head else None
    seq, before = 0, FIRST_HASH
    for row in rows:
        if row[0] > seq + 1:
            yield _fault("record_removed", f"{_gone(seq + 1, row[0] - 1)}, before {_named(queries, row)}.")
        elif row[0] <= seq or link(before, row[:-1]) != row[-1]:
            yield _fault("record_changed", f"The hash does not match {_named(queries, row)}: it was changed or added.")
        seq, before = row[0], row[-1]
        if before == sought:
            sought = None
        if not seq % 50_000:
            progress.report("Checking hashes", seq / max(heads[0][0], seq) if heads else None)
    if len(heads) == 1 and heads[0][0] > seq:
        yield _fault("record_removed", f"{_gone(seq + 1, heads[0][0])} from the end.")
    elif heads != [(seq, before)]:
        yield _fault("record_changed", "The last record is not the one that the database names as its head.")
    if sought:
        yield _fault("head_not_found", "No record has the given head hash: the database was rewritten or cut short.")


def _gone(first: int, last: int) -> str:
    return f"Record {first} was removed" if first == last else f"Records {first} to {last} were removed"


def _named(queries: Queries, row: tuple[Any, ...]) -> str:
    if len(row) == len(RECORD_COLUMNS.split()):
        return f"record {row[0]} ({row[1]})"
    return f"record {row[0]} (the sample of {queries.clock.show(row[1])})"


def _former(queries: Queries) -> Iterator[Finding]:
    """Moving a sample changes no hash, so each that was set aside must be named by a record that has one."""
    named = {
        (seq, record.seq)
        for record in queries.amendments()
        for first, last in record.body["samples"]
        for seq in range(first, last + 1)
    }
    for seq in sorted({seq for seq, _ in named ^ set(queries.execute("SELECT seq, removed_by FROM former_samples"))}):
        yield _fault("record_changed", f"Record {seq}, a sample, was set aside or put back with no record of it.")


def _stored_files(queries: Queries) -> Iterator[Finding]:
    wanted = {setup.body["model_sha256"] for setup in queries.setups}
    wanted |= {certificate["file"] for setup in queries.setups for certificate in setup.body["certificates"]}
    for sha256 in sorted(wanted):
        if hashlib.sha256(content := queries.file(sha256)).hexdigest() != sha256:
            code, what = ("record_changed", "changed") if content else ("record_removed", "removed")
            yield _fault(code, f"The stored model or certificate {sha256[:12]} was {what}.")


def _days(queries: Queries) -> Iterator[Finding]:
    """`days` is outside the chain, so it must agree with what is in it."""
    plant, pending, after = queries.clock, dict(queries.execute("SELECT day, pending FROM days")), -NEVER
    while (
        time := queries.execute("SELECT min(time) FROM samples WHERE time >= ?", (after,)).fetchone()[0]
    ) is not None:
        day = plant.day(time)
        after = max(plant.day_start(day + 1), time + 1)
        last = queries.execute("SELECT max(seq) FROM samples WHERE time >= ? AND time < ?", (time, after)).fetchone()[0]
        evaluation = queries.latest("evaluation", day, day + 1)
        if day not in pending or not (pending[day] or (evaluation and evaluation.seq > last)):
            yield _fault("index_changed", f"The list of days does not agree with the records of {date_of(day)}.")


def _alarms(queries: Queries) -> Iterator[Finding]:
    def named(kind: str, column: str) -> set[int]:
        return {row[0] for row in queries.execute(f"SELECT {column} FROM records WHERE kind = ?", (kind,))}

    cleared, acknowledged = named("alarm_cleared", "at"), {r.at for r in queries.in_force("alarm_acknowledged")}
    recorded = {(seq, seq in cleared, seq in acknowledged) for seq in named("alarm", "seq")}
    listed = set(queries.execute("SELECT id, ended IS NOT NULL, acknowledged FROM alarms"))
    for seq in sorted({row[0] for row in recorded ^ listed}):
        yield _fault("index_changed", f"The list of alarms does not agree with the records of alarm {seq}.")
