"""The forecast, the quarter's downtime, and the alarms that come before a limit or a void day."""

from datetime import datetime

import numpy as np
import pandas as pd
import pytest

import pems
from pems.runtime import Reason, Service, add_correction, withdraw_correction
from pems.runtime.upkeep import Upkeep
from pems.runtime.web import answers
from pems.settings import updated


@pytest.fixture(scope="module")
def levels(unit):
    """Makes rows at a `low` and a `high` emission level, which it also gives. The inputs keep moving a little."""
    values = pems.predict(unit.model, unit.later, certificates=unit.certificate).values.query("status == 'ok'")["NOx"]
    times = {name: (values - values.quantile(q)).abs().idxmin() for name, q in (("low", 0.2), ("high", 0.8))}

    def rows(**minutes):
        table = unit.later.loc[[times[name] for name, length in minutes.items() for _ in range(length)]]
        table = table * (1 + 1e-7 * np.random.default_rng(0).standard_normal(table.shape))
        return table.set_axis(pd.date_range("2025-03-18", periods=len(table), freq="min"))

    return rows, values[times["low"]], values[times["high"]]


def ahead(service):
    return answers.outlook(service, Upkeep(service).outlook)


def told(service, kind):
    found = [alarm for alarm in service.database.alarms() if alarm.kind == kind]
    return [(a.subject, f"{a.started:%d %H:%M}", a.ended and f"{a.ended:%d %H:%M}") for a in found]


def test_the_forecast_is_the_arithmetic_of_a_level_that_holds(open_service, levels):
    rows, low, high = levels
    limit = (low + high) / 2
    limits = {"NOx": {"value": limit}, "four": {"output": "NOx", "value": limit, "hours": 4}}
    with open_service(limits=limits | {"day": {"output": "NOx", "value": limit, "days": 1}}) as service:
        service.record_table(rows(low=260, high=20))
        found = ahead(service)
    hour = (20 * low + 40 * high) / 60
    expected = {"so_far": (low + high) / 2, "average": hour, "status": "ok"}
    assert found["hour"] == {"start": "2025-03-18T04:00:00", "outputs": {"NOx": pytest.approx(expected, abs=0.01)}}
    one, four, day = (found["limits"][name] for name in ("NOx", "four", "day"))
    assert (one["exceeded_at"], one["exceeds"]) == ("2025-03-18T05:00:00", True)
    assert one["allowed"] == pytest.approx((60 * limit - 20 * low - 20 * high) / 20, abs=0.01)
    # The window from 03:00 to 07:00 is the first with more high minutes than low ones: 160 of 240.
    assert (four["exceeded_at"], four["exceeds"]) == ("2025-03-18T07:00:00", False)
    assert four["average"] == pytest.approx((3 * low + hour) / 4, abs=0.01)
    assert four["allowed"] == pytest.approx((240 * limit - 80 * low - 20 * high) / 140, abs=0.01)
    assert (day["end"], day["exceeded_at"]) == ("2025-03-19T00:00:00", None)
    assert day["average"] == pytest.approx((4 * low + hour + 19 * (3 * low + hour) / 4) / 24, abs=0.01)


@pytest.mark.parametrize("heeded", [False, True])
def test_the_alarm_comes_before_the_limit_and_ends_with_the_excess_or_the_danger(open_service, levels, heeded):
    rows, low, high = levels
    data = rows(low=180, high=120)
    if heeded:
        data.iloc[210:] = rows(low=90).to_numpy()
    with open_service(limits={"NOx": {"value": 0.55 * low + 0.45 * high, "hours": 4}}) as service:
        warnings = Upkeep(service).warnings
        service.record_table(data.iloc[:180])
        for first in range(180, 300, 10):
            warnings.check_limits()
            service.record_table(data.iloc[first : first + 10])
            service.closer.check_latest_hours()
        warnings.check_limits()
        assert told(service, "limit_forecast") == [("NOx", "18 03:09", "18 03:39" if heeded else "18 04:59")]
        assert told(service, "limit_exceeded") == ([] if heeded else [("NOx", "18 04:00", None)])


def test_values_that_will_not_count_are_not_forecast_to_exceed(open_service, levels, unit):
    rows, low, _ = levels
    with open_service(limits={"NOx": {"value": low}}) as service:
        assert ahead(service)["hour"] is None
        service.record_table(rows(high=20).assign(AirTemp=130.0))
        found = ahead(service)
        assert found["hour"]["outputs"]["NOx"] == {"so_far": None, "average": None, "status": "out_of_envelope"}
        assert found["limits"]["NOx"]["exceeded_at"] is None
        service.record_table(rows(high=70).iloc[20:].assign(Gas=0.0))
        assert ahead(service)["limits"] == {}


def test_hourly_samples_forecast_the_hour_to_come(unit, open_service):
    with open_service(service={"interval": "1h"}, data={"clock": "+05:30"}) as service:
        service.record_table(hourly := unit.later.iloc[:600:60])
        found = ahead(service)["hour"]
        assert found["start"] == "2025-03-18T10:00:00+05:30"
        last = pems.predict(unit.model, hourly, certificates=unit.certificate).values["NOx"].iloc[-1]
        assert found["outputs"]["NOx"] == {"so_far": None, "average": pytest.approx(last), "status": "ok"}


def test_the_quarters_downtime_is_the_periodic_reports_and_follows_a_correction(unit, open_service, db):
    data = unit.later.loc["2025-03-18"].iloc[:1380].copy()
    data.loc["2025-03-18 02:00":"2025-03-18 03:59", "AirTemp"] = 130.0
    with open_service() as service:
        outlook = Upkeep(service).outlook
        service.record_table(data.drop(data.index[600:660]))
        assert answers.outlook(service, outlook)["quarter"]["outputs"]["NOx"]["by_status"] == {
            "no_data": 1,
            "out_of_envelope": 2,
        }
        service.record_table(data)
        assert answers.outlook(service, outlook)["quarter"]["outputs"]["NOx"]["downtime_hours"] == 2
        service.record_table(unit.later.loc["2025-03-18"].iloc[1380:])
        add_correction(db, "invalid", "2025-03-18T06:00", "2025-03-18T07:00", "Leak", "Shift B")
        quarter = answers.outlook(service, outlook)["quarter"]["outputs"]["NOx"]
    reported = pems.periodic_report(db=db).limits["NOx"]
    assert (quarter["downtime_hours"], quarter["percent"]) == pytest.approx((3, reported.downtime.percent))
    assert quarter["hours_left"] == pytest.approx(0.05 * (reported.operating_hours + 13 * 24) - 3)


def test_a_sensor_that_drifts_off_is_told_hours_before_its_day_is_void(unit, open_service):
    data = unit.later.copy()
    data.loc["2025-03-20":, "Air"] *= 0.8
    with open_service() as service:
        warnings = Upkeep(service).warnings
        for until in ("2025-03-19 00:10", "2025-03-19 12:00", "2025-03-20 08:00", "2025-03-20 09:00"):
            service.record_table(data[:until])
            service.closer.settle()
            warnings.check_sensors()
        assert told(service, "sensor_warning") == [("Air", "20 08:00", None)]
        assert told(service, "sensor_fault") == []
        service.record_table(data)
        service.settle()
        warnings.check_sensors()
        (fault,) = (alarm for alarm in service.database.alarms() if alarm.kind == "sensor_fault")
        assert (fault.subject, fault.started, fault.priority) == ("Air", datetime(2025, 3, 20), "high")
        assert told(service, "sensor_warning") == [("Air", "20 08:00", "20 23:59")]


def test_the_forecast_meets_the_limit_of_the_present_load_and_not_of_the_last_hour(open_service, levels):
    rows, low, high = levels
    data, cases = rows(high=70).assign(Mode=1.0), [{"when": "Mode > 1", "value": low}]
    with open_service(limits={"NOx": {"value": 2 * high, "cases": cases}}) as service:
        service.record_table(data.iloc[:60].assign(Mode=2.0))
        assert ahead(service)["limits"]["NOx"]["allowed"] == pytest.approx(low)
        service.record_table(data.iloc[60:])
        service.closer.check_latest_hours()
        found = ahead(service)["limits"]["NOx"]
        assert (found["limit"], found["exceeded_at"]) == (pytest.approx(2 * high), None)
        (alarm,) = service.database.alarms()
        assert float(alarm.message.split("its limit of ")[1][:-1]) == pytest.approx(low, abs=0.01)


def test_an_excused_startup_is_not_forecast_to_exceed(open_service, levels):
    rows, low, _ = levels
    data = rows(high=130)
    data.iloc[:60, data.columns.get_loc("Gas")] = 0.0
    with open_service(limits={"NOx": {"value": low, "hours": 2, "block": True, "exclude_startup": "3h"}}) as service:
        service.record_table(data)
        found = ahead(service)["limits"]["NOx"]
    # The unit starts at 01:00, so the first block that counts is from 04:00 to 06:00.
    assert (found["exceeded_at"], found["allowed"]) == ("2025-03-18T06:00:00", pytest.approx(low))


@pytest.fixture(scope="module")
def mass(unit, levels):
    """A certified model in lb/h, and its value at the high level."""
    stated = updated(
        unit.settings, {"targets": {"NOx": {"units": "lb/h"}}, "certification": {"limits": {"ra_percent": 10}}}
    )
    model = pems.train(unit.training, stated)
    certificate = pems.certify(unit.runs, stated, model=model, data=unit.test_day).certificate
    assert certificate.verdict == "pass"
    return model, certificate, pems.predict(model, levels[0](high=60), certificates=certificate).values["NOx"].mean()


def test_a_total_that_passes_its_limit_again_on_the_next_day_is_told_at_once(mass, levels, open_service):
    (model, certificate, rate), data = mass, levels[0](high=36 * 60).iloc[::5]
    with open_service(certificate, model, limits={"NOx": {"value": 8.5 * rate, "days": 1, "total": "lb"}}) as service:
        for until in ("18 09:59", "19 01:59", "19 09:59"):
            service.record_table(data[: f"2025-03-{until}"])
            service.closer.check_latest_hours()
        assert told(service, "limit_exceeded") == [("NOx", "18 00:00", "19 00:00"), ("NOx", "19 00:00", None)]


def test_lost_hours_do_not_keep_a_total_silent_until_its_end(mass, levels, open_service, db):
    (model, certificate, rate), data = mass, levels[0](high=600).iloc[::5]
    with open_service(certificate, model, limits={"NOx": {"value": 8.5 * rate, "days": 1, "total": "lb"}}) as service:
        service.record_table(data.drop(data.index[12:60]))
        service.closer.check_latest_hours()
        assert told(service, "limit_exceeded") == []
        assert told(service, "limit_in_doubt") == [("NOx", "18 00:00", None)]
    pems.write_report(pems.periodic_report(db=db), db.with_name("r.html"))
    assert "to 2025-03-19 00:00, which lacks 18 hours" in db.with_name("r.html").read_text("utf-8")


def test_superseded_samples_are_checked_against_the_limits(open_service, levels):
    rows, low, high = levels
    with open_service(limits={"NOx": {"value": (low + high) / 2}}) as service:
        for data in (rows(low=120), rows(high=60, low=60)):
            service.record_table(data, supersede=Reason("Other tags", "Shift B"))
            service.closer.check_latest_hours()
        assert told(service, "limit_exceeded") == [("NOx", "18 00:00", "18 01:00")]


def test_so_are_past_hours_that_become_valid(unit, open_service, db):
    data = unit.later.iloc[::5]
    hours = pems.predict(unit.model, data, certificates=unit.certificate).averages().hours["NOx"]
    assert hours.idxmax().day == 18
    with open_service(limits={"NOx": {"value": hours["2025-03-19":].max() + 0.01}}) as service:
        service.record_table(data)
        correction = add_correction(db, "invalid", "2025-03-18", "2025-03-19", "Leak", "Shift B")
        service.settle()
        assert told(service, "limit_exceeded") == []
        withdraw_correction(db, correction, "A mistake", "Shift B")
        service.settle()
        assert told(service, "limit_exceeded")


def test_a_total_is_forecast_for_the_hour_in_which_it_passes_its_limit(mass, levels, db):
    (model, certificate, rate), data = mass, levels[0](high=240)
    settings = pems.load_settings(limits={"NOx": {"value": 8.5 * rate, "days": 1, "total": "lb"}})
    with Service(model, certificate, settings, db=db) as service:
        service.record_table(data)
        found = ahead(service)["limits"]["NOx"]
    assert (found["exceeded_at"], found["allowed_until"]) == ("2025-03-18T09:00:00", "2025-03-19T00:00:00")
    assert (found["average"], found["allowed"]) == pytest.approx((24 * rate, 4.5 * rate / 20), rel=1e-3)


@pytest.mark.parametrize(
    ("level", "kind", "priority"), [("low", "too_few_valid_hours", "medium"), ("high", "limit_in_doubt", "high")]
)
def test_windows_with_too_few_valid_hours_raise_one_alarm_with_the_indicative_average(
    open_service, levels, level, kind, priority
):
    rows, low, high = levels
    data = rows(**{level: 720})
    data.loc["2025-03-18 04:00":"2025-03-18 05:59", "Air"] = np.nan
    with open_service(limits={"NOx": {"value": (low + high) / 2, "subpart": "KKKK"}}) as service:
        for first in range(0, 720, 60):
            service.record_table(data.iloc[first : first + 60])
            service.closer.check_latest_hours()
        # The windows that end at 06:00, 07:00 and 08:00 have both lost hours.
        (alarm,) = (a for a in service.database.alarms() if a.kind == kind and a.started.hour >= 4)
        assert (alarm.started.hour, alarm.ended.hour, alarm.priority) == (5, 8, priority)
        assert "2 of 4 hours were valid" in alarm.message
        shown = float(alarm.message.split("figure is ")[1].split()[0])
        assert shown == pytest.approx({"low": low, "high": high}[level], abs=0.01)
        window = answers.hours_page(service, "2025-03-18T05:00", None, 1)["hours"][0]["limits"]["NOx"]
        assert (window["average"], window["short"], window["indicative"]) == (
            None,
            True,
            pytest.approx(shown, abs=0.01),
        )
