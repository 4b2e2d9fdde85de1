"""Text files: their encoding, their separator, and their cells."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from pems.base import progress
from pems.base.errors import InputError
from pems.reading.formats.columns import Converter, as_one_column, contains, texts_of, with_plain_numbers
from pems.reading.formats.grid import (
    HEAD_ROWS,
    MOST_BYTES,
    MOST_ROWS,
    Body,
    Grid,
    first_rows,
    is_numeric_line,
    is_timed_line,
)
from pems.reading.formats.plain_text import NotPlain, plain_blocks
from pems.settings import DataSettings

Opener = Callable[[], IO[bytes]]

_BLOCK = 2 * 2**20
# In this order where they fit equally well, since a comma may also be a decimal mark.
_SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma"}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WRAPPED = re.compile(r'"(?=.*[,;\t])(?:[^"]|"")*"')
# An unclosed quote takes the rows after it into one cell.
_SWALLOWED = r"\n[^\n]*\d[,;|\t] *[-+.\d]"
_CODE_PAGES = ["cp1251", "cp1253", "cp932", "gb18030", "cp949", "big5", "cp1256", "cp1252"]
_MENDED = "utf-8 with stray cp1252 bytes"


def _as_cp1252(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("pems-cp1252", _as_cp1252)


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
    accented = False
    with opener() as file:
        for block in _blocks(file):
            try:
                if not block.isascii() or decoder.getstate()[0]:
                    decoder.decode(block)
                    accented = True
            except UnicodeDecodeError:
                text = block.decode("utf-8", "replace")
                stray = text.count("\ufffd")
                sound = len(text) - len(text.encode("ascii", "ignore")) - stray
                mended = accented or start.startswith(codecs.BOM_UTF8) or (sound >= stray and "\ufffd" * 2 not in text)
                return _MENDED if mended else _code_page(block)
    return _MENDED if decoder.getstate()[0] else "utf-8"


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
    agreeing, lines = {}, [re.sub(r"(?<=[,;])\t+", "", line) for line in lines]  # such a tab is padding
    lines = [re.sub(r"(?<=:\d\d);(?=\d{3},)", ".", line) for line in lines]  # Rockwell's mark for milliseconds
    for separator in _SEPARATORS:
        parted = (line for line in lines if separator in line)
        widths = Counter(len(row) for line in parted for row in csv.reader([line], delimiter=separator) if len(row) > 1)
        agreeing[separator] = (max(widths.values(), default=0), widths.total())
    most = max(total for _, total in agreeing.values())
    best = max(same for same, _ in agreeing.values())
    if most * 2 < sum(bool(line.strip()) for line in lines) and best < 2:
        return " "
    return next(sep for sep, (same, total) in agreeing.items() if same == best or (total == most and sep != ","))


def _of_table(lines: list[str], header_row: int | None) -> list[str]:
    """The lines that look like data, and the one above them: a preamble or footer may be parted in another way."""
    if lines and lines[0].lower().lstrip('"').startswith("sep="):
        return lines
    lines = lines[(header_row or 1) - 1 :]
    timed = [number for number, line in enumerate(lines) if is_timed_line(line)]
    numeric = [number for number, line in enumerate(lines) if is_numeric_line(line)]
    rows = (timed if len(timed) > 2 and 20 * len(timed) > len(numeric) else numeric)[-HEAD_ROWS:]
    return [lines[number] for number in (rows[0] - 1, *rows) if number >= 0] if len(rows) > 2 else lines[-HEAD_ROWS:]


def _is_binary(line: str) -> bool:
    return len(re.findall(r"[\0-\x08\x0e-\x19]+", line)) > 1


class Delimited(Grid):
    def __init__(self, name: str, path: Path, opener: Opener, size: int | None, settings: DataSettings) -> None:
        self.name, self._opener, self._size = name, opener, size
        self._stated_encoding = bool(settings.encoding)
        self._encoding = settings.encoding or detect_encoding(opener)
        with self._text() as file:
            lines = first_rows(self._lines(file), str, settings.header_row)
        # A spreadsheet that opened the file as one column saves each line in quotes.
        of_table = _of_table(lines, settings.header_row)
        filled = [line.strip() for line in of_table if line.strip()]
        self._wrapped = 2 * sum(bool(_WRAPPED.fullmatch(line)) for line in filled) > len(filled)
        self.separator = settings.separator or detect_separator(list(self._unwrapped(of_table)))
        how = {
            "format": "text",
            "encoding": self._encoding,
            "separator": _SEPARATORS.get(self.separator, self.separator.replace(" ", "spaces")),
        }
        self._padded = any(f'{self.separator} "' in line for line in lines)
        super().__init__(name, path, list(self._rows(lines)), how)
        if not (settings.encoding or self._encoding.startswith(("utf", "cp1252"))):
            self.doubts.append(
                ("encoding_guessed", f"it seems to be in {self._encoding}. If names look wrong, state --encoding.")
            )
        if any("\n" in cell and re.search(_SWALLOWED, cell) for row in self.head for cell in row):
            raise self._unclosed_quote(0)

    def _lines(self, file: IO[str]) -> Iterator[str]:
        while lines := list(islice(iter(lambda: file.readline(_BLOCK // 2), ""), HEAD_ROWS)):
            if any(len(line) >= _BLOCK // 2 for line in lines) or 3 * sum(map(_is_binary, lines)) > max(len(lines), 2):
                raise InputError(f"{self.name} is not a table of text. Give a CSV, TSV, xlsx or Parquet file.")
            yield from lines

    def _text(self) -> IO[str]:
        if self._encoding == _MENDED:
            return io.TextIOWrapper(self._opener(), "utf-8-sig", "pems-cp1252")
        encoding = "utf-8-sig" if self._encoding == "utf-8" else self._encoding
        return io.TextIOWrapper(self._opener(), encoding, "replace" if encoding == "cp1252" else "strict")

    def _unwrapped(self, lines: Iterable[str]) -> Iterable[str]:
        if not self._wrapped:
            return lines
        return (line.strip()[1:-1].replace('""', '"') if _WRAPPED.fullmatch(line.strip()) else line for line in lines)

    def _rows(self, lines: Iterable[str]) -> Iterator[list[str]]:
        lines = self._unwrapped(lines)
        if self.separator == " ":
            # A date, its clock time and AM or PM are one cell.
            cell = re.compile(r'"([^"]*)"|(\S+(?:(?<=\d) \d\d?:\d\d\S*)?(?: [AP]M\b)?)')
            return ([quoted or bare for quoted, bare in cell.findall(line)] for line in lines)
        return csv.reader(lines, delimiter=self.separator or ",", skipinitialspace=True)

    def blank_lines(self) -> set[int]:
        with self._text() as file:
            return {number for number, row in enumerate(self._rows(file)) if len(row) < 2}

    def load(self, first_row: int, positions: Sequence[int], width: int, marks: Mapping[int, str]) -> Body:
        widths = Counter(len(row) for row in self.head[first_row : first_row + HEAD_ROWS] if len(row) >= width)
        fields = widths.most_common(1)[0][0] if widths else width
        # Cells past the table's edge are read too, since a value there means that the row has slipped.
        loaded = [*positions, *range(width, fields)]
        odd: dict[int, list[str]] = {}
        unusual = self._padded or self._wrapped or self.separator == " " or self._encoding == _MENDED
        reader = self._by_python if unusual else self._by_arrow
        table = None if unusual else self._if_plain(first_row, loaded, fields, marks)
        if table is None:
            table = self._converted(reader(first_row, loaded, fields, odd), loaded, marks)
        odd = {row - first_row: cells for row, cells in odd.items() if row >= first_row}
        self._check_quotes(table, odd, first_row)
        body = Body({})
        for position in range(width, fields):
            slipped = pc.greater(pc.utf8_length(pc.utf8_trim_whitespace(table[str(position)])), 0)
            places = np.delete(np.arange(len(table) + len(odd)), list(odd)) if odd else np.arange(len(table))
            body.long_rows += places[slipped.fill_null(False).to_numpy()].tolist()
        for row, cells in odd.items():
            if any(cell.strip() for cell in cells[width:]):
                body.long_rows.append(row)
            elif 0 < len(cells) < width:
                body.short_rows.append(row)
        last = len(table) + len(odd) - 1
        if last in body.short_rows and len(odd[last]) > 1 and len(body.short_rows) == 1:
            # A file cut off in mid-line may have lost digits of its last value.
            odd[last] = odd[last][:-1]
        for position in positions:
            body.columns[position] = _with_rows(table[str(position)], odd, position, marks.get(position))
        return body

    def _if_plain(
        self, first_row: int, positions: Sequence[int], fields: int, marks: Mapping[int, str]
    ) -> pa.Table | None:
        if not (self._size and self.separator and self._encoding in ("utf-8", "cp1252")):
            return None
        blocks, rows = [], 0
        with self._opener() as file, suppress(NotPlain):
            for block in plain_blocks(file, first_row, self.separator, positions, fields, marks):
                self._require_few_enough(rows := rows + len(block))
                blocks.append(block)
                progress.report(f"Reading {self.name}", file.tell() / self._size)
            return pa.concat_tables(blocks) if blocks else None
        return None

    def _require_few_enough(self, rows: int) -> None:
        if rows > MOST_ROWS:
            raise InputError(f"{self.name} has more than {MOST_ROWS:,} rows. Split it by time.")

    def _converted(
        self, batches: Iterator[pa.RecordBatch], positions: Sequence[int], marks: Mapping[int, str]
    ) -> pa.Table:
        """Each block's numbers are converted while the next block is split into cells."""

        converters = {position: Converter(mark) for position, mark in marks.items()}

        def convert(batch: pa.RecordBatch) -> list[pa.Array]:
            columns = zip(positions, batch.columns, strict=True)
            return [converters[p].convert(texts) if p in converters else texts for p, texts in columns]

        rows, blocks = 0, list[Future[list[pa.Array]]]()
        with ThreadPoolExecutor(1) as second_thread:
            for batch in filter(len, batches):
                self._require_few_enough(rows := rows + len(batch))
                wait(blocks[-2:-1])  # so that text never piles up
                blocks.append(second_thread.submit(convert, batch))
        return pa.table(
            {str(p): as_one_column([block.result()[n] for block in blocks]) for n, p in enumerate(positions)}
        )

    def _by_arrow(
        self, first_row: int, positions: Sequence[int], fields: int, odd: dict[int, list[str]]
    ) -> Iterator[pa.RecordBatch]:
        def keep(row: Any) -> str:
            odd[row.number - 1] = next(self._rows([row.text]), [])
            return "skip"

        names, seen = [str(position) for position in positions], 0
        with self._opener() if self._size is None else pa.OSFile(str(self.path)) as file:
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
                    newlines_in_values=self._size is None or self._holds(b'"'),  # which costs a further pass
                    ignore_empty_lines=False,
                    invalid_row_handler=keep,
                ),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()),
                    include_columns=names,
                    null_values=[""],
                    strings_can_be_null=True,
                    check_utf8=self._stated_encoding,  # otherwise its detection has read every byte
                ),
            )
            for number, batch in enumerate(reader, start=1):
                above = first_row - seen - sum(row in odd for row in range(first_row)) if seen < first_row else 0
                seen += len(batch)
                yield batch.slice(min(max(above, 0), len(batch)))
                progress.report(f"Reading {self.name}", min(number * _BLOCK / self._size, 1) if self._size else None)

    def _undefined_bytes(self) -> bool:
        """Five bytes have no meaning in cp1252; a stray one should spoil a cell, not the file."""
        return self._encoding == "cp1252" and self._holds(b"\x81\x8d\x8f\x90\x9d")

    def _holds(self, some_bytes: bytes) -> bool:
        with self._opener() as file:
            return any(byte in block for block in _blocks(file) for byte in some_bytes)

    def _by_python(
        self, first_row: int, positions: Sequence[int], fields: int, odd: dict[int, list[str]]
    ) -> Iterator[pa.RecordBatch]:
        schema = pa.schema([(str(position), pa.string()) for position in positions])
        with self._text() as file:
            rows = islice(enumerate(self._rows(file)), first_row, None)
            while chunk := list(islice(rows, 50_000)):
                odd.update((number, row) for number, row in chunk if len(row) != fields)
                whole = [row for _, row in chunk if len(row) == fields]
                yield pa.record_batch([[row[p] or None for row in whole] for p in positions], schema)
                progress.report(f"Reading {self.name}")

    def _check_quotes(self, table: pa.Table, odd: dict[int, list[str]], first_row: int) -> None:
        suspect = any(re.search(_SWALLOWED, cell) for cells in odd.values() for cell in cells) or any(
            contains(column, "\n") and pc.any(pc.match_substring_regex(column, _SWALLOWED)).as_py()
            for column in map(texts_of, table.columns)
            if column is not None
        )
        if suspect:
            raise self._unclosed_quote(first_row)

    def _unclosed_quote(self, first_row: int) -> InputError:
        with self._text() as file:
            lines = enumerate(islice(file, first_row, None), first_row + 1)
            row = next((number for number, line in lines if line.count('"') % 2), first_row + 1)
        return InputError(f"{self.name}, row {row}: a quote is not closed and swallows later rows. Remove it.")


def _with_rows(column: pa.ChunkedArray, odd: dict[int, list[str]], position: int, mark: str | None) -> pa.ChunkedArray:
    """The column with the cells of the odd rows put back in their places."""
    if not odd:
        return column
    cells = pa.array([row[position] or None if position < len(row) else None for row in odd.values()], pa.string())
    joined = as_one_column([*column.chunks, with_plain_numbers(cells, mark) if mark else cells])
    if min(odd) == len(column):
        return joined
    is_odd = np.zeros(len(column) + len(odd), dtype=bool)
    is_odd[list(odd)] = True
    order = np.where(is_odd, len(column) + np.cumsum(is_odd), np.cumsum(~is_odd)) - 1
    return joined.take(order)
