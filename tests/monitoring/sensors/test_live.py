"""The service closes each day from a window of the record, and must give what a batch over all of it gives."""

import numpy as np
import pytest

import pems
from pems.runtime import Database


@pytest.fixture(scope="module")
def stepped(plant):
    """Two models, and 65 later days, numbered, in which the fuel meter reads high from the 12th to the 57th."""
    rows = plant.simulate(365, seed=3, start="2023-01-01")[["load", "fuel", "air", "ambient"]]
    # Against a slow wander, a small offset shows only as a step.
    rows["fuel"] += 1.6 * np.sin(np.arange(len(rows)) / 24 / 25)
    rows["NOx"] = 36 + rows["fuel"] - 1.1 * rows["load"] + rows["ambient"] / 10
    wide = {name: {"low": -50, "high": 2000, "basis": "vendor", "reference": "simulated"} for name in rows.columns[:4]}
    stated = pems.load_settings(model={"family": "linear"}, envelope={"ranges": wide})
    models = [pems.train(rows[n : 300 * 24], stated, targets={"NOx": "ppm"}, inputs=list(wide)) for n in (0, 24)]
    later, day = rows[300 * 24 :].drop(columns="NOx"), np.arange(65 * 24) // 24
    later["fuel"] += 3 * ((day >= 12) & (day < 58))
    return *models, later, day


def test_a_fault_outlasts_the_service_s_window_and_late_samples_reach_past_it(stepped, open_service, db):
    model, _, later, day = stepped
    # Without the sound days before it, nobody can see the step. They come last, as a backfill.
    with open_service(None, model) as service:
        for part in ((day >= 12) & (day < 50), day >= 50, day < 12):
            service.record_table(later[part])
            service.settle()
    batch = pems.predict(model, later)
    assert (batch.values["status"] == "sensor_fault").tolist() == ((day >= 12) & (day < 58)).tolist()
    assert Database(db).values()["status"].tolist() == batch.values["status"].tolist()
    assert Database(db).sensors()["detail"].tolist() == batch.sensors["detail"].tolist()


def test_a_fault_outlasts_a_change_of_model(stepped, open_service, db):
    model, retrained, later, day = stepped
    with open_service(None, model) as service:
        service.record_table(later[day < 50])
        service.settle()
        service.install(retrained)
        service.record_table(later[day >= 50])
        service.settle()
    assert (Database(db).values()["status"] == "sensor_fault").tolist() == ((day >= 12) & (day < 58)).tolist()


def test_a_fault_that_late_samples_show_reaches_across_a_long_gap(stepped, open_service, db):
    model, _, later, day = stepped
    with open_service(None, model) as service:
        for part in (day >= 50, day < 18):
            service.record_table(later[part], backfill=True)
            service.settle()
    batch = pems.predict(model, later[(day >= 50) | (day < 18)]).values["status"]
    assert batch.iloc[19 * 24] == "sensor_fault"
    assert Database(db).values()["status"].tolist() == batch.tolist()
