"""The history through the commands, on a simulated five years."""

import json
import random
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest

import pems
from tests.compliance.qa.making import runs_table

H = ("--history", "qa.json")
FIVE_YEARS = [
    ("certification", "2020-02-10", True),
    *(("raa", day, True) for day in ("2020-05-05", "2020-08-05", "2020-11-05")),
    ("rata", "2021-02-05", True),  # earns the mid-year option
    ("raa", "2021-08-05", True),
    ("rata", "2022-02-07", True),
    ("raa", "2022-08-09", False),  # loses it
    ("certification", "2022-09-12", True),
    ("raa", "2022-11-14", True),
    # The unit is off for the first quarter of 2023, and the next quarter's audit is late.
    ("raa", "2023-07-10", True),
    ("rata", "2023-09-05", True),
    *(("raa", day, True) for day in ("2023-11-06", "2024-02-05", "2024-05-06")),
    ("rata", "2024-08-05", True),
]


def evaluate(cli, kind, day, passes=True, *more):
    runs_table(kind, day, passes).to_csv("runs.csv", index=False)
    command = ("certify", "--purpose", "compliance") if kind == "certification" else (kind,)
    ran = cli(*command, "runs.csv", "--units", "ppm", *H, *more)
    assert ran.code == (0 if passes else 1), ran.err


def test_five_years_entered_out_of_order(cli):
    for test in random.Random(3).sample(FIVE_YEARS, len(FIVE_YEARS)):
        evaluate(cli, *test, "--pollutant", "NOx")
    assert cli("record", "outage", "--from", "2022-12-28", "--to", "2023-03-29", *H).code == 0
    assert cli("record", "sensor-replacement", "FT-101", "--at", "2024-07-01", *H).code == 0
    ran = cli("status", "qa.json", "--on", "2024-12-31", "--json", "--report", "qa.html")
    nox = ran.json["targets"]["NOx"]
    assert (ran.code, nox["audits"]) == (0, "mid_year")
    assert [(due["test"], due["by"]) for due in nox["due"]] == [("mid_year_raa", "2025-03-31"), ("rata", "2025-09-30")]
    assert [(period["start"], period["end"]) for period in nox["out_of_control"]] == [
        ("2022-08-09T07:30:00", "2022-09-12T20:00:00"),
        ("2023-07-01T00:00:00", "2023-07-10T08:00:00"),
    ]
    idle = next(quarter for quarter in nox["quarters"] if quarter["quarter"] == "2023 Q1")
    assert (idle["operating_hours"], idle["needs_audit"]) == (72, False)
    assert "FT-101" in Path("qa.html").read_text("utf-8")
    ran = cli("status", *H, "--on", "2022-08-20")
    assert ran.code == 1 and "2022-10-08" in ran.out and "PS-16 8.5" in ran.out


def test_plant_data_show_an_idle_quarter_but_a_gap_does_not(cli):
    evaluate(cli, "certification", "2020-08-10")
    hours = pd.date_range("2020-10-01", "2020-12-31 23:00", freq="h", tz="America/Chicago", name="time")
    pd.DataFrame({"Load": 0.0}, index=hours).to_csv("idle.csv")
    pd.DataFrame({"Load": 0.0}, index=hours[:-168]).to_csv("gap.csv")
    asked = ("status", *H, "--on", "2021-01-15", "--operating", "Load > 5", "--timezone", "America/Chicago")
    assert [cli(*asked, "--data", name).code for name in ("idle.csv", "gap.csv")] == [0, 1]
    assert cli(*asked).code == 1
    assert cli("record", "outage", *H, "--data", "idle.csv", "--operating", "Load > 5").code == 0
    assert cli(*asked).code == 0
    pd.DataFrame({"Load": 50.0}, index=hours[:168]).to_csv("running.csv")
    assert cli(*asked, "--data", "running.csv").code == 1


def test_a_test_evaluated_twice_is_recorded_once_and_a_mistake_is_withdrawn_in_view(cli):
    evaluate(cli, "certification", "2020-02-10")
    evaluate(cli, "certification", "2020-02-10")
    evaluate(cli, "raa", "2020-05-05", False)
    evaluate(cli, "raa", "2020-05-05")
    assert cli("status", *H, "--on", "2020-06-01").code == 1
    assert "reason" in cli("record", "withdrawal", "2", *H).err
    assert cli("record", "withdrawal", "2", "--note", "wrong column", *H).code == 0
    ran = cli("status", *H, "--on", "2020-06-01", "--entries")
    assert ran.code == 0 and "Withdrawn: wrong column" in ran.out


def test_an_entry_shows_its_effect_first_and_keeps_its_author(cli):
    evaluate(cli, "certification", "2020-02-10")
    evaluate(cli, "certification", "2020-04-10")
    entry = ("record", "retraining", "--at", "2020-03-01", *H, "--json")
    shown = cli(*entry, "--preview").json
    assert (shown["entries"], shown["written"]) == ([], []) and cli("status", *H, "--on", "2020-03-05").code == 0
    assert "uncertified from 2020-03-01 00:00 to 2020-04-10 20:00." in shown["findings"][0]["message"]
    assert [cli(*entry, "--author", name).json["entries"] for name in ("shift A", "shift B")] == [[3], [3]]
    undone = cli("record", "withdrawal", "3", "--note", "another unit", "--author", "shift C", *H, "--json")
    assert [finding["code"] for finding in undone.json["findings"]] == ["values_certified"]
    assert [entry.author for entry in pems.status("qa.json").history.entries[2:]] == ["shift A", "shift C"]


def test_an_audit_must_name_one_of_several_targets(cli):
    for gas in ("NOx", "CO"):
        evaluate(cli, "certification", "2020-02-10", True, "--pollutant", gas)
    runs_table("raa", "2020-05-05").to_csv("runs.csv", index=False)
    assert "several targets" in cli("raa", "runs.csv", "--units", "ppm", *H).err
    evaluate(cli, "raa", "2020-05-05", True, "--target", "nox")
    targets = cli("status", *H, "--on", "2020-07-01", "--json").json["targets"]
    assert {name: target["quality_assured"] for name, target in targets.items()} == {"NOx": True, "CO": False}
    assert "Did you mean 'NOx'" in cli("raa", "runs.csv", "--units", "ppm", "--target", "NOz", *H).out


@pytest.mark.parametrize(
    "edit",
    [
        lambda entries: entries.pop(),
        lambda entries: entries.pop(0),
        lambda entries: entries[1]["result"].update(verdict="pass"),
    ],
)
def test_an_edited_history_is_refused(cli, edit):
    evaluate(cli, "certification", "2020-02-10")
    evaluate(cli, "raa", "2020-05-05", False)
    assert cli("verify", "qa.json").code == 0
    content = json.loads(Path("qa.json").read_text())
    edit(content["entries"])
    Path("qa.json").write_text(json.dumps(content))
    assert (cli("status", *H).code, cli("verify", "qa.json").code) == (2, 1)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (("outage", "--from", "2020-05-01", "--to", "2020-04-01"), "before it starts"),
        (("outage", "--from", "2020-05-01", "--to", "2190-01-01"), "future"),
        (("outage", "--from", "2020-05-01"), "--to"),
        (("process-change", "--at", "last week"), "not a time"),
    ],
)
def test_a_bad_entry_is_refused_with_its_cause(cli, arguments, said):
    ran = cli("record", *arguments, *H)
    assert ran.code == 2 and said in ran.err and not Path("qa.json").exists()


def test_entries_recorded_at_once_are_all_kept(tmp_path):
    settings = pems.load_settings(qa={"history": tmp_path / "qa.json"})
    with ThreadPoolExecutor(8) as pool:
        days = [f"2020-03-{day:02}" for day in range(1, 17)]
        entries = list(pool.map(lambda day: pems.record_change("process_change", day, settings), days))
    assert sorted(entry.number for entry in entries) == list(range(1, 17))
    assert len(pems.status(settings).history.entries) == 16
