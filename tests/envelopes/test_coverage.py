import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import pems
from envelopes import derive_coverage, unfamiliar
from envelopes.coverage import at_odds


def burner(rows, seed):
    rng = np.random.default_rng(seed)
    fuel = rng.uniform(20, 100, rows)
    return pd.DataFrame({"ambient": rng.normal(15, 8, rows), "fuel": fuel, "air": 9 * fuel + rng.normal(0, 12, rows)})


@pytest.mark.parametrize("rows", [100, 5_000])
def test_a_broken_relation_is_unfamiliar_and_more_of_the_same_is_not(rows):
    coverage = derive_coverage(burner(rows, 0), ["ambient", "fuel", "air"])
    starved = burner(50, 2).assign(fuel=90.0, air=400.0)
    assert unfamiliar(coverage, burner(2_000, 1)).mean() < 0.01
    assert unfamiliar(coverage, starved).all()
    assert set(at_odds(coverage, starved)) == {"fuel", "air"}


def test_a_corner_that_no_correlation_shows_is_unfamiliar():
    square = pd.DataFrame(np.random.default_rng(0).random((6_000, 2)), columns=["a", "b"])
    coverage = derive_coverage(square[(square["a"] < 0.3) | (square["b"] < 0.3)], ["a", "b"])
    asked = pd.DataFrame({"a": [0.6, 0.9, np.nan], "b": [0.6, 0.1, 0.6]})
    assert unfamiliar(coverage, asked).tolist() == [True, False, False]


@given(st.integers(1, 300), st.integers(0, 99))
def test_no_development_row_is_unfamiliar(rows, seed):
    frame = burner(rows, seed).assign(constant=5.0, skewed=lambda f: np.exp(f["ambient"] / 3))
    assert not unfamiliar(derive_coverage(frame, frame.columns), frame).any()


def test_predict_warns_and_changes_no_status(unit):
    day = unit.later.loc["2025-03-18"].copy()
    assert "unfamiliar_combination" not in [f.code for f in pems.predict(unit.model, day).findings]
    rows = day.index[day["Gas"] > 180][:5]
    day.loc[rows, "Air"] = 80.0
    monitored = pems.predict(unit.model, day)
    (warning,) = (f for f in monitored.findings if f.code == "unfamiliar_combination")
    assert "5 rows" in warning.message and "Air" in warning.message
    assert "out_of_envelope" not in set(monitored.values.loc[rows, "status"])
