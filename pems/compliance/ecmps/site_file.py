"""The quarterly emissions file of a site's data system, read so that it can be written back unchanged."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from pems.base.errors import InputError, Problems, some
from pems.base.files import PathLike, read_bytes
from pems.compliance.ecmps.filing import Location, Verbatim
from pems.compliance.ecmps.rata_records import LARGEST_FILE, decoded

Record = dict[str, Any]
_DEEPEST = 20


def key_in(record: Record, name: str) -> str:
    """The record's own spelling of a key, since versions of the format differ in their capitals."""
    return name if name in record else next((key for key in record if key.casefold() == name.casefold()), name)


def text_of(record: Record, name: str) -> str:
    value = record.get(key_in(record, name))
    return "" if value is None else str(value).strip()


def number_of(record: Record, name: str) -> float:
    """NaN unless it is a number."""
    try:
        number = float(text_of(record, name))
    except ValueError:
        return math.nan
    return number if math.isfinite(number) else math.nan


def is_at(record: Record, location: Location) -> bool:
    return (text_of(record, "unitId") or text_of(record, "stackPipeId")).casefold() == location.unit_id.casefold()


@dataclass(frozen=True)
class SiteFile:
    """`hours` are the unit's own records within `content`, by their time."""

    name: str
    content: Record
    year: int
    quarter: int
    hours: dict[datetime, Record]

    def children(self, record: Record, name: str) -> list[Record]:
        """The list itself, or a new one if the record has none."""
        found = record.get(key_in(record, name))
        if found is not None and not (isinstance(found, list) and all(isinstance(own, dict) for own in found)):
            raise InputError(f"{self.name}: {name} is not a list of records. Export the quarter again.")
        return [] if found is None else found


def read_site_file(path: PathLike, location: Location) -> SiteFile:
    content, name = _parsed(path), str(path)
    year, quarter = (number_of(content, key) for key in ("year", "quarter"))
    if year not in range(1993, 2200) or quarter not in range(1, 5):
        raise InputError(f"{name} has no year and quarter, so it is no ECMPS emissions file. Give the quarter's file.")
    if number_of(content, "orisCode") != location.oris_code:
        raise InputError(
            f"{name} is of the facility {text_of(content, 'orisCode')[:20] or 'with no ORIS code'}, and "
            f"ecmps.oris_code is {location.oris_code}. Give the right file, or correct the setting."
        )
    file, problems = SiteFile(name, content, int(year), int(quarter), {}), Problems()
    records = file.children(content, "hourlyOperatingData")
    for position, record in enumerate(records, start=1):
        if is_at(record, location):
            problems.add(*(f"{name}, hourlyOperatingData record {position}: {own}." for own in _take(file, record)))
    problems.raise_any()
    if not file.hours:
        others = sorted({text_of(record, "unitId") or text_of(record, "stackPipeId") for record in records})
        raise InputError(
            f"{name} has no hours of {location.unit_id}{f' (it has {some(others)})' if others else ''}. Give the "
            "right file, or correct ecmps.unit_id."
        )
    return file


def _take(file: SiteFile, record: Record) -> Iterator[str]:
    """Adds the hour to the file's, or says why it cannot."""
    try:
        time = datetime.strptime(text_of(record, "date")[:10], "%Y-%m-%d")
    except ValueError:
        yield f"the date is {text_of(record, 'date')[:40]!r}. Write it like 2025-05-12"
        return
    if (hour := number_of(record, "hour")) not in range(24):
        yield f"the hour is {text_of(record, 'hour')[:40]!r}. Give a whole number from 0 to 23"
    elif not 0 <= number_of(record, "operatingTime") <= 1:
        yield f"operatingTime is {text_of(record, 'operatingTime')[:40]!r}. Give a number from 0 to 1"
    elif (time.year, (time.month + 2) // 3) != (file.year, file.quarter):
        yield f"{time.date()} is not in the file's quarter. Correct one of them"
    elif file.hours.setdefault(time + timedelta(hours=hour), record) is not record:
        yield f"hour {hour:.0f} of {time.date()} is there twice. Keep one"


def _parsed(path: PathLike) -> Record:
    def record(pairs: list[tuple[str, Any]]) -> Record:
        if len(values := dict(pairs)) < len(pairs):
            raise ValueError("a record has one key twice")
        return values

    def check_depth(value: Any, depth: int) -> None:
        if depth > _DEEPEST:
            raise ValueError("it is nested too deeply")
        for child in value.values() if isinstance(value, dict) else value:
            if isinstance(child, dict | list):
                check_depth(child, depth + 1)

    text = decoded(read_bytes(path, LARGEST_FILE))
    try:
        as_written: Any = dict.fromkeys(("parse_float", "parse_constant"), Verbatim)
        if not isinstance(content := json.loads(text, object_pairs_hook=record, **as_written), dict):
            raise ValueError("it is not one object")
        check_depth(content, 0)
    except (ValueError, RecursionError) as error:
        why = "it is XML" if text.lstrip().startswith("<") else error
        raise InputError(f"{path} cannot be read as JSON: {why}. Export the quarter again, as JSON.") from None
    return content
