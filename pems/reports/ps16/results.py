"""A PS-16 test's results and runs as tables, for the report and the terminal (8.4)."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from certification.ps16 import AuditResult, Options, Result, Run
from certification.ps16.correlation import shows_no_skill
from certification.ps16.results import Correlation, Criterion, Level
from certification.ps16.sound_runs import counts_as_failed
from certification.ps16.statistical_tests import is_biased
from pems.base.figures import NONE, against, fixed, percent, places_for, stated, when
from pems.reports.render.document import Banner, Block, Cell, Heading, Mark, Table, mark, verdict_banner

if TYPE_CHECKING:
    from pems.compliance.ps16.stack_test import Adjusted

TEST_NAMES = {
    "certification": "initial certification test",
    "rata": "relative accuracy test audit",
    "raa": "relative accuracy audit",
}
WAIVERS = {
    "low_emissions": "low emissions at every level",
    "autocorrelation": "autocorrelated data",
    "signal_to_noise": "low signal-to-noise ratio",
    "process_cannot_vary": "the process cannot be varied",
}


def places_of(result: Result | AuditResult) -> int:
    """The decimal places for all of a test's emission values."""
    return max(2, places_for(max((run.rm or 0 for run in result.runs if run.paired), default=0)))


def level_name(name: str) -> str:
    return "All runs" if name == "all" else name.capitalize()


def fuel_tests(result: Result) -> dict[str, Result]:
    """The tests that decide the verdict, by fuel; a single one has no name."""
    return result.fuels or {"": result}


def banner(result: Result | AuditResult, adjusted: "Adjusted | None" = None) -> Banner:
    name = f"the {TEST_NAMES[result.test]} of Performance Specification 16"
    if result.verdict == "invalid":
        text = f"These runs are not a valid form of {name}, so they neither pass nor fail it."
        if counts_as_failed(result):
            text = f"These runs are not a valid form of {name}, but the sound ones suffice and fail. That counts as a "
            text += "failed test."
        return verdict_banner("invalid", text)
    if result.verdict == "fail":
        return verdict_banner("fail", f"The PEMS fails {name}.")
    text, doubted = f"The PEMS passes {name}.", isinstance(result, Result) and shows_no_skill(result)
    if doubted:
        text = (
            f"The test showed no skill: the PEMS did not follow the emissions. By the rule's letter it passes {name}."
        )
    if adjusted and adjusted.verdict == "fail":
        text += f" With the bias factor {adjusted.bias_factor:.3f}, as its values are reported, it would fail."
        doubted = True
    if isinstance(result, Result):
        if result.test == "certification" and result.bias and result.bias.status == "adjust":
            text += f" Later values must be multiplied by the bias factor {result.bias.factor:.3f}."
        waivers = {test.correlation.waiver for test in fuel_tests(result).values() if test.correlation}
        if rests_on := [WAIVERS[waiver] for waiver in WAIVERS if waiver in waivers - {"low_emissions"}]:
            text += f" The verdict rests on a waiver of the correlation analysis ({', '.join(rests_on)})."
    if result.options.overrides:
        text += " Site limits replace some of the rule's."
    return Banner("PASS", text, "warn") if doubted else verdict_banner("pass", text)


def limit_text(limit: Criterion | None, units: str, difference: str = "|d̄|") -> str:
    if limit is None:
        return "none stated"
    parts = [f"≤ {stated(limit.percent)} %"] if limit.percent is not None else []
    parts += [f"{difference} ≤ {limit.difference:.4g} {units}"] if limit.difference is not None else []
    return " or ".join(parts) + (" [unchecked]" if limit.unchecked else "")


def ra_text(level: Level) -> str:
    return percent(level.ra, against(level.ra, level.ra_criterion.percent if level.ra_criterion else None, 2))


def f_text(level: Level) -> tuple[str, str]:
    places = against(level.f, level.f_critical, 3)
    return fixed(level.f, places), fixed(level.f_critical, places)


def r_text(correlation: Correlation, options: Options) -> str:
    return fixed(correlation.r, against(correlation.r, options.limits.correlation, 4))


def summary(result: Result | AuditResult, adjusted: "Adjusted | None" = None) -> list[Block]:
    as_reported: list[Block] = []
    if adjusted:
        row: list[Cell] = [f"{adjusted.bias_factor:.3f}", fixed(adjusted.mean_pems, places_of(result) + 1)]
        row += [percent(adjusted.percent, 2), Mark(f"would {adjusted.verdict}", mark(adjusted.verdict).tone)]
        header = ["Bias factor", "Mean PEMS with it", "RAA" if result.test == "raa" else "RA", "For information"]
        as_reported.append(Table(header, [row], "rrrl"))
    if isinstance(result, AuditResult):
        return [*_audit_summary(result), *as_reported]
    blocks: list[Block] = []
    for fuel, test in fuel_tests(result).items():
        if rows := list(_summary_rows(test, places_of(result))):
            blocks += [Heading(f"Fuel: {fuel}")] if fuel else []
            blocks.append(Table(["Test", "Level", "Result", "Limit", "Outcome", "Clause"], rows, "llllll"))
    return [*blocks, *as_reported]


def outcome_mark(status: str | None, result: Result | AuditResult) -> Mark:
    """No part of an invalid test may look like a pass."""
    if result.verdict == "invalid" and status in ("pass", "fail"):
        return Mark("within limit" if status == "pass" else "beyond limit", "muted")
    return mark(status)


def _summary_rows(test: Result, places: int) -> Iterator[list[Cell]]:
    options = test.options
    for name, level in test.levels.items():
        shown, outcome = ra_text(level), outcome_mark(level.ra_status, test)
        if level.ra_criterion and level.ra_criterion.difference is not None:
            shown += f", |d̄| = {fixed(abs(level.mean_diff), places + 1)}"
        if "all" in test.levels and name != "all":
            outcome = Mark(f"({outcome.text}, for information)", "muted")
        limit = limit_text(level.ra_criterion, options.units)
        yield ["Relative accuracy", level_name(name), shown, limit, outcome, "13.1"]
    if test.test == "certification" and test.bias and (mid := test.levels.get("mid")):
        shown, limit = f"d̄ = {fixed(mid.mean_diff, places + 1)}", f"|cc| = {fixed(abs(mid.cc), places + 1)}"
        limit = f"exceeds {limit}" if is_biased(mid) else f"≤ {limit}"
        factor = Mark(f"reads low: factor {test.bias.factor:.3f}", "warn")
        yield [
            "Bias",
            "Mid",
            shown,
            limit,
            factor if test.bias.status == "adjust" else outcome_mark(test.bias.status, test),
            "13.2",
        ]
    for name, level in test.levels.items():
        if level.f_status:
            f, critical = f_text(level)
            yield ["F-test", level_name(name), f"F = {f}", f"≤ {critical}", outcome_mark(level.f_status, test), "13.3"]
    if correlation := test.correlation:
        shown, limit = f"r = {r_text(correlation, options)}", f"≥ {stated(options.limits.correlation)}"
        yield ["Correlation", "All runs", shown, limit, outcome_mark(correlation.status, test), "13.4"]


def _audit_summary(result: AuditResult) -> list[Block]:
    if not result.n:
        return []
    places, limit = places_of(result) + 1, result.criterion
    row: list[Cell] = [
        str(result.n),
        *(fixed(v, places) for v in (result.mean_rm, result.mean_pems, result.difference)),
    ]
    row += [audit_text(result), limit_text(limit, result.options.units, "|difference|"), mark(result.verdict)]
    return [Table(["Runs", "Mean RM", "Mean PEMS", "PEMS − RM", "RAA", "Limit (13.5)", "Outcome"], [row], "rrrrrll")]


def audit_text(result: AuditResult) -> str:
    return percent(result.raa, against(abs(result.raa or 0), result.criterion.percent if result.criterion else None, 2))


def statistics_table(result: Result) -> list[Block]:
    places = places_of(result) + 1
    rows = [
        [
            f"{level_name(name)}, {fuel}" if fuel else level_name(name),
            str(level.n),
            *(fixed(value, places) for value in (level.mean_rm, level.mean_pems, level.mean_diff, level.sd_diff)),
            fixed(level.t, 3),
            fixed(level.cc, places),
            ra_text(level),
        ]
        for fuel, test in fuel_tests(result).items()
        for name, level in test.levels.items()
    ]
    header = ["Level", "Runs used", "Mean RM", "Mean PEMS", "d̄", "Sd", "t", "cc", "RA"]
    caption = f"Values are in {result.options.units}. RM is the reference method, and d = RM − PEMS."
    return [Table(header, rows, "lrrrrrrrr", caption)] if rows else []


def runs_table(runs: Sequence[Run], places: int, units: str, key: str | None = None) -> Table:
    """Every run, rejected ones too. A column that no run fills is left out."""

    def difference(run: Run) -> float | None:
        return None if run.rm is None or run.pems is None else run.rm - run.pems

    def end(run: Run) -> str:
        return when(run.end)[11:] if run.end.date() == run.start.date() else when(run.end)

    load_places = places_for(max(run.load or 0 for run in runs))
    columns: list[tuple[str, str, list[Cell]]] = [
        ("Run", "l", [run.run for run in runs]),
        ("Level", "l", [run.level or NONE for run in runs]),
        ("Fuel", "l", [run.fuel or NONE for run in runs]),
        ("Start", "l", [when(run.start) for run in runs]),
        ("End", "l", [end(run) for run in runs]),
        (key or "Load", "r", [fixed(run.load, load_places) for run in runs]),
        ("RM", "r", [fixed(run.rm, places) for run in runs]),
        ("RM, ppm", "r", [fixed(run.rm_ppm, 2) for run in runs]),
        ("PEMS", "r", [fixed(run.pems, places) for run in runs]),
        ("RM − PEMS", "r", [fixed(difference(run), places) for run in runs]),
        ("Used", "l", ["yes" if run.used else Mark("aborted" if run.aborted else "rejected", "warn") for run in runs]),
        ("Note", "w", [run.note or "" for run in runs]),
    ]
    names, align, cells = zip(*(column for column in columns if set(column[2]) - {NONE, ""}), strict=True)
    rejected = [number for number, run in enumerate(runs) if not run.used]
    aborted = sum(run.aborted for run in runs)
    caption = f"All {len(runs)} runs, in {units}. The tester rejected {len(rejected) - aborted or 'none'}."
    caption += f" Attempts that gave no RM value: {aborted}." if aborted else ""
    return Table(names, list(zip(*cells, strict=True)), "".join(align), caption, rejected)
