"""The recorder's promises: durable, harmless to repeat, and never changed."""

import signal
import sys
import threading
from datetime import datetime, timedelta

import httpx
import psutil
import pytest
from hypothesis import given, settings, strategies as st

import pems
from pems.runtime import Database, Service, verify_database
from pems.runtime.recorder import Conflict

ONE = {"timestamp": "2025-03-18T00:00:00", "values": {"Gas": 100}}


def test_a_repeat_is_harmless_and_another_value_is_refused_whole(unit, open_service, as_samples):
    samples = as_samples(unit.later.iloc[:4])
    with open_service() as service:
        first = service.record(samples[:2])
        assert service.record([samples[1], samples[0], samples[1]]) == [first[1], first[0], first[1]]
        changed = samples[0] | {"values": samples[0]["values"] | {"Gas": 1.0}}
        with pytest.raises(Conflict, match="00:00:00 is recorded already, with other values of Gas"):
            service.record([samples[2], changed])
        with pytest.raises(Conflict, match="is sent twice"):
            service.record([samples[3], changed | {"timestamp": samples[3]["timestamp"]}])
        assert service.database.inputs().to_dict("records") == [sample["values"] for sample in samples[:2]]


@settings(max_examples=20)
@given(st.lists(st.lists(st.tuples(st.integers(0, 12), st.sampled_from([90, 90.0, 90.5])), max_size=4), max_size=6))
def test_any_order_of_batches_records_each_time_once(unit, tmp_path_factory, batches):
    expected = {}
    with Service(unit.model, db=tmp_path_factory.mktemp("db") / "plant.db") as service:
        for batch in batches:
            timed = [(datetime(2025, 3, 18) + timedelta(hours=5 * step), gas) for step, gas in batch]
            samples, after = [{"timestamp": t, "values": {"Gas": gas}} for t, gas in timed], dict(expected)
            if all(after.setdefault(time, gas) == gas for time, gas in timed):
                assert len(service.record(samples)) == len(batch)
                expected = after
            else:
                with pytest.raises(Conflict):
                    service.record(samples)
        assert service.database.inputs().to_dict().get("Gas", {}) == expected
        assert verify_database(service.path).verdict == "pass"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"timestamp": "1970-01-01T00:00:00"}, "is before 1990"),
        ({"timestamp": "0001-01-01T00:00:00+14:00"}, "is before 1990"),
        ({"timestamp": "9999-12-31T23:59:59-12:00"}, "is in the future"),
        ({"timestamp": (datetime.now() + timedelta(days=3)).isoformat()}, "is in the future"),
        ({"timestamp": "03/18/2025"}, "is not a time"),
        ({"timestamp": 1742256000}, "must be text"),
        ({"timestamp": "2025-11-02T01:30:00"}, "comes twice or never"),
        ({"timestamp": "2025-03-09T02:30:00"}, "comes twice or never"),
        ({"values": {"Gas": "12,5"}}, "'Gas' must be a number"),
        ({"values": {"Gas": [1]}}, "'Gas' must be a number"),
        ({"values": {"Gas": 10**400}}, "'Gas' must be a number"),
        ({"values": {f"tag {n}": 1 for n in range(1001)}}, "may have 1,000 values"),
        ({"quality": "bad"}, "and nothing else"),
    ],
)
def test_bad_samples_are_refused_by_number(open_service, change, words):
    with open_service(data={"timezone": "America/Chicago"}) as service:
        with pytest.raises(pems.InputError, match=f"Sample 2: .*{words}"):
            service.record([ONE, ONE | change])
        assert service.database.span is None


def test_what_is_no_number_is_a_missing_input(unit, open_service, as_samples):
    sample = as_samples(unit.later.iloc[:1])[0]
    sample["values"] |= {"Air": float("nan"), "FGR": float("inf"), "Steam": None}
    with open_service() as service:
        assert service.record([sample])[0][2:4] == ("missing_input", "Steam is missing; Air is missing; FGR is missing")


@pytest.mark.parametrize("reading", [-9999, -1, -3e38, "Bad", "I/O Timeout"])
def test_a_dead_sensor_does_not_pass_for_a_stopped_unit(unit, open_service, as_samples, reading):
    sample = as_samples(unit.later.iloc[:1])[0]
    sample["values"]["Gas"] = reading
    with open_service(data={"missing_values": ["-1"]}) as service:
        assert service.record([sample])[0][2:4] == ("missing_input", "Gas is missing")
        assert service.database.inputs()["Gas"].tolist() == [reading]


def test_with_no_clock_stated_the_first_offset_is_the_plants(open_service):
    with open_service() as service:
        service.record([ONE | {"timestamp": "2025-03-18T00:00:00-06:00"}])
    with open_service() as service:
        service.record([ONE | {"timestamp": "2025-03-18T06:00:00Z"}, ONE])
        assert [time.isoformat() for time in service.database.values().index] == ["2025-03-18T00:00:00-06:00"]


def test_a_database_has_one_service_and_other_files_are_left_alone(unit, open_service, tmp_path):
    with open_service(), pytest.raises(pems.InputError, match="another service has it open"):
        open_service()
    (other := tmp_path / "data.csv").write_text("a,b\n" * 200)
    with pytest.raises(pems.InputError, match="is not a plant database"):
        Service(unit.model, db=other)
    assert other.read_text() == "a,b\n" * 200


def test_a_kill_under_load_loses_nothing_and_the_next_start_catches_up(unit, spawn, as_samples, db, eventually):
    samples, acknowledged = as_samples(unit.later), []
    process, http, _ = spawn()

    def send():
        for first in range(0, len(samples), 20):
            try:
                http.post("/v1/samples", json={"samples": samples[first : first + 20]}).raise_for_status()
            except httpx.TransportError:
                return
            acknowledged.extend(samples[first : first + 20])

    sender = threading.Thread(target=send)
    sender.start()
    eventually(lambda: len(acknowledged) > 1500)
    process.kill()
    sender.join()
    kept = Database(db).inputs().to_dict("records")
    assert kept[: len(acknowledged)] == [sample["values"] for sample in acknowledged]
    assert len(kept) - len(acknowledged) in (0, 20)

    process, http, log = spawn(PYTHONPROFILEIMPORTTIME="1")
    eventually(lambda: not Database(db).values()["provisional"].any())
    assert http.get("/page.json").status_code == 200
    assert "not stopped cleanly" in log.read_text()
    imported = {line.split("|")[-1].strip() for line in log.read_text().splitlines()}
    assert "onnxruntime" in imported
    assert not imported & {"sklearn", "statsmodels", "matplotlib", "mlflow"}
    if sys.platform != "win32":
        process.send_signal(signal.SIGTERM)
        assert process.wait(30) == 0
        assert f"Stopped. The head hash is {verify_database(db).head}" in log.read_text()
        assert not db.with_name("plant.db-wal").exists()


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_FSIZE"), reason="needs a limit on the size of files")
def test_a_disk_that_takes_no_more_gives_an_error_and_an_alarm(unit, spawn, as_samples, db):
    samples, (process, http, log) = as_samples(unit.later), spawn()
    limit = db.with_name("plant.db-wal").stat().st_size + 300_000
    psutil.Process(process.pid).rlimit(psutil.RLIMIT_FSIZE, (limit, psutil.RLIM_INFINITY))
    answers = [http.post("/v1/samples", json={"samples": samples[n : n + 200]}) for n in range(0, 1400, 200)]
    taken = [answer.status_code for answer in answers].count(200)
    assert 0 < taken < 7
    assert [answer.status_code for answer in answers[taken:]] == [507] * (7 - taken)
    assert len(Database(db).inputs()) == 200 * taken
    assert http.get("/healthz").status_code == 503
    assert http.get("/page.json").json()["alarms"][0]["kind"] == "storage_failed"
    assert log.read_text().count("Nothing can be recorded") == 1

    psutil.Process(process.pid).rlimit(psutil.RLIMIT_FSIZE, (psutil.RLIM_INFINITY, psutil.RLIM_INFINITY))
    assert http.post("/v1/samples", json={"samples": samples[:1400]}).status_code == 200
    assert http.get("/healthz").status_code == 200
    assert [bool(alarm.ended) for alarm in Database(db).alarms() if alarm.kind == "storage_failed"] == [True]
    assert verify_database(db).verdict == "pass"
