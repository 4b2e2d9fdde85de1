"""A small table that someone typed, such as a test's data sheet, read by a declaration of its columns."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

import numpy as np

from certification import Finding
from pems.base import clock, names
from pems.base.arrays import Mask
from pems.base.errors import InputError, Problems, did_you_mean, some
from pems.base.files import PathLike
from pems.base.table_files import TableLike
from pems.reading.formats import cells
from pems.reading.formats.grid import Grid
from pems.reading.formats.opening import open_grids
from pems.reading.formats.table import Table, find_table
from pems.reading.formats.typed import cell_text
from pems.reading.runs import HEADINGS, is_used, marks_only, stamps_of
from pems.reading.times.wall_clock import NONE
from pems.reading.times.zones import as_index, instants
from pems.reading.values.numbers import decimal_marks, parse_values
from pems.settings import DataSettings

MOST_RECORDS = 100_000
_UNITS = (
    r"\b(?:pm|hcl|ppm\w*|m?g|[anw]?m[3³]|[dw]?[sa]c[mf]|gr|lbs?|mm ?btu|ma|nm|lpm|s|secs?|seconds|percent|pct|in|"
    r"values?|results?|avg|mean)\b"
)


@dataclass(frozen=True)
class Column:
    """`spellings` is a pattern for a heading's words, besides the column's name.

    A `choice` has a pattern for each value. A `used` column may also be headed `rejected`, with the opposite sense;
    a row that is not used needs no values. `needs` says in words which numbers `allows` accepts.
    """

    name: str
    kind: Literal["number", "time", "text", "choice", "used"]
    spellings: str = ""
    required: bool = True
    may_be_empty: bool = False
    choices: Mapping[str, str] = field(default_factory=dict)
    allows: Callable[[float], bool] = lambda number: True
    needs: str = "a number"


@dataclass(frozen=True)
class Records:
    """Each row has `row`, its number in the file, and a value (None if empty) for each column that the file has.

    `headings` has each column's heading as the file spells it, which may state its units.
    """

    name: str
    path: Path | None
    rows: tuple[dict[str, Any], ...]
    findings: tuple[Finding, ...]
    headings: Mapping[str, str] = field(default_factory=dict)


def read_records(
    item: PathLike | TableLike,
    columns: Sequence[Column],
    settings: DataSettings,
    named: Mapping[str, str] | None = None,
    *,
    named_if_present: bool = False,
) -> Records:
    """`named` gives the heading of a column that would not be recognised. Every fault is reported at once."""
    named = named or {}
    settings = settings.model_copy(update={"stamps": "start"})
    patterns = _patterns(columns)
    if unknown := [name for name in named if name not in patterns and not named_if_present]:
        raise InputError(f"This file has no use for a {unknown[0]!r} column. {did_you_mean(unknown[0], patterns)}")
    wanted = {names.key(heading) for heading in named.values()}
    essential = {column.name for column in columns if column.required}

    def expected(heading: str) -> bool:
        return names.key(heading) in wanted or _role(heading, patterns)[0] in essential

    def suits(grid: Grid) -> bool:
        return any(sum(map(expected, row)) >= len(essential) - ("time" in essential) > 0 for row in grid.head[:50])

    grids = open_grids(item, settings, suits)
    if len(grids) > 1:
        raise InputError(f"{grids[0].path}: a test is read from one sheet. Name just one.")
    table, problems = find_table(grids[0], settings.header_row, expected), Problems()
    positions = _positions(table, patterns, named, named_if_present, problems)
    if "time" in patterns and "time" not in positions and "date" in positions:
        positions["time"] = positions.pop("date")
    for column in columns:
        if column.required and column.name not in positions and (named_if_present or column.name not in named):
            flag = "" if named_if_present else f", or give --column {column.name}=HEADING"
            problems.add(
                f"{table.name} has no {column.name!r} column (it has {some(list(table.headings.values()), 20)}). "
                f"Add it, or rename the one meant{flag}."
            )
    table.load(table.headings)
    if table.rows > MOST_RECORDS:
        raise InputError(f"{table.name} has {table.rows:,} rows; up to {MOST_RECORDS:,} can be read. Split it by time.")
    rows: list[dict[str, Any]] = []
    with problems.gathering():
        rows = _Reader(table, positions, settings, problems).rows(columns)
    problems.raise_any()
    # In a table this small, a row of words may be a mistyped result.
    doubtful = ("subheading_rows", "text_rows")
    findings = [replace(found, severity="warning") if found.code in doubtful else found for found in table.findings]
    headings = {name: table.headings[position] for name, position in positions.items()}
    return Records(table.name, table.grid.path, tuple(rows), tuple(findings), headings)


def _patterns(columns: Sequence[Column]) -> dict[str, str]:
    patterns = {column.name: column.spellings for column in columns}
    if any(column.kind == "time" for column in columns):
        patterns |= {"date": HEADINGS["date"]} | ({"end_date": HEADINGS["end_date"]} if "end" in patterns else {})
    if any(column.kind == "used" for column in columns):
        patterns |= {role: HEADINGS[role] for role in ("used", "rejected")}
    return patterns


def _role(heading: str, patterns: Mapping[str, str]) -> tuple[str | None, int]:
    """The column that a heading names, and how far from that column's own name it is."""
    said = " ".join(names.words(heading)) or "number" * ("#" in heading)
    for distance, text in enumerate((said, " ".join(re.sub(_UNITS, " ", said).split()))):
        for name in patterns:
            if text.replace(" ", "") == name.replace("_", ""):
                return name, distance * 2
        for name, pattern in patterns.items():
            if text and pattern and re.fullmatch(pattern, text):
                return name, 1
    return None, 0


def _positions(
    table: Table, patterns: Mapping[str, str], named: Mapping[str, str], if_present: bool, problems: Problems
) -> dict[str, int]:
    positions: dict[str, int] = {}
    for name, heading in named.items():
        if (position := table.position(heading)) is None:
            if not if_present:
                problems.add(
                    f"{table.name} has no column {heading!r}. {did_you_mean(heading, table.headings.values())}"
                )
        elif position in positions.values():
            problems.add(f"{table.name}: {heading!r} is named for two columns. Give each its own.")
        elif name in patterns:
            positions[name] = position
    candidates: dict[str, dict[int, int]] = {}
    for position, heading in table.headings.items():
        role, distance = _role(heading, patterns)
        day_number = role == "date" and names.key(heading) == "day" and table.kinds[position] != "time"
        if role and role not in positions and position not in positions.values() and not day_number:
            candidates.setdefault(role, {})[position] = distance
    for role, distances in candidates.items():
        meant = [position for position, distance in distances.items() if not distance] or list(distances)
        if len(meant) > 1 and role not in ("run", "note"):
            listed = some([repr(table.headings[position]) for position in meant])
            problems.add(f"{table.name}: {listed} could each be the {role!r} column. Name just the right one {role!r}.")
        positions[role] = meant[0]
    if unread := [heading for position, heading in table.headings.items() if position not in positions.values()]:
        # One of these may be the tester's mark for a rejected run, or a misspelt optional column.
        table.note("columns_not_read", f"these columns were not read: {some(unread, 20)}.", "warning")
    return positions


class _Reader:
    def __init__(self, table: Table, positions: dict[str, int], settings: DataSettings, problems: Problems) -> None:
        self.table, self.positions, self.settings, self.problems = table, positions, settings, problems
        self.texts = {
            position: [names.tidy(cell_text(cell)) for cell in column.to_pylist()]
            for position, column in table.body.columns.items()
        }

    def rows(self, columns: Sequence[Column]) -> list[dict[str, Any]]:
        table = self.table
        kept = ~table.without_data(self._suspects(columns))
        top = [column[0] for column in self.texts.values() if column and column[0]]
        if top and kept[0] and all(cells.is_unit(cell) and cells.kind(cell) != "number" for cell in top):
            kept[0] = False
            table.note("units_row", f"{table.row_list([0])} holds units, and was left out.")
        if slipped := [row for row in table.body.long_rows if kept[row]]:
            raise InputError(
                f"{table.name}, {table.row_list(slipped)}: more fields than the header's {table.width}. "
                "Quote any value that holds the separator, or state --separator."
            )
        table.slipped_rows(kept, skip=False)
        if not kept.any():
            raise InputError(f"{table.name} has no rows of data.")
        rows: list[int] = np.flatnonzero(kept).tolist()
        used = self._used(rows) if any(column.kind == "used" for column in columns) else [True] * len(rows)
        numeric = [self.positions[c.name] for c in columns if c.kind == "number" and c.name in self.positions]
        marks = decimal_marks(table, numeric, self.settings.decimal)
        values: dict[str, Sequence[Any]] = {"row": [table.row_number(row) for row in rows]}
        for column in columns:
            if column.kind == "used":
                values[column.name] = used
            elif column.name in self.positions:
                with self.problems.gathering():
                    values[column.name] = self._column(column, kept, marks)
                    self._check(column, rows, values[column.name], used)
        return [dict(zip(values, row, strict=True)) for row in zip(*values.values(), strict=True)]

    def _suspects(self, columns: Sequence[Column]) -> Mask:
        """The rows that may hold no data. Words among the data are a fault to report, not a note to leave out."""
        lines = [[cell for cell in line if cell] for line in zip(*self.texts.values(), strict=True)]
        valued = [any(cells.kind(cell) in ("number", "time") for cell in line) for line in lines]
        last = max((row for row, has in enumerate(valued) if has), default=-1)
        headings = {names.key(cell) for row in self.table.grid.head[: self.table.first_row] for cell in row}

        def is_total(cell: str) -> bool:
            a_name = re.search(r"\d", cell) or any(_choice(column, cell) for column in columns)
            return cells.is_total_label(cell) and not a_name

        return np.array(
            [
                not line
                or line[0].startswith("# ")
                or is_total(line[0])
                or (
                    not has
                    and (
                        len(line) == 1 < len(self.texts)
                        or row > last
                        or all(names.key(cell) in headings for cell in line)
                    )
                )
                for row, (line, has) in enumerate(zip(lines, valued, strict=True))
            ],
            dtype=bool,
        )

    def _fault(self, name: str, row: int, needs: str) -> None:
        text = self.texts[self.positions[name]][row]
        written = f"{text[:60]!r} is not" if text else "the cell is empty, and needs"
        self.problems.add(f"{self.table.at(row, self.positions[name])}: {written} {needs}.")

    def _used(self, rows: Sequence[int]) -> list[bool]:
        def text(role: str, row: int) -> str:
            return self.texts[self.positions[role]][row] if role in self.positions else ""

        empty_is_yes = marks_only(self.table, self.positions, rows)
        used = [is_used(text("used", row), text("rejected", row), empty_is_yes) for row in rows]
        for row in (row for row, mark in zip(rows, used, strict=True) if mark is None):
            self._fault("used" if "used" in self.positions else "rejected", row, "yes or no")
        return list(map(bool, used))

    def _column(self, column: Column, kept: Mask, marks: Mapping[int, str]) -> list[Any]:
        """None for each cell that is empty or cannot be read."""
        position = self.positions[column.name]
        texts = [text for text, keep in zip(self.texts[position], kept, strict=True) if keep]
        if not any(texts):
            return [None] * len(texts)
        if column.kind == "time":
            return self._times(column.name, kept)
        if column.kind == "choice":
            return [_choice(column, text) for text in texts]
        if column.kind == "text":
            return [re.sub(r"^(\d+)\.0$", r"\1", text) or None for text in texts]  # a run's number, saved as a float
        found = parse_values(self.table.body.columns[position].filter(kept), marks[position], (), False)
        numbers = found.numbers.tolist() if found.labels is None else [np.nan] * len(texts)
        return [number if np.isfinite(number) and column.allows(number) else None for number in numbers]

    def _times(self, name: str, kept: Mask) -> list[datetime | None]:
        stamps = stamps_of(self.table, self.positions, name, self.settings)
        read = np.flatnonzero(kept & (stamps.wall != NONE))
        times: dict[int, datetime] = {}
        if len(read):
            micros, zone = instants(self.table, self.positions[name], stamps.take(read), read, self.settings)
            times = dict(zip(read.tolist(), map(clock.plain, as_index(micros, zone)), strict=True))
        return [times.get(row) for row in np.flatnonzero(kept).tolist()]

    def _check(self, column: Column, rows: Sequence[int], values: Sequence[Any], used: Sequence[bool]) -> None:
        needs = {
            "time": "a date and time. Write it like 2025-05-12 07:30, or add a date column",
            "choice": f"one of {', '.join(column.choices)}",
            "text": "a name",
        }.get(column.kind, column.needs)
        texts = self.texts[self.positions[column.name]]
        for row, value, counts in zip(rows, values, used, strict=True):
            if value is None and counts and not (column.may_be_empty and names.key(texts[row]) in cells.BLANKS):
                self._fault(column.name, row, needs)


def _choice(column: Column, text: str) -> str | None:
    said = " ".join(names.words(names.key(text)))
    return next(
        (value for value, other in column.choices.items() if said and re.fullmatch(f"{value}|{other}", said)), None
    )
