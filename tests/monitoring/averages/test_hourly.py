"""60.13(h)(2), clause by clause, and against a plain reading of it."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

from pems import InputError
from pems.monitoring.averages import Correction, availability, hourly_averages, outages

TEN, MINUTE = datetime(2025, 5, 12, 10), timedelta(minutes=1)


def values(statuses, numbers=None, start=TEN, step="min"):
    """A row a step; None leaves the row out."""
    index = pd.date_range(start, periods=len(statuses), freq=step, unit="us")
    numbers = np.arange(len(statuses), dtype=float) if numbers is None else numbers
    table = pd.DataFrame({"NOx": numbers, "NOx_low": 0.0, "NOx_high": 0.0, "status": statuses}, index=index)
    return table.dropna(subset="status")


def hour(ok, rest="missing_input", corrections=()):
    table = values(["ok" if minute in ok else rest for minute in range(60)])
    return hourly_averages(table, MINUTE, corrections=corrections).iloc[0]


def stated(kind, first, stop):
    return [Correction(kind, TEN + first * MINUTE, TEN + stop * MINUTE)]


def test_a_full_hour_needs_a_point_in_each_quadrant():
    assert hour({14, 15, 44, 45})[["NOx", "NOx_points", "valid"]].tolist() == [29.5, 4, True]
    lacking = hour(set(range(45)), "out_of_envelope")
    assert lacking[["status", "valid", "NOx_indicative"]].tolist() == ["out_of_envelope", False, 29.5]
    assert np.isnan(lacking["NOx"])


def test_a_partial_hour_needs_only_the_quadrants_in_which_the_unit_ran():
    assert hour(set(range(40, 60)), "unit_off")[["NOx", "operating_minutes", "valid"]].tolist() == [49.5, 20, True]
    one_bad_minute = values(["unit_off"] * 29 + ["out_of_envelope"] + ["ok"] * 30)
    assert hourly_averages(one_bad_minute)["status"].tolist() == ["out_of_envelope"]
    assert hour(set(), "unit_off")[["status", "operating_minutes", "valid"]].tolist() == ["unit_off", 0, False]


def test_with_maintenance_two_points_must_be_fifteen_minutes_apart():
    work = stated("maintenance", 30, 60)
    assert hour({5, 20}, corrections=work)["NOx"] == 12.5
    assert not hour({6, 20}, corrections=work)["valid"]
    assert hour(set(range(60)), corrections=work)["NOx"] == 14.5
    assert hour(set(range(60)), corrections=stated("maintenance", 10, 60))["status"] == "maintenance"
    assert hour({3}, "unit_off", work)["NOx"] == 3


def test_a_gap_is_operating_time_without_data_until_someone_states_that_the_unit_was_off():
    table = values(["ok"] * 60 + [None] * 90 + ["ok"] * 30)
    hours = hourly_averages(table)
    assert hours["status"].tolist() == ["ok", "no_data", "no_data"]
    assert hours["unrecorded_minutes"].tolist() == [0, 60, 30]
    assert availability(hours, "NOx").percent == pytest.approx(100 / 3)
    assert outages(hours, "NOx").to_numpy().tolist() == [[TEN + 60 * MINUTE, TEN + 180 * MINUTE, "no_data", 120]]
    hours = hourly_averages(table, corrections=stated("unit_off", 0, 150) + stated("unit_off", 70, 100))
    assert hours["status"].tolist() == ["ok", "unit_off", "ok"]
    assert hours["operating_minutes"].tolist() == [60, 0, 30]


def test_invalidated_values_are_left_out():
    assert hour(set(range(60)), corrections=stated("invalid", 0, 10))["NOx"] == 34.5
    assert hour(set(range(60)), corrections=stated("invalid", 0, 15))["status"] == "invalidated"


def test_hourly_rows_stand_for_their_hour_and_no_longer():
    hours = hourly_averages(values(["ok", "ok", None, "sensor_fault", "unit_off"], step="h"))
    assert hours["status"].tolist() == ["ok", "ok", "no_data", "sensor_fault", "unit_off"]
    assert hours["NOx_points"].tolist() == [1, 1, 0, 0, 0]


@pytest.mark.parametrize(
    ("day", "zone", "length"),
    [("2025-11-02", "America/Chicago", 25), ("2025-03-09", "America/Chicago", 23), ("2025-03-09", "Asia/Kolkata", 24)],
)
def test_hours_follow_the_plant_clock(day, zone, length):
    hours = hourly_averages(values(["ok"] * 60 * length, start=pd.Timestamp(day, tz=zone)))
    assert hours["NOx"].tolist() == [29.5 + 60 * n for n in range(length)]
    assert hours.index[-1].strftime("%H:%M") == "23:00"


@pytest.mark.parametrize(("rows", "step"), [(60, "min"), (1, "h")])
def test_a_repeated_row_counts_once_and_rows_that_differ_are_all_points(rows, step):
    tens, forties = (values(["ok"] * rows, [number] * rows, step=step) for number in (10.0, 40.0))
    table = pd.concat([tens, tens, forties]).sort_index()
    row = hourly_averages(table, pd.Timedelta(f"1{step}")).iloc[0]
    assert row[["NOx", "NOx_points", "operating_minutes"]].tolist() == [25, 2 * rows, 60]
    table = pd.concat([tens, forties.assign(status="unit_off")]).sort_index(kind="stable")
    assert hourly_averages(table, pd.Timedelta(f"1{step}")).iloc[0][["NOx", "operating_minutes"]].tolist() == [10, 30]


def test_each_output_has_its_own_validity():
    table = values(["uncertified"] * 60).assign(NOx_status="ok", CO=1.0, CO_low=0.0, CO_status="uncertified")
    row = hourly_averages(table).iloc[0]
    assert row[["NOx", "NOx_status", "CO_status", "valid"]].tolist() == [29.5, "ok", "uncertified", False]


def test_unusable_tables_are_refused_and_an_empty_one_has_no_hours():
    with pytest.raises(InputError, match="in order"):
        hourly_averages(values(["ok"] * 3)[::-1])
    with pytest.raises(InputError, match="'fine' is not a status"):
        hourly_averages(values(["fine"]))
    assert hourly_averages(values([])).empty


stretches = st.tuples(st.sampled_from(["ok", "ok", "unit_off", "missing_input", None]), st.integers(1, 25))


@given(st.lists(stretches, min_size=1, max_size=20))
def test_agrees_with_a_minute_by_minute_reading_of_the_rule(parts):
    statuses = ["ok"] + [status for status, length in parts for _ in range(length)] + ["ok"]
    hours = hourly_averages(values(statuses), MINUTE)
    statuses += [None] * (-len(statuses) % 60)
    assert len(hours) == len(statuses) // 60
    for number, row in enumerate(hours.itertuples()):
        minutes = range(60 * number, 60 * number + 60)
        quadrants = [{statuses[m] for m in minutes[q : q + 15]} - {None} for q in range(0, 60, 15)]
        ran = [quadrant for quadrant in quadrants if quadrant != {"unit_off"}]
        assert row.valid == (bool(ran) and all("ok" in quadrant for quadrant in ran))
        if row.valid:
            assert row.NOx == pytest.approx(np.mean([m for m in minutes if statuses[m] == "ok"]))
        if all(statuses[m] for m in minutes):
            assert row.operating_minutes == sum(statuses[m] != "unit_off" for m in minutes)
