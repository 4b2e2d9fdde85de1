"""One day's verdicts: follow the open faults, test for new ones, and void the rows in which an error matters."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from sensor_eval import data_path
from sensor_eval.blame import Diagnosis, Tests, diagnose, faults_of
from sensor_eval.consequence import Sensitivity
from sensor_eval.estimation import BRIEF, DRIFT, LEVEL, STEP, Change, Fault, Window
from sensor_eval.hours import Floats, Ints, Mask
from sensor_eval.open_faults import OpenFault, SpotCheck
from sensor_eval.record import Record
from sensor_eval.verdicts import (
    Verdict,
    direct_faults,
    failed_spot_check,
    joined,
    listed,
    of_the_data_path,
    without_fault,
)

_EPOCH = date(1970, 1, 1)


class Day:
    """`judge` brings the `open_faults` and the record's suspended hours up to date.

    It leaves in `taken_back` the verdicts on earlier days, by day and sensor, and in `disagreeing` the sensors whose
    fault is known only from their relations.
    """

    def __init__(
        self,
        record: Record,
        day: int,
        sensitivity: Sensitivity,
        spot_checks: Mapping[int, Sequence[SpotCheck]],
        passes: Mapping[int, Sequence[SpotCheck]],
        open_faults: dict[int, OpenFault],
    ) -> None:
        self.when = _EPOCH + timedelta(days=int(record.rows.days[day]))
        self.taken_back: dict[tuple[int, int], Verdict] = {}
        self.disagreeing: set[int] = set()
        self._record, self._day, self._sensitivity, self._open = record, day, sensitivity, open_faults
        self._spot_checks, self._submodel, self._rows = spot_checks, record.submodel, record.rows.of(day)
        self._days, self._thresholds = record.windows[day], record.thresholds
        self._found: dict[int, list[Verdict]] = {}
        self._vouching, self._vouched = passes, set[int]()

    def judge(self) -> dict[int, Verdict]:
        record, day, inputs = self._record, self._day, len(self._submodel.design.inputs)
        for sensor in [sensor for sensor, fault in self._open.items() if fault.ended]:
            del self._open[sensor]
        if len(self._rows):
            for sensor, checks in self._spot_checks.items():
                if failed := failed_spot_check(record, day, self.when, checks):
                    record.suspended[sensor, day, record.rows.hour[failed.void]] = True
                    self._add(sensor, failed)
            for sensor, verdict in direct_faults(record, day, self._sensitivity):
                self._add(sensor, verdict)
            for dead in record.dead.get(day, ()):
                self._take_back_dead(dead)
        for sensor in sorted(self._open):
            self._follow(sensor)
        for sensor in range(inputs):
            if sensor not in self._open and record.jumps[sensor][self._rows].any():
                self._leap(sensor)
        # What remains after a passed spot check is tested again, with that sensor vouched for.
        while self._find_faults(tests := Tests(record, day)):
            pass
        self._add_up()
        # The relations name a sensor more surely than single rows do. But they cannot tell that it is only late.
        for sensor, verdict in of_the_data_path(record, day, True):
            own, late, fine = self._found.get(sensor, []), verdict.check == "late", record.rows.step_hours < 1
            if (own and fine) or (not self.disagreeing and (late or fine)):
                first = late and all(one.check in ("part_day", "spike", "noise") for one in own)
                self._found[sensor] = [verdict, *own] if first else [*own, verdict]
        for dead in record.dead.get(day, ()) if record.rows.step_hours < 1 and not self.disagreeing else ():
            if dead.error and self._rows[-1] in dead.void and self._rows[0] not in dead.rows:
                self._open_from(dead.sensor, dead.rows, dead.error)
        verdicts = {}
        for sensor in range(len(self._submodel.sensors)):
            # A witness is listed only while it reports, or its recent faults must be remembered.
            if (
                sensor < inputs
                or record.missing[sensor, day] < len(self._rows)
                or record.suspended[sensor, self._days].any()
            ):
                relation = tests.relation(sensor, set() if sensor in self._found else self.disagreeing)
                verdict = joined(self._found.get(sensor) or [without_fault(record, day, sensor, relation)])
                verdict = verdict if verdict.relation or not relation else replace(verdict, relation=relation)
                if sensor >= inputs:
                    accused = verdict.status == "defective" or verdict.check == "process_change"
                    verdict = replace(verdict, status="advisory" if accused else verdict.status, void=verdict.void[:0])
                verdicts[sensor] = verdict
        return verdicts

    def _add(self, sensor: int, verdict: Verdict) -> None:
        self._found.setdefault(sensor, []).append(verdict)

    def _take_back_dead(self, dead: data_path.Fault) -> None:
        """Readings that stopped before midnight may only now have stood long enough to show it."""
        own, day = np.arange(dead.began, self._rows[0] if len(dead.void) else 0), self._record.rows.day
        verdict = Verdict("defective", dead.check, f"found on {self.when}: {dead.detail}", effect=dead.effect)
        for earlier in np.intersect1d(day[own], self._days[-1 - self._thresholds.take_back_days :]).tolist():
            self.taken_back[earlier, dead.sensor] = replace(verdict, void=own[day[own] == earlier])

    def _add_up(self) -> None:
        """Faults that are each within the budget may add up to more."""
        small = [
            (own, n)
            for own in self._found.values()
            for n, one in enumerate(own)
            if one.status == "advisory" and one.effect > 0
        ]
        small = [(own, n) for own, n in small if own[n].relation and own[n].check != "process_change"]
        if round(sum(own[n].effect for own, n in small), 5) > self._sensitivity.budget:
            for own, n in small:
                detail = f"{own[n].detail}, and with the other faults by more"
                own[n] = replace(own[n], status="defective", detail=detail, void=self._rows)

    def _find_faults(self, tests: Tests) -> bool:
        """Whether a spot check has cut a fault short."""
        diagnosis, vouched, to_the_end = diagnose(tests, self._vouched), len(self._vouched), set()
        faults = dict(faults_of(tests, diagnosis))
        faults |= {one: fault for one, window in diagnosis.astray.items() if (fault := tests.fault(window))}
        named = {*(diagnosis.blamed or diagnosis.upset), *diagnosis.astray}
        for sensor, fault in faults.items():
            verdict, until = self._described(sensor, fault, diagnosis), self._passed_within(sensor, fault.hours)
            for back in range(self._thresholds.take_back_days + 1):
                own, errors = self._errors(sensor, fault, -1 - back, until)
                if not len(own):
                    continue
                weighed = self._weighed(sensor, verdict, own, errors)
                if back and len(weighed.void):
                    detail = f"found on {self.when}: {weighed.detail}"
                    self.taken_back.setdefault((self._days[-1 - back], sensor), replace(weighed, detail=detail))
                elif not back and (len(weighed.void) or diagnosis.blamed or sensor in named):
                    self._add(sensor, weighed)
                    self.disagreeing.add(sensor)
                    to_the_end |= {sensor} if self._rows[-1] in weighed.void and until == np.inf else set()
            if until < np.inf:
                self._vouch(sensor, until)
        # A fault stays open if it matters. Where only a suspect's does, neither can be cleared without the other.
        lasting = to_the_end & named or ({*to_the_end, *diagnosis.blamed} if to_the_end else set())
        for sensor, fault in faults.items():
            if sensor in named | lasting and sensor not in self._vouched:
                self._record.suspended[sensor, self._days] |= fault.hours & (self._days >= 0)[:, None]
            # An error that the sensor's own relation allows must be shown afresh each day.
            if sensor in lasting - self._vouched and abs(fault.size()) > fault.window.relation.least:
                sound = fault.mean(fault.sound) * (fault.change.kind != LEVEL)
                self._begin(sensor, fault.mean(fault.window.residuals) - sound, sound)
        return len(self._vouched) > vouched

    def _described(self, sensor: int, fault: Fault, diagnosis: Diagnosis) -> Verdict:
        names, scale, change = self._submodel.sensors, self._submodel.scale[sensor], fault.change
        size, limit = change.size * scale, change.limit * scale
        check, says = self._shape(fault)
        says = says.format(f"{abs(size):.3g} {'above' if size > 0 else 'below'} its estimate")
        others, upset = listed(names, self._submodel.partners(fault.window.relation)), listed(names, diagnosis.upset)
        status, detail = "defective", f"{says} (from {others or 'its usual level'}); the limit is {limit:.3g}"
        if sensor in diagnosis.astray:
            check = "process_change"
        elif sensor in diagnosis.upset and not diagnosis.blamed:
            status, check = "not_evaluated", "process_change"
            detail = f"no sensor or pair of sensors explains the disagreement of {upset}: the process may have changed"
        elif sensor not in diagnosis.blamed:
            status, check, detail = (
                "not_evaluated",
                "suspect",
                f"a fault in it would help to explain the disagreement of {upset}",
            )
        elif diagnosis.suspects:
            detail += f"; a fault in {listed(names, diagnosis.suspects, 'or')} would look much the same"
        return Verdict(status, check, detail, figures=(size, limit), relation=fault.window.relation)

    def _shape(self, fault: Fault) -> tuple[str, str]:
        """The check's name, and its words."""
        window = fault.window
        seen = window.weights[-1] > 0
        if not fault.hours[-1, seen].all() or not seen.any():
            brief = fault.change.kind == BRIEF and 4 * fault.hours[-1].sum() <= 24
            return (
                ("spike", "for an hour or two it reads {}")
                if brief
                else ("part_day", "for part of the day it reads {}")
            )
        today = self._hours_from(0)
        level, error = window.only(today).error_in(today)
        if abs(level) > window.relation.critical[LEVEL] * error:
            return "offset", "it reads {}"
        if fault.change.kind >= DRIFT:
            return "drift", "for days it has read {}"
        return "step", "against the days before, it reads {}"

    def _hours_from(self, hour: float) -> Mask:
        """The window's hours from this hour of the day, which may be negative, and including that which it is in."""
        return np.arange(24 * (1 - len(self._days)), 24).reshape(-1, 24) + 1 > hour

    def _errors(self, sensor: int, fault: Fault, place: int, until: float = np.inf) -> tuple[Ints, Floats]:
        """The faulty rows of one of the window's days, before the hour `until`, and their errors (equation 5)."""
        rows, window, size, day = self._record.rows, fault.window, fault.size(place), self._days[place]
        if day < 0 or not fault.hours[place].any():
            return self._rows[:0], np.zeros(0)
        own, seen = rows.of(day), np.flatnonzero(window.weights[place])
        own = own[(rows.clock[own] + 24 * (place + 1) < until) & ~np.isnan(self._record.values[sensor, own])]
        if np.isnan(size):
            # A day that was not compared has the fault of those around it, unless it has had its own verdict.
            own = own if not len(seen) and not self._record.suspended[sensor, day].any() else own[:0]
            return own, np.full(len(own), fault.change.size)
        hour, scale = rows.hour[own], self._submodel.scale[sensor]
        errors = (self._record.values[sensor, own] - self._record.estimates(window.relation, own)) / scale
        errors = np.where(self._record.comparable[own], errors - fault.sound[place, hour], np.nan)
        # An hour that was not compared is sound only if the compared hours on both sides of it are.
        hours = np.interp(np.arange(24), seen, fault.hours[place, seen]) > 0
        faulty, noise = hours[hour], float(np.linalg.norm(window.relation.noise[:2]))
        if rows.step_hours < 1:
            faulty |= (np.convolve(hours, np.ones(3), "same") > 0)[hour] & (errors / (size or np.inf) > 1 / 2)
            jitter = np.abs(np.diff(errors))
            noise += float(np.median(jitter[~np.isnan(jitter)])) if not np.isnan(jitter).all() else 0
        # A row's own error counts as far as it stands out of the noise, as those of a gain error do.
        strays, band = np.nan_to_num(errors - size), self._thresholds.significant * noise
        return own[faulty], (size + strays - strays.clip(-band, band))[faulty]

    def _weighed(self, sensor: int, verdict: Verdict, own: Ints, errors: Floats | float) -> Verdict:
        true = self._record.rows.values[sensor, own] - np.round(errors, 6) * self._submodel.scale[sensor]
        return verdict.weighed(*self._sensitivity.weigh(sensor, own, true), self._sensitivity.budget)

    def _passes(self, sensor: int) -> list[float]:
        """The times of its passed spot checks up to today, in hours from today's start."""
        checks = (check for check in self._vouching.get(sensor, ()) if check.day <= self.when)
        return [24 * (check.day - self.when).days + check.clock for check in checks]

    def _passed_within(self, sensor: int, hours: Mask) -> float:
        """The first pass after the fault's first hour and within it. One within that hour may have come before it."""
        marked = np.flatnonzero(hours) + 24 - hours.size
        passes = self._passes(sensor) if sensor not in self._vouched else []
        return min((hour for hour in passes if marked[0] + 1 <= hour <= marked[-1] + 1), default=np.inf)

    def _vouch(self, sensor: int, hour: float) -> None:
        """The sensor is sound as it now reads, so its earlier hours are no measure for it."""
        self._vouched.add(sensor)
        self._record.suspended[sensor, self._days] |= ~self._hours_from(np.ceil(hour)) & (self._days >= 0)[:, None]

    def _begin(self, sensor: int, size: float, sound: float) -> None:
        """Without the last bits, which differ with the length of the record."""
        size, sound = (float(f"{round(one, 4) * self._submodel.scale[sensor]:.6g}") for one in (size, sound))
        if size:
            self._open[sensor] = OpenFault(self.when, size, sound)

    def _open_from(self, sensor: int, own: Ints, error: float) -> None:
        """An excursion that reaches midnight is followed like any other fault, unless a check has passed since."""
        record, began = self._record, self._record.rows.clock[own[0]]
        if sensor in self._open or max(self._passes(sensor), default=0) > began:
            return
        record.suspended[sensor, self._day, record.rows.hour[own]] = True
        if window := self._own_window(sensor):
            weights = window.weights * ~record.suspended[sensor, self._days]
            self._begin(sensor, error, np.average(window.residuals, weights=weights + 1e-12))

    def _own_window(self, sensor: int) -> Window | None:
        """By its best relation that has today's hours, if need be with other sensors whose fault is open."""
        relations, others = self._submodel.relations[sensor], self._open.keys() - {sensor}
        tried = sorted(relations[:-1] or relations, key=lambda one: not others.isdisjoint(one.predictors))
        windows = (self._record.window(one, self._day, {sensor, *others}) for one in tried)
        return next((window for window in windows if window.weights[-1].any()), None)

    def _follow(self, sensor: int) -> None:
        """An open fault lasts until the sensor leaps or steps back, has stayed back for two days, or passes a check."""
        record, fault, scale = self._record, self._open[sensor], self._submodel.scale[sensor]
        size, sound, clock = fault.size / scale, fault.sound / scale, record.rows.clock[self._rows]
        since = 24 * (fault.since - self.when).days
        passed = min((hour for hour in self._passes(sensor) if hour > since + 24), default=np.inf)
        ends = [passed, *clock[record.jumps[sensor][self._rows] / fault.size < -1 / 2][:1]]
        window, today, error = self._own_window(sensor), self._hours_from(0), size
        if window:
            # While the sound days before it are in view, or if it never had any, each day must bear the fault out.
            before = ~record.suspended[sensor, self._days] & ~self._hours_from(since + 24)
            shown, uncertainty = window.only(before | today).error_in(today)
            leapt = self._submodel.weak[sensor] and np.isfinite(self._submodel.jump_limits[sensor])
            testable = not leapt and (not sound or (window.weights * before).any())
            confirmed = not testable or round(shown * np.sign(size) / uncertainty, 6) > self._thresholds.significant
            # Fast rows can show a leap that is too small for a day's mean to prove.
            confirmed |= record.rows.step_hours < 1 and round(shown / size, 6) > 1 / 2
            window = window.only((record.suspended[sensor, self._days] & self._hours_from(since)) | today)
            hours = window.weights.sum(axis=1) * ~record.hours.brief[self._days]
            left = ((window.residuals - sound) * window.weights).sum(axis=1)[hours > 0] / hours[hours > 0] / size
            # Starts and stops alone end no fault.
            if hours[-1] and (back := window.step_back(size)) is not None and len(ends) == 1:
                ends.append(back + 24 - today.size)
            if hours[-1] and (left[-2:].max().round(6) <= self._thresholds.repaired or not confirmed):
                ends.append(0)
        end = min(ends)
        own, faulty = self._rows[clock < end], today & ~self._hours_from(np.ceil(min(end, 24)))
        errors: Floats | float = error
        if window and not self._submodel.weak[sensor] and not record.hours.brief[self._day] and len(own):
            tracked = Fault(window, Change(faulty, STEP, size, np.nan), faulty, np.full(today.shape, sound))
            if tracked.size() / size > self._thresholds.repaired:
                # The hour of a repair may hold some of the fault, which its rows then show.
                error, (own, errors) = tracked.size(), self._errors(sensor, tracked, -1, min(passed, end + 1))
        record.suspended[sensor, self._day] |= faulty[-1]
        if end <= 24:
            self._open[sensor] = replace(fault, ended=self.when)
        if passed <= 24:
            self._vouch(sensor, passed)
        if len(own):
            amount = f"{abs(error) * scale:.3g} {'high' if error > 0 else 'low'}"
            detail = f"since {fault.since} it has read about {amount}; a repair or a passed spot check ends that"
            for check in self._spot_checks.get(sensor, ()):
                if check.passed and check.day == self.when and check not in self._vouching[sensor]:
                    detail += f" (not the one that read {check.reading:g}, as no such value was recorded then)"
            verdict = Verdict(
                "defective",
                "step",
                detail,
                figures=(error * scale, np.nan),
                relation=window.relation if window else None,
            )
            self._add(sensor, self._weighed(sensor, verdict, own, errors))
            self.disagreeing.add(sensor)

    def _leap(self, sensor: int) -> None:
        """A smooth signal that nothing else checks well is off by as much as it leapt, until it leaps back."""
        record, scale, limit = self._record, self._submodel.scale[sensor], float(self._submodel.jump_limits[sensor])
        jumps, clock = record.jumps[sensor][self._rows], record.rows.clock[self._rows]
        errors, first = jumps.cumsum(), np.flatnonzero(jumps)[0]
        faulty, sound = np.abs(errors) > limit / 2, 0.0
        if faulty[-1] and (window := self._own_window(sensor)):
            after = self._hours_from(clock[first])
            weights = window.weights * ~record.suspended[sensor, self._days]
            sound, later = (np.average(window.residuals, weights=weights * part + 1e-12) for part in (~after, after))
            # A leap that falls short of the level of the days before ends a fault that was not seen to begin.
            if (later - sound) / errors[-1] < 0:
                return
        if faulty[-1]:
            self._begin(sensor, errors[-1] / scale, sound)
        record.suspended[sensor, self._day, record.rows.hour[self._rows[faulty]]] = True
        detail = f"it leapt by {jumps[first]:.3g} from one row to the next, and no other sensor did"
        verdict = Verdict("defective", "jump", f"{detail}; the limit is {limit:.3g}", figures=(jumps[first], limit))
        self._add(sensor, self._weighed(sensor, verdict, self._rows[faulty], errors[faulty] / scale))
