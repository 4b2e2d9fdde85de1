"""Dynamics, skill, intervals and scikit-learn's tools, on simulated units."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from sklearn.inspection import permutation_importance
from sklearn.linear_model import LinearRegression, RidgeCV
from sklearn.model_selection import TimeSeriesSplit, cross_val_score

import pems
from pems.development.training.intervals import calibrate, interval_for
from pems.development.training.learners.ridge import contrasts, fit_ridge
from pems.development.training.learners.rows import Sample
from pems.simulation.slow_units import tail_gas_unit, unexplained_unit

INPUTS = ["AcidGas", "SourGas", "Air", "Trim"]


def codes(model):
    return [finding.code for finding in model.findings]


@pytest.fixture(scope="module")
def slow():
    frame, settings = tail_gas_unit(3, seed=7), pems.load_settings(model={"family": "sparse"})
    return pems.train(frame[:2_880], settings, targets={"SO2": "ppm"}, inputs=INPUTS), frame[:2_880], frame[2_880:]


@pytest.fixture(scope="module")
def line(lab):
    frame = lab.plant(lambda f: 20 + 3 * f.A - f.B, rows=400)
    return lab.train(frame, family="linear"), frame


def test_dynamics_are_found_and_are_not_taken_for_the_analysers_lag(slow, lab):
    model, past, later = slow
    steady = LinearRegression().fit(past[INPUTS], past["SO2"]).predict(later[INPUTS])
    errors = [np.abs(values - later["SO2"]).mean() for values in (lab.values(model, later, "SO2")[:, 0], steady)]
    assert errors[0] < 0.6 * errors[1]
    assert model.manifest.targets["SO2"].lag_seconds == 0
    assert "dynamics_found" in codes(model) and not {"analyser_lag", "no_skill"} & {*codes(model)}


def test_a_row_with_only_its_memory_gets_the_batchs_value_and_interval(slow, lab):
    model, _, later = slow
    rng = np.random.default_rng(0)
    rough = later[rng.random(len(later)) > 0.1].copy()
    rough.loc[rough.index[::37], "Air"], rough.loc[rough.index[::53], "AcidGas"] = np.nan, 900.0
    batch = lab.values(model, rough, "SO2")
    for row in rng.integers(len(rough), size=40):
        recent = rough[rough.index[row] - model.memory : rough.index[row]]
        np.testing.assert_array_equal(lab.values(model, recent, "SO2")[-1], batch[row])


def test_the_service_gives_the_batchs_values(slow, tmp_path):
    model, _, later = slow
    rows = later[:40]
    with pems.Service(model, db=tmp_path / "plant.db") as service:
        given = [service.record([{"timestamp": at, "values": dict(row)}])[0] for at, row in rows[INPUTS].iterrows()]
    assert [own.predictions["SO2"] for own in given] == pems.predict(model, rows).values["SO2"].tolist()


def test_a_pure_delay_stays_the_analysers_and_needs_no_lags(lab):
    frame = lab.plant(rows=900)
    frame[["A", "B", "C"]] = frame[["A", "B", "C"]].ewm(span=8).mean()
    frame["NOx"] = (20 + 3 * frame.A - 2 * frame.B + frame.C).shift(2) + np.random.default_rng(1).normal(0, 0.1, 900)
    settings = pems.load_settings(model={"family": "linear"})
    model = pems.train(frame, settings, targets={"NOx": "ppm"}, inputs=["A", "B", "C"])
    assert (model.manifest.targets["NOx"].lag_seconds, model.memory) == (120, timedelta(0))


def test_stated_means_are_learned_and_the_search_can_be_turned_off(lab):
    frame = lab.plant(lambda f: 20 + f.B + 5 * f.A.rolling(4, min_periods=1).mean(), rows=400, noise=0)
    model = lab.train(frame, family="linear", means={"A": "4min"})
    assert lab.values(model, frame)[:, 0] == pytest.approx(frame["NOx"].to_numpy(), abs=1e-4)
    assert lab.train(frame, family="linear", dynamics=False).memory == timedelta(0)


def test_a_model_that_does_not_beat_a_constant_says_so():
    frame = unexplained_unit(3, seed=3, tags=6)
    model = pems.train(frame, pems.load_settings(model={"family": "kernel"}), targets={"SO2": "ppm"})
    checked = model.manifest.targets["SO2"].validation
    before, held = frame["SO2"][frame.index < checked.holdout_start], frame["SO2"][checked.holdout_start :]
    assert checked.holdout_constant == pytest.approx(np.abs(held - before.median()).mean(), rel=0.05)
    assert "no_skill" in codes(model) and "constant" in checked.candidates


def test_intervals_widen_with_distance_in_the_inputs_that_matter(line):
    model, _ = line
    asked = pd.DataFrame({"A": [3.0, 7, 12, 3], "B": 3.0, "C": [3.0, 3, 3, 12]})
    value, _, high = model.steady_intervals(asked)["NOx"].T
    inside, near, far, idle = high - value
    assert inside == pytest.approx(1.645 * 0.2, rel=0.15)
    assert 1.2 * inside < near < far / 1.5 and idle < near


def test_only_lasting_errors_get_an_allowance_for_the_rest_of_the_year():
    rng, value = np.random.default_rng(0), np.full(2_000, 50.0)
    noise, lasting = value + rng.normal(size=2_000), value + rng.normal(size=100).repeat(20)
    day, quarter, year = (interval_for(lasting, value, 1.0, 1.0, hours).base for hours in (24, 2_190, 8_760))
    assert day > quarter > year == calibrate(lasting, value).base
    assert interval_for(noise, value, 1.0, 1.0, 168).allowance == pytest.approx(1, abs=0.02)


def test_the_default_does_not_run_away_beyond_its_data(slow):
    model, past, _ = slow
    far, farther = (model.predict(past[:1].assign(Air=air))[0] for air in (400.0, 4_000.0))
    assert far == farther


def test_contrasts_keep_the_weighted_sum_of_squares():
    rng = np.random.default_rng(0)
    values, weights = rng.normal(size=(101, 1)), rng.uniform(0.1, 2, 101)
    expected = weights @ (values[:, 0] - np.average(values[:, 0], weights=weights)) ** 2
    assert sum((own**2).sum() for own in contrasts(values, weights)) == pytest.approx(expected)


def test_the_plain_ridge_is_scikit_learns():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(300, 30))
    x, y = (x - x.mean(axis=0)) / x.std(axis=0), 0.1 * x.sum(axis=1) + rng.normal(size=300)
    expected = RidgeCV(np.logspace(-2, 4, 13)).fit(x, y).predict(x)
    assert fit_ridge(Sample(x, y, np.ones(300), np.zeros(300))).predict(x) == pytest.approx(expected)


def test_predict_takes_names_in_any_order_or_an_array(line):
    model, frame = line
    expected = (20 + 3 * frame.A - frame.B).to_numpy()
    assert model.predict(frame[["NOx", "C", "B", "A"]]) == pytest.approx(expected, abs=0.1)
    assert (model.predict(frame[["A", "B", "C"]].to_numpy()) == model.predict(frame)).all()
    assert np.isnan(model.predict([[1, None, 2]])).all()
    for bad, cause in ((frame[["A", "B"]], "'C'"), (frame.to_numpy(), "3 columns"), (frame.assign(A="x"), "numbers")):
        with pytest.raises(pems.InputError, match=cause):
            model.predict(bad)


def test_permutation_importance_ranks_a_models_inputs(line):
    model, frame = line
    a, b, c = permutation_importance(model, frame[["A", "B", "C"]], frame["NOx"], random_state=0).importances_mean
    # Shuffling an input costs twice its share of the variance: 9 to 1 to 0.
    assert (a, b, c) == pytest.approx((1.8, 0.2, 0), rel=0.15, abs=0.01)


def test_the_learner_runs_in_cross_val_score_with_a_target_of_any_sign(lab):
    frame = lab.plant(lambda f: f.A * f.B - 9)
    x, y, folds = frame[["A", "B", "C"]], frame["NOx"], TimeSeriesSplit(2)
    ours, plain = (cross_val_score(own, x, y, cv=folds) for own in (pems.Regressor("kernel"), LinearRegression()))
    assert (ours > plain).all()


def test_a_model_shows_its_figures_and_escapes_names(lab):
    frame = lab.plant().rename(columns={"A": "<b>A"})
    model = lab.train(frame, family="linear", inputs=["<b>A", "B", "C"])
    assert model.validation.loc["NOx", "mae"] == pytest.approx(0.16, rel=0.3)
    assert len(repr(model)) < 120 and "&lt;b&gt;A" in model._repr_html_() and "<b>A" not in model._repr_html_()
