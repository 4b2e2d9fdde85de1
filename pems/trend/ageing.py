"""How a model's error moves over its life. The trend and the retune both rest on this one statistical model.

An error is ln(PEMS / reference), and times are in days. docs/failed-audit.md gives the equations:

    error = level + weather + scatter

The level wanders, may creep steadily, and now and then steps. The weather is whatever comes and goes within weeks.
The scatter forgets itself within hours, so runs in a row share most of it. A Kalman filter follows the first two
from visit to visit, once for each guess at their sizes, and weighs each guess by how well it foretold the visits.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pems.base.arrays import Floats

YEAR = 365.25
_LONGEST_VISIT, _LONGEST_BREAK = 3.0, 1.0
_MOST_RUNS, _FEW_RUNS, _WILD = 150, 8, 2.5
_normal_share = np.vectorize(lambda z: (1 + math.erf(z / math.sqrt(2))) / 2, otypes=[float])


@dataclass(frozen=True)
class Ageing:
    """What is expected of any unit before its own readings are seen. Sizes are standard deviations.

    Attributes:
        scatter: Of single runs.
        scatter_weight: How many degrees of freedom that guess is worth, beside the unit's own runs.
        shared: The share of the scatter's variance that two runs at the same moment have in common.
        shared_days: The time over which they lose it.
        weathers: The guesses at the weather's size, as multiples of the unit's scatter.
        weather_days: The time over which the weather forgets its past.
        wander: Of the level's movement in a year.
        creeps: The guesses at the size of a steady drift, a year, each with its chance.
        step: Of a step in the level.
        steps_a_year: How often one comes unannounced.
        suspected: How many more are expected before the first visit, where that was made for a reason.
    """

    scatter: float = 0.04
    scatter_weight: float = 1.0
    shared: float = 0.8
    shared_days: float = 4 / 24
    weathers: tuple[float, ...] = (0.5, 1.0, 2.0)
    weather_days: float = 25.0
    wander: float = 0.04
    creeps: tuple[tuple[float, float], ...] = ((0.0, 0.75), (0.1, 0.2), (0.4, 0.05))
    step: float = 0.25
    steps_a_year: float = 0.15
    suspected: float = 0.0

    def correlation(self, days: Floats) -> Floats:
        """Of the scatter of runs at these times."""
        shared = self.shared * np.exp(-np.abs(days[:, None] - days) / self.shared_days)
        return np.asarray(shared + (1 - self.shared) * np.eye(len(days)))


AGEING = Ageing()


@dataclass(frozen=True)
class Visit:
    """The runs of up to three days, which are `runs` in the list given.

    `variance` estimates that of a single run's scatter, on `freedom` degrees of freedom; the mean keeps `kept` of it.
    """

    runs: slice
    day: float
    error: float
    variance: float
    freedom: float
    kept: float


def tamed(errors: Floats) -> Floats:
    """With the wildest errors drawn in (winsorised), if there are enough to tell which those are."""
    if len(errors) < _FEW_RUNS:
        return errors
    middle = np.median(errors)
    reach = _WILD * 1.4826 * np.median(np.abs(errors - middle))
    return np.asarray(errors.clip(middle - reach, middle + reach))


def visits_of(days: Floats, errors: Floats, ageing: Ageing = AGEING) -> list[Visit]:
    """`days` are in order."""
    breaks = np.append(np.flatnonzero(np.diff(days) > _LONGEST_BREAK) + 1, len(days))
    visits, first = [], 0
    while first < len(days):
        stop = int(min(days.searchsorted(days[first] + _LONGEST_VISIT), breaks[breaks.searchsorted(first, "right")]))
        visits.append(_visit(slice(first, stop), days[first:stop], errors[first:stop], ageing))
        first = stop
    return visits


def _visit(runs: slice, days: Floats, errors: Floats, ageing: Ageing) -> Visit:
    if len(days) > _MOST_RUNS:
        days, errors = (np.array([part.mean() for part in np.array_split(own, _MOST_RUNS)]) for own in (days, errors))
    correlation = ageing.correlation(days)
    # What runs share does not show in their spread. The degrees of freedom are Satterthwaite's.
    centred = correlation - correlation.mean(axis=0)
    shown = float(np.trace(centred))
    variance = float(np.var(errors) * len(errors) / shown) if len(errors) > 1 else 0.0
    freedom = shown**2 / float((centred * centred.T).sum()) if len(errors) > 1 else 0.0
    return Visit(runs, float(days.mean()), float(tamed(errors).mean()), variance, freedom, float(correlation.mean()))


@dataclass(frozen=True)
class Forecast:
    """A mixture of normal distributions of an error."""

    weights: Floats
    means: Floats
    variances: Floats

    @property
    def mean(self) -> float:
        return float(self.weights @ self.means)

    @property
    def spread(self) -> float:
        return math.sqrt(float(self.weights @ (self.variances + (self.means - self.mean) ** 2)))

    def below(self, error: float) -> float:
        """The chance that the error is less than this."""
        return float(self.weights @ _normal_share((error - self.means) / np.sqrt(self.variances)))

    def quantile(self, share: float) -> float:
        low, high = self.mean - 6 * self.spread, self.mean + 6 * self.spread
        for _ in range(14):
            middle = (low + high) / 2
            low, high = (middle, high) if self.below(middle) < share else (low, middle)
        return (low + high) / 2


class Belief:
    """What visits say of a model's error. For each guess, the state is the level, its creep and the weather.

    At `day` the level is zero, give or take `spread`. `changes` are the days of known changes to the unit, at each of
    which the level is free to step.
    """

    def __init__(
        self,
        visits: Sequence[Visit],
        day: float,
        spread: float,
        changes: Sequence[float] = (),
        ageing: Ageing = AGEING,
    ) -> None:
        self.ageing, self.day, self._changes = ageing, day, changes
        self.scatter = _pooled(ageing.scatter, ageing.scatter_weight, visits)
        weathers, creeps, chances = np.array([(size, *own) for size in ageing.weathers for own in ageing.creeps]).T
        self._weather = (weathers * self.scatter) ** 2
        self._weights = chances / chances.sum()
        self._state = np.zeros((len(creeps), 3))
        sizes = np.column_stack([np.full(len(creeps), spread**2), (creeps / YEAR) ** 2, self._weather])
        self._covariance = sizes[:, :, None] * np.eye(3)
        # The error as it was known just after each visit.
        self.path: list[Forecast] = []
        for visit in visits:
            self._see(visit)
            self.path.append(self.forecast(self.day))

    def _ahead(self, day: float) -> tuple[Floats, Floats, Floats]:
        """The weights, states and covariances on a later day: first with no step meanwhile, and then with one."""
        ageing, days = self.ageing, max(day - self.day, 0.0)
        fading = math.exp(-days / ageing.weather_days)
        move = np.array([[1, days, 0], [0, 1, 0], [0, 0, fading]])
        covariance = move @ self._covariance @ move.T
        covariance[:, 0, 0] += ageing.wander**2 * days / YEAR
        covariance[:, 2, 2] += self._weather * (1 - fading**2)
        stepped = covariance.copy()
        stepped[:, 0, 0] += ageing.step**2
        announced = sum(self.day <= change < day for change in self._changes) + (not self.path) * ageing.suspected
        calm = math.exp(-ageing.steps_a_year * days / YEAR - announced)
        state = self._state @ move.T
        return np.outer([calm, 1 - calm], self._weights), np.array([state, state]), np.array([covariance, stepped])

    def noise(self, visit: Visit) -> float:
        """The standard error of a visit's mean. It is larger where the runs scatter more than the unit's usually do."""
        return _pooled(self.scatter, _FEW_RUNS, [visit]) * math.sqrt(visit.kept)

    def _see(self, visit: Visit) -> None:
        weights, states, covariances = self._ahead(visit.day)
        shared = covariances @ _SEEN
        variances, surprises = shared @ _SEEN + self.noise(visit) ** 2, visit.error - states @ _SEEN
        gains = shared / variances[..., None]
        states = states + gains * surprises[..., None]
        covariances = covariances - gains[..., :, None] * shared[..., None, :]
        fits = np.log(weights + 1e-300) - (np.log(variances) + surprises**2 / variances) / 2
        weights = np.exp(fits - fits.max()) + 1e-300
        # With a step and without, the two are merged into one of the same mean and covariance.
        shares = weights / weights.sum(axis=0)
        self._state = np.einsum("bg,bgi->gi", shares, states)
        apart = states - self._state
        self._covariance = np.einsum("bg,bgij->gij", shares, covariances + apart[..., :, None] * apart[..., None, :])
        self._weights, self.day = weights.sum(axis=0) / weights.sum(), max(visit.day, self.day)

    def forecast(self, day: float, runs: Floats | None = None) -> Forecast:
        """The error of a whole day; or the mean error of `runs`, given by their times in days from the first."""
        weights, states, covariances = self._ahead(day)
        noise = 0.0 if runs is None else self.scatter**2 * float(self.ageing.correlation(runs).mean())
        return Forecast(weights.ravel(), (states @ _SEEN).ravel(), (covariances @ _SEEN @ _SEEN + noise).ravel())


# A reading shows the level and the weather together.
_SEEN = np.array([1.0, 0.0, 1.0])


def _pooled(scatter: float, weight: float, visits: Sequence[Visit]) -> float:
    total = scatter**2 * weight + sum(visit.variance * visit.freedom for visit in visits)
    return math.sqrt(total / (weight + sum(visit.freedom for visit in visits)))
