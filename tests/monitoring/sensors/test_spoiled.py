"""Bad readings that lie inside their ranges, and the rows that they spoil beyond those that the daily check voids."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

import pems
from pems.monitoring import Monitor
from pems.simulation import boiler

LAGGED = Path(__file__).parents[2] / "formats" / "model-v2.pems"


def test_a_zero_in_a_widened_range_is_void_at_once(unit):
    rows = unit.later[:"2025-03-18"].copy()
    rows.loc["2025-03-18 23:57":, "FGR"] = 0
    values = pems.predict(unit.model, rows, unit.certificate).values
    assert set(values["status"][-3:]) == {"sensor_fault"} and "FGR reads exactly 0" in values["reason"].iloc[-1]
    live = Monitor(unit.model, unit.certificate).provisional(rows[-4:], rows.index.asi8[-4:], None)
    assert live.status == ["ok", *["sensor_fault"] * 3]


def test_a_value_that_rests_on_void_readings_is_void():
    """NOx follows A of an hour before."""
    times = pd.date_range("2026-01-01", periods=96, freq="15min", name="timestamp")
    noise = np.random.default_rng(0).normal(0, 0.02, (96, 3))
    rows = pd.DataFrame(5 + np.sin(np.arange(96)[:, None] / [7, 11, 13]) + noise, times, list("ABC"))
    sound = pems.predict(LAGGED, rows).values
    rows.iloc[40:60, 0] = 1.0
    values = pems.predict(LAGGED, rows).values
    wrong = (values["NOx"] / sound["NOx"] - 1).abs() > 0.03
    assert wrong[60:64].all() and set(values["status"][wrong]) == {"sensor_fault"}
    assert "rests on void readings of A" in values["reason"].iloc[63]
    assert set(values["status"][64:]) == {"uncertified"}


def test_a_fault_that_has_long_been_open_bars_an_audit(unit):
    day = datetime(2025, 4, 20)
    simulated = boiler.simulate(32, seed=2, start=datetime(2025, 3, 20), firing={(day, day + timedelta(1)): 0.65})
    runs = boiler.stack_test_runs(simulated, {"mid": [day + timedelta(hours=h) for h in (9, 10, 11)]}, minutes=30)
    rows = simulated.plant[list(boiler.INPUTS)]
    humidity = rows["Humidity"] / 10 + np.where(rows.index < "2025-03-22 12:00", 88, 2)
    for readings, verdict in ((rows["Humidity"], "pass"), (humidity, "invalid")):
        test = pems.raa(runs, model=unit.model, data=rows.assign(Humidity=readings))
        assert test.verdict == verdict
    assert any("since 2025-03-22" in finding.message for finding in test.findings)


def test_a_dead_fuel_meter_is_not_taken_for_a_stop_in_silence(unit):
    rows = unit.later[:"2025-03-18"]
    for gas, told in ((rows["Gas"], False), (rows["Gas"].mask(rows.index.hour < 4, 0), True)):
        findings = pems.predict(unit.model, rows.assign(Gas=gas)).findings
        assert any(finding.code == "running_while_off" for finding in findings) == told
