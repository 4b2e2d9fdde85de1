"""One alarm for each event, told in the log and to the webhook."""

import ipaddress
import json
import ssl
import threading
import time
from datetime import datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pandas as pd
import pytest
from cryptography import x509

import pems
from pems.plant_db import times
from pems.plant_db.ledger import StorageError
from pems.plant_db.times import HOUR, PlantClock
from pems.runtime import verify_database
from pems.runtime.alarms import webhook
from pems.runtime.upkeep import Upkeep


def told(service, kind):
    found = [alarm for alarm in service.database.alarms() if alarm.kind == kind]
    return [(f"{alarm.started:%d %H:%M}", alarm.ended and f"{alarm.ended:%d %H:%M}") for alarm in found]


@pytest.fixture
def day(unit):
    return unit.later.loc["2025-03-19"].copy()


@pytest.mark.parametrize("batch", [1, 7, 120])
def test_a_value_that_hovers_at_its_limit_is_one_event(open_service, day, batch, caplog):
    day = day.iloc[:120]
    day.iloc[[10, 11, 14, 18, 60], day.columns.get_loc("AirTemp")] = 130.0
    day.loc["2025-03-19 01:50":, ["Air", "FGR"]] = np.nan
    with open_service() as service:
        for first in range(0, 120, batch):
            service.record_table(day.iloc[first : first + batch])
    with open_service() as service:
        service.record_table(day)
        service.settle()
        assert told(service, "out_of_envelope") == [("19 00:10", "19 00:19"), ("19 01:00", "19 01:01")]
        assert told(service, "missing_input") == [("19 01:50", None)]
    assert caplog.text.count("raised: Outside the operating envelope: AirTemp 130 is above its maximum 100") == 2


def test_chatter_is_one_group_and_is_acknowledged_at_once_but_for_what_came_since(start, day):
    day.iloc[0:200:10, day.columns.get_loc("AirTemp")] = 130.0
    day.iloc[250, day.columns.get_loc("Humidity")] = 101.0
    day.iloc[290:400, day.columns.get_loc("Air")] = np.nan
    day.iloc[450, day.columns.get_loc("AirTemp")] = 130.0
    running = start()
    running.service.record_table(day.iloc[:300])
    running.service.set_alarm("sensor_advisory:FGR", "Slightly off.")

    def groups():
        found = running.http.get("/v1/alarms/groups").json()["groups"]
        return [(g["group"], g["priority"], g["active"], g["waiting"]) for g in found], max(g["through"] for g in found)

    def acknowledge(**body):
        return running.http.post("/v1/alarms/acknowledge", json={"author": "Shift B"} | body)

    shown, seen = groups()
    assert shown == [
        ("missing_input", "high", True, 1),
        ("sensor_advisory:FGR", "low", True, 1),
        ("out_of_envelope:Humidity", "medium", False, 1),
        ("out_of_envelope:AirTemp", "medium", False, 20),
    ]
    running.service.record_table(day.iloc[300:460])
    for refused in ({}, {"ids": [seen], "through": seen}, {"ids": [seen, 1]}, {"through": seen, "cause": "process"}):
        assert acknowledge(**refused).status_code in (404, 422)
    assert not any(alarm.acknowledged for alarm in running.service.database.alarms())
    done = acknowledge(through=seen, groups=["out_of_envelope:AirTemp"], comment="Sun on the probe", cause="process")
    assert len(done.json()["acknowledged"]) == len(running.service.database.comments()) == 20
    assert acknowledge(ids=[seen, seen, done.json()["acknowledged"][0]]).json() == {"acknowledged": [seen]}
    assert len(acknowledge(through=seen).json()["acknowledged"]) == 2
    assert groups()[0] == [("sensor_advisory:FGR", "low", True, 0), ("out_of_envelope:AirTemp", "medium", False, 1)]
    assert verify_database(running.service.path).verdict == "pass"


@pytest.mark.parametrize("ahead", [timedelta(hours=12), timedelta(days=365)])
@pytest.mark.parametrize("bad_meanwhile", [False, True])
def test_alarms_go_on_after_the_clock_was_ahead_for_a_moment(open_service, day, monkeypatch, ahead, bad_meanwhile):
    bad, now = day.assign(AirTemp=130.0), day.index[0]
    monkeypatch.setattr(PlantClock, "now", lambda plant: plant.micros(now.to_pydatetime()))

    def record(rows):
        nonlocal now
        now = rows.index[-1]
        service.record_table(rows)

    def follow_excess(time, message):
        with service.writing() as writing:
            start = service.recorder.clock.micros(time.to_pydatetime())
            service.alarms.follow(writing, "limit_exceeded:NOx", [(start - HOUR, start, message)])

    with open_service() as service:
        record(day.iloc[:10])
        follow_excess(now, None if bad_meanwhile else "Before.")
        record((bad if bad_meanwhile else day).iloc[10:11].shift(freq=ahead))
        follow_excess(now, "Meanwhile." if bad_meanwhile else None)
        record(day.iloc[11:100])
        record(bad.iloc[100:102])
        record(day.iloc[102:180])
        follow_excess(now, "After.")
        assert told(service, "out_of_envelope")[-1] == ("19 01:40", "19 01:42")
        assert [alarm.message for alarm in service.database.alarms() if not alarm.ended] == ["After."]


def test_a_jump_of_the_clock_is_told_and_its_alarms_do_not_stay_in_the_future(open_service, day, monkeypatch):
    ahead = 0
    monkeypatch.setattr(times, "time_ns", lambda: time.time_ns() + ahead)
    with open_service() as service:
        upkeep = Upkeep(service)
        service.record_table(day.iloc[:10])
        upkeep.check_clock()
        ahead = 365 * 86_400 * 10**9
        upkeep.check_clock()
        (jump,) = service.database.alarms()
        assert ("365 days ahead" in jump.message, jump.ended, jump.started <= datetime.now()) == (True, None, True)
        monkeypatch.setattr(times, "_JUMP_LASTS", 0)
        upkeep.check_clock()
        service.set_alarm("disk_low", "Raised while the wrong clock was believed.")
        ahead = 0
        upkeep.check_clock()
        assert all(alarm.ended for alarm in service.database.alarms())
        assert all(alarm.ended <= datetime.now() for alarm in service.database.alarms() if alarm.kind == "clock_jump")


def test_a_hung_gateway_is_told_within_minutes(open_service, day):
    day.iloc[101:200] = day.iloc[100].to_numpy()
    with open_service() as service:
        service.record_table(day.iloc[:120])
        (alarm,) = service.database.alarms()
        assert (alarm.kind, alarm.priority, alarm.ended) == ("inputs_stale", "high", None)
        service.record_table(day.iloc[120:220])
        assert [ended for _, ended in told(service, "inputs_stale")] == ["19 03:20"]


def test_an_exceedance_that_arrives_late_is_told_when_its_day_closes(open_service, day):
    day.iloc[100:103, day.columns.get_loc("AirTemp")] = 130.0
    with open_service() as service:
        service.record_table(day.iloc[500:])
        service.record_table(day.iloc[:500])
        service.settle()
        assert told(service, "out_of_envelope") == [("19 01:40", "19 01:42")]


def test_a_sensor_that_is_defective_for_two_days_raises_one_alarm(unit, open_service):
    data = unit.later.copy()
    data.loc["2025-03-18 08:00":"2025-03-19 20:00", "FGR"] = 15.5
    with open_service() as service:
        for part in (data.loc["2025-03-18"].iloc[1:], data.loc["2025-03-19"], data.loc["2025-03-20"], data.iloc[:1]):
            service.record_table(part)
            service.settle()
        assert told(service, "sensor_fault") == [("18 08:00", "20 00:00")]
        assert [alarm.subject for alarm in service.database.alarms() if alarm.kind == "sensor_fault"] == ["FGR"]


def test_an_excess_is_told_as_its_hour_ends_and_only_once(unit, open_service, day):
    means = pems.predict(unit.model, day, certificates=unit.certificate).values["NOx"].resample("h").mean()
    over = means > (limit := means.median())
    starts = means.index[over & ~over.shift(fill_value=False)]
    with open_service(limits={"NOx": {"value": limit}}) as service:
        first = 60 * starts[0].hour + 60
        service.record_table(day.iloc[: first - 1])
        service.closer.check_latest_hours()
        assert told(service, "limit_exceeded") == []
        service.record_table(day.iloc[:first])
        service.closer.check_latest_hours()
        assert told(service, "limit_exceeded") == [(f"{starts[0]:%d %H:%M}", None)]
        service.record_table(day)
        service.settle()
        alarms = [alarm for alarm in service.database.alarms() if alarm.kind == "limit_exceeded"]
        assert [alarm.started for alarm in alarms] == list(starts)

        acknowledged = service.acknowledge(alarms[0].id, "A. Operator", "Burner tuning", "process")
        assert (acknowledged.acknowledged_by, acknowledged.comment) == ("A. Operator", "Burner tuning")
        service.acknowledge(alarms[0].id, "A. Operator", "Burner tuning", "process")
        (comment,) = service.database.comments()
        assert (comment.start, comment.end, comment.cause) == (alarms[0].started, alarms[0].ended, "process")
        assert verify_database(service.path).verdict == "pass"


def test_silence_and_a_filling_disk(open_service, day, eventually):
    with open_service(service={"silent_after": "0.3s", "least_free_mb": 10**12}) as service:
        upkeep = Upkeep(service)
        eventually(lambda: upkeep.tick() or told(service, "no_data"))
        assert len(told(service, "disk_low")) == 1
        service.settings = service.settings.model_copy(update={"silent_after": None})
        service.record_table(day.iloc[:1])
        upkeep.check_silence()
        assert [bool(ended) for _, ended in told(service, "no_data")] == [True]


@pytest.fixture
def receiver(monkeypatch):
    """A webhook that answers with each of `answers` first, and then takes everything."""
    monkeypatch.setattr(webhook, "_FIRST_WAIT", 0.02)

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            status = server.answers.pop(0) if server.answers else 204
            (server.taken if status == 204 else server.refused).append(body | {"token": self.headers["Authorization"]})
            self.send_response(status)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.answers, server.taken, server.refused = [], [], []
        server.url = f"http://127.0.0.1:{server.server_port}/secret-path"
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        yield server
        server.shutdown()


def test_the_webhook_is_tried_until_it_takes_each_notice_even_after_a_restart(
    open_service, day, receiver, eventually, monkeypatch, caplog, db
):
    monkeypatch.setenv("PEMS_WEBHOOK_TOKEN", "secret-token")
    day.iloc[3, day.columns.get_loc("AirTemp")] = 130.0
    receiver.answers = [503, 302] * 50
    with open_service(service={"webhook": receiver.url}) as service:
        service.record_table(day.iloc[:20])
        eventually(lambda: len(receiver.refused) >= 3)
    receiver.answers = []
    with open_service(service={"webhook": receiver.url}):
        eventually(lambda: len(receiver.taken) == 2)
    assert [notice["event"] for notice in receiver.taken] == ["raised", "cleared"]
    notice = receiver.taken[0]
    assert (notice["id"], notice["token"]) == (receiver.refused[0]["id"], "Bearer secret-token")
    assert (notice["unit"], notice["alarm"]["started"]) == ("Boiler 1", datetime(2025, 3, 19, 0, 3).isoformat())
    assert "it answered 503" in caplog.text
    assert "secret" not in caplog.text
    assert b"secret" not in db.read_bytes()


def test_the_webhook_can_be_spared_the_repeats(open_service, day, receiver, eventually):
    day.iloc[[0, 10, 50, 100, 170], day.columns.get_loc("AirTemp")] = 130.0
    with open_service(service={"webhook": receiver.url, "webhook_repeats": False}) as service:
        service.record_table(day.iloc[:172])
        eventually(lambda: len(receiver.taken) == 3)
        assert [alarm.repeat for alarm in service.database.alarms()] == [False, True, True, True, False]
    sent = [(notice["event"], notice["alarm"]["started"][11:16]) for notice in receiver.taken]
    assert sent == [("raised", "00:00"), ("cleared", "00:00"), ("raised", "02:50")]


def test_a_notice_that_is_refused_does_not_hold_up_the_rest(open_service, receiver, eventually):
    receiver.answers = [400] * 3
    with open_service(service={"webhook": receiver.url}) as service:
        service.set_alarm("disk_low", "First.")
        service.set_alarm("no_data", "Second.")
        assert eventually(lambda: receiver.taken)[0]["alarm"]["message"] == "Second."


def test_a_full_database_reaches_the_webhook_though_nothing_can_be_recorded(open_service, day, receiver, eventually):
    with open_service(service={"webhook": receiver.url}) as service:
        with service.ledger.lock:
            service.ledger.connection.execute("PRAGMA max_page_count = 1")
        with pytest.raises(StorageError, match="disk is full"):
            service.record_table(day)
        assert eventually(lambda: receiver.taken)[0]["alarm"]["kind"] == "storage_failed"
        assert service.database.span is None


def test_the_webhooks_token_goes_only_to_a_trusted_https_server(
    open_service, receiver, eventually, key_pair, monkeypatch
):
    certificate, key = key_pair("hook", x509.IPAddress(ipaddress.ip_address("127.0.0.1")))
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    accept = receiver.get_request
    receiver.get_request = lambda: (context.wrap_socket((found := accept())[0], server_side=True), found[1])
    monkeypatch.setenv("PEMS_WEBHOOK_TOKEN", "hook-token")
    settings = {"webhook": receiver.url.replace("http:", "https:")}
    with open_service(service=settings) as service:
        service.set_alarm("no_data", "Silence.")
        assert eventually(lambda: service.webhook.failure) == "SSLCertVerificationError"
    assert not receiver.taken
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    with open_service(service=settings):
        assert eventually(lambda: receiver.taken)[0]["token"] == "Bearer hook-token"


def test_a_sample_from_an_hour_ahead_does_not_silence_those_of_the_present(open_service, day):
    rows = day.iloc[:4].copy().set_axis(pd.Timestamp.now().floor("min") + pd.to_timedelta([60, -3, -2, -1], "min"))
    rows.iloc[1, rows.columns.get_loc("AirTemp")], rows.iloc[2, rows.columns.get_loc("Air")] = 130.0, None
    with open_service() as service:
        for row in range(4):
            service.record_table(rows.iloc[[row]])
        assert {"out_of_envelope", "missing_input"} <= {alarm.kind for alarm in service.database.alarms()}


def test_a_clock_that_steps_back_is_refused_with_an_alarm_but_late_samples_are_not(open_service, day):
    with open_service() as service:
        service.record_table(day.iloc[:600:2])
        service.record_table(day.iloc[1:600:2])
        service.record_table(day.iloc[100:200].shift(30, freq="s"))
        with pytest.raises(pems.InputError, match="clock seems to have gone back"):
            service.record_table(day.iloc[600:610].shift(7 - 6 * 3600, freq="s"))
        assert len(service.database.values()) == 700
        service.record_table(day.iloc[610:611])
        assert [bool(a.ended) for a in service.database.alarms() if a.kind == "clock_stepped_back"] == [True]
