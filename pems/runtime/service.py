"""`Service`: the plant's recorder and monitor, without the network. `pems serve` puts HTTP and polling around it."""

import json
import math
import os
import sqlite3
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, nullcontext, suppress
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any, Self

import pandas as pd

from pems.base import clock
from pems.base.errors import InputError, count
from pems.base.files import PathLike
from pems.modelfile import Model
from pems.monitoring import Monitor
from pems.monitoring.assurance import Certificates
from pems.monitoring.batch import reading_settings
from pems.monitoring.sensors.daily_check import spot_checks
from pems.plant_db import alarms, restoring
from pems.plant_db.alarms import Alarm, Alarms, log
from pems.plant_db.database import Database
from pems.plant_db.entries import Sample
from pems.plant_db.ledger import Ledger, StorageError, Writing
from pems.plant_db.logbook.amendments import Reason, Withdrawn, write_withdrawal
from pems.plant_db.logbook.annotations import Draft, Entered, check_words, enter, entry_numbered, withdrawal_draft
from pems.plant_db.queries import Queries
from pems.plant_db.timeline import put_back
from pems.plant_db.times import SECOND, When, host_clock, utc
from pems.records.certificate import Certificate
from pems.runtime.alarms.notices import Notices
from pems.runtime.alarms.qa_following import follow_history
from pems.runtime.alarms.triggers import StatusWatch
from pems.runtime.configurations import Setups
from pems.runtime.day_closing import Closer
from pems.runtime.entries.spot_checks import spot_check_draft
from pems.runtime.interleaving import Interleaved
from pems.runtime.recorder import Recorder
from pems.runtime.sources import Sources
from pems.settings import Settings, load_settings

DEFAULT_DB = "plant.db"
_BATCH = 10_000
_LONG_STOP = 300 * SECOND


class Service:
    """Records samples and evaluates their days, with no network. Use it in a `with` block.

    Args:
        model: The model, or its file.
        certificates: Its certificates, or their files.
        settings: The unit's settings.
        db: The plant database, which is made if need be. Only one service at a time can have it.
    """

    def __init__(
        self,
        model: Model | PathLike,
        certificates: Certificates = None,
        settings: Settings | None = None,
        *,
        db: PathLike | None = None,
    ) -> None:
        settings = load_settings(settings)
        self.sources = Sources(model, _listed(certificates), settings)
        self.settings, self.files_state = self.sources.settings.service, self.sources.state()
        monitor, self.path = self.sources.monitor(), Path(db or self.settings.db or DEFAULT_DB)
        # The alarm for a disk that takes no writes, which therefore lives in memory.
        self.storage_alarm: Alarm | None = None
        # Why the last scan of the control system was not recorded, if it was not.
        self.polling_problem: str | None = None
        self._began = time.monotonic()
        with ExitStack() as opened:
            opened.enter_context(closing(sole_use(self.path)))
            restoring.refuse_if_emptied(self.path)
            self.ledger = opened.enter_context(closing(Ledger(self.path, create=True)))
            self.notices = Notices(self.ledger, self.settings)
            self.webhook = self.notices.webhook
            self.alarms, self.setups = Alarms(tell=self.notices.tell), Setups(self.ledger)
            watch, reading = (
                StatusWatch(self.alarms, self.settings.clear_after),
                reading_settings(monitor.model, settings),
            )
            naive = clock.zone(reading.timezone) if reading.timezone else None
            self.recorder = Recorder(self.ledger, self.setups, self.alarms, watch, naive)
            self._begin(monitor)
            self.database = Database(self.path)
            self.closer = Closer(self.database, self.ledger, self.setups, self.recorder, self.alarms, watch)
            self.closer.review()
            self.follow_history()
            self.notices.start()
            opened.callback(self.notices.stop)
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

    @property
    def silent_after(self) -> timedelta:
        """How long it may be until the next sample before something is wrong."""
        return self.settings.silent_after or max(timedelta(minutes=5), 3 * self.setups.current.interval)

    def why_not_recording(self) -> str | None:
        """A sentence that says why samples are not being recorded, or None if they are."""
        if self.storage_alarm:
            return self.storage_alarm.message
        if time.monotonic() - max(self.recorder.arrived, self._began) > self.silent_after.total_seconds():
            return self.polling_problem or f"No sample has arrived for {clock.spell(self.silent_after)}."
        return self.polling_problem

    def record(
        self,
        samples: Sequence[Mapping[str, Any]],
        source: str = "api",
        *,
        backfill: bool = False,
        supersede: Reason | None = None,
    ) -> list[Sample]:
        """Record samples, all or none. It returns once the disk has them.

        Args:
            samples: Each is `{"timestamp": ..., "values": {...}}`.
            source: A word for the sender, which is recorded with each sample.
            backfill: Declares that samples may lie more than 30 days before the record.
            supersede: With a reason, a sample replaces one with other values at its time. Without, it is refused.

        Returns:
            Each sample's result, in the order given.
        """
        if supersede:
            check_words(*(supersede := Reason(*supersede)))
        before = self.recorder.arrived
        with self.noticing_storage():
            try:
                results = self.recorder.record(samples, source, backfill, supersede)
            except Interleaved as error:
                self.set_alarm("clock_stepped_back", f"Samples are refused. {str(error).partition(' Nothing of')[0]}")
                self.recorder.second_stream = True
                raise
            if before == -math.inf and results and self.setups.history:  # the first sample may fix the plant clock
                with suppress(StorageError):
                    self.follow_history()
        if self.storage_alarm and self.recorder.arrived != before:
            self.storage_is_back()
        return results

    def record_table(
        self, data: pd.DataFrame, source: str = "api", *, backfill: bool = False, supersede: Reason | None = None
    ) -> None:
        """Record each row of a table that is indexed by time. The other arguments are those of `record`."""
        if not isinstance(data.index, pd.DatetimeIndex):
            raise InputError("The table must be indexed by time, as `pems.read` gives it.")
        for start in range(0, len(data), _BATCH):
            block = data.iloc[start : start + _BATCH]
            rows = zip(block.index.to_pydatetime(), block.rename(columns=str).to_dict("records"), strict=True)
            samples = [{"timestamp": moment, "values": values} for moment, values in rows]
            self.record(samples, source, backfill=backfill, supersede=supersede)

    def withdraw(self, start: When, end: When, text: str, author: str) -> Withdrawn:
        """Take the samples of [start, end) out of the record, as `withdraw_samples` does."""
        with self.writing() as writing:
            return write_withdrawal(writing, start, end, Reason(text, author))

    def add_spot_check(
        self,
        day: When,
        sensor: str,
        reading: float,
        reference: float,
        tolerance: float,
        author: str,
        text: str = "",
        *,
        confirm: bool = False,
    ) -> int:
        """Enter a spot check in the database. It counts as one under `[sensors] spot_checks` does.

        Args:
            day: The time of the check, on the plant clock, or only its day. A pass clears nothing before its time.
            sensor: An input or witness of the model.
            reading: What the sensor read.
            reference: What the reference instrument read, in the same units.
            tolerance: The most by which they may differ, in the same units.
            author: Who made the check.
            text: Any remark.
            confirm: Records it even if it lies before the record.

        Returns:
            The id of its record.
        """
        with self.database.reading() as queries:
            draft = spot_check_draft(queries, self.monitor, day, sensor, reading, reference, tolerance, author, text)
        return self.enter(draft, confirm=confirm).id

    def withdraw_entry(self, entry: int, text: str, author: str) -> int:
        """End the effect of the entry with this id, as `withdraw_entry` does. Withdrawn samples are put back."""
        with self.database.reading() as queries:
            draft = withdrawal_draft(queries, entry, text, author)
        return self.enter(draft).id

    def enter(self, draft: Draft, *, confirm: bool = False, key: str | None = None) -> Entered:
        if draft.kind == "withdrawal":
            self._put_back_samples(draft)
        # A day's evaluation must not change its spot checks half way.
        with (
            self.closer.lock if draft.kind in ("spot_check", "withdrawal") else nullcontext(),
            self.writing() as writing,
        ):
            entered = enter(writing, draft, confirm=confirm, key=key)
            if self.setups.is_behind(Queries(writing.connection)) and draft.kind in ("spot_check", "withdrawal"):
                self.setups.take_over(writing, self.setups.current.stated, self.alarms)
        return entered

    def _put_back_samples(self, withdrawal: Draft) -> None:
        """Those that the withdrawn entry took out, if any, unless others have been sent for their times."""
        query = (
            "SELECT time, inputs FROM former_samples WHERE removed_by = ? AND time >= ? AND time < ? "
            "AND time NOT IN (SELECT time FROM samples)"
        )
        with self.database.reading() as queries:
            kind, entry = entry_numbered(queries, withdrawal.at)
            if kind != "samples_withdrawn" or queries.of("withdrawal", entry.seq):
                return
            plant, rows = queries.clock, queries.execute(query, (entry.seq, entry.body["start"], entry.at)).fetchall()
        for first in range(0, len(rows), _BATCH):
            samples = [{"timestamp": plant.text(t), "values": json.loads(v)} for t, v in rows[first : first + _BATCH]]
            reason = Reason(withdrawal.body["text"], withdrawal.body["author"])
            self.record(samples, "put back", backfill=True, supersede=reason)

    def settle(self) -> None:
        """Evaluate now every day that is over and awaits it, and check the limits."""
        with self.noticing_storage():
            self.closer.settle(at_once=True)
            self.follow_history()
            self.closer.check_latest_hours()
            self.closer.raise_any_failure()

    def follow_history(self) -> None:
        """Brings the database's digest of the QA history up to date, and with it the alarms of failed tests."""
        with self.writing() as writing:
            follow_history(writing, self.setups, self.alarms)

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
        monitor = Monitor(model, self.monitor.assurance.certificates, self.setups.current.stated.settings)
        with self.closer.lock, self.writing() as writing:
            self._put_in(writing, monitor)

    def acknowledge(
        self, alarm: int, author: str, comment: str | None = None, cause: str | None = None, *, replace: bool = True
    ) -> Alarm:
        with self.writing() as writing:
            self.alarms.acknowledge(writing, alarm, alarms.Note(author, comment, cause, replace))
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
                    times = plant.time(plant.now()), None, utc(host_clock.now())
                    self.storage_alarm = Alarm(0, "storage_failed", None, message, *times, None, None, None)
                    log.error("Alarm raised: %s", message)
                    self.notices.send_unrecorded(self.storage_alarm, self.site)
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
            restored = self._put_back(writing)
            queries = Queries(writing.connection)
            last = [queries.latest(kind) for kind in ("started", "stopped")]
            killed = bool(last[0] and (not last[1] or last[1].seq < last[0].seq))
            alive = queries.last_written()
            writing.record("started", writing.now, {"after_unclean_stop": killed})
            zone = _stated_clock(monitor)
            if not queries.of("clock", 0) and zone:
                self.recorder.fix_clock(writing, zone)
            self._put_in(writing, monitor, restored=restored)
            if alive and writing.now - alive > _LONG_STOP and queries.span:
                first, stop = (queries.clock.micros(utc(time)) for time in (alive, writing.now))
                message = f"The service did not run from {queries.clock.show(first - first % SECOND)} until now."
                self.alarms.past(writing, "service_down", message, first, stop)
        restoring.copy_entries(self.ledger.connection, self.path, afresh=True)
        if killed and not restored:
            log.warning("The service was not stopped cleanly last time. Every acknowledged sample is kept.")

    def _put_back(self, writing: Writing) -> bool:
        """Whether the database is a restored backup. If so, what was entered since it was made is entered again."""
        marked, lost = (
            restoring.take_backup_mark(writing.connection),
            restoring.lost_entries(writing.connection, self.path),
        )
        if not marked and not lost:
            return False
        put_back(writing, lost or [])
        if lost is None:
            rest = "Enter again any corrections, comments and spot checks since then"
        else:
            rest = f"Put back from {self.path.name}-entries: {count(len(lost), 'later record')}"
        message = f"The database was restored from a backup. {rest}. Send the samples since the backup again."
        now = self.recorder.clock.now()
        self.alarms.past(writing, "restored", message, now, now + 1)
        return True

    def _install(self, sources: Sources) -> list[str]:
        state, monitor = sources.state(), sources.monitor()
        with self.closer.lock:
            with self.writing() as writing:
                changed = self._put_in(writing, monitor)
            self.sources, self.files_state = sources, state
            self.closer.review()
            self.follow_history()
        if changed:
            log.info("Put in the new %s. The model's SHA-256 is %s", ", ".join(changed), monitor.model.sha256)
        return changed

    def _put_in(self, writing: Writing, monitor: Monitor, *, restored: bool = False) -> list[str]:
        spot_checks(monitor.model, monitor.settings)
        queries, zone = Queries(writing.connection), _stated_clock(monitor)
        if zone and (fixed := queries.of("clock", 0)) and clock.zone(zone) != queries.clock.zone:
            raise InputError(
                f"{self.path} keeps its days by {fixed['zone'] or 'the wall clock'}, and the settings or the model "
                f"state {zone}. A database keeps one clock: state that one, or start another database."
            )
        changed = self.setups.install(writing, monitor, self.alarms, restored=restored)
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
        raise InputError(f"{path} is a folder. Give the database a file name, such as {path / DEFAULT_DB}.")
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
        raise InputError(f"{path} cannot be used: {cause}. Stop that one, or give another database.") from None
    return lock
