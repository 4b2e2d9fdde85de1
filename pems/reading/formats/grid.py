"""A file's cells before anything is known about their meaning, and the limits on their number."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import TypeVar

import pyarrow as pa

HEAD_ROWS = 300
MOST_PREAMBLE = 1_000_000
MOST_BYTES = 16 * 2**30
MOST_WORKBOOK_BYTES = 2 * 2**30
MOST_COLUMNS = 5_000
MOST_ROWS = 100_000_000
MOST_CELLS = 1_000_000_000

_Row = TypeVar("_Row")
# A date, a clock time, an epoch or a spreadsheet's serial.
_TIMED = re.compile(r"\d[-/.]\w{1,3}[-/.]\d\d|\d:\d\d|(?<![\d.])(?:[12]\d{9}|[34]\d{4}[.,]\d{4})")


def is_timed_line(line: str) -> bool:
    return not line.startswith(("#", "//")) and bool(_TIMED.search(line, 0, 2_000))


def is_numeric_line(line: str) -> bool:
    start = line[:100]
    return sum(map(str.isdigit, start)) > sum(map(str.isalpha, start))


def first_rows(rows: Iterable[_Row], text: Callable[[_Row], str], header_row: int | None) -> list[_Row]:
    """The rows of any preamble, and some hundreds of the table under it."""
    rows = iter(rows)
    head = list(islice(rows, (header_row or 0) + HEAD_ROWS))
    if header_row:
        return head
    numeric: list[int] = []  # where each block of rows that are mostly numbers ends
    block = head
    while block and len(head) < MOST_PREAMBLE:
        lines = [line for row in block[HEAD_ROWS // 6 :: 5] if (line := text(row)).strip(" \t\r\n,;")]
        if 10 * sum(map(is_timed_line, lines)) > 9 * len(lines) and len(block) == HEAD_ROWS:
            return head
        if 2 * sum(map(is_numeric_line, lines)) > len(lines):
            numeric.append(len(head))
        # No list of channels is longer than a table can be wide, so these numbers are a table without times.
        if len(numeric) * HEAD_ROWS > MOST_COLUMNS + HEAD_ROWS:
            break
        head += (block := list(islice(rows, HEAD_ROWS)))
    timed = [number for number in range(HEAD_ROWS, len(head)) if is_timed_line(text(head[number]))]
    if len(timed) > 1 or not (numeric or block):
        return head
    return head[: numeric[0] + HEAD_ROWS if numeric and numeric[0] > HEAD_ROWS else HEAD_ROWS]


@dataclass
class Body:
    """Columns by position, each as long as the others, with a null for an empty cell.

    `short_rows` had too few fields; `long_rows` had too many, and hold only their first cell. Both count from 0.
    """

    columns: dict[int, pa.ChunkedArray]
    short_rows: list[int] = field(default_factory=list)
    long_rows: list[int] = field(default_factory=list)


class Grid(ABC):
    """`head` has the first rows as text. Where `named` is set, its first row is known to be the header."""

    named = False
    separator: str | None = None
    borrowed_rows = 0  # of another sheet's header, which come before this one's own rows
    header_row: int | None = None  # among those, counted from 1
    title_rows = 0  # of this sheet's own, which those have replaced

    def __init__(self, name: str, path: Path | None, head: list[list[str]], how: dict[str, str]) -> None:
        self.name, self.path, self.head, self.how = name, path, head, how
        # The codes and messages of warnings, and of notes.
        self.doubts: list[tuple[str, str]] = []
        self.remarks: list[tuple[str, str]] = []

    @abstractmethod
    def load(self, first_row: int, positions: Sequence[int], width: int, marks: Mapping[int, str]) -> Body:
        """The columns at `positions`, from `first_row` (counted from 0) on, of a table `width` cells wide.

        Text that is a bare number may come as a number in the columns that `marks` has a decimal mark for.
        """

    def release(self) -> None:  # noqa: B027
        """Nothing more will be loaded."""

    def blank_lines(self) -> set[int]:
        """The rows that have not even a separator."""
        return set()
