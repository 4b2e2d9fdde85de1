import re
import shlex
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from pypdf import PdfReader

import pems
from pems.base.json_values import to_json
from pems.cems import evaluate, write_template
from pems.cems.assessment import as_data
from pems.cems.catalogue import TESTS
from pems.reports.cems import blocks, plots, report as pages
from pems.reports.render.document import Banner, Facts, Heading, Paragraph, Plot, Table
from pems.reports.render.plotting import to_svg

EXAMPLES = [(name, system) for name, test in TESTS.items() for system in (None, *test.variants)]
REFERENCE = Path(__file__).parents[2] / "docs" / "commands.md"


def example(folder, name, system=None, **changes):
    template = write_template(name, folder / "example.csv", system=system)
    return evaluate(name, template.files[0], **template.options | changes)


@pytest.mark.parametrize(("name", "system"), EXAMPLES)
def test_each_example_passes_and_has_a_report(tmp_path, name, system):
    result = example(tmp_path, name, system)
    assert result.verdict == "pass"
    assert "columns_not_read" not in {finding.code for finding in result.findings}
    assert all(item.clause for item in result.criteria)
    assert len(as_data(result)) == 10 + len(result.figures) + len(result.lines) + bool(result.audits)
    sections = {section.title: section.blocks for section in pages.document(result).sections}
    assert all(sections[title] for title in ("Criteria", "Data"))
    assert all(words for _, words in sections["Method and limits"][0].rows) if TESTS[name].equations else True


@pytest.mark.parametrize("name", TESTS)
@settings(max_examples=6)
@given(data=st.data())
def test_a_damaged_example_gets_a_verdict_or_a_clear_error(tmp_path_factory, name, data):
    template = write_template(name, tmp_path_factory.mktemp("damaged") / "example.csv")
    frame = pd.read_csv(template.files[0], dtype=str)
    frame = frame.iloc[data.draw(st.lists(st.integers(0, len(frame) - 1), min_size=1, max_size=len(frame)))]
    frame[data.draw(st.sampled_from(list(frame)))] = data.draw(
        st.sampled_from(["0", "-1", "1e-200", "1e14", "no", "7"])
    )
    frame.to_csv(template.files[0], index=False)
    try:
        result = evaluate(name, template.files[0], **template.options)
    except pems.InputError as error:
        assert error.problems
    else:
        assert (result.verdict == "invalid") == any(finding.severity == "error" for finding in result.findings)
        assert (
            result.verdict.upper() == blocks.summary(result)[-1].headline == pages.document(result).opening[0].headline
        )
        assert f'"verdict": "{result.verdict}"' in to_json(as_data(result))


@pytest.mark.parametrize("name", ["proc2-volume", "proc6-drift", "proc6-beam", "proc6-above-span", "ps18-ra"])
def test_each_kind_of_plot_draws(tmp_path, name):
    (plot,) = plots.plots(example(tmp_path, name))
    assert b"<svg" in to_svg(plot)


def test_the_command_that_a_template_prints_works_and_writes_its_report(cli):
    line = cli("cems", "proc2-report", "--template", "my folder/log.csv", "--json").json["command"]
    ran = cli(*shlex.split(line.replace("\\", "/"))[1:], "--report", "dar.pdf")
    text = " ".join(page.extract_text() for page in PdfReader("dar.pdf").pages)
    assert ran.code == 0
    assert all(
        words in text for words in ("Example Cement", "replaced the lamp", "Relative response audit", "Simulated")
    )


def test_a_template_overwrites_nothing(cli):
    Path("ps11.csv").write_text("mine")
    ran = cli("cems", "proc2-rra", "--template")
    assert (ran.code, Path("ps11.csv").read_text(), Path("proc2-rra.csv").exists()) == (2, "mine", False)


def test_an_override_decides_and_the_report_shows_it(cli):
    write_template("ps11")
    flags = "--standard", 30, "--limit", "correlation=0.9999", "--limit", "drift_days=3", "--facility", "<b>Mill</b>"
    assert "no limit named 'drift_days'" in cli("cems", "ps11", "ps11.csv", *flags).err
    ran = cli("cems", "ps11", "ps11.csv", *flags[:4], *flags[6:], "--report", "report.html")
    page = Path("report.html").read_text("utf-8")
    assert (ran.code, "FAIL" in ran.out) == (1, True)
    assert "The site sets “Least correlation coefficient” to 0.9999 in place of the rule&#39;s 0.85." in page
    assert "&lt;b&gt;Mill" in page
    assert page.count("<figure>") == 2


def test_an_override_with_no_bearing_says_so(tmp_path):
    result = example(tmp_path, "ps18-ra", limits={"drift_percent": 9})
    assert [finding.code for finding in result.findings] == ["limit_not_used"]


def test_faults_in_options_limits_and_file_are_reported_together(cli):
    Path("runs.csv").write_text("response,rm\n1,2\n2,abc\n3,4\n")
    ran = cli("cems", "ps11", "runs.csv", "--model", "cubic", "--limit", "runs=-1", "--json")
    assert (ran.code, ran.json["verdict"], len(ran.json["errors"])) == (2, "invalid", 4)


def test_normalised_hours_are_written_but_never_over_an_input(cli):
    write_template("proc6-above-span", "hours.csv")
    command = "cems", "proc6-above-span", "hours.csv", "--span", 10, "--checks", "above-span-checks.csv", "--out"
    assert cli(*command, "above-span-checks.csv").code == 2
    assert cli(*command, "reported.csv").code == 0
    assert pd.read_csv("reported.csv")["reported"][6] == pytest.approx((21.4 + 18.2) / 2)


def test_a_figure_just_beyond_its_limit_is_not_shown_as_the_limit():
    result = evaluate("ps18-temperature", pd.DataFrame({"reference": [100], "response": [102.80004]}), units="°C")
    assert blocks.criteria_table(result.criteria).rows[0][2].split()[1] == "2.80004"


def test_each_test_is_in_the_command_reference():
    reference = REFERENCE.read_text("utf-8")
    assert not [name for name in TESTS if not re.search(rf"cems {name}(?![\w-])", reference)]


def words_of(document):
    for block in [*document.opening, *(block for section in document.sections for block in section.blocks)]:
        if isinstance(block, Facts | Table):
            yield from (getattr(cell, "text", cell) for row in block.rows for cell in row)
            yield from getattr(block, "header", ())
        else:
            assert isinstance(block, Banner | Heading | Paragraph | Plot)
            yield getattr(block, "text", None) or block.caption


@pytest.mark.parametrize(("name", "system"), EXAMPLES)
def test_a_report_has_no_code_names_and_names_its_monitor_first(tmp_path, name, system):
    overrides = {limit: found.value for limit, found in TESTS[name].limits.declared().items() if found.value < 1e6}
    result = example(tmp_path, name, system, limits=overrides, monitor="Stack 2", make="Acme 9", serial="S77")
    document = pages.document(result)
    assert re.findall(r"\w*[a-z]_\w+", " ".join(words_of(document))) == []
    first = dict(document.opening[1].rows)
    assert [first[key] for key in ("Monitor", "Manufacturer and model", "Serial number")] == [
        "Stack 2",
        "Acme 9",
        "S77",
    ]


def test_the_first_page_of_a_correlation_has_its_equation_and_units(cli):
    rows = "".join(f"{x},{2 * x + 1}\n" for x in range(1, 16))
    Path("runs.csv").write_text(f"PM CEMS Response (mA),RM (mg/acm)\n{rows}")
    assert cli("cems", "ps11", "runs.csv", "--standard", 30, "--monitor", "Kiln 1", "--report", "r.pdf").code == 0
    page = " ".join(PdfReader("r.pdf").pages[0].extract_text().split())
    assert re.search(r"linear: y = 1(\.0+)? \+ 2(\.0+)? x", page)
    assert all(words in page for words in ("Kiln 1", "response (mA)", "Emission limit (mg/acm) 30"))
