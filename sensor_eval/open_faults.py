"""What one day hands to the next, and the spot checks that can end a fault."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date, time
from typing import Any

import numpy as np

from sensor_eval.hours import Mask

FAULT_COLUMNS = ("fault_since", "fault_ended", "fault_size", "sound_offset", "fault_hours")


@dataclass(frozen=True)
class SpotCheck:
    """6.1.8: a sensor's reading beside a reference value. One that fails stands until a later one passes.

    A pass clears nothing before its time, `at`. Without one, it counts from the end of its day.
    """

    day: date
    sensor: str
    reading: float
    reference: float
    tolerance: float
    at: time | None = None

    @property
    def passed(self) -> bool:
        # Exactly at the tolerance passes, whatever the last bits of the subtraction.
        return abs(self.reading - self.reference) <= self.tolerance * (1 + 1e-9)

    @property
    def clock(self) -> float:
        """The time of day in hours."""
        return self.at.hour + self.at.minute / 60 + self.at.second / 3600 if self.at else 24.0

    def __str__(self) -> str:
        when = f"{self.day} {self.at:%H:%M}" if self.at else self.day
        reads = f"read {self.reading:g} against {self.reference:g}"
        return f"the spot check of {when} {reads}; the tolerance is {self.tolerance:g}"


def in_order(checks: Iterable[SpotCheck]) -> list[SpotCheck]:
    """By time. One that has only a date comes after those of its day and sensor that were listed before it."""
    keyed, reached = [], dict[tuple[date, str], float]()
    for check in checks:
        latest = reached.get((check.day, check.sensor), 0.0)
        keyed.append(((check.day, check.clock if check.at else latest), check))
        reached[check.day, check.sensor] = max(latest, keyed[-1][0][1])
    return [check for _, check in sorted(keyed, key=lambda pair: pair[0])]


@dataclass(frozen=True)
class OpenFault:
    """On `since`, a sensor's offset from its estimate moved by `size` from `sound`. Both are in its own units."""

    since: date
    size: float
    sound: float
    ended: date | None = None


@dataclass(frozen=True)
class OpenFaults:
    """The faults that were open as `day` ended, by sensor. With them, later days need no data from when they began.

    `hours` has each sensor's recent hours with a fault, which later days are not compared with.
    """

    day: date
    faults: Mapping[str, OpenFault]
    hours: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def from_rows(cls, day: date, rows: Iterable[Mapping[str, Any]]) -> "OpenFaults":
        """From that day's rows of an evaluation's table."""
        faults, hours = {}, {}
        for row in rows:
            since, ended, size, sound, recent = (row.get(column) for column in FAULT_COLUMNS)
            if first := _date(since):
                faults[row["sensor"]] = OpenFault(first, float(size or 0), float(sound or 0), _date(ended))
                # Tables of earlier releases do not list the hours.
                recent = recent if isinstance(recent, str) else f"{first}T00/{_date(ended) or day}T23"
            if isinstance(recent, str) and recent:
                hours[row["sensor"]] = recent
        return cls(day, faults, hours)


def _date(cell: object) -> date | None:
    return date.fromisoformat(cell) if isinstance(cell, str) and cell else None


def hours_as_text(hours: Mask, last_day: int) -> str:
    """The first and last hour of each stretch in a window that ends with that day, counted from 1970.

    >>> hours_as_text(np.arange(48).reshape(2, 24) >= 22, 1)
    '1970-01-01T22/1970-01-02T23'
    """
    if not hours.any():
        return ""
    edges = np.flatnonzero(np.diff(hours.ravel(), prepend=False, append=False)).reshape(-1, 2) - [0, 1]
    times = (edges + 24 * (last_day + 1) - hours.size).astype("datetime64[h]")
    return " ".join(f"{first}/{last}" for first, last in times)


def hours_from_text(text: str, days: np.ndarray) -> Mask:
    """For each of these days and each of its hours."""
    hours = (24 * days[:, None] + np.arange(24)).astype("datetime64[h]")
    marked = np.zeros(hours.shape, dtype=bool)
    for first, last in (stretch.split("/") for stretch in text.split()):
        marked |= (hours >= np.datetime64(first)) & (hours <= np.datetime64(last))
    return marked
