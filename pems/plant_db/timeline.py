"""Which setup holds when. A setup is a model with its certificates and settings."""

import json
from collections.abc import Sequence
from contextlib import closing, suppress
from typing import Any, NamedTuple

from pems.base.errors import InputError
from pems.base.files import PathLike
from pems.plant_db.ledger import Ledger, Writing
from pems.plant_db.logbook.amendments import withdraw_again
from pems.plant_db.logbook.annotations import Draft, NotFound, check_words, take_effect
from pems.plant_db.queries import AMENDMENTS, Queries
from pems.plant_db.restoring import Lost
from pems.plant_db.times import NEVER, When


class Period(NamedTuple):
    """A setup's `body`, which holds from `start` until the next period's."""

    start: int
    body: dict[str, Any]
    seq: int = 0


def periods_of(queries: Queries) -> list[Period]:
    """In time order. A setup that is recorded later replaces earlier ones from its own start on."""
    kept: list[Period] = []
    for record in queries.setups:
        kept = [*(earlier for earlier in kept if earlier.start < record.at), Period(record.at, record.body, record.seq)]
    return kept


def ends_of(periods: Sequence[Period]) -> list[int]:
    return [*(period.start for period in periods[1:]), NEVER]


def record_periods(writing: Writing, periods: Sequence[Period]) -> None:
    """Makes these the timeline. A period with no `seq` is new, and the days that it covers are evaluated again."""
    queries = Queries(writing.connection)
    lasting = [(period, end) for period, end in zip(periods, ends_of(periods), strict=True) if period.start < end]
    first = next((number for number, (period, _) in enumerate(lasting) if not period.seq), len(lasting))
    # Those after a new one are recorded again, since it would replace them.
    for period, end in lasting[first:]:
        writing.record("setup", period.start, period.body)
        if not period.seq:
            _reopen(writing, queries, period.start, end)


def _reopen(writing: Writing, queries: Queries, first: int, stop: int) -> None:
    if queries.span and first <= queries.span[1] and stop > queries.span[0]:
        days = map(queries.clock.day, (max(first, queries.span[0]), min(stop - 1, queries.span[1])))
        writing.execute("UPDATE days SET pending = 1, changed = ? WHERE day BETWEEN ? AND ?", (writing.seq, *days))


def put_back(writing: Writing, lost: Sequence[Lost]) -> None:
    """Records again what a restored backup lacks, each from the time at which it first held."""
    renumbered: dict[int, int] = {}
    backup_ends = writing.seq
    for entry in lost:
        if entry.kind in AMENDMENTS:
            if not any(own.kind == "withdrawal" and own.at == entry.seq for own in lost):
                withdraw_again(writing, json.loads(entry.body), entry.at)
            continue
        for content in entry.files:
            writing.file(content)
        body = json.loads(entry.body)
        if entry.kind == "withdrawal" and entry.at > backup_ends and entry.at not in renumbered:
            continue  # its entry is not put back either
        at = renumbered.get(entry.at, entry.at) if entry.kind == "withdrawal" else entry.at
        if (
            entry.kind == "comment"
            and body.pop("acknowledgement", None)
            and any(_withdraws(own, entry) for own in lost)
        ):
            continue
        renumbered[entry.seq] = writing.record(entry.kind, at, body if entry.kind == "comment" else entry.body)
        if entry.kind == "setup":
            _reopen(writing, Queries(writing.connection), entry.at, NEVER)
        elif entry.kind in ("spot_check", "withdrawal"):
            _bear_on(writing, entry.kind, at, entry.body)


def _withdraws(withdrawal: Lost, comment: Lost) -> bool:
    return withdrawal.kind == "withdrawal" and withdrawal.at == json.loads(comment.body)["acknowledgement"]


def _bear_on(writing: Writing, kind: str, at: int, body: str) -> None:
    # A withdrawal's entry may be gone, as when its samples came after the backup.
    with suppress(NotFound):
        take_effect(writing, Draft(kind, at, json.loads(body)))


def confirm_change(db: PathLike, at: When, text: str, author: str) -> int:
    """State when the present model and settings took over from those of a restored backup. The service may be running.

    Args:
        db: The plant database.
        at: When they took over, on the plant clock unless it has an offset.
        text: How that is known.
        author: Who says so.

    Returns:
        The id of the record. The days since the backup can then become final.
    """
    check_words(text, author)
    with closing(Ledger(db)) as ledger, ledger.writing() as writing:
        queries = Queries(writing.connection)
        plant, periods = queries.clock, periods_of(queries)
        doubted = [number for number, period in enumerate(periods) if period.body.get("unconfirmed")]
        if not doubted:
            raise InputError(f"{db} awaits no confirmation. It is needed only after the alarm change_unconfirmed.")
        moment, first, after = plant.stated(at), periods[doubted[0]], periods[doubted[-1] + 1]
        if not first.start <= moment <= after.start:
            raise InputError(
                f"The change was made between {plant.show(first.start - 1)} and {plant.show(after.start)}, by the "
                f"backup and the restart, and {at} is not. Check the date."
            )
        earlier = [
            Period(period.start, {key: value for key, value in period.body.items() if key != "unconfirmed"})
            for period in periods[doubted[0] : doubted[-1] + 1]
            if period.start < moment
        ]
        record_periods(
            writing, [*periods[: doubted[0]], *earlier, Period(moment, after.body), *periods[doubted[-1] + 2 :]]
        )
        return writing.record("change_confirmed", moment, {"text": text, "author": author})
