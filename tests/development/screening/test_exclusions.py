"""Each planted fault is left out under its own reason, and nothing else is."""

from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import pems
from pems.development.screening import screen
from pems.development.screening.inputs import propose_inputs
from pems.development.screening.operating_condition import find_stops

INPUTS = ["Load", "Fuel", "Temp", "O2"]


def screened(frame, inputs=INPUTS, target=None, **tables):
    return screen(frame, inputs, pems.load_settings(targets={"NOx": target or {}}, **tables))


def excluded(frame, **tables):
    return screened(frame, **tables).pairs["NOx"].excluded


def plant_fault(frame, rows, **values):
    for name, value in values.items():
        frame.loc[frame.index[rows], name] = value


def codes(result):
    return [finding.code for finding in result.findings]


def test_sound_data_lose_nothing(plant):
    result = screened(plant.set_axis(plant.index.as_unit("ns")))
    assert (result.pairs["NOx"].excluded, result.findings, result.pairs["NOx"].lag) == ({}, (), timedelta(0))
    assert result.pairs["NOx"].readings.tolist() == plant["NOx"].tolist()


@pytest.mark.parametrize("when", ["Fuel > 50", None])
@pytest.mark.parametrize("reading", [0.02, np.nan, 38.0])
def test_a_stop_is_left_out_stated_or_not_and_its_edges_are_modes(plant, when, reading):
    plant_fault(plant, slice(2000, 2600), Load=0, Fuel=0.3, O2=20.9, NOx=reading)
    result = screened(plant, operation={"when": when})
    assert result.pairs["NOx"].excluded == {"unit_off": 600}
    assert result.pairs["NOx"].modes.value_counts().to_dict() == {"normal": 7995, "startup": 30, "shutdown": 15}
    assert result.development["Load"].min() > 40
    assert ("stops_found" in codes(result)) == (when is None)


def test_a_stop_is_not_told_by_one_of_two_fuels(plant):
    plant_fault(plant, slice(2000, 3000), Load=0, Fuel=0, NOx=0)
    plant_fault(plant, slice(5000, 5100), Fuel=0)
    assert "Load > 5" in screened(plant).findings[0].message


def test_the_analysers_twin_tells_no_stop(plant):
    plant_fault(plant, slice(2000, 3000), NOx=0)
    assert excluded(plant.assign(AI1=2 * plant["NOx"]), inputs=[*INPUTS, "AI1"], screening={"keep": ["outlier"]}) == {
        "analyser_zero": 1000
    }


def test_an_unused_fuel_is_no_stop(plant):
    plant["Fuel oil"] = np.where(np.arange(len(plant)) // 1000 % 3 == 0, plant["Temp"], 0)
    assert excluded(plant, inputs=[*INPUTS, "Fuel oil"]) == {}
    assert find_stops(plant.assign(SO2=plant["Fuel oil"] * plant["O2"]), ["SO2"]) is None


@pytest.mark.parametrize(
    ("values", "rows", "reason"),
    [
        ({"NOx": np.nan}, slice(1000, 1400), "analyser_offline"),
        ({"NOx": 0}, slice(1000, 1400), "analyser_zero"),
        ({"NOx": 0}, slice(1000, 5000), "analyser_zero"),
        ({"NOx": -0.2}, slice(1000, 1400), "analyser_zero"),
        ({"NOx": 41.5}, slice(1000, 1400), "analyser_frozen"),
        ({"NOx": 900}, slice(1000, 1001), "outlier"),
        ({"NOx": np.geomspace(300, 5000, 163)}, slice(10, None, 53), "outlier"),
        ({"Temp": np.nan}, slice(1000, 1400), "missing_input"),
        ({"Temp": 61.5}, slice(1000, 1400), "input_frozen"),
        ({"Temp": 850}, slice(1000, 1001), "input_outlier"),
        ({"Temp": 74}, slice(1000, 1001), "input_outlier"),
        ({"Temp": 0}, slice(1000, 1300), "input_outlier"),
        ({"Fuel": np.geomspace(3000, 9000, 163)}, slice(10, None, 53), "input_outlier"),
        ({"Load": 0, "Fuel": 0, "Temp": 0}, slice(1000, 1002), "input_outlier"),
    ],
)
def test_each_fault_under_its_reason(plant, values, rows, reason):
    sound = plant.drop(plant.index[rows])
    plant_fault(plant, rows, **values)
    result = screened(plant)
    assert result.pairs["NOx"].excluded == {reason: len(plant) - len(sound)}
    assert result.development.equals(sound[INPUTS])


@pytest.mark.parametrize(
    ("starts", "gases", "expected"),
    [
        (range(300, 8640, 1440), [12, 0, 0, 0, 45 * 2, 90, 90, 70], {"analyser_zero": 18, "calibration": 30}),
        (range(300, 8640, 1440), [80, 80, 80], {"calibration": 18}),
        ([100, 1900, 2500, 5100, 7777], [80, 80, 80], {"calibration": 15}),
    ],
)
def test_calibrations(plant, starts, gases, expected):
    for start in starts:
        plant_fault(plant, slice(start, start + len(gases)), NOx=gases)
    assert excluded(plant) == expected


def test_a_real_emission_spike_stays(plant):
    plant_fault(plant, slice(3000, 3005), NOx=[58, 66, 72, 65, 59])
    assert excluded(plant) == {}


def test_a_daily_startups_spike_is_no_calibration(plant):
    for start in range(300, 8640, 1440):
        plant_fault(plant, slice(start - 200, start), Load=0, Fuel=0, NOx=0)
        plant_fault(plant, slice(start, start + 6), NOx=[150, 400, 410, 300, 200, 90])
    assert excluded(plant, operation={"when": "Fuel > 50"}) == {"unit_off": 1200}


def test_a_rare_operating_point_stays(plant):
    plant[["Load", "Fuel", "NOx"]] = plant[["Load", "Fuel", "NOx"]] / 10 + [90, 1000, 40]
    plant.iloc[3000:3030] *= [0.5, 0.5, 1, 1, 0.6]
    assert excluded(plant) == {}


def test_zero_that_the_process_explains_stays(plant):
    plant["NOx"] = np.where(plant["Load"] > 70, 0, plant["NOx"])
    assert excluded(plant) == {}


def test_the_users_own_periods_flags_and_fuels(plant):
    plant["Flag"], plant["Kind"] = 0, "gas"
    plant_fault(plant, slice(3000, 3010), Flag=4)
    plant_fault(plant, slice(4000, 4020), Kind="oil")
    stated = {"exclude": [{"start": "2025-01-13 01:00", "end": "2025-01-13 03:00"}], "analyser_ok": "Flag == 0"}
    counts = excluded(plant.tz_localize("America/Chicago"), screening=stated, envelope={"conditions": {"Kind": "GAS"}})
    assert counts == {"user_period": 120, "condition": 20, "analyser_offline": 10}


def test_a_check_can_be_switched_off(plant):
    plant_fault(plant, slice(1000, 1400), NOx=0)
    plant_fault(plant, slice(2000, 2001), Temp=850)
    assert excluded(plant, screening={"keep": ["analyser_zero", "outlier"]}) == {}


def test_too_few_rows_are_refused_with_the_counts(plant):
    plant_fault(plant, slice(30, None), NOx=np.nan)
    with pytest.raises(pems.InputError, match=r"Only 30 of 8,640 rows.*8,610 analyser offline"):
        screened(plant)


@pytest.mark.parametrize("minutes", [1, 4, 17, 30, 62, -3, -60])
def test_the_lag_is_found_and_undone(plant, minutes):
    result = screened(plant.assign(NOx=plant["NOx"].shift(minutes)))
    pairs = result.pairs["NOx"]
    assert pairs.lag == timedelta(minutes=minutes)
    assert pairs.readings.tolist() == plant["NOx"][pairs.inputs.index].tolist()
    assert codes(result) == ["analyser_lag" if minutes > 0 else "analyser_leads"]


def test_a_stated_lag_is_used(plant):
    assert screened(plant, target={"lag": "5min"}).pairs["NOx"].lag == timedelta(minutes=5)


def test_a_slower_analyser_is_paired_with_the_inputs_means(plant):
    hourly = plant.resample("h").mean()
    pairs = screened(plant.assign(NOx=hourly["NOx"])).pairs["NOx"]
    assert pairs.inputs.to_numpy() == pytest.approx(hourly[INPUTS].to_numpy())
    assert pairs.readings == pytest.approx(hourly["NOx"].to_numpy())


def test_spot_samples_are_paired_with_their_own_minute(plant):
    pairs = screened(plant.assign(NOx=plant["NOx"][::15])).pairs["NOx"]
    assert pairs.inputs.equals(plant[INPUTS][::15])


def test_a_faster_analyser_is_averaged(plant):
    slow = plant.resample("15min").mean()
    pairs = screened(slow[INPUTS].join(plant["NOx"], how="outer")).pairs["NOx"]
    assert pairs.readings == pytest.approx(slow["NOx"].to_numpy())


@pytest.mark.parametrize(
    ("name", "twin", "inputs"),
    [
        ("AI4711", lambda p: p["NOx"] * 17.9 / (20.9 - p["O2"]), INPUTS),
        ("AI4711", lambda p: p["NOx"] * 17.9 / (20.9 - p["O2"]), INPUTS[:3]),
        ("AI4711", lambda p: p["NOx"] * 2.05, INPUTS),
        ("AI4711", lambda p: p["NOx"] * p["Fuel"] / 1000, INPUTS),
        ("NOxCorr15", lambda p: p["NOx"].rolling(60, min_periods=1).mean(), INPUTS),
    ],
)
def test_the_target_in_disguise(plant, name, twin, inputs):
    plant["NOx"] += np.random.default_rng(0).normal(0, 1, len(plant)).round(2)
    plant = plant.assign(**{name: twin(plant).round(2)})[[*inputs, name, "NOx"]]
    warned = [f.message for f in screened(plant, [*inputs, name]).findings if f.code == "target_in_disguise"]
    assert any(f"input {name} " in message for message in warned)
    assert propose_inputs(plant, ["NOx"])[0] == inputs


def test_constant_and_duplicate_inputs_but_not_a_second_sensor(plant):
    second = plant["Temp"] + np.random.default_rng(0).normal(0, 0.2, len(plant))
    plant = plant.assign(Fixed=7.0, Celsius=(plant["Temp"] - 32) / 1.8, NOx_water_injection=second)
    inputs = [name for name in plant if name != "NOx"]
    assert codes(screened(plant, inputs)) == ["constant_input", "duplicate_input"]
    assert list(propose_inputs(plant, ["NOx"])[1]) == ["Fixed", "Celsius"]


@settings(max_examples=15)
@given(
    st.lists(
        st.tuples(
            st.sampled_from([*INPUTS, "NOx"]),
            st.integers(0, 999),
            st.integers(1, 150),
            st.sampled_from([np.nan, 0, -5, 50, 1e6]),
        ),
        max_size=5,
    )
)
def test_every_row_is_either_used_or_counted(plant, faults):
    frame = plant[:1000].copy()
    for name, start, length, value in faults:
        plant_fault(frame, slice(start, start + length), **{name: value})
    result = screened(frame, operation={"when": "Load > 5"})
    pairs = result.pairs["NOx"]
    assert len(pairs.readings) + sum(pairs.excluded.values()) == result.rows == 1000
    assert np.isfinite(pairs.inputs.to_numpy()).all()
    assert np.isfinite(pairs.readings).all()


def test_the_public_turbine_data_are_left_almost_whole(reference_data):
    files = sorted((reference_data / "gas-turbine").glob("gt_201[1-3].csv"))
    frame = pems.read(files, pems.load_settings(data={"interval": "1h"})).frame
    inputs, left_out = propose_inputs(frame, ["NOX", "CO"])
    result = screen(frame, inputs, pems.load_settings(targets={"NOX": {}, "CO": {}}))
    assert (len(inputs), left_out) == (9, {})
    assert len(result.development) > 0.995 * len(frame)
    assert {pairs.lag for pairs in result.pairs.values()} == {timedelta(0)}
