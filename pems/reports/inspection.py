"""The report of `pems inspect`."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pems.base import clock
from pems.base.figures import NONE, stated, when
from pems.base.names import with_units
from pems.development.inspection.summary import Column, Inspection, Stretches
from pems.reading.values.numbers import describe_bad
from pems.reports.render.document import (
    Block,
    Cell,
    Document,
    Facts,
    Mark,
    Paragraph,
    Plot,
    Section,
    Table,
    findings_blocks,
)
from pems.reports.site import site_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PER_PLOT = 7
_MOST_PLOTTED = 70
_BINS = 700


def document(result: Inspection) -> Document:
    numeric = [column for column in result.columns if column.minimum is not None]
    plots: list[Block] = []
    for first in range(0, min(len(numeric), _MOST_PLOTTED), _PER_PLOT):
        some = numeric[first : first + _PER_PLOT]
        caption = "Each column over time, lowest to highest reading, and how its values are spread."
        plots.append(Plot(partial(_draw, result, some), caption, 0.6 + 1.0 * len(some)))
    if len(numeric) > _MOST_PLOTTED:
        plots.append(Paragraph(f"The first {_MOST_PLOTTED} of {len(numeric):,} columns of numbers are plotted."))
    sections = [
        Section("How the files were read", source_facts(result)),
        Section("Findings", findings_blocks(result.findings)),
        Section("Columns", [columns_table(result)]),
        Section("Gaps and frozen stretches", _periods(result)),
        Section("Plots", plots),
    ]
    return Document(
        "Plant data inspection", site_name(result.site), [overview(result)], sections, result.site.simulated
    )


def overview(result: Inspection) -> Facts:
    index, interval = result.data.frame.index, result.data.interval
    return Facts(
        [
            ("Rows", f"{len(index):,}" + (f", usually {clock.spell(interval)} apart" if interval else "")),
            ("Period", f"{when(index[0])} to {when(index[-1])}"),
            ("Clock", str(index.tz or "as written, with no time zone")),
        ]
    )


def source_facts(result: Inspection) -> list[Block]:
    rows: list[tuple[str, Cell]] = [
        (Path(source.name).name, "; ".join([f"{source.rows:,} rows", *(f"{k}: {v}" for k, v in source.how.items())]))
        for source in result.data.sources
    ]
    return [Facts(rows)] if rows else []


def columns_table(result: Inspection) -> Table:
    def often(stretches: Stretches) -> Cell:
        return f"{stretches.count:,} ({clock.roughly(stretches.total)})" if stretches.count else NONE

    def row(column: Column) -> list[Cell]:
        numbers = (column.minimum, column.median, column.maximum)
        remarks = [describe_bad(column.bad), f"{column.outliers:,} far out" * bool(column.outliers)]
        words = list(column.words or ())
        remark = "; ".join(filter(None, remarks))
        return [
            with_units(column.name, column.units),
            *(stated(None if number is None else float(f"{number:.6g}")) for number in numbers),
            f"{column.missing:,}",
            often(column.gaps),
            often(column.frozen),
            Mark(remark, "warn")
            if remark
            else f"words: {', '.join(words[:3])}{', …' * (len(words) > 3)}" * bool(words),
        ]

    header = ["Column", "Lowest", "Median", "Highest", "Missing", "Gaps", "Frozen", "Bad values"]
    return Table(header, [row(column) for column in result.columns], "wrrrrrrw")


def _periods(result: Inspection) -> list[Block]:
    found = [("All", "no rows", stretch) for stretch in result.gaps.longest]
    for column in result.columns:
        found += [(column.name, "no readings", s) for s in column.gaps.longest if s not in result.gaps.longest]
        found += [(column.name, "frozen", stretch) for stretch in column.frozen.longest]
    found.sort(key=lambda item: -item[2].length)
    rows = [[name, kind, when(s.start), when(s.end), clock.roughly(s.length)] for name, kind, s in found[:15]]
    caption = "The longest 15." if len(found) > 15 else ""
    return [Table(["Column", "Kind", "From", "To", "Length"], rows, "wlllr", caption)] if rows else []


def _draw(result: Inspection, columns: Sequence[Column], figure: "Figure") -> None:
    from pems.reports.render import plotting

    frame = result.data.frame
    # Equal slices of time: a spike still shows, and a gap stays empty.
    micros = frame.index.asi8
    slices = ((micros - micros[0]) / max(micros[-1] - micros[0], 1) * (_BINS - 1)).astype(int)
    firsts = np.flatnonzero(np.r_[True, np.diff(slices) > 0])
    times = plotting.wall(frame.index[firsts])
    steps = np.diff(micros[firsts])
    breaks = np.flatnonzero(steps > 3 * np.median(steps)) + 1 if len(steps) else np.zeros(0, int)
    grid = figure.subplots(len(columns), 2, squeeze=False, sharey="row", width_ratios=(7, 1))
    for column, (series, spread) in zip(columns, grid, strict=True):
        values = frame[column.name].to_numpy()
        low, high = (np.insert(pick.reduceat(values, firsts), breaks, np.nan) for pick in (np.fmin, np.fmax))
        at = np.insert(times, breaks, times[breaks - 1])
        series.fill_between(at, low, high, color=plotting.BLUE, linewidth=0.7)
        if (~np.isnan(low)).sum() < _BINS / 2:
            series.plot(at, high, ".", color=plotting.BLUE, markersize=2)
        for label, colour, stretches in (("gap", plotting.GREY, column.gaps), ("frozen", plotting.RED, column.frozen)):
            for stretch in stretches.longest:
                ends = plotting.wall(stretch.start), plotting.wall(stretch.end)
                series.axvspan(*ends, color=colour, alpha=0.3, linewidth=0.5, label=label)
        series.set_title(plotting.label(column.name, column.units, 90), loc="left")
        if series is not grid[0, 0]:
            series.sharex(grid[0, 0])
        series.tick_params(labelbottom=series is grid[-1, 0])
        counts, edges = np.histogram(values[~np.isnan(values)], 30)
        spread.stairs(counts, edges, orientation="horizontal", fill=True, color=plotting.SKY)
        spread.set_axis_off()
    plotting.legend_above(figure)
