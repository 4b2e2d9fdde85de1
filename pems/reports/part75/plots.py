"""The plots that 40 CFR 75.41 demands of each data set."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from certification.part75 import Hour
from certification.part75.hours import is_possible, percentage_difference
from certification.part75.lognormality import normal_quantiles
from pems.reports.render.document import Plot
from pems.reports.render.plotting import BLUE, GREY, INK, ORANGE, RED, label, legend_above, wall


def _points(count: int) -> dict[str, Any]:
    return {
        "markersize": 4 if count < 100 else 2.4 if count < 1500 else 1.4,
        "markeredgewidth": 0.6,
        "rasterized": count > 1500,
    }


def time_plots(name: str, hours: Sequence[Hour], units: str) -> list[Plot]:
    hours = [hour for hour in hours if is_possible(hour)]
    undefined = sum(hour.paired and percentage_difference(hour) is None for hour in hours)
    ticks = (
        " Ticks along the bottom mark operating hours with no such value."
        if undefined or not all(h.paired for h in hours)
        else ""
    )
    return [
        Plot(
            partial(_draw_percentages, hours),
            f"The {name} data set: (PEMS − CEMS) / CEMS × 100 in each hour. 75.41(a)(9)(i), Eq. 10.{ticks}",
            2.0,
        ),
        Plot(
            partial(_draw_readings, hours, units),
            f"The {name} data set: both systems' hourly readings. 75.41(a)(9)(ii).",
            2.2,
        ),
    ]


def _time_axes(figure: Figure, hours: Sequence[Hour]) -> tuple[Axes, np.ndarray]:
    axes = figure.subplots()
    axes.set_xlabel("Date and clock hour")
    return axes, np.array([wall(hour.time) for hour in hours])


def _draw_percentages(hours: Sequence[Hour], figure: Figure) -> None:
    (axes, times), values = _time_axes(figure, hours), np.array([percentage_difference(hour) for hour in hours], float)
    axes.axhline(0, color=INK, linewidth=0.7)
    axes.plot(times, values, "o", color=BLUE, **_points(len(hours)))
    missing = times[np.isnan(values)]
    axes.plot(
        missing,
        np.full(len(missing), 0.02),
        "|",
        color=RED,
        transform=axes.get_xaxis_transform(),
        markersize=5,
        markeredgewidth=0.5,
        rasterized=len(missing) > 1500,
    )
    axes.set_ylabel("Difference, Δe (%)")


def _draw_readings(hours: Sequence[Hour], units: str, figure: Figure) -> None:
    (axes, times), look = _time_axes(figure, hours), _points(len(hours))
    axes.plot(
        times, np.array([hour.cems for hour in hours], float), "o", color=BLUE, fillstyle="none", label="CEMS", **look
    )
    axes.plot(times, np.array([hour.pems for hour in hours], float), "x", color=ORANGE, label="PEMS", **look)
    axes.set_ylabel(label("Hourly average", units))
    legend_above(figure)


def correlation_plot(name: str, ev: Sequence[float], ep: Sequence[float], units: str) -> Plot:
    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        axes.plot(ev, ep, "o", color=BLUE, alpha=0.6, label="Paired hours", **_points(len(ev)))
        axes.axhline(float(np.mean(ep)), color=ORANGE, label="Mean PEMS value")
        axes.axvline(float(np.mean(ev)), color=INK, label="Mean CEMS value")
        ends = min(*axes.get_xlim(), *axes.get_ylim()), max(*axes.get_xlim(), *axes.get_ylim())
        axes.plot(ends, ends, ":", color=GREY, label="Equal values")
        axes.set(xlim=ends, ylim=ends, xlabel=label("CEMS", units), ylabel=label("PEMS", units), box_aspect=1)
        axes.legend(loc="center left", bbox_to_anchor=(1.03, 0.5))

    return Plot(draw, f"The {name} data set: PEMS against CEMS, with the mean of each. 75.41(c)(2)(i).", 2.7)


def normality_plot(name: str, logs: dict[str, list[float]]) -> Plot:
    def draw(figure: Figure) -> None:
        for (system, values), (histogram, quantiles) in zip(
            logs.items(), figure.subplots(len(logs), 2, squeeze=False), strict=True
        ):
            histogram.hist(
                values, bins=min(round(len(values) ** 0.5) + 1, 40), color=BLUE, edgecolor="white", linewidth=0.4
            )
            histogram.set(xlabel=f"ln {system}", ylabel="Hours")
            expected = np.array(normal_quantiles(len(values)))
            quantiles.plot(expected, sorted(values), "o", color=BLUE, **_points(len(values)))
            quantiles.plot(expected, np.mean(values) + np.std(values, ddof=1) * expected, color=ORANGE)
            quantiles.set(xlabel="Standard normal quantile", ylabel=f"ln {system}")

    return Plot(
        draw,
        f"The {name} data set: histograms and quantile-quantile plots of the logarithms. 75.41(b)(1)(ii).",
        1.7 * len(logs),
    )
