"""Small tables with known laws. All are simulated."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import pems


def _plant(law=lambda f: 20 + 3 * f.A - 2 * f.B + f.C, rows=200, noise=0.2, seed=0, step="min"):
    rng = np.random.default_rng(seed)
    times = pd.date_range("2025-01-01", periods=rows, freq=step, name="timestamp", unit="us")
    frame = pd.DataFrame(rng.uniform(1, 5, (rows, 3)), times, ["A", "B", "C"])
    return frame.assign(NOx=law(frame) + noise * rng.normal(size=rows))


def _train(frame, regressor=None, target=None, tables=None, **model):
    """With the analyser taken as it is: screening has its own tests."""
    stated = {
        "targets": {"NOx": {"units": "ppm", "lag": "0s", **(target or {})}},
        "model": {"inputs": ["A", "B", "C"], **model},
        "screening": {"keep": ["outlier", "calibration", "analyser_frozen", "analyser_zero"]},
    }
    return pems.train(frame, pems.settings.updated(pems.load_settings(**stated), tables or {}), regressor=regressor)


def _values(model, frame, name="NOx"):
    return model.raw_values(frame, frame.index.asi8)[name]


@pytest.fixture(scope="session")
def lab():
    return SimpleNamespace(plant=_plant, train=_train, values=_values)
