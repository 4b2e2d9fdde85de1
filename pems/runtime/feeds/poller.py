"""Taking a sample from the control system at each step, and giving it the result."""

import asyncio
import time
from collections import deque
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from typing import Any, TypeVar

from pems.base.errors import InputError, Problems, did_you_mean, some
from pems.plant_db import alarms
from pems.plant_db.alarms import log
from pems.plant_db.entries import Sample
from pems.plant_db.ledger import StorageError
from pems.plant_db.queries import Queries
from pems.plant_db.times import MICROSECOND, SECOND, utc
from pems.runtime.feeds.peers import STATUS_CODES, Bad, Peer, Reading, Result, WriteRefused
from pems.runtime.service import Service
from pems.settings.operation import columns_of

# A week of minutes can wait in memory for a full disk.
_MOST_WAITING = 10_080
_HEARTBEAT_WRAPS = 30_000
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
        self._check()
        if self._readers:
            with service.writing() as writing:
                if not Queries(writing.connection).of("clock", 0):
                    service.recorder.fix_clock(writing, _standard_time())

    def _check(self) -> None:
        intake, problems = self._service.setups.current.intake, Problems()
        polled = {name for _, name in intake.renamed(tuple(n for p in self.peers for n in p.settings.inputs))}
        if polled and (lacking := [name for name in intake.required if name not in polled]):
            problems.add(f"The model needs {some(lacking, 30)}, which no OPC UA server or Modbus device gives. Add it.")
        known, names = self._results(None, 0), [peer.name for peer in self.peers]
        for peer in self.peers:
            if names.count(peer.name) > 1:
                problems.add(f"An OPC UA server and a Modbus device are both named {peer.name}. Rename one.")
            for name in peer.settings.outputs.keys() - known.keys():
                problems.add(f"{peer.name} is to be sent {name!r}, which is not a result. {did_you_mean(name, known)}")
        problems.raise_any()

    async def run(self, stopping: asyncio.Event) -> None:
        while self.peers and not stopping.is_set():
            step = self._service.setups.current.interval // MICROSECOND
            due = (time.time_ns() // 1000 // step + 1) * step
            # Short waits, so that a clock that is set or a computer that sleeps cannot mislabel a sample.
            while 0 < (left := due - time.time_ns() // 1000) <= step and not stopping.is_set():
                with suppress(TimeoutError):
                    await asyncio.wait_for(stopping.wait(), min(left / SECOND, 1))
            if -step < left <= 0:
                try:
                    await self.step(due)
                except Exception:
                    log.exception("A fault in polling.")
        await asyncio.gather(*(self._part(peer) for peer in self.peers))

    async def step(self, due: int) -> None:
        """`due` is in UTC. With every source lost no sample is recorded, which leaves the time free for a backfill."""
        answers = await asyncio.gather(*(self._read(peer, due) for peer in self._readers))
        sample = None
        if readings := {name: value for answer in answers for name, value in answer.items()}:
            self._waiting.append({"timestamp": utc(due), "values": self._usable(readings)})
            sample = await asyncio.to_thread(self._record)
        elif not self._readers:
            sample = await asyncio.to_thread(self._latest)
        self._steps += 1
        results = self._results(sample, await asyncio.to_thread(self._active_alarms))
        await asyncio.gather(*(self._write(peer, results, due) for peer in self.peers if peer.settings.outputs))

    def _usable(self, readings: dict[str, Reading]) -> dict[str, Reading]:
        intake = self._service.setups.current.intake
        for heading, name in intake.renamed(tuple(readings)):
            if isinstance(value := readings[heading], str) and not intake.takes_text(name, value):
                readings[heading] = Bad("not a number")
        bad = {name: value.why for name, value in readings.items() if isinstance(value, Bad)}
        for name, why in bad.items() - self.bad.items():
            log.warning("%s is missing: %s.", name, why)
        self.bad = bad
        return {name: value for name, value in readings.items() if name not in bad}

    def _record(self) -> Sample | None:
        sample = None
        while self._waiting:
            try:
                sample = self._service.record([self._waiting[0]], "polled")[0]
            except StorageError:
                return None
            except InputError as error:
                log.error("A polled sample was refused. %s", error)
                sample = None
            self._waiting.popleft()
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
        return ordered | {"alarms": Result(active_alarms), "heartbeat": Result(self._steps % _HEARTBEAT_WRAPS)}

    async def _read(self, peer: Peer, due: int) -> dict[str, Reading]:
        try:
            readings, problem = await self._through(peer, peer.read), None
        except Exception as error:
            readings, problem = {}, f"No inputs come from {peer.name}: {_words(error)}."
        await self._alarm(f"source_lost:{peer.name}", problem, due)
        return readings

    async def _write(self, peer: Peer, results: dict[str, Result], due: int) -> None:
        if peer in self._readers and not self.connected[peer]:
            return
        problem = None
        try:
            await self._through(peer, lambda: peer.write(_wanted(peer, results)))
        except Exception as error:
            problem = f"Results do not reach {peer.name}: {_words(error)}."
        await self._alarm(f"output_failed:{peer.name}", problem, due)

    async def _through(self, peer: Peer, action: Callable[[], Awaitable[T]]) -> T:
        """A peer may close a connection that lay idle, so an old one that fails gets a second try."""
        while True:
            fresh = not self.connected[peer]
            try:
                async with asyncio.timeout(3 * peer.settings.timeout.total_seconds()):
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

    async def _alarm(self, key: str, message: str | None, due: int) -> None:
        def record() -> None:
            with suppress(StorageError), self._service.writing() as writing:
                self._service.alarms.set(writing, key, message, self._service.recorder.clock.micros(utc(due)))

        await asyncio.to_thread(record)

    async def _part(self, peer: Peer) -> None:
        """The control system must not go on showing the last value as live."""
        if self.connected[peer]:
            with suppress(Exception):
                await asyncio.wait_for(peer.write(_wanted(peer, self._results(None, 0))), 2)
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
    return "it does not answer in time" if isinstance(error, TimeoutError) else str(error)[:200] or type(error).__name__
