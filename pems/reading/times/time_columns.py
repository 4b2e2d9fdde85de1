"""Which columns of a table hold its time."""

import re

import numpy as np

from pems.base import names
from pems.base.errors import InputError, did_you_mean
from pems.reading.formats import cells
from pems.reading.formats.table import Table
from pems.reading.times.stamps import numeric_kind
from pems.settings import DataSettings

_HOUR = re.compile(r"(?:op |operating )?(?:he|hb|hr|h|hour|stunde|time|hhmm)(?: ?(?:end|begin|start|of day)\w*)?")
_PARTS = (
    {"year", "yr", "yyyy"},
    {"month", "mon", "mm"},
    {"day", "dd"},
    {"hour", "hr", "hh", "he", "time"},
    {"minute", "min"},
    {"second", "sec"},
)


def find_time_columns(table: Table, settings: DataSettings) -> list[list[int]]:
    """The columns that together make a time: none, one set, or a set for each run of value columns."""
    if settings.time_column:
        stated = names.split_list(settings.time_column, table.headings.values())
        return [[position_of(table, heading, "--time-column") for heading in stated]]
    timed = [position for position, kind in table.kinds.items() if kind == "time"]
    dated = [
        position
        for position in timed
        if _share(table, position, cells.DATE) > 0.5 and not _dummy_dates(table, position)
    ]
    clocked = [position for position in timed if _has_clock_times(table, position)]
    if full := [position for position in dated if position in clocked]:
        return _several(table, full) or [[max(full, key=lambda position: _suitability(table, position))]]
    if parts := _parts(table):
        return [parts]
    numeric = [p for p, kind in table.kinds.items() if kind == "number" and _is_numeric_time(table, p, settings)]
    numeric.sort(key=lambda position: not cells.is_time_heading(table.headings[position]))
    if not (dated or numeric):
        return []
    day = (dated or numeric)[0]
    hours = [p for p, name in table.headings.items() if p != day and _HOUR.fullmatch(" ".join(names.words(name)))]
    if not dated and any(value % 1 or value > 3e7 for value in _numbers(table, day)):
        return [[day]]
    # EPA's "Operating Time" is the share of the hour that the unit ran.
    hours = [
        position for position in hours if not re.match(r"op\w* time", " ".join(names.words(table.headings[position])))
    ]
    return [[day, *(clocked or hours)[:1]]]


def position_of(table: Table, heading: str, option: str) -> int:
    position = table.position(heading)
    if position is None:
        hint = did_you_mean(heading, table.headings.values())
        raise InputError(f"{table.name} has no column {heading!r}, which {option} names. {hint}")
    return position


def _share(table: Table, position: int, pattern: re.Pattern[str]) -> float:
    sample = table.sample(position)[:60]
    return sum(bool(pattern.search(cell)) for cell in sample) / len(sample)


def _dummy_dates(table: Table, position: int) -> bool:
    return bool(re.search(r"\b(?:1899|1900)\b", table.sample(position)[0]))


def _has_clock_times(table: Table, position: int) -> bool:
    """Midnight throughout is a date that a program padded."""
    return any(
        re.search(
            r"(?<![\d:])(?!0?0:00(?::00)?(?![\d:])|12:00(?::00)? AM)\d\d?(?::\d\d| ?[AP]M)|\d[T_ ]\d{4}(?:\d\d)?Z?$",
            cell,
        )
        for cell in table.sample(position)
    )


def _suitability(table: Table, position: int) -> tuple[bool, bool, int]:
    """A column that moves row by row, and is called a time, before one such as the date of the export."""
    distinct = {p: len(set(table.sample(p))) for p, kind in table.kinds.items() if kind == "time"}
    return (
        2 * distinct[position] > max(distinct.values()),
        cells.is_time_heading(table.headings[position]) or position == min(table.headings),
        -position,
    )


def _several(table: Table, full: list[int]) -> list[list[int]]:
    """A historian's compressed export gives each tag a time column of its own, just before it."""
    headings, first = table.headings, min(table.headings)
    leading = [p for p in full if table.kinds.get(p + 1) in ("number", "text", "empty")]
    spacing = set(np.diff(leading))
    paired = len(spacing) == 1 and max(headings) - leading[-1] < min(spacing) <= 3
    if not paired:
        named = [p for p in leading if cells.is_time_heading(headings[p]) or headings[p].startswith("column ")]
        leading = [p for p in named if len(set(table.sample(p))) > 1]
    elif any(len(table.sample(p)) > 1 == len(set(table.sample(p))) for p in leading):
        return []
    if len(leading) < 2 or leading[0] != first:
        return []
    for position in leading:
        if headings[position + 1].startswith("column ") and not cells.is_time_heading(headings[position]):
            headings[position], headings[position + 1] = f"column {position + 1}", headings[position]  # the tag's name
    return [[position] for position in leading]


def _parts(table: Table) -> list[int]:
    parts: list[int] = []
    for spellings in _PARTS:
        found = [p for p, name in table.headings.items() if names.key(name) in spellings and p not in parts]
        if not found:
            break
        parts.append(found[0])
    return parts if len(parts) >= 3 else []


def _numbers(table: Table, position: int) -> list[float]:
    plain = (re.fullmatch(r"\d+(?:[.,]\d+)?(?:[eE][+-]?\d+)?", cell) for cell in table.sample(position))
    return [float(match[0].replace(",", ".")) for match in plain if match]


def _is_numeric_time(table: Table, position: int, settings: DataSettings) -> bool:
    """A number is a time if its heading says so, or, failing --interval, if it rises in even steps."""
    values = _numbers(table, position)
    if not values or not (kind := numeric_kind(float(np.median(values)))):
        return False
    if re.search(r"(?i)run|hours|hrs|oper|fired|elapsed|total", table.headings[position]):
        return False  # a meter
    if cells.is_time_heading(table.headings[position]) or names.key(table.headings[position]) in ("t", "day"):
        return True
    steps = np.diff(np.unique(values))
    if settings.interval or len(steps) < 2 or len(set(np.sign(np.diff(values))) - {0}) > 1:
        return False
    step = np.median(steps)
    return bool((step < 1 or kind != "Excel serial") and np.isclose(steps, step, rtol=0.02).mean() > 0.6)
