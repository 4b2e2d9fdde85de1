"""A restored backup lacks what was entered since it was made. A small file beside the database has a copy of that."""

import json
import logging
import sqlite3
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from pems.base.errors import InputError
from pems.base.files import PathLike
from pems.plant_db.queries import AMENDMENTS

# The records that sending the samples again does not bring back.
ENTERED = ("setup", "spot_check", "correction", "withdrawal", "comment", "namespaces", "change_confirmed", *AMENDMENTS)
_TABLES = """
CREATE TABLE IF NOT EXISTS origin (hash BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS entries (hash BLOB UNIQUE, seq INTEGER, kind TEXT, at INTEGER, body TEXT);
CREATE TABLE IF NOT EXISTS files (sha256 TEXT PRIMARY KEY, content BLOB NOT NULL);
"""
_ENTRIES = f"SELECT hash, seq, kind, at, body FROM records WHERE kind IN {ENTERED} ORDER BY seq"


class Lost(NamedTuple):
    """A record that the copy has and the database lacks. A setup comes with its model and certificates."""

    seq: int
    kind: str
    at: int
    body: str
    files: list[bytes]


def copy_entries(database: sqlite3.Connection, path: PathLike, *, afresh: bool = False) -> None:
    """Brings the copy up to date. Only the service starts it `afresh`, once it has put back what was lost."""
    if not afresh and not _copy_of(path).exists():
        return
    try:
        with _opened(path) as copy:
            if afresh:
                copy.execute("DELETE FROM origin")
                copy.execute("DELETE FROM entries")
                copy.execute("INSERT INTO origin VALUES (?)", _origin(database) or (b"",))
            elif copy.execute("SELECT hash FROM origin").fetchone() != _origin(database):
                return
            copy.executemany("INSERT OR IGNORE INTO entries VALUES (?,?,?,?,?)", database.execute(_ENTRIES))
            query = "SELECT sha256, content FROM files WHERE sha256 NOT IN (SELECT value FROM json_each(?))"
            known = json.dumps([sha256 for (sha256,) in copy.execute("SELECT sha256 FROM files")])
            copy.executemany("INSERT INTO files VALUES (?, ?)", database.execute(query, (known,)))
    except sqlite3.Error as error:  # the database has the entry, and recording must go on
        logging.getLogger("pems.serve").warning("%s could not be written: %s.", _copy_of(path), error)


def lost_entries(database: sqlite3.Connection, path: PathLike) -> list[Lost] | None:
    """In the order recorded, or None if there is no copy of this database's entries."""
    if not _copy_of(path).exists():
        return None
    lost, kept = [], Counter(row[2:] for row in database.execute(_ENTRIES))
    try:
        with _opened(path) as copy:
            if copy.execute("SELECT hash FROM origin").fetchone() != _origin(database):
                return None
            for seq, kind, at, body in copy.execute("SELECT seq, kind, at, body FROM entries ORDER BY rowid"):
                kept[kind, at, body] -= 1
                if kept[kind, at, body] < 0:
                    query = "SELECT content FROM files WHERE instr(?, sha256)"
                    lost.append(Lost(seq, kind, at, body, [content for (content,) in copy.execute(query, (body,))]))
    except sqlite3.Error as error:
        logging.getLogger("pems.serve").warning("%s could not be read: %s. Delete it.", _copy_of(path), error)
        return None
    return lost


def refuse_if_emptied(path: Path) -> None:
    """A file that a crash or a full disk has cut to nothing must not start again as a new, healthy record."""
    if path.is_file() and not path.stat().st_size and _copy_of(path).exists():
        raise InputError(
            f"{path} is empty, but {_copy_of(path).name} beside it shows that it held a record. Put the latest backup "
            f"(from `pems db backup`) in its place, and leave {_copy_of(path).name} there. To begin a new record "
            "instead, move both files aside."
        )


def mark_as_backup(copy: sqlite3.Connection) -> None:
    """Outside the hash chain, so that a backup has the head hash of its original."""
    copy.execute("CREATE TABLE IF NOT EXISTS backup (mark)")


def take_backup_mark(database: sqlite3.Connection) -> bool:
    """Whether this is a backup that no service has used yet. From now on it is not."""
    if marked := bool(database.execute("SELECT 1 FROM sqlite_master WHERE name = 'backup'").fetchone()):
        database.execute("DROP TABLE backup")
    return marked


def _copy_of(path: PathLike) -> Path:
    return Path(f"{Path(path).resolve()}-entries")


def _origin(database: sqlite3.Connection) -> tuple[bytes] | None:
    """The hash of the first record, which a database shares only with its own backups."""
    first: tuple[bytes] | None = database.execute("SELECT hash FROM records ORDER BY seq LIMIT 1").fetchone()
    return first


@contextmanager
def _opened(path: PathLike) -> Iterator[sqlite3.Connection]:
    with closing(sqlite3.connect(_copy_of(path))) as copy:
        copy.executescript(_TABLES)
        with copy:
            yield copy
