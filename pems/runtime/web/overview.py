"""All that the operator's page shows. It reads a fixed span of days, however many years are recorded."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import pandas as pd

from envelopes.definition import condition_key
from pems.base import clock
from pems.base.json_values import to_plain
from pems.monitoring.averages import availability
from pems.plant_db import alarms, hours
from pems.plant_db.entries import DOWNTIME_CAUSES, EXCESS_CAUSES, Sample
from pems.plant_db.queries import Queries
from pems.plant_db.times import DAY, NEVER, date_of
from pems.records.qa_calendar import DUE_NAMES
from pems.runtime.feeds.poller import Poller
from pems.runtime.service import Service
from pems.runtime.web import answers

_SENSOR_DAYS, _OPEN_ALARMS, _RECENT_ALARMS = 14, 50, 6
_TREND_POINTS = 480


def overview(service: Service, poller: Poller, days: int) -> dict[str, Any]:
    with service.database.reading() as queries:
        latest = answers.latest_sample(queries)
        recent = answers.alarm_list(service, queries, False, NEVER, _RECENT_ALARMS)
        shown = {a["id"]: a for a in (*answers.alarm_list(service, queries, True, NEVER, _OPEN_ALARMS), *recent)}
        shown |= {alarm: alarms.read_alarm(queries, alarm) for alarm, _ in alarms.active(queries).values()}
        page = answers.status(service, queries) | {
            "outputs": service.monitor.model.outputs,
            "alarms": list(shown.values()),
            "causes": {"excess": EXCESS_CAUSES, "downtime": DOWNTIME_CAUSES},
            "due_names": DUE_NAMES,
            "has_history": bool(service.monitor.settings.qa.history),
            "peers": [{"name": peer.name, "connected": up} for peer, up in poller.connected.items()],
            "webhook": service.webhook and {"failure": service.webhook.failure},
            "inputs": list(_inputs(service, queries, latest, poller)),
        }
        if not latest:
            return to_plain(page)
        averages, month = _averages(service, queries, latest)
        outputs = list(service.monitor.model.outputs)
        trend = _sample_trend(queries, latest, outputs) if days == 1 else _hour_trend(month.iloc[-24 * days :], outputs)
        return to_plain(page | averages | {"sensors": _sensors(queries, latest)}) | {"trend": trend}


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


def _averages(service: Service, queries: Queries, latest: Sample) -> tuple[dict[str, Any], pd.DataFrame]:
    """And the last 30 days of hours."""
    plant, remembered, outputs = queries.clock, service.database.remembered, list(service.monitor.model.outputs)
    begun = plant.hour_start(queries.span[0] if queries.span else latest.time)
    # The hour that is under way cannot be valid yet, and is no outage.
    stop = max(plant.hour_start(latest.time + int(service.setups.current.interval.total_seconds() * 1e6)), begun)
    month = hours.read_hours(queries, max(stop - 30 * DAY, begun), max(stop, begun + 1), remembered)
    month = month[month.index.asi8 < stop]
    stated, last = hours.limits_of(queries), {}
    if stop > begun:
        first = max(plant.day_start(plant.day(stop) - 1), begun)
        rolling = hours.read_averages(queries, first, stop, stated, remembered).rolling
        last = {name: row for name, table in rolling.items() for row in table.tail(1).to_dict("records")}
    limits = [
        {"output": limit.output, "value": limit.value, "period": limit.period, **last.get(name, {})}
        | {"hours": limit.length * limit.step // clock.HOUR}
        for name, limit in stated.items()
    ]
    periods = {f"Last {text}": month.iloc[-24 * n :] for text, n in (("24 hours", 1), ("7 days", 7), ("30 days", 30))}
    available = {label: {name: availability(own, name) for name in outputs} for label, own in periods.items()}
    return {"limits": limits, "availability": available}, month


def _sample_trend(queries: Queries, latest: Sample, outputs: list[str]) -> list[dict[str, Any]]:
    """Each point stands for a few minutes: their highest value, and any status that is not `ok`."""
    points, width = [], DAY // _TREND_POINTS
    for _, group in groupby(queries.samples(latest.time - DAY + 1, latest.time + 1), lambda s: s.time // width):
        own, shown = list(group), {}
        for name in outputs:
            statuses = [s.correction or s.predictions.get(f"{name}_status", s.status) for s in own]
            values = [s.predictions.get(name) for s in own if s.status != "unit_off"]
            highest = max((value for value in values if value is not None), default=None)
            shown[name] = highest, next((status for status in statuses if status != "ok"), "ok")
        points.append({"time": queries.clock.text(own[-1].time), "provisional": own[-1].provisional, "outputs": shown})
    return points


def _hour_trend(table: pd.DataFrame, outputs: list[str]) -> list[dict[str, Any]]:
    return [
        {
            "time": row["timestamp"].isoformat(),
            "provisional": row["provisional"],
            "outputs": {
                name: (row[name if row[f"{name}_status"] == "ok" else f"{name}_indicative"], row[f"{name}_status"])
                for name in outputs
            },
        }
        for row in table.reset_index().to_dict("records")
    ]


def _sensors(queries: Queries, latest: Sample) -> dict[str, Any]:
    today = queries.clock.day(latest.time)
    days = range(today - _SENSOR_DAYS + 1, today + 1)
    found: dict[str, dict[int, Any]] = {}
    for day in days:
        for row in (queries.of("evaluation", day) or {}).get("sensors", ()):
            found.setdefault(row["sensor"], {})[day] = {key: row.get(key) for key in ("status", "voids_day", "detail")}
    rows = {sensor: [own.get(day) for day in days] for sensor, own in found.items()}
    return {"days": [date_of(day) for day in days], "rows": rows}
