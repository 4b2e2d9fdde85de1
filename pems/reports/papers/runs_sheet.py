"""The blank runs sheet of a protocol, with the headings that `certify` reads."""

import csv
import io
from itertools import product
from pathlib import Path

from certification.ps16.accuracy import criterion
from certification.ps16.runs import LEVELS
from pems.base.files import PathLike, check_output, write_keeping
from pems.base.table_files import as_text
from pems.reports.papers.common import tiers
from pems.reports.papers.dossier import Dossier
from pems.reports.papers.levels import Levels
from pems.reports.render.document import Table

SHEET_SUFFIXES = (".csv", ".xlsx")


def fuels_to_test(dossier: Dossier) -> list[str]:
    """8.2.6: the fuels, where there are several and each needs a test of its own."""
    if not dossier.model or dossier.settings.certification.fuels_trained:
        return []
    manifest = dossier.model.manifest
    named = {own.derivation.fuel for own in manifest.derived.values()}
    for name, values in manifest.envelope.conditions.items():
        if len(values) > 1 and (name in named or dossier.role_of(name) == "fuel" or "fuel" in name.lower()):
            return sorted(values, key=lambda fuel: -values[fuel])
    return []


def _quantity(dossier: Dossier, name: str) -> str:
    own, derived = dossier.outputs[name], dossier.model and name in dossier.model.manifest.derived
    return f"{name if derived or not own.pollutant else own.pollutant} ({own.units})"


def runs_sheet(dossier: Dossier, levels: Levels, fuels: list[str], runs: int) -> Table:
    # An output that PS-16 has no limit for would make the test of the others invalid.
    judged = [name for name, own in dossier.outputs.items() if any(tiers(own, criterion))] or dossier.outputs
    # The model gives the PEMS's values, and a page has no room for those of several outputs.
    systems = ("RM",) if dossier.model and len(judged) > 1 else ("RM", "PEMS")
    values = [f"{system} {_quantity(dossier, name)}" for system in systems for name in judged]
    key = "Load" if levels.is_load or not levels.key else levels.key
    header = ["Run", "Level", *["Fuel"] * bool(fuels), "Date", "Start", "End", key, *values, "Used", "Note"]
    rows = [
        [str(number), level, *[fuel] * bool(fuels), *[""] * (4 + len(values)), "yes", ""]
        for number, (fuel, level, _) in enumerate(product(fuels or [""], LEVELS, range(runs)), start=1)
    ]
    caption = (
        "Write each date like 2025-05-12, and each time like 07:30, on the PEMS's clock. The PEMS's values need "
        "not be written if they will be taken from its record. Further runs go on the empty lines; to reject a run, "
        "write no under Used, and the reason under Note."
    )
    spare = [[""] * len(header)] * int(dossier.rule.limits.rejected_runs)
    return Table(header, [*rows, *spare], "ll" + "l" * bool(fuels) + "w" * (4 + len(values)) + "lw", caption, form=True)


def write_runs_sheet(sheet: Table, path: PathLike) -> Path | None:
    """Another file at `path` may hold a test's runs, so it is first copied beside it, and the copy returned."""
    check_output(path, SHEET_SUFFIXES)
    rows = [[str(cell) for cell in row] for row in (sheet.header, *sheet.rows) if any(row)]
    return write_keeping(path, _as_csv(rows) if Path(path).suffix.lower() == ".csv" else _as_workbook(rows))


def _as_csv(rows: list[list[str]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(map(as_text, row) for row in rows)
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")


def _as_workbook(rows: list[list[str]]) -> bytes:
    from pems.reports.render.workbook import Book

    book = Book("Runs sheet", dated=False)
    sheet = book.sheet("Runs")
    sheet.set_widths([30 if heading == "Note" else max(11, len(heading) + 2) for heading in rows[0]])
    sheet.write_row(0, rows[0], "header")
    formats = {"Date": "yyyy-mm-dd", "Start": "hh:mm", "End": "hh:mm"}
    for number, row in enumerate(rows[1:], start=1):
        for column, (heading, text) in enumerate(zip(rows[0], row, strict=True)):
            value = number if column == 0 else text
            sheet.write(number, column, value, "left" if text else "input", number=formats.get(heading, ""))
    sheet.page.hide_gridlines(0)
    sheet.page.freeze_panes(1, 0)
    return book.to_bytes()
