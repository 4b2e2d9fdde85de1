"""One day's verdicts under a budget: a fault voids only the rows in which it may matter, and is otherwise advisory."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import replace
from datetime import date
from functools import cached_property

import numpy as np

from sensor_eval import signals
from sensor_eval.consequence import Consequence, Emissions, Sensitivity
from sensor_eval.diagnosis import Diagnosis, Testimony, diagnose
from sensor_eval.hours import Floats, Mask
from sensor_eval.onset import extent
from sensor_eval.record import Record
from sensor_eval.relations import DRIFT, NOISE, OFFSET, PART_DAY, STEP, Relation
from sensor_eval.verdicts import Day, SpotCheck, Verdict

# A frozen sensor's true value may lie this many times its estimate's error from that estimate.
_UNKNOWN_ERRORS = 2
# A sensor that is within its own limits explains a disagreement only by a fault of this many standard errors.
_SIGNIFICANT = 3


class WeighedDay(Day):
    """What the day shows by itself. `FollowingDay` adds what earlier days found."""

    def __init__(
        self,
        record: Record,
        day: int,
        when: date,
        spot_checks: Sequence[SpotCheck],
        reconcile: bool,
        emissions: Emissions,
    ) -> None:
        super().__init__(record, day, when, spot_checks, reconcile)
        self._emissions, self._budget = emissions, record.submodel.design.budget or 0.0
        self._rows, self._all = record.rows.of(day), np.ones(self._running, dtype=bool)

    @cached_property
    def _sensitivity(self) -> Sensitivity:
        return Sensitivity(self._record, self._day, self._emissions, self._budget)

    def _by_today(self) -> tuple[dict[int, Verdict], Diagnosis, set[int]]:
        """The verdicts, the diagnosis behind them, and the sensors that no estimate may rest on."""
        alone = {sensor: verdict for sensor in self._sensors if (verdict := self._by_itself(sensor))}
        alone = self._by_twins(set(alone)) | alone
        # Missing and frozen rows are in no hourly mean, so the sensor's other rows still check its neighbours.
        set_aside = {
            sensor
            for sensor, verdict in alone.items()
            if verdict.check != "missing" and (verdict.check != "frozen" or self._submodel.resolution[sensor])
        }
        diagnosis, astray = self._diagnosis(set_aside)
        found = self._by_the_others(diagnosis, {*set_aside, *astray, *diagnosis.blamed})
        doubted = {*alone, *astray, *diagnosis.blamed}
        verdicts = {}
        for sensor in self._sensors:
            testimony = self._evidence.best(sensor, self._day, {*set_aside, *astray, *diagnosis.blamed} - {sensor})
            verdict = alone.get(sensor) or found.get(sensor) or astray.get(sensor)
            if verdict and verdict.testimony is None:
                verdict = replace(verdict, testimony=testimony)
            verdicts[sensor] = verdict or self._remaining(sensor, testimony, doubted)
        for sensor, consequence in self._consequences(alone, diagnosis, {*set_aside, *astray}).items():
            verdicts[sensor] = self._weighed(sensor, verdicts[sensor], consequence, diagnosis)
        for sensor in self._sensors[self._inputs :]:
            verdicts[sensor] = _of_a_witness(verdicts[sensor])
        return verdicts, diagnosis, doubted

    def _rightly_rough(self, sensor: int, test: int) -> bool:
        """A fast swing of the process is in the sensor's estimate too."""
        if super()._rightly_rough(sensor, test):
            return True
        if not (found := self._evidence.best(sensor, self._day, set())):
            return False
        values = self._record.rows.values[sensor, self._rows]
        own, left = (
            np.abs(signals.spike_heights(one))[self._record.triples[self._rows[1:-1] - 1]]
            for one in (values, values - self._record.estimates(found.relation, self._rows))
        )
        judged = ~np.isnan(left) & (test == 1 or own > self._submodel.rough_limits[sensor, 0])
        return bool(left[judged].sum() < own[judged].sum() / 2)

    def _rightly_steady(self, sensor: int) -> bool:
        """A coarse sensor may stand for as long as its estimate does."""
        resolution, found = self._submodel.resolution[sensor], self._evidence.best(sensor, self._day, set())
        if not resolution or not found:
            return False
        record, rows = self._record, self._rows[self._record.stuck[sensor][self._rows]]
        expected = record.estimates(found.relation, rows[record.comparable[rows] & ~record.rows.outside[sensor, rows]])
        if np.isnan(expected).all():
            return not record.rows.outside[sensor, rows].any()
        low, high = np.nanquantile(expected, [0.05, 0.95])
        return bool(high - low <= 2 * resolution + found.relation.limits[OFFSET] * self._submodel.scale[sensor])

    def _diagnosis(self, set_aside: Set[int]) -> tuple[Diagnosis, dict[int, Verdict]]:
        """While no sensor or pair explains the day, the witness in most of the disagreement is left out."""
        day, astray = self._day, dict[int, Verdict]()
        while True:
            doubted = {*set_aside, *astray}
            diagnosis = diagnose(self._evidence, day, doubted, self._vouched)
            witnesses = {one: found for one, found in diagnosis.upset.items() if one >= self._inputs}
            if diagnosis.blamed or not witnesses:
                return diagnosis, astray

            def left(witness: int, doubted: Set[int] = doubted) -> tuple[int, int]:
                others = (one for one in self._sensors if one != witness and one not in doubted)
                return sum(self._evidence.ratio(one, day, {*doubted, witness}) > 1 for one in others), witness

            found = witnesses[worst := min(witnesses, key=left)]
            test = found.test(day)
            astray[worst] = Verdict("advisory", "process_change", self._says(found, test), False, found, test)

    def _consequences(
        self, alone: Mapping[int, Verdict], diagnosis: Diagnosis, set_aside: Set[int]
    ) -> dict[int, Consequence]:
        """For each input that a check accuses, or whose fault would explain a disagreement."""
        found = {
            s: self._of_own_fault(s, one, {*alone, *diagnosis.blamed}) for s, one in alone.items() if s < self._inputs
        }
        involved = {*diagnosis.upset, *(one for upset in diagnosis.upset.values() for one in upset.partners)}
        accused = {*diagnosis.blamed, *diagnosis.rivals} if diagnosis.blamed else involved - self._vouched
        for sensor in sorted(one for one in {*accused, *set_aside} if one < self._inputs):
            # A rival takes the place of the sensor that was named, which is then sound.
            others = {*set_aside, *(diagnosis.blamed if sensor not in diagnosis.rivals else ())} - {sensor}
            own = self._evidence.best(sensor, self._day, others)
            if own and own.ratio[self._day] > 1:
                consequence = self._of_disagreement(
                    sensor, own, own.compared.residuals[self._day], own.compared.baseline[self._day]
                )
            elif sensor in accused and (inferred := self._of_upsetting(sensor, own, diagnosis)):
                consequence = inferred
            elif sensor in diagnosis.blamed or sensor in diagnosis.rivals:
                consequence = Consequence(np.nan, ~self._all)
            else:
                continue
            found[sensor] = found[sensor] | consequence if sensor in found else consequence
        # Faults that are each within the budget may add up to more.
        small = [s for s, one in found.items() if (s in alone or s in diagnosis.blamed) and not one.void.any()]
        if np.nansum([found[sensor].effect for sensor in small]) > self._budget:
            found |= {sensor: replace(found[sensor], void=self._all) for sensor in small}
        return found

    def _of_own_fault(self, sensor: int, verdict: Verdict, doubted: Set[int]) -> Consequence:
        record, rows, weigh = self._record, self._rows, self._sensitivity.consequence
        values = record.rows.values[sensor, rows]
        match verdict.check:
            case "missing":
                return Consequence(np.nan, np.isnan(values))
            case "frozen" if relation := self._evidence.stand_in(sensor, self._day, doubted):
                estimates, error = record.estimates(relation, rows), _UNKNOWN_ERRORS * self._error(relation)
                stuck = record.stuck[sensor][rows]
                return weigh(sensor, estimates + error, stuck) | weigh(sensor, estimates - error, stuck)
            case "frozen":
                return Consequence(np.nan, record.stuck[sensor][rows])
            case "spike" | "noise":
                heights = np.pad(np.nan_to_num(signals.spike_heights(values)), 1)
                if verdict.check == "noise":
                    # The middle of three noisy rows keeps about half of the noise.
                    return weigh(sensor, values - 2 * heights, self._all)
                spikes = np.abs(heights) > self._submodel.rough_limits[sensor, 0] / 2
                return weigh(sensor, values - heights, spikes)
            case "redundant":
                twins = map(self._names.index, self._submodel.twins(self._names[sensor]))
                each = [weigh(sensor, record.rows.values[twin, rows], self._all) for twin in twins]
                return Consequence(max(one.effect for one in each), np.any([one.void for one in each], axis=0))
        return Consequence(np.nan, self._all)

    def _of_disagreement(self, sensor: int, found: Testimony, errors: Floats, before: float) -> Consequence:
        """Of the sensor being off by `errors` in each hour, against `before` on earlier days."""
        day, rows, compared = self._day, self._record.rows, found.compared
        fired, limits, baseline = found.ratios[day] > 1, compared.limits[day], compared.baseline[day]

        def sound(level: Floats) -> Mask:
            return np.asarray((np.abs(level) <= limits[OFFSET]) & ~(np.abs(level - baseline) > limits[STEP]))

        noise = found.relation.scatter[NOISE]
        part = extent(compared.residuals[day], noise if np.isfinite(noise) else 0.0, sound)
        seen = ~np.isnan(errors)
        if part and (seen & part.hours).any() and (seen & ~part.hours).any():
            errors, faulty = (
                errors - errors[seen & ~part.hours].mean(),
                part.rows(rows.clock[self._rows], rows.step_hours),
            )
            errors = np.where(seen & part.hours, errors, errors[seen & part.hours].mean())
        else:
            mean = np.average(errors[seen], weights=self._record.hours.weights[day][seen])
            levels = [mean] * bool(fired[OFFSET] or fired[DRIFT] or np.isnan(before))
            levels += [mean - before] * bool(not np.isnan(before) and (fired[STEP] or not levels))
            within = np.nan_to_num(errors - mean) if fired[PART_DAY:].any() else np.zeros(24)
            errors, faulty = max(levels, key=abs) + within, self._all
        true = rows.values[sensor, self._rows] - errors[rows.hour[self._rows]] * self._submodel.scale[sensor]
        return self._sensitivity.consequence(sensor, true, faulty)

    def _of_upsetting(self, sensor: int, own: Testimony | None, diagnosis: Diagnosis) -> Consequence | None:
        """Of the likeliest fault in a sensor that is within its own limits, but is part of a relation that is not."""
        day, own = self._day, own or self._evidence.alone(sensor)
        upset = [found for found in diagnosis.upset.values() if sensor in found.partners]
        if not upset:
            return None
        found = max(upset, key=lambda one: round(one.ratio[day], 6))
        test, slopes = int(found.ratios[day].argmax()), self._evidence.slopes(found.relation, sensor, day)
        # Least squares on the two relations, each weighted by its healthy scatter.
        weight, other = (one.relation.scatter[test] ** -2.0 for one in (own, found))
        precision = weight + other * slopes**2
        errors, before = (
            (weight * first - other * slopes * second) / precision
            for first, second in (
                (own.compared.residuals[day], found.compared.residuals[day]),
                (own.compared.baseline[day], found.compared.baseline[day]),
            )
        )
        if np.isnan(errors).all():
            return None
        level = np.nan if np.isnan(before).all() else float(np.nanmean(before))
        shown = errors - np.nan_to_num(level) * (test == STEP) if test < PART_DAY else errors - np.nanmedian(errors)
        size = abs(np.nanmean(shown)) if test < PART_DAY else np.nanmax(np.abs(shown))
        if sensor not in diagnosis.blamed and size * np.sqrt(np.nanmean(precision)) < _SIGNIFICANT:
            return None
        return self._of_disagreement(sensor, found, errors, level)

    def _weighed(self, sensor: int, verdict: Verdict, consequence: Consequence, diagnosis: Diagnosis) -> Verdict:
        effect, matters = consequence.effect, bool(consequence.void.any())
        if verdict.status == "ok" or verdict.check in ("envelope", "dropout", "too_little_data"):
            if not matters:
                return verdict
            detail = f"a fault in it may be part of the disagreement of {self._listed(diagnosis.upset)}"
            verdict = Verdict("not_evaluated", "suspect", detail, True, verdict.testimony)
        detail = verdict.detail
        if not np.isnan(effect):
            by = f"{effect:.1%}" if effect > self._budget or not matters else "more than the budget at times"
            detail += f"; it may move the emissions by {by} (the budget is {100 * self._budget:g}%)"
        status = verdict.status if matters or verdict.check == "suspect" else "advisory"
        return replace(verdict, status=status, detail=detail, voids_day=matters, rows=consequence.void, effect=effect)

    def _remaining(self, sensor: int, testimony: Testimony | None, doubted: set[int]) -> Verdict:
        """A sensor whose partners have failed is still checked by itself, like one that never had any."""
        verdict = super()._remaining(sensor, testimony, doubted)
        if not verdict.voids_day or not self._record.hours.covered[sensor, self._day]:
            return verdict
        if verdict.check != "too_little_data":
            return replace(verdict, voids_day=False)
        return Verdict("ok", "", f"weakly checked: {verdict.detail}")

    def _error(self, relation: Relation) -> float:
        return min(relation.error, 2.0) * float(self._submodel.scale[relation.sensor])

    def _replaced(self, verdicts: Mapping[int, Verdict], diagnosis: Diagnosis, doubted: Set[int]) -> dict[int, Verdict]:
        """3.9: estimates stand in if the error that they bring to the emissions, all together, is within the budget."""
        # Two inputs that disagree with the rest may be a change in the process, which no estimate should hide.
        named = sum(sensor < self._inputs for sensor in diagnosis.blamed)
        if diagnosis.upset and (not diagnosis.blamed or named > 1 or (named and diagnosis.rivals)):
            return {}
        doubted = {*doubted, *diagnosis.rivals}
        values, failed = self._record.rows.values[:, self._rows], dict[int, Mask]()
        for sensor, verdict in verdicts.items():
            if sensor < self._inputs and (verdict.check == "dropout" or (sensor in doubted and verdict.voids_day)):
                void = verdict.rows if verdict.rows is not None else self._all & verdict.voids_day
                failed[sensor] = void | np.isnan(values[sensor])
        relations = {s: relation for s in failed if (relation := self._evidence.stand_in(s, self._day, doubted))}
        if not failed or len(relations) < len(failed):
            return {}
        estimates = {
            s: np.where(failed[s], self._record.stand_ins(one, self._rows), values[s]) for s, one in relations.items()
        }
        errors = {sensor: self._error(relation) for sensor, relation in relations.items()}
        error = self._sensitivity.uncertainty(estimates, errors, np.any(list(failed.values()), axis=0))
        if not error <= self._budget:
            why = "no estimate is close enough to replace it"
            why += "" if np.isnan(error) else f": emissions would err by about {error:.1%}"
            return {s: replace(verdicts[s], detail=f"{verdicts[s].detail}; {why}") for s in failed}
        how = f"replaced by its estimate, with which emissions err by about {error:.1%}"
        return {
            s: replace(
                verdicts[s], detail=f"{verdicts[s].detail}; {how}", voids_day=False, stand_in=one, rows=failed[s]
            )
            for s, one in relations.items()
        }


def _of_a_witness(verdict: Verdict) -> Verdict:
    """No emission depends on a witness."""
    accused = verdict.status == "defective" or verdict.check == "process_change"
    return replace(verdict, status="advisory" if accused else verdict.status, voids_day=False)
