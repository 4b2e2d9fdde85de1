"""--target, --units and --process-history, as the commands that name analyser columns take them."""

from pathlib import Path
from typing import Annotated

import typer

from pems.settings.targets import with_targets as with_targets

TargetNames = Annotated[
    list[str] | None, typer.Option("--target", metavar="NAME", help="An analyser's column; repeatable.")
]
TargetUnits = Annotated[
    list[str] | None,
    typer.Option(
        "--units",
        metavar="U",
        help="One for all pollutants (O2 and CO2 are in percent), one for each in order, or NAME=U.",
    ),
]
ProcessHistory = Annotated[
    list[Path] | None,
    typer.Option(
        "--process-history",
        metavar="FILE...",
        help="Process data with no analyser, to learn the sensor checks from and to measure the envelope against.",
    ),
]
