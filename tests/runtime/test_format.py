"""Every release must read, verify and carry on a version 1 database.

The file has two simulated days at 15 minutes, with an excursion, a frozen sensor, a gap that a correction
explains, and an acknowledged alarm. To keep it small, its copies of the model and certificate are placeholders.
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


@pytest.fixture
def version_1(db):
    return shutil.copy(Path(__file__).parents[1] / "formats" / "plant-v1.db", db)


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
