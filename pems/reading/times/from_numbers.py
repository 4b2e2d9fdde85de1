"""Times that are written as numbers: Excel serials, epochs and runs of digits."""

import numpy as np
import pyarrow as pa

from pems.base.arrays import Floats, Ints
from pems.reading.formats.columns import contains
from pems.reading.formats.table import Table
from pems.reading.times.dates import DAY
from pems.reading.times.declared import EXCEL_1970
from pems.reading.times.wall_clock import NONE, Stamps
from pems.reading.values.numbers import parse_numbers


def as_numbers(column: pa.ChunkedArray) -> Floats:
    if not pa.types.is_string(column.type) or not contains(column, ","):
        return parse_numbers(column)
    point, comma = parse_numbers(column, "."), parse_numbers(column, ",")
    return point if np.isnan(point).sum() < np.isnan(comma).sum() else comma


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


def read_numbers(table: Table, numbers: Floats) -> Stamps:
    finite = np.isfinite(numbers)
    kind = numeric_kind(float(np.median(numbers[finite]))) if finite.any() else None
    if kind is None:
        return Stamps(np.full(len(numbers), NONE))
    table.grid.how["time spelling"] = kind
    numbers = np.where(finite & (numbers > 0), numbers, np.nan)
    if kind.startswith("yyyy"):
        digits = numbers * 10.0 ** (14 - len(kind))
        year, *rest = digits // 1e10, *(digits // 10.0**power % 100 for power in (8, 6, 4, 2, 0))
        return Stamps(compose(year, rest[0], rest[1], (rest[2] * 3600 + rest[3] * 60 + rest[4]) * 1e6))
    if kind == "Excel serial":
        return Stamps(whole_micros(serial_seconds(numbers - EXCEL_1970) * 1e6))
    scale = {"seconds": 1e6, "milliseconds": 1e3, "microseconds": 1, "nanoseconds": 1e-3}[kind.split()[1]]
    return Stamps(whole_micros(numbers * scale), np.zeros(len(numbers), np.int64))


def serial_seconds(days: Floats) -> Floats:
    """A serial printed to few places is rounded to the minute where that is all it can tell."""
    known = days[np.isfinite(days)]
    places = next((n for n in range(3, 7) if np.allclose(known, known.round(n), rtol=0, atol=1e-9)), 7)
    minutes = days * 1440
    off_the_minute = np.abs(known * 1440 - (known * 1440).round()).max(initial=0)
    return minutes.round() * 60 if off_the_minute <= 720.1 / 10**places else (minutes * 60).round()


def whole_micros(micros: Floats) -> Ints:
    valid = np.abs(micros) < 2e16
    return np.where(valid, np.where(valid, micros, 0).round().astype(np.int64), NONE)


def compose(year: Floats, month: Floats, day: Floats, micros: Floats) -> Ints:
    valid = (year >= 1950) & (year < 2200) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31) & (micros <= DAY)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + np.where(valid, day - 1, 0).astype(int)
    valid &= days.astype("datetime64[M]") == months
    return whole_micros(np.where(valid, days.astype(np.int64) * float(DAY) + micros, np.nan))
