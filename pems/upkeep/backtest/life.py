"""A certified model's life, replayed on a plant's own record: audits, readings, retunes and the days lost meanwhile.

The plant's analyser stands in for the stack tester and the portable analyser, and a clock hour for a run.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Any, Literal

import numpy as np
import pandas as pd

from certification import ps16
from certification.ps16 import accuracy
from certification.qa import Due
from pems.base import clock
from pems.base.errors import InputError
from pems.modelfile import Model
from pems.reading import Data
from pems.records.history import Entry, Readings
from pems.settings import Settings
from pems.trend.outlook import trend_of
from pems.trend.references import distinct_runs, wall
from pems.upkeep.backtest.stack_tests import Audit, as_runs, three_levels, usable
from pems.upkeep.retuning import retuned, runs_table
from pems.upkeep.sensor_checks import LEAST_DAYS

RIGHT = 0.1
VISIT_HOURS, CAMPAIGN_HOURS = 8, 48
# A visit waits this long for its hours. A retune has this much process data, and hours are monitored this far ahead.
_PATIENCE, _PROCESS_DATA, _CHUNK = timedelta(days=7), timedelta(days=14), timedelta(days=120)
_LEVELS = 3
# The operating hours of [start, end) under a model, as `Backtest.hours` has them.
Hours = Callable[[Model, pd.Timestamp, pd.Timestamp], pd.DataFrame]


@dataclass(frozen=True)
class Plan:
    """How a plant looks after its model between audits. `recovery` is the time from a retune's data to its test."""

    retune: bool = False
    readings_every: timedelta | None = None
    recovery: timedelta = timedelta(days=7)

    @property
    def name(self) -> str:
        readings = f"readings every {clock.spell(self.readings_every)}" if self.readings_every else "audits alone"
        return f"{readings}, {'retune' if self.retune else 'no retune'}"


@dataclass(frozen=True)
class Happening:
    """`verdict` is a test's, and `invalid` where there were no hours to judge it by.

    For an audit, `chance` is the trend's chance of passing it, and `warned` says that `audit_trend` stood before it.
    """

    time: datetime
    kind: Literal["audit", "warning", "retune", "certification"]
    target: str | None = None
    verdict: str | None = None
    error: float | None = None
    chance: float | None = None
    warned: bool = False


@dataclass(frozen=True)
class Month:
    """`error` is (mean model − mean analyser) / mean analyser, over the hours that the checks kept."""

    month: str
    operating_hours: int
    valid: float
    right: float | None
    error: float | None


@dataclass(frozen=True)
class Life:
    """What a plan would have bought.

    Attributes:
        valid: The share of operating hours that were valid, with none counted from a failed audit to the next passed
            certification.
        right: The share that were valid on a day whose valid hours averaged within 10 % of the analyser. Hours of days
            with no reading to judge them by are left out.
        days_out_of_control: The days from failed audits to passed certifications, or to the end.
        audits_not_judged: Those for which the checks kept too few hours, or the rule has no limit.
        failures_warned: The failed audits before which `audit_trend` stood.
        false_warnings: The passed audits before which it stood.
        analyser_days: The days on which a portable analyser was at the stack.
    """

    plan: str
    valid: float
    right: float | None
    days_out_of_control: float
    audits_passed: int
    audits_failed: int
    audits_not_judged: int
    failures_warned: int
    false_warnings: int
    retunes: int
    certifications_failed: int
    analyser_days: int
    months: tuple[Month, ...] = field(repr=False)
    events: tuple[Happening, ...] = field(repr=False)


@dataclass(frozen=True)
class Service:
    """A trained model's `hours` of [start, end)."""

    model: Model
    start: pd.Timestamp
    end: pd.Timestamp
    hours: pd.DataFrame


@dataclass(frozen=True)
class Record:
    """All that is the same for every plan. `options` are by target."""

    read: Data
    settings: Settings
    options: Mapping[str, ps16.Options]
    audits: Sequence[Audit]
    hours_of: Hours


def replay_life(plan: Plan, services: Sequence[Service], record: Record, target: str) -> Life:
    """Each trained model is taken to be certified as its service begins."""
    replays = [_Replay(plan, service, record) for service in services]
    hours = pd.concat([replay.run() for replay in replays])
    events = tuple(event for replay in replays for event in replay.events)
    audits = [event for event in events if event.kind == "audit"]
    right = _right(hours, target)

    def number(kind: str, verdict: str | None, among: Sequence[Happening] = events) -> int:
        return sum((event.kind, event.verdict) == (kind, verdict) for event in among)

    return Life(
        plan=plan.name,
        valid=float(hours["valid"].mean()),
        right=_mean(right),
        days_out_of_control=sum((end - start) / timedelta(days=1) for own in replays for start, end in own.lapses),
        audits_passed=number("audit", "pass"),
        audits_failed=number("audit", "fail"),
        audits_not_judged=number("audit", "invalid"),
        failures_warned=number("audit", "fail", [audit for audit in audits if audit.warned]),
        false_warnings=number("audit", "pass", [audit for audit in audits if audit.warned]),
        retunes=number("retune", None),
        certifications_failed=number("certification", "fail") + number("certification", "invalid"),
        analyser_days=sum(len(replay.analyser_days) for replay in replays),
        months=tuple(_months(hours.assign(right=right), target)),
        events=events,
    )


def _mean(values: pd.Series) -> float | None:
    return float(values.mean()) if values.count() else None


def _right(hours: pd.DataFrame, target: str) -> pd.Series:
    """1 or 0 for each hour, and NaN on a day with valid hours but no reading in them."""
    days, both = clock.days(hours.index), hours[[f"{target}_measured", f"{target}_predicted"]]
    compared = both.where(hours["valid"] & both.notna().all(axis=1), axis=0).groupby(days).transform("mean")
    measured, predicted = compared.to_numpy().T
    unjudged = np.isnan(measured) & (hours["valid"].groupby(days).transform("any") | both.iloc[:, 0].isna().all())
    return (hours["valid"] & (np.abs(predicted - measured) <= RIGHT * np.abs(measured))).astype(float).mask(unjudged)


def _months(hours: pd.DataFrame, target: str) -> Iterator[Month]:
    for month, own in hours.groupby(hours.index.tz_localize(None).to_period("M")):
        kept = own.loc[own["status"] == "ok", [f"{target}_measured", f"{target}_predicted"]].dropna()
        measured, predicted = kept.mean()
        error = float(predicted / measured - 1) if measured > 0 else None
        yield Month(str(month), len(own), float(own["valid"].mean()), _mean(own["right"]), error)


def _when(audit: Audit) -> datetime:
    return audit.start or audit.period[0] + (audit.period[1] - audit.period[0]) / 2


class _Tenure:
    """One model from `start`, with the reference values that its QA history would hold."""

    def __init__(self, model: Model, start: pd.Timestamp, end: pd.Timestamp, record: Record) -> None:
        self.model, self.entries = model, dict[str, list[Entry]]({name: [] for name in model.targets})
        self.hours, self.monitored_to, self._end, self._record = pd.DataFrame(), start, end, record

    def between(self, start: pd.Timestamp, end: pd.Timestamp) -> pd.DataFrame:
        """A retuned model may serve for a few weeks only, so its hours are monitored as they are needed."""
        if self.monitored_to < min(end, self._end):
            until = min(max(end, self.monitored_to + _CHUNK) if len(self.hours) else end, self._end)
            more = self._record.hours_of(self.model, self.monitored_to, until)
            self.hours, self.monitored_to = pd.concat([self.hours, more]) if len(self.hours) else more, until
        return self.hours.iloc[slice(*self.hours.index.searchsorted([start, end]))]

    def enter(self, target: str, runs: Sequence[ps16.Run]) -> None:
        if runs:
            held, number = Readings(tuple(runs), self._record.options[target]), len(self.entries[target]) + 1
            entry = Entry(number=number, kind="readings", start=runs[0].start, end=runs[-1].end, readings=held)
            self.entries[target].append(entry)

    def recorded(self, target: str) -> pd.DataFrame:
        runs = distinct_runs(self.entries[target], self._record.options[target])
        return runs_table([run for _, run in runs], self._end.tz)


class _Replay:
    def __init__(self, plan: Plan, service: Service, record: Record) -> None:
        self._plan, self._service, self._record = plan, service, record
        self._tenure = _Tenure(service.model, service.start, service.end, record)
        self._tenure.hours, self._tenure.monitored_to = service.hours, service.end
        self._since, self._served = service.start, list[pd.DataFrame]()
        self._failed: pd.Timestamp | None = None
        # A model that has passed its test and takes over then; and when the last attempt at one ended.
        self._next: tuple[pd.Timestamp, _Tenure] | None = None
        self._busy_until = service.start
        timed = ((clock.on_clock(_when(audit), service.start.tz), audit) for audit in record.audits)
        self._audits = sorted((own for own in timed if service.start <= own[0] < service.end), key=lambda own: own[0])
        self.events: list[Happening] = []
        self.lapses: list[tuple[pd.Timestamp, pd.Timestamp]] = []
        self.analyser_days: set[pd.Timestamp] = set()

    def run(self) -> pd.DataFrame:
        """The operating hours under the model of each, with the column `valid`."""
        service, every = self._service, self._plan.readings_every
        for target, options in self._record.options.items():
            first = usable(service.hours, target).iloc[: _LEVELS * options.rule.runs_needed("rata")]
            self._tenure.enter(target, as_runs(first, target))
        visits = pd.date_range(service.start, service.end, freq=every, inclusive="neither") if every else []
        for time, audit in sorted([*self._audits, *((time, None) for time in visits)], key=lambda own: own[0]):
            self._change_over(time)
            ended = self._audit(time, audit) if audit else self._read(time, VISIT_HOURS)
            self._respond(max(ended, time))
        self._change_over(service.end)
        self.lapses += [(self._failed, service.end)] if self._failed else []
        hours = pd.concat([*self._served, self._tenure.between(self._since, service.end)])
        valid = hours["status"] == "ok"
        for start, end in self.lapses:
            valid &= (hours.index < start) | (hours.index >= end)
        return hours.assign(valid=valid)

    def _change_over(self, now: pd.Timestamp) -> None:
        if self._next and self._next[0] <= now:
            (time, tenure), self._next = self._next, None
            self._served.append(self._tenure.between(self._since, time))
            self.lapses += [(self._failed, time)] if self._failed and self._failed < time else []
            self._tenure, self._since, self._failed = tenure, time, None

    def _note(self, time: datetime, kind: Any, **details: Any) -> None:
        self.events.append(Happening(clock.plain(time), kind, **details))

    def _outlook(self, target: str, now: pd.Timestamp) -> tuple[float | None, bool]:
        """The chance of passing the next audit, and whether the trend warns."""
        audit = next((time for time, _ in self._audits if time >= now), now)
        known = [entry for entry in self._tenure.entries[target] if entry.end <= now]
        trend = trend_of(
            known, self._record.options[target], wall(now), [Due("raa", audit.date(), "", "")], drawn=False
        )
        return (trend.chance, trend.warning) if trend else (None, False)

    def _audit(self, time: pd.Timestamp, audit: Audit) -> pd.Timestamp:
        """The audit on the first hours that serve from its time on, and when it ended."""
        target, options = audit.target, self._record.options[audit.target]
        hours, needed = (
            self._tenure.between(time, clock.on_clock(audit.period[1], time.tz)),
            options.rule.runs_needed("raa"),
        )
        if len(runs := as_runs(usable(hours, target).iloc[:needed], target)) < needed:
            self._note(time, "audit", target=target, verdict="invalid")
            return time
        result, (chance, warned) = ps16.raa(runs, options), self._outlook(target, time)
        error, ended = None if result.raa is None else result.raa / 100, clock.on_clock(runs[-1].end, time.tz)
        self._note(time, "audit", target=target, verdict=result.verdict, error=error, chance=chance, warned=warned)
        self._tenure.enter(target, runs)
        if result.verdict == "fail":
            self._failed = self._failed or ended
        return ended

    def _read(self, time: pd.Timestamp, hours: int) -> pd.Timestamp:
        """A visit with a portable analyser, and when it ended."""
        ended = time
        for target in self._record.options:
            own = usable(self._tenure.between(time, time + _PATIENCE), target).iloc[:hours]
            self._tenure.enter(target, as_runs(own, target))
            self.analyser_days |= set(clock.days(own.index))
            ended = max([ended, *(own.index[-1:] + clock.HOUR)])
        return ended

    def _warned(self, now: pd.Timestamp) -> list[str]:
        return [target for target in self._record.options if self._outlook(target, now)[1]]

    def _voided(self, now: pd.Timestamp) -> bool:
        """The sensor checks void most hours. The plant is taken to find its sensors sound, and the unit changed."""
        status = self._tenure.between(max(self._since, now - _PROCESS_DATA), now)["status"]
        return len(status) >= 24 * LEAST_DAYS and bool((status == "sensor_fault").mean() > 0.5)

    def _respond(self, now: pd.Timestamp) -> None:
        """A failure is worked on until a new model passes. A warning is first confirmed, and gets one attempt."""
        if not self._plan.retune or self._next or now < self._busy_until:
            return
        for target in (warned := [] if self._failed else self._warned(now)):
            self._note(now, "warning", target=target)
        voided = self._voided(now)
        while (self._failed or warned or voided) and not self._next and now < self._service.end:
            begun, now = now, self._campaign_end(now)
            self._read(begun, CAMPAIGN_HOURS)
            if self._failed or voided or self._warned(now):
                now = self._retune(begun, now)
            self._busy_until, warned, voided = now, [], False

    def _campaign_end(self, begun: pd.Timestamp) -> pd.Timestamp:
        hours = self._service.hours.filter(like="_measured").dropna()
        hours = hours[hours.index >= begun].iloc[:CAMPAIGN_HOURS]
        self.analyser_days |= set(clock.days(hours.index))
        return hours.index[-1] + clock.HOUR if len(hours) else self._service.end

    def _retune(self, begun: pd.Timestamp, ended: pd.Timestamp) -> pd.Timestamp:
        """Retunes on the analyser's readings of [begun, ended), and tests the new model. Gives when that was over."""
        old, read, tested = (
            self._tenure,
            self._record.read,
            clock.hours(pd.DatetimeIndex([ended + self._plan.recovery]))[0],
        )
        since = max(min(begun, ended - _PROCESS_DATA), clock.on_clock(old.model.manifest.development.end, ended.tz))
        frame = read.frame[(read.frame.index >= since) & (read.frame.index < ended)]
        frame = frame.assign(**{name: frame[name].where(frame.index >= begun) for name in old.model.targets})
        if tested >= self._service.end or frame.empty:
            return self._service.end
        fresh, recorded = replace(read, frame=frame, sources=(), findings=()), {n: old.recorded(n) for n in old.entries}
        try:
            model = retuned(old.model, fresh, recorded, (), self._record.settings, self._voided(ended))
        except InputError:
            self._note(ended, "certification", verdict="invalid")
            return tested
        self._note(ended, "retune")
        new = _Tenure(model, tested, self._service.end, self._record)
        verdict, over = self._certify(new, tested)
        self._note(over, "certification", verdict=verdict)
        self._next = (over, new) if verdict == "pass" else None
        return over

    def _certify(self, new: _Tenure, start: pd.Timestamp) -> tuple[str, pd.Timestamp]:
        """The relative accuracy test at three levels of load, which are sought among twice the hours that they need."""
        verdicts, over, hours = set[str](), start + clock.HOUR, new.between(start, start + 2 * _PATIENCE)
        for target, options in self._record.options.items():
            needed = options.rule.runs_needed("rata")
            own = usable(hours, target).iloc[: 2 * _LEVELS * needed]
            if len(own) < _LEVELS * needed:
                return "invalid", start + _PATIENCE
            levels = three_levels(own, target, needed).values()
            verdicts |= {accuracy.relative_accuracy_test(runs, options).ra_status for runs in levels}
            new.enter(target, sorted((run for runs in levels for run in runs), key=lambda run: run.start))
            over = max(over, own.index[-1] + clock.HOUR)
        return "fail" if "fail" in verdicts else "invalid" if "no_limit" in verdicts else "pass", over
