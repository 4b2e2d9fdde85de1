"""Inputs that all stop moving together, as behind a hung gateway. The boiler is simulated."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pems
from pems.monitoring import Monitor
from pems.simulation import boiler

VERSION_1 = Path(__file__).parents[2] / "formats" / "model-v1.pems"


def hung(rows, first, stop):
    position = np.arange(len(rows))
    return rows.iloc[np.where((position >= first) & (position < stop), first - 1, position)].set_axis(rows.index)


def stale(model, rows):
    return np.flatnonzero(pems.predict(model, rows).values["reason"].astype(str).str.contains("stale")).tolist()


@pytest.mark.parametrize("version_1", [False, True])
def test_every_repeat_is_void_in_batch_and_all_but_two_live(unit, version_1):
    model, wide = unit.model, unit.later.loc["2025-03-19", list(boiler.INPUTS)]
    if version_1:
        model, values = pems.load_model(VERSION_1), np.random.default_rng(0).uniform(2, 4, (len(wide), 3))
        wide = pd.DataFrame(values, wide.index, ["A", "B", "C"]).assign(Fuel="gas")
    rows = hung(wide, first := 300, first + 170)
    assert stale(model, wide) == []
    assert stale(model, rows) == list(range(first, first + 170))
    live = Monitor(model).provisional(rows, rows.index.as_unit("us").asi8, None)
    assert np.flatnonzero(np.array(live.status) == "sensor_fault").tolist() == list(range(first + 2, first + 170))


def test_a_stopped_unit_is_not_stale(unit):
    rows = unit.later[list(boiler.INPUTS)][:600].copy()
    rows.iloc[300:] = 0.0
    assert set(pems.predict(unit.model, rows).values["status"][300:]) == {"unit_off"}


def test_polling_faster_than_the_control_system_is_not_stale(unit):
    rows = unit.later[list(boiler.INPUTS)][:600]
    assert stale(unit.model, rows[::5].resample("10s").ffill()) == []


def test_a_steady_unit_with_coarse_hourly_tags_is_stale_only_past_its_habit():
    rng = np.random.default_rng(0)
    load = np.repeat(rng.integers(40, 100, 200), rng.integers(1, 9, 200)).astype(float)
    rows = pd.DataFrame({"load": load, "fuel": 2 * load + load % 3, "air": 9 * load + load % 7, "NOx": load / 2})
    rows["NOx"] += rng.normal(size=len(rows))
    rows.index = pd.date_range("2025-01-01", periods=len(rows), freq="h")
    stated = pems.load_settings(model={"family": "linear", "few_inputs_approval": "test"})
    model = pems.train(rows[:600], stated, targets={"NOx": "ppm"}, inputs=["load", "fuel", "air"])
    assert stale(model, rows[600:]) == []
    assert 99 in stale(model, hung(rows[600:], 20, 100))
