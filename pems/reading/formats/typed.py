"""Files whose cells have types: workbooks, Parquet, and the caller's own DataFrame."""

from collections.abc import Callable, Mapping, Sequence
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from pems.reading.formats import cells
from pems.reading.formats.grid import HEAD_ROWS, Body, Grid, first_rows


def cell_text(value: Any) -> str:
    if isinstance(value, dict) and value.keys() == {"number", "text"}:
        return value["text"] or cell_text(value["number"])
    if value is None or value is pd.NaT or value is pd.NA or value != value:
        return ""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if isinstance(value, datetime):
        # A spreadsheet keeps time as a fraction of a day, a hair off the second that was typed.
        nearest = (value + timedelta(milliseconds=2)).replace(microsecond=0)
        return (nearest if abs(nearest - value) <= timedelta(milliseconds=2) else value).isoformat(" ")
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return value.isoformat() if isinstance(value, date | time) else str(value)


def mixed_column(values: Sequence[Any]) -> pa.ChunkedArray:
    """Numbers if every filled cell is one, else text."""
    if all(
        type(value) in (float, int, bool) or value is None or (isinstance(value, str) and not value) for value in values
    ):
        return pa.chunked_array([pa.array([None if v in ("", None) else float(v) for v in values], pa.float64())])
    texts = [_without_mark(value) if isinstance(value, float) else cell_text(value) for value in values]
    return pa.chunked_array([pa.array([text or None for text in texts], pa.string())])


def _without_mark(number: float) -> str:
    """81.73 as 8173e-2, which reads the same whichever decimal mark the column's text cells use."""
    sign, digits, exponent = Decimal(repr(float(number))).as_tuple()
    if number.is_integer() or not isinstance(exponent, int):
        return cell_text(number)
    return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"


class Sheet(Grid):
    def __init__(self, name: str, path: Path, sheet: str, rows: list[list[Any]], header_row: int | None) -> None:
        head = first_rows(([cell_text(cell) for cell in row] for row in rows), " ".join, header_row)
        super().__init__(name, path, head, {"format": "workbook", "sheet": sheet})
        self._cells, self._title = rows, list[list[str]]()

    def borrow_header(self, rows: list[list[str]], header_row: int | None = None, title_rows: int = 0) -> None:
        """Puts another sheet's header above this one's rows, in place of its title and of any that it has borrowed."""
        self.head[: self.borrowed_rows] = self._cells[: self.borrowed_rows] = self._title
        self._title = self.head[:title_rows]
        self.head[:title_rows] = self._cells[:title_rows] = rows
        self.borrowed_rows, self.title_rows, self.header_row = len(rows), title_rows, header_row

    def filled_rows(self) -> int:
        return sum(any(cell != "" for cell in row) for row in self._cells)

    def load(self, first_row: int, positions: Sequence[int], width: int, marks: Mapping[int, str]) -> Body:
        rows = self._cells[first_row:]
        return Body({p: mixed_column([row[p] if p < len(row) else None for row in rows]) for p in positions})

    def release(self) -> None:
        self._cells = []


class Columns(Grid):
    """Named, typed columns; `fetch` gives one by position."""

    named = True

    def __init__(
        self, name: str, path: Path | None, start: pa.Table, fetch: Callable[[int], pa.ChunkedArray], kind: str
    ) -> None:
        texts = [[cell_text(value) for value in column.to_pylist()] for column in start.columns]
        super().__init__(name, path, [start.column_names, *map(list, zip(*texts, strict=True))], {"format": kind})
        self._fetch = fetch

    def load(self, first_row: int, positions: Sequence[int], width: int, marks: Mapping[int, str]) -> Body:
        return Body({position: _simplest(self._fetch(position)) for position in positions})


def _simplest(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Timestamps, doubles or text: the only types that the rest of the reader knows."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        return _simplest(column.cast(kind.value_type))
    if pa.types.is_timestamp(kind):
        return column
    if pa.types.is_float32(kind) or pa.types.is_decimal(kind):
        # By way of text, so that a stored 81.73 stays 81.73 and not 81.73000336.
        return column.cast(pa.string()).cast(pa.float64())
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind) or pa.types.is_null(kind):
        return column.cast(pa.float64(), safe=False)
    if kind in (pa.string(), pa.large_string()) or pa.types.is_date(kind):
        return column.cast(pa.string())
    return mixed_column(column.to_pylist())


def parquet_grid(name: str, path: Path) -> Columns:
    import pyarrow.parquet

    with pyarrow.parquet.ParquetFile(path) as file:
        schema = file.schema_arrow
        start = pa.Table.from_batches([batch for batch in [next(file.iter_batches(HEAD_ROWS), None)] if batch], schema)
    start = _without_row_numbers(start)

    def fetch(position: int) -> pa.ChunkedArray:
        with pyarrow.parquet.ParquetFile(path) as file:
            return file.read([start.column_names[position]]).column(0)

    return Columns(name, path, start, fetch, "Parquet")


def _without_row_numbers(table: pa.Table) -> pa.Table:
    """pandas saves a filtered table's old row numbers."""
    return table.drop_columns(
        [f.name for f in table.schema if f.name == "__index_level_0__" and pa.types.is_integer(f.type)]
    )


def arrow_grid(table: pa.Table) -> Columns:
    table = _without_row_numbers(table)
    return Columns("the table", None, table.slice(0, HEAD_ROWS), table.column, "Arrow table")


def frame_grid(frame: pd.DataFrame) -> Columns:
    names = [str(name) for name in frame.columns]
    series = [frame.iloc[:, position] for position in range(len(names))]
    if isinstance(frame.index, pd.DatetimeIndex) or cells.is_time_heading(str(frame.index.name)):
        index_name = str(frame.index.name or "timestamp")
        names, series = (
            [f"{index_name} (index)" if index_name in names else index_name, *names],
            [frame.index, *series],
        )

    def as_arrow(values: Any) -> pa.ChunkedArray:
        try:
            array = pa.array(values, from_pandas=True)
        except (pa.ArrowException, OverflowError):
            return mixed_column(list(values))
        return array if isinstance(array, pa.ChunkedArray) else pa.chunked_array([array])

    columns = [as_arrow(values) for values in series]
    start = pa.table([column.slice(0, HEAD_ROWS) for column in columns], names)
    return Columns("the DataFrame", None, start, columns.__getitem__, "DataFrame")
