"""The QA history: one JSON file a unit, to which entries are added and never changed."""

import json
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, TypeAdapter

from certification.ps16 import AuditResult, Options, Result, Run
from certification.qa.events import Kind
from pems.base.errors import InputError
from pems.base.files import PathLike, check_version, read_bytes, write_bytes
from pems.base.json_values import digest, to_plain
from pems.base.results import Shown
from pems.records.certificate import Certificate, certificate_from

FORMAT = "pems-qa-history"
VERSION = 3
_LARGEST = 256 * 2**20
_LOCK_SECONDS = 10


@dataclass(frozen=True)
class Readings:
    """A portable analyser's readings beside the PEMS's values. They are no test, and bear on no value's status."""

    runs: tuple[Run, ...]
    options: Options


@dataclass(frozen=True, kw_only=True)
class Entry(Shown):
    """A test has its `result`, or for a certification its `certificate`. An outage lasts over [start, end)."""

    number: int = 0
    recorded: datetime | None = None
    author: str | None = None
    kind: Kind | Literal["outage", "withdrawal", "readings"]
    start: datetime
    end: datetime
    target: str | None = None
    model_sha256: str | None = None
    note: str | None = None
    sensor: str | None = None
    like_for_like: bool = False
    withdraws: int | None = None
    certificate: Certificate | None = None
    result: Annotated[Result | AuditResult, Field(discriminator="test")] | None = None
    readings: Readings | None = None

    @property
    def test(self) -> Result | AuditResult | None:
        return self.certificate.result if self.certificate else self.result

    def _substance(self) -> "Entry":
        return replace(self, number=0, recorded=None, author=None)


@dataclass(frozen=True)
class History(Shown):
    """Each entry has a link in the hash chain. The last, `sha256`, vouches for them all."""

    entries: tuple[Entry, ...] = ()
    links: tuple[str, ...] = ()

    @property
    def sha256(self) -> str:
        return self.links[-1] if self.links else ""

    @property
    def withdrawn(self) -> dict[int, Entry]:
        """The number of each withdrawn entry, with the entry that withdrew it."""
        return {entry.withdraws: entry for entry in self.entries if entry.withdraws}

    @property
    def standing(self) -> list[Entry]:
        """The entries that count."""
        withdrawn = self.withdrawn
        return [entry for entry in self.entries if entry.number not in withdrawn and not entry.withdraws]


@cache
def _entry_type() -> TypeAdapter[Entry]:
    return TypeAdapter(Entry)


def _plain(entry: Entry) -> dict[str, Any]:
    plain = to_plain(entry) | {"certificate": entry.certificate and entry.certificate.body()}
    return {key: value for key, value in plain.items() if value is not None}


def _entry(stored: dict[str, Any]) -> Entry:
    certificate = certificate_from(stored["certificate"]) if stored.get("certificate") else None
    return replace(_entry_type().validate_python(stored | {"certificate": None}), certificate=certificate)


def _link(before: str, entry: dict[str, Any]) -> str:
    return digest([before, {key: value for key, value in entry.items() if key != "sha256"}])


def _open(path: PathLike) -> tuple[list[dict[str, Any]], History]:
    remedy = "Restore it from a backup."
    try:
        content = json.loads(read_bytes(path, _LARGEST))
        if content["format"] != FORMAT:
            raise KeyError("format")
        check_version(str(path), content["version"], VERSION)
        stored, link = content["entries"], ""
        for number, entry in enumerate(stored, start=1):
            if entry["sha256"] != (link := _link(link, entry)):
                raise InputError(f"{path} is refused: entry {number} was edited, or one before it removed. {remedy}")
        if content["sha256"] != link:
            raise InputError(f"{path} is refused: its last entries were removed. {remedy}")
        return stored, History(tuple(map(_entry, stored)), tuple(entry["sha256"] for entry in stored))
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(
            f"{path} is not a whole QA history. Check the path. If it is damaged: {remedy.lower()}"
        ) from None


def load_history(path: PathLike) -> History:
    """Open a QA history. One that was edited is refused."""
    return _open(path)[1]


def append(path: PathLike, entries: Sequence[Entry]) -> list[Entry]:
    """Adds the entries, and gives them with their numbers. One that is there already is not added again."""
    with _locked(Path(path)):
        stored, history = _open(path) if Path(path).exists() else ([], History())
        known, link, numbered = history.standing, history.sha256, []
        for entry in entries:
            # Compared as it would be read back, where NaN is null and a tuple a list.
            entry = _entry(_plain(entry))
            if not (same := next((old for old in known if old._substance() == entry._substance()), None)):
                same = replace(entry, number=len(stored) + 1, recorded=datetime.now(UTC).replace(microsecond=0))
                plain = _plain(same)
                stored.append(plain | {"sha256": (link := _link(link, plain))})
                known.append(same)
            numbered.append(same)
        content = {"format": FORMAT, "version": VERSION, "sha256": link, "entries": stored}
        write_bytes(path, json.dumps(content, indent=1).encode() + b"\n")
    return numbered


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Two commands that record at once must not lose either entry."""
    lock, give_up = path.with_name(f"{path.name}.lock"), time.monotonic() + _LOCK_SECONDS
    while True:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            lock.touch(exist_ok=False)
            break
        except OSError as error:
            if time.monotonic() > give_up or not isinstance(error, FileExistsError | PermissionError):
                raise InputError(
                    f"{path} could not be locked for writing ({error.strerror}). Check the folder; "
                    f"if no other command is recording, delete {lock}."
                ) from None
            time.sleep(0.05)
    try:
        yield
    finally:
        lock.unlink()
