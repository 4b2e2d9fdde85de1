"""`pems substitute`"""

from pathlib import Path
from typing import Annotated

import typer

from pems.cli.command import Outcome, command
from pems.cli.flags import READING
from pems.cli.outputs import check_outputs
from pems.reports.render.document import Table
from pems.settings import Settings


@command(READING)
def substitute(
    hours: Annotated[list[Path], typer.Argument(metavar="HOURS", help="A row for each clock hour.")],
    value: Annotated[str, typer.Option(metavar="COL", help="The column to fill. An empty cell is a missing hour.")],
    operating: Annotated[str, typer.Option(metavar="COND", help="When the unit runs, such as 'op_time > 0'.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The filled hours, .csv or .parquet.")],
    settings: Settings,
    pollutant: Annotated[
        str | None, typer.Option(metavar="GAS", help="NOx, SO2, CO2 or O2, if the column's name does not say.")
    ] = None,
    load: Annotated[str | None, typer.Option(metavar="COL", help="For NOx: the column of the unit's load.")] = None,
    max_load: Annotated[
        float | None, typer.Option(metavar="N", help="For NOx: the maximum hourly load, which sets the ten ranges.")
    ] = None,
    maximum: Annotated[float | None, typer.Option(metavar="X", help="The maximum potential value.")] = None,
    minimum: Annotated[float | None, typer.Option(metavar="X", help="For O2: the minimum potential value.")] = None,
    valid: Annotated[
        str | None,
        typer.Option(metavar="COND", help="When a value counts, such as 'flag == Measured'. Others are replaced."),
    ] = None,
) -> Outcome:
    """Fill missing hours by 40 CFR 75.31 to 75.36. A substitute is marked, and is never quality-assured."""
    from pems.base.table_files import TABLE_SUFFIXES, write_table
    from pems.compliance.part75 import missing_hours

    check_outputs(hours, (out, TABLE_SUFFIXES))
    done = missing_hours.substitute(
        hours,
        settings,
        value=value,
        load=load,
        operating=operating,
        max_load=max_load,
        maximum=maximum,
        valid=valid,
        pollutant=pollutant,
        minimum=minimum,
    )
    write_table(done.hours, out)
    methods = done.hours["method"].value_counts().to_dict()
    table = Table(["Method", "Hours"], [[method, f"{n:,}"] for method, n in methods.items()], "lr")
    return Outcome({"hours": len(done.hours), "methods": methods}, [table], done.findings, [out])
