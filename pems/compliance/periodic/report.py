"""`periodic_report`: a period's excess emissions, monitor downtime and QA."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta

import pandas as pd

from certification import Finding
from pems.base import clock
from pems.base.errors import InputError, Problems
from pems.base.files import PathLike
from pems.base.results import Shown
from pems.compliance.periodic import sources
from pems.compliance.periodic.comments import read_comments
from pems.compliance.periodic.daily_record import DailyRecord, daily_record
from pems.compliance.periodic.period import PeriodLike, parse_period
from pems.compliance.periodic.summary import LimitSummary, summarise_limit
from pems.compliance.qa.status import Status
from pems.monitoring.assurance import Certificates
from pems.monitoring.averages import Averages, summarise
from pems.monitoring.in_turn import Models
from pems.plant_db.causes import with_causes
from pems.plant_db.database import Database
from pems.plant_db.entries import Comment
from pems.plant_db.logbook.daily_checks import DailyCheck, daily_checks
from pems.reading import DataLike
from pems.records.certificate import Certificate
from pems.records.history import load_history
from pems.settings import Settings, Site

# 60.7(c): postmarked by the 30th day after the period's end.
_DAYS_TO_SEND = 30


@dataclass(frozen=True)
class PeriodicReport(Shown):
    """The period is [start, end). `qa` is the standing at its end, and None without a QA history.

    `record_begins` is the first hour that is judged, if that is not the period's first. `daily` has the record of
    60.49b(g) for each limit of Subpart Db. `daily_checks` are those that the database recorded.
    """

    site: Site
    start: datetime
    end: datetime
    limits: dict[str, LimitSummary]
    averages: Averages
    models: tuple[str, ...]
    certificates: tuple[Certificate, ...]
    qa: Status | None
    findings: tuple[Finding, ...]
    record_begins: datetime | None = None
    daily: dict[str, DailyRecord] = field(default_factory=dict)
    daily_checks: tuple[DailyCheck, ...] | None = None

    @property
    def last_day(self) -> date:
        return self.end.date() - timedelta(days=1)

    @property
    def send_by(self) -> date:
        return self.last_day + timedelta(days=_DAYS_TO_SEND)


def periodic_report(
    settings: Settings | None = None,
    period: PeriodLike | None = None,
    *,
    model: Models | None = None,
    data: DataLike | None = None,
    certificates: Certificates = None,
    db: PathLike | None = None,
    comments: PathLike | pd.DataFrame | None = None,
) -> PeriodicReport:
    """The report of 40 CFR 60.7, from a model and plant data or from the plant database.

    Args:
        settings: The unit's settings. With a database, their limits take the place of those that the service ran with.
        period: Like "2025H1", "2025Q2" or "2025-04", or a first and a last day. By default, every day with records.
        model: The model or its file, or a list of those that served in turn. It needs `data`.
        data: Plant data, from as far before the period as the limits' windows reach.
        certificates: The models' certificates, unless the QA history has them.
        db: The plant database, in place of the three above.
        comments: Operators' comments, with the columns start, end, cause and text.

    Returns:
        Each limit's excess emissions and downtime by cause, which `write_report` turns into the report.
    """
    settings, problems, bounds = settings or Settings(), Problems(), None
    with problems.gathering():
        bounds = parse_period(period) if period else None
    if (model is None) != (data is None) or (db is None) == (data is None):
        problems.add("Give either --model and --data, or the plant database with --db.")
    if db is not None and certificates:
        problems.add("The database has its own certificates. Leave out --certificate.")
    with problems.gathering():
        history = load_history(settings.qa.history) if settings.qa.history else None
    problems.raise_any()
    if model is not None and data is not None:
        source = sources.from_files(model, data, certificates, settings, bounds, history)
    else:
        source = sources.from_database(db or "", settings, bounds, history)
    limits, outputs = source.permit.limits, source.permit.outputs
    if not limits:
        example = next(iter(outputs))
        raise InputError(f"No emission limit is stated. Give --standard {example}=N, or [limits] in unit.toml.")
    filed, on_reading = read_comments(comments, settings, outputs) if comments is not None else ([], ())
    written = [*source.comments, *filed]

    qa = sources.standing_at_end(source, history, settings) if history else None
    averages = summarise(source.hours, source.permit, source.start)
    averages = replace(averages, hours=with_causes(averages.hours, source.whys, written))
    summaries = {
        name: summarise_limit(name, averages, outputs[limit.output or name].units, written)
        for name, limit in limits.items()
    }
    findings = [*source.findings, *on_reading, *(f for f in averages.findings if f.code != "limit_exceeded")]
    findings += {f.message: f for name in summaries for f in _findings(name, summaries[name], averages)}.values()
    findings += _period_findings(source, written, summaries, qa is not None)
    daily = {
        name: daily_record(name, summary, averages, outputs, source.evaluations)
        for name, summary in summaries.items()
        if summary.limit.subpart == "Db"
    }
    if daily and not source.permit.fuel_use:
        message = "Subpart Db asks for each day's fuel and the annual capacity factors. State them under [fuel_use]."
        findings.append(Finding("no_fuel_use", message, "60.49b(d)(1)"))
    site = settings.site.over(source.site)
    period_ends = clock.plain(source.start), clock.plain(source.end)
    begins = clock.plain(source.begins) if source.begins > source.start else None
    held = source.models, source.certificates
    checks = tuple(daily_checks(Database(db), *period_ends)) if db else None
    return PeriodicReport(site, *period_ends, summaries, averages, *held, qa, tuple(findings), begins, daily, checks)


def _findings(name: str, summary: LimitSummary, averages: Averages) -> Iterator[Finding]:
    # Downtime is the output's, however many limits it has.
    for whose, what, tally in (
        (name, "excess emissions", summary.excess),
        (summary.output, "downtime", summary.downtime),
    ):
        if unknown := tally.by_cause["unknown"]:
            message = f"{whose}: {unknown:,.2f} h of {what} have no known cause. An operator's comment can give one."
            yield Finding("cause_unknown", message, "60.7(c)")
    hours = averages.hours
    invalid = ~hours[f"{summary.output}_status"].isin(["ok", "unit_off"])
    standard = hours[f"{name}_limit"].fillna(summary.limit.value) if summary.limit.cases else summary.limit.value
    shown = hours[f"{summary.output}_indicative"] * (hours[f"{name}_factor"] if summary.limit.converts else 1)
    high = int((invalid & (shown > standard)).sum())
    if high and not summary.limit.total:
        message = f"{name}: in {high:,} invalid hours the PEMS showed more than the limit. " + (
            "Those values are in no average."
            if summary.limit.parameters
            else "They count as downtime, not as excess emissions."
        )
        yield Finding("high_while_invalid", message, "60.13(h)(2)")


def _period_findings(
    source: sources.Source, comments: list[Comment], summaries: dict[str, LimitSummary], has_history: bool
) -> Iterator[Finding]:
    if source.hours.empty or source.hours.index[-1] + clock.HOUR < source.end:
        yield Finding("period_not_over", "The period is not over, so this report is incomplete.", "60.7(c)")
    if not has_history:
        message = "No QA history was given, so audits and out-of-control periods are not reported."
        yield Finding("no_qa_history", message, "PS-16 9")
    tallies = [tally for summary in summaries.values() for tally in (summary.excess, summary.downtime)]
    shown = "\n".join(text for tally in tallies for episode in tally.episodes for text in episode.comments)
    for comment in comments:
        start, end = (clock.on_clock(time, source.start.tz) for time in (comment.start, comment.end))
        if comment.cause and comment.text not in shown and start < source.end and end > source.start:
            message = (
                f"The comment from {clock.show(start)} with the cause {comment.cause} explains no period of its kind: "
                f"{comment.text}"
            )
            yield Finding("comment_unused", message, severity="note")
