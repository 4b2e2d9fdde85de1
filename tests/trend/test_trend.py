"""The trend of a PEMS that is tested from runs alone. Its audits are made up, at 50 ppm, where the limit is 20 %."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import pems
from pems.trend.ageing import AGEING, YEAR, Ageing, Belief, visits_of

CERTIFIED = datetime(2025, 1, 15)
QUARTERS = ["2025-04-15", "2025-07-15", "2025-10-15"]


def runs(day, errors, levels=(50,), minutes=30):
    rm = np.concatenate([level * (1 + 0.02 * np.sin(np.arange(len(errors)))) for level in levels])
    starts = pd.date_range(pd.Timestamp(day) + timedelta(hours=6), periods=len(rm), freq="30min")
    table = pd.DataFrame({"start": starts, "end": starts + timedelta(minutes=minutes), "rm": rm})
    return table.assign(pems=rm * (1 + np.tile(errors, len(levels)) / 100))


def around(error, scatter=1.5):
    return np.array([error - scatter, error, error + scatter])


@pytest.fixture
def settings(tmp_path):
    stated = pems.load_settings(qa={"history": tmp_path / "qa.json"}, targets={"NOx": {"units": "ppm", "span": 100}})
    certify(stated, CERTIFIED)
    return stated


def certify(settings, day, error=0.0):
    table = runs(day, np.tile(around(error), 3), (30, 50, 70), 21)
    table = table.assign(level=np.repeat(["low", "mid", "high"], 9), load=np.repeat([40, 65, 95], 9))
    assert pems.certify(table, settings, purpose="compliance").verdict == "pass"


def audited(settings, errors, on="2025-10-20", scatter=1.5):
    for day, error in zip(QUARTERS[-len(errors) :], errors, strict=True):
        pems.raa(runs(day, around(error, scatter)), settings)
    return pems.status(settings, on=on)


def codes(status):
    return {finding.code for finding in status.findings}


@pytest.mark.parametrize(
    ("errors", "warned"),
    [
        ((6, 2, 17), True),
        ((4, 9, 14), True),
        ((-5, -11, -16), True),
        ((15, 16, 15), True),
        ((1, -2, 1), False),
        ((6, 2, 5), False),
        ((-4, 5, -3), False),
        ((17, 3, 1), False),
    ],
)
def test_it_warns_of_audits_that_near_the_limit_and_of_no_others(settings, errors, warned):
    status = audited(settings, errors)
    trend = status.targets["NOx"].trend
    assert status.quality_assured and ("audit_trend" in codes(status)) == trend.warning == warned
    assert [100 * own.error for own in trend.measurements[1:]] == pytest.approx(errors, abs=0.05)
    assert (trend.test, str(trend.by)) == ("rata", "2026-03-31")


def test_time_alone_ends_no_warning_but_good_readings_and_a_new_certification_do(settings):
    audited(settings, (6, 2, 17))
    assert "audit_trend" not in codes(pems.status(settings, on="2025-10-01"))
    assert "audit_trend" in codes(pems.status(settings, on="2026-03-30"))
    good = pems.record_readings(runs("2025-11-20", np.tile(around(2), 6)), settings)
    assert good.error == pytest.approx(0.02, abs=0.001) and not good.trend.warning
    pems.withdraw(good.entry.number, "Another unit's", settings)
    assert "audit_trend" in codes(pems.status(settings, on="2025-12-01"))
    certify(settings, "2025-12-10")
    trend = pems.status(settings, on="2025-12-11").targets["NOx"].trend
    assert not trend.warning and [own.in_service for own in trend.measurements] == [False] * 4 + [True]


def test_time_alone_raises_no_warning(settings):
    assert "audit_trend" not in codes(audited(settings, (1, 2, 3), on="2035-01-01"))


def test_runs_that_scatter_widely_count_for_less(settings, tmp_path):
    other = pems.load_settings(qa={"history": tmp_path / "other.json"}, targets={"NOx": {"units": "ppm", "span": 100}})
    certify(other, CERTIFIED)
    tight, loose = (audited(s, (1, 0, 12), scatter=c).targets["NOx"].trend for s, c in ((settings, 0.5), (other, 12)))
    assert loose.latest.error < tight.latest.error
    assert loose.measurements[-1].high > tight.measurements[-1].high + 0.05


def test_readings_are_no_test(settings):
    before = pems.status(settings, on="2025-07-02")
    assert pems.record_readings(runs("2025-05-10", around(40)), settings).trend.warning
    after = pems.status(settings, on="2025-07-02")
    assert (after.targets["NOx"].due, after.targets["NOx"].out_of_control) == (
        before.targets["NOx"].due,
        before.targets["NOx"].out_of_control,
    )
    assert pems.status(settings, on="2025-06-01").quality_assured


def test_a_warning_on_a_test_stays_until_a_later_test_answers_it(settings):
    certify(settings, "2025-02-15", error=-10)  # the bias factor is 1.111
    assert "bias_factor_changes_verdict" in codes(pems.raa(runs("2025-04-15", around(12)), settings))
    pems.record_readings(runs("2025-05-10", around(-8)), settings)
    (told,) = (f for f in pems.status(settings, on="2025-06-30").findings if f.code == "bias_factor_changes_verdict")
    assert told.message.startswith("The RAA of 2025-04-15 warned") and "Recertify" in told.message
    pems.raa(runs("2025-07-15", around(-8)), settings)
    assert "bias_factor_changes_verdict" not in codes(pems.status(settings, on="2025-07-16"))


def test_a_low_emitter_is_held_to_two_ppm(settings):
    for day, error in zip(QUARTERS[:2], (30, -25), strict=True):
        pems.raa(runs(day, around(error), (1.5,)), settings)
    trend = pems.status(settings, on="2025-07-20").targets["NOx"].trend
    assert trend.limit == pytest.approx(2 / 1.5, rel=0.02) and not trend.warning


def test_an_audit_in_other_units_is_judged_at_the_same_level(settings):
    pems.raa(runs("2025-04-15", around(0), (15,)), settings)
    pems.raa(runs("2025-07-15", around(0), (15 * 46.01 / 22.414,)), settings, units="mg/Nm3")
    assert pems.status(settings, on="2025-07-20").targets["NOx"].trend.limit == pytest.approx(2 / 15, rel=0.02)


def test_an_analysers_log_is_paired_with_the_model(cli, unit):
    unit.later.drop(columns="NOx").to_csv("process.csv")
    log = 1.18 * unit.later.loc["2025-03-19 04:00":"2025-03-19 09:59", "NOx"]  # with its daily calibration
    log.rename("NOx (ppm)").to_csv("log.csv")
    cli("record", "certificate", unit.certificate_file, "--history", "qa.json")
    given = ("--model", unit.model_file, "--data", "process.csv", "--history", "qa.json", "--json")
    ran = cli("record", "readings", "log.csv", *given)
    assert ran.json["error"] == pytest.approx(1 / 1.18 - 1, abs=0.01)
    assert cli("record", "readings", "log.csv", *given).json["entries"] == ran.json["entries"] == [2]
    shown = cli("status", "qa.json", "--on", "2025-03-20")
    assert shown.code == 0 and "Chance of passing" in shown.out and "readings" in shown.out

    cli("report", "--model", unit.model_file, "--data", "process.csv", "--history", "qa.json", "--out", "report.html")
    assert "point towards a failed audit" in Path("report.html").read_text("utf-8")

    for wrong, why in ((log * 8, "same units"), (log.shift(90, freq="D"), "times agree"), (log.rename("SO2"), "NOx")):
        wrong.to_csv("wrong.csv")
        refused = cli("record", "readings", "wrong.csv", *given)
        assert refused.code == 2 and why in " ".join(refused.json["errors"])


def test_the_filter_agrees_with_the_gaussian_process_that_it_stands_for():
    """With one guess and no steps, the forecast is a plain conditional normal distribution."""
    ageing = Ageing(weathers=(1.0,), creeps=((0.1, 1.0),), steps_a_year=0.0)
    days, errors = np.array([0.0, 20, 90, 100, 250]), np.array([0.01, 0.05, 0.02, 0.11, 0.09])
    belief, every = Belief(visits_of(days, errors, ageing), 0.0, 0.05, ageing=ageing), np.append(days, 300)
    covariance = (
        0.05**2
        + ageing.wander**2 * np.minimum.outer(every, every) / YEAR
        + np.outer(every, every) * (0.1 / YEAR) ** 2
        + ageing.scatter**2 * np.exp(-np.abs(every[:, None] - every) / ageing.weather_days)
    )
    weights = np.linalg.solve(covariance[:5, :5] + ageing.scatter**2 * np.eye(5), covariance[5, :5])
    assert belief.forecast(300).mean == pytest.approx(weights @ errors)
    assert belief.forecast(300).spread ** 2 == pytest.approx(covariance[5, 5] - weights @ covariance[5, :5])


def test_three_runs_in_a_row_give_an_unbiased_scatter_and_standard_error():
    days = np.arange(3) / 48
    drawn = np.random.default_rng(0).multivariate_normal(np.zeros(3), 0.05**2 * AGEING.correlation(days), 1500)
    visits = [visits_of(days, errors)[0] for errors in drawn]
    assert np.mean([visit.variance for visit in visits]) == pytest.approx(0.05**2, rel=0.08)
    assert np.var([visit.error for visit in visits]) == pytest.approx(0.05**2 * visits[0].kept, rel=0.1)


@given(st.lists(st.tuples(st.floats(0, 2000), st.floats(-3, 3)), min_size=1, max_size=30))
def test_any_readings_give_a_forecast_and_their_mirror_image_the_opposite(readings):
    days, errors = np.array(sorted(readings)).T
    one, other = (Belief(visits_of(days, sign * errors), 0.0, 0.05).forecast(2100) for sign in (1, -1))
    assert one.mean == pytest.approx(-other.mean, abs=1e-9) and one.quantile(0.05) < one.quantile(0.95)
    assert one.below(0.1) == pytest.approx(1 - other.below(-0.1))
