"""What a file says of its own clock outside its time cells: in headings, in its preamble, or in a serial column."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta, tzinfo
from functools import cache
from zoneinfo import available_timezones

from pems.base import clock, names
from pems.reading.formats import cells
from pems.reading.formats.table import Table
from pems.reading.times.dates import DAY, ZONES, parse_clock, possible_days
from pems.reading.units import exact_conversion

STANDARD = "standard time"
EXCEL_1970 = 25_569
_ZONE_LABEL = re.compile(r"(?i)#?\s*(?:time ?zone|tz|(?:utc|gmt) ?offset|zeitzone)\b[\s:=]*(.*)")
_ZONE_SENTENCE = re.compile(r"(?i)\b(?:times|time ?stamps)(?: are)?(?: shown| given| reported)?(?: in|:)? (\S+?)\.?$")
_ABBREVIATION = "|".join(name.upper() for name in ZONES if len(name) > 2)
_PARTS = {"": ":00", "5": ":30", "75": ":45"}
_ORDERS = {
    "dmy": r"(?:dd?|tt|jj)[-/.]mm?[-/.]|ddmmyy",
    "mdy": r"mm?[-/.]dd?[-/.]y|mmddyy",
    "ymd": r"yy[-/.]mm?[-/.]d|yymmdd",
}
_NAMED_ZONE = re.compile(r"(.*?(?:\d|[AaPp][Mm]|\dZ))(?: +[(\[]?|[(\[])([A-Z][\w/+ -]{2,})[)\]]?\s*")


def declared_zone(table: Table, positions: Sequence[int]) -> tuple[str, str] | None:
    """The zone that the file gives these time columns, or STANDARD, with the words for who says so."""
    for position in positions:
        for text in (table.headings[position], table.units.get(position, "")):
            if zone := zone_in(text):
                return zone, f"the time column is headed {text!r}"
    preamble = [" ".join(cell.strip() for cell in row).strip() for row in table.grid.head[: table.header_row]]
    for line in preamble:
        if labelled := _ZONE_LABEL.fullmatch(line):
            text = labelled[1]
            if re.fullmatch(r"[+-]?\d+", text) and any(re.fullmatch(r"(?i)dst\W+off", other) for other in preamble):
                minutes = int(text) * (60 if abs(int(text)) <= 14 else 1)
                text = f"UTC{'-' if minutes < 0 else '+'}{abs(minutes) // 60}:{abs(minutes) % 60:02}"
            # Windows names a zone by its winter offset, as in "(UTC-06:00) Central Time", though its clocks change.
            if not re.match(r"\((?:UTC|GMT)[^)]*\) *(?!Coord)\w", text) and (zone := zone_in(text)):
                return zone, f"the preamble says {line!r}"
        elif (said := _ZONE_SENTENCE.search(line)) and (zone := zone_in(said[1])):
            return zone, f"the preamble says {line!r}"
    headings = {"".join(names.words(heading)) for heading in table.headings.values()}
    of_epa = headings & {"facilityid", "orisplcode", "orisid", "unitid"} and headings & {"operatingtime", "optime"}
    if of_epa and len(positions) == 2:
        return STANDARD, "the layout is that of EPA's hourly files, which keep standard time all year (unchecked)"
    return None


def zone_in(text: str) -> str | None:
    """The zone that a heading names, as `clock.zone` takes it, or STANDARD.

    >>> zone_in("Date Time, GMT-08:00"), zone_in("Time (EST)"), zone_in("time_utc"), zone_in("Date/Time")
    ('-08:00', '-5', 'UTC', None)
    """
    text = text.replace("−", "-")
    text = re.sub(r"(?i)((?:utc|gmt) ?[+-] ?\d\d?)[.,](0|50?|75)\b", lambda m: m[1] + _PARTS[m[2].strip("0")], text)
    named = re.search(r"(?:Africa|America|Asia|Atlantic|Australia|Canada|Etc|Europe|Pacific|US)/[\w/+-]+", text)
    offset = re.search(r"(?i)(?:utc|gmt) ?([+-]) ?(\d\d?(?::?\d\d)?)(?![\d.])|([+-])(\d\d:\d\d)", text)
    if named or offset:
        found = named[0] if named else "".join(filter(None, offset.groups())) if offset else ""
        with suppress(ValueError):
            clock.zone(found)
            return found
        return None
    if re.search(r"(?i)(?<![a-z])(?:utc|gmt)(?![a-z]| ?[-+]\d)|(?-i:[a-z](?:UTC|Utc))$", text):
        return "UTC"
    if short := re.search(rf"(?:^|[\s_(\[])({_ABBREVIATION})[)\]]?$", text):
        return f"{ZONES[short[1].lower()]:+}"
    return (
        STANDARD
        if re.search(r"(?<![A-Za-z])LST(?![A-Za-z])|(?i:local standard|^standard time|\(standard time)", text)
        else None
    )


def without_zone_name(text: str) -> tuple[str, str | None]:
    """A clock time without the name of a zone after it, and that zone unless an offset says all.

    >>> [without_zone_name(f"09:00{end}") for end in ("-06:00 Chicago", " US/Central", " Central Daylight Time")]
    [('09:00-06:00', None), ('09:00', 'US/Central'), ('09:00 CDT', None)]
    """
    if parse_clock(text):
        return text, None
    if not (named := _NAMED_ZONE.fullmatch(text)) or not (read := parse_clock(named[1])):
        return text, None
    time, name = named[1], named[2].strip()
    initials = "".join(word[0] for word in name.split())
    if read[1] is not None:
        return time, None
    if re.fullmatch(r"(?:Atlantic|Eastern|Central|Mountain|Pacific) (?:Standard|Daylight) Time", name):
        return f"{time} {initials}", None
    return (time, zone) if (zone := _zones_by_name().get(name.replace(" ", "_"))) else (text, None)


@cache
def _zones_by_name() -> dict[str, str]:
    """Each zone by its full name and by its city alone, as Project Haystack writes it."""
    full = sorted(
        name for name in available_timezones() if "/" in name and not re.match("Etc|.*/(?:North|South)$", name)
    )
    cities = Counter(name.rpartition("/")[2] for name in full)
    by_city = {city: name for name in full if cities[city := name.rpartition("/")[2]] == 1}
    return by_city | {name: name for name in full}


def marks_ends(heading: str) -> bool:
    """Whether a time column's heading says that its times end their intervals, as `Period Ending` does."""
    return not {"end", "ending", "ended"}.isdisjoint(words := names.words(heading)) and "start" not in words


def standard_offset(zone: tzinfo, year: int) -> str:
    """The zone's offset outside daylight time, such as -06:00."""
    offset = min(datetime(year, month, 15, tzinfo=zone).utcoffset() or timedelta(0) for month in (1, 7))
    minutes = offset // timedelta(minutes=1)
    return f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"


def headed_order(table: Table, position: int) -> str | None:
    """The order of day and month in a heading such as `Date (dd/mm/yyyy)`."""
    text = f"{table.headings[position]} {table.units.get(position, '')}".casefold()
    return next((order for order, pattern in _ORDERS.items() if re.search(pattern, text)), None)


def witnessed_order(table: Table, position: int) -> tuple[str, str] | None:
    """The one order of day and month that agrees with another column of times, and that column's heading."""
    rows = [row for row in table.sampled if position < len(row) and cells.DATE.search(row[position])]
    spelt = [possible_days(_date_part(row[position])) for row in rows]
    for other, heading in table.headings.items():
        if other == position or not (
            table.kinds[other] == "time" or re.search(r"(?i)time|date|serial|epoch|unix", heading)
        ):
            continue
        pairs = [(own, day) for own, row in zip(spelt, rows, strict=True) for day in _days(row[other : other + 1])]
        # A day either way, since the other column may be in UTC.
        fitting = [
            order
            for order in _ORDERS
            if sum(order in own and abs(own[order] - day) <= 1 for own, day in pairs) > 0.9 * len(pairs)
        ]
        if len(fitting) == 1:
            return fitting[0], heading
    return None


def _date_part(text: str) -> str:
    return re.split(r"\d\d?:\d\d", text)[0]


def _days(texts: Sequence[str]) -> Iterator[int]:
    """Days since 1970, from a date whose order is plain, a spreadsheet's serial (WinCC's is × 10⁶) or an epoch."""
    for text in texts:
        if re.fullmatch(r"\d+(?:[.,]\d+)?", text := text.strip()):
            number = float(text.replace(",", "."))
            options = (number - EXCEL_1970, number / 1e6 - EXCEL_1970, number / 86400, number / 86400e3)
            yield from [int(day) for day in options if 3_650 < day < 36_500][:1]
        elif "" in (days := possible_days(_date_part(text))):
            yield days[""]


def elapsed_scale(heading: str, units: str | None) -> float | None:
    """Microseconds in one unit of a column that counts time from the start of a recording."""
    if names.key(heading) == "x_value":  # LabVIEW's
        return 1e6
    if not re.fullmatch(r"(?:elapsed|rel(?:ative)?)(?: time)?|time(?: elapsed)?|t", " ".join(names.words(heading))):
        return None
    bracketed = re.search(r"[(\[](.+)[)\]]$", heading)
    units = bracketed[1] if bracketed else units or ""
    change = exact_conversion(units, "s")
    return change(1e6) if change else None


def recording_start(table: Table) -> int | None:
    """The time, in microseconds on the wall clock, that the last `Date` and `Time` rows of the preamble give."""
    day, time = _started(table)
    return None if day is None or time is None else day * DAY + time


def recording_day(table: Table) -> int | None:
    """The same in days since 1970, where the preamble need give no clock time."""
    return _started(table)[0]


def _started(table: Table) -> tuple[int | None, int | None]:
    day = time = None
    for row in table.grid.head[: table.header_row]:
        label, *rest = [cell.strip() for cell in row if cell.strip()] or [""]
        if rest and re.fullmatch(
            r"(?:start |trigger )?(?:date|time|date time)|start(?:ed)?", " ".join(names.words(label))
        ):
            if len(days := set(possible_days(_date_part(rest[0])).values())) == 1:
                day, time = days.pop(), None
            if read := parse_clock(rest[0][len(_date_part(rest[0])) :]):
                time = read[0]
    return day, time
