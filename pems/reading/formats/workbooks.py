"""Which sheets of a workbook to read."""

from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path

from pems.base import names
from pems.base.errors import InputError, count, did_you_mean, some
from pems.reading.formats import cells
from pems.reading.formats.grid import Grid
from pems.reading.formats.typed import Sheet
from pems.settings import DataSettings

# Whether a sheet carries on the table of the sheet before it.
Continues = Callable[[Sheet, Sheet], bool]


def open_sheets(
    name: str, path: Path, settings: DataSettings, suits: Callable[[Grid], bool], continues: Continues | None
) -> list[Grid]:
    """The chosen sheets, or else the one table that `suits`, each with the sheets that continue it."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    @cache
    def sheet(title: str) -> Sheet:
        rows = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
        return Sheet(f"{name}::{title}" if len(titles) > 1 else name, path, title, rows, settings.header_row)

    def title_of(choice: str) -> str:
        if title := names.find(choice, titles):
            return title
        if choice.isdecimal() and 1 <= int(choice) <= len(titles):
            return titles[int(choice) - 1]
        raise InputError(f"{name} has no sheet {choice!r}. {did_you_mean(choice, titles)}")

    def with_headless(title: str) -> list[Sheet]:
        """A sheet that has a header of its own is read only if it is chosen too."""
        run = [sheet(title)]
        for later in map(sheet, shown[shown.index(title) + 1 :] if continues and title in shown else ()):
            if not (later.head and continues and continues(run[-1], later) and later.borrowed_rows):
                break
            run.append(later)
        return run

    try:
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        titles = book.sheet_names
        worksheets = [about for about in book.sheets_metadata if about.typ == SheetTypeEnum.WorkSheet]
        shown = [about.name for about in worksheets if about.visible == SheetVisibleEnum.Visible]
        if settings.sheet and "*" not in settings.sheet:
            return list(dict.fromkeys(grid for choice in settings.sheet for grid in with_headless(title_of(choice))))
        filled = [grid for about in worksheets if (grid := sheet(about.name)).head]
    except CalamineError as error:
        raise InputError(f"{name} could not be read as a workbook: {error}. Save it again as xlsx.") from None
    runs: list[list[Sheet]] = []
    for grid in (grid for grid in filled if grid.how["sheet"] in shown):
        if runs and continues and continues(runs[-1][-1], grid):
            runs[-1].append(grid)
        else:
            runs.append([grid])
    if not runs:
        raise InputError(f"{name} is empty.")
    tables = [run for run in runs if suits(run[0])] or runs
    if len(tables) > 1 and not settings.sheet:
        options = f"Name one with --sheet or as '{name}::SHEET', or join them all with --sheet '*'"
        raise InputError(
            f"{name} has several sheets that could be meant: {some([run[0].how['sheet'] for run in tables], 12)}. "
            f"{options if continues else f'Name one as {name}::SHEET'}."
        )
    read: list[Grid] = [grid for run in tables for grid in run]
    _note_unread(read[0], [grid for grid in filled if grid not in read])
    return read


def _note_unread(first: Grid, others: Sequence[Sheet]) -> None:
    """Covers and notes go without a word, but not a sheet with rows of numbers."""
    for sheet in others:
        if sum(any(cells.kind(cell) == "number" for cell in row) for row in sheet.head) > 1:
            title, rows = sheet.how["sheet"], count(sheet.filled_rows(), "row")
            message = f"the sheet {title!r} ({rows}) holds numbers, and was not read. To read it, name it with --sheet."
            first.doubts.append(("sheet_not_read", message))
