"""`pems backtest`"""

from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

import typer

from pems.cli.command import Outcome, command
from pems.cli.flags import OPERATING, READING, SITE, DataFiles, ReportFiles
from pems.cli.outputs import PAGES, check_outputs, write_reports
from pems.cli.targets import ProcessHistory, TargetNames, TargetUnits, with_targets
from pems.settings import Settings

_LIFE = "The model's life"


def _life(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=_LIFE)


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
    audit_every: Annotated[str | None, _life("TIME", "The time between audits; else each calendar quarter.")] = None,
    retune: Annotated[
        bool,
        typer.Option(
            "--retune",
            help="Compare plans that retune when the trend or a failure calls for it.",
            rich_help_panel=_LIFE,
        ),
    ] = False,
    readings_every: Annotated[
        list[str] | None, _life("TIME", "A plan with a portable analyser this often; repeatable. Else 90d, 30d and 7d.")
    ] = None,
    recovery: Annotated[str, _life("TIME", "From the end of a retune's data to its certification test.")] = "7d",
    runs_out: Annotated[
        Path | None, _life("FILE", "Write a runs file from the analyser's record, for practice.")
    ] = None,
    runs_for: Annotated[str, _life("certification|rata|raa", "The test that those runs are for.")] = "certification",
    report: ReportFiles = None,
) -> Outcome:
    """Replay a plant's history: the hours that a model would have kept, what cost the rest, and its audits."""
    from pems.base.table_files import write_table
    from pems.reports.backtest import summary
    from pems.upkeep import backtest as replay
    from pems.upkeep.backtest.stack_tests import check_test

    check_outputs([*data, *(process_history or ()), config], (report, PAGES), (runs_out, (".csv",)))
    check_test(runs_for)
    result = replay.backtest(
        data,
        with_targets(settings, target, units),
        train_until=train_until,
        retrain=retrain,
        process_history=process_history or None,
        accept_ranges=accept_ranges,
        audit_every=audit_every,
        retune=retune,
        readings_every=readings_every,
        recovery=recovery,
    )
    written = write_reports(result, report)
    if runs_out:
        write_table(result.practice_runs(runs_for), runs_out)
    facts = {field.name: getattr(result, field.name) for field in fields(result) if field.compare}
    return Outcome(facts, summary(result), result.findings, [*written, runs_out])
