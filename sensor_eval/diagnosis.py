"""Naming the sensor. One fault upsets every relation that the sensor is in, and leaves all the others alone."""

from collections.abc import Collection, Set
from dataclasses import dataclass, field
from functools import reduce
from itertools import combinations
from math import log

import numpy as np

from sensor_eval.hours import Floats, Hours
from sensor_eval.relations import DRIFT, FLOORS, OFFSET, PART_DAY, SPIKE, STEP, Comparison, Relation, compare
from sensor_eval.submodel import Submodel

_MOST_PAIRED = 10
# Twice the log of the odds, about 30 to 1, beyond which a rival explanation is dismissed.
_DECISIVE = 6.8


class Testimony:
    """What one relation says of its sensor on each day. `ratio` is its worst test's statistic over the limit."""

    def __init__(self, submodel: Submodel, relation: Relation, hours: Hours, needed: Floats, novelty: Floats) -> None:
        self.relation, self.partners = relation, frozenset(submodel.partners(relation))
        self.compared: Comparison = compare(relation, hours, novelty, submodel.design.budget is not None)
        self.usable = (self.compared.hours >= needed) & (self.compared.hours > 0)
        self.ratios = np.nan_to_num(np.abs(self.compared.statistics) / self.compared.limits)
        self.ratio = self.ratios.max(axis=1)

    def forget(self, day: int, tests: list[int]) -> None:
        self.compared.baseline[day] = np.nan
        self.compared.statistics[day, tests] = self.ratios[day, tests] = 0
        self.ratio[day] = self.ratios[day].max()

    def within(self, day: int, test: int, tolerance: float) -> bool:
        return bool(self.ratio[day] <= 1 and abs(self.compared.statistics[day, test]) <= tolerance * FLOORS[test])

    def test(self, day: int) -> int:
        """The test that best describes the day."""
        ratios, sizes = self.ratios[day], self.compared.statistics[day]
        worst = int(ratios.argmax())
        if worst in (PART_DAY, SPIKE) and min(ratios[PART_DAY], ratios[SPIKE]) > 1:
            return SPIKE if sizes[SPIKE] > 2 * sizes[PART_DAY] else PART_DAY
        return OFFSET if worst in (STEP, DRIFT) and ratios[OFFSET] > 1 else worst


class Evidence:
    """The relations over one record. Each is worked out when it is first needed."""

    def __init__(self, submodel: Submodel, hours: Hours, needed: Floats) -> None:
        self.submodel, self._hours, self._needed = submodel, hours, needed
        self._partners = [[frozenset(submodel.partners(one)) for one in own] for own in submodel.relations]
        means, (lowest, highest) = hours.day_means[: len(submodel.sensors)], submodel.day_range.T[:, :, None]
        self._novelty = np.nan_to_num(np.maximum(means - highest, lowest - means).clip(0))
        if submodel.design.budget is not None and len(means) > 1:
            # A new season shows in several sensors. One that is beyond all others may be faulty, and gains nothing.
            self._novelty = np.minimum(self._novelty, 2 * np.sort(self._novelty, axis=0)[-2])
        self._known: dict[tuple[int, int], Testimony] = {}
        self._forgotten: list[tuple[int, int, list[int]]] = []
        absent = np.asarray(np.isnan(hours.means).all(axis=2))
        self._absent = [frozenset(np.flatnonzero(day).tolist()) for day in absent.T]

    def of(self, sensor: int, number: int) -> Testimony:
        if (sensor, number) not in self._known:
            relation = self.submodel.relations[sensor][number]
            self._known[sensor, number] = Testimony(self.submodel, relation, self._hours, self._needed, self._novelty)
            for one, day, tests in self._forgotten:
                if one == sensor or one in relation.predictors:
                    self._known[sensor, number].forget(day, tests)
        return self._known[sensor, number]

    def forget_baseline(self, sensor: int, day: int, repaired_today: bool = False) -> None:
        """The sensor was off on the days before this one, so no relation that has it can show a step."""
        tests = [STEP, PART_DAY, SPIKE] if repaired_today else [STEP]
        self._forgotten.append((sensor, day, tests))
        for (own, _), found in self._known.items():
            if sensor == own or sensor in found.partners:
                found.forget(day, tests)

    def best(self, sensor: int, day: int, doubted: Set[int]) -> Testimony | None:
        """The best relation that has enough of the day and uses no sensor in doubt."""
        absent = self._absent[day]
        for number, partners in enumerate(self._partners[sensor][:-1] if sensor not in absent else ()):
            if partners.isdisjoint(doubted) and partners.isdisjoint(absent) and self.of(sensor, number).usable[day]:
                return self.of(sensor, number)
        return None

    def alone(self, sensor: int) -> Testimony:
        """The sensor against its own usual level."""
        return self.of(sensor, len(self._partners[sensor]) - 1)

    def stand_in(self, sensor: int, day: int, doubted: Set[int]) -> Relation | None:
        """The best relation that could estimate a sensor, whether or not that has values to compare.

        Under a budget an estimate is judged by its effect, so failing all else the sensor's usual level is one.
        """
        barred, partners = self._absent[day].union(doubted), self._partners[sensor]
        tried = partners[:-1] if self.submodel.design.budget is None else partners
        usable = (number for number, own in enumerate(tried) if own.isdisjoint(barred))
        return next((self.submodel.relations[sensor][number] for number in usable), None)

    def slopes(self, relation: Relation, partner: int, day: int) -> Floats:
        """For each hour, the change in a relation's estimate for each unit of one of its predictors."""
        columns = self._hours.means[:, day]
        step = 0.5 * (np.arange(len(columns)) == partner)[:, None]
        return relation.estimate(columns + step) - relation.estimate(columns - step)

    def ratio(self, sensor: int, day: int, doubted: Set[int]) -> float:
        found = self.best(sensor, day, doubted)
        return float(found.ratio[day]) if found else 0.0

    def surprise(self, sensor: int, day: int, doubted: Set[int], test: int) -> tuple[float, float]:
        """A test's statistic over its healthy scatter, squared, and that scatter."""
        found = self.best(sensor, day, doubted) or self.alone(sensor)
        spread = float(found.relation.scatter[test])
        return float(found.compared.statistics[day, test] / spread) ** 2, min(spread, 1.0)


@dataclass(frozen=True)
class Diagnosis:
    """`rivals` would explain the day nearly as well as `blamed`. `upset` are all that are beyond their limits."""

    blamed: tuple[int, ...] = ()
    rivals: tuple[int, ...] = ()
    upset: dict[int, Testimony] = field(default_factory=dict)


def diagnose(evidence: Evidence, day: int, doubted: Set[int], vouched: Collection[int]) -> Diagnosis:
    """The one sensor, or failing that the two, without which all the rest agree.

    `doubted` are known to be defective already, and `vouched` to be sound.
    """
    sensors = [one for one in range(len(evidence.submodel.sensors)) if one not in doubted]
    first = {one: found for one in sensors if (found := evidence.best(one, day, doubted))}
    upset = {one: found for one, found in first.items() if found.ratio[day] > 1}
    if not upset:
        return Diagnosis()
    worst = sorted(upset, key=lambda one: -round(upset[one].ratio[day], 6))

    def explains(*suspects: int) -> bool:
        if any(one not in suspects and found.partners.isdisjoint(suspects) for one, found in upset.items()):
            return False
        touched = (one for one, found in first.items() if one not in suspects and found.partners & set(suspects))
        return all(evidence.ratio(one, day, doubted | set(suspects)) <= 1 for one in touched)

    involved = dict.fromkeys([*worst, *(partner for one in worst for partner in sorted(upset[one].partners))])
    suspects = [one for one in involved if one not in vouched]
    if single := [one for one in suspects if explains(one)]:
        test = int(upset[worst[0]].ratios[day].argmax())
        # Where the disagreement has lasted, the week weighs in, which steadies the blame from day to day.
        tests = {test, DRIFT} if test == OFFSET and upset[worst[0]].ratios[day, DRIFT] > 1 else {test}

        def odds(one: int, other: int) -> float:
            return sum(_odds(evidence, day, doubted, each, one, other) for each in tests) / len(tests)

        leader = reduce(lambda leader, rival: rival if odds(rival, leader) > 0 else leader, single)
        likely = [leader, *(one for one in single if one != leader and odds(leader, one) < _DECISIVE)]
        # A neighbour's estimate can be upset by an offset too small to be a fault, or by a sensor that nothing
        # predicts and that is therefore free to move. Neither is a defect.
        tolerance = evidence.submodel.tolerance
        guilty = [one for one in likely if one in first and not first[one].within(day, test, tolerance[one])]
        return (
            Diagnosis((guilty[0],), tuple(one for one in likely if one != guilty[0]), upset) if guilty else Diagnosis()
        )

    def misfit(pair: tuple[int, ...]) -> float:
        """Less for a pair whose absence leaves the rest close to their estimates, and those estimates tight."""
        left = (evidence.surprise(one, day, doubted | set(pair), OFFSET) for one in involved if one not in pair)
        return round(sum(surprise + 2 * log(spread) for surprise, spread in left), 6)

    pairs = [
        (one, other)
        for one, other in combinations(suspects[:_MOST_PAIRED], 2)
        if explains(one, other)
        and min(evidence.ratio(one, day, doubted | {other}), evidence.ratio(other, day, doubted | {one})) > 1
    ]
    if not pairs:
        return Diagnosis(upset=upset)
    best = min(pairs, key=misfit)
    close = {one for pair in pairs if misfit(pair) - misfit(best) < _DECISIVE for one in pair}
    return Diagnosis(best, tuple(sorted(close - set(best))), upset)


def _odds(evidence: Evidence, day: int, doubted: Set[int], test: int, one: int, other: int) -> float:
    """Twice the log of the odds that `one` is at fault and not `other`.

    Each is judged without the other. A loosely held sensor gains a little, since more of its possible
    faults would look like this day.
    """
    total = 0.0
    for sign, suspect, without in ((1, one, other), (-1, other, one)):
        surprise, _ = evidence.surprise(suspect, day, doubted | {without}, test)
        _, spread = evidence.surprise(suspect, day, doubted, test)
        total += sign * (surprise + 2 * log(spread))
    return round(total, 6)
