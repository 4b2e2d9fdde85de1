"""A table's time columns as microseconds on the wall clock, with any offsets that they state."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pems.base import names
from pems.base.arrays import Floats, Ints
from pems.base.errors import InputError
from pems.reading.formats.columns import as_text, contains, is_blank
from pems.reading.formats.table import Table
from pems.reading.times.dates import (
    DAY,
    HOUR,
    ORDERS,
    AmbiguousDates,
    parse_clock,
    parse_dates,
    possible_days,
    range_starts,
    unswapped,
)
from pems.reading.times.declared import (
    EXCEL_1970,
    declared_zone,
    elapsed_scale,
    headed_order,
    recording_day,
    recording_start,
    witnessed_order,
)
from pems.reading.values.numbers import parse_numbers
from pems.settings import DataSettings

NONE = np.iinfo(np.int64).min
_EARLIEST, _LATEST = -7_305 * DAY, 84_006 * DAY  # 1950 and 2200
_CLOCK_HEADING = re.compile(r"(?:(?:local|start|end|clock) )?(?:time|zeit|uhrzeit|ora|hora|aika|klo|tid|tijd)(?: \d+)?")
DAY_OF_YEAR = re.compile(r"doy|day of (?:the )?year|(?:julian|j|y) ?day")
_REORDERED = (
    (r"^\s*(.*\D\d\d?) (\d\d?:\d\d:\d\d(?: \S+)?) (\d{4})\s*$", r"\1 \3 \2"),  # Java's and C's, with the year last
    (r"^\s*(\d\d?:\d\d[\d:.]*(?: ?[AaPp][Mm])?),? +(\S*\d[-/. ]\w+[-/. ,]+\d+)\s*$", r"\2 \1"),  # time first
    (r"\s*\[[A-Za-z_/]+\]\s*$", ""),  # Java's name of the zone, after its offset
    (r"(?:오전|上午|午前) ?(\d+:[\d:]+)|(\d+:[\d:]+) ?(?:오전|上午|午前)", r"\1\2 AM"),
    (r"(?:오후|下午|午後) ?(\d+:[\d:]+)|(\d+:[\d:]+) ?(?:오후|下午|午後)", r"\1\2 PM"),
    (r"^(\s*\d+[-/.]\w+[-/.]\d+)[- ](\d\d?)\.(\d\d)\.(\d\d)", r"\1 \2:\3:\4"),  # Finnish, Italian, DB2
    (r"^(\s*\d+[-/.]\w+[-/.]\d+) (\d\d?)[.h](\d\d)\s*$", r"\1 \2:\3"),
    (r"^(\s*\d+[-/.]\w+[-/.]\d+) (\d\d?)\s*$", r"\1 \2:00"),  # a bare hour
    (r"^(\s*\d\d[A-Za-z]{3}\d+|\s*\d\d/[A-Za-z]{3}/\d{4}):(\d\d:)", r"\1 \2"),  # SAS
    (r"^\s*(\d{8})[T_ ](\d\d)(\d\d)(\d\d)", r"\1 \2:\3:\4"),
    (r"^\s*(\d{8})[T_ ](\d\d)(\d\d)\b", r"\1 \2:\3"),
)


@dataclass
class Stamps:
    """`wall` is NONE where a cell holds no time. `offset` is None if no cell states one, else NONE where not.

    `declared` is the zone that the file gives the cells without an offset, and who says so.
    """

    wall: Ints
    offset: Ints | None = None
    zone: str | None = None
    declared: tuple[str, str] | None = None

    def take(self, rows: NDArray[np.bool_] | Ints | slice) -> "Stamps":
        return Stamps(self.wall[rows], None if self.offset is None else self.offset[rows], self.zone, self.declared)


def read_stamps(table: Table, positions: Sequence[int], settings: DataSettings, one_series: bool = False) -> Stamps:
    """One column; or a date and a clock time or hour number; or year, month, day and further parts.

    Where the rows are `one_series`, as a logger's are and a test's runs are not, clock times need only a first date.
    """
    stamps = (
        _from_parts(table, positions, settings)
        if len(positions) > 2
        else _from_columns(table, positions, settings, one_series)
    )
    stamps.declared = declared_zone(table, positions)
    return stamps


def _from_columns(table: Table, positions: Sequence[int], settings: DataSettings, one_series: bool) -> Stamps:
    if len(positions) == 1 and one_series and is_clock_only(table, positions[0]):
        return _from_clock_only(table, positions[0], settings)
    stamps = _one_column(table, positions[0], settings)
    if len(positions) == 2:
        clock = time_of_day(table, positions[1], settings)
        day = _dates_filled_down(table, positions[0], stamps.wall, clock.wall)
        stamps.wall, midnight = day, day - day % DAY
        stamps = Stamps(
            np.where((stamps.wall == NONE) | (clock.wall == NONE), NONE, midnight + clock.wall), clock.offset
        )
    return stamps


def is_clock_only(table: Table, position: int) -> bool:
    sample = table.sample(position)[:60]
    return table.kinds[position] == "time" and 2 * sum(parse_clock(cell) is not None for cell in sample) > len(sample)


def _from_clock_only(table: Table, position: int, settings: DataSettings) -> Stamps:
    """The first row's date is stated, or in the preamble. Each time that the clock turns back begins a day."""
    first = (settings.start.date() - date(1970, 1, 1)).days if settings.start else recording_day(table)
    if first is None:
        raise InputError(
            f"{table.name}, column {table.headings[position]!r} has clock times but no dates. "
            "Give the first row's date with --start, such as --start 2025-05-12."
        )
    stamps = time_of_day(table, position, settings.model_copy(update={"stamps": "start"}))
    read = np.flatnonzero(stamps.wall != NONE)
    turned = np.diff(stamps.wall[read], prepend=0) < -HOUR
    if 4 * turned.sum() > len(read):
        raise InputError(f"{table.name} has no dates, and its clock times are not in order. Add a column of dates.")
    stamps.wall[read] += (first + np.cumsum(turned)) * DAY
    message = (
        f"the rows have no dates. The first was dated {np.datetime64(first, 'D')}, from "
        f"{'--start' if settings.start else 'the preamble'}, and no day was taken to be missing."
    )
    table.note("dates_counted", message, "warning")
    return stamps


def _dates_filled_down(table: Table, position: int, day: Ints, clock: Ints) -> Ints:
    """A report may print the date on a day's first row only. It holds for as long as the clock runs forward."""
    blank = (day == NONE) & (clock != NONE)
    if 2 * blank.sum() < len(day):
        return day
    blank &= is_blank(table.body.columns[position]) & np.r_[False, clock[1:] >= clock[:-1]]
    table.note("dates_filled", "a date was taken to hold for the rows below it that have none.")
    return day[np.maximum.accumulate(np.where(blank, 0, np.arange(len(day))))]


def _one_column(table: Table, position: int, settings: DataSettings) -> Stamps:
    column = table.body.columns[position]
    if pa.types.is_timestamp(column.type):
        stamps = _from_timestamps(column)
    elif not pa.types.is_string(column.type) or table.kinds[position] == "number":
        if re.fullmatch(r"\d[.,]\d{1,5}E\+\d+", cell := next(iter(table.sample(position)), "")):
            raise InputError(
                f"{table.name}, column {table.headings[position]!r}: a spreadsheet has rounded the times to {cell}. "
                "Export the data again, and do not save them from the spreadsheet."
            )
        stamps = _from_elapsed(table, position, settings) or _from_numbers(table, _numbers(column))
    else:
        try:
            column.slice(0, 100).cast(pa.timestamp("us"))  # a cast that fails does so only at the end
            stamps = _from_timestamps(column.cast(pa.timestamp("us")))
        except pa.ArrowInvalid:
            stamps = _from_text(table, position, settings)
    stamps.wall[(stamps.wall < _EARLIEST) | (stamps.wall >= _LATEST)] = NONE
    return stamps


def _numbers(column: pa.ChunkedArray) -> Floats:
    if not pa.types.is_string(column.type) or not contains(column, ","):
        return parse_numbers(column)
    point, comma = parse_numbers(column, "."), parse_numbers(column, ",")
    return point if np.isnan(point).sum() < np.isnan(comma).sum() else comma


def _from_timestamps(column: pa.ChunkedArray) -> Stamps:
    zone = column.type.tz
    micros = column.cast(pa.timestamp("us", zone), safe=False).cast(pa.int64()).fill_null(NONE).to_numpy()
    return Stamps(np.array(micros), None if zone is None else np.zeros(len(micros), np.int64), zone)


def numeric_kind(typical: float) -> str | None:
    """What a number of this size is, if it is a time."""
    kinds = {
        "Excel serial": (25_569, 80_000),
        "yyyymmdd": (1970e4, 2100e4),
        "yyyymmddhh": (2000e6, 2100e6),
        "epoch seconds": (3e8, 4.2e9),
        "yyyymmddhhmm": (1970e8, 2100e8),
        "epoch milliseconds": (3e11, 4.2e12),
        "yyyymmddhhmmss": (1970e10, 2100e10),
        "epoch microseconds": (3e14, 4.2e15),
        "epoch nanoseconds": (3e17, 4.2e18),
    }
    return next((kind for kind, (low, high) in kinds.items() if low <= typical < high), None)


def _from_numbers(table: Table, numbers: Floats) -> Stamps:
    finite = np.isfinite(numbers)
    kind = numeric_kind(float(np.median(numbers[finite]))) if finite.any() else None
    if kind is None:
        return Stamps(np.full(len(numbers), NONE))
    table.grid.how["time spelling"] = kind
    numbers = np.where(finite & (numbers > 0), numbers, np.nan)
    if kind.startswith("yyyy"):
        digits = numbers * 10.0 ** (14 - len(kind))
        year, *rest = digits // 1e10, *(digits // 10.0**power % 100 for power in (8, 6, 4, 2, 0))
        return Stamps(_compose(year, rest[0], rest[1], (rest[2] * 3600 + rest[3] * 60 + rest[4]) * 1e6))
    if kind == "Excel serial":
        return Stamps(_whole(_serial_seconds(numbers - EXCEL_1970) * 1e6))
    scale = {"seconds": 1e6, "milliseconds": 1e3, "microseconds": 1, "nanoseconds": 1e-3}[kind.split()[1]]
    return Stamps(_whole(numbers * scale), np.zeros(len(numbers), np.int64))


def elapsed_origin(table: Table, position: int, settings: DataSettings) -> int | None:
    """Where a column counts time from a known start, that start."""
    if not elapsed_scale(table.headings[position], table.units.get(position)):
        return None
    start = settings.start
    return int(np.datetime64(start.replace(tzinfo=None), "us").astype(np.int64)) if start else recording_start(table)


def _from_elapsed(table: Table, position: int, settings: DataSettings) -> Stamps | None:
    origin = elapsed_origin(table, position, settings)
    if origin is None or np.nanmax(numbers := _numbers(table.body.columns[position]), initial=0) > 3e8:
        return None
    table.grid.how["time spelling"] = f"elapsed from {'--start' if settings.start else 'the time in the preamble'}"
    micros = _whole(numbers * (elapsed_scale(table.headings[position], table.units.get(position)) or 0))
    return Stamps(np.where(micros == NONE, NONE, origin + micros))


def _serial_seconds(days: Floats) -> Floats:
    """A serial printed to few places is rounded to the minute where that is all it can tell."""
    known = days[np.isfinite(days)]
    places = next((n for n in range(3, 7) if np.allclose(known, known.round(n), rtol=0, atol=1e-9)), 7)
    minutes = days * 1440
    off_the_minute = np.abs(known * 1440 - (known * 1440).round()).max(initial=0)
    return minutes.round() * 60 if off_the_minute <= 720.1 / 10**places else (minutes * 60).round()


def _whole(micros: Floats) -> Ints:
    valid = np.abs(micros) < 2e16
    return np.where(valid, np.where(valid, micros, 0).round().astype(np.int64), NONE)


def _compose(year: Floats, month: Floats, day: Floats, micros: Floats) -> Ints:
    valid = (year >= 1950) & (year < 2200) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31) & (micros <= DAY)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + np.where(valid, day - 1, 0).astype(int)
    valid &= days.astype("datetime64[M]") == months
    return _whole(np.where(valid, days.astype(np.int64) * float(DAY) + micros, np.nan))


def _from_parts(table: Table, positions: Sequence[int], settings: DataSettings) -> Stamps:
    counted = bool(DAY_OF_YEAR.fullmatch(" ".join(names.words(table.headings[positions[1]]))))
    year, *rest = (_numbers(table.body.columns[position]) for position in positions[: 3 - counted])
    year = np.where(year < 70, year + 2000, np.where(year < 100, year + 1900, year))
    smaller, micros = positions[3 - counted :], np.zeros(len(year))
    if len(smaller) == 1 or (smaller and smaller[0] in table.clock_words):
        clock = time_of_day(table, smaller[0], settings).wall
        micros, smaller = np.where(clock == NONE, np.nan, clock), smaller[1:]
        sizes: tuple[int, ...] = (HOUR // 60, 10**6)
    else:
        sizes = (HOUR, HOUR // 60, 10**6)
    for position, size in zip(smaller, sizes, strict=False):
        micros += _numbers(table.body.columns[position]) * size
    if not counted:
        return Stamps(_compose(year, rest[0], rest[1], micros))
    january = np.ones(len(year))
    new_year, days = _compose(year, january, january, micros), np.floor(rest[0]) - 1
    return Stamps(_whole(np.where((new_year != NONE) & (days >= 0) & (days < 366), new_year + days * DAY, np.nan)))


def _from_text(table: Table, position: int, settings: DataSettings) -> Stamps:
    texts = table.body.columns[position].fill_null("")
    if any(contains(texts, character) for character in "\xc2\xe2'\"=\0\xef"):
        texts = pc.utf8_trim(pc.replace_substring_regex(texts, "[\u00a0\u202f]", " "), "'\"= \0\ufeff")
    sample = pa.array(table.sample(position), pa.string())
    for pattern, replacement in _REORDERED:
        if pc.any(pc.match_substring_regex(sample, pattern)).as_py():
            texts = pc.replace_substring_regex(texts, pattern, replacement)
    texts, fractions = _without_fractions(texts, sample)
    dates, clocks = _split(texts)
    clock, spelt, which = (
        _clocks(table, clocks, settings, blank=0),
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
    return Stamps(walls(days), clock.offset)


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


def _split(texts: pa.ChunkedArray) -> tuple[pa.DictionaryArray, pa.DictionaryArray]:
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


def _clocks(table: Table, clocks: pa.DictionaryArray, settings: DataSettings, blank: int) -> Stamps:
    texts = range_starts(clocks.dictionary.to_pylist())
    parsed = [parse_clock(text) if text.strip() else (blank, None) for text in texts]
    micros = np.array([NONE if clock is None else clock[0] for clock in parsed], np.int64)
    offsets = np.array([NONE if clock is None or clock[1] is None else clock[1] for clock in parsed], np.int64)
    written = micros[(micros != NONE) & (pc.utf8_length(clocks.dictionary).to_numpy() > 0)]
    if settings.stamps is None and DAY in written and 0 not in written and not (written % HOUR).any():
        micros = _hour_ending(table, micros)
    indices = clocks.indices.to_numpy()
    return Stamps(micros[indices], offsets[indices] if (offsets != NONE).any() else None)


def _hour_ending(table: Table, micros: Ints) -> Ints:
    table.note("hour_ending", "hours run from 1 to 24, so each is an hour's end; rows are stamped with its start.")
    return np.where(micros == NONE, NONE, micros - HOUR)


def is_dotted_clock(table: Table, position: int) -> bool:
    """Whether a column holds clock times such as 13.30.00 or 13.30, which look like dates and like numbers."""
    # Not "Operating Time" or "Run Time", which are lengths of time.
    headed = bool(_CLOCK_HEADING.fullmatch(" ".join(names.words(table.headings[position]))))
    sample = table.sample(position)[:100]
    if not (headed or any(cell.count(".") > 1 for cell in sample[:3])):
        return False
    found = [m for cell in sample if (m := re.fullmatch(r"([01]?\d|2[0-4])\.([0-5]\d)(\.[0-5]\d(?:[.,]\d+)?)?", cell))]
    if not found or len(found) < 0.9 * len(sample):
        return False
    if all(m[3] for m in found):
        return headed or not all(possible_days(m[0]) for m in found)
    # Not fractions of a day, and not decimal hours.
    minutes = {m[2] for m in found}
    return (
        headed and any(m[1] != "0" for m in found) and not ("00" in minutes and {"00"} < minutes <= {"00", "25", "50"})
    )


def time_of_day(table: Table, position: int, settings: DataSettings) -> Stamps:
    """A column of clock times, hour numbers, hhmm or hhmmss numbers, or fractions of a day."""
    column, heading = table.body.columns[position], table.headings[position]
    if pa.types.is_timestamp(column.type):
        column = column.cast(pa.string())
    if dotted := is_dotted_clock(table, position):
        column = pc.replace_substring_regex(as_text(column), r"^(\s*\d\d?)\.(\d\d)", r"\1:\2")
        column = pc.replace_substring_regex(column, r"^(\s*\d\d?:\d\d)\.", r"\1:")
    if pa.types.is_string(column.type) and (table.kinds[position] == "time" or dotted or position in table.clock_words):
        # A spreadsheet may put a dummy date before the time.
        return _clocks(table, _split(column.fill_null(""))[1], settings, blank=NONE)
    if pa.types.is_string(column.type):
        column = pc.replace_substring_regex(column, r"(?i)^\s*h[eb]?\s*", "")
    numbers = _numbers(column)
    known = numbers[np.isfinite(numbers)]
    if (known % 1).any():
        return Stamps(_whole(_serial_seconds(np.where((numbers >= 0) & (numbers <= 1), numbers, np.nan)) * 1e6))
    if len(known) and np.quantile(known, 0.9) > 2400:
        valid = (numbers >= 0) & (numbers <= 240_000) & (numbers % 100 < 60) & (numbers % 10_000 < 6_000)
        seconds = numbers // 10_000 * 3600 + numbers // 100 % 100 * 60 + numbers % 100
        return Stamps(_whole(np.where(valid, seconds * 1e6, np.nan)))
    if len(known) and np.median(known) > 25:
        valid = (numbers >= 0) & (numbers <= 2400) & (numbers % 100 < 60)
        micros = _whole(np.where(valid, (numbers // 100 * 60 + numbers % 100) * 60e6, np.nan))
        ending = settings.stamps is None and 2400 in known and 0 not in known and not (known % 100).any()
        return Stamps(_hour_ending(table, micros) if ending else micros)
    micros = _whole(np.where((numbers >= 0) & (numbers <= 24), numbers * HOUR, np.nan))
    named = set(names.words(heading))
    if settings.stamps == "end":
        return Stamps(micros)
    if settings.stamps is None and 0 not in known:
        if 24 in known or named & {"he", "end", "ending", "hourending"}:
            return Stamps(_hour_ending(table, micros))
        if not named & {"hb", "begin", "beginning", "start", "starting"}:
            raise InputError(
                f"{table.name}, column {heading!r}: there is neither an hour 0 nor an hour 24, so it is ambiguous "
                "whether a number marks an hour's start or its end. State it with --stamps start or --stamps end."
            )
    return Stamps(micros)
