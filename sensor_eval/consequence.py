"""3.3: a sensor is defective if it is responsible for a malfunction. So how far may a fault move the emissions?"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from sensor_eval.hours import Floats, Ints, Mask
from sensor_eval.record import Record

_ROWS_TRIED = 192
# An hour that may be moved by this many budgets is void even if the fault as a whole is within the budget.
_HOUR_BUDGETS = 3


@dataclass(frozen=True)
class Emissions:
    """The emission model, as the checks need it.

    `predict` takes positions in the data and new values there for some inputs, and gives a line for each
    emission. A change is a share of the emission, or of its entry in `floors` if that is larger.
    """

    predict: Callable[[Ints, Mapping[str, Floats]], Floats]
    floors: Floats


@dataclass(frozen=True)
class Consequence:
    """`effect` is the mean share by which an emission may be moved; `void` marks the day's rows that are lost."""

    effect: float
    void: Mask

    def __or__(self, other: "Consequence") -> "Consequence":
        return Consequence(float(np.fmax(self.effect, other.effect)), self.void | other.void)


class Sensitivity:
    """The emission model at the rows of one day."""

    def __init__(self, record: Record, day: int, emissions: Emissions, budget: float) -> None:
        self._record, self._emissions, self._budget = record, emissions, budget
        self._rows, self._inputs = record.rows.of(day), len(record.submodel.design.inputs)

    def consequence(self, sensor: int, true: Floats, rows: Mask) -> Consequence:
        """Of the sensor's `true` values being these in the marked rows. What cannot be worked out is void."""
        all_rows, own = self._record.rows, self._rows
        known = rows & ~np.isnan(true) & ~np.isnan(all_rows.values[: self._inputs, own]).any(axis=0)
        # Rows outside the envelope are lost already, and the model says little about them.
        inside = known & ~all_rows.outside[:, own].any(axis=0)
        if not len(tried := _thinned(inside if inside.any() else known)):
            return Consequence(np.nan, rows)
        shares = self._shares(tried, {}, {sensor: true})
        effect = round(float(shares.mean(axis=1).max()), 5)
        if not effect <= self._budget or not inside.any():
            return Consequence(effect, rows)
        hour = all_rows.hour[own]
        sums = np.max([np.bincount(hour[tried], line, 24) for line in shares], axis=0).round(6)
        beyond = sums > _HOUR_BUDGETS * self._budget * np.bincount(hour[tried], minlength=24)
        return Consequence(effect, rows & beyond[hour])

    def uncertainty(self, estimates: Mapping[int, Floats], errors: Mapping[int, float], rows: Mask) -> float:
        """The mean share by which emissions err if the `estimates` stand in, each with an independent error."""
        if not len(tried := _thinned(rows)):
            return np.nan
        squares = 0.0
        for sensor, error in errors.items():
            moved = [{**estimates, sensor: estimates[sensor] + sign * error} for sign in (1, -1)]
            shares = np.hstack([self._shares(tried, estimates, one) for one in moved])
            shares = shares[:, ~np.isnan(shares).any(axis=0)]
            squares += shares.mean(axis=1) ** 2 if shares.size else np.nan
        # The mean size of a normal error is this share of its standard deviation.
        return round(float(np.sqrt(2 / np.pi * np.max(squares))), 5)

    def _shares(self, tried: Ints, one: Mapping[int, Floats], other: Mapping[int, Floats]) -> Floats:
        """For each emission and row, the difference between two sets of inputs as a share of the lower mean."""
        names, positions = self._record.submodel.sensors, self._record.rows.position[self._rows[tried]]
        first, second = (
            self._emissions.predict(positions, {names[sensor]: values[tried] for sensor, values in changes.items()})
            for changes in (one, other)
        )
        rows = np.maximum(np.count_nonzero(~np.isnan(first - second), axis=1), 1)
        level = np.nansum(np.minimum(first, second), axis=1) / rows
        return np.abs(first - second) / np.maximum(level, self._emissions.floors).clip(1e-30)[:, None]


def _thinned(rows: Mask) -> Ints:
    positions = np.flatnonzero(rows)
    return positions[:: max(-(-len(positions) // _ROWS_TRIED), 1)]
