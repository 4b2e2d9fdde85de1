"""The physical prior, on simulated units whose laws are written here."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import pems
from pems.development.training.learners.prior import Term, _weighed
from pems.monitoring.scales import other_scales
from pems.simulation.units import Plant

WEEK = 168


def turbine(humidity_slope, wander=0.03, days=200):
    """From January into July."""
    plant = Plant(days, 60, seed=1, month=1)
    share = (0.8 + 0.15 * plant.wander(8)).clip(0.5, 1)
    nox = 30 * (1 + (share - 0.7) ** 2) * np.exp(humidity_slope * plant.water + wander * plant.wander(30))
    return plant.table(
        Load=(160 * share, 0.4),
        CDP=(8 + 6 * share, 0.03),
        FilterDP=(3 + plant.hours / 800, 0.02),
        Tamb=(plant.celsius, 0.2),
        Humidity=(plant.humidity, 1.0),
        NOx=(nox, 0.1),
    )


def trained(frame, family="kernel", target="NOx", inputs=None, **stated):
    settings = pems.load_settings(model={"family": family}, **stated)
    inputs = inputs or [name for name in frame if name not in (target, "FilterDP")]
    return pems.train(frame[:WEEK], settings, targets={target: "percent" if target == "O2" else "ppm"}, inputs=inputs)


def summer_bias(model, frame):
    return model.predict(frame[-720:]).mean() / frame["NOx"][-720:].mean() - 1


@pytest.fixture(scope="module")
def winter():
    frame = turbine(-19)
    return trained(frame), frame


def test_a_winters_week_knows_the_summers_humidity(winter):
    model, frame = winter
    assert frame["NOx"][:WEEK].mean() > 1.15 * frame["NOx"][-720:].mean()
    assert abs(summer_bias(model, frame)) < 0.05
    blind = trained(frame, roles={"Humidity": "other", "Tamb": "other"})
    assert not blind.manifest.targets["NOx"].prior and summer_bias(blind, frame) > 0.1


def test_a_stack_held_at_a_set_point_overrules_the_prior():
    frame = turbine(0, wander=0.002)
    assert abs(summer_bias(trained(frame), frame)) < 0.02


def test_the_weathers_units_do_not_change_the_model(winter):
    model, frame = winter
    logarithm = np.log(frame["Humidity"].clip(upper=100) / 100) + 17.62 * frame["Tamb"] / (243.12 + frame["Tamb"])
    other = frame.drop(columns=["Tamb", "Humidity"])
    other["Ambient (degF)"], other["Dew point (degF)"] = (
        1.8 * own + 32 for own in (frame["Tamb"], 243.12 * logarithm / (17.62 - logarithm))
    )
    ours, theirs = (own.manifest.targets["NOx"].prior[0] for own in (model, trained(other)))
    assert (theirs.centre, theirs.slope) == pytest.approx((ours.centre, ours.slope), rel=0.01)


def test_init_takes_the_load_and_the_weather_and_leaves_the_filter():
    frame = turbine(-19, days=7)
    frame["NOx"] *= 1 + frame["FilterDP"] - 3
    proposal = pems.propose_settings(frame, targets={"NOx": "ppm"})
    assert {"Load", "Tamb", "Humidity"} <= set(proposal.settings.model.inputs)
    assert "fouls" in proposal.left_out["FilterDP"]


def test_o2_follows_the_air_beyond_the_campaigns_ratios():
    plant = Plant(7, 60, seed=2)
    share, excess = 0.7 + 0.1 * plant.wander(6), 0.16 + 0.01 * plant.wander(4)
    frame = plant.table(
        SteamFlow=(100 * share, 0.3),
        GasFlow=(120 * share, 0.1),
        AirFlow=(88 * share * (1 + excess), 0.1),
        O2=(20.9 * excess / (excess + 1), 0.03),
    )
    leaner = pd.DataFrame({"SteamFlow": [70], "GasFlow": 84, "AirFlow": 88 * 0.7 * 1.35})
    assert trained(frame, target="O2").predict(leaner)[0] == pytest.approx(20.9 * 0.35 / 1.35, rel=0.1)
    on_oil = frame.assign(GasFlow=frame["GasFlow"] * (np.arange(WEEK) // 20 % 4 > 0))
    assert not trained(on_oil, target="O2").manifest.targets["O2"].prior


@given(st.floats(0.05, 0.95), st.floats(-6, 6), st.floats(0.2, 5))
def test_the_posterior_is_that_of_bayes_rule_on_a_grid(chance, measured, error):
    def bell(x, spread):
        return np.exp(-((x / spread) ** 2) / 2) / spread

    grid = np.linspace(-12, 12, 24_001)
    density = (chance * bell(grid, 1) + (1 - chance) * bell(grid - 2.5, 0.15)) * bell(grid - measured, error)
    mean, variance = np.average(grid, weights=density), error**2 / (1 + error**2)
    term = Term("", (), np.sum, slope=-5, doubt=2, chance=chance)
    found = _weighed([term], np.array([measured * variance / error**2]), np.array([[variance]]))
    assert np.ravel(found) == pytest.approx([mean, np.average((grid - mean) ** 2, weights=density) ** 0.5], abs=1e-4)


def test_a_stuck_hygrometer_has_no_term(winter):
    terms = trained(winter[1].assign(Humidity=100.0)).manifest.targets["NOx"].prior
    assert terms and not any("Humidity" in term.inputs for term in terms)


def test_a_running_total_is_none_of_the_three(winter):
    with pytest.raises(pems.InputError, match="running total"):
        trained(winter[1].assign(FiredHours=np.arange(len(winter[1]))), inputs=["Load", "Tamb", "FiredHours"])


def test_a_fuel_that_rests_while_the_other_burns_is_not_frozen():
    frame = turbine(-19, days=7).drop(columns=["CDP", "FilterDP"])
    oil = np.arange(WEEK) // 20 % 4 == 0
    frame["Gas"], frame["NOx"] = (
        frame["Load"] * np.random.default_rng(0).normal(2, 0.02, WEEK) * ~oil,
        frame["NOx"] * (1 + oil),
    )
    frame["Oil"], frame["Air"] = frame["Load"] * oil / 4, frame["Load"] + np.random.default_rng(1).normal(0, 2, WEEK)
    assert "cost" not in pems.propose_settings(frame, targets={"NOx": "ppm"}).left_out.get("Gas", "")


def test_spring_after_a_winters_week_is_no_change_of_units(winter):
    frame = winter[1]
    ranges = {"Tamb": {"low": -25, "high": 45, "basis": "climate", "reference": "a year's weather"}}
    model = trained(frame, inputs=["Load", "CDP", "Tamb"], envelope={"ranges": ranges})
    # Both have the first week's temperatures in °F, which in May are those of a warm week in °C.
    cold = frame[:WEEK][frame["Tamb"][:WEEK] < 5].assign(Tamb=lambda own: 1.8 * own["Tamb"] + 32)
    assert other_scales(model, pems.read(cold), {})
    assert not other_scales(model, pems.read(cold.shift(130, freq="D")), {})
