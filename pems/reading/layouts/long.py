"""A table with a row for each tag and time."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from envelopes.definition import condition_key
from pems.base import names, progress
from pems.base.arrays import Ints, Mask
from pems.base.errors import InputError, count, some
from pems.reading.formats.columns import as_text, encoded, is_blank, only_where
from pems.reading.formats.grid import MOST_COLUMNS
from pems.reading.formats.table import Table
from pems.reading.layouts.blocks import Block, Reading, place, timed_rows, written_by_row
from pems.reading.times.time_columns import position_of
from pems.reading.values.numbers import BAD, load_values, parse_numbers
from pems.reading.values.quality import GOOD_HEADING, by_convention, good_rows
from pems.settings import DataSettings

_TAG = re.compile(
    r"(?:pi |historian |data ?)?(?:tag|point|item|sensor|variable|parameter|signal|channel|attribute|var|field)"
    r" ?(?:name|id|path)?|name|node ?id|path|messstelle|metric"
)
_VALUE = re.compile(
    r"(?:ip trend |raw ?|float ?|int ?|string ?|num(?:eric)? ?|tag ?|var ?|v|s|mess)?"
    r"(?:value|val|reading|wert|valeur|valor)"
)
_QUALITY = re.compile(
    rf".*(?:quality|qstatus|qualität).*|q|qual|(?:\w+ )?status(?: ?code)?|data ?integrity|flag|validity"
    rf"|{GOOD_HEADING.pattern}"
)
_QUESTIONABLE = re.compile(r"(?:is ?)?questionable")  # PI's flag, which stands beside a good status
_UNITS = re.compile(r"(?:eng(?:ineering)? ?)?units?(?: abbreviation)?|uom|einheit")
_BOOKKEEPING = re.compile(
    r"(?i)time|date|id\b|index|^#|row|record|milli|\bno\b|number|checksum|^column \d|^ww|marker|^table$"
)
_RUNTIME_EVENT = re.compile(r"\$RT_[A-Z]+\$")  # WinCC's, such as $RT_OFF$


@dataclass(frozen=True)
class Layout:
    """Positions of columns. Some historians have a column of values for each type, and fill one in each row."""

    tag: int
    values: Sequence[int]
    quality: int | None
    units: int | None
    times: list[int]
    beside_others: bool = False


def long_layouts(table: Table, groups: Sequence[list[int]], settings: DataSettings) -> list[Layout]:
    """None for a wide table; one for a long table; several where long tables stand side by side."""
    tags, values = _headed(table, _TAG), _headed(table, _VALUE)
    if len(groups) > 1 and len(tags) == len(groups) == len(values) and not settings.tag_column:
        qualities, units = (_headed(table, pattern) for pattern in (_QUALITY, _UNITS))
        if {len(qualities), len(units)} <= {0, len(groups)}:
            nothing = [None] * len(groups)
            columns = zip(tags, values, qualities or nothing, units or nothing, groups, strict=True)
            return [Layout(tag, [value], quality, unit, group, True) for tag, value, quality, unit, group in columns]
    one_table = len(groups) == 1 or (groups and (len(tags) == 1 == len(values) or settings.tag_column))
    layout = _layout(table, groups[0], settings) if one_table else None
    return [layout] if layout else []


def _layout(table: Table, timing: list[int], settings: DataSettings) -> Layout | None:
    def find(stated: str | None, option: str, pattern: re.Pattern[str]) -> list[int]:
        return [position_of(table, stated, option)] if stated else _headed(table, pattern)

    def is_plain(position: int) -> bool:
        codes = set(map(condition_key, table.sample(position)))
        return bool(codes) and by_convention(codes, table.headings[position]) is not None

    tags = sorted(find(settings.tag_column, "--tag-column", _TAG), key=lambda p: table.kinds[p] != "text")
    values = sorted(find(settings.value_column, "--value-column", _VALUE), key=lambda p: len(table.headings[p]))
    qualities = find(settings.quality_column, "--quality-column", _QUALITY)
    # Of several, one whose codes need no guessing; Wonderware's detail codes are not OPC's.
    qualities.sort(key=lambda p: ("detail" in table.headings[p].casefold(), not is_plain(p)))
    doubts = _headed(table, _QUESTIONABLE)
    placed = {*timing, *qualities, *_headed(table, _UNITS), *doubts}
    rest = [p for p in table.headings if p not in placed]
    texts, numbers = ([p for p in rest if table.kinds[p] == kind] for kind in ("text", "number"))
    if len(numbers) == 1 == len(texts) and not (tags and values):
        times = list(zip(*(table.sample(position) for position in timing), strict=False))
        shared = 6 <= 2 * len(set(times)) <= len(times) == len(set(zip(times, table.sample(texts[0]), strict=False)))
        if tags or values or shared:
            tags, values = texts, numbers
    if tags and values:
        # A number that is no time, quality or row count may be a reading.
        unread = [p for p in numbers if p not in (tags[0], *values) and not _BOOKKEEPING.search(table.headings[p])]
        if unread:
            message = (
                f"only {table.headings[values[0]]!r} was read as values, and not {count(len(unread), 'column')} of "
                f"numbers: {some([table.headings[p] for p in unread])}. Another can be named with --value-column."
            )
            table.note("columns_not_read", message, "warning")
        return Layout(tags[0], values, next(iter(qualities), None), next(iter(_headed(table, _UNITS)), None), timing)
    if settings.tag_column or settings.value_column:
        raise InputError(f"{table.name}: a long table needs both --tag-column and --value-column.")
    return None


def _headed(table: Table, pattern: re.Pattern[str]) -> list[int]:
    return [p for p, heading in table.headings.items() if pattern.fullmatch(" ".join(names.words(heading)))]


def long_blocks(table: Table, layout: Layout, reading: Reading) -> Iterator[Block]:
    settings, value, group = reading.settings, layout.values[0], layout.times
    units = [] if layout.units is None else [layout.units]
    others = {*group, layout.tag, *units, *reading.selectors(table).values()}
    doubts = _headed(table, _QUESTIONABLE)
    others |= {*doubts} if layout.quality is None else {layout.quality, *doubts}
    marks = load_values(table, layout.values, others | {*layout.values[1:]}, settings.decimal)
    if len(layout.values) > 1:
        value = _merge_values(table, layout.values, marks)
    tags, which = encoded(table.body.columns[layout.tag])
    events = np.array([bool(_RUNTIME_EVENT.fullmatch(tag)) for tag in tags])[which]
    if events.any():
        table.note("event_rows", f"{table.row_list(np.flatnonzero(events))}: the logger's own marks, left out.")
    # A footer such as `Printed:, 2024-03-14 10:00` has a time too, but no value.
    labels = np.array([tag.rstrip().endswith(":") for tag in tags])[which] & is_blank(table.body.columns[value])
    if labels.any():
        table.note("text_rows", f"{table.row_list(np.flatnonzero(labels))}: a label with no value, left out.")
    beside = (layout.tag, value) if layout.beside_others else ()
    stamps, kept = timed_rows(table, group, settings, beside, events | labels)
    kept = reading.select(table, kept)
    if len(untagged := np.flatnonzero(kept & is_blank(table.body.columns[layout.tag]))):
        if not settings.skip_bad_rows:
            raise InputError(f"{table.at(untagged[0], layout.tag)}: there is no tag. Add it, or use --skip-bad-rows.")
        table.note("bad_rows_skipped", f"{table.row_list(untagged)}: no tag; left out as asked.", "warning")
        kept[untagged] = False
    column = pa.chunked_array([table.body.columns[value].combine_chunks()])
    good = None if layout.quality is None else good_rows(table, layout.quality, column, kept, settings.good_quality)
    for position in () if layout.beside_others else doubts:
        texts, own = encoded(table.body.columns[position])
        sound = np.array([names.key(text) not in ("true", "1", "-1", "yes") for text in texts], dtype=bool)[own]
        good = sound if good is None else good & sound
    rows_of = _rows_of_tags(table, tags, which, kept)
    chosen = reading.naming.choose(rows_of)
    spelt, which = encoded(table.body.columns[units[0]]) if units else ([], np.zeros(0, np.int32))
    for done, (heading, name) in enumerate(chosen.items()):
        progress.report(f"Parsing {table.name}", done / len(chosen))
        rows = rows_of[heading]
        block = place(table, group, stamps.take(rows), rows, settings)
        values = reading.parse(name, column.take(rows), marks[value])
        if good is not None:
            values.keep_only(good[rows])
        values.numbers[np.isnan(values.numbers)] = BAD  # a record without a value ends the one before
        written = written_by_row(spelt, which[rows]) if units else [(None, slice(None))]
        reading.convert(table, heading, name, values, written)
        reading.add(block, name, values, rows, value)
        yield block


def _merge_values(table: Table, positions: Sequence[int], marks: dict[int, str]) -> int:
    """Fills the first column's empty and NULL cells from the others, and gives its position."""
    first, columns = positions[0], table.body.columns
    if any(marks[position] == "," for position in positions):
        marks[first] = ","
    texts = []
    for position in positions:
        text = as_text(columns[position])
        if marks[first] == "," and columns[position].type != pa.string():
            text = pc.replace_substring(text, ".", ",")
        texts.append(only_where(pc.invert(pc.match_substring_regex(text, r"(?i)^\s*(?:\(?null\)?|\\N)?\s*$")), text))
    columns[first] = pc.coalesce(*texts)
    taken = parse_numbers(columns[first], marks[first])
    for position, text in zip(positions[1:], texts[1:], strict=True):
        numbers = parse_numbers(text, marks[first])
        if differing := int((np.isfinite(numbers) & ~np.isclose(numbers, taken, rtol=1e-3)).sum()):
            message = (
                f"{table.headings[position]!r} has {count(differing, 'value')} unlike those in "
                f"{table.headings[first]!r}, which were read. It can be named with --value-column."
            )
            table.note("columns_not_read", message, "warning")
    return first


def _rows_of_tags(table: Table, texts: Sequence[str], which: NDArray[np.int32], kept: Mask) -> dict[str, Ints]:
    if len(texts) > MOST_COLUMNS:
        raise InputError(
            f"{table.name} has {count(len(texts), 'tag')}; the limit is {MOST_COLUMNS:,}. Check --tag-column."
        )
    spelt: dict[str, tuple[int, str]] = {}
    numbers = [spelt.setdefault(names.key(text), (len(spelt), names.tidy(text)))[0] for text in texts]
    tags = np.where(kept, np.array(numbers, np.int16)[which], np.int16(-1))
    order = np.argsort(tags, kind="stable")
    edges = np.searchsorted(tags[order], np.arange(len(spelt) + 1))
    return {text: order[edges[n] : edges[n + 1]] for n, text in spelt.values() if edges[n] < edges[n + 1]}
