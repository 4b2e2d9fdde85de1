"""`pems serve`"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pems.base.errors import InputError, count, some
from pems.cli.command import Outcome, command
from pems.cli.flags import HISTORY, TIMES, CertificateFiles, Flag
from pems.reports.render.document import Paragraph
from pems.settings import Settings, load_settings, updated

if TYPE_CHECKING:
    from pems.runtime.startup import Served

SERVICE = (
    Flag("service.db", "The plant database, made if it is not there. Default: plant.db", Path, "FILE"),
    Flag("service.port", "Default: 8016. With 0, any free port.", int, "N"),
    Flag(
        "service.host",
        "The address to listen on. Any but loopback (the default) needs tokens or users.",
        str,
        "ADDRESS",
    ),
    Flag("service.interval", "The step at which to poll, or at which samples are sent.", str, "TIME"),
)
_CLOCK = [replace(flag, panel=None) for flag in TIMES if flag.key in ("data.timezone", "data.clock")]


@command(SERVICE, HISTORY, _CLOCK)
def serve(
    model: Annotated[
        list[Path],
        typer.Argument(
            metavar="MODEL | UNIT...",
            help="The model file that `pems train` wrote. Or, for one unit or several, each one's unit.toml or folder.",
        ),
    ],
    settings: Settings,
    config: Path | None,
    certificate: CertificateFiles = None,
) -> Outcome:
    """Run the plant's service: record samples, predict, evaluate each day, raise alarms, and show the page."""
    from pems.api import serving
    from pems.runtime import startup
    from pems.runtime.web import units

    flags = _flags(settings, config)
    if len(model) > 1:
        if own := [f"--{key}" for table in flags.values() for key in table if key not in ("host", "port")]:
            raise InputError(f"With several units, {some(own)} cannot be given. State it in each unit's settings.")
        with startup.logging_to_stderr():
            each = serving.serve_units(model, certificate or (), site=config, **flags["service"])
        lines = [Paragraph(f"{name}: {_recorded(own) if own else 'It never started.'}") for name, own in each.items()]
        return Outcome({"units": each}, lines)
    file = model[0]
    if units.names_units(model):
        if config:
            raise InputError(f"{file} gives the unit's settings already. Leave out --config, or name the model file.")
        (unit,) = units.find_units(model)
        (file, stated), config = unit.load(), unit.config
        settings = updated(stated, flags)
    with startup.logging_to_stderr():
        served = serving.serve(file, certificate, settings, config=config)
    return Outcome({"db": served.db, "samples": served.samples}, [Paragraph(_recorded(served))])


def _flags(settings: Settings, config: Path | None) -> dict[str, dict[str, Any]]:
    """What the flags have laid over the file, by table."""
    given, stated = (own.model_dump(exclude_unset=True) for own in (settings, load_settings(config)))
    return {
        table: {key: value for key, value in given.get(table, {}).items() if value != stated.get(table, {}).get(key)}
        for table in ("service", "qa", "data")
    }


def _recorded(served: "Served") -> str:
    return f"Recorded {count(served.samples, 'sample')} in {served.db}."
