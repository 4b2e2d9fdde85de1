"""A CEMS test's verdict, criteria, figures and tables, for the terminal and the report alike."""

import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime
from typing import Any

from certification.cems.control import audit_names
from certification.cems.ps11.models import Equation
from certification.cems.results import Comparison, Criterion
from certification.comparing import equal, rounded
from pems.base.errors import count, some
from pems.base.figures import NONE, figure, fixed, places_for, stated, when
from pems.cems import Assessment
from pems.cems.catalogue import TESTS
from pems.reports.cems.labels import label, with_units
from pems.reports.render.document import Banner, Block, Cell, Facts, Heading, Paragraph, Table, mark, verdict_banner

_EQUATIONS = ("models", "model", "equation", "revised_equation")
_FORMS = {
    "linear": "{b0} + {b1} x",
    "polynomial": "{b0} + {b1} x + {b2} x²",
    "logarithmic": "{b0} + {b1} ln x",
    "exponential": "{b0} exp({b1} x)",
    "power": "{b0} x^{b1}",
}


def formula(equation: Equation) -> str:
    numbers = {name: figure(getattr(equation, name), 6) for name in ("b0", "b1", "b2")}
    return "y = " + _FORMS[equation.model].format(**numbers).replace("+ −", "− ")


def cell(value: Any, places: int | None = None) -> str:
    """With `places`, a number is calculated and rounded; without, it is shown as it was stated."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return stated(value) if places is None else fixed(value, places)
    if isinstance(value, Equation):
        responses = f", for x from {stated(value.lowest)} to {stated(value.highest)}" * (value.lowest < value.highest)
        return f"{value.model}: {formula(value)}{responses}"
    if isinstance(value, date):
        return when(value) if isinstance(value, datetime) else value.isoformat()
    return NONE if value in (None, "") else str(value)


def _places(values: Sequence[Any], digits: int = 4) -> int:
    """So many digits of the largest number, or as few as show each exactly."""
    numbers = [value for value in values if isinstance(value, float) and abs(value) < 1e15]
    most = min(places_for(max(map(abs, numbers), default=0), digits), 12)
    return next((n for n in range(most) if all(equal(rounded(value, n), value, 1e-3) for value in numbers)), most)


def _table_cell(key: str, value: Any, places: int) -> Cell:
    if key in ("audit", "cause"):
        return audit_names([value])
    if key == "procedure":
        return str(value).upper()
    return mark(value) if key == "status" else cell(value, places)


def lines_table(
    result: Assessment, lines: Sequence[Mapping[str, Any]], *, as_stated: bool = False, most: int = 1_000
) -> list[Block]:
    """Columns that are empty throughout are left out. Of too many lines, those that need attention are shown."""
    total = len(lines)
    if total > most:
        lines = [line for line in lines if line.get("status", "pass") != "pass" or line.get("basis")][:most]
    keys = [
        key
        for key in (lines[0] if lines else ())
        if (key == "end" and "cause" in lines[0]) or any(line[key] not in (None, "") for line in lines)
    ]
    keys = [key for key in keys if key != "used" or not all(line[key] for line in lines)]
    places = {key: _places([line[key] for line in lines], 10 if as_stated else 4) for key in keys}
    rows = [[_table_cell(key, line[key], places[key]) for key in keys] for line in lines]
    align = "".join(
        "r"
        if any(type(line[key]) in (int, float) for line in lines)
        else "w"
        if any(isinstance(line[key], str) and len(line[key]) > 30 for line in lines)
        else "l"
        for key in keys
    )
    muted = [number for number, line in enumerate(lines) if line.get("used") is False]
    header = [with_units(key, result, as_read=as_stated) for key in keys]
    blocks: list[Block] = [Table(header, rows, align, muted=muted)] if lines else []
    if total > most:
        shown = f"the {len(lines):,} that need attention are shown" if lines else "none is shown"
        blocks.append(Paragraph(f"Of {count(total, 'line')}, {shown}; --json has them all.", "muted"))
    return blocks


def _value(comparison: Comparison) -> str:
    """With enough digits that a figure never looks to be on the wrong side of its limit."""
    value, limits = comparison.value, [end for end in (comparison.low, comparison.high) if end is not None]
    if value is None or isinstance(value, int):
        return cell(value)
    if abs(value) < 1e-9 * max(map(abs, limits)):
        return "0"
    close = [limit for limit in limits if not equal(value, limit)]
    return figure(
        value, next((n for n in range(4, 11) if all(figure(value, n) != figure(end, n) for end in close)), 11)
    )


def _limit(comparison: Comparison) -> str:
    low, high = (stated(None if end is None else float(f"{end:.6g}")) for end in (comparison.low, comparison.high))
    if comparison.low is None or comparison.high is None:
        under, over = "<>" if comparison.exclusive else "≤≥"
        bound = f"{under} {high}" if comparison.low is None else f"{over} {low}"
    else:
        bound = f"{low} to {high}"
    return f"{bound} {comparison.units}".strip()


def criteria_table(criteria: Sequence[Criterion]) -> Table:
    rows: list[list[Cell]] = [
        [
            item.name,
            item.clause,
            "\n".join(map(_value, item.comparisons)),
            "\nor ".join(map(_limit, item.comparisons)),
            mark(item.status),
        ]
        for item in criteria
    ]
    return Table(["Criterion", "Clause", "Figure", "Limit", "Result"], rows, "wlrll")


def banner(result: Assessment) -> Banner:
    test = TESTS[result.test]
    failed = [item for item in result.criteria if item.status == "fail"]
    judged = [item for item in result.criteria if item.kind == "performance"] or result.criteria

    def clauses(cited: Iterable[str]) -> str:
        own = re.compile(rf"^{test.specification},? ")
        return ", ".join(sorted({own.sub("", clause) for clause in cited if clause}))

    if result.verdict == "invalid":
        unmet = clauses(finding.clause for finding in result.findings if finding.severity == "error")
        text = f"The test is not valid{f' ({unmet})' * bool(unmet)}; the findings say why. "
        text += "Its data also show that the monitor fails." if result.failed else "It neither passes nor fails."
    elif failed:
        text = f"Does not meet {clauses(item.clause for item in failed)}: {some([item.name for item in failed], 4)}."
    else:
        text = f"Meets {clauses(item.clause for item in judged)}."
    if periods := result.lines.get("out_of_control"):
        if still_out := [period["start"] for period in periods if period["end"] is None]:
            text += f" The monitor has been out of control since {when(min(still_out))}."
        else:
            text += f" The monitor is back in control after {count(len(periods), 'out-of-control period')}."
    if any(limit.site is not None for limit in result.limits):
        text += " The site has overridden a limit."
    return verdict_banner(result.verdict, f"{test.specification}, {test.title[0].lower()}{test.title[1:]}. {text}")


def models_table(models: Mapping[str, Any]) -> Table:
    words = {"Correlation coefficient": "r", "Confidence half range": "CI", "Tolerance half range": "TI"}
    rows: list[list[Cell]] = []
    for name, fit in models.items():
        fails = ", ".join(words.get(item.name, "extremum") for item in fit.criteria if item.status == "fail")
        figures = [fixed(fit.r, 4), fixed(fit.ci_percent), fixed(fit.ti_percent)]
        rows.append([name, formula(fit), *figures, mark(fit.status), fails])
    header = ["Model", "Equation", "r", "CI (%)", "TI (%)", "13.2, 12.4", "Not met"]
    return Table(header, rows, "llrrrll", "x is the monitor's response and y the PM concentration.")


def equation_facts(result: Assessment) -> list[tuple[str, Cell]]:
    """The correlation that a test chose or was held against, with the units of x and y."""
    figures = result.figures
    chosen = figures.get("models", {}).get(figures.get("model"))
    named = {"Selected correlation": chosen, "Correlation": figures.get("equation")}
    named["Revised correlation"] = figures.get("revised_equation")
    facts: list[tuple[str, Cell]] = [(name, cell(equation)) for name, equation in named.items() if equation]
    x, y = (result.units.get(name, "units not stated") for name in ("response", "rm"))
    return [*facts, ("In the equation", f"x is the monitor's response ({x}) and y is PM ({y})")] if facts else []


def result_blocks(result: Assessment, most: int) -> list[Block]:
    figures = {key: value for key, value in result.figures.items() if key not in _EQUATIONS and value is not None}
    facts: list[tuple[str, Cell]] = [
        (with_units(key, result), cell(value, _places([value]))) for key, value in figures.items()
    ]
    blocks: list[Block] = [Facts(facts)] if facts else []
    if result.figures.get("models"):
        blocks += [Heading("Models"), models_table(result.figures["models"])]
    for name, lines in result.lines.items():
        blocks += [Heading(label(name)), *lines_table(result, lines, most=most)]
    return blocks


def summary(result: Assessment) -> list[Block]:
    """For the terminal. A rule of procedure is shown only where it was broken."""
    judged = [item for item in result.criteria if item.kind == "performance" or item.status != "pass"]
    equations = [Facts(facts)] if (facts := equation_facts(result)) else []
    return [*equations, *result_blocks(result, 45), *([criteria_table(judged)] if judged else []), banner(result)]
