"""Operators' comments from a file, for a report that is made without the plant database."""

from collections.abc import Collection
from datetime import UTC, datetime

import pandas as pd

from certification import Finding
from pems.base import names
from pems.base.errors import Problems, did_you_mean
from pems.base.files import PathLike
from pems.plant_db.entries import Comment
from pems.reading.data_sheets import Column, read_records
from pems.reading.runs import HEADINGS
from pems.settings import DataSettings, Settings

_CAUSES = {
    "startup_shutdown": r"(?:start ?up|shut ?down)(?: (?:or |and )?shut ?down)?",
    "control_equipment": r"control(?: equipment)?(?: problems?)?",
    "process": r"process(?: problems?)?",
    "monitor_malfunction": r"monitor(?: equipment)?(?: malfunctions?)?",
    "non_monitor_malfunction": r"non ?monitor(?: equipment)?(?: malfunctions?)?",
    "quality_assurance": r"(?:qa|quality assurance)(?: calibration)?|calibration",
    "other_known": r"other(?: known)?(?: causes?)?",
    "unknown": r"unknown(?: causes?)?",
}
_COLUMNS = (
    Column("start", "time", HEADINGS["start"]),
    Column("end", "time", HEADINGS["end"]),
    Column("cause", "choice", "category|cause code", may_be_empty=True, choices=_CAUSES),
    Column("text", "text", r"comments?|notes?|remarks?|description", required=False, may_be_empty=True),
    Column("author", "text", "operator|by|name", required=False, may_be_empty=True),
    Column("output", "text", "target|pollutant", required=False, may_be_empty=True),
)


def read_comments(
    source: PathLike | pd.DataFrame, settings: Settings, outputs: Collection[str]
) -> tuple[list[Comment], tuple[Finding, ...]]:
    # The other reading options describe the historian's export.
    reading = DataSettings(**settings.data.model_dump(include={"timezone", "clock", "date_order"}))
    file, problems, comments = read_records(source, _COLUMNS, reading), Problems(), []
    for row in file.rows:
        where, output = f"{file.name}, row {row['row']}", row.get("output")
        if row["end"] <= row["start"]:
            problems.add(f"{where}: the comment does not end after it starts. Correct its times.")
        if output and not names.find(output, outputs):
            problems.add(f"{where}: there is no output {output!r}. {did_you_mean(output, outputs)}")
        words = row.get("text") or "", row.get("author") or "", row["cause"], output and names.find(output, outputs)
        comments.append(Comment(row["row"], row["start"], row["end"], *words, datetime.now(UTC)))
    problems.raise_any()
    return comments, file.findings
