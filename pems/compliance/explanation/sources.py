"""`explain`: gathering what is known of an hour, from the plant database or from a model and plant files."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from certification import Finding
from pems.base.errors import InputError
from pems.base.files import PathLike
from pems.compliance.explanation.hour import Explanation, Known, explained
from pems.compliance.periodic.sources import without_periods
from pems.compliance.qa.status import out_of_control
from pems.modelfile import Model
from pems.monitoring import Monitor
from pems.monitoring.assurance import Certificates
from pems.monitoring.averages import Correction, Permit, summarise
from pems.monitoring.batch import read_for_permit
from pems.plant_db import hour_table, hours
from pems.plant_db.alarms import read_alarm
from pems.plant_db.causes import monitors_whys, usual_reasons, with_causes
from pems.plant_db.database import Database
from pems.plant_db.logbook.log import LogEntry, of_digest, read_log
from pems.plant_db.logbook.qa_digest import digest_of, outages_of
from pems.plant_db.process_data import model_table
from pems.plant_db.queries import Queries
from pems.plant_db.timeline import periods_of
from pems.plant_db.times import HOUR, MICROSECOND, NEVER, PlantClock
from pems.reading import DataLike
from pems.records.certificate import parse_certificate
from pems.records.history import load_history
from pems.records.timeline import Timeline
from pems.settings import Settings, Site

_SENSOR_COLUMNS = ("sensor", "status", "check", "voids_day", "void_from", "void_to", "detail")


def explain(
    time: datetime | str,
    settings: Settings | None = None,
    *,
    db: PathLike | None = None,
    model: Model | PathLike | None = None,
    data: DataLike | None = None,
    certificates: Certificates = None,
) -> Explanation:
    """Why one hour has its value, and why it was valid or not.

    Args:
        time: Any time in the hour, on the plant clock unless it has an offset.
        settings: The unit's settings, which may name the QA history.
        db: The plant database, which has all that is needed.
        model: Or else the model, or its file.
        data: Plant data for the model. The sensor checks look back, so begin them ten days before the hour.
        certificates: The model's certificates, unless the QA history has them.

    Returns:
        Each output's value, raw value, bias factor, status and contributions, with the inputs, the certificate, the
        day's sensor evaluation, the audits on either side, and every entry about the hour.
    """
    settings = settings or Settings()
    if db is not None and model is None and data is None and not certificates:
        database = Database(db)
        history = load_history(settings.qa.history) if settings.qa.history else None
        timeline = Timeline(history, settings, seen=database.operation(), zone=database.zone) if history else None
        with database.reading() as queries:
            if history:
                queries.qa = queries.qa._replace(body=digest_of(history, queries.clock))
            return explain_recorded(queries, time, database.remembered, timeline)
    if db is not None or model is None or data is None:
        raise InputError("Give either the plant database with --db alone, or --model and --data.")
    return explained(_from_files(time, Monitor(model, certificates, settings), data))


def explain_recorded(
    queries: Queries, time: datetime | str, remembered: hours.Remembered, newer: Timeline | None = None
) -> Explanation:
    """`newer` is of a QA history that the service may not have seen yet."""
    plant = queries.clock
    first = plant.hour_start(plant.stated(time))
    _check_within(plant, first, *hour_table.judged(queries, stop=NEVER - 1))
    stop, day, findings = first + HOUR, plant.day(first), []
    samples = queries.samples(first, stop)
    setups = {setup.seq: setup.body for setup in queries.setups}
    in_force = [period.body for period in periods_of(queries) if period.start <= first][-1]
    setup = setups[samples[-1].setup] if samples else in_force
    model = Model(queries.file(setup["model_sha256"]), "The model stored in the database")
    if len({setups[sample.setup]["model_sha256"] for sample in samples}) > 1:
        findings.append(Finding("model_changed", "The model was changed in this hour. The later one is explained."))
    settings = Settings.model_validate(setup["settings"])
    query = "SELECT id FROM alarms WHERE (ended IS NULL OR ended > ?) AND started < ? ORDER BY started"
    whole_day = plant.day_start(day), plant.day_start(day + 1)
    # A spot check bears on the hour from any time of its day, and the last of each sensor before that still stands.
    checks = {r.body["sensor"]: r.seq for r in sorted(queries.in_force("spot_check", stop=day), key=lambda r: r.at)}
    standing = (
        [e for e in read_log(queries, stop=whole_day[0]) if e.id in checks.values() and e.verdict == "fail"]
        if checks
        else []
    )
    of_day = [entry for entry in read_log(queries, *whole_day) if entry.kind == "spot_check"]
    averages = hour_table.read_table(queries, first, max(stop, whole_day[1]), remembered)
    for name in model.outputs if newer else ():
        table = without_periods(averages.hours, name, out_of_control(newer.periods(name)) if newer else ())
        averages = replace(averages, hours=hour_table.explained(queries, table, remembered))
    known = Known(
        Site(**setup["site"]),
        averages,
        hours.values_table(samples, plant, model.outputs).assign(
            set_aside=np.array([bool(s.correction) for s in samples], dtype=bool)
        ),
        model_table(queries, first - model.memory // MICROSECOND, stop, model),
        model,
        [parse_certificate(queries.file(c["file"]), "A certificate in the database") for c in setup["certificates"]],
        settings,
        _verdicts((queries.of("evaluation", day) or {}).get("sensors", ())),
        list(dict.fromkeys([*standing, *read_log(queries, first, stop), *of_day])),
        _tests(plant, queries.qa.body),
        [read_alarm(queries, number) for (number,) in queries.execute(query, (first, stop)).fetchall()],
        findings,
    )
    return explained(known)


def _from_files(time: datetime | str, monitor: Monitor, data: DataLike) -> Known:
    settings, model, read = monitor.settings, monitor.model, read_for_permit(monitor, data)
    plant, times = PlantClock(read.frame.index.tz), read.frame.index.as_unit("us").asi8
    first = plant.hour_start(plant.stated(time))
    _check_within(plant, first, plant.hour_start(int(times[0])), plant.hour_start(int(times[-1])) + HOUR)
    digest = digest_of(load_history(settings.qa.history), plant) if settings.qa.history else []
    outages = [Correction("unit_off", plant.time(begin), plant.time(end)) for begin, end in outages_of(digest)]
    permit, monitored = Permit.stated(settings, model.outputs, read.units, monitor.envelope), monitor.run(read)
    averages = summarise(permit.hours(monitored.values, read.frame, read.interval, outages), permit, plant.time(first))
    values = monitored.values[(times >= first) & (times < first + HOUR)]
    sensors = monitored.sensors[monitored.sensors["day"] == plant.time(first).date()].to_dict("records")
    whys = monitors_whys(usual_reasons(values), sensors, list(read.frame), plant.zone)
    return Known(
        settings.site.over(model.manifest.site),
        replace(averages, hours=with_causes(averages.hours.iloc[:1], whys, ())),
        values.assign(set_aside=False).pipe(_distinct),
        _distinct(read.frame[(times >= first - model.memory // MICROSECOND) & (times < first + HOUR)]),
        model,
        monitor.assurance.certificates,
        settings,
        _verdicts(sensors),
        [of_digest(plant, entry) for entry in digest if entry["start"] < first + HOUR and entry["end"] >= first],
        _tests(plant, digest),
        findings=read.findings,
    )


def _distinct(table: pd.DataFrame) -> pd.DataFrame:
    return table[~table.index.duplicated()]


def _check_within(plant: PlantClock, hour: int, first: int, stop: int) -> None:
    if first >= stop:
        raise InputError("No whole hour is recorded yet. Try again once one is over.")
    if not first <= hour < stop:
        raise InputError(
            f"The hour from {plant.show(hour)} {'lies before the record' if hour < first else 'is not judged'}. "
            f"Give a time from {plant.show(first)} up to {plant.show(stop)}."
        )


def _verdicts(rows: Iterable[Mapping[str, Any]]) -> list[dict[str, Any]]:
    return [{name: None if pd.isna(row.get(name)) else row[name] for name in _SENSOR_COLUMNS} for row in rows]


def _tests(plant: PlantClock, digest: Sequence[dict[str, Any]]) -> list[tuple[str | None, LogEntry]]:
    return [
        (entry["target"], of_digest(plant, entry)) for entry in digest if entry["verdict"] and not entry["withdrawn"]
    ]
