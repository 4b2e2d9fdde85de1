"""Tables that run on from one sheet of a workbook to the next."""

from collections.abc import Mapping
from itertools import takewhile

import numpy as np
import pyarrow as pa

from pems.base import names
from pems.base.errors import InputError
from pems.reading.formats import cells
from pems.reading.formats.grid import Grid
from pems.reading.formats.headers import is_like_data
from pems.reading.formats.table import Table, find_table
from pems.reading.formats.typed import Sheet
from pems.reading.layouts.long import long_layouts
from pems.reading.times.stamps import read_stamps
from pems.reading.times.time_columns import find_time_columns
from pems.reading.times.wall_clock import NONE
from pems.reading.values.numbers import parse_numbers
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
    titles = len(list(takewhile(_is_title, sheet.head)))
    top = next(iter(sheet.head[titles:]), [])
    filled = {position for position, cell in enumerate(top) if cell.strip()}
    valued = {position: kind for position, kind in before.kinds.items() if kind != "empty"}
    kinds = [cells.kind(cell) for cell in top]
    # A sheet of other tags at the same times fits these columns too, but then its times do not follow on.
    if filled <= before.headings.keys() and _alike(kinds, valued) and {"time", "number"} & {*kinds}:
        titled = any(cell.strip() for row in sheet.head[:titles] for cell in row)
        if not titled or "time" in kinds or _count_runs_on(before, top):
            sheet.borrow_header(earlier.head[: before.first_row], before.header_row + 1, titles)
    if follows := _follows(before, sheet, settings):
        message = f"it continues the table of {earlier.how['sheet']!r}, and was read with it."
        sheet.remarks.append(("sheet_continues", message))
    else:
        sheet.borrow_header([])
    return follows


def _is_title(row: list[str]) -> bool:
    """Or a blank row."""
    return [cells.kind(cell) for cell in row if cell.strip()] in ([], ["text"])


def _count_runs_on(before: Table, top: list[str]) -> bool:
    """With no times, only a column that counts the rows can show that a sheet under a title of its own follows on."""
    numbers = [position for position, kind in before.kinds.items() if kind == "number" and position < len(top)]
    for position, column in before.grid.load(before.first_row, numbers, before.width, {}).columns.items():
        counts = np.r_[parse_numbers(column), parse_numbers(pa.chunked_array([[top[position]]]))]
        steps = np.diff(counts[~np.isnan(counts)])
        if len(steps) > 1 and steps[0] > 0 and np.allclose(steps[[1, -1]], steps[0]) and not np.isnan(counts[-1]):
            return True
    return False


def _follows(before: Table, sheet: Sheet, settings: DataSettings) -> bool:
    headless = bool(sheet.borrowed_rows)
    try:
        table = find_table(sheet, settings.header_row)
    except InputError:
        return headless
    if _header(table) != _header(before):
        return False
    try:
        if long_layouts(before, find_time_columns(find_table(before.grid, settings.header_row), settings), settings):
            return True  # each row names its tag, so times may well come again
        first, second = _span(before, settings), _span(table, settings)
    except InputError:
        return True  # reading it will say what is wrong
    return first[1] <= second[0] or second[1] <= first[0] if first and second else headless


def _header(table: Table) -> list[str]:
    return [names.key(cell) for cell in table.grid.head[table.header_row] if cell.strip()]


def _alike(kinds: list[cells.Kind], columns: Mapping[int, cells.Kind]) -> bool:
    fitting = all(kind in (columns.get(position), "empty", "status") for position, kind in enumerate(kinds))
    return is_like_data(kinds, columns) or (fitting and ("time" in kinds or kinds.count("number") > 1))


def _span(table: Table, settings: DataSettings) -> tuple[int, int] | None:
    """The middle half of the times in the table's first time column, if it has one."""
    for group in find_time_columns(table, settings)[:1]:
        table.load(group)
        wall = read_stamps(table, group, settings).wall
        if len(wall := wall[wall != NONE]):
            # Not the outermost, which a footer's date or a midnight on the old date would be.
            low, high = np.sort(wall)[[len(wall) // 4, -1 - len(wall) // 4]]
            return int(low), int(high)
    return None
