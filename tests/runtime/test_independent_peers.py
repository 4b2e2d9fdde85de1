"""Against other makers' servers on loopback: npm's node-opcua and modbus-serial."""

import json
import os
import shutil
import struct
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

import pems
from pems.plant_db.times import SECOND, host_clock
from pems.runtime import Service, verify_database
from pems.runtime.feeds.poller import Poller

PEERS = Path(__file__).parents[1] / "peers"


@pytest.fixture
def node_server(tmp_path):
    """Runs a script of tests/peers for a `with` block, which gets a function to talk to it."""
    if not shutil.which("node") or not (PEERS / "node_modules").is_dir():
        reason = "It needs Node, and: npm ci --prefix tests/peers --omit=optional --ignore-scripts"
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)

    @contextmanager
    def running(script, **setup):
        command = ["node", PEERS / script, tmp_path, json.dumps(setup)]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
            answers = (json.loads(line[1:]) for line in process.stdout if line.startswith("="))

            def ask(**request):
                print(json.dumps(request), file=process.stdin, flush=True)
                return next(answers)

            try:
                assert next(answers) == "ready"
                yield ask
            finally:
                process.kill()

    return running


@pytest.fixture
def polling(unit, db, on_loop):
    """For a `with` block: the service, and a function that takes one scan as of some minutes ago."""
    now = host_clock.now() // (60 * SECOND) * 60 * SECOND

    @contextmanager
    def opened(**feeds):
        settings = pems.load_settings(service=feeds, data={"clock": "+00:00", "units": {"AirTemp": "°F"}})
        with ExitStack() as stack:
            service = stack.enter_context(Service(unit.model, unit.certificate, settings, db=db))
            poller = Poller(service)
            stack.callback(lambda: on_loop(poller.close()))

            def scan(minutes_ago):
                on_loop(poller.step(now - minutes_ago * 60 * SECOND))
                on_loop(poller.gaps_filled())

            yield service, scan

    opened.now = now
    return opened


def active(service):
    return {alarm.kind for alarm in service.database.alarms() if not alarm.ended}


def test_node_opcua_limits_units_history_and_a_restart_with_other_namespaces(unit, db, node_server, polling, free_port):
    rows = unit.later[list(unit.model.inputs)].iloc[:20].round(2)
    rows["AirTemp"] = [50.0, 59.0] * 10
    in_celsius = rows.assign(AirTemp=[10.0, 15.0] * 10).to_dict("records")
    boilers = [["one", in_celsius[0] | {"NOx": 0}], ["two", dict.fromkeys(rows, 1) | {"NOx": 0}]]
    setup = {"port": free_port, "engineeringUnits": {"AirTemp": "degree_celsius"}}

    def feeds(namespace):
        tags = {name: f"{namespace};s={name}" for name in (*rows, "NOx")}
        stated = {"url": f"opc.tcp://127.0.0.1:{free_port}", "security": "none", "timeout": "30s"}
        return {"opcua": {"dcs": stated | {"outputs": {"NOx": tags.pop("NOx")}, "inputs": tags}}}

    with node_server("opcua.js", units=boilers, **setup) as ask, polling(**feeds("ns=2")) as (service, scan):
        scan(30)
        assert service.database.inputs().iloc[0].to_dict() == rows.iloc[0].to_dict()
        assert ask(unit="one", tag="NOx") == service.database.values()["NOx"].iloc[0] > 0
        assert active(service) == {"units_converted"}
        for minute, row in enumerate(in_celsius[1:], start=1):
            for tag, value in row.items():
                ask(unit="one", tag=tag, value=value, time=polling.now // 1000 - (30 - minute) * 60_000 - 5000)
        scan(11)
        assert service.database.inputs()[rows.columns].to_numpy().tolist() == rows.to_numpy().tolist()
        assert set(service.database.values()["status"]) == {"ok"}

    with node_server("opcua.js", units=boilers[::-1], **setup) as ask:
        with polling(**feeds("ns=2")) as (service, scan):
            scan(10)
            assert (len(service.database.inputs()), ask(unit="two", tag="NOx")) == (20, 0)
            (alarm,) = [alarm for alarm in service.database.alarms() if alarm.kind == "namespaces_changed"]
            assert "replace ns=2 by nsu=urn:plant:one" in alarm.message
            assert service.why_not_recording()
        with polling(**feeds("nsu=urn:plant:one")) as (service, scan):
            scan(10)
            assert service.database.inputs().iloc[20].to_dict() == rows.iloc[0].to_dict()
            assert ask(unit="one", tag="NOx") > ask(unit="two", tag="NOx") == 0
            assert (active(service), service.why_not_recording()) == ({"units_converted"}, None)
    assert verify_database(db).verdict == "pass"


def test_modbus_serial_a_dead_heartbeat_block_reads_holes_and_slow_replies(unit, node_server, polling, free_port):
    row = unit.later[list(unit.model.inputs)].iloc[0].round(1)
    # Four values lie side by side. Between the others are addresses that the device refuses.
    places = dict(zip(row.index, [0, 2, 4, 6, 100, 104, 108, 112], strict=True))
    registers = {200: 7, 300: 0}
    for name, address in places.items():
        registers |= dict(enumerate(struct.unpack(">2H", struct.pack(">f", row[name])), start=address))
    plc = {"host": "127.0.0.1", "port": free_port, "timeout": "1s", "heartbeat": {"address": 200}}
    plc["inputs"] = {name: {"address": address} for name, address in places.items()}
    plc["outputs"] = {"status": {"address": 300, "type": "uint16"}}
    with (
        node_server("modbus.js", port=free_port, registers=registers, heartbeat=200) as ask,
        polling(modbus={"plc": plc}) as (service, scan),
    ):
        scan(10)
        scan(9)
        assert service.database.values()["status"].tolist() == ["missing_input"]
        ask(beating=True)
        scan(8)
        assert service.database.inputs().iloc[-1].to_dict() == row.to_dict()
        before = ask(delay=600)["reads"]
        scan(7)
        assert ask()["reads"] - before == 1 + 1 + 4
        assert service.database.values()["status"].tolist() == ["missing_input", "ok", "ok"]
        assert ask()["registers"]["300"] == 1
