"""PS-16 12.1, 12.2, 13.1 and 13.5: each limit just under, exactly at, and just over."""

import pytest

from certification.ps16 import Options, certify, raa, rata
from tests.certification.building import NUDGE, around, codes, errors, message, runs_of, steady, three_levels

# One ppm in each unit of concentration, from the molar masses and volumes.
CONCENTRATIONS = [
    ("ppm", None, 1.0),
    ("ppmvd @ 15% O2", "NOx", 1.0),
    *(
        (units, gas, mass / volume)
        for units, volume in (("mg/Nm3", 22.414), ("mg/dscm", 24.055))
        for gas, mass in (("NOx", 46.01), ("CO", 28.01), ("SO2", 64.07))
    ),
]
concentrations = pytest.mark.parametrize(("units", "gas", "ppm"), CONCENTRATIONS)
editions = pytest.mark.parametrize("edition", [2009, 2023])
SIDES = (1 - NUDGE, 1, 1 + NUDGE)
AT_MOST = ["pass", "pass", "fail"]


def as_rata(rm, pems, options):
    return rata(runs_of(rm, pems), options).verdict


def as_compliance(rm, pems, options):
    return certify(three_levels(high=(rm, pems)), options).levels["high"].ra_status


def as_excess(rm, pems, options):
    thirds = {level: (rm[n::3], pems[n::3]) for n, level in enumerate(("low", "mid", "high"))}
    stated = {key: getattr(options, key) for key in ("units", "pollutant", "edition", "standard")}
    return certify(three_levels(**thirds), Options(purpose="excess", **stated)).verdict


every_test = pytest.mark.parametrize("judge", [as_rata, as_compliance, as_excess])


def around_percent(judge, mean_rm, limit, options, denominator=None):
    """Half of the RA is a mean difference and half is cc, for a PEMS that reads low and one that reads high."""
    verdicts = []
    for sign in (1, -1):
        halves = [(denominator or mean_rm) * limit / 200 * side for side in SIDES]
        verdicts.append([judge(around(mean_rm), around(mean_rm + sign * h, h * 3 / 2.306), options) for h in halves])
    assert verdicts[0] == verdicts[1]
    return verdicts[0]


def around_difference(judge, mean_rm, limit, options):
    verdicts = [
        [judge(around(mean_rm), around(mean_rm + sign * limit * side), options) for side in SIDES] for sign in (1, -1)
    ]
    assert verdicts[0] == verdicts[1]
    return verdicts[0]


def tiers(mean, options, test=rata):
    """The limits just under, at and just over a mean value."""
    results = [test(steady(mean * side, mean * side), options) for side in SIDES]
    limits = [r.criterion if test is raa else r.levels["normal"].ra_criterion for r in results]
    return [limit and (limit.percent, limit.difference) for limit in limits]


@every_test
@editions
@concentrations
def test_concentration_limits(judge, edition, units, gas, ppm):
    options = Options(units=units, pollutant=gas, edition=edition)
    assert around_percent(judge, 150 * ppm, 10, options) == AT_MOST
    assert around_percent(judge, 50.3 * ppm, 20, options) == AT_MOST
    assert around_difference(judge, 5.1 * ppm, 2 * ppm, options) == AT_MOST


@editions
@concentrations
def test_concentration_tiers(edition, units, gas, ppm):
    options = Options(units=units, pollutant=gas, edition=edition)
    assert tiers(100 * ppm, options) == [(20, None), (20, None), (10, None)]
    assert tiers(10 * ppm, options) == [(None, pytest.approx(2 * ppm)), (20, None), (20, None)]


def test_the_tier_follows_the_pems_not_the_rm():
    options = Options(units="ppm")
    assert rata(steady(115, 99), options).verdict == "pass"
    assert rata(steady(90, 101), options).verdict == "fail"
    assert rata(steady(12.2, 9.9), options).verdict == "fail"


def test_below_ten_ppm_only_the_mean_difference_counts():
    assert rata(runs_of(around(5), around(5, 4)), Options(units="ppm")).verdict == "pass"


@every_test
@editions
def test_emission_rate_limits(judge, edition):
    options = Options(units="lb/mmBtu", edition=edition)
    assert around_percent(judge, 0.31, 10, options) == AT_MOST
    assert around_percent(judge, 0.11, 20, options) == AT_MOST


def test_emission_rate_tiers():
    old, new = Options(units="lb/mmBtu", edition=2009), Options(units="lb/mmBtu")
    assert tiers(0.2, old) == tiers(0.2, new) == [(20, None), (20, None), (10, None)]
    assert tiers(0.05, old) == [None, (20, None), (20, None)]
    assert tiers(0.02, new) == [(None, 0.01), (20, None), (20, None)]
    assert [rata(steady(0.007 + 0.01 * side, 0.007), new).verdict for side in SIDES] == AT_MOST


def test_a_limit_that_was_not_checked_says_so():
    options = Options(units="lb/mmBtu")
    assert ["unchecked_limit" in codes(rata(steady(0.05, 0.05 * side), options)) for side in SIDES] == [
        True,
        False,
        False,
    ]
    assert "unchecked_limit" in codes(raa(steady(0.3, 0.3), options))
    assert "unchecked_limit" not in codes(raa(steady(0.3, 0.3), Options(units="lb/mmBtu", edition=2009)))


@pytest.mark.parametrize("stated", [{"units": "lb/mmBtu", "edition": 2009}, {"units": "lb/h"}, {"units": "mg/m3"}])
def test_without_a_limit_there_is_no_verdict(stated):
    result = rata(steady(0.03, 0.031), Options(**stated))
    assert (result.verdict, errors(result)) == ("invalid", {"no_limit"})
    assert certify(three_levels(scale=0.0005), Options(**stated)).verdict == "invalid"
    assert rata(steady(0.03, 0.031), Options(**stated, overrides={"ra_percent": 5})).verdict == "pass"


@every_test
@editions
def test_a_diluent_passes_by_either_criterion(judge, edition):
    options = Options(units="%", pollutant="O2", edition=edition)
    assert around_difference(judge, 3.3, 1, options) == AT_MOST
    # At 15 %, a mean difference of 1.5 points is within 10 % and not within 1 point.
    assert around_difference(judge, 15, 1.5, options) == AT_MOST


def test_a_diluent_has_no_emission_standard():
    result = rata(steady(3, 4.5), Options(units="percent", standard=100))
    assert result.verdict == "fail"
    assert "standard_ignored" in codes(result)


def test_percent_of_something_else_is_pointed_out():
    assert "judged_as_diluent" in codes(rata(steady(3, 3.5), Options(units="percent", pollutant="opacity")))
    assert "judged_as_diluent" not in codes(rata(steady(3, 3.5), Options(units="percent", pollutant="co2")))


def test_the_standard_is_the_denominator_under_half_of_it():
    results = [rata(steady(30.1 * side, 40), Options(units="ppm", standard=60.2)) for side in SIDES]
    assert [result.verdict for result in results] == ["pass", "fail", "fail"]
    level = results[0].levels["normal"]
    assert (level.ra, level.ra_of_mean_rm) == pytest.approx((9.9 / 60.2 * 100, 9.9 / 30.1 * 100), rel=1e-4)
    assert "would fail" in message(results[0], "standard_as_denominator")


@every_test
def test_the_limit_with_the_standard_as_denominator(judge):
    assert around_percent(judge, 35, 20, Options(units="ppm", standard=90), denominator=90) == AT_MOST


@pytest.mark.parametrize(("ra", "noted"), [(10.004, True), (10.049, True), (10.05, False)])
def test_rounding_first_would_pass(ra, noted):
    result = rata(steady(200, 200 + 2 * ra), Options(units="ppm"))
    assert result.verdict == "fail"
    assert ("passes_if_rounded" in codes(result)) == noted
    assert f"{ra} % exceeds 10 %" in message(result, "ra_failed") or ra == 10.049


def test_site_limits_replace_the_tiers_and_are_reported():
    assert around_percent(as_rata, 50, 7.5, Options(units="ppm", overrides={"ra_percent": 7.5})) == AT_MOST
    either = Options(units="lb/h", overrides={"ra_percent": 5, "ra_difference": 3})
    assert around_difference(as_rata, 20, 3, either) == around_difference(as_rata, 200, 10, either) == AT_MOST
    result = rata(steady(50, 58), Options(units="ppm", overrides={"ra_mid_percent": 15}))
    assert result.verdict == "fail"
    assert "15 in place of the rule's 20" in message(result, "limit_overridden")


def test_noise_from_large_values_does_not_decide_a_small_limit():
    options = Options(units="scfh", overrides={"ra_difference": 0.1})
    assert rata(steady(41740555.7, 41740555.6), options).verdict == "pass"
    assert rata(steady(41740555.71, 41740555.6), options).verdict == "fail"


def test_compliance_needs_every_level_and_excess_only_the_pool():
    runs = three_levels(low=(around(12), around(14.6)))
    assert certify(runs, Options(units="ppm")).verdict == "fail"
    pooled = certify(runs, Options(units="ppm", purpose="excess"))
    assert (pooled.verdict, pooled.levels["low"].ra_status, pooled.levels["all"].n) == ("pass", "fail", 27)
    assert "level_would_fail" in codes(pooled)


def as_raa(rm, pems, options):
    return raa(runs_of(rm[:3], pems[:3]), options).verdict


@concentrations
def test_audit_limits_of_2023(units, gas, ppm):
    options = Options(units=units, pollutant=gas)
    assert around_difference(as_raa, 104 * ppm, 10.4 * ppm, options) == AT_MOST
    assert around_difference(as_raa, 21 * ppm, 4.2 * ppm, options) == AT_MOST
    assert around_difference(as_raa, 19 * ppm, 2 * ppm, options) == AT_MOST
    assert tiers(100 * ppm, options, raa) == [(20, None), (20, None), (10, None)]
    assert tiers(20 * ppm, options, raa) == [(None, pytest.approx(2 * ppm))] * 2 + [(20, None)]


def test_audit_limits_of_2023_for_rates_and_diluents():
    rate = Options(units="lb/mmBtu")
    for mean, allowed in ((0.21, 0.021), (0.05, 0.01), (0.19, 0.038), (0.03, 0.01)):
        assert around_difference(as_raa, mean, allowed, rate) == AT_MOST
    assert tiers(0.2, rate, raa) == [(20, None), (20, None), (10, None)]
    assert tiers(0.04, rate, raa) == [(None, 0.01), (None, 0.01), (20, None)]
    for mean in (3.1, 15):
        assert around_difference(as_raa, mean, 1, Options(units="percent")) == AT_MOST


@pytest.mark.parametrize(
    ("units", "mean"), [("ppm", 5), ("ppm", 50), ("ppm", 500), ("lb/mmBtu", 0.03), ("percent", 3), ("lb/h", 7)]
)
def test_the_audit_limit_of_2009_is_always_ten_percent(units, mean):
    assert around_difference(as_raa, mean, mean / 10, Options(units=units, edition=2009)) == AT_MOST


def test_the_audit_is_signed_and_on_the_mean_rm():
    result = raa(runs_of([30, 31, 32], [22, 23, 24]), Options(units="ppm", standard=100))
    assert (result.raa, result.raa_of_standard, result.verdict) == (pytest.approx(-800 / 31), -8, "fail")


def test_an_audit_in_other_units_needs_a_site_limit():
    assert errors(raa(steady(7, 7.1), Options(units="lb/h"))) == {"no_limit"}
    assert around_difference(as_raa, 7, 0.5, Options(units="lb/h", overrides={"raa_difference": 0.5})) == AT_MOST
    assert (
        around_difference(as_raa, 7, 0.5, Options(units="lb/h", edition=2009, overrides={"raa_difference": 0.5}))
        == AT_MOST
    )


def test_a_reference_of_zero():
    assert rata(steady(0, 1.5), Options(units="ppm")).verdict == "pass"
    assert rata(steady(0, 15), Options(units="ppm")).verdict == "fail"
    assert raa(steady(0, 1.5), Options(units="ppm")).verdict == "pass"
    assert raa(steady(0, 1.5), Options(units="ppm", edition=2009)).verdict == "fail"
