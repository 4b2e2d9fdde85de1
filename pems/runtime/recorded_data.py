"""Recorded samples as the monitor takes them. Its cost does not grow with the samples of the days that it remembers."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pems.base import clock
from pems.monitoring.sensors.pace import slot_of
from pems.plant_db.queries import Queries
from pems.plant_db.times import MICROSECOND
from pems.reading import Data
from pems.runtime.configurations import Setup

# Its times, and its columns.
Part = tuple[NDArray[np.int64], dict[str, NDArray[Any]]]
_MOST_DAYS_KEPT = 128
_BLOCK = 10_000


def recorded_data(
    queries: Queries, setup: Setup, first: int, stop: int, *, every_row: bool = True, later_days: int = 0
) -> Data:
    """Whole days, from as far before `first` as the monitor remembers, and `later_days` more after `stop`.

    The days of [first, stop) have `every_row`, and so has the time that their values look back on. Any other time has
    only the rows that the sensor evaluation looks at, which gives it the same results.
    """
    plant, intake, monitor = queries.clock, setup.intake, setup.monitor
    begin, end = plant.day_start(plant.day(first)), plant.day_start(plant.day(stop - 1) + 1)
    days = range(plant.day(begin - monitor.memory // MICROSECOND), plant.day(end) + later_days)
    whole_from = begin - 2 * monitor.model.memory // MICROSECOND  # a lagged row may itself rest on void readings
    parts = []
    for day in days:
        start, finish = plant.day_start(day), plant.day_start(day + 1)
        cut = max(start, whole_from) if every_row and whole_from < finish <= end else finish
        if cut > start:
            times, columns = _paced_day(queries, setup, day)
            parts.append((times[times < cut], {name: column[times < cut] for name, column in columns.items()}))
        if cut < finish:
            parts += _every_row(queries, setup, cut, finish)
    columns = {name: np.concatenate([part[name] for _, part in parts]) for name in parts[0][1]}
    frame = pd.DataFrame(
        {
            name: pd.Categorical(column) if name in intake.words else column
            for name, column in columns.items()
            if name in intake.required or not pd.isna(column).all()
        },
        index=plant.index(np.concatenate([times for times, _ in parts])),
    )
    return Data(frame, clock.usual_step(frame.index))


def _every_row(queries: Queries, setup: Setup, first: int, stop: int) -> list[Part]:
    """In blocks, since a sample takes far more memory as text than as numbers."""
    parts = [_part(setup, *queries.inputs(first, stop, limit=_BLOCK))]
    while len(times := parts[-1][0]) == _BLOCK:
        parts.append(_part(setup, *queries.inputs(int(times[-1]) + 1, stop, limit=_BLOCK)))
    return parts


def _paced_day(queries: Queries, setup: Setup, day: int) -> Part:
    """It is kept until the day changes."""
    changed, kept = queries.execute("SELECT changed FROM days WHERE day = ?", (day,)).fetchone(), setup.paced_days
    if (known := kept.get(day)) is None or known[0] != changed:
        if len(kept) >= _MOST_DAYS_KEPT:
            kept.clear()
        period, slot = map(queries.clock.day_start, (day, day + 1)), slot_of(setup.monitor.model) // MICROSECOND
        known = kept[day] = changed, _part(setup, *queries.inputs(*period, slot=slot))
    return known[1]


def _part(setup: Setup, times: list[int], rows: list[dict[str, Any]]) -> Part:
    intake = setup.intake
    return np.array(times, dtype=np.int64), intake.columns(rows, dict.fromkeys([*intake.required, *intake.optional]))
