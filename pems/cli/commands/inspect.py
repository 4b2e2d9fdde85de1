"""`pems inspect`"""

from pathlib import Path
from typing import Annotated

import typer

from pems.cli.command import Outcome, command
from pems.cli.flags import READING, SITE, DataFiles, ReportFiles
from pems.cli.outputs import PAGES, check_outputs, write_reports
from pems.settings import Settings


@command(READING, SITE)
def inspect(
    data: DataFiles,
    settings: Settings,
    config: Path | None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the data as they were read, .csv or .parquet.")
    ] = None,
    report: ReportFiles = None,
) -> Outcome:
    """Show how plant files are read, and what is wrong with them."""
    from pems.base import clock
    from pems.base.table_files import TABLE_SUFFIXES, write_table
    from pems.development import inspection
    from pems.reports.inspection import columns_table, overview, source_facts

    check_outputs([*data, config], (out, TABLE_SUFFIXES), (report, PAGES))
    result = inspection.inspect(data, settings)
    frame = result.data.frame
    if out:
        write_table(frame, out)
    return Outcome(
        {
            "rows": len(frame),
            "start": clock.plain(frame.index[0]),
            "end": clock.plain(frame.index[-1]),
            "interval": result.data.interval,
            "clock": frame.index.tz and str(frame.index.tz),
            "files": result.data.sources,
            "gaps": result.gaps,
            "columns": result.columns,
        },
        [*source_facts(result), overview(result), columns_table(result)],
        result.findings,
        [out, *write_reports(result, report)],
    )
