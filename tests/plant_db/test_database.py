"""Checking, copying, exporting and annotating the plant database."""

import shutil
import sqlite3
from contextlib import closing

import pandas as pd
import pytest

import pems
from pems.plant_db import export as exporting, schema
from pems.plant_db.ledger import SAMPLE_COLUMNS, Ledger
from pems.runtime import Database, Service, add_comment, verify_database


@pytest.fixture(scope="module")
def original(unit, tmp_path_factory):
    path, data = tmp_path_factory.mktemp("recorded") / "plant.db", unit.later.loc["2025-03-19"].copy()
    data.iloc[700, data.columns.get_loc("AirTemp")] = 130.0
    with Service(unit.model, unit.certificate, db=path) as service:
        service.record_table(data.drop(data.index[120:240]))
        service.settle()
    return path


@pytest.fixture
def recorded(original, db):
    return shutil.copy(original, db)


def edit(path, statement):
    with closing(sqlite3.connect(path)) as connection:
        for (trigger,) in connection.execute("SELECT name FROM sqlite_master WHERE type = 'trigger'").fetchall():
            connection.execute(f"DROP TRIGGER {trigger}")
        connection.executescript(statement)


def test_records_cannot_be_edited_by_accident(recorded):
    with closing(sqlite3.connect(recorded)) as connection:
        for statement in ("UPDATE samples SET status = 'ok'", "DELETE FROM records"):
            with pytest.raises(sqlite3.IntegrityError, match="never changed"):
                connection.execute(statement)


@pytest.mark.parametrize(
    ("statement", "code", "words"),
    [
        ("UPDATE samples SET status = 'ok' WHERE status != 'ok'", "record_changed", "sample of 2025-03-19 11:40"),
        ("UPDATE samples SET predictions = '{}' WHERE seq = 50", "record_changed", "record 50"),
        ("UPDATE samples SET time = time + 1 WHERE seq = 50", "record_changed", "record 50"),
        ("DELETE FROM samples WHERE seq IN (50, 51)", "record_removed", "Records 50 to 51"),
        ("DELETE FROM records WHERE kind = 'stopped'", "record_removed", "from the end"),
        ("UPDATE records SET body = replace(body, 'false', 'true') WHERE kind = 'hours'", "record_changed", "(hours)"),
        ("INSERT INTO records VALUES (50, 'comment', 0, 0, '{}', x'00')", "record_changed", "record 50"),
        (
            "UPDATE files SET content = x'00' WHERE length(content) = (SELECT max(length(content)) FROM files)",
            "record_changed",
            "stored model",
        ),
        ("DELETE FROM days", "index_changed", "2025-03-19"),
        ("UPDATE alarms SET acknowledged = 1", "index_changed", "alarm"),
        ("DROP TABLE samples", "database_damaged", "samples"),
    ],
)
def test_verify_names_what_was_changed(recorded, statement, code, words):
    edit(recorded, statement)
    verified = verify_database(recorded)
    assert (verified.verdict, verified.findings[0].code, verified.findings[0].severity) == ("fail", code, "error")
    assert words in verified.findings[0].message


def test_an_earlier_head_shows_a_chain_that_was_rewritten(recorded):
    head = verify_database(recorded).head
    add_comment(recorded, "2025-03-19", "2025-03-20", "Later", "A")
    assert verify_database(recorded, head).verdict == "pass"
    with closing(sqlite3.connect(recorded)) as connection:
        *row, _ = connection.execute(f"SELECT {SAMPLE_COLUMNS} FROM samples WHERE seq = 50").fetchone()
    edit(
        recorded,
        "DELETE FROM samples WHERE seq >= 50; DELETE FROM records WHERE seq >= 50; DELETE FROM alarms;"
        "UPDATE days SET pending = 1; UPDATE head SET (seq, hash) = (SELECT seq, hash FROM samples WHERE seq = 49)",
    )
    with closing(Ledger(recorded)) as ledger, ledger.writing() as writing:
        writing.samples([row[1:]])
    assert verify_database(recorded).verdict == "pass"
    assert [finding.code for finding in verify_database(recorded, head).findings] == ["head_not_found"]


def test_a_cut_file_fails_and_a_newer_one_is_refused(recorded, cli):
    assert cli("verify", recorded).code == 0
    content = recorded.read_bytes()
    edit(recorded, "PRAGMA user_version = 99")
    assert "Upgrade pems-toolkit" in cli("db", "export", recorded, "--out", "x.csv").err
    recorded.write_bytes(content[: len(content) // 2])
    assert cli("verify", recorded).code == 1


def test_a_backup_made_while_the_service_runs_can_take_over(unit, recorded, open_service, cli, tmp_path):
    with open_service() as service:
        service.record_table(unit.later.loc["2025-03-20"].iloc[:5])
        ran = cli("db", "backup", recorded, "--out", "copy.db", "--json")
        assert (ran.code, ran.json["samples"], ran.json["head"]) == (0, 1325, verify_database(recorded).head)
    assert "exists already" in cli("db", "backup", recorded, "--out", "copy.db").err
    assert [path.name for path in tmp_path.glob("*copy*")] == ["copy.db"]
    with Service(unit.model, unit.certificate, db="copy.db") as service:
        service.record_table(unit.later.loc["2025-03-20"].iloc[:9])
    assert verify_database("copy.db", ran.json["head"]).samples == 1329


def test_corrections_change_hours_and_can_be_withdrawn(recorded, cli):
    def correct(kind, start, end):
        period = ("--start", f"2025-03-19T{start}", "--end", f"2025-03-19T{end}")
        return cli("db", "correct", recorded, kind, *period, "--text", "Why", "--author", "Who", "--json").json

    database = Database(recorded)
    before, values = database.hours(), database.values()
    assert before["status"].iloc[:5].tolist() == ["ok", "ok", "no_data", "no_data", "ok"]
    first = correct("invalid", "00:00", "00:30")["id"]
    correct("unit_off", "01:00", "04:00")
    correct("maintenance", "04:20", "05:00")
    assert database.hours()["status"].iloc[:5].tolist() == ["invalidated", "ok", "unit_off", "unit_off", "ok"]
    assert database.hours()["NOx"].iloc[4] == pytest.approx(values["NOx"]["2025-03-19 04:00":"2025-03-19 04:19"].mean())
    assert database.values()["status"].equals(values["status"])
    assert len(database.operation().idle) == 3
    assert cli("db", "withdraw", recorded, first, "--text", "Wrong day", "--author", "Who").code == 0
    assert database.hours().iloc[0].equals(before.iloc[0])
    assert "No correction" in cli("db", "withdraw", recorded, first, "--text", "Again", "--author", "Who").err
    assert "Did you mean 'invalid'" in correct("invalide", "00:00", "00:30")["errors"][0]
    assert verify_database(recorded).verdict == "pass"


def test_comments_stay_text(recorded, cli):
    text, period = (
        "=1+1'); DROP TABLE samples; -- <b>é</b>",
        ("--start", "2025-03-19T10:00", "--end", "2025-03-19T11:00"),
    )
    assert cli("db", "comment", recorded, *period, "--text", text, "--author", "A", "--cause", "process").code == 0
    assert [comment.text for comment in Database(recorded).comments("2025-03-19T10:59")] == [text]
    assert Database(recorded).comments("2025-03-19T11:00") == Database(recorded).comments(end="2025-03-19T10:00") == []
    cli("db", "export", recorded, "--table", "comments", "--out", "comments.csv")
    assert pd.read_csv("comments.csv")["text"].tolist() == [f"'{text}"]
    ran = cli("db", "comment", recorded, *period, "--text", " ", "--author", "A", "--cause", "startup", "--json")
    assert (ran.code, len(ran.json["errors"])) == (2, 2)


@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_exports(unit, recorded, cli, ending, monkeypatch):
    monkeypatch.setattr(exporting, "_BLOCK", 500)
    read, rows = getattr(pd, f"read_{ending}"), {}
    for table in exporting.TABLES:
        rows[table] = cli("db", "export", recorded, "--table", table, "--out", f"{table}.{ending}", "--json").json[
            "rows"
        ]
        assert len(read(f"{table}.{ending}")) == rows[table]
    assert [rows[table] for table in ("samples", "hours", "alarms", "setups")] == [1320, 24, 2, 1]
    samples = read(f"samples.{ending}")
    assert set(samples["model_sha256"]) == {unit.model.sha256}
    assert set(samples["certificate_sha256"]) == {unit.certificate.sha256}
    assert samples["NOx (input)"].iloc[0] == unit.later.loc["2025-03-19", "NOx"].iloc[0]
    again = pems.predict(unit.model, f"samples.{ending}", certificates=unit.certificate).values
    assert again["NOx"].tolist() == pytest.approx(samples["NOx"].tolist())
    assert cli("db", "export", recorded, "--start", "2026-01-01", "--out", f"none.{ending}", "--json").json["rows"] == 0


def test_an_emptied_database_is_refused_and_a_lock_is_named(unit, open_service, db, monkeypatch):
    monkeypatch.setattr(schema, "_WAIT_SECONDS", 0.05)
    with open_service() as service:
        service.record_table(unit.later.iloc[:1])
    with closing(sqlite3.connect(db)) as browser:
        browser.execute("BEGIN IMMEDIATE")
        with pytest.raises(pems.InputError, match="Another program holds its lock"):
            pems.runtime.add_comment(db, "2025-03-18", "2025-03-19", "Text", "Who")
    db.write_bytes(b"")
    with pytest.raises(pems.InputError, match="Put the latest backup"):
        open_service()


def test_the_log_is_copied_into_the_file_while_the_service_runs(unit, open_service, db):
    with open_service() as service:
        before = db.stat().st_size
        service.record_table(unit.later.iloc[:2500])
        assert db.stat().st_size > before + 2500 * 100
