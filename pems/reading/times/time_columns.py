"""Which columns of a table hold its time."""

import re
from collections.abc import Sequence

import numpy as np

from pems.base import names
from pems.base.errors import InputError, count, did_you_mean
from pems.reading.formats import cells
from pems.reading.formats.table import OFFSET_SPELLINGS, Table
from pems.reading.times.dates import parse_clock
from pems.reading.times.declared import marks_ends, without_zone_name, zone_in
from pems.reading.times.from_numbers import numeric_kind
from pems.reading.times.stamps import DAY_OF_YEAR, elapsed_origin, is_clock_only, is_compact_date, is_dotted_clock
from pems.settings import DataSettings

_HOUR = re.compile(r"(?:op |operating )?(?:he|hb|hr|h|hour|stunde|time|hhmm)(?: ?(?:end|begin|start|of day)\w*)?")
_METER = re.compile(r"(?i)run|hours|hrs|oper|fired|elapsed|total")
_ZONE = re.compile(
    r"(?:(?:time ?)?zone|tzd?|zeitzone)(?: (?:cd|code|id|name))?|(?:utc|gmt|tz|time ?zone) ?offset(?: h\w*)?"
)
# Cells that can be nothing but a zone, whatever their heading.
_PLAIN_ZONE = re.compile(
    r"(?:UTC|GMT)?[+-][01]\d:[034][05]|(?:UTC|GMT)[+-]\d\d?|[A-Z][A-Za-z]+/[A-Z][\w/]+|[CEMP]DT|CES?T"
)
# The words of a heading whose times are not those at which readings were taken.
_ROLE = re.compile(
    r"\b(?:max|min|peak|tmx|tmn|last|next|due|modif|creat|insert|updat|export|calib|end|stop|until|to\b|receiv|server|local)"
)
_PARTS = (
    {"year", "yr", "yyyy", "yy", "jahr"},
    {"month", "mon", "mm", "mo", "monat"},
    {"day", "dd", "dy", "tag"},
    {"hour", "hr", "hh", "he", "time", "hhmm", "hour minute", "stunde"},
    {"minute", "min", "mm", "mn"},
    {"second", "sec", "ss"},
)


def find_time_columns(table: Table, settings: DataSettings) -> list[list[int]]:
    """The columns that together make a time: none, one set, or a set for each run of value columns.

    Where there are several, `table.time_of` says whose each is.
    """
    stated = names.split_list(settings.time_column, table.headings.values())
    named = [position_of(table, heading, "--time-column") for heading in stated]
    _attach_clock_words(table)
    if named:
        groups = [[position for position in named if position in table.headings]]
        others = _several(table, settings)
        if groups[0] in others and len(others) > 1:
            return others
        table.time_of.clear()
    else:
        groups = _several(table, settings) or list(filter(None, [_one_time(table, list(table.headings), settings)]))
    if len(groups) == 1 and groups[0]:
        groups = [_pair_with_utc(table, groups[0], bool(named))]
    _note_other_times(table, groups)
    return groups


def _attach_clock_words(table: Table) -> None:
    """A column of AM and PM, or of the zone, becomes part of the clock time before it, or else of the first after."""
    clocks = [
        position
        for position, heading in table.headings.items()
        if (table.kinds[position] == "time" and _share(table, position, cells.CLOCK) > 0.5)
        or _HOUR.fullmatch(" ".join(names.words(heading)))
    ]
    for position, heading in list(table.headings.items()):
        sample, said = table.sample(position), " ".join(names.words(heading))
        if table.kinds[position] == "number" and not _ZONE.fullmatch(said):
            continue
        clock = max((other for other in clocks if other < position), default=min(clocks, default=None))
        # A lone A or P may be a flag, such as "approved" or "provisional".
        half = r"(?i)[ap]\.?m\.?|[ap]" if re.fullmatch(r"am? ?pm?", said) else r"(?i)[ap]\.?m\.?"
        halves = sum(bool(re.fullmatch(half, cell)) for cell in sample) > 0.9 * len(sample)
        zones = _holds_zones(said, {*sample})
        if not zones and clocks and re.search(r"^tz|time ?zone|(?:utc|gmt) ?offset", said):
            message = f"the zones in {heading!r} were not understood. If times are not the plant's, state --timezone."
            table.note("declared_clock", message, "warning")
        if clock is not None and sample and (halves or zones):
            table.clock_words.setdefault(clock, []).append(position)
            del table.headings[position], table.kinds[position]


def _holds_zones(heading: str, texts: set[str]) -> bool:
    """Under a bare `Zone`, a number or a city is as likely to be a part of the plant or of the market."""
    if not (_ZONE.fullmatch(heading) or any(map(_PLAIN_ZONE.fullmatch, texts))):
        return False
    if heading == "zone" and not all(_PLAIN_ZONE.fullmatch(text) or parse_clock(f"1:00 {text}") for text in texts):
        return False
    for pattern, replacement in OFFSET_SPELLINGS:
        texts = {re.sub(pattern, replacement, text) for text in texts}
    return all(parse_clock(without_zone_name(f"1:00 {text}")[0]) for text in texts)


def _pair_with_utc(table: Table, group: list[int], named: bool) -> list[int]:
    """Of a local time and the same in UTC, the local one is read, and the other gives its offsets."""
    full = [
        p
        for p, kind in table.kinds.items()
        if kind == "time" and _share(table, p, cells.DATE) > 0.5 and _has_clock_times(table, p)
    ]
    utc = [p for p in full if zone_in(table.headings[p]) == "UTC" or table.sample(p)[0].endswith("Z")]
    local = [p for p in full if p not in utc and re.search(r"(?i)local|lokal", table.headings[p])]
    if group[0] in utc and local and not named and _roles(table, local[0]) == _roles(table, group[0]):
        group = local[:1]
    twins = [p for p in utc if _roles(table, p) == _roles(table, group[0])]
    if twins and group[0] not in utc and not zone_in(table.headings[group[0]]):
        table.in_utc[group[0]] = twins[0]
    return group


def _roles(table: Table, position: int) -> set[str]:
    return set(_ROLE.findall(_stem(table, position))) - {"local"}


def _one_time(table: Table, among: Sequence[int], settings: DataSettings) -> list[int]:
    """The columns among these that best make a time, if any do."""
    dotted = [
        position for position in among[1:] if table.kinds[position] != "text" and is_dotted_clock(table, position)
    ]
    timed = [position for position in among if table.kinds[position] == "time" and position not in dotted]
    dated = [
        position
        for position in timed
        if _share(table, position, cells.DATE) > 0.5 and not _dummy_dates(table, position)
    ]
    clocked = [position for position in timed if _has_clock_times(table, position)]
    if full := [position for position in dated if position in clocked]:
        best = max(full, key=lambda position: _suitability(table, position))
        starts = [p for p in full if {"start", "begin", "beginning"} & {*names.words(table.headings[p])}]
        if starts and marks_ends(table.headings[best]) and not settings.stamps:
            return starts[:1] if _suitability(table, starts[0])[0] else [best]
        return [best]
    if parts := _parts(table, among):
        return parts
    numeric = [p for p in among if table.kinds[p] == "number" and _is_numeric_time(table, p, settings)]
    numeric.sort(key=lambda position: not cells.is_time_heading(table.headings[position]))
    if not (dated or numeric):
        elapsed = (p for p in among if table.kinds[p] == "number" and elapsed_origin(table, p, settings) is not None)
        return [] if settings.interval else (list(elapsed) or [p for p in clocked if is_clock_only(table, p)])[:1]
    day = (dated or numeric)[0]
    if not (dated or is_compact_date(table, day)) and any(value % 1 or value > 3e7 for value in _numbers(table, day)):
        return [day]
    return [day, *(clocked or dotted or [p for p in among if p != day and _is_hour(table, p)])[:1]]


def _is_hour(table: Table, position: int) -> bool:
    """EPA's "Operating Time" is the share of the hour that the unit ran."""
    said = " ".join(names.words(table.headings[position]))
    return bool(_HOUR.fullmatch(said)) and not re.match(r"op\w* time", said)


def position_of(table: Table, heading: str, option: str) -> int:
    position = table.position(heading)
    if position is None:
        hint = did_you_mean(heading, table.headings.values())
        raise InputError(f"{table.name} has no column {heading!r}, which {option} names. {hint}")
    return position


def _share(table: Table, position: int, pattern: re.Pattern[str]) -> float:
    sample = table.sample(position)[:60]
    return sum(bool(pattern.search(cell)) for cell in sample) / len(sample)


def _dummy_dates(table: Table, position: int) -> bool:
    return bool(re.search(r"\b(?:1899|1900)\b", table.sample(position)[0]))


def _has_clock_times(table: Table, position: int) -> bool:
    """Midnight throughout is a date that a program padded."""
    return any(
        re.search(
            r"(?<![\d:])(?!0?0:00(?::00)?(?![\d:])|12:00(?::00)? AM)\d\d?(?::\d\d| ?[AP]M)|\d[T_ ]\d{4}(?:\d\d)?Z?$",
            cell,
        )
        for cell in table.sample(position)
    )


def _suitability(table: Table, position: int) -> tuple[bool, bool, int]:
    """A column that moves row by row, and is called a time, before one such as the date of the export."""
    distinct = {p: len(set(table.sample(p))) for p, kind in table.kinds.items() if kind == "time"}
    return (
        2 * distinct[position] > max(distinct.values()),
        cells.is_time_heading(table.headings[position]) or position == min(table.headings),
        -position,
    )


def _several(table: Table, settings: DataSettings) -> list[list[int]]:
    """The times of a table in which tags have their own, as a historian's compressed export gives them; else none."""
    runs = _runs_of_times(table)
    found = [(run, _one_time(table, run, settings)) for run in runs]
    groups = [group for _, group in found if group][:1]
    if not groups or sum(map(len, runs)) < 2:
        return []
    first, timing = groups[0], {position for run in runs for position in run}
    tags = [position for position in table.headings if position not in timing]
    by_name = _times_by_name(table, sorted(timing), tags)
    if len(set(by_name.values())) > 1 and len(by_name) == len(tags):
        table.time_of.update(by_name)
        return [[position] for position in sorted(set(by_name.values()))]
    for run, group in found:
        # A further clock time without a date goes with the first date, row by row.
        if not group and len(first) == 2 and _stem(table, run[0]) == _stem(table, first[1]):
            group = [first[0], run[0]]
        if group and group[-1] > first[-1] and _is_own_time(table, group, first):
            groups.append(group)
    before = [p for p in tags if p < first[0] and table.kinds[p] == "number" and not _is_counter(table, p)]
    ends = [group[-1] for group in groups]
    if before and ends[-1] > tags[-1] and len({_stem(table, position) for position in ends}) == 1:
        owners = {p: next(end for end in ends if end > p) for p in tags}  # each time follows its tags
    else:
        owners = {p: next((end for end in ends[::-1] if end < p), ends[0]) for p in tags}
    groups = [group for group in groups if group[-1] in owners.values()]
    if len(groups) < 2:
        return []
    table.time_of.update({p: end for p, end in owners.items() if p > first[0] or not _is_counter(table, p)})
    headings = table.headings
    for position in (group[0] for group in groups if len(group) == 1 and group[0] + 1 in tags):
        if headings[position + 1].startswith("column ") and not cells.is_time_heading(headings[position]):
            headings[position], headings[position + 1] = f"column {position + 1}", headings[position]  # the tag's name
    return groups


def _runs_of_times(table: Table) -> list[list[int]]:
    """The columns of dates, times and hours, in runs that no other column breaks."""
    runs: list[list[int]] = [[]]
    for position, kind in table.kinds.items():
        numbers = _numbers(table, position) if kind == "number" and _is_headed_time(table, position) else []
        serial = bool(numbers) and numeric_kind(float(np.median(numbers))) is not None
        if kind == "time" or serial or (runs[-1] and kind == "number" and _is_hour(table, position)):
            runs[-1].append(position)
        elif runs[-1]:
            runs.append([])
    return list(filter(None, runs))


def _stem(table: Table, position: int) -> str:
    """A heading without the number that tells it from its twins."""
    return " ".join(re.sub(r"\d+|^column\b", " ", " ".join(names.words(table.headings[position]))).split())


def _times_by_name(table: Table, times: Sequence[int], tags: Sequence[int]) -> dict[int, int]:
    """For `Load` or `Load Value`, a column of dates that is headed `Load Time`."""

    def subject(position: int) -> tuple[str, ...]:
        words = names.words(table.headings[position])
        return tuple(word for word in words if word != "value" and not cells.is_time_heading(word))

    dated = [p for p in times if table.kinds[p] == "time" and _share(table, p, cells.DATE) > 0.5 and subject(p)]
    of_subject = {subject(position): position for position in dated}
    return (
        {p: of_subject[subject(p)] for p in tags if subject(p) in of_subject} if len(of_subject) == len(dated) else {}
    )


def _is_own_time(table: Table, group: Sequence[int], first: Sequence[int]) -> bool:
    """Whether a further time dates readings, and is not the first on another clock or the time of something else."""
    roles = [set(_ROLE.findall(" ".join(_stem(table, p) for p in own))) for own in (group, first)]
    zones = [{zone_in(table.headings[p]) for p in own} - {None} for own in (group, first)]
    stamps = [
        [key for row in table.sampled if any(key := tuple("".join(row[p : p + 1]) for p in own))]
        for own in (group, first)
    ]
    twin = (
        len(stamps[0]) == len(stamps[1]) and _stem(table, group[-1]) != _stem(table, first[-1]) and zones[0] != zones[1]
    )
    distinct = [len(set(own)) / max(len(own), 1) for own in stamps]
    return not (roles[0] - roles[1] or twin) and 2 * distinct[0] > distinct[1]


def _is_counter(table: Table, position: int) -> bool:
    numbers = _numbers(table, position)
    return len(numbers) > 1 and bool((np.diff(numbers) == 1).all())


def _note_other_times(table: Table, groups: Sequence[Sequence[int]]) -> None:
    """Warns of a column of dates that stands among the tags, since some of them may belong to it."""
    used = {position for group in groups for position in group} | {*table.in_utc.values()}
    for run in _runs_of_times(table) if groups else ():
        later = [p for p in table.headings if p > run[-1] and table.kinds[p] == "number" and p not in used]
        varied = table.kinds[run[0]] == "time" and len(set(table.sample(run[0]))) > 1
        if used.isdisjoint(run) and run[0] > min(used) and later and varied:
            unread, taken = table.headings[run[0]], table.headings[table.time_of.get(later[0], groups[0][0])]
            message = (
                f"the times in {unread!r} were not read. The {count(len(later), 'column')} after it took those in "
                f"{taken!r}. If they belong to it, head it 'Time'."
            )
            table.note("other_times", message, "warning")


def _parts(table: Table, among: Sequence[int]) -> list[int]:
    parts: list[int] = []
    said = {position: " ".join(names.words(table.headings[position])) for position in among}
    for number, spellings in enumerate(_PARTS):
        found = [p for p in among if said[p] in spellings and p not in parts and table.kinds[p] != "text"]
        if number == 1 and not found:
            found = [p for p in among if DAY_OF_YEAR.fullmatch(said[p])][:1]
        elif number == 2 and DAY_OF_YEAR.fullmatch(said[parts[1]]):
            continue
        if not found:
            break
        parts.append(found[0])
    return parts if len(parts) >= 3 else []


def _numbers(table: Table, position: int) -> list[float]:
    plain = (re.fullmatch(r"\d+(?:[.,]\d+)?(?:[eE][+-]?\d+)?", cell) for cell in table.sample(position))
    return [float(match[0].replace(",", ".")) for match in plain if match]


def could_be_time(table: Table, position: int) -> bool:
    """Whether naming this column as the time might help."""
    numbers = _numbers(table, position)
    return table.kinds[position] in ("time", "text") or bool(numbers and numeric_kind(float(np.median(numbers))))


def _is_headed_time(table: Table, position: int) -> bool:
    heading = table.headings[position]
    return (cells.is_time_heading(heading) or names.key(heading) in ("t", "day")) and not _METER.search(heading)


def _is_numeric_time(table: Table, position: int, settings: DataSettings) -> bool:
    """A number is a time if its heading says so, or, failing --interval, if it rises in even steps."""
    values = _numbers(table, position)
    if is_compact_date(table, position):
        return True
    if not values or not (kind := numeric_kind(float(np.median(values)))):
        return False
    if _is_headed_time(table, position) or _METER.search(table.headings[position]):
        return not _METER.search(table.headings[position])
    steps = np.diff(np.unique(values))
    if settings.interval or len(steps) < 2 or len(set(np.sign(np.diff(values))) - {0}) > 1:
        return False
    step = np.median(steps)
    return bool((step < 1 or kind != "Excel serial") and np.isclose(steps, step, rtol=0.02).mean() > 0.6)
