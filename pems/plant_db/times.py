"""The plant clock as the database counts it: whole microseconds since 1970, and whole days."""

import threading
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, tzinfo
from time import monotonic_ns, time_ns

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pems.base import clock
from pems.base.errors import InputError
from pems.reading.times.zones import as_index

MICROSECOND = timedelta(microseconds=1)
SECOND = 1_000_000
HOUR, DAY = 3600 * SECOND, 86_400 * SECOND
NEVER = 2**62
_WALL_EPOCH, _EPOCH = datetime(1970, 1, 1), datetime(1970, 1, 1, tzinfo=UTC)
When = datetime | date | str
_LEAST_JUMP, _JUMP_LASTS, _WATCHED_EVERY = 60 * SECOND, 120 * SECOND, 30 * SECOND


class HostClock:
    """This computer's clock, but a jump is believed only once it has lasted.

    Until then time goes on from before it, and `jump` has its size in seconds.
    """

    def __init__(self) -> None:
        self.jump = 0.0
        self._offset, self._asked, self._jumped = 0, -NEVER, 0
        self._lock = threading.Lock()

    def now(self) -> int:
        """In UTC."""
        with self._lock:
            steady, wall = monotonic_ns() // 1000, time_ns() // 1000
            jump, watched, self._asked = wall - steady - self._offset, steady - self._asked <= _WATCHED_EVERY, steady
            if watched and abs(jump) > _LEAST_JUMP:
                if abs(jump - self.jump * SECOND) > _LEAST_JUMP:
                    self._jumped = steady
                if steady - self._jumped < _JUMP_LASTS:
                    self.jump = jump / SECOND
                    return steady + self._offset
            self._offset, self.jump = wall - steady, 0.0
            return wall


host_clock = HostClock()


def utc(micros: int) -> datetime:
    return _EPOCH + micros * MICROSECOND


def date_of(day: int) -> date:
    return _WALL_EPOCH.date() + timedelta(days=day)


def parse_time(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        raise InputError(
            f"{text[:40]!r} is not a time. Write it like 2025-05-12T07:30:00 or 2025-05-12T07:30:00-06:00."
        ) from None


@dataclass(frozen=True)
class PlantClock:
    """With a `zone`, times count in UTC. Without one they count by the wall clock, which is this computer's."""

    zone: tzinfo | None = None

    def micros(self, time: datetime) -> int:
        if self.zone is None:
            return ((time.astimezone().replace(tzinfo=None) if time.tzinfo else time) - _WALL_EPOCH) // MICROSECOND
        return ((time if time.tzinfo else time.replace(tzinfo=self.zone)) - _EPOCH) // MICROSECOND

    def stated(self, time: When) -> int:
        """A time that a person gave, as the end of a period."""
        read = parse_time(time if isinstance(time, str) else time.isoformat())
        if not 1971 <= read.year < 2200:
            raise InputError(f"{read.isoformat()} is outside the years 1971 to 2199. Check the date.")
        return self.micros(read)

    def period(self, start: When | None, end: When | None) -> tuple[int, int]:
        first, stop = -NEVER if start is None else self.stated(start), NEVER if end is None else self.stated(end)
        if stop <= first:
            raise InputError(f"The period ends ({end}) no later than it starts ({start}). Correct one of them.")
        return first, stop

    def time(self, micros: int) -> datetime:
        return _WALL_EPOCH + micros * MICROSECOND if self.zone is None else utc(micros).astimezone(self.zone)

    def recorded(self, micros: int) -> datetime:
        """The plant's time, to the second, of one that is in UTC."""
        return self.time(self.micros(utc(micros - micros % SECOND)))

    def text(self, micros: int) -> str:
        return self.time(micros).isoformat()

    def show(self, micros: int) -> str:
        return clock.show(self.time(micros).replace(tzinfo=None))

    def index(self, micros: NDArray[np.int64]) -> pd.DatetimeIndex:
        return as_index(micros, self.zone)

    def now(self) -> int:
        return host_clock.now() if self.zone else self.micros(utc(host_clock.now()))

    def _wall(self, micros: int) -> int:
        return micros if self.zone is None else micros + (self.time(micros).utcoffset() or timedelta(0)) // MICROSECOND

    def day(self, micros: int) -> int:
        return self._wall(micros) // DAY

    def days(self, times: Sequence[int]) -> Iterator[int]:
        """The days of times that are in order."""
        at = 0
        while at < len(times):
            yield (day := self.day(times[at]))
            at = max(bisect_left(times, self.day_start(day + 1)), at + 1)

    def day_start(self, day: int) -> int:
        return self.micros(_WALL_EPOCH + timedelta(days=day))

    def hour_start(self, micros: int) -> int:
        return micros - self._wall(micros) % HOUR
