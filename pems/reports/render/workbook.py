"""Writing xlsx files. Text is always written as text, so nothing that a user typed can become a formula."""

import io
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import xlsxwriter

from pems.base.errors import InputError
from pems.base.figures import NONE
from pems.reports.render.document import (
    SIMULATED,
    Banner,
    Block,
    Cell,
    Document,
    Facts,
    Heading,
    Mark,
    Paragraph,
    Steps,
    Table,
)

MOST_ROWS = 1_048_576
_LONGEST_TEXT = 32_767
_LONGEST_NAME = 31
_WIDEST = 70
STYLES: dict[str, dict[str, Any]] = {
    "plain": {},
    "title": {"bold": True, "font_size": 15},
    "heading": {"bold": True, "font_size": 12},
    "header": {"bold": True, "bg_color": "#F1F3F5", "bottom": 1, "text_wrap": True, "valign": "bottom"},
    "input": {"font_color": "#0B4FA8", "bg_color": "#FFFBE6"},
    "bold": {"bold": True},
    "wrap": {"text_wrap": True},
    "right": {"align": "right"},
    "indent": {"align": "left", "indent": 1},
    "left": {"align": "left"},
    "good": {"bold": True, "font_color": "#0A6B3D"},
    "bad": {"bold": True, "font_color": "#B3261E"},
    "warn": {"bold": True, "font_color": "#8A5A00"},
    "muted": {"font_color": "#66707B"},
    "blank": {"bg_color": "#FFF3A3"},
}
_FIGURE = re.compile(r"(?P<number>[−-]?(?:0|[1-9][\d,]{0,18})(?:\.(?P<places>\d+))?)(?P<percent>\s%)?")
_TIME = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d(:\d\d)?")


@dataclass(frozen=True)
class Formula:
    """`value` is stored beside the formula, for viewers that do not calculate."""

    text: str
    value: float | str | None


Value = Formula | Mark | datetime | float | str | None


class Book:
    def __init__(self, title: str, *, dated: bool = True) -> None:
        """A book that is not `dated` has the same bytes whenever it is written."""
        self._buffer = io.BytesIO()
        self._book = xlsxwriter.Workbook(self._buffer, {"in_memory": True})
        self._book.set_properties({"title": title} | ({} if dated else {"created": datetime(2000, 1, 1)}))
        self._formats: dict[tuple[tuple[str, ...], str], Any] = {}
        self._names = {"history"}  # Excel keeps this one for itself

    def sheet(self, name: str) -> "Sheet":
        """The name is changed as little as Excel's rules demand."""
        plain = " ".join(re.sub(r"[\[\]:*?/\\'\"\x00-\x1f]|[^\x00-\uffff]", " ", name).split()) or "Sheet"
        name, number = plain[:_LONGEST_NAME].strip(), 1
        while name.casefold() in self._names:
            number += 1
            name = f"{plain[: _LONGEST_NAME - len(str(number)) - 1]} {number}"
        self._names.add(name.casefold())
        return Sheet(self, self._book.add_worksheet(name))

    def format(self, styles: Sequence[str], number: str = "") -> Any:
        key = (tuple(styles), number)
        if key not in self._formats:
            stated = {name: value for style in styles for name, value in STYLES[style].items()}
            self._formats[key] = self._book.add_format({"valign": "top", "num_format": number or "General", **stated})
        return self._formats[key]

    def overlay(self, style: str) -> Any:
        """A style for conditional formatting."""
        return self._book.add_format(STYLES[style])

    def to_bytes(self) -> bytes:
        self._book.close()
        return self._buffer.getvalue()


class Sheet:
    """Rows and columns count from 0. `page` is XlsxWriter's own worksheet."""

    def __init__(self, book: Book, page: Any) -> None:
        self.book, self.page, self.name = book, page, str(page.name)
        page.hide_gridlines(2)
        page.set_landscape()
        page.fit_to_pages(1, 0)

    def write(self, row: int, column: int, value: Value, *styles: str, number: str = "") -> None:
        """`styles` are keys of STYLES, and `number` is an Excel number format."""
        if row >= MOST_ROWS:
            raise InputError(f"A sheet holds {MOST_ROWS:,} rows, and {self.name!r} needs more. Give a shorter period.")
        if isinstance(value, Mark):
            styles, value = (*styles, value.tone), value.text
        if isinstance(value, datetime):
            number = number or "yyyy-mm-dd hh:mm" + ":ss" * bool(value.second)
            self.page.write_datetime(
                row, column, value.replace(tzinfo=None), self.book.format(("left", *styles), number)
            )
            return
        look = self.book.format(styles, number)
        if isinstance(value, Formula):
            self.page.write_formula(row, column, f"={value.text}", look, _stored(value.value))
        elif isinstance(value, str) and value:
            self.page.write_string(row, column, _fitted(value), look)
        elif isinstance(value, int | float) and math.isfinite(value):
            self.page.write_number(row, column, value, look)
        else:
            self.page.write_blank(row, column, None, look)

    def write_row(self, row: int, values: Iterable[Value], *styles: str) -> None:
        for column, value in enumerate(values):
            self.write(row, column, value, *styles)

    def paragraph(self, row: int, text: str, widths: Sequence[float], *styles: str, first: int = 0) -> None:
        """Text that wraps across the columns from `first` on, which have these widths."""
        if len(widths) - first > 1:
            self.page.merge_range(row, first, row, len(widths) - 1, "", self.book.format(styles))
        self.write(row, first, text, "wrap", *styles)
        # Spreadsheets do not fit a row's height to merged cells.
        lines = sum(math.ceil(max(len(line), 1) / sum(widths[first:])) for line in text.split("\n"))
        self.page.set_row(row, min(15 * lines, 409))

    def set_widths(self, widths: Iterable[float]) -> None:
        for column, width in enumerate(widths):
            self.page.set_column(column, column, width)


def _stored(value: float | str | None) -> float | str:
    return NONE if value is None or (isinstance(value, float) and not math.isfinite(value)) else value


def _fitted(text: str) -> str:
    text, cut = text.encode("utf-8", "replace").decode(), "… (cut: a cell holds no more)"
    if text.startswith("<r>") and text.endswith("</r>"):
        text += " "  # XlsxWriter would take it for its own rich-text markup
    return text if len(text) <= _LONGEST_TEXT else text[: _LONGEST_TEXT - len(cut)] + cut


def tables_workbook(document: Document) -> bytes:
    """A report as a workbook: a sheet for its opening and one for each section, without the plots.

    Figures in right-aligned columns become numbers, and columns of times become dates.
    """
    book = Book(document.title)
    add_blocks(
        book, "Summary", document.title, [Paragraph(document.subtitle, "muted"), *document.opening], document.simulated
    )
    for section in document.sections:
        add_blocks(
            book, section.title, f"{section.title}  {section.clause}".strip(), section.blocks, document.simulated
        )
    return book.to_bytes()


def add_blocks(book: Book, name: str, title: str, blocks: Iterable[Block], simulated: bool = False) -> None:
    """A sheet of a report's blocks, unless they are all plots."""
    shown = [
        _as_table(block) for block in blocks if isinstance(block, Banner | Heading | Paragraph | Facts | Table | Steps)
    ]
    if not shown:
        return
    sheet, widths, row = book.sheet(name), _widths([block for block in shown if isinstance(block, Table)]), 2
    sheet.set_widths(widths)
    sheet.write(0, 0, title, "title")
    sheet.write(1, 0, SIMULATED if simulated else None, "warn")
    for block in shown:
        if isinstance(block, Table):
            row = _write_table(sheet, row, block, widths)
        elif isinstance(block, Banner):
            sheet.write(row, 0, Mark(block.headline, block.tone), "title")
            sheet.paragraph(row := row + 1, block.text, widths)
        elif isinstance(block, Heading):
            sheet.write(row, 0, f"{block.text}  {block.clause}".strip(), "heading")
            row -= 1
        elif isinstance(block, Paragraph):
            sheet.paragraph(row, block.text, widths, block.tone)
        row += 2


def _as_table(block: Block) -> Block:
    if isinstance(block, Facts):
        return Table(["", ""], block.rows, "lw")
    if isinstance(block, Steps):
        rows = [[step.name, step.clause, step.formula, step.filled, step.result] for step in block.rows]
        return Table(["Step", "Clause", "Formula", "With the numbers", "Result"], rows, "llwwr")
    return block


def _text(cell: Cell) -> str:
    return cell.text if isinstance(cell, Mark) else cell


def _widths(tables: Sequence[Table]) -> list[float]:
    widths = [12.0] * max((len(table.align) for table in tables), default=1)
    for table in tables:
        for column, heading in enumerate(table.header):
            longest = max((len(_text(row[column])) for row in table.rows), default=0)
            widths[column] = max(widths[column], min(max(longest, min(len(heading), 18)) + 2, _WIDEST))
    widths[-1] += max(0, 80 - sum(widths))
    return widths


def _write_table(sheet: Sheet, row: int, table: Table, widths: Sequence[float]) -> int:
    """Gives the last row written."""
    sides = [
        ["right"] if kind == "r" else ["wrap", "indent"] if before == "r" else ["wrap"]
        for before, kind in zip(f" {table.align}", table.align, strict=False)
    ]
    if any(table.header):
        for column, heading in enumerate(table.header):
            sheet.write(row, column, heading, "header", *sides[column])
        row += 1
    for column, kind in enumerate(table.align):
        texts = [_text(cells[column]) for cells in table.rows]
        timed = all(text in ("", NONE) or _TIME.fullmatch(text) for text in texts)
        for number, cells in enumerate(table.rows):
            value, shape = _typed(cells[column], kind == "r", timed)
            muted = ["muted"] if number in table.muted else []
            sheet.write(row + number, column, value, *sides[column], *muted, number=shape)
    row += len(table.rows)
    if table.caption:
        sheet.paragraph(row, table.caption, widths, "muted")
    return row if table.caption else row - 1


def _typed(cell: Cell, numeric: bool, timed: bool) -> tuple[Value, str]:
    if isinstance(cell, Mark):
        return cell, ""
    if timed and _TIME.fullmatch(cell):
        try:
            return datetime.fromisoformat(cell), ""
        except ValueError:
            return cell, ""
    if numeric and (match := _FIGURE.fullmatch(cell)):
        places = "." + "0" * len(match["places"]) if match["places"] else ""
        shape = ("#,##0" if "," in cell else "0") + places + ('" %"' if match["percent"] else "")
        return float(match["number"].replace("−", "-").replace(",", "")), shape
    return cell, ""
