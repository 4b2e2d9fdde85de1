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
    totals: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the mass emitted by day, month and 12 months.")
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

    check_outputs([model, *data], *((path, TABLE_SUFFIXES) for path in (out, exceedances, excess, totals)))
    averaging = hourly or excess or totals
    if maintenance and not averaging:
        raise InputError("--maintenance bears only on averages. Add --hourly or --excess.")
    corrections = [maintenance_period(text) for text in maintenance or ()]
    monitored = monitoring.predict(model, data, settings, certificates=certificate)
    averages = monitored.averages(corrections) if averaging else None
    if averages and totals and averages.totals.empty:
        raise InputError(
            "--totals needs an output in lb/h or kg/h, or a limit with total and heat_input. Add one to unit.toml."
        )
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
        if totals:
            write_table(averages.totals, totals)
        result |= {"hours": len(averages.hours), "availability": averages.availability}
        result |= {name: getattr(averages, name).to_dict("records") for name in ("excess", "short", "totals")}
        blocks, findings = blocks + _summary(averages), findings + averages.findings
    return Outcome(result, blocks, findings, [out, exceedances, excess, totals])


def _summary(averages: "Averages") -> list[Block]:
    from pems.reports.limits import short_table

    available = [
        [name, f"{own.operating_hours:,}", f"{own.valid_hours:,}", percent(own.percent, 1)]
        for name, own in averages.availability.items()
    ]
    limits = [
        [
            name,
            f"{limit.measure} of {limit.output}",
            " or ".join(map(stated, limit.values)) + f" {limit.units_given('').strip()}".rstrip(),
            figure(averages.rolling[name]["average"].max()),
            f"{(averages.excess['limit'] == name).sum():,}",
            f"{averages.rolling[name]['short'].sum():,}",
        ]
        for name, limit in averages.limits.items()
    ]
    blocks: list[Block] = [Table(["Output", "Operating hours", "Valid hours", "Availability"], available, "lrrr")]
    if limits:
        blocks.append(
            Table(["Limit", "On the", "At most", "Highest", "Periods over", "Short windows"], limits, "lwrrrr")
        )
    if len(averages.short):
        blocks.append(short_table(averages.short, brief=True))
    return blocks
