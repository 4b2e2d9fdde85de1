"""The model file fixes the verdicts, and the checks of earlier versions are judged by the same method."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pems
import sensor_eval
from pems.modelfile import Model, archive
from pems.modelfile.model import sealed
from pems.monitoring.sensors.healthy_days import restored_days
from sensor_eval import thresholds

FORMATS = Path(__file__).parents[2] / "formats"


def resealed(model, **sensors):
    members = {name: own for name, own in archive.unpack(model.content).items() if name != "manifest.json"}
    return Model(sealed(replace(model.manifest, sensors=model.manifest.sensors | sensors), members))


def test_the_thresholds_come_from_the_file_and_not_from_the_code(unit):
    stored = unit.model.manifest.sensors["thresholds"]
    assert stored.keys() == vars(thresholds.Thresholds()).keys()
    assert (
        resealed(unit.model, thresholds=stored | {"take_back_days": 2}).sensor_submodel.design.thresholds.take_back_days
        == 2
    )


def test_a_model_is_refused_if_its_known_days_are_judged_otherwise(unit):
    assert any("defective" in verdict for verdict in unit.model.manifest.sensors["known_days"]["verdicts"])
    with pytest.raises(pems.InputError, match="no longer give the known verdicts"):
        resealed(unit.model, budget=0.99)


@pytest.mark.parametrize(("version", "budget"), [(1, 0), (2, 0.03)])
def test_earlier_checks_keep_their_relations_and_find_a_frozen_input(version, budget):
    model = pems.load_model(FORMATS / f"model-v{version}.pems")
    checks, stored = model.sensor_submodel, model.arrays("sensors")
    assert (checks.design.budget, checks.to_plain()[0]["version"]) == (budget, 3)
    assert checks.to_plain()[1]["weights"].tolist() == stored["weights"].tolist()
    rows, _ = restored_days(model.manifest.sensors, stored)
    assert "sensor_fault" not in set(pems.predict(model, rows).values["status"])
    name, last = model.inputs[0], np.arange(len(rows)) >= len(rows) // 2
    table = pems.predict(model, rows.assign(**{name: rows[name].mask(last, rows[name].median())})).sensors
    assert set(table.loc[table["voids_day"], "sensor"]) == {name}


def test_the_limits_of_version_2_become_noise_that_finds_the_same_offset(plant):
    """Each relation gets the least limits that version 2 had: 0.08 standard deviations for a day's mean."""
    plain, arrays = plant.submodel.to_plain()
    figures = [0, *[0.01] * 6, *0.08 * np.array([1, 1, 0.75, 2.5, 4, 1])]
    old = {name: own for name, own in arrays.items() if not name.startswith("live_") and name != "hour_range"}
    old["figures"] = np.tile(figures, (len(arrays["figures"]), 1))
    old["figures"][arrays["relations"][:, 3] < 0] = [0, *[0.5] * 6, *[np.inf] * 6]
    checks = sensor_eval.Submodel.from_plain(plain | {"version": 2}, old)
    assert set(plant.table(plant.later, checks)["status"]) == {"ok"}
    assert plant.said(plant.faulty("offset", fuel=0.15), checks) == {"fuel": "offset"}
    again = sensor_eval.Submodel.from_plain(*checks.to_plain())
    pd.testing.assert_frame_equal(plant.table(plant.later, again), plant.table(plant.later, checks))
