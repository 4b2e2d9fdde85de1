import itertools
import math

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, strategies as st

from certification.cems.ps11 import factors
from certification.cems.ps11.correlation import three_levels
from certification.cems.ps11.limits import Ps11Limits
from certification.cems.ps11.models import fit
from pems.cems import evaluate
from tests.cems.sheets import both_sides, codes, day, run, sheet, status

X = np.arange(1.0, 16.0)
# Scatter with no constant, linear or quadratic part, scaled so that a straight line's S is 1.
_BASIS = np.vander(X, 3)
_SAW = np.resize([1.0, -1.0], 15)
SCATTER = _SAW - _BASIS @ np.linalg.lstsq(_BASIS, _SAW)[0]
SCATTER /= math.sqrt(SCATTER @ SCATTER / 13)
NO_LEVELS = {"level_runs": 0}


def ps11(y, x=X, standard=30, **options):
    return run("ps11", "response rm", zip(map(float, x), map(float, y), strict=True), standard=standard, **options)


def test_the_factors_are_those_of_table_1(cases):
    for row in pd.read_csv(cases / "cems" / "ps11-table-1.csv").itertuples():
        assert factors.t_factor(row.df) == row.t
        assert (factors.v_factor(row.df), factors.u_factor(row.df)) == pytest.approx((row.v, row.u), abs=0.00075)
        assert factors.k_factor(row.df) == pytest.approx(row.k, abs=0.0021 if row.df < 8 else 0.0011)


def test_the_published_spreadsheet_is_reproduced_though_it_has_too_few_runs(cli, reference_data):
    file = reference_data / "ps11" / "correlation_example.csv"
    ran = cli("cems", "ps11", file, "--response", "pm_cems_response", "--rm", "rm_mg_m3", "--standard", 30, "--json")
    linear, published = ran.json["models"]["linear"], pd.read_csv(file)
    assert (ran.code, ran.json["verdict"]) == (2, "invalid")
    assert "too_few_runs" in {finding["code"] for finding in ran.json["findings"]}
    assert (linear["b0"], linear["b1"]) == pytest.approx((-2.6919, 2.5980), abs=5e-5)
    assert linear["scatter"] == pytest.approx(math.sqrt(published["published_sq_residual"].sum() / 12), abs=1e-4)
    assert len(ran.json["models"]) == 5


@pytest.mark.parametrize("model", ["linear", "logarithmic", "exponential", "power"])
@given(seed=st.integers(0, 10**6))
def test_straight_line_models_agree_with_statsmodels(model, seed):
    random = np.random.default_rng(seed)
    x = random.uniform(4, 20, 15)
    y = 1.5 * x * random.lognormal(0, 0.15, 15)
    logged = model in ("exponential", "power")
    tx, ty = np.log(x) if model in ("logarithmic", "power") else x, np.log(y) if logged else y
    ols = sm.OLS(ty, sm.add_constant(tx)).fit()
    back = np.exp if logged else np.positive
    low, high = back(ols.get_prediction([1, tx.mean()]).conf_int()[0])
    below, above = back(ty.mean() + np.array([-1, 1]) * 1.766 * math.sqrt(ols.scale))
    found = fit(model, x.tolist(), y.tolist())
    assert (found.b0, found.b1, found.r) == pytest.approx((back(ols.params[0]), ols.params[1], ols.rsquared_adj**0.5))
    assert (found.ci, found.ti) == pytest.approx(((high - low) / 2, (above - below) / 2), rel=3e-4)
    assert found.predict(x[0]) == pytest.approx(back(ols.fittedvalues[0]))


@given(seed=st.integers(0, 10**6), offset=st.sampled_from([0, 1e6]))
def test_the_polynomial_agrees_with_statsmodels_at_the_least_leverage(cases, seed, offset):
    random = np.random.default_rng(seed)
    x = random.uniform(4, 20, 18)
    y = x + 0.05 * x**2 + random.normal(0, 1, 18)
    ols = sm.OLS(y, np.vander(x, 3, increasing=True)).fit()
    leverage = ols.get_influence().hat_matrix_diag
    low, high = ols.get_prediction().conf_int()[leverage.argmin()]
    k = pd.read_csv(cases / "cems" / "ps11-table-1.csv", index_col="df")["k"][int(1 / leverage.min()) - 3]
    found = fit("polynomial", (x + offset).tolist(), y.tolist())
    assert (found.b2, found.r) == pytest.approx((ols.params[2], ols.rsquared_adj**0.5))
    assert (found.ci, found.ti) == pytest.approx(((high - low) / 2, k * math.sqrt(ols.scale)), rel=6e-4)
    assert offset or (found.b0, found.b1) == pytest.approx(tuple(ols.params[:2]))


def with_r(r, **options):
    # Sy² = (280 b² + 13) / 14 for the slope b, and r² = 1 − 1 / Sy².
    slope = math.sqrt((14 / (1 - r**2) - 13) / 280)
    return ps11(slope * X + 3 + SCATTER, model="linear", limits=NO_LEVELS, **options)


def with_extremum(at, sign):
    return status(ps11(500 + sign * (X - at) ** 2 + SCATTER, model="polynomial"), "Response at")


def with_levels(concentrations):
    return ps11(concentrations, x=np.array(concentrations) / 2, standard=100)


def with_rejected(number):
    rows = [(x, 2 * x, "yes") for x in X] + [(9.0, None, "no")] * number
    return run("ps11", "response rm used", rows, standard=30)


def drift(zero=4, upscale=16, zero_off=0, upscale_off=0, days=7):
    rows = [(day(n), zero, zero + zero_off * (n == 3), upscale, upscale + upscale_off * (n == 6)) for n in range(days)]
    columns = "time zero_value zero_response upscale_value upscale_response"
    return run("ps11-drift", columns, rows, range_low=4, range_high=20)


test_both_sides = both_sides(
    runs=(lambda n: ps11(2 * X[:n], X[:n]), 15, 14, "invalid"),
    rejected=(with_rejected, 5, 6, "invalid"),
    level_runs=(lambda n: with_levels([10] * n + [60] * 6 + [100] * (9 - n)), 3, 2, "invalid"),
    level_1_to=(lambda y: with_levels([10, 10, y] + [60] * 6 + [100] * 6), 50, 50.01, "invalid"),
    level_2_from=(lambda y: with_levels([10] * 6 + [y, 60, 60] + [100] * 6), 25, 24.99, "invalid"),
    level_2_to=(lambda y: with_levels([10] * 6 + [y, 60, 60] + [100] * 6), 75, 75.01, "invalid"),
    level_3_from=(lambda y: with_levels([10] * 6 + [30] * 6 + [y, 100, 100]), 50, 49.99, "invalid"),
    correlation=(lambda r: with_r(r, low_emitting="no"), 0.85, 0.8499, "fail"),
    low_emitting=(lambda r: with_r(r, low_emitting="yes"), 0.75, 0.7499, "fail"),
    confidence=(
        lambda ci: status(ps11(2 * X + SCATTER * ci * 0.3 * 15**0.5 / 2.160, model="linear"), "Confidence"),
        *(10, 10.001, "fail"),
    ),
    tolerance=(
        lambda ti: ps11(2 * X + SCATTER * ti * 0.3 / 1.766, model="linear", limits=NO_LEVELS),
        25,
        25.001,
        "fail",
    ),
    minimum=(lambda at: with_extremum(at, 1), 1, 1.001, "fail"),
    maximum=(lambda at: with_extremum(at, -1), 18.751, 18.75, "fail"),
    standard_in_scale=(
        lambda standard: ps11(2 * X + 5 + 3 * SCATTER, standard=standard, limits=NO_LEVELS),
        3600,
        3900,
        "invalid",
    ),
    low_emitting_is_borne_out=(lambda standard: with_r(0.8, low_emitting="yes", standard=standard), 14, 10, "fail"),
    drift_days=(lambda days: drift(days=days), 7, 6, "invalid"),
    zero_drift=(lambda off: drift(zero_off=off), 0.32, 0.321, "fail"),
    upscale_drift=(lambda off: drift(upscale_off=off), -0.32, -0.321, "fail"),
    zero_value=(lambda value: drift(zero=value), 7.2, 7.21, "invalid"),
    least_upscale_value=(lambda value: drift(upscale=value), 12, 11.99, "invalid"),
    greatest_upscale_value=(lambda value: drift(upscale=value), 20, 20.01, "invalid"),
)


def test_a_source_is_low_emitting_if_no_run_is_above_half_its_limit():
    highest = max(row["rm"] for row in with_r(0.8).rows)
    low = with_r(0.8, standard=2 * highest)
    assert (low.verdict, with_r(0.8, standard=1.999 * highest).verdict) == ("pass", "fail")
    assert "rests_on_low_emitting" in codes(low)


@given(st.lists(st.sampled_from([5, 25, 40, 50, 60, 75, 90]), min_size=4, max_size=6))
def test_the_levels_are_met_just_when_some_assignment_of_runs_meets_them(values):
    values, ranges = [*values, 100], [(0, 50), (25, 75), (50, 100)]
    choices = [[n for n, (low, high) in enumerate(ranges) if low <= value <= high] for value in values]
    possible = any(all(way.count(n) >= 2 for n in range(3)) for way in itertools.product(*choices))
    assert all(item.status == "pass" for item in three_levels(values, Ps11Limits({"level_runs": 2}))) == possible


def test_the_passing_model_with_the_greatest_r_is_selected():
    result = ps11(30 - 0.14 * (X - 15.5) ** 2 + 0.1 * SCATTER)
    models = result.figures["models"]
    assert max(models, key=lambda name: models[name].r) == "polynomial"
    assert (models["polynomial"].status, result.figures["model"], result.verdict) == ("fail", "logarithmic", "pass")
    assert "not_the_best_model" in codes(ps11(30 - 0.14 * (X - 15.5) ** 2 + 0.1 * SCATTER, model="linear"))


def test_of_equal_models_the_linear_one_is_selected():
    assert ps11(2 * X).figures["model"] == "linear"


def test_models_that_need_a_logarithm_of_zero_are_left_out():
    result = ps11(2 * (X - 1), X - 1)
    assert (list(result.figures["models"]), result.verdict) == (["linear", "polynomial"], "pass")
    assert ps11(2 * (X - 1), X - 1, model="power").verdict == "invalid"


def test_a_run_given_twice_does_not_count_twice():
    runs = sheet("run response rm", [(min(n, 14), x, 2 * x) for n, x in enumerate(X, start=1)])
    result = evaluate("ps11", runs, standard=30)
    assert (result.verdict, "run_repeated" in codes(result)) == ("invalid", True)


@given(
    st.lists(st.tuples(*[st.sampled_from([-1, 0, 1e-300, 1e-9, 1, 1 + 1e-12, 3, 1e14])] * 2), min_size=1, max_size=14)
)
def test_a_few_odd_runs_are_invalid_and_raise_nothing(rows):
    assert run("ps11", "response rm", rows, standard=30).verdict == "invalid"
