"""`pems verify`"""

from pathlib import Path
from typing import Annotated

import typer

from pems.cli.command import Outcome, command
from pems.cli.flags import ReportFiles
from pems.cli.outputs import PAGES, check_outputs, write_reports
from pems.reports.render.document import Facts
from pems.reports.verification import banner, differences


@command()
def verify(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="An evidence file, model, certificate, QA history or database.")
    ],
    head: Annotated[
        str | None,
        typer.Option(
            metavar="HASH", help="The head that an earlier check gave: all recorded by then must be unchanged."
        ),
    ] = None,
    report: ReportFiles = None,
) -> Outcome:
    """Check that a file is unchanged, and recompute its figures. Exit 1 if anything differs."""
    from pems.compliance.verification import stored_files

    check_outputs([file], (report, PAGES))
    verified = stored_files.verify(file, head)
    data = {key: getattr(verified, key) for key in ("verdict", "kind", "summary", "compared", "differences", "hashes")}
    data["refused_today"] = [finding.message for finding in verified.refused_today]
    return Outcome(
        data | {"test": verified.test and verified.test.to_dict()},
        [banner(verified), *differences(verified), Facts(list(verified.hashes.items()))],
        verified.findings,
        write_reports(verified, report),
        verified.verdict,
    )
