"""Appending to the plant database. Each sample and record carries a hash of itself and of all before it."""

import hashlib
import json
import sqlite3
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from typing import Any

from pems.base.errors import InputError
from pems.base.files import PathLike
from pems.base.json_values import to_plain
from pems.plant_db.restoring import ENTERED, copy_entries
from pems.plant_db.schema import connect, remedy_for
from pems.plant_db.times import host_clock

SAMPLE_COLUMNS = "seq, time, received, setup, source, inputs, predictions, status, reason, hash"
RECORD_COLUMNS = "seq, kind, at, recorded, body, hash"
_CHANGES_TO_A_CHECKPOINT = 2_000


class StorageError(InputError):
    """The disk did not take a write, so none of it counts as recorded."""


def link(before: bytes, fields: Iterable[object]) -> bytes:
    return hashlib.sha256(before + "\x1f".join(map(str, fields)).encode()).digest()


def compact(body: Any) -> str:
    return json.dumps(to_plain(body), separators=(",", ":"), allow_nan=False)


class Writing:
    """One transaction: all of it is recorded, or none."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self.connection, self.execute = connection, connection.execute
        self.seq, self.hash = connection.execute("SELECT seq, hash FROM head").fetchone()
        self.now, self.entered = host_clock.now(), False
        self.once_durable: list[Callable[[], object]] = []

    def _linked(self, fields: Sequence[object]) -> tuple[object, ...]:
        self.seq += 1
        self.hash = link(self.hash, (self.seq, *fields))
        return (self.seq, *fields, self.hash)

    def samples(self, rows: Iterable[Sequence[object]]) -> None:
        """Each row has the SAMPLE_COLUMNS between `seq` and `hash`."""
        self.connection.executemany("INSERT INTO samples VALUES (?,?,?,?,?,?,?,?,?,?)", map(self._linked, rows))

    def record(self, kind: str, at: int, body: Any) -> int:
        """`at` is what the record is looked up by. A `body` that is text is taken as JSON already."""
        text = body if isinstance(body, str) else compact(body)
        self.execute("INSERT INTO records VALUES (?,?,?,?,?,?)", self._linked((kind, at, self.now, text)))
        self.entered |= kind in ENTERED
        return int(self.seq)

    def file(self, content: bytes) -> str:
        sha256 = hashlib.sha256(content).hexdigest()
        self.execute("INSERT OR IGNORE INTO files VALUES (?, ?)", (sha256, content))
        return sha256


class Ledger:
    """Threads take turns at it, and so do processes."""

    def __init__(self, path: PathLike, *, create: bool = False) -> None:
        self.path, self.connection = path, connect(path, write=True, create=create)
        self.lock, self._checkpointed = threading.RLock(), 0

    @contextmanager
    def writing(self) -> Iterator[Writing]:
        with self.lock:
            try:
                try:
                    self.connection.execute("BEGIN IMMEDIATE")
                    writing = Writing(self.connection)
                    began = writing.seq
                    yield writing
                    if writing.seq != began:
                        self.connection.execute("UPDATE head SET seq = ?, hash = ?", (writing.seq, writing.hash))
                    self.connection.execute("COMMIT")
                except BaseException:
                    with suppress(sqlite3.Error):  # SQLite may have rolled back by itself
                        self.connection.execute("ROLLBACK")
                    raise
            except sqlite3.ProgrammingError:
                raise
            except sqlite3.DatabaseError as error:
                remedy = remedy_for(error, "Check the disk and its free space, then try again.")
                raise StorageError(
                    f"The database could not be written ({error}), and nothing of this was recorded. {remedy}"
                ) from error
            for action in writing.once_durable:
                action()
            if writing.entered:
                copy_entries(self.connection, self.path)
            if self.connection.total_changes - self._checkpointed > _CHANGES_TO_A_CHECKPOINT:
                self._checkpoint()

    def _checkpoint(self) -> None:
        """Copies the write-ahead log into the file under the write lock, which SQLite's own checkpoint lacks.

        Up to SQLite 3.51.2, a checkpoint that starts just as another connection's commit resets the log can lose
        committed pages (the "WAL-reset bug"). With the lock held, no connection can commit.
        """
        self._checkpointed = self.connection.total_changes
        with suppress(sqlite3.Error, InputError), closing(connect(self.path, write=True)) as other:
            self.connection.execute("BEGIN IMMEDIATE")
            try:
                other.execute("PRAGMA wal_checkpoint(PASSIVE)")
            finally:
                self.connection.execute("ROLLBACK")

    def close(self) -> None:
        with self.lock:
            self.connection.close()
