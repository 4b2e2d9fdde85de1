"""Superseding and withdrawing samples, and refusing one with an implausible date."""

import shutil
import sqlite3
from contextlib import closing

import pandas as pd
import pytest

import pems
from pems.runtime import Reason, backup_database, verify_database

WHY = Reason("The gateway sent other tags", "Shift A")


@pytest.fixture
def day(unit):
    return unit.later.loc["2025-03-19", list(unit.model.inputs)].iloc[:360]


def test_a_backfill_supersedes_samples_that_had_the_wrong_tags(unit, day, open_service, cli, db):
    with open_service() as service:
        service.record_table(day.iloc[:240])
        service.record_table(day.iloc[240:].add_prefix("B2."))
        service.settle()
        assert service.database.hours()["valid"].tolist() == [True] * 4 + [False] * 2
        with pytest.raises(pems.InputError, match='add "supersede"'):
            service.record_table(day)
        with pytest.raises(pems.InputError, match="author"):
            service.record_table(day, supersede=Reason("Why", " "))
        for _ in range(2):
            service.record_table(day, supersede=WHY)
        assert service.database.hours()["provisional"].all()
        service.settle()
        expected = pems.predict(unit.model, day, certificates=unit.certificate).values[["NOx", "status"]]
        assert service.database.values()[["NOx", "status"]].to_numpy().tolist() == expected.to_numpy().tolist()
        assert "samples_amended" in [finding.code for finding in service.database.averages().findings]
    cli("db", "export", db, "--table", "former_samples", "--out", "former.csv")
    former = pd.read_csv("former.csv")
    assert former[["action", "text", "author", "status"]].value_counts().to_dict() == {
        ("superseded", *WHY, "missing_input"): 120
    }
    assert verify_database(db).verdict == "pass"


def test_a_stray_date_needs_a_declared_backfill_and_can_be_withdrawn(day, open_service, cli, db):
    stray = day.iloc[:1].set_axis(pd.DatetimeIndex(["2023-01-01"]))
    with open_service() as service:
        with pytest.raises(pems.InputError, match="808 days before the rest"):
            service.record_table(pd.concat([stray, day]))
        service.record_table(day)
        service.settle()
        before, head = service.database.hours(), verify_database(db).head
        with pytest.raises(pems.InputError, match='"backfill": true'):
            service.record_table(stray)
        service.record_table(stray, backfill=True)
        service.settle()
        assert len(service.database.hours()) > 800 * 24
        command = ("db", "withdraw-samples", db, "--start", "2023-01-01", "--end", "2023-01-02", "--json")
        command += ("--text", "The clock was reset", "--author", "Shift A")
        assert cli(*command).json["samples"] == 1
        assert cli(*command).json["samples"] == 1  # sent twice, and done once
        service.settle()
        assert service.database.hours().equals(before)
        assert service.database.sensors("2023-01-01", "2023-01-02").empty
    assert verify_database(db, head).verdict == "pass"


def test_a_stray_date_that_comes_first_is_told_of(day, open_service):
    with open_service() as service:
        service.record_table(day.iloc[:1].set_axis(pd.DatetimeIndex(["2000-01-01"])))
        service.record_table(day.iloc[:2])
        (alarm,) = [alarm for alarm in service.database.alarms() if alarm.kind == "long_gap"]
        assert "between 2000-01-01" in alarm.message


def test_a_restore_does_not_bring_wrong_samples_back(day, open_service, db, tmp_path):
    with open_service() as service:
        service.record_table(day.iloc[:9])
        backup_database(db, tmp_path / "backup.db")
        service.withdraw(day.index[0], day.index[2], *WHY)
        service.record_table(day.iloc[7:12].assign(Air=75.0), supersede=WHY)
    for suffix in ("-wal", "-shm"):
        db.with_name(db.name + suffix).unlink(missing_ok=True)
    shutil.copy(tmp_path / "backup.db", db)
    for _ in range(2):
        with open_service() as service:
            service.record_table(day.iloc[7:12].assign(Air=75.0))
            assert service.database.inputs().index.tolist() == day.index[2:12].tolist()
    assert verify_database(db).verdict == "pass"


@pytest.mark.parametrize("restored", [False, True])
def test_withdrawn_samples_that_are_sent_again_stay_out(day, open_service, db, tmp_path, restored):
    with open_service() as service:
        service.record_table(day.iloc[:3])
        backup_database(db, tmp_path / "backup.db")
        service.record_table(day.iloc[3:9])
        service.withdraw(day.index[2], day.index[9], *WHY)
    if restored:
        for suffix in ("-wal", "-shm"):
            db.with_name(db.name + suffix).unlink(missing_ok=True)
        shutil.copy(tmp_path / "backup.db", db)
    with open_service() as service:
        (result,) = service.record([{"timestamp": day.index[8], "values": day.iloc[8].to_dict()}])
        assert (result.status, result.predictions["NOx"]) == ("missing_input", None)
        assert "withdrawn by Shift A" in result.reason
        service.record_table(day.iloc[:10])
        service.record_table(day.iloc[[4]].assign(Air=75.0))
        service.record_table(day.iloc[[6]], supersede=Reason("It was right", "Shift B"))
        assert service.database.inputs().index.tolist() == day.index[[0, 1, 4, 6, 9]].tolist()
        assert [comment.author for comment in service.database.comments()] == ["Shift B"]
    assert verify_database(db).verdict == "pass"


def test_the_periodic_report_says_what_the_database_knows(unit, day, open_service, db):
    with open_service(limits={"NOx": {"value": 20}}) as service:
        service.record_table(day.drop(day.index[180:240]))
        service.withdraw(day.index[60], day.index[120], *WHY)
        with service.writing() as writing:
            lost = service.recorder.clock.period(day.index[180], day.index[240])
            service.alarms.past(writing, "source_lost:dcs", "No inputs come from dcs.", *lost)
    with open_service(limits={"NOx": {"value": 90}}) as service:
        service.settle()
    report = pems.periodic_report(db=db)
    assert [(e.start.hour, e.cause, e.reason) for e in report.limits["NOx"].downtime.episodes] == [
        (1, "other_known", f"withdrawn by Shift A: {WHY.text}"),
        (3, "monitor_malfunction", "No inputs come from dcs"),
        (6, "unknown", None),
    ]
    findings = {finding.code: finding.message for finding in report.findings}
    assert "the limit NOx at 20" in findings["limit_changed"] and "Shift A" in findings["samples_amended"]
    assert [certificate.sha256 for certificate in report.certificates] == [unit.certificate.sha256]


def test_verify_finds_a_sample_that_was_set_aside_with_no_record(day, open_service, db):
    with open_service() as service:
        service.record_table(day.iloc[:9])
    with closing(sqlite3.connect(db)) as connection:
        with pytest.raises(sqlite3.IntegrityError, match="never changed"):
            connection.execute("DELETE FROM samples")
        connection.executescript(
            "INSERT INTO former_samples SELECT *, 1 FROM samples WHERE seq = 8; DELETE FROM samples WHERE seq = 8"
        )
    assert "Record 8, a sample, was set aside" in verify_database(db).findings[0].message
