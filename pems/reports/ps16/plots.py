"""The charts of a stack test: PEMS against RM, and the PEMS record with each run marked (8.2.7)."""

from collections.abc import Iterator, Sequence
from datetime import timedelta
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from certification.ps16 import Run
from pems.base import clock
from pems.reports.render.document import Plot
from pems.reports.render.plotting import BLUE, GREEN, GREY, INK, ORANGE, RED, label, legend_above, panels, wall

_STYLES = {"low": (BLUE, "o"), "mid": (GREEN, "s"), "high": (ORANGE, "^")}
_MOST_PANELS = 12
_PANELS_A_FIGURE = 3


def agreement(runs: Sequence[Run], units: str) -> list[Plot]:
    paired = [run for run in runs if run.paired]
    caption = "Left: each run's PEMS value against the reference method. Right: their difference, in time order."
    return [Plot(partial(_draw_agreement, paired, units), caption, 2.55)] if paired else []


def _draw_agreement(runs: Sequence[Run], units: str, figure: Figure) -> None:
    left, right = figure.subplots(1, 2, width_ratios=[1, 1.45])
    rm, pems = np.array([(run.rm, run.pems) for run in runs], dtype=float).T
    groups = np.array([(run.level or "used") if run.used else "rejected" for run in runs])
    for group in dict.fromkeys([*_STYLES, *groups]):
        if (own := groups == group).any():
            colour, marker = (RED, "x") if group == "rejected" else _STYLES.get(group, (BLUE, "o"))
            left.plot(rm[own], pems[own], marker, color=colour, ms=4, alpha=0.85, label=group)
            right.plot(np.flatnonzero(own), (rm - pems)[own], marker, color=colour, ms=4)
    low, high = min(rm.min(), pems.min()), max(rm.max(), pems.max())
    pad = 0.08 * ((high - low) or high or 1)
    ends = (low - pad, high + pad)
    left.plot(ends, ends, color=GREY, lw=0.8, zorder=1, label="PEMS = RM")
    left.set(xlim=ends, ylim=ends, xlabel=label("RM", units), ylabel=label("PEMS", units))
    right.axhline(0, color=GREY, lw=0.8, zorder=1)
    ticks = range(0, len(runs), -(-len(runs) // 15))
    right.set_xticks(ticks, [runs[tick].run[:6] for tick in ticks])
    right.set(xlabel="Run", ylabel=label("RM − PEMS", units))
    legend_above(figure)


def record(runs: Sequence[Run], trace: pd.Series, units: str, response: timedelta) -> Iterator[Plot]:
    """`trace` is the PEMS output near the runs. Runs that follow one another closely share a panel."""
    if trace.dropna().empty:
        return
    gaps = [(later.start - earlier.end, n + 1) for n, (earlier, later) in enumerate(pairwise(runs))]
    apart = [n for gap, n in sorted(gaps, reverse=True) if gap > timedelta(hours=6)]
    steps = [n + 1 for n, (earlier, later) in enumerate(pairwise(runs)) if earlier.level != later.level]
    cuts = sorted(list(dict.fromkeys([*apart, *(steps if len(steps) < 6 else ())]))[: _MOST_PANELS - 1])
    groups = [runs[first:stop] for first, stop in pairwise([0, *cuts, len(runs)])]
    caption = "The PEMS record, with no bias factor. Each run is shaded from its start to its end, under its number."
    if response:
        caption += f" The record is moved later by the response time, {clock.spell(response)}."
    across = 1 if len(groups) <= _PANELS_A_FIGURE else 2
    draw = partial(_draw_record, groups, trace.set_axis(trace.index + response), units, across)
    yield Plot(draw, caption, 0.3 + (1.6 if across == 1 else 1.35) * -(-len(groups) // across))


def _draw_record(groups: Sequence[Sequence[Run]], trace: pd.Series, units: str, across: int, figure: Figure) -> None:
    step = clock.usual_step(trace.index) or clock.HOUR
    for axes, runs in zip(panels(figure, len(groups), across), groups, strict=True):
        start, end = (clock.on_clock(time, trace.index.tz) for time in (runs[0].start, max(run.end for run in runs)))
        margin = max((end - start) / 25, step)
        near = trace[(trace.index >= start - margin) & (trace.index <= end + margin)]
        # A gap in the record must not be drawn as a line.
        after = pd.Series(np.nan, index=(near.index + step)[np.r_[np.diff(near.index) > 1.5 * step, True][: len(near)]])
        near = pd.concat([near, after]).sort_index()
        style = "steps-post" if step > timedelta(minutes=5) else "default"
        axes.plot(wall(near.index), near.to_numpy(), color=BLUE, lw=0.8, drawstyle=style, label="PEMS")
        _mark_runs(axes, runs, trace.index)
        locator = AutoDateLocator(minticks=3, maxticks=10 // across + 1)
        axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator, show_offset=False))
        axes.yaxis.set_major_locator(MaxNLocator(4))
        levels = ", ".join(dict.fromkeys(run.level for run in runs if run.level))
        axes.set(xlim=(wall(start - margin), wall(end + margin)), ylabel=units)
        axes.set_title(f"{start:%Y-%m-%d}{f': {levels}' if levels else ''}", loc="left")
        axes.grid(axis="x", visible=False)
        axes.margins(y=0.25)
    legend_above(figure)


def _mark_runs(axes: Axes, runs: Sequence[Run], times: pd.DatetimeIndex) -> None:
    for number, run in enumerate(runs):
        start, end = (wall(clock.on_clock(time, times.tz)) for time in (run.start, run.end))
        colour, name = (GREY, "run") if run.used else (RED, "rejected run")
        axes.axvspan(start, end, facecolor=colour, edgecolor="white", alpha=0.2, label=name)
        if run.rm is not None:
            axes.plot([start, end], [run.rm, run.rm], color=INK, lw=1.4, solid_capstyle="butt", label="RM")
        if number % -(-len(runs) // 30) == 0:
            place = axes.get_xaxis_transform()
            axes.text(start + (end - start) / 2, 0.97, run.run[:6], transform=place, ha="center", va="top", size=6.5)
