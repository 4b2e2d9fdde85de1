"""`pems part75` and its report, on simulated hours and on the simulated boiler."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pypdf
import pytest
from scipy import stats

from pems import InputError, load_settings, predict
from pems.compliance.part75 import evaluate_part75
from pems.reports.part75 import report as report
from pems.reports.render.document import Plot
from tests.certification.building import codes, message
from tests.compliance.part75.simulating import START, good_values

SHORT = {"operating_hours": 40}


def table(n=720, **columns):
    cems, pems = (values.round(3) for values in good_values(n))
    return pd.DataFrame({"timestamp": pd.date_range(START, periods=n, freq="h"), "cems": cems, "pems": pems, **columns})


@pytest.fixture
def run(cli):
    def run(frame, *flags, units="ppm"):
        frame.to_csv("hours.csv", index=False)
        return cli("part75", "hours.csv", "--units", units, *flags)

    return run


def test_json_has_the_normal_levels_figures_before_any_adjustment(run):
    hours = table(768, level=["low"] * 24 + ["normal"] * 720 + ["high"] * 24)
    ran, normal = run(hours, "--json"), hours[24:744]
    d = normal.cems - normal.pems
    expected = {
        "f": normal.pems.var() / normal.cems.var(),
        "f_critical": stats.f.ppf(0.95, 719, 719),
        "r": normal.pems.corr(normal.cems),
        "mean_diff": d.mean(),
        "cc": 1.963 * d.sem(),
    }
    assert {key: ran.json[key] for key in expected} == pytest.approx(expected)
    assert (ran.code, ran.json["verdict"], [own["name"] for own in ran.json["data_sets"]]) == (
        0,
        "pass",
        ["normal", "low", "high"],
    )


def test_exit_status(run, cli):
    hours = table()
    failed, short = run(hours.assign(pems=hours.pems - 1)), run(hours[:700])
    assert (failed.code, "bias test fails" in failed.out) == (1, True)
    assert (short.code, "700 operating hours" in short.err) == (2, True)
    assert cli("part75", "--units", "ppm").code == 2


def test_a_data_acquisition_systems_layout(run):
    hours = table(730)
    off, substituted = hours.index.isin(range(50, 60)), hours.index.isin(range(90, 95))
    export = pd.DataFrame(
        {
            "Date": hours.timestamp.dt.strftime("%m/%d/%Y"),
            "Hour": hours.timestamp.dt.hour,
            "Op Time": np.where(off, 0, 0.75),
            "Gross Load (MW)": 100,
            "Fuel Type": "Gas",
            "CEMS NOx (ppm)": hours.cems.mask(off, 0).mask(substituted, 400),
            "Predicted NOx": hours.pems.mask(off, 0),
            "Substituted": np.where(substituted, "Y", ""),
        }
    )
    found = run(export, "--json").json
    assert (found["verdict"], found["n"]) == ("pass", 715)
    assert found["mean_diff"] == pytest.approx((hours.cems - hours.pems)[~off & ~substituted].mean())
    assert "is in ppm, not lb/mmBtu" in run(export, units="lb/mmBtu").err


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda t: t.rename(columns={"pems": "Other"}), "no 'pems' column"),
        (lambda t: t.rename(columns={"cems": "RM"}).assign(Measured=1), "could each be"),
        (lambda t: t.assign(operating="perhaps"), "Write yes or no"),
        (lambda t: t[::24], "a row every 1d"),
        (lambda t: pd.concat([t, t[5:6].assign(pems=1)]), "different values for 2025-01-06 05:00"),
        (lambda t: pd.concat([t, t[5:6].assign(timestamp=START + pd.Timedelta("5.5h"))]), "several rows in the hour"),
    ],
)
def test_bad_hours_are_refused(run, change, words):
    ran = run(change(table()))
    assert (ran.code, words in ran.err) == (2, True), ran.err


def test_columns_can_be_named_and_copies_count_once(run):
    hours = table().rename(columns={"cems": "AI101", "pems": "AY101"})
    ran = run(pd.concat([hours, hours[:50]]), "--cems-column", "ai101", "--pems-column", "AY101", "--json")
    assert (ran.json["verdict"], ran.json["n"]) == ("pass", 720)


def test_several_files_are_one_series_and_each_is_hashed(tmp_path):
    paths = [tmp_path / month / "hours.csv" for month in ("a", "b")]
    for path, part in zip(paths, (table()[:300], table()[300:][::-1]), strict=True):
        path.parent.mkdir()
        part.to_csv(path, index=False)
    test = evaluate_part75(paths, units="ppm")
    assert (test.verdict, list(test.files)) == ("pass", ["a/hours.csv", "b/hours.csv"])
    assert message(test.result, "unsorted_rows").startswith("b/hours.csv")


def test_the_hour_that_comes_twice_needs_a_zone(run):
    hours = table().assign(
        timestamp=pd.date_range("2025-10-20", periods=720, freq="h", tz="America/Chicago").tz_localize(None)
    )
    assert "--timezone" in run(hours).err
    found = run(hours, "--timezone", "America/Chicago", "--json", "--out", "out.csv").json
    assert (found["verdict"], found["data_sets"][0]["measured"]["cems"]["pairs"]) == ("pass", 719)
    assert pd.read_csv("out.csv").timestamp.nunique() == 720


def test_frequent_rows_are_averaged_by_quadrant():
    rows = table(200, level="high").assign(timestamp=pd.date_range(START, periods=200, freq="15min"))
    rows.loc[5, "cems"] = np.nan
    hours = evaluate_part75(rows, units="ppm", limits=SHORT).hours
    expected = rows.groupby(rows.index // 4)[["cems", "pems"]].agg(lambda quarter: quarter.mean(skipna=False))
    assert hours[["cems", "pems"]].to_numpy() == pytest.approx(expected.to_numpy(), nan_ok=True)
    assert set(hours.data_set) == {"high"}


@pytest.fixture(scope="module")
def predicted(unit):
    """Hourly means of the hours in which every minute has a usable value."""
    values = predict(unit.model, unit.later).values
    usable = values.NOx.where(values.status == "uncertified")
    return usable.resample("h").agg(lambda hour: hour.mean(skipna=False)).dropna()


def test_a_model_and_its_data(unit, predicted):
    test = evaluate_part75(
        model=unit.model, data=pd.concat([unit.training[-600:], unit.later]), absent_hours="off", limits=SHORT
    )
    hours = test.hours.loc[predicted.index]
    assert len(hours) > 40
    assert hours.pems.to_numpy() == pytest.approx(predicted.to_numpy())
    assert hours.load.to_numpy() == pytest.approx(unit.later.Steam.resample("h").mean()[hours.index].to_numpy())
    assert (hours.cems - unit.later.NOx.resample("h").mean()).abs().max() < 1e-9
    assert test.hours.index[0] >= unit.later.index[0]
    assert "training_hours_left_out" in codes(test.result)


def test_hours_outside_the_envelope_and_calibrations_do_not_count(unit, predicted):
    spoilt, calibrated = predicted.index[[10, 20]]
    data = unit.later.assign(Mode="run")
    data.loc[spoilt : spoilt + pd.Timedelta("20min"), "Humidity"] = 150
    data.loc[calibrated : calibrated + pd.Timedelta("19min"), ["Mode", "NOx"]] = ["cal", 90]
    settings = load_settings(screening={"analyser_ok": "Mode == run"})
    test = evaluate_part75(None, settings, model=unit.model, data=data, limits=SHORT)
    assert np.isnan(test.hours.pems[spoilt])
    assert test.hours.cems[calibrated] == pytest.approx(data.NOx[calibrated:][20:60].mean())
    assert test.result.availability.valid_hours < test.result.availability.operating_hours


def test_a_model_with_the_cems_hours_in_their_own_file(unit, predicted, cli):
    pd.DataFrame({"cems": predicted[:45] * 1.05, "pems": 1, "fuel": "gas"}).rename_axis("timestamp").to_csv("cems.csv")
    unit.later.drop(columns="NOx").to_parquet("plant.parquet")
    ran = cli(
        "part75",
        "cems.csv",
        "--model",
        unit.model_file,
        "--data",
        "plant.parquet",
        "--limit",
        "operating_hours=40",
        "--json",
    )
    assert (ran.code, ran.json["n"], ran.json["f"]) == (1, 45, pytest.approx(1 / 1.05**2))
    assert ran.json["availability"]["valid_hours"] >= len(predicted)


def test_what_a_model_cannot_be_tested_on(unit):
    for stated, words in (
        ({"data": unit.training[-600:]}, "every hour is earlier"),
        ({"data": unit.later.drop(columns="NOx")}, "no column 'NOx'"),
        ({"data": unit.later, "units": "lb/mmBtu"}, "predicts NOx in ppm"),
        ({"data": unit.later, "columns": {"cems": "Gas"}}, "one of the model's inputs"),
    ):
        with pytest.raises(InputError, match=words):
            evaluate_part75(model=unit.model, **stated)


def test_the_report_has_every_plot_figure_and_hour(run):
    hours = table(84, fuel=["gas"] * 60 + ["<oil> #2"] * 24)
    flags = [word for name in ("a.html", "a.pdf", "a.xlsx") for word in ("--report", name)]
    assert run(hours, "--limit", "operating_hours=60", "--simulated", *flags).code == 0
    page = Path("a.html").read_text("utf-8")
    assert (page.count("<img"), "<oil>" in page) == (8, False)
    text = " ".join(" ".join(page.extract_text() for page in pypdf.PdfReader("a.pdf").pages).split())
    normal = hours[:60]
    for words in (
        "Simulated",
        "Shapiro-Wilk W",
        "AR(1) model",
        "<oil> #2",
        f"{normal.cems.autocorr():.5f}",
        f"{normal.pems.var():.3f}",
    ):
        assert words in text
    assert all(f"{time:%Y-%m-%d %H:%M}" in text for time in hours.timestamp)
    assert openpyxl.load_workbook("a.xlsx")["Hours of the normal data set"]["B4"].value == pytest.approx(
        hours.cems[0], abs=0.005
    )


@pytest.mark.parametrize(
    "hours",
    [table(2), table(30, cems=np.nan), table(30, cems=0, pems=0), table(60).mask(table(60) == table(60).cems[3], -1)],
    ids=["two hours", "no pairs", "zeros", "negative"],
)
def test_an_invalid_evaluation_still_has_a_report(hours):
    from matplotlib.figure import Figure

    document = report.document(evaluate_part75(hours, units="ppm"))
    assert document.opening[0].headline == "INVALID"
    for plot in (block for section in document.sections for block in section.blocks if isinstance(block, Plot)):
        plot.draw(figure := Figure())
        assert figure.axes


def test_logarithms_are_printed_where_they_are_used():
    hours = table()
    hours[["cems", "pems"]] = np.exp(hours[["cems", "pems"]] / 20)
    document = report.document(evaluate_part75(hours, units="ppm", lognormal=True))
    assert float(document.sections[-1].blocks[0].rows[0][3]) == pytest.approx(np.log(hours.cems[0]), abs=1e-4)


def test_pages_say_where_the_hours_beyond_the_longest_test_are():
    test = evaluate_part75(table(2200), units="ppm")
    printed = report.document(test).sections[-1].blocks[0]
    assert (len(printed.rows), "first 2,160 of 2,200" in printed.caption, len(test.hours)) == (1080, True, 2200)
