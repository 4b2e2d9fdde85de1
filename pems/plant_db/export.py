"""Copies of the plant database: a backup of the whole, and its tables as CSV or Parquet."""

import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict, fields
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from pems.base import progress
from pems.base.errors import InputError, did_you_mean
from pems.base.files import PathLike, check_output, replacing
from pems.base.table_files import TABLE_SUFFIXES, write_table
from pems.monitoring.averages import Correction
from pems.plant_db.alarms import Alarm
from pems.plant_db.database import Database
from pems.plant_db.entries import Comment, EnteredSpotCheck
from pems.plant_db.hours import values_table
from pems.plant_db.integrity import Verified, verify_database
from pems.plant_db.logbook.daily_checks import DailyCheck, daily_checks
from pems.plant_db.logbook.log import LogEntry
from pems.plant_db.queries import Queries
from pems.plant_db.restoring import mark_as_backup
from pems.plant_db.schema import connect
from pems.plant_db.times import When, utc

TABLES = (
    "samples",
    "hours",
    "excess",
    "sensors",
    "daily_checks",
    "alarms",
    "comments",
    "corrections",
    "setups",
    "events",
    "spot_checks",
    "former_samples",
    "entries",
)
_ENTRY_TABLES = {"comments": Comment, "corrections": Correction, "spot_checks": EnteredSpotCheck}
_BLOCK = 50_000


def backup_database(db: PathLike, out: PathLike) -> Verified:
    """Copy the database as it is at one moment, while the service goes on writing, and verify the copy."""
    check_output(out, (), [db, f"{db}-wal"])
    if Path(out).exists():
        raise InputError(f"{out} exists already, and a backup replaces nothing. Give a new name, such as the date.")
    with closing(connect(db)) as source, replacing(out) as scratch:
        progress.report("Copying")
        try:
            with closing(sqlite3.connect(scratch)) as copy:
                source.backup(copy)
                mark_as_backup(copy)
                copy.execute("PRAGMA journal_mode = DELETE")  # one file, which opens on a read-only disk
        except sqlite3.Error as error:
            raise InputError(f"{out} could not be written: {error}. Check the folder and the free space.") from None
        return verify_database(scratch)


def export_table(
    db: PathLike, out: PathLike, table: str = "samples", start: When | None = None, end: When | None = None
) -> int:
    """Write one of TABLES for [start, end), and give the number of rows."""
    check_output(out, TABLE_SUFFIXES, [db])
    if table not in TABLES:
        raise InputError(f"There is no table {table!r}. {did_you_mean(table, TABLES)}")
    database = Database(db)
    if table == "samples":
        with database.reading() as queries:
            return _write_blocks(_sample_blocks(queries, *queries.clock.period(start, end)), out)
    rows = _table(database, table, start, end)
    write_table(rows, out)
    return len(rows)


def _table(database: Database, table: str, start: When | None, end: When | None) -> pd.DataFrame:
    if table in ("hours", "excess"):
        averages = database.averages(start, end)
        return averages.table if table == "hours" else averages.excess
    if table == "sensors":
        return database.sensors(start, end)
    if table == "entries":
        return (
            _rows(database.entries(start, end), LogEntry)
            .drop(columns="withdrawable")
            .astype({"id": "Int64", "number": "Int64"})
        )
    if table in _ENTRY_TABLES:
        return _entries(database, table, start, end)
    if table == "daily_checks":
        days = daily_checks(database, start, end)
        checked_at = [day.checks[0][0] if day.checks else None for day in days]
        return _rows(days, DailyCheck).assign(checks=checked_at).rename(columns={"checks": "checked_at"})
    if table == "alarms":
        return _rows(database.alarms(start, end), Alarm)
    if table == "former_samples":
        with database.reading() as queries:
            return _former_samples(queries, *queries.clock.period(start, end))
    if start or end:
        raise InputError(f"The table {table} is always written whole. Leave out start and end.")
    if table == "setups":
        return database.setups()
    with database.reading() as queries:
        kinds = "'started', 'stopped', 'known_answers', 'withdrawal', 'clock', 'namespaces', 'change_confirmed'"
        found = queries.execute(f"SELECT seq, recorded, kind, body FROM records WHERE kind IN ({kinds}) ORDER BY seq")
        rows = [(seq, utc(recorded), kind, body) for seq, recorded, kind, body in found]
    return pd.DataFrame(rows, columns=["id", "recorded", "kind", "details"])


def _entries(database: Database, table: str, start: When | None, end: When | None) -> pd.DataFrame:
    """With those that were withdrawn, and by whom, when and why."""
    with database.reading() as queries:
        plant, withdrawals = queries.clock, {record.at: record for record in queries.records("withdrawal")}
        numbers = {c.seq: c.body.get("acknowledgement", c.seq) for c in queries.records("comment")}
    rows = _rows(getattr(_WithWithdrawn(database.path), table)(start, end), _ENTRY_TABLES[table])
    by = [withdrawals.get(numbers.get(number, number)) for number in rows["id"]]
    return rows.assign(
        withdrawn=[own and plant.recorded(own.recorded) for own in by],
        withdrawn_by=[own and own.body["author"] for own in by],
        withdrawn_because=[own and own.body["text"] for own in by],
    )


class _WithWithdrawn(Database):
    @contextmanager
    def reading(self) -> Iterator[Queries]:
        with super().reading() as queries:
            queries.in_force = queries.records  # type: ignore[method-assign]
            yield queries


def _former_samples(queries: Queries, first: int, stop: int) -> pd.DataFrame:
    found = queries.execute(
        "SELECT time, source, inputs, predictions, status, removed_by, replace(kind, 'samples_', ''), recorded, "
        "json_extract(body, '$.author'), json_extract(body, '$.text') FROM former_samples "
        "JOIN records ON records.seq = removed_by WHERE time >= ? AND time < ? ORDER BY time, removed_by",
        (first, stop),
    )
    rows = [(queries.clock.time(time), *sample, utc(recorded), by, text) for time, *sample, recorded, by, text in found]
    columns = ["timestamp", "source", "inputs", "predictions", "status", "id", "action", "recorded", "author", "text"]
    return pd.DataFrame(rows, columns=columns)


def _rows(entries: list[Any], kind: Any) -> pd.DataFrame:
    return pd.DataFrame(map(asdict, entries), columns=[field.name for field in fields(kind)])


def _sample_blocks(queries: Queries, first: int, stop: int) -> Iterator[pd.DataFrame]:
    """All with the same columns. An input that has a result's name, as an analyser's may, is `NAME (input)`."""
    progress.report("Finding the columns")
    names = queries.execute(
        "SELECT key, max(type = 'text') FROM samples, json_each(inputs) WHERE time >= ? AND time < ? GROUP BY key",
        (first, stop),
    ).fetchall()
    setups = {setup.seq: setup.body for setup in queries.setups}
    models = {seq: body["model_sha256"] for seq, body in setups.items()}
    certificates = {seq: " ".join(c["sha256"] for c in body["certificates"]) for seq, body in setups.items()}
    endings = ("", "_low", "_high", "_status")[: 3 + (len(queries.outputs) > 1)]
    results = [f"{name}{ending}" for name in queries.outputs for ending in endings]
    while True:
        samples = queries.samples(first, stop, _BLOCK)
        values = values_table(samples, queries.clock, queries.outputs)
        table = values.reindex(columns=[*results, "status", "reason", "reconciled"]).assign(
            provisional=np.array([sample.provisional for sample in samples], dtype=bool),
            quality_assured=np.array([sample.quality_assured for sample in samples], dtype=bool),
            correction=[sample.correction for sample in samples],
            model_sha256=[models[sample.setup] for sample in samples],
            certificate_sha256=[certificates[sample.setup] for sample in samples],
        )
        words = [
            name
            for name in table
            if name.endswith(("status", "sha256")) or name in ("reason", "reconciled", "correction")
        ]
        table = table.astype(dict.fromkeys(words, "string"))
        rows = queries.inputs(first, samples[-1].time + 1)[1] if samples else []
        inputs = {
            f"{name} (input)" if name in table or name == "timestamp" else name: pd.array(
                [row.get(name) for row in rows], dtype="string" if is_text else "float64"
            )
            for name, is_text in names
        }
        yield pd.concat([table, pd.DataFrame(inputs, index=table.index)], axis=1)
        if len(samples) < _BLOCK:
            return
        first = samples[-1].time + 1


def _write_blocks(blocks: Iterator[pd.DataFrame], out: PathLike) -> int:
    """A block at a time, so that years of samples need no more memory than a month."""
    first = next(blocks)
    rows = len(first)
    with replacing(out) as scratch:
        if Path(out).suffix.lower() == ".parquet":
            arrow = pa.Table.from_pandas(first.reset_index(), preserve_index=False)
            with pq.ParquetWriter(scratch, arrow.schema) as writer:
                writer.write_table(arrow)
                for block in blocks:
                    writer.write_table(pa.Table.from_pandas(block.reset_index(), arrow.schema, preserve_index=False))
                    rows += len(block)
            return rows
        part = scratch.with_name(f"{scratch.name}.csv")
        try:
            with scratch.open("wb") as file:
                for block in chain([first], blocks):
                    write_table(block, part)
                    with part.open("rb") as written:
                        if block is not first:
                            written.readline()
                            rows += len(block)
                        shutil.copyfileobj(written, file)
        finally:
            part.unlink(missing_ok=True)
    return rows
