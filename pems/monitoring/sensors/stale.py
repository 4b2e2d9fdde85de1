"""Inputs that stop moving together, as when a gateway hangs and repeats its last values."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from pems.base.arrays import Floats, Ints, Mask, Micros
from pems.base.clock import MICROSECOND
from pems.modelfile import Model
from pems.monitoring.sensors.healthy_days import restored_days

REASON = "stale: all or most inputs have stopped moving together"
# A standstill is abrupt if, in each of this many steps before it, three inputs moved (or all, if they are fewer).
LIVELY_STEPS = 4
_SEVERAL = 3
_REPEATS, _REPEATS_OF_FEW = 3, 8
# Polling that is faster than the control system rightly repeats, and a steady unit with coarse tags more so.
_ABRUPT, _GRADUAL = timedelta(minutes=3), timedelta(minutes=30)
_MARGIN = 3
_LONGEST = timedelta(days=3)
# After this long, inputs that stand while others move are left to the daily check.
PARTIAL_MEMORY = timedelta(days=1)


def most_of(inputs: int) -> int:
    """So many inputs that their stopping at one instant is no chance."""
    return min(max(_SEVERAL, inputs // 2 + 1), inputs)


def usual_standstill(values: Floats) -> int:
    """The most rows for which healthy inputs all stand still, apart from one standstill in a thousand."""
    firsts = np.flatnonzero(np.r_[True, _moved(values.T) > 0])
    return int(np.quantile(np.diff(firsts, append=len(values)), 0.999, method="higher"))


@dataclass(frozen=True)
class StaleLimits:
    """A standstill is stale after `repeats` rows, and after the time for an `abrupt` or a `gradual` one."""

    repeats: int
    abrupt: timedelta
    gradual: timedelta

    @classmethod
    def of(cls, model: Model) -> "StaleLimits":
        """A model that did not record its usual standstill still holds some healthy days."""
        plain, interval = model.manifest.sensors, model.manifest.development.interval
        if (seconds := plain.get("standstill_seconds")) is None:
            rows, step = restored_days(plain, model.arrays("sensors"))
            usual = usual_standstill(rows[list(model.inputs)].to_numpy())
            seconds = usual * step.total_seconds() if usual > 1 else 0
        learned = min(_MARGIN * timedelta(seconds=seconds), _LONGEST)
        repeats = _REPEATS if len(model.inputs) >= _SEVERAL else _REPEATS_OF_FEW
        return cls(repeats, max(_ABRUPT, learned), min(max(_GRADUAL, learned, repeats * interval), _LONGEST))

    def stale(self, values: Floats, times: Micros, off: Mask, days: Ints | None = None) -> Mask:
        """The rows that are stale by what came before them. `values` has a line for each input.

        With each row's calendar day, a stale row's earlier repeats within that day are marked too.
        """
        values = _held(values)
        moved = np.r_[1, _moved(values)]
        return self._all_stand(moved, len(values), times, off, days) | self._most_stand(values, moved, times, off, days)

    def _all_stand(self, moved: Ints, inputs: int, times: Micros, off: Mask, days: Ints | None) -> Mask:
        repeated = (moved == 0) & ~off & ~np.roll(off, 1)
        if np.count_nonzero(repeated) < self.repeats:
            return np.zeros(len(times), dtype=bool)
        position = np.arange(len(times))
        first = np.maximum.accumulate(np.where(repeated, 0, position))
        calm = np.maximum.accumulate(np.where(moved >= min(_SEVERAL, inputs), 0, position))
        limit = np.where(
            (position - calm)[first] >= LIVELY_STEPS, self.abrupt // MICROSECOND, self.gradual // MICROSECOND
        )
        stale: Mask = (position - first >= self.repeats) & (times - times[first] >= limit)
        if days is None or not stale.any():
            return stale
        stretch = np.cumsum(~repeated | (np.diff(days, prepend=0) != 0))
        return repeated & np.isin(stretch, stretch[stale])

    def _most_stand(self, values: Floats, moved: Ints, times: Micros, off: Mask, days: Ints | None) -> Mask:
        """Most inputs were lively and stopped at one instant, while those from another source move on."""
        stale, most = np.zeros(len(times), dtype=bool), most_of(len(values))
        lasts = np.flatnonzero((moved[:-1] >= most) & (moved[1:] <= len(values) - most))
        lasts = lasts[(lasts >= LIVELY_STEPS) & (lasts + self.repeats < len(times))]
        if most == len(values) or not len(lasts):
            return stale
        steps = np.diff(values[:, lasts[:, None] + np.arange(-LIVELY_STEPS, self.repeats + 1)])
        stopped = (np.abs(steps[..., :LIVELY_STEPS]) > 0).all(axis=2) & (steps[..., LIVELY_STEPS:] == 0).all(axis=2)
        # The tags of a mill or a burner that is shut down rightly rest at zero.
        stopped &= values[:, lasts] != 0
        for number in np.flatnonzero(stopped.sum(axis=0) >= most).tolist():
            last, own = lasts[number], values[stopped[:, number]]
            rows = np.arange(last + 1, times.searchsorted(times[last] + PARTIAL_MEMORY // MICROSECOND))
            standing = ((own[:, rows] == own[:, [last]]).sum(axis=0) >= most) & ~off[rows] & ~off[last]
            rows = rows[np.logical_and.accumulate(standing)]
            found = rows[(rows - last >= self.repeats) & (times[rows] - times[last] >= self.abrupt // MICROSECOND)]
            stale[found if days is None else rows[np.isin(days[rows], days[found])]] = True
        return stale


def _held(values: Floats) -> Floats:
    """Each input keeps its last value while it is missing: one that drops out and comes back has not moved."""
    if not (missing := np.isnan(values)).any():
        return values
    last = np.maximum.accumulate(np.where(missing, 0, np.arange(values.shape[1])), axis=1)
    return np.take_along_axis(values, last, axis=1)


def _moved(values: Floats) -> Ints:
    """For each row but the first, how many inputs differ from the row before."""
    before, after = values[:, :-1], values[:, 1:]
    return np.asarray(np.count_nonzero((before != after) & ~(np.isnan(before) & np.isnan(after)), axis=0))
