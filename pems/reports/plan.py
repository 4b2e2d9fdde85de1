"""The one-page plan that a test crew takes on site, and the part of it that the terminal shows."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pems.base.errors import count
from pems.base.figures import figure, percent
from pems.development.planning.campaign import MOVING, Plan, Point
from pems.development.planning.points import WANTED
from pems.reports.render.document import Banner, Block, Cell, Document, Facts, Paragraph, Plot, Table
from pems.reports.site import site_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A longer list of points is folded into this many columns of the page at most.
_ONE_LIST, _WIDEST = 8, 12
_SAID_ELSEWHERE = ("weather_not_planned",)
_SHOWN = 3


def _share(value: float) -> str:
    return percent(100 * value, 1 if value > 0.98 else 0)


def _named(plan: Plan, name: str) -> str:
    return f"{name} ({plan.units[name]})" if name in plan.units else name


def _value(value: float | str) -> str:
    return value if isinstance(value, str) else figure(value, 3)


def _state(point: Point) -> str:
    return ", ".join(f"{name} {_value(value)}" for name, value in point.values.items())


def _banner(plan: Plan) -> Banner:
    starts = f", and make {plan.starts} stops and starts with the analyser running" if plan.starts else ""
    points = count(len(plan.points), "point")
    if plan.covered is None:
        text = (
            f"Hold {points} on the way up and again on the way down{starts}. That covers {_share(plan.coverage)} of "
            "how the unit has run."
        )
        return Banner(f"{plan.hours:.0f} hours", text, "good" if plan.coverage >= WANTED else "warn")
    text = "of how the unit has run is covered by the pairs so far."
    if plan.points or plan.starts:
        text += f" To reach {_share(plan.coverage)}, hold {points} more{starts}: {plan.hours:.0f} hours."
    return Banner(_share(plan.covered), text, "good" if plan.covered >= WANTED else "warn")


def _points(plan: Plan, *, folded: bool) -> list[Block]:
    if not plan.points:
        return []
    header = ["No.", *plan.points[0].values, "Hold"]
    rows = [
        [str(number), *map(_value, point.values.values()), f"{point.minutes // 60}:{point.minutes % 60:02}"]
        for number, point in enumerate(plan.points, start=1)
    ]
    across = max(1, min(_WIDEST // len(header), -(-len(rows) // _ONE_LIST))) if folded else 1
    down = -(-len(rows) // across)
    rows += [[""] * len(header)] * (down * across - len(rows))
    rows = [[cell for part in rows[line::down] for cell in part] for line in range(down)]
    caption = (
        f"Holds are hours and minutes for each visit, with {MOVING} minutes more to get there. The unit has run at "
        "each point before, but the plant decides what is safe. Log every minute, and note each calibration."
    )
    return [Table(header * across, rows, "r" * len(rows[0]), caption)]


def _facts(plan: Plan) -> Facts:
    normal = max(plan.levels, key=lambda name: plan.levels[name].share)
    levels = ", ".join(f"{name} {_value(level.value)}" for name, level in plan.levels.items())
    rows: list[tuple[str, Cell]] = [
        ("Stack test levels", f"{_named(plan, plan.key_parameter)}: {levels}. The normal level is {normal}.")
    ]
    if sure := [f"{_state(p)} (± {percent(100 * p.uncertainty, 0)})" for p in plan.least_sure if p.uncertainty]:
        rows.append(("The model is least sure at", "; ".join(sure)))
    unseen = [(own.covered, name, own) for name, own in plan.uncontrolled.items() if own.covered is not None]
    unseen = sorted(row for row in unseen if row[0] < 0.95)[:_SHOWN]
    if unseen:
        said = (
            f"{name} {_share(1 - share)} (it runs from {_value(o.low)} to {_value(o.high)})"
            for share, name, o in unseen
        )
        rows.append(("Time beyond the pairs", "; ".join(said)))
    if plan.best_months:
        months = " or ".join(f"{month} ({_share(share)})" for month, share in plan.best_months.items())
        rows.append(("Most weather is seen in", f"{months}. Ranges for the rest come from the history."))
    return Facts(rows)


def summary(plan: Plan) -> list[Block]:
    return [_banner(plan), *_points(plan, folded=False), _facts(plan)]


def document(plan: Plan) -> Document:
    caption = "The points against the unit's history, leaving out its starts and stops."
    notes = [f for f in plan.findings if f.severity != "note" or f.clause.startswith("PS-16") or f.code == "no_levers"]
    said = " ".join(f.message for f in notes if not (plan.best_months and f.code in _SAID_ELSEWHERE))
    opening = [_banner(plan), Plot(partial(_draw, plan), caption, 2.8), *_points(plan, folded=True), _facts(plan)]
    opening += [Paragraph(said, "muted")] if said else []
    return Document("Analyser campaign", site_name(plan.site), opening, [], plan.site.simulated)


def _draw(plan: Plan, page: "Figure") -> None:
    from pems.reports.render.plotting import BLUE, GREY, INK, ORANGE, label, legend_above, panels

    history, points = plan.history, pd.DataFrame([p.values for p in plan.points], columns=plan.space.settable)
    groups = [(history, GREY, "how it has run")]
    if plan.covered is not None:
        groups = [(history[history["covered"]], GREY, "covered"), (history[~history["covered"]], ORANGE, "missing")]
    for lever, axes in enumerate(panels(page, len(plan.levers[:2]) or 1)):
        if plan.levers:
            faint = min(0.8, 2_500 / len(history))
            for rows, colour, text in groups:
                at = rows[plan.load], plan.space.departures(rows)[:, lever]
                axes.scatter(*at, s=2, color=colour, alpha=faint, lw=0, rasterized=True)
                axes.plot([], [], "o", color=colour, ms=4, label=text)
            name, heights = plan.levers[lever], plan.space.departures(points)[:, lever]
            axes.set_ylabel(label(f"{name}, from its usual value", plan.units.get(name)))
        else:
            loads, colours, texts = zip(*((rows[plan.load], *rest) for rows, *rest in groups), strict=True)
            axes.hist(loads, 60, stacked=True, color=colours, label=texts, alpha=0.6)
            axes.set(ylabel="Operating time", yticks=[])
            heights = np.full(len(points), 0.08 * axes.get_ylim()[1])
        for number, (load, height) in enumerate(zip(points[plan.load], heights, strict=True), start=1):
            axes.plot(load, height, "o", color=BLUE, ms=10, mec="white", mew=0.5, label="point to hold")
            axes.text(load, height, str(number), ha="center", va="center_baseline", color="white", size=6)
        for level in plan.levels.values() if plan.key_parameter == plan.load else ():
            axes.axvline(level.value, color=INK, ls="--", lw=0.6, zorder=1, label="stack test level")
        axes.set_xlabel(label(plan.load, plan.units.get(plan.load)))
    legend_above(page)
