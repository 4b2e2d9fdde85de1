"""The calculation sheet of a PS-16 test: the rule as live formulas, with this program's figures stored in them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from certification.ps16 import AuditResult, Options, Result, Run, runs as rules
from certification.ps16.results import Level
from certification.units import LB_PER_MMBTU
from pems.compliance.ps16.joint_test import named_findings
from pems.compliance.ps16.stack_test import StackTest
from pems.reports.ps16 import results as ps16_results
from pems.reports.ps16.sheet_statistics import statistical_limits, statistical_lines
from pems.reports.render.document import SIMULATED, Paragraph, findings_blocks
from pems.reports.render.live_sheet import (
    NOTHING,
    Line,
    Runs,
    above,
    at_most,
    colour_statuses,
    difference_lines,
    for_levels,
    heading,
    number_format,
    single,
    write_calculation,
)
from pems.reports.render.workbook import Book, Formula, Sheet, add_blocks
from pems.reports.site import hashes_table, site_name

# The faults that the sheet finds for itself, so that they go when a reviewer removes their cause.
_LIVE = {
    *("too_few_runs", "too_many_rejected", "run_value_missing", "run_value_impossible"),
    *("run_too_short", "runs_overlap", "no_limit"),
}


def workbook(test: StackTest[Any]) -> bytes:
    """A sheet for each output and fuel."""
    site, title = test.site, f"PS-16 {ps16_results.TEST_NAMES[test.result.test]}"
    book, places = Book(title), {}
    summary = book.sheet("Summary") if test.together or getattr(test.result, "fuels", None) else None
    for output, part in test.outputs.items():
        result, options = part.result, part.result.options
        about = [
            site_name(site),
            options.pollutant or part.target,
            f"values in {options.units}",
            f"{options.edition} edition",
        ]
        for fuel, own in ((result.fuels if isinstance(result, Result) else {}) or {"": result}).items():
            name = ", ".join(filter(None, (output if test.together else "", fuel)))
            sheet, (lines, table) = book.sheet(name or "Calculation"), _calculation(own)
            names = write_calculation(
                sheet, title, ", ".join(filter(None, [*about, fuel])), lines, table, site.simulated
            )
            cells = {line.key: line.cells[0] for line in lines if line.key in ("verdict", "factor")}
            places[name] = {
                k: replace(c, text=f"'{sheet.name}'!{names[k]}") for k, c in cells.items() if isinstance(c, Formula)
            }
    if summary:
        _write_summary(summary, title, test, places)
    note = Paragraph("These are the program's findings for the runs as given. They do not follow changes to the sheet.")
    findings = named_findings({name: part.result.findings for name, part in test.outputs.items()})
    add_blocks(book, "Findings", "Findings", [note, *findings_blocks(findings)], site.simulated)
    add_blocks(book, "Files", "Files", [hashes_table(test.files)] if test.files else [], site.simulated)
    return book.to_bytes()


def _write_summary(sheet: Sheet, title: str, test: StackTest[Any], places: Mapping[str, dict[str, Formula]]) -> None:
    """Every output and every fuel must pass. Of an output's fuels, the largest bias factor applies (8.2.6)."""
    result, kind = test.result, "Output" if test.together else "Fuel"
    factors = any("factor" in cells for cells in places.values())
    sheet.set_widths([30, 14, 14])
    sheet.write(0, 0, title, "title")
    sheet.write(1, 0, SIMULATED * test.site.simulated, "warn")
    sheet.write_row(2, [kind, "Verdict", *(["Bias factor"] if factors else [])], "header")
    for row, (name, cells) in enumerate(places.items(), 3):
        sheet.write_row(row, [name, cells["verdict"]])
        sheet.write(row, 2, cells.get("factor"), "left", number="0.000")
    last, (first, second) = 3 + len(places), ("fail", "invalid") if test.together else ("invalid", "fail")
    verdict = f'IF(COUNTIF(B4:B{last},"{first}")>0,"{first}",IF(COUNTIF(B4:B{last},"{second}")>0,"{second}","pass"))'
    sheet.write_row(last, [f"All {kind.lower()}s", Formula(verdict, result.verdict)], "bold")
    if factors and not test.together:
        factor = Formula(
            f"IF(COUNT(C4:C{last})=0,{NOTHING},MAX(C4:C{last}))", result.bias.factor if result.bias else None
        )
        sheet.write(last, 2, factor, "bold", "left", number="0.000")
    colour_statuses(sheet, 3, 1, last, 1)


def _calculation(result: Result | AuditResult) -> tuple[list[Line], Runs]:
    options, initial = result.options, result.test == "certification"
    compliance = initial and options.purpose == "compliance"
    levels = [*rules.LEVELS, *([] if compliance else ["all"])] if initial else ["normal"]
    table = Runs(
        result.runs,
        levels,
        grouped=initial,
        lagged=compliance,
        shape=number_format(ps16_results.places_of(result) + 1),
        highest=100 if options.diluent else Runs.highest,
        bars=_bars(result),
        least=_least_values(result),
    )
    limits, percent, difference = _criterion(options, "raa" if result.test == "raa" else "ra")
    if isinstance(result, AuditResult):
        lines, statuses = list(_audit_lines(result, percent, difference, table.shape)), "{status}"
    else:
        lines = _own_ppm_lines(result, table)
        if lines and "ra_difference_lb" in {line.key for line in limits if line.cells[0] is None}:
            in_ppm, *tiers = _tiers(options, "ra", "ppm", "*{own_ppm}")
            limits += [line for line in in_ppm if line.key.endswith("_ppm")]
            unlimited = f"AND(ISNUMBER({{own_ppm}}),{above('{ra_low_lb}', '{mean_pems}')})"
            percent, difference = (
                f"IF({unlimited},{a},{b})" for a, b in zip(tiers, (percent, difference), strict=True)
            )
        lines += _accuracy_lines(result, table, percent, difference)
        statuses = "{status_all}" if "all" in levels else "{status_row}"
        limits += [
            Line("standard", "Emission standard", "12.1", [options.emission_standard]),
            _limit("standard_denominator_percent", "It is the denominator under this % of it", "12.1", options),
        ]
    failures = [f'COUNTIF({statuses},"fail")']
    if compliance and isinstance(result, Result):
        lines += statistical_lines(result, table.shape)
        limits += statistical_limits(options)
        failures += ['COUNTIF({f_status_row},"fail")', 'COUNTIF({bias},"fail")', 'COUNTIF({r_status},"fail")']
    checks, invalid = _run_checks(result, table)
    unusable = f'{{enough_total}}+{{faults}}+{{other_faults}}+COUNTIF({statuses},"no_limit")'
    verdict = f'IF({unusable}>0,"invalid",IF({"+".join(failures)}>0,"fail","pass"))'
    opening = [heading("Verdict", "Result"), single("verdict", "The test", "13", verdict, invalid or result.verdict)]
    stated = [
        heading("Limits and stated values", "Value"),
        Line("ppm", "1 ppm in the test's units", "", [options.one_ppm]),
    ]
    return [*opening, *lines, *checks, *stated[: 2 if options.one_ppm else 1], *limits], table


def _least_values(result: Result | AuditResult) -> dict[int, tuple[float, float]]:
    """How far under zero each run's RM and PEMS values may lie."""
    least = {}
    for level in {run.level for run in result.runs}:
        runs = [run for run in result.runs if run.level == level]
        least[level] = (rules.least_value(runs, "rm", result.options), rules.least_value(runs, "pems", result.options))
    return {position: least[run.level] for position, run in enumerate(result.runs)}


def _bars(result: Result | AuditResult) -> dict[int, str]:
    """What bars each run from use, be it used or rejected."""
    bars, runs = {}, result.runs
    for position, run in enumerate(runs):
        tried = replace(run, used=True)
        causes = [cause.message for cause in run.unusable]
        causes += ["It is too short."] * any(rules.check_duration([tried], result.options, result.test))
        others = (other for other in (runs[:position] if run.used else runs) if other.used)
        if clash := next((o for o in others if any(rules.check_overlap(rules.in_time_order([o, tried])))), None):
            causes.append(f"It overlaps run {clash.run}.")
        if causes:
            bars[position] = " ".join(causes)
    return bars


def _limit(name: str, label: str, clause: str, options: Options) -> Line:
    return Line(name, label, clause, [getattr(options.limits, name)])


def _criterion(options: Options, test: str) -> tuple[list[Line], str, str]:
    """13.1 or 13.5: the limits as inputs, and the formulas that choose the percentage and the difference."""
    clause, limits = "13.5" if test == "raa" else "13.1", options.limits
    percent, difference = (getattr(limits, f"{test}_{kind}") for kind in ("percent", "difference"))
    if test == "raa" and "raa_difference" in options.overrides:
        percent = options.overrides.get("raa_percent")
    flat = percent is not None or difference is not None
    if not flat and options.diluent:
        percent, difference = (
            getattr(limits, f"{test}_diluent_percent", None),
            getattr(limits, f"{test}_diluent_difference"),
        )
    if flat or options.diluent or not (options.one_ppm or options.units == LB_PER_MMBTU):
        lines = [
            Line("any_percent", "Limit, %", clause, [percent]),
            Line("any_difference", "Limit on the mean difference", clause, [difference]),
        ]
        return (
            lines,
            f"IF(ISNUMBER({{any_percent}}),{{any_percent}},{NOTHING})",
            f"IF(ISNUMBER({{any_difference}}),{{any_difference}},{NOTHING})",
        )
    return _tiers(options, test, *(("ppm", "*{ppm}") if options.one_ppm else ("lb", "")))


def _own_ppm_lines(result: Result, table: Runs) -> list[Line]:
    """For a rate whose runs give ppm too, which converts the rule's figures in ppm."""
    ratios = [rules.one_ppm_in(_runs_at(table, level), result.options) for level in table.levels]
    if result.options.one_ppm or not any(ratios):
        return []
    return [
        heading("Concentrations", *map(ps16_results.level_name, table.levels)),
        Line("own_ppm", "1 ppm in the test's units, by the RM values as given", "12.3.2", ratios, each_level=True),
    ]


def _tiers(options: Options, test: str, unit: str, scale: str) -> tuple[list[Line], str, str]:
    clause, units = "13.5" if test == "raa" else "13.1", "ppm" if unit == "ppm" else LB_PER_MMBTU
    labels = {
        f"high_{unit}": f"The upper tier is above, {units}",
        "high_percent": "Its limit, %",
        f"low_{unit}": f"The middle tier {'is above' if test == 'raa' else 'starts at'}, {units}",
        "mid_percent": "Its limit, %",
        f"difference_{unit}": f"Below it, the limit on the mean difference, {units}",
    }
    high, high_percent, low, mid_percent, allowed = (f"{{{test}_{name}}}" for name in labels)
    mean = "{mean_rm}" if test == "raa" else "{mean_pems}"
    middle = above(mean, low + scale) if test == "raa" else at_most(low + scale, mean)
    upper = above(mean, high + scale)
    return (
        [_limit(f"{test}_{name}", label, clause, options) for name, label in labels.items()],
        f"IF({upper},{high_percent},IF({middle},{mid_percent},{NOTHING}))",
        f"IF(OR({upper},{middle},NOT(ISNUMBER({allowed}))),{NOTHING},{allowed}{scale})",
    )


def _status(percent: str, difference: str) -> str:
    within = (
        f"IF(COUNT({figure},{limit})=2,{at_most(f'ABS({figure})', limit)},FALSE())"
        for figure, limit in ((percent, "{limit_percent}"), (difference, "{limit_difference}"))
    )
    return f'IF(COUNT({{limit_percent}},{{limit_difference}})=0,"no_limit",IF(OR({",".join(within)}),"pass","fail"))'


def _runs_at(table: Runs, level: str) -> list[Run]:
    return rules.at_level(table.runs, level) if level in rules.LEVELS else list(table.runs)


def _accuracy_lines(result: Result, table: Runs, percent: str, difference: str) -> Iterator[Line]:
    found: list[Level | None] = [result.levels.get(level) for level in table.levels]
    limits = [level.ra_criterion if level else None for level in found]
    counts = [len(rules.counted(_runs_at(table, level))) for level in table.levels]
    half = "{standard}*{standard_denominator_percent}/100"

    def line(key: str, label: str, clause: str, formula: str, number: str = "", name: str = "") -> Line:
        return for_levels(
            key, label, clause, formula, [getattr(level, name or key) if level else None for level in found], number
        )

    def ra(denominator: str) -> str:
        return f"IF({denominator}>0,(ABS({{mean_diff}})+ABS({{cc}}))/{denominator}*100,{NOTHING})"

    yield heading("Relative accuracy", *map(ps16_results.level_name, table.levels))
    yield from difference_lines(found, counts, ("Eq. 16-1", "Eq. 16-2", "Eq. 16-3"), "PEMS", table.shape)
    yield line(
        "ra_denominator",
        "Denominator: the mean RM value or the standard",
        "12.1",
        f"IF(AND({{standard}}>0,{above(half, '{mean_rm}')}),{{standard}},{{mean_rm}})",
        table.shape,
    )
    yield line("ra", "RA = (|d̄| + |cc|) / denominator, %", "Eq. 16-4", ra("{ra_denominator}"), "0.000")
    yield line("ra_of_mean_rm", "RA of the mean RM value, %", "Eq. 16-4", ra("{mean_rm}"), "0.000")
    yield for_levels(
        "limit_percent", "Limit on the RA, %", "13.1", percent, [limit.percent if limit else None for limit in limits]
    )
    yield for_levels(
        "limit_difference",
        "Limit on |d̄|",
        "13.1",
        difference,
        [limit.difference if limit else None for limit in limits],
        table.shape,
    )
    yield line("status", "Relative accuracy test", "13.1", _status("{ra}", "{mean_diff}"), name="ra_status")


def _audit_lines(result: AuditResult, percent: str, difference: str, shape: str) -> Iterator[Line]:
    limit, failed = result.criterion, any(finding.code == "raa_failed" for finding in result.findings)

    def line(key: str, label: str, clause: str, formula: str, value: float | str | None, number: str = "") -> Line:
        return single(key, label, clause, f"IF({{n}}=0,{NOTHING},{formula})", value if result.n else None, number)

    yield heading("Relative accuracy audit", "Result")
    yield single("n", "Runs counted, n", "9.3", "COUNT({d})", result.n)
    yield line("mean_rm", "Mean RM value", "", "AVERAGE({rm})", result.mean_rm, shape)
    yield line("mean_pems", "Mean PEMS value", "", "AVERAGE({pems})", result.mean_pems, shape)
    yield line("apart", "Mean PEMS − mean RM", "Eq. 16-9", "{mean_pems}-{mean_rm}", result.difference, shape)
    yield line(
        "raa", "RAA, %", "Eq. 16-9", f"IF({{mean_rm}}>0,{{apart}}/{{mean_rm}}*100,{NOTHING})", result.raa, "0.000"
    )
    yield line("limit_percent", "Limit on the RAA, %", "13.5", percent, limit.percent if limit else None)
    yield line(
        "limit_difference", "Limit on the difference", "13.5", difference, limit.difference if limit else None, shape
    )
    status = "no_limit" if limit is None else "fail" if failed else "pass"
    yield line("status", "Audit", "13.5", _status("{raa}", "{apart}"), status)


def _run_checks(result: Result | AuditResult, table: Runs) -> tuple[list[Line], str | None]:
    """8.2: the rules for runs, and "invalid" if they are broken."""
    limits, excess = result.options.limits, "all" in table.levels
    clause, least = {"rata": ("9.4", limits.rata_runs), "raa": ("9.3", limits.raa_runs)}.get(
        result.test, ("8.2.2", limits.excess_runs) if excess else ("8.2.3", limits.compliance_runs)
    )
    groups = [_runs_at(table, level) for level in table.levels]
    used = [sum(run.used for run in runs) for runs in groups]
    rejected = [sum(not (run.used or run.aborted) for run in runs) for runs in groups]
    enough = [u >= max(least, 1) and r <= limits.rejected_runs for u, r in zip(used, rejected, strict=True)]
    faults = sum(map(table.is_faulty, range(len(table.runs))))
    live = _LIVE | {cause.code for run in result.runs for cause in run.unusable}
    errors = {finding.code for finding in result.findings if finding.severity == "error"}
    # Whatever the program found must keep the sheet from passing.
    other = len(errors - live) or int(bool(errors - {"no_limit"}) and all(enough) and not faults)

    def each(key: str, label: str, formula: str, values: Sequence[float | str]) -> Line:
        return Line(key, label, clause, [Formula(formula, value) for value in values], each_level=True)

    met = 'IF(AND({runs_used}>=MAX({least},1),{runs_rejected}<={most}),"pass","invalid")'
    lines = [
        heading("Rules for runs", *map(ps16_results.level_name, table.levels)),
        Line("least", "Runs needed at a level", clause, [least]),
        Line("most", "Runs that may be rejected", clause, [limits.rejected_runs]),
        each("runs_used", "Runs used", 'COUNTIF({used},"yes")', used),
        each("runs_rejected", "Runs rejected", 'SUMPRODUCT(({used}="no")*ISNUMBER({rm_given}))', rejected),
        each("enough", "Numbers of runs", met, ["pass" if ok else "invalid" for ok in enough]),
        single(
            "enough_total",
            "Levels that break those rules",
            clause,
            'COUNTIF({enough_row},"invalid")',
            enough.count(False),
        ),
        single("faults", "Runs that are used but cannot be", "8.2.7", "SUM({fault})", faults),
        Line("other_faults", "Other faults, from the Findings sheet", "", [other]),
    ]
    return lines, "invalid" if other or faults or not all(enough) else None
