"""The lives that a backtest replayed: what each plan bought, and the error by month."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pems.base.figures import share, signed_share
from pems.reports.render.document import Block, Cell, Mark, Plot, Table
from pems.upkeep.backtest.life import CAMPAIGN_HOURS, RIGHT, VISIT_HOURS, Life, Month

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plans_table(lives: Sequence[Life]) -> list[Block]:
    """Nothing where there is no plan to compare with."""
    rows = [
        [
            life.plan,
            share(life.valid, 0),
            share(life.right, 0),
            f"{life.days_out_of_control:,.0f}",
            f"{life.audits_failed} ({life.failures_warned})",
            str(life.retunes),
            f"{life.analyser_days:,}",
        ]
        for life in lives
    ]
    caption = (
        f"An hour is right if it is valid on a day within {share(RIGHT, 0)} of the analyser. Days are lost from a "
        f"failed audit to a passed certification. A visit takes {VISIT_HOURS} hours of readings, and a retune "
        f"{CAMPAIGN_HOURS}; each retune needs a certification test."
    )
    header = ["Plan", "Valid", "Right", "Days lost", "Failed audits (warned of)", "Retunes", "Analyser days"]
    return [Table(header, rows, "wrrrrrr", caption)] if len(lives) > 1 else []


def plan_blocks(lives: Sequence[Life], target: str) -> Iterator[Block]:
    if len(lives) > 1:
        yield from plans_table(lives)
        caption = (
            f"The mean error of {target} in each month under each plan. Red shading marks a month with hours lost."
        )
        yield Plot(partial(_draw, lives), caption, 0.6 + 0.95 * len(lives))


def months_table(months: Sequence[Month]) -> Table:
    def error(month: Month) -> Cell:
        return Mark(signed_share(month.error), "warn") if abs(month.error or 0) > RIGHT else signed_share(month.error)

    rows = [[own.month, f"{own.operating_hours:,}", share(own.valid), share(own.right), error(own)] for own in months]
    caption = "The error is that of the hours that the checks kept, and is above zero where the model reads high."
    return Table(["Month", "Operating hours", "Valid", "Right", "Error"], rows, "lrrrr", caption)


def _draw(lives: Sequence[Life], page: "Figure") -> None:
    from pems.reports.render.plotting import BLUE, GREEN, GREY, ORANGE, RED, legend_above, panels, wall

    marks = {
        ("audit", "pass"): ("o", GREEN, "audit passed"),
        ("audit", "fail"): ("X", RED, "audit failed"),
        ("warning", None): ("^", ORANGE, "warning"),
        ("certification", "pass"): ("D", BLUE, "recertified"),
        ("certification", "fail"): ("d", GREY, "test failed"),
    }
    for life, axes in zip(lives, panels(page, len(lives), 1, sharex=True, sharey=True), strict=True):
        for month in life.months:
            start = pd.Timestamp(month.month)
            ends = [start, start + pd.offsets.MonthBegin()]
            axes.axvspan(*ends, color=RED, alpha=0.25 * (1 - month.valid), linewidth=0)
            axes.fill_between(
                ends, 0, np.nan if month.error is None else 100 * month.error, color=BLUE, alpha=0.5, lw=0
            )
        for sign in (1, -1):
            axes.axhline(100 * sign * RIGHT, color=GREY, linestyle=":")
        for kind, (style, colour, text) in marks.items():
            if at := [wall(event.time) for event in life.events if (event.kind, event.verdict) == kind]:
                where, height = axes.get_xaxis_transform(), 0.95 if kind[0] == "audit" else 0.05
                axes.plot(at, [height] * len(at), style, color=colour, markersize=4, transform=where, label=text)
        axes.margins(y=0.25)
        axes.set(ylabel="Error (%)")
        axes.set_title(life.plan.capitalize(), loc="left")
    legend_above(page)
