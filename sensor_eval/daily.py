"""9.2: check each input on each day with more than an hour of operation."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sensor_eval.submodel import Floats, Submodel, steady_rows

Mask = NDArray[np.bool_]

COLUMNS = (
    *("day", "sensor", "status", "check", "voids_day", "operating_hours", "checked_hours"),
    *("missing_rows", "outside_rows", "measured", "expected", "limit", "detail"),
)
_MOST_MISSING = 0.5


def evaluate(
    submodel: Submodel, data: pd.DataFrame, interval: timedelta, *, off: Mask, outside: Mapping[str, Mask]
) -> pd.DataFrame:
    """A row for each calendar day of `data`'s index and each sensor.

    `off` marks the rows in which the unit is known not to run; `outside`, for each input and operating
    condition, the rows beyond the envelope. `voids_day` says that none of the day's values may count as
    quality-assured. An envelope exceedance does not void the day: it costs only its own rows (6.1.9).
    """
    sensors, hours = submodel.sensors, interval / timedelta(hours=1)
    values = data[list(sensors)].to_numpy(dtype=float)
    beyond = np.column_stack([outside[name] for name in sensors])
    comparable = ~np.logical_or.reduce(list(outside.values())) & ~np.isnan(values).any(axis=1)
    steady = np.zeros(values.shape)
    for column in range(len(sensors)):
        live = ~off & ~np.isnan(values[:, column])
        steady[live, column] = steady_rows(values[live, column]) * hours

    rows = []
    days = data.index.tz_localize(None).normalize()
    for day, positions in sorted(pd.Series(days).groupby(days).indices.items()):
        running = positions[~off[positions]]
        # Only data that show the unit off for the rest of the day earn the exemption of 3.14.
        exempt = not len(running) or (len(positions) - len(running)) * hours >= 23 - 1e-9
        checks = _check_day(submodel, values[running], beyond[running], steady[running], comparable[running], hours)
        for sensor, check in zip(sensors, checks, strict=True):
            if check["check"] == "short_day" and exempt:
                check["voids_day"] = False
            rows.append({"day": pd.Timestamp(day).date(), "sensor": sensor, **check})
    return pd.DataFrame(rows, columns=list(COLUMNS))


def _check_day(
    submodel: Submodel, values: Floats, beyond: Mask, steady: Floats, comparable: Mask, hours: float
) -> list[dict[str, Any]]:
    operating, checked = round(len(values) * hours, 9), round(int(comparable.sum()) * hours, 9)
    compared = values[comparable]
    stray = submodel.residuals(compared).mean(axis=0) if checked > 1 else None
    frozen = np.asarray((steady >= submodel.frozen_hours).any(axis=0))
    blamed = None if stray is None or frozen.any() else _blame(submodel, compared, stray)
    checks = []
    for i in range(len(submodel.sensors)):
        missing, outside = int(np.isnan(values[:, i]).sum()), int(beyond[:, i].sum())
        row: dict[str, Any] = {
            "operating_hours": operating,
            "checked_hours": checked,
            "missing_rows": missing,
            "outside_rows": outside,
        }
        if stray is not None:
            measured = float(compared[:, i].mean())
            row |= {"measured": measured, "expected": measured - stray[i], "limit": submodel.limits[i]}
        if operating <= 1:
            outcome = "not_evaluated", "short_day", True, f"the data show {operating:.3g} h of operation"
        elif missing > _MOST_MISSING * len(values):
            outcome = "defective", "missing", True, f"no value in {missing} of {len(values)} rows"
        elif frozen[i]:
            detail = f"unchanged for {steady[:, i].max():.3g} h; the limit is {submodel.frozen_hours[i]:.3g} h"
            outcome = "defective", "frozen", True, detail
        elif i == blamed:
            detail = (
                f"day's mean {row['measured']:.5g}, but the other sensors give {row['expected']:.5g} "
                f"+/- {row['limit']:.3g}"
            )
            outcome = "defective", "estimate", True, detail
        elif outside:
            outcome = "defective", "envelope", stray is None, f"outside its envelope in {outside} rows"
        elif stray is None:
            outcome = "not_evaluated", "too_little_data", True, f"only {checked:.3g} h could be cross-checked"
        else:
            outcome = "ok", "", False, ""
        checks.append(row | dict(zip(("status", "check", "voids_day", "detail"), outcome, strict=True)))
    return checks


def _blame(submodel: Submodel, values: Floats, stray: Floats) -> int | None:
    """One bad sensor upsets its neighbours' estimates: blame the one whose correction leaves least."""
    if (np.abs(stray) <= submodel.limits).all():
        return None
    left = [
        ((submodel.residuals(values - correction).mean(axis=0) / submodel.limits) ** 2).sum()
        for correction in np.diag(stray)
    ]
    return int(np.argmin(left))
