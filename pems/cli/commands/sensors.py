"""`pems sensors`"""

from pathlib import Path
from typing import Annotated

import typer

from pems.cli.flags import READING, DataFiles, ModelFile
from pems.cli.outputs import check_outputs
from pems.cli.running import Outcome, command
from pems.reports.document import Table
from pems.settings import Settings

_STATUSES = ["ok", "defective", "not_evaluated"]


@command(READING)
def sensors(
    model: ModelFile,
    data: DataFiles,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A row for each day and input, .csv or .parquet.")],
    settings: Settings,
) -> Outcome:
    """Check every input on every operating day (PS-16 6.1.8, 9.2)."""
    from pems import monitoring
    from pems.writing import TABLE_SUFFIXES, write_table

    check_outputs([model, *data], (out, TABLE_SUFFIXES))
    monitored = monitoring.predict(model, data, settings)
    write_table(monitored.sensors, out)
    by_sensor = monitored.sensors.groupby("sensor", sort=False)["status"]
    days = {name: {status: int((own == status).sum()) for status in _STATUSES} for name, own in by_sensor}
    rows = [[name, *map(str, counts.values())] for name, counts in days.items()]
    table = Table(["Sensor", "Days ok", "Defective", "Not evaluated"], rows, "lrrr")
    return Outcome({"days": days}, [table], monitored.findings, [out])
