import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pems
from pems.development.rehearsal import rehearse


def hours(lab, rows, seed, start):
    frame = lab.plant(lambda f: 100 + 20 * f.A + f.B, rows, 0, seed, "h").rename(columns={"C": "Load"})
    return frame.set_axis(pd.date_range(start, periods=rows, freq="h", name="timestamp", unit="us"))


@pytest.fixture(scope="module")
def model(lab):
    return lab.train(hours(lab, 300, 0, "2024-01-01"), family="linear", inputs=["A", "B", "Load"], target={"span": 300})


@pytest.fixture
def later(lab):
    return hours(lab, 400, 1, "2025-01-01")


def test_a_fault_at_one_level_is_pinned_on_that_level_and_test(model, later):
    assert rehearse(model, later, tests=20).chance == 1
    later["NOx"] *= np.where(later["Load"] < 2, 1.3, 1)
    result = rehearse(model, later, tests=20)
    assert result.chance < 0.1 and max(result.failures, key=result.failures.get) == "ra:low"
    assert [result.levels[name].passes for name in ("mid", "high")] == [1, 1]
    assert result.levels["low"].load_to <= 2.5 < result.levels["mid"].load_from


def test_the_chance_agrees_with_an_independent_simulation(model, lab):
    frame, rng = hours(lab, 3_000, 2, "2025-01-01"), np.random.default_rng(0)
    frame["NOx"] += 14 * rng.normal(size=len(frame))
    result = rehearse(model, frame, tests=150)
    true = 100 + 20 * rng.uniform(1, 5, (20_000, 9)) + 3
    d = 14 * rng.normal(size=true.shape)
    ra = (np.abs(d.mean(axis=1)) + stats.t.ppf(0.975, 8) * d.std(axis=1, ddof=1) / 3) / (true + d).mean(axis=1)
    assert np.mean([level.ra_passes for level in result.levels.values()]) == pytest.approx((ra <= 0.1).mean(), abs=0.08)
    assert result.chance_low < result.chance < result.chance_high


def test_consecutive_runs_see_a_bad_spell_that_scattered_runs_would_average_away(model, later):
    later.loc[later.index[200:], "NOx"] *= 1.2
    result = rehearse(model, later, tests=40)
    verdicts = [test.verdict for test in result.tests]
    assert set(verdicts[:12]) == {"pass"} and set(verdicts[22:]) == {"fail"}


def test_training_data_are_never_rehearsed_on(model, lab, later):
    seen = hours(lab, 300, 0, "2024-01-01")
    with pytest.raises(pems.InputError, match="needs later data"):
        rehearse(model, seen)
    result = rehearse(model, [seen, later], tests=10)
    assert min(test.start for test in result.tests).year == 2025
    assert "seen_rows_left_out" in [finding.code for finding in result.findings]


def test_too_few_runs_at_a_level_are_refused(model, later):
    later["Load"] = np.where(np.arange(400) % 2, 1.5, 4.5) + np.random.default_rng(0).random(400) / 10
    with pytest.raises(pems.InputError, match="0 mid"):
        rehearse(model, later)


def test_the_command_rehearses_minute_data_in_21_minute_runs(cli, unit):
    unit.later.to_parquet("later.parquet")
    ran = cli("rehearse", unit.model_file, "later.parquet", "--tests", "20", "--report", "r.html", "--json")
    assert (ran.code, ran.json["load"], list(ran.json["levels"])) == (0, "Steam", ["low", "mid", "high"])
    assert ran.json["chance"] > 0.9
    assert 100 < sum(level["runs"] for level in ran.json["levels"].values()) < 3 * 1440 / 21


def test_a_sites_levels_and_run_length_reach_the_mock_tests(model, later):
    limits = {"low_level_percent": 40, "high_level_percent": 90, "run_minutes": 120, "compliance_runs": 4}
    later["Load"] = np.repeat(np.resize([1.5, 2.3, 3.5, 4.2, 4.8], 50), 8) + np.resize([0, 0.01, 0.02], 400)
    result = rehearse(model, later, pems.load_settings(certification={"limits": limits, "max_load": 5}), tests=5)
    assert result.levels["low"].load_to < 2 and result.levels["high"].load_from > 4.5
    # A fifth of 400 hours lie at the high level, in runs of two hours.
    assert 35 <= result.levels["high"].runs <= 40
