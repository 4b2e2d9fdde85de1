"""A simulated hourly unit whose law is known: NOx follows Load, Air and Damper, and no other column."""

import numpy as np
import pandas as pd
import pytest

import pems


def _hourly(days=40, seed=0):
    rng, rows = np.random.default_rng(seed), 24 * days
    times = pd.date_range("2025-03-01", periods=rows, freq="h", name="timestamp", unit="us")
    frame = pd.DataFrame(rng.uniform(40, 80, (rows, 4)), times, ["Load", "Air", "Damper", "Idle"])
    return frame.assign(NOx=100 + frame.Load + 0.6 * frame.Air - 0.5 * frame.Damper + rng.normal(size=rows))


def _settings(inputs=("Load", "Air", "Damper"), **tables):
    model = {"inputs": inputs, "family": "linear", **tables.pop("model", {})}
    return pems.load_settings(targets={"NOx": {"units": "ppm", "lag": "0s"}}, model=model, **tables)


@pytest.fixture(scope="session")
def hourly():
    return _hourly


@pytest.fixture(scope="session")
def stated():
    return _settings
