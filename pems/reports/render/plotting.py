"""The look that every plot shares, and drawing one."""

import io
import math
import textwrap
import warnings
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from pems.base.names import with_units
from pems.reports.render.document import Plot

WIDTH = 7.0
# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
GREY, INK = "#8a929b", "#1f2933"
_STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, RED, PURPLE, SKY]),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e8ebee",
    "lines.linewidth": 1.1,
    "legend.frameon": False,
    "date.converter": "concise",
    # A tag such as "$A$1" is a name, not a formula.
    "text.parse_math": False,
    "svg.hashsalt": "pems",
}


def to_svg(plot: Plot) -> bytes:
    """Draw clouds of points with `rasterized=True`, or the file grows with them."""
    return _drawn(plot, "svg", ("Date", "Creator", "Type"))


def to_png(plot: Plot) -> bytes:
    return _drawn(plot, "png", ("Software",))


def _drawn(plot: Plot, kind: str, unsaid: tuple[str, ...]) -> bytes:
    buffer = io.BytesIO()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(WIDTH, plot.height), layout="constrained")
        plot.draw(figure)
        figure.savefig(buffer, format=kind, dpi=170, metadata=dict.fromkeys(unsaid))
    return buffer.getvalue()


def panels(figure: Figure, count: int, across: int = 3, **shared: Any) -> list[Axes]:
    across = min(across, count)
    axes = list(figure.subplots(math.ceil(count / across), across, squeeze=False, **shared).flat)
    for spare in axes[count:]:
        spare.remove()
    return axes[:count]


def label(name: str, units: str | None = None, width: int = 34) -> str:
    return textwrap.fill(with_units(name, units), width, max_lines=2, placeholder="…")


def wall(times: Any) -> Any:
    """Times as the plant clock read them, since matplotlib would show UTC."""
    if isinstance(times, pd.DatetimeIndex):
        return times.tz_localize(None).to_numpy()
    return np.datetime64(times.replace(tzinfo=None))


def legend_above(figure: Figure) -> None:
    """One legend for all panels, clear of the data."""
    found = {
        text: handle for axes in figure.axes for handle, text in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if found:
        figure.legend(found.values(), found.keys(), loc="outside upper center", ncols=min(len(found), 5))
