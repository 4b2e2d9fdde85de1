"""`plan` on simulated units. Coverage is counted afresh here, from the points alone."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings as limited, strategies as st
from pypdf import PdfReader

import pems

STATED = {"operation": {"when": "Load > 5", "load": "Load"}, "targets": {"NOx": {"units": "ppm"}}}


def history(seed=0, low=20, days=60):
    """Hourly rows: a load held for eight hours at a time, oxygen trimmed on its own, and oil on one day in ten."""
    rng, rows = np.random.default_rng(seed), 24 * days
    load = np.repeat(rng.uniform(low, 100, rows // 8), 8) + 0.2 * rng.normal(size=rows)
    o2 = 3 + np.repeat(rng.uniform(-1, 1, rows // 6), 6)
    table = {"Load": load, "O2": o2, "Air": load * (1 + o2 / 20), "Ambient": 10 + rng.normal(size=rows).cumsum() / 5}
    fuel = np.where(np.arange(rows) // 24 % 10 == 3, "oil", "gas")
    return pd.DataFrame(table | {"Fuel": fuel}, pd.date_range("2025-01-01", periods=rows, freq="h", name="timestamp"))


def points_of(plan):
    return pd.DataFrame([point.values for point in plan.points])


@limited(max_examples=6)
@given(st.integers(0, 1000), st.sampled_from([20, 70]))
def test_the_points_cover_99_percent_of_the_history_in_the_time_given(seed, low):
    rows = history(seed, low)
    plan = pems.plan(rows, pems.load_settings(**STATED))
    points = points_of(plan)
    inside = rows["Load"].between(*points["Load"].agg(["min", "max"])) & rows["O2"].between(
        *points["O2"].agg(["min", "max"])
    )
    near = (np.abs(rows["Load"].to_numpy()[:, None] - points["Load"].to_numpy()) <= (100 - low) / 7.5) & (
        np.abs(rows["O2"].to_numpy()[:, None] - points["O2"].to_numpy()) <= 0.9
    )
    assert plan.levers == ("O2",) and (inside & near.any(axis=1)).mean() >= 0.99
    assert 2 * sum(point.minutes + 15 for point in plan.points) / 60 == plan.hours == 72
    assert len(points.merge(rows)) == len(points), "each point is a state that the unit has been in"


def test_the_levels_follow_8_2_1_or_else_are_spaced_equally():
    wide = pems.plan(history(), pems.load_settings(**STATED, certification={"max_load": 100})).levels
    assert wide["low"].value <= 50 < wide["mid"].value < 80 <= wide["high"].value
    narrow = pems.plan(history(low=70), pems.load_settings(**STATED))
    assert [level.value for level in narrow.levels.values()] == pytest.approx([70, 85, 100], abs=1.5)
    assert "levels_within_normal_range" in [finding.code for finding in narrow.findings]


def test_the_levels_follow_a_sites_own_bands():
    stated = {"max_load": 100, "limits": {"low_level_percent": 60, "high_level_percent": 95}}
    levels = pems.plan(history(low=55), pems.load_settings(**STATED, certification=stated))
    assert levels.levels["low"].value <= 60 and levels.levels["high"].value >= 95
    assert "levels_within_normal_range" not in [finding.code for finding in levels.findings]


def test_each_fuel_gets_its_own_points():
    plan = pems.plan(history(), pems.load_settings(**STATED, envelope={"conditions": {"Fuel": []}}), levers=[])
    assert points_of(plan).groupby("Fuel")["Load"].agg(np.ptp).gt(45).to_dict() == {"gas": True, "oil": True}


def test_starts_are_planned_only_for_a_unit_that_makes_them():
    rows = history()
    assert pems.plan(rows, pems.load_settings(**STATED)).starts == 0
    rows.loc[rows.index.hour < 8, "Load"] = 0
    stopping = pems.plan(rows, pems.load_settings(**STATED))
    assert stopping.starts == 2 and points_of(stopping)["Load"].min() > 5


def test_pairs_at_low_load_leave_the_high_loads_missing_and_least_sure():
    rows = history()
    nox = 20 + 0.3 * rows["Load"] + 2 * rows["O2"] + np.random.default_rng(1).normal(size=len(rows))
    stated = pems.load_settings(**STATED, model={"inputs": ["Load", "O2", "Ambient"]})
    part = pems.plan(rows, stated, paired=rows.assign(NOx=nox.where(rows["Load"] < 55)))
    assert part.covered == pytest.approx((rows["Load"] < 55).mean(), abs=0.02) and part.coverage >= 0.99
    assert points_of(part)["Load"].min() > 50 and part.least_sure[0].values["Load"] > 80
    done = pems.plan(rows, stated, paired=rows.assign(NOx=nox))
    assert (done.covered, done.points) == (1, ())


def test_too_few_pairs_for_a_model_still_show_what_is_missing():
    rows = history()
    early = pems.plan(rows, pems.load_settings(**STATED), paired=rows[:5].assign(NOx=30.0))
    assert early.covered < 0.1 and early.points and "no_model_yet" in [finding.code for finding in early.findings]


def test_the_command_writes_one_page(cli):
    history().to_csv("history.csv")
    ran = cli("plan", "history.csv", "--days", "0.25", "--report", "plan.pdf", "--json")
    pages = PdfReader("plan.pdf").pages
    assert (ran.code, len(pages), ran.json["load"]) == (0, 1, "Load") and "Stack test levels" in pages[0].extract_text()
    assert {"campaign_too_short", "short_history"} <= {finding["code"] for finding in ran.json["findings"]}


def test_bad_input_is_named():
    with pytest.raises(pems.InputError, match="rows of steady operation"):
        pems.plan(history(days=1), pems.load_settings(**STATED))
    with pytest.raises(pems.InputError, match="Damper"):
        pems.plan(history(), levers=["Damper"])
    with pytest.raises(pems.InputError, match="need a target"):
        pems.plan(history(), paired=history())
