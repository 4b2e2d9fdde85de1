"""Procedure 2, 9.2, 10.3, 10.7 and 10.10: the audit schedule and the data assessment report."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from typing import Literal

from certification.cems.control import (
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
from certification.cems.procedure2.limits import Procedure2Limits
from certification.cems.results import Line, Parts, criterion, judged, no_more_than
from certification.cems.rows import Positive, at, grouped, in_time_order
from certification.findings import Finding

# 10.3: an RRA or RCA, or an approved alternative, takes the place of the quarter's ACA.
QUARTERLY = ("aca", "rra", "rca", "correlation", "other")
# 10.5 to 10.7: the audits whose passing ends the period that a failed audit began.
ENDED_BY = {"aca": ["aca"], "sva": ["sva"], "rra": ["rra", "rca", "correlation"], "rca": ["rca", "correlation"]}
ENDED_BY |= {"correlation": ["correlation", "rca"], "other": ["other"]}


@dataclass(frozen=True, kw_only=True)
class Audit(Logged):
    """`file` and `options` name an audit's own data, from which `pems.cems` fills in its result."""

    audit: Literal["aca", "sva", "rra", "rca", "correlation", "other", "drift", "volume"]
    file: str | None = None
    options: str | None = None


def each_quarter(log: Sequence[Audit], through: date, sample_volume: bool, limits: Procedure2Limits) -> Parts:
    """10.3: an ACA, and an SVA where it applies, each calendar quarter and no closer than 2 months apart."""
    quarters, missed = grouped((entry for entry in log if entry.made), lambda entry: Quarter.of(entry.time)), 0
    for quarter in by_quarter(log, through):
        made = [entry.audit for entry in quarters.get(quarter, []) if entry.audit in (*QUARTERLY, "sva")]
        lacks = ["ACA"] * (not set(made) & set(QUARTERLY)) + ["SVA"] * (sample_volume and "sva" not in made)
        status = "pass" if not lacks else "fail" if quarter.ended_by(through) else "due"
        missed += status == "fail"
        yield Line("quarters", quarter=str(quarter), audits=audit_names(made), lacks=", ".join(lacks), status=status)
    yield criterion("Quarters that lack an audit", "Procedure 2, 10.3", no_more_than(missed, 0))
    close = too_close(log, lambda entry: entry.made and entry.audit in QUARTERLY, limits.audit_months_apart)
    close += too_close(log, lambda entry: entry.made and entry.audit == "sva", limits.audit_months_apart)
    yield criterion("Quarterly audits too soon after the last", "Procedure 2, 10.3", no_more_than(len(close), 0))
    if close:
        message = f"{at(close)}: less than {limits.audit_months_apart:g} months after the last quarter's audit."
        yield Finding("audits_too_close", message, "Procedure 2, 10.3")


def sva_comes_first(log: Sequence[Audit]) -> Parts:
    """10.3(3): an SVA is passed before the runs of an RCA or RRA. Ours is the latest SVA, in that quarter."""
    without: list[Audit] = []
    svas: list[Audit] = []
    for entry in log:
        svas += [entry] if entry.audit == "sva" and (entry.made or entry.failed) else []
        if not (entry.made and entry.audit in ("rra", "rca")):
            continue
        began = entry.began or entry.time
        latest = next((sva for sva in reversed(svas) if sva.time <= began), None)
        if not (latest and latest.result == "pass" and Quarter.of(latest.time) == Quarter.of(began)):
            without.append(entry)
    yield criterion("RRAs and RCAs with no passed SVA before", "Procedure 2, 10.3(3)", no_more_than(len(without), 0))
    if without:
        yield Finding("no_sva_first", f"{at(without)}: no passed SVA comes before it.", "Procedure 2, 10.3(3)")


def repeated_failures(log: Sequence[Audit], found: Sequence[Period]) -> Parts:
    """9.2: failing two consecutive audits means revising the QC procedures, or the monitor.

    The retest that ends a failure does not come between it and the next audit that is due.
    """
    judged_audits = [entry for entry in log if entry.audit in ENDED_BY and (entry.made or entry.failed)]
    repeated = []
    for audit, entries in grouped(judged_audits, lambda entry: entry.audit).items():
        quarters = grouped(entries, lambda entry: Quarter.of(entry.time)).values()
        for failures in ([entry.failed for entry in entries], [any(e.failed for e in q) for q in quarters]):
            if any(a and b for a, b in pairwise(failures)):
                repeated.append(f"Two consecutive {audit_names([audit])} audits failed")
    if not repeated and in_consecutive_quarters(entry.time for entry in judged_audits if entry.failed):
        repeated.append("Audits failed in two consecutive quarters")
    for kind in ("drift", "volume"):
        starts = sorted(period.start for period in found if period.cause == kind)
        if in_consecutive_quarters(starts) or any((b.date() - a.date()).days == 1 for a, b in pairwise(starts)):
            repeated.append(f"The daily {kind} check failed on consecutive days or in consecutive quarters")
    for what in repeated:
        message = f"{what}. Revise the QC procedures, or modify or replace the CEMS."
        yield Finding("repeated_failure", message, "Procedure 2, 9.2")


@judged
def data_assessment_report(
    log: Sequence[Audit],
    limits: Procedure2Limits,
    daily: Daily | None = None,
    *,
    owner: str | None = None,
    address: str | None = None,
    monitor: str | None = None,
    make: str | None = None,
    sample_volume: bool = False,
    through: date | None = None,
    operating_days: Positive | None = None,
) -> Parts:
    """Data assessment report (DAR): each audit, the schedule, out-of-control periods and corrective actions."""
    log, daily = in_time_order(log), daily or Daily()
    through = through or log[-1].time.date()
    yield from identified("Procedure 2, 10.10", owner=owner, address=address, monitor=monitor, make=make)
    yield from complete_log(log, through, (), "Procedure 2, 10.10(4)")
    for entry in log:
        yield Line("audits", time=entry.time, audit=entry.audit, status=entry.result, action=entry.action)
    by_hand = [entry for entry in log if not entry.file]
    found = [*audit_periods(log, ENDED_BY), *audit_periods(by_hand, {"drift": ["drift"], "volume": ["volume"]})]
    found += daily.periods
    yield from back_in_control(found, "Procedure 2, 10.7")
    sample_volume = sample_volume or any(entry.audit in ("sva", "volume") for entry in log)
    kinds, quarters = ["drift", *["volume"] * sample_volume], list(by_quarter(log, through))
    yield from daily_checks_made(log, daily, kinds, quarters, through, operating_days, "Procedure 2, 10.9")
    yield from each_quarter(log, through, sample_volume, limits)
    if sample_volume:
        yield from sva_comes_first(log)
    yield from repeated_failures(log, found)
    for period in (period for period in found if period.cause == "rca"):
        if ((period.end.date() if period.end else through) - period.start.date()).days > limits.failed_rca_days:
            message = (
                f"The RCA that failed on {period.start.date()} was not resolved in {limits.failed_rca_days:g} days."
            )
            yield Finding("failed_rca_overdue", message, "Procedure 2, 10.6(3)")
