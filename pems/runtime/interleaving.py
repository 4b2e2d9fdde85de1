"""A sender whose clock has stepped back sends a second stream into time that is recorded already."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from pems.base.errors import InputError
from pems.plant_db.queries import Queries
from pems.plant_db.times import MICROSECOND
from pems.runtime.configurations import Setup
from pems.runtime.intake import Values

_NEIGHBOURS, _MOST_LOOKED_AT = 5, 40
# A sample is foreign if an input lies outside what its neighbours read, by both of these: a share of the input's
# range in the envelope, and a multiple of the largest step among the neighbours.
_SHARE_OF_RANGE, _STEPS = 0.03, 3


class Conflict(InputError):
    """A time that already has other values."""


class Interleaved(Conflict):
    """Samples that lie between recorded ones, where none is missing, and do not fit them."""


def refuse_second_stream(queries: Queries, setup: Setup, new: Mapping[int, Values], latest: int) -> None:
    """A late sample that fills a gap is welcome, and so is one that agrees with those around it."""
    late = sorted(time for time in new if time < latest)
    for time in late[:: len(late) // _MOST_LOOKED_AT + 1]:
        before, after = (
            queries.execute(f"SELECT time FROM samples WHERE time {side} LIMIT ?", (time, _NEIGHBOURS)).fetchall()
            for side in ("< ? ORDER BY time DESC", "> ? ORDER BY time")
        )
        if len(before) + len(after) <= _NEIGHBOURS or not before:
            continue
        times = [row[0] for row in (*reversed(before), *after)]
        step = min(float(np.median(np.diff(times))), setup.interval // MICROSECOND)
        if after[0][0] - before[0][0] <= 1.5 * step and (
            name := _misfit(setup, new[time], queries.inputs(times[0], times[-1] + 1)[1])
        ):
            raise Interleaved(
                f"The sample of {queries.clock.text(time)} lies between recorded ones, where none is missing, and its "
                f"{name} does not fit them. The sender's clock seems to have gone back: check it. Nothing of this "
                'request was recorded. If the times are right, declare that with "backfill": true.'
            )


def _misfit(setup: Setup, values: Values, around: Sequence[Values]) -> str | None:
    names = setup.monitor.model.inputs
    for name, (own, *others) in setup.intake.columns([values, *around], names).items():
        if len(others := [value for value in others if not np.isnan(value)]) > _NEIGHBOURS:
            limits, largest = setup.monitor.model.envelope.ranges[name], max(abs(b - a) for a, b in pairwise(others))
            room = max(_SHARE_OF_RANGE * (limits.high - limits.low), _STEPS * largest)
            if own < min(others) - room or own > max(others) + room:
                return name
    return None
