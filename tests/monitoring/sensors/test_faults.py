"""Each kind of fault is put into a simulated plant, so the right answer is known."""

from datetime import date, time, timedelta

import numpy as np
import pytest

import sensor_eval
from sensor_eval import Redundant, SpotCheck

PREDICTABLE = ["load", "fuel", "air", "draft", "stack", "ambient"]
LAST = date(2025, 5, 12)


def test_healthy_days_are_ok(plant):
    table = plant.table(plant.later)
    assert len(table) == 12 * 7
    assert (table["status"] == "ok").all()
    assert not table["voids_day"].any()


@pytest.mark.parametrize("name", PREDICTABLE)
@pytest.mark.parametrize(
    ("fault", "size", "checks"),
    [
        ("offset", 0.3, {"offset"}),
        ("offset", -3, {"offset"}),
        ("gain", 0.5, {"offset"}),
        ("mid_day", 0.5, {"offset", "part_day"}),
        ("frozen", 0, {"frozen"}),
        ("spikes", 2, {"spike"}),
        ("noise", 0.5, {"noise", "spike", "part_day"}),
    ],
)
def test_the_faulty_sensor_alone_is_named(plant, name, fault, size, checks):
    day = plant.last_day(plant.faulty(fault, **{name: size}))
    assert list(day.index[day["status"] == "defective"]) == [name]
    assert day["check"][name] in checks
    assert day["voids_day"][name]


def test_the_evidence_gives_the_size_of_the_fault(plant):
    fuel = plant.last_day(plant.faulty("offset", fuel=0.5)).loc["fuel"]
    true = plant.later["fuel"][-24:].mean()
    assert fuel["expected"] == pytest.approx(true, abs=0.4)
    assert fuel["measured"] == pytest.approx(true + 0.5 * plant.training["fuel"].std(), abs=1e-3)
    assert fuel["statistic"] > fuel["limit"] > 0


def test_a_gain_about_the_mean_is_seen_though_the_mean_is_right(plant):
    rows = plant.later.copy()
    last = rows["fuel"][-24:]
    rows.loc[last.index, "fuel"] = last.mean() + 1.4 * (last - last.mean())
    assert plant.said(rows) == {"fuel": "part_day"}


def test_a_step_shows_in_a_sensor_whose_level_wanders(plant):
    rows = plant.simulate(312, seed=5)
    rows["stack"] += 2 * np.sin(np.arange(len(rows)) / 24 / 13)
    submodel, later = plant.fit(rows[: 300 * 24]), rows[300 * 24 :].copy()
    assert plant.said(later, submodel) == {}
    later.loc[later.index[-24:], "stack"] -= 3.5
    assert plant.said(later, submodel) == {"stack": "step"}
    seen = submodel.detectable("stack")
    assert seen.sudden < 3.5 < seen.lasting


@pytest.mark.parametrize("days", [1, 4, 5, 9])
def test_a_repair_ends_the_alarm_at_once(plant, days):
    rows = plant.later.copy()
    rows.loc[rows.index[-24 * (days + 1) : -24], "air"] += 100
    table = plant.table(rows)
    flagged = table[table["status"] != "ok"]
    assert list(flagged["sensor"]) == ["air"] * days
    assert flagged["day"].max() == LAST - timedelta(days=1)


def test_two_faults_at_once(plant):
    assert plant.said(plant.faulty("offset", fuel=1, stack=-1)) == {"fuel": "offset", "stack": "offset"}
    rows = plant.faulty("offset", air=1).assign(load=plant.faulty("frozen", load=0)["load"])
    assert plant.said(rows) == {"load": "frozen", "air": "offset"}


def test_only_a_fault_that_is_surely_placed_is_reconciled(plant):
    def replaced(rows, submodel=plant.submodel):
        return plant.evaluate(rows, submodel, reconcile=True).reconciled

    one = replaced(plant.faulty("offset", fuel=1))
    assert list(one) == ["fuel"]
    assert np.isnan(one["fuel"][:-24]).all()
    assert one["fuel"][-24:] == pytest.approx(plant.later["fuel"][-24:].to_numpy(), abs=2)
    assert np.isfinite(replaced(plant.faulty("dropout", fuel=0))["fuel"]).sum() == 8
    assert replaced(plant.faulty("offset", fuel=1, stack=-1)) == {}
    names = ["load", "fuel", "pressure"]
    assert replaced(plant.faulty("offset", fuel=0.5)[names], plant.fit(plant.training[names])) == {}


def test_what_no_sensor_explains_is_a_change_in_the_process(plant):
    day = plant.last_day(plant.faulty("offset", fuel=1, air=-1, draft=2, load=-2))
    assert "defective" not in set(day["status"])
    changed = day[day["check"] == "process_change"]
    assert {"fuel", "air", "draft", "load"} <= set(changed.index)
    assert changed["voids_day"].all()


def test_two_sensors_that_only_check_each_other_are_both_in_doubt(plant):
    names = ["load", "fuel", "pressure"]
    day = plant.last_day(plant.faulty("offset", fuel=0.5)[names], plant.fit(plant.training[names]))
    assert sorted(day["status"][["load", "fuel"]]) == ["defective", "not_evaluated"]
    assert "suspect" in set(day["check"])


def test_a_witness_settles_which_it_is_and_may_be_absent(plant):
    names = ["load", "fuel", "pressure", "air"]
    submodel, rows = plant.fit(plant.training[names], witnesses=["air"]), plant.faulty("offset", fuel=0.8)
    assert plant.said(rows[names], submodel) == {"fuel": "offset"}
    assert plant.said(plant.later[names[:3]], submodel) == {}
    without = plant.last_day(rows[names[:3]], submodel)
    assert list(without.index) == names[:3]
    assert without["voids_day"].any()


def test_a_faulty_witness_costs_no_data(plant):
    day = plant.last_day(plant.faulty("offset", air=1), plant.fit(witnesses=["air"]))
    assert day["status"]["air"] == "advisory"
    assert not day["voids_day"].any()


def test_an_input_that_nothing_predicts_is_weakly_checked_but_not_unchecked(plant):
    assert [name for name in plant.submodel.sensors if plant.submodel.detectable(name).weak] == ["pressure"]
    assert "weakly checked" in plant.last_day(plant.later)["detail"]["pressure"]
    assert plant.said(plant.faulty("offset", pressure=1)) == {}
    for fault, size, check in (("frozen", 0, "frozen"), ("noise", 1, "noise")):
        assert plant.said(plant.faulty(fault, pressure=size)) == {"pressure": check}
    rows = plant.later.copy()
    rows.loc[rows.index[-10], "pressure"] += 20
    assert plant.said(rows) == {"pressure": "spike"}


def test_set_points_coarse_sensors_and_shut_valves_are_not_frozen(plant):
    def dressed(rows):
        day = rows.index.day_of_year
        return rows.assign(
            target=np.where(day % 40 < 30, 450.0, 460.0),
            coarse=(rows["pressure"] / 5).round() * 5,
            valve=(rows["load"] - 70).clip(lower=0),
        )

    submodel, rows = plant.fit(dressed(plant.training)), dressed(plant.later).assign(target=455.0, coarse=1010.0)
    rows.loc[rows.index[:-24], "coarse"] = dressed(plant.later)["coarse"]
    rows["valve"] = 0.0
    assert "frozen" not in set(plant.table(rows, submodel)["check"])
    assert plant.said(rows.assign(valve=7.0), submodel)["valve"] == "frozen"


def test_a_sensor_is_frozen_across_the_stops_of_a_unit_that_runs_two_hours_a_day(plant):
    off = ~plant.later.index.hour.isin([14, 15])
    assert plant.said(plant.faulty("frozen", pressure=0), off=off) == {}
    assert plant.said(plant.faulty("frozen", days=2, pressure=0), off=off) == {"pressure": "frozen"}


def test_a_declared_set_point_is_never_frozen(plant):
    assert plant.said(plant.faulty("frozen", pressure=0), plant.fit(set_points=["pressure"])) == {}


def test_a_stated_tolerance_forgives_a_smaller_offset(plant):
    submodel = plant.fit(tolerances={"fuel": 0.5 * plant.training["fuel"].std()})
    assert plant.said(plant.faulty("offset", fuel=0.4), submodel) == {}
    assert plant.said(plant.faulty("offset", fuel=0.6), submodel) == {"fuel": "offset"}


def test_redundant_sensors(plant):
    def doubled(rows):
        noise = np.random.default_rng(3).normal(0, 0.1, (2, len(rows)))
        return rows.assign(pressure_b=rows["pressure"] + noise[0], fuel_b=rows["fuel"] + noise[1])

    pairs = [Redundant("pressure", "pressure_b", 0.5), Redundant("fuel", "fuel_b", 1.0)]
    submodel = plant.fit(doubled(plant.training), witnesses=["pressure_b", "fuel_b"], redundant=pairs)
    rows = doubled(plant.later)
    assert plant.said(rows, submodel) == {}
    assert not submodel.detectable("pressure").weak
    # The rest of the plant can say which fuel meter is wrong, but not which barometer.
    assert plant.said(rows.assign(fuel_b=rows["fuel_b"] + 8), submodel) == {"fuel_b": "redundant"}
    both = {"pressure": "redundant", "pressure_b": "redundant"}
    assert plant.said(rows.assign(pressure_b=rows["pressure_b"] + 0.7), submodel) == both


def test_a_failed_spot_check_stands_until_one_passes(plant):
    def check(day, reading):
        return SpotCheck(date(2025, 5, day), "pressure", reading, 1013.1, 0.3)

    def defective_days(*checks):
        table = plant.table(plant.later, spot_checks=checks)
        assert set(table["check"]) <= {"", "spot_check"}
        return [day.day for day in table.loc[table["voids_day"], "day"]]

    assert defective_days(check(3, 1013.4), check(4, 1012.8)) == []
    assert defective_days(check(9, 1013.41)) == [9, 10, 11, 12]
    assert defective_days(check(7, 1013), check(4, 1020)) == [4, 5, 6, 7]
    assert defective_days(check(4, 1020), check(4, 1013)) == [4]
    assert defective_days(check(11, 1013), check(11, 1020)) == [11, 12]


def test_a_timed_pass_ends_a_failed_spot_check_at_its_time(plant):
    failed, passed = (
        SpotCheck(LAST, "pressure", value, 1013, 1, time(hour)) for value, hour in ((1020, 9), (1013, 15))
    )
    void = plant.evaluate(plant.later, spot_checks=[passed, failed]).void
    assert np.flatnonzero(void).tolist() == list(range(11 * 24, 11 * 24 + 15))


def test_a_spot_check_with_no_time_overrules_only_those_listed_before_it(plant):
    def last_void(*checks):
        own = [SpotCheck(date(2025, 5, 9), "pressure", value, 1013, 1, at) for value, at in checks]
        return np.flatnonzero(plant.evaluate(plant.later, spot_checks=own).void)[-1]

    assert last_void((1013, None), (1020, time(15))) == 12 * 24 - 1
    assert last_void((1020, time(15)), (1013, None)) == 9 * 24 - 1
    assert last_void((1020, None), (1013, time(15))) == 8 * 24 + 14


def test_a_passed_spot_check_turns_the_blame_on_the_process(plant):
    rows = plant.faulty("offset", fuel=1)
    read = rows["fuel"].iloc[11 * 24 + 6]
    day = plant.last_day(rows, spot_checks=[SpotCheck(LAST, "fuel", read, read, 1, time(6))])
    assert "process_change" in set(day["check"])
    assert (day["status"]["fuel"], day["void_from"]["fuel"]) == ("defective", 0)


def test_an_unknown_fault_is_refused():
    with pytest.raises(ValueError, match="not a fault"):
        sensor_eval.inject(np.ones(3), np.ones(3, dtype=bool), "rust")
