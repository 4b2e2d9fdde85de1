"""Which of a grid's first rows are its header, and where its rows of data begin."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence

from pems.base import names
from pems.base.errors import InputError
from pems.reading.formats import cells
from pems.reading.formats.cells import Kind
from pems.reading.formats.grid import Grid

SAMPLE = 40
Expected = Callable[[str], bool]
# The labels with which recorders begin the row of their channels' names.
_NAMING = {"tag", "tags", "tag name", "tagname", "name", "channel name", "ch name"}


def usual(kinds: Iterable[Kind]) -> Kind:
    counts: Counter[Kind] = Counter(kind for kind in kinds if kind not in ("empty", "status"))
    return max(("time", "number", "text"), key=lambda kind: counts[kind]) if counts else "empty"


class Kinds:
    """The kinds of the first rows' cells, worked out only as far as they are asked for."""

    def __init__(self, head: list[list[str]]) -> None:
        self._head = head
        self._rows: dict[int, list[Kind]] = {}

    def __getitem__(self, row: int) -> list[Kind]:
        if row not in self._rows:
            self._rows[row] = [cells.kind(cell) for cell in self._head[row]]
        return self._rows[row]

    def of_rows(self, rows: Iterable[int]) -> dict[int, Kind]:
        """What each filled column mostly holds in these rows."""
        kinds = [self[row] for row in rows]
        columns = range(max(map(len, kinds), default=0))
        found = {p: usual(row[p] for row in kinds if p < len(row)) for p in columns}
        return {position: kind for position, kind in found.items() if kind != "empty"}

    def below(self, row: int) -> dict[int, Kind]:
        """What each filled column mostly holds, in the rows with values under this one."""
        later = range(row + 1, min(row + 1 + SAMPLE, len(self._head)))
        valued = [number for number in later if "number" in self[number] or "time" in self[number]]
        return self.of_rows(valued[len(valued) // 3 :])


def is_like_data(row: Sequence[Kind], below: Mapping[int, Kind]) -> bool:
    valued = {position: kind for position, kind in below.items() if kind != "text"}
    matching = sum(position < len(row) and row[position] in (kind, "status") for position, kind in valued.items())
    timed = all(position < len(row) and row[position] == "time" for position, kind in valued.items() if kind == "time")
    return timed and 2 * matching > len(valued)


def find_header(grid: Grid, header_row: int | None, expected: Expected) -> tuple[int, int, list[int]]:
    """The header's row, the first row under it and its subheadings, and the rows of the main table that are in view."""
    head, kinds = grid.head, Kinds(grid.head)
    body = _main_rows(head)
    columns = kinds.of_rows(body[:SAMPLE])
    if header_row and header_row > len(head):
        raise InputError(f"{grid.name} has no row {header_row}. Correct --header-row.")
    header = header_row - 1 if header_row else _first_header(grid, kinds, expected)
    if not header_row and body and not _heads(head, kinds, header, body[0], columns, expected):
        nearest = _header_above(grid, kinds, body[0], columns, expected)
        header = header if nearest is None else nearest
    if header is None:
        if not any("number" in kinds[number] or "time" in kinds[number] for number in range(len(head))):
            remedy = "" if max(map(len, head)) > 1 else ", or state --separator"
            raise InputError(f"{grid.name} has no rows of data. Check the export{remedy}.")
        if any(2 * kinds[number].count("time") > len(head[number]) > 4 for number in range(min(len(head), SAMPLE))):
            raise InputError(
                f"{grid.name} has its times across a row. Transpose it, so that each time has a row of its own."
            )
        stated = "" if body[:1] == [0] else ", or, if there is one, give its number with --header-row"
        raise InputError(f"{grid.name} has no row of column names above its data. Add one{stated}.")
    first = header + 1
    in_view = bool(body) and first <= body[0] < first + SAMPLE
    # Rows of units, ranges or channel numbers may stand between a header and the first time.
    timed = in_view and "time" in columns.values() and expected is cells.is_time_heading
    while first < len(head) and (
        _is_subheading(map(str.strip, head[first]), kinds[first], columns if timed else kinds.below(first))
        or (timed and first < body[0] and _is_labelled(head[first], kinds[first], columns))
    ):
        first += 1
    return header, first, [row for row in body if row >= first]


def _main_rows(head: Sequence[Sequence[str]]) -> list[int]:
    """The rows of the commonest shape, which in a table with a long preamble or footer are its data."""
    timed: dict[int, list[int]] = defaultdict(list)
    plain: dict[tuple[int, int], list[int]] = defaultdict(list)
    numbers: Counter[tuple[int, int]] = Counter()
    for number, row in enumerate(head):
        kinds = [cells.kind(cell) for cell in row[:SAMPLE]]
        if not row or row[0].lstrip().startswith(("# ", "//")):
            continue
        if "time" in kinds and ("number" in kinds or "status" in kinds):
            timed[kinds.index("time")].append(number)
        elif "number" in kinds and "time" not in kinds:
            shape = (len(row), min(kinds.index(kind) for kind in ("number", "status") if kind in kinds))
            plain[shape].append(number)
            numbers[shape] += kinds.count("number") - 0.9 * (kinds[0] == "text")  # type: ignore[assignment]
    best = max(numbers, key=lambda shape: (_under_time_heading(head, plain[shape]), numbers[shape]), default=None)
    untimed = plain[best] if best else []
    position = max(timed, key=lambda p: len(timed[p]), default=0)
    dated = timed.get(position, [])
    after = sum(row > dated[-1] for row in untimed) if dated else 0
    headed = after > len(dated) and _under_time_heading(head, untimed)
    if len(dated) < 2 or headed or after > 20 * len(dated) or (len(dated) < 3 and after > 10):
        return _from_first_streak(untimed)
    # Where each tag has its own times, the first tag's may end early.
    first = _from_first_streak(dated)[0]
    while first and position < len(head[first - 1]) and cells.kind(head[first - 1][position]) == "time":
        if not any(first - 1 in rows for rows in timed.values()):
            break
        first -= 1
    return [*range(first, dated[0]), *(row for row in dated if row >= first)]


def _under_time_heading(head: Sequence[Sequence[str]], rows: list[int]) -> bool:
    """Whether these rows' times are numbers (serials, or year, month and day), by the heading over one of them."""
    if len(rows) < 5:
        return False
    start = _from_first_streak(rows)[0]
    return any(
        (cells.is_time_heading(heading) or names.key(heading) == "year") and cells.kind(cell) == "number"
        for above in head[max(start - 3, 0) : start]
        if not {"number", "time"} & {*map(cells.kind, above)}
        for heading, cell in zip(above, head[start], strict=False)
    )


def _from_first_streak(rows: list[int]) -> list[int]:
    """Without the stray rows of this shape that a preamble has."""
    start = next((n for n in range(len(rows) - 2) if rows[n + 2] - rows[n] <= 4 and rows[n + 1] - rows[n] <= 2), 0)
    return rows[start:]


def _is_labelled(row: Sequence[str], kinds: Sequence[Kind], columns: dict[int, Kind]) -> bool:
    """Whether a word that is no total's label stands where the rows of data have their time."""
    position = min(position for position, kind in columns.items() if kind == "time")
    label = row[position].strip() if position < len(row) else ""
    return "time" not in kinds and label[:1].isalpha() and not cells.is_total_label(label)


def _is_subheading(texts: Iterable[str], row: Sequence[Kind], below: dict[int, Kind]) -> bool:
    """A blank row, or units or descriptions over columns of values."""
    over_values = [kind for position, kind in enumerate(row) if below.get(position) in ("number", "time")]
    if "time" in row:
        return False
    filled = [text for text in texts if text not in ("", "-")]
    return not filled or filled[0].endswith("Values:") or over_values.count("text") > over_values.count("number")


def _coverage(row: Sequence[str], columns: dict[int, Kind]) -> float:
    """The share of the columns that have a cell in this row. Times may go without a heading."""
    return sum(kind == "time" or (p < len(row) and bool(row[p].strip())) for p, kind in columns.items()) / len(columns)


def _score(
    head: list[list[str]], kinds: Kinds, number: int, below: dict[int, Kind], first: bool, expected: Expected
) -> float:
    """How much a row is like a header; `first` says that no row above it could be one."""
    filled = [cell.strip() for cell in head[number] if cell.strip()]
    return (
        4 * _coverage(head[number], below)
        + 2 * (len(filled) > 1 and any(map(expected, filled)))
        - 3 * (len(filled) == 1 and len(below) > 2)
        - 3 * (2 * sum(map(cells.is_unit, filled)) > len(filled) and not first)
        - 2.5 * (len(set(filled)) < len(filled) and not first)
        - 3 * ((filled[0].endswith(":") and filled[0].lower() != "header:") or filled[0].lower().startswith("sep="))
        - 0.5 * (set(kinds[number + 1]) <= {"empty"})
        - 0.5 * (len(filled) < len(below))
    )


def _could_head(kinds: Sequence[Kind]) -> bool:
    return "time" not in kinds and not set(kinds) <= {"status", "empty"}


def _first_header(grid: Grid, kinds: Kinds, expected: Expected) -> int | None:
    """The best header above the first rows that look like data."""
    scores: dict[int, float] = {}
    data_rows = 0
    for number, row in enumerate(grid.head[: 5 * SAMPLE]):
        below, filled = kinds.below(number), [cell.strip() for cell in row if cell.strip()]
        if not filled or not below:
            continue
        if is_like_data(kinds[number], below) and not (number == 0 and _are_tag_numbers(grid.head)):
            data_rows += not filled[0].endswith(":")
            if data_rows > 12 or (data_rows > 2 and max(scores.values(), default=0) >= 4):
                break
        elif _could_head(kinds[number]):
            scores[number] = _score(grid.head, kinds, number, below, not scores, expected) - 0.3 * data_rows
    return max(scores, key=scores.__getitem__) if max(scores.values(), default=0) >= 1 else None


def _heads(
    head: list[list[str]], kinds: Kinds, header: int | None, start: int, columns: dict[int, Kind], expected: Expected
) -> bool:
    """Whether a header belongs to the rows of data from `start` on, and not to a preamble or a footer."""
    if header is None:
        return False
    if expected is not cells.is_time_heading and any(map(expected, head[header])):
        return True  # a test's sheet may have a larger table of something else
    if header >= start:
        return header == 0 or (header == start and "time" not in columns.values())
    between = [row for row in range(header + 1, start) if any(cell.strip() for cell in head[row])]
    if (
        "time" in columns.values()
        and sum(_coverage(head[row], columns) < 1 for row in between) < 2
        and len(between) < 4
    ):
        return (
            _coverage(head[header], columns) > 0.5
            and len(head[header]) <= 2 * len(head[start])
            and not any(
                _score(head, kinds, row, columns, False, expected)
                > _score(head, kinds, header, columns, True, expected)
                for row in between
                if _could_head(kinds[row])
            )
        )
    return not between


def _header_above(grid: Grid, kinds: Kinds, start: int, columns: dict[int, Kind], expected: Expected) -> int | None:
    """The best header in the block of full rows that is nearest above the data."""
    head, timed = grid.head, "time" in columns.values()
    rows = [
        row
        for row in range(start - 1, max(start - 5 * SAMPLE, 0) - 1, -1)
        if any(cell.strip() for cell in head[row]) and _could_head(kinds[row])
        if timed or not is_like_data(kinds[row], columns)
    ]
    if not rows:
        return None
    least = 0.9 * max(_coverage(head[row], columns) for row in rows[:12])
    block: list[int] = []
    for row in rows:
        filled = [cell for cell in head[row] if cell.strip()]
        if block and not timed and any(cell.strip() for between in head[row + 1 : block[0]] for cell in between):
            break  # with no time to tell them from data, rows of numbers end the header
        if _coverage(head[row], columns) >= least and len(filled) > (len(columns) > 2):
            block.insert(0, row)
        elif block and not (len(filled) == 1 and len(head[row]) >= len(columns)):
            break
    scores = {
        row: _score(head, kinds, row, columns, row == block[0] and not cells.is_unit(head[row][-1]), expected)
        + 1.5 * (names.key(head[row][0]) in _NAMING)
        - 1.5 * (kinds[row].count("number") > 0)
        - 0.05 * (len(block) - n) * (len(block) > 6 or len(columns) < 3)
        for n, row in enumerate(block)
    }
    return max(scores, key=scores.__getitem__) if max(scores.values(), default=0) >= 1 else None


def _are_tag_numbers(head: list[list[str]]) -> bool:
    """Whether a first row of whole numbers heads columns that are not whole numbers."""
    first = [cell.strip() for cell in head[0]]
    rest = [cell.strip() for row in head[1:SAMPLE] for cell in row]
    whole = sum(cell.isdecimal() for cell in rest)
    return all(cell.isdecimal() for cell in first) and len(set(first)) == len(first) > 1 and 2 * whole < len(rest)
