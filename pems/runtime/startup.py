"""`serve`: the whole service, until it is stopped."""

import logging
import re
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from pems.base import progress
from pems.base.errors import InputError
from pems.base.files import PathLike
from pems.base.results import Shown
from pems.modelfile import Model
from pems.monitoring.assurance import Certificates
from pems.plant_db.alarms import log
from pems.runtime.service import Service
from pems.settings import Settings, load_settings

if TYPE_CHECKING:
    from pems.runtime.access import Access
    from pems.runtime.web.past import ReportWriter
    from pems.runtime.web.server import Server

_EXTRA = ("fastapi", "uvicorn", "prometheus_client", "asyncua", "pymodbus")
_TAKEN_AT_ONCE = {"certificates", "users"}


@dataclass(frozen=True)
class Served(Shown):
    """`samples` counts those recorded in this run."""

    db: Path
    samples: int


def serve(
    model: Model | PathLike,
    certificates: Certificates = None,
    settings: Settings | None = None,
    *,
    config: PathLike | None = None,
    write_report: "ReportWriter | None" = None,
) -> Served:
    """Run the plant's service until Ctrl+C or SIGTERM. `pems.serve` is this with the periodic report's writer.

    Args:
        model: The model, or its file.
        certificates: Its certificates, or their files.
        settings: The unit's settings.
        config: The file that `settings` came from, to have it watched for changes.
        write_report: Writes the periodic report, given the database, the settings, the period and the file to
            write. Without it the service offers no report.

    Returns:
        The database's path, and the number of samples recorded in this run.
    """
    with serving(model, certificates, settings or Settings(), config, write_report) as (service, server):
        server.run()
    return Served(service.path, service.recorder.counts.total())


@contextmanager
def serving(
    model: Model | PathLike,
    certificates: Certificates,
    settings: Settings,
    config: PathLike | None = None,
    write_report: "ReportWriter | None" = None,
) -> Iterator[tuple[Service, "Server"]]:
    if lacking := [name for name in _EXTRA if not find_spec(name)]:
        raise InputError(
            f"The service needs the serve extra ({', '.join(lacking)} not installed). In the project's folder, run: "
            'pip install ".[serve]"'
        )
    from pems.runtime.web.server import Listener, Server

    with (
        progress.listening(lambda *_: None),
        closing(Listener(settings.service)) as listener,
        Service(model, certificates, settings) as service,
    ):
        if config:
            service.sources = replace(
                service.sources, config=config, reread=_rereading(config, settings, listener.access)
            )
            service.files_state = service.sources.state()
        yield service, Server(service, listener, write_report)


def _rereading(config: PathLike, running: Settings, access: "Access") -> Callable[[], Settings]:
    """What flags overrode stays overridden."""
    stated, flags = load_settings(config), {}
    for table in ("qa", "data", "service"):
        now, before = getattr(running, table).model_dump(), getattr(stated, table).model_dump()
        flags[table] = {key: value for key, value in now.items() if value != before[key]}

    def reread() -> Settings:
        settings = load_settings(config, **flags)
        if settings.service.model_dump(exclude=_TAKEN_AT_ONCE) != running.service.model_dump(exclude=_TAKEN_AT_ONCE):
            log.warning("Changes under [service], but for its certificates and users, take effect at the next start.")
        service = running.service.model_copy(update={key: getattr(settings.service, key) for key in _TAKEN_AT_ONCE})
        access.renew(service)
        return settings.model_copy(update={"service": service})

    return reread


class _OneLine(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        """A sender's text must not be able to forge a line of the log."""
        return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", super().formatMessage(record))


@contextmanager
def logging_to_stderr() -> Iterator[None]:
    handler, root = logging.StreamHandler(), logging.getLogger()
    handler.setFormatter(_OneLine("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    log.setLevel(logging.INFO)
    # Their faults become alarms; their own logs repeat them at every step, and may quote a login.
    for library in ("asyncua", "pymodbus"):
        logging.getLogger(library).setLevel(logging.CRITICAL + 1)
    root.addHandler(handler)
    try:
        yield
    finally:
        root.removeHandler(handler)
