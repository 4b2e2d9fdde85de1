"""A simulated unit whose faults each test plants itself, so that the right answer is known."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter


@pytest.fixture
def plant():
    """Six days of minutes, running throughout, with an analyser that has no lag."""
    rng, rows = np.random.default_rng(5), 6 * 1440

    def wander(minutes):
        return np.tanh(lfilter([np.sqrt(2 / minutes)], [1, 1 / minutes - 1], rng.normal(size=rows)))

    load = 70 + 25 * wander(120)
    true = {"Load": load, "Fuel": 12 * load + 20 * wander(300), "Temp": 60 + 8 * wander(600), "O2": 4 + wander(90)}
    true["NOx"] = 10 + 0.3 * load + 2 * true["O2"] + 0.1 * true["Temp"]
    index = pd.date_range("2025-01-13", periods=rows, freq="min", name="timestamp", unit="us")
    return pd.DataFrame({n: (v + 0.004 * v.mean() * rng.normal(size=rows)).round(3) for n, v in true.items()}, index)
