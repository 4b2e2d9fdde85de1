"""The PS-16 calculation sheet: its stored values, and its formulas as LibreOffice calculates them."""

import json
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import pytest

import pems
from certification import Finding
from certification.ps16 import Options, certify, raa, rata
from pems.compliance.ps16.stack_test import StackTest
from pems.reports.ps16.sheet import workbook
from pems.settings import Settings
from tests.certification.building import LEVELS, OTHER, around, runs_of, steady, three_levels
from tests.reports.sheets.reading import assert_same_values, editable, line, run_cells, stored

CASES = Path(__file__).parents[2] / "cases" / "ps16"
EXPECTED = json.loads((CASES / "expected.json").read_text("utf-8"))
PPM = Options(units="ppm")


def sheet_of(result):
    return workbook(StackTest(result, Settings(), None, {}))


def case(name):
    return pems.certify(CASES / f"{name}.csv", **EXPECTED[name]["options"]).result


def with_run(runs, name, **fields):
    return [replace(run, **fields) if run.run == name else run for run in runs]


def results():
    unrelated = three_levels(**dict.fromkeys(LEVELS, (around(50, 1, OTHER), around(50, 1))))
    mixed = [replace(run, level=LEVELS[n % 3]) for n, run in enumerate(three_levels())]
    barred = with_run(steady(50, 51), "2", unusable=(Finding("run_outside_envelope", "outside."),))
    flat = three_levels(**{level: (around(34 + 6 * n, 0.2), around(40)) for n, level in enumerate(LEVELS)})
    opposed = three_levels(
        **{level: (around(38 + 2 * n, 0.2), around(42 - 2 * n, 0.2)) for n, level in enumerate(LEVELS)}
    )
    low_rate = [replace(run, rm=run.rm / 5000, pems=run.pems / 5000, rm_ppm=run.rm / 6) for run in flat]
    in_rate = [replace(r, rm=r.rm / 1200, pems=r.pems / 1200, rm_ppm=r.rm) for r in three_levels()]
    gas = three_levels(fuel="gas", mid=(around(51), around(50)))
    return {
        **{name: case(name) for name in EXPECTED},
        "fuels": certify(gas + three_levels(30, "no. 2 'oil'", mid=(around(53), around(50))), PPM),
        "one fuel invalid": certify(with_run(gas, "3", rm=None) + three_levels(30, "oil"), PPM),
        "levels interleaved": certify(mixed, Options(units="mg/Nm3", pollutant="NOx", span=200, standard=130)),
        "noise": certify(unrelated, Options(units="ppm", noise_sd=1, overrides={"f_critical": 2})),
        "fixed process": certify(unrelated, Options(units="ppm", process_cannot_vary="one load")),
        "noise refuted": certify(flat, Options(units="ppm", noise_sd=9)),
        "fixed process refuted": certify(flat, Options(units="ppm", process_cannot_vary="one load")),
        "strict": certify(opposed, Options(units="ppm", strict_waivers=True)),
        "waived in ppm": certify(low_rate, Options(units="lb/mmBtu")),
        "floor in a rate": certify(in_rate, Options(units="lb/mmBtu", pollutant="NOx")),
        "ppm limits for a rate": certify(in_rate, Options(units="lb/mmBtu", edition=2009)),
        "under zero": rata(runs_of(around(0.1, 0.3), around(0.4, 0.3)), Options(units="ppm", pollutant="CO")),
        "aborted": rata(steady(50, 51) + steady(None, None, 4, first=20, used=False), PPM),
        "grab samples": rata(steady(50, 51, minutes=2), Options(units="ppm", sampling="grab")),
        "levels alike": certify([replace(run, load=190) for run in three_levels()], PPM),
        "diluent": certify(three_levels(scale=0.015), Options(units="percent", span=25)),
        "reads zero": certify(three_levels(scale=1e-4, mid=(around(0.008), around(0))), Options(units="lb/mmBtu")),
        "no limit": certify(three_levels(scale=0.001), Options(units="lb/mmBtu", edition=2009)),
        "a level missing": certify(three_levels()[:10] + steady(5, 6, 1, first=40), PPM),
        "rata at its limit": rata(steady(50.3, 60.36), PPM),
        "rata with a barred run": rata(barred, PPM),
        "rata overlapping": rata(steady(50, 51, minutes=45), Options(units="lb/h", overrides={"ra_percent": 5})),
        "raa at its limit": raa(steady(19.1, 21.1, 3), PPM),
        "raa of 2009": raa(steady(19, 21, 3), Options(units="ppm", edition=2009)),
        "raa by a site limit": raa(
            steady(19, 21, 3), Options(units="ppm", edition=2009, overrides={"raa_difference": 3})
        ),
        "raa of a rate": raa(runs_of([0.05, 0.06, 0.07], [0.06, 0.07, 0.07]), Options(units="lb/mmBtu")),
        "raa of a diluent": raa(steady(3, 4.2, 3), Options(units="percent")),
        "raa too short": raa(steady(50, 51, 3, minutes=21), PPM),
    }


@pytest.fixture(scope="module")
def sheets():
    return {name: (result, sheet_of(result)) for name, result in results().items()}


def test_stored_values_are_the_programs(sheets):
    for name, (result, content) in sheets.items():
        first = stored(content).worksheets[0]
        verdict = first.cell(first.max_row, 2) if first.title == "Summary" else line(first, "The test")[0]
        assert verdict.value == result.verdict, name
    sheet, expected = (
        stored(sheets["reads-low-needs-bias-factor"][1])["Calculation"],
        EXPECTED["reads-low-needs-bias-factor"],
    )
    for label, key in (("RA =", "ra"), ("Confidence", "cc"), ("F =", "f")):
        wanted = [level[key] for level in expected["result"]["levels"].values()]
        assert [cell.value for cell in line(sheet, label)[:3]] == pytest.approx(wanted, abs=1e-6)
    assert line(sheet, "Bias factor")[0].value == 1.047


def test_results_are_formulas_and_names_are_text():
    sheet = editable(sheet_of(certify(with_run(three_levels(), "1", run="=1+1"), PPM)))["Calculation"]
    for label in ("The test", "RA =", "F =", "Bias factor", "Coefficient of correlation"):
        assert line(sheet, label)[0].data_type == "f"
    assert [cell.data_type for cell in sheet["A"] if cell.value == "=1+1"] == ["s"]


def test_the_command_writes_the_sheet(cli):
    ran = cli("certify", CASES / "passes.csv", "--purpose", "compliance", "--units", "ppm", "--report", "a.xlsx")
    assert ran.code == 0
    assert stored(Path("a.xlsx").read_bytes()).sheetnames == ["Calculation", "Findings", "Files"]


def edits():
    """A result, a run, and the change that a reviewer makes to it."""
    low = case("reads-low-needs-bias-factor")
    spare = next(run.run for run in low.runs if not run.used)
    short = replace(
        steady(50, 51, 1, first=20, used=False)[0], end=steady(50, 51, 1, first=20)[0].start + timedelta(minutes=5)
    )
    return {
        "a value that fails": (case("passes"), "12", {"pems": 190.0}),
        "a run too few": (case("passes"), "5", {"used": False}),
        "a rejected run used": (low, spare, {"used": True}),
        "a value removed": (low, "2", {"rm": None}),
        "an outlier rejected": (rata(steady(50, 51) + steady(50, 150, 1, first=9), PPM), "10", {"used": False}),
        "a short run used": (rata([*steady(50, 51), short], PPM), "21", {"used": True}),
        "into another tier": (raa(steady(21, 24, 3), PPM), "1", {"rm": 17.0}),
    }


def test_libreoffice_agrees_and_follows_a_reviewers_changes(sheets, recalculate):
    books, expected = {name: content for name, (_, content) in sheets.items()}, {}
    for name, (result, run, change) in edits().items():
        books[name] = editable(sheet_of(result))
        cells = dict(zip(("rm", "pems", "used"), run_cells(books[name]["Calculation"], run), strict=True))
        for key, value in change.items():
            cells[key].value = ("yes" if value else "no") if key == "used" else value
        test = {"certification": certify, "rata": rata, "raa": raa}[result.test]
        after = test(with_run(result.runs, run, **change), result.options)
        assert after.verdict != result.verdict or after.levels != result.levels, name
        expected[name] = stored(sheet_of(after))
        del expected[name]["Findings"]
    expected |= {name: stored(content) for name, (_, content) in sheets.items()}
    for name, book in recalculate(books).items():
        try:
            assert_same_values(book, expected[name])
        except AssertionError as error:
            raise AssertionError(name) from error
