"""The one table of hours, from which the page, the CSV, the metrics and the reports are made.

It runs from the hour of the first sample to the last hour that is over. Each lost hour has its cause and its sensor.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import pandas as pd

from certification import Finding
from pems.base import clock
from pems.monitoring.averages import Averages
from pems.plant_db import hours
from pems.plant_db.alarms import read_alarm
from pems.plant_db.causes import NOT_LOST, Why, Whys, monitors_whys, with_causes
from pems.plant_db.logbook.comments import read_comments
from pems.plant_db.queries import Queries
from pems.plant_db.times import DAY, HOUR, NEVER, SECOND, date_of
from pems.settings.limits import EmissionLimit

# A sender's last batch of an hour may be this late before the hour counts as lost.
_GRACE = HOUR // 4
# A record that has been silent for longer than a quarter is an archive, and has no present.
_ARCHIVE_AFTER = 92 * DAY
# The alarms that say why there are no samples. The service may have been stopped on purpose.
_OUTAGE_CAUSES = {
    "service_down": "other_known",
    **dict.fromkeys(("source_lost", "storage_failed", "sample_refused", "clock_stepped_back"), "monitor_malfunction"),
}


def hour_under_way(queries: Queries, latest: int) -> int:
    """Its start, given the latest sample's time. It cannot be valid yet, and is no outage."""
    return queries.clock.hour_start(latest + min(round(SECOND * queries.setups[-1].body["interval"]), HOUR))


def judged(queries: Queries, first: int = -NEVER, stop: int = NEVER) -> tuple[int, int]:
    """The whole hours of [first, stop) that the table has, as a period that may be empty.

    Time without samples is downtime up to the present. Only an archive that is asked for no end stops with its samples.
    """
    plant, now = queries.clock, queries.clock.now()
    if not queries.span or (latest := queries.latest_time) is None:
        return (plant.hour_start(now),) * 2
    end = max(hour_under_way(queries, latest), plant.hour_start(now - _GRACE))
    if stop == NEVER and now - latest > _ARCHIVE_AFTER:
        end = plant.hour_start(latest) + HOUR
    begin = plant.hour_start(max(first, queries.span[0]))
    return begin, max(begin, end if stop >= end else plant.hour_start(stop - 1) + HOUR)


def read_table(
    queries: Queries,
    first: int,
    stop: int,
    remembered: hours.Remembered,
    limits: Mapping[str, EmissionLimit] | None = None,
    back: int = 0,
) -> Averages:
    """The `judged` hours of [first, stop) with all that follows from them, by default under the service's limits."""
    begin, end = judged(queries, first, stop)
    chosen = hours.limits_of(queries) if limits is None else dict(limits)
    averages = hours.read_averages(queries, begin, end, chosen, remembered, back)
    findings = (*averages.findings, *record_findings(queries, first))
    return replace(averages, hours=explained(queries, averages.hours, remembered), findings=findings)


def explained(queries: Queries, table: pd.DataFrame, remembered: hours.Remembered) -> pd.DataFrame:
    times = table.index.asi8
    comments = read_comments(queries, int(times[0]), int(times[-1]) + HOUR) if len(times) else []
    return with_causes(table, recorded_whys(queries, table, remembered), comments)


def record_findings(queries: Queries, first: int) -> Iterator[Finding]:
    if queries.span and -NEVER < first < queries.clock.hour_start(queries.span[0]):
        yield record_begins(queries.clock.time(queries.span[0]))


def record_begins(first: pd.Timestamp) -> Finding:
    message = (
        f"The record begins at {clock.show(first.replace(tzinfo=None, second=0))}. The period's earlier time counts "
        "neither as operation nor as downtime. If the unit ran then, account for that time separately."
    )
    return Finding("record_begins", message, "60.7(c)")


def recorded_whys(queries: Queries, table: pd.DataFrame, remembered: hours.Remembered) -> Whys:
    """What the monitor, the corrections, the alarms and the withdrawals of samples tell of this table's lost hours."""
    plant, times = queries.clock, table.index.asi8[~table["status"].isin(NOT_LOST).to_numpy()]
    if not len(times):
        return {}
    first, stop, whys = int(times[0]), int(times[-1]) + HOUR, Whys()
    for day in plant.days(times.tolist()):
        if reasons := hours.day_reasons(queries, day, remembered):
            rows = [row | {"day": date_of(day)} for row in (queries.of("evaluation", day) or {}).get("sensors", ())]
            whys |= monitors_whys(reasons, rows, _inputs_of(queries, day), plant.zone)
    for start, end, status, why in _stated(queries, first, stop):
        during = times[times.searchsorted(start - HOUR, side="right") : times.searchsorted(end)]
        whys |= {(hour, status): why for hour in during.tolist()}
    return whys


def _inputs_of(queries: Queries, day: int) -> set[str]:
    """A setup before version 3 does not name its sensors, but the samples do."""
    named = {name for setup in queries.setups for name in setup.body.get("sensors", ())}
    query = "SELECT key FROM json_each((SELECT inputs FROM samples WHERE time >= ? ORDER BY time LIMIT 1))"
    evaluated = {row["sensor"] for row in (queries.of("evaluation", day) or {}).get("sensors", ())}
    return named | evaluated | {name for (name,) in queries.execute(query, (queries.clock.day_start(day),))}


def _stated(queries: Queries, first: int, stop: int) -> Iterator[tuple[int, int, str, Why]]:
    """Periods that the monitor knows nothing of, each with the status that it explains."""
    for _, end, _, body in queries.corrections(first, stop):
        yield body["start"], end, {"invalid": "invalidated"}.get(body["kind"], body["kind"]), Why(body["text"])
    query = "SELECT id, key, started, coalesce(ended, ?2) FROM alarms WHERE started < ?2 AND coalesce(ended, ?2) > ?1"
    for number, key, started, ended in queries.execute(query, (first, stop)).fetchall():
        if cause := _OUTAGE_CAUSES.get(key.partition(":")[0]):
            until = f" to {queries.clock.show(ended - ended % SECOND)}"
            text = read_alarm(queries, number).message.replace(" until now", until)
            yield started, ended, "no_data", Why(text.removesuffix("."), cause)
    for _, end, _, body in queries.in_force("samples_withdrawn", first + 1):
        yield body["start"], end, "no_data", Why(f"withdrawn by {body['author']}: {body['text']}", "other_known")
