"""The plant's service, joined to the reports that its page offers."""

from collections.abc import Sequence
from pathlib import Path

from pems.base.files import PathLike
from pems.compliance.periodic import periodic_report
from pems.compliance.periodic.period import PeriodLike
from pems.modelfile import Model
from pems.monitoring.assurance import Certificates
from pems.reports.saving import write_report
from pems.runtime import startup
from pems.settings import Settings


def serve(
    model: Model | PathLike,
    certificates: Certificates = None,
    settings: Settings | None = None,
    *,
    config: PathLike | None = None,
) -> startup.Served:
    """Run the plant's service, with the operator's page, until Ctrl+C or SIGTERM. It needs the `serve` extra.

    Args:
        model: The model, or its file. A file is watched for a replacement.
        certificates: Its certificates, or their files, besides those under `[service] certificates`.
        settings: The unit's settings. `[service]` gives the database, the address and the users.
        config: The file that `settings` came from, to have it watched for changes.

    Returns:
        The database's path, and the number of samples recorded in this run.
    """
    return startup.serve(model, certificates, settings, config=config, write_report=write_periodic_report)


def serve_units(
    units: Sequence[PathLike],
    certificates: Sequence[PathLike] = (),
    *,
    site: PathLike | None = None,
    host: str | None = None,
    port: int | None = None,
) -> dict[str, startup.Served | None]:
    """Run several units in one service, behind one sign-in and one overview page, until Ctrl+C or SIGTERM.

    Args:
        units: Each unit's settings file, or the folder that holds its `unit.toml`.
        certificates: Certificate files besides those that the settings name. Each goes to the unit of its model.
        site: A file with the `[service]` that the units share: the address, TLS, the tokens and the users.
        host: The address to listen on, in place of the settings'.
        port: Likewise, the port.

    Returns:
        By each unit's name, its database and the samples recorded in this run; or None if it never started.
    """
    flags = {key: value for key, value in {"host": host, "port": port}.items() if value is not None}
    with startup.serving_units(units, certificates, site, flags, write_periodic_report) as server:
        server.run()
    services = {name: unit.running and unit.running.service for name, unit in server.units.items()}
    return {
        name: startup.Served(own.path, own.recorder.counts.total()) if own else None for name, own in services.items()
    }


class _Writer:
    """The periodic report when called, as `ReportWriter` asks, and any other result through `write`."""

    write = staticmethod(write_report)

    def __call__(self, db: Path, settings: Settings, period: PeriodLike | None, out: Path) -> None:
        write_report(periodic_report(settings, period, db=db), out)


write_periodic_report = _Writer()
