"""`pems part75`"""

from pathlib import Path
from typing import Annotated, Any

import typer

from pems.cli.command import Outcome, command
from pems.cli.flags import READING, SITE, Limits, named_numbers
from pems.cli.outputs import PAGES_OR_WORKBOOK, check_outputs, write_reports
from pems.settings import Settings


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def _column(text: str) -> Any:
    return typer.Option(metavar="NAME", help=text, rich_help_panel="Columns (found by their headings unless stated)")


@command(READING, SITE)
def part75(
    settings: Settings,
    config: Path | None,
    hours: Annotated[
        list[Path] | None, typer.Argument(metavar="[HOURS]...", help="The hours: timestamp, cems, pems; level, fuel.")
    ] = None,
    units: Annotated[str | None, _option("U", "ppm, lb/mmBtu, percent, scfh or another.")] = None,
    model: Annotated[Path | None, _option("FILE", "The model that gives the PEMS values.")] = None,
    data: Annotated[list[Path] | None, _option("FILE...", "The process data; without HOURS, the CEMS's too.")] = None,
    target: Annotated[str | None, _option("NAME", "Which of the model's quantities is tested.")] = None,
    normal_level: Annotated[str | None, _option("NAME", "The normal operating level.")] = None,
    primary_fuel: Annotated[str | None, _option("NAME", "The primary fuel.")] = None,
    absent_hours: Annotated[
        str | None,
        _option("operating|off", "What the unit did in hours with no row; they count as operating unless stated."),
    ] = None,
    test_from: Annotated[str | None, _option("DATE", "The statistical tests begin with this hour.")] = None,
    test_until: Annotated[
        str | None, _option("DATE", "They end before this hour. Availability uses every hour.")
    ] = None,
    lognormal: Annotated[bool, typer.Option("--lognormal", help="Test the logarithms where those are normal.")] = False,
    no_adjust: Annotated[
        bool, typer.Option("--no-adjust", help="Let no adjustment for autocorrelation count.")
    ] = False,
    limit: Limits = None,
    report: Annotated[list[Path] | None, _option("FILE", "Write a report, .html, .pdf or .xlsx; repeatable.")] = None,
    out: Annotated[Path | None, _option("FILE", "Write the hours as tested, .csv or .parquet.")] = None,
    cems_column: Annotated[str | None, _column("The certified analyser's values.")] = None,
    pems_column: Annotated[str | None, _column("The PEMS's values.")] = None,
    level_column: Annotated[str | None, _column("Each hour's operating level.")] = None,
    fuel_column: Annotated[str | None, _column("Each hour's fuel.")] = None,
) -> Outcome:
    """Evaluate a PEMS against a CEMS by 40 CFR 75.41 and 75.42 (Subpart E), on 720 or more operating hours."""
    from pems.base.table_files import TABLE_SUFFIXES, write_table
    from pems.compliance.part75 import evaluate_part75
    from pems.reports.part75.results import banner, summary

    check_outputs([*(hours or ()), config, model, *(data or ())], (report, PAGES_OR_WORKBOOK), (out, TABLE_SUFFIXES))
    absent: Any = absent_hours
    test = evaluate_part75(
        hours or None,
        settings,
        units=units,
        model=model,
        data=data or None,
        target=target,
        columns={"cems": cems_column, "pems": pems_column, "level": level_column, "fuel": fuel_column},
        normal_level=normal_level,
        primary_fuel=primary_fuel,
        absent_hours=absent,
        test_from=test_from,
        test_until=test_until,
        lognormal=lognormal,
        adjust=not no_adjust,
        limits=named_numbers("--limit", limit),
    )
    if out:
        write_table(test.hours, out)
    blocks = [banner(test.result), *summary(test.result)]
    return Outcome(test.to_dict(), blocks, test.result.findings, [out, *write_reports(test, report)], test.verdict)
