"""Which readings a historian's quality column calls good."""

import re
from collections.abc import Collection

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from envelopes.definition import condition_key
from pems.base import names
from pems.base.errors import InputError, some
from pems.reading.formats import cells
from pems.reading.formats.columns import encoded
from pems.reading.formats.table import Table
from pems.reading.values.numbers import parse_numbers

# A value that was put in by hand is Good to OPC, but is no measurement (PS-16 6.1.8).
_GOOD = re.compile(r"good(?!.*overrid)\w*(?:[ _,:(-].*)?|ok|valid|gut|normal|g|v")
_BAD = re.compile(
    r"(?:bad|uncertain|suspect|question|stale|substitut|fail|schlecht|not |no ).*|b|u|cal\w*|maint\w*|.*overrid.*"
)
GOOD_HEADING = re.compile(r"(?:is ?)?good")
MEASURED_HEADING = re.compile(r"(.+?)[ _]?measure[ _]?(?:indicator|flg|flag)")
_WONDERWARE_INITIAL = 133  # the value in force when the query began
_OPC_DA_GOOD = {*range(192, 256)} - {*range(216, 220)}
_OPC_UA_OVERRIDE = 0x0096
_OPC_DA_BAD = {str(code) for code in range(4, 96, 4)}
_OPC_UA_UNCERTAIN = 0x40000000


def is_quality_word(text: str) -> bool:
    text = condition_key(text)
    return bool(_GOOD.fullmatch(text) or _BAD.fullmatch(text) or cells.is_status(text))


def good_rows(
    table: Table, position: int, values: pa.ChunkedArray, kept: NDArray[np.bool_], stated: Collection[str]
) -> NDArray[np.bool_]:
    """For each row of the table, whether the quality column at `position` vouches for its value."""
    texts, indices = encoded(table.body.columns[position])
    codes = np.array([condition_key(text) for text in texts], dtype=object)
    present = sorted(set(codes[np.bincount(indices[kept], minlength=len(codes)) > 0]))
    if stated:
        good = {condition_key(code) for text in stated for code in text.split(",")}
    elif (known := by_convention(present, table.headings[position])) is not None:
        good = known
    else:
        # Systems that flag with 0 and 1 disagree on which is good, but a bad reading holds nothing or zero.
        live = kept & np.logical_or(*(np.nan_to_num(parse_numbers(values, mark)) != 0 for mark in ".,"))
        good = set(codes[np.unique(indices[live])])
        if len(good) != 1 or good <= _OPC_DA_BAD or (2 * live.sum() < kept.sum() and len(present) > 1):
            raise InputError(
                f"{table.name}, column {table.headings[position]!r}: the file does not show which quality code is "
                f"good ({some([code or '(empty)' for code in present], 10)}). State it with --good-quality."
            )
    table.grid.how["good quality"] = ", ".join(code or "(empty)" for code in sorted(good)) or "none"
    return np.array([code in good for code in codes], dtype=bool)[indices]


def by_convention(present: Collection[str], heading: str) -> set[str] | None:
    """The good ones among these codes, if the codes or their heading say which."""
    codes = [code for code in present if code]
    if GOOD_HEADING.fullmatch(" ".join(names.words(heading))) and {*codes} <= {"true", "false", "1", "0"}:
        return {"true", "1"} & {*codes}
    if MEASURED_HEADING.fullmatch(names.key(heading)):
        # EPA's hourly files: a substitute is a number put in by rule for an hour that was not measured.
        return {code for code in present if code in ("measured", "calculated", "calc", "")}
    if all(map(is_quality_word, codes)) or any(code.startswith("good") for code in codes):
        # Where only bad readings are flagged, an empty cell is good.
        return {code for code in codes if _GOOD.fullmatch(code)} or {""}
    if not all(re.fullmatch(r"\d+|0x[0-9a-f]+", code) for code in codes):
        return None
    numbers = {code: int(code, 0) if "x" in code else int(code) for code in codes}
    if bad := {code for code, n in numbers.items() if n >= _OPC_UA_UNCERTAIN or n >> 16 == _OPC_UA_OVERRIDE}:
        return numbers.keys() - bad
    if {0, _WONDERWARE_INITIAL} <= {*numbers.values()} <= {0, 1, 16, _WONDERWARE_INITIAL}:
        return {"0", str(_WONDERWARE_INITIAL)}
    good = {code for code, number in numbers.items() if number in _OPC_DA_GOOD}
    return good if any(192 <= number < 256 for number in numbers.values()) else None
