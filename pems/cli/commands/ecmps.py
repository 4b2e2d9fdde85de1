"""`pems ecmps`"""

from pathlib import Path
from typing import Annotated

import typer

from pems.cli.command import Outcome, command
from pems.cli.outputs import PAGES_OR_WORKBOOK, check_outputs, write_reports


@command()
def ecmps(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A QA and certification export from ECMPS, as JSON.")],
    report: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Write a report, .html, .pdf or .xlsx; repeatable.")
    ] = None,
) -> Outcome:
    """Recompute the RATAs in an ECMPS file, and show reported beside recomputed figures. Exits 1 if any differs."""
    from pems.compliance.ecmps import check_ecmps
    from pems.reports.ecmps.report import banner, summary

    check_outputs([file], (report, PAGES_OR_WORKBOOK))
    check = check_ecmps(file)
    verdict = {True: "pass", False: "fail", None: "invalid"}[check.agrees]
    return Outcome(
        check.to_dict(), [banner(check), *summary(check)], check.findings, write_reports(check, report), verdict
    )
