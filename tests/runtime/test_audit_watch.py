from datetime import datetime

import pandas as pd
from playwright.sync_api import expect

import pems
from pems.plant_db.times import host_clock
from pems.settings import updated


def test_readings_that_point_to_a_failure_raise_an_alarm_until_they_are_withdrawn(
    unit, start, tmp_path, monkeypatch, eventually, page
):
    settings = updated(unit.settings, {"qa": {"history": tmp_path / "qa.json"}})
    pems.record_certificate(unit.certificate, settings)
    monkeypatch.setattr(host_clock, "now", lambda: int(datetime(2025, 5, 2).timestamp()) * 10**6)
    running = start(qa={"history": tmp_path / "qa.json"})

    page.goto(running.url)
    expect(page.locator("#audits .pill.good")).to_be_visible()
    assert not running.alarms("audit_trend")
    times = pd.date_range("2025-05-01 08:00", periods=6, freq="30min")
    pems.record_readings(pd.DataFrame({"time": times, "rm": [40, 41, 42] * 2, "pems": [48, 49.5, 50] * 2}), settings)
    (alarm,) = eventually(lambda: running.alarms("audit_trend"))
    assert (alarm.subject, alarm.priority) == ("NOx", "medium")
    page.reload()
    expect(page.locator("#audits")).to_contain_text("point towards a failed audit")
    expect(page.locator("#audits svg g.readings title")).to_contain_text("2025-05-01: +19.9 %")  # 147.5 / 123
    pems.withdraw(2, "Another unit's readings", settings)
    eventually(lambda: running.alarms("audit_trend")[0].ended)
