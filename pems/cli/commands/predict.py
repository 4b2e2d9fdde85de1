"""`pems predict`"""

from pathlib import Path
from typing import Annotated

import typer

from pems.cli.flags import READING, CertificateFiles, DataFiles, ModelFile
from pems.cli.outputs import check_outputs
from pems.cli.running import Outcome, command
from pems.reports.document import Cell, Table, mark
from pems.reports.figures import percent
from pems.settings import Settings


@command(READING)
def predict(
    model: ModelFile,
    data: DataFiles,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The values and their statuses, .csv or .parquet.")],
    settings: Settings,
    certificate: CertificateFiles = None,
    exceedances: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write each envelope exceedance, as a table.")
    ] = None,
) -> Outcome:
    """Predict emissions from plant data, with a status on every value. Only ok is quality-assured."""
    from pems import monitoring
    from pems.writing import TABLE_SUFFIXES, write_table

    check_outputs([model, *data], (out, TABLE_SUFFIXES), (exceedances, TABLE_SUFFIXES))
    monitored = monitoring.predict(model, data, settings, certificates=certificate)
    write_table(monitored.values, out)
    if exceedances:
        write_table(monitored.exceedances, exceedances)
    counts, rows = monitored.values["status"].value_counts(sort=False).to_dict(), len(monitored.values)
    table: list[list[Cell]] = [
        [mark(status), f"{n:,}", percent(100 * n / rows, 1)] for status, n in counts.items() if n
    ]
    return Outcome(
        {"rows": rows, "statuses": counts},
        [Table(["Status", "Rows", "Share"], table, "lrr")],
        monitored.findings,
        [out, exceedances],
    )
