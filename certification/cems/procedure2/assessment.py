"""Procedure 2, 9.2, 10.3, 10.7 and 10.10: the audit schedule and the data assessment report."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from typing import Literal

from certification.cems.control import (
    Logged,
    Period,
    Quarter,
    audit_periods,
    back_in_control,
    by_quarter,
    complete_log,
    identified,
    too_close,
)
from certification.cems.procedure2.limits import Procedure2Limits
from certification.cems.results import Line, Parts, criterion, judged, no_more_than
from certification.cems.rows import at, grouped, in_time_order
from certification.findings import Finding

# 10.3: an RRA or RCA, or an approved alternative, takes the place of the quarter's ACA.
QUARTERLY = ("aca", "rra", "rca", "correlation", "other")
# 10.5 to 10.7: the audits whose passing ends the period that a failed audit began.
ENDED_BY = {"aca": ["aca"], "sva": ["sva"], "rra": ["rra", "rca", "correlation"], "rca": ["rca", "correlation"]}
ENDED_BY |= {"other": ["other"]}


@dataclass(frozen=True, kw_only=True)
class Audit(Logged):
    """`file` and `options` name an audit's own data, from which `pems.cems` fills in its result."""

    audit: Literal["aca", "sva", "rra", "rca", "correlation", "other", "drift", "volume"]
    file: str | None = None
    options: str | None = None


def _made(entry: Logged) -> bool:
    return entry.result in ("pass", "fail")


def each_quarter(log: Sequence[Audit], through: date, sample_volume: bool, limits: Procedure2Limits) -> Parts:
    """10.3: an ACA, and an SVA where it applies, each calendar quarter and no closer than 2 months apart."""
    quarters, missed = grouped(filter(_made, log), lambda entry: Quarter.of(entry.time)), 0
    for quarter in by_quarter(log, through):
        made = [entry.audit for entry in quarters.get(quarter, []) if entry.audit in (*QUARTERLY, "sva")]
        lacks = ["ACA"] * (not set(made) & set(QUARTERLY)) + ["SVA"] * (sample_volume and "sva" not in made)
        status = "pass" if not lacks else "fail" if quarter.ended_by(through) else "due"
        missed += status == "fail"
        yield Line("quarters", quarter=str(quarter), audits=", ".join(made), lacks=", ".join(lacks), status=status)
    yield criterion("Quarters that lack an audit", "Procedure 2, 10.3", no_more_than(missed, 0))
    close = too_close(log, lambda entry: _made(entry) and entry.audit in QUARTERLY, limits.audit_months_apart)
    close += too_close(log, lambda entry: _made(entry) and entry.audit == "sva", limits.audit_months_apart)
    yield criterion("Quarterly audits too soon after the last", "Procedure 2, 10.3", no_more_than(len(close), 0))
    if close:
        message = f"{at(close)}: less than {limits.audit_months_apart:g} months after the last quarter's audit."
        yield Finding("audits_too_close", message, "Procedure 2, 10.3")


def sva_comes_first(log: Sequence[Audit]) -> Parts:
    """10.3(3): an SVA is passed before the runs of an RCA or RRA. Ours is the latest SVA, in that quarter."""
    without, latest = [], None
    for entry in filter(_made, log):
        latest = entry if entry.audit == "sva" else latest
        passed = latest and latest.result == "pass" and Quarter.of(latest.time) == Quarter.of(entry.time)
        without += [entry] if entry.audit in ("rra", "rca") and not passed else []
    yield criterion("RRAs and RCAs with no passed SVA before", "Procedure 2, 10.3(3)", no_more_than(len(without), 0))
    if without:
        yield Finding("no_sva_first", f"{at(without)}: no passed SVA comes before it.", "Procedure 2, 10.3(3)")


def repeated_failures(log: Sequence[Audit]) -> Parts:
    """9.2: failing the same audit twice running means revising the QC procedures, or the monitor."""
    for audit, entries in grouped(filter(_made, log), lambda entry: entry.audit).items():
        if audit in ENDED_BY and any(a.result == b.result == "fail" for a, b in pairwise(entries)):
            message = (
                f"Two consecutive {audit.upper()}s failed. Revise the QC procedures, or modify or replace the CEMS."
            )
            yield Finding("repeated_failure", message, "Procedure 2, 9.2")


@judged
def data_assessment_report(
    log: Sequence[Audit],
    limits: Procedure2Limits,
    daily: Sequence[Period] = (),
    *,
    owner: str | None = None,
    address: str | None = None,
    monitor: str | None = None,
    make: str | None = None,
    sample_volume: bool = False,
    through: date | None = None,
) -> Parts:
    """Data assessment report (DAR): each audit, the schedule, out-of-control periods and corrective actions."""
    log = in_time_order(log)
    through = through or log[-1].time.date()
    yield from identified("Procedure 2, 10.10", owner=owner, address=address, monitor=monitor, make=make)
    yield from complete_log(log, through, (), "Procedure 2, 10.10(4)")
    for entry in log:
        yield Line("audits", time=entry.time, audit=entry.audit, status=entry.result, action=entry.action)
    by_hand = [entry for entry in log if not entry.file]
    found = [*audit_periods(log, ENDED_BY), *audit_periods(by_hand, {"drift": ["drift"], "volume": ["volume"]}), *daily]
    yield from back_in_control(found, "Procedure 2, 10.7")
    sample_volume = sample_volume or any(entry.audit in ("sva", "volume") for entry in log)
    yield from each_quarter(log, through, sample_volume, limits)
    if sample_volume:
        yield from sva_comes_first(log)
    yield from repeated_failures(log)
    for period in (period for period in found if period.cause == "rca"):
        if ((period.end.date() if period.end else through) - period.start.date()).days > limits.failed_rca_days:
            message = (
                f"The RCA that failed on {period.start.date()} was not resolved in {limits.failed_rca_days:g} days."
            )
            yield Finding("failed_rca_overdue", message, "Procedure 2, 10.6(3)")
