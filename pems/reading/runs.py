"""The runs file of a stack test, in the spellings that testers use."""

import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from certification import Finding
from certification.ps16 import Run
from certification.units import LB_PER_MMBTU, MOLAR_VOLUME, PERCENT, PPM, canonical_units, gas_named_in, one_ppm
from pems.base import clock, names
from pems.base.arrays import Mask
from pems.base.errors import InputError, Problems, some
from pems.base.files import PathLike
from pems.base.table_files import TableLike
from pems.reading.formats import cells
from pems.reading.formats.grid import Grid
from pems.reading.formats.opening import open_grids
from pems.reading.formats.table import Table, find_table
from pems.reading.run_headings import Column, Quantity, correction_of, fit, owner, uncorrected, without_names
from pems.reading.times.dates import DAY
from pems.reading.times.stamps import read_stamps
from pems.reading.times.wall_clock import NONE, Stamps
from pems.reading.times.zones import as_index, instants
from pems.reading.units import is_known, split_heading
from pems.reading.values.numbers import decimal_marks, parse_values
from pems.settings import DataSettings

MOST_RUNS = 10_000
KNOWN_UNITS = frozenset({PPM, LB_PER_MMBTU, PERCENT, *MOLAR_VOLUME})
_GAS_OR_UNIT = (
    r"\b(?:nox|co|so2|o2|co2|ppm\w*|lbs?|mm ?btu|mg|nm3|dscm|percent|pct|mwe?|value|result|reading|avg|average|mean|"
    r"conc\w*|\d+)\b"
)
HEADINGS = {
    "run": r"(?:test )?run(?: ?(?:no|nr|num|number|id))?|no|number|test(?: no| number)?",
    "level": r"(?:(?:load|operating|op|test) ?)?level(?: code)?|condition|load (?:condition|range|band)",
    "date": r"(?:(?:run|test|start|begin) ?)?date|day",
    "end_date": r"(?:end|stop) ?date",
    "start": r"(?:run |time )?(?:start(?:ed)?|begin|from)(?: ?(?:date ?time|time(?:stamp)?|at))?",
    "end": r"(?:run |time )?(?:end(?:ed)?|stop|finish|to)(?: ?(?:date ?time|time(?:stamp)?|at))?",
    "rm": (
        r"rm|ref(?:erence)?(?: ?method)?(?: rm)?|(?:epa )?method(?: \d+[a-e])?|(?:portable )?analy[sz]er|portable|"
        r"rata reference"
    ),
    "pems": r"pems?|predicted|prediction|model",
    "cems": r"cems?",
    "used": (
        r"use[d]?(?: (?:run|in ra|in calc\w*|y n))?|run (?:used|status)(?: code)?|included?|valid|accept(?:ed)?|"
        r"status|keep"
    ),
    "rejected": r"(?:run )?(?:reject(?:ed)?|excluded?|discard(?:ed)?|omit(?:ted)?|void|not used|dropped)(?: run| y n)?",
    "load": r"(?:gross |unit |steam )*load|output|power",
    "fuel": r"fuel(?: type)?",
    "note": r"notes?|comments?|remarks?|reason",
}
_OF_ONE_OUTPUT = ("rm", "pems", "cems", "used", "rejected")
_OTHER_LOADS = r"heat input(?: rate)?|firing rate|steam (?:flow|rate|production)"
_LEVELS = {
    "low": r"l|lo|low|min|minimum",
    "mid": r"m|mid|med|medium|middle|intermediate",
    "high": r"h|hi|high|max|maximum|full|base",
    "normal": r"n|norm|normal",
}
_YES = {"yes", "y", "true", "t", "1", "used", "use", "runused", "valid", "ok", "included", "include", "accepted", "✓"}
_NO = {"no", "n", "false", "f", "0", "not used", "notused", "unused", "invalid", "void"}
_REJECTED = {"rejected", "reject", "excluded", "exclude", "discarded", "omit", "omitted"}


@dataclass(frozen=True)
class RunsFile:
    """`units` are those that the RM and PEMS headings state, where they do, without any correction to a diluent.

    `written` has the units of each of those columns as the file spells them. `key_column` is the heading of the
    named key parameter, whose values are then the runs' `load`. `gases` are those that the RM and PEMS headings name.
    """

    name: str
    path: str | None
    runs: tuple[Run, ...]
    has_pems: bool
    units: frozenset[str]
    findings: tuple[Finding, ...]
    written: dict[str, str] = field(default_factory=dict)
    key_column: str | None = None
    gases: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Tested:
    """Chooses the columns of a file that has several gases or units side by side.

    `load` is the plant's own name for its load. Evidence of format version 1 must be read as it was then, which is
    with fewer forms of the load, and with run numbers as they were written. `output` is the one tested, if it has
    a name, and `together` are all that are tested on these runs, if there are several.
    """

    gas: str | None = None
    units: str | None = None
    key_parameter: str | None = None
    load: str | None = None
    as_version_1: bool = False
    output: Quantity | None = None
    together: tuple[Quantity, ...] = ()

    @property
    def quantity(self) -> Quantity:
        """Among those tested together, one that has no name of its own is known by its gas."""
        name = self.output.name if self.output else self.gas or ""
        return next(
            (each for each in self.together if each.name == name), self.output or Quantity(name, self.gas, self.units)
        )


def _role(heading: str) -> str | None:
    if re.fullmatch(r"\W*#\W*", heading):
        return "run"
    said = " ".join(names.words(uncorrected(heading)))
    for text in (said, " ".join(re.sub(_GAS_OR_UNIT, " ", said).split())):
        if role := next((role for role, pattern in HEADINGS.items() if re.fullmatch(pattern, text)), None):
            return role
    return "load" if said in ("mw", "mwe") else None


def _role_among(heading: str, quantities: Iterable[Quantity]) -> str | None:
    heading = re.sub(r" \(column \d+\)$", "", heading)
    named = _role(without_names(heading, quantities))
    return _role(heading) or (named if named in _OF_ONE_OUTPUT else None)


def _table(grid: Grid) -> Table:
    return find_table(grid, expected=lambda heading: _role(heading) in ("rm", "start"))


def _has_runs(grid: Grid) -> bool:
    return any(_role(cell) == "rm" for row in grid.head[:50] for cell in row)


def _opened(item: PathLike | TableLike, stated: DataSettings) -> tuple[Table, DataSettings]:
    # The other reading options describe the historian's export, which another program wrote.
    settings = DataSettings(
        timezone=stated.timezone,
        clock=stated.clock,
        date_order=stated.date_order,
        decimal=stated.decimal,
        stamps="start",
    )
    return _table(open_grids(item, settings, _has_runs)[0]), settings


def value_columns(
    item: PathLike | TableLike, stated: DataSettings, quantities: Collection[Quantity]
) -> tuple[list[Column], list[Column]]:
    """The columns of RM values, and those of PEMS values."""
    table = _opened(item, stated)[0]
    roles = {position: _role_among(heading, quantities) for position, heading in table.headings.items()}
    found = {role: [_column(table, p) for p in roles if roles[p] == role] for role in ("rm", "pems", "cems")}
    return found["rm"] or found["cems"], found["pems"] or (found["cems"] if found["rm"] else [])


def read_runs(
    item: PathLike | TableLike, stated: DataSettings, tested: Tested, *, levels: bool, need_pems: bool
) -> RunsFile:
    """`levels` says that each run must have one. Every fault in the file is reported at once."""
    table, settings = _opened(item, stated)
    problems = Problems()
    columns = _columns(table, ["start", "end", "rm", *["level"] * levels, *["pems"] * need_pems], tested, problems)
    table.load(table.headings)
    if table.rows > 100 * MOST_RUNS:
        raise InputError(
            f"{table.name} has {table.rows:,} rows. Give the runs file here, and process data after --data."
        )
    with problems.gathering():
        stamps: dict[str, Stamps] = {
            role: stamps_of(table, columns, role, settings) for role in ("start", "end") if role in columns
        }
        if stamps:
            kept = ~table.without_data(np.logical_and.reduce([s.wall == NONE for s in stamps.values()]))
            table.slipped_rows(kept, skip=False)
            if not 0 < kept.sum() <= MOST_RUNS:
                raise InputError(f"{table.name} has {kept.sum():,} runs; from 1 to {MOST_RUNS:,} can be read.")
            runs = _runs(table, columns, stamps, kept, settings, levels, problems)
            if not tested.as_version_1 and all(re.fullmatch(r"\d+\.0", run.run) for run in runs):
                runs = [replace(run, run=run.run.removesuffix(".0")) for run in runs]
    problems.raise_any()
    path = table.grid.path
    found = frozenset(units for role in ("rm", "pems") if role in columns for units in _units_of(table, columns[role]))
    written: dict[str, str] = {
        role: text for role in ("rm", "pems") if role in columns and (text := _written(table, columns[role]))
    }
    key = _key_column(table, tested)
    headings = [table.headings[columns[role]] for role in ("rm", "pems") if role in columns]
    return RunsFile(
        name=table.name,
        path=str(path) if path else None,
        runs=tuple(runs),
        has_pems="pems" in columns,
        units=found,
        findings=tuple(table.findings),
        written=written,
        gases=frozenset(filter(None, (gas_named_in(uncorrected(heading)) for heading in headings))),
        key_column=None if key is None else table.headings[key],
    )


def is_load(name: str) -> bool:
    return _role(name) == "load"


def _key_column(table: Table, tested: Tested) -> int | None:
    """The column of the named key parameter, with or without units in its heading."""
    wanted = names.words(tested.key_parameter or "")
    fitting = (p for p, heading in table.headings.items() if names.words(split_heading(heading)[0]) == wanted)
    return next((p for p in fitting if wanted and _role(table.headings[p]) in (None, "load", "fuel")), None)


def _unnamed_load(table: Table, tested: Tested) -> Iterator[int]:
    """Columns that hold the load though no heading says so plainly, or though their cells have units too."""
    for position, heading in table.headings.items():
        said = names.words(split_heading(heading)[0])
        own_name = bool(tested.load) and said == names.words(tested.load or "")
        named = own_name or _role(heading) == "load" or re.fullmatch(_OTHER_LOADS, " ".join(said))
        if named and (sample := table.sample(position)) and all(re.match(r"[\d.]", cell) for cell in sample):
            yield position


def _written(table: Table, position: int) -> str | None:
    heading = table.headings[position]
    texts = (table.units.get(position, ""), split_heading(heading)[1], *re.findall(r"[(\[](.*?)[)\]]", heading))
    return next((text for text in texts if text and is_known(text)), None)


def _columns(table: Table, required: Iterable[str], tested: Tested, problems: Problems) -> dict[str, int]:
    candidates: dict[str, list[int]] = {}
    key = _key_column(table, tested)
    for position, heading in table.headings.items():
        role = _role_among(heading, tested.together or [tested.quantity]) if position != key else None
        if role == "load" and table.kinds[position] == "text":
            role = "level"
        if role:
            candidates.setdefault(role, []).append(position)
    # An analyser is the monitor under test beside a reference method, and the reference beside a PEMS.
    if "cems" in candidates:
        candidates.setdefault("pems" if "rm" in candidates else "rm", candidates.pop("cems"))
    if key is not None:
        candidates["load"] = [key]
    elif "load" not in candidates and not tested.as_version_1:
        candidates |= {"load": loads} if (loads := list(_unnamed_load(table, tested))) else {}
    columns, of_others = {}, _of_other_outputs(table, candidates, tested)
    # Beside a rate, the RM's concentration shows whether the 10 ppm waiver of 12.3 applies.
    if tested.units and not one_ppm(tested.units, tested.gas) and tested.units != PERCENT:
        of_gas = _of_tested(table, candidates.get("rm", []), Tested(tested.gas), Problems())
        in_ppm = [position for position in of_gas if _units_of(table, position) == {PPM}]
        in_ppm = [p for p in in_ppm if correction_of(table.headings[p]) is None] or in_ppm
        if len(in_ppm) == 1 and len(candidates["rm"] if tested.together else of_gas) > 1:
            columns["rm_ppm"] = in_ppm[0]
            candidates["rm"].remove(in_ppm[0])
        others = [position for position in candidates.get("pems", []) if _units_of(table, position) != {PPM}]
        candidates |= {"pems": others} if others else {}
    for role, positions in candidates.items():
        exact = [p for p in positions if re.sub(r" \(column \d+\)$", "", names.key(table.headings[p])) == role]
        if tested.together and role in _OF_ONE_OUTPUT:
            if not (positions := [position for position in positions if position not in of_others]):
                continue
            if role in ("rm", "pems"):
                own = [p for p in positions if owner(*_column(table, p), tested.together) == tested.quantity]
                if not (positions := _best_fitting(table, own, tested)):
                    continue
        elif role in ("rm", "pems"):
            positions = _of_tested(table, positions, tested, problems)
        positions = [position for position in exact if position in positions] or positions
        if role in _OF_ONE_OUTPUT:
            positions = _best_fitting(table, positions, tested)
        if len(positions) > 1 and role not in ("run", "note", "load"):
            listed = some([repr(table.headings[position]) for position in positions])
            problems.add(f"{table.name}: {listed} could each be the {role!r} column. Name just the right one {role!r}.")
        columns[role] = positions[0]
    for role in required:
        if role not in columns:
            whose = f" for {tested.quantity.name}" if tested.together and role in _OF_ONE_OUTPUT else ""
            remedy = "Add it, or give --model and --data" if role == "pems" else "Add it, or rename the one meant"
            listed = some(list(table.headings.values()), 20)
            problems.add(f"{table.name} has no {role!r} column{whose} (it has {listed}). {remedy}.")
    read = {*columns.values(), *of_others}
    if unread := [heading for position, heading in table.headings.items() if position not in read]:
        # One of these may be the tester's mark for a rejected run.
        table.note("columns_not_read", f"these columns were not read: {some(unread, 20)}.", "warning")
    return columns


def _column(table: Table, position: int) -> Column:
    return table.headings[position], _written(table, position) or min(_units_of(table, position), default=None)


def _of_other_outputs(table: Table, candidates: dict[str, list[int]], tested: Tested) -> set[int]:
    """A mark for a gas holds for each output of that gas, unless one has its own."""
    others = set()
    for role in _OF_ONE_OUTPUT if tested.together else ():
        owners = {position: owner(*_column(table, position), tested.together) for position in candidates.get(role, ())}
        shares = role in ("used", "rejected") and tested.quantity not in owners.values()
        for position, whose in owners.items():
            if whose and whose != tested.quantity and not (shares and whose.gas == tested.gas):
                others.add(position)
    return others


def _best_fitting(table: Table, positions: list[int], tested: Tested) -> list[int]:
    fits = {position: fit(*_column(table, position), tested.quantity) or () for position in positions}
    return [position for position in positions if fits[position] == max(fits.values())]


def _units_of(table: Table, position: int) -> set[str]:
    heading = uncorrected(table.headings[position])
    written = [
        uncorrected(table.units.get(position, "")),
        *re.findall(r"[(\[](.*?)[)\]]", heading),
        *re.split(r"[\s_,]+", heading),
    ]
    return {canonical_units(text) for text in written} & KNOWN_UNITS


def _of_tested(table: Table, positions: list[int], tested: Tested, problems: Problems) -> list[int]:
    """The columns whose headings name no other gas and, where that leaves a choice, the tested units."""
    fitting = [
        p for p in positions if not tested.gas or gas_named_in(uncorrected(table.headings[p])) in (None, tested.gas)
    ]
    if not fitting:
        listed = some([repr(table.headings[position]) for position in positions])
        problems.add(
            f"{table.name}: {listed} is not {tested.gas}, which is being tested. Correct --pollutant or --target."
        )
        return positions[:1]
    return [p for p in fitting if tested.units in _units_of(table, p)] or fitting


def stamps_of(table: Table, columns: dict[str, int], role: str, settings: DataSettings) -> Stamps:
    position = columns[role]
    date = columns.get("end_date" if role == "end" and "end_date" in columns else "date")
    own_dates = any(cells.DATE.search(cell) and "1899" not in cell for cell in table.sample(position))
    if own_dates or date is None:
        return read_stamps(table, [position], settings)
    stamps = read_stamps(table, [date, position], settings)
    if role == "end" and "end_date" not in columns and "start" in columns:
        # A run that passes midnight ends on the next day; an end that is merely mistyped does not.
        start = stamps_of(table, columns, "start", settings).wall
        stamps.wall[(stamps.wall != NONE) & (start != NONE) & (stamps.wall < start - DAY * 3 // 4)] += DAY
    return stamps


def _runs(
    table: Table,
    columns: dict[str, int],
    stamps: dict[str, Stamps],
    kept: Mask,
    settings: DataSettings,
    levels: bool,
    problems: Problems,
) -> list[Run]:
    positions = np.flatnonzero(kept)
    rows: list[int] = positions.tolist()

    def text(role: str, row: int) -> str:
        return names.tidy(table.cell(row, columns[role])) if role in columns else ""

    def fault(role: str, row: int, needed: str) -> None:
        written = f"{text(role, row)!r} is not" if text(role, row) else "the cell is empty, and needs"
        problems.add(f"{table.at(row, columns[role])}: {written} {needed}.")

    empty_is_yes = marks_only(table, columns, rows)
    used = {row: is_used(text("used", row), text("rejected", row), empty_is_yes) for row in rows}
    # An attempt that gave no RM value is no run, so it needs no mark, no level and no end.
    aborted = {row for row in rows if not re.search(r"\d", text("rm", row)) and not (used[row] and text("used", row))}
    aborted -= {row for row in aborted if used[row] is not False and text("rm", row)}
    used |= dict.fromkeys(aborted, False)
    for row in aborted if {"start", "end"} <= stamps.keys() else ():
        if not text("end", row):
            stamps["end"].wall[row] = stamps["start"].wall[row]
    for row in (row for row in rows if row not in aborted):
        if used[row] is None:
            fault("used" if "used" in columns else "rejected", row, "yes or no")
        if levels and "level" in columns and (_level(text("level", row)) or "") not in ("low", "mid", "high"):
            fault("level", row, "a level. Write low, mid or high")

    numbers: dict[str, dict[int, float]] = {role: {} for role in ("rm", "pems", "load", "rm_ppm")}
    unread_cells = []
    marks = decimal_marks(table, [columns[role] for role in numbers if role in columns], settings.decimal)
    for role in [role for role in numbers if role in columns]:
        values = parse_values(table.body.columns[columns[role]].filter(kept), marks[columns[role]], (), False)
        for row, number in zip(rows, values.numbers, strict=True):
            if values.labels is None and np.isfinite(number):
                numbers[role][row] = float(number)
            elif used[row] and (role == "rm" or (role == "pems" and text(role, row))):
                fault(role, row, "a measured number. Correct it, or reject the run (used = no)")
            elif used[row] and text(role, row):
                unread_cells.append(f"{text(role, row)!r} at {table.at(row, columns[role])}")
    if unread_cells:
        table.note("values_not_read", f"these are no numbers, and were left out: {some(unread_cells, 3)}.", "warning")

    times: dict[str, list[datetime]] = {}
    for role, found in stamps.items():
        for row in (unread := positions[found.wall[positions] == NONE].tolist()):
            fault(role, row, "a date and time. Write it like 2025-05-12 07:30, or add a date column")
        if not len(unread):
            micros, zone = instants(table, columns[role], found.take(positions), positions, settings)
            times[role] = [clock.plain(time) for time in as_index(micros, zone)]
    if problems.found:
        return []
    return [
        Run(
            run=text("run", row) or str(number + 1),
            start=times["start"][number],
            end=times["end"][number],
            rm=numbers["rm"].get(row),
            pems=numbers["pems"].get(row),
            level=_level(text("level", row)),
            used=bool(used[row]),
            load=numbers["load"].get(row),
            fuel=text("fuel", row).casefold() or None,
            note=text("note", row) or None,
            rm_ppm=numbers["rm_ppm"].get(row),
        )
        for number, row in enumerate(rows)
    ]


def _level(text: str) -> str | None:
    said = " ".join(word for word in names.words(text) if word not in ("load", "level", "fire"))
    return next((level for level, pattern in _LEVELS.items() if re.fullmatch(pattern, said)), text or None)


def marks_only(table: Table, columns: dict[str, int], rows: Iterable[int]) -> bool:
    """Whether the `used` column only ever says no, so that an empty cell means yes."""
    return "used" not in columns or all(
        names.key(table.cell(row, columns["used"])) in {"", *_NO, *_REJECTED} for row in rows
    )


def is_used(used: str, rejected: str, empty_is_yes: bool) -> bool | None:
    """None where the marks cannot be understood."""
    used, rejected = names.key(used), names.key(rejected)
    if rejected not in {"", "x", "*", *_YES, *_NO, *_REJECTED}:
        return None
    if used in _NO | _REJECTED or rejected in {"yes", "y", "true", "t", "1", "x", "*", "✓", *_REJECTED}:
        return False
    return True if used in _YES or (not used and empty_is_yes) else None
