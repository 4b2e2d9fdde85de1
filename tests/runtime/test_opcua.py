"""Against a real OPC UA server on loopback, which demands encryption and a login."""

import asyncio
import logging
import math
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import Server, ua
from asyncua.crypto.permission_rules import User, UserRole
from cryptography import x509

import pems
from pems.runtime.feeds.opcua import OpcUaPeer
from pems.settings.feeds import OpcUaServer

PASSWORD = "a-password-for-tests"


class OneUser:
    def get_user(self, iserver, username=None, password=None, certificate=None):
        return User(UserRole.User) if (username, password) == ("pems", PASSWORD) else None


class ControlSystem:
    async def build(self, url, certificate, key, values):
        self.server, self.nodes = Server(user_manager=OneUser()), {}
        await self.server.init()
        self.server.set_endpoint(url)
        self.server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
        await self.server.load_certificate(certificate)
        await self.server.load_private_key(key)
        outputs = {
            "NOx": ua.Variant(0.0, ua.VariantType.Float),
            "Code": ua.Variant(0, ua.VariantType.Int16),
            "Word": "",
            "Beat": False,
        }
        for name, value in (values | outputs).items():
            self.nodes[name] = await self.server.nodes.objects.add_variable(f"ns=1;s={name}", f"1:{name}", value)
            if name in outputs:
                await self.nodes[name].set_writable()
        await self.server.start()

    async def set(self, name, value, status=ua.StatusCodes.Good, age=timedelta(0)):
        stamped = ua.DataValue(ua.Variant(value), ua.StatusCode(status), datetime.now(UTC) - age)
        await self.server.write_attribute_value(self.nodes[name].nodeid, stamped)

    async def state(self, state):
        await self.server.write_attribute_value(ua.NodeId(2259), ua.DataValue(ua.Variant(state, ua.VariantType.Int32)))

    async def results(self):
        return [await self.nodes[name].read_value() for name in ("NOx", "Code", "Word")]


def test_a_secure_session_from_first_value_to_reconnection(
    unit, start, on_loop, free_port, key_pair, eventually, monkeypatch, caplog
):
    caplog.set_level(logging.DEBUG, "pems.serve")
    monkeypatch.setenv("PEMS_OPCUA_PASSWORD", PASSWORD)
    row, url = unit.later[list(unit.model.inputs)].iloc[0].to_dict(), f"opc.tcp://127.0.0.1:{free_port}/dcs"
    theirs, ours = (key_pair(name, x509.UniformResourceIdentifier(f"urn:{name}")) for name in ("server", "client"))
    stated = {
        "url": url,
        "user": "pems",
        "certificate": ours[0],
        "private_key": ours[1],
        "server_certificate": theirs[0],
        "inputs": {name: f"ns=1;s={name}" for name in (*row, "Note")},
        # The server's own clock.
        "heartbeat": "i=2258",
        "outputs": {
            "NOx": "ns=1;s=NOx",
            "status": "ns=1;s=Code",
            "NOx_status": "ns=1;s=Word",
            "heartbeat": "ns=1;s=Beat",
        },
    }

    def latest():
        return running.http.get("/v1/status").json()["latest"]

    async def connect_with(**changes):
        peer = OpcUaPeer("dcs", OpcUaServer(**stated | changes), set())
        try:
            await asyncio.wait_for(peer.connect(), 20)
        finally:
            await peer.close()

    dcs = ControlSystem()
    on_loop(dcs.build(url, *theirs, row | {"Note": "Störung".encode("latin-1").decode(errors="surrogateescape")}))
    try:
        for wrong in ({"user": "other"}, {"security": "none"}, {"server_certificate": ours[0], "timeout": "1s"}):
            with pytest.raises((ua.UaError, OSError)):
                on_loop(connect_with(**wrong))

        running = start(service={"interval": "100ms", "opcua": {"dcs": stated}})
        eventually(lambda: on_loop(dcs.results())[1:] == [1, "provisional"])
        assert running.service.database.inputs().iloc[-1].to_dict() == row | {"Note": "Störung"}
        assert on_loop(dcs.results())[0] == pytest.approx(latest()["predictions"]["NOx"])

        on_loop(dcs.set("Air", row["Air"], ua.StatusCodes.UncertainLastUsableValue))
        on_loop(dcs.set("FGR", row["FGR"], age=timedelta(hours=1)))
        eventually(lambda: latest()["reason"] == "Air is missing")
        eventually(lambda: math.isnan(on_loop(dcs.results())[0]))
        assert on_loop(dcs.results())[1:] == [3, "missing_input"]

        for beat in (True, False, True):
            eventually(lambda beat=beat: on_loop(dcs.nodes["Beat"].read_value()) is beat)
        for code, why in ((ua.StatusCodes.GoodLocalOverride, "overridden by hand"), (0x600, "at its high limit")):
            on_loop(dcs.set("Air", row["Air"], code))
            eventually(lambda why=why: running.server.poller.bad.get("Air") == why)
        on_loop(dcs.state(ua.ServerState.Suspended))
        assert "Suspended" in eventually(lambda: running.alarms("source_lost"))[0].message

        on_loop(dcs.server.bserver.stop())
        on_loop(dcs.state(ua.ServerState.Running))
        eventually(lambda: running.alarms("source_lost"))
        for name, value in row.items():
            on_loop(dcs.set(name, value))
        on_loop(dcs.server.bserver.start())
        eventually(lambda: latest()["status"] == "ok")
        assert [bool(alarm.ended) for alarm in running.alarms("source_lost")] == [True]
        running.server.stop()
        eventually(lambda: on_loop(dcs.results())[1:] == [0, "no_data"])
    finally:
        on_loop(dcs.server.stop())
    assert "No inputs come from dcs" in caplog.text
    assert PASSWORD not in caplog.text


def test_security_is_demanded_and_a_password_in_the_address_is_not_repeated():
    with pytest.raises(pems.InputError, match="a secure connection needs certificate"):
        pems.load_settings(service={"opcua": {"dcs": {"url": "opc.tcp://localhost:4840"}}})
    with pytest.raises(pems.InputError, match="may not hold a user name") as refused:
        pems.load_settings(service={"opcua": {"dcs": {"url": f"opc.tcp://pems:{PASSWORD}@localhost"}}})
    assert PASSWORD not in str(refused.value)
