"""The routes, and who may use them."""

import asyncio
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from unittest.mock import ANY

import pytest
from cryptography import x509
from prometheus_client.parser import text_string_to_metric_families

import pems
from pems.runtime import startup as serving
from pems.runtime.access import Access
from pems.runtime.web.group_commit import Grouper
from pems.runtime.web.guard import LARGEST_BODY

READ, WRITE = "a-read-token-for-tests", "a-write-token-for-tests"


def test_samples_go_in_and_come_back_in_pages(unit, start, as_samples):
    running, data = start(), unit.later.iloc[:1500]
    expected = pems.predict(unit.model, data, certificates=unit.certificate).values
    posted = running.post(as_samples(data)).json()["results"]
    assert posted[0] == {
        "timestamp": "2025-03-18T00:00:00",
        "predictions": {"NOx": expected["NOx"].iloc[0]},
        "intervals": {"NOx": expected[["NOx_low", "NOx_high"]].iloc[0].tolist()},
        "status": "ok",
        "reason": "",
        "provisional": True,
        "quality_assured": False,
    }
    read, query = [], {"start": "2025-03-18", "limit": 700}
    while query["start"]:
        page = running.http.get("/v1/samples", params=query).json()
        read, query["start"] = read + page["results"], page["next"]
    assert [result["predictions"]["NOx"] for result in read] == expected["NOx"].tolist()
    assert [result["status"] for result in read[:1440]] == expected["status"].tolist()[:1440]
    assert [result["provisional"] for result in read] == [False] * 1440 + [True] * 60
    assert running.http.get("/v1/samples?limit=1&inputs=true").json()["results"][0]["values"] == data.iloc[0].to_dict()

    hours = running.http.get("/v1/hours?start=2000-01-01&limit=24").json()
    assert hours["hours"][0]["averages"]["NOx"] == pytest.approx(expected["NOx"].iloc[:60].mean())
    assert hours["next"] == "2025-03-19T00:00:00"
    assert hours["availability"]["NOx"]["operating_hours"] == (data["Gas"][:1440].resample("h").max() > 5).sum()
    assert running.http.get("/v1/hours?end=2020-01-01").json()["hours"] == []
    assert {row["day"] for row in running.http.get("/v1/sensors").json()["sensors"]} == {"2025-03-18"}

    period = {"start": "2025-03-18T00:00", "end": "2025-03-18T00:20", "text": "Leak", "author": "Shift B"}
    assert running.http.post("/v1/corrections", json=period | {"kind": "invalid"}).status_code == 200
    assert running.http.post("/v1/comments", json=period | {"cause": "process"}).status_code == 200
    assert running.http.get("/v1/hours?limit=1").json()["hours"][0]["status"] == "invalidated"
    assert not running.http.get("/v1/samples?limit=1").json()["results"][0]["quality_assured"]
    assert running.http.get("/v1/comments").json()["comments"][0]["cause"] == "process"
    assert running.http.get("/v1/corrections").json()["corrections"][0]["kind"] == "invalid"

    metrics = text_string_to_metric_families(running.http.get("/metrics").text)
    values = {(s.name, *s.labels.values()): s.value for family in metrics for s in family.samples}
    assert values["pems_samples_total", "ok"] == [result["status"] for result in posted].count("ok")
    assert values["pems_value", "NOx"] == expected["NOx"].iloc[-1]
    assert running.http.get("/v1/status").json()["model_sha256"] == unit.model.sha256


def test_requests_that_are_recorded_together_each_get_their_own_answer(unit, open_service, as_samples):
    samples = as_samples(unit.later.iloc[:6])

    async def send(*requests):
        with service.ledger.lock:
            waiting = [asyncio.ensure_future(grouper.record(request)) for request in requests]
            await asyncio.sleep(0.02)
        answers = await asyncio.gather(*waiting, return_exceptions=True)
        return [[s.time // 60_000_000 % 60 for s in a] if isinstance(a, list) else type(a).__name__ for a in answers]

    with open_service() as service, closing(Grouper(service)) as grouper, ThreadPoolExecutor(1) as own_loop:
        good = send(samples[:1], samples[2:0:-1], [], samples[2:4])
        assert own_loop.submit(asyncio.run, good).result() == [[0], [2, 1], [], [2, 3]]
        mixed = send(samples[:1], samples[4:5], [samples[4] | {"values": {}}], samples[5:], None)
        assert own_loop.submit(asyncio.run, mixed).result() == [[0], [4], "Conflict", [5], "InputError"]
        assert len(service.database.inputs()) == 6


def test_an_empty_service_answers_every_route(start):
    http = start().http
    paths = http.get("/openapi.json").json()["paths"]
    assert {"/v1/samples", "/v1/hours", "/healthz", "/metrics"} <= paths.keys()
    for path in (*(path for path, methods in paths.items() if "get" in methods), "/", "/page.json"):
        assert http.get(path).status_code == (422 if path in ("/v1/report", "/v1/explain") else 200), path


def test_bad_requests_get_a_reason(start):
    running, one = start(), {"timestamp": "2025-03-18T00:00:00+02:00", "values": {"Gas": 1}}
    http = running.http
    assert running.post([one]).status_code == 200
    assert len(http.get("/v1/samples?start=2025-03-18T00:00:00+02:00").json()["results"]) == 1
    for answer, status, words in (
        (http.post("/v1/samples", content=b"{"), 400, "not JSON"),
        (http.post("/v1/samples", content=b"[" * 100_000), 400, "not JSON"),
        (http.post("/v1/samples", json=[one]), 422, 'Send {"samples"'),
        (running.post([one | {"values": {"Gas": 2}}]), 409, "recorded already"),
        (running.post([{}] * 50_001), 413, "Split it"),
        (http.post("/v1/samples", content=(b" " * 2**20 for _ in range(17))), 413, "16 MB"),
        (http.get("/v1/samples?start=yesterday"), 422, "is not a time"),
        (http.get("/v1/hours?start=0001-01-01"), 422, "outside the years"),
        (http.get("/v1/hours?start=2025-02-01&end=2025-01-01"), 422, "no later than it starts"),
        (http.get("/v1/samples?limit=0"), 422, "limit"),
        (http.post("/v1/alarms/999/acknowledge", json={"author": "A"}), 404, "no alarm 999"),
        (http.post("/v1/comments", json={"text": "x", "start": "2025-03-18", "end": "2025-03-19"}), 422, "author"),
    ):
        assert (answer.status_code, words in answer.json()["detail"]) == (status, True), answer.text
    with socket.create_connection((http.base_url.host, http.base_url.port), 10) as raw:
        raw.sendall(b"POST /v1/samples HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n" % (LARGEST_BODY + 1))
        assert raw.recv(12) == b"HTTP/1.1 413", "refused before any of the body is sent"


def test_on_loopback_other_host_names_and_web_origins_are_refused(start):
    running = start()
    port = running.http.base_url.port
    for headers, status in (
        ({"Host": f"localhost:{port}", "Origin": f"http://localhost:{port}"}, 200),
        ({"Host": f"[::1]:{port}"}, 200),
        ({"Host": f"plant.example:{port}"}, 403),
        ({"Host": "127.0.0.1.example"}, 403),
        ({"Origin": "https://plant.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
    ):
        assert running.http.get("/v1/samples", headers=headers).status_code == status, headers
        assert running.http.post("/v1/samples", json={"samples": []}, headers=headers).status_code == status


def test_reading_and_writing_have_their_own_tokens_under_tls(start, monkeypatch, tmp_path, key_pair):
    (tmp_path / "write.txt").write_text(f"{WRITE}\r\n", "utf-16")
    monkeypatch.setenv("PEMS_READ_TOKEN", READ)
    certificate, key = key_pair("tls", x509.DNSName("localhost"))
    running = start(
        service={"write_token_file": tmp_path / "write.txt", "tls_certificate": certificate, "tls_key": key}
    )
    assert running.url.startswith("https://")
    for token, reading, writing in ((None, 401, 401), (READ[:-1], 401, 401), (READ, 200, 403), (WRITE, 403, 200)):
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        for path in ("/v1/samples", "/metrics", "/page.json"):
            assert running.http.get(path, headers=headers).status_code == reading
        assert running.http.post("/v1/samples", json={"samples": []}, headers=headers).status_code == writing
    assert running.http.get("/healthz").status_code == 200


@pytest.mark.parametrize("stated", [{"host": "0.0.0.0"}, {"host": "::"}, {"host": ""}, {"host_names": "pems.example"}])
def test_any_other_address_needs_a_token(stated, monkeypatch):
    settings = pems.load_settings(service=stated).service
    with pytest.raises(pems.InputError, match="needs tokens"):
        Access.of(settings)
    monkeypatch.setenv("PEMS_READ_TOKEN", READ)
    access, headers = Access.of(settings), {b"host": b"pems.example:8016", b"authorization": f"Bearer {READ}".encode()}
    assert access.refusal("GET", "/v1/hours", headers) is None
    assert access.refusal("POST", "/v1/samples", headers)[0] == 403, "with no write token, nobody writes"
    assert READ not in repr(access)
    for write, words in ((READ, "are the same"), ("short", "16 or more")):
        monkeypatch.setenv("PEMS_WRITE_TOKEN", write)
        with pytest.raises(pems.InputError, match=words):
            Access.of(settings)


def test_the_command_refuses_before_it_listens_or_makes_a_database(cli, unit, monkeypatch, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "Give another port" in cli("serve", unit.model_file, "--port", taken.getsockname()[1]).err
    monkeypatch.setattr(socket, "create_server", lambda *_, **__: pytest.fail("it tried to listen"))
    ran = cli("serve", unit.model_file, "--host", "0.0.0.0")
    assert (ran.code, "PEMS_READ_TOKEN" in ran.err) == (2, True)
    monkeypatch.setattr(serving, "find_spec", lambda name: name != "fastapi")
    assert 'pip install ".[serve]"' in cli("serve", unit.model_file).err
    assert not list(tmp_path.iterdir())


def test_the_pages_data_keep_their_released_keys(unit, start):
    running = start(limits={"NOx": {"value": 20, "hours": 4}})
    running.service.record_table(unit.later.iloc[:300].assign(AirTemp=130.0))
    for days, last in ((1, "04:59"), (7, "04:00")):
        page = running.http.get(f"/page.json?days={days}").json()
        point = {"time": f"2025-03-18T{last}:00", "provisional": ANY, "outputs": {"NOx": [ANY, "out_of_envelope"]}}
        assert (page["trend"][-1], page["limits"][0]["hours"]) == (point, 4)
        assert page["alarms_unacknowledged"] == len(page["alarms"]) > 0
