"""What the OPC UA and Modbus clients have in common."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from pems.settings.feeds import ModbusDevice, OpcUaServer

# 0 is never a good value, since a register that nobody has written holds it. A live value is never final.
STATUS_CODES = ("no_data", "provisional", "unit_off", "missing_input", "out_of_envelope", "sensor_fault", "uncertified")


@dataclass(frozen=True)
class Bad:
    """An input that cannot be used."""

    why: str


Reading = float | str | Bad


class Result(NamedTuple):
    """A status has a `word` too, for a place that takes text."""

    number: float | None
    word: str | None = None


class WriteRefused(Exception):
    """The peer is there, and will not take these results."""


class Peer(Protocol):
    """Any other exception means that the connection is lost."""

    name: str

    @property
    def settings(self) -> OpcUaServer | ModbusDevice: ...

    async def connect(self) -> None: ...

    async def close(self) -> None: ...

    async def read(self) -> dict[str, Reading]: ...

    async def write(self, results: Mapping[str, Result]) -> None: ...
