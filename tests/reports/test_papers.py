"""The papers for the agency. The boiler is simulated."""

import csv
import html
import re
from copy import deepcopy
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest

import pems
from pems.monitoring.sensors.alert_test import AlertTest
from pems.plant_db.times import host_clock
from pems.reports.papers import paper as assembly
from pems.reports.papers.runs_sheet import write_runs_sheet
from pems.reports.ps16.design import development_period
from pems.reports.render.pages import to_html
from pems.runtime.upkeep import Upkeep
from pems.settings import updated

BOILER, TURBINE = {}, {"limits": {"NOx": {"value": 60, "subpart": "KKKK"}}}
OF_63_8 = [f"63.8(d)(2)({n})" for n in ("i", "ii", "iii", "iv", "v", "vi")]
PAPERS = [
    ("protocol", {}, [f"PS-16 8.2.{n}" for n in (1, 3, 4, 5, 6, 7)]),
    ("design", {}, [f"PS-16 6.1.{n}" for n in range(1, 10)]),
    ("qa-plan", {}, ["60.4345(e)", *(f"PS-16 9.{n}" for n in range(5)), *OF_63_8]),
    ("monitoring-plan", BOILER, [f"60.49b(c)({n})" for n in (1, 2, 3)]),
    ("monitoring-plan", TURBINE, [f"60.4355(a)({n})" for n in range(1, 7)]),
    ("petition", {}, [*(f"75.48(a)({n})" for n in range(1, 12)), *(f"75.4{n}" for n in range(1, 7))]),
]
NUMBERS = {"stack_diameter_inches": 100, "heat_input_capacity": 240, "max_load": 200, "maximum": 90, "oris_code": 9}
NUMBERS |= {"unit_id": "1", "system_id": "P01", "load": "Steam", "parameters": ["Gas"], "value": 60}


@pytest.fixture(autouse=True)
def blank_plots(monkeypatch):
    monkeypatch.setattr("pems.reports.render.pages.to_svg", lambda plot: b"<svg/>")


@pytest.fixture(scope="module")
def write(unit):
    def written(kind, tables=(), **given):
        return pems.document(kind, updated(unit.settings, dict(tables)), **{"model": unit.model} | given)

    return written


def text_of(paper):
    return " ".join(html.unescape(re.sub("<[^>]+>", " ", to_html(assembly.document(paper)).decode())).split())


def states(paper):
    return {own.clause: own.state for own in reversed(paper.requirements)}


@pytest.fixture(scope="module", params=PAPERS, ids=lambda own: own[0])
def draft(write, request):
    return *request.param, write(*request.param[:2])


def test_every_blank_is_listed_and_is_filled_by_the_setting_that_it_names(write, draft):
    kind, tables, _, draft = draft
    text, stated = text_of(draft), deepcopy(tables)
    assert text.index("DRAFT") < text.index("requirements, and where each is met") < text.index("Blanks to fill in")
    for number, blank in enumerate(draft.blanks):
        *path, key = blank.key.replace("NAME", "NOx").split(".")
        assert re.sub(r"sensors\.\w+", "sensors.NAME", blank.key) in text
        table = stated
        for part in path:
            table = table.setdefault(part, {})
        table[key] = NUMBERS.get(key, f"<b>said {number}</b>")
    filled = write(kind, stated)
    text = text_of(filled)
    assert draft.blanks and not filled.blanks and "[State" not in text and "to fill in" not in text
    said = (n for n, blank in enumerate(draft.blanks) if blank.key.rpartition(".")[2] not in NUMBERS)
    assert all(f"<b>said {number}</b>" in text for number in said)
    assert (
        filled.complete
        == ("DRAFT" not in text)
        == (kind != "petition" and (kind, tables) != ("monitoring-plan", BOILER))
    )


def test_each_clause_of_the_rule_has_its_section(draft):
    _, _, clauses, paper = draft
    sections = assembly.document(paper).sections
    assert all(section.blocks for section in sections)  # an empty one would shift the numbers
    for clause in clauses:
        met = next(own for own in paper.requirements if clause in own.clause.split(", "))
        assert clause.removeprefix("PS-16 ") in sections[met.section - 1].clause


def test_the_protocol_follows_the_rule_and_the_sites_limits(write):
    stated = {"certification": {"max_load": 200}, "papers": {"stack_diameter_inches": 100}}
    text = text_of(write("protocol", stated))
    low, mid, high = map(float, re.search(r"Hold Steam at (\S+) ± \S+ (\S+) ± \S+ (\S+) ±", text).groups())
    assert low <= 100 < mid < 160 <= high
    for said in ("27 runs", "21 minutes", "at most 3.438", "16.7, 50.0, 83.3", "15.7, 47.2, 78.7", "Runs 19 to 27"):
        assert said in text
    assert re.search("above 100 ppm 10 % .* 10 to 100 ppm 20 % .* below 10 ppm a mean difference of 2 ppm", text)
    excess = text_of(write("protocol", {"certification": {"purpose": "excess", "limits": {"ra_percent": 7}}}))
    assert "9 runs, 3 at each" in excess and "F-test" not in excess and "Site limit 7 %" in excess


@pytest.mark.parametrize("name", ["runs.csv", "runs.xlsx"])
def test_certify_reads_the_runs_sheet_back(write, unit, tmp_path, name):
    write_runs_sheet(write("protocol").runs_sheet, path := tmp_path / name)
    book = openpyxl.load_workbook(path) if name.endswith("xlsx") else None
    rows = [list(row) for row in book.active.values] if book else list(csv.reader(path.read_text().splitlines()))
    for row, run in zip(rows[1:], unit.runs.itertuples(), strict=True):
        assert row[1] == run.level
        filled = {"Date": run.start.date(), "Start": run.start.time(), "End": run.end.time(), "RM NOx (ppm)": run.rm}
        for heading, value in (filled | {"Load": run.load}).items():
            row[rows[0].index(heading)] = value
    if book:
        for cells, row in zip(book.active.rows, rows, strict=True):
            for cell, value in zip(cells, row, strict=True):
                cell.value = value
        book.save(path)
    else:
        path.write_text("\n".join(",".join(map(str, row)) for row in rows))
    test = pems.certify(path, unit.settings, model=unit.model, data=unit.test_day)
    assert test.result.levels == unit.certificate.result.levels
    assert not [own.message for own in test.findings if own.severity != "note"]


def test_a_sheet_has_each_fuel_and_each_output_that_ps_16_can_judge(unit, tmp_path):
    rows = unit.training.iloc[::15].assign(Fuel=lambda rows: np.where(rows.index.day % 2, "natural gas", "oil"))
    derived = {"source": "NOx", "diluent": "O2"}
    outputs = {"Rate": {"units": "lb/mmBtu", "fuel": "Fuel"}, "Corrected": {"reference_o2": 3}}
    outputs["Mass"] = {"units": "lb/h", "fuel": "Fuel", "heat_input": "Gas"}
    tables = {
        "targets": {"O2": {"units": "percent"}},
        "derived": {name: derived | own for name, own in outputs.items()},
    }
    stated = updated(unit.settings, tables | {"envelope": {"conditions": {"Fuel": []}}, "model": {"dynamics": False}})
    model = pems.train(rows, stated)
    paper = pems.document("protocol", stated, model=model)
    assert "papers.permit_accuracy" in {blank.key for blank in paper.blanks} and "Runs 46 to 54" in text_of(paper)
    write_runs_sheet(paper.runs_sheet, tmp_path / "runs.csv")
    sheet = pd.read_csv(tmp_path / "runs.csv")
    assert sheet.value_counts(["Fuel", "Level"]).tolist() == [9] * 6
    sheet, runs = sheet[sheet["Fuel"] == "oil"].reset_index(drop=True), unit.runs
    sheet = sheet.assign(Date=runs["start"].dt.date, Start=runs["start"].dt.time, End=runs["end"].dt.time)
    values = {"NOx": 40, "O2": 3, "Rate": 0.05, "Corrected": 41}
    sheet[[heading for heading in sheet if heading.startswith("RM")]] = list(values.values())
    sheet.to_csv(tmp_path / "runs.csv", index=False)
    test = pems.certify(tmp_path / "runs.csv", stated, model=model, data=unit.test_day.assign(Fuel="oil"))
    assert {name: own.result.runs[0].rm for name, own in test.outputs.items()} == values


def test_the_command_lists_the_blanks_and_never_overwrites_a_filled_sheet(cli):
    Path("unit.toml").write_text('[site]\nfacility = "A & B <Co>"\n[targets.NOx]\nunits = "ppm"\n')
    command = ("document", "protocol", "--config", "unit.toml", "--out", "p.docx")
    ran = cli(*command, "--out", "p.pdf")
    assert ran.code == 0 and all(said in ran.out for said in ("papers.test_date", "targets.NOx.span", "p-runs.csv"))
    assert docx.Document("p.docx").paragraphs[1].text == "A & B <Co>" and Path("p.pdf").read_bytes()[:4] == b"%PDF"
    Path("p-runs.csv").write_text("a day's runs")
    assert cli(*command, "--json").json["written"] == ["p.docx"] and Path("p-runs.csv").read_text() == "a day's runs"
    cli(*command, "--out", "p-runs.csv")
    assert [path.read_text() for path in Path().glob("p-runs.*.csv")] == ["a day's runs"]


@pytest.mark.parametrize(
    ("words", "settings", "said"),
    [
        ("protocl --out p.pdf", "", "Did you mean 'protocol'"),
        ("protocol", "", "--out protocol.docx"),
        ("protocol --out p.json", "", "must end in"),
        ("protocol --out p.pdf", "", "targets.NAME.units"),
        ("design --out p.pdf", "", "--model"),
        ("design --out p.pdf --into q.json", "", "--into is for ecmps-emissions"),
        ("design --out p.pdf --model M", "[papers.sensors.Gaz]\nlocation = 'x'", "Did you mean 'Gas'"),
        ("monitoring-plan --out p.pdf --model M", "[model]\nunit_kind = 'engine'", "model.unit_kind"),
        ("ecmps-qa --out q.json", "[ecmps]\noris_code = 1\nunit_id = 1", "ecmps.system_id"),
        ("ecmps-qa --out q.json", "[ecmps]\noris_code = 1\nunit_id = 1\nsystem_id = 100", "qa.history"),
    ],
)
def test_what_is_missing_is_named(cli, unit, words, settings, said):
    Path("unit.toml").write_text(settings)
    ran = cli("document", *(unit.model_file if w == "M" else w for w in words.split()), "--config", "unit.toml")
    assert ran.code == 2 and said in ran.err and [path.name for path in Path().iterdir()] == ["unit.toml"]


def test_only_this_models_certificate_is_claimed_and_no_secret_is_printed(write, unit):
    tables = {"service": {"webhook": "https://hooks.example/SECRET"}, "data": {"aliases": {"Gas": "B1.FT-101.PV"}}}
    text = text_of(write("qa-plan", tables, certificates=unit.certificate))
    assert "Certified under PS-16 from" in text and "QUALITY-ASSURED" not in text  # no audit is known
    assert "B1.FT-101.PV" in text and "to a webhook" in text and "SECRET" not in text
    with pytest.raises(pems.InputError, match="another model"):
        write("qa-plan", certificates=replace(unit.certificate, model_sha256="0" * 64))


def test_a_replaced_model_does_not_borrow_the_standing_of_its_successor(write, unit, tmp_path):
    stated = updated(unit.settings, tables := {"qa": {"history": tmp_path / "qa.json"}})
    pems.record_certificate(unit.certificate, stated)
    assert "QUALITY-ASSURED As of 2025-03-20" in text_of(write("qa-plan", tables, on="2025-03-20"))
    successor = pems.retune(unit.model, unit.later.loc["2025-03-18"])
    runs = unit.runs.assign(**{end: unit.runs[end] + timedelta(days=7) for end in ("start", "end")})
    test = pems.certify(runs.assign(rm=1.001 * runs["rm"]), stated, model=successor, data=unit.test_day.shift(7, "D"))
    text = text_of(write("qa-plan", tables, on="2025-03-30"))
    assert test.verdict == "pass" and "no longer the one that is certified" in text and "QUALITY-ASSURED" not in text
    assert "a new certification test" in text_of(write("protocol", tables, model=None))
    assert "then retuned on data to 2025-03-18" in development_period(successor)[1]


def test_a_design_with_no_passed_alert_test_does_not_claim_to_find_defects(write, monkeypatch):
    untested = AlertTest("invalid", None, "development", ())
    monkeypatch.setattr("pems.reports.papers.design.alert_test_of", lambda model: untested)
    assert states(write("design"))["PS-16 6.1.8"] == "not_shown"


def test_a_boiler_plan_claims_neither_a_rate_nor_a_size_that_it_lacks(write):
    paper = write("monitoring-plan", BOILER | {"papers": {"heat_input_capacity": 251}})
    assert states(paper)["60.48b(g)"] == "not_met"
    assert [own.clause for own in paper.findings] == ["60.48b(g)", "60.49b(c)(1)"]


def paired_hours(count, *, low_by=0.0, lost_every=None):
    random = np.random.default_rng(1)
    cems = 40 + 8 * random.standard_normal(count)
    hours = pd.DataFrame({"cems": cems, "pems": 0.5 + 0.99 * cems - low_by + 0.3 * random.standard_normal(count)})
    if lost_every:
        hours.loc[hours.index % lost_every == 1, "pems"] = np.nan
    return hours.assign(load=150.0, timestamp=pd.date_range("2024-01-01", periods=count, freq="h"))


@pytest.mark.parametrize(
    ("hours", "evaluation", "precision", "reliability"),
    [
        (None, None, "not_shown", "not_shown"),
        (paired_hours(500), None, "not_shown", "not_shown"),
        (paired_hours(720), None, "shown", "not_shown"),
        (paired_hours(720), {"limits": {"correlation": 0.5}}, "not_shown", "not_shown"),
        (paired_hours(720, low_by=2), None, "not_met", "not_shown"),
        (paired_hours(8760, lost_every=21), {"test_until": "2024-02-01"}, "shown", "shown"),
        (paired_hours(8760, lost_every=19), {"test_until": "2024-02-01"}, "shown", "not_met"),
    ],
)
def test_a_petition_claims_only_what_the_hours_show(write, hours, evaluation, precision, reliability):
    found = states(write("petition", {"papers": {"cems": "Stated"}}, model=None, hours=hours, evaluation=evaluation))
    assert (found["75.41"], found["75.42, 75.48(a)(5)"]) == (precision, reliability)
    assert found["75.43, 75.48(a)(6)"] == found["75.44, 75.48(a)(7)"] == found["75.45"] == "not_shown"


def test_hours_from_before_the_models_training_ended_show_no_precision(write):
    paper = write("petition", {"papers": {"cems": "Stated"}}, hours=paired_hours(720))
    assert states(paper)["75.41"] == "not_shown" and "paired hours begin earlier" in str(paper.findings)


@pytest.mark.parametrize("live", [True, False])
def test_the_daily_routine_is_shown_only_by_a_service_that_kept_it(write, unit, open_service, db, monkeypatch, live):
    tables = {"substitution": {"NOx": {"load": "Steam", "max_load": 200, "maximum": 90}}}
    day, now = unit.later.loc["2025-03-19"].iloc[::10], [datetime(2025, 3, 19, 0, 1) if live else datetime(2025, 4, 9)]
    monkeypatch.setattr(host_clock, "now", lambda: int(now[0].timestamp() * 1e6))
    with open_service(service={"interval": "10min"}, **tables) as service:
        upkeep = Upkeep(service)
        for number in range(3):
            upkeep.check_known_answers()
            now[0] += timedelta(days=live)
            service.record_table(day.shift(number, "D").drop(day.index[60:72] if number == 0 else []))
            if live or number == 2:
                service.settle()
    assert states(write("petition", tables, model=None, db=db))["75.45"] == "not_shown"  # under a week
    monkeypatch.setattr("pems.reports.papers.petition._FEWEST_DAYS", 3)
    paper = write("petition", tables, model=None, db=db)
    found = states(paper)
    assert found["75.44, 75.48(a)(7)"] == found["75.45"] == ("shown" if live else "not_shown")
    assert (found["75.46"], found["75.42, 75.48(a)(5)"]) == ("shown", "not_shown")
    assert f"Passed on the day itself on {3 * live} days" in text_of(paper)
    if live:  # and then it is down for two days
        now[0] += timedelta(days=2)
        with open_service(service={"interval": "10min"}, **tables) as service:
            Upkeep(service).check_known_answers()
            now[0] += timedelta(days=1)
            service.record_table(day.shift(5, "D"))
            service.settle()
        paper = write("petition", tables, model=None, db=db)
        assert states(paper)["75.44, 75.48(a)(7)"] == states(paper)["75.45"] == "not_shown"
        assert "Of the last 6 operating days, 2 had no record" in str(paper.findings)
