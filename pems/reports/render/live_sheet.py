"""A sheet of live formulas over a table of runs.

A formula is a template. `{key}` is the cell of the line with that key: in the same column if the line has a cell for
each level, where `{key_mid}` names one level's and `{key_row}` all of them. `{rm}`, `{pems}` and `{d}` are the counted
values of the column's runs, and `{cell_1}` is the line's own second cell.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from xlsxwriter.utility import xl_rowcol_to_cell

from certification.ps16 import Run
from certification.statistics import Differences
from pems.base.figures import NONE
from pems.reports.render.document import SIMULATED
from pems.reports.render.workbook import Formula, Sheet, Value

NOTHING = f'"{NONE}"'
_GUIDE = (
    "Shaded cells are inputs; every other figure is a formula. Change a run's value or its Used mark and the results "
    "follow. Comparisons are rounded to nine places, so that a value exactly at a limit passes."
)
_RUN_COLUMNS = {
    "run": "Run",
    "level": "Level",
    "start": "Start",
    "end": "End",
    "rm_given": "Reference method",
    "pems_given": "{monitor}",
    "used": "Used",
    "rm": "RM counted",
    "pems": "{monitor} counted",
    "d": "d = RM − {monitor}",
    "fault": "Used, but cannot be",
    "bar": "Cannot be used because",
    "latest": "Latest counted {monitor} value",
    "lag": "LAG1 value",
}
_WIDTHS = (48, 13, 18, 18, 17, 15, 9, 12, 12, 12, 11, 28, 16, 12)
_COLUMN = {key: number for number, key in enumerate(_RUN_COLUMNS)}
_FIRST_LINE, _FIRST_CELL = 4, 2
_TONES = {"good": ("pass", "agrees"), "bad": ("fail", "differs"), "warn": ("invalid", "waived", "adjust", "no_limit")}


@dataclass(frozen=True)
class Line:
    """A line without a key is a heading. A cell that is a number and no formula is an input."""

    key: str
    label: str
    clause: str = ""
    cells: Sequence[Value] = ()
    number: str = ""
    each_level: bool = False


def heading(label: str, *columns: str) -> Line:
    return Line("", label, "Clause", columns)


def single(key: str, label: str, clause: str, formula: str, value: float | str | None, number: str = "") -> Line:
    return Line(key, label, clause, [Formula(formula, value)], number)


def at_most(value: str, limit: str) -> str:
    return f"ROUND({value}-{limit},9)<=0"


def above(value: str, limit: str) -> str:
    return f"ROUND({value}-{limit},9)>0"


def number_format(places: int) -> str:
    return "#,##0." + "0" * places


def difference_lines(
    found: Sequence[Differences | None], counts: Sequence[int], clauses: Sequence[str], monitor: str, shape: str
) -> list[Line]:
    """From n to the confidence coefficient. `clauses` are those of d̄, Sd and cc."""
    steps = (
        ("mean_rm", "Mean RM value", "", "AVERAGE({rm})", shape),
        ("mean_pems", f"Mean {monitor} value", "", "AVERAGE({pems})", shape),
        ("mean_diff", "Mean difference, d̄", clauses[0], "AVERAGE({d})", shape),
        ("sd_diff", "Standard deviation of the differences, Sd", clauses[1], "STDEV({d})", shape),
        ("t", "t, at n − 1 degrees of freedom", clauses[2], "ROUND(TINV(0.05,{n}-1),3)", "0.000"),
        ("cc", "Confidence coefficient, cc = t·Sd/√n", clauses[2], "{t}*{sd_diff}/SQRT({n})", shape),
    )
    return [
        Line("n", "Runs counted, n", "", [Formula("COUNT({d})", count) for count in counts], each_level=True),
        *(
            for_levels(key, label, clause, formula, [getattr(d, key) if d else None for d in found], number)
            for key, label, clause, formula, number in steps
        ),
    ]


def for_levels(
    key: str, label: str, clause: str, formula: str, values: Iterable[float | str | None], number: str = ""
) -> Line:
    """A figure that exists where a level has two or more runs."""
    return Line(key, label, clause, [Formula(f"IF({{n}}<2,{NOTHING},{formula})", v) for v in values], number, True)


@dataclass(frozen=True)
class Runs:
    """`runs` are in time order. A level that no run has, such as `all`, stands for every run.

    `bars` says, by position, why a run cannot be used. `least` has its least possible RM and monitor values,
    where those are not zero. `lagged` adds the columns for autocorrelation.
    """

    runs: Sequence[Run]
    levels: Sequence[str]
    grouped: bool = False
    lagged: bool = False
    monitor: str = "PEMS"
    shape: str = ""
    highest: float = 1e15
    bars: Mapping[int, str] = field(default_factory=dict)
    least: Mapping[int, tuple[float, float]] = field(default_factory=dict)

    def is_faulty(self, position: int) -> bool:
        run = self.runs[position]
        bounded = zip((run.rm, run.pems), self.least.get(position, (0, 0)), strict=True)
        possible = all(value is not None and least <= value < self.highest for value, least in bounded)
        return run.used and (position in self.bars or not possible)


def write_calculation(
    sheet: Sheet, title: str, subtitle: str, lines: Sequence[Line], table: Runs, simulated: bool
) -> dict[str, str]:
    """Gives the address of each line's first cell."""
    sheet.set_widths(_WIDTHS)
    sheet.write(0, 0, title, "title")
    sheet.write(1, 0, " · ".join(filter(None, (subtitle, SIMULATED * simulated))), "warn" if simulated else "muted")
    sheet.paragraph(2, _GUIDE, _WIDTHS[:7], "muted")
    rows: list[int] = []
    row = _FIRST_LINE - 1
    for line in lines:
        rows.append(row := row + (1 if line.key or not rows else 2))
    ranges = _write_runs(sheet, row + 2, table)
    names = dict(ranges[""])
    for line, row in zip(lines, rows, strict=True):
        names[line.key] = _address(row, _FIRST_CELL)
        if line.each_level:
            names[f"{line.key}_row"] = f"{names[line.key]}:{_address(row, _FIRST_CELL + len(line.cells) - 1)}"
            names |= {f"{line.key}_{level}": _address(row, _FIRST_CELL + n) for n, level in enumerate(table.levels)}
    for line, row in zip(lines, rows, strict=True):
        sheet.write_row(row, [line.label, line.clause], *([] if line.key else ["header"]))
        for n, cell in enumerate(line.cells):
            own = {f"cell_{k}": xl_rowcol_to_cell(row, _FIRST_CELL + k) for k in range(len(line.cells))}
            if line.each_level:
                own |= ranges.get(table.levels[n], {})
                own |= {
                    o.key: xl_rowcol_to_cell(r, _FIRST_CELL + n)
                    for o, r in zip(lines, rows, strict=True)
                    if o.each_level
                }
            style = "plain" if isinstance(cell, Formula | str) else "input"
            value = replace(cell, text=cell.text.format_map(names | own)) if isinstance(cell, Formula) else cell
            sheet.write(
                row,
                _FIRST_CELL + n,
                value,
                style if line.key else "header",
                "right",
                number=line.number if style == "plain" else "",
            )
    sheet.page.set_h_pagebreaks([rows[-1] + 2])
    if lines[1].key == "verdict":
        sheet.page.freeze_panes(rows[1] + 1, 0)  # it stays in view while the runs are changed
    colour_statuses(sheet, _FIRST_LINE, _FIRST_CELL, rows[-1], _FIRST_CELL + 3)
    return names


def colour_statuses(sheet: Sheet, *corners: int) -> None:
    for tone, words in _TONES.items():
        for word in words:
            rule = {"type": "cell", "criteria": "==", "value": f'"{word}"', "format": sheet.book.overlay(tone)}
            sheet.page.conditional_format(*corners, rule)


def _address(row: int, column: int) -> str:
    return str(xl_rowcol_to_cell(row, column, True, True))


def _write_runs(sheet: Sheet, top: int, table: Runs) -> dict[str, dict[str, str]]:
    """Gives the ranges of each level's runs, and under "" those of all runs."""
    runs, levels = table.runs, list(table.levels) if table.grouped else []
    order = sorted(
        range(len(runs)), key=lambda p: levels.index(runs[p].level or "") if runs[p].level in levels else len(levels)
    )
    row_of = {position: top + 1 + place for place, position in enumerate(order)}
    for key, text in list(_RUN_COLUMNS.items())[: None if table.lagged else -2]:
        side = "left" if key in ("run", "level", "start", "end", "bar") else "right"
        sheet.write(top, _COLUMN[key], text.format(monitor=table.monitor), "header", side, *["indent"] * (key == "bar"))
    sheet.page.set_row(top, 32)
    latest: Formula = Formula('""', "")
    for position in range(len(runs)):
        latest = _write_run(sheet, row_of[position], position, table, latest)
    last = top + max(len(runs), 1)
    sheet.page.data_validation(
        top + 1, _COLUMN["used"], last, _COLUMN["used"], {"validate": "list", "source": ["yes", "no"]}
    )

    def ranges(rows: Sequence[int]) -> dict[str, str]:
        rows = rows or [last + 1]  # an empty row
        return {key: f"{_address(min(rows), column)}:{_address(max(rows), column)}" for key, column in _COLUMN.items()}

    by_level = {
        level: ranges([row_of[p] for p in order if runs[p].level == level]) for level in levels if level != "all"
    }
    return {"": ranges(list(row_of.values())), **by_level}


def _write_run(sheet: Sheet, row: int, position: int, table: Runs, earlier: Formula) -> Formula:
    """`earlier` is the latest counted PEMS value before this run, and the one up to this run is given back."""
    run = table.runs[position]
    at = {key: xl_rowcol_to_cell(row, column) for key, column in _COLUMN.items()}
    both = "{rm_given}:{pems_given}"
    least_rm, least_pems = table.least.get(position, (0, 0))
    not_too_low = f"{{rm_given}}>={least_rm + 0:G},{{pems_given}}>={least_pems + 0:G}"
    counted = run.used and run.paired
    rm, pems = (run.rm or 0.0, run.pems or 0.0)
    in_series = counted and run.level in table.levels
    formulas: dict[str, tuple[str, float | str | None]] = {
        "rm": (f'IF(AND({{used}}="yes",COUNT({both})=2),{{rm_given}},"")', rm if counted else ""),
        "pems": ('IF(ISNUMBER({rm}),{pems_given},"")', pems if counted else ""),
        "d": ('IF(ISNUMBER({rm}),{rm}-{pems},"")', rm - pems if counted else ""),
        "fault": (
            f'IF({{used}}="no",0,IF(AND(ISNUMBER({{rm}}),{not_too_low},MAX({both})<{table.highest:G},{{bar}}=""),0,1))',
            int(table.is_faulty(position)),
        ),
    }
    latest = earlier
    if table.lagged and run.level in table.levels:
        latest = Formula(at["latest"], pems if in_series else earlier.value)
        formulas["latest"] = (f"IF(ISNUMBER({{pems}}),{{pems}},{earlier.text})", latest.value)
        formulas["lag"] = (f'IF(ISNUMBER({{pems}}),{earlier.text},"")', earlier.value if in_series else "")
    sheet.write_row(row, [run.run, run.level, run.start, run.end])
    sheet.write(row, _COLUMN["rm_given"], run.rm, "input")
    sheet.write(row, _COLUMN["pems_given"], run.pems, "input")
    sheet.write(row, _COLUMN["used"], "yes" if run.used else "no", "input", "right")
    sheet.write(row, _COLUMN["bar"], table.bars.get(position), "wrap", "indent")
    for key, (text, value) in formulas.items():
        sheet.write(
            row, _COLUMN[key], Formula(text.format_map(at), value), number="0;;" if key == "fault" else table.shape
        )
    return latest
