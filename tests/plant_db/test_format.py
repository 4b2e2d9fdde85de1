"""Every release must read, verify and carry on a database of each version.

The version 1 file has two simulated days at 15 minutes, with an excursion, a frozen sensor, a gap that a correction
explains, and an acknowledged alarm. To keep it small, its copies of the model and certificate are placeholders.
The version 2 file is that one upgraded, with its last two hours withdrawn, a spot check and a pinned namespace.
The version 3 file is that one upgraded, with a withdrawn comment, a note on an active alarm, and an outage.
"""

import hashlib
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import pems
from pems.runtime import Database, Service, verify_database

HEAD = "26bba067d7d2962b04ff906b43672c98bbc73f53844c235736718824d242e390"
HEAD_2 = "de44c96b74175da0134e5f2e071486066883d0ddffba223d4a11de5389d0effd"
HEAD_3 = "417be3cf4e0de6b907ffc3756b0cea6b502ae05bf3a673ea7b80c0a01b46b254"
FORMATS = Path(__file__).parents[1] / "formats"


@pytest.fixture
def version_1(db):
    return shutil.copy(FORMATS / "plant-v1.db", db)


def test_the_chain_is_as_the_manual_describes_it(version_1):
    with closing(sqlite3.connect(version_1)) as connection:
        rows = [row for table in ("samples", "records") for row in connection.execute(f"SELECT * FROM {table}")]
    link = bytes(32)
    for *fields, stored in sorted(rows):
        link = hashlib.sha256(link + "\x1f".join(map(str, fields)).encode()).digest()
        assert link == stored
    assert link.hex() == HEAD == verify_database(version_1).head


def test_it_reads(version_1):
    database = Database(version_1)
    hours, values = database.hours(), database.values()
    assert hours.index[0].isoformat() == "2025-04-16T00:00:00-06:00"
    assert hours["status"].iloc[[0, 5, 10, 24]].tolist() == ["ok", "out_of_envelope", "unit_off", "sensor_fault"]
    assert hours["NOx"].iloc[0] == pytest.approx(values["NOx"].iloc[:4].mean())
    assert (len(values), values["quality_assured"].sum()) == (184, 87)
    assert (database.site.unit, database.outputs["NOx"].units, database.limits["NOx"].hours) == ("Boiler 1", "ppm", 4)
    assert [comment.cause for comment in database.comments()] == ["monitor_malfunction"]
    assert database.alarms()[0].acknowledged_by == "Shift A"
    assert database.sensors().query("check == 'frozen'")["sensor"].tolist() == ["Humidity"]
    assert len(database.averages().excess) == 2


def test_a_service_carries_on_in_it(unit, version_1):
    with Service(unit.model, unit.certificate, pems.load_settings(data={"clock": "-06:00"}), db=version_1) as service:
        service.record_table(unit.later.loc["2025-03-19"].shift(60, freq="D"))
        service.settle()
        assert service.database.hours("2025-05-18")["valid"].all()
    assert verify_database(version_1, HEAD).verdict == "pass"


def schema(path):
    with closing(sqlite3.connect(path)) as connection:
        tables = sorted(connection.execute("SELECT name, sql FROM sqlite_master WHERE sql NOT NULL"))
        return connection.execute("PRAGMA user_version").fetchone()[0], tables


def test_reading_leaves_version_1_as_it_is_and_writing_upgrades_it_whole(version_1, tmp_path):
    before = Database(version_1).values()
    assert pems.runtime.export_table(version_1, tmp_path / "former.csv", "former_samples") == 0
    assert schema(version_1)[0] == 1
    pems.runtime.add_comment(version_1, "2025-04-16", "2025-04-17", "After the upgrade", "Shift A")
    assert schema(version_1) == schema(shutil.copy(FORMATS / "plant-v3.db", tmp_path))
    assert Database(version_1).values().equals(before)
    assert verify_database(version_1, HEAD).verdict == "pass"


def test_version_2_reads_verifies_and_carries_on(unit, db, open_service):
    shutil.copy(FORMATS / "plant-v2.db", db)
    assert (verify_database(db, HEAD).verdict, verify_database(db).head) == ("pass", HEAD_2)
    assert (len(Database(db).values()), Database(db).spot_checks()[0].reading) == (184 - 8, 80.2)
    with open_service(data={"clock": "-06:00"}) as service:
        assert service.record([{"timestamp": "2025-05-18T00:00", "values": unit.later.iloc[0].to_dict()}])
    assert verify_database(db, HEAD_2).verdict == "pass"


def test_version_3_reads_and_verifies(db):
    database = Database(shutil.copy(FORMATS / "plant-v3.db", db))
    assert (verify_database(db, HEAD_2).verdict, verify_database(db).head) == ("pass", HEAD_3)
    assert [(entry.text, entry.withdrawn_by) for entry in database.entries() if entry.withdrawn] == [("Typo", "B")]
    assert [comment.text for comment in database.comments()][1:] == ["Cable cut"]
    assert database.hours("2025-04-18", "2025-04-19")["status"].value_counts()["unit_off"] == 6
