"""Text files: their encoding, their separator, and their cells."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from pems import progress
from pems.errors import InputError
from pems.reading.grid import HEAD_ROWS, MOST_BYTES, MOST_ROWS, Body, Grid
from pems.settings import DataSettings

Opener = Callable[[], IO[bytes]]

_BLOCK = 4 * 2**20
# In this order where they fit equally well, since a comma may also be a decimal mark.
_SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma"}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1251", "cp1253", "cp932", "gb18030", "cp949", "big5", "cp1256", "cp1252"]


def detect_encoding(opener: Opener) -> str:
    with opener() as file:
        start = file.read(4096)
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if start[1::2].count(0) > len(start) / 4 > start[::2].count(0):
        return "utf-16-le"
    if start[::2].count(0) > len(start) / 4 > start[1::2].count(0):
        return "utf-16-be"
    decoder = codecs.getincrementaldecoder("utf-8")()
    with opener() as file:
        for block in _blocks(file):
            try:
                if not block.isascii() or decoder.getstate()[0]:
                    decoder.decode(block)
            except UnicodeDecodeError:
                return _code_page(block)
    return "utf-8"


def _blocks(file: IO[bytes]) -> Iterator[bytes]:
    for number, block in enumerate(iter(lambda: file.read(_BLOCK), b"")):
        if number * _BLOCK > MOST_BYTES:
            raise OSError(f"it holds more than {MOST_BYTES / 2**30:.0f} GB of text; split it by time")
        yield block


def _code_page(block: bytes) -> str:
    """Western text has its accents one or two at a time; too little of it for statistics to tell more."""
    if not re.search(rb"[\x80-\xff]{4}|(?:[\x81-\x9f][\x40-\xfc]){2}", block):
        return "cp1252"
    from charset_normalizer import from_bytes

    lines = b"\n".join([line for line in block.splitlines() if not line.isascii()][:200])
    best = from_bytes(lines, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def detect_separator(lines: Sequence[str]) -> str:
    """The one that splits most lines into the same number of fields; else white space."""
    if lines and (declared := re.fullmatch(r'"?sep=([!-~\t])"?\s*', lines[0], re.IGNORECASE)):
        return declared[1]
    agreeing = {}
    for separator in _SEPARATORS:
        widths = Counter(len(row) for row in csv.reader(lines, delimiter=separator) if len(row) > 1)
        agreeing[separator] = (max(widths.values(), default=0), widths.total())
    most = max(total for _, total in agreeing.values())
    best = max(same for same, _ in agreeing.values())
    if most * 2 < sum(bool(line.strip()) for line in lines) and best < 2:
        return " "
    return next(sep for sep, (same, total) in agreeing.items() if same == best or (total == most and sep != ","))


class Delimited(Grid):
    def __init__(self, name: str, path: Path, opener: Opener, size: int | None, settings: DataSettings) -> None:
        self._opener, self._size = opener, size
        self._encoding = settings.encoding or detect_encoding(opener)
        with self._text() as file:
            lines = list(islice(iter(lambda: file.readline(_BLOCK // 4), ""), HEAD_ROWS))
        if any(len(line) >= _BLOCK // 4 or "\0" in line.rstrip("\0") for line in lines):
            raise InputError(f"{name} is not a table of text. Give a CSV, TSV, xlsx or Parquet file.")
        self.separator = settings.separator or detect_separator(lines)
        how = {
            "format": "text",
            "encoding": self._encoding,
            "separator": _SEPARATORS.get(self.separator, self.separator.replace(" ", "spaces")),
        }
        self._padded = any(f'{self.separator} "' in line for line in lines)
        super().__init__(name, path, list(self._rows(lines)), how)

    def _text(self) -> IO[str]:
        encoding = "utf-8-sig" if self._encoding == "utf-8" else self._encoding
        return io.TextIOWrapper(self._opener(), encoding, "replace" if encoding == "cp1252" else "strict")

    def _rows(self, lines: Any) -> Iterator[list[str]]:
        if self.separator == " ":
            # A date, its clock time and AM or PM are one cell.
            cell = re.compile(r'"([^"]*)"|(\S+(?:(?<=\d) \d\d?:\d\d\S*)?(?: [AP]M\b)?)')
            return ([quoted or bare for quoted, bare in cell.findall(line)] for line in lines)
        return csv.reader(lines, delimiter=self.separator or ",", skipinitialspace=True)

    def blank_lines(self) -> set[int]:
        with self._text() as file:
            return {number for number, row in enumerate(self._rows(file)) if len(row) < 2}

    def load(self, first_row: int, positions: Sequence[int], width: int) -> Body:
        widths = Counter(len(row) for row in self.head[first_row:] if len(row) >= width)
        fields = widths.most_common(1)[0][0] if widths else width
        # Cells past the table's edge are read too, since a value there means that the row has slipped.
        loaded = [*positions, *range(width, fields)]
        odd: dict[int, list[str]] = {}
        reader = self._by_python if self._padded or self.separator == " " else self._by_arrow
        table = reader(first_row, loaded, fields, odd)
        self._check_quotes(table, odd, first_row)
        body = Body({})
        for position in range(width, fields):
            slipped = pc.greater(pc.utf8_length(pc.utf8_trim_whitespace(table[str(position)])), 0)
            rows = np.delete(np.arange(len(table) + len(odd)), list(odd)) if odd else np.arange(len(table))
            body.long_rows += rows[slipped.fill_null(False).to_numpy()].tolist()
        for row, cells in odd.items():
            if any(cell.strip() for cell in cells[width:]):
                body.long_rows.append(row)
            elif 0 < len(cells) < width:
                body.short_rows.append(row)
        last = len(table) + len(odd) - 1
        if last in body.short_rows and len(odd[last]) > 1 and len(body.short_rows) == 1:
            # A file cut off in mid-line may have lost digits of its last value.
            odd[last] = odd[last][:-1]
        body.columns = {position: _with_rows(table[str(position)], odd, position) for position in positions}
        return body

    def _by_arrow(self, first_row: int, positions: Sequence[int], fields: int, odd: dict[int, list[str]]) -> pa.Table:
        def keep(row: Any) -> str:
            odd[row.number - 1] = next(self._rows([row.text]), [])
            return "skip"

        names, batches, rows = [str(position) for position in positions], [], 0
        with self._opener() as file:
            # Title rows are read as odd rows and cut off below: Arrow's own skipping ignores quotes.
            reader = pyarrow.csv.open_csv(
                file,
                pyarrow.csv.ReadOptions(
                    use_threads=False,
                    block_size=_BLOCK,
                    column_names=[str(position) for position in range(fields)],
                    encoding="latin-1" if self._undefined_bytes() else self._encoding,
                ),
                pyarrow.csv.ParseOptions(
                    delimiter=self.separator,
                    newlines_in_values=True,
                    ignore_empty_lines=False,
                    invalid_row_handler=keep,
                ),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()),
                    include_columns=names,
                    null_values=[""],
                    strings_can_be_null=True,
                ),
            )
            for batch in reader:
                batches.append(batch)
                rows += len(batch)
                if rows > MOST_ROWS:
                    raise InputError(f"{self.name} has more than {MOST_ROWS:,} rows. Split it by time.")
                done = min(len(batches) * _BLOCK / self._size, 1) if self._size else None
                progress.report(f"Reading {self.name}", done)
        above = [row for row in odd if row < first_row]
        below = {row - first_row: cells for row, cells in odd.items() if row >= first_row}
        odd.clear()
        odd.update(below)
        return pa.Table.from_batches(batches, reader.schema).slice(first_row - len(above))

    def _undefined_bytes(self) -> bool:
        """Five bytes have no meaning in cp1252; a stray one should spoil a cell, not the file."""
        if self._encoding != "cp1252":
            return False
        with self._opener() as file:
            return any(byte in block for block in _blocks(file) for byte in b"\x81\x8d\x8f\x90\x9d")

    def _by_python(self, first_row: int, positions: Sequence[int], fields: int, odd: dict[int, list[str]]) -> pa.Table:
        schema = pa.schema([(str(position), pa.string()) for position in positions])
        batches = []
        with self._text() as file:
            rows = enumerate(islice(self._rows(file), first_row, None))
            while chunk := list(islice(rows, 50_000)):
                odd.update((number, row) for number, row in chunk if len(row) != fields)
                whole = [row for _, row in chunk if len(row) == fields]
                batches.append(pa.record_batch([[row[p] or None for row in whole] for p in positions], schema))
                progress.report(f"Reading {self.name}")
        return pa.Table.from_batches(batches, schema)

    def _check_quotes(self, table: pa.Table, odd: dict[int, list[str]], first_row: int) -> None:
        """An unclosed quote swallows the rows after it into one cell."""
        swallowed = re.compile(rf"\n[^\n]*\d[^\n]*{re.escape(self.separator or ',')}[^\n]*\d")
        suspect = any(swallowed.search(cell) for cells in odd.values() for cell in cells) or any(
            contains(column, "\n") and pc.any(pc.match_substring_regex(column, swallowed.pattern)).as_py()
            for column in table.columns
        )
        if suspect:
            with self._text() as file:
                lines = enumerate(islice(file, first_row, None), first_row + 1)
                row = next((number for number, line in lines if line.count('"') % 2), first_row + 1)
            raise InputError(f"{self.name}, row {row}: a quote is not closed and swallows later rows. Remove it.")


def contains(column: pa.ChunkedArray | pa.Array, character: str) -> bool:
    """Whether any cell has this ASCII character, by a scan of the bytes that is far quicker than a search."""
    for chunk in column.chunks if isinstance(column, pa.ChunkedArray) else [column]:
        if len(chunk) and (content := chunk.buffers()[2]):
            start, stop = np.frombuffer(chunk.buffers()[1], np.int32)[[chunk.offset, chunk.offset + len(chunk)]]
            if (np.frombuffer(content, np.uint8)[start:stop] == ord(character)).any():
                return True
    return False


def _with_rows(column: pa.ChunkedArray, odd: dict[int, list[str]], position: int) -> pa.ChunkedArray:
    """The column with the cells of the odd rows put back in their places."""
    if not odd:
        return column
    cells = pa.array([row[position] or None if position < len(row) else None for row in odd.values()], pa.string())
    if min(odd) == len(column):
        return pa.chunked_array([*column.chunks, cells])
    is_odd = np.zeros(len(column) + len(odd), dtype=bool)
    is_odd[list(odd)] = True
    order = np.where(is_odd, len(column) + np.cumsum(is_odd), np.cumsum(~is_odd)) - 1
    return pa.chunked_array([*column.chunks, cells]).take(order)
