"""The sensor evaluation looks at fast data no more often than every 30 seconds. Each row shares its slot's verdict.

Its limits were learnt at the pace of the development data, and its faults last for minutes or more. Since the choice
of rows depends on their times alone, the service can keep just those of the days that the evaluation remembers.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd

from pems.base import clock
from pems.base.arrays import Mask, Micros
from pems.modelfile import Model
from sensor_eval import Evaluation

_SLOT_SECONDS = (30, 15, 10, 5, 2, 1)


def slot_of(model: Model) -> timedelta:
    """At most half of the development data's step, so that data like those lose no row to jitter."""
    half = model.manifest.development.interval.total_seconds() / 2
    return next((timedelta(seconds=seconds) for seconds in _SLOT_SECONDS if seconds <= half), clock.MICROSECOND)


def first_in_slot(times: Micros, slot: timedelta) -> Mask:
    """Rows that have the same time stay together."""
    slots = times // (slot // clock.MICROSECOND)
    return times == times[slots.searchsorted(slots)]


def at_pace(
    evaluate: Callable[[pd.DataFrame, timedelta, Mask | None, Mapping[str, Mask]], Evaluation],
    slot: timedelta,
    frame: pd.DataFrame,
    interval: timedelta,
    off: Mask | None,
    outside: Mapping[str, Mask],
) -> Evaluation:
    kept = first_in_slot(frame.index.as_unit("us").asi8, slot)
    if kept.all():
        return evaluate(frame, max(interval, slot), off, outside)
    rows, stopped = frame[kept], np.zeros(len(frame), dtype=bool) if off is None else off
    step = max(clock.usual_step(rows.index) or slot, slot)
    found = evaluate(rows, step, stopped[kept], {name: own[kept] for name, own in outside.items()})
    # A unit that starts within a slot takes the verdict of the next.
    like = np.cumsum(kept) - 1
    like = np.minimum(like + (stopped[kept][like] & ~stopped), len(rows) - 1)
    return replace(
        found,
        void=found.void[like] & ~stopped,
        unreconciled=found.unreconciled[like] & ~stopped,
        reconciled={name: np.where(stopped, np.nan, own[like]) for name, own in found.reconciled.items()},
    )
