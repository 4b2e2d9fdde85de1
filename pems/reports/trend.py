"""A model's error over its life, for `pems status` and the periodic report."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING

from certification.qa.events import NAMES
from pems.base.figures import NONE, share, signed_share
from pems.reports.render.document import Block, Cell, Heading, Mark, Paragraph, Plot, Table
from pems.trend.outlook import Estimate, Trend, chance_text, trend_findings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pems.compliance.qa.status import Status

_MOST_LISTED, _HALF_BAR = 8, 10


def trends_in(status: "Status") -> dict[str, Trend]:
    return {name: target.trend for name, target in status.targets.items() if target.trend}


def _ranged(estimate: Estimate) -> str:
    return f"{signed_share(estimate.error)} ({100 * estimate.low:+.0f} to {100 * estimate.high:+.0f})".replace("-", "−")


def chance_table(trends: Mapping[str, Trend]) -> Table:
    rows: list[list[Cell]] = [
        [
            name,
            f"{trend.test.upper()} by {trend.by}",
            _ranged(trend.expected),
            NONE if trend.limit is None else f"±{share(trend.limit)}",
            Mark(chance_text(trend.chance), "warn" if trend.warning else "plain"),
        ]
        for name, trend in trends.items()
    ]
    caption = (
        "An error is the PEMS less the reference, over the reference, with no bias factor; its 90 % range is in "
        "brackets. The chance is a forecast, and bears on no value's status."
    )
    return Table(["Target", "Next audit", "Expected error", "Limit", "Chance of passing"], rows, "llrrr", caption)


def trend_blocks(trends: Mapping[str, Trend]) -> Iterator[Block]:
    if trends:
        yield chance_table(trends)
    for name, trend in trends.items():
        caption = (
            f"The error of {name} at each test and each visit with a portable analyser, with the range that its runs' "
            "scatter allows. The band holds nine in ten of the errors of a whole day, as known at the time."
        )
        yield Plot(partial(draw_trend, name, trend), caption, 2.8)
        yield from (Paragraph(finding.message, "warn") for finding in trend_findings(trend))


def terminal_blocks(trends: Mapping[str, Trend]) -> Iterator[Block]:
    """The latest visits, each drawn between the limits in text."""
    if not trends:
        return
    rows = [
        [name, str(own.time.date()), NAMES.get(own.kind, own.kind), signed_share(own.error), _bar(own, trend.limit)]
        for name, trend in trends.items()
        for own in [each for each in trend.measurements if each.in_service][-_MOST_LISTED:]
    ]
    yield Heading("Error over the model's life")
    yield Table(["Target", "Day", "Reference", "Error", "Between the limits"], rows, "lllrl")
    yield chance_table(trends)


def _bar(own: Estimate, limit: float | None) -> str:
    if not limit:
        return ""
    cells, ends = list(f" [{'.' * (_HALF_BAR - 1)}0{'.' * (_HALF_BAR - 1)}] "), _HALF_BAR + 1
    place = round(own.error / limit * _HALF_BAR) if abs(own.error) <= limit else ends * (1 if own.error > 0 else -1)
    cells[ends + place] = "*"
    return "".join(cells).replace(" ", "\N{NO-BREAK SPACE}")


def draw_trend(name: str, trend: Trend, page: "Figure") -> None:
    import numpy as np

    from pems.reports.render.plotting import BLUE, GREEN, GREY, INK, ORANGE, RED, label, legend_above, wall

    axes = page.subplots()
    times = [wall(own.time) for own in trend.path]
    errors, lows, highs = 100 * np.array([(own.error, own.low, own.high) for own in trend.path]).T
    known = trend.path.index(trend.latest) + 1
    axes.fill_between(times, lows, highs, color=BLUE, alpha=0.13, linewidth=0)
    axes.plot(times[:known], errors[:known], color=BLUE, label="trend")
    axes.plot(times[known - 1 :], errors[known - 1 :], "--", color=BLUE)
    looks = {"pass": ("o", GREEN, "test passed"), "fail": ("X", RED, "test failed"), None: (".", INK, "readings")}
    for look in (*looks.values(), ("s", GREY, "invalid test"), ("o", GREY, "other model")):
        shown = [
            own
            for own in trend.measurements
            if look[2] == ("other model" if not own.in_service else looks.get(own.verdict, (0, 0, "invalid test"))[2])
        ]
        if shown:
            at, means = [wall(own.time) for own in shown], [100 * own.error for own in shown]
            reach = [100 * (own.high - own.error) for own in shown]
            axes.errorbar(at, means, reach, fmt=look[0], color=look[1], markersize=5, elinewidth=0.7, label=look[2])
    ahead = trend.expected
    reach_ahead = 100 * np.abs([[ahead.error - ahead.low], [ahead.high - ahead.error]])
    text = f"next {trend.test.upper()}"
    axes.errorbar([wall(ahead.time)], [100 * ahead.error], reach_ahead, fmt="D", color=ORANGE, markersize=4, label=text)
    axes.axhline(0, color=GREY, linewidth=0.6)
    for sign in (1, -1) if trend.limit else ():
        axes.axhline(sign * 100 * (trend.limit or 0), color=RED, linestyle=":", label="its limit")
    axes.set_ylabel(label(f"Error of {name}", "%", 28))
    legend_above(page)
