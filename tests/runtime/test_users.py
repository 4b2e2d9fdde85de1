"""Named users: what each role allows, and whose name goes on an entry."""

import csv
import io
import tomllib

import pytest

import pems
from pems.runtime.access import Access
from pems.runtime.web import sessions

PASSWORD = "correct horse é"
PERIOD = {"start": "2025-03-18T00:00", "end": "2025-03-18T00:20", "text": "Leak"}


@pytest.fixture(scope="module")
def hashed():
    return sessions.password_hash(PASSWORD)


@pytest.fixture
def with_token(tmp_path):
    def user(name, *roles):
        (tmp_path / name).write_text(f"the-token-of-user-{name}\n")
        return {"roles": roles, "token_file": tmp_path / name}

    return user


def carrying(token):
    return {"Authorization": f"Bearer {token}"}


def test_each_role_allows_its_own_requests_and_the_two_tokens_work_as_before(
    unit, start, with_token, monkeypatch, as_samples
):
    monkeypatch.setenv("PEMS_READ_TOKEN", "the-token-of-user-read")
    monkeypatch.setenv("PEMS_WRITE_TOKEN", "the-token-of-user-write")
    running = start(service={"users": {role: with_token(role, role) for role in ("view", "operate", "send")}})
    running.service.record_table(unit.later.iloc[:30])
    http = running.http
    for holder, views, operates, sends in (
        ("view", 200, 403, 403),
        ("operate", 200, 200, 403),
        ("send", 403, 403, 200),
        ("read", 200, 403, 403),
        ("write", 403, 200, 200),
        ("nobody", 401, 401, 401),
    ):
        headers = carrying(f"the-token-of-user-{holder}")
        for path in ("/page.json", "/v1/export", "/past/log.json?start=2025-03-18&end=2025-03-19", "/v1/forecast"):
            assert http.get(path, headers=headers).status_code == views, (holder, path)
        assert http.post("/v1/comments", json=PERIOD | {"author": "operate"}, headers=headers).status_code == operates
        sample = {"samples": as_samples(unit.later.iloc[30:31])}
        assert http.post("/v1/samples", json=sample, headers=headers).status_code == sends
    authors = [comment.author for comment in running.service.database.comments()]
    assert authors == ["operate", "Write token (for operate)"]
    assert all(http.get(path).status_code == 200 for path in ("/", "/charts.js", "/uplot/LICENSE", "/v1/session"))


def test_a_person_signs_in_and_every_entry_has_their_name(unit, start, hashed, db, caplog):
    running = start(service={"users": {"Shift B": {"roles": "operate", "password_hash": hashed}}})
    running.service.record_table(unit.later.iloc[:30].assign(AirTemp=130.0))
    http, database = running.http, running.service.database
    assert http.post("/v1/session", json={"name": "Shift B", "password": PASSWORD[:-1]}).status_code == 401
    assert http.post("/v1/session", json={"name": "Shift C", "password": PASSWORD}).status_code == 401
    token = http.post("/v1/session", json={"name": "shift b ", "password": PASSWORD}).json()["token"]
    http.headers.update(carrying(token))

    correction = http.post("/v1/corrections", json=PERIOD | {"kind": "invalid"}).json()["id"]
    assert database.corrections()[0].author == "Shift B"
    assert http.post(f"/v1/corrections/{correction}/withdraw", json={"text": "Wrong day"}).status_code == 200
    assert not database.corrections()
    alarm = running.alarms("out_of_envelope")[0].id
    answer = http.post(f"/v1/alarms/{alarm}/acknowledge", json={"author": "Shift C"}).json()
    assert answer["acknowledged_by"] == "Shift B (for Shift C)"

    http.post("/v1/session/end")
    assert http.get("/v1/status").status_code == 401
    stored = db.read_bytes() + db.with_name("plant.db-wal").read_bytes() + caplog.text.encode()
    assert not any(secret.encode() in stored for secret in (token, hashed, PASSWORD))


def test_wrong_passwords_bring_a_pause_and_an_idle_session_ends(hashed, monkeypatch):
    users = pems.load_settings(service={"users": {"A": {"roles": "view", "password_hash": hashed}}}).service.users
    known = sessions.Sessions()
    monkeypatch.setattr(sessions, "_TRIES", 2)
    for _ in range(2):
        with pytest.raises(sessions.WrongPassword):
            known.begin("A", "not the password", users)
    with pytest.raises(sessions.Busy):
        known.begin("A", PASSWORD, users)
    monkeypatch.setattr(sessions, "_PAUSE_SECONDS", 0)
    token = known.begin("A", PASSWORD, users)[1].encode()
    assert known.user_of(token, users) == "A"
    monkeypatch.setattr(sessions, "_IDLE_SECONDS", -1)
    assert known.user_of(token, users) is None


def test_the_command_makes_a_user_who_is_let_in_and_shut_out_without_a_restart(cli, start, tmp_path, monkeypatch):
    monkeypatch.setenv("PEMS_READ_TOKEN", "a-read-token-for-tests")
    monkeypatch.setenv("PEMS_WRITE_TOKEN", "a-write-token-for-tests")
    (config := tmp_path / "unit.toml").write_text("")
    http = start(config=config).http

    def settle(text):
        config.write_text(text, "utf-8")
        return http.post("/v1/reload", headers=carrying("a-write-token-for-tests")).status_code

    monkeypatch.setattr("sys.stdin", io.StringIO(f"{PASSWORD}\nshort\n"))
    lines = cli("user", 'Shift "B"', "--role", "view").out
    assert tomllib.loads(lines)["service"]["users"]['Shift "B"']["roles"] == ["view"]
    assert "10 or more" in cli("user", "A").err
    assert settle(lines) == 200
    session = carrying(http.post("/v1/session", json={"name": 'Shift "B"', "password": PASSWORD}).json()["token"])
    assert settle(lines.replace("view", "admin")) == 422
    assert http.get("/v1/status", headers=session).status_code == 200
    assert settle("") == 200
    assert http.get("/v1/status", headers=session).status_code == 401


def test_users_that_could_be_confused_are_refused(with_token):
    for users, words in (
        ({"A": {"roles": "view"}}, "needs a password_hash"),
        ({"A": {"roles": "view", "password_hash": "a plain password"}}, "pems user"),
        ({"A (for B)": with_token("A", "view")}, "no brackets"),
        ({"A": with_token("A", "view"), "a": with_token("b", "view")}, "only in their case"),
        ({"A": with_token("A", "view"), "B": with_token("A", "send")}, "are the same"),
    ):
        with pytest.raises(pems.InputError, match=words) as refusal:
            Access(pems.load_settings(service={"users": users}).service)
        assert "a plain password" not in str(refusal.value)


def test_samples_are_superseded_withdrawn_and_backfilled_under_the_senders_name(unit, start, with_token, as_samples):
    users = {"feed": with_token("feed", "send"), "engineer": with_token("engineer", "send", "operate")}
    running, good = start(service={"users": users}), as_samples(unit.later.iloc[:5])

    def post(user, path="", **body):
        return running.http.post(f"/v1/samples{path}", json=body, headers=carrying(f"the-token-of-user-{user}"))

    def shown(path):
        return running.http.get(path, headers=carrying("the-token-of-user-engineer"))

    assert post("feed", samples=[sample | {"values": {"Wrong": 1}} for sample in good]).status_code == 200
    assert post("feed", samples=good).status_code == 409
    assert post("feed", samples=good, supersede={"text": "Tags"}).status_code == 403
    for unexplained in (True, {}, {"text": " "}):
        assert post("engineer", samples=good, supersede=unexplained).status_code == 422
    replaced = post("engineer", samples=good, supersede={"text": "=Wrong tags"}).json()["results"]
    assert {result["status"] for result in replaced} == {"ok"}

    stray = [good[0] | {"timestamp": "2000-01-01T00:00:00"}]
    assert [post("feed", samples=stray, backfill=given).status_code for given in (False, "no", True)] == [422, 422, 200]
    period = {"start": "2000-01-01", "end": "2000-01-02", "text": "Wrong clock"}
    assert post("feed", "/withdraw", **period).status_code == 403
    assert post("engineer", "/withdraw", **period).json()["samples"] == 1
    assert len(shown("/v1/samples").json()["results"]) == 5

    former = list(csv.DictReader(io.StringIO(shown("/v1/export?table=former_samples").text)))
    assert {(row["source"], row["action"], row["author"], row["text"]) for row in former} == {
        ("http", "superseded", "engineer", "'=Wrong tags"),
        ("backfill by feed", "withdrawn", "engineer", "Wrong clock"),
    }
    (entry,) = shown("/past/log.json?start=2025-03-18&end=2025-03-19").json()["amendments"]
    assert (entry["kind"], entry["count"], entry["author"]) == ("samples_superseded", 5, "engineer")


def test_health_means_that_samples_are_recorded_and_tells_why_not_only_to_a_viewer(
    unit, start, with_token, as_samples, eventually
):
    users = {"A": with_token("A", "view", "send")}
    http, known = start(service={"users": users, "silent_after": "1s"}).http, carrying("the-token-of-user-A")
    eventually(lambda: http.get("/healthz").status_code == 503)
    assert http.post("/v1/samples", json={"samples": [{"timestamp": "never"}]}, headers=known).status_code == 422
    assert http.get("/healthz").json() == {"status": "failing", "recording": False, "upkeep": True, "model": True}
    assert "No sample has arrived" in http.get("/healthz", headers=known).json()["reason"]
    rows = iter(as_samples(unit.later.iloc[:100]))
    eventually(
        lambda: (
            http.post("/v1/samples", json={"samples": [next(rows)]}, headers=known) and http.get("/healthz").is_success
        )
    )
