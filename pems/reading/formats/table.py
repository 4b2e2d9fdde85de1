"""Finding the table in a grid: its header, its units, and which rows hold no data."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from certification import Finding
from certification.findings import Severity
from pems.base import names
from pems.base.arrays import Mask
from pems.base.errors import InputError, count, some
from pems.reading.formats import cells
from pems.reading.formats.cells import Kind
from pems.reading.formats.columns import as_text, is_blank
from pems.reading.formats.grid import HEAD_ROWS, MOST_COLUMNS, Body, Grid
from pems.reading.formats.headers import SAMPLE, find_header, is_like_data, usual
from pems.reading.formats.opening import reading_errors
from pems.reading.formats.typed import cell_text
from pems.reading.units import is_known, is_stated, split_heading

_MOST_UNLABELLED = 3
# An offset from UTC may be a plain number of hours.
OFFSET_SPELLINGS = ((r"^\s*(\d)", r"+\1"), (r"[.,]0+$", ""), (r"[.,]50?$", ":30"))


@dataclass
class Table:
    """`headings` and `units` go by position in the grid. Rows count from 0 at `first_row`.

    `sampled` has the first rows as text. `later_units` has each units row among the data, by its row. `clock_words`
    has the columns (AM or PM, the zone) that complete a column of times, and `time_of` the time column of each tag
    where there are several. `in_utc` has the column that repeats a time in UTC, and `series` a condition that would
    choose one of several units.
    """

    grid: Grid
    headings: dict[int, str]
    units: dict[int, str]
    header_row: int
    first_row: int
    width: int
    sampled: list[list[str]]
    findings: list[Finding] = field(default_factory=list)
    body: Body = field(default_factory=lambda: Body({}))
    later_units: dict[int, dict[int, str]] = field(default_factory=dict)
    clock_words: dict[int, list[int]] = field(default_factory=dict)
    time_of: dict[int, int] = field(default_factory=dict)
    in_utc: dict[int, int] = field(default_factory=dict)
    series: str | None = None
    _unnamed: dict[int, pa.ChunkedArray] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.grid.name

    @property
    def rows(self) -> int:
        return len(next(iter(self.body.columns.values())))

    def sample(self, position: int) -> list[str]:
        """The column's filled cells among the first rows."""
        return self._samples[position] if position < len(self._samples) else []

    @cached_property
    def _samples(self) -> list[list[str]]:
        return [list(filter(None, map(str.strip, column))) for column in zip_longest(*self.sampled, fillvalue="")]

    @cached_property
    def kinds(self) -> dict[int, Kind]:
        """What each column mostly holds."""
        return {position: usual(map(cells.kind, self.sample(position)[:SAMPLE])) for position in self.headings}

    def position(self, heading: str) -> int | None:
        found = names.find(heading, self.headings.values())
        return next((position for position, name in self.headings.items() if name == found), None)

    def load(self, positions: Iterable[int], marks: Mapping[int, str] | None = None) -> None:
        # The first column is where a totals row has its label.
        positions = {*positions, min(self.headings), *self.in_utc.values()}
        words = {position: self.clock_words[position] for position in positions & self.clock_words.keys()}
        width = self.width if self.grid.separator else max(map(len, self.sampled), default=0)
        unnamed = {*range(width)} - self.headings.keys() - {p for own in self.clock_words.values() for p in own}
        with reading_errors(self.name):
            self.body = self.grid.load(
                self.first_row, sorted(positions.union(unnamed, *words.values())), self.width, marks or {}
            )
        columns = self.body.columns
        self._unnamed = {position: columns.pop(position) for position in unnamed}
        for position, own in words.items():
            times = as_text(columns[position])
            parts = [as_text(columns.pop(p)).fill_null("") for p in own]
            for pattern, replacement in OFFSET_SPELLINGS:
                parts = [pc.replace_substring_regex(part, pattern, replacement) for part in parts]
            whole = pc.binary_join_element_wise(times, *parts, " ")
            columns[position] = pc.if_else(pc.match_substring_regex(times, r"\d"), whole, times)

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
        return (
            self.first_row + int(row) + (0 if self.grid.named else 1) - self.grid.borrowed_rows + self.grid.title_rows
        )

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

    def without_data(self, suspects: Mask, timed: bool = True, last: int | None = None) -> Mask:
        """The suspect rows that are empty, totals, notes or the header again; each kind is reported.

        The data end before the row `last`, by default at the last row that is not suspect.
        """
        skipped = self.empty_rows(suspects)
        by_kind: dict[str, list[int]] = defaultdict(list, {"empty": np.flatnonzero(skipped).tolist()})
        above = {
            tuple(names.key(row[p]) if p < len(row) else "" for p in self.body.columns)
            for row in self.grid.head[: self.first_row]
        }
        rows = np.flatnonzero(suspects & ~skipped)
        end = len(suspects) - int(suspects[::-1].argmin()) if last is None else last
        columns = [[cell_text(cell) for cell in column.take(rows).to_pylist()] for column in self.body.columns.values()]
        for row, texts in zip(rows.tolist(), zip(*columns, strict=True), strict=True):
            filled = [text for text in texts if text.strip()]
            by_position = {p: names.tidy(text) for p, text in zip(self.body.columns, texts, strict=True)}
            if units := _units_in({p: text for p, text in by_position.items() if self.kinds.get(p) == "number"}):
                self.later_units[row] = units
            if tuple(map(names.key, texts)) in above:
                by_kind["repeated header"].append(row)
            elif row < end and self._heads_other_columns(by_position):
                raise InputError(
                    f"{self.name}, row {self.row_number(row)}: a second table begins here, with other columns "
                    f"({some(filled)}). Save each table as a file of its own, or read only from there on with "
                    f"--header-row {self.row_number(row)}."
                )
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

    def _heads_other_columns(self, texts: Mapping[int, str]) -> bool:
        """Whether a row among the data is a header that puts another name over some column of numbers."""
        keys = {position: names.key(text) for position, text in texts.items() if text}
        own = {position: names.key(self.headings[position]) for position in texts}
        renamed = [
            key
            for position, key in keys.items()
            if key != own[position] and self.kinds[position] == "number" and cells.kind(key) == "text"
            if not (own[position].startswith(key) or (cells.is_unit(key) and not split_heading(texts[position])[1]))
        ]
        if not renamed or any(cells.kind(key) == "time" for key in keys.values()):
            return False
        timing = [p for p, key in keys.items() if self.kinds[p] == "time" and len(key) < 30 and not key.endswith(":")]
        numbers = [position for position in texts if self.kinds[position] == "number"]
        unheaded = not any(self.kinds[p] == "time" and p in keys for p in texts) and {*numbers} <= keys.keys()
        return (
            any(key in map(names.key, self.headings.values()) for key in keys.values())
            or any(cells.is_time_heading(keys[position]) for position in timing)
            or (unheaded and "time" in self.kinds.values() and len({keys[p] for p in numbers}) == len(numbers) > 1)
        ) and "number" not in map(cells.kind, keys.values())

    def without_footer(self, untimed: Mask, times: Sequence[int]) -> Mask:
        """The rows after the last time that have a label, or nothing, in its place. `untimed` are those still kept."""
        rows = np.flatnonzero(untimed)
        written = {int(row): " ".join(self.cell(row, position) for position in times).strip() for row in rows[:5_000]}
        footer = np.zeros(len(untimed), dtype=bool)
        # Rows with a time that cannot be read, or many with none, are data that have lost their time.
        if len(rows) > len(written) or sum(not text for text in written.values()) > _MOST_UNLABELLED:
            return footer
        footer[[row for row, text in written.items() if not (cells.DATE.search(text) or cells.CLOCK.search(text))]] = (
            True
        )
        if footer.any():
            left = np.flatnonzero(footer)
            message = f"{count(len(left), 'row')} after the last time left out as a footer ({self.row_list(left)})."
            self.note("footer_rows", message, "warning")
        return footer

    def slipped_rows(self, kept: Mask, skip: bool) -> Mask:
        """The kept rows with more fields than the table has columns, whose cells cannot be placed."""
        for position, column in self._unnamed.items():
            if len(rows := np.flatnonzero(kept & ~is_blank(column))):
                unread = f"{count(len(rows), 'cell')} ({self.row_list(rows)})"
                message = f"column {position + 1} has no heading, so its {unread} went unread. Give it a heading."
                self.note("columns_not_read", message, "warning")
        remarks_last = re.fullmatch(r"(?i)comments?|notes?|remarks?", self.headings[max(self.headings)])
        whole = remarks_last and all(len(row) >= self.width - 1 for row in self.sampled if row)
        if short := [
            row for row in self.body.short_rows if kept[row] and not (whole and len(self.body.short_rows) > 1)
        ]:
            message = f"{self.row_list(short)}: too few fields. The cells at the end are taken as missing."
            self.note("short_rows", message, "warning")
        slipped = np.zeros(len(kept), dtype=bool)
        slipped[self.body.long_rows] = True
        slipped &= kept
        if slipped.any():
            where = self.row_list(np.flatnonzero(slipped))
            if 2 * slipped.sum() > kept.sum():
                raise InputError(
                    f"{self.name}, {where}: more fields than the header's {self.width} (row {self.header_row + 1}). "
                    "Give every column a heading, and quote any value that holds the separator."
                )
            if not skip:
                raise InputError(
                    f"{self.name}, {where}: more fields than the header's {self.width}. Quote any value that "
                    "holds the separator, or leave such rows out with --skip-bad-rows."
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
        return _table(grid, 0, 1, head[1:])
    header, first, body = find_header(grid, grid.header_row or header_row, expected)
    rows = head[first : first + HEAD_ROWS]
    if body and expected is cells.is_time_heading:
        # A footer may be longer and wider than the table, and says nothing of its columns.
        timed = [number for number, row in enumerate(rows) if "time" in map(cells.kind, row[:SAMPLE])]
        if timed and first + timed[0] <= body[0] and "time" in map(cells.kind, head[body[0]][:SAMPLE]):
            rows = rows[
                : max(body[-1] - first, *(n for n in timed if "number" in map(cells.kind, rows[n][:SAMPLE])), 0) + 1
            ]
    return _table(grid, header, first, rows)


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


def _table(grid: Grid, header: int, first: int, sampled: list[list[str]]) -> Table:
    row = [names.tidy(cell) for cell in grid.head[header]]
    if row and row[0].startswith("# "):
        row[0] = row[0][2:]
    if grid.separator == " ":
        _join_date_and_time(row, sampled)
    named_above = header > 0 and _take_tags_from_above(row, grid.head[header - 1])
    filled = {position for cells_ in sampled for position, cell in enumerate(cells_) if cell.strip()}
    width = max((position + 1 for position, name in enumerate(row) if name or position in filled), default=0)
    if grid.separator:
        # Unnamed cells after the last heading are more likely rows that slipped than a column.
        width = max((position + 1 for position, name in enumerate(row) if name), default=0)
        rows = [cells_ for cells_ in sampled if any(cells_)]
        while width < len(row) and 2 * sum(len(r) > width and bool(r[width].strip()) for r in rows) > len(rows):
            width += 1
    table = Table(grid, {}, {}, header, first, width, sampled)
    units_row = _units_row(grid.head, header, first, width)
    _tell_twins_apart(row, [grid.head[number] for number in range(header + 1, first) if number != units_row])
    for position, name in enumerate(row[:width]):
        if name or position in filled:
            taken = name in table.headings.values()
            table.headings[position] = f"{name} (column {position + 1})" if taken else name or f"column {position + 1}"
    if not table.headings:
        raise InputError(f"{grid.name}, row {header + 1} has no column names. Correct --header-row.")
    for said, severity in ((grid.doubts, "warning"), (grid.remarks, "note")):
        for code, message in dict.fromkeys(said):
            table.note(code, message, severity)  # type: ignore[arg-type]
    if units_row is not None:
        texts = {position: names.tidy(cell) for position, cell in enumerate(grid.head[units_row])}
        table.units = {p: _unbracketed(text) for p, text in texts.items() if text and p in table.headings}
    if not (grid.named or grid.borrowed_rows):
        _note_rows_above(table, header - named_above, units_row)
    return table


def _join_date_and_time(row: list[str], sampled: Sequence[Sequence[str]]) -> None:
    """Where spaces part the cells, a date and its clock time are one cell, and so must their headings be."""
    for position, cell in enumerate(sampled[0] if sampled and len(sampled[0]) < len(row) else ()):
        if (
            cells.DATE.search(cell)
            and cells.CLOCK.search(cell)
            and all(map(cells.is_time_heading, row[position : position + 2]))
        ):
            row[position : position + 2] = [" ".join(row[position : position + 2])]


def _units_row(head: Sequence[Sequence[str]], header: int, first: int, width: int) -> int | None:
    """The row under the header that is most like units; else one just above it that can be nothing else."""
    rows = {
        number: [text for cell in head[number][:width] if (text := names.tidy(cell))]
        for number in (*range(header + 1, first), *range(header - 1, max(header - 4, 0) - 1, -1))
    }
    under = [
        number
        for number, texts in rows.items()
        if number > header and texts and 3 * sum(map(cells.is_unit, texts)) >= len(texts)
        if not all(map(cells.is_total_label, texts[1:] or texts)) and "number" not in map(cells.kind, texts[1:2])
    ]
    if under:
        return max(under, key=lambda number: len(_units_in(dict(enumerate(rows[number])))))
    above = (
        number
        for number, texts in rows.items()
        if number < header and len(head[number]) >= width and texts
        if _units_in(dict(enumerate(head[number][1:width])))
        and (not head[number][0].strip() or re.search(r"(?i)unit", texts[0]))
    )
    return next(above, None)


def _tell_twins_apart(row: list[str], subheadings: Sequence[Sequence[str]]) -> None:
    """Columns with one heading take the words under it, such as Min and Max, if these make every name differ."""
    counts = Counter(row)
    twins = [
        position for position, name in enumerate(row) if name and counts[name] > 1 and not cells.is_time_heading(name)
    ]
    for under in subheadings:
        if twins and twins[-1] < len(under) and all(cells.kind(under[position]) == "text" for position in twins):
            joined = {position: f"{row[position]} {names.tidy(under[position])}" for position in twins}
            if len(set(joined.values())) == len(twins):
                row[:] = [joined.get(position, name) for position, name in enumerate(row)]
                return


def _note_rows_above(table: Table, top: int, units_row: int | None) -> None:
    head, how = table.grid.head, table.grid.how
    written = [n for n in range(table.first_row) if n != units_row and any(cell.strip() for cell in head[n])]
    if titles := [number for number in written if number < top]:
        columns = {position: kind for position, kind in table.kinds.items() if kind != "empty"}
        rows = ([cells.kind(cell) for cell in head[number][: table.width]] for number in titles)
        data = sum(is_like_data(kinds, columns) or (kinds[:1] == ["time"] and "number" in kinds) for kinds in rows)
        message = f"{count(len(titles), 'row')} above the header left out (row {some([n + 1 for n in titles])})."
        if data > 1:
            message += f" {data:,} of them look like data. To read them, name their header with --header-row."
        table.note("title_rows", message, "warning" if data > 1 else "note")
    for number in (number for number in written if number > table.header_row):
        table.note("subheading_rows", f"row {number + 1}, under the header, holds no values and was left out.")
    if units_row is not None:
        how["units row"] = str(units_row + 1)
    how["header row"] = str(table.header_row + 1)
