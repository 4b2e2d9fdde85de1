"""9.2: check each input on each day with more than an hour of operation."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from sensor_eval import data_path, reconciliation
from sensor_eval.consequence import Emissions, Sensitivity
from sensor_eval.day import Day
from sensor_eval.hours import Floats, Mask, running_rows
from sensor_eval.open_faults import (
    FAULT_COLUMNS,
    OpenFault,
    OpenFaults,
    SpotCheck,
    hours_as_text,
    hours_from_text,
    in_order,
)
from sensor_eval.record import Record
from sensor_eval.submodel import Submodel
from sensor_eval.verdicts import Verdict, joined, vouches

COLUMNS = (
    *("day", "sensor", "status", "check", "voids_day", "operating_hours", "checked_hours"),
    *("missing_rows", "outside_rows", "measured", "expected", "statistic", "limit", "detail"),
    *("effect", "void_from", "void_to", *FAULT_COLUMNS, "taken_back_to"),
)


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

    Later days can only add to what it voids: a fault that is found late is taken back, by at most the
    `take_back_days` of the submodel's thresholds, and `taken_back_to` on the day that found it says how far.

    `off` marks the rows in which the unit is known not to run; `outside`, for each input and operating
    condition, the rows beyond the envelope. `voids_day` says that the day's values, or those between the hours
    `void_from` and `void_to`, may not count as quality-assured. An envelope exceedance does not void the day: it
    costs only its own rows (6.1.9). A submodel with a budget needs `emissions`.

    A fault that matters stays open however long ago it began. Where `data` do not reach back that far, give the
    `open_faults` from an earlier evaluation, of the last day before those that are wanted. The days before that one
    are then not judged again: they are void, and not in the table.
    """
    void, unreconciled = np.zeros((2, len(data)), dtype=bool)
    if not len(data):
        return Evaluation(pd.DataFrame(columns=list(COLUMNS)).astype({"voids_day": bool}), {}, unreconciled, void)
    if emissions is None and submodel.design.budget:
        raise ValueError("These checks have a budget, so they need the emission model: give `emissions`.")
    rows, live = running_rows(data, submodel.sensors, interval, off, outside), submodel.liveness
    dead = data_path.faults(live, rows, submodel.sensors, emissions, submodel.design.budget) if live else []
    record = Record(submodel, data, rows, outside or {}, dead)
    verdicts, cells = _judged(record, _sensitivity(record, emissions), spot_checks, reconcile, open_faults)
    lines, reconciled = [], dict[str, Floats]()
    void[rows.position[rows.day < next(iter(verdicts))[0]]] = True
    for (day, sensor), verdict in verdicts.items():
        void[rows.position[verdict.void]] = True
        if verdict.stand_ins:
            own, readings = verdict.stand_ins
            name = submodel.sensors[sensor]
            if name not in reconciled:
                reconciled[name] = np.full(len(data), np.nan)
            reconciled[name][rows.position[own]] = readings
            unreconciled[rows.position[own[np.isnan(readings)]]] = True
        lines.append((*_line(record, day, sensor, verdict), *cells[day, sensor]))
    table = pd.DataFrame(lines, columns=list(COLUMNS))
    for column in ("measured", "expected", "statistic", "limit"):
        table[column] = record.rounded(
            np.array([sensor for _, sensor in verdicts]), table[column].to_numpy(dtype=float)
        )
    return Evaluation(table, reconciled, unreconciled, void)


def _record(
    submodel: Submodel,
    data: pd.DataFrame,
    interval: timedelta,
    off: Mask | None,
    outside: Mapping[str, Mask] | None = None,
) -> Record:
    return Record(submodel, data, running_rows(data, submodel.sensors, interval, off, outside), outside or {})


def _sensitivity(record: Record, emissions: Emissions | None) -> Sensitivity:
    design = record.submodel.design
    return Sensitivity(record.rows, design.inputs, emissions, design.budget, design.thresholds.row_budgets)


def _judged(
    record: Record,
    sensitivity: Sensitivity,
    spot_checks: Sequence[SpotCheck],
    reconcile: bool,
    given: OpenFaults | None,
) -> tuple[dict[tuple[int, int], Verdict], dict[tuple[int, int], tuple[Any, ...]]]:
    """By day and sensor, the verdict, and the cells that say what the day hands on and what it took back."""
    names, days, checks = record.submodel.sensors, record.rows.days, dict[int, list[SpotCheck]]()
    for check in in_order(spot_checks):
        checks.setdefault(names.index(check.sensor), []).append(check)
    passes = {one: [check for check in own if vouches(record, one, check, given)] for one, own in checks.items()}
    verdicts, cells, open_faults = dict[tuple[int, int], Verdict](), {}, dict[int, OpenFault]()
    # The last day that is given is judged again, since a model's lags reach into its void rows.
    wanted = int(days.searchsorted(np.datetime64(given.day).astype(int), "right")) if given else 0
    for day in range(max(wanted - 1, 0), len(days)):
        if given and day <= wanted:
            record.suspended[:, :day] = [hours_from_text(given.hours.get(name, ""), days[:day]) for name in names]
            open_faults = {
                n: given.faults[name] for n, name in enumerate(names) if name in given.faults and day == wanted
            }
        today = Day(record, day, sensitivity, checks, passes, open_faults)
        found, back_to = today.judge(), dict[int, str]()
        if reconcile:
            found |= reconciliation.reconciled(record, sensitivity, day, found, today.disagreeing)
        for (earlier, sensor), verdict in sorted(today.taken_back.items()):
            if (earlier, sensor) in verdicts:
                verdicts[earlier, sensor] = joined([verdicts[earlier, sensor], verdict])
            hour = days[earlier].astype("datetime64[D]") + np.timedelta64(int(record.rows.hour[verdict.void[0]]), "h")
            back_to.setdefault(sensor, f"{hour}:00")
        for sensor, verdict in found.items():
            fault, hours = (
                open_faults.get(sensor),
                hours_as_text(record.suspended[sensor, record.windows[day]], days[day]),
            )
            state = (
                (str(fault.since), str(fault.ended or ""), fault.size, fault.sound)
                if fault
                else ("", "", np.nan, np.nan)
            )
            verdicts[day, sensor], cells[day, sensor] = verdict, (*state, hours, back_to.get(sensor, ""))
    return verdicts, cells


def _line(record: Record, day: int, sensor: int, verdict: Verdict) -> tuple[Any, ...]:
    rows, submodel, span = record.rows, record.submodel, (np.nan, np.nan)
    if len(verdict.void):
        clock = rows.clock[verdict.void]
        span = clock.min().round(4), min((clock.max() + rows.step_hours).round(4), 24)
    checked, measured, residual = 0.0, record.hours.day_means[sensor, day], np.nan
    if verdict.relation and record.day_means(verdict.relation)[0, day]:
        checked, measured, residual = record.day_means(verdict.relation)[:, day].tolist()
    measured = submodel.centre[sensor] + measured * submodel.scale[sensor]
    when = date(1970, 1, 1) + timedelta(days=int(rows.days[day]))
    outcome = when, submodel.sensors[sensor], verdict.status, verdict.check, bool(len(verdict.void))
    counts = record.operating[day], checked, record.missing[sensor, day], record.outside[sensor, day]
    figures = measured, measured - residual * submodel.scale[sensor], *verdict.figures
    return *outcome, *counts, *figures, verdict.detail, verdict.effect, *span


def estimates(submodel: Submodel, data: pd.DataFrame, interval: timedelta, *, off: Mask | None = None) -> pd.DataFrame:
    """Each input's estimate in each running row, by the best relation whose sensors have values there."""
    record, found = _record(submodel, data, interval, off), {}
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
    emissions: Emissions | None = None,
) -> pd.DataFrame:
    """3.9: for each input, what would replace it in each row if it alone had failed; NaN where nothing would.

    Without `emissions` that is its estimate, however rough.
    """
    record = _record(submodel, data, interval, off, outside)
    found = np.full((len(data), len(submodel.design.inputs)), np.nan)
    for day in np.flatnonzero(record.rows.running).tolist():
        own = record.rows.of(day)
        for sensor in range(found.shape[1]):
            if emissions:
                failed = {sensor: own >= 0}
                readings = reconciliation.stand_ins(record, _sensitivity(record, emissions), day, failed, set())[
                    sensor
                ][0]
            else:
                readings = one.values if (one := reconciliation.estimate(record, day, sensor, set())) else None
            found[record.rows.position[own], sensor] = np.nan if readings is None else readings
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
    hours, sensor = _record(submodel, data, interval, off).hours, submodel.sensors.index(name)
    barred = {one for one, other in enumerate(submodel.sensors) if other in without or np.isnan(hours.means[one]).all()}
    expected = np.full(hours.weights.size, np.nan)
    for relation in [one for one in submodel.relations[sensor][:-1] if barred.isdisjoint(one.predictors)][:1]:
        expected = relation.estimate(hours.means).ravel()
    times = (24 * hours.days[:, None] + np.arange(24)).ravel().astype("datetime64[h]")
    standard = pd.DataFrame({"measured": hours.means[sensor].ravel(), "expected": expected}, pd.DatetimeIndex(times))
    return submodel.centre[sensor] + standard * submodel.scale[sensor]
