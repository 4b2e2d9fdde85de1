"""`pems db`"""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from certification import Finding
from pems.base.errors import InputError, count
from pems.cli.command import Outcome, command
from pems.reports.render.document import Facts, Paragraph

if TYPE_CHECKING:
    from pems.plant_db.logbook.annotations import Draft
    from pems.plant_db.queries import Queries

db = typer.Typer(no_args_is_help=True, help="Back up, export and annotate the plant database, even while it is served.")

Db = Annotated[Path, typer.Argument(metavar="DB", help="The database that `pems serve` keeps.")]
_START = typer.Option(metavar="TIME", help="The period's start, on the plant clock, such as 2025-05-12T07:30.")
_END = typer.Option(metavar="TIME", help="The period's end, which is not part of it.")
Text = Annotated[str, typer.Option("--text", metavar="TEXT", help="What happened, and what was done.")]
Author = Annotated[str, typer.Option(metavar="NAME", help="Who says so.")]
Preview = Annotated[bool, typer.Option("--preview", help="Show its effect on the hours, and record nothing.")]
Confirm = Annotated[bool, typer.Option("--confirm", help="Record it even if its time is queried.")]


@db.command()
@command()
def backup(
    database: Db, out: Annotated[Path, typer.Option(metavar="FILE", help="A file that is not there.")]
) -> Outcome:
    """Copy the database as it is at one moment, and verify the copy."""
    from pems.runtime import backup_database

    copy = backup_database(database, out)
    facts = Facts([("Samples", f"{copy.samples:,}"), ("Head hash", copy.head or "unreadable"), ("Check", copy.verdict)])
    data = {"verdict": copy.verdict, "samples": copy.samples, "head": copy.head}
    return Outcome(data, [facts], copy.findings, [out], copy.verdict)


@db.command()
@command()
def export(
    database: Db,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .csv or .parquet file.")],
    table: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="samples, hours, excess, sensors, daily_checks, alarms, entries, comments, corrections, "
            "spot_checks, former_samples, setups or events.",
        ),
    ] = "samples",
    start: Annotated[str | None, _START] = None,
    end: Annotated[str | None, _END] = None,
) -> Outcome:
    """Write a table as CSV or Parquet."""
    from pems.runtime import export_table

    rows = export_table(database, out, table, start, end)
    return Outcome({"table": table, "rows": rows}, [Paragraph(f"{table}: {count(rows, 'row')}.")], written=[out])


@db.command()
@command()
def comment(
    database: Db,
    start: Annotated[str, _START],
    end: Annotated[str, _END],
    text: Text,
    author: Author,
    cause: Annotated[
        str | None,
        typer.Option(
            "--cause",
            metavar="CAUSE",
            help="Of an excess: startup_shutdown, control_equipment, process. Of downtime: monitor_malfunction, "
            "non_monitor_malfunction, quality_assurance. Of either: other_known, unknown.",
        ),
    ] = None,
    output: Annotated[str | None, typer.Option(metavar="NAME", help="The one output that it concerns.")] = None,
    preview: Preview = False,
    confirm: Confirm = False,
) -> Outcome:
    """Append a comment on a period. The periodic report takes its causes from these."""
    from pems.plant_db.logbook.annotations import comment_draft

    return _entered(database, lambda q: comment_draft(q, start, end, text, author, cause, output), preview, confirm)


@db.command()
@command()
def correct(
    database: Db,
    kind: Annotated[str, typer.Argument(metavar="KIND", help="invalid, maintenance or unit_off.")],
    start: Annotated[str, _START],
    end: Annotated[str, _END],
    text: Text,
    author: Author,
    preview: Preview = False,
    confirm: Confirm = False,
) -> Outcome:
    """Append a correction: a period's values are invalid, or it was maintenance, or in a gap the unit was off."""
    from pems.plant_db.logbook.annotations import correction_draft

    return _entered(database, lambda q: correction_draft(q, kind, start, end, text, author), preview, confirm)


@db.command()
@command()
def withdraw(
    database: Db,
    correction: Annotated[int, typer.Argument(metavar="ID", help="The entry's id.")],
    text: Text,
    author: Author,
    preview: Preview = False,
) -> Outcome:
    """Append a record that ends the effect of a comment, correction, spot check or acknowledgement."""
    from pems.plant_db.logbook.annotations import withdraw_entry, withdrawal_draft

    if preview:
        return _entered(database, lambda queries: withdrawal_draft(queries, correction, text, author), preview)
    return _appended("withdrawal", withdraw_entry(database, correction, text, author))


@db.command("withdraw-samples")
@command()
def withdraw_samples(
    database: Db,
    start: Annotated[str, _START],
    end: Annotated[str, _END],
    text: Text,
    author: Author,
    preview: Preview = False,
) -> Outcome:
    """Take a period's samples out of the record, so that the right ones can be sent. The database keeps them."""
    from pems import runtime
    from pems.plant_db.logbook.amendments import withdrawal_draft

    if preview:
        return _entered(database, lambda queries: withdrawal_draft(queries, start, end, text, author), preview)
    done = runtime.withdraw_samples(database, start, end, text, author)
    return Outcome(done._asdict(), [Paragraph(f"Withdrew {count(done.samples, 'sample')}, as record {done.id}.")])


@db.command("confirm-change")
@command()
def confirm_change(
    database: Db,
    at: Annotated[str, typer.Option(metavar="TIME", help="When they took over, on the plant clock.")],
    text: Text,
    author: Author,
) -> Outcome:
    """After restoring a backup, state when the present model and settings took over from the backup's."""
    from pems import runtime

    return _appended("confirmation", runtime.confirm_change(database, at, text, author))


def _entered(path: Path, draft: "Callable[[Queries], Draft]", preview: bool, confirm: bool = False) -> Outcome:
    from pems.plant_db.database import Database
    from pems.plant_db.logbook.annotations import Queried, enter_in
    from pems.runtime.entries.effects import effect_of

    with Database(path).reading() as queries:
        own = draft(queries)
        effect = effect_of(queries, [own], {})
    blocks = [Paragraph(line) for line in effect.lines]
    findings = [Finding("entry_queried", text) for text in (*own.doubts, *effect.warnings)]
    if preview:
        return Outcome({"id": None, "effect": effect}, [*blocks, Paragraph("Nothing was recorded.")], findings)
    try:
        entered = enter_in(path, draft, confirm)
    except Queried:
        raise InputError(*(f"{doubt} If that is meant, add --confirm." for doubt in own.doubts)) from None
    said = f"{'It was recorded already' if entered.repeated else 'Recorded'} as {own.kind} {entered.id}."
    return Outcome(
        entered._asdict() | {"effect": effect}, [Paragraph(said), *blocks * (not entered.repeated)], findings
    )


def _appended(kind: str, number: int) -> Outcome:
    return Outcome({"id": number}, [Paragraph(f"Recorded as {kind} {number}.")])
