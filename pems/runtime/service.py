"""`Service`: the plant's recorder and monitor, without the network. `pems serve` puts HTTP and polling around it."""

import os
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

import pandas as pd

from pems.base import clock
from pems.base.errors import InputError
from pems.base.files import PathLike
from pems.modelfile import Model
from pems.monitoring import Monitor
from pems.monitoring.assurance import Certificates
from pems.monitoring.batch import reading_settings
from pems.monitoring.sensors.daily_check import spot_checks
from pems.plant_db import alarms
from pems.plant_db.alarms import Alarm, Alarms, log
from pems.plant_db.database import Database
from pems.plant_db.entries import Sample
from pems.plant_db.ledger import Ledger, StorageError, Writing
from pems.plant_db.queries import Queries
from pems.plant_db.times import SECOND, utc
from pems.records.certificate import Certificate
from pems.runtime.access import secret
from pems.runtime.alarms.triggers import StatusWatch
from pems.runtime.alarms.webhook import Webhook
from pems.runtime.configurations import Setups
from pems.runtime.day_closing import Closer
from pems.runtime.recorder import Recorder
from pems.runtime.sources import Sources
from pems.settings import Settings

DEFAULT_DB = "plant.db"
_BATCH = 10_000
_LONG_STOP = 300 * SECOND


class Service:
    """Use it in a `with` block. Only one at a time can have a database."""

    def __init__(
        self,
        model: Model | PathLike,
        certificates: Certificates = None,
        settings: Settings | None = None,
        *,
        db: PathLike | None = None,
    ) -> None:
        self.sources = Sources(model, _listed(certificates), settings or Settings())
        self.settings, self.files_state = self.sources.settings.service, self.sources.state()
        monitor, self.path = self.sources.monitor(), Path(db or self.settings.db or DEFAULT_DB)
        token = secret(self.settings.webhook_token_file, "PEMS_WEBHOOK_TOKEN")
        # The alarm for a disk that takes no writes, which therefore lives in memory.
        self.storage_alarm: Alarm | None = None
        with ExitStack() as opened:
            opened.enter_context(closing(sole_use(self.path)))
            self.ledger = opened.enter_context(closing(Ledger(self.path, create=True)))
            self.webhook = Webhook(self.ledger, self.settings.webhook, token) if self.settings.webhook else None
            self.alarms, self.setups = Alarms(self.webhook.wake if self.webhook else None), Setups(self.ledger)
            watch, reading = (
                StatusWatch(self.alarms, self.settings.clear_after),
                reading_settings(monitor.model, settings),
            )
            naive = clock.zone(reading.timezone) if reading.timezone else None
            self.recorder = Recorder(self.ledger, self.setups, watch, naive)
            self._begin(monitor)
            self.database = Database(self.path)
            self.closer = Closer(self.database, self.ledger, self.setups, self.recorder, self.alarms, watch)
            self.closer.review()
            if self.webhook:
                self.webhook.start()
                opened.callback(self.webhook.stop)
            opened.callback(self._note_stop)
            self._opened = opened.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._opened.close()

    @property
    def monitor(self) -> Monitor:
        return self.setups.current.monitor

    def record(self, samples: Sequence[Mapping[str, Any]], source: str = "api") -> list[Sample]:
        """Record `{"timestamp": ..., "values": {...}}` samples, all or none. Returns once the disk has them."""
        before = self.recorder.arrived
        with self.noticing_storage():
            results = self.recorder.record(samples, source)
        if self.storage_alarm and self.recorder.arrived != before:
            self.storage_is_back()
        return results

    def record_table(self, data: pd.DataFrame, source: str = "api") -> None:
        """Record each row of a table that is indexed by time."""
        if not isinstance(data.index, pd.DatetimeIndex):
            raise InputError("The table must be indexed by time, as `pems.read` gives it.")
        for start in range(0, len(data), _BATCH):
            block = data.iloc[start : start + _BATCH]
            rows = zip(block.index.to_pydatetime(), block.rename(columns=str).to_dict("records"), strict=True)
            self.record([{"timestamp": time, "values": values} for time, values in rows], source)

    def settle(self) -> None:
        """Evaluate now every day that is over and awaits it, and check the limits."""
        with self.noticing_storage():
            self.closer.settle(at_once=True)
            self.closer.check_latest_hours()
            self.closer.raise_any_failure()

    def catch_up(self, seconds: float) -> None:
        """For a reader: evaluates the days that are ready, for about this long. Upkeep tells of any failure."""
        with suppress(InputError):
            self.closer.settle(seconds=seconds)

    def install(
        self, model: Model | PathLike, certificates: Certificates = None, settings: Settings | None = None
    ) -> list[str]:
        """Put in another model, certificates or settings, and give the parts that changed. Recording goes on."""
        settings = settings or self.sources.settings
        return self._install(replace(self.sources, model=model, certificates=_listed(certificates), settings=settings))

    def reload(self) -> list[str]:
        """Read the files again. If they cannot be used, all stays as it was."""
        sources = self.sources
        return self._install(replace(sources, settings=sources.reread()) if sources.reread else sources)

    def renew(self, model: Model) -> None:
        """Carries on with the certificates and settings in force, whatever their files now hold."""
        monitor = Monitor(model, self.monitor.assurance.certificates, self.monitor.settings)
        with self.closer.lock, self.writing() as writing:
            self._put_in(writing, monitor)

    def acknowledge(self, alarm: int, author: str, comment: str | None = None, cause: str | None = None) -> Alarm:
        with self.writing() as writing:
            self.alarms.acknowledge(writing, alarm, author, comment, cause)
            return alarms.read_alarm(Queries(writing.connection), alarm)

    def set_alarm(self, key: str, message: str | None) -> None:
        """Raises the alarm if there is a message, and clears it if not."""
        with self.writing() as writing:
            self.alarms.set(writing, key, message, self.recorder.clock.now())

    @contextmanager
    def writing(self) -> Iterator[Writing]:
        with self.noticing_storage(), self.ledger.writing() as writing:
            yield writing

    @contextmanager
    def noticing_storage(self) -> Iterator[None]:
        try:
            yield
        except StorageError as error:
            with self.ledger.lock:
                if not self.storage_alarm:
                    plant, message = self.recorder.clock, f"Nothing can be recorded: {error.__cause__}."
                    times = plant.time(plant.now()), None, datetime.now(UTC)
                    self.storage_alarm = Alarm(0, "storage_failed", None, message, *times, None, None, None)
                    log.error("Alarm raised: %s", message)
                    if self.webhook:
                        self.webhook.send_unrecorded(alarms.notice("raised", self.storage_alarm, self.site))
            raise

    def storage_is_back(self) -> None:
        """Records the alarm that could not be, if the disk now allows."""
        plant = self.recorder.clock
        try:
            with self.ledger.writing() as writing:
                if lost := self.storage_alarm:
                    alarm = self.alarms.begin(writing, lost.kind, lost.message, plant.micros(lost.started), tell=False)
                    self.alarms.end(writing, alarm, plant.now())
                    writing.once_durable.append(lambda: setattr(self, "storage_alarm", None))
        except StorageError:
            return

    def _begin(self, monitor: Monitor) -> None:
        with self.ledger.writing() as writing:
            queries = Queries(writing.connection)
            last = [queries.latest(kind) for kind in ("started", "stopped")]
            killed = bool(last[0] and (not last[1] or last[1].seq < last[0].seq))
            alive = queries.last_written()
            writing.record("started", writing.now, {"after_unclean_stop": killed})
            zone = _stated_clock(monitor)
            if not queries.of("clock", 0) and zone:
                self.recorder.fix_clock(writing, zone)
            self._put_in(writing, monitor)
            if alive and writing.now - alive > _LONG_STOP and queries.span:
                first, stop = (queries.clock.micros(utc(time)) for time in (alive, writing.now))
                message = f"The service did not run from {queries.clock.show(first - first % SECOND)} until now."
                self.alarms.past(writing, "service_down", message, first, stop)
        if killed:
            log.warning("The service was not stopped cleanly last time. Every acknowledged sample is kept.")

    def _install(self, sources: Sources) -> list[str]:
        state, monitor = sources.state(), sources.monitor()
        with self.closer.lock:
            with self.writing() as writing:
                changed = self._put_in(writing, monitor)
            self.sources, self.files_state = sources, state
            self.closer.review()
        if changed:
            log.info("Put in the new %s. The model's SHA-256 is %s", ", ".join(changed), monitor.model.sha256)
        return changed

    def _put_in(self, writing: Writing, monitor: Monitor) -> list[str]:
        spot_checks(monitor.model, monitor.settings)
        queries, zone = Queries(writing.connection), _stated_clock(monitor)
        if zone and (fixed := queries.of("clock", 0)) and clock.zone(zone) != queries.clock.zone:
            raise InputError(
                f"{self.path} keeps its days by {fixed['zone'] or 'the wall clock'}, and the settings or the model "
                f"state {zone}. A database keeps one clock: state that one, or start another database."
            )
        changed = self.setups.install(writing, monitor)
        self.site = Queries(writing.connection).setups[-1].body["site"]
        return changed

    def _note_stop(self) -> None:
        try:
            with self.ledger.writing() as writing:
                writing.record("stopped", writing.now, {})
            log.info("Stopped. The head hash is %s", writing.hash.hex())
        except StorageError as error:
            log.error("Stopped, but could not record it: %s", error.__cause__)


def _listed(certificates: Certificates) -> tuple[Certificate | PathLike, ...]:
    return (certificates,) if isinstance(certificates, Certificate | str | os.PathLike) else tuple(certificates or ())


def _stated_clock(monitor: Monitor) -> str | None:
    reading = reading_settings(monitor.model, monitor.settings)
    return reading.clock or reading.timezone


def sole_use(path: Path) -> sqlite3.Connection:
    """A lock that the system frees however the process ends."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give --db a file name, such as {path / DEFAULT_DB}.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock = sqlite3.connect(f"{path.resolve()}-lock", timeout=1, isolation_level=None, check_same_thread=False)
    except (OSError, sqlite3.Error) as error:
        raise InputError(f"{path} could not be opened: {error}. Check the folder and its permissions.") from None
    try:
        lock.execute("PRAGMA journal_mode = OFF")
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        lock.close()
        cause = "another service has it open" if error.sqlite_errorname == "SQLITE_BUSY" else error
        raise InputError(f"{path} cannot be used: {cause}. Stop that one, or give another --db.") from None
    return lock
