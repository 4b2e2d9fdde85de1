"""One level of an ECMPS RATA as live formulas, with the reported figures beside them."""

from collections.abc import Iterator

from pems.compliance.ecmps.comparison import LABELS, LevelCheck, RataCheck
from pems.reports.render.live_sheet import (
    NOTHING,
    Line,
    Runs,
    at_most,
    difference_lines,
    for_levels,
    heading,
    number_format,
    write_calculation,
)
from pems.reports.render.workbook import Book, Formula

_KEYS = {"mean_cems": "mean_pems"}


def add_level_sheet(book: Book, rata: RataCheck, level: LevelCheck) -> None:
    shape = number_format(level.figures["mean_rm"].places + 2)
    table = Runs(level.runs, ["normal"], monitor="CEMS", shape=shape)
    about = (rata.facility and f"ORIS {rata.facility}", rata.location, rata.system and f"system {rata.system}")
    title, sheet = f"RATA {rata.test_number}, level {level.level}", book.sheet(f"{level.level} {rata.test_number}")
    write_calculation(
        sheet, title, ", ".join(filter(None, about)), [*_calculation(level, shape), *_comparison(level)], table, False
    )


def _calculation(level: LevelCheck, shape: str) -> Iterator[Line]:
    ra = f"IF({{mean_rm}}>0,(ABS({{mean_diff}})+ABS({{cc}}))/{{mean_rm}}*100,{NOTHING})"
    adjusted = f"IF({{mean_pems}}>0,ROUND(1+ABS({{mean_diff}})/{{mean_pems}},3),{NOTHING})"
    factor = f"IF({at_most('{mean_diff}', 'ABS({cc})')},1,{adjusted})"
    yield heading("Recomputed, by 40 CFR 75 appendix A", "Result")
    yield from difference_lines([level.differences], [level.n], ("Eq. A-7", "Eq. A-8", "Eq. A-9"), "CEMS", shape)
    yield for_levels("ra", "RA = (|d̄| + |cc|) / mean RM, %", "Eq. A-10", ra, [level.figures["ra"].recomputed], "0.000")
    yield for_levels(
        "bias_factor",
        "Bias adjustment factor, if d̄ > |cc|",
        "Eq. A-12",
        factor,
        [level.figures["bias_factor"].recomputed],
        "0.000",
    )


def _comparison(level: LevelCheck) -> Iterator[Line]:
    yield heading("Comparison", "Reported", "Recomputed", "Places compared", "Result")
    for name, figure in level.figures.items():
        if name == "load":
            continue
        close = "ABS({cell_0}-{cell_1})<=0.5/10^{cell_2}*(1+1E-10)+ABS({cell_1})*1E-13"
        otherwise = '"differs"'
        if figure.status == "explained":
            still = "{cell_1}>{cell_0}" if figure.recomputed is not None else "TRUE()"
            otherwise = f'IF({still},"explained","differs")'
        compared = f'IF(IF(ISNUMBER({{cell_1}}),{close},FALSE()),"agrees",{otherwise})'
        status = f'IF(ISNUMBER({{cell_0}}),{compared},"not_reported")'
        recomputed = Formula(f"{{{_KEYS.get(name, name)}}}", figure.recomputed)
        yield Line(
            f"{name}_compared",
            f"{LABELS[name]}, compared",
            "",
            [figure.reported, recomputed, figure.places, Formula(status, figure.status)],
            number_format(figure.places + 2),
        )
