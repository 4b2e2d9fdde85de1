"""Why each lost hour was lost: the monitor's reason, the sensor, and the cause of 40 CFR 60.7(d)."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pems.base import clock
from pems.monitoring.averages.hourly import outputs_of
from pems.plant_db.entries import DOWNTIME_CAUSES, Comment
from pems.plant_db.times import HOUR

NOT_LOST = ("ok", "unit_off")
# The sensors are a PEMS's equipment. An hour with no record has a cause only if an alarm gives one.
_CAUSE_OF_STATUS = {
    "sensor_fault": "monitor_malfunction",
    "missing_input": "monitor_malfunction",
    "maintenance": "quality_assurance",
    "out_of_envelope": "other_known",
    "uncertified": "other_known",
    "invalidated": "other_known",
}
# These checks do not say that a sensor reads wrongly.
_NO_FAULT = ("envelope", "dropout", "process_change")


class Why(NamedTuple):
    """What is known of a lost hour. `cause` is given where more is known than the hour's status tells."""

    reason: str = ""
    cause: str | None = None
    sensors: Sequence[str] = ()


# By the hour's start in microseconds, and its status.
Whys = dict[tuple[int, str], Why]


def usual_reasons(values: pd.DataFrame) -> dict[tuple[int, str], str]:
    """For each hour and status, what the monitor most often said of the rows with that status."""
    lost = values[~values["status"].isin(NOT_LOST).to_numpy()]
    hours = clock.hours(lost.index).as_unit("us").asi8.tolist()
    counted = Counter(zip(hours, lost["status"].tolist(), lost["reason"].tolist(), strict=True))
    return {
        (hour, status): text for (hour, status, text), _ in reversed(counted.most_common()) if isinstance(text, str)
    }


def sensors_named(reason: str, sensors: Collection[str]) -> list[str]:
    """Each part of a reason begins with the sensor that it is about, or ends with it."""
    named = []
    for part in reason.split("; "):
        fitting = [name for name in sensors if part.startswith(f"{name} ") or part.endswith(f" readings of {name}")]
        named += sorted(fitting, key=len)[-1:]
    return list(dict.fromkeys(named))


def monitors_whys(
    reasons: Mapping[tuple[int, str], str],
    evaluations: Iterable[Mapping[str, Any]],
    sensors: Collection[str],
    zone: Any,
) -> Whys:
    """An input that is outside its envelope shows a fault only in the hours for which its sensor is found faulty."""
    faults: dict[str, list[tuple[int, int, str]]] = {}
    for row in evaluations:
        if row["status"] == "defective" and row["check"] not in _NO_FAULT:
            faults.setdefault(row["sensor"], []).append((*fault_period(row, zone), row["check"].replace("_", " ")))
    whys = {}
    for (hour, status), text in reasons.items():
        why = Why(text, None, sensors_named(text, sensors))
        for name in why.sensors if status == "out_of_envelope" else ():
            for first, stop, check in faults.get(name, ()):
                if first < hour + HOUR and stop > hour:
                    found = f"{text}; the sensor check found a fault in {name} then ({check})"
                    why = Why(found, "monitor_malfunction", why.sensors)
        whys[hour, status] = why
    return whys


def fault_period(evaluation: Mapping[str, Any], zone: Any) -> tuple[int, int]:
    """The time that a sensor's evaluation voids, or else its whole day, in microseconds."""
    day, hours = pd.Timestamp(evaluation["day"]), (evaluation.get("void_from"), evaluation.get("void_to"))
    ends = (day + pd.Timedelta(hours=whole if pd.isna(own) else own) for own, whole in zip(hours, (0, 24), strict=True))
    first, stop = (clock.on_clock(end.round("s"), zone).value // 1000 for end in ends)
    return first, stop


def commented_causes(
    own: NDArray[Any],
    starts: pd.DatetimeIndex,
    ends: pd.DatetimeIndex,
    comments: Iterable[Comment],
    allowed: Collection[str],
    statuses: NDArray[Any] | None = None,
) -> NDArray[Any]:
    """Each period takes the cause of the last comment on it, or else keeps its `own`."""
    causes, stated = own.astype(object), np.zeros(len(own), dtype=bool)
    for comment in (comment for comment in comments if comment.cause in allowed):
        first, last = (clock.on_clock(time, starts.tz) for time in (comment.start, comment.end))
        chosen = (starts < last) & (ends > first) & (comment.replaces | ~stated)
        if comment.status and statuses is not None:
            chosen &= statuses == comment.status
        causes[chosen], stated[chosen] = comment.cause, True
    return causes


def with_causes(hours: pd.DataFrame, whys: Whys, comments: Sequence[Comment]) -> pd.DataFrame:
    """Adds `cause`, `sensor` and `reason`, which are empty unless the hour is lost.

    With several outputs each has its own too, as `NAME_cause` and so on, and the plain ones are the worst output's.
    """
    outputs, columns = outputs_of(hours), dict[str, Any]()
    times, ends = hours.index.as_unit("us").asi8.tolist(), hours.index + clock.HOUR
    worst, overall = hours["status"].to_numpy(dtype=object), np.full((3, len(hours)), "", dtype=object)
    for name in reversed(outputs):
        status, own = hours[f"{name}_status"].to_numpy(dtype=object), np.full((3, len(hours)), "", dtype=object)
        lost = np.flatnonzero(~np.isin(status, NOT_LOST))
        for row in lost.tolist():
            why = whys.get((times[row], status[row]), Why())
            own[:, row] = why.cause or _CAUSE_OF_STATUS.get(status[row], "unknown"), ", ".join(why.sensors), why.reason
        relevant = [comment for comment in comments if comment.output in (None, name)]
        period = hours.index[lost], ends[lost]
        own[0, lost] = commented_causes(own[0, lost], *period, relevant, DOWNTIME_CAUSES, status[lost])
        overall[:, status == worst] = own[:, status == worst]
        if len(outputs) > 1:
            columns = {f"{name}_cause": own[0], f"{name}_sensor": own[1], f"{name}_reason": own[2]} | columns
    return hours.assign(cause=overall[0], sensor=overall[1], reason=overall[2], **columns)


def of_output(hours: pd.DataFrame, output: str, column: str) -> pd.Series:
    """One output's `cause`, `sensor` or `reason`."""
    return hours.get(f"{output}_{column}", hours[column])
