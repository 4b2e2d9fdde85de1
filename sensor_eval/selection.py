"""Choosing each sensor's relations: the best one, and others to use when some of its predictors are in doubt."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from sensor_eval.hours import Floats, Ints, Mask
from sensor_eval.relations import factors, terms

FOLDS = 6
# The earliest folds only teach; each later one is predicted from all before it.
_FIRST_JUDGED = 2
_POOL = (5, 3)
_RIDGE, _CURVE_RIDGE = 1e-5, 1e-4
# Most tests are of a day's mean, so single hours count for less.
_HOUR_SHARE = 0.1
# A predictor, or curvature, must cut the squared error by this much to stay.
_WORTH = 1.04
# A relation must leave less than this share of the squared error of a constant.
_SKILL = 0.5
_MOST_PAIRED = 4
_LEAST_HOURS_SEEN = 12


@dataclass(frozen=True)
class Development:
    """Complete hours in time order. `columns` has the sensors, then the fuel and mode indicators."""

    columns: Floats
    weights: Floats
    day: Ints
    fold: Ints
    sensors: int

    @property
    def indicators(self) -> tuple[int, ...]:
        return tuple(range(self.sensors, len(self.columns)))

    @cached_property
    def unseen(self) -> Mask:
        """Hours of a fuel or mode that the earlier folds barely have."""
        shown = self.columns[self.sensors :]
        result = np.zeros(len(self.day), dtype=bool)
        for line in [*shown, 1 - shown.max(axis=0, initial=0)]:
            hours = np.bincount(self.fold, line, self.fold[-1] + 1)
            result |= (line > 0) & (hours.cumsum() - hours < _LEAST_HOURS_SEEN)[self.fold]
        return result


@dataclass(frozen=True)
class Candidate:
    """`residuals` has two lines: from fits to all other folds, and from fits to earlier ones where they are enough."""

    predictors: tuple[int, ...]
    degree: int
    weights: Floats
    usual_variance: float
    residuals: Floats


Choice = tuple[tuple[int, ...], int]


def candidates(development: Development, sensor: int, witnesses: Collection[int]) -> list[Candidate]:
    """The best first. The last has no predictors."""
    covariance = np.atleast_2d(np.cov(development.columns[: development.sensors]))
    pool = _forward(covariance, sensor, _POOL[0], ())
    pool += _forward(covariance, sensor, _POOL[1] + _POOL[0], pool[:2])
    pool = list(dict.fromkeys(pool))[: sum(_POOL)]
    if set(pool) & set(witnesses):
        pool += _forward(covariance, sensor, _POOL[1], witnesses)
    search = _Search(development, sensor, tuple(sorted(set(pool))))
    best = search.best(())
    chosen = {best, *(search.best(without) for without in _doubts(search, best, witnesses))}
    constant: Choice = ((), 1)
    useful = [choice for choice in chosen if search.error(choice) < _SKILL * search.error(constant)]
    # Two sensors can fail at once. Any relation that has neither will do.
    for pair in combinations(search.pool, 2):
        if useful and not any(set(pair).isdisjoint(choice[0]) for choice in useful):
            useful += [
                choice for choice in [search.best(pair)] if search.error(choice) < _SKILL * search.error(constant)
            ]
    ordered = sorted(useful, key=lambda choice: (choice != best, search.error(choice), choice))
    return [search.candidate(choice) for choice in (*ordered, constant)]


def _doubts(search: "_Search", best: Choice, witnesses: Collection[int]) -> Iterator[Collection[int]]:
    """The sets of predictors that a relation may have to do without."""
    yield best[0]
    yield witnesses
    for base in dict.fromkeys([(), tuple(witnesses)]):
        yield from ((*base, one) for one in search.best(base)[0])
    needed = sorted(best[0], key=lambda one: -search.error(search.best((one,))))
    yield from combinations(needed[:_MOST_PAIRED], 2)
    for one in needed[:2]:
        yield from ((one, stand_in) for stand_in in search.best((one,))[0] if stand_in not in best[0])


def _forward(covariance: Floats, sensor: int, most: int, barred: Collection[int]) -> list[int]:
    """The sensors that explain most of this one, each given those before it."""
    left, found = covariance.copy(), list[int]()
    for _ in range(most):
        gain = left[sensor] ** 2 / (np.diag(left) + _RIDGE)
        gain[[sensor, *barred, *found]] = 0
        if gain.max() <= 0:
            break
        found.append(chosen := int(gain.argmax()))
        left -= np.outer(left[chosen], left[chosen]) / (left[chosen, chosen] + _RIDGE)
    return found


class _Search:
    """Ridge regressions on any part of a pool of predictors, each from sums that are made once."""

    def __init__(self, development: Development, sensor: int, pool: tuple[int, ...]) -> None:
        self._development, self.pool, self._columns = development, pool, (*pool, *development.indicators)
        self._target = development.columns[sensor]
        self._terms = terms(development.columns[list(self._columns)], 2)
        self._errors: dict[Choice, float] = {}
        both, weights = np.vstack([self._terms, self._target]), development.weights
        judged = weights * ~development.unseen
        firsts = np.flatnonzero(np.diff(development.day, prepend=-1))
        day_weights = np.add.reduceat(judged, firsts)
        self._day_means = np.add.reduceat(both * weights, firsts, axis=1) / np.add.reduceat(weights, firsts)
        means = np.add.reduceat(both * judged, firsts, axis=1) / np.maximum(day_weights, 1e-9)
        self._sums = _sums(both, weights, development.fold)
        self._loss = _sums(means, day_weights, development.fold[firsts])
        self._loss += _HOUR_SHARE * _sums(both, judged, development.fold)
        self._others = self._sums.sum(axis=0) - self._sums
        self._earlier = self._sums.cumsum(axis=0)[:-1]

    def best(self, without: Collection[int]) -> Choice:
        """Drop predictors while that costs little, from a straight fit and from a curved one."""
        found = []
        for degree in (1, 2):
            choice = (tuple(one for one in self.pool if one not in without), degree)
            while choice[0]:
                fewer = [(tuple(one for one in choice[0] if one != dropped), degree) for dropped in choice[0]]
                if self.error(simpler := min(fewer, key=self.error)) > _WORTH * self.error(choice):
                    break
                choice = simpler
            found.append(choice)
        straight, curved = found
        return curved if self.error(straight) > _WORTH**2 * self.error(curved) else straight

    def error(self, choice: Choice) -> float:
        """Each fold's squared error under a fit to those before it."""
        if choice not in self._errors:
            used = self._used(choice)
            residual = np.column_stack([-self._solve(self._earlier, choice, used), np.ones(len(self._earlier))])
            lines = np.append(used, -1)
            loss = np.einsum("fi,fij,fj->", residual, self._loss[1:, lines[:, None], lines], residual)
            self._errors[choice] = max(float(loss), 1e-9)
        return self._errors[choice]

    def candidate(self, choice: Choice) -> Candidate:
        used, development, folds = self._used(choice), self._development, len(self._sums)
        whole = self._solve(self._sums.sum(axis=0, keepdims=True), choice, used)
        without = self._solve(self._others, choice, used)
        changes = (without - whole) * np.sqrt((folds - 1) / folds)
        variances = ((changes @ self._day_means[used]) ** 2).sum(axis=0)
        first, every = max(min(_FIRST_JUDGED, folds - 2), 1), np.full((2, len(self._target)), np.nan)
        forward = np.vstack([without[:first], self._solve(self._earlier, choice, used)[first - 1 :]])
        for fold, weights in enumerate(np.stack([without, forward], axis=1)):
            own = slice(*np.searchsorted(development.fold, [fold, fold + 1]))
            every[:, own] = self._target[own] - weights @ self._terms[used, own]
        every[:, development.unseen & (development.fold >= first)] = np.nan
        predictors = (*choice[0], *development.indicators)
        usual = float(np.quantile(variances, 0.9))
        return Candidate(predictors, choice[1], np.vstack([whole, changes]), usual, every)

    def _used(self, choice: Choice) -> Ints:
        allowed = np.array([True, *(one in choice[0] or one not in self.pool for one in self._columns)])
        first, second = factors(len(self._columns), 2)
        return np.flatnonzero(allowed[first] & allowed[second] & ((first == 0) | (choice[1] == 2)))

    def _solve(self, sums: Floats, choice: Choice, used: Ints) -> Floats:
        penalty = np.where(used <= len(self._columns), _RIDGE, _CURVE_RIDGE)
        penalty[0] = 0
        penalised = sums[:, used[:, None], used] + sums[:, :1, :1] * np.diag(penalty)
        return np.linalg.solve(penalised, sums[:, used, -1:])[..., 0]


def _sums(lines: Floats, weights: Floats, fold: Ints) -> Floats:
    """Each fold's weighted sums of products."""
    edges: Sequence[int] = np.searchsorted(fold, np.arange(1, fold[-1] + 1)).tolist()
    return np.array([part @ part.T for part in np.split(lines * np.sqrt(weights), edges, axis=1)])
