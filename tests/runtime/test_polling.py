"""What the poller makes of a peer's readings, and of its history. The protocols have their own tests."""

import asyncio
import math
from datetime import UTC, datetime, timedelta
from itertools import product
from types import SimpleNamespace

import pytest
from asyncua import ua
from hypothesis import given, strategies as st

from pems.plant_db.times import SECOND, host_clock, utc
from pems.runtime import verify_database
from pems.runtime.feeds import poller as polling
from pems.runtime.feeds.gap_filling import held_values
from pems.runtime.feeds.modbus import _blocks, _covering, _Span
from pems.runtime.feeds.opcua import OpcUaPeer
from pems.runtime.feeds.peers import NO_BEAT, NO_BEAT_YET, Bad, Heartbeat
from pems.settings.feeds import ModbusDevice, OpcUaServer

MINUTE = 60 * SECOND
SERVER = {"url": "opc.tcp://127.0.0.1", "security": "none"}


class Scripted:
    """A peer whose readings a test sets. With none it is lost."""

    def __init__(self, name, readings, **settings):
        self.name, self.readings, self.units, self.history, self.written = name, readings, {}, {}, {}
        self.namespaces = {}
        self.settings = OpcUaServer(**SERVER, inputs=dict.fromkeys(readings, "i=1"), **settings)

    async def connect(self):
        pass

    close = connect

    async def read(self):
        if not self.readings:
            raise ConnectionError("unplugged")
        return dict(self.readings)

    async def write(self, results):
        self.written = {name: result.word or result.number for name, result in results.items()}

    async def stored(self, name, first, stop):
        return self.history.get(name, [])


@pytest.fixture
def rows(unit):
    return unit.later[list(unit.model.inputs)].iloc[:20].to_dict("records")


@pytest.fixture
def poll(open_service, on_loop, monkeypatch):
    """Gives the service, and a function that takes the scan of a minute. Minute 0 was an hour ago."""
    with open_service(data={"clock": "+00:00", "units": {"AirTemp": "°F", "Humidity": "%"}}) as service:

        def begin(*peers):
            monkeypatch.setattr(polling, "_peers", lambda service: peers)
            poller = polling.Poller(service)

            def scan(minute):
                on_loop(poller.step(begin.start + minute * MINUTE))
                on_loop(poller.gaps_filled())

            return service, scan

        begin.start = (host_clock.now() // MINUTE - 60) * MINUTE
        yield begin


def active(service):
    return {alarm.kind: alarm.message for alarm in service.database.alarms() if not alarm.ended}


@pytest.mark.parametrize(
    ("odd", "kept"), [("St\udcf6rung", "Störung"), ("\ud800", "?"), ("x" * 999, None), (math.inf, None)]
)
def test_an_odd_value_in_an_unused_tag_costs_no_other(poll, rows, odd, kept):
    service, scan = poll(Scripted("dcs", rows[0] | {"Note": odd}))
    scan(0)
    assert service.database.inputs().iloc[0].to_dict() == rows[0] | ({"Note": kept} if kept else {})
    assert service.why_not_recording() is None


def test_no_reading_stops_recording_or_the_closing_of_its_day(poll, rows, db):
    poll.start -= 2 * 1440 * MINUTE
    service, scan = poll(dcs := Scripted("dcs", rows[0] | {"Note": 0.0}))
    odd = [1e308, -1e18, 5e-324, math.nan, "", "\0", "Bad", "12", "\udcff" * 150, "é" * 201]
    cases = list(product(("Gas", "Air", "Note"), odd))
    for minute, (name, value) in enumerate(cases):
        dcs.readings = rows[minute % len(rows)] | {"Note": 0.0, name: value}
        scan(minute)
    service.settle()
    statuses = service.database.values()["status"]
    assert (len(statuses), "ok" in set(statuses.iloc[:20])) == (len(cases), False)
    assert verify_database(db).verdict == "pass"


def test_a_sample_that_fails_is_told_of_and_holds_up_no_other(poll, rows, monkeypatch):
    service, scan = poll(dcs := Scripted("dcs", rows[0], outputs={"NOx": "i=2", "status": "i=3"}))
    scan(0)
    with monkeypatch.context() as broken:
        broken.setattr(service.monitor, "provisional", lambda *_: 1 / 0)
        scan(1)
    assert dcs.written == {"NOx": None, "status": "no_data"}
    assert "division by zero" in service.why_not_recording() == active(service)["sample_refused"]
    scan(2)
    assert (len(service.database.values()), dcs.written["status"]) == (2, "provisional")
    assert (service.why_not_recording(), active(service)) == (None, {})


def test_units_are_converted_where_that_is_exact_and_refused_where_not(poll, rows):
    dcs = Scripted("dcs", rows[0] | {"AirTemp": 10.0}, outputs={"NOx": "i=2"}, units={"Humidity": "%"})
    dcs.units = {"AirTemp": "°C", "NOx": "ppb", "Humidity": "kPa"}
    service, scan = poll(dcs)
    scan(0)
    assert service.database.inputs()["AirTemp"].tolist() == [50]
    assert dcs.written["NOx"] == pytest.approx(1000 * service.database.values()["NOx"].iloc[0])
    dcs.readings["AirTemp"] = -9999.0
    scan(1)
    dcs.readings["AirTemp"], dcs.units = 50.0, {"AirTemp": "kPa"}
    scan(2)
    assert service.database.values()["reason"].tolist()[1:] == ["AirTemp is missing"] * 2
    assert "'AirTemp' is in kPa in dcs, but in" in active(service)["units_differ"]


def test_history_completes_samples_and_fills_gaps_but_not_withdrawn_ones(poll, rows, db):
    dcs, weather = (
        Scripted("dcs", {name: value for name, value in rows[0].items() if name != "AirTemp"}),
        Scripted("weather", {"AirTemp": 0}),
    )
    names = {peer: list(peer.readings) for peer in (dcs, weather)}
    service, scan = poll(dcs, weather)

    def take(minute, *peers):
        for peer, own in names.items():
            peer.readings = {name: rows[minute][name] for name in own if peer in peers}
        scan(minute)

    take(0, dcs, weather)
    take(1, dcs, weather)
    take(2, dcs)
    take(3)
    service.withdraw(utc(poll.start + MINUTE), utc(poll.start + MINUTE + 1), "A wrong value", "Shift A")
    for peer, own in names.items():
        peer.history = {n: [(poll.start + m * MINUTE - SECOND, rows[m][n]) for m in range(8)] for n in own}
    dcs.history["Air"][5] = dcs.history["Air"][5][0], Bad("BadSensorFailure")
    take(7, dcs, weather)
    assert service.database.inputs().to_dict("records") == [rows[minute] for minute in (0, 2, 3, 4, 6, 7)]
    assert set(service.database.values()["status"]) == {"ok"}
    assert "Filled 4 samples" in service.database.alarms()[-1].message
    assert verify_database(db).verdict == "pass"


def test_history_is_not_believed_where_it_shows_no_life():
    moving = [(time, float(time)) for time in (*range(30), *range(60, 90))]
    history = {"moving": moving, "steady": [(-500, 1.0)], "abandoned": [(-500, 2.0)], "slow": [(29, 3.0), (70, 4.0)]}
    held = held_values(history, {"steady": 1.0, "abandoned": 2.5, "slow": 4.0}, range(90), step=1, longest=10)
    assert list(held) == [*range(30), *range(60, 90)]
    assert held[20] == {"moving": 20, "steady": 1}
    assert [held[time].get("slow") for time in (29, 60, 69, 70, 89)] == [3, None, None, 4, 4]


def test_a_value_is_stale_only_when_a_server_stops_confirming_it():
    peer = OpcUaPeer("dcs", OpcUaServer(**SERVER), set())
    began = datetime(2025, 5, 1, tzinfo=UTC)

    def stale(minute, confirmed):
        def value(minutes):
            stamps = {"SourceTimestamp": began - timedelta(1), "ServerTimestamp": began + timedelta(minutes=minutes)}
            return ua.DataValue(ua.Variant(1.0), **stamps)

        now = int(began.timestamp()) * SECOND + minute * MINUTE
        return peer._stale({"renewed": value(confirmed), "never renewed": value(-1440)}, now)

    assert [stale(minute, min(minute, 30)) for minute in range(42)] == [set()] * 41 + [{"renewed"}]


def test_a_heartbeats_first_reading_is_no_beat_nor_is_the_first_after_an_outage():
    heartbeat = Heartbeat()

    def fault(*values, stale_after="1h"):
        async def read():
            return left.pop(0) if len(left) > 1 else left[0]

        left, device = list(values), ModbusDevice(host="localhost", timeout="30ms", stale_after=stale_after)
        return asyncio.run(heartbeat.fault(read, device))

    assert [fault(7), fault(7), fault(Bad("refused")), fault(8), fault(8)] == [
        NO_BEAT_YET,
        NO_BEAT,
        NO_BEAT,
        None,
        None,
    ]
    heartbeat = Heartbeat()
    fault(7)
    heartbeat.forget()
    assert fault(0) == NO_BEAT_YET


@given(st.sets(st.tuples(st.sampled_from(["holding", "input"]), st.integers(0, 400), st.sampled_from([1, 2, 4]))))
def test_modbus_blocks_hold_each_value_once_and_fit_a_request(places):
    spans = sorted(_Span(table, start, start + size) for table, start, size in places)
    blocks = _blocks(spans)
    assert [span for block in blocks for span in block] == spans
    for block in blocks:
        assert len({span.table for span in block}) == 1
        assert _covering(block).stop - _covering(block).start <= 125


def test_a_heartbeat_that_toggles_in_step_with_the_polls_is_seen_between_them():
    heartbeat, device = Heartbeat(), ModbusDevice(host="localhost", timeout="10ms", stale_after="1h")

    async def polls():
        await heartbeat.fault(lambda: asyncio.sleep(0, 0), device)
        await heartbeat.glance(lambda: asyncio.sleep(0, 1))
        return await heartbeat.fault(lambda: asyncio.sleep(0, 0), device)

    assert asyncio.run(polls()) is None


def test_pages_of_history_are_kept_when_a_later_one_has_no_data():
    peer, now = OpcUaPeer("dcs", OpcUaServer(**SERVER, inputs={"A": "i=1"}), set()), datetime.now(UTC)
    value = ua.HistoryData([ua.DataValue(ua.Variant(1.5), SourceTimestamp=now)])
    pages = [
        ua.HistoryReadResult(ContinuationPoint=b"more", HistoryData=value),
        ua.HistoryReadResult(ua.StatusCode(ua.StatusCodes.BadNoData)),
    ]
    peer._client = SimpleNamespace(uaclient=SimpleNamespace(history_read=lambda _: asyncio.sleep(0, [pages.pop(0)])))
    assert list(asyncio.run(peer._history(ua.NodeId(1), 0, host_clock.now())).values()) == [1.5]
