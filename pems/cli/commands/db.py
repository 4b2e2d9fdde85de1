"""`pems db`"""

from pathlib import Path
from typing import Annotated

import typer

from pems.base.errors import count
from pems.cli.command import Outcome, command
from pems.reports.render.document import Facts, Paragraph

db = typer.Typer(no_args_is_help=True, help="Back up, export and annotate the plant database, even while it is served.")

Db = Annotated[Path, typer.Argument(metavar="DB", help="The database that `pems serve` keeps.")]
_START = typer.Option(metavar="TIME", help="The period's start, on the plant clock, such as 2025-05-12T07:30.")
_END = typer.Option(metavar="TIME", help="The period's end, which is not part of it.")
Text = Annotated[str, typer.Option("--text", metavar="TEXT", help="What happened, and what was done.")]
Author = Annotated[str, typer.Option(metavar="NAME", help="Who says so.")]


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
            help="samples, hours, excess, sensors, alarms, comments, corrections, spot_checks, former_samples, "
            "setups or events.",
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
) -> Outcome:
    """Append a comment on a period. The periodic report takes its causes from these."""
    from pems.runtime import add_comment

    return _appended("comment", add_comment(database, start, end, text, author, cause=cause, output=output))


@db.command()
@command()
def correct(
    database: Db,
    kind: Annotated[str, typer.Argument(metavar="KIND", help="invalid, maintenance or unit_off.")],
    start: Annotated[str, _START],
    end: Annotated[str, _END],
    text: Text,
    author: Author,
) -> Outcome:
    """Append a correction: a period's values are invalid, or it was maintenance, or in a gap the unit was off."""
    from pems.runtime import add_correction

    return _appended("correction", add_correction(database, kind, start, end, text, author))


@db.command()
@command()
def withdraw(
    database: Db,
    correction: Annotated[int, typer.Argument(metavar="ID", help="The correction's id.")],
    text: Text,
    author: Author,
) -> Outcome:
    """Append a record that ends a correction's effect."""
    from pems.runtime import withdraw_correction

    return _appended("withdrawal", withdraw_correction(database, correction, text, author))


@db.command("withdraw-samples")
@command()
def withdraw_samples(
    database: Db, start: Annotated[str, _START], end: Annotated[str, _END], text: Text, author: Author
) -> Outcome:
    """Take a period's samples out of the record, so that the right ones can be sent. The database keeps them."""
    from pems import runtime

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


def _appended(kind: str, number: int) -> Outcome:
    return Outcome({"id": number}, [Paragraph(f"Recorded as {kind} {number}.")])
