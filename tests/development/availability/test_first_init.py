"""What `init` makes of units that it has never seen: roles, stops, dead analysers and ranges."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

import pems
from pems.development.inputs.shortlist import shortlist
from pems.development.screening import screen
from pems.development.screening.operating_condition import find_stops, operating_condition
from pems.roles import roles_of
from pems.roles.ranges import possible
from pems.simulation.units import Plant, staged_turbine

NOX = {"NOx": "ppm"}


def boiler(days=20):
    plant = Plant(days, 60, 3)
    share = (0.6 + 0.25 * plant.wander(8)).clip(0.15, 1)
    o2 = 4 + np.tanh(plant.wander(5))
    columns = {
        "Firing Rate, %": (100 * share, 0.0),
        "Gas Flow": (900 * share, 4.0),
        "Exhaust O2, %": (o2, 0.05),
        "Exhaust Temp": (90 + 50 * share, 1.0),
        "UBC Temp, °C": (plant.celsius, 0.1),
        "NOx": (15 + 10 * share + o2, 0.3),
    }
    return plant.table(**columns)


@pytest.mark.parametrize(
    ("stopped", "extra"),
    [
        ({"Firing Rate, %": 0, "Gas Flow": 0, "NOx": 60}, {}),
        ({"Gas Flow": -3, "Exhaust Temp": 15, "NOx": 60}, {"drop": "Firing Rate, %"}),
        ({"Gas Flow": 0, "Exhaust O2, %": 20.7, "NOx": 60}, {"drop": "Firing Rate, %"}),
        ({"Firing Rate, %": np.nan, "Gas Flow": np.nan, "op_time": 0}, {"op_time": 1.0}),
        ({"Firing Rate, %": np.nan, "Gas Flow": np.nan, "Status": "Standby"}, {"Status": "Running"}),
    ],
)
def test_a_stop_is_found_though_the_analyser_reads_on(stopped, extra):
    frame = boiler().assign(**extra).drop(columns=["drop", extra.get("drop")], errors="ignore")
    frame.loc[frame.index[100:160], list(stopped)] = list(stopped.values())
    found = pems.load_settings(targets={"NOx": {}}, operation={"when": find_stops(frame, ["NOx"])})
    assert screen(frame, ["Gas Flow", "UBC Temp, °C"], found).pairs["NOx"].excluded["unit_off"] == 60


def test_a_dead_meter_is_no_stop_and_the_history_shows_one_that_the_campaign_lacks():
    frame, stated = boiler(), pems.load_settings(targets={"NOx": {}})
    dead = frame.copy()
    dead.loc[dead.index[100:160], "Gas Flow"] = 0
    assert find_stops(dead, ["NOx"]) is None
    assert find_stops(dead.drop(columns="Firing Rate, %"), ["NOx"]) is None
    frame = frame.set_axis(["A", "B", "Exhaust O2, %", "C", "D", "NOx"], axis=1)
    history = frame.drop(columns="NOx")
    history.loc[history.index[100:160], ["A", "B", "Exhaust O2, %"]] = [0, 0, 20.9]
    assert operating_condition(frame, stated) is None
    assert operating_condition(frame, stated, history) == "A > 5"
    unnamed = history.drop(columns="Exhaust O2, %").assign(C=frame["C"].where(history["A"] > 0, 20), NOx=frame["NOx"])
    assert operating_condition(unnamed, stated) == "A > 5"


def test_an_analyser_that_lay_at_zero_is_no_truth_input_or_test_point():
    frame = boiler(60)
    # It lies idle in just the colder hours, so that the process seems to explain it.
    dead = frame["UBC Temp, °C"].rolling(48, min_periods=1).mean().rank(pct=True) < 0.7
    frame.loc[dead, "Exhaust O2, %"] = 0.0
    frame.loc[frame.index[700], "Firing Rate, %"] = 4_000
    inputs = ["Firing Rate, %", "Exhaust Temp", "UBC Temp, °C"]
    screened = screen(frame, inputs, pems.load_settings(targets={"Exhaust O2, %": {}}))
    assert screened.pairs["Exhaust O2, %"].readings.min() > 2
    assert any(own.code == "readings_left_out" and own.severity == "warning" for own in screened.findings)
    replayed = pems.backtest(
        frame, targets={"Exhaust O2, %": "percent"}, inputs=inputs, family="linear", train_until=frame.index[1_100]
    )
    assert replayed.hours["Exhaust O2, %_measured"].min() > 2
    assert "lies at zero in 70%" in pems.propose_settings(frame, targets=NOX).left_out["Exhaust O2, %"]
    points = pd.DataFrame([point.values for point in pems.plan(frame, levers=["Exhaust O2, %"]).points])
    assert points["Exhaust O2, %"].min() > 2 and points["Firing Rate, %"].max() <= 100


def test_calculated_columns_are_no_inputs_and_never_make_up_the_three():
    frame = boiler()[["Gas Flow", "Exhaust Temp", "NOx"]]
    frame = frame.assign(op_time=np.linspace(0.9, 1, len(frame)).round(2), X7=frame["Gas Flow"] * frame["Exhaust Temp"])
    frame.insert(0, "CO2 Mass", 0.059 * frame["Gas Flow"])
    proposal = pems.propose_settings(frame, targets=NOX)
    assert proposal.settings.model.inputs == ("Gas Flow", "Exhaust Temp")
    assert {proposal.settings.roles[name] for name in ("op_time", "X7", "CO2 Mass")} == {"calculated"}
    for third in ("op_time", "X7"):
        with pytest.raises(pems.InputError, match=f"has 2 .*{third} is calculated"):
            pems.train(frame, targets=NOX, inputs=["Gas Flow", "Exhaust Temp", third])


def test_the_file_states_roles_and_ranges_that_a_machine_can_reach(tmp_path):
    frame = boiler(7)
    frame["Firing Rate, %"] *= 0.95
    proposal = pems.propose_settings(frame, targets=NOX, inputs=list(frame)[:-1], accept_ranges=True)
    proposal.save(tmp_path / "unit.toml")
    assert pems.load_settings(tmp_path / "unit.toml") == proposal.settings
    assert '"UBC Temp, °C" = "ambient_temperature"' in proposal.text and 'unit_kind = "boiler"' in proposal.text
    ranges = proposal.ranges
    assert ranges["Firing Rate, %"].high == 100 and ranges["Gas Flow"].low >= 0
    assert 900 < ranges["Gas Flow"].high < 1_100  # the meter reads 900 at 95 % firing
    assert (ranges["UBC Temp, °C"].low, ranges["UBC Temp, °C"].high) == (-25, 45)
    assert {own.basis for own in ranges.values()} <= {"trial", "climate", "operating_range"}


def test_a_week_at_high_load_gets_the_turbines_range_and_is_told_so(tmp_path):
    year = staged_turbine(365).drop(columns="CO")
    week = year[:400][year["Load"][:400].between(125, 145)]
    stated = pems.load_settings(data={"aliases": {"MW": "Load"}}, targets={"NOx": {"units": "ppm"}})
    inputs = ["MW", "CDP", "Ambient", "Humidity"]
    proposal = pems.propose_settings(week, stated, inputs=inputs, family="linear", accept_ranges=True)
    load = proposal.ranges["MW"]
    assert load.basis == "operating_range" and load.low < 75 and year["Load"].max() < load.high < 185
    model = pems.train(week, proposal.settings)
    assert "range_assumed" in {finding.code for finding in model.manifest.development.findings}
    pems.write_report(model, tmp_path / "r.html")
    page = Path(tmp_path / "r.html").read_text("utf-8")
    assert page.index("Historian tag") < page.index(">Load<") and ">assumed<" in page and "As this input rises" in page


@settings(max_examples=40)
@given(st.lists(st.floats(0, 100), min_size=2, max_size=9), st.sampled_from(["Firing", "Gas", "IGV", "Heat input"]))
def test_what_is_possible_holds_the_data_and_no_negative_flow(readings, name):
    values = pd.Series(readings)
    low, high = possible(name, roles_of(values.to_frame(name)).of[name], values, "%")
    assert 0 <= low <= min(readings) and high == 100


def test_of_hundreds_of_tags_the_shortlist_keeps_what_acts_and_what_is_named():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(600, 300)), columns=[f"T{n}" for n in range(300)])
    frame["NOx"] = 50 + 9 * frame["T250"] + np.exp(frame["T199"]) + 0.5 * frame["T299"] + 0.3 * rng.normal(size=600)
    listed = shortlist(frame, list(frame)[:-1], ["NOx"], {"T123"}, 40)
    assert len(listed) == 40 and {"T250", "T199", "T299", "T123"} <= set(listed)


def test_a_peakers_starts_do_not_deny_it_room_above_its_summer_load():
    rng = np.random.default_rng(0)
    load = np.where(rng.random(400) < 0.3, rng.uniform(5, 140, 400), rng.uniform(150, 160, 400))
    columns = {
        "MW": load,
        "Fuel": 300 + 9 * load + rng.normal(0, 9, 400),
        "NOx": 9 + 60 * (load < 100) + rng.random(400),
    }
    frame = pd.DataFrame(columns, pd.date_range("2025-07-01", periods=400, freq="h"))
    assert pems.propose_settings(frame, targets=NOX).ranges["MW"].high > 1.2 * load.max()
