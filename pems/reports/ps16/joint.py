"""The report of a test of several outputs: one verdict, then each output's results."""

from dataclasses import replace
from typing import Any

from certification.ps16 import AuditResult
from pems.base.figures import NONE, fixed
from pems.compliance.ps16.stack_test import StackTest
from pems.reports.ps16 import results as ps16_results
from pems.reports.render.document import Banner, Block, Cell, Heading, Table, mark, verdict_banner


def banner(test: StackTest[Any]) -> Banner:
    if len(test.outputs) == 1:
        return ps16_results.banner(test.result, test.adjusted)
    name = f"the {ps16_results.TEST_NAMES[test.result.test]} of Performance Specification 16"
    listed = {
        verdict: ", ".join(output for output, part in test.outputs.items() if part.verdict == verdict)
        for verdict in ("fail", "invalid", "pass")
    }
    if test.verdict != "pass":
        texts = {
            "fail": f"The PEMS fails {name} for {{}}.",
            "invalid": "The test is invalid for {}.",
            "pass": "It is passed for {}.",
        }
        return verdict_banner(test.verdict, " ".join(texts[v].format(listed[v]) for v in texts if listed[v]))
    own = {output: ps16_results.banner(part.result, part.adjusted) for output, part in test.outputs.items()}
    doubts = "".join(f" {output}: {each.text}" for output, each in own.items() if each.tone != "good")
    passed = verdict_banner("pass", f"The PEMS passes {name} for {listed['pass']}.{doubts}")
    return replace(passed, tone="warn") if doubts else passed


def banner_of_part(test: StackTest[Any]) -> Banner:
    """One output's pass must not read as that of the whole PEMS."""
    own = ps16_results.banner(test.result, test.adjusted)
    return replace(own, text=f"For {next(iter(test.outputs))} alone: {own.text[0].lower()}{own.text[1:]}")


def overview(test: StackTest[Any]) -> Table:
    rows: list[list[Cell]] = []
    for name, part in test.outputs.items():
        result = part.result
        if isinstance(result, AuditResult):
            figure, factor = ps16_results.audit_text(result), NONE
        else:
            levels = [level for own in ps16_results.fuel_tests(result).values() for level in own.levels.values()]
            figure = ", ".join(map(ps16_results.ra_text, levels)) or NONE
            factor = fixed(result.bias.factor, 3) if result.bias else NONE
        rows.append([name, result.options.units, mark(part.verdict), figure, factor])
    shown = 5 if test.result.test == "certification" else 4
    header = ["Output", "Units", "Verdict", "RAA" if test.result.test == "raa" else "RA", "Bias factor"]
    return Table(header[:shown], [row[:shown] for row in rows], "lllwr"[:shown])


def summary(test: StackTest[Any]) -> list[Block]:
    """What the terminal shows, for one output or several."""
    if len(test.outputs) == 1:
        return [banner(test), *ps16_results.summary(test.result, test.adjusted)]
    blocks: list[Block] = [banner(test), overview(test)]
    for name, part in test.outputs.items():
        blocks += [Heading(name), *ps16_results.summary(part.result, part.adjusted)]
    return blocks
