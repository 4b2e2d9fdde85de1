"""The 60.7 report on the simulated boiler. Expected hours are counted from the minute values with plain pandas."""

from datetime import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pypdf import PdfReader

import pems
from pems.compliance.periodic.period import parse_period
from pems.reports.periodic import banner
from pems.runtime import Service, add_comment
from pems.settings import updated
from tests.compliance.qa.making import runs_table

DAY = "2025-03-19"
COMMENTS = pd.DataFrame(
    [
        (f"{DAY} 03:10", f"{DAY} 04:30", "Monitor malfunction", "=1+1 <b>transmitter</b> replaced", "Shift A"),
        (f"{DAY} 00:00", f"{DAY} 12:00", "process problems", "FGR damper stuck", ""),
    ],
    columns=["Start", "End", "Cause", "Comment", "Operator"],
)


@pytest.fixture(scope="module")
def data(unit):
    data = unit.later.copy()
    data.loc[f"{DAY} 03:00" : f"{DAY} 05:59", "Steam"] = np.nan
    return data


@pytest.fixture(scope="module")
def hourly(unit, data):
    """The mean of each hour whose every quadrant has a quality-assured value."""
    values = pems.predict(unit.model, data, certificates=unit.certificate).values.loc[DAY]
    assert "unit_off" not in set(values["status"])
    good = values["NOx"].where(values["status"] == "ok")
    return good.resample("h").mean().where((good.resample("15min").count() > 0).resample("h").min())


def report_of(unit, data, limit, period=(DAY, DAY), settings=None, **given):
    settings = updated(settings or unit.settings, {"limits": {"NOx": limit}})
    return pems.periodic_report(settings, period, model=unit.model, data=data, certificates=unit.certificate, **given)


def test_excess_and_downtime_take_their_causes_from_the_comments(unit, data, hourly):
    over = hourly > (limit := round(hourly.median(), 1))
    nox = report_of(unit, data, {"value": limit}, comments=COMMENTS).limits["NOx"]
    assert (nox.operating_hours, nox.excess.hours, nox.summary_suffices) == (24, over.sum(), False)
    assert nox.excess.percent == pytest.approx(100 * over.sum() / 24)
    assert (nox.excess.by_cause["process"], nox.excess.by_cause["unknown"]) == (over[:12].sum(), over[12:].sum())
    assert max(episode.highest for episode in nox.excess.episodes) == pytest.approx(hourly.max())
    assert (nox.downtime.hours, nox.downtime.by_cause["monitor_malfunction"]) == (hourly.isna().sum(), 3)
    first = next(episode for episode in nox.downtime.episodes if episode.status == "missing_input")
    assert (first.start.hour, first.end.hour) == (3, 6) and "(Shift A)" in first.comments[0]


def test_downtime_has_the_cause_that_the_monitor_knows_unless_a_comment_gives_another(unit, tmp_path):
    data = unit.later.copy()
    data.loc[DAY, "Air"] *= 0.8
    report = report_of(unit, data, {"value": 500})
    downtime = report.limits["NOx"].downtime
    assert downtime.by_cause["unknown"] == 0 and downtime.by_cause["monitor_malfunction"] > 12
    assert all("Air" in episode.reason for episode in downtime.episodes if episode.status == "sensor_fault")
    comments = COMMENTS[:1].assign(Start=DAY, End="2025-03-20", Cause="non-monitor malfunction")
    overridden = report_of(unit, data, {"value": 500}, comments=comments).limits["NOx"].downtime
    assert overridden.by_cause["non_monitor_malfunction"] == downtime.hours


def test_windows_with_too_few_valid_hours_are_listed(unit, data, tmp_path):
    report = report_of(unit, data, {"value": 500, "subpart": "KKKK"})
    pems.write_report(report, tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text("utf-8")
    assert report.limits["NOx"].short_windows >= 4 and "too few valid hours" in banner(report).text
    assert "Windows with too few valid hours" in page and "in the windows that could be judged" in page


def test_a_rolling_window_reaches_back_before_the_period(unit, data):
    nox = report_of(unit, data, {"value": 1, "hours": 4}).limits["NOx"]
    assert nox.excess.episodes[0].start == datetime(2025, 3, 19)


def test_with_no_excess_and_little_downtime_the_summary_serves_and_says_so(unit, tmp_path):
    report = report_of(unit, unit.later, {"value": 500})
    pems.write_report(report, tmp_path / "r.html")
    assert report.limits["NOx"].summary_suffices and "no excess emissions" in (tmp_path / "r.html").read_text("utf-8")


def test_time_without_records_is_downtime_unless_an_outage_is_recorded(unit, tmp_path):
    period, settings = (DAY, "2025-03-22"), updated(unit.settings, {"qa": {"history": tmp_path / "qa.json"}})
    unexplained = report_of(unit, unit.later, {"value": 500}, period).limits["NOx"]
    pems.record_change("outage", "2025-03-21", settings, until="2025-03-23")
    explained = report_of(unit, unit.later, {"value": 500}, period, settings).limits["NOx"]
    assert unexplained.downtime.hours - explained.downtime.hours == pytest.approx(48)
    assert unexplained.operating_hours - explained.operating_hours == pytest.approx(48)


def test_the_day_of_a_clock_change_has_25_hours(unit):
    times = pd.date_range("2025-11-02", periods=25 * 60, freq="min", tz="America/Chicago")
    data = unit.later[DAY:][: len(times)].set_axis(times)
    assert report_of(unit, data, {"value": 500}, ("2025-11-02", "2025-11-02")).limits["NOx"].operating_hours == 25


def test_the_database_gives_the_same_report_and_a_later_failure_voids_its_hours(unit, data, tmp_path):
    db, settings = tmp_path / "plant.db", updated(unit.settings, {"limits": {"NOx": {"value": 35}}})
    with Service(unit.model, unit.certificate, settings, db=db) as service:
        service.record_table(data[list(unit.model.inputs)])
        service.settle()
    for row, cause in zip(COMMENTS.itertuples(), ("monitor_malfunction", "process"), strict=True):
        add_comment(db, row.Start, row.End, row.Comment, "Shift A", cause=cause)
    stored, filed = (
        pems.periodic_report(None, (DAY, DAY), db=db),
        report_of(unit, data, {"value": 35}, comments=COMMENTS),
    )
    for side in ("excess", "downtime"):
        assert getattr(stored.limits["NOx"], side).by_cause == getattr(filed.limits["NOx"], side).by_cause

    with Service(unit.model, unit.certificate, settings, db=db) as service:
        service.record_table(data[list(unit.model.inputs)][-60:].shift(60, freq="min"))
        assert banner(pems.periodic_report(db=db)).headline == "NOT FINAL"

    settings = updated(settings, {"qa": {"history": tmp_path / "qa.json"}})
    pems.record_certificate(unit.certificate, settings)
    pems.raa(runs_table("raa", DAY, passes=False), settings)
    report = pems.periodic_report(settings, (DAY, DAY), db=db)
    assert set(report.averages.hours["NOx_status"][f"{DAY} 07:00" :]) == {"uncertified"}
    assert not pems.status(settings, on=DAY, db=db).quality_assured


def test_the_command_writes_all_three_formats_with_text_as_text(cli, unit, data):
    data.to_csv("data.csv")
    COMMENTS.to_excel(
        "comments.xlsx", index=False, engine="xlsxwriter", engine_kwargs={"options": {"strings_to_formulas": False}}
    )
    assert cli("record", "certificate", unit.certificate_file, "--history", "qa.json").code == 0
    ran = cli(
        *("report", "--model", unit.model_file, "--data", "data.csv", "--history", "qa.json", "--standard", "NOx=35"),
        *("--comments", "comments.xlsx", "--period", "2025-03", "--out", "r.html", "--out", "r.pdf", "--out", "r.xlsx"),
    )
    assert ran.code == 0, ran.err
    assert "&lt;b&gt;transmitter" in Path("r.html").read_text("utf-8")
    assert "<b>transmitter</b>" in "".join(page.extract_text() for page in PdfReader("r.pdf").pages)
    book = openpyxl.load_workbook("r.xlsx")
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row if "transmitter" in str(cell.value)]
    assert [cell.data_type for cell in cells] == ["s"] and book.worksheets[-1].max_row >= 14 * 24


@pytest.mark.parametrize(
    ("text", "start", "end"),
    [
        ("2025", "2025-01", "2026-01"),
        ("2025H2", "2025-07", "2026-01"),
        ("2025 q2", "2025-04", "2025-07"),
        ("2024-02", "2024-02", "2024-03"),
    ],
)
def test_periods(text, start, end):
    assert parse_period(text) == (pd.Timestamp(start), pd.Timestamp(end))


def test_bad_input_is_named(unit):
    with pytest.raises(pems.InputError, match="none is in the period"):
        report_of(unit, unit.later, {"value": 50}, "2024Q1")
    with pytest.raises(pems.InputError, match="row 2, column 'Cause': 'gremlins'"):
        report_of(unit, unit.later, {"value": 50}, comments=COMMENTS.assign(Cause=["process", "gremlins"]))
    with pytest.raises(pems.InputError, match=r"(?s)not a period.*db="):
        pems.periodic_report(period="spring")


def test_an_input_that_a_faulty_sensor_takes_out_of_its_envelope_is_a_monitor_malfunction(unit):
    def causes(data):
        episodes = report_of(unit, data, {"value": 500}).limits["NOx"].downtime.episodes
        return {e.cause for e in episodes if e.status == "out_of_envelope" and "Humidity" in e.reason}

    dead, humid = unit.later.copy(), unit.later.copy()
    dead.loc[f"{DAY} 06:00" : f"{DAY} 18:00", "Humidity"] = 0.0
    humid.loc[DAY, "Humidity"] += 101 - humid.loc[DAY, "Humidity"].quantile(0.85)
    assert [causes(dead), causes(humid)] == [{"monitor_malfunction"}, {"other_known"}]


def test_a_derived_output_in_the_database_falls_with_a_failure_that_is_recorded_later(unit, tmp_path):
    mass = {"source": "NOx", "units": "lb/h", "flow": "Air", "multiplier": 13_000}
    limits = {"limits": {"mass": {"value": 50}}, "certification": {"limits": {"ra_percent": 20}}}
    settings, db = updated(unit.settings, {"derived": {"mass": mass}} | limits), tmp_path / "plant.db"
    model = pems.train(unit.training["2025-03-08":], settings)
    air = [unit.test_day["Air"][run.start : run.end].mean() for run in unit.runs.itertuples()]
    runs = {"NOx": unit.runs, "mass": unit.runs.assign(rm=unit.runs["rm"] * 1.194e-7 * 13_000 * np.array(air))}
    held = [
        pems.certify(runs[name], settings, model=model, data=unit.test_day, target=name).certificate for name in runs
    ]
    with Service(model, held, settings, db=db) as service:
        service.record_table(unit.later.loc[DAY, list(model.inputs)])
        service.settle()
    settings = updated(settings, {"qa": {"history": tmp_path / "qa.json"}})
    for certificate in held:
        pems.record_certificate(certificate, settings)

    def statuses():
        return set(pems.periodic_report(settings, (DAY, DAY), db=db).averages.hours["mass_status"][f"{DAY} 07:00" :])

    assert "ok" in statuses()
    pems.raa(runs_table("raa", DAY, passes=False), settings, target="NOx")
    assert "ok" not in statuses()
