"""Following one output of a PEMS through its events: when its data were quality-assured, and what is due next."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Literal

from certification.findings import Finding
from certification.ps16 import Options, Result
from certification.ps16.correlation import RM_VARIATION_PERCENT, process_varies
from certification.qa import credit, waiver
from certification.qa.events import UNTESTED, Calendar, Due, Event, Period
from certification.qa.operation import Operation, Quarter

RATA_QUARTERS = 4
MID_YEAR_QUARTERS = 2
_TESTS = {"recertification": "recertification", "rata": "RATA", "raa": "RAA", "mid_year_raa": "mid-year RAA"}


class OutputState:
    """The state of one output of a PEMS, moved on in time order."""

    def __init__(self, operation: Operation, mid_year_option: bool, for_compliance: bool, audits_known: bool) -> None:
        self.for_compliance, self.audits_known = for_compliance, audits_known
        self.tested = False
        self.retired: Event | None = None
        self.operation, self.may_elect = operation, mid_year_option
        self.periods = [Period(None, None, UNTESTED)]
        self.findings: list[Finding] = []
        self.uncredited: list[tuple[Event, str]] = []
        self.now: datetime | None = None
        self.certified: Event | None = None
        self.failures: list[Event] = []
        self.changes: list[Event] = []
        self.new_sensors: list[Event] = []
        self.retrained: list[Event] = []
        self.last_rata = self.last_audit = self.clean_since = Quarter(0)
        self.clean_raas = 0
        self.credited: Event | None = None
        self.mid_year = self.waived = self.correlation_due = False

    def copy(self) -> "OutputState":
        other = copy(self)
        vars(other).update({name: list(value) for name, value in vars(self).items() if isinstance(value, list)})
        return other

    def calendar(self, until: datetime) -> Calendar:
        self.reach(until)
        due = sorted(self.due(), key=lambda due: (due.by is not None, due.by))
        due = [replace(each, overdue=self.is_overdue(each)) for each in due]
        periods = tuple(period for period in self.periods if period.start is None or period.start <= until)
        audits: Literal["quarterly", "mid_year"] = "mid_year" if self.mid_year else "quarterly"
        findings, reported = tuple(dict.fromkeys(self.findings)), self.tested and not self.retired
        return Calendar(periods, tuple(due), audits, self.correlation_due, findings, reported, tuple(self.uncredited))

    def due(self) -> Iterator[Due]:
        if self.retired:
            return
        if not self.certified:
            yield Due("certification", None, "PS-16 1.1.1", "no data are quality-assured before it")
            return
        if causes := [*self.failures, *self.changes]:
            first = min(causes, key=lambda cause: cause.end)
            why = f"{first} failed" if first in self.failures else f"it follows {first}"
            yield Due("recertification", self.operation.recertify_by(first.day), "PS-16 8.5", why)
        elif self.retrained:
            why = f"the model from {self.retrained[-1]} may not be used before it"
            yield Due("certification", None, "PS-16 8.1", why)
        if not self.failures:
            yield from self._audits_due()

    def _audits_due(self) -> Iterator[Due]:
        """3.12, 9.3, 9.4. An audit that falls in a quarter of under 168 hours moves to the next that has them."""
        also = ", with the correlation analysis, whose waiver has lapsed (8.3.3)" if self.correlation_due else ""
        if self.new_sensors:
            by = self.operation.recertify_by(self.new_sensors[0].day)
            yield Due("rata", by, "PS-16 6.1.7", f"it follows {self.new_sensors[0]}{also}")
        rata = self.operation.first_counting(self.last_rata + RATA_QUARTERS)
        yield Due("rata", rata.last_day, "PS-16 9.4", f"yearly, by {rata}{also}", rata.first_day)
        if not self.mid_year:
            if (raa := self.operation.first_counting(self.last_audit + 1)) < rata:
                yield Due("raa", raa.last_day, "PS-16 9.3", f"quarterly, in {raa}", raa.first_day)
            return
        middle = self.last_rata + MID_YEAR_QUARTERS
        if self.last_audit < middle and (raa := self.operation.first_counting(middle)) < rata:
            why = f"in {raa}, in place of the quarterly audits"
            yield Due("mid_year_raa", raa.last_day, "PS-16 9.3", why, raa.first_day)

    def is_overdue(self, due: Due) -> bool:
        return bool(self.audits_known and due.by and self.now and self.operation.end_of(due.by) <= self.now)

    def reach(self, time: datetime) -> None:
        """Lets each deadline up to this time pass."""
        for deadline in sorted(self.operation.end_of(due.by) for due in self.due() if due.by):
            if deadline <= time and (self.now is None or deadline > self.now):
                self.now = deadline
                self._note_standing(deadline)
        self.now = max(time, self.now or time)

    def reason(self) -> str | None:
        """Why data are not quality-assured now."""
        if self.retired and not self.failures:
            return f"the unit has not reported it since {self.retired}"
        if not self.certified:
            return f"{self.failures[-1]} failed (PS-16 1.1.1)" if self.failures else UNTESTED
        if self.failures:
            return f"{self.failures[0]} failed, and the PEMS must be recertified (PS-16 8.5)"
        if unknown := [event for event in self.retrained if event.model is None]:
            return f"the model has not been certified since {unknown[0]} (PS-16 8.1)"
        late = [f"the {_TESTS[d.test]} due by {d.by} is overdue ({d.clause})" for d in self.due() if self.is_overdue(d)]
        return "; ".join(late) or None

    def _note_standing(self, time: datetime) -> None:
        """Data are lost at once, and quality-assured again from the next clock hour."""
        reason, last, certified = self.reason(), self.periods[-1], None if self.retired else self.certified
        if (reason, certified) == (last.reason, last.certification):
            return
        if reason is None:
            time = time.replace(minute=0, second=0, microsecond=0) + timedelta(hours=1)
        self.periods = [period for period in self.periods if period.start is None or period.start < time]
        self.periods.append(Period(time, certified, reason, bool(self.failures)))

    def would_certify(self, event: Event) -> bool:
        if not event.certifies:
            return False
        trial = self.copy()
        trial.take(event)
        return trial.certified is event

    def forget_failures_of_others(self, model: str | None, now: datetime) -> None:
        """Another model's failure is no part of this one's record."""
        own = [event for event in self.failures if model is None or event.model in (None, model)]
        if not self.certified and len(own) < len(self.failures):
            self.failures, self.tested = own, bool(own)
            self._note_standing(now)

    def take(self, event: Event, now: datetime | None = None) -> None:
        """`now` is for a test that was held back, and takes effect only then."""
        if event.result:
            self.tested = True
            self._take_test(event, event.result.options)
        elif event.kind == "retirement":
            self.retired = event
        elif event.kind == "process_change":
            self.changes.append(event)
        elif event.kind == "retraining":
            if not (self.certified and event.model and event.model == self.certified.model):
                self.retrained.append(event)
        elif event.kind == "sensor_replacement" and self.certified:
            self._replace_sensor(event, self.certified)
        self._note_standing(now or event.end)

    def _take_test(self, event: Event, options: Options) -> None:
        if event.verdict == "invalid" and not event.failed:
            self._remark("test_invalid", event, "was invalid, and decides nothing", "PS-16 8.2")
            return
        # A waiting model's test is taken again when that model takes over.
        self.uncredited = [own for own in self.uncredited if own[0] is not event]
        if refusal := self._not_credited(event, options):
            self.uncredited.append((event, refusal.message))
            self._remark(refusal.code, event, refusal.message, refusal.clause)
            return
        if event.verdict == "invalid":
            what = "was invalid, but its sound runs suffice and fail, so it counts as failed"
            self._remark("invalid_test_failed", event, what, "PS-16 8.5")
        if event.kind == "certification" and options.purpose == "compliance":
            self.for_compliance = True
        if event.kind == "certification" and not event.failed:
            self._certify(event)
        elif self.certified:
            self._audit(event)
        elif event.kind == "certification":
            self.failures.append(event)
        else:
            self._remark("audit_before_certification", event, "came before any certification, and counts for nothing")

    def _not_credited(self, event: Event, options: Options) -> Finding | None:
        """A pass vouches only for what it tested. A failure of the same gas and model counts in any units."""
        passed, certifies = not event.failed, not event.failed and event.kind == "certification"
        if passed and event.barred:
            return Finding("runs_judged_other_model", f"counts for nothing: {event.barred}", "PS-16 8.1")
        if certifies and options.purpose == "excess" and self.for_compliance:
            what = (
                "was for excess emissions reporting, and cannot certify a compliance PEMS. If the permit now asks for "
                'no more, state purpose = "excess" under [certification] and begin a new history'
            )
            return Finding("test_of_other_purpose", what, "PS-16 2.1")
        if not (self.certified and isinstance(self.certified.result, Result)):
            return None
        certificate, model = self.certified.result, self.certified.model
        retrained = model is None and any(event.model == change.model for change in self.retrained)
        other_model = event.model is not None and (retrained or model not in (None, event.model))
        found: list[Finding] = []
        if event.result and event.kind != "certification":
            found += credit.differences(event.result, certificate, model is not None and model == event.model)
        elif not credit.same_gas(options, certificate.options) or (
            certifies and not other_model and not credit.same_units(options, certificate.options)
        ):
            found.append(credit.other_quantity(options, certificate.options))
        if other_model and not certifies:
            found.append(Finding("test_of_other_model", "was of another model than the one certified", "PS-16 9.3"))
        if not found:
            return None
        return replace(found[0], message=f"is not credited: it {'; and it '.join(each.message for each in found)}")

    def _certify(self, event: Event) -> None:
        """A test puts right only what came before its first run."""
        self.certified, self.retired = event, None
        self.failures, self.changes, self.new_sensors = (
            [cause for cause in causes if cause.end > event.start]
            for causes in (self.failures, self.changes, self.new_sensors)
        )
        self.failures = [e for e in self.failures if event.model is None or e.model in (None, event.model)]
        self.retrained = [e for e in self.retrained if e.end > event.start and not (e.model and e.model == event.model)]
        self.last_rata = self.last_audit = self.clean_since = self._credit(event)
        self.clean_raas, self.mid_year = 0, False
        self.waived = isinstance(event.result, Result) and waiver.rests_on_waiver(event.result)
        # Declaring it again does not bring back a waiver that has lapsed.
        self.correlation_due = self.correlation_due and self.waived

    def _credit(self, event: Event) -> Quarter:
        """The quarter for which a pass counts. Runs that served one quarter cannot be carried into the next."""
        shares_runs = self.credited is not None and event.start < self.credited.end
        self.credited = event
        return Quarter.of(event.start.date() if shares_runs else event.credited_day)

    def _replace_sensor(self, event: Event, certified: Event) -> None:
        """6.1.7: a new sensor needs a RATA, unless the edition exempts a like-for-like one."""
        if not event.like_for_like or (certified.result and certified.result.options.rule.rata_after_any_new_sensor):
            self.new_sensors.append(event)

    def _audit(self, event: Event) -> None:
        result = event.result
        if event.kind == "rata" and isinstance(result, Result) and self.correlation_due:
            result = waiver.with_correlation(result)
            if result.verdict != event.verdict:
                self._remark(
                    "rata_correlation", event, "fails the correlation analysis that it had to include", waiver.CLAUSE
                )
        if not result or result.verdict != "pass":
            self._end_mid_year(event, "failed")
            self.failures.append(event)
            self._end_waiver(event)
            return
        if self.failures:
            self._remark("audit_after_failure", event, "passed, but only recertification ends a failure", "PS-16 8.5")
            return
        quarter = self._credit(event)
        if any(self.is_overdue(due) for due in self._audits_due() if due.opens):
            self._end_mid_year(event, "was late")
            self.clean_since, self.clean_raas = quarter, 0
        self.last_audit = max(self.last_audit, quarter)
        if isinstance(result, Result):
            self._pass_rata(event, quarter)
        else:
            self.clean_raas += 1

    def _pass_rata(self, event: Event, quarter: Quarter) -> None:
        """9.3: a year of passed quarterly RAAs and the RATA after them earn the mid-year option."""
        self.last_rata, self.correlation_due = max(self.last_rata, quarter), False
        self.new_sensors = [sensor for sensor in self.new_sensors if sensor.end > event.start]
        if self.may_elect and self.clean_raas and quarter >= self.clean_since + RATA_QUARTERS:
            self.mid_year = True
        self._end_waiver(event)

    def _end_waiver(self, event: Event) -> None:
        if self.waived and event.kind == "rata" and event.result and process_varies(event.result.runs):
            self.waived, self.correlation_due = False, True
            what = (
                f"has RM values that vary by over {RM_VARIATION_PERCENT} %, so the correlation waiver has "
                "lapsed. The next RATA must include the correlation analysis"
            )
            self._remark("correlation_waiver_lapsed", event, what, waiver.CLAUSE)

    def _end_mid_year(self, event: Event, how: str) -> None:
        if self.mid_year:
            self._remark("mid_year_option_lost", event, f"{how}, so audits are quarterly again")
        self.mid_year = False

    def _remark(self, code: str, event: Event, what: str, clause: str = "PS-16 9.3") -> None:
        self.findings.append(Finding(code, f"T{str(event)[1:]} {what}.", clause))
