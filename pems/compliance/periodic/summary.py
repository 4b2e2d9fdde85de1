"""60.7(c), (d): the periods of excess emissions and of monitor downtime, and their time by cause."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
import pandas as pd

from certification.comparing import below
from pems.base import clock
from pems.monitoring.averages import Averages
from pems.monitoring.averages.turbines import lacking_terms, outside_in_words
from pems.plant_db.causes import NOT_LOST, commented_causes, of_output
from pems.plant_db.entries import DOWNTIME_CAUSES, EXCESS_CAUSES, Comment
from pems.settings.limits import EmissionLimit

# 60.7(d)(1): under both, the summary report alone serves.
SUMMARY_EXCESS_PERCENT = 1
SUMMARY_DOWNTIME_PERCENT = 5


@dataclass(frozen=True)
class Episode:
    """An unbroken period with one cause. `hours` is the operating time in it.

    An excess has its `highest` average, and the `limit` of that window; under parameter monitoring its `reason` names
    the parameters outside their ranges. Downtime has the `status` that made its hours
    invalid, the `reason` that the monitor gave most often, and the `sensor` or sensors that it named.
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
    sensor: str | None = None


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


def summarise_limit(name: str, averages: Averages, units: str, comments: Sequence[Comment]) -> LimitSummary:
    limit, hours = averages.limits[name], averages.hours
    output, operating = limit.output or name, float(hours["operating_minutes"].sum()) / 60
    comments = [comment for comment in comments if comment.output in (None, output)]

    over = averages.rolling[name].query("exceeds")
    ends, causes = pd.DatetimeIndex(over["end"]), np.full(len(over), "unknown", dtype=object)
    # A comment on the hour itself outweighs one on an earlier part of its window.
    for begins in (pd.DatetimeIndex(over["window_start"]), over.index):
        causes = commented_causes(causes, begins, ends, comments, EXCESS_CAUSES)
    excess = _tally(over.assign(status=None, reason="", sensor="", cause=causes), EXCESS_CAUSES, comments, operating)
    if limit.parameters:
        each = [(e, over[(over.index >= e.start) & (over.index < e.end)]) for e in excess.episodes]
        episodes = (replace(e, reason=outside_in_words(windows, limit) or None) for e, windows in each)
        excess = replace(excess, episodes=tuple(episodes))
    downtime = downtime_of(_for_limit(hours, name, limit, comments), output, comments)
    suffices = below(excess.percent or 0, SUMMARY_EXCESS_PERCENT) and below(
        downtime.percent or 0, SUMMARY_DOWNTIME_PERCENT
    )
    short = int(averages.rolling[name]["short"].sum())
    return LimitSummary(output, limit.units_given(units), limit, operating, excess, downtime, suffices, short)


def _for_limit(hours: pd.DataFrame, name: str, limit: EmissionLimit, comments: Sequence[Comment]) -> pd.DataFrame:
    """60.4380(b)(2), (c)(2): the hours with the downtime of a turbine's limit, which is not quite its output's."""
    if not (limit.converts or limit.parameters):
        return hours
    output = limit.output or name
    own = {
        key: of_output(hours, output, key).to_numpy(dtype=object, copy=True) for key in ("cause", "sensor", "reason")
    }
    status, lacking = hours[f"{output}_status"].to_numpy(dtype=object, copy=True), lacking_terms(hours, name, limit)
    if limit.parameters:
        # A parameter that is measured outside its range is no lack of data, though the sensor check may doubt it.
        status[(status == "out_of_envelope") & (lacking == "")] = "ok"
    lost = (status == "ok") & (lacking != "").to_numpy()
    idle = (hours[f"{name}_power"] <= 0).to_numpy() if limit.power else np.zeros(len(hours), dtype=bool)
    causes, starts = np.where(idle[lost], "other_known", "monitor_malfunction"), hours.index[lost]
    status[lost], own["reason"][lost] = "missing_input", lacking[lost]
    own["cause"][lost] = commented_causes(causes, starts, starts + clock.HOUR, comments, DOWNTIME_CAUSES)
    return hours.assign(**{f"{output}_{key}": column for key, column in (own | {"status": status}).items()})


def hours_for_downtime(averages: Averages, output: str) -> pd.DataFrame:
    """The hours as the report counts this output's downtime, where all its limits are under parameter monitoring."""
    hours, own = averages.hours, {name: each for name, each in averages.limits.items() if each.output == output}
    for name, limit in own.items() if all(limit.parameters for limit in own.values()) else ():
        hours = _for_limit(hours, name, limit, ())
    return hours


def downtime_of(hours: pd.DataFrame, output: str, comments: Sequence[Comment] = ()) -> Tally:
    """From the table of hours, which has each hour's cause."""
    own = {column: of_output(hours, output, column) for column in ("cause", "sensor", "reason")}
    status, unused = hours[f"{output}_status"].astype(str), {"average": np.nan, "limit": np.nan}
    down = hours.assign(end=hours.index + clock.HOUR, window_start=hours.index, status=status, **own, **unused)
    return _tally(down[~status.isin(NOT_LOST)], DOWNTIME_CAUSES, comments, float(hours["operating_minutes"].sum()) / 60)


def _tally(steps: pd.DataFrame, causes: Sequence[str], comments: Sequence[Comment], operating: float) -> Tally:
    starts, ends, opens = steps.index, pd.DatetimeIndex(steps["end"]), pd.DatetimeIndex(steps["window_start"])
    spans = [[clock.on_clock(time, starts.tz) for time in (comment.start, comment.end)] for comment in comments]
    status, hours = steps["status"].to_numpy(), steps["operating_minutes"].to_numpy() / 60
    cause, sensor = (steps[name].to_numpy(dtype=object) for name in ("cause", "sensor"))
    averages, limits, reasons = (steps[name].to_numpy() for name in ("average", "limit", "reason"))
    breaks = np.flatnonzero((starts[1:] != ends[:-1]) | (cause[1:] != cause[:-1]) | (status[1:] != status[:-1])) + 1
    episodes = []
    for rows in np.split(np.arange(len(steps)), breaks) if len(steps) else ():
        opened, end, worst = (
            opens[rows[0]],
            ends[rows[-1]],
            rows[np.argmax(np.nan_to_num(averages[rows] / limits[rows]))],
        )
        highest, limit = (None if np.isnan(of[worst]) else float(of[worst]) for of in (averages, limits))
        said = Counter(reason for reason in reasons[rows] if isinstance(reason, str) and reason)
        words = [
            f"{comment.text} ({comment.author})" if comment.author else comment.text
            for comment, (first, last) in zip(comments, spans, strict=True)
            if opened < last and end > first and comment.text and comment.status in (None, status[rows[0]])
            # What the process did also explains why it left the envelope.
            if comment.cause in (None, *causes) or status[rows[0]] == "out_of_envelope"
        ]
        period = clock.plain(starts[rows[0]]), clock.plain(end), float(hours[rows].sum())
        named = ", ".join(dict.fromkeys(name for own in sensor[rows] for name in own.split(", ") if name)) or None
        reason = said.most_common(1)[0][0] if said else None
        episodes.append(
            Episode(
                *period, cause[rows[0]], tuple(dict.fromkeys(words)), highest, status[rows[0]], limit, reason, named
            )
        )
    total, by_cause = float(hours.sum()), {each: float(hours[cause == each].sum()) for each in causes}
    return Tally(total, 100 * total / operating if operating else None, by_cause, tuple(episodes))
