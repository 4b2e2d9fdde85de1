"""Writing files so that a crash leaves the old one whole, and hashing them."""

import hashlib
import os
import secrets
import sys
import tempfile
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from pems.base.errors import InputError, NewerFormat

PathLike = str | os.PathLike[str]


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yields a scratch path, which takes the place of `path` once it is complete and on disk."""
    path = Path(path)
    scratch = path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            with scratch.open("rb+") as file:
                os.fsync(file.fileno())
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{path} could not be written: {error.strerror or error}. "
            "Check the folder and the free space, and close the file if another program has it open."
        ) from error


def write_bytes(path: PathLike, content: bytes) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(content)


def write_keeping(path: PathLike, content: bytes) -> Path | None:
    """Write a file whose earlier content may be irreplaceable. That is first copied beside it, and the copy returned.

    The copy is named by its hash, as in unit.3fa4c1d29b07.pems, so that none replaces another.
    """
    path, kept = Path(path), None
    if path.is_file() and (earlier := read_bytes(path, sys.maxsize)) and earlier != content:
        kept = path.with_name(f"{path.stem}.{hashlib.sha256(earlier).hexdigest()[:12]}{path.suffix}")
        write_bytes(kept, earlier)
    write_bytes(path, content)
    return kept


def read_bytes(path: PathLike, most: int) -> bytes:
    path = existing(path)
    if path.stat().st_size > most:
        raise InputError(f"{path} is larger than the {most / 2**20:,.0f} MB allowed. Check that it is the right file.")
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} could not be read: {error.strerror}.") from error


def check_version(name: str, found: int, newest: int) -> None:
    if found > newest:
        raise NewerFormat(
            f"{name} has format version {found}, and this release reads up to {newest}. Upgrade pems-toolkit."
        )


def existing(path: PathLike) -> Path:
    path = Path(path)
    if not path.is_file():
        raise InputError(f"{path} is {'a folder, not a file' if path.is_dir() else 'not there'}. Check the path.")
    return path


def sha256(path: PathLike) -> str:
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def check_output(path: PathLike | None, suffixes: Collection[str] = (), inputs: Iterable[PathLike | None] = ()) -> None:
    """Refuse, before any long work, an output that has the wrong ending, is an input too, or cannot be written."""
    if path is None:
        return
    path = Path(path)
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises where the folder may not be entered)
        raise InputError(f"{path} is a folder. Give a file name.")
    if any(
        other and os.path.lexists(path) and path.exists() and Path(other).exists() and path.samefile(other)
        for other in inputs
    ):
        raise InputError(f"{path} is also an input, and would be overwritten. Give another name.")
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name must end in {' or '.join(suffixes)}.")
    # Only a trial tells, since permissions say nothing of a read-only disk or share. Missing folders are made later.
    folder = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
    try:
        with tempfile.TemporaryFile(dir=folder):
            pass
    except OSError as error:
        raise InputError(
            f"{path} cannot be written in {folder}: {error.strerror or error}. Give another folder."
        ) from None
