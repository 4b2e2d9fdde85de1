"""A file's cells before anything is known about their meaning, and the limits on their number."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pyarrow as pa

HEAD_ROWS = 300
MOST_BYTES = 16 * 2**30
MOST_WORKBOOK_BYTES = 2 * 2**30
MOST_COLUMNS = 5_000
MOST_ROWS = 100_000_000
MOST_CELLS = 1_000_000_000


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

    def __init__(self, name: str, path: Path | None, head: list[list[str]], how: dict[str, str]) -> None:
        self.name, self.path, self.head, self.how = name, path, head, how
        self.doubts: list[tuple[str, str]] = []  # findings' codes and messages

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
