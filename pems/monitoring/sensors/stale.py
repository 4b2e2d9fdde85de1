"""Inputs that all stop moving together, as when a gateway hangs and repeats its last values."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from pems.base.arrays import Floats, Ints, Mask, Micros
from pems.base.clock import MICROSECOND
from pems.modelfile import Model
from pems.monitoring.sensors.healthy_days import restored_days

REASON = "stale: all inputs have stopped moving together"
# A standstill is abrupt if, in each of this many steps before it, three inputs moved (or all, if they are fewer).
LIVELY_STEPS = 4
_SEVERAL = 3
_REPEATS, _REPEATS_OF_FEW = 3, 8
# Polling that is faster than the control system rightly repeats, and a steady unit with coarse tags more so.
_ABRUPT, _GRADUAL = timedelta(minutes=3), timedelta(minutes=30)
_MARGIN = 3
_LONGEST = timedelta(days=3)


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
        moved = np.r_[1, _moved(values)]
        repeated = (moved == 0) & ~off & ~np.roll(off, 1) & ~np.isnan(values).all(axis=0)
        if np.count_nonzero(repeated) < self.repeats:
            return np.zeros(len(times), dtype=bool)
        position = np.arange(len(times))
        first = np.maximum.accumulate(np.where(repeated, 0, position))
        calm = np.maximum.accumulate(np.where(moved >= min(_SEVERAL, len(values)), 0, position))
        limit = np.where(
            (position - calm)[first] >= LIVELY_STEPS, self.abrupt // MICROSECOND, self.gradual // MICROSECOND
        )
        stale: Mask = (position - first >= self.repeats) & (times - times[first] >= limit)
        if days is None or not stale.any():
            return stale
        stretch = np.cumsum(~repeated | (np.diff(days, prepend=0) != 0))
        return repeated & np.isin(stretch, stretch[stale])


def _moved(values: Floats) -> Ints:
    """For each row but the first, how many inputs differ from the row before."""
    before, after = values[:, :-1], values[:, 1:]
    return np.asarray(np.count_nonzero((before != after) & ~(np.isnan(before) & np.isnan(after)), axis=0))
