"""Each expected count is that of the hours which the test itself spoils."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pems

UNTIL = "2025-03-26"
RANGES = {n: {"low": 30, "high": 90, "basis": "vendor", "reference": "test"} for n in ("Load", "Air", "Damper")}


@pytest.fixture(scope="module")
def spoiled(hourly):
    frame = hourly(60)
    frame.loc["2025-03-28 02:00":"2025-03-28 06:00", "Air"] = np.nan
    frame.loc["2025-04-02 10:00":"2025-04-02 12:00", "Load"] = [91, 92, 93]
    frame.loc["2025-04-02 10:00":"2025-04-02 12:00", "NOx"] = 400
    frame.loc["2025-04-05", ["Load", "NOx"]] = 0
    frame.loc["2025-04-08", "NOx"] *= 0.7
    return frame.drop(frame.loc["2025-04-20 08:00":"2025-04-20 09:00"].index)


@pytest.fixture(scope="module")
def settings(stated):
    return stated(operation={"when": "Load > 5"}, envelope={"ranges": RANGES})


@pytest.fixture(scope="module")
def result(spoiled, settings):
    return pems.backtest(spoiled, settings, train_until=UNTIL)


def test_each_lost_hour_is_counted_once_under_its_cause(result):
    assert result.operating_hours == 34 * 24
    assert result.lost == {"missing_input": {"Air": 5}, "out_of_envelope": {"Load": 3}, "no_data": {"(no record)": 2}}
    assert result.availability == pytest.approx(1 - 10 / 816)
    assert result.availability_recorded == pytest.approx(1 - 8 / 814)
    assert [(remedy.input, remedy.hours) for remedy in result.remedies] == [("Air", 5), ("Load", 3), ("(no record)", 2)]
    assert "93" in result.remedies[1].action


def test_errors_are_those_of_predict_against_the_analyser(result, spoiled):
    later = spoiled[UNTIL:]
    values = pems.predict(result.model, later).values
    errors = (values["NOx"] - later["NOx"]).abs()
    assert result.error_kept == pytest.approx(errors[values["status"] == "uncertified"].mean())
    assert result.model.manifest.development.end <= pd.Timestamp(UNTIL)


def test_a_day_that_the_inputs_cannot_explain_is_a_bad_day_kept(result):
    assert result.bad_days_kept == 1 and [str(day.day) for day in result.bad_days] == ["2025-04-08"]
    assert [(audit.quarter, audit.verdict) for audit in result.audits] == [("2025 Q1", "pass"), ("2025 Q2", "pass")]


def test_a_lasting_change_fails_the_audit_until_retraining_learns_it(hourly, settings):
    frame = hourly(60)
    frame.loc["2025-03-26":, "NOx"] *= 1.2
    once, again = (pems.backtest(frame, settings, train_until=UNTIL, retrain=every) for every in (None, "18d"))
    first = once.audits[0]
    assert first.verdict == "fail" and first.raa == pytest.approx(100 * (1 / 1.2 - 1), abs=1.5)
    assert once.availability_after_audits == pytest.approx((once.hours.index < first.end).mean())
    assert "audit_failed" in {finding.code for finding in once.findings}
    assert [period.operating_hours for period in again.periods] == [18 * 24, 17 * 24]
    assert again.error_kept < once.error_kept


def test_an_hour_of_minutes_needs_a_point_in_each_quadrant(hourly, settings):
    frame = hourly(50)
    frame.index = pd.date_range("2025-03-01", periods=len(frame), freq="5min", tz="America/Chicago", name="timestamp")
    frame.loc["2025-03-04 03:15":"2025-03-04 03:25", "Air"] = np.nan
    frame.loc["2025-03-04 07:10":"2025-03-04 07:20", "Air"] = np.nan
    assert pems.backtest(frame, settings, train_until="2025-03-04").lost == {"missing_input": {"Air": 1}}


def test_the_command_gives_the_fixed_keys_and_a_report_that_opens_with_a_picture(cli, spoiled):
    spoiled.rename(columns={"Air": "<i>Air"}).to_csv("d.csv")
    Path("unit.toml").write_text('[model]\nfamily = "linear"\n[targets.NOx]\nunits = "ppm"\n')
    flags = ("--config", "unit.toml", "--operating", "Load > 5", "--accept-ranges", "--report", "r.html", "--json")
    ran = cli("backtest", "d.csv", "--train-until", UNTIL, *flags)
    keys = {"operating_hours", "availability", "lost", "error_kept", "error_lost", "bad_days_kept", "audits"}
    assert ran.code == 0 and keys <= ran.json.keys() and ran.json["lost"]["missing_input"] == {"<i>Air": 5}
    page = Path("r.html").read_text("utf-8")
    assert page.index("<img ") < page.index("<table") and "<i>Air" not in page


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"train_until": "soon"}, "not a time"),
        ({"train_until": ""}, "not a time"),
        ({"train_until": "2026-01-01"}, "between the two"),
        ({"train_until": "2025-03-02"}, "cannot train a model"),
        ({"train_until": UNTIL, "retrain": "1h"}, "too often"),
        ({"train_until": UNTIL, "retrain": "often"}, "not understood"),
        ({"train_until": UNTIL, "readings_every": "2h"}, "too often"),
        ({"train_until": UNTIL, "retune": True, "recovery": "900d"}, "a year at most"),
    ],
)
def test_bad_times_are_refused(spoiled, settings, keywords, message):
    with pytest.raises(pems.InputError, match=message):
        pems.backtest(spoiled, settings, **keywords)


def test_two_ranges_that_must_widen_together_are_one_remedy(hourly, settings):
    frame = hourly(60)
    frame.loc["2025-04-10":"2025-04-11", "Load"] += 60
    frame.loc["2025-04-10 04:00":"2025-04-11", "Air"] += 60
    best = pems.backtest(frame, settings, train_until=UNTIL).remedies[0]
    assert (best.inputs, best.hours) == (("Air", "Load"), 48) and "Air ran" in best.action and "Load ran" in best.action


def test_a_remedy_quotes_only_readings_that_the_data_have(result, spoiled):
    lost = spoiled["Load"][UNTIL:].nlargest(3)
    assert f"from {lost.min():.12g} to {lost.max():.12g}," in result.remedies[1].action


@pytest.fixture(scope="module")
def ageing(hourly):
    """From its 15th day of service the NOx rises by 0.3 % a day, and no input shows it. The limit is 10 %."""
    frame = hourly(125)
    return frame.assign(NOx=frame["NOx"] * (1 + 0.003 * (np.arange(len(frame)) / 24 - 40).clip(0)))


def test_readings_and_retunes_keep_an_ageing_model_right(cli, ageing, settings):
    result = pems.backtest(ageing, settings, train_until=UNTIL, audit_every="50d", readings_every="14d", recovery="3d")
    alone, retuned, watched = result.lives
    # The first audit is on day 25, at 1 / 1.03, and the second on day 75, at 1 / 1.18.
    assert [audit.verdict for audit in result.audits] == ["pass", "fail"]
    assert (alone.valid, alone.days_out_of_control) == pytest.approx((0.75, 25), rel=0.05)
    # A day is within 10 % until the NOx has risen by a ninth, on day 52.
    assert result.right == pytest.approx(0.52, abs=0.04) and "months_off" in {f.code for f in result.findings}
    assert [month.error for month in result.months[1:4]] == pytest.approx([-0.022, -0.099, -0.167], abs=0.01)
    # Two days of data, three of waiting, and the 54 hours among which the test's runs are sought.
    assert (retuned.retunes, retuned.days_out_of_control) == pytest.approx((1, 2 + 3 + 54 / 24), abs=0.3)
    assert (watched.audits_failed, watched.days_out_of_control) == (
        0,
        0,
    ) and watched.right > retuned.right > alone.right
    pems.write_report(result, "lives.html")
    assert "readings every 14d, retune" in Path("lives.html").read_text("utf-8")


def test_an_audit_with_no_readings_is_not_counted_as_passed(spoiled, settings):
    result = pems.backtest(spoiled.assign(NOx=spoiled["NOx"][:"2025-03-31"]), settings, train_until=UNTIL)
    assert (result.audits_not_judged, result.lives[0].audits_passed) == (1, 1)
    assert "audits_not_judged" in {finding.code for finding in result.findings}


@pytest.mark.parametrize(("test", "runs"), [("certification", 27), ("rata", 9), ("raa", 3)])
def test_practice_runs_are_the_analysers_hours_and_can_be_judged(result, spoiled, settings, test, runs):
    table = result.practice_runs(test)
    assert table["rm (ppm)"].tolist() == pytest.approx(spoiled["NOx"][table["start"]].tolist()) and len(table) == runs
    judge, stated = getattr(pems, test.replace("certification", "certify")), {"purpose": "compliance"}
    assert judge(table, settings, **stated).verdict == "pass"
    assert judge(table, settings, model=result.model, data=spoiled, **stated).verdict == "pass"
