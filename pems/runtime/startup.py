"""`serve`: the whole service, until it is stopped."""

import logging
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pems.base import progress
from pems.base.errors import InputError
from pems.base.files import PathLike
from pems.base.results import Shown
from pems.modelfile import Model, load_model
from pems.monitoring.assurance import Certificates
from pems.plant_db.alarms import log
from pems.records.certificate import load_certificates
from pems.runtime.service import Service
from pems.runtime.sources import file_states
from pems.runtime.web.units import UnitFiles, find_units, shared_settings, unit_name
from pems.settings import Settings, load_settings

if TYPE_CHECKING:
    from pems.runtime.access import Access
    from pems.runtime.web.past import ReportWriter
    from pems.runtime.web.server import Server
    from pems.runtime.web.site import Site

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
    _check_extra()
    from pems.runtime.web.server import Listener, Server

    with (
        progress.listening(lambda *_: None),
        closing(Listener(settings.service)) as listener,
        _watched(model, certificates, settings, config, listener.access) as service,
    ):
        yield service, Server(service, listener, write_report)


@contextmanager
def serving_units(
    paths: Sequence[PathLike],
    certificates: Sequence[PathLike] = (),
    config: PathLike | None = None,
    flags: Mapping[str, Any] | None = None,
    write_report: "ReportWriter | None" = None,
) -> Iterator["Site"]:
    """Several units. `config` has the settings that they share, and `flags` override its [service] table."""
    _check_extra()
    from pems.runtime.web.server import Listener
    from pems.runtime.web.site import Site, Unit

    files, given = find_units(paths), [each for path in certificates for each in load_certificates(path)]
    watched = [*filter(None, [config]), *(unit.config for unit in files)]
    seen, shared = file_states(watched), partial(shared_settings, files, config, flags or {})

    def opening(unit: UnitFiles) -> AbstractContextManager[Service]:
        model, settings = unit.load()
        sha256 = load_model(model).sha256 if given else None
        return _watched(model, [each for each in given if each.model_sha256 == sha256], settings, unit.config, None)

    def renew_access() -> None:
        nonlocal seen
        if seen != (seen := file_states(watched)):
            try:
                listener.access.renew(listener.settings.model_copy(update={"users": shared().users}))
            except InputError as error:
                log.error("The earlier users stay in force. %s", error)

    with progress.listening(lambda *_: None), closing(Listener(shared())) as listener, ExitStack() as opened:
        units = [opened.enter_context(closing(Unit(unit.name, partial(opening, unit)))) for unit in files]
        for unit in units:
            unit.open(listener, write_report)
        if not any(unit.running for unit in units):
            raise InputError(*(f"{unit.name}: {unit.problem}" for unit in units))
        yield Site(units, listener, write_report, renew_access)


def _check_extra() -> None:
    if lacking := [name for name in _EXTRA if not find_spec(name)]:
        raise InputError(
            f"The service needs the serve extra ({', '.join(lacking)} not installed). In the project's folder, run: "
            'pip install ".[serve]"'
        )


@contextmanager
def _watched(
    model: Model | PathLike,
    certificates: Certificates,
    settings: Settings,
    config: PathLike | None,
    access: "Access | None",
) -> Iterator[Service]:
    with Service(model, certificates, settings) as service:
        if config:
            service.sources = replace(service.sources, config=config, reread=_rereading(config, settings, access))
            service.files_state = service.sources.state()
        yield service


def _rereading(config: PathLike, running: Settings, access: "Access | None") -> Callable[[], Settings]:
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
        if access:
            access.renew(service)
        return settings.model_copy(update={"service": service})

    return reread


class _OneLine(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        """A sender's text must not be able to forge a line of the log."""
        record.unit = f"{unit_name.get()}: " if unit_name.get() else ""
        return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", super().formatMessage(record))


@contextmanager
def logging_to_stderr() -> Iterator[None]:
    handler, root = logging.StreamHandler(), logging.getLogger()
    handler.setFormatter(_OneLine("%(asctime)s %(levelname)s %(unit)s%(message)s", "%Y-%m-%d %H:%M:%S"))
    log.setLevel(logging.INFO)
    # Their faults become alarms; their own logs repeat them at every step, and may quote a login.
    for library in ("asyncua", "pymodbus"):
        logging.getLogger(library).setLevel(logging.CRITICAL + 1)
    root.addHandler(handler)
    try:
        yield
    finally:
        root.removeHandler(handler)
