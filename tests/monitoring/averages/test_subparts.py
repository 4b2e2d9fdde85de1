"""Subparts Db, GG and KKKK. Data are simulated but for the last test's, and figures are worked out apart."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

import pems
from pems.modelfile.derived import Derivation
from pems.modelfile.manifest import Output
from pems.monitoring.averages import hourly_averages
from pems.reports.limits import in_words
from pems.settings import updated
from tests.monitoring.averages.test_permits import BAD, OFF, averages, codes

OUT = "out_of_envelope"
WEATHER = {"temperature": "T", "humidity": "H", "pressure": "P"}


@pytest.mark.parametrize("subpart", ["Db", "GG", "KKKK"])
@pytest.mark.parametrize(
    "departure",
    [
        {"exclude": "Load < 50"},
        {"exclude_startup": "30min"},
        {"least_operating_minutes": 30},
        {"least_valid_percent": 90},
        {"heat_input": "Load"},
        {"decimals": 0},
    ],
)
def test_a_limit_that_departs_from_its_subpart_loses_its_name(subpart, departure):
    result = averages([1.0] * 4, {"value": 0.25, "subpart": subpart} | departure, Load=[80] * 4)
    limit = result.limits["NOx"]
    assert limit.subpart is None and subpart not in in_words(limit, "ppm") and "not_the_subpart" in codes(result)
    assert limit.period == ("30-day rolling" if subpart == "Db" else "4-hour rolling")
    assert averages([1.0], {"value": 0.25, "subpart": subpart, "decimals": 2}).limits["NOx"].subpart == subpart


@pytest.mark.parametrize(
    ("subpart", "units", "code"),
    [
        ("KKKK", "ppm @ 15% O2", "subpart_no_correction"),
        ("Db", "ppm", "subpart_other_units"),
        ("GG", "ppm", "subpart_other_units"),
        ("GG", "ppm @ 15% O2", None),
        ("Db", "lb/mmBtu", None),
    ],
)
def test_an_output_that_the_subpart_does_not_limit_is_told(subpart, units, code):
    told = codes(averages([1.0], {"value": 2, "subpart": subpart}, units=units))
    assert {each for each in told if each.startswith("subpart")} == {code} - {None}


@pytest.mark.parametrize(("step", "valid"), [("1h", 5), ("90min", 0), ("6h", 0)])
def test_rows_over_an_hour_apart_make_no_valid_hour(step, valid):
    assert averages([10.0] * 5, {"value": 20}, step=step).availability["NOx"].valid_hours == valid


@pytest.mark.parametrize("measured", [False, True])
@pytest.mark.parametrize(
    ("o2", "cap", "hourly_o2"),
    [([20, 18, 15, 15], None, 17), ([20, 18, 15, 15], 19, 17), ([20.5, 20, 19.5, 18], 19, 19)],
)
def test_a_corrected_hour_comes_from_its_mean_pollutant_and_diluent(o2, cap, hourly_o2, measured):
    blank = dict.fromkeys(("fuel", "f_factor", "heat_input", "flow"))
    how = Derivation(
        source="NOx",
        gas="NOx",
        one_ppm=1,
        diluent="O2",
        diluent_gas="O2",
        o2_cap=cap,
        reference_o2=15,
        multiplier=1,
        **blank,
    )
    rows = pd.DataFrame({"NOx": [20.0, 12, 8, 8], "O2": o2}, pd.date_range("2025-05-12", periods=4, freq="15min"))
    corrected = 1.05 * rows["NOx"] * 5.9 / (20.9 - rows["O2"].clip(upper=cap))
    values = rows[[] if measured else ["O2"]].assign(x=corrected, x_low=0.0, status="ok")
    hours = hourly_averages(values, outputs={"x": Output("ppm", "NOx", None, None, 3, derivation=how)}, process=rows)
    assert hours["x"].iloc[0] == pytest.approx(1.05 * 12 * 5.9 / (20.9 - hourly_o2))


def test_a_limit_in_pounds_a_megawatt_hour_takes_each_hours_own_means():
    limit = {"value": 0.6, "subpart": "KKKK", "heat_input": "Heat", "power": ["GT", "ST"]}
    process = {"Heat": [1000] * 16, "GT": [20e3, 60e3] * 4 + [80e3] * 8, "ST": [10] * 8 + [20] * 8}
    result = averages([0.05] * 16, limit, units="lb/mmBtu", step="15min", column_units={"GT": "kW"}, **process)
    assert result.table["NOx_hourly"].tolist() == pytest.approx([1, 1, 0.5, 0.5])
    assert result.excess["worst"].tolist() == pytest.approx([0.75]) and result.limits["NOx"].subpart == "KKKK"
    by_mass = averages([50.0] * 4, {"value": 0.6, "power": "MW"}, units="lb/h", MW=[100, 50, 0, np.nan])
    np.testing.assert_allclose(by_mass.rolling["NOx"]["average"], [0.5, 1, np.nan, np.nan])
    assert codes(by_mass).count("limit_lacks_data") == 2
    with pytest.raises(pems.InputError, match="needs an output in lb/h"):
        averages([50.0], {"value": 0.6, "power": "MW"}, MW=[100])


@pytest.mark.parametrize(
    ("units", "readings"),
    [
        (("degC", "g/kg", "kPa"), (30, 15.86, 100)),
        (("degF", "%", "inHg"), (86, 59.64, 29.53)),
        (("K", "degC", "mbar"), (303.15, 21.29, 1000)),
        (("°F", "gr/lb", "psia"), (86, 111.02, 14.504)),
    ],
)
def test_the_iso_correction_is_the_same_in_any_units(units, readings):
    # (101.3 / 100)^0.5 · e^(19 · 0.00953) · (288 / 303.15)^1.53 = 1.00648 · 1.19850 · 0.92456
    process = {name: [reading] for name, reading in zip("THP", readings, strict=True)}
    result = averages(
        [100.0], {"value": 105, "iso": WEATHER}, column_units=dict(zip("THP", units, strict=True)), **process
    )
    assert result.excess["worst"].tolist() == pytest.approx([111.53], abs=0.15)


def test_the_iso_correction_guesses_no_units_and_takes_no_impossible_weather():
    limit, process = {"value": 105, "iso": WEATHER}, {"T": [86], "H": [60], "P": [1000]}
    with pytest.raises(pems.InputError, match=r"units of H.*data\.units"):
        averages([100.0], limit, column_units={"T": "degF", "P": "mbar"}, **process)
    wrong = averages([100.0], limit, column_units={"T": "degC", "H": "%", "P": "mbar"}, **process)
    assert wrong.rolling["NOx"]["average"].isna().all() and "limit_lacks_data" in codes(wrong)
    assert averages([100.0], {"value": 105, "iso": {"worst_case": 1.2}}).excess["worst"].tolist() == [120]


def test_a_parameters_four_hour_average_outside_its_range_is_an_excess():
    limit = {"value": 25, "subpart": "KKKK", "parameters": [{"name": "Water", "low": 0.8, "high": 1.2}]}
    entries = [10, 10, 10, OUT, OFF, OUT, 10, 10, 10, BAD, 10]
    result = averages(entries, limit, Water=[1, 1, 1, 0.2, 0, 0.6, 1, 1, 1, 9, 1])
    windows = result.rolling["NOx"]
    assert windows["mean_Water"].tolist()[3:] == pytest.approx([0.8, 0.7, 0.7, 0.7, 0.9, 1, 1])
    assert windows["exceeds"].tolist()[3:] == [False, True, True, True, False, False, False]
    assert result.excess["parameters"].tolist() == ["Water averaged 0.7000, under 0.8"]


def test_under_parameter_monitoring_an_hour_outside_the_envelope_is_no_downtime(unit):
    data = unit.later.loc["2025-03-19"].copy()
    data.loc["2025-03-19 08:00":"2025-03-19 13:59", "Humidity"] = np.random.default_rng(0).normal(103.3, 0.3, 360)
    data.loc["2025-03-19 20:00":"2025-03-19 20:59", "FGR"] = np.nan
    plain = {"value": 500, "subpart": "KKKK", "output": "NOx"}
    settings = updated(unit.settings, {"limits": {"plain": plain, "plan": plain | {"parameters": ["Humidity", "FGR"]}}})
    limits = pems.periodic_report(settings, model=unit.model, data=data, certificates=unit.certificate).limits
    assert (limits["plain"].excess.hours, limits["plain"].downtime.hours) == (0, 7)
    assert (limits["plan"].excess.hours, limits["plan"].downtime.hours) == (3, 1)
    assert limits["plan"].excess.episodes[0].reason.startswith("Humidity averaged 103")


def test_a_fuels_capacity_factor_is_its_heat_in_12_months_over_8760_hours_at_capacity():
    index = pd.date_range("2024-01-01", "2025-01-31 23:00", freq="h")
    fuel = np.where(index.month == 1, "oil", "gas")
    fuels = {
        "natural gas": {"flow": "Flow", "units": "kscf/h", "heating_value": 1.0, "when": "Fuel == gas"},
        "oil": {"flow": "Flow", "units": "gal/h", "heating_value": 0.14, "when": "Fuel == oil", "most_percent": 5},
    }
    more, flow = {"fuel_use": {"capacity": 200, "fuels": fuels}}, np.where(fuel == "oil", 1000, 100)
    result = averages([0.1] * len(index), {"value": 1, "days": 1}, start="2024-01-01", more=more, Flow=flow, Fuel=fuel)
    last = result.capacity_factors.tail(2)
    # February 2024 to January 2025 have 366 days, of which 31 burned oil.
    assert last["capacity_factor"].tolist() == pytest.approx([335 * 24 * 100 / 17520, 31 * 24 * 140 / 17520])
    assert result.capacity_factors["whole"].tolist() == [False] * 22 + [True] * 4
    assert result.fuel.iloc[1][["fuel", "amount", "units"]].tolist() == ["oil", 24_000, "gal"]
    assert "capacity_factor_exceeded" in codes(result)


def test_a_db_report_has_the_daily_record(cli, unit, tmp_path):
    data = unit.later.loc["2025-03-18":"2025-03-19"].copy()
    data.loc["2025-03-19 03:00":"2025-03-19 09:59", "Air"] = np.nan
    data.to_csv("plant.csv")
    (tmp_path / "unit.toml").write_text(
        '[limits.NOx]\nvalue = 60\nsubpart = "Db"\n[fuel_use]\ncapacity = 250\n'
        'fuels."natural gas" = { flow = "Gas", units = "kscf/h", heating_value = 1.02 }\n'
    )
    given = "--model", unit.model_file, "--data", "plant.csv", "--certificate", unit.certificate_file
    ran = cli("report", *given, "--config", "unit.toml", "--daily", "daily.csv", "--out", "r.html", "--json")
    day = pd.read_csv("daily.csv").iloc[1]
    assert day[["valid_hours", "enough_data", "excluded_hours", "fuels"]].tolist() == [
        17,
        False,
        "03:00-10:00",
        "natural gas",
    ]
    assert "Air is missing" in day["exclusion_reasons"] and np.isnan(day["h03"])
    values = pems.predict(unit.model, data, certificates=unit.certificate).values["NOx"]
    noon = pd.Timestamp("2025-03-19 12:00")
    assert day["h12"] == pytest.approx(values[noon : noon + timedelta(minutes=59)].mean())
    assert ran.json["fuel"][0]["heat_input"] == pytest.approx(1.02 * data.loc["2025-03-18", "Gas"].sum() / 60)
    assert "Daily record: NOx" in (tmp_path / "r.html").read_text("utf-8")


@pytest.mark.parametrize(("plant", "hours"), [("rathdrum_cc", 12_715), ("langley_gulch", 9_400)])
def test_real_rates_a_megawatt_hour_agree_with_the_reported_mass(reference_data, plant, hours):
    real = pd.read_csv(reference_data / "epa-campd" / f"{plant}.csv")
    entries = (
        real["nox_rate"].astype(object).where(real["nox_rate_flag"] == "Measured", BAD).where(real["op_time"] > 0, OFF)
    )
    process = {"Heat": (real["heat_input"] / real["op_time"]).to_numpy(), "MW": real["load_mw"].to_numpy()}
    result = averages(list(entries), {"value": 9, "heat_input": "Heat", "power": "MW"}, units="lb/mmBtu", **process)
    ratios = (result.table["NOx_hourly"].to_numpy() / (real["nox_mass"] / real["op_time"] / real["load_mw"])).dropna()
    assert len(ratios) == hours and ratios.between(0.99, 1.01).all()


def test_resampling_makes_no_valid_hour_of_rows_that_are_hours_apart(unit):
    settings = updated(unit.settings, {"data": {"resample": "1h"}})
    for every, valid in ((360, False), (60, True)):
        rows = unit.later.loc["2025-03-18":"2025-03-19"][::every]
        hours = pems.predict(unit.model, rows, settings, certificates=unit.certificate).averages().hours
        assert hours["valid"].any() == valid
