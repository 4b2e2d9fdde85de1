"""Finding the table in a grid: its header, its units, and which rows hold no data."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from certification import Finding
from certification.findings import Severity
from pems.base import names
from pems.base.arrays import Mask
from pems.base.errors import InputError, count, some
from pems.reading.formats import cells
from pems.reading.formats.cells import Kind
from pems.reading.formats.columns import is_blank
from pems.reading.formats.grid import MOST_COLUMNS, Body, Grid
from pems.reading.formats.opening import reading_errors
from pems.reading.formats.typed import cell_text
from pems.reading.units import is_known, is_stated

_SAMPLE = 40


@dataclass
class Table:
    """`headings` and `units` go by position in the grid. Rows count from 0 at `first_row`."""

    grid: Grid
    headings: dict[int, str]
    units: dict[int, str]
    first_row: int
    width: int
    findings: list[Finding] = field(default_factory=list)
    body: Body = field(default_factory=lambda: Body({}))
    later_units: dict[int, dict[int, str]] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.grid.name

    @property
    def rows(self) -> int:
        return len(next(iter(self.body.columns.values())))

    def sample(self, position: int) -> list[str]:
        """The column's filled cells among the first rows."""
        rows = self.grid.head[self.first_row :]
        return [cell for row in rows if position < len(row) and (cell := row[position].strip())]

    @cached_property
    def kinds(self) -> dict[int, Kind]:
        """What each column mostly holds."""
        return {position: _usual(map(cells.kind, self.sample(position)[:_SAMPLE])) for position in self.headings}

    def position(self, heading: str) -> int | None:
        found = names.find(heading, self.headings.values())
        return next((position for position, name in self.headings.items() if name == found), None)

    def load(self, positions: Iterable[int], marks: Mapping[int, str] | None = None) -> None:
        with reading_errors(self.name):
            # The first column is where a totals row has its label.
            self.body = self.grid.load(
                self.first_row, sorted({*positions, min(self.headings)}), self.width, marks or {}
            )

    def forget(self, positions: Iterable[int]) -> None:
        """Frees these columns' cells, and hands the memory of a large table back to the system at once."""
        if sum(len(self.body.columns.pop(position, ())) for position in positions) > 100_000:
            pa.default_memory_pool().release_unused()

    def release(self) -> None:
        """Lets go of the cells, which for a workbook are many times the size of their values."""
        self.body.columns.clear()
        self.grid.release()

    def row_number(self, row: int) -> int:
        """As a spreadsheet numbers it."""
        return self.first_row + int(row) + (0 if self.grid.named else 1)

    def row_list(self, rows: Sequence[int] | NDArray[np.int64]) -> str:
        return f"row{'s' * (len(rows) > 1)} {some(np.asarray(rows) + self.row_number(0))}"

    def at(self, row: int, position: int) -> str:
        return f"{self.name}, row {self.row_number(row)}, column {self.headings[position]!r}"

    def cell(self, row: int, position: int) -> str:
        return cell_text(self.body.columns[position][int(row)].as_py()).strip()

    def note(self, code: str, message: str, severity: Severity = "note") -> None:
        self.findings.append(Finding(code, f"{self.name}: {message}", severity=severity))

    def empty_rows(self, among: Mask) -> Mask:
        empty = among.copy()
        for column in self.body.columns.values():
            if not empty.any():
                break
            empty[empty] = is_blank(column.filter(empty))
        return empty

    def without_data(self, suspects: Mask, timed: bool = True) -> Mask:
        """The suspect rows that are empty, totals, notes or the header again; each kind is reported."""
        skipped = self.empty_rows(suspects)
        by_kind: dict[str, list[int]] = defaultdict(list, {"empty": np.flatnonzero(skipped).tolist()})
        above = {
            tuple(names.key(row[p]) if p < len(row) else "" for p in self.body.columns)
            for row in self.grid.head[: self.first_row]
        }
        rows = np.flatnonzero(suspects & ~skipped)
        end = len(suspects) - int(suspects[::-1].argmin())
        columns = [[cell_text(cell) for cell in column.take(rows).to_pylist()] for column in self.body.columns.values()]
        for row, texts in zip(rows.tolist(), zip(*columns, strict=True), strict=True):
            filled = [text for text in texts if text.strip()]
            by_position = {p: names.tidy(text) for p, text in zip(self.body.columns, texts, strict=True)}
            if units := _units_in({p: text for p, text in by_position.items() if self.kinds.get(p) == "number"}):
                self.later_units[row] = units
            if tuple(map(names.key, texts)) in above:
                by_kind["repeated header"].append(row)
            elif any(cells.is_total_label(text) for text in filled):
                by_kind["totals"].append(row)
            elif _is_remark(filled, ("text", "status") if timed else ("text",), row >= end):
                by_kind["text"].append(row)
        for kind, found in by_kind.items():
            if found:
                skipped[found] = True
                self.note(
                    f"{kind.replace(' ', '_')}_rows",
                    f"{count(len(found), f'{kind} row')} left out ({self.row_list(found)}).",
                )
        return skipped

    def slipped_rows(self, kept: Mask, skip: bool) -> Mask:
        """The kept rows with more fields than the table has columns, whose cells cannot be placed."""
        if short := [row for row in self.body.short_rows if kept[row]]:
            message = f"{self.row_list(short)}: too few fields. The cells at the end are taken as missing."
            self.note("short_rows", message, "warning")
        slipped = np.zeros(len(kept), dtype=bool)
        slipped[self.body.long_rows] = True
        slipped &= kept
        if slipped.any():
            where = self.row_list(np.flatnonzero(slipped))
            if not skip:
                raise InputError(
                    f"{self.name}, {where}: more fields than the header's {self.width}. Quote any value that "
                    "holds the separator, state --separator, or leave such rows out with --skip-bad-rows."
                )
            self.note("bad_rows_skipped", f"{where}: too many fields; left out as asked.", "warning")
        return slipped


def _units_in(texts: Mapping[int, str]) -> dict[int, str]:
    """The cells, if most of those that are filled are known units. `Min` and `A` are as likely to be other words."""
    filled = {position: text for position, text in texts.items() if is_stated(text)}
    known = [text for text in filled.values() if is_known(text) and names.key(text) not in ("min", "a", "d", "s")]
    return {position: _unbracketed(text) for position, text in filled.items()} if 2 * len(known) > len(filled) else {}


def _unbracketed(text: str) -> str:
    return text[1:-1] if text[0] + text[-1] in ("()", "[]") else text


def _is_remark(filled: Sequence[str], wordy: Sequence[Kind], at_end: bool) -> bool:
    """A comment, a row of words, or a footer such as `Exported:, 2024-03-14` or `Rows, 48`."""
    if not filled or filled[0].lstrip().startswith(("# ", "//")) or all(cells.kind(text) in wordy for text in filled):
        return True
    label = filled[0].strip()
    footer = at_end and (label.endswith(":") or len(filled) == 2 or not any(cells.kind(t) == "number" for t in filled))
    return footer and cells.kind(label) == "text" and label[0].isalpha()


def _usual(kinds: Iterable[Kind]) -> Kind:
    counts: Counter[Kind] = Counter(kind for kind in kinds if kind not in ("empty", "status"))
    return max(("time", "number", "text"), key=lambda kind: counts[kind]) if counts else "empty"


def find_table(
    grid: Grid, header_row: int | None = None, expected: Callable[[str], bool] = cells.is_time_heading
) -> Table:
    """`expected` knows a heading that this kind of table is likely to have."""
    head = grid.head
    if not any(cell.strip() for row in head for cell in row):
        raise InputError(f"{grid.name} is empty.")
    if max(map(len, head)) > MOST_COLUMNS:
        raise InputError(f"{grid.name} has more than {MOST_COLUMNS:,} columns. Export only the tags needed.")
    if grid.named:
        return _table(grid, 0, 1)
    kinds = _Kinds(head)
    header = header_row - 1 if header_row else _header(grid, kinds, expected)
    if header >= len(head):
        raise InputError(f"{grid.name} has no row {header_row}. Correct --header-row.")
    first = header + 1
    while first < len(head) and _is_subheading(map(str.strip, head[first]), kinds[first], kinds.below(first)):
        first += 1
    return _table(grid, header, first)


class _Kinds:
    """The kinds of the first rows' cells, worked out only as far as they are asked for."""

    def __init__(self, head: list[list[str]]) -> None:
        self._head = head
        self._rows: dict[int, list[Kind]] = {}

    def __getitem__(self, row: int) -> list[Kind]:
        if row not in self._rows:
            self._rows[row] = [cells.kind(cell) for cell in self._head[row]]
        return self._rows[row]

    def below(self, row: int) -> dict[int, Kind]:
        """What each filled column mostly holds, in the rows with values under this one."""
        later = (self[number] for number in range(row + 1, min(row + 1 + _SAMPLE, len(self._head))))
        valued = [kinds for kinds in later if "number" in kinds or "time" in kinds]
        columns = range(max(map(len, valued), default=0))
        usual = {p: _usual(kinds[p] for kinds in valued[len(valued) // 3 :] if p < len(kinds)) for p in columns}
        return {position: kind for position, kind in usual.items() if kind != "empty"}


def _is_like_data(row: Sequence[Kind], below: dict[int, Kind]) -> bool:
    valued = {position: kind for position, kind in below.items() if kind != "text"}
    matching = sum(position < len(row) and row[position] in (kind, "status") for position, kind in valued.items())
    timed = all(position < len(row) and row[position] == "time" for position, kind in valued.items() if kind == "time")
    return timed and 2 * matching > len(valued)


def _is_subheading(texts: Iterable[str], row: Sequence[Kind], below: dict[int, Kind]) -> bool:
    """A blank row, or units or descriptions over columns of values."""
    over_values = [kind for position, kind in enumerate(row) if below.get(position) in ("number", "time")]
    if "time" in row:
        return False
    filled = [text for text in texts if text not in ("", "-")]
    return not filled or filled[0].endswith("Values:") or over_values.count("text") > over_values.count("number")


def _header(grid: Grid, kinds: _Kinds, expected: Callable[[str], bool]) -> int:
    scores: dict[int, float] = {}
    data_rows = 0
    for number, row in enumerate(grid.head):
        below, filled = kinds.below(number), [cell.strip() for cell in row if cell.strip()]
        if not filled or not below:
            continue
        if _is_like_data(kinds[number], below) and not (number == 0 and _are_tag_numbers(grid.head)):
            data_rows += not filled[0].endswith(":")
            if data_rows > 12 or (data_rows > 2 and max(scores.values(), default=0) >= 4):
                break
        elif "time" not in kinds[number] and not set(kinds[number]) <= {"status", "empty"}:
            covered = sum(kind == "time" or (p < len(row) and bool(row[p].strip())) for p, kind in below.items())
            scores[number] = (
                4 * covered / len(below)
                + 2 * (len(filled) > 1 and any(map(expected, filled)))
                - 3 * (len(filled) == 1 and len(below) > 2)
                - 3 * (2 * sum(map(cells.is_unit, filled)) > len(filled) and bool(scores))
                - 2.5 * (len(set(filled)) < len(filled) and bool(scores))
                - 3 * (filled[0].endswith(":") or filled[0].lower().startswith("sep="))
                - 0.5 * (set(kinds[number + 1]) <= {"empty"})
                - 0.5 * (len(filled) < len(below))
                - 0.3 * data_rows
            )
    if not scores or max(scores.values()) < 1:
        if not any("number" in kinds[number] or "time" in kinds[number] for number in range(len(grid.head))):
            raise InputError(f"{grid.name} has no rows of data. Check the export, or state --separator.")
        raise InputError(f"{grid.name} has no row of column names above its data. Add one, or give --header-row.")
    return max(scores, key=scores.__getitem__)


def _are_tag_numbers(head: list[list[str]]) -> bool:
    """Whether a first row of whole numbers heads columns that are not whole numbers."""
    first = [cell.strip() for cell in head[0]]
    rest = [cell.strip() for row in head[1:_SAMPLE] for cell in row]
    whole = sum(cell.isdecimal() for cell in rest)
    return all(cell.isdecimal() for cell in first) and len(set(first)) == len(first) > 1 and 2 * whole < len(rest)


def _take_tags_from_above(row: list[str], above: Sequence[str]) -> bool:
    """Where every tag's column is headed just `Value`, the tag stands in the row above: over it, or over its time."""
    values = [position for position, name in enumerate(row) if names.key(name) in ("value", "wert", "valeur", "valor")]
    spans = [above[start + 1 : stop + 1] for start, stop in zip([-1, *values], values, strict=False)]
    tags = [next((names.tidy(cell) for cell in span[::-1] if cell.strip()), "") for span in spans]
    if len(values) < 2 or not all(tags):
        return False
    for position, tag in zip(values, tags, strict=True):
        row[position] = tag
    return True


def _table(grid: Grid, header: int, first: int) -> Table:
    row = [names.tidy(cell) for cell in grid.head[header]]
    if row and row[0].startswith("# "):
        row[0] = row[0][2:]
    named_above = header > 0 and _take_tags_from_above(row, grid.head[header - 1])
    filled = {position for cells_ in grid.head[first:] for position, cell in enumerate(cells_) if cell.strip()}
    width = max((position + 1 for position, name in enumerate(row) if name or position in filled), default=0)
    if grid.separator:
        # Unnamed cells after the last heading are more likely rows that slipped than a column.
        width = max((position + 1 for position, name in enumerate(row) if name), default=0)
        rows = [cells_ for cells_ in grid.head[first:] if any(cells_)]
        while width < len(row) and 2 * sum(len(r) > width and bool(r[width].strip()) for r in rows) > len(rows):
            width += 1
    headings: dict[int, str] = {}
    for position, name in enumerate(row[:width]):
        if name or position in filled:
            taken = name in headings.values()
            headings[position] = f"{name} (column {position + 1})" if taken else name or f"column {position + 1}"
    if not headings:
        raise InputError(f"{grid.name}, row {header + 1} has no column names. Correct --header-row.")
    table = Table(grid, headings, {}, first, width)
    for code, message in grid.doubts:
        table.note(code, message, "warning")
    if titles := [
        number + 1 for number in range(header - named_above) if any(cell.strip() for cell in grid.head[number])
    ]:
        table.note("title_rows", f"{count(len(titles), 'row')} above the header left out (row {some(titles)}).")
    for number in range(header + 1, first):
        texts = {p: text for p, cell in enumerate(grid.head[number]) if p in headings and (text := names.tidy(cell))}
        if texts and not table.units and 3 * sum(map(cells.is_unit, texts.values())) >= len(texts):
            table.units = {position: _unbracketed(text) for position, text in texts.items()}
            grid.how["units row"] = str(number + 1)
        elif texts:
            table.note("subheading_rows", f"row {number + 1}, under the header, holds no values and was left out.")
    if not grid.named:
        grid.how["header row"] = str(header + 1)
    return table
