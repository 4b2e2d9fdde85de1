"""Runs paired with a model and process data (PS-16 8.1, 8.2.7). The boiler is simulated."""

from datetime import timedelta

import numpy as np
import pytest

import pems
from pems.settings import updated


def certified(unit, runs=None, data=None, **tables):
    runs, data = unit.runs if runs is None else runs, unit.test_day if data is None else data
    return pems.certify(runs, updated(unit.settings, tables), model=unit.model, data=data)


def errors(test):
    return {finding.code for finding in test.result.findings if finding.severity == "error"}


@pytest.mark.parametrize("minutes", [0, 3])
def test_a_runs_value_is_the_mean_from_its_start_up_to_its_end(unit, minutes):
    trace = pems.predict(unit.model, unit.test_day).values["NOx"].shift(minutes, freq="min")
    expected = [trace[(trace.index >= run.start) & (trace.index < run.end)].mean() for run in unit.runs.itertuples()]
    test = certified(unit, certification={"response_time": f"{minutes}min"})
    np.testing.assert_allclose([run.pems for run in test.result.runs], expected)


@pytest.mark.parametrize(
    ("column", "rows", "value", "code"),
    [
        ("Humidity", 1, 101, "run_outside_envelope"),
        ("Gas", 1, 0, "run_unit_off"),
        ("Air", 9, np.nan, "run_data_missing"),
    ],
)
def test_a_spoiled_run_makes_the_test_invalid_until_the_tester_rejects_it(unit, column, rows, value, code):
    data, start = unit.test_day.copy(), unit.runs["start"][0]
    data.loc[start : start + timedelta(minutes=rows - 1), column] = value
    test = certified(unit, data=data)
    assert (test.verdict, errors(test)) == ("invalid", {code})
    runs = unit.runs.assign(used=["no", *["yes"] * 26])
    assert certified(unit, runs, data, certification={"purpose": "excess"}).verdict == "pass"


def test_one_lost_five_minute_row_is_a_warning(unit):
    data = unit.test_day.resample("5min").mean()
    runs = unit.runs.assign(end=unit.runs["start"] + timedelta(minutes=20))
    test = certified(unit, runs, data.drop(runs["start"][0] + timedelta(minutes=5)))
    assert test.verdict == "pass" and "run_data_incomplete" in {finding.code for finding in test.findings}


@pytest.mark.parametrize("minutes", [0, 3])
def test_grab_samples_are_paired_with_their_own_minutes(unit, minutes):
    runs = unit.runs.assign(end=unit.runs["start"] + timedelta(minutes=minutes))
    assert "run_too_short" in errors(certified(unit, runs))
    test = certified(unit, runs, certification={"sampling": "grab"})
    trace = pems.predict(unit.model, unit.test_day).values["NOx"]
    assert test.verdict == "pass"
    assert test.result.runs[0].pems == pytest.approx(trace[runs["start"][0] :][: max(minutes, 1)].mean())


def test_runs_within_the_training_data_cannot_be_used(unit):
    earlier = unit.runs.assign(**{name: unit.runs[name] - timedelta(days=3) for name in ("start", "end")})
    assert "run_overlaps_training" in errors(certified(unit, earlier, unit.training))


def test_data_of_another_period_or_too_coarse_are_named(unit):
    with pytest.raises(pems.InputError, match="process data are from 2025-03-18"):
        certified(unit, data=unit.later)
    assert "data_too_coarse" in errors(certified(unit, data=unit.test_day.resample("h").mean()))


def test_runs_and_data_in_different_zones_pair_by_the_instant(unit):
    runs = unit.runs.assign(
        **{n: unit.runs[n].dt.tz_localize("America/Chicago").dt.tz_convert("UTC") for n in ("start", "end")}
    )
    test = certified(unit, runs, unit.test_day.tz_localize("America/Chicago"))
    assert [run.pems for run in test.result.runs] == [run.pems for run in unit.certificate.result.runs]
    with pytest.raises(pems.InputError, match="timezone"):
        certified(unit, runs)


def test_the_units_must_be_the_models(unit):
    with pytest.raises(pems.InputError, match="in ppm, not lb/mmBtu"):
        pems.certify(unit.runs, unit.settings, model=unit.model, data=unit.test_day, units="lb/mmBtu")


def test_the_envelope_can_fall_back_to_the_range_seen_in_the_test(unit):
    certificate = certified(unit, certification={"envelope_from_test": True}).certificate
    steam = unit.test_day["Steam"]
    seen = np.concatenate([steam[(steam.index >= r.start) & (steam.index < r.end)] for r in unit.runs.itertuples()])
    assert certificate.envelope["Steam"] == (seen.min(), seen.max())
    values = pems.predict(unit.model, unit.later, certificates=certificate).values
    assert set(values["status"][unit.later["Steam"] > seen.max()]) == {"out_of_envelope"}
