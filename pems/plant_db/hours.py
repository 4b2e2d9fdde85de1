"""Hours from the plant database: stored for a closed day, and worked out afresh for any other."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from certification import Finding
from pems.base import clock
from pems.base.errors import count, some
from pems.monitoring.averages import HOUR_STATUSES, Averages, Correction, hourly_averages, summarise
from pems.plant_db.entries import Record, Sample
from pems.plant_db.queries import Queries
from pems.plant_db.times import DAY, HOUR, PlantClock, utc
from pems.settings.limits import EmissionLimit

# A day's hours as lists, by column.
DayHours = dict[str, list[Any]]
# Days worked out afresh, each with what it was worked out from.
Remembered = dict[int, tuple[object, DayHours]]
_MOST_REMEMBERED = 500


def correction_of(record: Record, plant: PlantClock) -> Correction:
    start, end, body = plant.time(record.body["start"]), plant.time(record.at), record.body
    return Correction(body["kind"], start, end, body["text"], body["author"], record.seq, utc(record.recorded))


def values_table(samples: Sequence[Sample], plant: PlantClock, outputs: Iterable[str] = ()) -> pd.DataFrame:
    """The samples as `predict` gives them, with columns at least for these outputs."""
    index = plant.index(np.array([sample.time for sample in samples], dtype=np.int64))
    table = pd.DataFrame([sample.predictions for sample in samples], index=index)
    status = np.array([sample.status for sample in samples], dtype=object)
    for name in dict.fromkeys([*outputs, *(column for column in table if f"{column}_low" in table)]):
        for column in (name, f"{name}_low", f"{name}_high"):
            table[column] = table[column].astype(float) if column in table else np.nan
        if f"{name}_status" in table:
            table[f"{name}_status"] = np.where(table[f"{name}_status"].isna(), status, table[f"{name}_status"])
    return table.assign(status=status, reason=[sample.reason for sample in samples])


def day_hours(queries: Queries, day: int, samples: Sequence[Sample], corrections: Sequence[Record] = ()) -> DayHours:
    plant = queries.clock
    values = values_table(samples, plant)
    # Samples that merely come seldom must not pass for averages over the time between them.
    expected = timedelta(seconds=next(s for s in queries.setups if s.seq == samples[-1].setup).body["interval"])
    hours = hourly_averages(
        values,
        min(clock.usual_step(values.index) or expected, expected),
        corrections=[correction_of(record, plant) for record in corrections],
        start=plant.time(plant.day_start(day)),
        end=plant.time(plant.day_start(day + 1)),
    )
    return {name: column.tolist() for name, column in hours.items()}


def read_hours(queries: Queries, first: int, stop: int, remembered: Remembered) -> pd.DataFrame:
    """The hours that overlap [first, stop), as `hourly_averages` gives them, and `provisional`."""
    plant = queries.clock
    days = plant.day(first), plant.day(stop - 1) + 1
    corrections, pending = (
        queries.corrections(plant.day_start(days[0]), plant.day_start(days[1])),
        queries.pending(*days),
    )
    empty = hourly_averages(
        values_table([], plant, queries.outputs),
        corrections=[correction_of(record, plant) for record in corrections],
        start=plant.time(first),
        end=plant.time(stop),
    )
    times = empty.index.asi8
    columns = {name: column.to_numpy(copy=True) for name, column in empty.items()}
    columns["provisional"] = times >= plant.day_start(plant.day(plant.now()))
    for day, changed in queries.execute("SELECT day, changed FROM days WHERE day >= ? AND day < ?", days).fetchall():
        begin, end = plant.day_start(day), plant.day_start(day + 1)
        own = [record for record in corrections if record.body["start"] < end and record.at > begin]
        if own or day in pending:
            basis = (changed, day in pending, [record.seq for record in own])
            if (known := remembered.get(day)) is None or known[0] != basis:
                if len(remembered) > _MOST_REMEMBERED:
                    remembered.clear()
                known = remembered[day] = basis, day_hours(queries, day, queries.samples(begin, end), own)
            hours = known[1]
        else:
            hours = queries.of("hours", day)
        rows = slice(*times.searchsorted([begin, end]))
        if rows.start < rows.stop:
            skipped = (int(times[rows.start]) - begin) // HOUR
            _fill(columns, rows, {name: of[skipped : skipped + rows.stop - rows.start] for name, of in hours.items()})
            columns["provisional"][rows] = day in pending
    statuses = {name: pd.Categorical(columns[name], HOUR_STATUSES) for name in columns if name.endswith("status")}
    return pd.DataFrame(columns | statuses, index=empty.index)


def _fill(columns: dict[str, Any], rows: slice, hours: DayHours) -> None:
    for name, column in columns.items():
        if name in hours:
            column[rows] = hours[name]
        elif name.endswith("_status"):  # of an output that this day's model did not give
            column[rows] = ["unit_off" if status == "unit_off" else "no_data" for status in hours["status"]]


def limits_of(queries: Queries) -> dict[str, EmissionLimit]:
    return {name: EmissionLimit(**limit) for name, limit in queries.setups[-1].body["limits"].items()}


def window_hours(
    queries: Queries, first: int, stop: int, limits: dict[str, EmissionLimit], remembered: Remembered
) -> pd.DataFrame:
    """The hours from as far before `first` as the limits' windows reach, which is further if the unit was off."""
    plant = queries.clock
    earliest = min(plant.hour_start(queries.span[0]), first) if queries.span else first
    back = max((limit.length + 1) * (DAY if limit.days else HOUR) for limit in limits.values()) if limits else 0
    while True:
        begin = max(plant.day_start(plant.day(first - back)), earliest) if back else first
        hours = read_hours(queries, begin, stop, remembered)
        if begin == earliest or all(_fills_window(hours, first, limit, plant) for limit in limits.values()):
            return hours
        back *= 2


def read_averages(
    queries: Queries, first: int, stop: int, limits: dict[str, EmissionLimit], remembered: Remembered
) -> Averages:
    plant = queries.clock
    hours = window_hours(queries, first, stop, limits, remembered)
    averages, findings = summarise(hours, limits, plant.time(plant.hour_start(first))), []
    if provisional := int(averages.hours["provisional"].sum()):
        message = f"The daily sensor evaluation is still to come for {count(provisional, 'hour')}, so they may change."
        findings.append(Finding("provisional_hours", message, "PS-16 9.2"))
    if amended := queries.amendments(first, stop):
        authors = some(list(dict.fromkeys(record.body["author"] for record in amended)))
        message = (
            f"Samples of this period were withdrawn or superseded, by {authors}. "
            "`pems db export --table former_samples` lists them with the reasons."
        )
        findings.append(Finding("samples_amended", message, severity="note"))
    return replace(averages, findings=(*averages.findings, *findings))


def _fills_window(hours: pd.DataFrame, first: int, limit: EmissionLimit, plant: PlantClock) -> bool:
    minutes = hours["operating_minutes"].to_numpy()
    earlier = hours.index.asi8 < (plant.day_start(plant.day(first)) if limit.days else plant.hour_start(first))
    counted = hours.index[earlier & (minutes > 0) & (minutes >= limit.least_operating_minutes)]
    return limit.counting == "clock" or (clock.days(counted) if limit.days else counted).nunique() >= limit.length - 1
