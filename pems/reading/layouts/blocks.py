"""Blocks of columns that share their times, and choosing the rows of a table that go into them."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from pems.base import names
from pems.base.arrays import Floats, Ints, Mask
from pems.base.errors import InputError, count, some
from pems.reading.column_units import Units, stated_units
from pems.reading.formats import cells
from pems.reading.formats.columns import encoded, is_blank
from pems.reading.formats.table import Table
from pems.reading.layouts.naming import Naming
from pems.reading.times.dates import possible_days
from pems.reading.times.declared import marks_ends
from pems.reading.times.stamps import read_stamps
from pems.reading.times.wall_clock import NONE, Stamps
from pems.reading.times.zones import (
    instants,
    note_clock_changes,
    require_halves_of_day,
    require_one_date_order,
    with_closing_midnights,
)
from pems.reading.units import is_stated
from pems.reading.values.numbers import Values, describe_bad, parse_values
from pems.settings import DataSettings
from pems.settings.operation import columns_of, is_false
from pems.settings.values import parse_condition

# The units that a file writes for a column, each with the rows for which it holds.
Written = Iterable[tuple[str | None, slice | Mask]]


@dataclass
class Block:
    """Columns over the same times, which are None for a file that has none."""

    table: Table
    times: Ints | None
    zone: tzinfo | None
    columns: dict[str, Floats]
    labels: dict[str, list[str]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))


@dataclass
class Reading:
    """What one call of the reader wants, and what it gathers from table after table."""

    settings: DataSettings
    naming: Naming
    numbers: Collection[str]
    words: Collection[str]
    units: Units
    known_units: Mapping[str, str]
    bad: dict[str, Counter[str]] = field(default_factory=dict)
    conditions_used: set[str] = field(default_factory=set)

    def selectors(self, table: Table) -> dict[str, int]:
        """The `where` conditions that this table has a column for, each with its position."""
        headings = {condition: columns_of(condition)[0] for condition in self.settings.where}
        found = {c: table.position(self.settings.aliases.get(name, name)) for c, name in headings.items()}
        return {condition: position for condition, position in found.items() if position is not None}

    def select(self, table: Table, kept: Mask) -> Mask:
        """The kept rows that meet the `where` conditions."""
        for condition, position in self.selectors(table).items():
            self.conditions_used.add(condition)
            column, meets = _meeting(table, position, condition, self.settings.decimal or ".")
            if not (kept & meets).any():
                seen = some(column[kept].dropna().unique().tolist(), 12)
                raise InputError(f"{table.name}: no row meets {condition!r}; the column holds {seen}. Correct --where.")
            table.note("rows_selected", f"{count(int((kept & ~meets).sum()), 'row')} left out by {condition!r}.")
            kept = kept & meets
        return kept

    def parse(self, name: str, column: pa.ChunkedArray, mark: str, identifier: bool = False) -> Values:
        as_words = False if name in self.numbers else True if name in self.words else None
        if as_words is None and identifier and pa.types.is_string(column.type):
            # Plain whole numbers are the same as numbers and as text; 1E1, 007 and 1.10 are not.
            return parse_values(column, mark, self.settings.missing_values, _has_names(column) or None, codes=False)
        return parse_values(column, mark, self.settings.missing_values, as_words)

    def convert(self, table: Table, heading: str, name: str, values: Values, written: Written) -> None:
        """Brings the values to the column's one unit, in place."""
        for units, rows in written if values.labels is None else ():
            stated = self.known_units.get(heading) or stated_units(heading, values.units or units, table.name)
            if change := self.units.conversion(name, stated, table.name):
                values.numbers[rows] = change(values.numbers[rows])

    def add(self, block: Block, name: str, values: Values, rows: Ints, position: int) -> None:
        table = block.table
        block.columns[name] = values.numbers
        if values.labels is not None:
            if name in self.numbers:
                raise InputError(
                    f"{table.name}, column {name!r} holds words ({some(values.labels, 3)}), and numbers are needed. "
                    "Name another column; a fuel or mode belongs under --condition."
                )
            block.labels[name] = values.labels
        if values.bad:
            self.bad.setdefault(name, Counter()).update(values.bad)
            row = rows[values.first_bad.get("garbled", min(values.first_bad.values()))]
            example = f"such as {table.cell(row, position)!r} in row {table.row_number(row)}"
            message = f"{name!r} has bad readings, taken as missing: {describe_bad(values.bad)} ({example})."
            table.note("bad_values", message, "warning" if "garbled" in values.bad else "note")
        for code, times in values.doubtful.items():
            message = (
                f"{name!r} is exactly {code:.12g} in {times:,} of {len(rows):,} rows, apart from all its other values. "
                f"If that is a fault code, state it with --missing-values={code:.12g}."
            )
            table.note("suspected_fault_code", message, "warning")


def written_by_row(spelt: Sequence[str], which: NDArray[np.int32]) -> Written:
    """A tag's units hold for its later rows that state none, and its first units for the rows before."""
    stated = np.array([is_stated(text) for text in spelt])[which]
    if not stated.any():
        return [(None, slice(None))]
    which = which[np.maximum.accumulate(np.where(stated, np.arange(len(which)), stated.argmax()))]
    return [(names.tidy(spelt[code]), which == code) for code in pd.unique(which)]


def _has_names(column: pa.ChunkedArray) -> bool:
    """`Fan ID` may as well head the readings of an induced-draught fan: decimals that seldom repeat."""
    texts = [text for cell in encoded(column)[0] if cells.kind(text := cell.strip()) not in ("empty", "status")]
    decimals = sum(bool(re.fullmatch(r"-?\d[\d,.]*[.,]\d+", text)) for text in texts)
    if decimals > min(20, len(column) / 2):
        return False
    return not all(re.fullmatch(r"(?:0|-?[1-9]\d{0,14})(?:\.0)?", text) for text in texts)


def _meeting(table: Table, position: int, condition: str, mark: str) -> tuple[pd.Series, Mask]:
    """The column's values, and the rows that meet the condition. Names are compared as text first."""
    name, comparison, value = parse_condition(condition)
    as_words = comparison in ("==", "!=")
    column = pd.Series(parse_values(table.body.columns[position], mark, (), as_words).finished())
    if not as_words:
        return column, column.notna().to_numpy() & ~is_false(condition, pd.DataFrame({name: column}))
    seen = list(column.cat.categories)
    same = [text for text in seen if names.key(text) == names.key(value)]
    if not same and not cells.is_code_like(value):
        others = [text for text in seen if not cells.is_code_like(text)]
        unlike = is_false(f"it == {value}", {"it": np.array(others, dtype=object)})
        same = [text for text, differs in zip(others, unlike, strict=True) if not differs]
    return column, (column.notna() & (column.isin(same) == (comparison == "=="))).to_numpy()


def timed_rows(
    table: Table,
    group: list[int],
    settings: DataSettings,
    beside_others: Collection[int] = (),
    ignored: Mask | None = None,
) -> tuple[Stamps, Mask]:
    """The rows that hold data, with their stamps. Where tags have times of their own, name these times' columns."""
    stamps = read_stamps(table, group, settings, one_series=True)
    if len(group) == 1 and not settings.stamps and marks_ends(heading := table.headings[group[0]]):
        message = (
            f"the times are headed {heading!r}, but each was taken as the start of its row's interval. If it is the "
            "end, state --stamps end."
        )
        table.note("times_mark_ends", message, "warning")
    untimed = stamps.wall == NONE
    kept = np.ones(len(untimed), dtype=bool) if ignored is None else ~ignored
    if beside_others:
        # Beside other tags' longer lists, this one's rows simply end.
        kept &= ~np.logical_and.reduce([is_blank(table.body.columns[p]) for p in (*group, *beside_others)])
    kept &= ~table.without_data(untimed & kept, last=len(untimed) - int(untimed[::-1].argmin()))
    if (kept & untimed).any() and not untimed.all():
        after = np.arange(len(kept)) >= len(untimed) - untimed[::-1].argmin()
        kept &= ~table.without_footer(kept & after, group)
    kept &= ~table.slipped_rows(kept, settings.skip_bad_rows)
    if len(unplaced := np.flatnonzero(kept & untimed)):
        for row in unplaced[:1_000].tolist():
            if re.search(r"\d[ T]25(?::00)*$", written := " ".join(table.cell(row, p) for p in group)):
                raise InputError(
                    f"{table.at(row, group[0])}: {written!r} is a 25th hour, and its day cannot be placed "
                    "without it. Give the date and the hour a column each, and state --timezone."
                )
        if not settings.skip_bad_rows or untimed.all():
            raise _no_time(table, group, unplaced, bool(untimed.all()), settings)
        table.note("bad_rows_skipped", f"{table.row_list(unplaced)}: no readable time; left out as asked.", "warning")
    kept &= ~untimed
    if not kept.any():
        raise InputError(f"{table.name} has no rows of data under its header. Check the export.")
    return stamps, kept


def _no_time(table: Table, group: list[int], rows: Ints, none_read: bool, settings: DataSettings) -> InputError:
    written = " ".join(table.cell(rows[0], position) for position in group).strip()
    cause = f"{written!r} is not a date and time" if written else "there is no time"
    cause += f" ({len(rows):,} rows are like it)" if len(rows) > 1 else ""
    fitting = [order for order in possible_days(re.split(r"\d\d?:\d\d", written)[0]) if order]
    remedies = []
    if settings.date_order and fitting and settings.date_order not in fitting:
        cause += f" in the stated order, {settings.date_order}"
        remedies.append(f"state --date-order {fitting[0]}")
    others = [heading for p, heading in table.headings.items() if table.kinds[p] == "time" and p not in group]
    if none_read and others and not remedies:
        remedies.append(f"name the right column, as with --time-column {others[0]!r}")
    if not none_read:
        remedies.append("leave such rows out with --skip-bad-rows")
    return InputError(
        f"{table.at(rows[0], group[0])}: {cause}. {', or '.join(['Write it like 2025-05-12 07:30', *remedies])}."
    )


def untimed_rows(table: Table, marks: Mapping[int, str], settings: DataSettings) -> Mask:
    """With no time column a row's place is its time, so a row of empty cells among the data is kept."""
    worded = np.ones(table.rows, dtype=bool)
    for position in [position for position, kind in table.kinds.items() if kind == "number"][:1]:
        worded = ~np.isfinite(parse_values(table.body.columns[position], marks.get(position, "."), (), False).numbers)
        if position != (first := min(table.headings)):
            # The first column may name a mode such as Max; a total's label stands there only once.
            texts, which = encoded(table.body.columns[first])
            worded |= (np.bincount(which) == 1)[which] & np.array(list(map(cells.is_total_label, texts)))[which]
    empty = table.empty_rows(worded)
    inner = empty & (np.cumsum(~empty) > 0) & (np.cumsum(~empty[::-1])[::-1] > 0)
    if inner.any():
        inner[
            [row - table.first_row for row in table.grid.blank_lines() if 0 <= row - table.first_row < len(inner)]
        ] = False
    if inner.any():
        message = (
            f"{table.row_list(np.flatnonzero(inner))}: empty, and kept as missing so that later rows keep their times."
        )
        table.note("empty_rows_kept", message, "warning")
    kept = ~table.without_data(worded & ~inner, timed=False)
    if (slipped := table.slipped_rows(kept, settings.skip_bad_rows)).any():
        for position, column in table.body.columns.items():
            table.body.columns[position] = column.take(pa.array(np.arange(len(slipped)), mask=slipped))
    return kept


def place(table: Table, group: list[int], stamps: Stamps, rows: Ints, settings: DataSettings) -> Block:
    require_halves_of_day(table, group[-1], stamps.wall, rows)
    require_one_date_order(table, group[0], stamps.wall, rows)
    times, zone = instants(table, group[0], with_closing_midnights(table, stamps, rows), rows, settings)
    if zone is None and not any(finding.code == "clock_change" for finding in table.findings):
        note_clock_changes(table, times)
    if table.series is None and (np.diff(times) <= 0).any():
        table.series = _one_of_several(table, group, times, rows)
    return Block(table, times, zone, {})


def _one_of_several(table: Table, group: list[int], times: Ints, rows: Ints) -> str:
    """A condition on the column that best tells apart the rows which share a time, if one does."""
    _, moment, sharing = np.unique(times, return_inverse=True, return_counts=True)
    # A clock change or an overlap repeats a few times, and another unit most.
    if 10 * (len(times) - len(sharing)) < len(times):
        return ""
    candidates = [
        position
        for position in table.headings.keys() - {*group}
        if table.kinds[position] == "text" or all(cell.isalnum() for cell in table.sample(position))
    ]
    best = (len(times) - len(sharing)) // 10 + 1, False, 0, ""
    for position, column in table.grid.load(table.first_row, sorted(candidates), table.width, {}).columns.items():
        (texts, which), heading = encoded(column.take(rows)), table.headings[position]
        if 1 < len(texts) <= 2 * sharing.max():
            left = len(times) - len(np.unique(moment * len(texts) + which))
            condition = f"{heading} == {texts[which[0]].strip()}"
            best = min(best, (left, not cells.is_identifier_heading(heading), position, condition))
    return best[-1]
