"""Closing days: the whole monitor, sensor evaluation included, over what was recorded (PS-16 9.2)."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from pydantic_core import to_json

from pems.base.errors import InputError
from pems.monitoring.monitor import listed
from pems.plant_db.entries import Record, Sample
from pems.plant_db.hours import day_hours
from pems.plant_db.idle_hours import operation_of
from pems.plant_db.ledger import Writing, compact
from pems.plant_db.logbook.amendments import reopen_following, reopen_taken_back
from pems.plant_db.queries import Queries
from pems.plant_db.times import HOUR, NEVER, PlantClock, date_of
from pems.runtime.configurations import Setup, Setups
from pems.runtime.recorded_data import recorded_data
from sensor_eval import OpenFaults

_MOST_DAYS = 62
_MOST_ROWS = 40_000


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
        period = queries.clock.day_start(self.day), queries.clock.day_start(self.day + 1)
        newest = writing.execute("SELECT max(seq) FROM samples WHERE time >= ? AND time < ?", period).fetchone()[0]
        last = queries.latest("evaluation", self.day, self.day + 1)
        # A later day took its open faults from this day's last evaluation or, if it had none, from an earlier day's.
        when, before = date_of(self.day), last.body["sensors"] if last else []
        if not before or OpenFaults.from_rows(when, before) != OpenFaults.from_rows(when, self.sensors):
            reopen_following(writing, self.day)
        if (after := json.loads(self.records["evaluation"])["sensors"]) != before:
            reopen_taken_back(writing, self.day, [*before, *after])
        for kind, body in self.records.items():
            # An evaluation must be later than its samples, even if a superseding one has changed nothing.
            outdated = kind == "evaluation" and last and last.seq < newest
            if outdated or json.loads(body) != (queries.of(kind, self.day) or []):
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
    checked: dict[int, list[str]] = {day: [] for day in days}
    for first, stop, seq in setups.within(plant.day_start(days[0]), plant.day_start(days[-1] + 1)):
        if not queries.as_first_given(first, stop, 1):
            continue
        setup = setups.get(seq)
        # Samples may come late, or be an earlier model's, so the check of the day itself does not vouch for these.
        setup.monitor.model.check_known_answers()
        just_found = {day: list(own.values()) for day, own in sensors.items() if own}
        earlier = open_faults(queries, setups, setup, plant.day(first), just_found)
        data = recorded_data(queries, setup, first, stop, later_days=_later_days(queries, setup, plant.day(stop - 1)))
        monitored = setup.monitor.run(data, earlier)
        found = monitored.sensors.to_dict("records")
        for day in range(plant.day(first), plant.day(stop - 1) + 1):
            period = max(first, plant.day_start(day)), min(stop, plant.day_start(day + 1))
            if own := _samples(monitored.values.iloc[slice(*monitored.values.index.asi8.searchsorted(period))], seq):
                samples[day] += own
                checked[day] = list(dict.fromkeys([*checked[day], setup.monitor.model.sha256]))
                for row in (row for row in found if row["day"] == date_of(day)):
                    # On a day with two models, a defect that either finds stands.
                    if sensors[day].get(row["sensor"], {}).get("status") != "defective":
                        sensors[day][row["sensor"]] = {
                            k: None if v is pd.NaT else v for k, v in row.items() if k != "day"
                        }
    operation: dict[int, dict[str, Any]] = {day: operation_of(samples[day], day, plant) for day in days}
    for day, signature in standing_signatures(plant, setups, {day: operation[day]["running"] for day in days}).items():
        operation[day]["standing"] = signature
    return [
        _evaluated(
            queries, setups, day, changed[day], samples[day], [*sensors[day].values()], operation[day], checked[day]
        )
        for day in days
    ]


def _later_days(queries: Queries, setup: Setup, day: int) -> int:
    """How many days after this one have been evaluated, as far as a fault that they found can be taken back."""
    reach = setup.monitor.model.sensor_submodel.design.thresholds.take_back_days
    last = queries.latest("evaluation", day + 1, day + 1 + reach)
    return last.at - day if last else 0


def open_faults(
    queries: Queries, setups: Setups, setup: Setup, day: int, unsaved: Mapping[int, Sequence[Any]] | None = None
) -> OpenFaults | None:
    """The sensor faults that were open before `day`.

    `unsaved` has the sensors' rows of days that are evaluated but not yet recorded.
    """
    known = {earlier: rows for earlier, rows in (unsaved or {}).items() if earlier < day}
    if not known and (record := _last_checked(queries, day)):
        known = {record.at: record.body["sensors"]}
    if not known:
        return None
    last = max(known)
    then = setups.get(setups.seq_at(queries.clock.day_start(last + 1) - 1))
    found = OpenFaults.from_rows(date_of(last), known[last])
    if then.monitor.model.sha256 == setup.monitor.model.sha256:
        return found
    if not (began := [fault.since for fault in found.faults.values() if not fault.ended]):
        return None
    # A new model repairs no sensor. It has its own estimates, so it follows each fault afresh from its beginning.
    first, stop = (queries.clock.day_start(each) for each in ((min(began) - date_of(0)).days, last + 1))
    rows = setup.monitor.run(recorded_data(queries, setup, first, stop, every_row=False)).sensors.to_dict("records")
    return OpenFaults.from_rows(date_of(last), [row for row in rows if row["day"] == date_of(last)])


def _last_checked(queries: Queries, before: int) -> Record | None:
    """A day whose samples were all withdrawn has an evaluation with no sensors in it."""
    while (record := queries.latest("evaluation", stop=before)) and not record.body["sensors"]:
        before = record.at
    return record


def _samples(values: pd.DataFrame, setup: int) -> list[Sample]:
    columns: dict[str, list[Any]] = {
        name: listed(c.to_numpy()) if c.dtype == float else c.tolist() for name, c in values.items()
    }
    statuses, reasons, reconciled = columns.pop("status"), columns.pop("reason"), columns.pop("reconciled", None)
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    for row, replaced in zip(rows, reconciled or (), strict=False):
        if replaced and isinstance(replaced, str):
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
    operation: dict[str, Any],
    checked: list[str],
) -> Evaluated:
    period = queries.clock.day_start(day), queries.clock.day_start(day + 1)
    pairs = zip(samples, chain.from_iterable(queries.as_first_given(*hour) for hour in _by_hour(*period)), strict=True)
    parts = [(first, seq) for first, _, seq in setups.within(*period)]
    revised = [sample[:4] for sample, first in pairs if sample[:4] != first[:4]]
    bodies = {
        "hours": day_hours(queries, day, samples),
        "operation": operation,
        "evaluation": {"rows": len(samples), "setups": parts, "sensors": sensors, "known_answers": checked},
    }
    records = {"revision": to_json(revised).decode()} | {kind: compact(body) for kind, body in bodies.items()}
    return Evaluated(day, changed, samples, sensors, records)


def _by_hour(first: int, stop: int) -> list[tuple[int, int]]:
    """So that a second copy of a day's samples is never in memory whole."""
    return [(begin, min(begin + HOUR, stop)) for begin in range(first, stop, HOUR)]


def standing_signatures(plant: PlantClock, setups: Setups, running: Mapping[int, Sequence[int]]) -> dict[int, str]:
    """For each day, a digest of its running hours' bias factors and certification. Its values change with it."""
    digests = {day: hashlib.sha256() for day in running}
    hours = [(day, plant.day_start(day) + hour * HOUR) for day in sorted(running) for hour in running[day]]
    days, starts = np.array(hours, dtype=np.int64).reshape(-1, 2).T
    for first, stop, seq in setups.within(-NEVER, NEVER):
        own = (starts + HOUR > first) & (starts < stop)
        if not own.any():
            continue
        # The last moment of each hour shows any change within it.
        times = np.minimum(starts[own] + HOUR, stop) - 1
        # If a stored model is damaged its days no longer match, and the attempt to evaluate them says why.
        with suppress(InputError):
            monitor = setups.get(seq).monitor
            for standing in monitor.assurance.at(times, plant.zone, np.ones(len(times), dtype=bool)).values():
                states = np.where(standing.cause >= 0, -standing.factor, standing.factor)
                for day, state in zip(days[own].tolist(), states.tolist(), strict=True):
                    digests[day].update(repr(state).encode())
    return {day: digest.hexdigest()[:16] for day, digest in digests.items()}


def days_out_of_date(queries: Queries, setups: Setups) -> list[int]:
    """Closed days whose standing has since changed, as by an audit that was recorded late."""
    pending = queries.pending()
    stored = {record.at: record.body for record in queries.records("operation") if record.at not in pending}
    signatures = standing_signatures(queries.clock, setups, {day: body["running"] for day, body in stored.items()})
    return sorted(day for day, body in stored.items() if body["running"] and signatures[day] != body["standing"])
