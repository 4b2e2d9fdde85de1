"""A test is credited only to what it tested, and no flaw hides a failure. All data are simulated."""

from datetime import timedelta

import pandas as pd
import pytest

import pems
from pems.settings import updated
from tests.certification.building import codes, errors
from tests.compliance.ps16.test_claims import CASES, NOX, audit_runs
from tests.compliance.qa.making import runs_table


@pytest.fixture
def qa(tmp_path):
    """Settings with a history in which NOx was certified in the first quarter of 2025."""
    settings = pems.load_settings(qa={"history": tmp_path / "qa.json"})
    assert pems.certify(CASES / "certification.csv", settings, **NOX).verdict == "pass"
    return settings


def assured(settings, day):
    return pems.status(settings, on=day).targets["NOx"].quality_assured


def test_only_an_audit_of_the_same_gas_and_units_counts(qa):
    with pytest.raises(pems.InputError, match="diluent"):
        pems.raa(CASES / "o2-audit.csv", qa, units="percent")
    runs = runs_table("raa", "2025-05-01")
    assert pems.raa(runs.rename(columns={"rm": "RM CO"}), qa, units="ppm").result.options.pollutant == "CO"
    pems.raa(CASES / "o2-audit.csv", qa, units="percent", pollutant="O2")
    pems.raa(runs, qa, units="ppm", pollutant="CO")
    rate = pems.raa(runs.assign(rm=runs["rm"] / 500, pems=runs["pems"] / 500), qa, units="lb/mmBtu", pollutant="NOx")
    assert "test_of_other_quantity" in {notice.code for notice in rate.notices}
    assert not assured(qa, "2025-07-20")
    pems.raa(runs, qa, units="ppm", pollutant="NOx")
    assert assured(qa, "2025-07-20")


def test_a_test_for_excess_emissions_does_not_restore_a_compliance_pems(qa):
    pems.raa(CASES / "failed-raa.csv", qa, units="ppm")
    assert pems.certify(CASES / "nine-run-test.csv", qa, **NOX | {"purpose": "excess"}).verdict == "pass"
    assert not assured(qa, "2025-05-20")
    assert not assured(updated(qa, {"certification": {"purpose": "excess"}}), "2025-05-20")
    pems.certify(runs_table("certification", "2025-05-15"), qa, **NOX)
    assert assured(qa, "2025-05-20")


def test_only_used_runs_date_a_test_and_no_run_serves_two_quarters(qa):
    assert pems.raa(CASES / "audit-with-late-line.csv", qa, units="ppm").verdict == "pass"
    march, april = runs_table("raa", "2025-03-31"), runs_table("raa", "2025-04-01")
    pems.raa(march, qa, units="ppm")
    assert pems.raa(pd.concat([march[:2], april[2:]]), qa, units="ppm").verdict == "pass"
    assert not assured(qa, "2025-07-20")
    pems.raa(runs_table("raa", "2025-04-02"), qa, units="ppm")
    assert assured(qa, "2025-07-20")


def test_an_invalid_test_whose_sound_runs_fail_counts_as_failed(qa, cli):
    good = runs_table("rata", "2025-02-20")
    assert pems.rata(good[:8], qa, units="ppm").verdict == "invalid" and assured(qa, "2025-06-20")
    assert pems.rata(CASES / "bad-rata-one-short-run.csv", qa, units="ppm").verdict == "invalid"
    ran = cli("status", qa.qa.history, "--on", "2025-06-20")
    assert ran.code == 1 and "Out-of-control periods" in ran.out
    pems.withdraw(3, "a slip", qa)
    assert "failure_withdrawn" in codes(pems.status(qa, on="2025-06-20"))


def test_rejecting_too_many_runs_hides_no_failure(qa):
    good, bad = runs_table("raa", "2025-05-01"), runs_table("rata", "2025-05-02", passes=False)
    runs = pd.concat([good.assign(used="yes"), bad.assign(used="no")]).assign(run=range(1, 13))
    assert errors(pems.raa(runs, qa, units="ppm").result) == {"too_many_rejected"}
    assert not assured(qa, "2025-05-20")


def test_a_future_test_cannot_enter(qa):
    with pytest.raises(pems.InputError, match="future"):
        pems.rata(CASES / "rata-in-2052.csv", qa, units="ppm")


def test_a_failed_first_test_is_not_undone_by_its_own_runs(tmp_path):
    settings, runs = pems.load_settings(qa={"history": tmp_path / "qa.json"}), runs_table("certification", "2025-02-03")
    pems.certify(runs, updated(settings, {"certification": {"limits": {"ra_percent": 0.1}}}), **NOX)
    runs.loc[26, "end"] += timedelta(minutes=1)
    assert pems.certify(runs, settings, **NOX).verdict == "pass" and not assured(settings, "2025-02-10")
    pems.certify(runs_table("certification", "2025-02-05"), settings, **NOX)
    assert assured(settings, "2025-02-10")


def test_a_test_within_a_recorded_outage_is_told(qa):
    pems.raa(runs_table("raa", "2025-05-01"), qa, units="ppm")
    pems.record_change("outage", "2025-04-01", qa, until="2025-05-01")
    assert "test_during_outage" not in codes(pems.status(qa, on="2025-07-01"))
    pems.record_change("outage", "2025-05-01", qa, until="2025-07-01")
    assert "test_during_outage" in codes(pems.status(qa, on="2025-07-01"))


def test_runs_that_judged_one_model_cannot_certify_a_later_one(unit, tmp_path):
    settings = updated(unit.settings, {"qa": {"history": tmp_path / "qa.json"}})
    first = pems.train(unit.training[::10], updated(unit.settings, {"model": {"family": "linear"}}))
    strict = updated(settings, {"certification": {"limits": {"ra_percent": 0.1}}})
    assert pems.certify(unit.runs, strict, model=first, data=unit.test_day).verdict != "pass"
    second = pems.certify(unit.runs, settings, model=unit.model, data=unit.test_day)
    assert errors(second.result) == {"runs_judged_other_model"}
    second.save_evidence(tmp_path / "e.zip")
    assert pems.verify(tmp_path / "e.zip").verdict == "pass"
    # Nor does a certificate that was made without the history get round it.
    statuses = pems.predict(unit.model, unit.later, settings, certificates=unit.certificate).values["status"]
    assert "ok" not in set(statuses)
    pems.record_certificate(unit.certificate, settings)
    assert not assured(settings, "2025-03-20")


def test_an_audit_is_also_given_with_the_bias_factor(unit, tmp_path):
    settings = updated(unit.settings, {"qa": {"history": tmp_path / "qa.json"}})
    high = unit.runs.assign(rm=unit.runs["rm"] * 1.12)
    factor = pems.certify(high, settings, model=unit.model, data=unit.test_day).certificate.bias_factor
    runs = audit_runs(unit)
    agreeing = pems.raa(runs, settings, model=unit.model, data=unit.later)
    assert agreeing.adjusted.percent == pytest.approx(100 * (factor - 1), abs=0.5)
    assert "bias_factor_changes_verdict" not in codes(agreeing.result)
    test = pems.raa(runs.assign(rm=runs["rm"] / 1.15), settings, model=unit.model, data=unit.later)
    assert (test.verdict, test.to_dict()["with_bias_factor"]["verdict"]) == ("pass", "fail")
    assert "bias_factor_changes_verdict" in codes(test.result)


def test_an_audit_beyond_the_certified_ranges_is_invalid(unit, tmp_path):
    settings = updated(
        unit.settings, {"qa": {"history": tmp_path / "qa.json"}, "certification": {"envelope_from_test": True}}
    )
    ranges = pems.certify(unit.runs, settings, model=unit.model, data=unit.test_day).certificate.envelope
    later = unit.later.copy()
    later.loc["2025-03-18 10:05", "Humidity"] = ranges["Humidity"][1] + 0.5
    assert pems.raa(audit_runs(unit), model=unit.model, data=later).verdict == "pass"
    test = pems.raa(audit_runs(unit), settings, model=unit.model, data=later)
    assert errors(test.result) == {"run_outside_envelope"}
    test.save_evidence(tmp_path / "e.zip")
    assert pems.verify(tmp_path / "e.zip").verdict == "pass"


def test_certificates_without_a_history_follow_the_same_rules(unit):
    def certificate(runs, **stated):
        return pems.certify(runs, unit.settings, model=unit.model, data=unit.test_day, **stated).certificate

    def any_ok(*certificates):
        return "ok" in set(pems.predict(unit.model, unit.later[:1440], certificates=certificates).values["status"])

    bad = unit.runs.assign(rm=unit.runs["rm"] * 2)
    flawed, excess = certificate(bad[:-1]), certificate(unit.runs, purpose="excess")
    assert (flawed.verdict, excess.verdict) == ("invalid", "pass")
    assert any_ok(unit.certificate, certificate(unit.runs[:-1])) and any_ok(excess)
    assert not any_ok(unit.certificate, flawed) and not any_ok(flawed, excess)


def test_a_change_with_a_mistyped_year_is_refused(qa):
    with pytest.raises(pems.InputError, match="in the future"):
        pems.record_change("retraining", "2152-02-01", qa)
    pems.record_change("retraining", "2025-02-01", qa)
    assert not assured(qa, "2025-02-02")
