"""Tables in memory, whichever library made them, and writing them as CSV or Parquet."""

import csv
import io
import re
from concurrent.futures import ThreadPoolExecutor
from itertools import repeat
from pathlib import Path
from typing import Any, Protocol, TypeAlias, TypeGuard

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pems.base import progress
from pems.base.files import PathLike, check_output, replacing

TABLE_SUFFIXES = (".csv", ".parquet")
_BLOCK, _THREADS = 50_000, 4
# A spreadsheet would run a cell that begins so. Some trim blanks first, and some take the full-width signs.
_FORMULA = re.compile(r"[\t\r]|[\s\x00-\x1f\u200b\ufeff]*[-=+@\uff0d\uff1d\uff0b\uff20]")


class ArrowTable(Protocol):
    """A table that offers Arrow's stream interface, as those of Polars, PyArrow and DuckDB do."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


TableLike: TypeAlias = pd.DataFrame | ArrowTable


def is_table(item: object) -> TypeGuard[TableLike]:
    """Whether this is a table in memory (or a lazy Polars one), and not a path or a list of them."""
    has_columns = hasattr(type(item), "columns")  # a single column offers a stream too
    streams = hasattr(item, "__arrow_c_stream__") and (has_columns or isinstance(item, pa.RecordBatchReader))
    return isinstance(item, pd.DataFrame) or streams or hasattr(type(item), "collect_schema")


def as_arrow(table: Any) -> pa.Table:
    """Any table but pandas' own as a PyArrow table."""
    table = table.collect() if hasattr(table, "collect") else table
    # Polars' stream has views of text, for which PyArrow has few functions.
    table = table.to_arrow() if hasattr(table, "to_arrow") else pa.table(table)
    for position, field in enumerate(table.schema):
        # Older releases of PyArrow cannot give Polars' categories to pandas.
        if pa.types.is_dictionary(field.type) and pa.types.is_unsigned_integer(field.type.index_type):
            signed = pa.dictionary(pa.int64(), field.type.value_type, field.type.ordered)
            table = table.set_column(position, field.name, table.column(position).cast(signed))
    return table


def as_frame(table: TableLike) -> pd.DataFrame:
    return table if isinstance(table, pd.DataFrame) else as_arrow(table).to_pandas()


def as_text(text: str) -> str:
    return f"'{text}" if _FORMULA.match(text) else text


def write_table(table: TableLike, path: PathLike) -> None:
    """Write a table so that a crash leaves any earlier file whole.

    Args:
        table: A pandas, Polars or Arrow table. A named index becomes the first column.
        path: The file to write. Its ending, .csv or .parquet, chooses the format.
    """
    check_output(path, TABLE_SUFFIXES)
    progress.report(f"Writing {path}")
    frame = as_frame(table)
    frame = frame.reset_index(drop=frame.index.name is None or frame.index.name in frame.columns)
    with replacing(path) as scratch:
        if Path(path).suffix.lower() == ".parquet":
            words = {name: "str" for name, kind in frame.dtypes.items() if isinstance(kind, pd.CategoricalDtype)}
            frame.astype(words).mask(frame.isna()).to_parquet(scratch, index=False)
        else:
            _write_csv(frame, scratch)


def _write_csv(table: pd.DataFrame, path: Path) -> None:
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow([as_text(str(name)) for name in table.columns])
    blocks = [table.iloc[start : start + _BLOCK] for start in range(0, len(table), _BLOCK)]
    fractions = [own.dtype.kind == "M" and _has_fractions(pd.DatetimeIndex(own)) for _, own in table.items()]
    with path.open("wb") as file, ThreadPoolExecutor(_THREADS) as pool:
        file.write(header.getvalue().encode())
        # A few at a time, so that a slow disk does not fill the memory.
        for first in range(0, len(blocks), _THREADS):
            file.writelines(pool.map(_lines, blocks[first : first + _THREADS], repeat(fractions)))


def _lines(block: pd.DataFrame, fractions: list[bool]) -> pa.Buffer:
    cells = [_cells(block.iloc[:, position], own) for position, own in enumerate(fractions)]
    lines = pc.binary_join_element_wise(*cells, ",", null_handling="replace")
    lines = pc.binary_join_element_wise(lines, "", "\n")
    return lines.buffers()[2][: np.frombuffer(lines.buffers()[1], np.int32)[len(lines)]]


def _cells(column: pd.Series, fractions: bool) -> pa.Array:
    if pd.api.types.is_datetime64_any_dtype(column):
        return iso_times(pd.DatetimeIndex(column), fractions=fractions)
    if pd.api.types.is_numeric_dtype(column):
        return pa.array(column.to_numpy(), from_pandas=True).cast(pa.string())
    codes, values = pd.factorize(column)
    texts = [as_text(str(value)) for value in values]
    quoted = ['"' + text.replace('"', '""') + '"' if any(c in text for c in ',"\r\n') else text for text in texts]
    return pa.array([*quoted, ""], pa.string()).take(np.where(codes < 0, len(quoted), codes))


def _has_fractions(times: pd.DatetimeIndex) -> bool:
    return bool((times.as_unit("us").asi8[~times.isna()] % 10**6).any())


def iso_times(times: pd.DatetimeIndex, *, fractions: bool = False) -> pa.Array:
    """ISO 8601, with the offset if the times have a zone, and with `fractions` if asked or if any has one."""
    wall = times.tz_localize(None).as_unit("us")
    unit = "us" if fractions or _has_fractions(wall) else "s"
    texts = pc.binary_replace_slice(pa.array(wall.as_unit(unit)).cast(pa.string()), 10, 11, "T")
    if times.tz is None:
        return texts
    codes, offsets = pd.factorize((wall.asi8 - times.as_unit("us").asi8) // 60_000_000)
    suffixes = [f"{'-' if m < 0 else '+'}{abs(m) // 60:02}:{abs(m) % 60:02}" for m in offsets.tolist()]
    return pc.binary_join_element_wise(texts, pa.array(suffixes, pa.string()).take(codes), "")
