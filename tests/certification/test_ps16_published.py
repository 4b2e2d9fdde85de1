"""PS-16 against figures from elsewhere: the worked cases, the printed tables and EPA's own RATA records."""

import csv
import json
from dataclasses import asdict
from datetime import datetime
from pathlib import Path

import pytest

from certification.ps16 import Options, Run, certify
from certification.ps16.statistical_tests import bias_test
from certification.statistics import critical_f, differences, relative_accuracy, t_value

CASES = Path(__file__).parent.parent / "cases" / "ps16"
EXPECTED = json.loads((CASES / "expected.json").read_text("utf-8"))
# Table 16-1, from 2 to 28 runs.
PRINTED_T = (
    *(12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262, 2.228, 2.201, 2.179, 2.160, 2.145),
    *(2.131, 2.120, 2.110, 2.101, 2.093, 2.086, 2.080, 2.074, 2.069, 2.064, 2.060, 2.056, 2.052),
)
# The diagonal of Table 16-2, by degrees of freedom, but for its misprint at 9.
PRINTED_F = {
    1: 161.4,
    2: 19.00,
    3: 9.277,
    4: 6.388,
    5: 5.050,
    6: 4.284,
    7: 3.787,
    8: 3.438,
    10: 2.978,
    11: 2.817,
    12: 2.687,
}


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def assert_holds(found, expected, where):
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert_holds(found[key], value, f"{where}.{key}")
    else:
        assert found == (pytest.approx(expected, abs=1e-6) if isinstance(expected, float) else expected), where


@pytest.mark.parametrize("name", EXPECTED)
def test_worked_case(name):
    runs = [
        Run(
            run=row["run"],
            level=row["level"],
            start=datetime.fromisoformat(row["start"]),
            end=datetime.fromisoformat(row["end"]),
            rm=float(row["rm"]),
            pems=float(row["pems"]),
            used=row.get("used", "yes") == "yes",
        )
        for row in rows(CASES / f"{name}.csv")
    ]
    result = certify(runs, Options(**EXPECTED[name]["options"]))
    assert_holds(asdict(result), EXPECTED[name]["result"], name)
    assert result.levels.keys() == EXPECTED[name]["result"]["levels"].keys()
    assert len(result.runs) == len(runs)


def test_every_case_file_has_its_expected_result():
    assert {path.stem for path in CASES.glob("*.csv")} == EXPECTED.keys()


def test_table_16_1():
    assert tuple(t_value(n) for n in range(2, 29)) == PRINTED_T


def test_table_16_2():
    assert {freedom: critical_f(freedom + 1) for freedom in PRINTED_F} == pytest.approx(PRINTED_F, rel=4e-4)


def test_the_misprint_for_ten_runs_is_not_followed():
    """The table has 3.197, with two digits transposed."""
    assert critical_f(10) == pytest.approx(3.179, abs=5e-4)


@pytest.fixture(scope="module")
def epa_levels(reference_data):
    runs = rows(reference_data / "epa-rata" / "runs.csv")
    levels = []
    for level in rows(reference_data / "epa-rata" / "results.csv"):
        # R17-L marks eight runs as used, but reports from all nine.
        own = [r for r in runs if r["test_id"] == level["test_id"] and (r["used"] == "1" or r["test_id"] == "R17-L")]
        levels.append((level, differences(*([float(r[key]) for r in own] for key in ("reference_value", "cem_value")))))
    assert len(levels) == 20
    return levels


def as_printed(text):
    """EPA's records pad figures of three places to five with zeros."""
    places = max(3, len(text.partition(".")[2].rstrip("0")))
    return pytest.approx(float(text), abs=0.5001 * 10**-places)


@pytest.mark.parametrize(("source", "count"), [("reported", 20), ("epa", 19)])
def test_statistics_of_epa_records(epa_levels, source, count):
    compared = [(level, d) for level, d in epa_levels if level[f"{source}_ra_pct"]]
    assert len(compared) == count
    for level, d in compared:
        ours = {
            "mean_cem": d.mean_pems,
            "mean_ref": d.mean_rm,
            "mean_diff": d.mean_diff,
            "sd_diff": d.sd_diff,
            "t_value": d.t,
            "cc": d.cc,
        }
        assert ours == {key: as_printed(level[f"{source}_{key}"]) for key in ours}, level["test_id"]
        ra = relative_accuracy(d, d.mean_rm)
        assert ra == pytest.approx(float(level[f"{source}_ra_pct"]), abs=0.005), level["test_id"]


def test_bias_factors_of_epa_records(epa_levels):
    """Part 75 has no bias test for CO2 or mercury, and lets a low emitter cap its factor at 1.111."""
    capped = set()
    for level, d in epa_levels:
        if level["system_type_inferred"] not in ("CO2", "HG") and bias_test(d).factor != float(level["reported_baf"]):
            assert bias_test(d).factor > float(level["reported_baf"]) == 1.111
            capped.add(level["test_id"])
    assert capped == {"R01-M", "R09-H", "R10-H"}
