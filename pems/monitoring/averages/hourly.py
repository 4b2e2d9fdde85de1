"""40 CFR 60.13(h)(2): one-hour averages, and which of them are valid."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from certification import Finding
from certification.method19 import O2_IN_AIR
from pems.base import clock
from pems.base.arrays import Floats, Ints, Mask
from pems.base.errors import InputError

if TYPE_CHECKING:
    from pems.modelfile.derived import Derivation
    from pems.modelfile.manifest import Output

HOUR_STATUSES = (
    *("unit_off", "no_data", "missing_input", "out_of_envelope", "sensor_fault", "uncertified"),
    *("maintenance", "invalidated", "ok"),
)
_OFF, _NO_DATA, _MISSING, *_, _MAINTENANCE, _INVALIDATED, _OK = range(len(HOUR_STATUSES))
QUADRANT = timedelta(minutes=15)
# Hourly rows are not always stamped to the second.
LONGEST_ROW = timedelta(minutes=61)
_MINUTE = 60_000_000
_QUADRANT, _HOUR = 15 * _MINUTE, 60 * _MINUTE


@dataclass(frozen=True)
class Correction:
    """What an operator states about [start, end). None of them can add or change a value.

    `invalid`: the values are not to be used. `maintenance`: required maintenance or QA was being done.
    `unit_off`: the unit was not running, which counts only where rows or their inputs are missing.
    """

    kind: Literal["invalid", "maintenance", "unit_off"]
    start: datetime
    end: datetime
    text: str = ""
    author: str = ""
    id: int | None = None
    recorded: datetime | None = None


def maintenance_period(text: str) -> Correction:
    """From an ISO 8601 interval, START/END."""
    try:
        start, end = (datetime.fromisoformat(part.strip()) for part in text.split("/"))
        if start < end and start.year > 1950 and end.year < 2200:
            return Correction("maintenance", start, end)
    except (ValueError, TypeError):
        pass
    raise InputError(f"{text!r} is not a period. Write it like 2025-05-12T07:30/2025-05-12T08:10, earlier time first.")


def hourly_averages(
    values: pd.DataFrame,
    interval: timedelta | None = None,
    *,
    corrections: Iterable[Correction] = (),
    start: datetime | None = None,
    end: datetime | None = None,
    outputs: "Mapping[str, Output] | None" = None,
    process: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """The hourly averages of 40 CFR 60.13(h)(2).

    Args:
        values: A table such as `predict` gives: a time index, a column for each output, and `status`.
        interval: The time between rows; by default their usual step. Rows over 15 minutes apart are taken as
            averages, and stand for each quadrant that they cover. Rows over an hour apart make no valid hour.
        corrections: Periods that an operator has stated to be invalid, maintenance, or without operation.
        start: The start of the period; by default that of the values.
        end: The end of the period, which is not part of it.
        outputs: The model's `outputs`. With them, the hour of a rate or a corrected concentration is calculated from
            the hour's mean pollutant and diluent, as the subparts ask. Otherwise it is the mean of its rows.
        process: The same rows of the process data, where a diluent is measured and not predicted.

    Returns:
        A row for every clock hour. The columns are `operating_minutes` and `unrecorded_minutes`; for each output T,
        `T` (NaN unless the hour is valid), `T_indicative` (of all values, whatever their status), `T_points` and
        `T_status`; then `valid` and `status` for all outputs together. A status other than `ok` says why the hour is
        invalid.
    """
    index = hour_index(values.index, start, end)
    diluted = {name: how for name, how in diluted_outputs(outputs or {}).items() if name in values}
    if process is not None:
        measured = {how.diluent for how in diluted.values() if how.diluent and how.diluent in process} - set(values)
        values = values.assign(
            **{n: pd.to_numeric(process[n], errors="coerce").to_numpy(dtype=float) for n in measured}
        )
    if not values.index.is_unique:
        # A row that is merely repeated counts once. Rows that differ are each a data point.
        values = values[~values.reset_index().duplicated().to_numpy()]
    origin = int(index.asi8[0]) if len(index) else 0
    stated = {kind: np.empty((0, 2), dtype=np.int64) for kind in ("invalid", "maintenance", "unit_off")}
    for correction in corrections:
        ends = [clock.on_clock(time, index.tz).value // 1000 - origin for time in (correction.start, correction.end)]
        stated[correction.kind] = np.vstack([stated[correction.kind], ends])
    points = _Points(values.index.as_unit("us").asi8 - origin, interval or clock.usual_step(values.index), len(index))

    overall = points.statuses(values["status"], stated)
    running, unrecorded = overall != _OFF, points.unrecorded_minutes(stated["unit_off"])
    operating = np.bincount(points.quadrant, points.minutes * running, unrecorded.size).reshape(-1, 4) + unrecorded
    serviced = _minutes_within(stated["maintenance"], len(index)).sum(axis=1) > 0
    columns: dict[str, Any] = {
        "operating_minutes": operating.sum(axis=1).round(6),
        "unrecorded_minutes": unrecorded.sum(axis=1).round(6),
    }
    worst = np.full(len(index), _OK)
    for name in outputs_of(values):
        numbers = values[name].to_numpy(dtype=float)[points.row]
        own = points.statuses(values[f"{name}_status"], stated) if f"{name}_status" in values else overall.copy()
        own[(own == _OK) & ~np.isfinite(numbers)] = _MISSING
        status = _hour_status(points, own, operating, unrecorded, serviced)
        # (h)(2)(v): all valid data points are used.
        how, mean = diluted.get(name), points.mean
        if how and how.diluent in values:
            mean = partial(_from_means, points, how, values[how.diluent].to_numpy(dtype=float)[points.row])
        columns[name] = np.where(status == _OK, mean(numbers, own == _OK), np.nan)
        columns[f"{name}_indicative"] = mean(numbers, running & np.isfinite(numbers))
        columns[f"{name}_points"] = np.bincount(points.hour[(own == _OK) & points.counted], minlength=len(index))
        columns[f"{name}_status"] = pd.Categorical.from_codes(status, HOUR_STATUSES)
        worst = np.minimum(worst, status)
    columns |= {"valid": worst == _OK, "status": pd.Categorical.from_codes(worst, HOUR_STATUSES)}
    return pd.DataFrame(columns, index=index)


def diluted_outputs(outputs: "Mapping[str, Output]") -> "dict[str, Derivation]":
    """Those that are a pollutant over a diluent. A mass rate is not: the mean of its rows is the mass emitted."""
    derived = {name: output.derivation for name, output in outputs.items()}
    return {name: how for name, how in derived.items() if how and how.diluent and not how.heat_input}


def _from_means(points: "_Points", how: "Derivation", diluent: Floats, numbers: Floats, chosen: Mask) -> Floats:
    """60.334(b)(3)(i), 60.4350(b): the hour's mean pollutant over its mean diluent, which is capped only then.

    A row is its pollutant over its own diluent term, so that term undoes the division and keeps any bias factor.
    """
    term, least = diluent, 0.0
    if how.diluent_gas == "O2":
        term, least = O2_IN_AIR - diluent, 0.0 if how.o2_cap is None else O2_IN_AIR - how.o2_cap
    known = chosen & np.isfinite(term)
    divisor = np.maximum(points.mean(term, known), least)
    hourly = points.mean(numbers * np.maximum(term, least), known) / np.where(divisor > 0, divisor, np.nan)
    return np.where(np.isnan(hourly), points.mean(numbers, chosen), hourly)


def coarse_rows(interval: timedelta) -> list[Finding]:
    if interval <= QUADRANT:
        return []
    if interval > LONGEST_ROW:
        message = (
            f"The rows are {clock.spell(interval)} apart, so none is the average of an hour, and no hour is valid. "
            "Export the data at least hourly, and best every minute."
        )
        return [Finding("rows_too_far_apart", message, "60.13(h)(2)")]
    message = (
        f"The rows are {clock.spell(interval)} apart, and were taken as averages over that time. They "
        "cannot show that each 15-minute quadrant had a valid point."
    )
    return [Finding("coarse_data", message, "60.13(h)(2)")]


def outputs_of(table: pd.DataFrame) -> list[str]:
    """The outputs in a table of values or of hours."""
    return [name for name in table.columns if f"{name}_low" in table or f"{name}_points" in table]


def hour_index(times: pd.Index, start: datetime | None, end: datetime | None) -> pd.DatetimeIndex:
    if not isinstance(times, pd.DatetimeIndex) or not times.is_monotonic_increasing:
        raise InputError("The values must be indexed by time, in order, as `predict` gives them.")
    if not len(times) and (start is None or end is None):
        return times.as_unit("us").rename("timestamp")
    first = clock.hours(times[:1] if start is None else pd.DatetimeIndex([clock.on_clock(start, times.tz)]))[0]
    last = times[-1] if end is None else clock.on_clock(end, times.tz) - timedelta(microseconds=1)
    hours = max((last - first) // clock.HOUR + 1, 0)
    return pd.DatetimeIndex(pd.date_range(first, periods=hours, freq="h", unit="us", name="timestamp"), freq=None)


class _Points:
    """The data points of each quadrant. Times are microseconds from the start of the first hour."""

    def __init__(self, times: Ints, interval: timedelta | None, hours: int) -> None:
        row, piece = np.arange(len(times)), np.zeros(len(times), dtype=np.int64)
        if interval and QUADRANT < interval <= LONGEST_ROW and len(times):
            step = interval // timedelta(microseconds=1)
            following = np.append(times, times[-1] + step)[times.searchsorted(times, side="right")]
            pieces = -(-np.minimum(following - times, step) // _QUADRANT)
            row = np.repeat(row, pieces)
            piece = np.arange(len(row), dtype=np.int64) - np.repeat(np.cumsum(pieces) - pieces, pieces)
        times = times[row] + piece * _QUADRANT
        order = np.argsort(times, kind="stable")
        within = order[(times[order] >= 0) & (times[order] < hours * _HOUR)]
        self.hours, self.row, self.times = hours, row[within], times[within]
        self.quadrant, self.hour = self.times // _QUADRANT, self.times // _HOUR
        self.counted = (piece[within] == 0) | (np.diff(self.hour, prepend=-1) != 0)
        # A point tells the unit's state until the next; the first and last reach their quadrant's ends.
        begins = np.where(np.diff(self.quadrant, prepend=-1) != 0, self.quadrant * _QUADRANT, self.times)
        ends = np.minimum(np.append(begins[1:], hours * _HOUR), (self.quadrant + 1) * _QUADRANT)
        moment = np.cumsum(np.diff(self.times, prepend=-1) != 0) - 1
        self.minutes = (np.bincount(moment, (ends - begins) / _MINUTE) / np.bincount(moment))[moment]

    def statuses(self, column: pd.Series, stated: dict[str, Ints]) -> Ints:
        codes, seen = pd.factorize(column, use_na_sentinel=False)
        if unknown := [status for status in seen if status not in HOUR_STATUSES]:
            raise InputError(f"{unknown[0]!r} is not a status. Give the table that `predict` wrote.")
        status = np.array([HOUR_STATUSES.index(status) for status in seen], dtype=np.int64)[codes[self.row]]
        status[self._during(stated["unit_off"]) & (status == _MISSING)] = _OFF
        # (h)(2)(vi): data from repairs and calibration checks are left out.
        status[self._during(stated["maintenance"]) & (status != _OFF)] = _MAINTENANCE
        status[self._during(stated["invalid"]) & (status == _OK)] = _INVALIDATED
        return status

    def _during(self, periods: Ints) -> Mask:
        during = np.zeros(len(self.times), dtype=bool)
        for first, stop in self.times.searchsorted(periods).tolist():
            during[first:stop] = True
        return during

    def in_quadrants(self, chosen: Mask) -> Mask:
        return np.bincount(self.quadrant[chosen], minlength=4 * self.hours).reshape(-1, 4) > 0

    def unrecorded_minutes(self, off: Ints) -> Floats:
        """Nothing shows that the unit was off in a quadrant with no row, so it counts as having run."""
        return (15 - _minutes_within(off, self.hours)) * ~self.in_quadrants(np.ones(len(self.times), dtype=bool))

    def mean(self, numbers: Floats, chosen: Mask) -> Floats:
        counts = np.bincount(self.hour[chosen], minlength=self.hours)
        return np.bincount(self.hour[chosen], numbers[chosen], self.hours) / np.where(counts, counts, np.nan)

    def spread(self, chosen: Mask) -> Ints:
        """The time from each hour's first chosen point to its last, or -1 if it has none."""
        times, edges = np.append(self.times[chosen], 0), np.arange(self.hours + 1, dtype=np.int64) * _HOUR
        firsts = times[:-1].searchsorted(edges)
        return np.where(np.diff(firsts) > 0, times[firsts[1:] - 1] - times[firsts[:-1]], -1)


def _minutes_within(periods: Ints, hours: int) -> Floats:
    """For each quadrant, the minutes that lie in any of the periods."""
    edges, minutes, reached = np.arange(4 * hours + 1, dtype=np.int64) * _QUADRANT, np.zeros(4 * hours), 0
    ordered: Sequence[list[int]] = sorted(periods.tolist())
    for begin, end in ordered:
        if end > (begin := max(begin, reached)):
            minutes += np.diff(edges.clip(begin, end)) / _MINUTE
            reached = end
    return minutes.reshape(-1, 4)


def _hour_status(points: _Points, status: Ints, operating: Floats, unrecorded: Floats, serviced: Mask) -> Ints:
    operated = operating > 0
    # (h)(2)(i), (ii): a valid point in each quadrant in which the unit operated.
    lacking = operated & ~points.in_quadrants(status == _OK)
    # (h)(2)(iii): with maintenance or QA, two points 15 minutes apart, or one if it ran in one quadrant.
    enough_if_serviced = points.spread(status == _OK) >= np.where(operated.sum(axis=1) > 1, _QUADRANT, 0)
    valid = np.where(serviced, enough_if_serviced, ~lacking.any(axis=1))

    kinds = len(HOUR_STATUSES)
    blamed = (lacking.ravel()[points.quadrant] | serviced[points.hour]) & (status != _OFF) & (status != _OK)
    lost = np.bincount(points.hour * kinds + status, points.minutes * blamed, points.hours * kinds).astype(float)
    lost = lost.reshape(-1, kinds)
    lost[:, _NO_DATA] += unrecorded.sum(axis=1) + 1e-9
    return np.where(operated.any(axis=1), np.where(valid, _OK, lost.argmax(axis=1)), _OFF)
