"""The report of `pems sensors`: a calendar, each fault, the design and the alert test."""

from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

import sensor_eval
from pems.base import clock
from pems.base.errors import count, some
from pems.monitoring.sensor_evaluation import SensorEvaluation
from pems.monitoring.sensors.daily_check import alarms, day_kinds
from pems.monitoring.sensors.healthy_days import as_keys
from pems.reports.render import plotting
from pems.reports.render.document import (
    Banner,
    Block,
    Cell,
    Document,
    Facts,
    Paragraph,
    Plot,
    Section,
    Table,
    findings_blocks,
    mark,
)
from pems.reports.sensors import design as sensor_parts
from pems.reports.sensors.summary import summary
from pems.reports.site import site_facts, site_name
from pems.settings.operation import is_false

_KINDS = {
    "ok": "#b9dfcf",
    "advisory": plotting.SKY,
    "defective": plotting.RED,
    "outside_envelope": "#f0e442",
    "process_change": "#6a3d9a",
    "not_evaluated": plotting.GREY,
    "off": "#f3f4f6",
}
_CALENDAR_DAYS, _CALENDAR_SENSORS = 366, 35
_MOST_LISTED, _MOST_PLOTTED, _PLOTS_A_FIGURE = 200, 18, 6
# A sensor's alarms this close together are one fault.
_SAME_FAULT_DAYS = 2


@dataclass(frozen=True)
class _Fault:
    sensor: str
    first: date
    last: date
    days: int
    void_days: int
    checks: str
    detail: str


def document(result: SensorEvaluation) -> Document:
    table, model, faults = result.table, result.model, _faults(result.table)
    sections = [
        Section("Days", _calendars(table), "9.2"),
        Section("Faults and advisories", _fault_blocks(result, faults) if len(table) else [], "6.1.8"),
        Section("What is checked, and what cannot be seen", sensor_parts.design_blocks(model), "6.1.8"),
        Section("Alert test", sensor_parts.tested_blocks(result.alert_test) if result.alert_test else [], "9.1"),
        Section("Findings", findings_blocks(result.findings)),
    ]
    opening: list[Block] = [_banner(result)] if len(table) else []
    if test := result.alert_test:
        summary = sensor_parts.alert_test_summary(test)
        opening.append(Banner(f"ALERT TEST: {test.verdict.upper()}", summary, mark(test.verdict).tone))
    opening.append(Facts([*site_facts(result.site), *_files(result)]))
    return Document("Sensor evaluation", site_name(result.site), opening, sections, result.site.simulated)


def _files(result: SensorEvaluation) -> list[tuple[str, Cell]]:
    names = [Path(source.name).name for source in result.data.sources if source.path] if result.data else []
    return [*([("Data", some(names, 12))] if names else []), ("Model SHA-256", result.model.sha256)]


def _banner(result: SensorEvaluation) -> Banner:
    raised, text = alarms(result.table), summary(result)
    if faults := raised.loc[raised["status"] != "advisory", "day"].nunique():
        return Banner(f"ALARMS ON {count(faults, 'day').upper()}", text, "bad")
    if advisories := raised["day"].nunique():
        return Banner(f"ADVISORIES ON {count(advisories, 'day').upper()}", text, "warn")
    return Banner(
        "NO ALARMS", text, "warn" if result.void_hours or not result.table["operating_hours"].any() else "good"
    )


def _calendars(table: pd.DataFrame) -> list[Block]:
    if not len(table):
        return []
    changed = (table["check"] == "process_change") & table["voids_day"]
    kind = day_kinds(table).mask(changed, "process_change").map(list(_KINDS).index)
    grid = table.assign(kind=kind, day=pd.to_datetime(table["day"])).pivot(index="sensor", columns="day", values="kind")
    grid = grid.reindex(index=table["sensor"].unique(), columns=pd.date_range(grid.columns[0], grid.columns[-1]))
    by_year = [own.T for _, own in grid.T.groupby(grid.columns.year)] if grid.shape[1] > _CALENDAR_DAYS else [grid]
    return [
        _calendar(year.iloc[start : start + _CALENDAR_SENSORS].fillna(len(_KINDS) - 1))
        for year in by_year
        if year.notna().any(axis=None)
        for start in range(0, len(year), _CALENDAR_SENSORS)
    ]


def _calendar(grid: pd.DataFrame) -> Plot:
    def draw(figure: Figure) -> None:
        axes, colours = figure.subplots(), ListedColormap(list(_KINDS.values()))
        edges = pd.date_range(grid.columns[0], periods=grid.shape[1] + 1).to_numpy()
        lines = {"edgecolors": "white", "linewidth": 0.4} if grid.shape[1] <= 100 else {"rasterized": True}
        axes.pcolormesh(
            edges, np.arange(len(grid) + 1), grid.to_numpy(), cmap=colours, vmin=0, vmax=len(_KINDS), **lines
        )
        for line in range(len(grid)):
            axes.axhline(line, color="white", linewidth=1.5)
        axes.set_yticks(np.arange(len(grid)) + 0.5, [plotting.label(name, width=24) for name in grid.index])
        axes.invert_yaxis()
        axes.grid(False)
        _date_axis(axes, 12)
        keys = [Patch(color=colour, label=text.replace("_", " ")) for text, colour in _KINDS.items()]
        figure.legend(handles=keys, loc="outside upper center", ncols=len(keys), columnspacing=1.2, handlelength=1.2)

    caption = f"Each sensor on each day, {grid.columns[0].date()} to {grid.columns[-1].date()}."
    return Plot(draw, caption, 0.8 + 0.2 * len(grid))


def _date_axis(axes: Axes, ticks: int) -> None:
    locator = dates.AutoDateLocator(minticks=2, maxticks=ticks)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))


def _faults(table: pd.DataFrame) -> list[_Fault]:
    found = []
    for sensor, own in alarms(table).groupby("sensor", sort=False):
        apart = pd.to_datetime(own["day"]).diff() > timedelta(days=_SAME_FAULT_DAYS)
        for _, days in own.groupby(apart.cumsum()):
            checks = ", ".join(days["check"].value_counts().index).replace("_", " ")
            void = days[days["voids_day"]]
            detail = (void if len(void) else days)["detail"].iloc[0]
            found.append(_Fault(sensor, days["day"].min(), days["day"].max(), len(days), len(void), checks, detail))
    return sorted(found, key=lambda fault: fault.first)


def _longest(faults: list[_Fault], most: int) -> list[_Fault]:
    return sorted(
        sorted(faults, key=lambda fault: (-fault.void_days, -fault.days))[:most], key=lambda fault: fault.first
    )


def _fault_blocks(result: SensorEvaluation, faults: list[_Fault]) -> list[Block]:
    if not faults:
        return [Paragraph("None.")]
    rows: list[list[Cell]] = [
        [
            fault.sensor,
            str(fault.first),
            str(fault.last),
            str(fault.days),
            str(fault.void_days),
            f"{fault.checks}. At first: {fault.detail}.",
        ]
        for fault in _longest(faults, _MOST_LISTED)
    ]
    caption = f"The {len(rows)} longest of {len(faults):,}." if len(rows) < len(faults) else ""
    blocks: list[Block] = [
        Table(["Sensor", "From", "To", "Days", "Days with void data", "Checks and evidence"], rows, "lllrrw", caption)
    ]
    plotted = _longest(faults, _MOST_PLOTTED)
    caption = (
        "Hourly means, measured and as expected from the other sensors. Days with void data are shaded red, and those "
        "with an advisory blue."
    )
    if len(plotted) < len(faults):
        caption += f" The {len(plotted)} longest faults are drawn."
    for start in range(0, len(plotted), _PLOTS_A_FIGURE):
        blocks.append(_traces(result, plotted[start : start + _PLOTS_A_FIGURE], caption))
    return blocks


def _traces(result: SensorEvaluation, faults: list[_Fault], caption: str) -> Plot:
    def draw(figure: Figure) -> None:
        for (left, right), fault in zip(figure.subplots(len(faults), 2, squeeze=False), faults, strict=True):
            _trace(left, right, result, fault)
        plotting.legend_above(figure)

    return Plot(draw, caption, 0.4 + 1.3 * len(faults))


def _trace(axes: Axes, beside: Axes, result: SensorEvaluation, fault: _Fault) -> None:
    assert result.data is not None
    model, frame, raised = result.model, result.data.frame, alarms(result.table)
    margin, days = max(timedelta(days=2), (fault.last - fault.first) / 5), clock.days(frame.index)
    rows = frame[(days >= pd.Timestamp(fault.first - margin)) & (days <= pd.Timestamp(fault.last + margin))]
    during = raised[raised["day"].between(fault.first, fault.last)]
    named = during.loc[during["status"].isin(["defective", "advisory"]), "sensor"].value_counts()
    interval = result.data.interval or model.manifest.development.interval
    trace = sensor_eval.trace(
        model.sensor_submodel,
        as_keys(rows, model.envelope.conditions),
        interval,
        fault.sensor,
        off=is_false(model.manifest.operation.when, rows),
        without=named.index[named > fault.days / 2],
    )
    long = len(trace) > 24 * 30
    trace = trace.resample("D" if long else max(interval, clock.HOUR)).mean()
    axes.plot(trace.index, trace["measured"], color=plotting.INK, linewidth=0.8, label="measured")
    if trace["expected"].notna().any():
        axes.plot(trace.index, trace["expected"], color=plotting.SKY, linewidth=0.9, label="expected")
        beside.plot(trace.index, trace["measured"] - trace["expected"], color=plotting.BLUE, linewidth=0.8)
        beside.axhline(0, color=plotting.GREY, linewidth=0.8)
        beside.set_title("Measured − expected", loc="left")
    else:
        beside.plot(trace.index, trace["measured"].diff(), color=plotting.BLUE, linewidth=0.8)
        beside.set_title("Change from one mean to the next (there is no estimate)", loc="left")
    for panel in (axes, beside):
        for day, void in during.loc[during["sensor"] == fault.sensor, ["day", "voids_day"]].to_numpy():
            colour = plotting.RED if void else plotting.SKY
            panel.axvspan(day, day + timedelta(days=1), color=colour, alpha=0.13, linewidth=0)
        _date_axis(panel, 7)
    name = plotting.label(fault.sensor, model.manifest.input_units.get(fault.sensor))
    axes.set_title(f"{name}, from {fault.first}{' (daily means)' if long else ''}", loc="left")
