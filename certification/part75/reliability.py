"""75.42: valid hourly averages for 95.0 % of unit operating hours over a year."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal

from certification.comparing import at_least, shown_apart
from certification.findings import Finding
from certification.part75.hours import HOUR, Hour, is_possible
from certification.part75.options import Options

YEAR = timedelta(days=365)


@dataclass(frozen=True)
class Availability:
    """Of the PEMS over [start, end). It is `not_shown` unless the hours account for a whole year."""

    start: datetime
    end: datetime
    operating_hours: int
    absent_hours: int
    valid_hours: int
    percent: float | None
    status: Literal["pass", "fail", "not_shown"]


def availability(operating: Sequence[Hour], first: datetime, last: datetime, options: Options) -> Availability:
    """Over the latest year of the record, which runs from the hour `first` to the hour `last`."""
    end, least = last + HOUR, options.limits.availability_percent
    start = max(first, end - YEAR)
    hours = [hour for hour in operating if hour.time >= start]
    valid = sum(hour.pems is not None and is_possible(hour) for hour in hours)
    absent = sum(not hour.listed for hour in hours)
    percent = valid / len(hours) * 100 if hours else None
    status: Literal["pass", "fail", "not_shown"] = "not_shown"
    if percent is not None and end - first >= YEAR:
        if at_least(percent, least):
            status = "pass"
        elif options.absent_hours or not at_least(valid * 100, least * (len(hours) - absent)):
            status = "fail"
    return Availability(start, end, len(hours), absent, valid, percent, status)


def availability_findings(found: Availability, options: Options) -> Iterator[Finding]:
    least = options.limits.availability_percent
    share = f"valid in {shown_apart(found.percent or 0, least, 1)} % of {found.operating_hours:,} operating hours"
    if found.status == "fail":
        message = f"The PEMS was {share} in the latest year, and {least:g} % are needed."
        yield Finding("availability_failed", message, "40 CFR 75.42")
    elif found.status == "not_shown":
        why = f"the hours cover {(found.end - found.start).days} days, not a year"
        if found.end - found.start >= YEAR:
            why = (
                f"{found.absent_hours:,} hours have no row, and --absent-hours does not say whether the unit ran in "
                "them"
            )
        message = f"The PEMS was {share}, but {why}. The verdict is on 75.41 alone."
        short = not at_least(found.percent or 0, least)
        yield Finding("availability_not_shown", message, "40 CFR 75.42", "warning" if short else "note")
