"""The certification report, as HTML and as PDF."""

import html
import json
import re
from pathlib import Path

import pandas as pd
import pytest
from pypdf import PdfReader

import pems
from pems.reports.ps16 import report as stack_test
from pems.reports.render.document import Steps
from tests.compliance.qa.making import runs_table

CASES = Path(__file__).parents[1] / "cases" / "ps16"
EXPECTED = json.loads((CASES / "expected.json").read_text())
HOSTILE = '<script>alert("x")</script> #panic("x") $x^2$ *bold* {{ 7*7 }} @label'


def text_of(test, path):
    pems.write_report(test, path)
    if path.suffix == ".pdf":
        text = " ".join(page.extract_text() for page in PdfReader(path).pages)
    else:
        text = html.unescape(re.sub(r"(?s)<style>.*?</style>|<[^>]*>", " ", path.read_text("utf-8")))
    return " ".join(text.split())


def case(name):
    return pems.certify(CASES / f"{name}.csv", **EXPECTED[name]["options"])


@pytest.mark.parametrize("name", EXPECTED)
def test_each_filled_in_calculation_gives_the_result_beside_it(name):
    blocks = [block for section in stack_test.document(case(name)).sections for block in section.blocks]
    checked = 0
    for step in (step for block in blocks if isinstance(block, Steps) for step in block.rows):
        sum_ = step.filled.split(" (with")[0].translate(str.maketrans("−×[]", "-*()", ",")).replace("²", "**2")
        if re.fullmatch(r"[-+*/()√\d. e]+", sum_):
            value = eval(re.sub(r"√(\d+)", r"√(\1)", sum_).replace("√", "sqrt"), {"sqrt": lambda x: x**0.5})
            shown = step.result.split()[0].replace("−", "-").replace(",", "")
            assert value == pytest.approx(float(shown), rel=2e-3, abs=0.006), step
            checked += 1
    assert checked >= 3 * 7 + 1


@pytest.mark.parametrize("suffix", [".html", ".pdf"])
def test_users_text_stays_text_and_rejected_runs_stay_in(tmp_path, suffix):
    runs = runs_table("certification", "2025-05-05").assign(used="yes", note="")
    runs.loc[4, ["used", "rm", "note"]] = ["no", 987.65, HOSTILE]
    settings = pems.load_settings(site={"facility": HOSTILE}, certification={"limits": {"ra_mid_percent": 15}})
    text = text_of(pems.certify(runs, settings, purpose="excess", units="ppm"), tmp_path / f"r{suffix}")
    assert HOSTILE in text and "987.65" in text and "ra_mid_percent" in text
    assert text.index("PASS") < text.index("Results")


def test_a_verdict_that_rests_on_a_waiver_says_so_first(tmp_path):
    text = text_of(case("correlation-waived-autocorrelated"), tmp_path / "r.html")
    assert text.index("rests on a waiver") < text.index("Facility") and "level means removed" in text


def test_no_part_of_an_invalid_test_reads_as_a_pass(tmp_path):
    test = pems.certify(pd.read_csv(CASES / "passes.csv")[:-2], purpose="compliance", units="ppm")
    text = text_of(test, tmp_path / "r.html")
    assert "INVALID" in text and not re.search(r"\bpass\b(?! nor)", text)


def test_a_figure_just_over_its_limit_does_not_print_as_the_limit(tmp_path):
    runs = runs_table("raa", "2025-05-05").assign(rm=200.0, pems=220.002)
    assert "10.001 %" in text_of(pems.raa(runs, units="ppm"), tmp_path / "r.html")


def test_with_a_model_it_has_the_design_and_needs_no_other_file(unit, tmp_path):
    test = pems.certify(unit.runs, unit.settings, model=unit.model, data=unit.test_day)
    text, page = text_of(test, tmp_path / "r.html"), (tmp_path / "r.html").read_text("utf-8")
    for part in ("Simulated data", "6.1.4", "6.1.5", "Operating envelope", "Alert test", unit.model.sha256):
        assert part in text
    assert page.count("<img") >= 4 and set(re.findall(r'(?:src|href)="(data:|.)', page)) == {"data:", "#"}
