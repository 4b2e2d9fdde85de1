import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from scipy import stats
from sklearn.ensemble import HistGradientBoostingRegressor

import pems
from pems.development.training.intervals import calibrate, covered
from pems.development.training.learners.basis import Recipe
from pems.development.training.learners.families import FAMILIES
from pems.development.training.learners.freezing import Unfaithful, frozen
from pems.development.training.learners.prior import Prior
from pems.development.training.learners.rows import Rows
from pems.development.training.learners.terms import Terms
from pems.development.training.regimes import input_changes, steps, target_changes
from pems.development.training.selection import shares_for
from pems.modelfile.manifest import Interval
from pems.settings.model import ModelSettings
from pems.simulation.units import dual_fuel_heater, staged_turbine


@pytest.fixture(scope="module")
def turbine():
    """A default model of six weeks of a unit that no equation fits, and the month after."""
    frame = staged_turbine(70, seed=4)
    past, future, inputs = frame[:1_000], frame[1_000:], list(frame.columns[:7])
    return pems.train(past, targets={"NOx": "ppm"}, inputs=inputs), past, future, inputs


def test_the_default_beats_default_boosting_on_the_next_month(turbine, lab):
    model, past, future, inputs = turbine
    booster = HistGradientBoostingRegressor(random_state=0).fit(past[inputs], past["NOx"]).predict(future[inputs])
    value, low, high = lab.values(model, future).T
    assert np.abs(value - future["NOx"]).mean() < np.abs(booster - future["NOx"]).mean()
    assert 0.8 < future["NOx"].between(low, high).mean() < 0.99
    candidates = model.manifest.targets["NOx"].validation.candidates
    assert list(candidates) == [
        "constant",
        "linear",
        "polynomial",
        "curve",
        "level",
        "ridge",
        "kernel",
        "boosting",
        "network",
        "blend",
    ]


def test_validation_runs_forward_and_ends_before_the_held_out_period(turbine):
    validation = turbine[0].manifest.targets["NOx"].validation
    times = [time for fold in validation.folds for time in (fold.start, fold.end)] + [validation.holdout_start]
    assert times == sorted(set(times))


def test_the_held_out_period_plays_no_part_in_the_choice_or_its_own_prediction(lab):
    frame = lab.plant()
    honest = lab.train(frame, family="kernel").manifest.targets["NOx"].validation
    frame.loc[honest.holdout_start :, "NOx"] += 10
    shifted = lab.train(frame, family="kernel").manifest.targets["NOx"].validation
    assert shifted.candidates == honest.candidates
    assert shifted.holdout.bias == pytest.approx(honest.holdout.bias + 10)


def test_a_straight_line_gets_the_linear_model_and_a_true_table(lab):
    frame = lab.plant()
    trained = lab.train(frame).manifest.targets["NOx"]
    table = trained.regression
    expected = np.linalg.lstsq(frame[["A", "B", "C"]].assign(one=1), frame["NOx"])[0]
    assert trained.family == "linear"
    assert [c.estimate / table.scale[c.term] for c in table.coefficients[1:]] == pytest.approx(expected[:3])
    assert all(c.low < c.estimate < c.high and c.p < 0.001 for c in table.coefficients)


def test_the_printed_equation_is_the_frozen_model(lab):
    frame = lab.plant(lambda f: np.exp(1 + 0.1 * f.A * f.B))
    model = lab.train(frame, family="polynomial", log_target=True)
    table = model.manifest.targets["NOx"].regression
    z = (frame[["A", "B", "C"]] - pd.Series(table.centre)) / pd.Series(table.scale)
    terms = z.assign(constant=1.0, **{f"{name}²": z[name] ** 2 for name in z})
    total = sum(c.estimate * terms[c.term.split(" × ")].prod(axis=1) for c in table.coefficients)
    assert lab.values(model, frame)[:, 0] == pytest.approx((np.exp(total) - table.log_offset).to_numpy(), abs=1e-5)


def test_the_same_data_and_seed_give_the_same_file(lab):
    frame = lab.plant(rows=80)
    first, again = (lab.train(frame, family="blend", drift=True, log_target=True, seed=3) for _ in range(2))
    one, other = (lab.train(frame, family="kernel", drift=True, log_target=True, seed=seed) for seed in (3, 4))
    assert first.content == again.content
    assert not np.array_equal(lab.values(one, frame), lab.values(other, frame))


def test_a_value_is_the_same_alone_as_in_any_batch(turbine, lab):
    model, _, future, inputs = turbine
    many = lab.values(model, pd.concat([future] * 4))
    for row in range(0, len(future), 7):
        one = {name: future[name].to_numpy()[row : row + 1] for name in inputs}
        alone = model.raw_values(one, future.index.asi8[row : row + 1])["NOx"]
        assert (many[row :: len(future)] == alone).all()


@given(st.lists(st.floats(-1e300, 1e300) | st.floats(-2_000, 2_000), min_size=7, max_size=7))
def test_no_input_gives_a_negative_or_infinite_value(turbine, row):
    model, _, _, inputs = turbine
    columns = {name: np.array([value]) for name, value in zip(inputs, row, strict=True)}
    value, low, high = model.raw_values(columns, np.zeros(1, int))["NOx"][0]
    assert np.isnan([value, low, high]).all() or 0 <= low <= value <= high < np.inf


def test_a_line_stops_at_zero(lab):
    model = lab.train(lab.plant(), family="linear")
    assert lab.values(model, lab.plant().assign(B=100.0))[:, :2].tolist() == [[0, 0]] * 200


def test_a_unit_that_changed_is_predicted_as_it_is_now_and_the_change_is_dated(lab):
    frame = lab.plant(rows=1_000, step="6h")
    frame.loc["2025-06-15":, "NOx"] -= 6
    recent = frame["2025-08-01":]
    model = lab.train(frame, family="kernel")
    steady = lab.train(frame, family="kernel", drift=False, log_target=False)
    errors = [np.abs(lab.values(m, recent)[:, 0] - recent["NOx"]).mean() for m in (model, steady)]
    assert errors[0] < 0.4 * errors[1]
    (change,) = model.manifest.targets["NOx"].changes
    assert abs(change.at - pd.Timestamp("2025-06-15")) < pd.Timedelta(days=2)
    assert change.size == pytest.approx(-6, abs=0.5)


def test_noise_and_small_steps_are_no_change_of_regime():
    noise = np.random.default_rng(0).normal(size=200)
    assert steps(noise, 0.01) == []
    assert steps(0.01 * noise + (np.arange(200) >= 80), 2) == []
    assert [at for at, _ in steps(0.1 * noise + (np.arange(200) >= 80) - 3 * (np.arange(200) >= 150), 0.5)] == [80, 150]


def test_a_fuel_is_a_category_and_an_unseen_one_is_outside_the_envelope():
    frame = dual_fuel_heater(20, seed=12).assign(Fuel=np.where(np.arange(480) % 40 < 8, "Oil", "gas"))
    frame["NOx"] = frame["Firing"] + 30 * (frame["Fuel"] == "Oil") + frame["Ambient"] / 10
    stated = pems.load_settings(model={"family": "linear"}, envelope={"conditions": {"Fuel": []}})
    model = pems.train(frame, stated, targets={"NOx": "ppm"}, inputs=["Firing", "FlueO2", "Ambient"])
    asked = frame[100:101].iloc[[0] * 4].set_axis(frame.index[:4]).assign(Fuel=["gas", " OIL", "coal", None])
    values = pems.predict(model, asked).values
    assert values["NOx"].iloc[1] - values["NOx"].iloc[0] == pytest.approx(30, abs=0.01)
    assert values["status"].tolist()[2:] == ["out_of_envelope", "missing_input"]


def test_the_blend_drops_a_poor_member():
    errors = {"forest": np.ones(4), "boosting": np.ones(4), "kernel": np.full(4, 3.0)}
    assert shares_for(errors) == {"forest": 0.5, "boosting": 0.5}


def test_a_constant_that_is_exact_only_while_nothing_happens_does_not_rule_the_blend():
    errors = {"level": np.array([0, 0, 0, 60.0]), "kernel": np.array([1, 1, 1, 13.0]), "boosting": np.full(4, 3.0)}
    assert shares_for(errors).get("level", 0) < 0.5


def test_a_rare_old_fuel_keeps_its_share_of_a_sample():
    groups = (np.arange(50_000) < 100).astype(int)
    assert Rows(groups[:, None], np.zeros(50_000), groups, 1.0).sample(3_000, 1_800, 0).x.sum() > 60


def test_an_interval_grows_with_the_value_only_where_the_errors_do():
    rng = np.random.default_rng(0)
    value, noise, z = rng.uniform(1, 100, 20_000), rng.normal(size=20_000), stats.norm.ppf(0.95)
    even, growing = calibrate(value + 2 * noise, value), calibrate(value * (1 + 0.1 * noise), value)
    assert even == Interval(pytest.approx(2 * z, rel=0.03), 0)
    assert growing.share == pytest.approx(0.1 * z, rel=0.08) and growing.base < 0.5
    assert covered(growing, value * (1 + 0.1 * rng.normal(size=20_000)), value) == pytest.approx(0.9, abs=0.01)


def test_freezing_notices_a_graph_that_differs(lab):
    frame = lab.plant()
    rows = Rows(frame[["A", "B", "C"]].to_numpy(), frame["NOx"].to_numpy(), np.zeros(200, int), 1.0)
    fitted = FAMILIES["linear"].fit(Recipe.usual(ModelSettings(), np.zeros(3), Prior(), rows).on(rows))

    class Off:
        def predict(self, x):
            return (1.001 if isinstance(x, np.ndarray) else 1) * fitted.predict(x)

    with pytest.raises(Unfaithful):
        frozen(Off(), Terms({}, ["A", "B", "C"], {}), rows.x)


@pytest.mark.parametrize("law", [lambda f: 7 + 0 * f.A, lambda f: 0 * f.A], ids=["constant", "zero"])
def test_the_least_data_and_a_flat_target_still_train(lab, law):
    frame = lab.plant(law, rows=50, noise=0)
    model = lab.train(
        frame,
        drift=False,
        log_target=True,
        tables={"screening": {"keep": ["unit_off", "analyser_zero", "analyser_frozen", "calibration"]}},
    )
    assert lab.values(model, frame)[:, 0] == pytest.approx(frame["NOx"].to_numpy(), abs=1e-6)
    assert "weak_validation" in [finding.code for finding in model.manifest.development.findings]


def test_the_real_turbines_change_of_2014_is_found(reference_data):
    years = [pd.read_csv(reference_data / "gas-turbine" / f"gt_{year}.csv") for year in range(2011, 2016)]
    frame = pd.concat(years).drop(columns="CO")
    frame.index = pd.date_range("2011-01-01", periods=len(frame), freq="h")
    inputs, new_year = frame.columns.drop("NOX"), frame.index[sum(map(len, years[:3]))]
    rows = Rows(frame[inputs].to_numpy(), frame["NOX"].to_numpy(), np.zeros(len(frame), int), 1.0)
    changes = [*target_changes("NOX", frame.index, rows), *input_changes(frame, inputs, inputs[:3], len(frame))]
    then = {change.column: change.size for change in changes if abs(change.at - new_year) < pd.Timedelta(days=30)}
    assert then["NOX"] < -5 and then["TIT"] < 0 < then["TAT"]
