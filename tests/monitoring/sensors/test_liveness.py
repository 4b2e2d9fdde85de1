"""Faults of the data path, and sound signals that look like them. The boiler is simulated."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from pems.development.screening.signals import frozen
from pems.simulation import boiler
from sensor_eval import Emissions
from sensor_eval.data_path import STALE, faults
from sensor_eval.hours import running_rows
from sensor_eval.liveness import Liveness

NAMES, LOAD = list(boiler.INPUTS), ["Steam", "Gas", "Air", "FGR", "Windbox"]
DAY, FIRST = 288, 3 * 288 + 100


def five_minutes(days, seed, **firing):
    plant = boiler.simulate(days, seed, **firing).plant[NAMES]
    return plant.resample("5min").mean().round(2)


def as_rows(table):
    return running_rows(
        table, NAMES, (table.index[1] - table.index[0]).to_pytimedelta(), (table["Gas"] <= 5).to_numpy()
    )


@pytest.fixture(scope="module")
def live():
    return Liveness.from_plain(*Liveness.learn(as_rows(five_minutes(21, 1)), len(NAMES)).to_plain())


@pytest.fixture(scope="module")
def sound():
    """Six days without a stop."""
    table = five_minutes(9, 4)[3 * DAY :]
    assert (table["Gas"][2 * DAY :] > 5).all()
    return table


def found(live, table):
    """The emission follows the air's share and the recirculation. It owes nothing to the stack's temperature."""

    def predict(positions, changes):
        own = {name: table[name].to_numpy()[positions] for name in NAMES} | dict(changes)
        return np.array([30 * own["Air"] / own["Gas"] * np.exp(-4 * own["FGR"] / own["Air"] - own["Humidity"] / 300)])

    rows = as_rows(table)
    return [
        (NAMES[one.sensor], one.check, rows.position[one.rows], rows.position[one.void], one)
        for one in faults(live, rows, NAMES, Emissions(predict, np.ones(1)), 0.03)
    ]


def struck(table, names, length, source):
    """Rows from FIRST on take the values that `source` gives for a column and their positions."""
    table, rows = table.copy(), np.arange(FIRST, FIRST + length)
    for name in names:
        table.iloc[rows, NAMES.index(name)] = source(table[name].to_numpy(), rows)
    return table, set(rows)


def line(values, rows):
    return np.interp(rows, [rows[0] - 1, rows[-1] + 1], values[[rows[0] - 1, rows[-1] + 1]]).round(2)


FAULTS = {
    "hang": ("frozen", 6, lambda values, rows: values[rows[0] - 1]),
    "replay": ("repeated", DAY, lambda values, rows: values[rows - DAY]),
    "loop of an hour": ("repeated", 2 * DAY, lambda values, rows: np.resize(values[FIRST - 12 : FIRST], len(rows))),
    "loop of two rows": ("repeated", DAY, lambda values, rows: np.resize(values[FIRST - 2 : FIRST], len(rows))),
    "filled gap": ("straight_line", 72, line),
}


@pytest.mark.parametrize("kind", FAULTS)
def test_a_fault_of_all_tags_voids_just_its_rows(live, sound, kind):
    check, length, source = FAULTS[kind]
    table, rows = struck(sound, NAMES, length, source)
    own = found(live, table)
    void = set(np.concatenate([void for *_, void, _ in own]))
    assert rows <= void <= set(range(FIRST - 3, FIRST + length + 3))
    assert check in {check for _, check, *_ in own}
    assert all(STALE in fault.detail for *_, void, fault in own if len(void) > 3)


@pytest.mark.parametrize(
    ("source", "stored"),
    [
        (lambda values, rows: values[rows - DAY].astype("float32"), lambda table: table),
        (line, lambda table: table[np.arange(len(table)) % 4 != 3]),
        (line, lambda table: table.round(1)),
    ],
    ids=["a replay in single precision", "a line with lost rows", "a line with fewer decimals"],
)
def test_a_fault_is_seen_however_it_is_stored(live, sound, source, stored):
    table = stored(struck(sound, NAMES, DAY, source)[0])
    void = table.index[[row for *_, own, _ in found(live, table) for row in own]]
    assert table[sound.index[FIRST + 1] : sound.index[FIRST + DAY - 2]].index.isin(void).all()


@pytest.mark.parametrize("kind", FAULTS)
def test_a_fault_of_one_tag_is_judged_by_its_consequence(live, sound, kind):
    check, length, source = FAULTS[kind]
    for name, matters in (("FGR", True), ("StackTemp", False)):
        table, rows = struck(sound, [name], max(length, 150), source)
        own = found(live, table)
        assert {(sensor, its) for sensor, its, *_ in own} == {(name, check)}
        assert rows <= set(np.concatenate([dead for _, _, dead, *_ in own]))
        assert (len(own[0][3]) > 0) == matters


@pytest.mark.parametrize(
    ("name", "check", "length", "source"),
    [
        ("Gas", "late", 2 * DAY, lambda values, rows: values[rows - 4]),
        ("Gas", "excursion", 6, lambda values, rows: 1.15 * values[rows]),
        ("Air", "clipped", 2 * DAY, lambda values, rows: values[rows].clip(max=np.median(values))),
    ],
)
def test_rows_that_are_badly_off_are_void(live, sound, name, check, length, source):
    table, _ = struck(sound, [name], length, source)
    own = found(live, table)
    off = set(np.flatnonzero((table[name] / sound[name] - 1).abs() > 0.05))
    assert len(off - set(np.concatenate([void for *_, void, _ in own]))) <= 0.05 * len(off) and off
    assert (name, check) in {(sensor, its) for sensor, its, *_ in own}


def test_the_copy_is_named_and_not_its_source(live, sound):
    table, _ = struck(sound, ["Air"], DAY, lambda _, rows: sound["Gas"].to_numpy()[rows])
    assert {(name, check) for name, check, *_ in found(live, table)} == {("Air", "copy")}


def with_deadband(column, share):
    stored, band = column.tolist(), share * np.ptp(column[column > 5 * (column.name == "Gas")])
    for row in range(1, len(stored)):
        stored[row] = stored[row - 1] if abs(stored[row] - stored[row - 1]) <= band else stored[row]
    return stored


@pytest.mark.parametrize("seed", [5, 6, 7])
@pytest.mark.parametrize(
    "stored",
    [
        lambda table: table,
        lambda table: table.apply(with_deadband, share=0.0025),
        lambda table: table.apply(with_deadband, share=0.01),
        lambda table: table.round({"Steam": 0, "Gas": 0, "Air": 0, "StackTemp": 0, "AirTemp": 0, "Humidity": 0}),
        lambda table: table.round(1)[np.arange(len(table)) % 4 != 3],
        lambda table: table[: 2 * DAY].resample("1min").ffill(),
    ],
)
def test_sound_signals_lose_nothing_however_they_are_stored(live, seed, stored):
    assert [name for name, *_, void, _ in found(live, stored(five_minutes(8, seed))) if len(void)] == []


def test_a_hang_is_still_seen_behind_a_deadband(live, sound):
    table, rows = struck(sound.apply(with_deadband, share=0.005), NAMES, 2 * DAY, FAULTS["hang"][2])
    assert rows <= set(np.concatenate([void for *_, void, _ in found(live, table)]))


def test_a_boiler_may_rest_at_minimum_fire_unless_its_stack_says_otherwise(live):
    start, end = pd.Timestamp("2025-03-04"), pd.Timestamp("2025-03-07")
    moving, resting = five_minutes(4, 8), five_minutes(4, 8, firing={(start, end): 0.28})
    during = resting.index > start + timedelta(hours=2)
    moving.loc[during, LOAD] = resting.loc[during, LOAD] = resting.loc[during, LOAD].median().round(1).to_numpy()
    assert found(live, resting) == []
    assert {name for name, *_, void, _ in found(live, moving) if len(void)} == set(LOAD)


def test_a_set_point_may_stand(sound):
    live = Liveness.learn(as_rows(five_minutes(10, 1)), len(NAMES), set_points=[NAMES.index("Humidity")])
    assert found(live, sound.assign(Humidity=55.0)) == []


def test_a_day_depends_on_no_later_one_and_says_when_its_fault_began(live, sound):
    table, midnight = sound.copy(), 4 * DAY
    table.iloc[midnight - 1 : midnight + 100, NAMES.index("FGR")] = table["FGR"].iloc[midnight - 2]
    ((name, check, rows, _, fault),) = found(live, table)
    assert (name, check, rows.tolist()) == ("FGR", "frozen", list(range(midnight, midnight + 100)))
    assert as_rows(table).position[fault.began] == midnight - 1
    assert found(live, table[:midnight]) == []


def test_screening_spares_a_controlled_rounded_value_and_finds_a_dead_one():
    rng, hours = np.random.default_rng(0), np.arange(5_000) * 3_600_000_000
    controlled = np.repeat(rng.choice([0.011, 0.011, 0.012, 0.15], 900), rng.geometric(0.2, 900))[:4_000]
    assert not frozen(hours[:4_400], np.insert(controlled, 2_000, np.full(400, 0.011))).any()
    for levels in ([450.0], [450.0, 460.0], [450.0, 460.0, 455.0]):
        assert not frozen(hours, np.repeat(levels, 1_000)).any()
    lively = rng.normal(30, 1, 5_000).round(1)
    lively[1_000:1_030], lively[3_000:3_500] = 30.05, 29.95
    assert np.flatnonzero(frozen(hours, lively)).tolist() == [*range(1_000, 1_030), *range(3_000, 3_500)]
