"""The reporting period, as users write it."""

import re
from datetime import date, datetime, timedelta

from pems.base.errors import InputError
from pems.settings.values import parse_time

PeriodLike = str | tuple[date | str, date | str]
_LONGEST = timedelta(days=3700)


def parse_period(period: PeriodLike) -> tuple[datetime, datetime]:
    """[start, end) on the plant clock, from a year, half, quarter or month, or from a first and a last day."""
    if isinstance(period, str):
        return _named(period)
    try:
        first, last = map(parse_time, period)
    except ValueError as error:
        raise InputError(f"The reporting period: {error}.") from None
    if any(time != datetime(time.year, time.month, time.day) for time in (first, last)):
        raise InputError("A reporting period is whole days on the plant clock. Give its first and last dates alone.")
    if not timedelta(0) <= last - first < _LONGEST:
        raise InputError(
            f"The period from {first.date()} to {last.date()} runs backward or over ten years. Correct it."
        )
    return first, last + timedelta(days=1)


def _named(text: str) -> tuple[datetime, datetime]:
    match = re.fullmatch(r"(?i)(19[5-9]\d|2[01]\d\d)(?:[- ]?H([12])|[- ]?Q([1-4])|-(0[1-9]|1[0-2]))?", text.strip())
    if not match:
        raise InputError(f"{text!r} is not a period. Write it like 2025, 2025H1, 2025Q2 or 2025-04.")
    year, *parts = match.groups()
    months, number = next(((months, int(part)) for months, part in zip((6, 3, 1), parts, strict=True) if part), (12, 1))
    start, end = (
        datetime(int(year) + month // 12, month % 12 + 1, 1) for month in ((number - 1) * months, number * months)
    )
    return start, end
