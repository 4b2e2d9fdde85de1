"""The periodic report: the summary form of 60.7(d), the periods of 60.7(c), and the QA behind them."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from certification.ps16.runs import period_of
from pems.base import clock
from pems.base.errors import count
from pems.base.figures import NONE, against, clock_of, figure, fixed, percent, places_for, when
from pems.compliance.periodic.report import PeriodicReport
from pems.compliance.periodic.summary import (
    SUMMARY_DOWNTIME_PERCENT,
    SUMMARY_EXCESS_PERCENT,
    Episode,
    LimitSummary,
    Tally,
)
from pems.monitoring.averages.turbines import WEATHER
from pems.records.history import Entry
from pems.reports import qa, trend
from pems.reports.daily_record import daily_blocks, fuel_blocks
from pems.reports.limits import in_words, short_table, totals_table
from pems.reports.render.document import (
    Banner,
    Block,
    Cell,
    Document,
    Facts,
    Heading,
    Paragraph,
    Plot,
    Section,
    Table,
    findings_blocks,
)
from pems.reports.render.plotting import BLUE, GREY, INK, ORANGE, RED, label, legend_above, wall
from pems.reports.render.workbook import tables_workbook
from pems.reports.sensors.daily_checks import daily_check_blocks
from pems.reports.site import signature_table, site_facts, site_name

_NOT_FINAL = ("period_not_over", "provisional_hours", "model_missing")
_CAUSES = {
    "startup_shutdown": "Startup or shutdown",
    "control_equipment": "Control equipment problems",
    "process": "Process problems",
    "monitor_malfunction": "Monitor equipment malfunctions",
    "non_monitor_malfunction": "Non-monitor equipment malfunctions",
    "quality_assurance": "Quality assurance calibration",
    "other_known": "Other known causes",
    "unknown": "Unknown causes",
}


def document(report: PeriodicReport) -> Document:
    limits, sections = list(report.limits.items()), []
    # The summaries may be sent alone, so each has its own page.
    for number, (name, summary) in enumerate(limits):
        blocks = _summary(report, name, summary)
        sections.append(Section(f"Summary report: {name}", blocks, "60.7(d), Figure 1", new_page=number > 0))
    for number, (name, summary) in enumerate(limits):
        blocks = _excess(report, name, summary)
        sections.append(Section(f"Excess emissions: {name}", blocks, "60.7(c)(1), (2)", new_page=number == 0))
    # Outputs share their inputs, and so most often their downtime.
    alike: dict[object, dict[str, LimitSummary]] = {}
    for name, summary in limits:
        own_data = summary.limit.converts or summary.limit.parameters
        alike.setdefault(summary.downtime.episodes, {})[name if own_data else summary.output] = summary
    for own in alike.values():
        sections.append(
            Section(f"Monitor downtime: {', '.join(own)}", _downtime(next(iter(own.values()))), "60.7(c)(3)")
        )
    for name, record in report.daily.items():
        blocks = list(daily_blocks(record, report.limits[name]))
        sections.append(Section(f"Daily record: {name}", blocks, "60.49b(g)", new_page=True))
    if len(report.averages.fuel):
        blocks = list(fuel_blocks(report.averages.fuel, report.averages.capacity_factors))
        sections.append(Section("Fuel and capacity factors", blocks, "60.49b(d)(1)"))
    if len(report.averages.totals):
        sections.append(Section("Mass emissions", [totals_table(report.averages.totals)]))
    if substitutes := list(_substitutes(report.averages.hours)):
        sections.append(Section("Substitute values", substitutes, "40 CFR 75.31 to 75.36"))
    statement = Paragraph("I certify that the information contained in this report is true, accurate, and complete.")
    sections += [
        Section("Quality assurance", list(_quality_assurance(report)), "PS-16 9"),
        Section("Findings", findings_blocks(report.findings)),
        Section("Certification", [statement, signature_table()]),
    ]
    title, opening = "Excess emissions and monitor performance", (banner(report), _facts(report))
    return Document(title, site_name(report.site), opening, sections, report.site.simulated)


def workbook(report: PeriodicReport) -> bytes:
    """The report's tables, and every hour behind them."""
    table, pages = report.averages.table, document(report)
    shown = ["operating_minutes", *(c for s in report.limits.values() for c in (s.output, f"{s.output}_status"))]
    shown += [f"{s.output}_{part}" for s in report.limits.values() for part in ("substitute", "method")]
    shown += [f"{s.output}_{part}" for s in report.limits.values() for part in ("cause", "sensor")] + [
        "cause",
        "sensor",
    ]
    parts: tuple[str, ...] = ("limit", "weight", "average", "total", "window_limit", "window_indicative")
    parts = ("power", *WEATHER, "factor", "hourly", *parts)
    shown += [f"{name}_{part}" for name in report.limits for part in parts]
    shown += [f"{name}_mean_{each.name}" for name, s in report.limits.items() for each in s.limit.parameters]
    shown = [name for name in dict.fromkeys(shown) if name in table]
    numeric = [pd.api.types.is_numeric_dtype(table[name]) for name in shown]
    cells = [
        [figure(value, 6).strip(NONE) if is_number else str(value) for value in table[name]]
        for name, is_number in zip(shown, numeric, strict=True)
    ]
    rows = list(zip(map(when, table.index), *cells, strict=True))
    hours = Table(["Hour beginning", *shown], rows, "l" + "".join("r" if is_number else "l" for is_number in numeric))
    return tables_workbook(replace(pages, sections=[*pages.sections, Section("Hours", [hours])]))


def shares(summary: LimitSummary) -> tuple[str, str]:
    """Excess emissions and downtime, as shares of the operating time."""
    excess, downtime = summary.excess.percent, summary.downtime.percent
    return (
        percent(excess, against(excess, SUMMARY_EXCESS_PERCENT, 2)),
        percent(downtime, against(downtime, SUMMARY_DOWNTIME_PERCENT, 2)),
    )


def banner(report: PeriodicReport) -> Banner:
    if open_ended := [f.message for f in report.findings if f.code in _NOT_FINAL]:
        return Banner("NOT FINAL", " ".join(open_ended), "bad")
    rule = (
        f"excess emissions are under {SUMMARY_EXCESS_PERCENT} % and downtime under {SUMMARY_DOWNTIME_PERCENT} % of "
        "operating time"
    )
    short = ", ".join(name for name, summary in report.limits.items() if summary.short_windows)
    unjudged = f" Windows with too few valid hours to be judged are listed for: {short}." if short else ""
    if report.record_begins:
        unjudged += f" The record begins at {when(report.record_begins)}, and earlier time is not covered."
    if full := [name for name, summary in report.limits.items() if not summary.summary_suffices]:
        text = (
            f"The summary alone serves only where {rule}. Each period must be reported too (60.7(d)(2)) for: "
            f"{', '.join(full)}."
        )
        return Banner("FULL REPORT", text + unjudged, "warn")
    text = f"The summary report alone is required, since {rule} (60.7(d)(1))."
    return Banner("SUMMARY SERVES", text + unjudged, "warn" if unjudged else "good")


def _facts(report: PeriodicReport) -> Facts:
    models = ", ".join(sha256[:12] for sha256 in report.models)
    return Facts(
        [
            *site_facts(report.site),
            ("Reporting period", f"{report.start.date()} to {report.last_day} ({clock_of(report.start, report.end)})"),
            *([("The record begins", when(report.record_begins))] if report.record_begins else []),
            ("To be sent by", f"{report.send_by} (60.7(c))"),
            ("Monitor", f"Predictive emission monitoring system, pems-toolkit, model {models}"),
        ]
    )


def _ended(entry: Entry, report: PeriodicReport) -> datetime:
    return clock.on_clock(entry.end, report.end.tzinfo)


def _latest_test(report: PeriodicReport, output: str) -> str:
    entries = report.qa.history.standing if report.qa else []
    ends = [e.end for e in entries if e.test and e.test.verdict != "invalid" and e.target in (None, output)]
    ends += [period_of(c.result.runs)[1] for c in report.certificates if c.target == output and c.verdict != "invalid"]
    known = [end for end in (clock.on_clock(end, report.end.tzinfo) for end in ends) if end <= report.end]
    return f"{max(known):%Y-%m-%d}" if known else "not known"


def _summary(report: PeriodicReport, name: str, summary: LimitSummary) -> list[Block]:
    facts: list[tuple[str, Cell]] = [
        ("Pollutant", summary.output),
        ("Emission limitation", in_words(summary.limit, summary.units)),
        ("Latest certification or audit", _latest_test(report, summary.output)),
        ("Operating time", f"{fixed(summary.operating_hours)} h"),
    ]
    if summary.limit.total and len(rolling := report.averages.rolling[name]):
        facts.append(("Highest total", _highest_total(rolling, summary)))
    if summary.short_windows:
        facts.append(("Windows not judged", f"{summary.short_windows:,} had too few valid hours"))

    def side(tally: Tally, share: str) -> list[tuple[str, str]]:
        causes = [(_CAUSES[cause], fixed(hours)) for cause, hours in tally.by_cause.items()]
        return [*causes, ("Total", fixed(tally.hours)), ("Share of operating time", share)]

    left, right = map(side, (summary.excess, summary.downtime), shares(summary))
    rows = [[*excess, *downtime] for excess, downtime in zip(left, right, strict=True)]
    caption = (
        f"{summary.output} over the period. A dot of the limit's colour is an excess of the {summary.limit.measure}. "
        "A value that is not valid, or a window with too few valid hours to be judged, is shown for information only."
    )
    if summary.limit.total:
        caption = f"The {summary.limit.measure} of {summary.output}, at the end of each {summary.limit.unit}."
    plot = Plot(partial(_draw_total if summary.limit.total else _draw, report, name, summary), caption, 2.3)
    return [
        Facts(facts),
        Table(["Excess emissions due to", "Hours", "Monitor downtime due to", "Hours"], rows, "wrwr"),
        plot,
    ]


def _highest_total(rolling: pd.DataFrame, summary: LimitSummary) -> str:
    window, limit = rolling.iloc[int(rolling["average"].to_numpy().argmax())], summary.limit.value
    total = fixed(window["average"], against(window["average"], limit, places_for(limit)))
    lost = window["operating_hours"] - window["valid_hours"] - window["substituted_hours"]
    lacking = f", which lacks {count(lost, 'hour')}" if lost else ""
    return f"{total} {summary.units}, from {when(window['window_start'])} to {when(window['end'])}{lacking}"


def _draw(report: PeriodicReport, name: str, summary: LimitSummary, canvas: Figure) -> None:
    axes, hours, output = canvas.subplots(), report.averages.hours, summary.output
    times, down = wall(hours.index), ~hours[f"{output}_status"].isin(["ok", "unit_off"]).to_numpy()
    dots: dict[str, Any] = {"ms": 2 if len(hours) > 500 else 4, "mew": 0, "rasterized": True}
    factor = hours[f"{name}_factor"] if summary.limit.converts else 1.0
    valid, indicative = hours[output] * factor, (hours[f"{output}_indicative"] * factor)[down]
    axes.plot(times, valid, "o", color=BLUE, label="valid hour", **dots)
    if indicative.notna().any():
        axes.plot(times[down], indicative, "o", color=GREY, label="not valid", **dots)
    shade: dict[str, Any] = {"step": "post", "transform": axes.get_xaxis_transform(), "lw": 0, "rasterized": True}
    counted = np.zeros(len(hours), dtype=bool)
    for episode in summary.downtime.episodes:
        counted[slice(*hours.index.searchsorted([episode.start, episode.end]))] = True
    axes.fill_between(times, 0, counted, color=ORANGE, alpha=0.2, label="downtime", **shade)
    rolling = report.averages.rolling[name]
    ends = wall(pd.DatetimeIndex(rolling["end"]) - clock.HOUR)
    if summary.limit.length > 1 or summary.limit.unit != "hour":
        style = "steps-pre" if summary.limit.block or summary.limit.unit != "hour" else "default"
        axes.plot(ends, rolling["average"], color=INK, lw=0.8, drawstyle=style, label="average")
    if (short := rolling["short"].to_numpy()).any():
        axes.plot(ends[short], rolling["indicative"][short], "x", color=INK, ms=3, mew=0.6, label="not judged")
    over = rolling["exceeds"].to_numpy()
    axes.plot(
        ends[over], rolling["average"].fillna(rolling["indicative"])[over], "o", color=RED, ms=3, mew=0, rasterized=True
    )
    if summary.limit.cases:
        axes.step(ends, rolling["limit"], where="post", color=RED, ls="--", lw=0.7, label="limit")
    else:
        axes.axhline(summary.limit.value, color=RED, ls="--", lw=0.9, label="limit")
    # An invalid value can be absurd, and must not flatten the rest.
    top = 1.5 * max(*summary.limit.values, np.nan_to_num(valid.max()))
    axes.set(
        xlim=(wall(report.start), wall(report.end)),
        ylim=(0, min(top, axes.get_ylim()[1] * 1.05)),
        ylabel=label(output, summary.units),
    )
    legend_above(canvas)


def _draw_total(report: PeriodicReport, name: str, summary: LimitSummary, canvas: Figure) -> None:
    axes, rolling = canvas.subplots(), report.averages.rolling[name]
    begins, over, short = wall(rolling.index), rolling["exceeds"].to_numpy(), rolling["short"].to_numpy()
    widths = wall(pd.DatetimeIndex(rolling["end"])) - begins
    middles = begins + widths / 2
    bars: dict[str, Any] = {"align": "edge", "alpha": 0.6, "ec": "white", "lw": 0.5 * (len(rolling) < 100)}
    for rows, colour, words in ((~over, BLUE, summary.limit.measure), (over, RED, "over the limit")):
        if rows.any():
            axes.bar(begins[rows], rolling["average"][rows], widths[rows], color=colour, label=words, **bars)
    if short.any():
        axes.plot(middles[short], rolling["indicative"][short], "x", color=INK, ms=4, label="with the lost hours")
    axes.axhline(summary.limit.value, color=RED, ls="--", lw=0.9, label="limit")
    axes.set(xlim=(wall(report.start), wall(report.end)), ylabel=label(summary.output, summary.units))
    axes.set_ylim(0, axes.get_ylim()[1] * 1.05)
    legend_above(canvas)


def _excess(report: PeriodicReport, name: str, summary: LimitSummary) -> list[Block]:
    short = report.averages.short[report.averages.short["limit"] == name]
    unjudged: list[Block] = [Heading("Windows with too few valid hours"), short_table(short)] if len(short) else []
    if not summary.excess.episodes:
        valid = " in the valid hours" if summary.downtime.hours else ""
        valid = " in the windows that could be judged" if len(short) else valid
        return [Paragraph(f"There were no excess emissions{valid} (60.7(c)(4))."), *unjudged]
    places = places_for(summary.limit.value)
    rows = [
        [
            when(e.start),
            when(e.end),
            fixed(e.hours),
            fixed(e.highest, against(e.highest, e.limit or summary.limit.value, places)),
            figure(e.limit),
            e.cause.replace("_", " "),
            "\n".join(filter(None, [e.reason, _conditions(report, name, e), *e.comments])),
        ]
        for e in summary.excess.episodes
    ]
    caption = (
        f"Each period is the operating time whose {summary.limit.measure} was over the limit. Values are in "
        f"{summary.units} and include the bias factor."
    )
    if summary.limit.parameters:
        caption += " An average of a parameter outside its range is an excess too, whatever the highest value."
    headings = ["Start", "End", "Hours", "Highest", "Limit", "Cause", "Nature and corrective action"]
    return [Table(headings, rows, "llrrrlw", caption), *unjudged]


def _conditions(report: PeriodicReport, name: str, episode: Episode) -> str | None:
    """60.334(j)(1)(iii)(C): the mean ambient conditions during an excess that was corrected by them."""
    hours = report.averages.hours
    if f"{name}_temperature" not in hours:
        return None
    own = hours[(hours.index >= episode.start) & (hours.index < episode.end)]
    celsius, kilopascals, water = (own[f"{name}_{key}"].mean() for key in WEATHER)
    return f"Ambient {fixed(celsius, 1)} °C, {fixed(kilopascals, 1)} kPa, {fixed(1000 * water, 1)} g/kg of water"


def _downtime(summary: LimitSummary) -> list[Block]:
    if not summary.downtime.episodes:
        return [Paragraph("The monitoring system was never inoperative while the unit ran (60.7(c)(4)).")]
    rows = [
        [
            when(e.start),
            when(e.end),
            fixed(e.hours),
            e.cause.replace("_", " "),
            e.sensor or "",
            "\n".join(
                [*e.comments, ": ".join(filter(None, [(e.status or "").replace("_", " ").capitalize(), e.reason]))]
            ),
        ]
        for e in summary.downtime.episodes
    ]
    caption = (
        "Downtime is the operating time in hours with no valid average by 60.13(h)(2). The cause is an operator's "
        "where a comment gives one, and otherwise follows from what the monitor found."
    )
    return [Table(["Start", "End", "Hours", "Cause", "Sensor", "Nature and repairs"], rows, "llrllw", caption)]


def _substitutes(hours: pd.DataFrame) -> Iterator[Block]:
    for output in (name.removesuffix("_method") for name in hours if name.endswith("_method")):
        filled = hours[hours[f"{output}_substitute"].notna()]
        rows = [
            [method.replace("_", " "), f"{len(values):,}", figure(values.min()), figure(values.max())]
            for method, values in filled[f"{output}_substitute"].groupby(filled[f"{output}_method"])
        ]
        caption = f"Substitutes for {output} count in mass totals only. They are not quality-assured."
        if rows:
            yield Table(["Method", "Hours", "Lowest", "Highest"], rows, "wrrr", caption)


def _quality_assurance(report: PeriodicReport) -> Iterator[Block]:
    rows = [
        [
            name,
            f"{each.operating_hours:,}",
            f"{each.valid_hours:,}",
            percent(each.percent, against(each.percent, 95, 1)),
        ]
        for name, each in report.averages.availability.items()
    ]
    yield Table(["Output", "Clock hours with operation", "Valid hours", "Availability"], rows, "wrrr")
    if report.daily_checks is not None:
        yield from (Heading("Daily checks", "PS-16 9.2"), *daily_check_blocks(report.daily_checks))
    if not (status := report.qa):
        yield Paragraph("No QA history was given.", "warn")
        return
    yield Heading("Tests and changes in the period")
    entries = [
        e for e in status.history.entries if e.kind != "outage" and report.start < _ended(e, report) <= report.end
    ]
    yield from qa.history_blocks(status.history, entries)
    yield Heading("Out-of-control periods")
    periods = [(name, period) for name, target in status.targets.items() for period in target.out_of_control]
    yield qa.out_of_control_block((name, p) for name, p in periods if p.end is None or p.end > report.start)
    yield Heading("Standing at the period's end")
    yield qa.standing(status)
    yield qa.due_table(status)
    yield from trend.trend_blocks(trend.trends_in(status))
