"""What the plant database holds besides samples."""

from dataclasses import dataclass
from datetime import date, datetime
from typing import Any, NamedTuple

# 60.7(d), figure 1.
EXCESS_CAUSES = ("startup_shutdown", "control_equipment", "process", "other_known", "unknown")
DOWNTIME_CAUSES = ("monitor_malfunction", "non_monitor_malfunction", "quality_assurance", "other_known", "unknown")


@dataclass(frozen=True)
class Comment:
    """An operator's words on [start, end). `output` is None if they concern every output.

    One that acknowledged an alarm explains only the hours with that alarm's `status`, if it has one. Unless it
    `replaces` them, causes that were entered earlier stay.
    """

    id: int
    start: datetime
    end: datetime
    text: str
    author: str
    cause: str | None
    output: str | None
    recorded: datetime
    status: str | None = None
    replaces: bool = True


@dataclass(frozen=True)
class EnteredSpotCheck:
    """A sensor's `reading` against a `reference` instrument's. It has `passed` if they agree within `tolerance`.

    `time` is None if only its day was given.
    """

    id: int
    day: date
    sensor: str
    reading: float
    reference: float
    tolerance: float
    passed: bool
    text: str
    author: str
    recorded: datetime
    time: datetime | None = None


class Record(NamedTuple):
    seq: int
    at: int
    recorded: int
    body: Any


class Sample(NamedTuple):
    """A sample as it now stands. `predictions` has the columns that `predict` gives, but for status and reason."""

    time: int
    predictions: dict[str, Any]
    status: str
    reason: str
    provisional: bool
    setup: int
    correction: str | None = None

    @property
    def quality_assured(self) -> bool:
        return self.status == "ok" and not self.provisional and self.correction is None
