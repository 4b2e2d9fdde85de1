"""A sensor's error and its uncertainty, from the residuals of one relation. docs/sensors.md has the equations.

A window is indexed by day and hour, and ends with the day being judged. Its points are the hours of its last two
days, and the mean of each day before those.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from sensor_eval.hours import Floats, Mask
from sensor_eval.relations import Relation
from sensor_eval.thresholds import Thresholds

# The kinds of stretch, each with its own critical value. A step is of whole days that begin today or yesterday, a
# drift begins before that, and a level takes in the whole window.
BRIEF, PART_DAY, STEP, DRIFT, LEVEL = range(5)
_HOURLY_DAYS = 2


@cache
def _layout(days: int, time_constants: tuple[float, ...]) -> tuple[np.ndarray, Floats]:
    """Each hour's point, and the points' correlations for each part of the noise."""
    hour, early = np.arange(24 * days), days - _HOURLY_DAYS
    point = np.where(hour < 24 * early, hour // 24, hour - 23 * early)
    means = (point == np.arange(point[-1] + 1)[:, None]) / np.bincount(point)[:, None]
    apart = np.abs(hour - hour[:, None])
    hourly = [apart == 0, *(np.exp(-apart / constant) for constant in time_constants), np.ones(apart.shape)]
    return point, np.array([means @ one @ means.T for one in hourly])


@dataclass(frozen=True)
class Change:
    """An error of `size` in the marked `hours` of a window. `ratio` is that size over its `limit`."""

    hours: Mask
    kind: int
    size: float
    limit: float

    @property
    def ratio(self) -> float:
        return round(abs(self.size) / self.limit, 6)


class Window:
    """The residuals of the hours that have `weights`, with the covariance that they have if all is sound (equation 2).

    `doubt` is the standard error that extrapolation adds to each, and `variance` what else is added to it alone.
    """

    def __init__(
        self,
        relation: Relation,
        thresholds: Thresholds,
        residuals: Floats,
        weights: Floats,
        doubt: Floats,
        variance: Floats,
    ) -> None:
        self.relation, self.thresholds, self.residuals, self.weights = relation, thresholds, residuals, weights
        self._doubt, self._variance = doubt, variance
        self._point, self._correlations = _layout(len(residuals), thresholds.time_constants)
        hours = np.bincount(self._point, weights.ravel())
        self._seen = np.flatnonzero(hours)
        self._hours, self._early = hours[self._seen], int(self._seen.searchsorted(len(residuals) - _HOURLY_DAYS))
        self._values, self._doubts = self._means(residuals), self._means(doubt)

    @classmethod
    def whole(cls, relation: Relation, thresholds: Thresholds) -> "Window":
        """With every hour, and no extrapolation."""
        none = np.zeros((thresholds.window_days, 24))
        return cls(relation, thresholds, none, none + 1, none, none)

    def _means(self, hourly: Floats | Mask) -> Floats:
        return np.bincount(self._point, (hourly * self.weights).ravel())[self._seen] / self._hours

    def only(self, hours: Mask) -> "Window":
        return Window(self.relation, self.thresholds, self.residuals, self.weights * hours, self._doubt, self._variance)

    @cached_property
    def _wander(self) -> Floats:
        """The covariance of every point with those that are seen."""
        doubts = np.bincount(self._point, self._doubt.ravel()) / np.bincount(self._point)
        doubts[self._seen] = self._doubts
        usual, extrapolated = np.tensordot(
            [self.relation.noise**2, self.thresholds.doubt_shares], self._correlations, 1
        )
        return np.asarray(usual + doubts[:, None] * doubts * extrapolated)[:, self._seen]

    @cached_property
    def _precision(self) -> Floats:
        white, fast = self.relation.noise[:2] ** 2
        whole = np.where(np.arange(len(self._seen)) < self._early, 24, 1)
        # A point that stands for only a part of its day or hour is less sure.
        own = (white / self._hours + fast * (whole > 1)) * (1 - self._hours / whole).clip(0)
        return np.linalg.inv(self._wander[self._seen] + np.diag(own + self._means(self._variance) + 1e-10))

    def sound_level(self) -> Floats:
        """What the residual of each hour would be with a sound sensor, given the hours that are seen (equation 5)."""
        if not len(self._seen):
            return np.zeros(self.residuals.shape)
        return np.asarray(self._wander @ (self._precision @ self._values))[self._point].reshape(-1, 24)

    def error_in(self, hours: Mask) -> tuple[float, float]:
        """The estimate of an error in just these hours, and its standard error (equation 3)."""
        if not (self.weights * hours).any():
            return 0.0, np.inf
        shape = self._means(hours)
        weighted = self._precision @ shape
        return float(weighted @ self._values / (weighted @ shape)), float((weighted @ shape) ** -0.5)

    @cached_property
    def _stretches(self) -> tuple[Floats, Floats, np.ndarray]:
        """Equation 3 for each first point and each last one among the hours: the error, its precision, and its kind."""
        count, early = len(self._seen), self._early
        sums, squares = np.zeros(count + 1), np.zeros((count + 1, count + 1))
        sums[1:], squares[1:, 1:] = (self._precision @ self._values).cumsum(), self._precision.cumsum(0).cumsum(1)
        first, stop, ends = slice(count), slice(early + 1, None), squares.diagonal()
        precision = np.maximum(ends[first, None] + ends[stop] - 2 * squares[first, stop], 1e-12)
        length = np.arange(early + 1, count + 1) - np.arange(count)[:, None]
        # Stretches of whole days are few, so chance finds less in them than in the many others.
        begins = np.diff(self._point.searchsorted(self._seen) // 24, prepend=-1, append=-1) != 0
        whole = begins[first, None] & begins[stop] & (length > self.thresholds.brief_hours)
        kinds = np.where(whole, STEP, np.where(length > self.thresholds.brief_hours, PART_DAY, BRIEF))
        kinds[:early], kinds[0, -1] = np.where(whole[:early], DRIFT, PART_DAY), LEVEL
        return np.where(length > 0, (sums[stop] - sums[first, None]) / precision, 0), precision, kinds

    def largest(self) -> Floats:
        """The test's largest values for the first three kinds of stretch, of those that begin on the last day."""
        sizes, precision, kinds = self._stretches
        new = np.outer(self._seen >= self._point[-24], self._seen[self._early :] >= self._point[-24])
        values = np.abs(sizes) * np.sqrt(precision) * new
        return np.array([values[kinds == kind].max(initial=0) for kind in range(DRIFT)])

    def _limits(self, tolerance: float) -> Floats:
        _, precision, kinds = self._stretches
        return np.asarray(
            (self.relation.critical[kinds] / np.sqrt(precision)).clip(max(tolerance, self.relation.least))
        )

    def nearest_to_limit(self, others: Floats, tolerance: float) -> Floats:
        """For other residuals in the same hours, a window of them in each line, the largest error over its limit."""
        points = np.hstack([others[:, :-_HOURLY_DAYS].mean(axis=2), others[:, -_HOURLY_DAYS:].reshape(len(others), -1)])
        sums = np.pad((points @ self._precision).cumsum(axis=1), ((0, 0), (1, 0)))
        bars, largest = self._limits(tolerance) * self._stretches[1], np.zeros(len(others))
        for stop in range(self._early + 1, sums.shape[1]):
            sizes = np.abs(sums[:, stop, None] - sums[:, :stop]) / bars[:stop, stop - self._early - 1]
            largest = np.maximum(largest, sizes.max(axis=1))
        return largest.round(6)

    def change(self, tolerance: float) -> Change | None:
        """The likeliest stretch with an error beyond its limit, if there is one (equation 4).

        It takes in every other beginning and end that the data cannot rule out.
        """
        if len(self._seen) == self._early:
            return None
        sizes, precision, kinds = self._stretches
        critical, limits = self.relation.critical[kinds], self._limits(tolerance)
        if not (beyond := np.abs(sizes).round(9) > limits).any():
            return None
        # A step is likelier to begin a fault than to end one that was never seen.
        decisive, fits = self.thresholds.decisive, (sizes**2 * precision).round(6)
        fits[0, :-1] -= decisive
        odds = fits - critical**2
        best = np.unravel_index(np.where(beyond, odds, -np.inf).argmax(), odds.shape)
        firsts, lasts = np.indices(odds.shape) + np.array([0, self._early])[:, None, None]
        alike = (firsts <= lasts[best]) & (lasts >= firsts[best]) & (sizes / sizes[best] > 0)
        near = alike & (fits >= fits[alike].max() - decisive)
        near[best] = True
        first, last = self._seen[firsts[near].min()], self._seen[lasts[near].max()]
        marked = ((self._point >= first) & (self._point <= last)).reshape(-1, 24)
        return Change(marked, int(kinds[best]), float(sizes[best]), float(limits[best]))

    def step_back(self, size: float) -> int | None:
        """The hour of the window at which the residual most clearly steps back by about `size`, or by more."""
        if len(self._seen) < max(self._early + 1, 2):
            return None
        # The level is free, since the sensor is known to be off.
        level = self._precision.sum(axis=0)
        free = self._precision - np.outer(level, level) / level.sum()
        first = max(self._early, 1)
        precision = free[::-1, ::-1].cumsum(0).cumsum(1).diagonal()[::-1][first:]
        steps = (free @ self._values)[::-1].cumsum()[::-1][first:] / precision
        clear = (np.abs(steps) * np.sqrt(precision) * (steps / size < self.thresholds.repaired - 1)).round(6)
        if clear.max() < self.relation.critical[STEP] / 2:
            return None
        return int(self._point.searchsorted(self._seen[first + clear.argmax()]))


@dataclass(frozen=True)
class Fault:
    """A sensor's estimated error. `change` is the test that found it, and `sound` the level that it is counted from."""

    window: Window
    change: Change
    hours: Mask
    sound: Floats

    @classmethod
    def found_in(cls, window: Window, change: Change, tolerance: float) -> "Fault":
        """The fault grows until the rest of the window is sound, as that of a gain error or a drift must."""
        hours = change.hours
        while more := (rest := window.only(~hours)).change(tolerance):
            hours = hours | more.hours
        return cls(window, change, hours, rest.sound_level())

    def mean(self, values: Floats, day: int = -1) -> float:
        """Over one day's faulty hours; NaN if none was compared."""
        weights = (self.window.weights * self.hours)[day]
        return float((values[day] * weights).sum() / weights.sum()) if weights.any() else np.nan

    def size(self, day: int = -1) -> float:
        return self.mean(self.window.residuals - self.sound, day)
