"""A Modbus TCP client. Only this file knows pymodbus, whose API changes in minor releases."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusIOException

from pems.runtime.feeds.peers import Bad, Heartbeat, Reading, Result, WriteRefused
from pems.settings.feeds import Address, ModbusDevice, Register

# A gateway answers with these when the device behind it does not.
_GATEWAY_FAULTS = (10, 11)
_BITS = ("coil", "discrete")
# The protocol's limit for one request, and how many unwanted registers are read to save a request.
_MOST_REGISTERS, _WIDEST_GAP = 125, 16


def _reordered(words: Sequence[int], register: Register, device: ModbusDevice) -> list[int]:
    """Between the device's order and most significant first, either way."""
    swapped = [word if device.byte_order == "big" else (word & 0xFF) << 8 | word >> 8 for word in words]
    return swapped if (register.word_order or device.word_order) == "big" else swapped[::-1]


def decode(words: Sequence[int], register: Register, device: ModbusDevice) -> Reading:
    raw = np.array(_reordered(words, register, device), ">u2").view(np.dtype(register.type).newbyteorder(">"))[0]
    number = float(str(raw))  # the shortest decimal: 0.1, and not float32's 0.10000000149
    if not math.isfinite(number) or number in register.bad_values:
        return Bad(f"it reads {number:g}")
    return float(f"{number * register.scale + register.offset:.15g}")


def encode(number: float | None, register: Register, device: ModbusDevice) -> list[int]:
    """No value is NaN, or in whole numbers the type's greatest. One beyond the type's range takes its nearest end."""
    kind = np.dtype(register.type).newbyteorder(">")
    raw = math.nan if number is None else (number - register.offset) / register.scale
    if kind.kind != "f":
        ends = np.iinfo(register.type)
        raw = ends.max if number is None else round(min(max(raw, ends.min), ends.max - 1))
    with np.errstate(over="ignore"):
        return _reordered(np.array([raw], kind).view(">u2").tolist(), register, device)


class _Span(NamedTuple):
    table: str
    start: int
    stop: int


def _span(place: Address) -> _Span:
    size = np.dtype(place.type).itemsize // 2 if isinstance(place, Register) and place.table not in _BITS else 1
    return _Span(place.table, place.address, place.address + size)


def _covering(spans: Sequence[_Span]) -> _Span:
    return _Span(spans[0].table, spans[0].start, max(span.stop for span in spans))


def _blocks(spans: Iterable[_Span]) -> list[list[_Span]]:
    """Those that lie close enough to be read with one request."""
    blocks: list[list[_Span]] = []
    for span in sorted(set(spans)):
        last = _covering(blocks[-1]) if blocks else None
        near = last and last.table == span.table and span.start - last.stop <= _WIDEST_GAP
        if last and near and span.stop - last.start <= _MOST_REGISTERS:
            blocks[-1].append(span)
        else:
            blocks.append([span])
    return blocks


class ModbusPeer:
    _client: AsyncModbusTcpClient

    def __init__(self, name: str, settings: ModbusDevice) -> None:
        self.name, self.settings = name, settings
        self.units: dict[str, str] = {}
        self.namespaces: dict[int, str] = {}
        self._heartbeat = Heartbeat()
        # Blocks that this device does not give whole.
        self._refused: set[_Span] = set()
        self._answered: set[_Span] = set()

    async def connect(self) -> None:
        device = self.settings
        self._client = AsyncModbusTcpClient(
            device.host, port=device.port, timeout=device.timeout.total_seconds(), retries=0, reconnect_delay=0
        )
        if not await self._client.connect():
            self._heartbeat.forget()
            raise ConnectionError(f"nothing answers at {device.host}:{device.port}")

    async def close(self) -> None:
        if hasattr(self, "_client"):
            self._client.close()

    async def read(self) -> dict[str, Reading]:
        inputs, beat = self.settings.inputs, self.settings.heartbeat
        if beat and (fault := await self._heartbeat.fault(lambda: self._words(_span(beat)), self.settings)):
            return dict.fromkeys(inputs, fault)
        found: dict[_Span, list[int] | Bad] = {}
        for block in _blocks(_span(place) for r in inputs.values() for place in (r, r.good) if place):
            found |= await self._block(block)
        return {name: self._reading(register, found) for name, register in inputs.items()}

    async def glance(self) -> None:
        if beat := self.settings.heartbeat:
            await self._heartbeat.glance(lambda: self._words(_span(beat)))

    def _reading(self, register: Register, found: Mapping[_Span, list[int] | Bad]) -> Reading:
        if register.good and ((good := found[_span(register.good)]) == [0] or isinstance(good, Bad)):
            return Bad("its quality is bad")
        if isinstance(words := found[_span(register)], Bad):
            return words
        return float(words[0]) if register.table in _BITS else decode(words, register, self.settings)

    async def _block(self, spans: Sequence[_Span]) -> dict[_Span, list[int] | Bad]:
        """A block that is refused is read in halves, so that one bad address costs only its own value."""
        if len(spans) == 1:
            return {spans[0]: await self._words(spans[0])}
        if (whole := _covering(spans)) not in self._refused:
            try:
                words = await self._words(whole)
            except ModbusIOException:
                # Some devices answer a request that they dislike with silence.
                self._refused |= {whole} - self._answered
                raise
            if not isinstance(words, Bad):
                self._answered.add(whole)
                return {span: words[span.start - whole.start : span.stop - whole.start] for span in spans}
            self._refused |= {whole} - self._answered
        return await self._block(spans[: len(spans) // 2]) | await self._block(spans[len(spans) // 2 :])

    async def _words(self, span: _Span) -> list[int] | Bad:
        read = {
            "holding": self._client.read_holding_registers,
            "input": self._client.read_input_registers,
            "coil": self._client.read_coils,
            "discrete": self._client.read_discrete_inputs,
        }[span.table]
        count = span.stop - span.start
        answer = await read(span.start, count=count, device_id=self.settings.device_id)
        if answer.isError():
            if answer.exception_code in _GATEWAY_FAULTS:
                raise ConnectionError("the gateway cannot reach the device")
            return Bad(f"Modbus exception {answer.exception_code}")
        words = [int(bit) for bit in answer.bits[:count]] if span.table in _BITS else list(answer.registers)
        return words if len(words) == count else Bad("a short answer")

    async def write(self, results: Mapping[str, Result]) -> None:
        refused = []
        for name, result in results.items():
            register = self.settings.outputs[name]
            words = encode(result.number, register, self.settings)
            answer = await self._client.write_registers(register.address, words, device_id=self.settings.device_id)
            if answer.isError():
                refused.append(f"{name} (Modbus exception {answer.exception_code})")
        if refused:
            raise WriteRefused(", ".join(refused))
