"""A Modbus TCP client. Only this file knows pymodbus, whose API changes in minor releases."""

import math
import time
from collections.abc import Mapping, Sequence

import numpy as np
from pymodbus.client import AsyncModbusTcpClient

from pems.runtime.feeds.peers import Bad, Reading, Result, WriteRefused
from pems.settings.feeds import Address, ModbusDevice, Register

# A gateway answers with these when the device behind it does not.
_GATEWAY_FAULTS = (10, 11)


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


class ModbusPeer:
    _client: AsyncModbusTcpClient

    def __init__(self, name: str, settings: ModbusDevice) -> None:
        self.name, self.settings = name, settings
        self._beat: list[int] | None = None
        self._beat_changed = -math.inf

    async def connect(self) -> None:
        device = self.settings
        self._client = AsyncModbusTcpClient(
            device.host, port=device.port, timeout=device.timeout.total_seconds(), retries=0, reconnect_delay=0
        )
        if not await self._client.connect():
            raise ConnectionError(f"nothing answers at {device.host}:{device.port}")

    async def close(self) -> None:
        if hasattr(self, "_client"):
            self._client.close()

    async def read(self) -> dict[str, Reading]:
        if self.settings.heartbeat and not await self._is_beating(self.settings.heartbeat):
            return dict.fromkeys(self.settings.inputs, Bad("stale: the heartbeat has stopped"))
        return {name: await self._reading(register) for name, register in self.settings.inputs.items()}

    async def _is_beating(self, heartbeat: Address) -> bool:
        beat = await self._words(heartbeat)
        if not isinstance(beat, Bad) and beat != self._beat:
            self._beat, self._beat_changed = beat, time.monotonic()
        return time.monotonic() - self._beat_changed <= self.settings.stale_after.total_seconds()

    async def _reading(self, register: Register) -> Reading:
        if register.good and ((good := await self._words(register.good)) == [0] or isinstance(good, Bad)):
            return Bad("its quality is bad")
        is_bit = register.table in ("coil", "discrete")
        words = await self._words(register, 1 if is_bit else np.dtype(register.type).itemsize // 2)
        if isinstance(words, Bad):
            return words
        return float(words[0]) if is_bit else decode(words, register, self.settings)

    async def _words(self, place: Address, count: int = 1) -> list[int] | Bad:
        read = {
            "holding": self._client.read_holding_registers,
            "input": self._client.read_input_registers,
            "coil": self._client.read_coils,
            "discrete": self._client.read_discrete_inputs,
        }[place.table]
        answer = await read(place.address, count=count, device_id=self.settings.device_id)
        if answer.isError():
            if answer.exception_code in _GATEWAY_FAULTS:
                raise ConnectionError("the gateway cannot reach the device")
            return Bad(f"Modbus exception {answer.exception_code}")
        words = [int(bit) for bit in answer.bits[:1]] if place.table in ("coil", "discrete") else list(answer.registers)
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
