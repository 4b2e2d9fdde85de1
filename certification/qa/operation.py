"""Quarters and operating days, by which PS-16 counts time."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from itertools import count, islice

QUARTER_OPERATING_HOURS = 168
RECERTIFICATION_OPERATING_DAYS = 60
RECERTIFICATION_CALENDAR_DAYS = 180
DAY = timedelta(days=1)


@dataclass(frozen=True, order=True)
class Quarter:
    """A quarter of a calendar year.

    >>> str(Quarter.of(date(2025, 11, 3)) + 2)
    '2026 Q2'
    """

    number: int

    @classmethod
    def of(cls, day: date) -> "Quarter":
        return cls(day.year * 4 + (day.month - 1) // 3)

    def __add__(self, quarters: int) -> "Quarter":
        return Quarter(self.number + quarters)

    def __str__(self) -> str:
        return f"{self.number // 4} Q{self.number % 4 + 1}"

    @property
    def first_day(self) -> date:
        return date(self.number // 4, self.number % 4 * 3 + 1, 1)

    @property
    def last_day(self) -> date:
        return (self + 1).first_day - DAY

    def days(self) -> Iterator[date]:
        return (self.first_day + n * DAY for n in range((self.last_day - self.first_day).days + 1))


@dataclass(frozen=True)
class Operation:
    """`idle_hours` counts each day's clock hours in which the unit is known not to have run.

    Every other hour counts as operating, so missing records can bring an audit forward but never excuse one.
    """

    idle_hours: Mapping[date, int] = field(default_factory=dict)
    zone: tzinfo | None = None
    _hours: dict[Quarter, int] = field(default_factory=dict, init=False, repr=False, compare=False)

    def end_of(self, day: date) -> datetime:
        return datetime.combine(day + DAY, time(), self.zone)

    def hours_on(self, day: date) -> int:
        length = self.end_of(day).astimezone(UTC) - self.end_of(day - DAY).astimezone(UTC) if self.zone else DAY
        return max(0, round(length / timedelta(hours=1)) - self.idle_hours.get(day, 0))

    def hours_in(self, quarter: Quarter) -> int:
        if quarter not in self._hours:
            self._hours[quarter] = sum(map(self.hours_on, quarter.days()))
        return self._hours[quarter]

    def counts(self, quarter: Quarter) -> bool:
        """3.8: a quarter has at least 168 unit operating hours."""
        return self.hours_in(quarter) >= QUARTER_OPERATING_HOURS

    def first_counting(self, earliest: Quarter) -> Quarter:
        return next(earliest + n for n in count() if self.counts(earliest + n))

    def recertify_by(self, cause: date) -> date:
        """8.5: the earlier of 60 unit operating days and 180 calendar days after the cause."""
        days = [cause + n * DAY for n in range(1, RECERTIFICATION_CALENDAR_DAYS + 1)]
        operating = (day for day in days if self.hours_on(day))
        return next(islice(operating, RECERTIFICATION_OPERATING_DAYS - 1, None), days[-1])
