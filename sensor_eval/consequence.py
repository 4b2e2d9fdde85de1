"""3.3: a sensor is defective if it is responsible for a malfunction. So how far may a fault move the emissions?"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from sensor_eval.hours import Floats, Ints, Mask, Rows

_ROWS_TRIED = 288


@dataclass(frozen=True)
class Emissions:
    """The emission model, as the checks need it.

    `predict` takes positions in the data and new values there for some inputs, and gives a line for each
    emission. A change is a share of the emission, or of its entry in `floors` if that is larger. `ranges` has the
    lowest and highest reading that the model accepts of each input.
    """

    predict: Callable[[Ints, Mapping[str, Floats]], Floats]
    floors: Floats
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)


@dataclass(frozen=True)
class Sensitivity:
    """The emission model at some of the `rows`. With no model, every effect is unknown, and so too large."""

    rows: Rows
    inputs: Sequence[str]
    emissions: Emissions | None
    budget: float
    row_budgets: float

    def weigh(self, sensor: int, own: Ints, true: Floats) -> tuple[float, Ints]:
        """The mean share by which an emission moves if the sensor should read `true` in rows `own`, and those lost."""
        if sensor >= len(self.inputs):
            return np.nan, own[:0]
        # Rows outside the envelope are lost already, and the model says little about them.
        known = ~np.isnan(true) & ~np.isnan(self.rows.values[: len(self.inputs), own]).any(axis=0)
        inside = known & ~self.rows.outside[:, own].any(axis=0)
        if not self.emissions or not len(tried := thinned(inside if inside.any() else known)):
            return np.nan, own
        shares = self.shares(own[tried], {}, {sensor: true[tried]})
        effect = round(float(shares.mean(axis=1).max()), 5)
        if not effect <= self.budget or not inside.any():
            return effect, own
        beyond = shares.max(axis=0).round(6) > self.row_budgets * self.budget
        return effect, own[np.interp(np.arange(len(own)), tried, beyond) > 0]

    def predict(self, own: Ints, readings: Mapping[int, Floats]) -> Floats:
        assert self.emissions
        return self.emissions.predict(self.rows.position[own], {self.inputs[s]: line for s, line in readings.items()})

    def shares(self, own: Ints, one: Mapping[int, Floats], other: Mapping[int, Floats]) -> Floats:
        """For each emission and row, the difference between two sets of readings as a share of the lower mean."""
        assert self.emissions
        first, second = self.predict(own, one), self.predict(own, other)
        count = np.maximum(np.count_nonzero(~np.isnan(first - second), axis=1), 1)
        level = np.nansum(np.minimum(first, second), axis=1) / count
        return np.abs(first - second) / np.maximum(level, self.emissions.floors).clip(1e-30)[:, None]


def thinned(marked: Mask) -> Ints:
    positions = np.flatnonzero(marked)
    return positions[:: max(-(-len(positions) // _ROWS_TRIED), 1)]
