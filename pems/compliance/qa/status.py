"""`status`: whether data are quality-assured on a day, and what is due by when."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta, tzinfo
from typing import TYPE_CHECKING

from certification import Finding
from certification.ps16.claims import is_drawn_out
from certification.ps16.sound_runs import counts_as_failed
from certification.qa import Calendar, Due, Operation, Period, Quarter
from certification.qa.events import NAMES
from pems.base import clock
from pems.base.errors import InputError
from pems.base.files import PathLike
from pems.base.results import Shown
from pems.compliance.qa.entries import history_path
from pems.compliance.qa.operating_hours import observe, observe_database, plant_zone
from pems.reading import DataLike
from pems.records.certificate import Certificate, Certificates, load_certificates
from pems.records.history import Entry, History, load_history
from pems.records.idle_hours import Seen
from pems.records.qa_calendar import dates_of
from pems.records.review import REFUSED_TODAY, refusals
from pems.records.timeline import Timeline
from pems.settings import Settings, Site
from pems.settings.values import parse_time
from pems.trend.outlook import Trend
from pems.trend.watch import watch

if TYPE_CHECKING:
    from pems.modelfile import Model


@dataclass(frozen=True)
class OutOfControl:
    """A period after the first certification in which data were not quality-assured. `end` is None while it lasts.

    `failed` says that a failed test began it, and not one that is overdue.
    """

    start: datetime
    end: datetime | None
    reason: str
    failed: bool = False


@dataclass(frozen=True)
class QuarterRecord:
    """`operating_hours` counts every hour so far in which the unit is not known to have been off."""

    quarter: str
    operating_hours: int
    needs_audit: bool
    tests: tuple[str, ...]


@dataclass(frozen=True)
class TargetStatus:
    quality_assured: bool
    reason: str | None
    model_sha256: str | None
    bias_factor: float | None
    audits: str
    due: tuple[Due, ...]
    out_of_control: tuple[OutOfControl, ...]
    quarters: tuple[QuarterRecord, ...]
    trend: Trend | None = None


@dataclass(frozen=True)
class Status(Shown):
    """`targets` is by name; a history whose tests name none has the one target "PEMS"."""

    at: datetime
    site: Site
    targets: dict[str, TargetStatus]
    history: History
    findings: tuple[Finding, ...]
    _timeline: Timeline = field(repr=False, compare=False)

    @property
    def timeline(self) -> Timeline:
        """Which model was certified for which output, up to `at`."""
        return self._timeline

    @property
    def quality_assured(self) -> bool:
        return all(target.quality_assured for target in self.targets.values())

    @property
    def refused_today(self) -> tuple[Finding, ...]:
        """Each pass in the history that today's checks would refuse, with the reason. It still counts."""
        return tuple(finding for finding in self.findings if finding.code == REFUSED_TODAY)


def status(
    settings: Settings,
    *,
    on: date | datetime | str | None = None,
    data: DataLike | None = None,
    model: "Model | PathLike | None" = None,
    db: PathLike | None = None,
    certificates: Certificates = None,
) -> Status:
    """Whether each target's data are quality-assured, what is due by when, and every out-of-control period.

    Args:
        settings: The unit's settings, which name the QA history.
        on: The time to answer for, or a day, meaning its end. By default it is now.
        data: Plant data that show when the unit was off. Every other hour counts as operating.
        model: The model whose operating condition and column names apply to `data`.
        db: A plant database, for the same purpose as `data`. By default it is the one that the settings name.
        certificates: Any that the history lacks. With no history, they and the database's are all that is known.

    Returns:
        The standing of each target, with findings such as stored passes that today's checks would refuse.
    """
    seen, zone, service, models = Seen(), plant_zone(settings), settings.service, []
    given = load_certificates(certificates) + load_certificates(path for path in service.certificates if path.exists())
    if model is not None:
        from pems.modelfile import load_model

        models.append(model := load_model(model))
    if data is not None:
        seen, zone = observe(data, model, settings)
    if db := db or (service.db if service.db and service.db.exists() else None):
        recorded, zone, served = observe_database(db)
        seen, given = seen | recorded, given + served
    history = load_history(history_path(settings)) if settings.qa.history or not given else None
    found = status_at(history, moment(on, zone), seen, zone, settings, given, models)
    serving = {target.model_sha256 for target in found.targets.values()} - {None}
    if models and serving and models[0].sha256 not in serving:
        message = f"This status is not that of the model given, {models[0].sha256[:12]}, which is not in service."
        found = replace(found, findings=(Finding("model_not_in_service", message, "PS-16 8.1"), *found.findings))
    return found


def moment(on: date | datetime | str | None, zone: tzinfo | None) -> datetime:
    if on is None:
        return datetime.now(zone).replace(microsecond=0)
    try:
        time = parse_time(on)
    except ValueError as error:
        raise InputError(f"--on: {error}.") from None
    return time + timedelta(days=1, seconds=-1) if len(str(on).strip()) <= 10 else time


def status_at(
    history: History | None,
    time: datetime,
    seen: Seen,
    zone: tzinfo | None,
    settings: Settings,
    certificates: Iterable[Certificate] = (),
    models: Iterable["Model"] = (),
) -> Status:
    time = clock.plain(clock.on_clock(time, zone))
    timeline = Timeline(history, settings, certificates, seen=seen, zone=zone, until=time, models=models)
    history, operation = timeline.history, timeline.operation
    entries, targets, findings = (
        history.standing,
        {},
        [*timeline.waiting(), *timeline.left_out(), *timeline.unchecked_audits(time)],
    )
    for name in timeline.outputs:
        calendar = timeline.calendars[name]
        trend, warnings = watch(timeline, name, time)
        targets[name] = replace(_target_status(calendar, timeline.tests(name), operation, time), trend=trend)
        prefix = f"{name}: " if len(timeline.outputs) > 1 else ""
        findings += [replace(finding, message=prefix + finding.message) for finding in (*calendar.findings, *warnings)]
    so_far = [entry for entry in history.entries if clock.on_clock(entry.end, zone) <= time]
    findings += [*refusals([entry for entry in so_far if entry.number not in history.withdrawn])]
    findings += [*_withdrawn_failures(so_far, history), *_tests_in_outages(entries, zone)]
    if not operation.idle_hours:
        message = (
            "Nothing shows the unit off, so every hour counts as operating and each date is the earliest possible. "
            "Give --data or --db, or record outages with `pems record outage`."
        )
        findings.append(Finding("operation_assumed", message, "PS-16 3.8", "note"))
    sites = [entry.certificate.site for entry in entries if entry.certificate]
    return Status(time, settings.site.over(sites[-1] if sites else None), targets, history, tuple(findings), timeline)


def _withdrawn_failures(entries: Sequence[Entry], history: History) -> Iterator[Finding]:
    """Withdrawing a failure takes its out-of-control period off the list, which must never pass unseen."""
    withdrawn = history.withdrawn
    for entry in entries:
        if entry.number in withdrawn and entry.test and counts_as_failed(entry.test):
            message = (
                f"Entry {entry.number}, the {NAMES[entry.kind]} of {entry.end.date()}, failed and was withdrawn, so "
                f'no out-of-control period follows from it. The reason given: "{withdrawn[entry.number].note}".'
            )
            yield Finding("failure_withdrawn", message, "PS-16 8.5")


def _tests_in_outages(entries: Sequence[Entry], zone: tzinfo | None) -> Iterator[Finding]:
    """A recorded outage can excuse an audit, and a test within it shows that the unit ran."""
    for outage in (entry for entry in entries if entry.kind == "outage"):
        start, end = (clock.on_clock(time, zone) for time in (outage.start, outage.end))
        for entry in entries:
            runs = [run for run in entry.test.runs if run.used] if entry.test else []
            if any(start <= clock.on_clock(run.start, zone) and clock.on_clock(run.end, zone) <= end for run in runs):
                message = (
                    f"Entry {entry.number}, the {NAMES[entry.kind]} of {entry.end.date()}, has runs within the outage "
                    f"of entry {outage.number}. One of the two is wrong: withdraw it."
                )
                yield Finding("test_during_outage", message, "PS-16 3.8")


def out_of_control(periods: Sequence[Period]) -> tuple[OutOfControl, ...]:
    ends = [*(period.start for period in periods[1:]), None]
    return tuple(
        OutOfControl(period.start, end, period.reason, period.failed)
        for period, end in zip(periods, ends, strict=True)
        if period.certification and period.start and period.reason
    )


def _target_status(calendar: Calendar, tests: Sequence[Entry], operation: Operation, time: datetime) -> TargetStatus:
    now = calendar.periods[-1]
    return TargetStatus(
        quality_assured=now.reason is None,
        reason=now.reason,
        model_sha256=now.model,
        bias_factor=now.certification.bias_factor if now.certification else None,
        audits=calendar.audits,
        due=calendar.due,
        out_of_control=out_of_control(calendar.periods),
        quarters=tuple(_quarters(tests, operation, time)),
    )


def _quarters(tests: Sequence[Entry], operation: Operation, time: datetime) -> Iterator[QuarterRecord]:
    dated = []
    for entry in tests:
        start, end = (clock.on_clock(each, operation.zone) for each in dates_of(entry))
        if entry.test and end <= time:
            day = start if is_drawn_out(entry.test.test, entry.test.runs) else end - timedelta(microseconds=1)
            hides = entry.test.verdict == "invalid" and counts_as_failed(entry.test)
            dated.append((day, f"{NAMES[entry.kind]}: {entry.test.verdict}{', counts as failed' if hides else ''}"))
    dated.sort()
    for number in range(Quarter.of(dated[0][0].date()).number, Quarter.of(time.date()).number + 1) if dated else ():
        quarter = Quarter(number)
        hours = sum(operation.hours_on(day) for day in quarter.days() if day <= time.date())
        held = tuple(text for day, text in dated if Quarter.of(day.date()) == quarter)
        yield QuarterRecord(str(quarter), hours, operation.counts(quarter), held)
