"""A new model, certificate, spot check or audit, while the service runs."""

import shutil
import threading
from datetime import datetime, timedelta

import pandas as pd
import pytest

import pems
from pems.compliance.qa.entries import record_certificate, record_change, record_test
from pems.modelfile import model as model_module
from pems.runtime import Service, verify_database
from pems.runtime.upkeep import Upkeep


def statuses(service):
    values = service.database.values()
    return values["status"][values["status"] != "unit_off"]


def ticks(upkeep):
    for _ in range(2):
        upkeep.notice_files()


def test_a_new_model_file_is_put_in_under_load_and_each_sample_keeps_the_model_of_its_time(
    unit, other_model, start, tmp_path, as_samples, eventually
):
    path, data, done = shutil.copy(unit.model_file, tmp_path), unit.later.loc["2025-03-19"], threading.Event()
    running, sent = start(model=path, certificates=None), []

    def send():
        for sample in as_samples(data.iloc[1:-1]):
            sent.append(running.post([sample]).status_code)
            if done.wait(0.03):
                return

    sender = threading.Thread(target=send)
    sender.start()
    eventually(lambda: sent)
    other_model.save(path)
    eventually(lambda: running.service.monitor.model.sha256 == other_model.sha256)
    done.set()
    sender.join()
    assert set(sent) == {200}
    assert running.post(as_samples(data)).status_code == 200
    running.service.settle()

    database = running.service.database
    change = database.setups().iloc[-1]
    assert (change["changed"], change["model_sha256"]) == ("model", other_model.sha256)
    old, new = (pems.predict(model, data).values["NOx"] for model in (unit.model, other_model))
    assert 1 < (data.index < change["from"]).sum() <= len(sent) + 1
    assert database.values()["NOx"].tolist() == old.where(data.index < change["from"], new).tolist()
    assert verify_database(database.path).verdict == "pass"


def test_files_that_do_not_match_leave_the_earlier_ones_in_force(unit, other_model, db, tmp_path):
    path = shutil.copy(unit.model_file, tmp_path)
    with Service(path, unit.certificate_file, db=db) as service:
        upkeep = Upkeep(service)
        other_model.save(path)
        ticks(upkeep)
        assert service.monitor.model.sha256 == unit.model.sha256
        (alarm,) = service.database.alarms()
        assert (alarm.kind, "is for another model" in alarm.message) == ("reload_failed", True)
        unit.model.save(path)
        ticks(upkeep)
        assert service.database.alarms()[0].ended


def test_a_certificate_named_later_in_the_settings_counts_from_its_own_date(unit, start, tmp_path, as_samples):
    (config := tmp_path / "unit.toml").write_text("")
    running, data = start(certificates=None, config=config), pd.concat([unit.test_day, unit.later.iloc[:1440]])
    running.post(as_samples(data))
    running.service.settle()
    assert "ok" not in set(statuses(running.service))
    shutil.copy(unit.certificate_file, tmp_path)
    config.write_text('[service]\ncertificates = ["certificate.json"]\n')
    running.http.post("/v1/reload").raise_for_status()
    running.service.settle()
    expected, values = (
        pems.predict(unit.model, data, certificates=unit.certificate).values,
        running.service.database.values(),
    )
    assert values[["NOx", "status"]].to_numpy().tolist() == expected[["NOx", "status"]].to_numpy().tolist()
    assert running.service.database.setups()["certificate_sha256"].tolist() == ["", unit.certificate.sha256]


def test_leaving_a_certificate_out_changes_no_earlier_day(unit, open_service):
    with open_service() as service:
        service.record_table(unit.later.loc["2025-03-19"].iloc[1:])
    with open_service(certificates=None) as service:
        service.record_table(unit.later["2025-03-19":])
        service.settle()
        by_day = statuses(service).groupby(lambda time: time.day).agg(set)
    assert by_day.tolist() == [{"ok"}, {"uncertified"}]


def test_a_spot_check_entered_later_voids_its_day(unit, open_service):
    check = {"day": "2025-03-19", "sensor": "Air", "reading": 110, "reference": 100, "tolerance": 1}
    with open_service() as service:
        service.record_table(unit.later["2025-03-19":])
        service.settle()
        service.install(unit.model, unit.certificate, pems.load_settings(sensors={"spot_checks": [check]}))
        service.settle()
        assert set(statuses(service)["2025-03-19"]) == {"sensor_fault"}


def test_the_qa_history_a_failed_audit_what_falls_due_and_a_damaged_file(unit, db, tmp_path):
    settings = pems.settings.updated(unit.settings, {"qa": {"history": tmp_path / "qa.json"}})
    record_certificate(unit.certificate, settings)
    data, starts = unit.later["2025-03-19":], [datetime(2025, 3, 19, 10 + n) for n in range(3)]
    runs = pd.DataFrame(
        {"run": [1, 2, 3], "start": starts, "end": [s + timedelta(minutes=30) for s in starts], "rm": 90}
    )
    with Service(unit.model, None, settings, db=db) as service:
        upkeep = Upkeep(service)
        service.record_table(data.iloc[:-1])
        service.settle()
        assert set(statuses(service)) == {"ok"}
        upkeep.check_calendar()
        upkeep.check_calendar()
        overdue = [alarm.subject for alarm in service.database.alarms() if alarm.kind == "qa_overdue"]
        assert len(overdue) == len(set(overdue)) > 0

        record_test(pems.raa(runs, settings, model=unit.model, data=data))
        ticks(upkeep)
        service.settle()
        expected = pems.predict(unit.model, data.iloc[:-1], settings).values["status"]
        assert service.database.values()["status"].tolist() == expected.tolist()
        assert (expected.iloc[0], expected.iloc[-1]) == ("ok", "uncertified")

        (tmp_path / "qa.json").write_text("{")
        ticks(upkeep)
        (late,) = service.record([{"timestamp": "2025-03-19T01:00:30", "values": data.iloc[60].to_dict()}])
        assert (late.status, "QA history cannot be read" in late.reason) == ("uncertified", True)
    with pytest.raises(pems.InputError, match="Give that history"):
        Service(unit.model, unit.certificate, db=db)


def test_an_outage_recorded_late_lifts_an_overdue_audit(unit, db, tmp_path):
    settings = pems.settings.updated(unit.settings, {"qa": {"history": tmp_path / "qa.json"}})
    record_certificate(unit.certificate, settings)
    with Service(unit.model, None, settings, db=db) as service:
        service.record_table(unit.later.loc["2025-03-18"].iloc[:120])
        service.record_table(unit.later.loc["2025-03-19"].shift(110, freq="D"))
        service.settle()
        assert set(statuses(service)["2025-07-07"]) == {"uncertified"}
    record_change("outage", "2025-03-19", settings, until="2025-07-07")
    with Service(unit.model, None, settings, db=db) as service:
        service.settle()
        assert set(statuses(service)["2025-07-07"]) == {"ok"}


def test_while_the_known_answers_are_wrong_nothing_is_ok(unit, open_service, monkeypatch):
    day, run_graph = unit.later.loc["2025-03-19"], model_module.run_graph
    with open_service() as service:
        with monkeypatch.context() as broken:
            broken.setattr(model_module, "run_graph", lambda *arguments: 1.01 * run_graph(*arguments))
            Upkeep(service).check_known_answers()
            service.record_table(day)
            service.settle()
            assert set(statuses(service)) == {"uncertified"}
        Upkeep(service).check_known_answers()
        service.settle()
        expected = pems.predict(unit.model, day, certificates=unit.certificate).values
        assert service.database.values()["NOx"].tolist() == expected["NOx"].tolist()
        assert [bool(alarm.ended) for alarm in service.database.alarms() if alarm.kind == "known_answers"] == [True]
