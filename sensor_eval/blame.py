"""Naming the sensor. One fault upsets every relation that the sensor is in, and leaves all the others alone."""

from collections.abc import Collection, Iterator, Set
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import combinations
from math import log

import numpy as np

from sensor_eval.estimation import DRIFT, LEVEL, Change, Fault, Window
from sensor_eval.hours import Mask
from sensor_eval.record import Record
from sensor_eval.relations import Relation

_MOST_PAIRED = 10


class Tests:
    """The relations on one day, without the hours that are suspended so far. Each is tested when first needed."""

    def __init__(self, record: Record, day: int) -> None:
        self.record, self.day, self.submodel = record, day, record.submodel
        self._windows: dict[int, Window] = {}
        self._changes: dict[Window, Change | None] = {}
        present = ~np.isnan(record.hours.means[: len(record.values), day]) * record.hours.weights[day].clip(max=1)
        self._hours = (present * ~record.suspended[:, day]).sum(axis=1)
        self._suspended = np.asarray(record.suspended[:, record.windows[day]].any(axis=(1, 2)))

    def calm(self, sensor: int) -> bool:
        """Whether its best relation is known to pass, with no need to test it."""
        own = self.submodel.relations[sensor][:-1][:1]
        whole = not self._suspended.any() or not any(
            self._suspended[[sensor, *self.submodel.partners(r)]].any() for r in own
        )
        return whole and self.record.calm[sensor, self.day]

    def relation(self, sensor: int, without: Set[int]) -> Relation | None:
        """That of `best`."""
        own = self.submodel.relations[sensor]
        if len(own) > 1 and self.calm(sensor) and without.isdisjoint(own[0].predictors):
            return own[0]
        return window.relation if (window := self.best(sensor, without)) else None

    def best(self, sensor: int, without: Set[int] = frozenset()) -> Window | None:
        """The best relation that has over half of the sensor's hours, and uses none of these others."""
        for relation in self.submodel.relations[sensor][:-1] if self._hours[sensor] else ():
            partners = self.submodel.partners(relation)
            if without.isdisjoint(partners) and self._hours[partners].all():
                if id(relation) not in self._windows:
                    self._windows[id(relation)] = self.record.window(relation, self.day)
                if 2 * self._windows[id(relation)].weights[-1].sum() > self._hours[sensor]:
                    return self._windows[id(relation)]
        return None

    def change(self, window: Window | None) -> Change | None:
        if window and window not in self._changes:
            self._changes[window] = window.change(self.submodel.tolerance[window.relation.sensor])
        return self._changes[window] if window else None

    def partners(self, window: Window) -> set[int]:
        return set(self.submodel.partners(window.relation))

    def nearest(self, sensor: int, without: Set[int]) -> Window:
        """Failing any relation, a sensor is held against its own usual level."""
        return self.best(sensor, without) or self.record.window(self.submodel.relations[sensor][-1], self.day)

    def fault(self, window: Window) -> Fault | None:
        if not (change := self.change(window)):
            return None
        return Fault.found_in(window, change, self.submodel.tolerance[window.relation.sensor])


@dataclass(frozen=True)
class Diagnosis:
    """`suspects` would explain the day nearly as well as `blamed`. `upset` are all that fail their test.

    If none is blamed for those, the process may have changed. `astray` are witnesses that had to be left out.
    """

    blamed: tuple[int, ...] = ()
    suspects: tuple[int, ...] = ()
    upset: dict[int, Window] = field(default_factory=dict)
    astray: dict[int, Window] = field(default_factory=dict)


def diagnose(tests: Tests, vouched: Collection[int]) -> Diagnosis:
    """While no sensor or pair explains the day, the witness in most of the disagreement is left out."""
    astray, sensors = dict[int, Window](), range(len(tests.submodel.sensors))
    while True:
        diagnosis = _diagnosis(tests, set(astray), vouched)
        witnesses = [one for one in diagnosis.upset if one >= len(tests.submodel.design.inputs)]
        if diagnosis.blamed or not witnesses:
            return replace(diagnosis, astray=astray)

        def left(witness: int) -> int:
            without = {*astray, witness}
            return sum(bool(tests.change(tests.best(one, without))) for one in sensors if one not in without)

        worst = min(witnesses, key=left)
        astray[worst] = diagnosis.upset[worst]


def _diagnosis(tests: Tests, without: Set[int], vouched: Collection[int]) -> Diagnosis:
    """The one sensor, or failing that the two, without which all the rest agree."""
    sensors = [one for one in range(len(tests.submodel.sensors)) if one not in without]
    if not without and not any(tests.change(tests.best(one)) for one in sensors if not tests.calm(one)):
        return Diagnosis()
    first = {one: window for one in sensors if (window := tests.best(one, without))}
    changes = {one: change for one, window in first.items() if (change := tests.change(window))}
    if not changes:
        return Diagnosis()
    upset = {one: first[one] for one in sorted(changes, key=lambda one: -changes[one].ratio)}
    hours, decisive = changes[next(iter(upset))].hours, tests.record.thresholds.decisive

    def explains(*faulty: int) -> bool:
        if any(one not in faulty and tests.partners(window).isdisjoint(faulty) for one, window in upset.items()):
            return False
        touched = (one for one, window in first.items() if one not in faulty and tests.partners(window) & set(faulty))
        return not any(tests.change(tests.best(one, without | set(faulty))) for one in touched)

    def odds(one: int, other: int) -> float:
        """Equation 6: twice the log of the odds that `one` is at fault and not `other`."""
        own, others = (_evidence(tests, a, without, b, hours) for a, b in ((one, other), (other, one)))
        return round(own - others, 6)

    involved = dict.fromkeys([*upset, *(one for window in upset.values() for one in sorted(tests.partners(window)))])
    candidates = [one for one in involved if one not in vouched]
    if single := [one for one in candidates if explains(one)]:
        leader = reduce(lambda leader, other: other if odds(other, leader) > 0 else leader, single)
        likely = [leader, *(one for one in single if one != leader and odds(leader, one) < decisive)]
        # A neighbour's estimate can be upset by an offset too small to be a fault, or by a sensor that nothing
        # predicts and that is therefore free to move. Neither is a defect.
        tolerance = tests.submodel.tolerance
        guilty = [s for s in likely if s in upset or (s in first and abs(first[s].error_in(hours)[0]) > tolerance[s])]
        return Diagnosis((guilty[0],), tuple(s for s in likely if s != guilty[0]), upset) if guilty else Diagnosis()

    def misfit(pair: tuple[int, ...]) -> float:
        """Less for a pair whose absence leaves the rest close to their estimates, and those estimates tight."""
        left = (tests.nearest(one, without | set(pair)).error_in(hours) for one in involved if one not in pair)
        return round(sum((size / error) ** 2 + 2 * log(min(error, 1)) for size, error in left), 6)

    pairs = [
        (one, other)
        for one, other in combinations(candidates[:_MOST_PAIRED], 2)
        if explains(one, other)
        and all(tests.change(tests.best(a, without | {b})) for a, b in ((one, other), (other, one)))
    ]
    if not pairs:
        return Diagnosis((), tuple(candidates), upset)
    best = min(pairs, key=misfit)
    close = {one for pair in pairs if misfit(pair) - misfit(best) < decisive for one in pair}
    return Diagnosis(best, tuple(sorted(close - set(best))), upset)


def _evidence(tests: Tests, sensor: int, without: Set[int], other: int, hours: Mask) -> float:
    """It is judged without the other. A loosely held sensor gains a little, as more of its faults look like this."""
    size, error = tests.nearest(sensor, without | {other}).error_in(hours)
    return (size / error) ** 2 + 2 * log(min(tests.nearest(sensor, without).error_in(hours)[1], 1))


def faults_of(tests: Tests, diagnosis: Diagnosis) -> Iterator[tuple[int, Fault]]:
    """The error that each sensor has if it is the one at fault."""
    for sensor in dict.fromkeys([*diagnosis.blamed, *diagnosis.upset, *diagnosis.suspects]):
        if diagnosis.blamed and sensor not in (*diagnosis.blamed, *diagnosis.suspects):
            continue
        # A suspect takes the place of the sensor that was named, which is then sound.
        without = {*diagnosis.astray, *(diagnosis.blamed if sensor in diagnosis.blamed else ())} - {sensor}
        own = tests.best(sensor, without)
        if fault := (own and tests.fault(own)) or _inferred(tests, sensor, without, diagnosis):
            yield sensor, fault


def _inferred(tests: Tests, sensor: int, without: Set[int], diagnosis: Diagnosis) -> Fault | None:
    """Of a sensor that passes its own test, by least squares on that and on a relation that it upsets."""
    upset = next((window for window in diagnosis.upset.values() if sensor in tests.partners(window)), None)
    if not (fault := upset and tests.fault(upset)):
        return None
    record, own = tests.record, tests.nearest(sensor, without)
    columns = record.hours.means[:, record.windows[tests.day]][:, fault.hours & (fault.window.weights > 0)]
    step = 0.5 * (np.arange(len(columns)) == sensor)[:, None]
    slope = (fault.window.relation.estimate(columns + step) - fault.window.relation.estimate(columns - step)).mean()
    (size, error), (other_size, other_error) = own.error_in(fault.hours), fault.window.error_in(fault.hours)
    if not (precision := error**-2 + (slope / other_error) ** 2):
        return None
    size = float((size / error**2 - slope * other_size / other_error**2) / precision)
    limit = record.thresholds.significant / np.sqrt(precision)
    if sensor not in diagnosis.blamed and not abs(size) > limit:
        return None
    # A slow disagreement may be the season's, so it must go beyond what the sensor's own relation allows.
    if fault.change.kind >= DRIFT and abs(size) < max(
        own.relation.least, own.relation.critical[LEVEL] * own.relation.noise[-1]
    ):
        return None
    # Hour by hour, the error follows that of the relation which showed it.
    errors = (fault.window.residuals - fault.sound) * size / (other_size or np.inf)
    change = replace(fault.change, size=size, limit=float(limit))
    return Fault(own.only(fault.window.weights > 0), change, fault.hours, own.residuals - errors)
