"""The page, its CSV, the API, the metrics and the report give the same hours, whatever has happened to the record."""

import io
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from prometheus_client.parser import text_string_to_metric_families

import pems
from pems.plant_db.times import host_clock
from pems.settings import updated
from tests.compliance.qa.making import runs_table

ZONE = "America/Chicago"
LIMITS = {"NOx": {"value": 60}}
HOUR = timedelta(hours=1)


def views(running, first, last):
    """Each view's hours as (start, status, cause, sensor), and its operating hours and downtime."""
    period = {"start": first, "end": str(pd.Timestamp(last).date() + timedelta(days=1))}
    past = running.http.get("/past/hours.json", params=period).json()
    api = running.http.get("/v1/hours", params=period).json()["hours"]
    csv = pd.read_csv(io.StringIO(running.http.get("/v1/export", params=period).text), keep_default_na=False)
    report = pems.periodic_report(running.service.monitor.settings, (first, last), db=running.service.path)
    table, own, nox = report.averages.hours, past["hours"]["outputs"]["NOx"], report.limits["NOx"]

    def seconds(times):
        return pd.to_datetime(list(times), utc=True).as_unit("s").asi8.tolist()

    hours = [
        list(zip(past["hours"]["t"], own["status"], own["cause"], own["sensor"], strict=True)),
        [(*seconds([h["timestamp"]]), h["status"], h["cause"] or "", h["sensor"] or "") for h in api],
        list(zip(seconds(csv["timestamp"]), csv["status"], csv["cause"], csv["sensor"], strict=True)),
        list(zip(seconds(table.index), table["status"], table["cause"], table["sensor"], strict=True)),
    ]
    assert hours[0] == hours[1] == hours[2] == hours[3]
    lost = csv[~csv["status"].isin(["ok", "unit_off"])]
    assert past["downtime"]["NOx"]["by_cause"] == nox.downtime.by_cause
    assert (nox.operating_hours, nox.downtime.hours) == pytest.approx(
        (csv["operating_minutes"].sum() / 60, lost["operating_minutes"].sum() / 60)
    )
    return table, nox, report


@pytest.mark.parametrize("seed", range(4))
def test_every_view_agrees_over_gaps_outages_corrections_a_clock_change_and_the_hour_under_way(
    unit, start, tmp_path, monkeypatch, other_model, seed
):
    rng, history = np.random.default_rng(seed), tmp_path / "qa.json"
    begins = pd.Timestamp("2025-11-01", tz=ZONE) + timedelta(minutes=5 * int(rng.integers(100)))
    data = unit.later[list(unit.model.inputs)].iloc[:3600:5].copy()
    data.index = pd.date_range(begins, periods=len(data), freq="5min")
    now = data.index[-1] + timedelta(hours=5 * (seed % 2), minutes=1)
    monkeypatch.setattr(host_clock, "now", lambda: now.value // 1000)
    whole = pd.date_range(begins.ceil("h"), periods=50, freq="h")
    gap, outage, null, invalid = whole[2 + 10 * rng.permutation(4) + rng.integers(5, size=4)]
    data.loc[null : null + 3 * HOUR - timedelta(seconds=1), "Steam"] = np.nan
    for first in (gap, outage):
        data = data[(data.index < first) | (data.index >= first + 3 * HOUR)]
    settings = pems.load_settings(qa={"history": history})
    pems.record_change("outage", outage.to_pydatetime(), settings, until=(outage + 3 * HOUR).to_pydatetime())
    running = start(qa={"history": history}, limits=LIMITS, data={"clock": ZONE}, service={"interval": "5min"})
    half = len(data) // 2
    running.service.record_table(data.iloc[:half])
    if seed > 1:
        running.service.install(other_model, None)
    running.service.record_table(data.iloc[half:])
    running.service.settle()
    entry = {"start": invalid.isoformat(), "end": (invalid + HOUR).isoformat(), "text": "Leak", "author": "A"}
    assert running.http.post("/v1/corrections", json=entry | {"kind": "maintenance"}).status_code == 200

    table, nox, report = views(running, "2025-10-01", "2025-12-31")
    assert table.index[0] == begins.floor("h") == report.record_begins
    assert now - timedelta(minutes=75) <= table.index[-1] + HOUR <= now + timedelta(minutes=5)
    for first, expected in (
        (gap, ["no_data", "unknown", ""]),
        (outage, ["unit_off", "", ""]),
        (null, ["missing_input", "monitor_malfunction", "Steam"]),
    ):
        assert table.loc[first : first + 2 * HOUR, ["status", "cause", "sensor"]].to_numpy().tolist() == [expected] * 3
    assert table.loc[invalid, "cause"] == "quality_assurance"
    assert len(views(running, "2025-11-02", "2025-11-02")[0]) == 25

    page = running.http.get("/page.json").json()
    gauges = {f.name: f.samples for f in text_string_to_metric_families(running.http.get("/metrics").text)}
    assert page["quarter"]["outputs"]["NOx"]["percent"] == pytest.approx(nox.downtime.percent)
    assert gauges["pems_quarter_downtime_percent"][0].value == pytest.approx(nox.downtime.percent)
    last_day = table["status"].iloc[-24:]
    shown = page["availability"]["Last 24 hours"]["NOx"]
    assert (shown["operating_hours"], shown["valid_hours"]) == (
        (last_day != "unit_off").sum(),
        (last_day == "ok").sum(),
    )
    assert seed % 2 == 0 or set(last_day.iloc[-4:]) == {"no_data"}


def test_a_failed_audit_voids_the_open_day_in_every_view_at_once_and_raises_an_alarm(
    unit, start, tmp_path, monkeypatch
):
    settings = updated(unit.settings, {"qa": {"history": tmp_path / "qa.json"}})
    pems.record_certificate(unit.certificate, settings)
    monkeypatch.setattr(host_clock, "now", lambda: int(datetime(2025, 3, 19, 20, 1).timestamp()) * 10**6)
    running = start(qa={"history": tmp_path / "qa.json"}, limits=LIMITS)
    running.service.record_table(unit.later["2025-03-19 00:00":"2025-03-19 19:59"])
    assert views(running, "2025-03-19", "2025-03-19")[0]["valid"].all()

    pems.raa(runs_table("raa", "2025-03-19", passes=False), settings)
    running.service.reload()
    table = views(running, "2025-03-19", "2025-03-19")[0]
    assert set(table["status"]["2025-03-19 07:00":]) == {"uncertified"} and table["valid"].iloc[0]
    (alarm,) = running.alarms("audit_failed")
    assert alarm.ended is None and "RAA of NOx failed" in alarm.message
    pems.withdraw(2, "Another unit's runs", settings)
    running.service.reload()
    assert running.alarms("audit_failed")[0].ended


def test_before_the_first_hour_is_over_no_view_has_an_hour(unit, start, monkeypatch):
    monkeypatch.setattr(host_clock, "now", lambda: int(datetime(2025, 3, 19, 0, 30).timestamp()) * 10**6)
    running = start(limits=LIMITS)
    running.service.record_table(unit.later["2025-03-19 00:00":"2025-03-19 00:29"])
    assert running.http.get("/page.json?days=7").json()["quarter"]["outputs"]["NOx"]["percent"] is None
    assert running.http.get("/v1/hours").json()["hours"] == []
    assert len(running.http.get("/v1/export").text.splitlines()) == 1
    assert "NOT FINAL" in running.http.get("/v1/report?format=html").text
    assert "No whole hour" in running.http.get("/v1/explain?time=2025-03-19T00:10").text
    entry = {"start": "2025-03-19T00:00", "end": "2025-03-19T00:20", "text": "Leak", "author": "A", "kind": "invalid"}
    assert "not yet judged" in running.http.post("/v1/corrections", json=entry | {"preview": True}).text


def test_under_parameter_monitoring_the_page_has_the_reports_downtime(unit, start, monkeypatch):
    monkeypatch.setattr(host_clock, "now", lambda: int(datetime(2025, 3, 19, 20, 1).timestamp()) * 10**6)
    data = unit.later["2025-03-19 00:00":"2025-03-19 19:59"].copy()
    data.loc["2025-03-19 08:00":"2025-03-19 13:59", "Humidity"] = np.random.default_rng(0).normal(103.3, 0.3, 360)
    data.loc["2025-03-19 16:00":"2025-03-19 16:59", "FGR"] = np.nan
    running = start(limits={"NOx": {"value": 500, "subpart": "KKKK", "parameters": ["Humidity", "FGR"]}})
    running.service.record_table(data)
    report = pems.periodic_report(running.service.monitor.settings, db=running.service.path).limits["NOx"]
    quarter = running.http.get("/page.json").json()["quarter"]["outputs"]["NOx"]
    past = running.http.get("/past/hours.json", params={"start": "2025-03-19", "end": "2025-03-20"}).json()
    assert report.downtime.hours == quarter["downtime_hours"] == past["downtime"]["NOx"]["hours"] == 1
    assert quarter["valid_hours"] == 13
