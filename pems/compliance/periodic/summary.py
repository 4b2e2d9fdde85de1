"""60.7(c), (d): the periods of excess emissions and of monitor downtime, and their time by cause."""

from collections import Counter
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
# The sensors are a PEMS's equipment. An hour with no record has a cause only if an alarm gives one.
_KNOWN_CAUSES = {
    "sensor_fault": "monitor_malfunction",
    "missing_input": "monitor_malfunction",
    "maintenance": "quality_assurance",
    "out_of_envelope": "other_known",
    "uncertified": "other_known",
    "invalidated": "other_known",
}


@dataclass(frozen=True)
class Reason:
    """What the monitor said of an hour. `cause` is given where it knows better than the hour's status tells."""

    text: str
    cause: str | None = None


Reasons = dict[tuple[pd.Timestamp, str], Reason]


@dataclass(frozen=True)
class Episode:
    """An unbroken period with one cause. `hours` is the operating time in it.

    An excess has its `highest` average, and the `limit` of that window. Downtime has the `status` that made its hours
    invalid, and the `reason` that the monitor gave most often.
    """

    start: datetime
    end: datetime
    hours: float
    cause: str
    comments: tuple[str, ...]
    highest: float | None = None
    status: str | None = None
    limit: float | None = None
    reason: str | None = None


@dataclass(frozen=True)
class Tally:
    """`percent` is of the operating time, and None if there was none."""

    hours: float
    percent: float | None
    by_cause: dict[str, float]
    episodes: tuple[Episode, ...]


@dataclass(frozen=True)
class LimitSummary:
    """`short_windows` counts the windows with too few valid hours to be judged."""

    output: str
    units: str
    limit: EmissionLimit
    operating_hours: float
    excess: Tally
    downtime: Tally
    summary_suffices: bool
    short_windows: int = 0


def summarise_limit(
    name: str, averages: Averages, units: str, comments: Sequence[Comment], reasons: Reasons
) -> LimitSummary:
    limit, hours = averages.limits[name], averages.hours
    output, operating = limit.output or name, float(hours["operating_minutes"].sum()) / 60
    comments = [comment for comment in comments if comment.output in (None, output)]

    over = averages.rolling[name].query("exceeds")
    excess = _tally(over.assign(status=None, reason=None, cause="unknown"), EXCESS_CAUSES, comments, operating)
    status = hours[f"{output}_status"].astype(str)
    down = hours.assign(
        end=hours.index + clock.HOUR, window_start=hours.index, average=np.nan, limit=np.nan, status=status
    )
    down = down[~status.isin(["ok", "unit_off"])]
    said = [reasons.get(key, Reason("")) for key in down["status"].items()]
    causes = [own.cause or _KNOWN_CAUSES.get(each, "unknown") for own, each in zip(said, down["status"], strict=True)]
    down = down.assign(reason=[own.text for own in said], cause=causes)
    downtime = _tally(down, DOWNTIME_CAUSES, comments, operating)
    suffices = below(excess.percent or 0, SUMMARY_EXCESS_PERCENT) and below(
        downtime.percent or 0, SUMMARY_DOWNTIME_PERCENT
    )
    short = int(averages.rolling[name]["short"].sum())
    return LimitSummary(output, limit.total or units, limit, operating, excess, downtime, suffices, short)


def _tally(steps: pd.DataFrame, causes: Sequence[str], comments: Sequence[Comment], operating: float) -> Tally:
    """Each hour (or day) takes the cause of the last comment on it or its window, or else keeps its own."""
    starts, ends, opens = steps.index, pd.DatetimeIndex(steps["end"]), pd.DatetimeIndex(steps["window_start"])
    spans = [[clock.on_clock(time, starts.tz) for time in (comment.start, comment.end)] for comment in comments]
    status, hours = steps["status"].to_numpy(), steps["operating_minutes"].to_numpy() / 60
    cause = steps["cause"].to_numpy(dtype=object, copy=True)
    averages, limits, reasons = (steps[name].to_numpy() for name in ("average", "limit", "reason"))
    for begins in (opens, starts):
        for comment, (first, last) in zip(comments, spans, strict=True):
            if comment.cause in causes:
                cause[(begins < last) & (ends > first)] = comment.cause

    breaks = np.flatnonzero((starts[1:] != ends[:-1]) | (cause[1:] != cause[:-1]) | (status[1:] != status[:-1])) + 1
    episodes = []
    for rows in np.split(np.arange(len(steps)), breaks) if len(steps) else ():
        opened, end, worst = opens[rows[0]], ends[rows[-1]], rows[np.argmax(averages[rows] / limits[rows])]
        highest, limit = (None if np.isnan(of[worst]) else float(of[worst]) for of in (averages, limits))
        said = Counter(reason for reason in reasons[rows] if isinstance(reason, str) and reason)
        words = [
            f"{comment.text} ({comment.author})" if comment.author else comment.text
            for comment, (first, last) in zip(comments, spans, strict=True)
            if opened < last and end > first and comment.text
            # What the process did also explains why it left the envelope.
            if comment.cause in (None, *causes) or status[rows[0]] == "out_of_envelope"
        ]
        period = clock.plain(starts[rows[0]]), clock.plain(end), float(hours[rows].sum())
        reason = said.most_common(1)[0][0] if said else None
        episodes.append(Episode(*period, cause[rows[0]], tuple(words), highest, status[rows[0]], limit, reason))
    total, by_cause = float(hours.sum()), {each: float(hours[cause == each].sum()) for each in causes}
    return Tally(total, 100 * total / operating if operating else None, by_cause, tuple(episodes))
