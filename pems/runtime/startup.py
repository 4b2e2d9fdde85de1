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
from pems.modelfile import Model
from pems.monitoring.assurance import Certificates
from pems.plant_db.alarms import log
from pems.runtime.service import Service
from pems.settings import Settings, load_settings

if TYPE_CHECKING:
    from pems.runtime.web.server import Server

_EXTRA = ("fastapi", "uvicorn", "prometheus_client", "asyncua", "pymodbus")


@dataclass(frozen=True)
class Served:
    """`samples` counts those recorded in this run."""

    db: Path
    samples: int


def serve(
    model: Model | PathLike,
    certificates: Certificates = None,
    settings: Settings | None = None,
    *,
    config: PathLike | None = None,
) -> Served:
    """Run the plant's service until Ctrl+C or SIGTERM. If `settings` came from a file, `config` has it watched."""
    with serving(model, certificates, settings or Settings(), config) as (service, server):
        server.run()
    return Served(service.path, service.recorder.counts.total())


@contextmanager
def serving(
    model: Model | PathLike, certificates: Certificates, settings: Settings, config: PathLike | None = None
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
            service.sources = replace(service.sources, config=config, reread=_rereading(config, settings))
            service.files_state = service.sources.state()
        yield service, Server(service, listener)


def _rereading(config: PathLike, running: Settings) -> Callable[[], Settings]:
    """What flags overrode stays overridden."""
    stated, flags = load_settings(config), {}
    for table in ("qa", "data", "service"):
        now, before = getattr(running, table).model_dump(), getattr(stated, table).model_dump()
        flags[table] = {key: value for key, value in now.items() if value != before[key]}

    def reread() -> Settings:
        settings = load_settings(config, **flags)
        if settings.service.model_dump(exclude={"certificates"}) != running.service.model_dump(
            exclude={"certificates"}
        ):
            log.warning("Changes under [service], but for its certificates, take effect at the next start.")
        return settings.model_copy(
            update={"service": running.service.model_copy(update={"certificates": settings.service.certificates})}
        )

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
