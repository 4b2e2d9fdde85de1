"""A model's errors over time and by load."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pems.modelfile.manifest import TargetModel
from pems.reports.render.plotting import BLUE, GREY, INK, ORANGE, RED, label, legend_above, wall
from pems.reports.training.plot_data import PairedData

_POINTS, _LOAD_BANDS = 250, 12


def _in_groups(table: pd.DataFrame) -> pd.DataFrame:
    """The means of equal groups of rows, with an empty row at each long gap so that no line is drawn across it."""
    means = table.groupby(np.arange(len(table)) * _POINTS // max(len(table), 1)).mean()
    steps = means["time"].diff()
    gaps = means.loc[steps > 6 * steps.median(), ["time"]]
    return pd.concat([gaps, means]).sort_values("time", kind="stable") if len(gaps) else means


def draw_over_time(data: PairedData, trained: TargetModel, name: str, page: Figure) -> None:
    table = pd.DataFrame(
        {"time": data.inputs.index, "measured": data.measured, "fitted": data.fitted, "unseen": data.unseen}
    )
    means = _in_groups(table)
    times, (values, errors) = means["time"].to_numpy(), page.subplots(2, sharex=True)
    values.plot(times, means["measured"], color=INK, linewidth=0.8, label="analyser")
    values.plot(times, means["unseen"], color=ORANGE, linewidth=0.9, label="predicted out of time")
    values.set_ylabel(label(name, trained.units, 22))
    errors.axhline(0, color=GREY, linewidth=0.7)
    errors.plot(times, means["measured"] - means["fitted"], color=BLUE, linewidth=0.8, label="frozen model")
    errors.plot(times, means["measured"] - means["unseen"], color=ORANGE, linewidth=0.9)
    errors.set_ylabel("Analyser − model")
    for axes in (values, errors):
        axes.axvspan(
            wall(trained.validation.holdout_start), times[-1], color=GREY, alpha=0.15, linewidth=0, label="held out"
        )
        for change in trained.changes:
            axes.axvline(wall(change.at), color=RED, linestyle="--", linewidth=0.8, label="change of regime")
    legend_above(page)


def draw_held_out(data: PairedData, trained: TargetModel, name: str, page: Figure) -> None:
    held = data.inputs.index >= wall(trained.validation.holdout_start)
    table = pd.DataFrame({"time": data.inputs.index, "measured": data.measured, "unseen": data.unseen})[held]
    means, (over_time, against) = _in_groups(table), page.subplots(1, 2, width_ratios=(5, 2), sharey=True)
    along, steps = means["time"].to_numpy(), table["time"].diff()
    # A peaker's few runs would be slivers on the calendar.
    if steps[steps > 6 * steps.median()].sum() > steps.sum() * 0.7:
        means = table.groupby(np.arange(len(table)) * _POINTS // len(table)).mean()
        along = np.arange(len(means))
        ticks = np.unique(np.linspace(0, len(means) - 1, 5).astype(int))
        over_time.set_xticks(ticks, means["time"].iloc[ticks].dt.strftime("%Y-%m-%d"))
        over_time.set_xlabel("Operating time, with the stops left out")
    over_time.plot(along, means["measured"], color=INK, linewidth=0.8, label="analyser")
    over_time.plot(along, means["unseen"], color=ORANGE, linewidth=0.9, label="model")
    over_time.set_ylabel(label(name, trained.units, 22))
    against.plot(table["measured"], table["unseen"], ".", color=ORANGE, markersize=3, alpha=0.5, markeredgewidth=0)
    against.axline((float(data.measured.mean()),) * 2, slope=1, color=INK, linewidth=0.7)
    against.set(xlabel="Analyser", ylabel="Model")
    legend_above(page)


def draw_by_load(data: PairedData, trained: TargetModel, load: str, page: Figure) -> None:
    table = pd.DataFrame({"load": data.load, "error": data.error}).dropna().sort_values("load")
    bands = table.groupby(np.arange(len(table)) * min(_LOAD_BANDS, 1 + len(table) // 20) // max(len(table), 1))
    middles, axes = bands["load"].median(), page.subplots()
    axes.plot(
        table["load"], table["error"], ".", color=GREY, markersize=2, alpha=0.4, markeredgewidth=0, rasterized=True
    )
    axes.axhline(0, color=INK, linewidth=0.7)
    axes.fill_between(
        middles, bands["error"].quantile(0.05), bands["error"].quantile(0.95), color=BLUE, alpha=0.2, linewidth=0
    )
    axes.plot(middles, bands["error"].median(), "o-", color=BLUE, markersize=3)
    axes.set(xlabel=label(load, width=70), ylabel=label("Analyser − model", trained.units, 20))
