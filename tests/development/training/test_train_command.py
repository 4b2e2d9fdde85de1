import html
import os
import re
from pathlib import Path

import numpy as np
import pytest
from distributed import LocalCluster

import pems
from pems.api import fleet
from pems.api.fleet import train_fleet
from pems.development.screening import REASONS
from pems.reports.render.document import Table
from pems.reports.training import report as training
from pems.reports.training.plot_data import effect, paired_data

UNIT = """
[training]
data = "exports/*.csv"
[targets.NOx]
units = "ppm"
span = 80
[model]
family = "linear"
"""


@pytest.fixture
def units(lab, tmp_path):
    """Four units; the second has no analyser and the third is not TOML."""
    for number in range(4):
        (exports := tmp_path / f"u{number}" / "exports").mkdir(parents=True)
        frame = lab.plant(seed=number).drop(columns=["NOx"] * (number == 1))
        frame[:100].to_csv(exports / "a.csv")
        frame[100:].to_csv(exports / "b.csv")
        (exports.parent / "unit.toml").write_text("[" if number == 2 else UNIT)
    return sorted(tmp_path.glob("u*/unit.toml"))


def test_flags_are_laid_over_the_settings_whatever_their_case(cli, units):
    ran = cli("train", "--config", units[0], "--target", "nox", "--standard", "40", "--pollutant", "NOX=nox", "--json")
    target = pems.load_model("unit.pems").manifest.targets["NOx"]
    assert (ran.code, ran.json["written"], ran.json["tracking"]) == (0, ["unit.pems"], None)
    assert (target.units, target.span, target.standard, target.pollutant) == ("ppm", 80, 40, "NOx")


def test_a_flag_for_one_of_several_targets_must_name_it(cli, units):
    ran = cli("train", "--config", units[0], "--target", "NOx", "--target", "C", "--span", "100")
    assert ran.code == 2 and "--span TARGET=100" in ran.err


def test_a_bad_unit_stops_no_other(cli, units):
    ran = cli("fleet", *units, "--jobs", "1", "--json")
    assert (ran.code, ran.json["trained"], ran.json["failed"]) == (2, 2, 2)
    assert [path.with_suffix(".pems").exists() for path in units] == [True, False, False, True]
    assert "no column 'NOx'" in ran.err and "not valid TOML" in ran.err
    alone = cli("train", "--config", units[3], "--json")
    assert alone.json["sha256"] == ran.json["units"][3]["sha256"]


def test_two_units_cannot_write_one_file(units):
    for path in (units[0], units[3]):
        path.write_text(UNIT.replace("[training]", '[training]\nout = "../same.pems"'))
    assert all("written twice" in result.problems[0] for result in train_fleet([units[0], units[3]]))


def test_a_unit_whose_process_dies_fails_alone(units, monkeypatch):
    def stand_in(job):
        return os._exit(1) if job.config.parent.name == "u0" else result(job.config, sha256="trained")

    result = fleet.UnitResult
    monkeypatch.setattr(fleet, "_train_one", stand_in)
    dead, alive = train_fleet([units[0], units[3]], jobs=2)
    assert "Training stopped" in dead.problems[0] and alive.sha256 == "trained"


def test_a_dask_cluster_gives_the_same_models(cli, units):
    here = train_fleet(units, jobs=1)
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as cluster:
        ran = cli("fleet", *units, "--scheduler", cluster.scheduler_address, "--json")
        assert cluster.workers[0].state.executed_count == 3
    assert [unit["sha256"] for unit in ran.json["units"]] == [result.sha256 for result in here]


def test_the_report_counts_each_exclusion_and_shows_the_equation(unit):
    trained, sections = unit.model.manifest.targets["NOx"], training.document(unit.model).sections
    rows = {row[0]: row[1] for s in sections for b in s.blocks if isinstance(b, Table) for row in b.rows}
    counted = {reason: int(rows[f"Left out: {text}"].replace(",", "")) for reason, text in REASONS.items()}
    assert (
        counted["unit_off"] == pytest.approx((unit.training["Gas"] <= 5).sum(), abs=10) and counted["calibration"] > 0
    )
    assert sum(counted.values()) + trained.rows == len(unit.training)
    assert rows["Analyser lag allowed for"] == "2min"
    assert {"Of these, in startup", "Steam × Gas", "March"} <= rows.keys()


def test_an_effect_is_the_true_slope(lab):
    model = lab.train(lab.plant(noise=0), family="linear")
    own = effect(model, "NOx", paired_data(model, "NOx").inputs, "B")
    assert np.diff(own.change) / np.diff(own.at) == pytest.approx(-2, abs=1e-3)


def test_the_report_is_written_with_names_as_text(cli, lab):
    lab.plant().rename(columns={"A": "<b>Amb $T$</b>"}).to_csv("d.csv")
    ran = cli("train", "d.csv", "--target", "NOx", "--units", "ppm", "--family", "kernel", "--report", "r.html")
    page = Path("r.html").read_text("utf-8")
    assert ran.code == 0 and "<b>Amb" not in page and html.escape("<b>Amb $T$</b>") in page
    assert len(re.findall("<img ", page)) == 8 and "A linear equation for comparison" in page
