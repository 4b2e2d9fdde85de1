"""A table, wide or long, as blocks of columns that share their times."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from datetime import tzinfo

import numpy as np
import pyarrow as pa

from pems import progress
from pems.errors import InputError, count, some
from pems.reading import names
from pems.reading.numbers import Floats, Values, decimal_marks, describe_bad, parse_values
from pems.reading.quality import good_rows, is_quality_word
from pems.reading.stamps import NONE, Ints, Stamps, read_stamps
from pems.reading.table import Mask, Table, is_blank
from pems.reading.time_columns import find_time_columns, position_of
from pems.reading.zones import instants, note_clock_changes
from pems.settings import DataSettings

_TAG = re.compile(
    r"(?:tag|point|item|sensor|variable|parameter|signal|channel) ?(?:name|id|path)?|name|tagpath|node ?id"
)
_VALUE = re.compile(r"(?:ip trend |raw |float |num |v)?(?:value|val|reading|wert|valeur|valor)")
_QUALITY = re.compile(r".*(?:quality|qstatus|qualität).*|q|qual|status|status ?code|data ?integrity|flag")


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
    naming: names.Naming
    numbers: Collection[str]
    words: Collection[str]
    units: dict[str, str] = field(default_factory=dict)
    bad: dict[str, Counter[str]] = field(default_factory=dict)

    def parse(self, name: str, column: pa.ChunkedArray, mark: str) -> Values:
        as_words = False if name in self.numbers else True if name in self.words else None
        return parse_values(column, mark, self.settings.missing_values, as_words)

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


def read_blocks(table: Table, reading: Reading) -> list[Block]:
    if not any(table.sample(position) for position in table.headings):
        raise InputError(f"{table.name} has no rows of data under its header. Check the export.")
    groups = find_time_columns(table, reading.settings)
    if groups:
        table.grid.how["time column"] = ", ".join(" + ".join(table.headings[p] for p in group) for group in groups)
    long = _long_columns(table, reading.settings) if len(groups) == 1 else None
    table.grid.how["layout"] = "long" if long else "wide"
    blocks = list(_long(table, groups[0], long, reading) if long else _wide(table, groups, reading))
    table.body.columns.clear()
    return blocks


def _timed_rows(table: Table, group: list[int], own: Collection[int], settings: DataSettings) -> tuple[Stamps, Mask]:
    """The rows that hold data, with their stamps. `own` are the columns that these times serve."""
    stamps = read_stamps(table, group, settings)
    untimed = stamps.wall == NONE
    kept = ~table.without_data(untimed)
    if len(own) + len(group) + 1 < len(table.body.columns):
        # Beside other tags' longer lists, this one's rows simply end.
        kept &= ~np.logical_and.reduce([is_blank(table.body.columns[p]) for p in (*group, *own)])
    kept &= ~table.slipped_rows(kept, settings.skip_bad_rows)
    if len(unplaced := np.flatnonzero(kept & untimed)):
        if not settings.skip_bad_rows or untimed.all():
            row, more = unplaced[0], f" ({len(unplaced):,} rows are like it)" if len(unplaced) > 1 else ""
            written = " ".join(table.cell(row, position) for position in group).strip()
            raise InputError(
                f"{table.at(row, group[0])}: {f'{written!r} is not a date and time' if written else 'there is no time'}"
                f"{more}. Correct it, name the right column with --time-column, or leave such rows out with "
                "--skip-bad-rows."
            )
        table.note("bad_rows_skipped", f"{table.row_list(unplaced)}: no readable time; left out as asked.", "warning")
    kept &= ~untimed
    if not kept.any():
        raise InputError(f"{table.name} has no rows of data under its header. Check the export.")
    return stamps, kept


def _untimed_rows(table: Table, settings: DataSettings) -> Mask:
    """With no time column a row's place is its time, so a row of empty cells among the data is kept."""
    worded = np.ones(table.rows, dtype=bool)
    numeric = [position for position, kind in table.kinds.items() if kind == "number"]
    for position in numeric[:1] if min(table.headings) in numeric else []:
        worded &= ~np.isfinite(parse_values(table.body.columns[position], settings.decimal or ".", (), False).numbers)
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
    kept = ~table.without_data(worded & ~inner)
    if (slipped := table.slipped_rows(kept, settings.skip_bad_rows)).any():
        for position, column in table.body.columns.items():
            table.body.columns[position] = pa.compute.if_else(slipped, None, column)
    return kept


def _place(table: Table, group: list[int], stamps: Stamps, rows: Ints, settings: DataSettings) -> Block:
    times, zone = instants(table, group[0], stamps, rows, settings)
    if zone is None and not any(finding.code == "clock_change" for finding in table.findings):
        note_clock_changes(table, times)
    return Block(table, times, zone, {})


def _wide(table: Table, groups: list[list[int]], reading: Reading) -> Iterator[Block]:
    settings = reading.settings
    timing = {position for group in groups for position in group}
    qualities = _quality_columns(table)
    others = {name: p for p, name in table.headings.items() if p not in timing and p not in qualities.values()}
    chosen = {others[heading]: name for heading, name in reading.naming.choose(others).items()}
    if not chosen:
        return
    for position, name in chosen.items():
        twins = [other for other in others if other.startswith(f"{table.headings[position]} (column ")]
        if twins and any(table.sample(others[twin]) != table.sample(position) for twin in twins):
            message = f"several columns are headed {table.headings[position]!r}; the later are called {some(twins)}."
            if name in reading.naming.wanted:
                raise InputError(f"{table.name}: {message} Rename one, so that it is plain which {name!r} is.")
            table.note("repeated_heading", message, "warning")
    table.load([*timing, *chosen, *(qualities[p] for p in chosen if p in qualities)] if groups else table.headings)
    marks = decimal_marks(table, chosen, settings.decimal)
    for number, group in enumerate(groups or [[]]):
        if len(groups) > 1:
            stop = groups[number + 1][0] if number + 1 < len(groups) else table.width
            own = [position for position in chosen if group[0] < position < stop]
        else:
            own = list(chosen)
        if not own:
            continue
        if group:
            stamps, kept = _timed_rows(table, group, own, settings)
            block = _place(table, group, stamps.take(kept), np.flatnonzero(kept), settings)
        else:
            kept, block = _untimed_rows(table, settings), Block(table, None, None, {})
        rows = np.flatnonzero(kept)
        for done, position in enumerate(own):
            progress.report(f"Parsing {table.name}", done / len(own))
            column = table.body.columns[position]
            whole = len(rows) and rows[-1] - rows[0] + 1 == len(rows)
            values = reading.parse(
                chosen[position], column.slice(rows[0], len(rows)) if whole else column.filter(kept), marks[position]
            )
            if position in qualities:
                good = good_rows(table, qualities[position], column, kept, settings.good_quality)
                _apply_quality(values, good[kept])
            reading.add(block, chosen[position], values, rows, position)
            if position in table.units:
                reading.units.setdefault(chosen[position], table.units[position])
            if len(groups) < 2:
                del table.body.columns[position], column  # the text is larger than the numbers
        yield block


def _apply_quality(values: Values, good: Mask) -> None:
    values.spoil("quality", ~good & np.isfinite(values.numbers))
    values.numbers[~good] = np.inf


def _quality_columns(table: Table) -> dict[int, int]:
    """For `Load`, a column called `Load Quality`, or just `Quality` right after it."""
    found = {}
    by_key = {names.key(heading): position for position, heading in table.headings.items()}
    bare = [
        p for p, heading in table.headings.items() if re.fullmatch(r"quality(?: \(column \d+\))?", names.key(heading))
    ]
    for heading, position in by_key.items():
        match = re.fullmatch(r"(.+?)[ ._/:(-]+(quality|qual|status|q)\)?", heading)
        if match and match[1] in by_key:
            sample = table.sample(position)
            if match[2] in ("quality", "qual") or (sample and all(map(is_quality_word, sample))):
                found[by_key[match[1]]] = position
    if len(bare) == 1 and all(map(is_quality_word, table.sample(bare[0]))):
        return {p: bare[0] for p, kind in table.kinds.items() if kind == "number"} | found
    return found | {position - 1: position for position in bare if len(bare) > 1}


def _long_columns(table: Table, settings: DataSettings) -> tuple[int, int, int | None] | None:
    """The tag, value and quality columns, if the table has a row for each tag and time."""

    def find(stated: str | None, option: str, pattern: re.Pattern[str]) -> int | None:
        if stated:
            return position_of(table, stated, option)
        matches = [p for p, heading in table.headings.items() if pattern.fullmatch(" ".join(names.words(heading)))]
        return min(matches, key=lambda position: len(table.headings[position]) * (pattern is _VALUE), default=None)

    tag = find(settings.tag_column, "--tag-column", _TAG)
    value = find(settings.value_column, "--value-column", _VALUE)
    quality = find(settings.quality_column, "--quality-column", _QUALITY)
    by_kind = {
        kind: [p for p in table.headings if table.kinds[p] == kind and p != quality] for kind in ("text", "number")
    }
    if len(by_kind["number"]) == 1 == len(by_kind["text"]) and (tag is None) != (value is None):
        tag, value = by_kind["text"][0], by_kind["number"][0]
    if tag is not None and value is not None:
        return tag, value, quality
    if settings.tag_column or settings.value_column:
        raise InputError(f"{table.name}: a long table needs both --tag-column and --value-column.")
    return None


def _long(table: Table, group: list[int], layout: tuple[int, int, int | None], reading: Reading) -> Iterator[Block]:
    settings, (tag, value, quality) = reading.settings, layout
    units = next(
        (p for p, heading in table.headings.items() if names.key(heading) in ("unit", "units", "uom", "engunits")), None
    )
    loaded = [position for position in (tag, value, quality, units) if position is not None]
    table.load([*group, *loaded])
    stamps, kept = _timed_rows(table, group, loaded, settings)
    if len(untagged := np.flatnonzero(kept & is_blank(table.body.columns[tag]))):
        if not settings.skip_bad_rows:
            raise InputError(f"{table.at(untagged[0], tag)}: there is no tag. Add it, or use --skip-bad-rows.")
        table.note("bad_rows_skipped", f"{table.row_list(untagged)}: no tag; left out as asked.", "warning")
        kept[untagged] = False
    column = table.body.columns[value]
    good = None if quality is None else good_rows(table, quality, column, kept, settings.good_quality)
    mark = decimal_marks(table, [value], settings.decimal)[value]

    encoded = table.body.columns[tag].cast(pa.string()).fill_null("").combine_chunks().dictionary_encode()
    spelt: dict[str, tuple[int, str]] = {}
    numbers = [
        spelt.setdefault(names.key(text), (len(spelt), names.tidy(text)))[0] for text in encoded.dictionary.to_pylist()
    ]
    tags = np.where(kept, np.array(numbers)[encoded.indices.to_numpy()], -1)
    order = np.argsort(tags, kind="stable")
    edges = np.searchsorted(tags[order], np.arange(len(spelt) + 1))
    rows_of = {text: order[edges[n] : edges[n + 1]] for n, text in spelt.values() if edges[n] < edges[n + 1]}
    if len(rows_of) > 5_000:
        raise InputError(f"{table.name} has {count(len(rows_of), 'tag')}; the limit is 5,000. Check --tag-column.")
    column = pa.chunked_array([column.combine_chunks()])
    for heading, name in reading.naming.choose(rows_of).items():
        rows = rows_of[heading]
        block, values = (
            _place(table, group, stamps.take(rows), rows, settings),
            reading.parse(name, column.take(rows), mark),
        )
        if good is not None:
            _apply_quality(values, good[rows])
        values.numbers[np.isnan(values.numbers)] = np.inf  # a record without a value ends the one before
        reading.add(block, name, values, rows, value)
        if units is not None and (stated := table.cell(rows[0], units)):
            reading.units.setdefault(name, stated)
        yield block
