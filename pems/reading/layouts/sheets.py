"""Tables that run on from one sheet of a workbook to the next."""

from collections.abc import Mapping

from pems.base import names
from pems.base.errors import InputError
from pems.reading.formats import cells
from pems.reading.formats.grid import Grid
from pems.reading.formats.headers import is_like_data
from pems.reading.formats.table import Table, find_table
from pems.reading.formats.typed import Sheet
from pems.reading.times.stamps import NONE, read_stamps
from pems.reading.times.time_columns import find_time_columns
from pems.settings import DataSettings


def holds_data(grid: Grid, settings: DataSettings) -> bool:
    """Whether a sheet is more than a cover or notes."""
    try:
        table = find_table(grid, settings.header_row)
    except InputError:
        return False
    kinds = list(table.kinds.values())
    return "number" in kinds and (bool(settings.interval) or "time" in kinds or kinds.count("number") > 1)


def continues(earlier: Sheet, sheet: Sheet, settings: DataSettings) -> bool:
    """Whether a sheet has the columns of the one before, at other times. If it has no header, it borrows theirs."""
    if sheet.borrowed_rows:
        return True
    if not holds_data(earlier, settings):
        return False
    before = find_table(earlier, settings.header_row)
    top = next((row for row in sheet.head if any(cell.strip() for cell in row)), [])
    filled = {position for row in sheet.head[:20] for position, cell in enumerate(row) if cell.strip()}
    valued = {position: kind for position, kind in before.kinds.items() if kind != "empty"}
    kinds = [cells.kind(cell) for cell in top]
    if filled <= before.headings.keys() and (
        is_like_data(kinds, valued) or ("time" in kinds and _alike(kinds, valued))
    ):
        sheet.borrow_header(earlier.head[: before.first_row])
    try:
        table = find_table(sheet, settings.header_row)
        same = [*map(names.key, table.headings.values())] == [*map(names.key, before.headings.values())]
        spans = [_span(each, settings) for each in (before, table)] if same or sheet.borrowed_rows else []
    except InputError:
        return bool(sheet.borrowed_rows)  # reading it will say what is wrong
    if len(spans) == 2 and spans[0] and spans[1]:
        follows = spans[0][1] <= spans[1][0] or spans[1][1] <= spans[0][0]
    else:
        follows = bool(sheet.borrowed_rows)
    if follows:
        message = f"it continues the table of {earlier.how['sheet']!r}, and was read with it."
        sheet.remarks.append(("sheet_continues", message))
    else:
        sheet.borrow_header([])
    return follows


def _alike(kinds: list[cells.Kind], columns: Mapping[int, cells.Kind]) -> bool:
    return all(kind in (columns.get(position), "empty", "status") for position, kind in enumerate(kinds))


def _span(table: Table, settings: DataSettings) -> tuple[int, int] | None:
    """The first and last time of the table's first time column, if it has one."""
    for group in find_time_columns(table, settings)[:1]:
        table.load(group)
        wall = read_stamps(table, group, settings).wall
        if len(wall := wall[wall != NONE]):
            return int(wall.min()), int(wall.max())
    return None
