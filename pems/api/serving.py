"""The plant's service, joined to the reports that its page offers."""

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


class _Writer:
    """The periodic report when called, as `ReportWriter` asks, and any other result through `write`."""

    write = staticmethod(write_report)

    def __call__(self, db: Path, settings: Settings, period: PeriodLike | None, out: Path) -> None:
        write_report(periodic_report(settings, period, db=db), out)


write_periodic_report = _Writer()
