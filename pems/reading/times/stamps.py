"""A table's time columns as stamps, whether they are one column, a date and a clock time, or parts."""

import re
from collections.abc import Sequence
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pems.base import names
from pems.base.arrays import Ints
from pems.base.errors import InputError
from pems.reading.formats.columns import as_text, is_blank
from pems.reading.formats.table import Table
from pems.reading.times.dates import DAY, HOUR, parse_clock, possible_days
from pems.reading.times.declared import declared_zone, elapsed_scale, recording_day, recording_start
from pems.reading.times.from_numbers import as_numbers, compose, read_numbers, serial_seconds, whole_micros
from pems.reading.times.from_text import hour_ending, read_clocks, read_text, split_at_clock
from pems.reading.times.wall_clock import NONE, Stamps
from pems.settings import DataSettings

_EARLIEST, _LATEST = -7_305 * DAY, 84_006 * DAY  # 1950 and 2200
_CLOCK_HEADING = re.compile(r"(?:(?:local|start|end|clock) )?(?:time|zeit|uhrzeit|ora|hora|aika|klo|tid|tijd)(?: \d+)?")
# What a program adds to a date that it takes for a number.
_AS_NUMBER = r"^ +|(?:\.0)? *$"
DAY_OF_YEAR = re.compile(r"doy|day of (?:the )?year|(?:julian|j|y) ?day")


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
    if stamps.offset is None and positions[0] in table.in_utc:
        _take_offsets_from(table, table.in_utc[positions[0]], stamps, settings)
    return stamps


def _take_offsets_from(table: Table, position: int, stamps: Stamps, settings: DataSettings) -> None:
    """The same times in UTC show each row's offset, unless they are other times after all."""
    utc = _one_column(table, position, settings).wall
    both = (utc != NONE) & (stamps.wall != NONE)
    offsets = np.unique(stamps.wall[both] - utc[both])
    if (both != (stamps.wall != NONE)).any() or not 0 < len(offsets) <= 2 or np.ptp(offsets) > HOUR:
        return
    if not (offsets % (HOUR // 4)).any() and np.abs(offsets).max() <= 14 * HOUR:
        stamps.offset = np.where(both, stamps.wall - utc, NONE)
        table.grid.how["offsets"] = f"from {table.headings[position]!r}"


def _from_columns(table: Table, positions: Sequence[int], settings: DataSettings, one_series: bool) -> Stamps:
    if len(positions) == 1 and one_series and is_clock_only(table, positions[0]):
        return _from_clock_only(table, positions[0], settings)
    stamps = _one_column(table, positions[0], settings)
    if len(positions) == 2:
        clock = time_of_day(table, positions[1], settings)
        day = _dates_filled_down(table, positions[0], stamps.wall, clock.wall)
        stamps.wall, midnight = day, day - day % DAY
        wall = np.where((stamps.wall == NONE) | (clock.wall == NONE), NONE, midnight + clock.wall)
        stamps = Stamps(wall, clock.offset, clock.zone, midnight=midnight if one_series else None)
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
    elif is_compact_date(table, position):
        digits = 8 if max(len(re.sub(_AS_NUMBER, "", cell)) for cell in table.sample(position)) > 6 else 6
        padded = pc.utf8_lpad(pc.replace_substring_regex(as_text(column), _AS_NUMBER, ""), digits, "0")
        stamps = read_text(table, position, settings, pc.replace_substring_regex(padded, r"^(..)(..)", r"\1-\2-"))
    elif not pa.types.is_string(column.type) or table.kinds[position] == "number":
        if re.fullmatch(r"\d[.,]\d{1,5}E\+\d+", cell := next(iter(table.sample(position)), "")):
            raise InputError(
                f"{table.name}, column {table.headings[position]!r}: a spreadsheet has rounded the times to {cell}. "
                "Export the data again, and do not save them from the spreadsheet."
            )
        stamps = _from_elapsed(table, position, settings) or read_numbers(table, as_numbers(column))
    else:
        try:
            column.slice(0, 100).cast(pa.timestamp("us"))  # a cast that fails does so only at the end
            stamps = _from_timestamps(column.cast(pa.timestamp("us")))
        except pa.ArrowInvalid:
            stamps = read_text(table, position, settings)
    stamps.wall[(stamps.wall < _EARLIEST) | (stamps.wall >= _LATEST)] = NONE
    return stamps


def is_compact_date(table: Table, position: int) -> bool:
    """Whether a column holds dates such as 230301 or 01032023, under a heading that says so."""
    said = "".join(names.words(table.headings[position]))
    sample = [re.sub(_AS_NUMBER, "", cell) for cell in table.sample(position)[:100]]
    spelt = re.search(r"yymmdd|ddmmyy|mmddyy", said)
    if not (sample and (spelt or re.search(r"date$|^dat(?:e|um)|fecha", said))):
        return False
    # A spreadsheet drops a leading zero, and five digits are otherwise its own serial.
    return all(re.fullmatch(r"\d{5,8}" if spelt else r"\d{6}|\d{8}", cell) for cell in sample) and not all(
        len(cell) == 8 and possible_days(cell) for cell in sample
    )


def _from_timestamps(column: pa.ChunkedArray) -> Stamps:
    zone = column.type.tz
    micros = column.cast(pa.timestamp("us", zone), safe=False).cast(pa.int64()).fill_null(NONE).to_numpy()
    return Stamps(np.array(micros), None if zone is None else np.zeros(len(micros), np.int64), zone)


def elapsed_origin(table: Table, position: int, settings: DataSettings) -> int | None:
    """Where a column counts time from a known start, that start."""
    if not elapsed_scale(table.headings[position], table.units.get(position)):
        return None
    start = settings.start
    return int(np.datetime64(start.replace(tzinfo=None), "us").astype(np.int64)) if start else recording_start(table)


def _from_elapsed(table: Table, position: int, settings: DataSettings) -> Stamps | None:
    origin = elapsed_origin(table, position, settings)
    if origin is None or np.nanmax(numbers := as_numbers(table.body.columns[position]), initial=0) > 3e8:
        return None
    table.grid.how["time spelling"] = f"elapsed from {'--start' if settings.start else 'the time in the preamble'}"
    micros = whole_micros(numbers * (elapsed_scale(table.headings[position], table.units.get(position)) or 0))
    return Stamps(np.where(micros == NONE, NONE, origin + micros))


def _from_parts(table: Table, positions: Sequence[int], settings: DataSettings) -> Stamps:
    counted = bool(DAY_OF_YEAR.fullmatch(" ".join(names.words(table.headings[positions[1]]))))
    year, *rest = (as_numbers(table.body.columns[position]) for position in positions[: 3 - counted])
    year = np.where(year < 70, year + 2000, np.where(year < 100, year + 1900, year))
    smaller, micros = positions[3 - counted :], np.zeros(len(year))
    if len(smaller) == 1 or (smaller and smaller[0] in table.clock_words):
        clock = time_of_day(table, smaller[0], settings).wall
        micros, smaller = np.where(clock == NONE, np.nan, clock), smaller[1:]
        sizes: tuple[int, ...] = (HOUR // 60, 10**6)
    else:
        sizes = (HOUR, HOUR // 60, 10**6)
    for position, size in zip(smaller, sizes, strict=False):
        micros += as_numbers(table.body.columns[position]) * size
    if not counted:
        midnight = compose(year, rest[0], rest[1], np.zeros(len(year)))
        wall = whole_micros(np.where((midnight != NONE) & (micros <= DAY + HOUR), midnight + micros, np.nan))
        return Stamps(wall, midnight=midnight)
    january = np.ones(len(year))
    new_year, days = compose(year, january, january, micros), np.floor(rest[0]) - 1
    return Stamps(
        whole_micros(np.where((new_year != NONE) & (days >= 0) & (days < 366), new_year + days * DAY, np.nan))
    )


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
    is_text = pa.types.is_string(column.type)
    if position in table.clock_words:
        column = pc.replace_substring_regex(column, r"^(\s*\d\d?) ", r"\1:00 ")  # an hour's number, then its zone
    if is_text and pc.any(pc.match_substring_regex(column, r"^\s*25:00")).as_py():
        column = pc.replace_substring_regex(column, r"(:00)+\s*$", "")
    elif is_text and (table.kinds[position] == "time" or dotted or position in table.clock_words):
        # A spreadsheet may put a dummy date before the time.
        return read_clocks(table, split_at_clock(column.fill_null(""))[1], settings, blank=NONE)
    if pa.types.is_string(column.type):
        column = pc.replace_substring_regex(column, r"(?i)^\s*h[eb]?\s*|[x*]\s*$", "")  # 02X is the repeated hour
    numbers = as_numbers(column)
    known = numbers[np.isfinite(numbers)]
    if (known % 1).any():
        return Stamps(whole_micros(serial_seconds(np.where((numbers >= 0) & (numbers <= 1), numbers, np.nan)) * 1e6))
    if len(known) and np.quantile(known, 0.9) > 2400:
        valid = (numbers >= 0) & (numbers <= 240_000) & (numbers % 100 < 60) & (numbers % 10_000 < 6_000)
        seconds = numbers // 10_000 * 3600 + numbers // 100 % 100 * 60 + numbers % 100
        return Stamps(whole_micros(np.where(valid, seconds * 1e6, np.nan)))
    if len(known) and np.median(known) > 25:
        valid = (numbers >= 0) & (numbers <= 2400) & (numbers % 100 < 60)
        micros = whole_micros(np.where(valid, (numbers // 100 * 60 + numbers % 100) * 60e6, np.nan))
        ending = settings.stamps is None and 2400 in known and 0 not in known and not (known % 100).any()
        return Stamps(hour_ending(table, micros) if ending else micros)
    micros = whole_micros(np.where((numbers >= 0) & (numbers <= 25), numbers * HOUR, np.nan))
    named = set(names.words(heading))
    if settings.stamps == "end":
        return Stamps(micros)
    if settings.stamps is None and 0 not in known:
        if 24 in known or 25 in known or named & {"he", "end", "ending", "hourending"}:
            return Stamps(hour_ending(table, micros))
        if not named & {"hb", "begin", "beginning", "start", "starting"}:
            raise InputError(
                f"{table.name}, column {heading!r}: there is neither an hour 0 nor an hour 24, so it is ambiguous "
                "whether a number marks an hour's start or its end. State it with --stamps start or --stamps end."
            )
    return Stamps(micros)
