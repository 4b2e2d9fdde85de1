"""Columns of text as numbers: the decimal mark, status strings, sentinels and garbled cells."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pems.base import names
from pems.base.arrays import Floats
from pems.base.errors import InputError
from pems.reading.formats import cells
from pems.reading.formats.columns import (
    MIXED,
    OTHER_MARK,
    as_text,
    cast_numbers,
    contains,
    encoded,
    numbers_of,
    only_where,
    texts_of,
)
from pems.reading.formats.table import Table
from pems.reading.units import exact_conversion
from pems.reading.values.fault_codes import LARGEST, extremes, find_codes

# Until values have been held and resampled, a bad reading (which ends a hold) differs from no reading (NaN).
BAD = np.inf
_MOST_UNITS = 8
_MARK_NAMES = {".": "point", ",": "comma"}
_SWITCHES = {"true": 1, "on": 1, "yes": 1, "false": 0, "off": 0, "no": 0}
_GAPS = " '’\u00a0\u202f\u2009"
_EITHER = r"^\s*[+-]?[1-9]\d{0,2}[.,]\d{3}\s*$"


def _pattern(mark: str) -> str:
    groups = "|".join(rf"[1-9]\d{{0,2}}(?:{gap}\d{{3}})+" for gap in (re.escape(OTHER_MARK[mark]), f"[{_GAPS}]"))
    return rf"^[+-]?(?:(?:\d+|{groups})(?:\{mark}\d*)?|\{mark}\d+)(?:[eE][+-]?\d+)?$"


def _cleaned(texts: pa.Array) -> pa.Array:
    """Without padding, a spreadsheet's text prefix or a percent sign, and with a plain minus in front."""
    texts = pc.utf8_trim(texts, f'{_GAPS}\t\r\n"=%\x1a\0\u200b')
    if contains(texts, "\xef"):  # full-width digits
        texts = pc.utf8_normalize(texts, "NFKC")
    if any(contains(texts, character) for character in "(-\xe2"):
        texts = pc.replace_substring_regex(texts, r"^\(([\d.,]+)\)$|^([\d.,]+)-$|^[−–]\s?([\d.,]+)$", r"-\1\2\3")
    if contains(texts, " "):  # recorders keep the sign in a place of its own
        texts = pc.replace_substring_regex(texts, r"^([+-]) +", r"\1")
    return texts


def _votes(column: pa.ChunkedArray) -> Counter[str]:
    """How many cells can only have a decimal point, only a decimal comma, or either ("?")."""
    votes: Counter[str] = Counter()
    marks = [mark for mark in OTHER_MARK if contains(column, mark)]
    for start in range(0, len(column) if marks else 0, 2_000 if len(column) < 20_000 else 20_000):
        size = 2_000 if len(column) < 20_000 else 20_000
        texts = _cleaned(column.slice(start, size).combine_chunks())
        point, comma = (pc.match_substring_regex(texts, _pattern(mark)) for mark in OTHER_MARK)
        votes["."] += pc.and_not(point, comma).true_count
        votes[","] += pc.and_not(comma, point).true_count
        votes["?"] += pc.match_substring_regex(texts, _EITHER).true_count
        # The scan above found no other mark anywhere in the column, so later cells cannot outvote these.
        if len(marks) == 1 and votes[marks[0]] > 1_000:
            break
    return votes


def load_values(
    table: Table, positions: Collection[int], others: Collection[int], stated: str | None
) -> dict[int, str]:
    """Loads the columns of values at `positions` and the `others`, and gives the former's decimal marks."""
    mark = stated or _only_mark(table)
    if mark and table.grid.separator:
        table.load([*positions, *others], {p: mark for p in positions if table.kinds[p] != "text" and p not in others})
        # The first rows only chose the quick way. One number anywhere with the other mark puts it all to the vote.
        rest = [texts for p in positions if (texts := texts_of(table.body.columns[p])) is not None]
        if stated or not any(_has_number_with(texts, OTHER_MARK[mark]) for texts in rest):
            table.grid.how["decimal mark"] = _MARK_NAMES[mark]
            return dict.fromkeys(positions, mark)
        table.body.columns.clear()
    table.load([*positions, *others])
    return decimal_marks(table, positions, stated)


def _only_mark(table: Table) -> str | None:
    """The decimal mark, if the first rows show it beyond doubt and no number there has the other."""
    sample = [cell for position, kind in table.kinds.items() if kind == "number" for cell in table.sample(position)]
    column = pa.chunked_array([sample], pa.string())
    seen = [mark for mark in OTHER_MARK if _has_number_with(column, mark)]
    if seen != [","] and table.grid.separator != ";":
        return None if "," in seen else "."
    votes = _votes(column)
    return seen[0] if len(seen) == 1 and 20 * votes[seen[0]] > votes["?"] else None


def _has_number_with(texts: pa.ChunkedArray, mark: str) -> bool:
    return contains(texts, mark) and pc.any(pc.match_substring_regex(texts, rf"^\PL*\{mark}\d")).as_py()


def decimal_marks(table: Table, positions: Iterable[int], stated: str | None) -> dict[int, str]:
    """Each column's decimal mark: by its own cells where they tell, else by the rest of the file."""
    columns = {position: table.body.columns[position] for position in positions}
    marks = dict.fromkeys(columns, stated or ".")
    texts = {position: column for position, column in columns.items() if pa.types.is_string(column.type)}
    commas = {position for position, column in texts.items() if contains(column, ",")}
    samples = (
        {
            p: pa.chunked_array([table.sample(p)], pa.string())
            for p in table.headings
            if p not in columns and table.kinds[p] == "number"
        }
        if table.grid.separator
        else {}
    )
    if stated or not (commas or table.grid.separator == ";" or any(contains(s, ",") for s in samples.values())):
        return marks
    votes = {position: _votes(column) for position, column in (samples | texts).items()}
    own = {
        position: "." if vote["."] >= vote[","] else ","
        for position, vote in votes.items()
        if 20 * (vote["."] + vote[","]) > vote["?"] or (vote["."] + vote[","] >= 3 and not vote["."] * vote[","])
    }
    of_file = set(own.values()) or _by_habit(
        table, [column for p, column in (samples | texts).items() if votes[p]["?"]]
    )
    for position in texts:
        if position in own:
            marks[position] = own[position]
        elif len(of_file) == 1:
            marks[position] = next(iter(of_file))
        elif votes[position]["?"] and (position in commas or table.grid.separator == ";"):
            row = pc.index(pc.match_substring_regex(texts[position], _EITHER), True).as_py()
            cell = table.cell(row, position)
            raise InputError(
                f"{table.at(row, position)}: {cell!r} is ambiguous. It could be {cell.replace(',', '.')} or "
                f"{re.sub('[.,]', '', cell)}, and nothing in the file shows the decimal mark. "
                "State it with --decimal . or --decimal ,"
            )
    table.grid.how["decimal mark"] = " and ".join(sorted({_MARK_NAMES[mark] for mark in marks.values()}))
    return marks


def _by_habit(table: Table, unclear: list[pa.ChunkedArray]) -> set[str]:
    """Several columns that have one mark and three digits in every cell were printed to three places."""
    marks = {mark for mark in OTHER_MARK for column in unclear if contains(column, mark)}
    whole = [
        c
        for c in unclear
        if 0 <= len(c) - c.null_count - pc.sum(pc.match_substring_regex(c, _EITHER)).as_py() <= len(c) // 20
    ]
    if table.grid.separator not in (";", "\t") or len(marks) > 1 or len(whole) < 3 or len(whole[0]) < 10:
        return set()
    message = (
        f"every number has three digits after a {_MARK_NAMES[min(marks)]}, which was taken as the decimal mark. If it "
        "parts thousands, state --decimal."
    )
    table.note("decimal_inferred", message, "warning")
    return marks


@dataclass
class Values:
    """One column. Where `labels` is set the column holds words, and `numbers` are positions in it.

    `bad` counts each kind of bad reading, and `first_bad` has the row of the first. `units` followed every number.
    `doubtful` counts the values that may be fault codes, and were kept.
    """

    numbers: Floats
    labels: list[str] | None = None
    bad: Counter[str] = field(default_factory=Counter)
    first_bad: dict[str, int] = field(default_factory=dict)
    units: str | None = None
    doubtful: dict[float, int] = field(default_factory=dict)

    def finished(self) -> Floats | pd.Categorical:
        """With bad readings as missing values, and words as words."""
        self.numbers[np.isinf(self.numbers)] = np.nan
        if self.labels is None:
            return self.numbers
        return pd.Categorical.from_codes(np.nan_to_num(self.numbers, nan=-1).astype(int), self.labels)

    def keep_only(self, good: NDArray[np.bool_]) -> None:
        """Applies a quality column."""
        self.spoil("quality", ~good & np.isfinite(self.numbers))
        self.numbers[~good] = BAD
        kept = {code: int(np.count_nonzero(self.numbers == code)) for code in self.doubtful}
        self.doubtful = {code: times for code, times in kept.items() if times > 1}

    def spoil(self, kind: str, rows: NDArray[np.bool_]) -> None:
        if found := int(np.count_nonzero(rows)):
            self.numbers[rows] = BAD
            self.bad[kind] += found
            self.first_bad.setdefault(kind, int(rows.argmax()))


def parse_numbers(column: pa.ChunkedArray, mark: str = ".") -> Floats:
    """NaN for every cell that is not a number."""
    numbers = np.empty(len(column))
    start = 0
    for chunk in column.chunks:
        parsed, own = chunk, numbers[start : start + len(chunk)]
        if chunk.type == MIXED:
            parsed = chunk.field("number")
        elif pa.types.is_string(chunk.type):
            parsed = _parse_chunk(chunk, mark)
        own[:] = parsed.to_numpy(zero_copy_only=False)
        if chunk.type == MIXED and (texts := chunk.field("text")).null_count < len(chunk):
            rest = _parse_chunk(texts.drop_null(), mark).to_numpy(zero_copy_only=False)
            own[texts.is_valid().to_numpy(zero_copy_only=False)] = rest
        start += len(chunk)
    return numbers


def _parse_chunk(texts: pa.Array, mark: str) -> pa.Array:
    if not contains(texts, OTHER_MARK[mark]):
        try:
            return cast_numbers(texts, mark)
        except pa.ArrowInvalid:
            pass
    texts = _cleaned(texts)
    texts = only_where(pc.match_substring_regex(texts, _pattern(mark)), texts)
    if contains(texts, OTHER_MARK[mark]):
        texts = pc.replace_substring(texts, OTHER_MARK[mark], "")
    if any(contains(texts, character) for character in " '\xc2\xe2"):
        texts = pc.replace_substring_regex(texts, f"[{_GAPS}]", "")
    return cast_numbers(texts, mark)


def parse_values(
    column: pa.ChunkedArray, mark: str, missing: Collection[str], as_words: bool | None, codes: bool = True
) -> Values:
    """Numbers, or words if `as_words` says so or, where it is None, hardly any cell is a number.

    `codes` says whether to look for fault codes other than those in `missing`.
    """
    if pa.types.is_timestamp(column.type):
        column = column.cast(pa.string())
    if as_words:
        return _words(column, missing)
    values = Values(parse_numbers(column, mark))
    if (written := texts_of(column)) is None:
        _spoil_codes(values, missing, codes)
        return values
    unread = np.isnan(values.numbers)
    _spoil_codes(values, missing, codes)
    if numbers_of(column) is None and unread.sum() == column.null_count:
        return values
    distinct = written.filter(unread).combine_chunks().dictionary_encode()
    texts = [names.key(text) for text in distinct.dictionary.to_pylist()]
    kinds = np.array([*(_kind_of(text, missing) for text in texts), "empty"])[distinct.indices.fill_null(-1).to_numpy()]
    garbled, read = int((kinds == "garbled").sum()), len(column) - len(kinds)
    if garbled > read and (measured := _with_units(column, mark, missing, garbled + 2 * read)):
        return measured
    if (
        as_words is False
        and garbled
        and {text for text in texts if _kind_of(text, missing) == "garbled"} <= {*_SWITCHES}
        and not read
    ):
        switched = np.array([*(_SWITCHES.get(text, np.nan) for text in texts), np.nan])
        values.numbers[unread] = switched[distinct.indices.fill_null(-1).to_numpy()]
        kinds[kinds == "garbled"] = "empty"
    elif garbled > 20 * read and (not read or (as_words is None and len(np.unique(values.numbers[~unread])) < 10)):
        return _words(column, missing)
    for kind in ("status", "garbled"):
        rows = np.zeros(len(column), dtype=bool)
        rows[unread] = kinds == kind
        values.spoil(kind, rows)
    return values


def _kind_of(text: str, missing: Collection[str]) -> str:
    if not text.strip("\x1a\0"):
        return "empty"
    return "status" if text in cells.BLANKS or cells.is_status(text) or text in map(names.key, missing) else "garbled"


def _with_units(column: pa.ChunkedArray, mark: str, missing: Collection[str], twice_least: int) -> Values | None:
    """Numbers that each have a unit after them, as `81.7 MW` has, in the commonest of those units."""
    cells_, pattern = as_text(column), r"^(?P<number>\s*[-+−]?[\d.,]*\d(?:[eE][-+]?\d+)?)[\s_\x{a0}]*"
    pattern += r"(?P<unit>[^-+\d\s.,:_][^,;]*?)\s*$"
    spelt, which = encoded(pc.struct_field(pc.extract_regex(cells_, pattern), "unit"))
    counts = np.bincount(which, minlength=len(spelt)) * np.array([bool(text) for text in spelt])
    if 2 * counts.sum() <= twice_least or len(spelt) > _MOST_UNITS:
        return None
    units = spelt[counts.argmax()]
    values = parse_values(pc.replace_substring_regex(cells_, pattern, r"\1"), mark, missing, False)
    # 1A and 2A name boilers, but measurements are many or have decimals.
    known = values.numbers[np.isfinite(values.numbers)]
    if values.labels is not None or not (cells.is_unit(units) or (known % 1).any() or len(np.unique(known)) > 20):
        return None
    for number in np.flatnonzero(counts).tolist():
        if change := exact_conversion(spelt[number], units):
            values.numbers[which == number] = change(values.numbers[which == number])
        else:
            values.spoil("garbled", which == number)
    return replace(values, units=units) if 4 * values.bad["garbled"] < len(column) else None


def _words(column: pa.ChunkedArray, missing: Collection[str]) -> Values:
    distinct = as_text(column).dictionary_encode().combine_chunks()
    texts = [names.tidy(text) for text in distinct.dictionary.to_pylist()]
    kinds = ["garbled" if text.casefold() in cells.ALSO_MODES else _kind_of(text.casefold(), missing) for text in texts]
    labels = {text: None for text, kind in zip(texts, kinds, strict=True) if kind == "garbled"}
    place = {label: float(number) for number, label in enumerate(labels)}
    indices = distinct.indices.fill_null(-1).to_numpy()
    values = Values(np.array([*(place.get(text, np.nan) for text in texts), np.nan])[indices], list(labels))
    values.spoil("status", np.array([*(kind == "status" for kind in kinds), False])[indices])
    return values


def _spoil_codes(values: Values, stated: Collection[str], search: bool) -> None:
    """Takes out the stated fault codes and, if `search`, those that the column itself shows."""
    numbers = values.numbers
    found = np.zeros(len(numbers), dtype=bool)
    for text in stated:
        if re.fullmatch(_pattern("."), text):
            found |= numbers == float(re.sub(f"[,{_GAPS}]", "", text))
    lowest, highest = extremes(numbers)
    if max(-lowest, highest) >= LARGEST:
        found |= np.abs(numbers) >= LARGEST
    if search:
        if found.any():
            lowest, highest = extremes(numbers := np.where(found, np.nan, numbers))
        codes, values.doubtful = find_codes(numbers, lowest, highest)
        for code in codes:
            found |= numbers == code
    values.spoil("sentinel", found)


def describe_bad(bad: Mapping[str, int]) -> str:
    words = {"status": "status text", "sentinel": "sentinel", "garbled": "garbled", "quality": "bad quality"}
    return ", ".join(f"{number:,} {words[kind]}" for kind, number in bad.items())
