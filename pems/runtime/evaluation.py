"""Closing days: the whole monitor, sensor evaluation included, over what was recorded (PS-16 9.2)."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pems import clock
from pems.qa.idle import Seen
from pems.reading import Data
from pems.runtime.entries import Sample
from pems.runtime.hours import day_hours
from pems.runtime.ledger import Writing, compact
from pems.runtime.operating import operation_of
from pems.runtime.queries import Queries
from pems.runtime.recorder import finite
from pems.runtime.setups import Setup, Setups
from pems.runtime.times import HOUR, MICROSECOND, date_of

_MOST_DAYS = 62
_MOST_ROWS = 100_000


@dataclass(frozen=True)
class Evaluated:
    """`changed` is the day's last change when it was read. `records` has a body for each kind of record."""

    day: int
    changed: int
    samples: list[Sample]
    sensors: list[dict[str, Any]]
    records: dict[str, str]

    def save(self, writing: Writing) -> bool:
        """Appends what differs from the day's last evaluation, unless a sample has come meanwhile."""
        query = "UPDATE days SET pending = 0 WHERE day = ? AND changed = ?"
        if not writing.execute(query, (self.day, self.changed)).rowcount:
            return False
        queries = Queries(writing.connection)
        for kind, body in self.records.items():
            if json.loads(body) != (queries.of(kind, self.day) or []):
                writing.record(kind, self.day, body)
        return True


def next_days(queries: Queries, days: Sequence[int]) -> list[int]:
    """The first of these days, and as many that directly follow it as suit one pass."""
    chosen, rows, plant = [days[0]], 0, queries.clock
    for day in days[1:_MOST_DAYS]:
        period = plant.day_start(day), plant.day_start(day + 1)
        rows += queries.execute("SELECT count(*) FROM samples WHERE time >= ? AND time < ?", period).fetchone()[0]
        if day != chosen[-1] + 1 or rows > _MOST_ROWS:
            break
        chosen.append(day)
    return chosen


def evaluate(queries: Queries, setups: Setups, days: Sequence[int]) -> list[Evaluated]:
    """The days must follow each other."""
    plant, changed = queries.clock, queries.pending(days[0], days[-1] + 1)
    samples: dict[int, list[Sample]] = {day: [] for day in days}
    sensors: dict[int, dict[str, dict[str, Any]]] = {day: {} for day in days}
    for first, stop, seq in setups.within(plant.day_start(days[0]), plant.day_start(days[-1] + 1)):
        if not queries.as_first_given(first, stop, 1):
            continue
        setup = setups.get(seq)
        monitored = setup.monitor.run(_data(queries, setup, first, stop))
        for day in range(plant.day(first), plant.day(stop - 1) + 1):
            period = max(first, plant.day_start(day)), min(stop, plant.day_start(day + 1))
            if own := _samples(monitored.values.iloc[slice(*monitored.values.index.asi8.searchsorted(period))], seq):
                samples[day] += own
                table = monitored.sensors[monitored.sensors["day"] == date_of(day)].drop(columns="day")
                for row in table.to_dict("records"):
                    # On a day with two models, a defect that either finds stands.
                    if sensors[day].get(row["sensor"], {}).get("status") != "defective":
                        sensors[day][row["sensor"]] = {key: None if v is pd.NaT else v for key, v in row.items()}
    signatures = standing_signatures(queries, setups, days)
    return [
        _evaluated(queries, setups, day, changed[day], samples[day], list(sensors[day].values()), signatures[day])
        for day in days
    ]


def _data(queries: Queries, setup: Setup, first: int, stop: int) -> Data:
    """Whole days, from as far before `first` as the monitor remembers."""
    plant, intake, times, parts = queries.clock, setup.intake, [], []
    earliest = plant.day(plant.day_start(plant.day(first)) - setup.monitor.memory // MICROSECOND)
    for day in range(earliest, plant.day(stop - 1) + 1):
        own, rows = queries.inputs(plant.day_start(day), plant.day_start(day + 1))
        times.append(np.array(own, dtype=np.int64))
        parts.append(intake.columns(rows, dict.fromkeys([*intake.required, *intake.optional])))
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    frame = pd.DataFrame(
        {
            name: pd.Categorical(column) if name in intake.words else column
            for name, column in columns.items()
            if name in intake.required or not pd.isna(column).all()
        },
        index=plant.index(np.concatenate(times)),
    )
    return Data(frame, clock.usual_step(frame.index))


def _samples(values: pd.DataFrame, setup: int) -> list[Sample]:
    columns = {name: column.tolist() for name, column in values.items()}
    statuses, reasons, reconciled = columns.pop("status"), columns.pop("reason"), columns.pop("reconciled", None)
    rows = [dict(zip(columns, map(finite, row), strict=True)) for row in zip(*columns.values(), strict=True)]
    for row, replaced in zip(rows, reconciled or (), strict=False):
        if finite(replaced):
            row["reconciled"] = replaced
    times = values.index.asi8.tolist()
    return [Sample(*row, False, setup) for row in zip(times, rows, statuses, reasons, strict=True)]


def _evaluated(
    queries: Queries,
    setups: Setups,
    day: int,
    changed: int,
    samples: list[Sample],
    sensors: list[dict[str, Any]],
    signature: str,
) -> Evaluated:
    period = queries.clock.day_start(day), queries.clock.day_start(day + 1)
    pairs = zip(samples, queries.as_first_given(*period), strict=True)
    parts = [(first, seq) for first, _, seq in setups.within(*period)]
    bodies = {
        "revision": [sample[:4] for sample, first in pairs if sample[:4] != first[:4]],
        "hours": day_hours(queries, day, samples),
        "operation": operation_of(samples, day, queries.clock) | {"standing": signature},
        "evaluation": {"rows": len(samples), "setups": parts, "sensors": sensors},
    }
    return Evaluated(day, changed, samples, sensors, {kind: compact(body) for kind, body in bodies.items()})


def standing_signatures(queries: Queries, setups: Setups, days: Sequence[int]) -> dict[int, str]:
    """For each day, a digest of its hours' bias factors and certification. If it changes, so do the day's values."""
    plant, digests = queries.clock, {day: hashlib.sha256() for day in days}
    for first, stop, seq in setups.within(plant.day_start(days[0]), plant.day_start(days[-1] + 1)):
        monitor = setups.get(seq).monitor
        # The last moment of each hour shows any change within it.
        times = np.minimum(np.arange(plant.hour_start(first), stop, HOUR) + HOUR - 1, stop - 1)
        running = ~np.isin(times - HOUR + 1, _idle(setups.seen))
        for name in monitor.model.outputs:
            standing = monitor.assurance.at(name, times, plant.zone, running)
            states = np.where(standing.cause >= 0, -standing.factor, standing.factor)
            for day in digests.keys() & range(plant.day(first), plant.day(stop - 1) + 1):
                rows = slice(*times.searchsorted([plant.day_start(day), plant.day_start(day + 1)]))
                digests[day].update(states[rows].astype("<f8").tobytes())
    return {day: digest.hexdigest()[:16] for day, digest in digests.items()}


def _idle(seen: Seen) -> Any:
    return np.setdiff1d(seen.idle, seen.running)


def days_out_of_date(queries: Queries, setups: Setups) -> list[int]:
    """Closed days whose standing has since changed, as by an audit that was recorded late."""
    stored = {record.at: record.body["standing"] for record in queries.records("operation")}
    days = sorted(stored.keys() - queries.pending().keys())
    signatures = standing_signatures(queries, setups, days) if days else {}
    return [day for day in days if signatures[day] != stored[day]]
