"""`certify`, `rata` and `raa` on runs files alone."""

import json
from pathlib import Path

import pandas as pd
import pytest

from tests.compliance.qa.making import runs_table

CASES = Path(__file__).parents[2] / "cases" / "ps16"
EXPECTED = json.loads((CASES / "expected.json").read_text())
STATED = ("--purpose", "compliance", "--units", "ppm", "--span", "200")


def assert_holds(given, expected):
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert_holds(given[key], value)
    else:
        assert given == (pytest.approx(expected, rel=1e-5, abs=1e-6) if isinstance(expected, float) else expected)


@pytest.fixture
def runs():
    return pd.read_csv(CASES / "passes.csv")


def certified(cli, table, *more, **writing):
    table.to_csv("runs.csv", index=False, **writing)
    return cli("certify", "runs.csv", *STATED, "--json", *more)


@pytest.mark.parametrize("name", EXPECTED)
def test_json_and_exit_status_of_each_published_case(cli, name):
    flags = [part for key, value in EXPECTED[name]["options"].items() for part in (f"--{key}", value)]
    ran = cli("certify", CASES / f"{name}.csv", *flags, "--json")
    assert_holds(ran.json, EXPECTED[name]["result"])
    assert ran.code == {"pass": 0, "fail": 1}[ran.json["verdict"]]


def test_a_testers_own_spellings_give_the_same_result(cli, runs):
    start, end = pd.to_datetime(runs["start"]), pd.to_datetime(runs["end"])
    theirs = pd.DataFrame(
        {
            "Run #": runs["run"],
            "Load Level": runs["level"].map({"low": "L", "mid": "Medium", "high": "HIGH load"}),
            "Date": start.dt.strftime("%d.%m.%Y"),
            "Start Time": start.dt.strftime("%I:%M %p"),
            "Stop Time": end.dt.strftime("%H:%M"),
            "RM O2 (%)": 3.1,
            "RM (ppmvd @ 15 % O2)": runs["rm"],
            "PEMS NOx (ppmvd)": runs["pems"],
            "Rejected": runs["used"].map(lambda used: "" if str(used).lower() in ("yes", "true", "1") else "X"),
        }
    )[::-1]
    ran = certified(cli, theirs, "--pollutant", "NOx", sep=";", decimal=",", encoding="utf-16")
    assert_holds(ran.json, EXPECTED["passes"]["result"])


def test_values_in_other_units_or_of_another_gas_are_refused(cli, runs):
    assert "lb/mmBtu, not ppm" in certified(cli, runs.rename(columns={"rm": "RM (lb/MMBtu)"})).err
    tiny = certified(cli, runs.assign(rm=runs["rm"] / 500, pems=runs["pems"] / 300))
    assert "units_doubtful" in [finding["code"] for finding in tiny.json["findings"]]
    assert "is not NOx" in certified(cli, runs.rename(columns={"rm": "RM CO"}), "--pollutant", "NOx").err


def test_every_input_error_is_reported_at_once(cli, runs):
    runs = runs.astype(object)
    runs.loc[0, "rm"], runs.loc[2, "level"], runs.loc[4, "end"] = "n/a", "half", "soon"
    runs.to_csv("runs.csv", index=False)
    ran = cli("certify", "runs.csv", "--units", "mg/Nm3", "--edition", "2011", "--certificate", "c.json")
    for part in ("row 2", "row 4", "row 6", "--purpose", "--pollutant", "2011"):
        assert part in ran.err
    assert ran.code == 2 and not Path("c.json").exists()


def test_too_few_runs_are_invalid_and_say_why(cli, runs):
    ran = certified(cli, runs[:8])
    assert (ran.code, ran.json["verdict"]) == (2, "invalid") and ran.err.count("Too few runs") == 3


def test_a_site_limit_changes_the_verdict_and_is_shown(cli, runs):
    ran = certified(cli, runs, "--limit", "ra_percent=0.1")
    assert ran.code == 1 and "limit_overridden" in [finding["code"] for finding in ran.json["findings"]]
    assert "Did you mean ra_percent" in certified(cli, runs, "--limit", "ra_percnt=5").err
    assert "NAME=" in certified(cli, runs, "--limit", "5").err


def test_an_output_may_not_overwrite_an_input(cli, runs):
    assert "also an input" in certified(cli, runs, "--certificate", "runs.csv").err
    assert pd.read_csv("runs.csv").equals(runs)


def test_flags_override_the_settings_file(cli, runs):
    Path("unit.toml").write_text('[targets.NOx]\nunits = "ppm"\nspan = 90\n[certification]\npurpose = "excess"\n')
    options = cli("certify", CASES / "passes.csv", "--config", "unit.toml", "--span", "200", "--json").json["options"]
    assert (options["purpose"], options["span"], options["pollutant"]) == ("excess", 200, "NOx")


def test_audits(cli):
    table = runs_table("raa", "2025-05-05", passes=False)
    table.to_csv("raa.csv", index=False)
    ran = cli("raa", "raa.csv", "--units", "ppm", "--json")
    assert (ran.code, ran.json["raa"]) == (1, pytest.approx((table["pems"].mean() / table["rm"].mean() - 1) * 100))
    runs_table("rata", "2025-05-05").to_csv("rata.csv", index=False)
    ran = cli("rata", "rata.csv", "--units", "ppm", "--json")
    assert (ran.code, list(ran.json["levels"])) == (0, ["normal"])
