"""Taking a sample from the control system at each step, and giving it the result."""

import asyncio
import random
import time
from collections import deque
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from typing import Any, TypeVar

from pems.base.errors import InputError, Problems, did_you_mean, some
from pems.base.names import find
from pems.monitoring.averages.limits import process_columns
from pems.plant_db import alarms
from pems.plant_db.alarms import log
from pems.plant_db.entries import Sample
from pems.plant_db.ledger import StorageError
from pems.plant_db.queries import Queries
from pems.plant_db.times import MICROSECOND, NEVER, SECOND, host_clock, utc
from pems.runtime.feeds.gap_filling import GapFiller
from pems.runtime.feeds.peers import (
    NO_BEAT_YET,
    STATUS_CODES,
    Bad,
    Historian,
    NamespacesChanged,
    Peer,
    Reading,
    Result,
    Watchable,
    WriteRefused,
    plain_text,
)
from pems.runtime.feeds.readings import Translator
from pems.runtime.service import Service
from pems.settings.operation import columns_of

# A week of minutes can wait in memory for a full disk.
_MOST_WAITING = 10_080
_HEARTBEAT_WRAPS = 30_000
_REQUESTS_TO_CONNECT, _REQUESTS_EACH = 8, 4
_PARTING_SECONDS, _FILL_RETRY_SECONDS = 5, 60
_ABOUT_A_PEER = ("namespaces_changed", "units_differ", "units_converted")
T = TypeVar("T")


def _peers(service: Service) -> Iterator[Peer]:
    model = service.monitor.model
    for name, server in service.settings.opcua.items():
        from pems.runtime.feeds.opcua import OpcUaPeer

        # A fuel, or the flow of a stopped unit, stays the same for days.
        yield OpcUaPeer(name, server, {*model.envelope.conditions, *columns_of(model.manifest.operation.when)})
    for name, device in service.settings.modbus.items():
        from pems.runtime.feeds.modbus import ModbusPeer

        yield ModbusPeer(name, device)


class Poller:
    """A connection that is lost is tried again at every step. Its alarm records the gap."""

    def __init__(self, service: Service) -> None:
        self._service, self.peers = service, list(_peers(service))
        self._readers = [peer for peer in self.peers if peer.settings.inputs]
        self.connected = dict.fromkeys(self.peers, False)
        self.bad: dict[str, str] = {}
        self._waiting: deque[dict[str, Any]] = deque(maxlen=_MOST_WAITING)
        self._steps = 0
        self._translators: dict[Peer, tuple[object, Translator]] = {}
        self._historians = [peer for peer in self._readers if isinstance(peer, Historian) and peer.settings.history]
        self._filling: asyncio.Task[None] | None = None
        # The last step that was whole, since when there may be gaps, and when next to try to fill them.
        self._whole, self._unfilled, self._fill_after = 0, NEVER, 0.0
        self._check()
        with service.writing() as writing:
            queries, names = Queries(writing.connection), {peer.name for peer in self.peers}
            if self._readers and not queries.of("clock", 0):
                service.recorder.fix_clock(writing, _standard_time())
            records = sorted(queries.records("namespaces"))
            self._pinned = {record.body["peer"]: dict(record.body["uris"]) for record in records}
            for key in alarms.active(writing):
                kind, _, subject = key.partition(":")
                if (kind in _ABOUT_A_PEER and subject not in names) or (kind == "sample_refused" and not self._readers):
                    service.alarms.set(writing, key, None, service.recorder.clock.now())
        for peer in self.peers:
            peer.namespaces = self._pinned.get(peer.name, {})

    def _check(self) -> None:
        intake, problems = self._service.setups.current.intake, Problems()
        polled = {name for _, name in intake.renamed(tuple(n for p in self.peers for n in p.settings.inputs))}
        if polled and (lacking := [name for name in intake.required if name not in polled]):
            problems.add(f"The model needs {some(lacking, 30)}, which no OPC UA server or Modbus device gives. Add it.")
        settings, outputs = self._service.monitor.settings, self._service.monitor.model.outputs
        needed = process_columns(settings, outputs)
        if polled and (lacking := [name for name in needed if not find(name, polled)]):
            problems.add(f"The limits need {some(lacking, 30)}, which no OPC UA server or Modbus device gives. Add it.")
        known, names = self._results(None, 0), [peer.name for peer in self.peers]
        for peer in self.peers:
            if names.count(peer.name) > 1:
                problems.add(f"An OPC UA server and a Modbus device are both named {peer.name}. Rename one.")
            for name in peer.settings.outputs.keys() - known.keys():
                problems.add(f"{peer.name} is to be sent {name!r}, which is not a result. {did_you_mean(name, known)}")
            tags = [*peer.settings.inputs, *peer.settings.outputs]
            for name in peer.settings.units.keys() - tags:
                problems.add(f"{peer.name} has units for {name!r}, but no such tag. {did_you_mean(name, tags)}")
        problems.raise_any()

    async def run(self, stopping: asyncio.Event) -> None:
        while self.peers and not stopping.is_set():
            step = self._service.setups.current.interval // MICROSECOND
            due = (host_clock.now() // step + 1) * step
            # Short waits, so that a clock that is set or a computer that sleeps cannot mislabel a sample. They
            # are uneven, so that no heartbeat can keep in step with them.
            while 0 < (left := due - host_clock.now()) <= step and not stopping.is_set():
                with suppress(TimeoutError):
                    await asyncio.wait_for(stopping.wait(), min(left / SECOND, random.uniform(0.3, 1)))
                if due - host_clock.now() > SECOND // 2:
                    await asyncio.gather(*map(self._glance, self._readers))
            if -step < left <= 0:
                try:
                    await self.step(due)
                except Exception:
                    log.exception("A fault in polling.")
                    self._service.polling_problem = "Polling has a fault. The log has the details."
                    await asyncio.gather(*map(self._withdraw_results, self.peers))
        await self.close()

    async def _glance(self, peer: Peer) -> None:
        if self.connected[peer] and peer.settings.heartbeat and isinstance(peer, Watchable):
            try:
                await asyncio.wait_for(peer.glance(), peer.settings.timeout.total_seconds())
            except Exception:  # the next poll connects again, and tells of any fault
                self.connected[peer] = False
                await peer.close()

    async def close(self) -> None:
        if self._filling:
            self._filling.cancel()
        await self.gaps_filled()
        await asyncio.gather(*(self._part(peer) for peer in self.peers))

    async def gaps_filled(self) -> None:
        """Waits for any filling that is under way."""
        if self._filling:
            await asyncio.wait([self._filling])

    async def step(self, due: int) -> None:
        """`due` is in UTC. With every source lost no sample is recorded, which leaves the time free for a backfill."""
        answers = await asyncio.gather(*(self._read(peer, due) for peer in self._readers))
        sample, readings = None, dict[str, Reading]()
        for peer, answer in zip(self._readers, answers, strict=True):
            readings |= self._translator(peer).usable(answer)
        self._note_bad(readings)
        if any(value != NO_BEAT_YET for value in readings.values()):
            values = {name: value for name, value in readings.items() if not isinstance(value, Bad)}
            self._waiting.append({"timestamp": utc(due), "values": values})
            sample = await asyncio.to_thread(self._record, due)
        elif self._readers:
            self._service.polling_problem = f"No inputs come from {some([peer.name for peer in self._readers])}."
        else:
            sample = await asyncio.to_thread(self._latest)
        self._steps += 1
        results = self._results(sample, await asyncio.to_thread(self._active_alarms))
        await asyncio.gather(*(self._write(peer, results, due) for peer in self.peers if peer.settings.outputs))
        if sample and self._historians and all(self.connected[peer] for peer in self._historians):
            self._fill_gaps(due, {name: value for answer in answers for name, value in answer.items()})

    def _fill_gaps(self, due: int, live: dict[str, Reading]) -> None:
        """After a step that was whole. The filling goes on beside the polling."""
        if due - self._whole > self._service.setups.current.interval // MICROSECOND:
            self._unfilled, self._fill_after = min(self._unfilled, self._whole), 0.0
        self._whole = due
        if self._unfilled < NEVER and time.monotonic() > self._fill_after and not self._filling:
            self._filling = asyncio.create_task(self._fill(self._unfilled, due, live))
            self._unfilled = NEVER

    async def _fill(self, since: int, until: int, live: dict[str, Reading]) -> None:
        try:
            await GapFiller(self._service, self._historians, self._translator).fill(since, until, live)
        except Exception as error:
            log.warning("A gap could not be filled from history, and will be tried again: %s.", _words(error))
            self._unfilled, self._fill_after = min(self._unfilled, since), time.monotonic() + _FILL_RETRY_SECONDS
        finally:
            self._filling = None

    def _translator(self, peer: Peer) -> Translator:
        basis = self._service.setups.current, peer.units, peer.settings
        if peer not in self._translators or self._translators[peer][0] != basis:
            self._translators[peer] = basis, Translator(peer, basis[0])
        return self._translators[peer][1]

    def _note_bad(self, readings: dict[str, Reading]) -> None:
        bad = {name: value.why for name, value in readings.items() if isinstance(value, Bad)}
        for name, why in bad.items() - self.bad.items():
            log.warning("%s is missing: %s.", name, why)
        self.bad = bad

    def _record(self, due: int) -> Sample | None:
        """Only a full disk is waited for. A sample that fails for any other reason must not hold up the next."""
        sample = problem = None
        while self._waiting:
            try:
                sample, problem = self._service.record([self._waiting[0]], "polled")[0], None
            except StorageError:
                return None
            except Exception as error:
                sample, problem = None, f"A polled sample was refused. {_words(error)}"
                log.error("%s", problem, exc_info=not isinstance(error, InputError))
            self._waiting.popleft()
        self._service.polling_problem = problem
        self._set_alarms({"sample_refused": problem}, due)
        return sample

    def _latest(self) -> Sample | None:
        """For inputs that come over HTTP: the newest sample, if it is still current."""
        with self._service.database.reading() as queries:
            now, age = queries.clock.now(), 2 * self._service.setups.current.interval // MICROSECOND
            return next(reversed(queries.samples(now - age, now + age // 4)), None)

    def _active_alarms(self) -> int:
        with self._service.ledger.lock:
            return len(alarms.active(Queries(self._service.ledger.connection))) + bool(self._service.storage_alarm)

    def _results(self, sample: Sample | None, active_alarms: int) -> dict[str, Result]:
        def coded(status: str) -> Result:
            word = "provisional" if status == "ok" else status
            return Result(STATUS_CODES.index(word), word)

        predictions, status = (sample.predictions, sample.status) if sample else ({}, "no_data")
        values: dict[str, Result] = {}
        statuses = {"status": coded(status)}
        for name in self._service.monitor.model.outputs:
            values |= {key: Result(predictions.get(key)) for key in (name, f"{name}_low", f"{name}_high")}
            statuses[f"{name}_status"] = coded(predictions.get(f"{name}_status", status))
        # In this order, a good status never stands beside a bad value.
        ordered = values | statuses if status == "ok" else statuses | values
        return ordered | {
            "alarms": Result(active_alarms),
            "heartbeat": Result(self._steps % _HEARTBEAT_WRAPS, counter=True),
        }

    async def _read(self, peer: Peer, due: int) -> dict[str, Reading]:
        readings, failure = dict[str, Reading](), None
        try:
            readings = await self._through(peer, peer.read)
        except Exception as error:
            failure = error
        await asyncio.to_thread(self._note, peer, "source_lost", f"No inputs come from {peer.name}", failure, due)
        return readings

    async def _write(self, peer: Peer, results: dict[str, Result], due: int) -> None:
        if peer in self._readers and not self.connected[peer]:
            return
        failure = None
        try:
            await self._through(peer, lambda: self._send(peer, results))
        except Exception as error:
            failure = error
        await asyncio.to_thread(self._note, peer, "output_failed", f"Results do not reach {peer.name}", failure, due)

    async def _send(self, peer: Peer, results: dict[str, Result]) -> None:
        await peer.write(self._translator(peer).outgoing(_wanted(peer, results)))

    async def _through(self, peer: Peer, action: Callable[[], Awaitable[T]]) -> T:
        """A peer may close a connection that lay idle, so an old one that fails gets a second try."""
        # Each request has its own timeout. This is only against a library that hangs.
        requests = _REQUESTS_EACH * (len(peer.settings.inputs) + len(peer.settings.outputs) + 1)
        while True:
            fresh, timeout = not self.connected[peer], peer.settings.timeout.total_seconds()
            try:
                async with asyncio.timeout((_REQUESTS_TO_CONNECT + requests) * timeout):
                    if fresh:
                        await peer.connect()
                        self.connected[peer] = True
                    return await action()
            except WriteRefused:
                raise
            except Exception:
                self.connected[peer] = False
                await peer.close()
                if fresh:
                    raise

    def _note(self, peer: Peer, kind: str, words: str, failure: Exception | None, due: int) -> None:
        """Records what a read or a write has shown of the peer."""
        messages = {kind: f"{words}: {_words(failure)}." if failure else None}
        if isinstance(failure, NamespacesChanged):
            messages["namespaces_changed"] = f"Nothing is read from or written to {peer.name}: {_words(failure)}."
        elif not failure:
            translator = self._translator(peer)
            messages["namespaces_changed"] = None
            messages["units_differ"] = " ".join(translator.refused.values()) or None
            messages["units_converted"] = " ".join(translator.converted.values()) or None
        self._set_alarms({f"{kind}:{peer.name}": message for kind, message in messages.items()}, due)
        if (namespaces := peer.namespaces) != self._pinned.get(peer.name, {}):
            with suppress(StorageError), self._service.writing() as writing:
                writing.record("namespaces", 0, {"peer": peer.name, "uris": list(namespaces.items())})
                writing.once_durable.append(lambda: self._pinned.update({peer.name: namespaces}))

    def _set_alarms(self, messages: dict[str, str | None], due: int) -> None:
        with suppress(StorageError), self._service.writing() as writing:
            for key, message in messages.items():
                self._service.alarms.set(writing, key, message, self._service.recorder.clock.micros(utc(due)))

    async def _withdraw_results(self, peer: Peer) -> None:
        """The control system must not go on showing the last value as live."""
        if self.connected[peer] and peer.settings.outputs:
            with suppress(Exception):
                await asyncio.wait_for(peer.write(_wanted(peer, self._results(None, 0))), _PARTING_SECONDS)

    async def _part(self, peer: Peer) -> None:
        await self._withdraw_results(peer)
        await peer.close()


def _standard_time() -> str:
    """This computer's offset, which is the plant clock if none is stated."""
    hours, minutes = divmod(abs(time.timezone) // 60, 60)
    return f"{'-' if time.timezone > 0 else '+'}{hours:02}:{minutes:02}"


def _wanted(peer: Peer, results: dict[str, Result]) -> dict[str, Result]:
    """An output that a new model does not give has no value."""
    lacking = {name: Result(None) for name in peer.settings.outputs if name not in results}
    return lacking | {name: result for name, result in results.items() if name in peer.settings.outputs}


def _words(error: Exception) -> str:
    if isinstance(error, TimeoutError):
        return "it does not answer in time"
    return plain_text(str(error)[:600]) or type(error).__name__
