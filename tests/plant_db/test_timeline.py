"""Each period keeps its own model, certificates and settings, whatever is entered or restored later."""

import shutil
from datetime import datetime, timedelta

import pandas as pd
import pytest

import pems
from pems.compliance.qa.entries import record_certificate, record_test
from pems.runtime import add_correction, backup_database, verify_database

FAILED = {"day": "2025-03-19", "sensor": "Air", "reading": 110, "reference": 100, "tolerance": 1}
PASSED = {"day": "2025-03-18", "sensor": "Humidity", "reading": 50, "reference": 50, "tolerance": 2}


@pytest.fixture(scope="module")
def days(unit):
    """Four hours of each of three days."""
    return [unit.later.loc[f"2025-03-{day}"].iloc[:240] for day in (18, 19, 20)]


@pytest.fixture(scope="module")
def other_model(unit):
    return pems.train(unit.training.iloc[::10], pems.settings.updated(unit.settings, {"model": {"family": "linear"}}))


def by_day(service):
    service.settle()
    return service.database.values()["status"].groupby(lambda time: time.day).agg(set).tolist()


@pytest.mark.parametrize("later", [{}, {"reconciliation_approval": "Letter of 1 April"}])
@pytest.mark.parametrize("entered", ["in the settings", "through the service"])
def test_a_check_dated_earlier_does_not_take_todays_settings_back(open_service, days, later, entered):
    with open_service(sensors={"spot_checks": [FAILED]}) as service:
        service.record_table(pd.concat(days))
        before = by_day(service)
        assert before[:2] == [{"ok"}, {"sensor_fault"}]
    with open_service(sensors=later | {"spot_checks": [PASSED] * (entered == "in the settings")}) as service:
        if entered == "through the service":
            service.add_spot_check(**PASSED, author="Shift A")
        assert by_day(service) == before


def test_a_failed_check_entered_through_the_service_reaches_an_earlier_model_and_stays(open_service, other_model, days):
    with open_service() as service:
        service.record_table(pd.concat(days[:2]))
    with open_service(None, other_model) as service:
        service.record_table(days[2])
        service.add_spot_check(**FAILED, author="Shift A")
    with open_service(None, other_model) as service:
        assert by_day(service) == [{"ok"}, {"sensor_fault"}, {"sensor_fault"}]
        assert [(check.passed, check.author) for check in service.database.spot_checks()] == [(False, "Shift A")]


def test_a_certificate_goes_back_alone(open_service, days):
    with open_service(certificates=None, sensors={"spot_checks": [FAILED]}) as service:
        service.record_table(pd.concat(days[:2]))
        assert by_day(service) == [{"uncertified"}, {"sensor_fault"}]
    with open_service() as service:
        assert by_day(service) == [{"ok"}, {"sensor_fault"}]


def test_an_older_copy_of_the_qa_history_cannot_undo_a_failed_audit(unit, open_service, tmp_path):
    qa = {"history": tmp_path / "qa.json"}
    settings, starts = pems.settings.updated(unit.settings, {"qa": qa}), [datetime(2025, 3, 19, n) for n in (1, 2, 3)]
    record_certificate(unit.certificate, settings)
    older = qa["history"].read_bytes()
    runs = pd.DataFrame(
        {"run": [1, 2, 3], "start": starts, "end": [s + timedelta(minutes=30) for s in starts], "rm": 90}
    )
    record_test(pems.raa(runs, settings, model=unit.model, data=unit.later.loc["2025-03-19"]))
    open_service(certificates=None, qa=qa).close()
    qa["history"].write_bytes(older)
    with pytest.raises(pems.InputError, match="which failed, so it is an older copy"):
        open_service(certificates=None, qa=qa)


@pytest.fixture
def restored(open_service, other_model, days, db, tmp_path):
    """A backup after the first day is put back. The model had changed after the second. Gives the values lost."""
    with open_service() as service:
        service.record_table(days[0])
        backup_database(db, tmp_path / "backup.db")
        service.record_table(days[1])
        add_correction(db, "invalid", "2025-03-19T01:00", "2025-03-19T02:00", "A blocked line", "Shift A")
    with open_service(None, other_model) as service:
        service.record_table(days[2])
        service.settle()
        lost = service.database.values()[["NOx", "status", "provisional"]]
    for suffix in ("-wal", "-shm"):
        db.with_name(db.name + suffix).unlink(missing_ok=True)
    shutil.copy(tmp_path / "backup.db", db)
    return lost


def test_after_a_restore_each_day_has_the_model_of_its_time(restored, open_service, other_model, days, db):
    with open_service(None, other_model) as service:
        service.record_table(pd.concat(days))
        service.settle()
        assert service.database.values()[restored.columns].equals(restored)
        assert [correction.text for correction in service.database.corrections()] == ["A blocked line"]
    assert verify_database(db).verdict == "pass"


def test_on_another_computer_the_days_wait_for_the_date_of_the_change(
    restored, open_service, other_model, days, db, cli
):
    db.with_name(f"{db.name}-entries").unlink()
    with open_service(None, other_model) as service:
        service.record_table(pd.concat(days))
        service.settle()
        assert not service.database.values()["quality_assured"]["2025-03-19":].any()
        command = ("db", "confirm-change", db, "--text", "Work order 12", "--author", "Shift A", "--at")
        assert cli(*command, "2025-03-01").code == 2
        assert cli(*command, "2025-03-20").code == 0
        service.settle()
        assert service.database.values()[restored.columns].equals(restored)
        assert [bool(a.ended) for a in service.database.alarms() if a.kind == "change_unconfirmed"] == [True]
    assert verify_database(db).verdict == "pass"
