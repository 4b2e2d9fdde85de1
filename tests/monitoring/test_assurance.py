"""Statuses and bias factors, from certificates and the QA history. The boiler is simulated."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

import pems
from pems.settings import updated
from tests.compliance.qa.making import runs_table


def values_of(unit, data=None, settings=None, **given):
    given.setdefault("certificates", unit.certificate_file)
    return pems.predict(unit.model, unit.later if data is None else data, settings, **given).values


def test_healthy_days_after_a_passed_test_are_quality_assured(unit):
    values = values_of(unit)
    assert (values["status"][unit.later["Gas"] > 5] == "ok").mean() > 0.97
    assert (values["status"][unit.later["Gas"] <= 5] == "unit_off").all()
    assert (values["reason"][values["status"] == "ok"] == "").all()


def test_nothing_is_ok_without_a_passing_certificate(unit):
    def test_of(runs):
        return pems.certify(runs, unit.settings, model=unit.model, data=unit.test_day).certificate

    failed, invalid = test_of(unit.runs.assign(rm=unit.runs["rm"] * 1.6)), test_of(unit.runs[1:])
    assert (failed.verdict, invalid.verdict) == ("fail", "invalid")
    for certificates in (None, failed, invalid, [unit.certificate, failed]):
        assert "ok" not in set(values_of(unit, certificates=certificates)["status"])
    assert "not_certified" in [finding.code for finding in pems.predict(unit.model, unit.later).findings]
    assert "ok" in set(values_of(unit, certificates=[unit.certificate, invalid])["status"])


def test_the_bias_factor_applies_from_the_next_clock_hour(unit):
    mid = unit.runs[unit.runs["level"] == "mid"]
    raw = values_of(unit, unit.test_day, certificates=None)["NOx"]
    predicted = np.mean([raw[(raw.index >= run.start) & (raw.index < run.end)].mean() for run in mid.itertuples()])
    factor = round(1 + (mid["rm"].mean() - predicted) / predicted, 3)
    values, begins = values_of(unit, unit.test_day), unit.runs["end"].max().floor("h") + timedelta(hours=1)
    assert factor > 1
    np.testing.assert_allclose(values["NOx"], raw * np.where(raw.index >= begins, factor, 1), rtol=1e-8)
    assert values.index[values["status"] == "ok"][0] == begins


def test_a_certificate_for_another_model_or_for_none_is_refused(unit):
    other = pems.train(unit.training[:3000], updated(unit.settings, {"model": {"family": "linear"}}))
    with pytest.raises(pems.InputError, match="another model"):
        pems.predict(other, unit.later, certificates=unit.certificate)
    alone = pems.certify(runs_table("certification", "2025-03-17"), purpose="compliance", units="ppm")
    with pytest.raises(pems.InputError, match="bound to no model"):
        values_of(unit, certificates=alone.certificate)


def test_the_first_status_that_applies_is_given_and_a_flagged_value_is_kept(unit):
    data = unit.later.copy()
    rows = data.index[values_of(unit)["status"] == "ok"][100:103]
    data.loc[rows, "Humidity"] = 100.5
    data.loc[rows[:2], "Steam"] = np.nan
    data.loc[rows[0], "Gas"] = 0
    values = values_of(unit, data).loc[rows]
    assert list(values["status"]) == ["unit_off", "missing_input", "out_of_envelope"]
    assert values["reason"].iloc[2] == "Humidity 100.5 is above its maximum 100"
    assert values["NOx"].iloc[2] > 0


@pytest.fixture
def with_history(unit, tmp_path):
    settings = updated(unit.settings, {"qa": {"history": tmp_path / "qa.json"}})
    pems.record_certificate(unit.certificate_file, settings)
    return settings


def test_values_are_uncertified_from_the_end_of_a_failed_audit(unit, with_history):
    assert pems.raa(runs_table("raa", "2025-03-19", passes=False), with_history).verdict == "fail"
    values = values_of(unit, settings=with_history, certificates=None)
    was_ok = values_of(unit)["status"] == "ok"
    before, after = values[was_ok][:"2025-03-19 07:29"], values[was_ok]["2025-03-19 07:30":]
    assert set(before["status"]) == {"ok"} and set(after["status"]) == {"uncertified"}
    assert "RAA of 2025-03-19 failed" in after["reason"].iloc[0]


def test_an_overdue_audit_is_found_with_a_history_and_warned_of_without(unit, with_history):
    july = unit.later.set_axis(unit.later.index + (pd.Timestamp("2025-06-30") - unit.later.index[0]))
    values = values_of(unit, july, with_history)
    assert "ok" in set(values.loc["2025-06-30", "status"]) and "ok" not in set(values["2025-07-01":]["status"])
    assert "audits_not_checked" in [
        f.code for f in pems.predict(unit.model, july, certificates=unit.certificate).findings
    ]
    pems.record_change("outage", "2025-03-25", with_history, until="2025-06-29")
    assert "ok" in set(values_of(unit, july, with_history)["2025-07-01":]["status"])


def test_certifying_another_pems_retires_this_model(unit, with_history):
    pems.certify(runs_table("certification", "2025-03-18"), with_history)
    reasons = set(values_of(unit, settings=with_history)["2025-03-19":].query("status == 'uncertified'")["reason"])
    assert reasons == {"NOx: the certification test of 2025-03-18 certified another model than this one"}
