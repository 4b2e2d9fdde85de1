"""The plant database, to read. It may be read while the service writes."""

import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from datetime import datetime, tzinfo
from pathlib import Path

import numpy as np
import pandas as pd

from pems.base.errors import InputError
from pems.base.files import PathLike
from pems.modelfile.manifest import Output
from pems.monitoring.averages import Averages, Correction, Permit
from pems.monitoring.averages.limits import for_output
from pems.plant_db import hour_table, hours
from pems.plant_db.alarms import Alarm, read_alarm
from pems.plant_db.entries import Comment, EnteredSpotCheck
from pems.plant_db.idle_hours import seen_in
from pems.plant_db.logbook.comments import read_comments
from pems.plant_db.logbook.log import LogEntry, read_log
from pems.plant_db.queries import Queries, snapshot
from pems.plant_db.schema import Damaged, connect
from pems.plant_db.times import DAY, NEVER, PlantClock, When, date_of, utc
from pems.records.idle_hours import Seen
from pems.settings import Site
from pems.settings.limits import MASS_RATES, EmissionLimit

_TWELVE_MONTHS = 367 * DAY


class Database:
    """Each period is [start, end), on the plant clock unless it has an offset. Left out, it is all that is recorded."""

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        self.remembered: hours.Remembered = {}
        with self.reading() as queries:
            if not queries.setups:
                raise InputError(f"{path} holds nothing yet. Start `pems serve` on it first.")

    @contextmanager
    def reading(self) -> Iterator[Queries]:
        try:
            with closing(connect(self.path)) as connection, snapshot(connection) as queries:
                yield queries
        except sqlite3.DatabaseError as error:
            raise Damaged(f"{self.path} could not be read: {error}. Check it with `pems verify`.") from error

    @property
    def site(self) -> Site:
        with self.reading() as queries:
            return Site(**queries.setups[-1].body["site"])

    @property
    def zone(self) -> tzinfo | None:
        """The plant clock. With None, times are wall-clock readings."""
        with self.reading() as queries:
            return queries.clock.zone

    @property
    def outputs(self) -> dict[str, Output]:
        with self.reading() as queries:
            return hours.outputs_of(queries)

    @property
    def limits(self) -> dict[str, EmissionLimit]:
        """Those that the service last ran with."""
        with self.reading() as queries:
            return hours.limits_of(queries)

    @property
    def span(self) -> tuple[datetime, datetime] | None:
        """The times of the first and last samples."""
        with self.reading() as queries:
            return queries.span and (queries.clock.time(queries.span[0]), queries.clock.time(queries.span[1]))

    def permit(self) -> Permit:
        """The limits and the substitution that the service last ran with."""
        with self.reading() as queries:
            return hours.permit_of(queries)

    def hours(self, start: When | None = None, end: When | None = None, permit: Permit | None = None) -> pd.DataFrame:
        """As `hourly_averages` gives them, corrections applied, and `provisional`.

        Hours before the first sample's, and any that are not yet over, are left out. With a `permit`, they also have
        what its limits need from the process data.
        """
        with self.reading() as queries:
            period = hour_table.judged(queries, *queries.clock.period(start, end))
            found = hours.read_hours(queries, *period, self.remembered)
            return hours.with_terms(queries, found, permit, self.remembered) if permit else found

    def averages(
        self, start: When | None = None, end: When | None = None, limits: Mapping[str, EmissionLimit] | None = None
    ) -> Averages:
        """Hours, rolling averages, totals, excess periods and availability. The windows reach back before `start`.

        Each lost hour has its `cause`, `sensor` and `reason`.
        """
        with self.reading() as queries:
            outputs = hours.outputs_of(queries)
            stated = hours.limits_of(queries) if limits is None else limits
            chosen = {
                name: for_output(name, limit, outputs, hours.permit_of(queries).units) for name, limit in stated.items()
            }
            back = _TWELVE_MONTHS * any(output.units in MASS_RATES for output in outputs.values())
            return hour_table.read_table(queries, *queries.clock.period(start, end), self.remembered, chosen, back)

    def values(self, start: When | None = None, end: When | None = None) -> pd.DataFrame:
        """As `predict` gives them, with `provisional` and `quality_assured`."""
        with self.reading() as queries:
            samples = queries.samples(*queries.clock.period(start, end))
            return hours.values_table(samples, queries.clock, queries.outputs).assign(
                provisional=np.array([sample.provisional for sample in samples], dtype=bool),
                quality_assured=np.array([sample.quality_assured for sample in samples], dtype=bool),
            )

    def inputs(self, start: When | None = None, end: When | None = None) -> pd.DataFrame:
        """The process data as received, which `train`, `predict` and the audits take."""
        with self.reading() as queries:
            times, rows = queries.inputs(*queries.clock.period(start, end))
            return pd.DataFrame(rows, index=queries.clock.index(np.array(times, dtype=np.int64)))

    def sensors(self, start: When | None = None, end: When | None = None) -> pd.DataFrame:
        """The daily sensor evaluations, as `pems sensors` gives them."""
        with self.reading() as queries:
            days = _days_of(queries.clock, start, end)
            latest = {record.at: record.body["sensors"] for record in queries.records("evaluation", *days)}
        rows = [{"day": date_of(day), **row} for day in sorted(latest) for row in latest[day]]
        return pd.DataFrame(rows, columns=None if rows else ["day", "sensor", "status", "check"])

    def spot_checks(self, start: When | None = None, end: When | None = None) -> list[EnteredSpotCheck]:
        """Those in force of the period's days that were entered through the service, in the order recorded."""
        with self.reading() as queries:
            plant, found = queries.clock, queries.in_force("spot_check", *_days_of(queries.clock, start, end))
        return [
            EnteredSpotCheck(
                seq,
                date_of(day),
                **{name: value for name, value in body.items() if name not in ("time", "key")},
                recorded=utc(recorded),
                time=plant.time(body["time"]) if "time" in body else None,
            )
            for seq, day, recorded, body in found
        ]

    def entries(self, start: When | None = None, end: When | None = None) -> list[LogEntry]:
        """Every entry that a person made about the period, with any withdrawal, and those of the QA history."""
        with self.reading() as queries:
            return read_log(queries, *queries.clock.period(start, end))

    def comments(self, start: When | None = None, end: When | None = None) -> list[Comment]:
        """Those in force that overlap the period, in the order recorded."""
        with self.reading() as queries:
            return read_comments(queries, *queries.clock.period(start, end))

    def corrections(self, start: When | None = None, end: When | None = None) -> list[Correction]:
        """Those in force that overlap the period, in the order recorded."""
        with self.reading() as queries:
            found = queries.corrections(*queries.clock.period(start, end))
            return [hours.correction_of(record, queries.clock) for record in found]

    def alarms(self, start: When | None = None, end: When | None = None) -> list[Alarm]:
        """Those whose events overlap the period, in the order raised."""
        with self.reading() as queries:
            query = "SELECT id FROM alarms WHERE (ended IS NULL OR ended >= ?) AND started < ? ORDER BY id"
            rows = queries.execute(query, queries.clock.period(start, end)).fetchall()
            return [read_alarm(queries, row[0]) for row in rows]

    def operation(self) -> Seen:
        """The hours in which the unit is known to have run, and known not to."""
        with self.reading() as queries:
            return seen_in(queries, pending=True)

    def setups(self) -> pd.DataFrame:
        """A row for each change of model, certificates, QA history or settings, and the time `from` which it holds."""
        with self.reading() as queries:
            return pd.DataFrame(
                {
                    "id": seq,
                    "recorded": utc(recorded),
                    "from": None if at == -NEVER else queries.clock.time(at),
                    "model_sha256": body["model_sha256"],
                    "certificate_sha256": " ".join(certificate["sha256"] for certificate in body["certificates"]),
                    "changed": ", ".join(body["changed"]),
                }
                for seq, at, recorded, body in queries.setups
            )


def _days_of(plant: PlantClock, start: When | None, end: When | None) -> tuple[int, int]:
    first, stop = plant.period(start, end)
    return first if start is None else plant.day(first), stop if end is None else plant.day(stop - 1) + 1
