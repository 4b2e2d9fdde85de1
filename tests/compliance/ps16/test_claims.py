"""Tests that must not pass, each beside a sound one that must. All data are simulated."""

from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pems
from pems.reports.ps16.reconciled import repeated_with_each_reconciled
from pems.settings import updated
from pems.simulation import boiler
from tests.certification.building import codes, errors, message

CASES = Path(__file__).parents[2] / "cases" / "verdicts"
NOX = {"purpose": "compliance", "units": "ppm", "pollutant": "NOx", "span": 100}
RATE = {"purpose": "compliance", "units": "lb/mmBtu"}


def table(name):
    return pd.read_csv(CASES / f"{name}.csv")


def certified(runs, stated=NOX, **keys):
    runs = CASES / f"{runs}.csv" if isinstance(runs, str) else runs
    return pems.certify(runs, pems.load_settings(certification=keys), **stated).result


def with_model(unit, runs=None, data=None, **keys):
    runs, data = unit.runs if runs is None else runs, unit.test_day if data is None else data
    return pems.certify(runs, updated(unit.settings, {"certification": keys}), model=unit.model, data=data).result


def audit_runs(unit, begins="2025-03-18 10:01"):
    starts = pd.date_range(begins, periods=3, freq="45min")
    values = pems.predict(unit.model, unit.later).values["NOx"]
    ends = starts + timedelta(minutes=29)
    return pd.DataFrame(
        {"start": starts, "end": ends, "rm": [values[a:b].mean() for a, b in zip(starts, ends, strict=True)]}
    )


def test_a_sound_test_passes_with_no_warning():
    result = certified(table("certification").assign(load=np.repeat([80, 130, 190], 9)))
    assert (result.verdict, [f for f in result.findings if f.severity != "note"]) == ("pass", [])
    assert len(repr(result)) < 100


def test_one_load_is_no_three_level_test_unless_another_key_parameter_varies():
    runs = table("stated-one-load")
    assert errors(certified(runs)) == {"levels_not_ordered"}
    assert certified(runs.assign(**{"O2 (%)": np.repeat([2, 3, 4], 9)}), key_parameter="o2").verdict == "pass"
    assert certified(runs.assign(O2=3), key_parameter="O2").verdict == "invalid"
    assert certified(runs.assign(load=np.repeat([188, 190, 192], 9)), key_parameter="load").verdict == "invalid"
    with pytest.raises(pems.InputError, match="no column for the key parameter"):
        certified(runs, key_parameter="O2")


def test_one_run_cannot_make_a_level_and_none_may_lie_at_another():
    runs = table("stated-one-load")
    assert errors(certified(runs.assign(load=[10, *[190] * 25, 400]))) == {"levels_not_ordered"}
    assert errors(certified(runs.assign(load=[*[80] * 8, *[130] * 10, *[190] * 9]))) == {"run_off_level"}
    assert "levels_unchecked" in codes(certified(runs.drop(columns="load")))


@pytest.mark.parametrize(
    ("claim", "code"),
    [({"process_cannot_vary": "x"}, "process_waiver_refused"), ({"noise_sd": 1.3}, "noise_waiver_refused")],
)
def test_a_waiver_holds_only_if_the_runs_bear_out_its_grounds(claim, code):
    runs = table("constant-pems")
    refuted = certified(runs, **claim)
    assert refuted.verdict == "fail" and code in codes(refuted)
    steady = certified(runs.assign(rm=40 + 1.3 * np.resize([1, -1, 0], 27)), **claim)
    assert (steady.verdict, steady.correlation.status) == ("pass", "waived")


def test_a_waiver_by_the_stepping_alone_shows_no_skill(cli):
    flags = ["--purpose", "compliance", "--units", "ppm", "--span", "100"]
    ran = cli("certify", CASES / "anticorrelated.csv", *flags)
    assert ran.code == 0 and "showed no skill" in ran.out.splitlines()[0]
    assert cli("certify", CASES / "anticorrelated.csv", *flags, "--strict-waivers").code == 1
    ran = cli("certify", CASES / "certification.csv", *flags, "--strict-waivers")
    assert ran.code == 0 and "skill" not in ran.out


def test_a_standard_or_span_must_fit_its_units_where_a_pass_rests_on_it():
    result = certified("lb-constant", RATE | {"standard": 30})
    assert errors(result) == {"standard_implausible"} and "sound_runs_fail" not in codes(result)
    assert certified("lb-constant", RATE | {"standard": 0.2}).verdict == "fail"
    rm = np.repeat([0.08, 0.12, 0.16], 9) + np.resize([0.0002, -0.0002, 0], 27)
    noisy = table("certification").assign(rm=rm, pems=rm + np.resize([0.012, 0, -0.012], 27))
    assert certified(noisy, RATE).verdict == "fail"
    assert errors(certified(noisy, RATE | {"span": 15})) == {"span_implausible"}
    assert certified(noisy, RATE | {"span": 0.2}).verdict == "pass"


def test_a_rate_is_waived_under_10_ppm_if_its_concentrations_are_given_and_credible():
    runs = table("low-emitter-in-lb")
    result = certified(runs, RATE)
    assert result.verdict == "fail" and "rm_ppm" in message(result, "ppm_waiver_may_apply")
    # Natural gas at 3 % O2 gives 0.00121 lb/mmBtu for each ppm of NOx.
    assert certified(runs.assign(rm_ppm=runs["rm"] / 0.00121), RATE).correlation.waiver == "low_emissions"
    assert errors(certified(runs.assign(rm_ppm=0.01), RATE | {"pollutant": "CO"})) == {"ppm_implausible"}
    assert certified(table("lb-constant").assign(rm_ppm=1), RATE).verdict == "fail"


@pytest.mark.parametrize(
    ("name", "code"),
    [
        ("rata-over-a-year", "test_drawn_out"),
        ("rata-at-three-loads", "several_loads"),
        ("rata-in-2052", "test_in_future"),
    ],
)
def test_a_doubtful_rata_has_a_warning(name, code):
    result = pems.rata(CASES / f"{name}.csv", units="ppm").result
    assert (result.verdict, [f.code for f in result.findings if f.severity == "warning"]) == ("pass", [code])


def test_runs_left_out_of_the_file_are_told():
    runs = table("certification")
    assert "skip 5" in message(certified(runs.assign(run=[n + (n > 4) for n in range(1, 28)])), "runs_unreported")
    assert "runs_unreported" not in codes(certified(runs.assign(run=np.resize(range(1, 10), 27))))


def test_a_pass_cannot_rest_on_a_code_in_both_columns():
    runs = table("failed-raa")
    assert errors(pems.raa(runs.assign(rm=[60, 60, 999], pems=[40, 40, 999]), units="ppm").result) == {
        "rests_on_far_runs"
    }
    spike = pems.raa(runs.assign(rm=[60, 60, 999], pems=[40, 40, 990]), units="ppm").result
    assert spike.verdict == "pass" and "rests_on_far_runs" in codes(spike)
    assert not codes(pems.raa(runs.assign(rm=[60, 60, 999], pems=[59, 59, 990]), units="ppm").result)


def test_a_rate_cannot_pass_as_ppm():
    runs = table("failed-raa").assign(rm=[0.30, 0.31, 0.32], pems=0.1)
    assert errors(pems.raa(runs, units="ppm").result) == {"units_doubtful"}
    assert pems.raa(runs.rename(columns={"rm": "rm (ppm)"}), units="ppm").verdict == "pass"


def test_units_of_the_runs_are_converted_exactly_or_refused(unit):
    in_ppb = unit.runs.assign(rm=unit.runs["rm"] * 1000).rename(columns={"rm": "RM (ppb)"})
    result = with_model(unit, in_ppb)
    assert "units_converted" in codes(result)
    assert result.levels["mid"].ra == pytest.approx(unit.certificate.result.levels["mid"].ra)
    with pytest.raises(pems.InputError, match=r"kg/h.*ppm in the model"):
        with_model(unit, unit.runs.rename(columns={"rm": "RM (kg/h)"}))
    runs = table("failed-raa").rename(columns={"rm": "RM (ppm @ 3% O2)"})
    with pytest.raises(pems.InputError, match=r"3% O2.*15% O2"):
        pems.raa(runs, units="ppm @ 15% O2")
    assert pems.raa(runs, units="ppmvd @ 3% O2").verdict == "fail"


def test_a_day_that_the_sensor_check_voids_is_no_test_day(unit):
    day = unit.test_day.assign(Air=unit.test_day["Air"].iloc[0])
    assert "sensor_fault_during_test" in errors(with_model(unit, data=day))
    later, runs = unit.later.assign(Air=unit.later["Air"].median()), audit_runs(unit)
    assert pems.raa(runs, model=unit.model, data=unit.later).verdict == "pass"
    assert "sensor_fault_during_test" in errors(pems.raa(runs, model=unit.model, data=later).result)


def test_every_row_that_overlaps_a_run_counts_by_its_time(unit):
    coarse, runs = unit.later.resample("15min").mean(), audit_runs(unit)
    values = pems.predict(unit.model, coarse).values["NOx"]
    result = pems.raa(runs, model=unit.model, data=coarse).result
    assert result.verdict == "pass"
    assert result.runs[0].pems == pytest.approx(
        (14 * values["2025-03-18 10:00"] + 15 * values["2025-03-18 10:15"]) / 29
    )
    coarse.loc["2025-03-18 10:00", "Humidity"] = 101
    assert "run_outside_envelope" in errors(pems.raa(runs, model=unit.model, data=coarse).result)


def test_the_levels_are_held_against_the_process_data(unit):
    day = pd.Timestamp("2025-03-17")
    steady = boiler.simulate(18, seed=1, firing={(day, day + timedelta(days=1)): 0.4}).plant.loc["2025-03-17"]
    for runs in (unit.runs, unit.runs.drop(columns="load")):
        assert errors(with_model(unit, runs, steady)) & {"levels_not_ordered", "levels_alike"}
    # The weather drifts through any day, and an input that merely drifts makes no levels.
    assert with_model(unit, data=steady, key_parameter="StackTemp").verdict == "invalid"
    by_gas = with_model(unit, key_parameter="Gas")
    first = unit.runs.iloc[0]
    assert by_gas.verdict == "pass"
    assert by_gas.runs[0].load == pytest.approx(unit.test_day["Gas"][first["start"] : first["end"]][:-1].mean())


def test_runs_dated_a_day_wrong_get_one_error_with_the_datas_period(unit):
    late = unit.runs.assign(**{name: unit.runs[name] + timedelta(days=1) for name in ("start", "end")})
    (error,) = (finding for finding in with_model(unit, late).findings if finding.severity == "error")
    assert "from 2025-03-17 00:00 to 2025-03-17 23:59" in error.message


def test_a_standard_cannot_be_raised_by_a_flag_to_pass(unit):
    runs = unit.runs.assign(rm=unit.runs["rm"] * 1.5)
    result = pems.certify(runs, unit.settings, model=unit.model, data=unit.test_day, standard=900).result
    assert errors(result) == {"standard_restated"} and "sound_runs_fail" in codes(result)
    assert pems.certify(unit.runs, unit.settings, model=unit.model, data=unit.test_day, standard=70).verdict == "pass"


def test_the_bias_row_states_what_is_true(cli, cases):
    ran = cli(
        "certify", cases / "ps16" / "reads-low-needs-bias-factor.csv", "--purpose", "compliance", "--units", "ppm"
    )
    assert "exceeds |cc|" in next(line for line in ran.out.splitlines() if line.strip().startswith("Bias"))


def test_the_test_is_repeated_with_each_input_reconciled(unit):
    def repeated(data):
        test = pems.certify(unit.runs, unit.settings, model=unit.model, data=unit.test_day)
        paired = replace(test.paired, data=replace(test.paired.data, frame=data))
        return repeated_with_each_reconciled(test.result, unit.model, paired, "NOx")

    frame = pems.certify(unit.runs, unit.settings, model=unit.model, data=unit.test_day).paired.data.frame
    sound, offset = repeated(frame), repeated(frame.assign(FGR=frame["FGR"] * 0.9))
    assert list(sound) == list(unit.model.inputs)
    # An input that is replaced no longer matters, though it still does while another is.
    assert offset["FGR"].levels["mid"].mean_pems == pytest.approx(sound["FGR"].levels["mid"].mean_pems)
    assert offset["Humidity"].levels["mid"].mean_pems != pytest.approx(
        sound["Humidity"].levels["mid"].mean_pems, rel=0.01
    )


def test_a_frozen_input_spoils_a_test_however_little_it_matters(unit):
    def frozen(data, since, until=None):
        data = data.copy()
        data.loc[since:until, "Humidity"] = data.loc[since, "Humidity"]
        return data

    runs, since = audit_runs(unit), "2025-03-18 09:00"
    day = frozen(unit.later.loc["2025-03-18"], since, "2025-03-18 13:00")
    assert "sensor_fault" not in set(pems.predict(unit.model, day).values["status"])
    assert errors(pems.raa(runs, model=unit.model, data=day).result) == {"sensor_fault_during_test"}
    # The values count for compliance, so their failure stands.
    assert "sound_runs_fail" in codes(pems.raa(runs.assign(rm=runs["rm"] * 2), model=unit.model, data=day).result)
    afterwards = frozen(unit.later.loc["2025-03-18"], "2025-03-18 14:00", "2025-03-18 18:00")
    assert pems.raa(runs, model=unit.model, data=afterwards).verdict == "pass"
    cut = slice("2025-03-18 10:00", "2025-03-18 12:05")
    assert [pems.raa(runs, model=unit.model, data=own[cut]).verdict for own in (day, afterwards)] == ["invalid", "pass"]


@pytest.mark.parametrize(
    ("heading", "cell"), [("load", "{} klb/h"), ("Heat input (mmBtu/h)", "{}"), ("Steam flow", "{}"), ("FI-101", "{}")]
)
def test_one_load_is_seen_however_the_load_is_written(heading, cell):
    def verdict(loads):
        runs = table("certification").assign(**{heading: [cell.format(load) for load in np.repeat(loads, 9)]})
        return pems.certify(runs, pems.load_settings(operation={"load": "FI-101"}), **NOX).verdict

    assert [verdict([80, 130, 190]), verdict([190, 190, 190])] == ["pass", "invalid"]


def test_run_numbers_that_a_spreadsheet_wrote_as_decimals_are_whole():
    assert certified(table("certification").astype({"run": float})).runs[0].run == "1"


@pytest.mark.parametrize(("rule", "name"), [(pems.raa, "failed-raa"), (pems.rata, "bad-rata-one-short-run")])
def test_rejecting_a_run_that_is_needed_hides_no_failure(rule, name):
    runs = table(name).head(9).assign(used=lambda own: ["no"] + ["yes"] * (len(own) - 1))
    assert {"too_few_runs", "sound_runs_fail"} <= set(codes(rule(runs, units="ppm").result))
    only_the_rejected_is_off = runs.assign(pems=runs["rm"].where(runs["used"] == "yes", 0) + 0.1)
    assert "sound_runs_fail" not in codes(rule(only_the_rejected_is_off, units="ppm").result)
