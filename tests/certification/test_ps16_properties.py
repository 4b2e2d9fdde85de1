"""PS-16 on random simulated tests, against a calculation in NumPy and SciPy that shares no code with it."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

from certification.ps16 import Options, certify, raa, rata
from tests.certification.building import LEVELS, runs_of, three_levels


def simulated(seed):
    """Levels, errors and options drawn so that each tier, failure and waiver comes up."""
    random = np.random.default_rng(seed)
    base, step = 10 ** random.uniform(0.6, 2.6), random.choice([0, 0.02, 0.4])
    gain, noise = random.normal(1, 0.07), 10 ** random.uniform(-2.2, -1)
    levels = {}
    for number, name in enumerate(LEVELS):
        rm = base * (1 + step * number) * random.normal(1, 0.02, random.integers(9, 13))
        levels[name] = (rm, rm * gain + random.normal(0, noise * base, len(rm)))
    span, standard = random.choice([None, 1.2 * base]), random.choice([None, 2.5 * base, 25 * base])
    return levels, span, standard


def accuracy(rm, pems, standard):
    d = rm - pems
    cc = round(stats.t.ppf(0.975, len(d) - 1), 3) * stats.sem(d)
    ra = 100 * (abs(d.mean()) + cc) / (standard if standard and rm.mean() < standard / 2 else rm.mean())
    passed = ra <= 10 if pems.mean() > 100 else ra <= 20 if pems.mean() >= 10 else abs(d.mean()) <= 2
    return ra, cc, passed


def compliance(levels, span, standard):
    figures, failures, waived = {}, set(), {}
    for name, (rm, pems) in levels.items():
        ra, cc, passed = accuracy(rm, pems, standard)
        f = pems.var(ddof=1) / max(rm.std(ddof=1), 5, 0.03 * (span or 0)) ** 2
        waived[name] = rm.mean() < max(10, 0.05 * (standard or 0))
        failures |= set() if passed else {"ra_failed"}
        failures |= set() if waived[name] or stats.f.sf(f, len(rm) - 1, len(rm) - 1) >= 0.05 else {"f_test_failed"}
        figures[name] = (ra, cc, f)
    rm, pems = levels["mid"]
    biased = not waived["mid"] and (rm - pems).mean() > figures["mid"][1]
    factor = round(rm.mean() / pems.mean(), 3) if biased else 1
    rm, pems = (np.concatenate(side) for side in zip(*levels.values(), strict=True))
    r = stats.pearsonr(rm, pems).statistic
    z = np.arctanh(np.corrcoef(pems[1:], pems[:-1])[0, 1]) * np.sqrt(len(pems) - 4)
    failures |= set() if all(waived.values()) or r >= 0.8 or z > 1.96 else {"correlation_failed"}
    return figures, factor, r, z, failures


def as_runs(levels):
    return three_levels(**{name: (rm.tolist(), pems.tolist()) for name, (rm, pems) in levels.items()})


def test_compliance_agrees_with_scipy():
    seen = set()
    for seed in range(250):
        levels, span, standard = simulated(seed)
        figures, factor, r, z, failures = compliance(levels, span, standard)
        result = certify(as_runs(levels), Options(units="ppm", span=span, standard=standard))
        for name, level in result.levels.items():
            assert (level.ra, level.cc, level.f) == pytest.approx(figures[name], rel=1e-9), seed
        assert (result.bias.factor, result.correlation.r, result.correlation.z) == pytest.approx((factor, r, z)), seed
        assert {f.code for f in result.findings if f.code.endswith("_failed")} == failures, seed
        assert result.verdict == ("fail" if failures else "pass"), seed
        seen |= {*failures, result.verdict, result.bias.status, result.correlation.waiver}
    assert seen >= {
        "ra_failed",
        "f_test_failed",
        "correlation_failed",
        "pass",
        "adjust",
        "autocorrelation",
        "low_emissions",
    }


seeds = st.integers(0, 2**32)


@given(seeds)
def test_the_other_tests_agree_with_scipy(seed):
    levels, _, standard = simulated(seed)
    options = Options(units="ppm", standard=standard, purpose="excess")
    ra, _, passed = accuracy(*(np.concatenate(side) for side in zip(*levels.values(), strict=True)), standard)
    excess = certify(as_runs(levels), options)
    assert (excess.levels["all"].ra, excess.verdict == "pass") == (pytest.approx(ra), passed)

    rm, pems = levels["high"]
    ra, _, passed = accuracy(rm, pems, standard)
    yearly = rata(runs_of(rm, pems), options)
    assert (yearly.levels["normal"].ra, yearly.verdict == "pass") == (pytest.approx(ra), passed)

    allowed = 0.1 * rm.mean() if rm.mean() > 100 else 0.2 * rm.mean() if rm.mean() > 20 else 2
    quarterly = raa(runs_of(rm, pems), options)
    assert quarterly.raa == pytest.approx(100 * (pems.mean() / rm.mean() - 1))
    assert (quarterly.verdict == "pass") == (abs(pems.mean() - rm.mean()) <= allowed)


@given(seeds, st.randoms(use_true_random=False))
def test_the_order_of_the_rows_changes_nothing(seed, random):
    runs = as_runs(simulated(seed)[0])
    assert certify(random.sample(runs, len(runs)), Options(units="ppm")) == certify(runs, Options(units="ppm"))


@given(seeds)
def test_the_same_stack_in_other_units_has_the_same_result(seed):
    (levels, span, standard), k = simulated(seed), 46.01 / 22.414
    ppm = certify(as_runs(levels), Options(units="ppm", span=span, standard=standard))
    runs = [replace(run, rm=run.rm * k, pems=run.pems * k) for run in ppm.runs]
    mass = certify(
        runs, Options(units="mg/Nm3", pollutant="NOx", span=span and span * k, standard=standard and standard * k)
    )
    assert (mass.verdict, mass.bias) == (ppm.verdict, ppm.bias)
    assert [finding.code for finding in mass.findings] == [finding.code for finding in ppm.findings]


values = st.lists(st.sampled_from([0.0, 5e-324, 1e-160, 1.0, 9e14]) | st.floats(0, 1e3), min_size=9, max_size=9)


@given(values, values, st.sampled_from(["ppm", "lb/mmBtu", "percent"]))
def test_extreme_values_never_pass_a_failed_accuracy(rm, pems, units):
    result = certify(three_levels(**dict.fromkeys(LEVELS, (rm, pems))), Options(units=units))
    assert result.verdict != "pass" or result.levels["mid"].ra_status == "pass"
    assert (result.levels["mid"].ra_status == "pass") >= (
        rata(runs_of(rm, pems), Options(units=units)).verdict == "pass"
    )
