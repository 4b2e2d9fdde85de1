"""One day's verdict on each sensor, with its reason in words."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from sensor_eval.diagnosis import Diagnosis, Testimony, diagnose
from sensor_eval.hours import Mask
from sensor_eval.record import Record
from sensor_eval.relations import DRIFT_DAYS, OFFSET, TESTS, Relation
from sensor_eval.signals import DEAD_HOURS

_DROPOUT_SHARE, _MISSING_SHARE = 0.1, 0.5
# In standard deviations: the most that a reconciled value may be expected to err over a day.
_CLOSE = 0.2
_SAYS = {
    "offset": "the day's mean is {size} {side} its estimate",
    "step": "against its estimate it reads {size} {more} than on the days before",
    "drift": f"over {DRIFT_DAYS} days it has stood {{size}} {{side}} its estimate",
    "part_day": "within the day it moves by {size} against its estimate",
    "spike": "one hour strays by {size} from its estimate",
    "noise": "from hour to hour it jumps by {size} against its estimate",
}


@dataclass(frozen=True)
class SpotCheck:
    """6.1.8: a sensor's reading beside a reference value. One that fails stands until a later one passes."""

    day: date
    sensor: str
    reading: float
    reference: float
    tolerance: float

    @property
    def passed(self) -> bool:
        # Exactly at the tolerance passes, whatever the last bits of the subtraction.
        return abs(self.reading - self.reference) <= self.tolerance * (1 + 1e-9)

    def __str__(self) -> str:
        return (
            f"the spot check of {self.day} read {self.reading:g} against {self.reference:g}; the tolerance is "
            f"{self.tolerance:g}"
        )


@dataclass(frozen=True)
class Verdict:
    """`figures` are a statistic and its limit, where those are not of a `test` in the `testimony`.

    `rows` marks those of the day that are void, or that `stand_in` replaces; None stands for all. `effect` is the
    share by which an emission may be moved.
    """

    status: str
    check: str = ""
    detail: str = ""
    voids_day: bool = False
    testimony: Testimony | None = None
    test: int | None = None
    figures: tuple[float, float] | None = None
    stand_in: Relation | None = None
    rows: Mask | None = None
    effect: float = float("nan")


def _defect(check: str, detail: str, statistic: float, limit: float) -> Verdict:
    return Verdict("defective", check, detail, True, figures=(statistic, limit))


class Day:
    """Finds and names the faults of one day. Each of them voids the whole day; `WeighedDay` is more sparing."""

    def __init__(self, record: Record, day: int, when: date, spot_checks: Sequence[SpotCheck], reconcile: bool) -> None:
        self._record, self._day, self._reconcile = record, day, reconcile
        self._submodel, self._evidence = record.submodel, record.evidence
        self._names, self._inputs = self._submodel.sensors, len(self._submodel.design.inputs)
        self._running = int(record.rows.running[day])
        # A witness is listed only on the days on which it reports.
        self._sensors = [
            s for s in range(len(self._names)) if s < self._inputs or record.missing[s, day] < self._running
        ]
        self._spots: dict[int, SpotCheck] = {}
        # Of one day's checks the last listed stands for later days, but any failure stands for that day.
        for check in sorted(spot_checks, key=lambda check: (check.day, check.day == when and not check.passed)):
            if check.day <= when:
                self._spots[self._names.index(check.sensor)] = check
        self._vouched = {sensor for sensor, check in self._spots.items() if check.passed and check.day == when}

    def verdicts(self) -> dict[int, Verdict]:
        record, day = self._record, self._day
        if record.operating[day] <= 1:
            return {sensor: self._short_day(sensor) for sensor in self._sensors}
        found = {sensor: verdict for sensor in self._sensors if (verdict := self._by_itself(sensor))}
        found = self._by_twins(set(found)) | found
        diagnosis = diagnose(self._evidence, day, found.keys(), self._vouched)
        doubted = {*found, *diagnosis.blamed}
        found |= self._by_the_others(diagnosis, doubted)
        # Two sensors that disagree with the rest may be a change in the process, which no estimate should hide.
        unsure = len(diagnosis.blamed) > 1 or any(verdict.status == "not_evaluated" for verdict in found.values())
        verdicts = {}
        for sensor in self._sensors:
            testimony = self._evidence.best(sensor, day, doubted - {sensor})
            if not (verdict := found.get(sensor)):
                verdict = self._remaining(sensor, testimony, doubted)
            elif verdict.testimony is None:
                verdict = replace(verdict, testimony=testimony)
            if sensor >= self._inputs and verdict.check != "process_change":
                verdict = replace(verdict, voids_day=False)
            elif self._reconcile and not unsure and (sensor in doubted or verdict.check == "dropout"):
                verdict = self._reconciled(sensor, verdict, doubted)
            verdicts[sensor] = verdict
        return verdicts

    def _short_day(self, sensor: int) -> Verdict:
        """However short the day, a sensor that is known to be wrong stays wrong."""
        record, day = self._record, self._day
        if self._running and (spot := self._spots.get(sensor)) and not spot.passed:
            return Verdict("defective", "spot_check", str(spot), sensor < self._inputs)
        # Only data that show the unit off for the rest of the day earn the exemption of 3.14.
        exempt = not self._running or record.rows.off_hours[day] >= record.day_hours[day] - 1 - 1e-6
        detail = f"the data show {record.operating[day]:.3g} h of operation"
        return Verdict("not_evaluated", "short_day", detail, sensor < self._inputs and not exempt)

    def _by_itself(self, sensor: int) -> Verdict | None:
        record, day, submodel = self._record, self._day, self._submodel
        if (spot := self._spots.get(sensor)) and not spot.passed:
            return _defect("spot_check", str(spot), spot.reading - spot.reference, spot.tolerance)
        missing, logged = record.missing[sensor, day], self._running - record.blank[day]
        if not logged or missing - record.blank[day] > _MISSING_SHARE * logged:
            detail = f"no value in {missing} of {self._running} rows"
            return _defect("missing", detail, missing, record.blank[day] + _MISSING_SHARE * logged)
        if (steady := record.frozen[sensor, day]) and not self._rightly_steady(sensor):
            limit = submodel.frozen_hours[sensor]
            if steady < limit:
                return _defect("frozen", f"unchanged outside its envelope for {steady:.3g} h", steady, DEAD_HOURS)
            return _defect("frozen", f"unchanged for {steady:.3g} h; the limit is {limit:.3g} h", steady, limit)
        for test, check, says in ((1, "noise", "its rows jitter by"), (0, "spike", "one row stands out by")):
            if record.rough_ratio[sensor, day, test] > 1 and not self._rightly_rough(sensor, test):
                size, limit = record.rough[sensor, day, test], submodel.rough_limits[sensor, test]
                return _defect(check, f"{says} {size:.3g}; the limit is {limit:.3g}", size, limit)
        return None

    def _rightly_rough(self, sensor: int, test: int) -> bool:
        """A rough day in the process itself shows in the related sensors too."""
        ratios, relations = self._record.rough_ratio[:, self._day, test], self._submodel.relations[sensor]
        related = self._submodel.partners(relations[0]) if relations else []
        return bool(ratios[sensor] <= 2 * ratios[related].max(initial=0))

    def _rightly_steady(self, sensor: int) -> bool:
        """A coarse sensor may stand for as long as the others say that it should."""
        resolution = self._submodel.resolution[sensor] / self._submodel.scale[sensor]
        if not resolution or not (found := self._evidence.best(sensor, self._day, set())):
            return False
        return bool(found.compared.expected_range[self._day] <= 2 * resolution + found.relation.limits[OFFSET])

    def _by_twins(self, doubted: set[int]) -> dict[int, Verdict]:
        """Of two redundant sensors that disagree, blame the one that the rest disagree with too, or else both."""
        found: dict[int, Verdict] = {}
        for pair, apart in zip(self._submodel.design.redundant, self._record.apart, strict=True):
            twins = [self._names.index(pair.first), self._names.index(pair.second)]
            if apart[self._day] <= pair.tolerance or doubted & set(twins):
                continue
            suspects = [one for one in twins if one not in self._vouched] or twins
            ratios = {one: self._evidence.ratio(one, self._day, doubted | set(twins)) for one in suspects}
            judged = all(self._evidence.best(one, self._day, doubted | set(twins)) for one in suspects)
            if judged and max(ratios.values()) > max(1, 2 * min(ratios.values())):
                suspects = [max(ratios, key=ratios.__getitem__)]
            detail = (
                f"{pair.first} and {pair.second} differ by {apart[self._day]:.3g}; the tolerance is {pair.tolerance:g}"
            )
            found |= dict.fromkeys(suspects, _defect("redundant", detail, apart[self._day], pair.tolerance))
        return found

    def _by_the_others(self, diagnosis: Diagnosis, doubted: set[int]) -> dict[int, Verdict]:
        day, upset = self._day, self._listed(diagnosis.upset)
        if not diagnosis.blamed:
            detail = f"no sensor or pair of sensors explains the disagreement of {upset}: the process may have changed"
            return {
                sensor: Verdict("not_evaluated", "process_change", detail, True, testimony, testimony.test(day))
                for sensor, testimony in diagnosis.upset.items()
            }
        found = {}
        for sensor in diagnosis.blamed:
            own = self._evidence.best(sensor, day, doubted - {sensor})
            if own and own.ratio[day] > 1:
                test = own.test(day)
                check, detail = TESTS[test], self._says(own, test)
            else:
                test, check = None, TESTS[next(iter(diagnosis.upset.values())).test(day)]
                detail = f"it best explains the disagreement of {upset}"
            if diagnosis.rivals:
                detail += f"; a fault in {self._listed(diagnosis.rivals, 'or')} would look much the same"
            found[sensor] = Verdict("defective", check, detail, True, own, test)
        detail = (
            f"{self._listed(diagnosis.blamed)}: named for a disagreement that a fault in this sensor would explain too"
        )
        return found | dict.fromkeys(diagnosis.rivals, Verdict("not_evaluated", "suspect", detail, True))

    def _says(self, testimony: Testimony, test: int) -> str:
        scale, compared = self._submodel.scale[testimony.relation.sensor], testimony.compared
        size, limit = compared.statistics[self._day, test] * scale, compared.limits[self._day, test] * scale
        side, more = ("above", "higher") if size > 0 else ("below", "lower")
        says = _SAYS[TESTS[test]].format(size=f"{abs(size):.3g}", side=side, more=more)
        return f"{says} (from {self._listed(sorted(testimony.partners))}); the limit is {limit:.3g}"

    def _remaining(self, sensor: int, testimony: Testimony | None, doubted: set[int]) -> Verdict:
        """The verdict on a sensor that no test has blamed."""
        record, day = self._record, self._day
        missing, outside = record.missing[sensor, day], record.outside[sensor, day]
        # Weak relations, and those that need a witness, are a bonus: a day does not depend on them.
        expected = not self._submodel.weak[sensor] and any(
            max(self._submodel.partners(relation)) < self._inputs for relation in self._submodel.relations[sensor][:-1]
        )
        enough = testimony is not None or (not expected and record.hours.covered[sensor, day] >= record.least[day])
        voids_day = not enough and sensor not in self._vouched
        if outside:
            detail = f"outside its envelope in {outside} of {self._running} rows"
            return Verdict("defective", "envelope", detail, voids_day, testimony)
        if missing - record.blank[day] > _DROPOUT_SHARE * (self._running - record.blank[day]):
            detail = f"no value in {missing} of {self._running} rows"
            return Verdict("defective", "dropout", detail, voids_day, testimony)
        if voids_day:
            why = f"without {self._listed(sorted(doubted))} it" if doubted else "too little of the day"
            detail = f"{why} {'cannot' if doubted else 'could'} be cross-checked"
            return Verdict("not_evaluated", "too_little_data", detail, True)
        if sensor in self._vouched:
            return Verdict("ok", "", str(self._spots[sensor]), False, testimony)
        return Verdict("ok", "", "" if testimony else "weakly checked: no estimate from the others", False, testimony)

    def _reconciled(self, sensor: int, verdict: Verdict, doubted: set[int]) -> Verdict:
        """Only an estimate that is itself close may stand in for a sensor."""
        relation = self._evidence.stand_in(sensor, self._day, doubted)
        if not relation or relation.scatter[OFFSET] > _CLOSE or (verdict.voids_day and sensor not in doubted):
            return replace(verdict, detail=f"{verdict.detail}; no estimate is close enough to replace it")
        gaps = np.isnan(self._record.rows.values[sensor, self._record.rows.of(self._day)])
        detail, rows = f"{verdict.detail}; replaced by its estimate", gaps if verdict.check == "dropout" else None
        return replace(verdict, voids_day=False, stand_in=relation, detail=detail, rows=rows)

    def _listed(self, sensors: Iterable[int], word: str = "and") -> str:
        *first, last = [self._names[sensor] for sensor in sensors] or [""]
        return f"{', '.join(first)} {word} {last}" if first else last
