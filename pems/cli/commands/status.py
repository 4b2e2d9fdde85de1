"""`pems status`"""

from pathlib import Path
from typing import Annotated

import typer

from pems.cli.command import Outcome, command
from pems.cli.flags import HISTORY, OPERATING, READING, SITE, DatabaseOption, DataOption, ModelOption, ReportFiles
from pems.cli.outputs import PAGES, check_outputs, write_reports
from pems.reports.render.document import Heading
from pems.settings import Settings


@command(HISTORY, OPERATING, READING, SITE)
def status(
    settings: Settings,
    history: Annotated[
        Path | None, typer.Argument(metavar="[HISTORY]", help="The QA history, as for --history.")
    ] = None,
    on: Annotated[str | None, typer.Option(metavar="DATE", help="The day to answer for; today unless stated.")] = None,
    data: DataOption = None,
    model: ModelOption = None,
    db: DatabaseOption = None,
    entries: Annotated[bool, typer.Option("--entries", help="List the history's entries too.")] = False,
    report: ReportFiles = None,
) -> Outcome:
    """Say whether data are quality-assured, and what is due by when. Exit 1 if they are not."""
    from pems.compliance.qa.status import status
    from pems.reports import qa
    from pems.settings import updated

    settings = updated(settings, {"qa": {"history": history}})
    check_outputs([settings.qa.history, model, db, *(data or ())], (report, PAGES))
    found = status(settings, on=on, data=data or None, model=model, db=db)
    listed = qa.history_blocks(found.history, found.history.entries) if entries else []
    periods = [(name, period) for name, target in found.targets.items() for period in target.out_of_control]
    out_of_control = [Heading("Out-of-control periods"), qa.out_of_control_block(periods)] if periods else []
    summary = [
        {"number": e.number, "kind": e.kind, "start": e.start, "end": e.end, "target": e.target}
        | {
            "verdict": e.test and e.test.verdict,
            "withdrawn": e.number in found.history.withdrawn,
            "details": qa.describe(e),
        }
        for e in found.history.entries
    ]
    return Outcome(
        {"quality_assured": found.quality_assured, "at": found.at, "targets": found.targets, "entries": summary}
        | {"refused_today": [finding.message for finding in found.refused_today]},
        [qa.banner(found), qa.standing(found), qa.due_table(found), *out_of_control, *listed],
        found.findings,
        write_reports(found, report),
        "pass" if found.quality_assured else "fail",
    )
