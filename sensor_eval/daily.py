"""9.2: check each input on each day with more than an hour of operation."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta

import numpy as np
import pandas as pd

from sensor_eval.consequence import Emissions
from sensor_eval.hours import Floats, Mask
from sensor_eval.open_faults import FAULT_COLUMNS, FollowingDay, Memory, OpenFaults
from sensor_eval.record import Record
from sensor_eval.relations import OFFSET
from sensor_eval.submodel import Submodel
from sensor_eval.verdicts import Day, SpotCheck, Verdict

COLUMNS = (
    *("day", "sensor", "status", "check", "voids_day", "operating_hours", "checked_hours"),
    *("missing_rows", "outside_rows", "measured", "expected", "statistic", "limit", "detail"),
    *("effect", "void_from", "void_to", *FAULT_COLUMNS),
)
_EPOCH = date(1970, 1, 1)
_DIGITS = 6


@dataclass(frozen=True)
class Evaluation:
    """`table` has a row for each calendar day and sensor.

    `reconciled` has, for each input that was replaced, a value for each row of data: NaN where it stands as
    measured. `unreconciled` marks the rows of those days for which no estimate could be made. `void` marks
    the operating rows that a verdict voids.
    """

    table: pd.DataFrame
    reconciled: dict[str, Floats]
    unreconciled: Mask
    void: Mask = field(default_factory=lambda: np.zeros(0, dtype=bool))


def evaluate(
    submodel: Submodel,
    data: pd.DataFrame,
    interval: timedelta,
    *,
    off: Mask | None = None,
    outside: Mapping[str, Mask] | None = None,
    spot_checks: Sequence[SpotCheck] = (),
    reconcile: bool = False,
    emissions: Emissions | None = None,
    open_faults: OpenFaults | None = None,
) -> Evaluation:
    """A day's result depends on its own rows and on the `submodel.days_remembered` days before it.

    `off` marks the rows in which the unit is known not to run; `outside`, for each input and operating
    condition, the rows beyond the envelope. `voids_day` says that the day's values, or those between the hours
    `void_from` and `void_to`, may not count as quality-assured. An envelope exceedance does not void the day: it
    costs only its own rows (6.1.9). A submodel with a budget needs `emissions`.

    A fault that matters stays open however long ago it began. Where `data` do not reach back that far, give the
    `open_faults` from an earlier evaluation, of the last day before those that are wanted.
    """
    void, unreconciled = np.zeros((2, len(data)), dtype=bool)
    if not len(data):
        return Evaluation(pd.DataFrame(columns=list(COLUMNS)).astype({"voids_day": bool}), {}, unreconciled, void)
    record, places = Record(submodel, data, interval, off, outside or {}), _places(submodel)
    lines, reconciled, rows = [], dict[str, Floats](), record.rows
    for day, when, verdicts, memory in _days(record, spot_checks, reconcile, emissions, open_faults):
        for sensor, verdict in verdicts.items():
            name, span = submodel.sensors[sensor], (np.nan, np.nan)
            own = rows.of(day) if verdict.rows is None else rows.of(day)[verdict.rows]
            if verdict.voids_day and len(own):
                void[rows.position[own]] = True
                span = rows.clock[own].min().round(4), min((rows.clock[own].max() + rows.step_hours).round(4), 24)
            if verdict.stand_in:
                stand_ins = _rounded(record.stand_ins(verdict.stand_in, own), places[name])
                if name not in reconciled:
                    reconciled[name] = np.full(len(data), np.nan)
                reconciled[name][rows.position[own]] = stand_ins
                unreconciled[rows.position[own[np.isnan(stand_ins)]]] = True
            counts = record.missing[sensor, day], record.outside[sensor, day]
            checked, *figures = _figures(record, sensor, day, verdict)
            outcome = verdict.status, verdict.check, verdict.voids_day, record.operating[day], checked
            costs = verdict.effect, *span, *memory.cells(sensor)
            lines.append((when, name, *outcome, *counts, *figures, verdict.detail, *costs))
    table = pd.DataFrame(lines, columns=list(COLUMNS))
    for column in ("measured", "expected", "statistic", "limit"):
        table[column] = _rounded(table[column].to_numpy(), table["sensor"].map(places).to_numpy())
    return Evaluation(table, reconciled, unreconciled, void)


def _days(
    record: Record,
    spot_checks: Sequence[SpotCheck],
    reconcile: bool,
    emissions: Emissions | None,
    given: OpenFaults | None,
) -> Iterator[tuple[int, date, dict[int, Verdict], Memory]]:
    memory, design = Memory(), record.submodel.design
    for day, number in enumerate(record.rows.days.tolist()):
        when = _EPOCH + timedelta(days=number)
        if design.budget is None:
            yield day, when, Day(record, day, when, spot_checks, reconcile).verdicts(), memory
            continue
        if emissions is None:
            raise ValueError("These checks have a budget, so they need the emission model: give `emissions`.")
        if given and when > given.day:
            memory.open = {n: given.faults[name] for n, name in enumerate(design.inputs) if name in given.faults}
            given = None
        yield day, when, FollowingDay(record, day, when, spot_checks, reconcile, emissions, memory).verdicts(), memory


def estimates(submodel: Submodel, data: pd.DataFrame, interval: timedelta, *, off: Mask | None = None) -> pd.DataFrame:
    """Each input's estimate in each running row, by the best relation whose sensors have values there."""
    record, found = Record(submodel, data, interval, off, {}), {}
    for sensor, name in enumerate(submodel.design.inputs):
        found[name], lacking = np.full(len(data), np.nan), np.arange(len(record.rows.position))
        for relation in submodel.relations[sensor][:-1]:
            own = record.estimates(relation, lacking)
            found[name][record.rows.position[lacking]], lacking = own, lacking[np.isnan(own)]
    return pd.DataFrame(found, data.index)


def stand_ins(
    submodel: Submodel,
    data: pd.DataFrame,
    interval: timedelta,
    *,
    off: Mask | None = None,
    outside: Mapping[str, Mask] | None = None,
) -> pd.DataFrame:
    """3.9: for each input, what would replace it in each row if it alone had failed; NaN where nothing would."""
    record = Record(submodel, data, interval, off, outside or {})
    found = np.full((len(data), len(submodel.design.inputs)), np.nan)
    for day in np.flatnonzero(record.rows.running).tolist():
        rows = record.rows.of(day)
        for sensor in range(found.shape[1]):
            if relation := record.evidence.stand_in(sensor, day, set()):
                found[record.rows.position[rows], sensor] = record.stand_ins(relation, rows)
    return pd.DataFrame(found, data.index, list(submodel.design.inputs))


def trace(
    submodel: Submodel,
    data: pd.DataFrame,
    interval: timedelta,
    name: str,
    *,
    off: Mask | None = None,
    without: Collection[str] = (),
) -> pd.DataFrame:
    """A sensor's hourly means, `measured` and as `expected` from the others, by the plant's wall clock."""
    hours, sensor = Record(submodel, data, interval, off, {}).hours, submodel.sensors.index(name)
    barred = {one for one, other in enumerate(submodel.sensors) if other in without or np.isnan(hours.means[one]).all()}
    expected = np.full(hours.weights.size, np.nan)
    for relation in [one for one in submodel.relations[sensor][:-1] if barred.isdisjoint(one.predictors)][:1]:
        expected = relation.estimate(hours.means).ravel()
    times = (24 * hours.days[:, None] + np.arange(24)).ravel().astype("datetime64[h]")
    standard = pd.DataFrame({"measured": hours.means[sensor].ravel(), "expected": expected}, pd.DatetimeIndex(times))
    return submodel.centre[sensor] + standard * submodel.scale[sensor]


def _places(submodel: Submodel) -> dict[str, int]:
    return dict(zip(submodel.sensors, (_DIGITS - 1 - np.floor(np.log10(submodel.scale))).tolist(), strict=True))


def _rounded(values: Floats, places: Floats | float) -> Floats:
    """Hides the last bits, which differ with the length of the record."""
    return np.round(values * 10.0**places) / 10.0**places + 0.0


def _figures(record: Record, sensor: int, day: int, verdict: Verdict) -> tuple[float, ...]:
    """The hours that were cross-checked, the measured and expected means, and the deciding statistic with its limit."""
    centre, scale = record.submodel.centre[sensor], record.submodel.scale[sensor]
    if not verdict.testimony:
        return 0.0, centre + record.hours.day_means[sensor, day] * scale, np.nan, *(verdict.figures or (np.nan, np.nan))
    found, test = verdict.testimony.compared, OFFSET if verdict.test is None else verdict.test
    figures = verdict.figures or (found.statistics[day, test] * scale, found.limits[day, test] * scale)
    return found.hours[day], centre + found.measured[day] * scale, centre + found.expected[day] * scale, *figures
