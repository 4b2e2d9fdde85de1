"""Which days are evaluated, what they cost, and what they may depend on."""

import json
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

import sensor_eval
from sensor_eval.faults import FAULTS

HOUR, MINUTE = timedelta(hours=1), timedelta(minutes=1)


def last(rows, hours):
    return np.arange(len(rows)) >= len(rows) - hours


@pytest.mark.parametrize(
    ("running", "logged", "status", "voids_day"),
    [
        (0, 1440, "not_evaluated", False),
        (60, 1440, "not_evaluated", False),
        (60, 1439, "not_evaluated", True),
        (30, 30, "not_evaluated", True),
        (61, 1440, "ok", False),
    ],
)
def test_an_hour_or_less_is_exempt_only_if_the_unit_is_shown_off(plant, running, logged, status, voids_day):
    rows = plant.simulate(1, step="min")[:logged]
    day = plant.last_day(rows, interval=MINUTE, off=np.arange(logged) >= running)
    assert set(day["status"]) == {status}
    assert set(day["voids_day"]) == {voids_day}


@pytest.mark.parametrize(("day", "hours"), [("2025-03-09", 23), ("2025-11-02", 25)])
def test_the_exemption_follows_the_length_of_a_day_on_which_the_clock_changes(plant, day, hours):
    rows = plant.later[:hours].set_axis(pd.date_range(day, periods=hours, freq="h", tz="America/Chicago"))
    off = ~last(rows, 1)
    assert not plant.table(rows, off=off)["voids_day"].any()
    assert plant.table(rows[1:], off=off[1:])["voids_day"].all()


def test_a_day_with_too_little_to_compare_is_not_quietly_ok(plant):
    day = plant.last_day(plant.later, outside={"fuel type": last(plant.later, 24)})
    assert set(day["check"]) == {"too_little_data"}
    assert day["voids_day"].all()


def test_a_brief_exceedance_costs_only_its_own_rows(plant):
    rows, beyond = plant.later.copy(), last(plant.later, 5)
    rows.loc[beyond, "air"] *= 1e30
    day = plant.last_day(rows, outside={"air": beyond})
    assert day.loc[day["status"] != "ok", "check"].to_dict() == {"air": "envelope"}
    assert not day["voids_day"].any()


@pytest.mark.parametrize("hours", [5, 20, 24])
def test_an_offset_cannot_hide_behind_the_envelope(plant, hours):
    rows = plant.faulty("offset", air=1)
    assert plant.said(rows, outside={"air": last(rows, hours)}) == {"air": "offset"}


@pytest.mark.parametrize(
    ("hours", "said", "voids_day"), [(2, {}, False), (6, {"air": "dropout"}, False), (13, {"air": "missing"}, True)]
)
def test_missing_values(plant, hours, said, voids_day):
    rows = plant.later.copy()
    rows.loc[last(rows, hours), "air"] = np.nan
    assert plant.said(rows) == said
    assert plant.last_day(rows)["voids_day"].any() == voids_day


def test_a_gap_in_the_record_is_no_sensors_fault_unless_it_is_the_whole_day(plant):
    rows = plant.later.copy()
    rows[last(rows, 14)] = np.nan
    assert plant.said(rows) == {}
    rows[last(rows, 24)] = np.nan
    assert set(plant.said(rows).values()) == {"missing"}


def test_no_rows(plant):
    assert plant.table(plant.later[:0]).empty


@pytest.fixture(scope="module")
def record(plant):
    return plant.simulate(40, seed=9, step="30min", start="2025-10-01").tz_localize("UTC").tz_convert("America/Chicago")


@settings(max_examples=10)
@given(
    faults=st.lists(
        st.tuples(
            st.integers(0, 6), st.sampled_from(FAULTS), st.integers(0, 1800), st.integers(3, 900), st.floats(-2, 2)
        ),
        max_size=4,
    ),
    stops=st.lists(st.tuples(st.integers(0, 1800), st.integers(1, 300), st.booleans()), max_size=4),
    day=st.integers(25, 32),
    reconcile=st.booleans(),
)
def test_a_day_depends_on_a_week_after_it_and_on_few_before(plant, record, faults, stops, day, reconcile):
    rows, position = record.copy(), np.arange(len(record))
    for sensor, fault, start, length, size in faults:
        name, marked = rows.columns[sensor], (position >= start) & (position < start + length)
        rows[name] = sensor_eval.inject(rows[name].to_numpy(), marked, fault, size * record[name].std())
    off, kept = np.zeros(len(rows), dtype=bool), np.ones(len(rows), dtype=bool)
    for start, length, logged in stops:
        (off if logged else kept)[start : start + length] = logged
    dates = rows.index.date
    day = dates[0] + timedelta(days=day)

    def evaluated(part, **options):
        outside = {name: (rows[name] > record[name].max()).to_numpy()[part] for name in rows}
        result = plant.evaluate(
            rows[part], None, 30 * MINUTE, off=off[part], outside=outside, reconcile=reconcile, **options
        )
        values = pd.DataFrame(result.reconciled, rows.index[part], columns=rows.columns, dtype=float)
        return result.table, values.assign(void=result.void)[dates[part] == day]

    whole, values = evaluated(kept)
    before = whole["day"][whole["day"] < day].max()
    carried = sensor_eval.OpenFaults.from_rows(before, whole[whole["day"] == before].to_dict("records"))
    near = kept & (dates >= day - timedelta(days=sensor_eval.DAYS_REMEMBERED))
    table, again = evaluated(near & (dates <= day + timedelta(days=7)), open_faults=carried)
    assert table[table["day"] == day].to_csv(index=False) == whole[whole["day"] == day].to_csv(index=False)
    assert again.to_csv() == values.to_csv()
    # Later days only ever add to what is void.
    assert (evaluated(near & (dates <= day), open_faults=carried)[1]["void"] <= values["void"]).all()


def test_the_stored_form_gives_the_same_verdicts(plant):
    plain, arrays = plant.submodel.to_plain()
    again = sensor_eval.Submodel.from_plain(json.loads(json.dumps(plain, allow_nan=False)), arrays)
    rows = plant.faulty("offset", fuel=1, stack=1)
    pd.testing.assert_frame_equal(plant.table(rows, again), plant.table(rows))
    with pytest.raises(ValueError, match="version 4"):
        sensor_eval.Submodel.from_plain(plain | {"version": 4}, arrays)


@settings(max_examples=5)
@given(gain=st.floats(1e-4, 1e4), zero=st.floats(-1e3, 1e3))
def test_the_units_of_a_sensor_do_not_matter(plant, gain, zero):
    def converted(rows):
        return rows.assign(air=(rows["air"] + zero) * gain)

    submodel = plant.fit(converted(plant.training))
    assert plant.said(converted(plant.faulty("offset", air=0.3)), submodel) == {"air": "offset"}
    assert submodel.detectable("air").sudden == pytest.approx(gain * plant.submodel.detectable("air").sudden)
