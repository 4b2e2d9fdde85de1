"""6.1.9: the values that lie outside an envelope, row by row and as events."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from envelopes.definition import Envelope, condition_keys

Side = Literal["below", "above", "not_allowed"]


@dataclass(frozen=True)
class Exceedance:
    """An unbroken stretch of one input outside its limit, over [start, end)."""

    input: str
    side: Side
    start: datetime
    end: datetime
    rows: int
    worst: float | str
    worst_at: datetime
    limit: float | None


def outside(envelope: Envelope, data: pd.DataFrame | Mapping[str, NDArray[Any]]) -> dict[str, NDArray[np.bool_]]:
    """For each input and condition, the rows that lie outside. A missing value is not outside."""
    masks = {}
    for name, limits in envelope.ranges.items():
        values = np.asarray(data[name], dtype=float)
        masks[name] = (values < limits.low) | (values > limits.high)
    for name, allowed in envelope.conditions.items():
        codes, keys = condition_keys(data[name])
        # The last entry serves code -1, a missing value.
        masks[name] = np.array([*(key not in allowed for key in keys), False])[codes]
    return masks


def exceedances(envelope: Envelope, data: pd.DataFrame, interval: timedelta) -> list[Exceedance]:
    """The events in data indexed by time, earliest first. Each row lasts `interval`; a gap ends an event."""
    times = data.index
    follows = np.zeros(len(data), dtype=bool)
    follows[1:] = (times[1:] - times[:-1]) <= interval * 1.5
    events: list[Exceedance] = []
    for name, mask in outside(envelope, data).items():
        if not mask.any():
            continue
        if limits := envelope.ranges.get(name):
            values = data[name].to_numpy(dtype=float)
            events += _events(data[name], "below", limits.low, _stretches(values < limits.low, follows), interval)
            events += _events(data[name], "above", limits.high, _stretches(values > limits.high, follows), interval)
        else:
            codes, _ = pd.factorize(data[name])
            unchanged = follows & (codes == np.roll(codes, 1))
            events += _events(data[name], "not_allowed", None, _stretches(mask, unchanged), interval)
    return sorted(events, key=lambda event: event.start)


def _events(
    column: pd.Series, side: Side, limit: float | None, stretches: list[tuple[int, int]], interval: timedelta
) -> list[Exceedance]:
    values, times = column.to_numpy(), column.index
    firsts = [first for first, _ in stretches]
    peaks = firsts if limit is None else [a + int(abs(values[a:b] - limit).argmax()) for a, b in stretches]
    ends = times[[stop - 1 for _, stop in stretches]] + interval
    worst = values[peaks].astype(str if limit is None else float).tolist()
    return [
        Exceedance(column.name, side, start, end, stop - first, value, at, limit)
        for (first, stop), start, end, value, at in zip(
            stretches, times[firsts], ends, worst, times[peaks], strict=True
        )
    ]


def _stretches(mask: NDArray[np.bool_], follows: NDArray[np.bool_]) -> list[tuple[int, int]]:
    continues = mask & np.roll(mask, 1) & follows
    firsts = np.flatnonzero(mask & ~continues)
    lasts = np.flatnonzero(mask & ~np.roll(continues, -1))
    return list(zip(firsts.tolist(), (lasts + 1).tolist(), strict=True))
