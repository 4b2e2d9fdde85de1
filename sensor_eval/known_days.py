"""Faulty days of known verdict. A model file keeps them, and is refused if they are no longer judged alike."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from sensor_eval.consequence import Emissions
from sensor_eval.daily import evaluate
from sensor_eval.faults import inject
from sensor_eval.hours import HOUR, Floats, Ints
from sensor_eval.submodel import Submodel

# One for each of the last days. They are gross, so that no processor's rounding can change a verdict.
_FAULTS = (("mid_day", 4.0), ("offset", 0.0), ("dropout", 0.0), ("frozen", 0.0))


def known_days(submodel: Submodel, healthy: pd.DataFrame, interval: timedelta) -> dict[str, Any]:
    """The last healthy days, a row an hour, with faults in the best checked input, and what is said of them."""
    rows, step = healthy.tz_localize(None).sort_index(kind="stable"), max(interval, HOUR)
    rows = rows[rows.index.normalize() >= rows.index.normalize().unique()[-len(_FAULTS) - 1 :][0]]
    rows = rows[~rows.index.floor("h").duplicated()]
    name = min(submodel.design.inputs, key=lambda one: submodel.detectable(one).sudden / _scale(submodel, one))
    values, days = rows[name].to_numpy(dtype=float), rows.index.normalize()
    for day, (fault, size) in zip(days.unique()[::-1], _FAULTS[::-1], strict=False):
        values = inject(values, np.asarray(days == day), fault, size * _scale(submodel, name))
    cells = rows.assign(**{name: values}).astype(object)
    known = {
        "step_hours": step / HOUR,
        "times": rows.index.strftime("%Y-%m-%dT%H:%M").tolist(),
        "columns": cells.where(cells.notna(), None).to_dict("list"),
    }
    return known | {"verdicts": verdicts_on(submodel, known)}


def verdicts_on(submodel: Submodel, known: Mapping[str, Any]) -> list[str]:
    """The emission is a stand-in, which rises by a tenth for each standard deviation of any input."""
    rows = pd.DataFrame(known["columns"], pd.DatetimeIndex(known["times"])).astype(
        dict.fromkeys(submodel.sensors, float)
    )
    read = {name: rows[name].to_numpy() for name in submodel.design.inputs}

    def predict(positions: Ints, changes: Mapping[str, Floats]) -> Floats:
        moves = [(line - read[name][positions]) / _scale(submodel, name) for name, line in changes.items()]
        return np.exp(0.1 * sum(moves, np.zeros(len(positions))).clip(-50, 50))[None]

    table = evaluate(submodel, rows, known["step_hours"] * HOUR, emissions=Emissions(predict, np.zeros(1))).table
    void = table[table["voids_day"]]
    return [f"{row.day} {row.sensor} {row.status} {row.void_from:g}-{row.void_to:g}" for row in void.itertuples()]


def _scale(submodel: Submodel, name: str) -> float:
    return float(submodel.scale[submodel.sensors.index(name)])
