"""`pems backtest`"""

from dataclasses import fields
from pathlib import Path
from typing import Annotated

import typer

from pems.cli.command import Outcome, command
from pems.cli.flags import OPERATING, READING, SITE, DataFiles, ReportFiles
from pems.cli.outputs import PAGES, check_outputs, write_reports
from pems.cli.targets import ProcessHistory, TargetNames, TargetUnits, with_targets
from pems.settings import Settings


@command(OPERATING, READING, SITE)
def backtest(
    data: DataFiles,
    settings: Settings,
    config: Path | None,
    train_until: Annotated[str, typer.Option(metavar="DATE", help="Train on the rows before this; monitor the rest.")],
    retrain: Annotated[str | None, typer.Option(metavar="TIME", help="Train again this often, such as 90d.")] = None,
    target: TargetNames = None,
    units: TargetUnits = None,
    process_history: ProcessHistory = None,
    accept_ranges: Annotated[
        bool, typer.Option("--accept-ranges", help="Use the ranges that init would propose from the training rows.")
    ] = False,
    report: ReportFiles = None,
) -> Outcome:
    """Replay a plant's history: the hours that a model would have kept, what cost the rest, and its audits."""
    from pems.development import backtest as replay
    from pems.reports.backtest import summary

    check_outputs([*data, *(process_history or ()), config], (report, PAGES))
    result = replay.backtest(
        data,
        with_targets(settings, target, units),
        train_until=train_until,
        retrain=retrain,
        process_history=process_history or None,
        accept_ranges=accept_ranges,
    )
    facts = {field.name: getattr(result, field.name) for field in fields(result) if field.compare}
    return Outcome(facts, summary(result), result.findings, write_reports(result, report))
