"""A small simulated plant whose equations the tests know."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import sensor_eval


def simulate(days, seed=0, step="h", start="2025-01-01"):
    """Load and ambient temperature drive six sensors. Nothing predicts `pressure`."""
    times = pd.date_range(start, pd.Timestamp(start) + timedelta(days=days), freq=step, inclusive="left")
    rng, hours = np.random.default_rng(seed), (times[1] - times[0]) / timedelta(hours=1)

    def wander(memory):
        keep = np.exp(-hours / memory)
        return lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=len(times)))

    load, ambient = 60 + 30 * np.tanh(wander(5)), 15 + 6 * wander(20)
    true = {
        "load": load,
        "fuel": 5 + 1.1 * load,
        "air": 12 * load + 3 * ambient,
        "draft": (load / 20) ** 2 * (1 + ambient / 100),
        "stack": 100 + 0.5 * load + 2 * ambient,
        "ambient": ambient,
        "pressure": 1013 + 7 * wander(40),
    }
    return pd.DataFrame({n: v + 0.02 * v.std() * rng.normal(size=len(v)) for n, v in true.items()}, times)


@dataclass
class Plant:
    """`later` is twelve healthy days, and the last of them takes the faults."""

    training: pd.DataFrame
    later: pd.DataFrame
    submodel: sensor_eval.Submodel
    simulate = staticmethod(simulate)

    def faulty(self, fault, days=1, **sizes):
        """Sizes are in standard deviations."""
        rows = np.arange(len(self.later)) >= len(self.later) - 24 * days
        changed = {
            name: sensor_eval.inject(self.later[name].to_numpy(), rows, fault, size * self.training[name].std())
            for name, size in sizes.items()
        }
        return self.later.assign(**changed)

    def table(self, rows, submodel=None, interval=timedelta(hours=1), **options):
        return self.evaluate(rows, submodel, interval, **options).table

    def evaluate(self, rows, submodel=None, interval=timedelta(hours=1), **options):
        """The emission rises by a half for each standard deviation of any input, so that every fault matters."""
        submodel = submodel or self.submodel
        read = {name: rows[name].to_numpy() for name in submodel.design.inputs}

        def predict(positions, changes):
            now = np.array([changes.get(name, values[positions]) for name, values in read.items()])
            standard = (now.T - submodel.centre[: len(now)]) / submodel.scale[: len(now)]
            return np.exp(0.4 * standard.clip(-50, 50).sum(axis=1))[None]

        emissions = sensor_eval.Emissions(predict, np.zeros(1))
        return sensor_eval.evaluate(submodel, rows, interval, emissions=emissions, **options)

    def last_day(self, rows, submodel=None, **options):
        table = self.table(rows, submodel, **options)
        return table[table["day"] == table["day"].max()].set_index("sensor")

    def said(self, rows, submodel=None, **options):
        """The last day's check for each sensor that is not ok."""
        day = self.last_day(rows, submodel, **options)
        return day.loc[day["status"] != "ok", "check"].to_dict()

    def fit(self, rows=None, interval=timedelta(hours=1), **options):
        return sensor_eval.fit(self.training if rows is None else rows, interval, **{"budget": 0.03} | options)


@pytest.fixture(scope="session")
def plant():
    rows = simulate(132)
    training = rows[: 120 * 24]
    return Plant(training, rows[120 * 24 :], sensor_eval.fit(training, timedelta(hours=1), budget=0.03))
