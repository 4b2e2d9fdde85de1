"""`pems plan`"""

from dataclasses import fields
from pathlib import Path
from typing import Annotated

import typer

from pems.cli.command import Outcome, command
from pems.cli.flags import OPERATING, READING, SITE, Flag, ReportFiles
from pems.cli.outputs import PAGES, check_outputs, write_reports
from pems.cli.targets import TargetNames, TargetUnits, with_targets
from pems.settings import Settings

_LOAD = (Flag("operation.load", "The column of the unit's load.", metavar="NAME"),)


@command(_LOAD, OPERATING, READING, SITE)
def plan(
    process: Annotated[list[Path], typer.Argument(metavar="PROCESS...", help="Process history, best a year or more.")],
    settings: Settings,
    config: Path | None,
    paired: Annotated[
        list[Path] | None, typer.Option(metavar="DATA...", help="The campaign's data so far, with the analyser.")
    ] = None,
    days: Annotated[float, typer.Option(metavar="N", help="How long the analyser will be on site.")] = 3,
    lever: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="What the crew can set besides the load, such as O2; repeatable."),
    ] = None,
    target: TargetNames = None,
    units: TargetUnits = None,
    report: ReportFiles = None,
) -> Outcome:
    """Say which operating points to hold while the analyser is on site, and the levels for the stack test."""
    from pems.development import planning
    from pems.reports.plan import summary

    check_outputs([*process, *(paired or ()), config], (report, PAGES))
    settings = with_targets(settings, target, units)
    made = planning.plan(process, settings, paired=paired or None, days=days, levers=lever or None)
    facts = {field.name: getattr(made, field.name) for field in fields(made) if field.compare}
    return Outcome(facts, summary(made), made.findings, write_reports(made, report))
