"""Procedure 6, 5 and 7: the audit schedule with its reduced frequency, out-of-control periods, and the report."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal

from certification.cems.control import (
    DAILY,
    Daily,
    Logged,
    Period,
    Quarter,
    audit_names,
    audit_periods,
    back_in_control,
    by_quarter,
    complete_log,
    daily_checks_made,
    identified,
    in_consecutive_quarters,
    too_close,
)
from certification.cems.procedure6.limits import Procedure6Limits
from certification.cems.results import Figures, Line, Parts, broken, criterion, judged, no_more_than
from certification.cems.rows import NotNegative, Positive, at, grouped, in_time_order
from certification.comparing import at_most
from certification.findings import Finding

ACCURACY = ("rata", "raa", "cga", "dsa", "other")
SENSORS = ("temperature", "pressure")


@dataclass(frozen=True, kw_only=True)
class Audit(Logged):
    """`offline` marks a quarter in which the unit did not operate. Both percentages are of the emission limit.

    `highest_percent` is the quarter's highest averaging period, and `rm_percent` a RATA's mean RM value.
    """

    audit: Literal["rata", "raa", "cga", "dsa", "other", "temperature", "pressure", "drift", "beam", "offline"]
    highest_percent: NotNegative | None = None
    rm_percent: float | None = None


@dataclass(frozen=True, kw_only=True)
class FiledAudit(Audit):
    """`file` and `options` name an audit's own data, from which `pems.cems` fills in its result."""

    file: str | None = None
    options: str | None = None


def _of(entries: Sequence[Audit], kinds: Sequence[str], *results: str) -> list[Audit]:
    return [entry for entry in entries if entry.audit in kinds and entry.result in results]


def _offline(entries: Sequence[Audit]) -> bool:
    return bool(entries) and all(entry.audit == "offline" for entry in entries)


def _offline_quarters(log: Sequence[Audit]) -> set[Quarter]:
    """A quarter with an audit in it was not offline, whatever another row says."""
    quarters = grouped(log, lambda entry: Quarter.of(entry.time))
    return {quarter for quarter, entries in quarters.items() if _offline(entries)}


def qualifies(quarter: Quarter, entries: Sequence[Audit], found: Sequence[Period], limits: Procedure6Limits) -> bool:
    """5.5.1 and 5.5.3: no audit failed, the CEMS is in control, and no averaging period is above 75 % of the limit.

    A quarter whose emissions are not stated does not qualify.
    """
    highest = [entry.highest_percent for entry in entries if entry.highest_percent is not None]
    low = at_most(max(highest), limits.reduced_emissions_percent) if highest else _offline(entries)
    out = any(Quarter.of(p.start) <= quarter and (p.end is None or Quarter.of(p.end) > quarter) for p in found)
    return low and not out and not any(entry.failed for entry in entries if entry.audit in ACCURACY)


def each_quarter(
    log: Sequence[Audit], through: date, found: Sequence[Period], path: bool, limits: Procedure6Limits
) -> Parts:
    """5.1, 5.2 and 5.5: an audit each operating quarter, and a RATA every four quarters.

    After eight qualifying quarters with two RATAs, a RATA is due every eight, for as long as quarters qualify.
    """
    quarters, missed, reduced = grouped(log, lambda entry: Quarter.of(entry.time)), 0, False
    first = Quarter.of(log[0].time)
    last = dict.fromkeys(("rata", *SENSORS * path), first + -1)
    ratas_in_qualifying_quarters: list[int] = []

    def due(audit: str) -> Quarter:
        if audit == "rata":
            return last[audit] + (limits.reduced_rata_quarters if reduced else limits.rata_quarters)
        return last[audit] + limits.sensor_quarters

    for quarter in by_quarter(log, through):
        entries = quarters.get(quarter, [])
        made = _of(entries, ACCURACY, "pass", "fail")
        last |= {audit: quarter for audit in last if _of(entries, [audit], "pass")}
        lacks = [audit for audit in last if due(audit) <= quarter]
        lacks = [] if _offline(entries) else lacks + ["quarterly audit"] * (not made and "rata" not in lacks)
        status = (
            "offline" if _offline(entries) else "pass" if not lacks else "fail" if quarter.ended_by(through) else "due"
        )
        missed += status == "fail"
        audits = audit_names(entry.audit for entry in _of(entries, (*ACCURACY, *SENSORS), "pass", "fail"))
        yield Line(
            "quarters", quarter=str(quarter), audits=audits, lacks=audit_names(lacks), reduced=reduced, status=status
        )
        if status != "fail" and qualifies(quarter, entries, found, limits):
            ratas_in_qualifying_quarters.append(bool(_of(entries, ["rata"], "pass")))
            needed = int(limits.reduced_after_quarters)
            recent = ratas_in_qualifying_quarters[-needed:]
            reduced = reduced or (len(recent) >= needed and sum(recent) >= limits.reduced_after_ratas)
        elif entries or quarter.ended_by(through):
            reduced, ratas_in_qualifying_quarters = False, []
    yield Figures(reduced_frequency=reduced, next_rata_by=str(due("rata")))
    yield criterion("Quarters that lack an audit that was due", "Procedure 6, 5.2", no_more_than(missed, 0))


def gas_audit_after_a_low_rata(log: Sequence[Audit], through: date, limits: Procedure6Limits) -> Parts:
    """5.2.1: after a RATA at or under 20 % of the standard, one of the next three quarters has a CGA or a DSA."""
    gas_audits = {Quarter.of(entry.time) for entry in _of(log, ("cga", "dsa"), "pass", "fail")}
    offline = _offline_quarters(log)
    without = []
    for rata in _of(log, ["rata"], "pass"):
        quarter, left = Quarter.of(rata.time), limits.low_rata_quarters
        while left > 0 and quarter not in gas_audits - {Quarter.of(rata.time)} and quarter <= Quarter.of(through):
            quarter += 1
            left -= quarter not in offline
        if quarter not in gas_audits - {Quarter.of(rata.time)} and quarter.ended_by(through):
            without.append(rata)
    low = [
        rata for rata in without if rata.rm_percent is not None and at_most(rata.rm_percent, limits.low_rata_percent)
    ]
    yield criterion("Low RATAs with no CGA or DSA after them", "Procedure 6, 5.2.1", no_more_than(len(low), 0))
    if unknown := [rata for rata in without if rata.rm_percent is None]:
        message = (
            f"{at(unknown)}: no CGA or DSA followed, and the RATA's mean RM value is not given to show none was due."
        )
        yield broken("rata_level_unknown", message, "Procedure 6, 5.2.1")


def _has_a_path(log: Sequence[Audit]) -> bool:
    return any(entry.audit in (*SENSORS, "beam") for entry in log)


def _schedule(
    log: Sequence[Audit], limits: Procedure6Limits, daily: Sequence[Period], path: bool, through: date
) -> Parts:
    yield from complete_log(log, through, ["offline"], "Procedure 6, 7.1.1")
    if not any(Quarter.of(entry.time) == Quarter.of(log[0].time) for entry in _of(log, ["rata"], "pass", "fail")):
        message = "The schedule counts from a RATA. Begin the log in the quarter of one, or of the initial RA test."
        yield broken("no_first_rata", message, "Procedure 6, 5.2.1")
    # 5.3: only a test of the same type ends a period. A daily file brings its own.
    by_hand = [entry for entry in log if not (entry.audit in DAILY and getattr(entry, "file", None))]
    found = [*audit_periods(by_hand, {audit: [audit] for audit in (*ACCURACY, *SENSORS, *DAILY)}), *daily]
    yield from back_in_control(found, "Procedure 6, 5.3")
    yield from each_quarter(log, through, found, path or _has_a_path(log), limits)
    yield from gas_audit_after_a_low_rata(log, through, limits)
    if close := too_close(log, lambda entry: entry.audit in ACCURACY and entry.made, limits.audit_months_apart):
        message = (
            f"{at(close)}: less than {limits.audit_months_apart:g} months after the last, if that was practicable."
        )
        yield Finding("audits_too_close", message, "Procedure 6, 5.2")
    if in_consecutive_quarters(entry.time for entry in log if entry.failed and entry.audit not in DAILY):
        message = "Audits failed in two consecutive quarters. Revise the QC procedures, or modify or replace the CEMS."
        yield Finding("repeated_failure", message, "Procedure 6, 5.4")


@judged
def audit_schedule(
    log: Sequence[Audit], limits: Procedure6Limits, *, integrated_path: bool = False, through: date | None = None
) -> Parts:
    """Audit schedule: what was due each quarter, the reduced frequency, and out-of-control periods."""
    log = in_time_order(log)
    yield from _schedule(log, limits, (), integrated_path, through or log[-1].time.date())


@judged
def quality_assurance_report(
    log: Sequence[FiledAudit],
    limits: Procedure6Limits,
    daily: Daily | None = None,
    *,
    owner: str | None = None,
    address: str | None = None,
    monitor: str | None = None,
    make: str | None = None,
    integrated_path: bool = False,
    through: date | None = None,
    operating_days: Positive | None = None,
) -> Parts:
    """Report of daily assessments and audits, with the schedule, out-of-control periods and corrective actions."""
    log = in_time_order(log)
    yield from identified("Procedure 6, 7.1.1", owner=owner, address=address, monitor=monitor, make=make)
    for entry in log:
        yield Line("audits", time=entry.time, audit=entry.audit, status=entry.result, action=entry.action)
    daily, through, offline = daily or Daily(), through or log[-1].time.date(), _offline_quarters(log)
    kinds = ["drift", *["beam"] * (integrated_path or _has_a_path(log))]
    quarters = [quarter for quarter in by_quarter(log, through) if quarter not in offline]
    yield from daily_checks_made(log, daily, kinds, quarters, through, operating_days, "Procedure 6, 7.0")
    yield from _schedule(log, limits, daily.periods, integrated_path, through)
