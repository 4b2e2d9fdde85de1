"""60.7(c), (d): the periods of excess emissions and of monitor downtime, and their time by cause."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd

from certification.comparing import below
from pems.base import clock
from pems.monitoring.averages import Averages
from pems.plant_db.entries import DOWNTIME_CAUSES, EXCESS_CAUSES, Comment
from pems.settings.limits import EmissionLimit

# 60.7(d)(1): under both, the summary report alone serves.
SUMMARY_EXCESS_PERCENT = 1
SUMMARY_DOWNTIME_PERCENT = 5


@dataclass(frozen=True)
class Episode:
    """An unbroken period with one cause. `hours` is the operating time in it.

    An excess has its `highest` average; downtime has the `status` that made its hours invalid.
    """

    start: datetime
    end: datetime
    hours: float
    cause: str
    comments: tuple[str, ...]
    highest: float | None = None
    status: str | None = None


@dataclass(frozen=True)
class Tally:
    """`percent` is of the operating time, and None if there was none."""

    hours: float
    percent: float | None
    by_cause: dict[str, float]
    episodes: tuple[Episode, ...]


@dataclass(frozen=True)
class LimitSummary:
    output: str
    units: str
    limit: EmissionLimit
    operating_hours: float
    excess: Tally
    downtime: Tally
    summary_suffices: bool


def summarise_limit(name: str, averages: Averages, units: str, comments: Sequence[Comment]) -> LimitSummary:
    limit, hours = averages.limits[name], averages.hours
    output, operating = limit.output or name, float(hours["operating_minutes"].sum()) / 60
    comments = [comment for comment in comments if comment.output in (None, output)]

    over = averages.rolling[name].query("exceeds")
    excess = _tally(over.assign(status=None), EXCESS_CAUSES, comments, operating)
    status = hours[f"{output}_status"].astype(str)
    down = hours.assign(end=hours.index + clock.HOUR, window_start=hours.index, average=np.nan, status=status)
    downtime = _tally(down[~status.isin(["ok", "unit_off"])], DOWNTIME_CAUSES, comments, operating)
    suffices = below(excess.percent or 0, SUMMARY_EXCESS_PERCENT) and below(
        downtime.percent or 0, SUMMARY_DOWNTIME_PERCENT
    )
    return LimitSummary(output, units, limit, operating, excess, downtime, suffices)


def _tally(steps: pd.DataFrame, causes: Sequence[str], comments: Sequence[Comment], operating: float) -> Tally:
    """Each hour (or day) takes the cause of the last comment on it, or failing that on its averaging window."""
    starts, ends, opens = steps.index, pd.DatetimeIndex(steps["end"]), pd.DatetimeIndex(steps["window_start"])
    spans = [[clock.on_clock(time, starts.tz) for time in (comment.start, comment.end)] for comment in comments]
    status, hours = steps["status"].to_numpy(), steps["operating_minutes"].to_numpy() / 60
    cause = np.where(status == "maintenance", "quality_assurance", "unknown").astype(object)
    # What the process did also explains why it left the envelope.
    for comment, (first, last) in zip(comments, spans, strict=True):
        if comment.cause in EXCESS_CAUSES and comment.cause not in causes:
            cause[(starts < last) & (ends > first) & (status == "out_of_envelope")] = "other_known"
    for begins in (opens, starts):
        for comment, (first, last) in zip(comments, spans, strict=True):
            if comment.cause in causes:
                cause[(begins < last) & (ends > first)] = comment.cause

    breaks = np.flatnonzero((starts[1:] != ends[:-1]) | (cause[1:] != cause[:-1]) | (status[1:] != status[:-1])) + 1
    episodes = []
    for rows in np.split(np.arange(len(steps)), breaks) if len(steps) else ():
        opened, end, highest = opens[rows[0]], ends[rows[-1]], float(steps["average"].to_numpy()[rows].max())
        words = [
            f"{comment.text} ({comment.author})" if comment.author else comment.text
            for comment, (first, last) in zip(comments, spans, strict=True)
            if opened < last and end > first and comment.text
            if comment.cause in (None, *causes) or status[rows[0]] == "out_of_envelope"
        ]
        period = clock.plain(starts[rows[0]]), clock.plain(end), float(hours[rows].sum())
        episodes.append(
            Episode(*period, cause[rows[0]], tuple(words), None if np.isnan(highest) else highest, status[rows[0]])
        )
    total, by_cause = float(hours.sum()), {each: float(hours[cause == each].sum()) for each in causes}
    return Tally(total, 100 * total / operating if operating else None, by_cause, tuple(episodes))
