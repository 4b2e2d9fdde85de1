"""Out-of-control periods and calendar quarters, which Procedures 2 and 6 treat alike."""

import calendar
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from datetime import date, datetime, time
from typing import Literal

from certification.cems.results import Failure, Line, Parts, broken, criterion, no_less_than, no_more_than, requirement
from certification.cems.rows import DERIVED, Timed, at, listed
from certification.findings import Finding

DAILY = ("drift", "volume", "beam")
AUDIT_NAMES = {audit: audit.upper() for audit in ("aca", "sva", "rra", "rca", "rata", "raa", "cga", "dsa")}


@dataclass(frozen=True)
class Event:
    """A check or audit that puts the monitor `out` of control, shows it `in` control, or does neither.

    `began` is when its first measurement was made, where that is known and earlier than `time`.
    """

    time: datetime
    shows: Literal["out", "in"] | None
    action: str | None = None
    began: datetime | None = None


@dataclass(frozen=True)
class Period:
    """`end` is None while the monitor is still out of control."""

    cause: str
    start: datetime
    end: datetime | None
    hours: float | None
    action: str | None


@dataclass(frozen=True)
class Daily:
    """What the files of daily checks in a log show: their periods, and for each kind the days that have a check."""

    periods: Sequence[Period] = ()
    days: Mapping[str, frozenset[date]] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Logged(Timed):
    """One line of an audit log. `time` is when the audit's last run or check ended.

    An audit's own file shows when it `began`, and whether it `fails_anyway` though it is invalid.
    """

    audit: str
    result: Literal["pass", "fail", "invalid"] | None = None
    action: str | None = None
    began: datetime | None = field(default=None, metadata=DERIVED)
    fails_anyway: bool = field(default=False, metadata=DERIVED)

    @property
    def failed(self) -> bool:
        return self.result == "fail" or self.fails_anyway

    @property
    def made(self) -> bool:
        """Only a valid audit counts towards the schedule."""
        return self.result in ("pass", "fail")


def _follows(event: Event, failure: datetime) -> bool:
    """A retest is made after the failure. Where the file has dates alone, the order of its rows must say."""
    return (event.began or event.time) >= failure and (event.time > failure or failure.time() == time())


def periods(cause: str, events: Iterable[Event], *, from_the_hour: bool = False) -> Iterator[Period]:
    """From each event that puts the monitor out of control to the next that shows it in control."""
    start: datetime | None = None
    actions: dict[str, None] = {}
    for event in events:
        if event.shows == "out":
            failure = event.time
            if start is None:
                start, actions = failure.replace(minute=0, second=0, microsecond=0) if from_the_hour else failure, {}
        if start and event.action:
            actions[event.action] = None
        if start and event.shows == "in" and _follows(event, failure):
            yield Period(
                cause, start, event.time, (event.time - start).total_seconds() / 3600, "; ".join(actions) or None
            )
            start = None
    if start:
        yield Period(cause, start, None, None, "; ".join(actions) or None)


def audit_periods(log: Sequence[Logged], ended_by: Mapping[str, Sequence[str]]) -> Iterator[Period]:
    """`ended_by` has, for each audit that can put the monitor out of control, those whose passing ends that."""
    for audit, enders in ended_by.items():
        events = []
        for entry in log:
            if entry.audit == audit and entry.failed:
                events.append(Event(entry.time, "out", entry.action))
            elif entry.audit in enders:
                events.append(Event(entry.time, "in" if entry.result == "pass" else None, entry.action, entry.began))
        yield from periods(audit, events)


def report_periods(found: Sequence[Period], clause: str) -> Parts:
    for period in sorted(found, key=lambda period: period.start):
        yield Line("out_of_control", **asdict(period))
    if found:
        message = "Data from an out-of-control period count neither towards compliance nor as available."
        yield Finding("out_of_control", message, clause)
    if unexplained := sum(period.action is None for period in found):
        message = f"No corrective action is recorded for {unexplained} of the periods. Add it in the action column."
        yield Finding("no_corrective_action", message, clause)
    if any(period.end and period.end.time() == time() for period in found):
        message = "The file gives dates without times, so a period appears to end at midnight, before it truly did."
        yield Finding("dates_without_times", message, clause)


def never_out_of_control(found: Sequence[Period], clause: str) -> Parts:
    yield criterion("Out-of-control periods", clause, no_more_than(len(found), 0))
    yield from [Failure()] * bool(found)
    yield from report_periods(found, clause)


def back_in_control(found: Sequence[Period], clause: str) -> Parts:
    still_out = sum(period.end is None for period in found)
    yield criterion("Out-of-control periods that have not ended", clause, no_more_than(still_out, 0))
    yield from [Failure()] * bool(still_out)
    yield from report_periods(found, clause)


def complete_log(log: Sequence[Logged], through: date, without_result: Sequence[str], clause: str) -> Parts:
    if blank := [entry for entry in log if entry.result is None and entry.audit not in without_result]:
        yield broken("no_result", f"{at(blank)}: the audit has no result. Write pass or fail.", clause)
    if unsound := [entry for entry in log if entry.audit in DAILY and entry.result == "invalid"]:
        message = f"{at(unsound)}: the daily checks are invalid, so the out-of-control periods may be incomplete."
        yield broken("daily_checks_invalid", message, clause)
    if void := [entry for entry in log if entry.audit not in DAILY and entry.result == "invalid"]:
        yield Finding("audit_invalid", f"{at(void)}: an invalid audit does not count towards the schedule.", clause)
    if failing := [entry for entry in void if entry.failed]:
        message = f"{at(failing)}: though the audit is invalid, its measurements put the monitor out of control."
        yield Finding("invalid_audit_fails", message, clause)
    if not any(entry.made and entry.audit not in DAILY for entry in log):
        yield broken("no_audit", "The log has no valid audit, so it shows nothing of the monitor's accuracy.", clause)
    if late := [entry for entry in log if entry.time.date() > through]:
        yield broken("after_the_period", f"{at(late)}: later than {through}. Correct --through.", clause)


@dataclass(frozen=True, order=True)
class Quarter:
    """A calendar quarter, counted from the year 0 so that quarters can be added and subtracted."""

    number: int

    @classmethod
    def of(cls, day: date) -> "Quarter":
        return cls(day.year * 4 + (day.month - 1) // 3)

    def __add__(self, quarters: float) -> "Quarter":
        return Quarter(self.number + int(quarters))

    def __str__(self) -> str:
        return f"{self.number // 4} Q{self.number % 4 + 1}"

    def ended_by(self, day: date) -> bool:
        return Quarter.of(date.fromordinal(day.toordinal() + 1)) > self


def by_quarter(log: Sequence[Logged], through: date) -> Iterator[Quarter]:
    first = Quarter.of(log[0].time)
    return (first + n for n in range(Quarter.of(through).number - first.number + 1))


def daily_checks_made(
    log: Sequence[Logged],
    daily: Daily,
    kinds: Sequence[str],
    quarters: Sequence[Quarter],
    through: date,
    operating_days: float | None,
    clause: str,
) -> Parts:
    """A report covers the daily checks of each quarter in which the unit operated.

    A row with a result and no file vouches for its own quarter. Elsewhere the days with a check are counted.
    """
    for kind in kinds:
        days = {day for day in daily.days.get(kind, ()) if day <= through}
        stated = {Quarter.of(e.time) for e in log if e.audit == kind and e.made and not getattr(e, "file", None)}
        covered = stated | set(map(Quarter.of, days))
        if bare := [quarter for quarter in quarters if quarter not in covered]:
            message = f"There are no daily {kind} checks for {listed(bare)}. Add a {kind} row that names their file."
            yield broken("no_daily_checks", message, clause)
            continue
        counted = set(quarters) - stated
        first = min(days | {log[0].time.date()})
        every_day = map(date.fromordinal, range(first.toordinal(), through.toordinal() + 1))
        period = [day for day in every_day if Quarter.of(day) in counted]
        missing = [day for day in period if day not in days]
        if operating_days is not None and not stated:
            made = no_less_than(len(period) - len(missing), operating_days, "operating days")
            yield requirement(f"Days with a {kind} check", clause, made)
        elif len(missing) > len(period) / 2:
            message = (
                f"Only {len(period) - len(missing)} of {len(period)} days have a {kind} check. Add the others; or, if "
                "the unit did not operate on them, give --operating-days and a file for every quarter."
            )
            yield broken("daily_checks_missing", message, clause)
        elif missing:
            message = f"No {kind} check on {listed(missing)}. The verdict holds only if the unit did not operate then."
            yield Finding("days_without_check", message, clause)


def in_consecutive_quarters(times: Iterable[datetime]) -> bool:
    quarters = set(map(Quarter.of, times))
    return any(quarter + 1 in quarters for quarter in quarters)


def audit_names(audits: Iterable[str]) -> str:
    return ", ".join(AUDIT_NAMES.get(audit, audit) for audit in audits)


def months_apart(earlier: date, later: date, months: float) -> bool:
    """Whether `later` is this many calendar months after `earlier`, or more.

    >>> months_apart(date(2024, 12, 31), date(2025, 2, 28), 2), months_apart(date(2025, 3, 15), date(2025, 5, 14), 2)
    (True, False)
    """
    whole = (later.year - earlier.year) * 12 + later.month - earlier.month
    short = later.day < min(earlier.day, calendar.monthrange(later.year, later.month)[1])
    return whole - short >= months


def too_close(log: Sequence[Logged], counts: Callable[[Logged], bool], months: float) -> list[Logged]:
    """The quarterly audits that follow the last too soon. Any audit of a quarter may be the one that counts."""
    days: dict[Quarter, list[Logged]] = {}
    for entry in filter(counts, log):
        days.setdefault(Quarter.of(entry.time), []).append(entry)
    close: list[Logged] = []
    last: Logged | None = None
    for entries in days.values():
        apart = [entry for entry in entries if last is None or months_apart(last.time, entry.time, months)]
        close += [] if apart else entries[-1:]
        last = (apart or entries)[0]
    return close


def identified(clause: str, **stated: str | None) -> Parts:
    """A report to the agency says whose monitor it is about, and which."""
    if missing := [f"--{name.replace('_', '-')}" for name, text in stated.items() if not (text or "").strip()]:
        yield broken("not_identified", f"The report must identify the monitor: give {', '.join(missing)}.", clause)
