"""The report of a backtest, and the part of it that the terminal shows."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pems.base import clock
from pems.base.errors import count
from pems.base.figures import figure, percent, share, signed_share, when
from pems.development.lost_hours import CAUSES, NEEDED, NO_RECORD
from pems.reports.lives import months_table, plan_blocks, plans_table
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
    Tone,
    findings_blocks,
    mark,
)
from pems.reports.site import site_facts, site_name
from pems.upkeep.backtest.replay import Backtest

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_DAYS, _MOST_BARS = 30, 400


def _banner(result: Backtest) -> Banner:
    text = (
        f"of {count(result.operating_hours, 'operating hour')} from {when(result.periods[0].start)} to "
        f"{when(result.periods[-1].end)} would have been valid under a certificate. A plant needs {share(NEEDED, 0)}."
    )
    if "no_data" in result.lost:
        text += f" Without the gaps in the record, it is {share(result.availability_recorded)}."
    doubtful = result.availability_after_audits < NEEDED or any(f.code == "months_off" for f in result.findings)
    tone: Tone = "bad" if result.availability < 0.8 else "warn" if doubtful else "good"
    return Banner(share(result.availability), text, tone)


def _facts(result: Backtest) -> Facts:
    rows: list[tuple[str, Cell]] = []
    for name, errors in result.errors.items():
        if errors.mean is not None:
            lost = "" if errors.lost is None else f" and {figure(errors.lost, 3)} in lost hours"
            text = f"{figure(errors.kept, 3)} {errors.units} in kept hours{lost}, on a mean of {figure(errors.mean, 3)}"
            rows.append((f"Mean error of {name}", text))
    bad = len({day.day for day in result.bad_days})
    rows.append(
        ("Days over 20 % off", f"{bad:,}, of which the checks kept {result.bad_days_kept:,}" if bad else "none")
    )
    verdicts = [audit.verdict for audit in result.audits if audit.verdict != "invalid"]
    text = f"{verdicts.count('pass')} of {len(result.audits)} passed"
    text += f", {verdicts.count('fail')} failed" * ("fail" in verdicts)
    rows.append(("Audits", text + f", {result.audits_not_judged} could not be judged" * bool(result.audits_not_judged)))
    if "fail" in verdicts:
        rows.append(("Valid after failed audits", share(result.availability_after_audits)))
    if result.right is not None:
        rows.append(
            ("Valid and right", f"{share(result.right)} of the hours: valid, on a day within 10 % of the analyser")
        )
    if months := [month for month in result.months if month.error is not None]:
        worst = max(months, key=lambda month: abs(month.error or 0))
        rows.append(("Worst month", f"{worst.month}, when the model read {signed_share(worst.error)}"))
    return Facts(rows)


def _lost(result: Backtest) -> Block:
    rows = [
        [
            CAUSES.get(status, status),
            "" if name == NO_RECORD else name,
            f"{hours:,}",
            share(hours / result.operating_hours),
        ]
        for status, causes in result.lost.items()
        for name, hours in causes.items()
    ]
    caption = "Each lost hour is counted once, under the input that took most of its rows."
    return (
        Table(["Cause", "Input", "Hours", "Share"], rows, "lwrr", caption) if rows else Paragraph("No hour was lost.")
    )


def _remedies(result: Backtest) -> list[Block]:
    rows = [[f"{remedy.hours:,}", figure(remedy.error, 3), remedy.action] for remedy in result.remedies]
    caption = (
        f"Nothing else voids those hours. Their error, in {result.errors[result.target].units}, says whether "
        f"they are worth having: that of the kept hours is {figure(result.error_kept, 3)}."
    )
    return [Table(["Hours to win", "Their error", "What to do"], rows, "rrw", caption)] if rows else []


def summary(result: Backtest) -> list[Block]:
    return [_banner(result), _facts(result), *plans_table(result.lives), _lost(result), *_remedies(result)]


def document(result: Backtest) -> Document:
    caption = (
        f"Above, {result.target} by the analyser and the model. Below, the operating hours that were kept and lost."
    )
    opening: list[Block] = [_banner(result), Plot(partial(_draw, result), caption, 4.0), _facts(result)]
    models = [
        [when(period.start), f"{period.operating_hours:,}", share(period.availability), ", ".join(period.inputs)]
        for period in result.periods
    ]
    sections = [
        Section("What each plan buys", list(plan_blocks(result.lives, result.target))),
        Section("Error by month", [months_table(result.months)]),
        Section("What would win the most hours back", _remedies(result)),
        Section("Hours lost", [_lost(result)], "60.13(h)(2)"),
        Section("Audits", [_audits(result)], "PS-16 9.3"),
        Section("Bad days that were kept", list(_bad_days(result))),
        Section("Findings", findings_blocks(result.findings)),
        Section(
            "Models",
            [
                Table(["Trained up to", "Hours served", "Valid", "Inputs"], models, "lrrw"),
                Facts(site_facts(result.site)),
                Paragraph("A backtest certifies nothing, and applies no bias factor.", "muted"),
            ],
        ),
    ]
    return Document("PEMS backtest", site_name(result.site), opening, sections, result.site.simulated)


def _audits(result: Backtest) -> Table:
    rows: list[list[Cell]] = [
        [
            audit.quarter,
            audit.target,
            when(audit.start),
            percent(audit.raa, 1),
            mark("not made" if audit.verdict == "invalid" else audit.verdict),
            share(audit.passing, 0),
        ]
        for audit in result.audits
    ]
    caption = (
        "Three kept hours of steady operation in the middle of each period, with the plant's analyser as the "
        "reference. The last column shows how much the choice of day matters. An audit is not made where there are no "
        "such hours, or the rule has no limit in the target's units."
    )
    return Table(["Period", "Target", "From", "RAA", "Verdict", "Other times that pass"], rows, "lllrlr", caption)


def _bad_days(result: Backtest) -> Iterator[Block]:
    kept = [day for day in result.bad_days if day.kept_hours]
    worst = sorted(kept, key=lambda day: -abs(day.predicted - day.measured) * day.kept_hours)[:_MOST_DAYS]
    rows = [
        [str(day.day), day.target, figure(day.measured, 3), figure(day.predicted, 3), str(day.kept_hours)]
        for day in sorted(worst, key=lambda day: day.day)
    ]
    caption = "Days whose valid hours were, on average, over 20 % off the analyser."
    caption += f" These are the {len(rows)} worst of {len(kept):,}." if len(kept) > len(rows) else ""
    if rows:
        yield Table(["Day", "Target", "Analyser", "Model", "Hours kept"], rows, "llrrr", caption)


def _draw(result: Backtest, page: "Figure") -> None:
    from pems.reports.render.plotting import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, label, legend_above, wall

    hours, name = result.hours, result.target
    times = hours.index.tz_localize(None)
    length = times[-1] - times[0]
    width = next((w for w in (1, 6, 24, 168) if length / (w * clock.HOUR) <= _MOST_BARS), 720)
    slots = times.floor(f"{width}h")
    edges = pd.date_range(slots[0], slots[-1] + width * clock.HOUR, freq=f"{width}h")
    means = hours[[f"{name}_measured", f"{name}_predicted"]].groupby(slots).mean().reindex(edges[:-1])
    values, counts = page.subplots(2, sharex=True, height_ratios=(3, 2))
    for column, colour, text in zip(means, (INK, BLUE), ("analyser", "model"), strict=True):
        middles = means.index + width * clock.HOUR / 2
        values.plot(middles, means[column], ".-", color=colour, linewidth=0.8, markersize=2, label=text)
    for verdict, style, colour in (("pass", "o", GREEN), ("fail", "X", RED)):
        if at := [wall(a.start) for a in result.audits if a.target == name and a.verdict == verdict and a.start]:
            where = values.get_xaxis_transform()
            values.plot(
                at, [1.0] * len(at), style, color=colour, transform=where, clip_on=False, label=f"audit {verdict}ed"
            )
    for period in result.periods[1:]:
        values.axvline(wall(period.start), color=GREY, linestyle="--", linewidth=0.8, label="retrained")
    values.set_ylabel(label(name, result.errors[name].units, 24))
    stacked, below = (
        pd.crosstab(slots, hours["status"].to_numpy()).reindex(edges[:-1], fill_value=0),
        np.zeros(len(means)),
    )
    colours = {
        "ok": "#bfe3d6",
        "out_of_envelope": ORANGE,
        "sensor_fault": RED,
        "missing_input": PURPLE,
        "no_data": GREY,
    }
    for status in (status for status in colours if status in stacked):
        above = below + stacked[status].to_numpy()
        text = CAUSES.get(status, "kept")
        counts.stairs(above, edges, baseline=below, fill=True, color=colours[status], linewidth=0, label=text)
        below = above
    counts.set_ylabel("Hours" + {1: "", 24: " a day", 168: " a week"}.get(width, f" in each {width}"))
    legend_above(page)
