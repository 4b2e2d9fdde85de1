"""RATAs from ECMPS JSON: a simulated file, EPA's sample, and EPA's other records put into that form."""

import csv
import io
import json
import re
from pathlib import Path

import pypdf
import pytest

import pems
from pems.base.errors import InputError
from pems.compliance.ecmps import check_ecmps, is_ecmps, runs_table
from pems.reports.ecmps.report import workbook
from tests.reports.sheets.reading import assert_same_values, editable, line, run_cells, stored

# d is 2 ± 1 with Sd = 1, so cc = 2.306 / 3 and RA = 2.7687 / 50.
STEPS = (1, -1, 1, -1, 0, 1, -1, 1, -1)
FIGURES = {
    "meanRATAReferenceValue": 50,
    "meanCEMValue": 48,
    "meanDifference": 2,
    "standardDeviationDifference": 1,
    "tValue": 2.306,
    "confidenceCoefficient": 0.769,
    "relativeAccuracy": 5.54,
    "biasAdjustmentFactor": 1.042,
    "averageGrossUnitLoad": 100,
}


def run(number, begin, end, rm, cem, load, status):
    record = {"runNumber": number, "cemValue": cem, "rataReferenceValue": rm, "grossUnitLoad": load}
    for side, time in (("begin", begin), ("end", end)):
        record |= {f"{side}Date": time[:10], f"{side}Hour": int(time[11:13]), f"{side}Minute": int(time[14:16])}
    return record | {"runStatusCode": status}


def level(code="H", **changes):
    runs = [
        run(n + 2, f"2025-05-12 {n + 8:02}:00", f"2025-05-12 {n + 8:02}:20", 50 + s, 48, 100, "RUNUSED")
        for n, s in enumerate(STEPS)
    ]
    runs.append(run(1, "2025-05-12 07:00", "2025-05-12 07:20", 70, 48, 60, "NOTUSED"))
    return {"operatingLevelCode": code, "referenceMethodCode": "7E", **FIGURES, "rataRunData": runs, **changes}


def rata(*levels, number="T1", ra=5.54):
    data = {"relativeAccuracy": ra, "rataSummaryData": list(levels or [level()])}
    return {
        "unitId": "U1",
        "testTypeCode": "RATA",
        "testNumber": number,
        "testResultCode": "PASSED",
        "rataData": [data],
    }


@pytest.fixture
def saved(tmp_path):
    def save(*tests, change=lambda text: text.encode()):
        path = tmp_path / "qa.json"
        path.write_bytes(
            change(json.dumps({"orisCode": 1, "testSummaryData": [{"testTypeCode": "LINE", "rataData": []}, *tests]}))
        )
        return path

    return save


def statuses(check):
    return {
        name: figure.status for name, figure in check.ratas[0].levels[0].figures.items() if figure.status != "agrees"
    }


def test_epas_sample(cli, reference_data):
    ran = cli("ecmps", reference_data / "epa-rata" / "ecmps_qa_sample.json", "--json")
    (test,) = ran.json["ratas"]
    assert (ran.code, ran.json["agrees"], ran.json["findings"], test["facility"]) == (0, True, [], "54")
    assert [run["run"] for run in test["levels"][0]["runs"]] == [str(n) for n in range(1, 11)]
    assert {figure["status"] for figure in test["levels"][0]["figures"].values()} == {"agrees"}
    assert (test["ra"]["reported"], test["ra"]["epa"], test["ra"]["recomputed"]) == (
        2.38,
        2.38,
        pytest.approx(2.38, abs=0.005),
    )


def test_epas_records_agree_but_for_the_known_exceptions(saved, reference_data):
    def rows(name):
        return list(csv.DictReader((reference_data / "epa-rata" / name).read_text("utf-8").splitlines()))

    columns = ("mean_ref", "mean_cem", "mean_diff", "sd_diff", "t_value", "cc", "ra_pct", "baf", "avg_load")
    fields, runs, tests = (
        ("run", "begin", "end", "reference_value", "cem_value", "load", "run_status"),
        rows("runs.csv"),
        [],
    )
    for row in rows("results.csv"):
        own = [run(*(r[key] for key in fields)) for r in runs if r["test_id"] == row["test_id"]]
        figures = {key: row[f"reported_{column}"] for key, column in zip(FIGURES, columns, strict=True)}
        tests.append(
            rata(
                level(referenceMethodCode=row["reference_method"], rataRunData=own, **figures),
                number=row["test_id"],
                ra=None,
            )
        )
    check = check_ecmps(saved(*tests))
    found = {
        status: {r.test_number for r in check.ratas if any(f.status == status for f in r.figures)}
        for status in ("differs", "explained")
    }
    assert found == {"differs": {"R17-L"}, "explained": {"R01-M", "R09-H", "R10-H"}}
    assert any(finding.code == "run_count" and "R17-L" in finding.message for finding in check.findings)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, {}),
        ({"confidenceCoefficient": 0.768}, {"cc": "differs"}),
        ({"confidenceCoefficient": "0.76900"}, {}),
        ({"confidenceCoefficient": 0.8}, {}),
        ({"confidenceCoefficient": 1}, {"cc": "differs"}),
        ({"meanDifference": -2}, {"mean_diff": "differs"}),
        ({"relativeAccuracy": 5.5, "tValue": None}, {"t": "not_reported"}),
        ({"relativeAccuracy": 6}, {"ra": "differs"}),
        ({"biasAdjustmentFactor": 1}, {"bias_factor": "differs"}),
        ({"biasAdjustmentFactor": 1, "referenceMethodCode": "7E,3A"}, {"bias_factor": "differs"}),
        ({"biasAdjustmentFactor": 1, "referenceMethodCode": "3A"}, {"bias_factor": "explained"}),
        ({"biasAdjustmentFactor": 1.111}, {"bias_factor": "differs"}),
    ],
)
def test_each_figure_is_compared_at_the_places_reported(saved, changes, expected):
    check = check_ecmps(saved(rata(level(**changes))))
    assert (statuses(check), check.agrees) == (expected, "differs" not in expected.values())


def test_exit_status(cli, saved):
    assert cli("ecmps", saved(rata())).code == 0
    differs = cli("ecmps", saved(rata(ra=4.54)))
    assert (differs.code, "DIFFERS" in differs.out) == (1, True)
    assert cli("ecmps", saved(rata(level(rataRunData=[])))).code == 1
    assert cli("ecmps", saved(rata(level(**dict.fromkeys(FIGURES)), ra=None))).code == 2


def test_an_aborted_test_is_listed(saved):
    check = check_ecmps(saved(rata(), {"testTypeCode": "RATA", "testNumber": "T2", "testResultCode": "ABORTED"}))
    assert (len(check.ratas), [finding.code for finding in check.findings]) == (2, ["no_runs"])


@pytest.mark.parametrize(
    "change",
    [
        lambda text: re.sub(r'"\w+":', lambda key: key[0].upper(), text).encode(),
        lambda text: text.replace("meanCEMValue", "mean_cem_value").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("LINE", "Línea").encode("cp1252"),
        lambda text: f'{{"items": [{text}]}}'.encode(),
        lambda text: text.replace("2025-05-12", "5/12/2025").encode(),
        lambda text: text.replace("2025-05-12", "2025-05-12T00:00:00.000Z").encode(),
        lambda text: re.sub(r": ([\d.]+)", r': "\1"', text).encode(),
    ],
)
def test_other_spellings_give_the_same_result(saved, change):
    assert check_ecmps(saved(rata())).ratas == check_ecmps(saved(rata(), change=change)).ratas


def test_every_fault_is_named_with_its_place(saved):
    faulty = level(tValue="n/a")
    faulty["rataRunData"][0] |= {"cemValue": None, "beginHour": 24}
    faulty["rataRunData"][1] |= {"runStatusCode": "MAYBE", "endDate": "12.5.2025", "rataReferenceValue": float("nan")}
    with pytest.raises(InputError) as raised:
        check_ecmps(saved(rata(faulty)))
    assert len(raised.value.problems) == 6
    assert "qa.json, RATA T1, level H, run 2: cemValue is missing" in str(raised.value)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "cannot be read as JSON"),
        (b"<QualityAssuranceAndCert/>", "it is XML"),
        (b"[" * 100_000, "cannot be read as JSON"),
        (b'{"testSummaryData": []}', "holds no RATA"),
        (b'{"rataData": 5}', "a list of records"),
        (b'{"rataData": [{"relativeAccuracy": 1e999999}]}', "Give a number"),
        (b'{"rataData": [{"relativeAccuracy": 1, "RelativeAccuracy": 2}]}', "two values"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_files_that_cannot_be_read(saved, content, words):
    with pytest.raises(InputError, match=words):
        check_ecmps(saved(change=lambda _: content))


def test_a_level_can_be_judged_by_ps16(saved):
    path = saved(rata(level("H"), level("L")), rata(number="T2"))
    assert is_ecmps(f"{path}::T2") and not is_ecmps("runs.csv")
    result = pems.rata(runs_table(f"{path}::t1::L"), units="ppm").result
    assert (result.verdict, len(result.runs), result.levels["normal"].ra) == (
        "pass",
        10,
        pytest.approx(5.5373, abs=1e-4),
    )
    for chosen, words in (("", "holds 3 RATA levels"), ("::T1", "holds 2"), ("::T9", "T1::H, T1::L, T2::H")):
        with pytest.raises(InputError, match=words):
            runs_table(f"{path}{chosen}")


def test_reports(cli, saved):
    path = saved(rata(level(confidenceCoefficient=0.7), number="<b>=1+1"))
    assert cli("ecmps", path, "--report", "a.html", "--report", "a.pdf", "--report", "a.xlsx").code == 1
    assert "&lt;b&gt;=1+1" in Path("a.html").read_text("utf-8")
    assert "0.769" in pypdf.PdfReader(io.BytesIO(Path("a.pdf").read_bytes())).pages[0].extract_text()
    sheet = stored(Path("a.xlsx").read_bytes()).worksheets[1]
    assert [cell.value for cell in line(sheet, "Confidence coefficient, compared")[:4]] == [
        0.7,
        pytest.approx(2.306 / 3),
        1,
        "differs",
    ]


def test_libreoffice_agrees_and_follows_a_change(saved, recalculate):
    exempt = level("L", biasAdjustmentFactor=1, referenceMethodCode="3A", tValue=None)
    content = workbook(check_ecmps(saved(rata(level(), exempt, level("M", rataRunData=[])))))
    changed = editable(content)
    run_cells(changed["H T1"], "1")[2].value = "yes"
    books = recalculate({"as given": content, "changed": changed})
    assert_same_values(books["as given"], stored(content))
    assert [cell.value for cell in line(books["changed"]["H T1"], "Mean RM value, compared")[:4]] == [
        50,
        52,
        1,
        "differs",
    ]


@pytest.mark.parametrize(
    ("result", "agrees", "codes"),
    [("PASSED", False, {"result_refuted"}), ("PASSAPS", True, {"rests_on_alternative"}), ("FAILED", True, set())],
)
def test_a_reported_pass_is_held_against_the_runs(tmp_path, result, agrees, codes):
    runs = [own | {"cemValue": 30} for own in level()["rataRunData"]]
    summary = {"operatingLevelCode": "H", "meanRATAReferenceValue": 50, "rataRunData": runs}
    (tmp_path / "qa.json").write_text(json.dumps(rata(summary, ra=41.54) | {"testResultCode": result}))
    check = check_ecmps(tmp_path / "qa.json")
    assert (check.agrees, {finding.code for finding in check.findings}) == (agrees, codes)


def test_levels_at_one_load_and_runs_in_the_future_are_told(tmp_path):
    text = json.dumps(rata(level("L"), level("H")))
    (tmp_path / "qa.json").write_text(text.replace("2025-", "2125-"))
    assert {finding.code for finding in check_ecmps(tmp_path / "qa.json").findings} == {
        "levels_alike",
        "test_in_future",
    }
