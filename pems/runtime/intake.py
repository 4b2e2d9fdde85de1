"""Checking samples as they arrive, and turning recorded ones into the monitor's columns."""

import math
from bisect import bisect_left
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import datetime, timedelta, tzinfo
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from certification.fault_codes import CODES
from envelopes import Range
from pems.base import names
from pems.base.errors import InputError
from pems.monitoring import Monitor
from pems.monitoring.batch import reading_settings
from pems.monitoring.sensors.daily_check import witnesses
from pems.plant_db.times import DAY, PlantClock, host_clock, parse_time, utc
from pems.reading.formats import cells
from pems.reading.values.fault_codes import LARGEST
from pems.settings.values import parse_condition

MOST_SAMPLES = 50_000
MOST_VALUES = 1_000
_LONGEST_TEXT = 200
_MOST_PROBLEMS = 20
_FIRST_YEAR = 1990
_MOST_DAYS_BEFORE, MOST_DAYS_APART = 30, 180

Values = dict[str, float | str]
Arrived = tuple[datetime, Values]


class TooLarge(InputError):
    """More than one request may hold."""


class Intake:
    """The columns that one monitor reads. Any others in a sample are recorded too."""

    def __init__(self, monitor: Monitor) -> None:
        model, when = monitor.model, monitor.model.manifest.operation.when
        self.words = set(model.envelope.conditions)
        if when and parse_condition(when)[1] in ("==", "!="):
            self.words |= {parse_condition(when)[0]} - set(model.inputs)
        self.required, self.optional = model.required_columns, witnesses(model)
        reading, numbers = reading_settings(model, monitor.settings), {*self.required, *self.optional} - self.words
        self._aliases, self._missing = reading.aliases, set(map(names.key, reading.missing_values))
        self._sentinels = {name: _sentinels(model.envelope.ranges.get(name), self._missing) for name in numbers}
        self.renamed = lru_cache(64)(self._renamed)

    def _renamed(self, sent: tuple[str, ...]) -> list[tuple[str, str]]:
        """Each name as sent and as recorded. Aliases and case count as they do in files."""
        if len(sent) > MOST_VALUES or any(len(name) > _LONGEST_TEXT for name in sent):
            raise InputError(f"it may have {MOST_VALUES:,} values, with names of {_LONGEST_TEXT} characters.")
        if not all(map(_is_unicode, sent)):
            raise InputError("one of its names is not valid Unicode. Check the encoding.")
        recorded = {name: name for name in sent}
        for name in (*self.required, *self.optional):
            if found := names.find(self._aliases.get(name, name), sent) or names.find(name, sent):
                recorded[found] = name
        if len(set(recorded.values())) < len(sent):
            raise InputError("it has an input under both its name and its alias. Send one.")
        return sorted(recorded.items(), key=lambda pair: pair[1])

    def read(self, samples: object) -> list[Arrived]:
        if not isinstance(samples, list):
            raise InputError('Send {"samples": [{"timestamp": "2025-05-12T07:30:00", "values": {"A": 1.0}}]}.')
        if len(samples) > MOST_SAMPLES:
            raise TooLarge(f"There are {len(samples):,} samples, and a request may have {MOST_SAMPLES:,}. Split it.")
        arrived, problems = [], []
        for number, sample in enumerate(samples, start=1):
            try:
                arrived.append(self._sample(sample))
            except InputError as error:
                problems.append(f"Sample {number}: {error}")
                if len(problems) == _MOST_PROBLEMS:
                    break
        if problems:
            raise InputError(*problems)
        return arrived

    def _sample(self, sample: object) -> Arrived:
        if not isinstance(sample, dict) or len(sample) != 2 or not isinstance(sent := sample.get("values"), dict):
            raise InputError('it must have a "timestamp" and an object of "values", and nothing else.')
        if not isinstance(time := sample.get("timestamp"), str | datetime):
            raise InputError('its "timestamp" must be text such as "2025-05-12T07:30:00".')
        values: Values = {}
        for heading, name in self.renamed(tuple(sent)):
            value = sent[heading]
            if type(value) is not float:
                value = self._other(name, value)
            if isinstance(value, str) or math.isfinite(value):
                values[name] = value
        return parse_time(time) if isinstance(time, str) else time, values

    def takes_text(self, name: str, text: str) -> bool:
        """In place of a number, only a historian's word for no reading, such as Bad or I/O Timeout."""
        return len(text) <= _LONGEST_TEXT and (name not in self._sentinels or self._is_status(text))

    def is_sentinel(self, name: str, value: float) -> bool:
        return abs(value) >= LARGEST or value in self._sentinels.get(name, ())

    def _other(self, name: str, value: object) -> float | str:
        if value is None or value is pd.NA:
            return math.nan
        if isinstance(value, np.number | np.bool_ | float) or (isinstance(value, int) and abs(value) < 1e308):
            return float(value)
        if isinstance(value, str) and not _is_unicode(value):
            raise InputError(f"the text of {name!r} is not valid Unicode. Check the encoding.")
        if isinstance(value, str) and self.takes_text(name, value):
            return value if value.strip() else math.nan
        wanted = "a number" if name in self._sentinels else f"a number or up to {_LONGEST_TEXT} characters of text"
        raise InputError(f"{name!r} must be {wanted}, not {value!r:.40}. Send null for a missing or bad value.")

    def columns(self, rows: Sequence[Mapping[str, Any]], wanted: Collection[str]) -> dict[str, NDArray[Any]]:
        """What the reader of files takes as no reading is none here: -9999 must not pass for a stopped unit."""
        numbers = {name: self._sentinels[name] for name in wanted if name not in self.words}
        flat = [
            v if type(v := row.get(name)) is float and -LARGEST < v < LARGEST and v not in bad else math.nan
            for name, bad in numbers.items()
            for row in rows
        ]
        found = dict(zip(numbers, np.array(flat, dtype=float).reshape(len(numbers), len(rows)), strict=True))
        return {
            name: found[name] if name in found else np.array([self._word(row.get(name)) for row in rows], dtype=object)
            for name in wanted
        }

    def _word(self, value: float | str | None) -> str | None:
        text = f"{value:.12g}" if isinstance(value, float) else value
        return None if text is None or (self._is_status(text) and names.key(text) not in cells.ALSO_MODES) else text

    def _is_status(self, text: str) -> bool:
        key = names.key(text)
        return key in cells.BLANKS or cells.is_status(key) or key in self._missing


def _is_unicode(text: str) -> bool:
    """Text that was decoded from the wrong encoding may hold lone surrogates, which cannot be stored."""
    return text.isascii() or text.encode(errors="replace").decode() == text


def _sentinels(limits: Range | None, stated: Iterable[str]) -> set[float]:
    """A usual sentinel counts as one unless the envelope comes within half of it."""
    low, high = (min(limits.low, 0), max(limits.high, 0)) if limits else (0, 0)
    found = {value for value in CODES if not low <= value / 2 <= high}
    for text in stated:
        with suppress(ValueError):
            found.add(float(text))
    return found


def sample_times(times: Sequence[datetime], plant: PlantClock, naive: tzinfo | None, ahead: timedelta) -> list[int]:
    """On the plant clock. `naive` is the zone of times that carry no offset."""
    now = utc(host_clock.now())
    latest, micros = plant.micros(now + ahead), []
    problems: list[str] = []
    for number, time in enumerate(times, start=1):
        problem = None
        if time.year < _FIRST_YEAR:
            problem = f"is before {_FIRST_YEAR}. Check the sender's clock"
        elif naive and not time.tzinfo and (time := time.replace(tzinfo=naive)).utcoffset() != _other_reading(time):
            problem = "comes twice or never, since the clock changes then. Send it with its offset"
        elif time.year > now.year + 100 or (moment := plant.micros(time)) > latest:
            problem = f"is in the future; it is now {plant.show(plant.now())}. Check the sender's clock"
        else:
            micros.append(moment)
        if problem and len(problems) < _MOST_PROBLEMS:
            problems.append(f"Sample {number}: {times[number - 1].isoformat()} {problem}.")
    if problems:
        raise InputError(*problems)
    return micros


def refuse_strays(times: Sequence[int], record_begins: int | None, plant: PlantClock) -> None:
    """Unrecorded time counts as operation, so one wrongly dated sample would dilute every percentage.

    `times` are in order. A first request has no record to go by, and may span a long outage.
    """
    earlier = times if record_begins is None else [*times[: bisect_left(times, record_begins)], record_begins]
    most = MOST_DAYS_APART if record_begins is None else _MOST_DAYS_BEFORE
    for time, following in pairwise(earlier):
        if following - time > most * DAY:
            raise InputError(
                f"The sample of {plant.text(time)} lies {(following - time) // DAY:,} days before the rest of the "
                'record. Check the sender\'s clock. If the date is right, declare it with "backfill": true.'
            )


def _other_reading(time: datetime) -> timedelta | None:
    return time.replace(fold=1).utcoffset()
