"""The hours that a report is made from: from a model and plant files, or from the plant database."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import date, datetime

import numpy as np
import pandas as pd

from certification import Finding
from pems.base import clock
from pems.base.errors import InputError
from pems.base.files import PathLike
from pems.compliance.periodic.summary import Reason, Reasons
from pems.compliance.qa.status import OutOfControl
from pems.modelfile import Model
from pems.monitoring import Monitor
from pems.monitoring.assurance import Certificates
from pems.monitoring.averages import Permit, limits_in_force
from pems.monitoring.averages.hourly import QUADRANT, coarse_rows
from pems.monitoring.batch import read_for_permit
from pems.plant_db.alarms import read_alarm
from pems.plant_db.database import Database
from pems.plant_db.entries import Comment
from pems.plant_db.hours import amendment_findings
from pems.plant_db.queries import Queries
from pems.plant_db.timeline import Period, ends_of, periods_of
from pems.plant_db.times import HOUR, SECOND
from pems.reading import DataLike
from pems.records.certificate import Certificate, parse_certificate
from pems.records.history import Entry
from pems.settings import Settings, Site
from pems.settings.limits import EmissionLimit

# These checks do not say that a sensor reads wrongly.
_NO_FAULT = ("envelope", "dropout", "process_change")
# The alarms that say why there are no samples. The service may have been stopped on purpose.
_OUTAGE_CAUSES = {
    "service_down": "other_known",
    **dict.fromkeys(("source_lost", "storage_failed", "sample_refused"), "monitor_malfunction"),
}


@dataclass(frozen=True)
class Source:
    """`hours` run to the period's end from as early as there are records, to fill the averaging windows.

    `reasons` has, by hour and status, what the monitor most often said of the rows with that status.
    """

    start: pd.Timestamp
    end: pd.Timestamp
    hours: pd.DataFrame
    permit: Permit
    reasons: Reasons
    site: Site
    models: tuple[str, ...]
    certificates: tuple[Certificate, ...]
    comments: tuple[Comment, ...]
    findings: tuple[Finding, ...]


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
    model: Model | PathLike,
    data: DataLike,
    certificates: Certificates,
    settings: Settings,
    period: tuple[datetime, datetime] | None,
) -> Source:
    monitor = Monitor(model, certificates, settings)
    read = read_for_permit(monitor, data)
    start, end = _bounds(period, read.frame.index[0], read.frame.index[-1])
    permit, monitored = Permit.stated(settings, monitor.model.outputs, read.units), monitor.run(read)
    hours = permit.hours(monitored.values, read.frame, read.interval, start=min(start, read.frame.index[0]), end=end)
    findings = [*monitored.findings, *(coarse_rows(read.interval) if read.interval else ())]
    model = monitor.model
    held = (model.sha256,), tuple(monitor.assurance.certificates)
    reasons = _reasons(monitored.values, monitored.sensors)
    return Source(start, end, hours, permit, reasons, model.manifest.site, *held, (), tuple(findings))


def from_database(path: PathLike, settings: Settings, period: tuple[datetime, datetime] | None) -> Source:
    database = Database(path)
    if not database.span:
        raise InputError(f"{path} has no samples yet.")
    first, last = (clock.on_clock(time, database.zone) for time in database.span)
    start, end = _bounds(period, first, last)
    permit, findings = database.permit(), []
    if settings.limits or not permit.limits:
        permit = replace(permit, limits=limits_in_force(settings, permit.outputs))
    permit = replace(permit, substitution=settings.substitution or permit.substitution)
    hours = database.hours(min(start, first), end, permit)
    reasons: Reasons = {}
    down = hours.index[(hours.index >= start) & ~hours["status"].isin(["ok", "unit_off", "no_data"])]
    for _, day in down.to_series().groupby(clock.days(down)):
        lost = day.iloc[0], day.iloc[-1] + clock.HOUR
        reasons |= _reasons(database.values(*lost), database.sensors(*lost))
    for correction in database.corrections(start, end):
        status = {"invalid": "invalidated"}.get(correction.kind, correction.kind)
        during = (down + clock.HOUR > correction.start) & (down < correction.end)
        reasons |= {(hour, status): Reason(correction.text) for hour in down[during]}
    if provisional := int(hours["provisional"][hours.index >= start].sum()):
        message = (
            f"{provisional:,} hours are provisional: their day's sensor evaluation is still to come. Report again "
            "after it."
        )
        findings.append(Finding("provisional_hours", message, "PS-16 9.2"))
    with database.reading() as queries:
        begin, stop = queries.clock.period(start, end)
        periods = periods_of(queries)
        in_force = [p for p, ends in zip(periods, ends_of(periods), strict=True) if p.start < stop and ends > begin]
        findings += [*amendment_findings(queries, begin, stop), *_other_limits(in_force, permit)]
        reasons |= _reasons_for_no_data(queries, hours.index[hours.index >= start])
        files = dict.fromkeys(stored["file"] for setup in in_force for stored in setup.body["certificates"])
        certificates = tuple(parse_certificate(queries.file(file), f"A certificate in {path}") for file in files)
    models, comments = tuple(dict.fromkeys(p.body["model_sha256"] for p in in_force)), tuple(database.comments())
    return Source(start, end, hours, permit, reasons, database.site, models, certificates, comments, tuple(findings))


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


def _reasons_for_no_data(queries: Queries, hours: pd.DatetimeIndex) -> Reasons:
    """What the alarms and the withdrawals of samples tell of these hours, should they lack data."""
    times, plant = hours.asi8, queries.clock
    first, stop = (int(times[0]), int(times[-1]) + HOUR) if len(times) else (0, 0)
    told = []
    query = "SELECT id, key, started, coalesce(ended, ?2) FROM alarms WHERE started < ?2 AND coalesce(ended, ?2) > ?1"
    for number, key, started, ended in queries.execute(query, (first, stop)).fetchall():
        if cause := _OUTAGE_CAUSES.get(key.partition(":")[0]):
            text = read_alarm(queries, number).message.replace(
                " until now", f" to {plant.show(ended - ended % SECOND)}"
            )
            told.append((started, ended, Reason(text.removesuffix("."), cause)))
    for _, ended, _, body in queries.records("samples_withdrawn", first + 1):
        told.append((body["start"], ended, Reason(f"withdrawn by {body['author']}: {body['text']}", "other_known")))
    return {
        (hour, "no_data"): reason
        for started, ended, reason in told
        for hour in hours[times.searchsorted(started - HOUR, side="right") : times.searchsorted(ended)]
    }


def _reasons(values: pd.DataFrame, sensors: pd.DataFrame) -> Reasons:
    named = sensors[sensors["status"].isin(["defective", "advisory"]) & ~sensors["check"].isin(_NO_FAULT)]
    faults: dict[date, list[tuple[str, str]]] = {}
    for day, sensor, check in zip(named["day"], named["sensor"], named["check"], strict=True):
        faults.setdefault(day, []).append((sensor, check))

    def explained(hour: pd.Timestamp, status: str, text: str) -> Reason:
        """An input that leaves its envelope on a day when its sensor is found faulty shows that fault."""
        for sensor, check in faults.get(hour.date(), ()) if status == "out_of_envelope" else ():
            if re.search(rf"(?:^|; ){re.escape(sensor)} \S+ is ", text):
                found = f"the sensor check found a fault in {sensor} that day ({check.replace('_', ' ')})"
                return Reason(f"{text}; {found}", "monitor_malfunction")
        return Reason(text)

    lost = values[~values["status"].isin(["ok", "unit_off"]).to_numpy()]
    rows = zip(clock.hours(lost.index), lost["status"].tolist(), lost["reason"].tolist(), strict=True)
    usual = {(hour, status): reason for (hour, status, reason), _ in reversed(Counter(rows).most_common())}
    return {key: explained(*key, text if isinstance(text, str) else "") for key, text in usual.items()}


def with_outages(hours: pd.DataFrame, outputs: Iterable[str], entries: Iterable[Entry]) -> pd.DataFrame:
    """An hour with no record that lies within a recorded outage is not operating time."""
    hours, off = hours.copy(), np.zeros(len(hours), dtype=bool)
    for outage in (entry for entry in entries if entry.kind == "outage"):
        start, end = (clock.on_clock(time, hours.index.tz) for time in (outage.start, outage.end))
        off |= (hours.index >= start) & (hours.index + clock.HOUR <= end)
    off &= (hours["unrecorded_minutes"] == hours["operating_minutes"]).to_numpy()
    hours.loc[off, ["operating_minutes", "unrecorded_minutes"]] = 0
    hours.loc[off, [f"{output}_status" for output in outputs]] = "unit_off"
    return hours


def without_periods(hours: pd.DataFrame, output: str, periods: Iterable[OutOfControl]) -> pd.DataFrame:
    """The service may have recorded hours as valid before it heard of a failed or overdue audit."""
    hours, lost = hours.copy(), np.zeros(len(hours), dtype=bool)
    for period in periods:
        begun = hours.index + (clock.HOUR - QUADRANT) >= clock.on_clock(period.start, hours.index.tz)
        lost |= begun & (period.end is None or hours.index < clock.on_clock(period.end, hours.index.tz))
    lost &= (hours[f"{output}_status"] == "ok").to_numpy()
    hours.loc[lost, f"{output}_status"], hours.loc[lost, output] = "uncertified", np.nan
    return hours
