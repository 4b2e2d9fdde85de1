"""The present, as the operator's page shows it. It reads a fixed span of days, however many years are recorded."""

from collections.abc import Iterator, Mapping
from datetime import timedelta
from typing import Any

import pandas as pd

from envelopes.definition import condition_key
from pems.base import clock
from pems.base.json_values import to_plain
from pems.monitoring.averages import Averages, availability
from pems.plant_db import alarms
from pems.plant_db.entries import DOWNTIME_CAUSES, EXCESS_CAUSES, Sample
from pems.plant_db.queries import Queries
from pems.plant_db.times import DAY, SECOND
from pems.records.qa_calendar import DUE_NAMES
from pems.runtime.feeds.poller import Poller
from pems.runtime.outlook import end_of_hours, last_record, latest_sample
from pems.runtime.service import Service
from pems.runtime.upkeep import Upkeep
from pems.runtime.web import answers, trends
from pems.settings.limits import EmissionLimit

_FAST = timedelta(seconds=5)
_SENSOR_DAYS, _OPEN_ALARMS, _RECENT_ALARMS = 14, 50, 6


def overview(service: Service, poller: Poller, upkeep: Upkeep, days: int, columns: bool = False) -> dict[str, Any]:
    """With `columns` the trend is by column, as the page's charts take it. Otherwise it is a list of points."""
    outlook, model, notices = upkeep.outlook, service.monitor.model, service.notices
    with service.database.reading() as queries:
        latest = latest_sample(queries)
        kept = outlook.kept("alarms", last_record(queries), lambda: _alarms(queries))
        unrecorded = to_plain(answers.unrecorded_group(service))
        page = answers.state(service, queries, latest) | to_plain(
            {
                "outputs": model.outputs,
                "groups": [*unrecorded, *kept["groups"]],
                "alarms": [*(group["latest"] for group in unrecorded), *kept["alarms"]],
                "alarms_unacknowledged": sum(group["waiting"] for group in kept["groups"]),
                "causes": {"excess": EXCESS_CAUSES, "downtime": DOWNTIME_CAUSES},
                "audit_trends": upkeep.audits.page,
                "due_names": DUE_NAMES,
                "sensor_names": list(model.sensor_submodel.sensors),
                "has_history": bool(service.monitor.settings.qa.history),
                "peers": [{"name": peer.name, "connected": up} for peer, up in poller.connected.items()],
                "webhook": notices.webhook and {"failure": notices.webhook.failure},
                "email": notices.email and {"failure": notices.email.failure},
                "record_begins": queries.span and queries.clock.time(queries.span[0]),
                "inputs": list(_inputs(service, queries, latest, poller)),
            }
        )
        if not latest:
            return page
        month, stop = outlook.month(queries), end_of_hours(queries)
        if days == 1:
            of_samples = trends.sample_trend if columns else trends.sample_points
            until = max(latest.time + SECOND, stop)
            # A day of one-second samples is too much to read at every refresh.
            basis = (
                (columns, last_record(queries), until // (60 * SECOND))
                if service.setups.current.interval < _FAST
                else object()
            )
            trend: object = outlook.kept(
                "trend", basis, lambda: of_samples(queries, until - DAY, until, list(model.outputs))
            )
        else:
            of_hours = trends.hour_trend if columns else trends.hour_points
            trend = of_hours(queries.clock, month, stop - days * DAY, stop)
        return page | {
            **outlook.kept("averages", outlook.basis(queries, stop), lambda: _averages(month)),
            "forecast": to_plain(outlook.forecast(queries, latest)),
            "quarter": to_plain(outlook.quarter(queries)),
            "sensors": _sensors(queries, latest, upkeep),
            "trend": trend,
            # The page reads its other views again when this changes.
            "changes": [
                last_record(queries),
                stop,
                latest.time // (5 * 60 * SECOND),
                str(queries.pending(stop=queries.clock.day(stop))),
            ],
        }


def _alarms(queries: Queries) -> dict[str, Any]:
    """The groups; and singly the newest open alarms, the last few of any kind, and each group's latest."""
    groups = alarms.alarm_groups(queries)
    listed = [
        *alarms.read_alarms(queries, only_open=True, limit=_OPEN_ALARMS),
        *alarms.read_alarms(queries, limit=_RECENT_ALARMS),
        *(group.latest for group in groups),
    ]
    return to_plain({"groups": groups, "alarms": list({alarm.id: alarm for alarm in listed}.values())})


def limit_rows(limits: Mapping[str, EmissionLimit]) -> list[dict[str, Any]]:
    """A `plain` limit is one value for each hour's own average."""
    return [
        {key: getattr(limit, key) for key in ("output", "value", "period", "measure", "total")}
        | {"name": name, "varies": bool(limit.cases), "hours": limit.length * limit.step // clock.HOUR}
        | {
            "plain": limit.period == "1-hour"
            and not (limit.total or limit.process_columns or limit.exclude_startup or limit.iso)
        }
        | {"units": limit.units_given("") if limit.total or limit.power else None}
        for name, limit in limits.items()
    ]


def _inputs(service: Service, queries: Queries, latest: Sample | None, poller: Poller) -> Iterator[dict[str, Any]]:
    values = queries.inputs(latest.time, latest.time + 1)[1][0] if latest else {}
    monitor = service.monitor
    for name, column in service.setups.current.intake.columns([values], monitor.required_columns).items():
        values[name] = None if pd.isna(column[0]) else values[name]
        value, limits, allowed = (
            values.get(name),
            monitor.envelope.ranges.get(name),
            monitor.envelope.conditions.get(name),
        )
        row = {"name": name, "value": value, "units": monitor.model.manifest.input_units.get(name), "outside": False}
        if limits:
            outside = isinstance(value, float) and not limits.low <= value <= limits.high
            row |= {"low": limits.low, "high": limits.high, "outside": outside}
        elif allowed:
            row |= {"allowed": list(allowed), "outside": value is not None and condition_key(value) not in allowed}
        yield row | {"why": poller.bad.get(name)}


def _averages(month: Averages) -> dict[str, Any]:
    last = {name: row for name, table in month.rolling.items() for row in table.tail(1).to_dict("records")}
    limits = [row | last.get(row["name"], {}) for row in limit_rows(month.limits)]
    spans = {"Last 24 hours": 24, "Last 7 days": 7 * 24, "Last 30 days": 30 * 24}
    available = {
        label: {name: availability(month.hours.iloc[-length:], name) for name in month.availability}
        for label, length in spans.items()
    }
    return to_plain({"limits": limits, "availability": available})


def _sensors(queries: Queries, latest: Sample, upkeep: Upkeep) -> dict[str, Any]:
    today = queries.clock.day(latest.time)
    return trends.sensor_grid(queries, range(today - _SENSOR_DAYS + 1, today + 1), upkeep.warnings.sensors)
