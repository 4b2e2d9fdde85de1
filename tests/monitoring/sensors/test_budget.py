"""Faults judged by their effect. The emission is a known sum of the simulated sensors, so each effect is known too."""

from datetime import time, timedelta

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import sensor_eval
from sensor_eval import OpenFaults, Redundant, SpotCheck

HOUR, MINUTE = timedelta(hours=1), timedelta(minutes=1)


def emission(rows):
    """About 100. No emission depends on `draft`."""
    return 100 + (rows["fuel"] - 71) / 4 + 2 * (rows["ambient"] - 15) + (rows["air"] - 765) / 50


def evaluate(submodel, rows, formula=emission, ranges=None, interval=HOUR, **options):
    def predict(positions, changes):
        return np.array([formula(rows.iloc[positions].assign(**changes))])

    emissions = sensor_eval.Emissions(predict, np.array([1.0]), ranges or {})
    return sensor_eval.evaluate(submodel, rows, interval, emissions=emissions, **options)


def moved(rows, first, stop=None, **offsets):
    """With offsets from row `first` on."""
    during = (np.arange(len(rows)) >= first) & (np.arange(len(rows)) < (stop or len(rows)))
    return rows.assign(**{name: rows[name] + offset * during for name, offset in offsets.items()})


def accused(result):
    table = result.table[result.table["status"].isin(["advisory", "defective"])]
    return set(zip(table["sensor"], table["status"], strict=True))


def void_days(result):
    return np.flatnonzero(result.void.reshape(-1, 24).any(axis=1)).tolist()


@pytest.fixture(scope="module")
def checks(plant):
    return plant.submodel


def test_healthy_days_cost_nothing(plant, checks):
    result = evaluate(checks, plant.later)
    assert not result.void.any()
    assert set(result.table["status"]) == {"ok"}


@pytest.mark.parametrize(
    ("offset", "status"), [(4, "advisory"), (-4, "advisory"), (20, "defective"), (-20, "defective")]
)
def test_the_effect_decides(plant, checks, offset, status):
    result = evaluate(checks, moved(plant.later, 11 * 24, fuel=offset))
    assert accused(result) == {("fuel", status)}
    assert void_days(result) == [11] * (status == "defective")
    true = emission(plant.later[11 * 24 :]).mean()
    expected = abs(offset) / 4 / min(true, true + offset / 4)
    assert result.table["effect"].max() == pytest.approx(expected, rel=0.1)


def test_an_input_without_effect_voids_nothing_however_far_off(plant, checks):
    result = evaluate(checks, moved(plant.later, 11 * 24, draft=8))
    assert (accused(result), void_days(result)) == ({("draft", "advisory")}, [])


def test_two_small_faults_add_up(plant, checks):
    assert void_days(evaluate(checks, moved(plant.later, 11 * 24, fuel=8))) == []
    assert void_days(evaluate(checks, moved(plant.later, 11 * 24, air=100))) == []
    assert void_days(evaluate(checks, moved(plant.later, 11 * 24, fuel=8, air=100))) == [11]


def test_a_fault_is_void_if_either_of_two_sensors_would_explain_it(plant):
    """Only `fuel` matters, and nothing can tell a fault in it from one in `load`."""
    pair = plant.fit(plant.training[["load", "fuel"]], budget=0.03)
    for name in ("load", "fuel"):
        rows = moved(plant.later[["load", "fuel"]], 11 * 24, **{name: 10})
        assert void_days(evaluate(pair, rows, lambda rows: rows["fuel"])) == [11]


def test_no_large_fault_is_kept_and_no_sound_day_is_lost(plant, checks):
    rng = np.random.default_rng(0)
    for _ in range(25):
        name, first = rng.choice(["fuel", "air", "ambient"]), int(rng.integers(9 * 24, 11 * 24))
        stop, size = first + int(rng.integers(3, 30)), rng.choice([-1, 1]) * rng.uniform(0.2, 3)
        rows = moved(plant.later, first, stop, **{name: size * plant.training[name].std()})
        void, error = evaluate(checks, rows).void, (emission(rows) / emission(plant.later) - 1).abs()
        assert void[error > 0.1].all(), (name, first, stop, size)
        assert not void[: first // 24 * 24].any()
        assert not void[(stop // 24 + 1) * 24 :].any()


def test_the_hours_before_a_fault_stay_valid(plant, checks):
    result = evaluate(checks, moved(plant.later, 11 * 24 + 14, fuel=25))
    assert np.flatnonzero(result.void).tolist() == list(range(11 * 24 + 14, 12 * 24))
    assert result.table.query("voids_day")[["void_from", "void_to"]].to_numpy().tolist() == [[14, 24]]


@pytest.fixture(scope="module")
def fouling(plant):
    """`fuel` wanders slowly against the rest, so a small offset shows only as a step. It is 8 % of the emission."""
    rows = plant.simulate(380, seed=3)
    rows["fuel"] += 1.6 * np.sin(np.arange(len(rows)) / 24 / 25)
    checks = plant.fit(rows[: 300 * 24], budget=0.03)
    later = rows[300 * 24 :]
    assert checks.detectable("fuel").sudden < 3 < checks.detectable("fuel").lasting - 1
    return checks, later, lambda rows: 36 + rows["fuel"] - 1.1 * rows["load"]


def test_a_step_stays_void_until_it_is_repaired_and_no_longer(fouling):
    checks, later, formula = fouling
    result = evaluate(checks, moved(later, 15 * 24, 55 * 24 + 6, fuel=3), formula)
    assert np.flatnonzero(result.void).tolist() == list(range(15 * 24, 55 * 24 + 6))


def test_an_offset_that_began_unseen_stays_void_on_a_short_day(fouling):
    checks, later, formula = fouling
    rows = moved(later[: 6 * 24], 0, fuel=12)
    off = np.arange(len(rows)) >= 5 * 24 + 3
    assert evaluate(checks, rows, formula, off=off).void[~off].all()


@pytest.mark.parametrize("day", [15, 17, 30])
@pytest.mark.parametrize(("at", "hour"), [(time(14), 14), (None, 24)])
def test_a_passed_spot_check_ends_a_step_of_the_process_and_clears_nothing_before_it(fouling, day, at, hour):
    checks, later, formula = fouling
    rows = moved(later[: 40 * 24], 15 * 24, fuel=3)
    read = rows["fuel"].iloc[day * 24 + hour - 1]
    passed = SpotCheck(later.index[day * 24].date(), "fuel", read, read, 1, at)
    result = evaluate(checks, rows, formula, spot_checks=[passed])
    assert np.flatnonzero(result.void).tolist() == list(range(15 * 24, day * 24 + hour))


def test_a_pass_that_read_what_was_never_recorded_ends_no_fault_even_once_its_day_is_out_of_view(fouling):
    checks, later, formula = fouling
    rows, passed = moved(later[: 40 * 24], 15 * 24, fuel=3), SpotCheck(later.index[17 * 24].date(), "fuel", 700, 700, 1)
    result = evaluate(checks, rows, formula, spot_checks=[passed])
    assert result.void[15 * 24 :].all() and result.table["detail"].str.contains("not the one that read 700").sum() == 1
    day = later.index[37 * 24].date()
    given = sensor_eval.OpenFaults.from_rows(day, result.table[result.table["day"] == day].to_dict("records"))
    assert evaluate(checks, rows[20 * 24 :], formula, spot_checks=[passed], open_faults=given).void[-48:].all()


def test_a_spot_check_says_nothing_of_a_fault_that_begins_after_it(plant, checks):
    read = plant.later["fuel"].iloc[10 * 24 + 7]
    passed = SpotCheck(plant.later.index[10 * 24].date(), "fuel", read, read, 1, time(8))
    result = evaluate(checks, moved(plant.later, 10 * 24 + 8, fuel=25), spot_checks=[passed])
    assert np.flatnonzero(result.void).tolist() == list(range(10 * 24 + 8, 12 * 24))


def test_a_fault_that_is_found_the_next_day_is_taken_back_to_where_it_began(plant, checks):
    """An offset of 2.2 is four times the noise, which one hour cannot show. It is 5 % of the emission."""
    rows, first = moved(plant.later, 11 * 24 - 1, fuel=2.2), 11 * 24 - 1

    def formula(rows):
        return 36 + rows["fuel"] - 1.1 * rows["load"]

    assert not evaluate(checks, rows[: 11 * 24], formula).void.any()
    result = evaluate(checks, rows, formula)
    assert np.flatnonzero(result.void).tolist() == list(range(first, 12 * 24))
    earlier, found = result.table.query("voids_day").to_dict("records")
    assert (earlier["void_from"], found["taken_back_to"]) == (23, "2025-05-11T23:00")
    assert earlier["detail"].startswith("found on 2025-05-12")


def test_readings_that_stopped_before_midnight_are_taken_back(plant, checks):
    rows = plant.later.copy()
    rows.iloc[11 * 24 - 2 :, rows.columns.get_loc("ambient")] = rows["ambient"].iloc[11 * 24 - 2]
    assert not evaluate(checks, rows[: 11 * 24]).void.any()
    assert evaluate(checks, rows).void[11 * 24 - 1 :].all()


def test_open_faults_carry_a_day_past_what_its_data_remember(fouling):
    checks, later, formula = fouling
    rows = moved(later, 15 * 24, 55 * 24, fuel=3)
    whole = evaluate(checks, rows, formula).table
    for day in (50, 55, 57):
        when, part = later.index[day * 24].date(), rows[(day - checks.days_remembered) * 24 : (day + 1) * 24]
        before = when - timedelta(days=1)
        carried = OpenFaults.from_rows(before, whole[whole["day"] == before].to_dict("records"))
        table = evaluate(checks, part, formula, open_faults=carried).table
        own, expected = (one[one["day"] == when].reset_index(drop=True) for one in (table, whole))
        pd.testing.assert_frame_equal(own, expected)
    assert not evaluate(checks, rows[26 * 24 : 51 * 24], formula).void.any()


def test_a_peaker_keeps_its_part_hours_and_its_brief_days(plant):
    """Each run begins and ends with a part hour, in which fuel is a total and load a rate."""

    def peaking(rows, hours):
        hour, length = rows.index.hour - 14, np.resize(hours, len(rows) // 24).repeat(24)
        edge = (hour == 0) | (hour == length - 1)
        part = np.where(edge, np.random.default_rng(0).uniform(0.2, 0.9, len(rows)), 1)
        return rows[["load", "fuel"]].assign(fuel=rows["fuel"] * part), np.asarray((hour < 0) | (hour >= length))

    rows, off = peaking(plant.training, [6, 8, 2, 5])
    checks = plant.fit(rows[~off], budget=0.03)
    later, off = peaking(plant.later, [6, 2, 1, 3])
    assert not evaluate(checks, later, lambda rows: rows["fuel"], off=off).void.any()
    # The fault is found on the ninth day, and the brief days after it cannot clear it.
    faulty = evaluate(checks, moved(later, 8 * 24, fuel=-10), lambda rows: rows["fuel"], off=off)
    assert faulty.void.tolist() == (~off & (np.arange(len(off)) >= 8 * 24)).tolist()


@pytest.fixture(scope="module")
def swinging():
    """Three smooth flows that have nothing to do with each other."""
    times, keep = pd.date_range("2025-01-01", periods=12 * 1440, freq="min"), np.exp(-1 / 120)
    flows = lfilter([np.sqrt(1 - keep**2)], [1, -keep], np.random.default_rng(1).normal(size=(3, len(times))))
    rows = pd.DataFrame(50 + 5 * flows.T, times, ["acid", "air", "gas"])
    checks = sensor_eval.fit(rows[: 7 * 1440], MINUTE, budget=0.03)
    return rows[7 * 1440 :], lambda rows: evaluate(checks, rows, lambda rows: rows["acid"], interval=MINUTE)


def test_a_leap_in_an_unchecked_input_is_void_until_it_leaps_back(swinging):
    rows, judge = swinging
    assert not judge(rows).void.any()
    for first, stop in ((2000, 2300), (2000, 5000)):
        assert np.flatnonzero(judge(moved(rows, first, stop, acid=10)).void).tolist() == list(range(first, stop))


def test_a_leap_of_the_process_or_after_a_held_value_is_no_fault(swinging):
    rows, judge = swinging
    assert not judge(moved(rows, 2000, acid=10, air=10)).void.any()
    held = moved(rows, 2000, acid=10)
    held.iloc[1940:2000, 0] = held.iloc[1940, 0]
    assert "jump" not in set(judge(held).table["check"])


def test_two_dead_sensors_are_reconciled_for_as_long_as_they_are_dead(plant, checks):
    dead = np.arange(len(plant.later)) >= 2 * 24
    rows = plant.later.assign(fuel=plant.later["fuel"] * ~dead, air=plant.later["air"] * ~dead)
    outside = {"fuel": dead, "air": dead}
    assert evaluate(checks, rows, outside=outside).void.tolist() == dead.tolist()
    result = evaluate(checks, rows, outside=outside, reconcile=True)
    assert not (result.void | result.unreconciled).any()
    errors = emission(rows.assign(**result.reconciled)) / emission(plant.later) - 1
    assert errors[dead].abs().max(skipna=False) < 0.02


def without_pressure(plant):
    return plant.later.assign(pressure=plant.later["pressure"].where(np.arange(len(plant.later)) < 11 * 24))


@pytest.mark.parametrize(("weight", "expected"), [(0.1, 1013), (2, 1025), (-2, 1000)])
def test_an_input_that_nothing_estimates_is_taken_where_it_gives_the_highest_emission(plant, checks, weight, expected):
    """The usual level of `pressure` errs by about 6: that is 0.6 % or 12 % of the emission. Its range is stated."""
    rows, ranges = without_pressure(plant), {"pressure": (1000, 1025)}
    result = evaluate(checks, rows, lambda rows: 100 + weight * (rows["pressure"] - 1013), ranges, reconcile=True)
    assert not (result.void | result.unreconciled).any()
    assert result.reconciled["pressure"][11 * 24 :] == pytest.approx([expected] * 24, abs=1.5 * (weight == 0.1))


def test_no_reading_stands_in_if_it_must_understate_one_of_two_emissions(plant, checks):
    rows = without_pressure(plant)

    def predict(positions, changes):
        return 100 + np.outer([2, -2], rows.iloc[positions].assign(**changes)["pressure"] - 1013)

    result = sensor_eval.evaluate(
        checks, rows, HOUR, emissions=sensor_eval.Emissions(predict, np.ones(2)), reconcile=True
    )
    assert (result.void | result.unreconciled)[11 * 24 :].all()


def test_a_second_sensor_stands_in_first(plant):
    def doubled(rows):
        return rows.assign(spare=rows["pressure"] + np.random.default_rng(3).normal(0, 0.1, len(rows)))

    checks = plant.fit(doubled(plant.training), witnesses=["spare"], redundant=[Redundant("pressure", "spare", 0.5)])
    rows = without_pressure(plant).assign(spare=doubled(plant.later)["spare"])
    result = evaluate(checks, rows, lambda rows: 100 + 2 * (rows["pressure"] - 1013), reconcile=True)
    assert result.reconciled["pressure"][11 * 24 :] == pytest.approx(rows["spare"][11 * 24 :].to_numpy(), abs=1e-4)


def test_the_stored_checks_say_the_same(plant, checks):
    rows, again = moved(plant.later, 10 * 24 + 5, fuel=20), sensor_eval.Submodel.from_plain(*checks.to_plain())
    pd.testing.assert_frame_equal(evaluate(again, rows).table, evaluate(checks, rows).table)
    assert again.jump_limits.tolist() == checks.jump_limits.tolist()
