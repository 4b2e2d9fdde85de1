"""What the OPC UA and Modbus clients have in common."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol, runtime_checkable

from pems.settings.feeds import ModbusDevice, OpcUaServer

# 0 is never a good value, since a register that nobody has written holds it. A live value is never final.
STATUS_CODES = ("no_data", "provisional", "unit_off", "missing_input", "out_of_envelope", "sensor_fault", "uncertified")
_WATCH_SECONDS, _GLANCES = 1.5, 6


@dataclass(frozen=True)
class Bad:
    """An input that cannot be used."""

    why: str


Reading = float | str | Bad
# What a server has stored of one input: times in UTC, in order, each with its reading.
Stored = list[tuple[int, Reading]]
NO_BEAT_YET, NO_BEAT = Bad("the heartbeat has not been seen to beat"), Bad("stale: the heartbeat has stopped")


def plain_text(text: str) -> str:
    """Servers often send Latin-1 where UTF-8 is due, and a library then gives text that cannot be stored."""
    try:
        text.encode()
    except UnicodeEncodeError:
        latin_1 = "".join(chr(ord(each) - 0xDC00) if "\udc80" <= each <= "\udcff" else each for each in text)
        return latin_1.encode(errors="replace").decode()
    return text


class Result(NamedTuple):
    """A status has a `word` too, for a place that takes text. A `counter` wraps round in a small type."""

    number: float | None
    word: str | None = None
    counter: bool = False


class WriteRefused(Exception):
    """The peer is there, and will not take these results."""


class NamespacesChanged(Exception):
    """The node ids might now name other tags, so nothing is read or written."""


class Heartbeat:
    """A value that a control system keeps changing. Only a change is a beat: a first reading is none."""

    def __init__(self) -> None:
        self._last: object = None
        self._beat = -math.inf
        self._beaten = False

    def forget(self) -> None:
        """A gateway that restarts may come back with another value, and still be hung."""
        self._last = None

    async def glance(self, read: Callable[[], Awaitable[object]]) -> None:
        """Between two polls, until it has seen a beat. A value that toggles in step with them looks still."""
        if not self._beaten:
            await self._look(read)

    async def _look(self, read: Callable[[], Awaitable[object]]) -> None:
        if not isinstance(value := await read(), Bad):
            if self._last is not None and value != self._last:
                self._beat, self._beaten = time.monotonic(), True
            self._last = value

    async def fault(self, read: Callable[[], Awaitable[object]], settings: OpcUaServer | ModbusDevice) -> Bad | None:
        """Why no value can be believed, if so. It watches for a moment first, so that a start loses no sample."""
        patience, is_first = settings.stale_after.total_seconds(), self._last is None
        watch = min(_WATCH_SECONDS, patience, settings.timeout.total_seconds())
        give_up = time.monotonic() + watch
        while True:
            await self._look(read)
            self._beaten = False
            if time.monotonic() - self._beat <= patience:
                return None
            if time.monotonic() >= give_up:
                return NO_BEAT_YET if is_first and self._last is not None else NO_BEAT
            await asyncio.sleep(watch / _GLANCES)


class Peer(Protocol):
    """Any other exception means that the connection is lost. Each request has the settings' `timeout`."""

    name: str
    # The units that the peer itself states, by the name of an input or output.
    units: dict[str, str]
    # The URI that each namespace index in use had when it was first seen.
    namespaces: dict[int, str]

    @property
    def settings(self) -> OpcUaServer | ModbusDevice: ...

    async def connect(self) -> None: ...

    async def close(self) -> None: ...

    async def read(self) -> dict[str, Reading]: ...

    async def write(self, results: Mapping[str, Result]) -> None: ...


@runtime_checkable
class Watchable(Peer, Protocol):
    """A peer whose heartbeat can be looked at between two polls."""

    async def glance(self) -> None: ...


@runtime_checkable
class Historian(Peer, Protocol):
    """A peer that may have stored its inputs' past values."""

    @property
    def settings(self) -> OpcUaServer: ...

    async def stored(self, name: str, first: int, stop: int) -> Stored: ...
