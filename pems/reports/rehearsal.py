"""The report of a rehearsal, and the part of it that the terminal shows."""

from functools import partial
from typing import TYPE_CHECKING

from pems.base.figures import figure, percent
from pems.reports.render.document import (
    Banner,
    Block,
    Document,
    Facts,
    Paragraph,
    Plot,
    Section,
    Table,
    findings_blocks,
)
from pems.reports.site import hashes_table, site_facts, site_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pems.development.rehearsal import Rehearsal

_TESTS = {"ra": "Relative accuracy", "f": "F-test", "correlation": "Correlation"}


def _share(value: float | None) -> str:
    return percent(None if value is None else 100 * value, 0)


def summary(rehearsal: "Rehearsal") -> list[Block]:
    chance = rehearsal.chance
    text = (
        f"of {len(rehearsal.tests):,} mock tests of {rehearsal.target} pass PS-16 ({rehearsal.options.purpose}). The "
        f"true chance may be {_share(rehearsal.chance_low)} to {_share(rehearsal.chance_high)}."
    )
    header = ["Level", rehearsal.load, "Runs to draw on", "Passes", "RA passes", "F passes", "Median RA", "RA, 1 in 10"]
    rows = [
        [
            name,
            f"{figure(level.load_from)} to {figure(level.load_to)}",
            f"{level.runs:,}",
            *map(_share, (level.passes, level.ra_passes, level.f_passes)),
            *(percent(ra, 1) for ra in (level.median_ra, level.high_ra)),
        ]
        for name, level in rehearsal.levels.items()
    ]
    failures = []
    for failure, share in rehearsal.failures.items():
        test, _, level = failure.partition(":")
        where = {"": "", "all": " of all runs"}.get(level, f" at the {level} level")
        failures.append([_TESTS[test] + where, _share(share)])
    blocks: list[Block] = [
        Banner(_share(chance), text, "good" if chance >= 0.9 else "warn" if chance >= 0.5 else "bad"),
        Table(header, rows, "lrrrrrrr"),
        Table(["What would fail", "Share of tests"], failures, "wr") if failures else Paragraph("No mock test failed."),
    ]
    if rehearsal.needs_bias_factor:
        blocks.append(
            Paragraph(f"{_share(rehearsal.needs_bias_factor)} would need a bias factor, which is no failure.")
        )
    return blocks


def document(rehearsal: "Rehearsal") -> Document:
    caption = "Each mock test's relative accuracy, by the time at which it began. A cross marks a level that failed."
    sections = [
        Section("Over time", [Plot(partial(_draw, rehearsal), caption, 4.2)]),
        Section("Findings", findings_blocks(rehearsal.findings)),
        Section("Files", [hashes_table({"The model file": rehearsal.model_sha256})]),
    ]
    opening = [
        *summary(rehearsal),
        Facts(site_facts(rehearsal.site)),
        Paragraph("A rehearsal certifies nothing.", "muted"),
    ]
    return Document("PS-16 rehearsal", site_name(rehearsal.site), opening, sections, rehearsal.site.simulated)


def _draw(rehearsal: "Rehearsal", page: "Figure") -> None:
    from pems.reports.render.plotting import BLUE, RED, panels, wall

    for axes, name in zip(panels(page, len(rehearsal.levels), 1, sharex=True), rehearsal.levels, strict=True):
        for failed, style, colour in ((False, ".", BLUE), (True, "x", RED)):
            own = [
                test
                for test in rehearsal.tests
                if bool({f"ra:{name}", f"f:{name}", "ra:all"} & {*test.failures}) == failed
            ]
            axes.plot(
                [wall(test.start) for test in own],
                [test.ra[name] or 0.0 for test in own],
                style,
                color=colour,
                markersize=4,
            )
        axes.set(ylabel=f"RA, {name} (%)", ylim=(0, None))
