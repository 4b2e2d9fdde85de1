"""The boiler is simulated. Its analyser is made to read as it would after a change that no sensor shows."""

import json
import zipfile
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pems
from pems.simulation import boiler

FORMATS = Path(__file__).parents[1] / "formats"


def values(model, rows):
    return model.raw_values(rows, rows.index.as_unit("us").asi8)["NOx"][:, 0]


def changed(rows, gain):
    return rows.assign(NOx=rows["NOx"] * gain)


@pytest.fixture(scope="module")
def fresh(unit):
    return unit.later[:"2025-03-19"]


@pytest.fixture(scope="module")
def retuned(unit, fresh):
    return pems.retune(unit.model, changed(fresh, 1.25))


def moved(new, unit):
    rows = unit.later.loc["2025-03-20"].query("Gas > 50")
    return values(new, rows) / values(unit.model, rows)


def test_it_follows_a_clear_change_and_keeps_the_shape(unit, retuned):
    assert moved(retuned, unit) == pytest.approx(1.25, rel=0.03)
    assert retuned.sensor_submodel.to_plain()[0] == unit.model.sensor_submodel.to_plain()[0]
    assert retuned.manifest.retunings[-1].parent == unit.model.sha256


def test_it_hardly_moves_where_nothing_changed(unit, fresh):
    new = pems.retune(unit.model, fresh)
    assert moved(new, unit) == pytest.approx(1, abs=0.01)
    assert "little_changed" in {finding.code for finding in new.manifest.retunings[-1].findings}


def test_the_same_mean_moves_it_less_when_the_readings_scatter(unit, fresh):
    swings = np.exp(0.15 * np.sin(np.arange(len(fresh)) / 150))
    calm, rough = (moved(pems.retune(unit.model, changed(fresh, 1.1 * s)), unit).mean() for s in (1, swings))
    assert 1 < rough < 1.05 < 1.07 < calm < 1.11


def test_a_change_at_high_load_tilts_it(unit, fresh):
    new = pems.retune(unit.model, changed(fresh, 1 + 0.2 * fresh["Steam"] / 200))
    rows = unit.later.loc["2025-03-20"].query("Gas > 50")
    ratio = pd.Series(moved(new, unit), rows.index)
    assert ratio[rows["Steam"] > 160].mean() - ratio[rows["Steam"] < 90].mean() > 0.04


def test_an_analyser_that_is_dead_or_frozen_moves_nothing(unit, fresh):
    for reading in (0.0, 31.0):
        with pytest.raises(pems.InputError, match=r"read zero|were frozen"):
            pems.retune(unit.model, fresh.assign(NOx=reading))
    half_dead = fresh.assign(NOx=fresh["NOx"].where(fresh.index.day == 19, 0.0))
    assert moved(pems.retune(unit.model, half_dead), unit) == pytest.approx(1, abs=0.02)


def test_the_new_model_is_uncertified_and_its_evidence_cannot_certify_it(unit, retuned):
    with pytest.raises(pems.InputError, match=r"another model|not .* this model|is for"):
        pems.predict(retuned, unit.later, certificates=unit.certificate)
    new = pems.retune(unit.model, unit.test_day)
    test = pems.certify(unit.runs, unit.settings, model=new, data=unit.test_day)
    assert test.verdict == "invalid" and "run_overlaps_training" in {finding.code for finding in test.findings}


def test_retunes_build_on_each_other(unit, retuned):
    again = pems.retune(retuned, changed(unit.later.loc["2025-03-20"], 0.9))
    assert moved(again, unit) == pytest.approx(0.9, rel=0.04)


def test_data_from_before_the_training_ended_are_refused(unit):
    with pytest.raises(pems.InputError, match="needs later data"):
        pems.retune(unit.model, unit.training[-3000:-60])


def test_a_range_widens_only_where_the_model_is_right(unit, fresh):
    high = unit.model.envelope.ranges["Gas"].high
    hours = (datetime(2025, 3, 18, 8), datetime(2025, 3, 18, 14))
    plant = boiler.simulate(17, seed=1, firing={hours: 1.04}).plant["2025-03-18":]
    assert high < pems.retune(unit.model, plant).envelope.ranges["Gas"].high <= plant["Gas"].max()
    wrong = pems.retune(unit.model, changed(plant, np.where(plant["Gas"] > high, 1.19, 1)))
    assert wrong.envelope.ranges["Gas"].high == high


def test_from_the_history_alone(cli, unit):
    unit.later.to_csv("later.csv")
    audit = pd.DataFrame({"start": pd.date_range("2025-03-19 10:00", periods=3, freq="30min")})
    audit["end"] = audit["start"] + pd.Timedelta("30min")
    audit["rm"] = [1.4 * unit.later["NOx"][start:end].mean() for start, end in audit.itertuples(index=False)]
    audit.to_csv("audit.csv", index=False)
    cli("record", "certificate", unit.certificate_file, "--history", "qa.json")
    assert cli("raa", "audit.csv", "--model", unit.model_file, "--data", "later.csv", "--history", "qa.json").code == 1
    ran = cli("retune", unit.model_file, "--history", "qa.json", "--out", "new.pems", "--json", "--report", "new.html")
    assert (ran.code, ran.json["corrections"]["NOx"]["runs"]) == (0, 27 + 3)
    assert 1.25 < moved(pems.load_model("new.pems"), unit).mean() < 1.42
    assert "Retuned on data to 2025-03-19 11:30" in Path("new.html").read_text("utf-8")
    assert cli("retune", unit.model_file, "--history", "qa.json", "--out", unit.model_file).code == 2


def test_a_faulty_sensor_is_not_learned_unless_the_user_vouches_for_it(unit):
    plant = boiler.simulate(24, seed=1).plant["2025-03-18":].resample("5min").mean()
    plant["StackTemp"] -= 40
    kept = pems.retune(unit.model, plant).manifest.retunings[-1]
    (warning,) = (finding for finding in kept.findings if finding.code == "sensor_checks_void_data")
    assert not kept.sensors_relearned and "Calibrate StackTemp" in warning.message
    new = pems.retune(unit.model, plant[:"2025-03-25"], relearn_sensors=True)
    faulted = [
        (pems.predict(m, plant["2025-03-25":]).values["status"] == "sensor_fault").mean() for m in (unit.model, new)
    ]
    assert faulted[0] > 0.5 and faulted[1] < 0.05
    with pytest.raises(pems.InputError, match="need 7 days"):
        pems.retune(unit.model, plant[:500], relearn_sensors=True)


@pytest.mark.parametrize("name", ["model-v1.pems", "model-v2.pems"])
def test_a_released_model_can_be_retuned(name):
    old = pems.load_model(FORMATS / name)
    learned, target = old.arrays("paired-0"), old.targets[0]
    rows = pd.DataFrame(learned["inputs"], columns=old.inputs)[learned["mode"] == 0][-48:]
    rows = rows.assign(**{name: min(allowed) for name, allowed in old.envelope.conditions.items()})
    rows.index = pd.date_range(old.manifest.development.end, periods=48, freq="h")
    before = values(old, rows)
    new = pems.Model(pems.retune(old, rows.assign(**{target: 1.3 * before})).content)
    assert values(new, rows) / before == pytest.approx(1.3, rel=0.05)


def test_a_stored_retune_means_what_the_manual_says():
    old, new = (pems.load_model(FORMATS / name) for name in ("model-v2.pems", "model-v3-retuned.pems"))
    stored = json.loads(zipfile.ZipFile(FORMATS / "model-v3-retuned.pems").read("manifest.json"))
    correction = stored["retunings"][0]["corrections"]["NOx"]
    rows = pd.DataFrame(old.arrays("paired-0")["inputs"], columns=old.inputs)
    rows = rows.assign(**{name: min(allowed) for name, allowed in old.envelope.conditions.items()})
    before = old.predict(rows, "NOx")
    tilts = [(before, correction["on_value"]), *((rows[name], own) for name, own in correction["on_inputs"].items())]
    exponent = sum(own["slope"] * (np.clip(x, own["low"], own["high"]) - own["centre"]) for x, own in tilts)
    expected = before * correction["gain"] * np.exp(np.asarray(exponent))
    assert correction["gain"] > 1.1 and new.predict(rows, "NOx") == pytest.approx(expected, rel=1e-5)
