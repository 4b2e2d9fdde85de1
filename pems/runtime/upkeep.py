"""What the service does by itself, on a thread of its own."""

import math
import shutil
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from contextvars import copy_context

from pems.base import clock
from pems.base.errors import InputError
from pems.modelfile import Model
from pems.plant_db import alarms
from pems.plant_db.alarms import log
from pems.plant_db.ledger import StorageError
from pems.plant_db.queries import Queries
from pems.plant_db.times import HOUR, NEVER, SECOND, host_clock
from pems.records.history import load_history
from pems.runtime.alarms import triggers
from pems.runtime.alarms.audit_watch import AuditWatch
from pems.runtime.alarms.early_warnings import EarlyWarnings
from pems.runtime.outlook import Outlook
from pems.runtime.service import Service

_TICK_SECONDS = 0.5
# Evaluating slows recording, so while samples pour in it waits, but no longer than this.
_LULL_SECONDS, _LONGEST_DELAY_SECONDS = 1, 30
_RETRY_SECONDS = 30
_ABOUT_FILES, _ABOUT_PEERS = ("reload_failed", "history_unreadable"), ("source_lost", "output_failed")


class Upkeep:
    """A task that fails raises an alarm and is tried again; the others go on."""

    def __init__(self, service: Service) -> None:
        self._service, self._began = service, time.monotonic()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=copy_context().run, args=(self._run,), name="upkeep", daemon=True)
        self._next: dict[str, float] = {}
        self._settled = self._warned = self._began
        self.outlook = Outlook(service)
        self.warnings = EarlyWarnings(service, self.outlook)
        self.audits = AuditWatch()
        self._files_seen = self._files_tried = service.files_state
        self._retry_files = math.inf
        self._checked: object = None
        self._clock_seen: tuple[int, str | None] = NEVER, ""
        self._tasks: dict[str, tuple[float, Callable[[], None]]] = {
            "checking the disk": (10, self.check_disk),
            "reading changed files": (1, self.notice_files),
            "the known-answer check": (1, self.check_known_answers),
            "watching the clock": (0, self.check_clock),
            "watching for samples": (0, self.check_silence),
            "the daily evaluation": (1, self.close_days),
            "evaluating a day": (1, service.closer.raise_any_failure),
            "looking ahead": (2, self.look_ahead),
            "the QA calendar": (10, self.check_calendar),
        }
        self.failing: set[str] = set()

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join()

    @property
    def healthy(self) -> bool:
        return self._thread.is_alive() and not self.failing

    def _run(self) -> None:
        # The files were read well at this start, and the peers may be other ones.
        peers = {*self._service.settings.opcua, *self._service.settings.modbus}
        with suppress(StorageError), self._service.writing() as writing:
            for key in alarms.active(writing):
                kind, _, subject = key.partition(":")
                if kind in _ABOUT_FILES or (kind in _ABOUT_PEERS and subject not in peers):
                    self._service.alarms.set(writing, key, None, self._service.recorder.clock.now())
        while True:
            self.tick()
            if self._stopping.wait(_TICK_SECONDS):
                return

    def tick(self) -> None:
        for name, (seconds, task) in self._tasks.items():
            if time.monotonic() < self._next.get(name, -math.inf) or self._stopping.is_set():
                continue
            try:
                with self._service.noticing_storage():
                    task()
                if name in self.failing or name not in self._next:
                    self._service.set_alarm(f"task_failed:{name}", None)
                    self.failing.discard(name)
            except StorageError:
                seconds = max(seconds, 5)
            except Exception as error:
                log.error("A fault in %s: %s", name, error, exc_info=not isinstance(error, InputError))
                self.failing.add(name)
                seconds = _RETRY_SECONDS
                with suppress(StorageError):
                    self._service.set_alarm(f"task_failed:{name}", f"A fault in {name}: {str(error)[:500]}")
            self._next[name] = time.monotonic() + seconds

    def check_disk(self) -> None:
        service = self._service
        free, least = shutil.disk_usage(service.path.resolve().parent).free / 2**20, service.settings.least_free_mb
        if free < least:
            service.set_alarm("disk_low", f"Only {free:,.0f} MB are free on the database's disk. Make room.")
        elif free > 1.1 * least:
            service.set_alarm("disk_low", None)
        if (lost := service.storage_alarm) and time.time() - lost.raised.timestamp() > _RETRY_SECONDS:
            service.storage_is_back()

    def notice_files(self) -> None:
        """A change counts once the files have stopped changing, so that a copy can finish."""
        service, state = self._service, self._service.sources.state()
        steady, self._files_seen = state == self._files_seen, state
        if not steady or (state == self._files_tried and time.monotonic() < self._retry_files):
            return
        problem = None
        try:
            service.reload()
        except StorageError:
            raise
        except InputError as error:
            problem = (
                f"The changed files cannot be used, and the earlier ones stay in force. {' '.join(error.problems)}"
            )
        unreadable = None
        if problem and (history := service.sources.settings.qa.history):
            try:
                load_history(history)
                # Whatever else is wrong, a failed audit must count.
                service.renew(service.monitor.model)
            except InputError as error:
                unreadable = f"the QA history cannot be read ({error})"
        self._doubt("history_unreadable", unreadable)
        service.set_alarm("reload_failed", None if unreadable else problem)
        self._files_tried, self._next["the QA calendar"] = state, 0
        self._retry_files = time.monotonic() + _RETRY_SECONDS if problem else math.inf

    def check_known_answers(self) -> None:
        """Daily, and for each new setup. While it fails, it is tried each minute on the model opened afresh."""
        service, plant = self._service, self._service.recorder.clock
        failed = "known_answers" in service.recorder.doubts
        if (service.setups.current.seq, plant.day(plant.now()), failed and time.time() // 60) == self._checked:
            return
        problem = None
        try:
            if failed:
                service.renew(Model(service.monitor.model.content))
            service.monitor.model.check_known_answers()
        except StorageError:
            raise
        except ValueError as error:
            problem = f"the model failed its known-answer check ({error})"
        self._doubt("known_answers", problem)
        if not (failed and problem):
            with service.writing() as writing:
                body = {"model_sha256": service.monitor.model.sha256, "passed": not problem, "problem": problem}
                writing.record("known_answers", writing.now, body)
        self._checked = service.setups.current.seq, plant.day(plant.now()), bool(problem) and time.time() // 60

    def _doubt(self, key: str, reason: str | None) -> None:
        with self._service.ledger.lock:
            if reason:
                self._service.recorder.doubts[key] = reason
            else:
                self._service.recorder.doubts.pop(key, None)
        self._service.set_alarm(key, reason and f"No value is quality-assured, since {reason}.")

    def check_clock(self) -> None:
        """A clock that has come back, while running or since the last stop, may have left alarms and setups ahead."""
        service, (before, told) = self._service, self._clock_seen
        now, message = host_clock.now(), triggers.clock_message(host_clock.jump)
        if now < before - HOUR:
            with service.writing() as writing:
                service.alarms.bring_back(writing)
            if service.setups.misdated(service.recorder.clock.now()):
                service.renew(service.monitor.model)
        if message != told:
            service.set_alarm("clock_jump", message)
        self._clock_seen = now, message

    def check_silence(self) -> None:
        service, arrived = self._service, self._service.recorder.arrived
        silent, patience = time.monotonic() - max(arrived, self._began), service.silent_after
        with service.writing() as writing:
            plant, open_now = service.recorder.clock, alarms.active(writing)
            # A lost connection or a full disk has its own alarm.
            told = service.storage_alarm or any(key.startswith("source_lost") for key in open_now)
            if silent > patience.total_seconds() and not told:
                message = f"No sample has arrived for {clock.spell(patience)}."
                service.alarms.set(writing, "no_data", message, plant.now() - int(silent * SECOND))
            elif "no_data" in open_now and time.monotonic() - arrived < patience.total_seconds():
                service.alarms.set(writing, "no_data", None, plant.now())

    def close_days(self) -> None:
        service, now = self._service, time.monotonic()
        if now - service.recorder.arrived >= _LULL_SECONDS or now - self._settled >= _LONGEST_DELAY_SECONDS:
            if service.closer.settle(seconds=2):
                self._settled = time.monotonic()
            service.closer.check_latest_hours()

    def look_ahead(self) -> None:
        now = time.monotonic()
        if now - self._service.recorder.arrived >= _LULL_SECONDS or now - self._warned >= _LONGEST_DELAY_SECONDS:
            self._warned = now
            self.warnings.check_limits()
            self.warnings.check_sensors()

    def check_calendar(self) -> None:
        service, plant = self._service, self._service.recorder.clock
        service.follow_history()
        now, monitor = plant.time(plant.now()), service.monitor
        messages = triggers.due_messages(monitor.assurance.due(now, plant.zone), now.date(), monitor.settings.qa.notice)
        self.audits = self.audits.renewed(monitor.assurance, now, plant.zone)
        messages |= self.audits.alarms
        with service.writing() as writing:
            limits = Queries(writing.connection).setups[-1].body["limits"]
            for key in dict.fromkeys([*alarms.active(writing), *messages]):
                kind, _, subject = key.partition(":")
                if kind in ("qa_due", "qa_overdue", "audit_trend") or (
                    kind in triggers.LIMIT_KINDS and subject not in limits
                ):
                    service.alarms.set(writing, key, messages.get(key), plant.now())
