"""Against a real Modbus TCP server on loopback."""

import struct

import pytest
from hypothesis import given, strategies as st
from pymodbus.client import ModbusTcpClient
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

import pems
from pems.runtime.feeds.modbus import decode, encode
from pems.runtime.feeds.peers import Bad
from pems.settings.feeds import ModbusDevice, Register


def words(form, value):
    packed = struct.pack(f">{form}", value)
    return list(struct.unpack(f">{len(packed) // 2}H", packed))


@pytest.mark.parametrize(
    ("raw", "register", "device", "value"),
    [
        ([0x42F6, 0xE979], {}, {}, 123.456),
        ([0xE979, 0x42F6], {}, {"word_order": "little"}, 123.456),
        ([0xF642, 0x79E9], {"word_order": "big"}, {"word_order": "little", "byte_order": "little"}, 123.456),
        ([0xFF38], {"type": "int16", "scale": 0.1}, {}, -20),
        ([0xFF38], {"type": "uint16", "offset": -36}, {}, 65_300),
        ([0xFFFF, 0xFFFE], {"type": "int32"}, {}, -2),
        ([0x0001, 0x0002], {"type": "uint32", "word_order": "little"}, {}, 131_073),
        ([0x3FF8, 0, 0, 0], {"type": "float64"}, {}, 1.5),
    ],
)
def test_register_layouts(raw, register, device, value):
    register, device = Register(address=0, **register), ModbusDevice(host="localhost", **device)
    assert decode(raw, register, device) == value
    assert encode(value, register, device) == raw


@given(st.none() | st.floats(-1e12, 1e12), st.sampled_from(["int16", "uint16", "int32", "uint32"]))
def test_no_value_is_never_mistaken_for_one_and_nothing_wraps_round(number, kind):
    greatest = {"int16": 2**15, "uint16": 2**16, "int32": 2**31, "uint32": 2**32}[kind] - 1
    register, device = Register(address=0, type=kind, bad_values=[greatest]), ModbusDevice(host="localhost")
    back = decode(encode(number, register, device), register, device)
    assert isinstance(back, Bad) if number is None else back * number >= 0 and abs(back) <= abs(number) + 0.5


def test_polling_results_bad_quality_a_lost_device_and_a_stopped_heartbeat(unit, start, on_loop, free_port, eventually):
    row = unit.later[list(unit.model.inputs)].iloc[0].round(1)
    floats = [name for name in row.index if name != "Steam"]

    async def listen():
        holding = [word for name in floats for word in words("f", row[name])[::-1]] + [0] * 40
        bits = [[SimData(0, values=[True] * 16, datatype=DataType.BITS)] for _ in range(2)]
        registers = [
            [SimData(0, values=own, datatype=DataType.REGISTERS)] for own in (holding, [round(row["Steam"] * 10)])
        ]
        server = ModbusTcpServer(SimDevice(7, (*bits, *registers)), address=("127.0.0.1", free_port))
        await server.serve_forever(background=True)
        return server

    def device(action, *arguments, **keys):
        with ModbusTcpClient("127.0.0.1", port=free_port) as client:
            return getattr(client, action)(*arguments, device_id=7, **keys)

    def results():
        return device("read_holding_registers", 30, count=2).registers

    def latest():
        return (running.http.get("/v1/status").json()["latest"] or {}).get("reason")

    inputs = {name: {"address": 2 * n} for n, name in enumerate(floats)}
    inputs["Steam"] = {"address": 0, "table": "input", "type": "int16", "scale": 0.1}
    inputs["Air"]["good"] = {"address": 3, "table": "coil"}
    outputs = {
        "NOx": {"address": 30, "type": "uint16", "scale": 0.01},
        "status": {"address": 31, "type": "uint16"},
        # The service's own count stands in for the device's heartbeat.
        "heartbeat": {"address": 32, "type": "uint16"},
    }
    plc = {"host": "127.0.0.1", "port": free_port, "device_id": 7, "word_order": "little", "stale_after": "1h"}
    plc |= {"inputs": inputs, "outputs": outputs, "heartbeat": {"address": 32}}
    server = on_loop(listen())
    try:
        running = start(service={"interval": "100ms", "modbus": {"plc": plc}})
        eventually(lambda: results()[1] == 1)
        recorded = running.service.database.inputs()
        assert recorded.iloc[0].to_dict() == row.to_dict()
        assert results()[0] == round(100 * running.service.database.values()["NOx"].iloc[-1])

        device("write_coil", 3, False)
        eventually(lambda: results() == [65535, 3])
        assert latest() == "Air is missing"

        on_loop(server.shutdown())
        lost = eventually(lambda: running.alarms("source_lost"))[0]
        eventually(lambda: running.http.get("/healthz").status_code == 503)
        server = on_loop(listen())
        eventually(lambda: results()[1] == 1)
        assert running.http.get("/healthz").json()["recording"]
        (gap,) = running.alarms("source_lost")
        times = running.service.database.inputs().index
        assert (gap.id, gap.subject, gap.ended in times) == (lost.id, "plc", True)
        assert not ((times >= gap.started) & (times < gap.ended)).any()

        peer = running.server.poller.peers[0]
        peer.settings = ModbusDevice(**plc | {"heartbeat": {"address": 33}, "stale_after": "200ms"})
        eventually(lambda: latest().count("is missing") == len(row))
        running.server.stop()
        eventually(lambda: results() == [65535, 0])
    finally:
        on_loop(server.shutdown())


def test_a_map_that_cannot_work_is_refused_at_the_start(start, free_port):
    plc = {
        "host": "127.0.0.1",
        "port": free_port,
        "inputs": {"Gas": {"address": 0}},
        "outputs": {"NOX": {"address": 2}},
    }
    with pytest.raises(pems.InputError, match=r"(?s)The model needs Steam, Air.*Did you mean 'NOx'"):
        start(service={"modbus": {"plc": plc}})
