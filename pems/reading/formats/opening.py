"""From a path to its grids, by what the file holds and not by what it is called."""

import bz2
import csv
import gzip
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import pandas as pd
import pyarrow as pa

from pems.base.errors import InputError
from pems.base.files import PathLike, existing
from pems.base.table_files import TableLike, as_arrow, is_table
from pems.reading.formats.delimited import Delimited
from pems.reading.formats.grid import MOST_BYTES, MOST_WORKBOOK_BYTES, Grid
from pems.reading.formats.typed import arrow_grid, frame_grid, parquet_grid
from pems.reading.formats.workbooks import Continues, open_sheets
from pems.settings import DataSettings

_COMPRESSED: dict[bytes, Callable[[Path], Any]] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_OLDEST_EXCEL = rb"\x09[\x00\x02\x04\x08][\x04-\x10]\x00"


@contextmanager
def reading_errors(name: str) -> Iterator[None]:
    """Turns what a damaged file raises into an error that names it."""
    try:
        yield
    except UnicodeError as error:
        raise InputError(f"{name} is not in the encoding expected ({error}). State it with --encoding.") from None
    except (OSError, EOFError, csv.Error, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException) as error:
        raise InputError(f"{name} could not be read: {error}. If it is damaged, export it again.") from None


def split_sheet(item: PathLike) -> tuple[Path, str | None]:
    """`book.xlsx::Runs` names one sheet."""
    text = str(Path(item))
    path, marked, sheet = text.rpartition("::")
    return (Path(path), sheet) if marked and not Path(text).exists() else (Path(text), None)


def open_grids(
    item: PathLike | TableLike,
    settings: DataSettings,
    suits: Callable[[Grid], bool],
    continues: Continues | None = None,
) -> list[Grid]:
    """One grid, or one for each chosen sheet and each that `continues` it. Where none is chosen, `suits` chooses."""
    if isinstance(item, pd.DataFrame):
        return [frame_grid(item)]
    if not isinstance(item, str | os.PathLike):
        if not is_table(item):
            raise InputError(
                f"A {type(item).__name__} cannot be read. Give a path, or a pandas, Polars or Arrow table."
            )
        return [arrow_grid(as_arrow(item))]
    path, sheet = split_sheet(item)
    name, size = str(existing(path)), path.stat().st_size
    if size > MOST_BYTES:
        raise InputError(f"{name} is larger than {MOST_BYTES / 2**30:.0f} GB. Split it by time.")
    with reading_errors(name):
        with path.open("rb") as file:
            start = file.read(8)
        if start.startswith(b"PAR1"):
            return [parquet_grid(name, path)]
        if start.startswith(b"PK\x03\x04") and (member := _only_text_member(name, path)):
            return [Delimited(name, path, lambda: _open_member(path, member), None, settings)]
        if start.startswith((b"PK\x03\x04", _OLD_EXCEL)):
            chosen = settings.model_copy(update={"sheet": (sheet,)}) if sheet else settings
            return open_sheets(name, path, chosen, suits, continues)
        if re.match(_OLDEST_EXCEL, start):
            raise InputError(f"{name} is in an old Excel format (4.0 or earlier). Open it and save it as xlsx.")
        if re.match(rb"(?i)(?:\xef\xbb\xbf)?\s*(?:<\?xml|<html|<!doc|<tabl|%PDF|[\[{]\s*[{\"])", start):
            raise InputError(f"{name} is HTML, XML, JSON or PDF, whatever its name. Save it as CSV or xlsx.")
        for magic, unpack in _COMPRESSED.items():
            if start.startswith(magic):
                return [Delimited(name, path, lambda: unpack(path), None, settings)]  # noqa: B023
        return [Delimited(name, path, lambda: path.open("rb"), size, settings)]


def _only_text_member(name: str, path: Path) -> str | None:
    """The one file in a zip archive, or None for a workbook."""
    with zipfile.ZipFile(path) as archive:
        members = [
            member for member in archive.infolist() if not (member.is_dir() or member.filename.startswith("__MACOSX/"))
        ]
    workbook = any(member.filename in ("[Content_Types].xml", "mimetype") for member in members)
    most = MOST_WORKBOOK_BYTES if workbook else MOST_BYTES
    if sum(member.file_size for member in members) > most:
        raise InputError(f"{name} unpacks to more than {most / 2**30:.0f} GB. Export it as CSV files, split by time.")
    if not workbook and (len(members) != 1 or members[0].flag_bits & 1):
        raise InputError(f"{name} is an archive of several files, or has a password. Unpack it and give the files.")
    return None if workbook else members[0].filename


def _open_member(path: Path, member: str) -> IO[bytes]:
    with zipfile.ZipFile(path) as archive:
        return archive.open(member)
