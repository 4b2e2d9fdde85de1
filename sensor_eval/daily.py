"""9.2: check each input on each day with more than an hour of operation."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd

from sensor_eval.hours import Floats, Mask
from sensor_eval.record import Record
from sensor_eval.relations import OFFSET, Relation, terms
from sensor_eval.submodel import Submodel
from sensor_eval.verdicts import Day, SpotCheck, Verdict

COLUMNS = (
    *("day", "sensor", "status", "check", "voids_day", "operating_hours", "checked_hours"),
    *("missing_rows", "outside_rows", "measured", "expected", "statistic", "limit", "detail"),
)
_EPOCH = date(1970, 1, 1)
_DIGITS = 6


@dataclass(frozen=True)
class Evaluation:
    """`table` has a row for each calendar day and sensor.

    `reconciled` has, for each input that was replaced, a value for each row of data: NaN where it stands as
    measured. `unreconciled` marks the rows of those days for which no estimate could be made.
    """

    table: pd.DataFrame
    reconciled: dict[str, Floats]
    unreconciled: Mask


def evaluate(
    submodel: Submodel,
    data: pd.DataFrame,
    interval: timedelta,
    *,
    off: Mask | None = None,
    outside: Mapping[str, Mask] | None = None,
    spot_checks: Sequence[SpotCheck] = (),
    reconcile: bool = False,
) -> Evaluation:
    """A day's result depends on its own rows and on the DAYS_REMEMBERED days before it.

    `off` marks the rows in which the unit is known not to run; `outside`, for each input and operating
    condition, the rows beyond the envelope. `voids_day` says that none of the day's values may count as
    quality-assured. An envelope exceedance does not void the day: it costs only its own rows (6.1.9).
    """
    unreconciled = np.zeros(len(data), dtype=bool)
    if not len(data):
        return Evaluation(pd.DataFrame(columns=list(COLUMNS)).astype({"voids_day": bool}), {}, unreconciled)
    record = Record(submodel, data, interval, off, outside or {})
    lines, reconciled = [], dict[str, Floats]()
    for day, number in enumerate(record.rows.days.tolist()):
        when = _EPOCH + timedelta(days=number)
        for sensor, verdict in Day(record, day, when, spot_checks, reconcile).verdicts().items():
            name = submodel.sensors[sensor]
            counts = record.missing[sensor, day], record.outside[sensor, day]
            checked, *figures = _figures(record, sensor, day, verdict)
            outcome = verdict.status, verdict.check, verdict.voids_day
            lines.append((when, name, *outcome, record.operating[day], checked, *counts, *figures, verdict.detail))
            if verdict.stand_in:
                positions, estimates = _estimates(record, day, verdict.stand_in, verdict.check == "dropout")
                if name not in reconciled:
                    reconciled[name] = np.full(len(data), np.nan)
                reconciled[name][positions] = estimates
                unreconciled[positions[np.isnan(estimates)]] = True
    table = pd.DataFrame(lines, columns=list(COLUMNS))
    for column in ("measured", "expected", "statistic", "limit"):
        table[column] = _rounded(table[column].to_numpy(), table["sensor"].map(_places(submodel)).to_numpy())
    return Evaluation(table, reconciled, unreconciled)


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
        predictors = hours.means[list(relation.predictors)].reshape(len(relation.predictors), -1)
        expected = relation.weights[0] @ terms(predictors, relation.degree)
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


def _estimates(record: Record, day: int, relation: Relation, gaps_only: bool) -> tuple[np.ndarray, Floats]:
    """3.9: a sensor's estimate for each running row of a day, and those rows' positions in the data."""
    submodel, rows = record.submodel, record.rows
    own = np.flatnonzero(rows.day == day)
    own = own[np.isnan(rows.values[relation.sensor, own])] if gaps_only else own
    standard = (rows.values[:, own] - submodel.centre[:, None]) / submodel.scale[:, None]
    columns = np.vstack([standard, *(indicator[own] for indicator in record.indicators)])
    estimates = relation.weights[0] @ terms(columns[list(relation.predictors)].clip(-1e6, 1e6), relation.degree)
    estimates[~record.comparable[own] | rows.outside[:, own][submodel.partners(relation)].any(axis=0)] = np.nan
    estimates = submodel.centre[relation.sensor] + estimates * submodel.scale[relation.sensor]
    return rows.position[own], _rounded(estimates, _places(submodel)[submodel.sensors[relation.sensor]])
