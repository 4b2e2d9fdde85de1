"""Reading calculation sheets back."""

import io

import openpyxl
import pytest


def stored(content):
    return openpyxl.load_workbook(io.BytesIO(content), data_only=True)


def editable(content):
    return openpyxl.load_workbook(io.BytesIO(content))


def line(sheet, label):
    """The cells, from the third column on, of the last row whose label begins so."""
    return [row for row in sheet.iter_rows() if str(row[0].value).startswith(label)][-1][2:]


def run_cells(sheet, run):
    """A run's RM value, monitor value and used mark."""
    return next(row for row in sheet.iter_rows() if row[0].value == run)[4:7]


def assert_same_values(found, expected):
    for sheet in expected:
        for cell in (cell for row in sheet.iter_rows() for cell in row):
            value, other = (v if v != "" else None for v in (cell.value, found[sheet.title][cell.coordinate].value))
            wanted = pytest.approx(value, rel=1e-8, abs=1e-9) if isinstance(value, float | int) else value
            assert other == wanted, f"{sheet.title}!{cell.coordinate}: {sheet.cell(cell.row, 1).value}"
