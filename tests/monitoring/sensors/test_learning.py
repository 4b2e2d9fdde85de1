"""Limits and relations, on simulated plants of many shapes."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

HOUR, MINUTE = timedelta(hours=1), timedelta(minutes=1)


def alarm_share(table):
    return (table["status"] != "ok").groupby(table["day"]).any().mean()


@pytest.fixture(scope="module")
def noisy(plant):
    """Each sensor's error changes from day to day by more than its tolerance, so the limits are the learned ones."""
    rows = plant.simulate(900, seed=2).drop(columns="pressure")
    errors = np.random.default_rng(2).normal(size=(900, 6)).repeat(24, axis=0)
    return rows + 0.06 * rows.std().to_numpy() * errors


def test_false_alarms_follow_the_stated_rate(plant, noisy):
    shares = {
        rate: alarm_share(plant.table(noisy[500 * 24 :], plant.fit(noisy[: 500 * 24], false_alarm_rate=rate)))
        for rate in (0.01, 0.1)
    }
    assert shares[0.01] <= 0.015
    assert 0.025 <= shares[0.1] <= 0.12


def test_the_smallest_detectable_offset_is_detected_and_a_third_of_it_is_not(plant, noisy):
    submodel, later = plant.fit(noisy[: 500 * 24]), noisy[500 * 24 : 800 * 24]
    faulty = np.arange(len(later)) // 24 % 6 == 5
    caught = []
    for share in (1, 1 / 3):
        table = plant.table(
            later.assign(fuel=later["fuel"] + share * submodel.detectable("fuel").sudden * faulty), submodel
        )
        caught.append(table.groupby("day")["voids_day"].any()[5::6].mean())
    assert caught[0] >= 0.9
    assert caught[1] <= 0.3


def test_a_week_of_minutes_is_enough_and_serves_hourly_data_too(plant):
    rows = plant.simulate(27, seed=4, step="min")
    submodel, later = plant.fit(rows[: 7 * 1440], MINUTE), rows[7 * 1440 :]
    for data, interval in ((later, MINUTE), (later.resample("h").mean(), HOUR)):
        assert alarm_share(plant.table(data, submodel, interval)) == 0
        faulty = data.assign(air=data["air"] + 0.5 * rows["air"].std() * (data.index >= "2025-01-27"))
        assert plant.said(faulty, submodel, interval=interval) == {"air": "offset"}


@pytest.mark.parametrize("hours", [4, 24])
def test_rows_longer_than_an_hour(plant, hours):
    interval = hours * HOUR
    submodel = plant.fit(plant.training[::hours], interval)
    assert alarm_share(plant.table(plant.simulate(132, seed=8)[::hours], submodel, interval)) <= 0.03
    assert set(plant.said(plant.faulty("offset", air=1.5)[::hours], submodel, interval=interval)) == {"air"}


@pytest.mark.parametrize("rows", [1, 2, 30, 50, 75])
def test_very_little_data_gives_few_checks_and_no_error(plant, rows):
    submodel = plant.fit(plant.training[:rows])
    assert (submodel.design.judged_days == 0) == (rows < 49)
    assert plant.said(plant.faulty("frozen", fuel=0).assign(air=np.nan), submodel)["air"] == "missing"


def test_constant_and_copied_inputs(plant):
    def dressed(rows):
        return rows.assign(zero=0.0, fixed=0.1, copy=rows["fuel"])

    submodel = plant.fit(dressed(plant.training))
    assert plant.said(dressed(plant.later), submodel) == {}
    assert plant.said(dressed(plant.later).assign(copy=plant.faulty("offset", fuel=1)["fuel"]), submodel) == {
        "copy": "offset"
    }


def test_each_fuel_has_its_own_relations(plant):
    def dual(rows):
        oil = np.arange(len(rows)) // 30 % 4 == 1
        return rows.assign(fuel=rows["fuel"] * np.where(oil, 0.6, 1), kind=np.where(oil, "oil", "gas"))

    submodel, rows = plant.fit(dual(plant.training), conditions=["kind"]), dual(plant.later)
    assert alarm_share(plant.table(rows, submodel)) == 0
    assert plant.said(rows.assign(fuel=rows["fuel"] + 6 * (rows.index >= "2025-05-12")), submodel) == {"fuel": "offset"}


def test_a_fuel_that_was_burnt_only_once_blunts_nothing_and_raises_no_alarm(plant):
    def dual(rows, oil):
        return rows.assign(fuel=rows["fuel"] * np.where(oil, 0.6, 1), kind=np.where(oil, "oil", "gas"))

    submodel = plant.fit(dual(plant.training, plant.training.index.day_of_year == 90), conditions=["kind"])
    assert plant.said(dual(plant.later, True), submodel) == {}
    assert plant.said(dual(plant.faulty("offset", fuel=0.3), False), submodel) == {"fuel": "offset"}


def test_a_startup_is_not_cross_checked(plant):
    rows, off = plant.later.copy(), np.zeros(len(plant.later), dtype=bool)
    off[-20:-10] = True
    rows.loc[rows.index[-10], "stack"] -= 40
    assert plant.said(rows, off=off) == {}
    assert plant.said(rows) == {"stack": "spike"}


def test_many_inputs(plant):
    rng = np.random.default_rng(0)
    drivers = pd.concat([plant.simulate(42, seed)[["load", "ambient"]] for seed in (1, 2)], axis=1)
    values = ((drivers - drivers.mean()) / drivers.std()).to_numpy() @ rng.normal(size=(4, 24))
    rows = pd.DataFrame(values + rng.normal(0, 0.03, values.shape), drivers.index).add_prefix("tag")
    submodel, later = plant.fit(rows[: 30 * 24]), rows[30 * 24 :].copy()
    assert alarm_share(plant.table(later, submodel)) == 0
    later.iloc[-24:, [3, 17]] += 0.5 * rows.std().to_numpy()[[3, 17]]
    assert plant.said(later, submodel) == {"tag3": "offset", "tag17": "offset"}


def test_bad_arguments(plant):
    with pytest.raises(ValueError, match="no value of air"):
        plant.fit(plant.training.assign(air=np.nan))
    with pytest.raises(ValueError, match="between 0 and 1"):
        plant.fit(false_alarm_rate=2)


@pytest.mark.parametrize("blemish", ["a trip", "scatter within each day"])
def test_a_blemish_in_a_short_record_does_not_hide_a_gain_error_from_the_first_row(plant, blemish):
    rows = plant.simulate(26, seed=3)[["load", "fuel"]]
    if blemish == "a trip":
        rows.iloc[300:304, 1] *= 0.1
    else:
        rows["fuel"] += 0.25 * rows["fuel"].std() * np.random.default_rng(3).normal(size=len(rows))
    submodel, later = plant.fit(rows[: 20 * 24]), rows[20 * 24 :]
    assert not plant.evaluate(later, submodel).void.any()
    assert plant.evaluate(later.assign(fuel=0.8 * later["fuel"]), submodel).void.mean() > 0.95
