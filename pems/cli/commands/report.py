"""`pems report`"""

from pathlib import Path
from typing import Annotated

import typer

from pems.base.errors import InputError
from pems.base.figures import fixed
from pems.cli.command import Outcome, command
from pems.cli.flags import (
    HISTORY,
    READING,
    SITE,
    CertificateFiles,
    DatabaseOption,
    DataOption,
    named_numbers,
)
from pems.cli.outputs import PAGES_OR_WORKBOOK, check_outputs, write_reports
from pems.reports.render.document import Table
from pems.settings import Settings, updated


@command(HISTORY, READING, SITE)
def report(
    settings: Settings,
    config: Path | None,
    out: Annotated[
        list[Path] | None,
        typer.Option("--out", "--report", metavar="FILE", help="The report: .html, .pdf or .xlsx; repeatable."),
    ] = None,
    period: Annotated[
        str | None, typer.Option(metavar="PERIOD", help="Such as 2025H1, 2025Q2, 2025-04 or 2025.")
    ] = None,
    first: Annotated[str | None, typer.Option("--from", metavar="DATE", help="Or the period's first day.")] = None,
    last: Annotated[str | None, typer.Option("--to", metavar="DATE", help="And its last.")] = None,
    db: DatabaseOption = None,
    model: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="The model file; repeat it for each that served in turn.")
    ] = None,
    data: DataOption = None,
    certificate: CertificateFiles = None,
    comments: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Operators' comments: start, end, cause, text.")
    ] = None,
    standard: Annotated[
        list[str] | None,
        typer.Option(metavar="OUTPUT=N", help="A limit on the hourly average; [limits] in unit.toml has more."),
    ] = None,
    daily: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write Subpart Db's daily record (60.49b(g)), as a table.")
    ] = None,
) -> Outcome:
    """Write the excess emissions and monitor performance report of 40 CFR 60.7, with a QA summary."""
    import pandas as pd

    from pems.base.table_files import TABLE_SUFFIXES, write_table
    from pems.compliance.periodic import periodic_report
    from pems.reports.limits import in_words, short_table
    from pems.reports.periodic import banner, shares

    if bool(first) != bool(last) or (first and period):
        raise InputError("Give the period either with --period, or with both --from and --to.")
    check_outputs(
        [config, db, comments, *(model or ()), *(data or ())], (out, PAGES_OR_WORKBOOK), (daily, TABLE_SUFFIXES)
    )
    limits = {name: {"value": value} for name, value in named_numbers("--standard", standard).items()}
    made = periodic_report(
        updated(settings, {"limits": limits}),
        (first, last) if first and last else period,
        model=model or None,
        data=data or None,
        certificates=certificate,
        db=db,
        comments=comments,
    )
    if daily:
        if not made.daily:
            raise InputError('--daily needs a limit with subpart = "Db". Add one under [limits] in unit.toml.')
        tables = [own.table.assign(limit=name) for name, own in made.daily.items()]
        write_table(pd.concat(tables, ignore_index=True), daily)
    rows = [
        [name, in_words(s.limit, s.units), fixed(s.operating_hours, 1), *shares(s)] for name, s in made.limits.items()
    ]
    short, table = (
        made.averages.short,
        Table(["Limit", "Value", "Operating hours", "Excess", "Downtime"], rows, "lwrrr"),
    )
    return Outcome(
        {"start": made.start, "end": made.end, "limits": made.limits, "qa": made.qa and made.qa.targets}
        | {"short": short.to_dict("records"), "totals": made.averages.totals.to_dict("records")}
        | {name: getattr(made.averages, name).to_dict("records") for name in ("fuel", "capacity_factors")}
        | {"daily": {name: own.days.to_dict("records") for name, own in made.daily.items()}},
        [banner(made), table, *([short_table(short, brief=True)] if len(short) else [])],
        made.findings,
        [*write_reports(made, out), daily],
    )
