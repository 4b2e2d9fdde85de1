"""PS-16 3.9, 6.1.8: the test repeated with each input reconciled in turn, which is what an approval rests on."""

from dataclasses import replace

from certification import ps16
from certification.comparing import below
from certification.ps16.results import Level
from pems.base.figures import NONE
from pems.compliance.ps16.pairing import LEAST_COVERED, Paired
from pems.modelfile import Model
from pems.monitoring.sensors.reconciled import with_each_reconciled
from pems.reports.ps16.results import fuel_tests, level_name, ra_text
from pems.reports.render.document import Block, Cell, Heading, Mark, Table


def repeated_with_each_reconciled(
    result: ps16.Result, model: Model, paired: Paired, target: str
) -> dict[str, ps16.Result | None]:
    """By input, the test on the same runs with that input replaced by its estimate; None where a run has none."""
    tests: dict[str, ps16.Result | None] = {}
    for name, values in with_each_reconciled(model, paired.data).items():
        each = list(zip(paired.runs, paired.covers, strict=True))
        lacking = any(run.used and below(cover.share_with(values[target]), LEAST_COVERED) for run, cover in each)
        runs = [replace(run, pems=cover.mean(values[target])) for run, cover in each]
        tests[name] = None if lacking else ps16.certify(runs, result.options)
    return tests


def _levels(result: ps16.Result) -> dict[str, Level]:
    return {
        f"{level_name(name)}, {fuel}" if fuel else level_name(name): level
        for fuel, test in fuel_tests(result).items()
        for name, level in test.levels.items()
    }


def reconciled_blocks(result: ps16.Result, model: Model, paired: Paired, target: str) -> list[Block]:
    """Nothing for an invalid test, whose runs are no evidence."""
    if result.verdict == "invalid":
        return []
    columns = list(_levels(result))

    def row(name: str, test: ps16.Result | None) -> list[Cell]:
        if test is None or test.verdict == "invalid":
            return [name, *[NONE] * len(columns), Mark("no estimate", "muted")]
        levels = [_levels(test)[column] for column in columns]
        figures: list[Cell] = [Mark(ra_text(own), "bad") if own.ra_status == "fail" else ra_text(own) for own in levels]
        return [name, *figures, Mark("would pass", "good") if test.verdict == "pass" else Mark("would fail", "bad")]

    rows = [row(name, test) for name, test in repeated_with_each_reconciled(result, model, paired, target).items()]
    tested = [*row("None, as tested", result)[:-1], result.verdict]
    caption = (
        "The relative accuracy on the same runs, with one input replaced as it would be in service: by its twin, "
        "by its estimate, or, where that is too rough, by the plausible reading that gives the highest "
        "emission. This is no part of the verdict: "
        "reconciled data may be used only with the Administrator's approval."
    )
    header = ["Input reconciled", *(f"RA, {column.lower()}" for column in columns), "The whole test"]
    table = Table(header, [tested, *rows], "l" + "r" * len(columns) + "l", caption)
    return [Heading("With each input reconciled", "3.9"), table]
