"""75.41(b) and (c) against SciPy, statsmodels, the printed equations and simulated AR(1) series."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

from certification.part75 import Options, evaluate
from certification.part75.adjustment import (
    adjusted_standard_error,
    mean_inflation,
    time_dependency,
    variance_inflation_factor,
)
from certification.part75.lognormality import normality
from certification.part75.options import Limits
from tests.certification.building import NUDGE, codes, errors
from tests.compliance.part75.simulating import ar1, good_values, hours_of

PPM = Options(units="ppm")
SIDES = (1 - NUDGE, 1, 1 + NUDGE)


def normal_set(cems, pems, options=PPM):
    result = evaluate(hours_of(cems, pems), options)
    return result, result.data_sets[0].measured


def printed_vif(rho, n):
    return 1 / (1 - 2 * rho / ((n - 1) * (1 - rho)) + 2 * rho * (1 - rho**n) / (n * (n - 1) * (1 - rho) ** 2))


def printed_bracket(rho, n):
    return (1 + rho) / (1 - rho) - 2 * rho * (1 - rho**n) / (n * (1 - rho) ** 2)


@given(st.floats(0.01, 1 - 1e-9), st.integers(3, 60))
def test_the_sums_equal_the_printed_equations_in_exact_arithmetic(rho, n):
    assert variance_inflation_factor(rho, n) == pytest.approx(float(printed_vif(Fraction(rho), n)), rel=1e-6)
    assert mean_inflation(rho, n) == pytest.approx(float(printed_bracket(Fraction(rho), n)))


@pytest.mark.parametrize(("rho", "n"), [(0.3, 24), (0.8, 24), (0.95, 24), (0.6, 720), (0.98, 720)])
def test_the_adjustments_undo_the_autocorrelation_of_simulated_series(rho, n):
    series = ar1(np.random.default_rng(1), rho, 40_000 if n < 100 else 6_000, n)
    variance = series.var(axis=1, ddof=1).mean()
    assert variance * variance_inflation_factor(rho, n) == pytest.approx(1, rel=0.015)
    assert adjusted_standard_error(math.sqrt(variance), rho, n) == pytest.approx(series.mean(axis=1).std(), rel=0.03)
    assert math.sqrt(variance / n) < 0.75 * series.mean(axis=1).std()


def test_with_estimated_rho_an_unbiased_pems_fails_at_about_the_intended_rate():
    """The test is one-sided at 2.5 %."""
    series = ar1(np.random.default_rng(2), 0.8, 1000, 720)
    rhos = [np.corrcoef(d[1:], d[:-1])[0, 1] for d in series]
    adjusted = np.array([adjusted_standard_error(d.std(ddof=1), rho, 720) for d, rho in zip(series, rhos, strict=True)])
    assert 0.015 < np.mean(series.mean(axis=1) > 1.963 * adjusted) < 0.04
    assert 0.2 < np.mean(series.mean(axis=1) > 1.963 * stats.sem(series, axis=1)) < 0.3


@given(st.integers(0, 2**32), st.floats(-0.5, 0.95))
def test_figures_agree_with_scipy_across_gaps(seed, rho):
    random = np.random.default_rng(seed)
    cems = 80 + 9 * ar1(random, 0.7, 120)
    pems = cems + random.normal() + 3 * ar1(random, rho, 120)
    cems[random.random(120) < 0.05], pems[random.random(120) < 0.05] = np.nan, np.nan
    _, found = normal_set(cems, pems)
    d = cems - pems
    kept = ~np.isnan(d)
    n, v, p = kept.sum(), cems[kept], pems[kept]
    t = round(stats.t.ppf(0.975, n - 1), 3)
    expected = (
        n,
        p.var() / v.var(),
        stats.f.ppf(0.95, n - 1, n - 1),
        stats.pearsonr(v, p)[0],
        d[kept].mean(),
        t * stats.sem(d[kept]),
    )
    assert (found.n, found.f, found.f_critical, found.r, found.mean_diff, found.cc) == pytest.approx(expected)

    lagged, inflation = kept[1:] & kept[:-1], []
    for series, own in ((cems, found.cems), (pems, found.pems), (d, found.differences)):
        line = stats.linregress(series[:-1][lagged], series[1:][lagged])
        z = np.arctanh(line.rvalue) * np.sqrt(lagged.sum() - 3)
        model = own.model
        assert (model.rho, model.z, model.p) == pytest.approx((line.rvalue, z, stats.norm.sf(z)))
        assert (model.intercept, model.slope, model.slope_error) == pytest.approx(
            (line.intercept, line.slope, line.stderr)
        )
        assert model.covariance == pytest.approx(np.cov(series[:-1][lagged], series[1:][lagged])[0, 1])
        inflation.append(printed_vif(line.rvalue, n) if z > 1.96 else None)
        assert own.vif == pytest.approx(inflation[-1])
    assert found.f_adjusted == pytest.approx(found.f * (inflation[1] or 1) / (inflation[0] or 1))
    adjusted = inflation[2] and found.cc * np.sqrt(inflation[2] * printed_bracket(line.rvalue, n))
    assert found.cc_adjusted == pytest.approx(adjusted)


def patterns():
    """Two uncorrelated series of 720 values, of mean 0 and standard deviation 1, neither of them autocorrelated."""
    return (stats.zscore(np.tile(cycle, 180), ddof=1) for cycle in ([1, -1, 1, -1], [1, 1, -1, -1]))


def test_f_exactly_at_the_critical_value_passes_and_has_no_floor():
    (a, _), critical = patterns(), stats.f.ppf(0.95, 719, 719)
    verdicts = [normal_set(50 + 0.1 * a, 50 + 0.1 * a * math.sqrt(critical) * side)[0].verdict for side in SIDES]
    assert verdicts == ["pass", "pass", "fail"]


def test_r_of_exactly_the_limit_passes():
    a, b = patterns()
    results = [normal_set(50 + a, 50 + r * a + math.sqrt(1 - r * r) * b)[0] for r in (0.8 * side for side in SIDES)]
    assert [result.verdict for result in results] == ["fail", "pass", "pass"]
    assert "correlation_failed" in codes(results[0])


def test_a_mean_difference_of_exactly_cc_passes_and_only_reading_low_fails():
    (a, b), cc = patterns(), 1.963 / math.sqrt(720)
    assert [normal_set(50 + 9 * a, 50 + 9 * a + b - cc * side)[0].verdict for side in SIDES] == ["pass", "pass", "fail"]
    high, _ = normal_set(50 + 9 * a, 60 + 9 * a + b)
    assert (high.verdict, "offset_untested" in codes(high)) == ("pass", True)


def test_the_adjustment_can_decide_and_says_so():
    cems, _ = good_values(720)
    drift = stats.zscore(ar1(np.random.default_rng(3), 0.9, 720))
    result, found = normal_set(cems, cems - drift - 0.15)
    assert (result.verdict, found.bias_status) == ("pass", "pass_adjusted")
    assert "bias_test_rests_on_adjustment" in codes(result)
    assert normal_set(cems, cems - drift - 0.15, Options(units="ppm", adjust=False))[0].verdict == "fail"
    assert normal_set(cems, cems - drift - 0.6)[0].verdict == "fail"


def test_an_adjusted_f_may_be_used_and_need_not_be():
    slow = np.sin(np.arange(720) / 400)
    noise = next(patterns()) * slow.std() * 0.5
    assert normal_set(50 + slow, 50 + slow + noise)[1].f_status == "pass_adjusted"
    _, found = normal_set(50 + slow + noise, 50 + slow)
    assert (found.f_status, found.f_adjusted > found.f_critical) == ("pass", True)


def test_a_pure_drift_is_not_excused():
    cems, _ = good_values(720)
    result, found = normal_set(cems, cems - np.arange(720) / 1024)
    assert (result.verdict, found.cc_adjusted) == ("fail", None)


@pytest.mark.parametrize("still", ["cems", "pems"])
def test_a_system_that_does_not_vary_fails(still):
    values = dict(zip(("cems", "pems"), good_values(720), strict=True)) | {still: np.full(720, 50.1)}
    result, found = normal_set(**values)
    assert (result.verdict, found.r, "looks_substituted" in codes(result)) == ("fail", None, True)


def test_too_few_pairs_give_no_autocorrelation():
    assert time_dependency([1, 2, math.nan, 4, 5, math.nan, 7]).model is None


def test_hours_with_the_unit_off_cannot_carry_the_correlation():
    random = np.random.default_rng(4)
    cems, pems = random.normal(50, 2, 720), random.normal(50.5, 1, 720)
    cems[:30] = pems[:30] = 0
    result, found = normal_set(cems, pems)
    assert found.passed
    assert (result.verdict, errors(result)) == ("invalid", {"zero_hours"})


def test_each_condition_of_normality():
    random = np.random.default_rng(5)
    bell = random.normal(3, 0.3, 720)
    found = normality(bell, Limits())
    assert (found.w, found.p, found.normal) == (*map(pytest.approx, stats.shapiro(bell)), True)
    assert found.quantile_r == pytest.approx(stats.probplot(bell)[1][2], abs=1e-4)
    two_loads = normality(np.r_[random.normal(3, 0.3, 360), random.normal(4.2, 0.3, 360)], Limits())
    assert (two_loads.shapiro_wilk_met, two_loads.modes, two_loads.normal) == (True, 2, False)
    assert not normality(random.gamma(4, size=720), Limits()).histogram_met
    assert not normality(random.standard_t(2.5, 720), Limits()).quantile_plot_met
    spiked = np.r_[bell, 30]
    assert [
        normality(spiked, Limits(shapiro_w=stats.shapiro(spiked)[0] * side)).shapiro_wilk_met for side in SIDES
    ] == [True, True, False]
    assert normality(bell, Limits(shapiro_w=1)).shapiro_wilk_met


@pytest.mark.parametrize("n", [24, 720])
def test_normal_values_are_seldom_turned_away(n):
    samples = ar1(np.random.default_rng(7), 0.5, 100, n)
    assert sum(normality(sample, Limits()).normal for sample in samples) >= 88


def test_logarithms_are_used_only_when_asked_for_and_allowed():
    cems = np.exp(np.random.default_rng(6).normal(3, 0.4, 720))
    result, found = normal_set(cems, cems * 1.1)
    assert (result.verdict, found.f, "lognormal_would_pass" in codes(result)) == ("fail", pytest.approx(1.21), True)
    logs = Options(units="ppm", lognormal=True)
    result, found = normal_set(cems, cems * 1.1, logs)
    tested = result.data_sets[0].transformed
    assert (result.verdict, found.f, tested.f, tested.mean_diff) == (
        "pass",
        *map(pytest.approx, (1.21, 1, -math.log(1.1))),
    )
    for spoilt in (np.r_[cems[1:], 0], np.r_[cems[:360], cems[360:] * 20]):
        result, _ = normal_set(spoilt, spoilt * 1.1, logs)
        assert (result.verdict, "not_lognormal" in codes(result)) == ("fail", True)
