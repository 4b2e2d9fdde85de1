"""The sensor evaluation through training, the monitor and the command. The boiler is simulated."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pems
from pems.monitoring import Monitor
from pems.monitoring.batch import read_for
from pems.monitoring.sensor_evaluation import evaluate_sensors
from pems.monitoring.sensors import alert_test
from pems.monitoring.sensors.daily_check import alarms
from pems.monitoring.sensors.reconciled import with_each_reconciled
from pems.settings import updated

DAY = "2025-03-19"
APPROVED = {"reconciliation_approval": "Region 5 letter of 2025-02-01"}


def with_gain(rows, name="Air", gain=0.9):
    return rows.assign(**{name: rows[name] * np.where(rows.index.normalize() == DAY, gain, 1)})


def predicted(unit, rows, **sensors):
    return pems.predict(unit.model, rows, pems.load_settings(sensors=sensors), certificates=unit.certificate)


def codes(result):
    return {finding.code for finding in result.findings}


@pytest.mark.parametrize("begins", ["08:00", "15:00"])
def test_a_leap_that_lasts_is_void_from_then_on_though_it_is_under_the_daily_limit(unit, begins):
    rows, first = unit.later.copy(), pd.Timestamp(f"{DAY} {begins}")
    rows.loc[first:, "FGR"] *= 0.8
    status = predicted(unit, rows).values["status"]
    assert "ok" not in set(status[first:]) and "sensor_fault" not in set(status[status.index < first])


def test_a_defect_voids_its_day_and_no_other(unit):
    result = predicted(unit, with_gain(unit.later))
    assert list(alarms(result.sensors)["sensor"]) == ["Air"]
    values = result.values
    assert "ok" not in set(values.loc[DAY, "status"])
    faulty = values[values["status"] == "sensor_fault"]
    assert set(faulty.index.normalize()) == {pd.Timestamp(DAY)}
    assert faulty["reason"].iloc[0].startswith("Air is defective (offset)")
    assert "reconciled" not in values
    assert "sensor_defective" in codes(result)
    assert "process_change" not in codes(result)


@pytest.mark.parametrize("gain", [0.9, np.nan])
def test_reconciled_values_are_marked_and_near_the_truth(unit, gain):
    true = predicted(unit, unit.later, **APPROVED).values
    assert set(true["reconciled"]) == {""}
    result = predicted(unit, with_gain(unit.later, gain=gain), **APPROVED)
    values = result.values
    assured = values.loc[DAY].query("status == 'ok'")
    assert len(assured) > 1000
    assert set(assured["reconciled"]) == {"Air"}
    assert set(values.loc["2025-03-18", "reconciled"]) == {""}
    assert (assured["NOx"] / true["NOx"] - 1).abs().mean() < 0.03
    assert list(alarms(result.sensors)["sensor"]) == ["Air"]
    assert APPROVED["reconciliation_approval"] in next(
        f.message for f in result.findings if f.code == "reconciled_data"
    )


def test_a_row_without_an_estimate_is_not_reconciled(unit):
    rows = with_gain(unit.later)
    off = (rows.index >= f"{DAY} 10:00") & (rows.index < f"{DAY} 11:00")
    rows.loc[off, "Gas"] = 0
    starting = predicted(unit, rows, **APPROVED).values[f"{DAY} 11:00" : f"{DAY} 11:29"]
    assert set(starting["reconciled"]) == {""}
    assert "ok" not in set(starting["status"])


def test_several_sensors_at_odds_point_to_recertification(unit):
    rows = with_gain(with_gain(with_gain(unit.later), "Steam", 0.8), "Windbox", 1.2)
    finding = next(f for f in predicted(unit, rows).findings if f.code == "process_change")
    assert finding.clause == "PS-16 8.5"


def test_spot_checks_come_from_the_settings_at_run_time(unit):
    check = {"day": "2025-03-20", "sensor": "Humidity", "reading": 58, "reference": 50, "tolerance": 3}
    assert list(alarms(predicted(unit, unit.later, spot_checks=[check]).sensors)["check"]) == ["spot_check"]
    with pytest.raises(pems.InputError, match="Did you mean 'Humidity'"):
        predicted(unit, unit.later, spot_checks=[check | {"sensor": "humid"}])


def test_frozen_settings_cannot_be_loosened_at_run_time(unit):
    result = predicted(unit, with_gain(unit.later), tolerances={"Air": 100})
    assert list(alarms(result.sensors)["sensor"]) == ["Air"]
    assert "sensor_settings_frozen" in codes(result)


@pytest.mark.parametrize(
    "sensors",
    [
        {"false_alarm_rate": 2},
        {"reconciliation_approval": " "},
        {"redundant": [{"sensors": ["A", "A"], "tolerance": 1}]},
    ],
)
def test_bad_settings(sensors):
    with pytest.raises(pems.InputError, match=next(iter(sensors))):
        pems.load_settings(sensors=sensors)


@pytest.fixture(scope="module")
def linear(plant):
    """NOx is 0.5 fuel + ambient + 0.1 pressure exactly, so the effect of an offset is known."""
    rows = plant.training.assign(kind=np.where(np.arange(len(plant.training)) // 50 % 2, " Oil", "GAS"))
    rows["NOx"] = 0.5 * rows["fuel"] + rows["ambient"] + 0.1 * rows["pressure"]
    stated = pems.load_settings(
        targets={"NOx": {"units": "ppm"}},
        model={"inputs": ["fuel", "ambient", "pressure"], "family": "linear"},
        envelope={"conditions": {"kind": []}},
        sensors={"witnesses": ["load", "air", "stack"]},
    )
    return rows, stated, pems.train(rows, stated)


def test_the_emission_error_of_the_smallest_detectable_fault(linear):
    fuel, ambient, pressure = evaluate_sensors(linear[2]).inputs
    assert fuel.sudden_effect["NOx"] == pytest.approx(0.5 * fuel.sudden_offset, rel=0.05)
    assert ambient.lasting_effect["NOx"] == pytest.approx(ambient.lasting_offset, rel=0.05)
    assert (pressure.weakly_checked, pressure.sudden_offset) == (True, None)
    assert pressure.sudden_effect["NOx"] == pytest.approx(0.1 * pressure.standard_deviation, rel=0.1)
    assert "weakly_checked" in codes(linear[2].manifest.development)


def test_witnesses_through_the_product(plant, linear):
    rows = plant.faulty("offset", fuel=-0.3).assign(kind="oil")
    assert list(alarms(pems.predict(linear[2], rows).sensors)["sensor"]) == ["fuel"]
    without = pems.predict(linear[2], rows[["fuel", "ambient", "pressure", "kind"]])
    assert "witness_absent" in codes(without)
    assert not without.sensors["voids_day"].any()


def test_settings_that_name_no_sensor_are_refused_together(linear):
    rows, stated, _ = linear
    changes = {"sensors": {"tolerances": {"feul": 1}, "set_points": ["wind"]}}
    with pytest.raises(pems.InputError) as refused:
        pems.train(rows.assign(air=rows["air"].where(rows.index.hour < 6)), updated(stated, changes))
    assert [word in str(refused.value) for word in ("'feul'", "'wind'", "witness air")] == [True] * 3


def test_the_alert_test_needs_no_data_and_can_fail(linear, monkeypatch):
    model = linear[2]
    passed = alert_test.run_alert_test(model)
    assert (passed.verdict, passed.source, len(passed.trials)) == ("pass", "development", 27)
    assert {trial.response for trial in passed.trials} == {"named"}
    # The leap of an earlier trial, still open, would pass for the alert of a slow drift.
    assert next(t.check for t in passed.trials if (t.input, t.fault) == ("pressure", "drift")) == "envelope"
    blind = tuple(tuple(replace(r, least=np.inf) for r in own) for own in model.sensor_submodel.relations)
    monkeypatch.setattr(alert_test, "_offset", lambda *_: 1.0)
    monkeypatch.setattr(model, "sensor_submodel", replace(model.sensor_submodel, relations=blind))
    assert alert_test.run_alert_test(model).verdict == "fail"


def test_the_command(cli, unit, tmp_path):
    with_gain(unit.later).to_csv("plant.csv")
    ran = cli(
        "sensors", unit.model_file, "plant.csv", "--out", "days.csv", "--alert-test", "--report", "r.html", "--json"
    )
    assert (ran.code, ran.json["verdict"], ran.json["alert_test"]["source"]) == (0, "pass", "given")
    assert ran.json["alert_test"]["day"] != DAY
    assert {trial["input"] for trial in ran.json["alert_test"]["trials"]} == set(unit.model.inputs)
    days = pd.read_csv("days.csv")
    assert list(days.columns[:4]) == ["day", "sensor", "status", "check"]
    assert days.query("check == 'offset'")[["day", "sensor"]].to_numpy().tolist() == [[DAY, "Air"]]
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    for words in ("ALARMS ON 1 DAY", "Each sensor on each day", "as expected from the other sensors", "Weakly checked"):
        assert words in page


def test_the_command_needs_data(cli, unit):
    ran = cli("sensors", unit.model_file, "--out", "days.csv")
    assert ran.code == 2
    assert "No data were given" in ran.err


def test_the_turbine(reference_data):
    """Real data. In the second year the filter clogs and is changed, and neither is a sensor fault."""
    years = [pd.read_csv(reference_data / "gas-turbine" / f"gt_{year}.csv") for year in (2011, 2012)]
    stated = pems.load_settings(data={"interval": "1h", "start": "2011-01-01"}, model={"family": "linear"})
    inputs = ["AT", "AP", "AH", "AFDP", "GTEP", "TIT", "TAT", "TEY", "CDP"]
    model = pems.train(years[0], stated, targets={"NOX": "mg/Nm3"}, inputs=inputs)
    assert alarms(pems.predict(model, years[1], stated).sensors)["day"].nunique() <= 0.03 * 318
    faulty = years[1].assign(CDP=years[1]["CDP"] + 0.5 * years[0]["CDP"].std() * (years[1].index // 24 % 3 == 2))
    named = alarms(pems.predict(model, faulty, stated).sensors).groupby("day")["sensor"].agg(tuple)
    assert sum(names == ("CDP",) for names in named) >= 0.9 * 106


def test_the_command_tells_advisories_and_envelope_exceedances_from_defects(cli, linear, plant):
    """An offset of 3 in fuel is 1.5 ppm, or 1 %. A high in the weather takes pressure out of its envelope."""
    rows = plant.later.assign(kind="oil")
    rows.iloc[11 * 24 :, rows.columns.get_loc("fuel")] -= 3
    rows["pressure"] += 45 * np.exp(-(((np.arange(len(rows)) - 100) / 20) ** 2))
    rows.rename_axis("timestamp").to_csv("plant.csv")
    linear[2].save("unit.pems")
    answer = cli("sensors", "unit.pems", "plant.csv", "--json").json
    assert (answer["budget"], answer["days"]["fuel"]["advisory"]) == (0.03, 1)
    lines = {
        line.split()[0]: line.split()
        for line in cli("sensors", "unit.pems", "plant.csv").out.splitlines()
        if line.strip()
    }
    assert lines["fuel"][2:4] == ["1", "0"]
    assert lines["pressure"][3] == "0" != lines["pressure"][4]


def test_a_warning_comes_while_the_day_can_be_saved(unit):
    monitor, rows = Monitor(unit.model), unit.later[: f"{DAY} 06:00"]

    def warned(rows):
        table = monitor.sensor_warnings(read_for(unit.model, rows, None))
        return table[table["warning"] != ""].set_index("sensor")["warning"].to_dict()

    assert warned(rows) == warned(rows[: f"{DAY} 00:10"]) == {}
    true = predicted(unit, rows).values.loc[DAY, "NOx"]
    for gain, warning in ((0.95, "advisory"), (1.25, "fault")):
        moved = (predicted(unit, with_gain(rows, gain=gain)).values.loc[DAY, "NOx"] - true).abs().mean() / true.mean()
        assert (warned(with_gain(rows, gain=gain)), moved > 0.03) == ({"Air": warning}, warning == "fault")


def test_each_input_is_reconciled_in_turn(linear, plant):
    """Without its reading, pressure is taken at its usual level, and a wrong fuel reading no longer counts."""
    rows, model = plant.later.assign(kind="oil"), linear[2]
    true = 0.5 * rows["fuel"] + rows["ambient"] + 0.1 * rows["pressure"]
    found = with_each_reconciled(model, read_for(model, rows, None))
    usual = true + 0.1 * (plant.training["pressure"].mean() - rows["pressure"])
    assert (found["pressure"]["NOx"] - usual).abs().max() < 0.05
    wrong = with_each_reconciled(model, read_for(model, rows.assign(fuel=rows["fuel"] - 4), None))
    assert (wrong["fuel"]["NOx"] - true).abs().mean() < 0.4


def test_the_checks_learn_from_rows_without_an_analyser(linear, plant):
    rows, stated, whole = linear
    campaign = rows.assign(NOx=rows["NOx"].where(rows.index >= rows.index[-7 * 24]))
    judged = whole.sensor_submodel.design.judged_days
    assert pems.train(campaign, stated).sensor_submodel.design.judged_days == judged > 70


def test_hourly_history_teaches_the_relations_and_minutes_the_rows(plant):
    minutes = plant.simulate(2, seed=5, step="5min", start="2025-06-01").eval("NOx = 50 + fuel + ambient")
    stated = pems.load_settings(model={"family": "linear"}, sensors={"witnesses": ["load", "stack"]})
    history = plant.training.drop(columns="stack")
    model = pems.train(
        minutes, stated, targets={"NOx": "ppm"}, inputs=["fuel", "ambient", "air"], process_history=history
    )
    design = model.sensor_submodel.design
    assert (design.judged_days > 70, design.step_hours, design.witnesses) == (True, pytest.approx(5 / 60), ("load",))
    assert "witness_unused" in codes(model.manifest.development)
