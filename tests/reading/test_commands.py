"""`pems inspect` and `pems init`, and dirty files through `train` and `predict`. The boiler is simulated."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pypdf import PdfReader

import pems
from pems.development.inspection import inspect, propose_settings
from pems.simulation import boiler


@pytest.fixture(scope="module")
def plant():
    """Five days with one stop, and daily calibrations."""
    return boiler.simulate(5, seed=2).plant[[*boiler.INPUTS[:6], "NOx"]]


def test_inspect_writes_the_clean_table_and_says_how_it_read(cli, cases):
    ran = cli("inspect", cases / "exports/pi_datalink.csv", "--out", "clean.csv", "--json")
    assert (ran.code, ran.json["rows"], ran.json["interval"]) == (0, 12, "15min")
    assert ran.json["files"][0]["how"]["encoding"] == "cp1252"
    assert sum(column["bad"].get("status", 0) for column in ran.json["columns"]) == 2
    written, expected = (pd.read_csv(p, parse_dates=["timestamp"]) for p in ("clean.csv", cases / "exports/clean.csv"))
    pd.testing.assert_frame_equal(written, expected)
    assert "cp1252" in cli("inspect", cases / "exports/pi_datalink.csv").out


def test_inspect_refuses_an_ambiguous_file_and_writes_nothing(cli, cases):
    ran = cli("inspect", cases / "exports/ambiguous_dates.csv", "--out", "clean.csv")
    assert (ran.code, Path("clean.csv").exists()) == (2, False)
    assert "--date-order" in ran.err


def test_inspect_finds_ranges_gaps_and_frozen_stretches_but_not_in_a_stop(plant):
    frame = plant.copy()
    frame.loc["2025-03-03 10:00":"2025-03-03 12:59", "Air"] = 123.45
    frame.loc["2025-03-04 01:00":"2025-03-04 01:29", "FGR"] = np.nan
    frame = frame.drop(frame["2025-03-04 08:00":"2025-03-04 09:59"].index)
    result = inspect(frame)
    columns = {column.name: column for column in result.columns}

    def periods(stretches):
        return [f"{s.start:%d %H:%M}-{s.end:%H:%M}" for s in stretches.longest]

    assert periods(result.gaps) == ["04 08:00-10:00"]
    assert periods(columns["FGR"].gaps) == ["04 08:00-10:00", "04 01:00-01:30"]
    assert {n: periods(c.frozen) for n, c in columns.items() if c.frozen.count} == {"Air": ["03 10:00-13:00"]}
    assert (columns["FGR"].missing, columns["FGR"].minimum, columns["FGR"].maximum) == (30, 0, frame["FGR"].max())


def test_the_inspection_report(cli, plant):
    plant[:600].assign(**{"<b>Fuel</b>": "gas", "Empty": np.nan}).tz_localize("America/Chicago").to_csv("a.csv")
    assert cli("inspect", "a.csv", "--report", "a.html", "--report", "a.pdf").code == 0
    page = Path("a.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;Fuel" in page
    assert "svg" in page
    assert "no reading at all of Empty" in PdfReader("a.pdf").pages[0].extract_text()


def test_init_then_train_then_predict_on_a_dirty_european_file(cli, plant):
    dirty = plant.rename(columns={"NOx": "NOx [mg/Nm³]", "Air": 'Luft, "kalt" \\1'})
    dirty = dirty.assign(Twin=plant["NOx"] * 2, Fixed=1.5, Fuel=["gas", "oil"] * 3600, CEMS_Status=0)
    dirty.iloc[100:130, -1], dirty.iloc[700, 3], dirty.iloc[800, 3] = 8, 4000, -9999
    dirty.to_csv("a.csv", sep=";", decimal=",", date_format="%d.%m.%Y %H:%M", encoding="cp1252")
    made = cli("init", "a.csv", "--target", "NOx [mg/Nm³]", "--timezone", "Europe/Berlin", "--json")
    stated = tomllib.loads(Path("unit.toml").read_text(encoding="utf-8"))
    assert made.json["inputs"] == stated["model"]["inputs"]
    assert {'Luft, "kalt" \\1', "FGR"} <= {*made.json["inputs"]} <= {*dirty.columns[:6]}
    # All six sensors are fit, so one may be left out only by choice.
    unchosen = [made.json["left_out"][name] for name in dirty.columns[:6] if name not in made.json["inputs"]]
    assert all(why.startswith(("adds too little", "is a witness")) for why in unchosen)
    assert stated["targets"] == {"NOx [mg/Nm³]": {"units": "mg/Nm3"}}
    assert stated["operation"] == {"when": "Gas > 10", "load": "Steam"}
    assert stated["data"] == {"timezone": "Europe/Berlin"}
    assert stated["envelope"] == {"conditions": {"Fuel": []}, "ranges": {}}
    assert stated["screening"] == {"analyser_ok": "CEMS_Status == 0"}

    assert cli("train", "a.csv", "--config", "unit.toml", "--family", "linear").code == 0
    model = pems.load_model("unit.pems")
    assert model.envelope.ranges["FGR"].high <= plant["FGR"].max()
    assert model.manifest.targets["NOx [mg/Nm³]"].lag_seconds == 60 * boiler.ANALYSER_LAG_MINUTES
    assert cli("predict", "unit.pems", "a.csv", "--out", "p.csv").code == 0
    statuses = pd.read_csv("p.csv")["status"]
    assert (len(statuses), statuses[700], statuses[800]) == (len(plant), "out_of_envelope", "missing_input")
    assert (statuses == "unit_off").sum() == (plant["Gas"] <= 10).sum()


def test_init_evens_out_tags_that_are_logged_when_they_change(cli, plant):
    long = plant[:2500].stack().sample(frac=0.4, random_state=0).rename_axis(["Time", "Tag"]).reset_index(name="Value")
    long["Time"] += pd.to_timedelta(np.random.default_rng(0).integers(0, 50_000, len(long)), "ms")
    long.sort_values("Time").to_csv("a.csv", index=False)
    assert cli("init", "a.csv", "--target", "NOx", "--units", "ppm").code == 0
    assert set(tomllib.loads(Path("unit.toml").read_text())["data"]) == {"hold", "resample"}
    assert cli("train", "a.csv", "--config", "unit.toml", "--family", "linear").code == 0


def test_init_holds_no_value_for_a_peaker_whose_tags_are_blank_while_it_is_off(plant):
    hours = plant.iloc[::5].set_axis(pd.date_range("2025-01-01", periods=len(plant) // 5, freq="h"))
    running = (hours.index.hour >= 14) & (hours.index.hour < 19) & (hours["Gas"] > 10)
    flag = np.where(np.arange(len(hours)) % 29, "Measured", "Substitute")
    peaker = hours.assign(NOx_flag=flag)[running].reindex(hours.index).assign(op_time=running * 1.0)
    settings = propose_settings(peaker, targets={"NOx": "ppm"}).settings
    assert (settings.data.hold, settings.data.resample) == (None, None)
    assert (settings.operation.when, settings.screening.analyser_ok) == ("op_time > 0", "NOx_flag == measured")


def test_init_never_overwrites_unasked_and_says_what_it_assumed(cli, plant):
    plant[:300].to_csv("a.csv")
    Path("unit.toml").write_text("mine")
    refused = cli("init", "a.csv", "--target", "NOx")
    assert (refused.code, Path("unit.toml").read_text()) == (2, "mine")
    assert "--force" in refused.err
    assert "ppm was assumed" in cli("init", "a.csv", "--target", "NOx", "--force").out
    assert "ASSUMED" in Path("unit.toml").read_text()
    assert "Did you mean 'NOx'" in cli("init", "a.csv", "--target", "NOz", "--out", "b.toml").err
    assert "Perhaps NOx" in cli("init", "a.csv", "--out", "b.toml").err
    Path("unit.toml").write_text("[data]\ntimzone = 'UTC'")
    assert "Did you mean 'timezone'" in cli("inspect", "a.csv", "--config", "unit.toml").err


def test_the_file_says_what_was_proposed_and_its_examples_are_valid(plant, tmp_path):
    stated = pems.load_settings(certification={"purpose": "excess"}, data={"aliases": {"Dampf é": "Steam"}})
    proposal, path = propose_settings(plant, stated, targets={"NOx": "ppm"}), tmp_path / "unit.toml"
    proposal.save(path)
    assert pems.load_settings(path) == proposal.settings
    assert proposal.settings.certification.purpose == "excess"
    lines = proposal.text.splitlines()
    path.write_text("\n".join(line.removeprefix("# ") if " = " in line else line for line in lines), encoding="utf-8")
    assert pems.load_settings(path).screening.exclude[0].reason == "burner tuning"
