"""Times that are written as text: a date in an order that must be found, and a clock time."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pems.base.arrays import Ints
from pems.base.errors import InputError, some
from pems.reading.formats.columns import contains
from pems.reading.formats.table import Table
from pems.reading.times.dates import (
    DAY,
    HOUR,
    ORDERS,
    AmbiguousDates,
    parse_clock,
    parse_dates,
    range_starts,
    unswapped,
)
from pems.reading.times.declared import headed_order, without_zone_name, witnessed_order
from pems.reading.times.wall_clock import NONE, Stamps
from pems.settings import DataSettings

_REORDERED = (
    (r"^\s*(.*\D\d\d?) (\d\d?:\d\d:\d\d(?: \S+)?) (\d{4})\s*$", r"\1 \3 \2"),  # Java's and C's, with the year last
    (r"^\s*(\d\d?:\d\d[\d:.]*(?: ?[AaPp][Mm])?),? +(\S*\d[-/. ]\w+[-/. ,]+\d+)\s*$", r"\2 \1"),  # time first
    (r"(?:오전|上午|午前) ?(\d+:[\d:]+)|(\d+:[\d:]+) ?(?:오전|上午|午前)", r"\1\2 AM"),
    (r"(?:오후|下午|午後) ?(\d+:[\d:]+)|(\d+:[\d:]+) ?(?:오후|下午|午後)", r"\1\2 PM"),
    (r"^(\s*\d+[-/.]\w+[-/.]\d+)[- ](\d\d?)\.(\d\d)\.(\d\d)", r"\1 \2:\3:\4"),  # Finnish, Italian, DB2
    (r"^(\s*\d+[-/.]\w+[-/.]\d+) (\d\d?)[.h](\d\d)\s*$", r"\1 \2:\3"),
    (r"^(\s*\d+[-/.]\w+[-/.]\d+) (\d\d?)\s*$", r"\1 \2:00"),  # a bare hour
    (r"^(\s*\d\d[A-Za-z]{3}\d+|\s*\d\d/[A-Za-z]{3}/\d{4}):(\d\d:)", r"\1 \2"),  # SAS
    (r"^\s*(\d{8})[T_ ](\d\d)(\d\d)(\d\d)", r"\1 \2:\3:\4"),
    (r"^\s*(\d{8})[T_ ](\d\d)(\d\d)\b", r"\1 \2:\3"),
)


def read_text(table: Table, position: int, settings: DataSettings, respelt: pa.ChunkedArray | None = None) -> Stamps:
    texts = (table.body.columns[position] if respelt is None else respelt).fill_null("")
    if any(contains(texts, character) for character in "\xc2\xe2'\"=\0\xef"):
        texts = pc.utf8_trim(pc.replace_substring_regex(texts, "[\u00a0\u202f]", " "), "'\"= \0\ufeff")
    sample = pa.array(table.sample(position), pa.string())
    for pattern, replacement in _REORDERED:
        if pc.any(pc.match_substring_regex(sample, pattern)).as_py():
            texts = pc.replace_substring_regex(texts, pattern, replacement)
    texts, fractions = _without_fractions(texts, sample)
    dates, clocks = split_at_clock(texts)
    clock, spelt, which = (
        read_clocks(table, clocks, settings, blank=0),
        dates.dictionary.to_pylist(),
        dates.indices.to_numpy(),
    )

    def walls(days: Sequence[int | None]) -> Ints:
        day = np.array([NONE if day is None else day * DAY for day in days], np.int64)[which]
        return np.where((day == NONE) | (clock.wall == NONE), NONE, day + clock.wall + fractions)

    try:
        days, order = parse_dates(spelt, settings.date_order)
    except AmbiguousDates as found:
        if witness := witnessed_order(table, position):
            fitting, why = [witness[0]], f"as the column {witness[1]!r} shows"
        elif headed := headed_order(table, position):
            fitting, why = [headed], "as their heading says"
        else:
            fitting = [order for order in found.orders if _runs_on(walls(parse_dates(spelt, order)[0]))]
            why = "the only way in which the rows run on across midnight"
        if len(fitting) != 1 or fitting[0] not in found.orders:
            raise _ambiguity(table, position, which, found) from None
        days, order = parse_dates(spelt, fitting[0])
        message = f"no date has a day above 12. They were read {ORDERS[fitting[0]]}, {why}."
        table.note("date_order_inferred", f"{message} If that is wrong, state --date-order.")
    if order and settings.date_order and (witness := witnessed_order(table, position)) and witness[0] != order:
        raise InputError(
            f"{table.name}: the dates are stated to be {ORDERS[order]}, but the column {witness[1]!r} shows that they "
            f"are {ORDERS[witness[0]]}. State --date-order {witness[0]}."
        )
    if order:
        table.grid.how["date order"] = ORDERS[order]
        if repaired := unswapped(spelt, days):
            message = (
                "a spreadsheet has swapped day and month in the dates up to the 12th, and left the others as text. "
                "They were swapped back; check the period."
            )
            table.note("dates_unswapped", message, "warning")
            days = repaired
    return Stamps(walls(days), clock.offset, clock.zone)


def _runs_on(wall: Ints) -> bool:
    """Whether the rows pass from one day into the next at their usual step, at most of the changes of date."""
    wall = np.unique(wall[wall != NONE])
    steps, new_day = np.diff(wall), np.diff(wall // DAY) > 0
    if new_day.all() or not new_day.any():
        return False
    usual = np.quantile(steps[~new_day], 0.9)
    return bool((steps[new_day] <= min(2 * usual, DAY / 2)).mean() >= 0.5)


def _without_fractions(texts: pa.ChunkedArray, sample: pa.Array) -> tuple[pa.ChunkedArray, Ints | int]:
    """Fractions of a second are taken off, as microseconds, or every row would have a clock time of its own."""
    if not pc.any(pc.match_substring_regex(sample, r":\d\d:\d\d[.,]0*[1-9]")).as_py():
        return texts, 0
    digits = pc.struct_field(pc.extract_regex(texts, r":\d\d:\d\d[.,](?P<f>\d{1,6})"), 0).fill_null("")
    micros = pc.utf8_rpad(digits, 6, "0").cast(pa.int64()).to_numpy()
    return pc.replace_substring_regex(texts, r"(:\d\d:\d\d)[.,]\d+", r"\1"), micros


def _ambiguity(table: Table, position: int, which: Ints, found: AmbiguousDates) -> InputError:
    first, second = (int(np.argmax(which == n)) for n in (found.first, found.second))
    cause = (
        f"has the day first, but row {table.row_number(second)} ({table.cell(second, position)!r}) has the month "
        "first. Make the dates agree. If those that do not fit are merely wrong, give --skip-bad-rows and state"
        if first != second
        else "is ambiguous: no date in the column shows whether the day or the month comes first. State"
    )
    options = " or ".join(f"--date-order {order}" for order in found.orders or ("dmy", "mdy"))
    return InputError(f"{table.at(first, position)}: {table.cell(first, position)!r} {cause} the order with {options}.")


def split_at_clock(texts: pa.ChunkedArray) -> tuple[pa.DictionaryArray, pa.DictionaryArray]:
    """Each cell cut where its clock time begins. A year of minutes has only 365 dates and 1,440 clock times."""
    dates, clocks = [], []
    for chunk in filter(len, texts.chunks):
        starts = pc.find_substring_regex(chunk, r"\d\d?(?::\d\d| ?[AaPp][Mm]\b)").to_numpy()
        offsets = np.frombuffer(chunk.buffers()[1], np.int32)[chunk.offset : chunk.offset + len(chunk) + 1]
        cuts = np.empty(2 * len(chunk) + 1, np.int32)
        cuts[::2], cuts[1::2] = offsets, np.where(starts < 0, offsets[1:], offsets[:-1] + starts)
        halves = pa.Array.from_buffers(pa.string(), 2 * len(chunk), [None, pa.py_buffer(cuts), chunk.buffers()[2]])
        rows = np.arange(len(chunk)) * 2
        dates.append(halves.take(rows).dictionary_encode())
        clocks.append(halves.take(rows + 1).dictionary_encode())
    coded = pa.dictionary(pa.int32(), pa.string())
    return pa.chunked_array(dates, coded).combine_chunks(), pa.chunked_array(clocks, coded).combine_chunks()


def read_clocks(table: Table, clocks: pa.DictionaryArray, settings: DataSettings, blank: int) -> Stamps:
    split = [without_zone_name(text) for text in clocks.dictionary.to_pylist()]
    texts, zones = range_starts([text for text, _ in split]), {zone for _, zone in split if zone}
    if len(zones) > 1:
        raise InputError(f"{table.name}: the times are in several zones ({some(sorted(zones))}). Export them in one.")
    parsed = [parse_clock(text) if text.strip() else (blank, None) for text in texts]
    micros = np.array([NONE if clock is None else clock[0] for clock in parsed], np.int64)
    offsets = np.array([NONE if clock is None or clock[1] is None else clock[1] for clock in parsed], np.int64)
    written = micros[(micros != NONE) & (pc.utf8_length(clocks.dictionary).to_numpy() > 0)]
    if settings.stamps is None and DAY in written and 0 not in written and not (written % HOUR).any():
        micros = hour_ending(table, micros)
    indices = clocks.indices.to_numpy()
    return Stamps(micros[indices], offsets[indices] if (offsets != NONE).any() else None, min(zones, default=None))


def hour_ending(table: Table, micros: Ints) -> Ints:
    table.note("hour_ending", "hours run from 1 to 24, so each is an hour's end; rows are stamped with its start.")
    return np.where(micros == NONE, NONE, micros - HOUR)
