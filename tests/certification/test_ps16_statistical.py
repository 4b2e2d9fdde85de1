"""PS-16 12.3 and 8.3.3: bias, F-test, correlation and each waiver, around every limit."""

import math

import numpy as np
import pytest
from scipy import stats

from certification.part75.autocorrelation import autocorrelation
from certification.ps16 import Options, certify, rata
from tests.certification.building import LEVELS, NUDGE, OTHER, UNIT, around, codes, message, steady, three_levels

SIDES = (1 - NUDGE, 1, 1 + NUDGE)
PPM = Options(units="ppm")
CRITICAL = stats.f.ppf(0.95, 8, 8)


def at_mid(rm, pems, options=PPM, scale=1.0):
    return certify(three_levels(mid=(rm, pems), scale=scale), options)


def test_bias_begins_above_the_confidence_coefficient():
    results = [at_mid(around(60.7), around(60.7 - 2.306 * side, 3)) for side in SIDES]
    assert [(r.bias.status, r.bias.factor) for r in results] == [("pass", 1), ("pass", 1), ("adjust", 1.039)]
    assert {result.verdict for result in results} == {"pass"}


def test_only_a_low_reading_at_the_mid_level_is_bias():
    assert at_mid(around(60), around(66)).bias.status == "pass"
    assert certify(three_levels(low=(around(40), around(36)), high=(around(80), around(72))), PPM).bias.factor == 1


@pytest.mark.parametrize(("rm", "factor"), [(52.3249, 1.046), (52.325, 1.047), (52.275, 1.046)])
def test_the_factor_rounds_half_up(rm, factor):
    assert at_mid(around(rm), around(50)).bias.factor == factor


def test_a_pems_that_reads_zero_cannot_be_corrected():
    result = at_mid(around(0.008), around(0), Options(units="lb/mmBtu"), scale=0.0001)
    assert (result.levels["mid"].ra_status, result.verdict) == ("pass", "fail")
    assert "bias_uncorrectable" in codes(result)


def test_excess_emission_tests_and_ratas_have_no_statistical_tests():
    runs = three_levels(**{level: (around(200), around(190, 11)) for level in LEVELS})
    assert certify(runs, PPM).verdict == "fail"
    excess = certify(runs, Options(units="ppm", purpose="excess"))
    assert (excess.verdict, excess.bias, excess.correlation, excess.levels["mid"].f) == ("pass", None, None, None)
    assert "reads_low" in codes(excess)
    yearly = rata(steady(200, 190), PPM)
    assert (yearly.verdict, yearly.correlation, yearly.bias.factor) == ("pass", None, 1.053)
    assert "bias_for_information" in codes(yearly)


@pytest.mark.parametrize("edition", [2009, 2023])
@pytest.mark.parametrize(
    ("stated", "mean", "measured", "used", "basis"),
    [
        ({"units": "ppm", "span": 100}, 300, 7, 7, "measured"),
        ({"units": "ppm", "span": 100}, 300, 2, 5, "5 ppm"),
        ({"units": "ppm"}, 300, 0, 5, "5 ppm"),
        ({"units": "ppm", "span": 400}, 300, 7, 12, "3 % of span"),
        ({"units": "mg/Nm3", "pollutant": "NOx", "span": 200}, 600, 7, 5 * 46.01 / 22.414, "5 ppm"),
        ({"units": "mg/dscm", "pollutant": "CO", "span": 100}, 600, 1, 5 * 28.01 / 24.055, "5 ppm"),
        ({"units": "lb/mmBtu"}, 0.3, 0.002, 0.002, "measured"),
        ({"units": "lb/mmBtu", "span": 0.5}, 0.3, 0.002, 0.015, "3 % of span"),
        ({"units": "percent"}, 15, 0.1, 0.1, "measured"),
        ({"units": "percent", "span": 25}, 15, 0.1, 0.75, "3 % of span"),
    ],
)
def test_f_and_its_floor(edition, stated, mean, measured, used, basis):
    options, spread = Options(edition=edition, **stated), used * math.sqrt(CRITICAL)
    results = [at_mid(around(mean, measured), around(mean, spread * side), options, mean / 60) for side in SIDES]
    assert [result.levels["mid"].f_status for result in results] == ["pass", "pass", "fail"]
    assert [result.verdict for result in results] == ["pass", "pass", "fail"]
    level = results[1].levels["mid"]
    assert (level.sd_rm_used, level.sd_rm_basis) == (pytest.approx(used), basis)
    assert level.f_without_floor == (pytest.approx((spread / measured) ** 2) if measured else None)
    assert ("f_test_rests_on_floor" in codes(results[1])) == (basis != "measured")
    assert "F is 3.43811, against a critical 3.43810" in message(results[2], "f_test_failed")


def test_the_critical_f_follows_the_number_of_runs():
    assert certify(three_levels(n=12), PPM).levels["low"].f_critical == pytest.approx(2.818, abs=5e-4)


def test_a_still_reference_without_a_floor():
    options = Options(units="lb/mmBtu")
    assert at_mid(around(0.06), around(0.061), options, 0.001).levels["mid"].f_status == "pass"
    assert at_mid(around(0.06), around(0.06, 0.001), options, 0.001).verdict == "fail"


@pytest.mark.parametrize(
    ("stated", "threshold"),
    [
        ({"units": "ppm"}, 10),
        ({"units": "ppm", "standard": 100}, 10),
        ({"units": "ppm", "standard": 700}, 35),
        ({"units": "mg/Nm3", "pollutant": "SO2"}, 10 * 64.07 / 22.414),
        ({"units": "lb/mmBtu", "standard": 0.7}, 0.035),
        ({"units": "percent", "span": 25, "standard": 100}, 0.75),
    ],
)
def test_low_emissions_waive_the_tests_at_that_level_alone(stated, threshold):
    results = [
        at_mid(around(threshold * side), around(threshold * 0.95), Options(**stated), threshold / 20) for side in SIDES
    ]
    assert [r.levels["mid"].f_status for r in results] == ["waived", "pass", "pass"]
    assert [(r.bias.status, r.bias.factor) for r in results] == [("waived", 1), ("adjust", 1.053), ("adjust", 1.053)]
    assert (results[0].levels["low"].f_status, results[0].correlation.status) == ("pass", "pass")


@pytest.mark.parametrize("units", ["lb/mmBtu", "percent"])
def test_ten_ppm_waives_nothing_in_other_units(units):
    assert certify(three_levels(scale=0.002), Options(units=units)).levels["low"].f_status == "pass"


def test_a_waiver_does_not_excuse_the_relative_accuracy():
    result = certify(three_levels(scale=0.1, low=(around(4), around(6.5))), PPM)
    assert (result.correlation.waiver, result.verdict) == ("low_emissions", "fail")


def flat(r, mean=50):
    """Three like levels whose r is as given, whose sd(RM) is √(24/26), and that are not autocorrelated."""
    pems = [mean + r * a + math.sqrt(1 - r * r) * b for a, b in zip(UNIT, OTHER, strict=True)]
    return three_levels(**dict.fromkeys(LEVELS, (around(mean, 1), pems)))


def test_correlation_of_exactly_the_limit_passes():
    results = [certify(flat(0.8 * side), PPM) for side in SIDES]
    assert [(r.correlation.status, r.verdict) for r in results] == [
        ("fail", "fail"),
        ("pass", "pass"),
        ("pass", "pass"),
    ]
    assert "r is 0.799999, under 0.8" in message(results[0], "correlation_failed")


def test_correlation_is_waived_outright_only_if_every_level_is():
    assert certify(flat(0.1, 9), PPM).correlation.waiver == "low_emissions"
    two_waived = [*flat(0.1, 9.9)[:18], *flat(0.1, 10.1)[18:]]
    assert certify(two_waived, PPM).correlation.status == "fail"


def test_signal_to_noise_uses_only_a_stated_noise():
    noises = [math.sqrt(24 / 26) / 4 * side for side in SIDES]
    results = [certify(flat(0.5), Options(units="ppm", noise_sd=noise)) for noise in noises]
    assert [result.correlation.waiver for result in results] == [None, None, "signal_to_noise"]
    assert [result.verdict for result in results] == ["fail", "fail", "pass"]
    assert certify(flat(0.5), PPM).correlation.signal_to_noise is None


def test_a_declared_fixed_process_waives_a_low_r_and_is_quoted():
    options = Options(units="ppm", process_cannot_vary="fixed firing rate")
    result = certify(flat(0.5), options)
    assert (result.verdict, result.correlation.waiver) == ("pass", "process_cannot_vary")
    assert "fixed firing rate" in message(result, "correlation_waived_process")
    assert certify(flat(0.9), options).correlation.waiver is None


def z_of(values):
    return np.arctanh(stats.pearsonr(values[1:], values[:-1]).statistic) * math.sqrt(len(values) - 4)


def test_the_autocorrelation_waiver_begins_above_z_of_1_96():
    from scipy.optimize import brentq

    def pems(step):
        return [value for n in range(3) for value in around(50 + n * step, 1, OTHER)]

    step = brentq(lambda step: z_of(pems(step)) - 1.96, 0, 3, xtol=1e-14)
    results = [
        certify(
            three_levels(
                **{level: (around(51, 1), pems(step * side)[9 * n : 9 * n + 9]) for n, level in enumerate(LEVELS)}
            ),
            PPM,
        )
        for side in SIDES
    ]
    assert [(r.verdict, r.correlation.waiver) for r in results] == [
        ("fail", None),
        ("fail", None),
        ("pass", "autocorrelation"),
    ]
    within = around(0, 1, OTHER) * 3
    assert results[2].correlation.rho_within_levels == pytest.approx(np.corrcoef(within[1:], within[:-1])[0, 1])
    assert "rests on it" in message(results[2], "correlation_waived_autocorrelation")


def test_negative_autocorrelation_waives_nothing():
    result = certify(three_levels(**dict.fromkeys(LEVELS, (around(50, 1, OTHER), around(50, 1)))), PPM)
    assert result.correlation.z < -1.96
    assert result.verdict == "fail"


def test_a_pems_stuck_on_one_value_fails():
    result = certify(three_levels(**dict.fromkeys(LEVELS, (around(50, 1), around(50.1)))), PPM)
    assert (result.correlation.r, result.correlation.rho, result.verdict) == (None, None, "fail")


def test_a_pair_across_a_gap_is_no_pair():
    found = autocorrelation([1, 2, 4, math.nan, 9, 7, 8, 3])
    assert found.pairs == 5
    assert found.rho == pytest.approx(np.corrcoef([2, 4, 7, 8, 3], [1, 2, 9, 7, 8])[0, 1])


def test_an_implausible_span_is_pointed_out():
    assert "span_large" in codes(certify(three_levels(), Options(units="ppm", span=801)))
    assert "no_span" in codes(certify(three_levels(), PPM))
    assert not codes(certify(three_levels(), Options(units="ppm", span=800)))
