"""A table with a column for each tag."""

import re
from collections.abc import Iterator

import numpy as np

from envelopes.definition import condition_key
from pems.base import names, progress
from pems.base.arrays import Ints
from pems.base.errors import InputError, some
from pems.reading.formats import cells
from pems.reading.formats.columns import encoded
from pems.reading.formats.table import Table
from pems.reading.layouts.blocks import Block, Reading, Written, place, timed_rows, untimed_rows, written_by_row
from pems.reading.units import is_known
from pems.reading.values.numbers import load_values
from pems.reading.values.quality import MEASURED_HEADING, by_convention, good_rows, is_quality_word


def wide_blocks(table: Table, groups: list[list[int]], reading: Reading) -> Iterator[Block]:
    """`groups` are the sets of columns that each make a time."""
    settings, qualities = reading.settings, _quality_columns(table)
    timing = {position for group in groups for position in group}
    units = _units_columns(table, timing)
    chosen = _choose(table, timing, {*qualities.values(), *units.values()}, reading)
    if not chosen:
        return
    others = {*timing, *(qualities[p] for p in chosen if p in qualities), *reading.selectors(table).values()}
    others |= {units[p] for p in chosen if p in units}
    identifiers = {
        p for p in chosen if cells.is_identifier_heading(table.headings[p]) or cells.are_names({*table.sample(p)})
    }
    others |= identifiers | {p for p, name in chosen.items() if name in reading.words}
    marks = load_values(table, chosen if groups else table.headings, others, settings.decimal)
    for group in groups or [[]]:
        own = [position for position in chosen if len(groups) < 2 or table.time_of.get(position) == group[-1]]
        if not own:
            continue
        if group:
            stamps, kept = timed_rows(table, group, settings, own if len(groups) > 1 else ())
            rows = np.flatnonzero(kept := reading.select(table, kept))
            block = place(table, group, stamps.take(kept), rows, settings)
            del stamps
            table.forget({*group} - {*reading.selectors(table).values()} if len(groups) == 1 else ())
        else:
            rows = np.flatnonzero(kept := reading.select(table, untimed_rows(table, marks, settings)))
            block = Block(table, None, None, {})
        if not len(rows):
            raise InputError(f"{table.name} has no rows of data under its header. Check the export.")
        whole = rows[-1] - rows[0] + 1 == len(rows)
        for done, position in enumerate(own):
            progress.report(f"Parsing {table.name}", done / len(own))
            column, name = table.body.columns[position], chosen[position]
            values = reading.parse(
                name,
                column.slice(rows[0], len(rows)) if whole else column.filter(kept),
                marks[position],
                position in identifiers,
            )
            if position in qualities:
                values.keep_only(good_rows(table, qualities[position], column, kept, settings.good_quality)[kept])
            if position in units:
                spelt, which = encoded(table.body.columns[units[position]])
                written = written_by_row(spelt, which[rows])
            else:
                written = _written(table, position, rows)
            reading.convert(table, table.headings[position], name, values, written)
            # A wide footer leaves columns with nothing in them, and so do the times of a tag that has no readings.
            unnamed = f"column {position + 1}" in name and name not in reading.naming.wanted
            if not (unnamed and block.columns and np.isnan(values.numbers).all()):
                reading.add(block, name, values, rows, position)
            if len(groups) < 2 and position not in others:
                del column
                table.forget([position])
        yield block


def _written(table: Table, position: int, rows: Ints) -> Written:
    """A units row holds as far as the next, which a file that was joined from several exports has."""
    later = {row: units[position] for row, units in sorted(table.later_units.items()) if position in units}
    edges = [0, *np.searchsorted(rows, list(later)).tolist(), len(rows)]
    parts = zip([table.units.get(position), *later.values()], edges, edges[1:], strict=False)
    return [(units, slice(start, stop)) for units, start, stop in parts if start < stop]


def _choose(table: Table, timing: set[int], about: set[int], reading: Reading) -> dict[int, str]:
    """The columns to read, with their names. Those `about` another, and further times, are read only if asked for."""
    offered = {heading: position for position, heading in table.headings.items() if position not in timing}
    chosen = {offered[heading]: name for heading, name in reading.naming.choose(offered).items()}
    unasked = [position for position, name in chosen.items() if name not in reading.naming.wanted]
    times = [position for position in unasked if timing and table.kinds[position] == "time"]
    if times:
        table.note(
            "other_times", f"further columns of times were not read: {some([table.headings[p] for p in times])}."
        )
    for position in {*times, *about} & {*unasked}:
        del chosen[position]
    for position, name in chosen.items():
        twins = [other for other in offered if other.startswith(f"{table.headings[position]} (column ")]
        if twins and any(table.sample(offered[twin]) != table.sample(position) for twin in twins):
            message = f"several columns are headed {table.headings[position]!r}; the later are called {some(twins)}."
            if name in reading.naming.wanted:
                raise InputError(f"{table.name}: {message} Rename one, so that it is plain which {name!r} is.")
            table.note("repeated_heading", message, "warning")
    return chosen


def _units_columns(table: Table, timing: set[int]) -> dict[int, int]:
    """For `Load`, a column of units called `Load Units`, or just `Units` right after it."""
    by_key = {re.sub(r"[ ._/:-]+value$", "", names.key(heading)): p for p, heading in table.headings.items()}
    found = {}
    for position, heading in table.headings.items():
        key = re.sub(r" \(column \d+\)$", "", names.key(heading))
        if not (match := re.fullmatch(r"(?:(.+?)[ ._/:(-]+)?(?:eng[ ._]?)?(?:units?|uom|eu|einheit)\)?", key)):
            continue
        owner, texts = by_key.get(match[1], -1) if match[1] else position - 1, set(table.sample(position))
        # A lone letter under `Unit` is as likely to name a boiler.
        plain = any(is_known(text) and (len(text) > 1 or text == "%" or key != "unit") for text in texts)
        if plain and owner not in timing and table.kinds.get(owner) == "number":
            found[owner] = position
    return found


def _quality_columns(table: Table) -> dict[int, int]:
    """For `Load`, a column called `Load Quality`, or just `Quality` right after it."""

    def has_codes(position: int) -> bool:
        codes = set(map(condition_key, table.sample(position)))
        return bool(codes) and (
            all(map(is_quality_word, codes)) or ("192" in (by_convention(codes, "") or ()) and len(codes) < 6)
        )

    found = {}
    by_key = {names.key(heading): position for position, heading in table.headings.items()}
    by_key = {
        re.sub(r" ?[(\[].*[)\]]$|[ ._/:-]+value$", "", key): position for key, position in by_key.items()
    } | by_key
    bare = []
    for position, heading in table.headings.items():
        key = re.sub(r" \(column \d+\)$", "", names.key(heading))
        match = re.fullmatch(r"(.+?)[ ._/:(-]+(quality|qual|status|flag|q)\)?", key)
        if key == "quality" or (key in ("status", "flag", "q") and has_codes(position)):
            bare.append(position)
        elif match and match[1] in by_key and (match[2] in ("quality", "qual") or has_codes(position)):
            found[by_key[match[1]]] = position
        elif MEASURED_HEADING.fullmatch(key) and position - 1 in table.headings:
            found[position - 1] = position
    if len(bare) == 1 and names.key(table.headings[bare[0]]) == "quality" and has_codes(bare[0]):
        return {p: bare[0] for p, kind in table.kinds.items() if kind == "number" and p != bare[0]} | found
    return found | {position - 1: position for position in bare if len(bare) > 1}
