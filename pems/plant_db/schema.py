"""The plant database's tables, and opening it. The manual shows the rest of this text.

The version is SQLite's `user_version`, and `application_id` is 0x50454D53. A newer version is refused. Version 1 lacks
`former_samples`, and version 2 withdraws only corrections. Either is read as it is, and upgraded at the first write
with every hash unchanged. The service writes in WAL mode with `synchronous = FULL`, and holds `plant.db-lock` so that
no second service can.

- `samples` has `seq`, `time`, `received`, `setup` (that record's `seq`), `source` and `inputs` (JSON). Then come the
  first, provisional result, in `predictions` (JSON), `status` and `reason`, and the `hash`.
- `former_samples` has those columns and `removed_by`, the `seq` of the record that set the sample aside.
- `records` has `seq`, `kind`, `at`, `recorded`, `body` (JSON) and `hash`.
- `files` has the models and certificates, by the SHA-256 that a `setup` names.
- `head` has the last `seq` and `hash`.
- `days`, `alarms` and `outbox` are working lists, which do change: days to evaluate, the alarms' states, and notices
  for the webhook.

Times are microseconds since 1970. `received` and `recorded` are in UTC; the others are too, unless the plant clock is
a wall clock. A day is counted from 1970-01-01 on the plant clock. A record is of one of these kinds:

- `clock` gives the plant clock, and `namespaces` those of an OPC UA server. Their `at` is 0.
- `setup` has the hashes, settings, outputs and limits that replace earlier ones from `at` on.
- `evaluation`, `hours` and `operation` have the sensors' results, the hours before corrections, and the hours that
  ran. Their `at` is the day, and a day's last of each counts. An evaluation's `known_answers` has the hash of
  each model that passed that check just before it computed the day.
- `revision` has `[time, predictions, status, reason]` for each sample of the day `at` whose final result differs from
  its first.
- `qa` is a digest of the QA history, and `lapses` has the times without certification on days that are still open.
  Their `at` is 0, and the last of each counts.
- `alarm` is at the event's start, and its `seq` is its id.
- `alarm_cleared`, `alarm_acknowledged` and `withdrawal` have the alarm's or the entry's id as their `at`.
- `comment`, `correction`, `samples_withdrawn` and `samples_superseded` are at the end of their period.
  A comment on an alarm that was active is at 2^62 - 1, and ends with that `alarm`.
- `spot_check` is at its day, and `change_confirmed` at the change.
- `started`, `stopped` and `known_answers` are at their time in UTC.

`seq` counts from 1 through `samples`, `former_samples` and `records` together. A row's `hash` is the SHA-256 of the
one before (32 zero bytes for the first), followed by its earlier columns in order as UTF-8 text, joined by U+001F.
"""

import sqlite3
from contextlib import suppress
from pathlib import Path, PurePath

from pems.base.errors import InputError
from pems.base.files import PathLike, check_version, existing

VERSION = 3
_APPLICATION_ID = int.from_bytes(b"PEMS")
_WAIT_SECONDS = 30
FIRST_HASH = bytes(32)

_NEVER_CHANGED = "BEGIN SELECT RAISE(ABORT, 'records are never changed; append a comment or a correction'); END"

# Version 1. A new database is made so, and then upgraded like any other.
_TABLES = f"""
CREATE TABLE samples (
    seq INTEGER PRIMARY KEY, time INTEGER NOT NULL UNIQUE, received INTEGER NOT NULL, setup INTEGER NOT NULL,
    source TEXT NOT NULL, inputs TEXT NOT NULL, predictions TEXT NOT NULL, status TEXT NOT NULL,
    reason TEXT NOT NULL, hash BLOB NOT NULL
);
CREATE TABLE records (
    seq INTEGER PRIMARY KEY, kind TEXT NOT NULL, at INTEGER NOT NULL, recorded INTEGER NOT NULL,
    body TEXT NOT NULL, hash BLOB NOT NULL
);
CREATE INDEX records_by_kind ON records (kind, at);
CREATE TABLE files (sha256 TEXT PRIMARY KEY, content BLOB NOT NULL);
CREATE TABLE head (seq INTEGER NOT NULL, hash BLOB NOT NULL);
INSERT INTO head VALUES (0, x'{FIRST_HASH.hex()}');

CREATE TABLE days (day INTEGER PRIMARY KEY, changed INTEGER NOT NULL, pending INTEGER NOT NULL);
CREATE INDEX days_pending ON days (day) WHERE pending;
CREATE TABLE alarms (
    id INTEGER PRIMARY KEY, key TEXT NOT NULL, started INTEGER NOT NULL, ended INTEGER, acknowledged INTEGER NOT NULL
);
CREATE INDEX alarms_by_key ON alarms (key, started);
CREATE INDEX alarms_active ON alarms (id) WHERE ended IS NULL;
CREATE INDEX alarms_open ON alarms (id) WHERE ended IS NULL OR NOT acknowledged;
CREATE TABLE outbox (seq INTEGER PRIMARY KEY, body TEXT NOT NULL);
""" + "".join(
    f"CREATE TRIGGER {table}_no_{verb.lower()} BEFORE {verb} ON {table} {_NEVER_CHANGED};\n"
    for table in ("samples", "records", "files")
    for verb in ("UPDATE", "DELETE")
)
# The statements that make each version from the one before. None touches a record, so every hash stays.
_UPGRADES = {
    2: (
        """CREATE TABLE former_samples (
    seq INTEGER PRIMARY KEY, time INTEGER NOT NULL, received INTEGER NOT NULL, setup INTEGER NOT NULL,
    source TEXT NOT NULL, inputs TEXT NOT NULL, predictions TEXT NOT NULL, status TEXT NOT NULL,
    reason TEXT NOT NULL, hash BLOB NOT NULL, removed_by INTEGER NOT NULL
)""",
        "CREATE INDEX former_samples_by_time ON former_samples (time)",
        f"CREATE TRIGGER former_samples_no_update BEFORE UPDATE ON former_samples {_NEVER_CHANGED}",
        f"CREATE TRIGGER former_samples_no_delete BEFORE DELETE ON former_samples {_NEVER_CHANGED}",
        "DROP TRIGGER IF EXISTS samples_no_delete",
        "CREATE TRIGGER samples_no_delete BEFORE DELETE ON samples "
        f"WHEN NOT EXISTS (SELECT 1 FROM former_samples WHERE seq = OLD.seq) {_NEVER_CHANGED}",
    ),
    # It has new kinds of record, which an earlier release would pass over.
    3: (),
}


class Damaged(InputError):
    """A plant database that SQLite cannot read."""


def connect(path: PathLike, *, write: bool = False, create: bool = False) -> sqlite3.Connection:
    """Refuses a file that is not a plant database, and leaves it as it was. Only writing upgrades an older one."""
    path = Path(path) if create and not Path(path).is_dir() else existing(path)
    address, connection = f"{address_of(path.absolute())}?mode={'rwc' if create else 'rw'}", None
    try:
        try:
            connection = _opened(address)
        except sqlite3.OperationalError:
            if write or Path(f"{path}-wal").exists():
                raise
            connection = _opened(f"{address}&immutable=1")  # on a read-only disk
        _check(connection, path, create)
        if create:
            connection.execute("PRAGMA journal_mode = WAL")
        if write:
            _upgrade(connection)
        elif _version_of(connection) < 2:
            # So that readers need not tell the versions apart.
            connection.execute("CREATE TEMP VIEW former_samples AS SELECT *, 0 AS removed_by FROM samples WHERE 0")
        # FULL: a commit returns only once the disk has it, so it outlasts a power cut.
        pragmas = ("synchronous = FULL", "fullfsync = ON", "journal_size_limit = 67108864", "wal_autocheckpoint = 0")
        for pragma in pragmas if write else ("query_only = ON",):
            connection.execute(f"PRAGMA {pragma}")
    except (sqlite3.Error, InputError) as error:
        if connection:
            connection.close()
        if isinstance(error, sqlite3.Error):
            raise _explained(error, path) from None
        raise
    return connection


def address_of(path: PurePath) -> str:
    r"""SQLite takes no host in an address, so the server of a Windows share goes into its path.

    >>> from pathlib import PureWindowsPath
    >>> address_of(PureWindowsPath(r"\\server\share\plant 1.db")), address_of(PureWindowsPath(r"C:\plant.db"))
    ('file:////server/share/plant%201.db', 'file:///C:/plant.db')
    """
    rest = path.as_uri().removeprefix("file://")
    return f"file://{rest}" if rest.startswith("/") else f"file:////{rest}"


def _opened(address: str) -> sqlite3.Connection:
    connection = sqlite3.connect(address, _WAIT_SECONDS, uri=True, isolation_level=None, check_same_thread=False)
    try:
        connection.execute("SELECT count(*) FROM sqlite_master").fetchone()
    except sqlite3.Error:
        connection.close()
        raise
    return connection


def _check(connection: sqlite3.Connection, path: Path, create: bool) -> None:
    if create and not connection.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
        marks = f"PRAGMA application_id = {_APPLICATION_ID}; PRAGMA user_version = 1;"
        connection.executescript(f"BEGIN IMMEDIATE; {_TABLES} {marks} COMMIT;")
    if connection.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
        raise InputError(f"{path} is not a plant database. Give the file that `pems serve --db` keeps.")
    check_version(str(path), _version_of(connection), VERSION)


def _upgrade(connection: sqlite3.Connection) -> None:
    if _version_of(connection) == VERSION:
        return
    with connection:
        connection.execute("BEGIN IMMEDIATE")
        for version in range(_version_of(connection) + 1, VERSION + 1):
            for statement in _UPGRADES[version]:
                connection.execute(statement)
            connection.execute(f"PRAGMA user_version = {version}")


def _version_of(connection: sqlite3.Connection) -> int:
    return int(connection.execute("PRAGMA user_version").fetchone()[0])


def remedy_for(error: sqlite3.Error, otherwise: str) -> str:
    if getattr(error, "sqlite_errorname", "").startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
        return (
            "Another program holds its lock, such as a database browser or a backup tool. Close that, then try again."
        )
    return otherwise


def _explained(error: sqlite3.Error, path: Path) -> InputError:
    if isinstance(error, sqlite3.OperationalError):
        remedy = remedy_for(error, "Check the folder, its permissions and the free space.")
        return InputError(f"{path} could not be opened: {error}. {remedy}")
    if not is_database(path):
        return InputError(f"{path} is not a plant database. Give the file that `pems serve --db` keeps.")
    return Damaged(f"{path} is damaged: {error}. Restore a backup.")


def is_database(path: PathLike) -> bool:
    """Whether this is an SQLite file. Do not call it in a process that has the file open: closing drops its locks."""
    with suppress(OSError), Path(path).open("rb") as file:
        return file.read(16) == b"SQLite format 3\0"
    return False
