"""One calculation: the database gives what `predict` gives, wherever the period asked for begins."""

import numpy as np
import pandas as pd
import pytest

import pems
from pems.plant_db.alarms import read_alarms
from pems.runtime import Service
from pems.settings import updated

LIMITS = {
    "weighted": {"value": 30, "hours": 4, "heat_input": "Heat", "cases": [{"when": "Fuel == oil", "value": 70}]},
    "running": {"value": 30, "hours": 6, "exclude": "Steam < 150", "exclude_startup": "90min"},
    "iso": {
        "value": 40,
        "subpart": "GG",
        "iso": {"temperature": "AirTemp", "humidity": "Humidity", "pressure": "Baro"},
    },
    "plan": {"value": 90, "subpart": "KKKK", "parameters": ["FGR", {"name": "Steam", "high": 150}]},
    "blocks": {"value": 30, "hours": 3, "block": True},
}


@pytest.fixture(scope="module")
def recorded(unit, tmp_path_factory):
    data = unit.later[list(unit.model.inputs)].assign(Heat=1.02 * unit.later["Gas"], Fuel="gas", Baro=29.5)
    data.loc["2025-03-19 08:00":"2025-03-19 14:00", "Fuel"] = "oil"
    data.loc["2025-03-19 02:00":"2025-03-19 04:30", "Air"] = np.nan
    data.loc["2025-03-18 21:00":"2025-03-18 23:30", "Gas"] = 0.0
    data.loc["2025-03-20 10:00":"2025-03-20 10:59", "Heat"] = -9999.0
    data.loc["2025-03-20 12:00":"2025-03-20 12:10", "Heat"] = 3.4e38
    data.loc["2025-03-20 14:00":"2025-03-20 14:10", "Heat"] = float(np.float32(9999.9))
    limits = {name: limit | {"output": "NOx"} for name, limit in LIMITS.items()}
    more = {"limits": limits, "substitution": {"NOx": {"load": "Steam", "max_load": 200, "maximum": 99}}}
    more["data"] = {"units": {"AirTemp": "degF", "Humidity": "%", "Baro": "inHg"}}
    more["fuel_use"] = {"capacity": 250, "fuels": {"gas": {"flow": "Gas", "units": "kscf/h", "heating_value": 1.02}}}
    settings, db = updated(unit.settings, more), tmp_path_factory.mktemp("permit") / "plant.db"
    with Service(unit.model, unit.certificate, settings, db=db) as service:
        service.record_table(data[:"2025-03-20 16:59"])
        service.record_table(data["2025-03-20 17:00":].rename(columns={"Heat": "HEAT"}))
        service.settle()
    return db, pems.predict(unit.model, data, settings, certificates=unit.certificate).averages()


@pytest.mark.parametrize("start", [None, "2025-03-19", "2025-03-20 07:00"])
def test_the_database_agrees_with_predict(recorded, start):
    db, batch = recorded
    stored = pems.Database(db).averages(start).table
    columns = [
        "NOx_substitute",
        "weighted_window_limit",
        *(f"{n}_{p}" for n in LIMITS for p in ("average", "short", "exceeds")),
    ]
    assert batch.table[columns].notna().any().all()
    pd.testing.assert_frame_equal(stored[columns], batch.table.loc[start:, columns], check_freq=False)


def test_the_report_from_the_database_has_the_substitutes_and_the_monitors_reasons(recorded, tmp_path):
    report = pems.periodic_report(period=("2025-03-19", "2025-03-19"), db=recorded[0])
    lost = next(e for e in report.limits["blocks"].downtime.episodes if e.status == "missing_input")
    assert (lost.cause, lost.reason) == ("monitor_malfunction", "Air is missing")
    pems.write_report(report, tmp_path / "r.html")
    assert "Substitute values" in (tmp_path / "r.html").read_text("utf-8")


def test_the_report_from_the_database_has_the_fuel_and_the_parameters_of_predict(recorded):
    db, batch = recorded
    report = pems.periodic_report(db=db)
    pd.testing.assert_frame_equal(report.averages.fuel[:3], batch.fuel[:3])
    assert "Steam averaged" in report.limits["plan"].excess.episodes[0].reason
    stated = pems.load_settings(limits={"NOx": {"value": 90, "hours": 4, "parameters": "FGR"}})
    assert pems.periodic_report(stated, db=db).limits["NOx"].limit.parameters == batch.limits["plan"].parameters[:1]
    with pems.Database(db).reading() as queries:
        assert any("Steam averaged" in alarm.message for alarm in read_alarms(queries))
