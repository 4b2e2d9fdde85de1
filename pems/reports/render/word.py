"""A document as a Word file that people can edit: real styles, headings, lists and tables, and text only as text."""

import io
import re
import zipfile
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import Any

import docx
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH, WD_COLOR_INDEX, WD_TAB_ALIGNMENT
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Inches, Pt, RGBColor

from pems.reports.render.document import (
    SIMULATED,
    Banner,
    Block,
    Cell,
    Document,
    Facts,
    Heading,
    Items,
    Mark,
    Paragraph,
    Plot,
    Steps,
    Table,
    made_with,
)
from pems.reports.render.plotting import WIDTH, to_png

_INK, _SOFT, _RULE, _GREY = "1F2933", "56606B", "CFD4D9", "F1F3F5"
_TONES = {"good": "0A6B3D", "bad": "B3261E", "warn": "8A5A00", "muted": "66707B"}
_WASHES = {"good": "E9F6EE", "bad": "FDECEA", "warn": "FFF5DC"}
# Each style's size, colour, boldness, and the space before and after it, in points.
_STYLES = {
    "Normal": (10.5, _INK, False, 0, 6),
    "Title": (21, _INK, True, 0, 2),
    "Subtitle": (13, _SOFT, False, 0, 10),
    "Heading 1": (14, _INK, True, 16, 6),
    "Heading 2": (11.5, _INK, True, 10, 4),
    "List Bullet": (10.5, _INK, False, 0, 3),
    "List Number": (10.5, _INK, False, 0, 3),
    "Caption": (9, _SOFT, False, 4, 10),
    "Header": (8.5, _SOFT, False, 0, 8),
    "Footer": (8.5, _SOFT, False, 0, 0),
    "Table Text": (9, _INK, False, 2, 2),
    "Small Table Text": (8, _INK, False, 1, 1),
    "Smallest Table Text": (7, _INK, False, 1, 1),
    "After Table": (4, _INK, False, 0, 0),
}
_NOT_IN_XML = re.compile("[^\t\n\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
# A character's width as a share of the type's size, allowing for a wide font that stands in for Calibri.
_USUAL, _FIGURES, _BOLD = 0.56, 0.63, 0.72
# The styles of a table's text, the largest first, each with the margin at either side of a cell, in inches.
_CELL_MARGINS = {"Table Text": 0.08, "Small Table Text": 0.06, "Smallest Table Text": 0.035}
_KEPT_TOGETHER = 8
_BOXES = ("top", "left", "bottom", "right", "insideH", "insideV")
# Word processors drop a zip's comment when they save, so a file that still has it was never edited.
_UNEDITED = b"Written by pems-toolkit"


def to_word(document: Document) -> bytes:
    writer = _Writer(document)
    for block in document.opening:
        writer.add(block)
    for number, section in enumerate((section for section in document.sections if section.blocks), start=1):
        heading = writer.heading(f"{number}. {section.title}", section.clause, level=1)
        heading.paragraph_format.page_break_before = section.new_page or None
        for block in section.blocks:
            writer.add(block)
    buffer = io.BytesIO()
    writer.file.save(buffer)
    with zipfile.ZipFile(buffer, "a") as package:
        package.comment = _UNEDITED
    return buffer.getvalue()


def is_unedited(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as package:
            return package.comment == _UNEDITED
    except (OSError, zipfile.BadZipFile):
        return False


class _Writer:
    def __init__(self, document: Document) -> None:
        self.file: Any = docx.Document()
        self._figures = count(1)
        self._style_ids = {name: self._define(name, *look) for name, look in _STYLES.items()}
        self._lay_out_pages(document)
        about, now = self.file.core_properties, datetime.now(UTC).replace(microsecond=0)
        about.title, about.subject = _clean(document.title)[:255], _clean(document.subtitle)[:255]
        about.author, about.last_modified_by, about.comments = "", "", made_with()
        about.created = about.modified = now
        self._paragraph(document.title, "Title")
        if document.subtitle:
            self._paragraph(document.subtitle, "Subtitle")

    def _define(self, name: str, size: float, colour: str, bold: bool, before: float, after: float) -> str:
        styles = self.file.styles
        if name not in styles:
            styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = styles["Normal"]
        style = styles[name]
        # The template's theme fonts, letter spacing and rules would outweigh what is set here.
        for inherited in style.element.xpath("w:rPr | w:pPr/w:pBdr | w:pPr/w:contextualSpacing | w:pPr/w:tabs"):
            inherited.getparent().remove(inherited)
        style.font.name, style.font.size, style.font.bold = "Calibri", Pt(size), bold
        style.font.color.rgb = RGBColor.from_string(colour)
        spacing = style.paragraph_format
        spacing.space_before, spacing.space_after, spacing.line_spacing = Pt(before), Pt(after), 1.0
        if name == "Footer":
            spacing.tab_stops.add_tab_stop(Inches(WIDTH), WD_TAB_ALIGNMENT.RIGHT)
        return str(style.style_id)

    def _lay_out_pages(self, document: Document) -> None:
        page = self.file.sections[0]
        page.page_width, page.page_height = Inches(8.5), Inches(11)
        page.left_margin = page.right_margin = Inches((8.5 - WIDTH) / 2)
        page.top_margin = page.bottom_margin = Inches(0.9)
        header, footer = page.header.paragraphs[0], page.footer.paragraphs[0]
        _write(header, " · ".join(filter(None, (document.title, document.subtitle))))
        if document.simulated:
            _write(header, Mark(f"\n{SIMULATED}", "warn"))
        _write(footer, f"{made_with()}\tPage ")
        for field, after in (("PAGE", " of "), ("NUMPAGES", "")):
            number = _element("fldSimple", instr=field)
            number.append(footer.add_run("1")._r)
            footer._p.append(number)
            _write(footer, after)

    def _styled(self, paragraph: Any, style: str) -> Any:
        paragraph._p.style = self._style_ids[style]  # by name, each paragraph would search all styles
        return paragraph

    def _paragraph(self, text: Cell, style: str = "Normal") -> Any:
        paragraph = self._styled(self.file.add_paragraph(), style)
        _write(paragraph, text)
        return paragraph

    def heading(self, text: str, clause: str, level: int) -> Any:
        paragraph = self._paragraph(text, f"Heading {level}")
        if clause:
            font = _write(paragraph, f"  {clause}").font
            font.size, font.bold, font.color.rgb = Pt(8.5), False, RGBColor.from_string(_SOFT)
        return paragraph

    def add(self, block: Block) -> None:
        if isinstance(block, Banner):
            self._banner(block)
        elif isinstance(block, Heading):
            self.heading(block.text, block.clause, level=2)
        elif isinstance(block, Paragraph):
            self._paragraph(Mark(block.text, block.tone)).runs[0].bold = None
        elif isinstance(block, Items):
            self._items(block)
        elif isinstance(block, Facts):
            self._facts(block)
        elif isinstance(block, Table):
            self._table(block)
        elif isinstance(block, Steps):
            rows: list[list[Cell]] = [
                [_lines(step.name, step.clause), _lines(step.formula, step.filled), step.result] for step in block.rows
            ]
            self._table(Table(["Step", "Calculation", "Result"], rows, "lwr"))
        else:
            self._plot(block)

    def _banner(self, banner: Banner) -> None:
        cell = self._grid([WIDTH]).add_row().cells[0]
        _shade(cell, _WASHES.get(banner.tone, _GREY))
        paragraph = cell.paragraphs[0]
        paragraph.paragraph_format.space_before = Pt(6)
        _write(paragraph, Mark(f"{banner.headline}   ", banner.tone)).font.size = Pt(15)
        _write(paragraph, banner.text)
        self._paragraph("", "After Table")

    def _items(self, items: Items) -> None:
        paragraphs = [self._paragraph(text, "List Number" if items.numbered else "List Bullet") for text in items.rows]
        if items.numbered:
            # Word would go on counting from the list before.
            lists = self.file.part.numbering_part.element
            usual = lists.num_having_numId(self.file.styles["List Number"].element.pPr.numPr.numId.val)
            own = lists.add_num(usual.abstractNumId.val)
            own.add_lvlOverride(ilvl=0).add_startOverride(1)
            for paragraph in paragraphs:
                paragraph._p.get_or_add_pPr().get_or_add_numPr().get_or_add_numId().val = own.numId

    def _facts(self, facts: Facts) -> None:
        if not facts.rows:
            return
        grid = self._grid([1.8, WIDTH - 1.8])
        for name, value in facts.rows:
            label, content = (self._styled(cell.paragraphs[0], "Table Text") for cell in grid.add_row().cells)
            _write(label, name).font.color.rgb = RGBColor.from_string(_SOFT)
            _write(content, value)
        self._paragraph("", "After Table")

    def _table(self, table: Table) -> None:
        style, widths = _fitted(table)
        grid = self._grid(widths, _BOXES if table.form else ("bottom", "insideH"), _CELL_MARGINS[style])
        short = len(table.rows) <= _KEPT_TOGETHER and sum(len(_text(cell)) for row in table.rows for cell in row) < 450
        for number, values in enumerate([table.header, *table.rows], start=-1):
            row = grid.add_row()
            if sum(len(_text(value)) for value in values) < 1500:
                row._tr.get_or_add_trPr().append(_element("cantSplit"))
            if number < 0:
                row._tr.get_or_add_trPr().append(_element("tblHeader"))
            if table.form:
                row.height = Inches(0.245)
            last = number == len(table.rows) - 1
            kept = bool(table.caption) if last else number < 1 or short
            for cell, value, kind in zip(row.cells, values, table.align, strict=True):
                paragraph = self._styled(cell.paragraphs[0], style)
                run = _write(paragraph, value)
                if kept:
                    paragraph.paragraph_format.keep_with_next = True
                if kind == "r":
                    paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT
                if number < 0:
                    run.bold = True
                    _shade(cell, _GREY)
                elif kind == "c":
                    run.font.name, run.font.size = "Consolas", Pt(7.5)
                if number in table.muted:
                    run.italic, run.font.color.rgb = True, RGBColor.from_string(_TONES["muted"])
        self._paragraph(table.caption, "Caption" if table.caption else "After Table")

    def _grid(self, widths: Sequence[float], rules: Sequence[str] = (), margin: float = 0.08) -> Any:
        grid = self.file.add_table(0, len(widths))
        grid.autofit = False
        for column, width in zip(grid.columns, widths, strict=True):
            column.width = Inches(width)
        layout, margins = grid._tbl.tblPr.find(qn("w:tblLayout")), _element("tblCellMar")
        margins.extend(_element(side, w=str(Inches(margin).twips), type="dxa") for side in ("left", "right"))
        layout.addnext(margins)
        if rules:
            borders = _element("tblBorders")
            borders.extend(_element(side, val="single", sz="4", color=_RULE) for side in rules)
            layout.addprevious(borders)
        return grid

    def _plot(self, plot: Plot) -> None:
        paragraph = self._paragraph("", "Table Text")
        paragraph.paragraph_format.keep_with_next = True
        picture = paragraph.add_run().add_picture(io.BytesIO(to_png(plot)), width=Inches(WIDTH))
        picture._inline.attrib.update(dict.fromkeys(("distL", "distR"), "0"))
        picture._inline.docPr.set("descr", _clean(plot.caption))
        caption = self._paragraph(f"Figure {next(self._figures)}. ", "Caption")
        caption.runs[0].bold = True
        _write(caption, plot.caption)


def _clean(text: str) -> str:
    return _NOT_IN_XML.sub("\N{REPLACEMENT CHARACTER}", text.replace("\r\n", "\n").replace("\r", "\n"))


def _text(cell: Cell) -> str:
    return cell.text if isinstance(cell, Mark) else cell


def _lines(*texts: str) -> str:
    return "\n".join(filter(None, texts))


def _write(paragraph: Any, cell: Cell) -> Any:
    run = paragraph.add_run(_clean(_text(cell)))
    if isinstance(cell, Mark) and cell.tone == "blank":
        run.font.highlight_color = WD_COLOR_INDEX.YELLOW
    elif isinstance(cell, Mark):
        run.bold = True
        if cell.tone in _TONES:
            run.font.color.rgb = RGBColor.from_string(_TONES[cell.tone])
    return run


def _element(name: str, **attributes: str) -> Any:
    return OxmlElement(f"w:{name}", {qn(f"w:{key}"): value for key, value in attributes.items()})


def _shade(cell: Any, colour: str) -> None:
    cell._tc.get_or_add_tcPr().append(_element("shd", val="clear", color="auto", fill=colour))


def _fitted(table: Table) -> tuple[str, list[float]]:
    """The largest type in which no word is broken, and the columns' widths in inches."""
    for style, margin in _CELL_MARGINS.items():
        words, least, wanted = _needed(table, _STYLES[style][0], 2 * margin + 0.01)
        if sum(least) <= WIDTH:
            break
    else:
        least, wanted = words, least
    spare, lacking = WIDTH - sum(least), sum(wanted) - sum(least)
    if spare <= 0:
        return style, [width * WIDTH / sum(least) for width in least]
    if lacking > spare:
        return style, [low + (high - low) * spare / lacking for low, high in zip(least, wanted, strict=True)]
    shares = [4 if kind == "w" else 1 for kind in table.align]
    return style, [high + own * (spare - lacking) / sum(shares) for high, own in zip(wanted, shares, strict=True)]


def _needed(table: Table, points: float, margins: float) -> tuple[list[float], list[float], list[float]]:
    """For each column, the width of its longest word, the least that reads well, and that at which no line wraps."""

    def inches(texts: Iterable[str], character: float, most: float) -> float:
        longest = max((len(text) + 0.45 * sum(map(text.count, "MWmw%")) for text in texts), default=0)
        return min(most, longest * character * points / 72 + margins)

    unbroken, least, wanted = [], [], []
    for heading, kind, *cells in zip(table.header, table.align, *table.rows, strict=True):
        lines = [line for cell in cells for line in _text(cell).split("\n")]
        whole = inches(lines, _USUAL if kind in "wc" else _FIGURES, {"w": WIDTH, "c": 4.6}.get(kind, 0.36 * WIDTH))
        bold = [heading, *(cell.text for cell in cells if isinstance(cell, Mark))]
        words = max(
            inches((word for line in texts for word in line.split(" ")), character, 1.5)
            for texts, character in ((bold, _BOLD), (lines, _FIGURES))
        )
        unbroken.append(words)
        least.append(max(words, whole if kind in "rc" or whole < 1.4 else 1.1))
        wanted.append(max(least[-1], whole, inches([heading], _FIGURES, 1.3)))
    return unbroken, least, wanted
