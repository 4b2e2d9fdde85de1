"""Reports as workbooks, read back with another library."""

import io
from datetime import datetime

import openpyxl
import pytest

from pems.reports.render.document import Banner, Document, Facts, Plot, Section, Table, mark
from pems.reports.render.workbook import tables_workbook


def opened(*sections, opening=(), simulated=False):
    return openpyxl.load_workbook(
        io.BytesIO(tables_workbook(Document("Report", "Unit 1", opening, sections, simulated)))
    )


def values(sheet):
    return [cell.value for row in sheet.iter_rows() for cell in row if cell.value is not None]


def test_figures_become_numbers_and_times_become_dates():
    rows = [
        ["2025-03-01 07:30", "−1,234.50", "12.5\N{NO-BREAK SPACE}%", "007", mark("pass")],
        ["–", "–", "007", "12", "x"],
    ]
    sheet = opened(Section("Periods", [Table(["Start", "Size", "Share", "Tag", "Status"], rows, "lrrll")]))["Periods"]
    assert [cell.value for cell in sheet[4]] == [datetime(2025, 3, 1, 7, 30), -1234.5, 12.5, "007", "pass"]
    assert [cell.value for cell in sheet[5]] == ["–", "–", "007", "12", "x"]
    assert sheet["B4"].number_format == "#,##0.00"


@pytest.mark.parametrize(
    "text", ["=1+1", "{=SUM(A1)}", "+A1", "@x", "https://example.com", "<r><t>&</r>", "Öl & <gas>"]
)
def test_text_stays_text(text):
    book = opened(
        Section("Notes", [Table([text], [[text]], "r", text)]),
        opening=[Banner("PASS", text, "good"), Facts([(text, text)])],
    )
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row if str(cell.value).strip() == text]
    assert len(cells) == 6
    assert {(cell.data_type, cell.hyperlink) for cell in cells} == {("s", None)}


def test_sheet_names_follow_excels_rules():
    titles = ["a/b: [c]?", "History", "x" * 40, "X" * 40, "'", "Summary"]
    book = opened(*(Section(title, [Facts([("a", "b")])]) for title in titles), Section("Plots", [Plot(print, "")]))
    assert book.sheetnames == ["Summary", "a b c", "History 2", "x" * 31, "X" * 29 + " 2", "Sheet", "Summary 2"]


def test_text_too_long_for_a_cell_says_that_it_was_cut():
    assert values(opened(opening=[Facts([("Note", "y" * 40_000)])])["Summary"])[-1].endswith("a cell holds no more)")


def test_every_sheet_says_when_data_are_simulated():
    book = opened(Section("One", [Facts([("a", "b")])]), simulated=True)
    assert all("Simulated" in sheet["A2"].value for sheet in book)
