"""What people add to the plant database: comments and corrections. It may be done while the service runs."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from pems.base.errors import InputError, Problems, did_you_mean
from pems.base.files import PathLike
from pems.plant_db.entries import DOWNTIME_CAUSES, EXCESS_CAUSES
from pems.plant_db.ledger import Ledger, Writing
from pems.plant_db.queries import Queries
from pems.plant_db.times import DAY, When

CORRECTIONS = ("invalid", "maintenance", "unit_off")
_LONGEST = {"text": 10_000, "author": 200}


def add_comment(
    db: PathLike, start: When, end: When, text: str, author: str, *, cause: str | None = None, output: str | None = None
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

    Returns:
        The comment's id.
    """
    with _writing(db) as writing:
        return write_comment(writing, start, end, text, author, cause, output)


def write_comment(
    writing: Writing, start: When, end: When, text: str, author: str, cause: str | None, output: str | None
) -> int:
    queries, problems = Queries(writing.connection), Problems()
    for name, given, choices in (
        ("cause", cause, [*EXCESS_CAUSES[:3], *DOWNTIME_CAUSES]),
        ("output", output, list(queries.outputs)),
    ):
        if given is not None and given not in choices:
            problems.add(f"There is no {name} {given[:60]!r}. {did_you_mean(given[:60], choices)}")
    first, stop = _period(queries, start, end, text, author, problems)
    body = {"start": first, "text": text, "author": author, "cause": cause, "output": output}
    return writing.record("comment", stop, body)


def add_correction(db: PathLike, kind: str, start: When, end: When, text: str, author: str) -> int:
    """Append a correction. The hours change, and the samples stay as recorded.

    Args:
        db: The plant database.
        kind: "invalid", "maintenance" or "unit_off".
        start: The start of the period, on the plant clock unless it has an offset.
        end: The first moment after the period.
        text: Why the period is corrected.
        author: Who says so.

    Returns:
        The correction's id.
    """
    with _writing(db) as writing:
        queries, problems = Queries(writing.connection), Problems()
        if kind not in CORRECTIONS:
            problems.add(f"There is no correction {kind[:60]!r}. {did_you_mean(kind[:60], CORRECTIONS)}")
        first, stop = _period(queries, start, end, text, author, problems)
        if stop > queries.clock.now() + DAY:
            raise InputError(f"The period ends in the future ({end}). A correction states what has happened.")
        return writing.record("correction", stop, {"kind": kind, "start": first, "text": text, "author": author})


def withdraw_correction(db: PathLike, correction: int, text: str, author: str) -> int:
    """Append a record that ends a correction's effect. Both stay in the database.

    Args:
        db: The plant database.
        correction: The correction's id.
        text: Why it is withdrawn.
        author: Who says so.

    Returns:
        The new record's id.
    """
    check_words(text, author)
    with _writing(db) as writing:
        if correction not in [record.seq for record in Queries(writing.connection).corrections()]:
            raise InputError(
                f"No correction {correction} is in force. `pems db export --table corrections` lists them."
            )
        return writing.record("withdrawal", correction, {"text": text, "author": author})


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


@contextmanager
def _writing(db: PathLike) -> Iterator[Writing]:
    with closing(Ledger(db)) as ledger, ledger.writing() as writing:
        yield writing
