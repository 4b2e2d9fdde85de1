"""`pems predict`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pems.base.figures import figure, percent, stated
from pems.cli.command import Outcome, command
from pems.cli.flags import HISTORY, READING, CertificateFiles, DataFiles, ModelFile
from pems.cli.outputs import check_outputs
from pems.reports.render.document import Block, Cell, Table, mark
from pems.settings import Settings

if TYPE_CHECKING:
    from pems.monitoring.averages import Averages


@command(HISTORY, READING)
def predict(
    model: ModelFile,
    data: DataFiles,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The values and their statuses, .csv or .parquet.")],
    settings: Settings,
    certificate: CertificateFiles = None,
    exceedances: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write each envelope exceedance, as a table.")
    ] = None,
    hourly: Annotated[
        bool, typer.Option("--hourly", help="Write hourly and rolling averages (60.13(h)(2)) in place of the values.")
    ] = False,
    excess: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write each period over an emission limit, as a table.")
    ] = None,
    maintenance: Annotated[
        list[str] | None,
        typer.Option(metavar="START/END", help="For the averages: a period of maintenance or QA; repeatable."),
    ] = None,
) -> Outcome:
    """Predict emissions from plant data, with a status on every value. Only ok is quality-assured."""
    from pems import monitoring
    from pems.base.errors import InputError
    from pems.base.table_files import TABLE_SUFFIXES, write_table
    from pems.monitoring.averages.hourly import maintenance_period

    check_outputs([model, *data], *((path, TABLE_SUFFIXES) for path in (out, exceedances, excess)))
    if maintenance and not (hourly or excess):
        raise InputError("--maintenance bears only on averages. Add --hourly or --excess.")
    corrections = [maintenance_period(text) for text in maintenance or ()]
    monitored = monitoring.predict(model, data, settings, certificates=certificate)
    averages = monitored.averages(corrections) if hourly or excess else None
    write_table(averages.table if averages and hourly else monitored.values, out)
    if exceedances:
        write_table(monitored.exceedances, exceedances)
    counts, rows = monitored.values["status"].value_counts(sort=False).to_dict(), len(monitored.values)
    table: list[list[Cell]] = [
        [mark(status), f"{n:,}", percent(100 * n / rows, 1)] for status, n in counts.items() if n
    ]
    result: dict[str, Any] = {"rows": rows, "statuses": counts}
    blocks: list[Block] = [Table(["Status", "Rows", "Share"], table, "lrr")]
    findings = monitored.findings
    if averages:
        if excess:
            write_table(averages.excess, excess)
        result |= {"hours": len(averages.hours), "availability": averages.availability}
        result["excess"] = averages.excess.to_dict("records")
        blocks, findings = blocks + _summary(averages), findings + averages.findings
    return Outcome(result, blocks, findings, [out, exceedances, excess])


def _summary(averages: "Averages") -> list[Block]:
    available = [
        [name, f"{own.operating_hours:,}", f"{own.valid_hours:,}", percent(own.percent, 1)]
        for name, own in averages.availability.items()
    ]
    limits = [
        [
            name,
            f"{limit.period} {limit.output}",
            stated(limit.value),
            figure(averages.rolling[name]["average"].max()),
            f"{(averages.excess['limit'] == name).sum():,}",
        ]
        for name, limit in averages.limits.items()
    ]
    blocks: list[Block] = [Table(["Output", "Operating hours", "Valid hours", "Availability"], available, "lrrr")]
    if limits:
        blocks.append(Table(["Limit", "Average", "At most", "Highest", "Periods over"], limits, "llrrr"))
    return blocks
