"""The plant clock, which defines a day and an hour everywhere (docs/reading.md#time)."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from pems.base.errors import did_you_mean

HOUR = timedelta(hours=1)
MICROSECOND = timedelta(microseconds=1)
_SECONDS = {"ms": 0.001, "s": 1, "sec": 1, "second": 1, "m": 60, "min": 60, "minute": 60}
_SECONDS |= {"h": 3600, "hr": 3600, "hour": 3600, "d": 86400, "day": 86400}


def duration(text: str) -> timedelta:
    """A length of time such as 30s, 15min, 1h or 2d."""
    match = re.fullmatch(r"\s*(\d{1,9}(?:\.\d+)?)\s*([a-z]+)\s*", text.lower())
    seconds = match and (_SECONDS.get(match[2]) or _SECONDS.get(match[2].removesuffix("s")))
    if not match or not seconds or float(match[1]) * seconds > 1e9:
        raise ValueError(f"{text!r} is not a length of time. Write it like 30s, 15min, 1h or 2d")
    return timedelta(seconds=float(match[1]) * seconds)


def spell(length: timedelta) -> str:
    """The inverse of `duration`."""
    seconds = length.total_seconds()
    unit = next((unit for unit in ("d", "h", "min") if seconds and seconds % _SECONDS[unit] == 0), "s")
    return f"{seconds / _SECONDS[unit]:.10g}{unit}"


def roughly(length: timedelta) -> str:
    """A length of time in the unit that a person would choose, such as 45 min or 3.5 d."""
    seconds = length.total_seconds()
    unit = next((unit for unit in ("d", "h", "min") if seconds >= 2 * _SECONDS[unit]), "s")
    return f"{round(seconds / _SECONDS[unit], 1):g} {unit}"


def zone(name: str) -> tzinfo:
    """An IANA zone such as America/Chicago, or a fixed offset such as -06:00."""
    if name.upper() in ("UTC", "Z", "GMT"):
        return UTC
    if match := re.fullmatch(r"(?:UTC|GMT)?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", name.strip().upper()):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        hint = did_you_mean(name, sorted(available_timezones()))
        hint = hint if hint.startswith("Did") else "Give one like America/Chicago, or an offset like -06:00."
        raise ValueError(f"{name!r} is not a time zone. {hint}") from None


def on_clock(time: datetime, clock: tzinfo | None) -> pd.Timestamp:
    """`time` made comparable with times on `clock`. Where either has no zone, wall-clock readings compare.

    A reading that the clock shows twice is taken as the later.
    """
    stamp = pd.Timestamp(time)
    if clock is None:
        return stamp.tz_localize(None)
    if stamp.tzinfo is None:
        return stamp.tz_localize(clock, ambiguous=False, nonexistent="shift_forward")
    return stamp.tz_convert(clock)


def plain(time: datetime) -> datetime:
    """A standard-library time with a fixed offset, which survives JSON unchanged."""
    stamp: datetime = pd.Timestamp(time).to_pydatetime(warn=False)
    offset = stamp.utcoffset()
    return stamp if offset is None else stamp.replace(tzinfo=timezone(offset), fold=0)


def days(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Each time's calendar day."""
    return times.tz_localize(None).normalize()


def hours(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The start of each time's clock hour. The two hours of a clock change stay apart."""
    wall = times.tz_localize(None)
    return times - (wall - wall.floor("h"))


def next_clock_hour(time: datetime) -> datetime:
    return plain(time).replace(minute=0, second=0, microsecond=0) + HOUR


def usual_step(times: Any) -> timedelta | None:
    """The median step between distinct times in order, as a DatetimeIndex or whole microseconds."""
    micros = times.as_unit("us").asi8 if isinstance(times, pd.DatetimeIndex) else times
    steps = np.diff(micros)
    steps = steps[steps > 0]
    if not len(steps):
        return None
    # The lower median is a step that occurs; and jitter of milliseconds is no part of a sampling rate.
    middle = int(np.partition(steps, (len(steps) - 1) // 2)[(len(steps) - 1) // 2])
    return timedelta(microseconds=round(middle, -6) if middle > 5e6 else middle)


def show(time: datetime) -> str:
    stamp = pd.Timestamp(time)
    return str(stamp.isoformat(" ", "seconds" if stamp.second else "minutes"))
