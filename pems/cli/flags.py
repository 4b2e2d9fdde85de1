"""Flags that stand for keys of `unit.toml`, in groups that several commands share."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import typer

from pems.base.errors import InputError


@dataclass(frozen=True)
class Flag:
    """`key` is the setting's table and name, such as data.timezone. The flag is --timezone unless `name` differs."""

    key: str
    help: str
    kind: Any = str
    metavar: str | None = None
    name: str | None = None
    panel: str | None = None


def _reading(key: str, text: str, metavar: str | None = None, kind: Any = str) -> Flag:
    return Flag(f"data.{key}", text, kind, metavar, panel="Reading files (worked out from each file unless stated)")


TIMES = (
    _reading("timezone", "The zone of times that carry none, such as America/Chicago or -06:00.", "ZONE"),
    _reading("clock", "The zone that defines a day and an hour, if not that one.", "ZONE"),
    _reading("date_order", "Which comes first in a date such as 03/04/2025.", "dmy|mdy|ymd"),
    _reading("decimal", "The decimal mark.", ".|,"),
)
READING = (
    replace(_reading("first_day", "The first day of the plant data to use.", "DATE"), name="--from"),
    replace(_reading("last_day", "The last day to use, to its end.", "DATE"), name="--to"),
    _reading("interval", "For data with no time column: the time between rows, such as 1h.", "TIME"),
    _reading("start", "For data with no time column: the time of the first row.", "DATE"),
    *TIMES,
    _reading("time_column", "The time column; repeat it for a date column and a time column.", "NAME", list[str]),
    _reading("stamps", "Whether a time marks the start or the end of its interval.", "start|end"),
    _reading("hold", "How long a value stays valid where only changes are logged.", "TIME"),
    _reading("resample", "Average the rows to this interval.", "TIME"),
    _reading("where", "Read only the rows that meet this, such as 'Unit ID == 1'; repeatable.", "CONDITION", list[str]),
    _reading("sheet", "The workbook's sheet, by name or number; * joins them all.", "NAME", list[str]),
    _reading("header_row", "The number of the row that names the columns.", "N", int),
    _reading("encoding", "The text encoding, such as cp1252.", "NAME"),
    _reading("separator", "The character between columns, or the word tab.", "CHAR"),
    _reading("tag_column", "In a long export: the column of tag names.", "NAME"),
    _reading("value_column", "In a long export: the column of values.", "NAME"),
    _reading("quality_column", "In a long export: the column of quality codes.", "NAME"),
    _reading("good_quality", "A quality code that means good; repeatable.", "CODE", list[str]),
    _reading("missing_values", "A value that means missing, such as -999; repeatable.", "VALUE", list[str]),
    replace(
        _reading("units", "A column's units, where the file states none; repeatable.", "NAME=UNITS", list[str]),
        name="--column-units",
    ),
    _reading("skip_bad_rows", "Leave out, and count, rows that cannot be read.", kind=bool),
    _reading("overlap", "Which file wins where two give different values for one time.", "first|last"),
)
HISTORY = (Flag("qa.history", "The unit's QA history, which `pems status` reads.", Path, "FILE"),)
OPERATING = (
    Flag("operation.when", "When the unit runs, such as 'Load > 5'.", metavar="CONDITION", name="--operating"),
)
SITE = (
    Flag("site.facility", "The facility's name, for the report.", metavar="TEXT", panel="Report"),
    Flag("site.unit", "The unit's name, for the report.", metavar="TEXT", name="--unit-name", panel="Report"),
    Flag("site.tester", "Who made the test, for the report.", metavar="TEXT", panel="Report"),
    Flag("site.simulated", "Mark the report as made from simulated data.", bool, panel="Report"),
)

DataFiles = Annotated[
    list[Path], typer.Argument(metavar="DATA...", help="Plant files: CSV, TSV, gzip, xlsx or Parquet.")
]
ModelFile = Annotated[Path, typer.Argument(metavar="MODEL", help="The model file that `pems train` wrote.")]
ReportFiles = Annotated[
    list[Path] | None,
    typer.Option("--report", metavar="FILE", help="Write a report, .html, .pdf or .docx; repeatable."),
]
CertificateFiles = Annotated[
    list[Path] | None,
    typer.Option("--certificate", metavar="FILE", help="A certificate for this model; repeat it for each target."),
]
DataOption = Annotated[list[Path] | None, typer.Option("--data", metavar="FILE...", help="Plant data.")]
ModelOption = Annotated[Path | None, typer.Option("--model", metavar="FILE", help="The model file.")]
DatabaseOption = Annotated[Path | None, typer.Option("--db", metavar="FILE", help="The database of `pems serve`.")]
Limits = Annotated[
    list[str] | None,
    typer.Option("--limit", metavar="NAME=N", help="Override one of the rule's limits, as a permit may; repeatable."),
]


def named_numbers(flag: str, texts: Iterable[str] | None) -> dict[str, float]:
    """The values of a flag that is written NAME=N."""
    numbers = {}
    for text in texts or ():
        name, _, number = text.rpartition("=")
        try:
            numbers[name.strip()] = float(number if name else "")
        except ValueError:
            raise InputError(f"{flag} {text} is not understood. Write it like {flag} NAME=12.5.") from None
    return numbers
