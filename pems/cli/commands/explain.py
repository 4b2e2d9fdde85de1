"""`pems explain`"""

from dataclasses import fields
from pathlib import Path
from typing import Annotated

import typer

from pems.cli.command import Outcome, command
from pems.cli.flags import HISTORY, READING, SITE, CertificateFiles, DatabaseOption, DataOption, ModelOption
from pems.cli.outputs import PAGES, check_outputs, write_reports
from pems.settings import Settings


@command(HISTORY, READING, SITE)
def explain(
    time: Annotated[
        str, typer.Argument(metavar="TIME", help="Any time in the hour, on the plant clock, such as 2025-05-12T07:00.")
    ],
    settings: Settings,
    config: Path | None,
    db: DatabaseOption = None,
    model: ModelOption = None,
    data: DataOption = None,
    certificate: CertificateFiles = None,
    out: Annotated[
        list[Path] | None,
        typer.Option("--out", "--report", metavar="FILE", help="Save it as .pdf, .html or .docx; repeatable."),
    ] = None,
) -> Outcome:
    """Show why one hour has its value, and why it was valid or not."""
    from pems.compliance import explanation
    from pems.reports.explanation import in_brief

    check_outputs([config, db, model, *(data or ())], (out, PAGES))
    hour = explanation.explain(time, settings, db=db, model=model, data=data or None, certificates=certificate)
    shown = {field.name: getattr(hour, field.name) for field in fields(hour) if field.name != "findings"}
    return Outcome(shown, list(in_brief(hour)), hour.findings, write_reports(hour, out))
