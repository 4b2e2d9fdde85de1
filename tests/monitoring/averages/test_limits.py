from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import pems
from pems.monitoring.averages import hourly_averages, limits_in_force, rolling_average, summarise
from pems.settings.limits import EmissionLimit

START, HOUR = datetime(2025, 5, 12), timedelta(hours=1)
OFF, BAD = "unit_off", "sensor_fault"


def hours(*entries):
    """Each entry is an hour's value, or its status."""
    table = {
        "NOx": [np.nan if isinstance(entry, str) else entry for entry in entries],
        "NOx_low": 0.0,
        "status": [entry if isinstance(entry, str) else "ok" for entry in entries],
    }
    return hourly_averages(pd.DataFrame(table, pd.date_range(START, periods=len(entries), freq="h")), HOUR)


def limit(value=25, **keys):
    return EmissionLimit(value=value, output="NOx", **keys)


def test_four_operating_hours_pass_over_a_shutdown_and_need_three_valid():
    table = hours(10, 20, OFF, OFF, 30, 40, BAD, BAD, 10)
    np.testing.assert_equal(
        rolling_average(table, limit(hours=4))["average"].to_numpy(), [np.nan] * 3 + [25, 30, np.nan, np.nan]
    )
    assert rolling_average(table, limit(hours=4))["exceeds"].tolist() == [False] * 4 + [True, False, False]
    assert rolling_average(table, limit(hours=4, counting="clock"))["average"].iloc[2:4].tolist() == [25, 35]


def test_days_weigh_every_valid_hour_alike_and_an_idle_day_does_not_count():
    table = hours(*[10] * 24, *[OFF] * 24, *[OFF] * 18, *[110] * 6, *[200] * 5)
    rolling = rolling_average(table, limit(days=2))
    assert rolling.index.day.tolist() == [12, 14, 15]
    assert rolling["average"].iloc[1] == (24 * 10 + 6 * 110) / 30
    assert rolling["exceeds"].tolist() == [False, True, False], "the last day is unfinished"


def test_a_value_at_the_limit_is_no_excess_and_rounding_is_by_choice():
    assert not rolling_average(hours(0.1, 0.2, 0.3), limit(0.2, hours=3))["exceeds"].any()
    assert rolling_average(hours(25.4, 25.5), limit())["exceeds"].tolist() == [True, True]
    assert rolling_average(hours(25.4, 25.5), limit(decimals=0))["exceeds"].tolist() == [False, True]


def test_excess_periods_are_unbroken_runs():
    averages = summarise(hours(10, 30, 35, OFF, 26, 10), {"hourly": limit()})
    assert averages.excess[["start", "end", "worst", "operating_minutes"]].to_numpy().tolist() == [
        [START + HOUR, START + 3 * HOUR, 35, 120],
        [START + 4 * HOUR, START + 5 * HOUR, 26, 60],
    ]
    assert averages.table["hourly_exceeds"].tolist() == [False, True, True, False, True, False]
    assert [finding.code for finding in averages.findings] == ["limit_exceeded"]


def test_a_unit_that_never_ran_has_no_availability_and_no_excess():
    averages = summarise(hours(OFF, OFF), {"a": limit(hours=4), "b": limit(days=30)})
    assert averages.availability["NOx"].percent is None
    assert averages.excess.empty
    assert averages.table["b_average"].isna().all()


def test_limits_come_from_settings_or_else_the_standard(unit):
    assert limits_in_force(pems.load_settings(), unit.model.outputs) == {"NOx": limit(60)}
    with pytest.raises(pems.InputError, match="Did you mean 'NOx'"):
        limits_in_force(pems.load_settings(limits={"NOX": {"value": 1}}), unit.model.outputs)


@given(st.lists(st.integers(0, 50) | st.sampled_from([OFF, BAD]), min_size=1, max_size=40), st.integers(1, 6))
def test_agrees_with_averaging_each_window_by_itself(entries, length):
    ran = [entry for entry in entries if entry != OFF]
    expected = []
    for last in range(len(ran)):
        valid = [entry for entry in ran[max(last - length + 1, 0) : last + 1] if entry != BAD]
        expected.append(np.mean(valid) if last >= length - 1 and len(valid) >= 0.75 * length else np.nan)
    np.testing.assert_allclose(rolling_average(hours(*entries), limit(hours=length))["average"], expected)
