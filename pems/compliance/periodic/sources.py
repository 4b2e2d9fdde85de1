"""The hours that a report is made from: from a model and plant files, or from the plant database."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd

from certification import Finding
from pems.base import clock
from pems.base.errors import InputError
from pems.base.files import PathLike
from pems.compliance.qa.status import OutOfControl, Status, out_of_control, status_at
from pems.modelfile import Model
from pems.monitoring.assurance import Certificates
from pems.monitoring.averages import Correction, Permit
from pems.monitoring.averages.hourly import QUADRANT, coarse_rows
from pems.monitoring.in_turn import Models, run_in_turn
from pems.plant_db import hour_table
from pems.plant_db.causes import Whys, monitors_whys, usual_reasons
from pems.plant_db.database import Database
from pems.plant_db.entries import Comment
from pems.plant_db.hours import amendment_findings, read_hours, with_terms
from pems.plant_db.logbook.qa_digest import digest_of
from pems.plant_db.timeline import Period, ends_of, periods_of
from pems.plant_db.times import date_of
from pems.reading import DataLike
from pems.records.certificate import Certificate, parse_certificate
from pems.records.history import History
from pems.records.idle_hours import Seen
from pems.settings import Settings, Site
from pems.settings.limits import EmissionLimit


@dataclass(frozen=True)
class Source:
    """`hours` run to the period's end from as early as there are records, to fill the averaging windows.

    The period is judged from `begins`, which is later than `start` if the record begins within it.
    """

    start: pd.Timestamp
    end: pd.Timestamp
    begins: pd.Timestamp
    hours: pd.DataFrame
    permit: Permit
    whys: Whys
    site: Site
    models: tuple[str, ...]
    certificates: tuple[Certificate, ...]
    comments: tuple[Comment, ...]
    findings: tuple[Finding, ...]
    evaluations: tuple[Mapping[str, Any], ...] = ()


def _bounds(
    period: tuple[datetime, datetime] | None, first: pd.Timestamp, last: pd.Timestamp
) -> tuple[pd.Timestamp, pd.Timestamp]:
    """With no period stated, the whole days that have records."""
    days = clock.days(pd.DatetimeIndex([first, last]))
    start, end = (clock.on_clock(time, first.tz) for time in period or (days[0], days[1] + pd.Timedelta(days=1)))
    if last < start or first >= end:
        raise InputError(
            f"The records run from {clock.show(first)} to {clock.show(last)}, and none is in the period from "
            f"{start:%Y-%m-%d} up to {end:%Y-%m-%d}. Correct the period, or give its data."
        )
    return start, end


def from_files(
    models: Models,
    data: DataLike,
    certificates: Certificates,
    settings: Settings,
    period: tuple[datetime, datetime] | None,
    history: History | None,
) -> Source:
    monitored = run_in_turn(models, data, certificates, settings)
    read, timeline = monitored.data, monitored.timeline
    start, end = _bounds(period, read.frame.index[0], read.frame.index[-1])
    permit = Permit.stated(settings, monitored.outputs, read.units, monitored.models[-1].envelope)
    first, last = clock.hours(read.frame.index[[0, -1]])
    # Rows that are left out of the files must not raise the availability of a PEMS that was already in service.
    begins = start if any(timeline.at(name, start).certification for name in monitored.outputs) else max(start, first)
    now = clock.hours(pd.DatetimeIndex([pd.Timestamp.now(start.tz)]))[0]
    judged = {"start": min(begins, first), "end": min(end, now if last <= now else last + clock.HOUR)}
    outages = [
        Correction("unit_off", e.start, e.end) for e in (history.standing if history else ()) if e.kind == "outage"
    ]
    hours = permit.hours(monitored.values, read.frame, read.interval, outages, **judged)
    findings = [*monitored.findings, *(coarse_rows(read.interval) if read.interval else ())]
    model, held = monitored.models[-1], (tuple(each.sha256 for each in monitored.models), monitored.certificates)
    findings += [hour_table.record_begins(read.frame.index[0])] if begins > start else []
    evaluations = monitored.sensors.to_dict("records")
    whys = monitors_whys(usual_reasons(monitored.values), evaluations, list(read.frame), start.tz)
    return Source(
        start, end, begins, hours, permit, whys, model.manifest.site, *held, (), tuple(findings), tuple(evaluations)
    )


def from_database(
    path: PathLike, settings: Settings, period: tuple[datetime, datetime] | None, history: History | None
) -> Source:
    database = Database(path)
    if not database.span:
        raise InputError(f"{path} has no samples yet.")
    first, last = (clock.on_clock(time, database.zone) for time in database.span)
    start, end = _bounds(period, first, last)
    permit, envelope = database.permit(), None
    findings: list[Finding] = []
    with database.reading() as queries:
        if any(limit.parameters for limit in settings.limits.values()):
            envelope = Model(queries.file(queries.setups[-1].body["model_sha256"]), f"The model in {path}").envelope
        permit = permit.under(settings, envelope)
        if history:  # which may be newer than the one that the service last saw
            queries.qa = queries.qa._replace(body=digest_of(history, queries.clock))
        begin, stop = queries.clock.period(start, end)
        hours = read_hours(queries, *hour_table.judged(queries, stop=stop), database.remembered)
        hours, begins = with_terms(queries, hours, permit, database.remembered), max(start, hours.index.min())
        whys = hour_table.recorded_whys(queries, hours[hours.index >= start], database.remembered)
        findings += hour_table.record_findings(queries, begin)
        if provisional := int(hours["provisional"][hours.index >= start].sum()):
            message = (
                f"{provisional:,} hours are provisional: their day's sensor evaluation is still to come. Report again "
                "after it."
            )
            findings.append(Finding("provisional_hours", message, "PS-16 9.2"))
        days = queries.records("evaluation", queries.clock.day(begin), queries.clock.day(stop - 1) + 1)
        evaluations = tuple(row | {"day": date_of(day.at)} for day in days for row in day.body["sensors"])
        periods = periods_of(queries)
        in_force = [p for p, ends in zip(periods, ends_of(periods), strict=True) if p.start < stop and ends > begin]
        findings += [*amendment_findings(queries, begin, stop), *_other_limits(in_force, permit)]
        files = dict.fromkeys(stored["file"] for setup in in_force for stored in setup.body["certificates"])
        certificates = tuple(parse_certificate(queries.file(file), f"A certificate in {path}") for file in files)
    models, comments = tuple(dict.fromkeys(p.body["model_sha256"] for p in in_force)), tuple(database.comments())
    source = Source(
        start,
        end,
        begins,
        hours,
        permit,
        whys,
        database.site,
        models,
        certificates,
        comments,
        tuple(findings),
        evaluations,
    )
    if history:
        timeline = standing_at_end(source, history, settings).timeline
        for name in permit.outputs:
            hours = without_periods(hours, name, out_of_control(timeline.periods(name)))
    return replace(source, hours=hours)


def standing_at_end(source: Source, history: History, settings: Settings) -> Status:
    last = source.end - timedelta(seconds=1)
    return status_at(history, last, Seen.in_hours(source.hours), source.start.tz, settings, source.certificates)


def _other_limits(in_force: Iterable[Period], permit: Permit) -> Iterator[Finding]:
    """One set of limits judges the whole period, so a limit that has been raised or dropped would hide its excesses."""

    def terms(limit: EmissionLimit) -> dict[str, object]:
        return limit.model_dump(exclude={"output_units", "heat_input_units"})

    stated = ((name, EmissionLimit(**limit)) for setup in in_force for name, limit in setup.body["limits"].items())
    for name, then in dict.fromkeys(stated):
        if terms(then) not in map(terms, permit.limits.values()):
            message = (
                f"In this period the service ran with the limit {name} at {then.value:g} ({then.measure}), which is "
                "not among those of this report. If it was then in force, report those days with it."
            )
            yield Finding("limit_changed", message, "60.7(c)")


def without_periods(hours: pd.DataFrame, output: str, periods: Iterable[OutOfControl]) -> pd.DataFrame:
    """The service may have recorded hours as valid before it heard of a failed or overdue audit."""
    hours, lost = hours.copy(), np.zeros(len(hours), dtype=bool)
    for period in periods:
        begun = hours.index + (clock.HOUR - QUADRANT) >= clock.on_clock(period.start, hours.index.tz)
        lost |= begun & (period.end is None or hours.index < clock.on_clock(period.end, hours.index.tz))
    lost &= (hours[f"{output}_status"] == "ok").to_numpy()
    hours.loc[lost, f"{output}_status"], hours.loc[lost, output] = "uncertified", np.nan
    hours.loc[lost & hours["valid"], ["status", "valid"]] = "uncertified", False
    return hours
