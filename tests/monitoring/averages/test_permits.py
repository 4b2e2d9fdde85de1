"""Limits as permits word them. Expected figures are worked out by hand or with plain pandas."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import pems
from pems.modelfile.manifest import Output
from pems.monitoring.averages import Permit, summarise

OFF, BAD = "unit_off", "sensor_fault"


def averages(entries, limit, *, units="ppm", step="1h", start="2025-05-12", column_units=None, more=None, **process):
    """Each entry is a row's value, or its status. A row that is not valid shows 99."""
    index = pd.date_range(start, periods=len(entries), freq=step)
    numbers = [99.0 if isinstance(entry, str) else entry for entry in entries]
    status = [entry if isinstance(entry, str) else "ok" for entry in entries]
    values = pd.DataFrame({"NOx": numbers, "NOx_low": 0.0, "status": status}, index)
    settings = pems.load_settings(limits={"NOx": limit}, **more or {})
    permit = Permit.stated(settings, {"NOx": Output(units, "NOx", None, None, 3)}, column_units or {})
    return summarise(permit.hours(values, pd.DataFrame(process, index), pd.Timedelta(step).to_pytimedelta()), permit)


def codes(result):
    return [finding.code for finding in result.findings]


def thirty_days_mostly_valid():
    return [BAD if hour % 180 < 46 else 35.0 for hour in range(720)]


def test_a_window_with_too_few_valid_hours_is_listed_with_its_indicative_average():
    result = averages(thirty_days_mostly_valid(), {"value": 20, "days": 30})
    last = result.short.iloc[-1]
    assert result.excess.empty and "too_few_valid_hours" in codes(result)
    assert (last["indicative"], last["over_limit"], last["end"]) == (35, True, pd.Timestamp("2025-06-11"))
    assert result.rolling["NOx"][["valid_hours", "operating_hours", "short"]].iloc[-1].tolist() == [536, 720, True]
    assert result.table[["NOx_short", "NOx_window_indicative"]].iloc[-1].tolist() == [True, 35]


def test_subpart_db_has_no_least_share_and_kkkk_has():
    db = averages(thirty_days_mostly_valid(), {"value": 20, "subpart": "db"})
    assert db.excess[["start", "worst"]].to_numpy().tolist() == [[pd.Timestamp("2025-06-10"), 35]]
    assert "minimum_data_not_met" in codes(db)
    assert "minimum_data_not_met" not in codes(averages([10.0] * 720, {"value": 20, "subpart": "Db"}))
    assert averages(thirty_days_mostly_valid(), {"value": 20, "subpart": "KKKK", "days": 30}).excess.empty
    four = averages([30, 30, 30, BAD, BAD, 30], {"value": 25, "subpart": "KKKK"}).rolling["NOx"]
    assert (four["exceeds"].tolist()[3:], four["short"].tolist()[3:]) == ([True, False, False], [False, True, True])


def test_a_subpart_refuses_a_window_that_it_does_not_have():
    with pytest.raises(pems.InputError, match="Subpart Db has a rolling average with days = 30"):
        pems.load_settings(limits={"NOx": {"value": 1, "subpart": "Db", "hours": 4}})


def test_blocks_follow_the_clock_and_do_not_overlap():
    result = averages(
        [90, 10, 20, 30, 40, OFF, 20, 80], {"value": 25, "hours": 3, "block": True}, start="2025-05-12 02:00"
    )
    blocks = result.rolling["NOx"]
    np.testing.assert_equal(blocks["average"].to_numpy()[:3], [np.nan, 20, 30])
    assert result.excess[["start", "end"]].map(lambda time: time.hour).to_numpy().tolist() == [[6, 9]]


def test_a_weighted_average_counts_each_hour_by_its_heat():
    entries, heat = [10] * 4 + [40, 40, OFF, OFF], [100] * 4 + [50, 150, 0, 0]
    result = averages(entries, {"value": 19, "hours": 2, "heat_input": "Heat"}, step="15min", Heat=heat)
    assert result.rolling["NOx"]["average"].iloc[-1] == pytest.approx((10 * 100 + 40 * 50) / 150)


def test_the_limit_is_the_mean_of_each_hours_highest_standard():
    load = [90] * 8 + [90, 90, 90, 60] + [90] * 4
    limit = {"value": 15, "subpart": "KKKK", "cases": [{"when": "Load < 75", "value": 96}]}
    last = averages([30] * 16, limit, step="15min", Load=load).rolling["NOx"].iloc[-1]
    assert (last["limit"], last["exceeds"]) == ((3 * 15 + 96) / 4, False)


def test_a_limit_follows_the_fuel_and_an_unknown_fuel_gets_the_lower():
    limit = {"value": 25, "cases": [{"when": "Fuel == oil", "value": 74}]}
    result = averages([50, 50, 50], limit, Fuel=["gas", "Oil", None])
    assert result.rolling["NOx"]["exceeds"].tolist() == [True, False, True]


def test_a_startup_is_left_out_only_where_the_rows_show_one():
    entries = [80, 80, 10, 10, OFF, OFF, 80, 80, 10, 10, 10, 10]
    result = averages(entries, {"value": 25, "exclude_startup": "30min"}, step="15min")
    assert result.rolling["NOx"]["average"].tolist() == [45, 10]
    result = averages([80, 80, 10], {"value": 25, "exclude": "Mode == startup"}, Mode=["startup", None, "normal"])
    assert result.rolling["NOx"]["average"].tolist() == [80, 10]


def test_mass_is_totalled_by_day_month_and_twelve_months():
    pounds = pd.Series(
        np.random.default_rng(0).uniform(5, 15, 14 * 730), pd.date_range("2024-01-01", periods=14 * 730, freq="h")
    )
    result = averages(pounds.tolist(), {"value": 43.9, "months": 12, "total": "tons"}, units="lb/h", start="2024-01-01")
    totals, months = result.totals.groupby("period")["total"], pounds.resample("MS").sum()
    np.testing.assert_allclose(totals.get_group("day"), pounds.resample("D").sum())
    np.testing.assert_allclose(totals.get_group("month"), months)
    np.testing.assert_allclose(totals.get_group("12 months"), months.rolling(12, 1).sum())
    assert result.rolling["NOx"]["exceeds"].tolist() == (months.rolling(12, 1).sum() / 2000 > 43.9).tolist()


def test_a_rate_is_totalled_with_the_heat_input_in_its_own_units():
    limit, given = (
        {"value": 1, "days": 1, "total": "lb", "heat_input": "Heat"},
        {"units": "lb/mmBtu", "Heat": [200, 100]},
    )
    assert averages([0.1, 0.2], limit, **given).rolling["NOx"]["average"].tolist() == [40]
    in_gigajoules = averages([0.1, 0.2], limit, column_units={"Heat": "GJ/h"}, **given)
    assert in_gigajoules.rolling["NOx"]["average"].tolist() == pytest.approx([40 / 1.055056], rel=1e-5)
    with pytest.raises(pems.InputError, match=r"kscf/h.*mmBtu/h"):
        averages([0.1, 0.2], limit, column_units={"Heat": "kscf/h"}, **given)
    with pytest.raises(pems.InputError, match="A total needs an output in lb/h"):
        averages([0.1, 0.2], limit, Heat=[1, 1])


def test_a_total_that_lacks_hours_is_short_unless_they_are_substituted():
    entries, limit = [10.0] * 20 + [BAD] * 4, {"value": 230, "days": 1, "total": "lb"}
    plain = averages(entries, limit, units="lb/h")
    assert (plain.excess.empty, plain.short["indicative"].tolist()) == (True, [200 + 4 * 99])
    assert "NOx_substitute" not in plain.hours
    more = {"substitution": {"NOx": {"load": "Load", "max_load": 100, "maximum": 500}}}
    filled = averages(entries, limit, units="lb/h", more=more, Load=[80] * 24)
    assert (filled.short.empty, filled.excess["worst"].tolist()) == (True, [240])
    last = filled.hours.iloc[-1]
    assert (last["NOx_method"], last["NOx_status"], last["valid"], np.isnan(last["NOx"])) == (
        "initial_mean",
        BAD,
        False,
        True,
    )
    assert filled.availability["NOx"].valid_hours == 20


def test_a_substitute_never_enters_an_average():
    more = {"substitution": {"NOx": {"load": "Load", "max_load": 100, "maximum": 500}}}
    result = averages([10, 10, BAD, BAD], {"value": 25, "hours": 4}, more=more, Load=[80] * 4)
    assert np.isnan(result.rolling["NOx"]["average"].iloc[-1]) and len(result.short) == 1


@given(
    st.lists(st.integers(0, 50) | st.sampled_from([OFF, BAD]), min_size=2, max_size=60),
    st.sampled_from([{"hours": 3}, {"hours": 4, "block": True}, {"days": 1}, {"subpart": "KKKK"}]),
    st.data(),
)
def test_losing_hours_never_makes_an_excess_silent(entries, window, data):
    lost = data.draw(st.sets(st.integers(0, len(entries) - 1)))
    limit = {"value": 25, "least_valid_percent": 100} | window
    before = averages(entries, limit).rolling["NOx"]
    after = averages([BAD if n in lost and e != OFF else e for n, e in enumerate(entries)], limit).rolling["NOx"]
    assert (after["exceeds"] | after["short"])[before["exceeds"]].all()


def test_predict_reads_the_columns_that_a_limit_needs_and_lists_short_windows(cli, unit, tmp_path):
    data = unit.later.loc["2025-03-18"].assign(Fuel="gas")
    data.loc["2025-03-18 12:00":, "Fuel"] = "oil"
    data.loc["2025-03-18 05:00":"2025-03-18 06:59", "Air"] = None
    data.to_csv("plant.csv")
    (tmp_path / "unit.toml").write_text(
        '[limits.NOx]\nvalue = 1\nsubpart = "KKKK"\ncases = [{ when = "Fuel == oil", value = 900 }]\n'
    )
    given = "--certificate", unit.certificate_file, "--config", "unit.toml", "--hourly", "--out", "hours.csv"
    ran = cli("predict", unit.model_file, "plant.csv", *given, "--json")
    assert [(row["start"][11:13], row["end"][11:13]) for row in ran.json["short"]][-1] == ("06", "09")
    assert pd.Timestamp(ran.json["excess"][-1]["end"]) == pd.Timestamp("2025-03-18") + timedelta(hours=12)
    assert "too few valid hours" in cli("predict", unit.model_file, "plant.csv", *given).out
    data.drop(columns="Fuel").to_csv("plant.csv")
    refused = cli("predict", unit.model_file, "plant.csv", *given)
    assert (refused.code, "'Fuel'" in refused.err) == (2, True)


def test_a_window_that_the_data_do_not_finish_is_told_if_it_stands_over_the_limit():
    found = [codes(averages([value] * 20, {"value": 20, "days": 1})) for value in (35.0, 15.0)]
    assert ["over_so_far" in own for own in found] == [True, False]


def test_a_total_that_begins_with_the_data_says_so():
    def told(start):
        limit = {"value": 1000, "total": "lb", "days": 1}
        return "total_incomplete" in codes(averages([1.0] * 12, limit, units="lb/h", start=start))

    assert [told("2025-05-12 12:00"), told("2025-05-12 00:00")] == [True, False]


@pytest.mark.parametrize("heat", [np.nan, 0.0])
@pytest.mark.parametrize("hours", [1, 4])
def test_a_lost_heat_input_hides_no_high_hours(heat, hours):
    result = averages([35.0] * 6, {"value": 20, "hours": hours, "heat_input": "Heat"}, Heat=[heat] * 6)
    assert result.short[["indicative", "over_limit"]].iloc[-1].tolist() == [35, True]


def test_a_pollutant_whose_standard_no_limit_replaces_is_named():
    hours = averages([10.0], {"value": 20}).hours
    outputs = {name: Output("ppm", name.partition("_")[0], None, 50, 3) for name in ("NOx", "NOx_15", "CO")}
    permit = Permit.stated(pems.load_settings(limits={"NOx": {"value": 20}}), outputs, {})
    assert [f.message[:2] for f in summarise(hours, permit).findings if f.code == "standard_without_limit"] == ["CO"]


def test_a_start_that_the_record_missed_excuses_nothing_later():
    times = pd.to_datetime(["2025-05-12 00:00", *(f"2025-05-12 06:{minute:02}" for minute in (0, 15, 30, 45))])
    values = pd.DataFrame({"NOx": 50.0, "NOx_low": 0.0, "status": [OFF] + ["ok"] * 4}, times.as_unit("us"))
    settings = pems.load_settings(limits={"NOx": {"value": 20, "exclude_startup": "2h"}})
    permit = Permit.stated(settings, {"NOx": Output("ppm", "NOx", None, None, 3)}, {})
    assert len(summarise(permit.hours(values, values[[]], timedelta(minutes=15)), permit).excess) == 1


def test_a_faulty_reading_does_not_raise_the_hours_limit():
    limit = {"value": 25, "cases": [{"when": "Load < 75", "value": 150}]}
    for second, exceeded in ((40, 0), (BAD, 1)):
        result = averages([40, second, *[40] * 10], limit, step="5min", Load=[90, 0, *[90] * 10])
        assert len(result.excess) == exceeded


def test_a_heat_meter_that_reads_zero_does_not_make_a_total_look_whole():
    limit = {"value": 200, "days": 1, "total": "lb", "heat_input": "Heat"}
    result = averages([0.1] * 24, limit, units="lb/mmBtu", Heat=[100] * 12 + [0] * 12)
    assert result.short[["indicative", "over_limit"]].to_numpy().tolist() == [[pytest.approx(240), True]]
