"""From a path to its grids, by what the file holds and not by what it is called."""

import bz2
import csv
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import pandas as pd
import pyarrow as pa

from pems.base import names
from pems.base.errors import InputError, did_you_mean, some
from pems.base.files import PathLike, existing
from pems.reading.formats.delimited import Delimited
from pems.reading.formats.grid import MOST_BYTES, MOST_WORKBOOK_BYTES, Grid
from pems.reading.formats.typed import Sheet, frame_grid, parquet_grid
from pems.settings import DataSettings

_COMPRESSED: dict[bytes, Callable[[Path], Any]] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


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


def open_grids(item: PathLike | pd.DataFrame, settings: DataSettings, suits: Callable[[Grid], bool]) -> list[Grid]:
    """One grid, or one for each chosen sheet. Where none is chosen, `suits` must single one out."""
    if isinstance(item, pd.DataFrame):
        return [frame_grid(item)]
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
            return _sheets(name, path, [sheet] if sheet else settings.sheet, suits)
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


def _sheets(name: str, path: Path, chosen: Sequence[str], suits: Callable[[Grid], bool]) -> list[Grid]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    def grid(title: str) -> Grid:
        rows = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
        return Sheet(f"{name}::{title}" if len(titles) > 1 else name, path, title, rows)

    def title_of(choice: str) -> str:
        if title := names.find(choice, titles):
            return title
        if choice.isdecimal() and 1 <= int(choice) <= len(titles):
            return titles[int(choice) - 1]
        raise InputError(f"{name} has no sheet {choice!r}. {did_you_mean(choice, titles)}")

    try:
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        titles = book.sheet_names
        if chosen and "*" not in chosen:
            return [grid(title_of(choice)) for choice in chosen]
        shown = [sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
        grids = [sheet for sheet in map(grid, shown) if sheet.head]
    except CalamineError as error:
        raise InputError(f"{name} could not be read as a workbook: {error}. Save it again as xlsx.") from None
    if not grids:
        raise InputError(f"{name} is empty.")
    tables = [sheet for sheet in grids if suits(sheet)] or grids
    if len(tables) > 1 and not chosen:
        raise InputError(
            f"{name} has several sheets that could be meant: {some([sheet.how['sheet'] for sheet in tables], 12)}. "
            f"Name one with --sheet or as '{name}::SHEET', or join them all with --sheet '*'."
        )
    return tables
